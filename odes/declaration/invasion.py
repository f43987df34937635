"""The infection's first steps: the model linearised at the disease-free state."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import shortest_path

from odes.declaration.equations import Equations
from odes.declaration.parts import NOBODY, Kind
from odes.declaration.steady import disease_free_state
from odes.errors import NoTheory
from odes.values import Array


def reachable(links: Array) -> Array:
    """[i, j] is true if j can be reached from i along positive entries, or is i."""
    return np.isfinite(shortest_path(np.ascontiguousarray(links > 0), unweighted=True))


class Invasion(NamedTuple):
    """Rates per case, between infected compartments: [i, j] is from i to j."""

    births: Array
    moves: Array
    exits: Array

    @property
    def transitions(self) -> Array:
        """The transpose of van den Driessche and Watmough's V."""
        return np.diag(self.exits + self.moves.sum(axis=1)) - self.moves

    @property
    def generator(self) -> Array:
        """G in dy/dt = y G, for the row y of cases: the transpose of F - V."""
        return self.births - self.transitions

    def next_generation(self) -> Array:
        """F V^-1: [i, j] is the new cases in i caused by one case that starts in j."""
        result = np.zeros_like(self.births)
        if not self.births.any():
            return result
        # Stages that lead to no transmission may last for ever without harm.
        matters = reachable(self.moves) @ self.births.any(axis=1)
        transitions = self.transitions[np.ix_(matters, matters)]
        if np.linalg.matrix_rank(transitions) < len(transitions):
            raise NoTheory("R0 is infinite: some infectious people never stop being infectious.")
        result[matters] = np.linalg.solve(transitions, self.births[matters])
        return result.T

    def r0(self) -> float:
        """The spectral radius of F V^-1 (van den Driessche and Watmough, 2002)."""
        return float(np.abs(np.linalg.eigvals(self.next_generation())).max(initial=0.0))


def invasion_at(
    equations: Equations, state: Array, parameters: Array, discount: Array | None = None
) -> Invasion:
    """The rates in a population held at `state`, each flow's multiplied by `discount`."""
    coefficients = equations.coefficients(state, parameters)
    if discount is not None:
        coefficients = coefficients * discount
    size, infected = len(state), equations.infected
    births, moves, exits = np.zeros((size, size)), np.zeros((size, size)), np.zeros(size)
    for flow, rate in zip(equations.flows, coefficients, strict=True):
        if flow.kind == Kind.CONTACT:
            births[flow.infector, flow.target] += rate * state[flow.source]
        elif flow.kind == Kind.MOVE and infected[flow.target]:
            moves[flow.source, flow.target] += rate
        elif flow.source != NOBODY:
            exits[flow.source] += rate
    among = np.ix_(infected, infected)
    return Invasion(births[among], moves[among], exits[infected])


def invasion(equations: Equations, start: Array, parameters: Array) -> Invasion:
    return invasion_at(equations, disease_free_state(equations, start, parameters), parameters)


def reproduction_number(equations: Equations, start: Array, parameters: Array) -> float:
    return invasion(equations, start, parameters).r0()
