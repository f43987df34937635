"""Follow cases on a log scale while they are far below one person.

A solver's absolute tolerance would lose them there, and with them the date of the next outbreak.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from odes.declaration.parts import NOBODY
from odes.invasion.next_generation import reachable
from odes.scenario.scenario import Scenario
from odes.values import Array

_NOISE, _FAINT, _PLAIN = 1e-9, 1e-4, 1e-2  # people
_FLOOR = math.log(1e-100)  # below which the equations are linear in the cases, to the last digit


class Layout(NamedTuple):
    """Whom the entries of a solver's state count."""

    people: Array  # the compartment of each of the first entries
    pairs: Array | None = None  # rows of an entry, and the compartments of its two partners


def chains_of(scenario: Scenario) -> list[Array]:
    """Masks of those who can transmit, now or later, in sets that infect or become each other."""
    equations, size = scenario.equations, len(scenario.initial)
    infected, active = np.append(equations.infected, False), scenario.active_flows
    links, makes_cases = np.zeros((size + 1, size + 1)), np.zeros(size + 1, dtype=bool)
    for actors in (equations.sources, equations.infectors):
        chosen = active & infected[actors] & infected[equations.targets]
        links[actors[chosen], equations.targets[chosen]] = 1
    makes_cases[equations.infectors[active]] = True
    if equations.infected_arrivals.size:
        born = (
            sum(equations.inheritance(scenario.start + 1, vector) for vector in scenario.vectors)
            > 0
        )
        links[:size, :size] += born & infected[:size, None]
        makes_cases[:size] |= np.any(born, axis=1)
    makes_cases[NOBODY] = False
    carries = reachable(links) @ makes_cases & infected
    _, labels = connected_components(links * np.outer(carries, carries), connection="weak")
    return [(labels == label)[:size] for label in np.unique(labels[carries])]


class Troughs:
    """A faint chain's entries hold its shape, and one more entry holds the log of its size."""

    def __init__(self, scenario: Scenario, layout: Layout) -> None:
        self._scenario, self._people = scenario, len(layout.people)
        chains = chains_of(scenario) if scenario.equations.smooth else []
        if layout.pairs is not None and chains:  # a pair may have a partner in each of two
            chains = [np.any(chains, axis=0)]
        self._counted = np.array([chain[layout.people] for chain in chains], dtype=float)
        self._counted = self._counted.reshape(len(chains), self._people)
        self._entries = [np.flatnonzero(row) for row in self._counted]
        if layout.pairs is not None and chains:
            with_a_case = layout.pairs[chains[0][layout.pairs[:, 1:]].any(axis=1), 0]
            self._entries[0] = np.concatenate([self._entries[0], with_a_case])
        groups = scenario.equations.members[scenario.equations.members @ scenario.start > 0]
        self._groups = groups[:, layout.people].astype(float)
        self.faint: list[int] = []

    def _size(self, chain: int, values: Array) -> float:
        return float(self._counted[chain] @ values[: self._people])

    def counts(self, states: Array) -> Array:
        """The solver's states, along the last axis, as ordinary numbers."""
        return self._scaled(states, -math.inf) if self.faint else states

    def _scaled(self, states: Array, floor: float) -> Array:
        counts, logs = states[..., : -len(self.faint)].copy(), states[..., -len(self.faint) :]
        for place, chain in enumerate(self.faint):
            counts[..., self._entries[chain]] *= np.exp(np.clip(logs[..., place, None], floor, 30))
        return counts

    def slope(
        self, ordinary: Callable[[Array, Array], Array], state: Array, vector: Array
    ) -> Array:
        if not self.faint:
            return ordinary(state, vector)
        change, growths = ordinary(self._scaled(state, _FLOOR), vector), []
        for chain, log in zip(self.faint, state[-len(self.faint) :], strict=True):
            entries = self._entries[chain]
            change[entries] /= math.exp(min(max(log, _FLOOR), 30))
            growths.append(self._size(chain, change) / self._size(chain, state))
            change[entries] -= growths[-1] * state[entries]
        return np.concatenate([change, growths])

    def wanted(self, state: Array, *, imports: bool) -> list[int]:
        """The chains that should now be faint."""
        people = self.counts(state)[: self._people]
        sizes = self._counted @ people
        if not (self.faint or (sizes < _FAINT).any()):
            return []
        # Once a group has all but died out, its prevalence is rounding error.
        if imports or (self._groups @ people < _PLAIN).any():
            return []
        return [
            chain
            for chain, size in enumerate(sizes.tolist())
            if (size < _PLAIN if chain in self.faint else _NOISE < size < _FAINT)
        ]

    def rescaled(
        self, state: Array, faint: list[int], jump: Callable[[Array], Array] | None = None
    ) -> Array:
        """The state with these chains faint from now on, after a `jump` such as a campaign."""
        logs = dict(zip(self.faint, state[len(state) - len(self.faint) :], strict=True))
        counts = self._scaled(state, _FLOOR) if self.faint else state.copy()
        counts = counts if jump is None else jump(counts)
        self.faint, new_logs = [], []
        for chain, entries in enumerate(self._entries):
            size = self._size(chain, counts)
            below_floor = min(logs.get(chain, 0) - _FLOOR, 0) if size < _NOISE else 0.0
            if chain in faint and 0 < size < _PLAIN:
                counts[entries] /= size
                self.faint.append(chain)
                new_logs.append(math.log(size) + below_floor)
            else:
                counts[entries] *= math.exp(below_floor)
        return np.concatenate([counts, new_logs])
