"""The partnership network that a scenario asks for in each layer, and its rules."""

import math
from dataclasses import dataclass, field
from typing import Any

from odes.declaration.parts import Layer
from odes.scenario.degrees import (
    Shares,
    pairing_weights,
    with_concurrency,
)
from odes.scenario.graphs import Graph
from odes.scenario.targets import Asked, Settled
from odes.values import Array

# A shortfall of partnerships is made up at this rate a year, so within about a week.
MAKE_UP_RATE = 50.0
# How often a search for someone who is not already a partner is tried before it is given up.
TRIES = 20
NO_CAP = 2**31 - 1
OF_PARTNERSHIPS = ("partners", "duration", "max_partners", "degrees", "concurrency")


def wanted_partnerships(quotas: Any, caps: Any, first: float, second: float, pool: bool) -> float:
    """What each side's people account for, as far as the sizes and caps allow."""
    if pool:
        return max(min(quotas[0], first - 1), 0) * first / 2
    room = min(float(first) * min(caps[0], second), float(caps[1]) * second)
    return min(quotas[0] * first + quotas[1] * second, room)


def formation_rate(wanted: float, present: float, end_rate: float) -> float:
    """Replace the partnerships that end by themselves, and make up any shortfall."""
    rate = wanted * end_rate + MAKE_UP_RATE * (wanted - present)
    return rate if rate > 0.0 else 0.0


def possible_pairs(size: Any, other_size: Any, alike: Any) -> Any:
    """Whose contact two cells' partnerships share. If they are `alike`, each pair counts twice."""
    return size * (other_size - alike)


@dataclass(frozen=True)
class Partnerships:
    """The network in one layer. Each pair is by side."""

    partners: float
    duration: float = math.inf
    casual_share: float = 0.0
    caps: tuple[int | None, int | None] = (None, None)
    spreads: tuple[float, float] = (0.0, 0.0)
    graph: Graph | None = field(default=None, repr=False)
    contacts: str | None = None  # one of CONTACTS, if the graph has times
    targets: Settled | None = None  # only with `degrees` or `concurrency`

    @property
    def shares(self) -> tuple[Shares | None, Shares | None]:
        return self.targets.shares if self.targets else (None, None)

    @property
    def quotas(self) -> tuple[float, float]:
        """The partnerships that each person accounts for."""
        return self.targets.quotas if self.targets else (self.partners, 0.0)

    @property
    def weights(self) -> list[tuple[float, ...]]:
        return list(map(pairing_weights, self.shares))

    @property
    def floating(self) -> list[int]:
        """The sides whose concurrency is to be kept while the other side sets their mean."""
        asked = self.targets.asked if self.targets else []
        return [
            i
            for i, side in enumerate(asked)
            if side.concurrency and self.quotas[1 - i] and not side.degrees
        ]

    def weights_at(self, side: int, mean: float) -> tuple[float, ...]:
        """For a floating side."""
        assert self.targets
        concurrent = self.targets.asked[side].concurrency or 0
        return pairing_weights(with_concurrency(mean, concurrent, self.caps[side]))

    @property
    def is_replayed(self) -> bool:
        return self.contacts not in (None, "merged")

    def wanted(self, first: float, second: float, pool: bool) -> float:
        caps = self.caps[0] or NO_CAP, self.caps[1] or NO_CAP
        return wanted_partnerships(self.quotas, caps, first, second, pool)

    def settings(self) -> dict[str, Any]:
        """As a user would write them, but for the graph."""
        given = {
            "partners": self.partners,
            "duration": self.duration,
            "casual_share": self.casual_share,
            "max_partners": as_written(*self.caps),
            "activity_cv": as_written(*self.spreads),
        }
        if self.is_replayed:
            given = {key: value for key, value in given.items() if key not in OF_PARTNERSHIPS}
        if self.contacts:
            given["contacts"] = self.contacts
        if self.targets:
            given["partners"] = self.targets.partners_asked
            for key, *sides in zip(Asked._fields, *self.targets.asked, strict=True):
                given[key] = as_written(*sides)
        return given


def as_written(first: Any, second: Any) -> Any:
    first, second = (list(side) if isinstance(side, tuple) else side for side in (first, second))
    return first if first == second else {"first": first, "second": second}


def side_sizes(layer: Layer, counts: Array) -> tuple[Array, Array]:
    return counts[..., layer.first].sum(axis=-1), counts[..., layer.second].sum(axis=-1)
