"""The partnership network that a scenario asks for in each layer, and its rules."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from odes.declaration.parts import Layer
from odes.scenario.degrees import Shares, pairing_weights, with_concurrency
from odes.scenario.graphs import Graph
from odes.values import Array

# A shortfall of partnerships is made up at this rate a year, so within about a week.
MAKE_UP_RATE = 50.0
# How often a search for someone who is not already a partner is tried before it is given up.
TRIES = 20
NO_CAP = 2**31 - 1
OF_PARTNERSHIPS = ("partners", "duration", "max_partners", "degrees", "concurrency")
SIDES = ("first", "second")


class Asked(NamedTuple):
    """The numbers of partners, as the user gave them. Each is by side, or by group."""

    partners: dict[str, float]
    max_partners: dict[str, int | None]
    degrees: dict[str, Shares]
    concurrency: dict[str, float]


class PartnerGroup(NamedTuple):
    """The people on a side who have the same law of partners: one of its groups, or several."""

    names: tuple[str, ...]
    compartments: tuple[int, ...]
    side: int
    partners: float = 0.0  # their mean, at the start
    quota: float = 0.0  # the partnerships that each of them accounts for
    proportion: float = 1.0  # their mean over the side's
    eagerness: float = 1.0  # their weight in pairing, which keeps that proportion
    cap: int = NO_CAP
    shares: Shares | None = None  # only with `degrees` or `concurrency`
    floating: float = 0.0  # the concurrency to be kept, if their mean can drift

    @property
    def label(self) -> str:
        return " and ".join(self.names)

    @property
    def most(self) -> int | None:
        return None if self.cap == NO_CAP else self.cap

    @property
    def weights(self) -> tuple[float, ...]:
        return pairing_weights(self.shares)

    def weights_at(self, level: float) -> tuple[float, ...]:
        """When `partners_level` is this."""
        if not self.floating:
            return self.weights
        return pairing_weights(with_concurrency(level * self.proportion, self.floating, self.cap))


def wanted_partnerships(groups: Any, sizes: Any, one_pool: bool) -> float:
    """What everyone accounts for, as far as sizes and caps allow. `groups` may also be cells."""
    first = second = asked = 0.0
    for i in range(len(sizes)):
        asked += groups[i].quota * sizes[i]
        first += sizes[i] * (1 - groups[i].side)
        second += sizes[i] * groups[i].side
    if one_pool:
        return max(min(asked, (first - 1) * first), 0.0) / 2
    first_room = second_room = 0.0
    for i in range(len(sizes)):
        if groups[i].side:
            second_room += float(sizes[i]) * groups[i].cap
        else:
            first_room += sizes[i] * min(float(groups[i].cap), second)
    return min(asked, first_room, second_room)


def partners_level(groups: Any, sizes: Any, ends: float, side: int) -> float:
    """Times a group's `proportion`, this is its mean when the side has `ends` partners in all."""
    people = 0.0
    for i in range(len(sizes)):
        people += groups[i].proportion * sizes[i] * (groups[i].side == side)
    return ends / people if people > 1e-200 else 0.0


def formation_rate(wanted: float, present: float, end_rate: float) -> float:
    """Replace the partnerships that end by themselves, and make up any shortfall."""
    rate = wanted * end_rate + MAKE_UP_RATE * (wanted - present)
    return rate if rate > 0.0 else 0.0


def possible_pairs(size: Any, other_size: Any, alike: Any) -> Any:
    """Whose contact two cells' partnerships share. If they are `alike`, each pair counts twice."""
    return size * (other_size - alike)


@dataclass(frozen=True)
class Partnerships:
    """The network in one layer."""

    groups: tuple[PartnerGroup, ...]  # the first side's come first
    asked: Asked
    partners: float = 0.0  # the first side's mean, at the start
    duration: float = math.inf
    casual_share: float = 0.0
    spreads: tuple[float, float] = (0.0, 0.0)  # of activity, by side
    graph: Graph | None = field(default=None, repr=False)
    contacts: str | None = None  # one of CONTACTS, if the graph has times

    @classmethod
    def none_in(cls, layer: Layer) -> "Partnerships":
        groups = (PartnerGroup((), side, number) for number, side in enumerate(layer.sides))
        return cls(tuple(groups), Asked({}, {}, {}, {}))

    @property
    def one_pool(self) -> bool:
        return self.groups[-1].side == 0

    @property
    def is_by_group(self) -> bool:
        """Whether the groups on some side differ in their partners."""
        return len(self.groups) > 2 - self.one_pool

    @property
    def has_several_groups(self) -> bool:
        """On some side, whether or not they differ."""
        return self.is_by_group or any(group.names[1:] for group in self.groups)

    @property
    def has_targets(self) -> bool:
        return bool(self.asked.degrees or self.asked.concurrency)

    @property
    def has_weights(self) -> bool:
        """Whether anyone's chance of pairing goes by the partners that they have."""
        return any(group.weights for group in self.groups)

    @property
    def has_caps(self) -> bool:
        return any(group.most for group in self.groups)

    @property
    def floating_sides(self) -> list[int]:
        return sorted({group.side for group in self.groups if group.floating})

    @property
    def is_replayed(self) -> bool:
        return self.contacts not in (None, "merged")

    def columns(self, layer: str) -> list[str]:
        """Of the output that holds the partners of each group, in all."""
        groups = self.groups if self.is_by_group else ()
        return [f"partners:{layer}:{group.label}" for group in groups]

    def on_side(self, side: int) -> list[PartnerGroup]:
        """One pool is both sides."""
        return [group for group in self.groups if group.side == side or self.one_pool]

    def sizes(self, counts: Array) -> Array:
        """[..., group], from [..., compartment]."""
        return np.stack([counts[..., g.compartments].sum(axis=-1) for g in self.groups], axis=-1)

    def wanted(self, sizes: Sequence[float] | Array) -> float:
        """From the size of each group."""
        return float(wanted_partnerships(self.groups, sizes, self.one_pool))

    def level(self, sizes: Sequence[float] | Array, side: int) -> float:
        ends = self.wanted(sizes) * (1 + self.one_pool)
        return float(partners_level(self.groups, sizes, ends, side))

    def settings(self) -> dict[str, Any]:
        """As a user would write them, but for the graph."""
        partners = self.asked.partners
        given = {
            "partners": dict(partners) if set(partners) - {"first"} else partners.get("first"),
            "duration": self.duration,
            "casual_share": self.casual_share,
            "max_partners": as_written(self.asked.max_partners),
            "activity_cv": as_written(dict(zip(SIDES, self.spreads, strict=True))),
        }
        if self.is_replayed:
            given = {key: value for key, value in given.items() if key not in OF_PARTNERSHIPS}
        if self.contacts:
            given["contacts"] = self.contacts
        if self.has_targets:
            given["degrees"] = as_written(self.asked.degrees)
            given["concurrency"] = as_written(self.asked.concurrency)
        return given


def as_written(by_name: dict[str, Any]) -> Any:
    """One value, if it is for everyone."""
    table = {
        name: list(each) if isinstance(each, tuple) else each for name, each in by_name.items()
    }
    is_for_all = set(table) <= set(SIDES) and table.get("first") == table.get("second")
    return table.get("first") if is_for_all else table


def side_sizes(layer: Layer, counts: Array) -> tuple[Array, Array]:
    return counts[..., layer.first].sum(axis=-1), counts[..., layer.second].sum(axis=-1)
