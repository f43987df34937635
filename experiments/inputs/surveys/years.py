"""Years, spans and dates, as points in time. 1995 is that year's first day."""

import calendar
import datetime
import re
from collections.abc import Collection

from experiments.inputs.surveys.cells import without_footnote
from odes import InputError

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_DAY_AND_MONTH = r"(\d{1,2})[./-](\d{1,2})[./-](\d{4})"
_SPAN = r"(\d{4}) ?([-/\u2013\u2014]|to) ?(\d{4}|\d{1,2})"


def _day(year: int, month: int, day: int) -> float:
    gone = datetime.date(year, month, day).timetuple().tm_yday - 1
    return year + gone / (365 + calendar.isleap(year))


class Years:
    """A column's cells settle for each other whether 03/04 is in March, and 2003-05 is a month."""

    def __init__(self, column: Collection[str]) -> None:
        dates = [match for cell in column if (match := re.match(_DAY_AND_MONTH, cell))]
        self._day_first = any(int(date[1]) > 12 for date in dates)
        self._month_first = any(int(date[2]) > 12 for date in dates)
        pairs = [match for cell in column if (match := re.fullmatch(r"\d\d(\d\d)[-/](\d\d)", cell))]
        self._months = any(1 <= int(p[2]) <= min(int(p[1]), 12) and p[1] < "90" for p in pairs)

    def of(self, cell: str, where: str) -> float:
        try:
            return self._read(without_footnote(cell.removeprefix("'")).casefold())
        except ValueError as error:
            cause = error if isinstance(error, InputError) else "is not a year, a span or a date"
            raise InputError(
                f"{where}: year = {cell!r} {cause}. Write it as 2005, 2005-2006 or 2005-06-30."
            ) from None

    def _read(self, text: str) -> float:
        if re.fullmatch(r"\d+([.,]\d*)?(e[+-]?\d)?", text):
            return float(text.replace(",", "."))
        if match := re.fullmatch(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)([ t][\d:.+z-]+)?", text):
            return _day(*map(int, match.groups()[:3]))
        if match := re.fullmatch(rf"{_DAY_AND_MONTH}( [\d:]+)?", text):
            first, second, year = map(int, match.groups()[:3])
            day_first = self._day_first or "." in text
            if first != second and day_first == self._month_first:
                raise InputError("may have the day or the month first")
            return _day(year, second, first) if day_first else _day(year, first, second)
        years = list(map(int, re.findall(r"(?<!\d)\d{4}(?!\d)", text)))
        months = [_MONTHS.index(m) for m in re.findall(rf"\b({'|'.join(_MONTHS)})", text)]
        if years and months:
            if day := re.fullmatch(r"\D*\b(\d\d?)\b\D*\d{4}", text):
                return _day(years[0], months[0] + 1, int(day[1]))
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
