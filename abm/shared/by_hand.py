"""Infections and events that a subclass makes, and that the model does not declare.

They are known only once it has run, so a batch holds them among its `extras`.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from odes.declaration.cumulative import NamedEvent, cumulative_of
from odes.declaration.equations import Equations, Route
from odes.values import Array

BY_HAND = "by hand"  # the layer of an infection that names none
UNKNOWN_SOURCE = "unknown"  # the group of an infector who is not named
MOVED, ADDED, REMOVED = "moved by hand", "added by hand", "removed"  # events that name none
FIRST_ACTED = "first_acted"  # an extra: the year in which a subclass first changed anything

Change = Route | NamedEvent


Extra = str | Change  # a reporter goes by its column


def column_of(change: Extra) -> str:
    if isinstance(change, str):
        return change
    return change.column if isinstance(change, Route) else f"events:{change.name}:{change.group}"


def as_one_route(route: Route) -> Route:
    """What `attribute` blocks: every undeclared route from that group."""
    return Route(BY_HAND, route.source, "")


class ByHand(NamedTuple):
    """Totals so far, as [run, time]."""

    infections: dict[Route, Array]
    events: dict[NamedEvent, Array]

    @classmethod
    def of(cls, extras: Mapping[Extra, Array]) -> "ByHand":
        return cls(
            {key: counts for key, counts in extras.items() if isinstance(key, Route)},
            {key: counts for key, counts in extras.items() if isinstance(key, NamedEvent)},
        )

    def by_indicator(self, groups: tuple[str, ...]) -> dict[str, Array]:
        """[run, time, group], under the names of the indicators."""
        parts = [("infections", route.target, counts) for route, counts in self.infections.items()]
        parts += [(f"events:{name}", group, event) for (name, group), event in self.events.items()]
        totals: dict[str, Array] = {}
        for name, group, counts in parts:
            placed = counts[..., None] * (np.array(groups) == group)
            totals[name] = totals.get(name, 0) + placed
        return totals


def with_sums(
    declared: Mapping[str, Array], extras: Mapping[Extra, Array], equations: Equations
) -> dict[str, Array]:
    """A table's columns: these, and each named event's total for everyone."""
    columns = {**declared, **cumulative_of(equations).for_everyone(declared)}
    columns |= {column_of(key): values for key, values in extras.items()}
    for event, counts in ByHand.of(extras).events.items():
        columns[f"events:{event.name}"] = columns.get(f"events:{event.name}", 0) + counts
    return columns
