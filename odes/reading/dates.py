"""Read a column of dates, which has one format. Where none fits or two do, the user is asked."""

import datetime
import re
from collections.abc import Sequence
from typing import NamedTuple

ORDERS = {"dmy": "the day", "mdy": "the month", "ymd": "the year"}
MONTHS = "january february march april may june july august september october november december"
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
# The time of day, with any zone. Both Python and Arrow read this pattern.
TIME_OF_DAY = (
    r"\d\d?(?::\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]\.?m\b\.?)?| ?[ap]\.?m\b\.?)"
    r"(?: ?(?:z\b|gmt|utc|[a-z]{1,3}t\b))?(?: ?[+-]\d\d?(?::?\d\d)?)?(?: \([a-z ]+\))?"
)
_CLOCK = re.compile(
    r"(\d+)(?::(\d\d))?(?::([\d.,]+))? ?(?:([ap])\.?m\b\.?)?"
    r" ?([a-z]*) ?(?:([+-])(\d\d??):?(\d\d)?\b)?"
)


class Unreadable(ValueError):
    def __init__(self, cell: str, why: str) -> None:
        super().__init__(why)
        self.cell = cell


def _place_in(names: str, word: str) -> int | None:
    """By its whole name, or three letters or more."""
    places = (place for place, name in enumerate(names.split()) if name.startswith(word))
    return next(places, None) if len(word) > 2 else None


class _Written(NamedTuple):
    parts: list[str]  # numbers, and perhaps a month's name
    weekday: int | None

    @classmethod
    def of(cls, cell: str) -> "_Written":
        text = re.sub(r"(?<=\d)(st|nd|rd|th|t)\b|\b(of|at)\b", "", cell.casefold())
        parts = re.findall(r"\d+|[^\W\d_]+", re.sub(r"^(\d{4})(\d\d)(\d\d)\b", r"\1 \2 \3", text))
        days = [day for part in parts if (day := _place_in(_WEEKDAYS, part)) is not None]
        others = [part for part in parts if _place_in(_WEEKDAYS, part) is None]
        return cls(others, days[0] if days else None)

    @property
    def shape(self) -> tuple[str, ...]:
        return tuple("b" if p.isalpha() else "Y" if len(p) > 2 else "n" for p in self.parts)

    def day(self, order: str) -> datetime.date | None:
        parts = [*self.parts, "1"] if self.shape == ("Y", "n") else self.parts  # a month
        if len(parts) != 3:
            return None
        year, month, day = (parts[order.index(letter)] for letter in "ymd")
        if month.isalpha():
            place = _place_in(MONTHS, month)
            if place is None or (order == "ymd" and len(year) == 2):  # 03-Mar-05 is Excel's way
                return None
            month = str(place + 1)
        try:
            form = "%y %m %d" if len(year) == 2 else "%Y %m %d"
            date = datetime.datetime.strptime(f"{year} {month} {day}", form).date()
        except ValueError:
            return None
        return date if self.weekday in (None, date.weekday()) else None


def is_a_day(cell: str) -> bool:
    """Whether it has a day, a month and a year, though they may not be valid."""
    written = _Written.of(re.sub(TIME_OF_DAY, "", cell.casefold()))
    words = [part for part in written.parts if part.isalpha()]
    is_worded = len(words) == 1 and _place_in(MONTHS, words[0]) is not None
    return len(written.parts) == 3 and written.shape.count("Y") < 2 and (is_worded or not words)


def read_days(cells: Sequence[str], order: str | None = None) -> list[datetime.date]:
    """Of cells with no time of day. An `order` settles it if several fit."""
    written = list(map(_Written.of, cells))
    shapes = [each.shape for each in written]
    usual = max(dict.fromkeys(shapes), key=shapes.count)
    readings = {
        each: [w.day(each) if w.shape == usual else None for w in written] for each in ORDERS
    }
    fitting = {each: days for each, days in readings.items() if None not in days}
    if not fitting:
        best = min(readings.values(), key=lambda days: days.count(None))
        place = best.index(None)
        if any(written[place].day(each) for each in ORDERS):
            raise Unreadable(cells[place], "is not written as the other dates are")
        raise Unreadable(cells[place], "is not a date")
    if order in fitting:
        fitting = {order: fitting[order]}
    (first, days), *others = fitting.items()
    for second, other in others:
        for cell, one, another in zip(cells, days, other, strict=True):
            if one != another:
                raise Unreadable(cell, f"could have {ORDERS[first]} or {ORDERS[second]} first")
    return [day for day in days if day]


class TimeOfDay(NamedTuple):
    seconds: float  # since midnight; in UTC if its offset is known
    zone: str  # "utc" if its offset is known; otherwise any name that it has


def read_time_of_day(text: str) -> TimeOfDay:
    """Of what `TIME_OF_DAY` matches, or of nothing. GMT+2 is two hours ahead of GMT."""
    if not (match := _CLOCK.match(text)):
        return TimeOfDay(0, "")
    hour, minute, second, half, name, sign, zone_hours, zone_minutes = match.groups("")
    hours, minutes, seconds = int(hour), int(minute or 0), float(second.replace(",", ".") or 0)
    if hours > (12 if half else 24) or minutes > 59 or seconds >= 61:
        raise Unreadable(text, "has no valid time of day")
    if half:
        hours = hours % 12 + 12 * (half == "p")
    offset = 3600 * int(zone_hours or 0) + 60 * int(zone_minutes or 0)
    seconds += 3600 * hours + 60 * minutes + (offset if sign == "-" else -offset)
    return TimeOfDay(seconds, "utc" if sign or name in ("z", "gmt") else name)
