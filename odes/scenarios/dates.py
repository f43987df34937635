"""Read the times of contacts, and notice those that were not asked for."""

import re
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from odes.errors import InputError, pick
from odes.values import Array

DAY = 86_400.0
YEAR = 365.25 * DAY
UNITS = {"second": 1.0, "minute": 60.0, "hour": 3600.0, "day": DAY, "week": 7 * DAY}
UNITS |= {"month": YEAR / 12, "year": YEAR, "millisecond": 0.001}

_NAME = re.compile(
    r"date(time)?|day|week|month|year|time(stamp|set)?|t|when|start|begin|end(ed)?|onset|terminus"
    r"|dates|days|times|stamp|epoch|wave|round|period|hour|minute|datum|fecha|jour"
)
_CALENDAR = re.compile(
    r"\d{4}([/.-])\d\d?\1\d\d?\b.*|\d\d?([/.-])\d\d?\2(\d{4}|\d\d)\b.*"
    r"|(19|20)\d\d-?[01]\d(?:[0-3]\d)?"
    r"|1\d{9}(\d{3})?"
    r"|(?i:(\d\d?[ -])?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)\w*[ .-]+\d.*)"
)
_EMPTY = ("", "nan", "nat", "na", "<na>", "none")


def _counts_up(cells: list[str]) -> bool:
    """As days or seconds do in a file that is in order of time; and as row numbers do not."""
    if len(cells) < 3 or not all(re.fullmatch(r"\d+(\.\d*)?", cell) for cell in cells):
        return False
    steps = {float(later) - float(earlier) for earlier, later in pairwise(cells)}
    return min(steps) >= 0 and steps not in ({0}, {1}) and float(cells[-1]) > 10


def _holds_dates(name: str, cells: Iterable[object], headless: bool) -> bool:
    filled = [text for cell in cells if (text := str(cell).strip()).casefold() not in _EMPTY]
    words = re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).casefold())
    named = any(map(_NAME.fullmatch, words)) and "per" not in words  # acts_per_week is a rate
    return bool(filled) and (
        named or all(map(_CALENDAR.fullmatch, filled)) or (headless and _counts_up(filled))
    )


def dropped_dates(
    columns: Mapping[str, Iterable[object]], *, headless: bool = False
) -> tuple[str, ...]:
    """A warning, if one is due, from some cells of each column that is not read."""
    dated = [name for name, cells in columns.items() if _holds_dates(name, cells, headless)]
    if not dated:
        return ()
    return (
        f"the dates in {', '.join(map(repr, dated))} are dropped, so all the contacts are "
        'partnerships at once, from the start. To replay them, add time = "NAME" to `columns`',
    )


class Times(NamedTuple):
    """As they were given."""

    cells: pd.Series  # by line or row
    place: str  # what comes before that number in a message

    def refuse(self, is_bad: pd.Series, why: str) -> None:
        if is_bad.any():
            line = is_bad.idxmax()
            cell = "" if pd.isna(self.cells[line]) else f" {str(self.cells[line])!r}"
            raise InputError(f"{self.place} {line}: the time{cell} {why}.")


class Clock(NamedTuple):
    seconds: Array  # from any zero
    by_calendar: bool


def read_times(times: Times, unit: object, where: str) -> Clock:
    cells = times.cells
    if unit is not None:
        unit = pick(str(unit).strip().removesuffix("s"), UNITS, f"{where}.time_unit")
    times.refuse(cells.isna(), "is missing")
    if pd.api.types.is_timedelta64_dtype(cells):
        return Clock(cells.dt.total_seconds().to_numpy(), by_calendar=False)
    text = cells.astype(str).str.normalize("NFKC").str.strip()
    text = text.mask(text.str.fullmatch(r"\d{1,3}( \d{3})+"), text.str.replace(" ", ""))
    is_packed = text.str.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d(\.0)?")
    if is_packed.mean() > 0.9 and UNITS[str(unit or "day")] >= DAY:  # as in 20050314
        return _by_calendar(times, text.str.removesuffix(".0"))
    is_number = text.str.fullmatch(r"[+-]?(\d+|\d{1,3}(,\d{3})+)?([.,]\d*)?([eE][+-]?\d+)?")
    if is_number.mean() < 0.5:
        times.refuse(is_number, "is not a date, as the others are")
        return _by_calendar(times, text)
    if unit is None:
        raise InputError(f'{where}: the times are numbers. Say of what, as in time_unit = "day".')
    return Clock(_numbers(times, text) * UNITS[str(unit)], by_calendar=False)


def _numbers(times: Times, text: pd.Series) -> Array:
    is_grouped = text.str.fullmatch(r"[1-9]\d{0,2}([.,]\d{3})+")
    if (is_grouped | text.str.fullmatch(r"\d{1,3}")).all() and not is_grouped.all():
        times.refuse(is_grouped, "is ambiguous: the mark could be for thousands. Drop it")
    times.refuse(is_grouped & text.str.contains(","), "is ambiguous: drop the comma")
    numbers = pd.to_numeric(text.str.replace(",", "."), errors="coerce").astype(float)
    times.refuse(~np.isfinite(numbers), "is not a number, as the others are")
    return numbers.to_numpy()


def _by_calendar(times: Times, text: pd.Series) -> Clock:
    parts = text.str.extract(r"^(\d\d?)[/.-](\d\d?)[/.-](\d{4}|\d\d)\b(.*)$")
    if (is_local := parts[0].notna()).any():
        text = text.mask(is_local, _year_first(times, parts[is_local]))
    is_whole = text.str.match(r"\d{4}([-/.]\d\d?([-/.]\d|$)|\d{4}$)")
    dates = pd.to_datetime(text.where(is_whole), format="ISO8601", errors="coerce", utc=True)
    # With a month's name or a 12-hour clock, if it has both a day and a year.
    is_worded = (
        dates.isna() & text.str.contains(r"(?i)[a-z]{3}|[ap]m") & (text.str.count(r"\d+") > 1)
    )
    if is_worded.any():
        worded = pd.to_datetime(text[is_worded], format="mixed", errors="coerce", utc=True)
        dates = pd.concat([dates[~is_worded], worded]).reindex(text.index)
    times.refuse(dates.isna(), "is not a date. Write one as 2005-03-14")
    seconds = (dates - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
    return Clock(seconds.to_numpy(), by_calendar=True)


def _year_first(times: Times, parts: pd.DataFrame) -> pd.Series:
    """Of 14/03/2005 or 3/14/05. Only a number above 12 can say which is the day."""
    first, second = parts[0].astype(int), parts[1].astype(int)
    day_first, month_first = (first > 12).sum(), (second > 12).sum()
    if day_first == month_first:
        times.refuse(first != second, "could have the day or the month first. Write 2005-03-14")
    day, month = (parts[0], parts[1]) if day_first > month_first else (parts[1], parts[0])
    year = parts[2].astype(int)
    year += (year < 100) * np.where(year < 69, 2000, 1900)
    return year.astype(str) + "-" + month.str.zfill(2) + "-" + day.str.zfill(2) + parts[3]
