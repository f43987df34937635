"""Years, spans and dates, as points in time. 1995 is that year's first day."""

import calendar
import datetime
import functools
import re
from collections.abc import Collection

from experiments.surveys.cells import without_footnote
from odes import InputError
from odes.reading.dates import MONTHS, TIME_OF_DAY, Unreadable, is_a_day, read_days

_MONTHS = [name[:3] for name in MONTHS.split()]
_SPAN = r"(\d{4}) ?([-/\u2013\u2014]|to) ?(\d{4}|\d{1,2})"


def _tidy(cell: str) -> str:
    return re.sub(TIME_OF_DAY, "", without_footnote(cell.removeprefix("'")).casefold()).strip()


def _in_years(day: datetime.date) -> float:
    return day.year + (day.timetuple().tm_yday - 1) / (365 + calendar.isleap(day.year))


def _could_be_in_any_order(text: str) -> bool:
    return is_a_day(text) and bool(re.search(r"(?<!\d)\d\d?[./-]\d\d?[./-]\d", text))


class Years:
    """A column's cells settle for each other whether 03/04 is in March, and 2003-05 is a month."""

    def __init__(self, column: Collection[str]) -> None:
        self._dates = list(filter(_could_be_in_any_order, dict.fromkeys(map(_tidy, column))))
        pairs = [match for cell in column if (match := re.fullmatch(r"\d\d(\d\d)[-/](\d\d)", cell))]
        self._months = any(1 <= int(p[2]) <= min(int(p[1]), 12) and p[1] < "90" for p in pairs)

    def of(self, cell: str, where: str) -> float:
        try:
            return self._read(_tidy(cell))
        except Unreadable as error:
            cause = (
                str(error)
                if error.cell == _tidy(cell)
                else f"is beside {error.cell!r}, which {error}"
            )
        except ValueError as error:
            cause = (
                str(error) if isinstance(error, InputError) else "is not a year, a span or a date"
            )
        raise InputError(
            f"{where}: year = {cell!r} {cause}. Write it as 2005, 2005-2006 or 2005-06-30."
        )

    @functools.cached_property
    def _days(self) -> dict[str, datetime.date]:
        order = "dmy" if all("." in text for text in self._dates) else None
        return dict(zip(self._dates, read_days(self._dates, order), strict=True))

    def _read(self, text: str) -> float:
        if re.fullmatch(r"\d+([.,]\d*)?(e[+-]?\d)?", text):
            return float(text.replace(",", "."))
        if _could_be_in_any_order(text):
            return _in_years(self._days[text])
        if is_a_day(text):
            return _in_years(read_days([text])[0])
        years = list(map(int, re.findall(r"(?<!\d)\d{4}(?!\d)", text)))
        months = [_MONTHS.index(m) for m in re.findall(rf"\b({'|'.join(_MONTHS)})", text)]
        if years and months:
            first_year = years[0] - (len(years) == 1 and months[0] > months[-1])
            return (first_year + years[-1]) / 2 + (months[0] + months[-1] + 1) / 24
        if match := re.search(_SPAN, text):
            return self._span(int(match[1]), match[2], match[3])
        if len(years) != 1:
            raise ValueError
        if match := re.search(r"\bq([1-4])\b|(?<=\d)q([1-4])", text):
            return years[0] + (int(match[1] or match[2]) - 0.5) / 4
        if match := re.fullmatch(r"(0?[1-9]|1[0-2])[-/]\d{4}", text):
            return years[0] + (int(match[1]) - 0.5) / 12
        return years[0]

    def _span(self, first: int, mark: str, end: str) -> float:
        length = int(end) - first if len(end) == 4 else (int(end) - first) % 10 ** len(end)
        if mark in "-/" and len(end) == 2 and 1 <= int(end) <= 12:
            if self._months or length > 12:
                return first + (int(end) - 0.5) / 12
            if length > 1:
                raise InputError("may be a month or a span of years")
        if not 0 <= length <= 30:
            raise ValueError
        return first + (length + 1) / 2
