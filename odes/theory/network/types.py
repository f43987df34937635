"""Split each compartment into types: by activity in each layer, and the phase of each clock."""

import functools
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from odes.declaration.equations import Equations
from odes.declaration.parts import NOBODY, Flow, Kind
from odes.errors import NoTheory, TooLarge
from odes.scenario.durations import Duration, StageClock
from odes.scenario.scenario import Scenario
from odes.theory.network.degrees import activity_classes
from odes.theory.network.phases import phases_of
from odes.values import Array

_MOST_TYPES = 1500
_FRESH = -1


class Detail(NamedTuple):
    classes: int  # of activity, where it is spread
    phases: int  # the most for one clock


class Type(NamedTuple):
    compartment: int
    classes: tuple[int, ...]  # by layer with a network
    phases: tuple[int, ...]  # by timed event; _FRESH where the compartment has no such clock


class Types:
    """The types, and each flow's effect on them at a coefficient of 1.

    A link is a compartment and where infection takes it. An entry is one type under one link.
    """

    def __init__(
        self,
        equations: Equations,
        spreads: tuple[tuple[str, tuple[float, float]], ...],
        durations: tuple[tuple[str, Duration], ...],
        detail: Detail,
        campaign_moves: tuple[tuple[int, int], ...],
    ) -> None:
        self.equations, self.detail, self._campaign_moves = equations, detail, campaign_moves
        self._events = [event for event, _ in durations]
        self._laws = [phases_of(duration, detail.phases) for _, duration in durations]
        self.stage_error = max((law.error for law in self._laws), default=0.0)
        personal = [f for f in equations.flows if f.kind in (Kind.MOVE, Kind.DEPARTURE)]
        self._clocked = {(flow.source, flow.name) for flow in personal}
        by_layer = [self._spread_by_compartment(name, cvs) for name, cvs in spreads]
        self._classes = [
            [activity_classes(cvs[c], detail.classes) for cvs in by_layer]
            for c in range(len(equations.names))
        ]
        self._enumerate()
        self._add_transitions()
        self._add_entries()

    def __len__(self) -> int:
        return len(self.all)

    def _spread_by_compartment(self, name: str, cvs: tuple[float, float]) -> list[float]:
        """Activity is for life, so it is carried wherever someone can come back to the layer."""
        equations, size = self.equations, len(self.equations.names)
        links = np.zeros((size, size))
        for flow in equations.flows:
            if flow.kind in (Kind.MOVE, Kind.CONTACT):
                links[flow.source, flow.target] = 1
        for source, target in self._campaign_moves:
            links[source, target] = 1
        joined = connected_components(links, directed=False)[1]
        layer, spread = equations.layers[name], dict[int, float]()
        for side, cv in zip((layer.first, layer.second), cvs, strict=True):
            for part in set(joined[list(side)]):
                if spread.setdefault(part, cv) != cv:
                    raise NoTheory(
                        f"people change sides in layer {name}, and its sides differ in activity_cv."
                    )
        return [spread.get(part, 0.0) for part in joined]

    def _enumerate(self) -> None:
        sizes = []
        for c, classes in enumerate(self._classes):
            clocks = zip(self._events, self._laws, strict=True)
            lengths = [
                len(law.rates) if (c, event) in self._clocked else 1 for event, law in clocks
            ]
            sizes.append(math.prod([len(levels.shares) for levels in classes] + lengths))
        if sum(sizes) > _MOST_TYPES:
            raise TooLarge("activity classes and stage phases make too many kinds of people.")
        self.all: list[Type] = []
        newcomers = []
        for c, classes in enumerate(self._classes):
            for chosen in itertools.product(*(range(len(levels.shares)) for levels in classes)):
                share = math.prod(
                    levels.shares[k] for levels, k in zip(classes, chosen, strict=True)
                )
                for phases, chance in self._on_entering(c, [_FRESH] * len(self._events), True):
                    self.all.append(Type(c, chosen, phases))
                    newcomers.append(share * chance)
        self._index = {kind: i for i, kind in enumerate(self.all)}
        self.compartment = np.array([kind.compartment for kind in self.all])
        self.infected = self.equations.infected[self.compartment]
        self.fresh = np.array(newcomers)  # each type's share of a compartment's newcomers
        self.activity = np.array(
            [
                [
                    levels.activity[k]
                    for levels, k in zip(self._classes[t.compartment], t.classes, strict=True)
                ]
                for t in self.all
            ]
        ).T  # [layer, type]

    def _on_entering(
        self, compartment: int, phases: list[int], every: bool = False
    ) -> Iterator[tuple[tuple[int, ...], float]]:
        """A clock runs on if the compartment has its event, and starts afresh if it is new."""
        options: list[list[tuple[int, float]]] = []
        for event, law, phase in zip(self._events, self._laws, phases, strict=True):
            if (compartment, event) not in self._clocked:
                options.append([(_FRESH, 1.0)])
            elif phase == _FRESH:
                options.append([(i, p) for i, p in enumerate(law.start.tolist()) if p or every])
            else:
                options.append([(phase, 1.0)])
        for chosen in itertools.product(*options):
            yield tuple(phase for phase, _ in chosen), math.prod(p for _, p in chosen)

    def _moved(self, kind: Type, target: int, phases: list[int]) -> Iterator[tuple[int, float]]:
        for new, chance in self._on_entering(target, phases):
            yield self._index[Type(target, kind.classes, new)], chance

    def _outcomes(self, flow: Flow, kind: Type) -> Iterator[tuple[int, float]]:
        """(the type that it becomes, or NOBODY; the rate)"""
        phases, pace = list(kind.phases), 1.0
        if flow.name in self._events:
            clock = self._events.index(flow.name)
            law, phase = self._laws[clock], phases[clock]
            pace = float(law.rates[phase])
            if law.chain and phase:
                phases[clock] -= 1
                yield self._index[kind._replace(phases=tuple(phases))], pace
                return
            phases[clock] = _FRESH
        if flow.kind == Kind.DEPARTURE:
            yield NOBODY, pace
        else:
            yield from (
                (to, pace * chance) for to, chance in self._moved(kind, flow.target, phases)
            )

    def _add_transitions(self) -> None:
        rows = [
            (k, origin, to, rate)
            for k, flow in enumerate(self.equations.flows)
            if flow.kind in (Kind.MOVE, Kind.DEPARTURE)
            for origin in np.flatnonzero(self.compartment == flow.source).tolist()
            for to, rate in self._outcomes(flow, self.all[origin])
        ]
        table = np.array(rows, dtype=float).reshape(-1, 4)
        self._flow, self._from, self._to = table[:, :3].astype(int).T
        self._pace = table[:, 3]
        heirs = self.equations.targets[self._flow]
        self._heir = np.where(self._to == NOBODY, heirs, NOBODY) % (len(self.equations.names) + 1)
        self._arrivals = np.flatnonzero(self.equations.sources == NOBODY)
        stays = self.compartment[self._to] == self.compartment[self._from]
        self._is_event = (self._to == NOBODY) | ~stays  # else a clock only enters its next phase

    def _add_entries(self) -> None:
        contacts = [(k, f) for k, f in enumerate(self.equations.flows) if f.kind == Kind.CONTACT]
        links = list(dict.fromkeys((flow.source, flow.target) for _, flow in contacts))
        entries = [
            (number, origin, target)
            for number, (source, target) in enumerate(links)
            for origin in np.flatnonzero(self.compartment == source).tolist()
        ]
        self._entry_link, self.entry_type, _ = np.array(entries, dtype=int).reshape(-1, 3).T
        self.becomes = np.zeros((len(entries), len(self)))  # [entry, type]
        for row, (_, origin, target) in enumerate(entries):
            for to, chance in self._moved(self.all[origin], target, list(self.all[origin].phases)):
                self.becomes[row, to] = chance
        self.was = np.equal.outer(self.entry_type, range(len(self))).astype(float)
        size = len(self.equations.names)
        self._hazard_shape = len(links), size
        self._hazard_places = {
            layer: np.array(
                [
                    (k, links.index((f.source, f.target)) * size + f.infector)
                    for k, f in contacts
                    if f.layer == layer
                ],
                dtype=int,
            ).reshape(-1, 2)
            for layer in self.equations.layers
        }

    def founders(self, in_progress: Mapping[StageClock, float]) -> Array:
        """Each type's share of those who are in its compartment at the start."""
        if not in_progress:
            return self.fresh
        settled = {
            (clock.event, clock.compartment): self._laws[
                self._events.index(clock.event)
            ].in_progress(k)
            for clock, k in in_progress.items()
        }

        def share(kind: Type) -> float:
            classes = zip(self._classes[kind.compartment], kind.classes, strict=True)
            clocks = zip(self._events, self._laws, kind.phases, strict=True)
            return math.prod(levels.shares[k] for levels, k in classes) * math.prod(
                settled.get((event, kind.compartment), law.start)[phase]
                for event, law, phase in clocks
                if phase != _FRESH
            )

        return np.array(list(map(share, self.all)))

    def counts(self, people: Array) -> Array:
        """By compartment."""
        return np.bincount(self.compartment, people, len(self.equations.names))

    def generator(self, coefficients: Array) -> Array:
        """[from, to]: rates per person, without infection. A row's sum is minus its departures."""
        size, rates = len(self), coefficients[self._flow] * self._pace
        places = self._from * (size + 1) + self._to % (size + 1)
        moves = np.bincount(places, rates, size * (size + 1)).reshape(size, size + 1)
        return moves[:, :size] - np.diag(moves.sum(axis=1))

    def newcomers(self, people: Array, coefficients: Array) -> Array:
        """By type: recruits and replacements a year."""
        size = len(self.equations.names)
        leaving = coefficients[self._flow] * self._pace * people[self._from]
        arriving = self.equations.targets[self._arrivals], coefficients[self._arrivals]
        total = np.bincount(self._heir, leaving, size + 1)[:size] + np.bincount(*arriving, size)
        return total[self.compartment] * self.fresh

    def events(self, people: Array, coefficients: Array) -> Array:
        """By flow: arrivals, moves and departures a year."""
        each = self._pace * people[self._from] * self._is_event
        actors = np.bincount(self._flow, each, len(coefficients)).astype(float)
        actors[self._arrivals] = 1
        return coefficients * actors

    def mover(self, source: int, target: int) -> Array:
        """The generator of a move between these compartments at a rate of 1, on no clock."""
        moves = np.zeros((len(self), len(self)))
        for origin in np.flatnonzero(self.compartment == source).tolist():
            for to, chance in self._moved(self.all[origin], target, list(self.all[origin].phases)):
                moves[origin, to] = chance
        return moves - np.diag(moves.sum(axis=1))

    def hazards(self, layer: str, coefficients: Array) -> Array:
        """[entry, the infector's type]: the declared hazard for one pair."""
        flows, places = self._hazard_places[layer].T
        by_link = np.bincount(places, coefficients[flows], math.prod(self._hazard_shape))
        return by_link.reshape(self._hazard_shape)[self._entry_link][:, self.compartment]


_types = functools.lru_cache(maxsize=32)(Types)


def types_of(scenario: Scenario, detail: Detail) -> Types:
    for name, layer in scenario.network.items():
        if layer.graph is not None:
            raise NoTheory(
                f"the theory is of random networks, and layer {name} is a supplied graph."
            )
    spreads = tuple((name, layer.spreads) for name, layer in scenario.network.items())
    moves = tuple((c.source, c.target) for c in scenario.campaigns if c.source != NOBODY)
    return _types(scenario.equations, spreads, tuple(scenario.durations.items()), detail, moves)
