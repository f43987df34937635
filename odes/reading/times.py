"""Read the times of contacts, and notice those that were not asked for."""

import re
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from odes.errors import InputError, pick
from odes.reading.dates import (
    ORDERS,
    TIME_OF_DAY,
    Unreadable,
    read_days,
    read_time_of_day,
)
from odes.values import Array

DAY = 86_400.0
YEAR = 365.25 * DAY
UNITS = {"second": 1.0, "minute": 60.0, "hour": 3600.0, "day": DAY, "week": 7 * DAY}
UNITS |= {"month": YEAR / 12, "year": YEAR, "millisecond": 0.001}

_LONGEST_GAP = 10  # years with no contact, past which a date is taken for a stand-in, as 1900 is
_MONTH, _DAY = r"(0[1-9]|1[0-2])", r"(0[1-9]|[12]\d|3[01])"
_PACKED_DAY = r"(19|20)\d\d[01]\d[0-3]\d(\.0)?"
_PACKED = rf"((19|20)\d\d{_MONTH}({_DAY}([0-2]\d([0-5]\d){{0,2}})?)?|\d\d{_MONTH}{_DAY})(\.0)?"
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


def names_a_time(heading: str) -> bool:
    words = re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", heading).casefold())
    is_named = any(map(_NAME.fullmatch, words)) and "per" not in words  # acts_per_week is a rate
    return is_named and not heading[0].isdigit()  # as 2005-03-14T09:30 does


def _holds_dates(name: str, cells: Iterable[object], headless: bool) -> bool:
    filled = [text for cell in cells if (text := str(cell).strip()).casefold() not in _EMPTY]
    is_dated = all(map(_CALENDAR.fullmatch, filled)) or (headless and _counts_up(filled))
    return bool(filled) and (is_dated or names_a_time(name))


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


class Clock(NamedTuple):
    seconds: Array  # from any zero
    by_calendar: bool


class _Column:
    """Each different cell is read once."""

    def __init__(self, times: Times) -> None:
        self._times = times
        self.codes, different = pd.factorize(times.cells)
        text = pd.Series(different).astype(str).astype("string[pyarrow]")
        if not pc.all(pc.string_is_ascii(pa.array(text)), min_count=0).as_py():
            text = text.str.normalize("NFKC").str.replace("\N{MINUS SIGN}", "-")
        self.text = text.str.strip()
        if (self.codes < 0).any():
            raise self._error(self.codes < 0, "is missing")
        self.refuse(self.text == "", "is missing")

    def _error(self, is_bad: Array, why: str) -> InputError:
        cells, row = self._times.cells, is_bad.argmax()
        cell = "" if pd.isna(cells.iloc[row]) else str(cells.iloc[row])
        shown = f" {cell!r}" if cell else ""
        return InputError(f"{self._times.place} {cells.index[row]}: the time{shown} {why}.")

    def refuse(self, is_bad: Any, why: str) -> None:
        if (is_bad := np.asarray(is_bad, dtype=bool)).any():
            raise self._error(is_bad[self.codes], why)


def read_times(times: Times, unit: object, order: object, where: str) -> Clock:
    if unit is not None:
        unit = pick(str(unit).strip().removesuffix("s"), UNITS, f"{where}.time_unit")
    order = None if order is None else pick(order, ORDERS, f"{where}.date_order")
    if pd.api.types.is_timedelta64_dtype(times.cells) and times.cells.notna().all():
        return Clock(times.cells.dt.total_seconds().to_numpy(), by_calendar=False)
    column = _Column(times)
    text = column.text
    is_number = text.str.fullmatch(r"[+-]?(\d+|\d{1,3}([, ]\d{3})+)?([.,]\d*)?([eE][+-]?\d+)?")
    if is_number.to_numpy(bool)[column.codes].mean() < 0.5:
        column.refuse(is_number, "is not a date, as the others are")
        return _by_calendar(column, text, order)
    is_long = unit is None or UNITS[str(unit)] >= DAY
    if is_long and text.str.fullmatch(_PACKED_DAY).mean() > 0.9:
        return _by_calendar(column, text.str.removesuffix(".0"), "ymd")
    if (is_packed := text.str.fullmatch(_PACKED)).all() and len(text) > 1:
        column.refuse(
            is_packed,
            "may be a date with no marks between its parts. If so, write it as 2005-03-14 09:30; "
            "if not, count the times from the first",
        )
    if unit is None:
        raise InputError(f'{where}: the times are numbers. Say of what, as in time_unit = "day".')
    column.refuse(~is_number, "is not a number, as the others are")
    return Clock((_numbers(column) * UNITS[str(unit)])[column.codes], by_calendar=False)


