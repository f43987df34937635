"""Notice that contacts have dates, which a starting network cannot keep."""

import re
from collections.abc import Iterable, Mapping
from itertools import pairwise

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
        "partnerships at once, from the start. To keep contacts that were years apart from "
        "overlapping, supply one period's rows",
    )
