"""The branching process of a young outbreak on a network, as a finite set of states.

A case's state is its type and, in each layer, how many partners of each compartment it has. With
no cap, nothing that a case's infector does can affect it, so the lines are independent and the
process is exact. Under monogamy two infected partners hold each other back, so the couple is the
unit. Under any other cap, an infected partner is taken to leave independently: an approximation.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import pdtrik

from odes.errors import TooLarge
from odes.theory.network.background import Background, Settled
from odes.theory.network.first_cases import tracks_infected_partners
from odes.values import Array

_MOST_UNITS = 40_000
_RARE = 1e-7  # the chance of having more partners than are counted

Partners = tuple[int, ...]  # by uninfected compartment of the other side, and last the infected


Options = dict[Partners | None, float]  # the chance of each


class Case(NamedTuple):
    type: int
    partners: tuple[Partners | None, ...]  # by layer; None outside it


class Couple(NamedTuple):
    first: Case
    second: Case


class Newborn(NamedTuple):
    """A mixture of states: someone just infected, casually or `through` a layer."""

    entry_shares: tuple[tuple[int, float], ...]
    through: int | None


class Founder(NamedTuple):
    """A mixture of states: a case who is there at the start."""

    compartment: int


class Step(NamedTuple):
    """Something that can happen to one case."""

    rate: float
    becomes: Case | None
    child: Newborn | None = None
    uncouples: bool = False  # it ends the partnership in the monogamous layer
    recovered: int | None = None  # the compartment, if the case stays on as an uninfected partner


class Event(NamedTuple):
    origin: int
    rate: float
    transmits: bool
    first: int  # the units that replace the origin; -1 for none
    second: int


class _Side:
    """The partners that people on one side of a layer can have, lumped by compartment."""

    def __init__(self, background: Background, settled: Settled, side: int) -> None:
        layer, types = settled.layer, background.types
        self.cap, self.end_rate = layer.caps[side], layer.end_rate
        self.tracks_infected = bool(tracks_infected_partners(background, settled)[side])
        compartment, infected = types.compartment[layer.members], types.infected[layer.members]
        other = layer.sides[1 - side]
        self.compartments = sorted(set(compartment[other & ~infected].tolist()))
        self.lump = np.equal.outer(self.compartments, compartment)  # [kind of partner, member]
        # How the partners in each compartment are spread over its types.
        met = background.people[layer.members] @ (settled.partners * layer.sides[side][:, None])
        within = self.lump * (met + 1e-200 * types.fresh[layer.members])
        self.within = within / within.sum(axis=1, keepdims=True)
        one_end = layer.within_side(background.moves)
        self.moves = np.zeros((len(self.compartments) + 1,) * 2)  # with the infected last
        self.moves[:-1, :-1] = self.within @ one_end @ self.lump.T
        self.moves[-1] = self._infected_partner(background, settled, one_end, other & infected)
        self.new = self.lump @ settled.market.partner[side]

    def _infected_partner(
        self, background: Background, settled: Settled, one_end: Array, ill: Array
    ) -> Array:
        """Rates that give a newly infected partner the right mean stay, and chance to recover."""
        members, rates = settled.layer.members, np.zeros(len(self.compartments) + 1)
        weights = self.within.sum(axis=0) @ background.types.was[:, members].T
        entering = ((weights * settled.hazards.any(axis=1)) @ background.types.becomes)[members][
            ill
        ]
        entering = entering if entering.any() else np.ones(ill.sum())
        if ill.any():
            leaving = (self.end_rate + 1e-12) * np.eye(ill.sum()) - one_end[np.ix_(ill, ill)]
            stay = np.linalg.solve(leaving.T, entering / entering.sum())
            rates[:-1] = stay @ one_end[ill] @ self.lump.T / stay.sum()
            rates[-1] = min(self.end_rate - 1 / stay.sum(), 0)
        return rates


class Lineages:
    """`units` are cases, couples and mixtures; `events` and `mixtures` say what becomes of each."""

    def __init__(self, background: Background) -> None:
        self._background, self._types = background, background.types
        self._sides = [[_Side(background, s, side) for side in (0, 1)] for s in background.layers]
        self._member = [
            {kind: member for member, kind in enumerate(s.layer.members.tolist())}
            for s in background.layers
        ]
        monogamous = [i for i, s in enumerate(background.layers) if s.layer.settings.caps == (1, 1)]
        self._coupling = monogamous[0] if monogamous else None
        self._limits = [self._limits_in(i) for i in range(len(background.layers))]
        self._known_steps: dict[tuple[Case, bool], list[Step]] = {}
        self._known_births: dict[Newborn, dict[Case, float]] = {}
        self._known_routes: dict[tuple[int, int, int], list[tuple[float, Newborn, bool]]] = {}
        self.units: dict[Hashable, int] = {}
        self._waiting: list[Hashable] = []
        self.events: list[Event] = []
        self.mixtures: list[
            tuple[int, int, float]
        ] = []  # the mixture, one of its units, the chance
        compartments = np.flatnonzero(self._types.equations.infected).tolist()
        self.founders = [self._number(Founder(compartment)) for compartment in compartments]
        while self._waiting:
            self._expand(self._waiting.pop())

    def _number(self, unit: Hashable | None) -> int:
        if unit is None:
            return -1
        key = (type(unit), unit)  # as tuples, a couple and a case could be equal
        if key not in self.units:
            if len(self.units) >= _MOST_UNITS:
                raise TooLarge("a case can have too many combinations of partners to list.")
            self.units[key] = len(self.units)
            self._waiting.append(unit)
        return self.units[key]

    def _side(self, layer: int, kind: int) -> _Side | None:
        member = self._member[layer].get(kind)
        if member is None:
            return None
        return self._sides[layer][self._background.layers[layer].layer.side[member]]

    def _limits_in(self, layer: int) -> dict[int, Partners]:
        """By type, the most partners of each kind that are counted."""
        settled, limits = self._background.layers[layer], {}
        activity = settled.layer.activity
        per_activity = settled.partners / activity[:, None]
        for kind, member in self._member[layer].items():
            side = self._sides[layer][settled.layer.side[member]]
            alike = per_activity[settled.layer.same_side[member]] @ side.lump.T * activity[member]
            means = 1.2 * np.maximum(alike.max(axis=0), settled.market.brought[member] * side.new)
            if side.cap.most:
                means = side.cap.load(settled.market.brought[member]) * (means > 0) * 1.2
            means = np.append(means, means.sum() + 0.1)
            most = np.minimum(np.ceil(pdtrik(1 - _RARE, means + 1e-9)), side.cap.most or np.inf)
            most = np.maximum(np.nan_to_num(most), 1).astype(int)
            most[-1] *= side.tracks_infected
            limits[kind] = tuple(most.tolist())
        return limits

    def _drawn(self, layer: int, kind: int, means: Array, infected: int) -> Options:
        """Independent Poisson numbers of uninfected partners, within the cap."""
        side, limits = self._side(layer, kind), self._limits[layer][kind]
        assert side
        if math.prod(limit + 1 for limit in limits[:-1]) > 10 * _MOST_UNITS:
            raise TooLarge("a case can have too many combinations of partners to list.")
        loads = np.log(means / (means.sum() + 1e-300) * side.cap.load(means.sum()) + 1e-300)
        logs = {
            (*counts, infected * side.tracks_infected): sum(
                k * load - math.lgamma(k + 1) for k, load in zip(counts, loads, strict=True)
            )
            for counts in itertools.product(*(range(limit + 1) for limit in limits[:-1]))
            if sum(counts) + infected <= (side.cap.most or math.inf)
        }
        top = max(logs.values())
        weights = {counts: math.exp(log - top) for counts, log in logs.items() if log > top - 23}
        total = sum(weights.values())
        return {counts: weight / total for counts, weight in weights.items()}

    def _on_entering(self, layer: int, kind: int) -> Options:
        side = self._side(layer, kind)
        if side is None:
            return {None: 1.0}
        brought = self._background.layers[layer].market.brought[self._member[layer][kind]]
        return self._drawn(layer, kind, brought * side.new, 0)

    @staticmethod
    def _cases(kind: int, by_layer: list[Options]) -> Iterator[tuple[Case, float]]:
        for chosen in itertools.product(*(options.items() for options in by_layer)):
            yield Case(kind, tuple(p for p, _ in chosen)), math.prod(share for _, share in chosen)

    def _born(self, newborn: Newborn) -> dict[Case, float]:
        if newborn in self._known_births:
            return self._known_births[newborn]
        types, found = self._types, defaultdict[Case, float](float)
        for entry, share in newborn.entry_shares:
            before = int(types.entry_type[entry])
            for kind in np.flatnonzero(types.becomes[entry]).tolist():
                by_layer: list[Options] = []
                for layer, settled in enumerate(self._background.layers):
                    side = self._side(layer, kind)
                    if side and side is self._side(layer, before):
                        means = side.lump @ settled.partners[self._member[layer][before]]
                        had = self._drawn(layer, kind, means, int(layer == newborn.through))
                        by_layer.append(had)
                    else:
                        by_layer.append(self._on_entering(layer, kind))
                for case, chance in self._cases(kind, by_layer):
                    found[case] += share * types.becomes[entry, kind] * chance
        self._known_births[newborn] = found
        return found

    def _changed(self, case: Case, layer: int, less: int | None, more: int | None) -> Case:
        counts = list(case.partners[layer] or ())
        if less is not None:
            counts[less] -= 1
        if more is not None and counts[more] < self._limits[layer][case.type][more]:
            counts[more] += 1
        return Case(case.type, (*case.partners[:layer], tuple(counts), *case.partners[layer + 1 :]))

    def _moves(self, case: Case) -> Iterator[Step]:
        rates, coupling = self._background.moves[case.type], self._coupling
        if (leaving := -rates.sum()) > 1e-12 * abs(rates[case.type]):
            yield Step(leaving, None, uncouples=True)
        for kind in np.flatnonzero(rates > 0).tolist():
            layers = range(len(case.partners))
            stays = [self._side(i, kind) is self._side(i, case.type) for i in layers]
            parts = coupling is not None and not stays[coupling]
            if not self._types.infected[kind]:
                compartment = None if parts else int(self._types.compartment[kind])
                yield Step(rates[kind], None, uncouples=True, recovered=compartment)
                continue
            by_layer = [
                {case.partners[i]: 1.0} if stays[i] else self._on_entering(i, kind) for i in layers
            ]
            for moved, chance in self._cases(kind, by_layer):
                yield Step(rates[kind] * chance, moved, uncouples=parts)

    def _in_layer(self, case: Case, layer: int) -> Iterator[Step]:
        counts, side = case.partners[layer], self._side(layer, case.type)
        if counts is None or side is None:
            return
        settled, member = self._background.layers[layer], self._member[layer][case.type]
        if sum(counts) < (side.cap.most or math.inf):
            for kind in np.flatnonzero(side.new).tolist():
                rate = settled.market.gain[member] * side.new[kind]
                yield Step(rate, self._changed(case, layer, None, kind))
        for kind in np.flatnonzero(counts).tolist():
            ending = side.end_rate - side.moves[kind].sum()
            yield Step(counts[kind] * ending, self._changed(case, layer, kind, None))
            for other in np.flatnonzero(side.moves[kind] > 0).tolist():
                if other != kind:
                    rate = counts[kind] * side.moves[kind, other]
                    yield Step(rate, self._changed(case, layer, kind, other))
            if kind < len(side.compartments):
                yield from self._transmissions(case, layer, kind)

    def _transmissions(self, case: Case, layer: int, kind: int) -> Iterator[Step]:
        key = (layer, case.type, kind)
        if key not in self._known_routes:
            settled, side, types = (
                self._background.layers[layer],
                self._side(layer, case.type),
                self._types,
            )
            assert side
            members = settled.layer.members
            was = types.was[:, members]
            rates = was @ side.within[kind] * settled.hazards[:, self._member[layer][case.type]]
            stays = (types.becomes[:, members] * (was @ settled.layer.same_side)).any(axis=1)
            self._known_routes[key] = [
                (float(part.sum()), _newborn(part, layer), remains)
                for remains in (True, False)
                if (part := rates * (stays == remains)).any()
            ]
        count = (case.partners[layer] or ())[kind]
        for rate, child, remains in self._known_routes[key]:
            after = self._changed(case, layer, kind, -1 if remains else None)
            yield Step(count * rate, after, child if remains else child._replace(through=None))

    def _steps(self, case: Case, coupled: bool) -> list[Step]:
        if (case, coupled) not in self._known_steps:
            steps = list(self._moves(case))
            if (casual := self._background.casual[:, case.type]).any():
                steps.append(Step(float(casual.sum()), case, _newborn(casual, None)))
            for layer in range(len(case.partners)):
                if not (coupled and layer == self._coupling):
                    steps += self._in_layer(case, layer)
            self._known_steps[case, coupled] = steps
        return self._known_steps[case, coupled]

    def _add(self, origin: int, rate: float, transmits: bool, *units: Hashable | None) -> None:
        first, second = (*map(self._number, units), -1)[:2]
        if rate > 0:
            self.events.append(Event(origin, rate, transmits, first, second))

    def _expand(self, unit: Hashable) -> None:
        origin = self._number(unit)
        if isinstance(unit, Founder):
            for kind in np.flatnonzero(self._types.compartment == unit.compartment).tolist():
                by_layer = [self._on_entering(i, kind) for i in range(len(self._sides))]
                for case, chance in self._cases(kind, by_layer) if self._types.fresh[kind] else ():
                    self.mixtures.append(
                        (origin, self._number(case), self._types.fresh[kind] * chance)
                    )
        elif isinstance(unit, Newborn):
            self.mixtures += [(origin, self._number(c), p) for c, p in self._born(unit).items()]
        elif isinstance(unit, Couple):
            self._expand_couple(origin, unit)
        elif isinstance(unit, Case):
            for step in self._steps(unit, coupled=False):
                if step.child and step.becomes and step.child.through == self._coupling is not None:
                    for partner, chance in self._born(step.child).items():
                        self._add(origin, step.rate * chance, True, _couple(step.becomes, partner))
                else:
                    self._add(origin, step.rate, bool(step.child), step.becomes, step.child)

    def _expand_couple(self, origin: int, couple: Couple) -> None:
        layer = self._coupling
        assert layer is not None
        freed = [self._changed(case, layer, -1, None) for case in couple]
        self._add(origin, self._background.layers[layer].layer.end_rate, False, *freed)
        for case, other, alone in zip(couple, couple[::-1], freed[::-1], strict=True):
            for step in self._steps(case, coupled=True):
                if step.recovered is not None:
                    side = self._side(layer, other.type)
                    assert side
                    kind = side.compartments.index(step.recovered)
                    self._add(origin, step.rate, False, self._changed(other, layer, -1, kind))
                elif step.uncouples or step.becomes is None:
                    self._add(origin, step.rate, False, step.becomes, alone)
                else:
                    self._add(
                        origin,
                        step.rate,
                        bool(step.child),
                        _couple(step.becomes, other),
                        step.child,
                    )


def _couple(one: Case, other: Case) -> Couple:
    return Couple(one, other) if one.type <= other.type else Couple(other, one)


def _newborn(rates: Array, through: int | None) -> Newborn:
    """Rounded, so that infectors who reach the same mix of people share one mixture."""
    shares = (rates / rates.sum()).tolist()
    return Newborn(tuple((i, float(f"{p:.13g}")) for i, p in enumerate(shares) if p), through)