def _numbers(column: _Column) -> Array:
    text = column.text.str.replace(" ", "")
    is_grouped = text.str.fullmatch(r"[1-9]\d{0,2}([.,]\d{3})+")
    if is_grouped.any():
        is_whole = (is_grouped | text.str.fullmatch(r"\d{1,3}")).all() and not is_grouped.all()
        if is_whole or (text.str.contains(",") & ~is_grouped).any():
            column.refuse(is_grouped, "is ambiguous: the mark could be for thousands. Drop it")
        column.refuse(is_grouped & text.str.contains(","), "is ambiguous: drop the comma")
    numbers = pd.to_numeric(text.str.replace(",", "."), errors="coerce").to_numpy(
        float, na_value=np.nan
    )
    column.refuse(~np.isfinite(numbers), "is not a number, as the others are")
    return numbers


def _by_calendar(column: _Column, text: pd.Series, order: str | None) -> Clock:
    try:  # ISO dates are the usual kind, and Arrow reads them a hundred times as fast
        seconds = pa.array(text).cast(pa.timestamp("us")).cast(pa.int64()).to_numpy() / 1e6
    except pa.ArrowInvalid:
        seconds = _in_any_format(column, text, order)
    ordered = np.sort(seconds)
    gaps = np.diff(ordered, prepend=ordered[0])
    if gaps.max() > _LONGEST_GAP * YEAR:
        is_late = seconds >= ordered[gaps.argmax()]
        column.refuse(
            is_late if is_late[column.codes].mean() < 0.5 else ~is_late,
            f"is {gaps.max() / YEAR:,.0f} years from the others. If it stands for an unknown date, "
            "delete its row; if it is meant, give the times as numbers",
        )
    return Clock(seconds[column.codes], by_calendar=True)


def _in_any_format(column: _Column, text: pd.Series, order: str | None) -> Array:
    """Days and times of day are read apart, since there are far fewer of each."""
    pattern = rf"(?s)^(?P<before>.*?)(?:(?:\b|t)(?P<time>{TIME_OF_DAY})(?P<after>.*))?$"
    parts = pc.extract_regex(pa.array(text.str.lower()).cast(pa.string()), pattern)
    days = pc.binary_join_element_wise(
        *(pc.struct_field(parts, n) for n in ("before", "after")), " "
    )
    clocks = pc.struct_field(parts, "time")
    day_codes, day_cells = pd.factorize(days.to_pandas())
    clock_codes, clock_cells = pd.factorize(clocks.to_pandas())
    try:
        dates = np.array(read_days(day_cells.tolist(), order), dtype="datetime64[s]")
        times = list(map(read_time_of_day, clock_cells))
    except Unreadable as error:
        fix = 'Say which with date_order = "dmy", "mdy" or "ymd"'
        fix = fix if str(error).startswith("could") else "Write each as 2005-03-14"
        is_it = pc.or_(pc.equal(days, error.cell), pc.equal(clocks, error.cell))
        column.refuse(is_it, f"{error}. {fix}")
        raise
    zones = np.array([time.zone for time in times])[clock_codes]
    column.refuse(
        zones != zones[0],
        "has a time zone of another kind than the first row, or none. Give every row its offset, "
        "as in +02:00, or give none",
    )
    return dates.astype(float)[day_codes] + np.array([t.seconds for t in times])[clock_codes]
