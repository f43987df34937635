"""Notice that contacts have dates, which a starting network cannot keep."""

import re
from collections.abc import Iterable, Mapping

_NAME = re.compile(
    r"date(time)?|day|week|month|year|time(stamp|set)?|t|when|start|begin|end(ed)?|onset|terminus"
)
_CALENDAR = re.compile(r"\d{4}-\d\d-\d\d.*|\d\d?([/.-])\d\d?\1\d{4}\b.*")
_EMPTY = ("", "nan", "nat", "na", "<na>", "none")


def _holds_dates(name: str, cells: Iterable[object]) -> bool:
    filled = [text for cell in cells if (text := str(cell).strip()).casefold() not in _EMPTY]
    words = re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).casefold())
    named = any(map(_NAME.fullmatch, words)) and "per" not in words  # acts_per_week is a rate
    return bool(filled) and (named or all(map(_CALENDAR.fullmatch, filled)))


def dropped_dates(columns: Mapping[str, Iterable[object]]) -> tuple[str, ...]:
    """A warning, if one is due, from some cells of each column that is not read."""
    dated = [name for name, cells in columns.items() if _holds_dates(name, cells)]
    if not dated:
        return ()
    return (
        f"the dates in {', '.join(map(repr, dated))} are dropped, so all the contacts are "
        "partnerships at once, from the start. To keep contacts that were years apart from "
        "overlapping, supply one period's rows",
    )
