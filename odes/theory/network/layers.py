"""One layer's rules, in a population large enough to count in fractions."""

from typing import NamedTuple

import numpy as np

from odes.scenario.partnerships import formation_rate, possible_pairs
from odes.scenario.scenario import Scenario
from odes.theory.network.degrees import Cap, cap_of, stationary_partners
from odes.theory.network.types import Types
from odes.values import Array

_TINY = 1e-300
_NEARLY_FULL = 1e-4  # the share of a side with room, below which pairing slows to a stop
_SETTLING_STEPS = 500


class Market(NamedTuple):
    """Who pairs with whom, and how fast. Arrays are by member of the layer."""

    partner: Array  # [member, member]: the chance that one who chooses takes each type
    gained: Array  # [member, member]: partners of each type a year, for someone with room
    brought: Array  # partners that someone brings on entering the side
    formed: Array  # [member, member]: new partnerships a year, counted from each end
    by_newcomers: Array  # the part of those that people bring on entering


class PairLayer:
    """Pairs are a symmetric matrix over the layer's `members`: each counts once from either end."""

    def __init__(self, scenario: Scenario, types: Types, name: str) -> None:
        declared, self.name = scenario.equations.layers[name], name
        self.settings, self.one_pool = scenario.network[name], declared.one_pool
        self.end_rate = 1 / self.settings.duration
        self._types = types
        self.members = np.flatnonzero(np.isin(types.compartment, declared.first + declared.second))
        self.side = (~np.isin(types.compartment[self.members], declared.first)).astype(int)
        self.sides = np.equal.outer([0, 0 if self.one_pool else 1], self.side)
        self.same_side = np.equal.outer(self.side, self.side)
        self.activity = types.activity[list(scenario.network).index(name)][self.members]
        self.mixing = scenario.cells[name]
        self._cell = self.mixing.cell_of[types.compartment[self.members]]
        self.group, groups = self.mixing.group_of[self._cell], self.settings.groups
        self.in_group = np.equal.outer(range(len(groups)), self.group)
        self.caps = [cap_of(group.most, group.weights) for group in groups]
        # Someone's weight in pairing, while they have room.
        self.appeal = self.activity * np.array([group.eagerness for group in groups])[self.group]
        self._tuned_for = dict.fromkeys(self.settings.floating_sides, 0.0)
        self._in_cell = np.equal.outer(range(self.mixing.cells), self._cell).astype(float)
        self.has_pairs = self.settings.partners > 0
        # [type, member]: true where going from one to the other is entering the side.
        self.enters = np.ones((len(types), len(self.members)), dtype=bool)
        self.enters[self.members] = ~self.same_side

    def follow_sizes(self, people: Array) -> None:
        """A side that keeps its concurrency needs other weights as its mean changes."""
        for side, tuned_for in self._tuned_for.items():
            level = self.settings.level(self._sizes(people), side)
            if abs(level - tuned_for) > 1e-6 * level:
                self._tuned_for[side] = level
                for number, group in enumerate(self.settings.groups):
                    if group.side == side and group.floating:
                        self.caps[number] = Cap(group.most, group.weights_at(level))

    def _sizes(self, people: Array) -> list[float]:
        return list((self.in_group @ people[self.members]).tolist())

    def by_group(self, rule: str, values: Array) -> Array:
        """Apply a method of `Cap` to each member's value, with its own group's cap."""
        each = np.array([getattr(cap, rule)(values) for cap in self.caps])
        return each[self.group, np.arange(len(values))]

    def degrees(self, people: Array, pairs: Array) -> Array:
        members = people[self.members]
        return np.divide(
            pairs.sum(axis=1), members, out=np.zeros(len(members)), where=members > 1e-200
        )

    def wanted(self, people: Array) -> float:
        return self.settings.wanted(self._sizes(people))

    def brought(self, people: Array) -> Array:
        settings, count, sizes = self.settings, self._types.detail.classes, self._sizes(people)
        partners = np.zeros(len(self.members))
        for group, inside in zip(settings.groups, self.in_group, strict=True):
            mean, cv = (
                settings.level(sizes, group.side) * group.proportion,
                settings.spreads[group.side],
            )
            partners[inside] = stationary_partners(
                mean, self.activity[inside], group.most, cv, count
            )
        return partners

    def first_pairs(self, people: Array, parameters: Array) -> Array:
        """The stationary law. With no mixing, partners are independent."""
        members, degrees = people[self.members], self.brought(people)
        if self.mixing.assorts:
            return self._first_mixed_pairs(members, degrees, 2 * self.wanted(people), parameters)
        first, second = self.sides * members * degrees
        shares = np.outer(first / (first.sum() + _TINY), second / (second.sum() + _TINY))
        return self.wanted(people) * (shares + shares.T)

    def _first_mixed_pairs(
        self, members: Array, degrees: Array, ends: float, parameters: Array
    ) -> Array:
        """Under a cap, those who are chosen more have less room; iterate until the two agree."""
        load = self.by_group("load", degrees)
        for _ in range(_SETTLING_STEPS if self.settings.has_caps else 1):
            room = np.maximum(self.by_group("room", self.by_group("mean", load)), 1e-12)
            offers = members * room * self.appeal
            shares = offers / (self.same_side @ offers + _TINY)
            pairs = shares[:, None] * self._preference(members, members * room, parameters) * offers
            pairs = (pairs + pairs.T) * ends / (2 * pairs.sum() + _TINY)
            load = np.sqrt(load * pairs.sum(axis=1) / (members * room + 1e-200))
        return pairs

    def _preference(self, members: Array, room: Array, parameters: Array) -> Array:
        """[member, member]: the chance of choosing each type, for each unit of its offers."""
        offers, can = self._in_cell @ (room * self.appeal), np.ones(self.mixing.cells)
        if self.mixing.assorts:
            usual = members * (self.same_side @ room) / (self.same_side @ members + _TINY)
            can = np.tanh(self._in_cell @ room / (_NEARLY_FULL * self._in_cell @ usual + _TINY))
        return self.mixing.preference(offers, parameters, can)[self._cell][:, self._cell]

    def market(
        self, people: Array, degrees: Array, present: float, entering: Array, parameters: Array
    ) -> Market:
        """`present` is the number of partnerships, and `entering` the people joining a year."""
        members, wanted = people[self.members], self.wanted(people)
        room = members * np.maximum(self.by_group("room", degrees), 0)
        offers, preference = room * self.appeal, self._preference(members, room, parameters)
        can = np.tanh(self.sides @ room / (_NEARLY_FULL * (self.sides @ members) + _TINY))
        rate = formation_rate(wanted, present, self.end_rate) * can.prod()
        brought = self.brought(people) * can[1 - self.side]
        # How often someone with room is the one who chooses. Two sides do half of that each.
        totals = (self.sides @ offers + 1e-200)[self.side]
        chooses = rate / (2 - self.one_pool) * self.appeal / totals
        partner, seeking = preference * offers, chooses * room + entering * brought
        formed, by_newcomers = seeking[:, None] * partner, (entering * brought)[:, None] * partner
        gained = chooses[:, None] * partner + self.appeal[:, None] * preference.T * seeking
        return Market(partner, gained, brought, formed + formed.T, by_newcomers + by_newcomers.T)

    def between(self, pairs: Array) -> Array:
        """[cell, cell]"""
        return self._in_cell @ pairs @ self._in_cell.T

    def casual_weights(self, people: Array) -> Array:
        """By type: activity over its side's mean."""
        members, weights = people[self.members], np.zeros(len(people))
        means = (self.sides @ (members * self.activity) + _TINY) / (self.sides @ members + _TINY)
        weights[self.members] = self.activity / means[self.side]
        return weights

    def hazards_along(self, people: Array, pairs: Array, coefficients: Array) -> Array:
        """[entry, member who infects]. Two cells' contact is shared among their partnerships."""
        sizes, between = self._in_cell @ people[self.members], self.between(pairs)
        possible = np.maximum(possible_pairs(sizes[:, None], sizes, np.eye(len(sizes))), 0)
        share = np.divide(possible, between, out=np.zeros_like(between), where=between > 1e-200)
        at_risk = self.mixing.cell_of[self._types.compartment[self._types.entry_type]]
        declared = self._types.hazards(self.name, coefficients)[:, self.members]
        return (1 - self.settings.casual_share) * share[at_risk][:, self._cell] * declared

    def within_side(self, generator: Array) -> Array:
        """What happens to one end of a partnership. Any move out of the side ends it."""
        return generator[np.ix_(self.members, self.members)] * self.same_side

    def has_turnover(self, generator: Array) -> bool:
        """Whether people move between groups that differ in their partners."""
        return bool(self.within_side(generator)[np.not_equal.outer(self.group, self.group)].any())

    def entering(self, people: Array, generator: Array, newcomers: Array) -> Array:
        return newcomers[self.members] + people @ (generator[:, self.members] * self.enters)


def casual_hazards(
    types: Types, layers: dict[str, PairLayer], name: str, people: Array, coefficients: Array
) -> Array:
    """[entry, the infector's type]: the hazard for any pair, outside partnerships."""
    hazards = types.hazards(name, coefficients)
    if name not in layers:
        return hazards
    weights = layers[name].casual_weights(people)
    return layers[name].settings.casual_share * weights[types.entry_type, None] * hazards * weights
