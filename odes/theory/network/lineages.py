"""The multitype branching process of a young outbreak on a network.

Its individuals, here *units*, must live independently. Each is replaced, at some rate, by up to two
others: itself in a new state, and whoever it has just infected. `branching.py` solves for the
chance that a unit's line survives (Athreya and Ney, 1972, Branching Processes, chapter V).

With no cap on partners, nothing that a case's infector does can affect it. So a unit is one case,
in a state of `case_chain.py`, and the process is exact. Under monogamy two infected partners hold
each other back, so the couple is one unit until it parts. Under any other cap, an infected partner
is taken to leave independently, which is an approximation.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from odes.errors import TooLarge
from odes.theory.network.background import Background
from odes.theory.network.case_chain import INFECTED, MOST_UNITS, TOO_MANY, Case, CaseChain, Newborn


class Couple(NamedTuple):
    first: Case
    second: Case


class Founder(NamedTuple):
    """A mixture of states: a case who is there at the start."""

    compartment: int


class Replacement(NamedTuple):
    origin: int
    rate: float
    transmits: bool
    first: int  # the units that replace the origin; -1 for none
    second: int


class Lineages:
    """Every unit that the first cases can lead to, numbered as it is found.

    A `Founder` or `Newborn` is no state but a draw of one: `mixtures` lists (it, state, chance).
    """

    def __init__(self, background: Background, *, pairs_up: bool = True) -> None:
        """Means need no couples, so `pairs_up` can be false for those."""
        self._layers, self._chain = background.layers, CaseChain(background)
        self._pairs_up = pairs_up
        self.units: dict[tuple[type, Hashable], int] = {}
        self.replacements: list[Replacement] = []
        self.mixtures: list[tuple[int, int, float]] = []
        self._waiting: list[Hashable] = []
        compartments = np.flatnonzero(background.types.equations.infected).tolist()
        self.founders = [self._number(Founder(compartment)) for compartment in compartments]
        while self._waiting:
            self._expand(self._waiting.pop())

    def _number(self, unit: Hashable | None) -> int:
        if unit is None:
            return -1
        key = (type(unit), unit)  # as tuples, a couple and a case could be equal
        if key not in self.units:
            if len(self.units) >= MOST_UNITS:
                raise TooLarge(TOO_MANY)
            self.units[key] = len(self.units)
            self._waiting.append(unit)
        return self.units[key]

    def _add(self, origin: int, rate: float, transmits: bool, *units: Hashable | None) -> None:
        first, second = (*map(self._number, units), -1)[:2]
        if rate > 0:
            self.replacements.append(Replacement(origin, rate, transmits, first, second))

    def _expand(self, unit: Hashable) -> None:
        origin, chain = self._number(unit), self._chain
        if isinstance(unit, Founder):
            states = chain.present_at_start(unit.compartment)
            self.mixtures += [(origin, self._number(case), chance) for case, chance in states]
        elif isinstance(unit, Newborn):
            self.mixtures += [(origin, self._number(c), p) for c, p in chain.born(unit).items()]
        elif isinstance(unit, Couple):
            self._expand_couple(origin, unit)
        elif isinstance(unit, Case):
            self._expand_case(origin, unit)

    def _expand_case(self, origin: int, case: Case) -> None:
        layer = self._chain.monogamous_layer if self._pairs_up else None
        for rate, after, child, *_ in self._chain.transitions(case, coupled=False):
            if child and after and layer is not None and child.through == layer:
                for partner, chance in self._chain.born(child).items():
                    self._add(origin, rate * chance, True, _couple(after, partner))
            else:
                self._add(origin, rate, bool(child), after, child)

    def _expand_couple(self, origin: int, couple: Couple) -> None:
        """They part, or something happens to one of the two."""
        chain, layer = self._chain, self._chain.monogamous_layer
        assert layer is not None
        single = [chain.with_partner_changed(case, layer, INFECTED, None) for case in couple]
        self._add(origin, self._layers[layer].layer.end_rate, False, *single)
        for case, other, other_single in zip(couple, couple[::-1], single[::-1], strict=True):
            for rate, after, child, uncouples, recovered in chain.transitions(case, coupled=True):
                if recovered is not None:
                    kind = chain.partner_kind(other, layer, recovered)
                    at_risk_again = chain.with_partner_changed(other, layer, INFECTED, kind)
                    self._add(origin, rate, False, at_risk_again)
                elif uncouples or after is None:
                    self._add(origin, rate, False, after, other_single)
                else:
                    self._add(origin, rate, bool(child), _couple(after, other), child)


def _couple(one: Case, other: Case) -> Couple:
    return Couple(one, other) if one.type <= other.type else Couple(other, one)
