"""One layer's rules, in a population large enough to count in fractions."""

from typing import NamedTuple

import numpy as np

from odes.scenarios.partnerships import formation_rate, wanted_partnerships
from odes.scenarios.spec import Spec
from odes.theory.network.degrees import cap_of, stationary_partners
from odes.theory.network.types import Types
from odes.values import Array

_TINY = 1e-300
_NEARLY_FULL = 1e-4  # the share of a side with room, below which pairing slows to a stop


class Market(NamedTuple):
    """Who pairs with whom, and how fast. Arrays are by member of the layer."""

    partner: Array  # [own side, member]: the chance that a new partner is of each type
    gain: Array  # partners a year, for someone with room
    brought: Array  # partners that someone brings on entering the side
    formed: Array  # [member, member]: new partnerships a year, counted from each end
    by_newcomers: Array  # the part of those that people bring on entering


class PairLayer:
    """Pairs are a symmetric matrix over the layer's `members`: each counts once from either end."""

    def __init__(self, spec: Spec, types: Types, name: str) -> None:
        declared, self.name = spec.equations.layers[name], name
        self.settings, self.one_pool = spec.network[name], declared.one_pool
        self.end_rate = 1 / self.settings.duration
        self._types = types
        self.members = np.flatnonzero(np.isin(types.compartment, declared.first + declared.second))
        self.side = (~np.isin(types.compartment[self.members], declared.first)).astype(int)
        self.sides = np.equal.outer([0, 0 if self.one_pool else 1], self.side)
        self.same_side = np.equal.outer(self.side, self.side)
        self.activity = types.activity[list(spec.network).index(name)][self.members]
        self.caps = [cap_of(most) for most in self.settings.caps]
        self.has_pairs = self.settings.partners > 0
        # [type, member]: true where going from one to the other is entering the side.
        self.enters = np.ones((len(types), len(self.members)), dtype=bool)
        self.enters[self.members] = ~self.same_side

    def by_side(self, rule: str, values: Array) -> Array:
        """Apply a method of `Cap` to each member's value, with its own side's cap."""
        first, second = (getattr(cap, rule)(values) for cap in self.caps)
        return np.where(self.side, second, first)

    def degrees(self, people: Array, pairs: Array) -> Array:
        own = people[self.members]
        return np.divide(pairs.sum(axis=1), own, out=np.zeros(len(own)), where=own > 1e-200)

    def wanted(self, people: Array) -> float:
        first, second = (self.sides @ people[self.members]).tolist()
        cap = self.settings.caps[1] or np.inf
        return wanted_partnerships(self.settings.partners, cap, first, second, self.one_pool)

    def brought(self, people: Array) -> Array:
        means = (
            self.wanted(people) * (1 + self.one_pool) / (self.sides @ people[self.members] + _TINY)
        )
        count, settings = self._types.detail.classes, self.settings
        first, second = (
            stationary_partners(mean, self.activity, most, cv, count)
            for mean, most, cv in zip(means, settings.caps, settings.spreads, strict=True)
        )
        return np.where(self.side, second, first)

    def first_pairs(self, people: Array) -> Array:
        """The stationary law, in which partners are independent."""
        ends = people[self.members] * self.brought(people)
        first, second = self.sides * ends
        shares = np.outer(first / (first.sum() + _TINY), second / (second.sum() + _TINY))
        return self.wanted(people) * (shares + shares.T)

    def market(self, people: Array, degrees: Array, present: float, entering: Array) -> Market:
        """`present` is the number of partnerships, and `entering` the people joining a year."""
        own, wanted = people[self.members], self.wanted(people)
        room = own * np.maximum(self.by_side("room", degrees), 0)
        offers = self.sides * (room * self.activity)
        totals = offers.sum(axis=1) + _TINY
        can = np.tanh(self.sides @ room / (_NEARLY_FULL * (self.sides @ own) + _TINY))
        partner = (offers / totals[:, None])[::-1]
        rate = formation_rate(wanted, present, self.end_rate) * can.prod()
        brought = self.brought(people) * can[1 - self.side]
        by_newcomers = (entering * brought)[:, None] * partner[self.side]
        formed = rate * np.outer(partner[1], partner[0]) + by_newcomers
        sought = rate * (1 + self.one_pool) + (self.sides @ (entering * brought))[::-1]
        gain = self.activity * (sought / totals)[self.side]
        return Market(partner, gain, brought, formed + formed.T, by_newcomers + by_newcomers.T)

    def casual_weights(self, people: Array) -> Array:
        """By type: activity over its side's mean."""
        own, weights = people[self.members], np.zeros(len(people))
        means = (self.sides @ (own * self.activity) + _TINY) / (self.sides @ own + _TINY)
        weights[self.members] = self.activity / means[self.side]
        return weights

    def concentration(self, people: Array, present: float) -> float:
        """The hazard along a partnership, over the declared hazard for any pair."""
        first, second = (self.sides @ people[self.members]).tolist()
        possible = first * max(first - 1, 0) / 2 if self.one_pool else first * second
        return (1 - self.settings.casual_share) * possible / present if present > 1e-200 else 0.0

    def within_side(self, generator: Array) -> Array:
        """What happens to one end of a partnership. Any move out of the side ends it."""
        return generator[np.ix_(self.members, self.members)] * self.same_side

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
