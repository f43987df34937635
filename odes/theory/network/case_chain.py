"""The states of one case on a network, while everyone that it meets is uninfected.

A case's state is its type and, in each layer, how many partners it has in each compartment. It
changes as a Markov chain. With n_k partners of kind k:

    transition                        rate
    it moves, or leaves               the model's own
    it gains a partner of kind k      gain * new[k], times its weight; 0 at its cap
    it loses one                      n_k * (1 / duration + that partner's rate of leaving)
    a partner moves from k to l       n_k * moves[k, l]
    it infects a partner of kind k    n_k * the hazard along a partnership
    it infects somebody casually      the casual hazard

Counting partners by their state follows Leung and Diekmann (2017), J. Math. Biol. 74, 619-671.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import pdtrik

from odes.errors import TooLarge
from odes.theory.network.background import Background, Settled
from odes.theory.network.degrees import Cap
from odes.theory.network.first_cases import tracks_infected_partners
from odes.values import Array

MOST_UNITS = 40_000
TOO_MANY = "a case can have too many combinations of partners to list."
_MOST_COMBINATIONS = 400  # of a case's likely partners in one layer
_RARE = 1e-7  # the chance of having more partners than are counted
_NEGLIGIBLE = 23  # in the logarithm of a chance, below that of the likeliest partners
INFECTED = -1  # the kind of partner that comes last

Partners = tuple[int, ...]  # by uninfected compartment of the other side, and last the infected
Options = dict[Partners | None, float]  # the chance of each


class Case(NamedTuple):
    type: int
    partners: tuple[Partners | None, ...]  # by layer; None outside it


class Newborn(NamedTuple):
    """A mixture of states: someone just infected, casually or `through` a layer."""

    entry_shares: tuple[tuple[int, float], ...]
    through: int | None


class Transition(NamedTuple):
    """Something that can happen to one case."""

    rate: float
    becomes: Case | None
    child: Newborn | None = None
    uncouples: bool = False  # it ends the partnership in the monogamous layer
    recovered: int | None = None  # the compartment, if the case stays on as an uninfected partner


def lumps_groups(background: Background, settled: Settled) -> bool:
    """Whether a case has so many partners, in so many groups, that those are counted as one."""
    layer = settled.layer
    by_compartment = np.equal.outer(*[background.types.compartment[layer.members]] * 2)
    means = settled.first_partners @ np.unique(by_compartment, axis=1)
    combinations = np.prod(1 + means + 4 * np.sqrt(means), axis=1)
    return layer.settings.is_by_group and bool(combinations.max() > _MOST_COMBINATIONS)


class _Side:
    """The partners that people on one side of a layer can have, lumped by compartment."""

    def __init__(self, background: Background, settled: Settled, side: int) -> None:
        layer, types = settled.layer, background.types
        self.end_rate = layer.end_rate
        self.tracks_infected = bool(tracks_infected_partners(background, settled)[side])
        compartment, infected = types.compartment[layer.members], types.infected[layer.members]
        other = layer.sides[1 - side]
        self.kinds = [[c] for c in sorted(set(compartment[other & ~infected].tolist()))]
        if lumps_groups(background, settled):
            at_risk = types.compartment[types.entry_type[settled.hazards.any(axis=1)]]
            by_risk = ([c for (c,) in self.kinds if (c in at_risk) == has] for has in (True, False))
            self.kinds = list(filter(None, by_risk))
        # [kind of partner, member]
        self.lump = np.array([np.isin(compartment, kind) for kind in self.kinds])
        # How the partners in each compartment are spread over its types.
        met = background.people[layer.members] @ (settled.partners * layer.sides[side][:, None])
        within = self.lump * (met + 1e-200 * types.fresh[layer.members])
        self.within = within / within.sum(axis=1, keepdims=True)
        one_end = layer.within_side(background.moves)
        self.moves = np.zeros((len(self.kinds) + 1,) * 2)  # with the infected last
        self.moves[:-1, :-1] = self.within @ one_end @ self.lump.T
        self.moves[-1] = self._infected_partner(background, settled, one_end, other & infected)
        self.new = self.lump @ settled.market.partner[layer.sides[side].argmax()]
        self.gained = settled.market.gained @ self.lump.T  # [member, kind of partner]

    def _infected_partner(
        self, background: Background, settled: Settled, one_end: Array, ill: Array
    ) -> Array:
        """Rates that give a newly infected partner the right mean stay, and chance to recover."""
        members, rates = settled.layer.members, np.zeros(len(self.kinds) + 1)
        weights = self.within.sum(axis=0) @ background.types.was[:, members].T
        newly_infected = (weights * settled.hazards.any(axis=1)) @ background.types.becomes
        entering = newly_infected[members[ill]]
        entering = entering if entering.any() else np.ones(ill.sum())
        if ill.any():
            leaving = (self.end_rate + 1e-12) * np.eye(ill.sum()) - one_end[np.ix_(ill, ill)]
            stay = np.linalg.solve(leaving.T, entering / entering.sum())
            rates[:-1] = stay @ one_end[ill] @ self.lump.T / stay.sum()
            rates[-1] = min(self.end_rate - 1 / stay.sum(), 0)
        return rates


class CaseChain:
    """The chain's transitions, worked out for each state when it is first reached."""

    def __init__(self, background: Background) -> None:
        self._background, self._types = background, background.types
        self._sides = [[_Side(background, s, side) for side in (0, 1)] for s in background.layers]
        self._member = [
            {kind: member for member, kind in enumerate(s.layer.members.tolist())}
            for s in background.layers
        ]
        monogamous = [
            i for i, s in enumerate(background.layers) if all(c.most == 1 for c in s.layer.caps)
        ]
        self.monogamous_layer = monogamous[0] if monogamous else None
        self._limits = [self._limits_in(i) for i in range(len(background.layers))]
        self._known_transitions: dict[tuple[Case, bool], list[Transition]] = {}
        self._known_births: dict[Newborn, dict[Case, float]] = {}
        self._known_routes: dict[tuple[int, int, int], list[tuple[float, Newborn, bool]]] = {}

    def _side(self, layer: int, kind: int) -> _Side | None:
        """The side of the layer that this type is on, if any."""
        member = self._member[layer].get(kind)
        if member is None:
            return None
        return self._sides[layer][self._background.layers[layer].layer.side[member]]

    def _cap(self, layer: int, kind: int) -> Cap:
        pairs = self._background.layers[layer].layer
        return pairs.caps[pairs.group[self._member[layer][kind]]]

    def _limits_in(self, layer: int) -> dict[int, Partners]:
        """By type, the most partners of each kind that are counted."""
        settled, limits = self._background.layers[layer], {}
        activity = settled.layer.activity
        per_activity = settled.partners / activity[:, None]
        for kind, member in self._member[layer].items():
            side, cap = self._sides[layer][settled.layer.side[member]], self._cap(layer, kind)
            alike = per_activity[settled.layer.same_side[member]] @ side.lump.T * activity[member]
            brought = settled.market.brought[member] * side.new
            at_first = side.lump @ settled.first_partners[member]
            means = 1.2 * np.max([alike.max(axis=0), brought, at_first], axis=0)
            if cap.most:
                means = cap.load(settled.usual[member]) * (means > 0) * 1.2
            means = np.append(means, means.sum() + 0.1)
            most = np.minimum(np.ceil(pdtrik(1 - _RARE, means + 1e-9)), cap.most or np.inf)
            most = np.maximum(np.nan_to_num(most), 1).astype(int)
            if cap.weights:
                most = np.where(means > 0, cap.most or 0, 1)
            most[-1] *= side.tracks_infected
            limits[kind] = tuple(most.tolist())
        return limits

    def _drawn(self, layer: int, kind: int, means: Array, infected: int) -> Options:
        """Independent Poisson numbers of uninfected partners, within the cap."""
        side, limits = self._side(layer, kind), self._limits[layer][kind]
        assert side
        cap = self._cap(layer, kind)
        if math.prod(limit + 1 for limit in limits[:-1]) > 10 * MOST_UNITS:
            raise TooLarge(TOO_MANY)
        loads = np.log(means / (means.sum() + 1e-300) * cap.load(means.sum()) + 1e-300)
        logs = {
            (*counts, infected * side.tracks_infected): sum(
                k * load - math.lgamma(k + 1) for k, load in zip(counts, loads, strict=True)
            )
            + sum(map(math.log, cap.weights[: sum(counts) + infected]))
            for counts in itertools.product(*(range(limit + 1) for limit in limits[:-1]))
            if sum(counts) + infected <= (cap.most or math.inf)
        }
        top = max(logs.values())
        weights = {k: math.exp(log - top) for k, log in logs.items() if log > top - _NEGLIGIBLE}
        total = sum(weights.values())
        return {counts: weight / total for counts, weight in weights.items()}

    def _on_entering(self, layer: int, kind: int) -> Options:
        """The partners that someone of this type brings on joining their side."""
        side = self._side(layer, kind)
        if side is None:
            return {None: 1.0}
        brought = self._background.layers[layer].market.brought[self._member[layer][kind]]
        return self._drawn(layer, kind, brought * side.new, 0)

    def _at_the_start(self, layer: int, kind: int) -> Options:
        """More than a newcomer brings, if the network is so full that few have room."""
        side = self._side(layer, kind)
        if side is None:
            return {None: 1.0}
        partners = self._background.layers[layer].first_partners[self._member[layer][kind]]
        return self._drawn(layer, kind, side.lump @ partners, 0)

    @staticmethod
    def _cases(kind: int, by_layer: list[Options]) -> Iterator[tuple[Case, float]]:
        """Each choice of partners in all the layers, which are independent, and its chance."""
        for chosen in itertools.product(*(options.items() for options in by_layer)):
            yield Case(kind, tuple(p for p, _ in chosen)), math.prod(share for _, share in chosen)

    def present_at_start(self, compartment: int) -> Iterator[tuple[Case, float]]:
        """The states of a first case, and their chances."""
        shares = self._background.founders * (self._types.compartment == compartment)
        for kind in np.flatnonzero(shares).tolist():
            by_layer = [self._at_the_start(i, kind) for i in range(len(self._sides))]
            for case, chance in self._cases(kind, by_layer):
                yield case, shares[kind] * chance

    def born(self, newborn: Newborn) -> dict[Case, float]:
        """The states of a new case, and their chances.

        It keeps the partners that it had, unless infection moves it to another side.
        """
        if newborn in self._known_births:
            return self._known_births[newborn]
        types, by_case = self._types, defaultdict[Case, float](float)
        for entry, share in newborn.entry_shares:
            before = int(types.entry_type[entry])
            for kind in np.flatnonzero(types.becomes[entry]).tolist():
                by_layer: list[Options] = []
                for layer, settled in enumerate(self._background.layers):
                    side = self._side(layer, kind)
                    if side and side is self._side(layer, before):
                        member, by_partner = self._member[layer][before], layer == newborn.through
                        means = side.lump @ settled.partners[member]
                        means *= settled.lingering[member] if by_partner else 1
                        by_layer.append(self._drawn(layer, kind, means, int(by_partner)))
                    else:
                        by_layer.append(self._on_entering(layer, kind))
                for case, chance in self._cases(kind, by_layer):
                    by_case[case] += share * types.becomes[entry, kind] * chance
        self._known_births[newborn] = by_case
        return by_case

    def partner_kind(self, case: Case, layer: int, compartment: int) -> int:
        """Where this case counts its partners in that compartment."""
        side = self._side(layer, case.type)
        assert side
        return next(place for place, kind in enumerate(side.kinds) if compartment in kind)

    def with_partner_changed(
        self, case: Case, layer: int, less: int | None, more: int | None
    ) -> Case:
        """One partner fewer of the kind `less`, and one more of the kind `more`."""
        counts = list(case.partners[layer] or ())
        if less is not None:
            counts[less] -= 1
        if more is not None and counts[more] < self._limits[layer][case.type][more]:
            counts[more] += 1
        return Case(case.type, (*case.partners[:layer], tuple(counts), *case.partners[layer + 1 :]))

    def _moves(self, case: Case) -> Iterator[Transition]:
        """The case itself leaves, recovers, or goes on to another type."""
        rates, coupling = self._background.moves[case.type], self.monogamous_layer
        if (leaving := -rates.sum()) > 1e-12 * abs(rates[case.type]):
            yield Transition(leaving, None, uncouples=True)
        for kind in np.flatnonzero(rates > 0).tolist():
            layers = range(len(case.partners))
            stays = [self._side(i, kind) is self._side(i, case.type) for i in layers]
            parts = coupling is not None and not stays[coupling]
            if not self._types.infected[kind]:
                compartment = None if parts else int(self._types.compartment[kind])
                yield Transition(rates[kind], None, uncouples=True, recovered=compartment)
                continue
            by_layer = [
                {case.partners[i]: 1.0} if stays[i] else self._on_entering(i, kind) for i in layers
            ]
            for moved, chance in self._cases(kind, by_layer):
                yield Transition(rates[kind] * chance, moved, uncouples=parts)

    def _in_layer(self, case: Case, layer: int) -> Iterator[Transition]:
        """Its partners in one layer come, go, move and are infected."""
        counts, side = case.partners[layer], self._side(layer, case.type)
        if counts is None or side is None:
            return
        member = self._member[layer][case.type]
        if weight := self._cap(layer, case.type).weight(sum(counts)):
            for kind in np.flatnonzero(side.gained[member]).tolist():
                rate = weight * side.gained[member, kind]
                yield Transition(rate, self.with_partner_changed(case, layer, None, kind))
        for kind in np.flatnonzero(counts).tolist():
            ending = side.end_rate - side.moves[kind].sum()
            yield Transition(
                counts[kind] * ending, self.with_partner_changed(case, layer, kind, None)
            )
            for other in np.flatnonzero(side.moves[kind] > 0).tolist():
                if other != kind:
                    rate = counts[kind] * side.moves[kind, other]
                    yield Transition(rate, self.with_partner_changed(case, layer, kind, other))
            if kind < len(side.kinds):
                yield from self._transmissions(case, layer, kind)

    def _transmissions(self, case: Case, layer: int, kind: int) -> Iterator[Transition]:
        """It infects a partner of this kind, who `remains` one unless that changes their side."""
        key = (layer, case.type, kind)
        if key not in self._known_routes:
            settled, types = self._background.layers[layer], self._types
            side = self._side(layer, case.type)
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
            after = self.with_partner_changed(case, layer, kind, INFECTED if remains else None)
            yield Transition(
                count * rate, after, child if remains else child._replace(through=None)
            )

    def transitions(self, case: Case, coupled: bool) -> list[Transition]:
        """All that can happen to it. If `coupled`, the monogamous layer is the couple's affair."""
        if (case, coupled) not in self._known_transitions:
            transitions = list(self._moves(case))
            if (casual := self._background.casual[:, case.type]).any():
                transitions.append(Transition(float(casual.sum()), case, _newborn(casual, None)))
            for layer in range(len(case.partners)):
                if not (coupled and layer == self.monogamous_layer):
                    transitions += self._in_layer(case, layer)
            self._known_transitions[case, coupled] = transitions
        return self._known_transitions[case, coupled]


def _newborn(rates: Array, through: int | None) -> Newborn:
    """Rounded, so that infectors who reach the same mix of people share one mixture."""
    shares = (rates / rates.sum()).tolist()
    return Newborn(tuple((i, float(f"{p:.13g}")) for i, p in enumerate(shares) if p), through)
