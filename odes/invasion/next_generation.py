"""The infection's first steps: the model linearised where nobody is infected."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.sparse.csgraph import connected_components

from odes.declaration.equations import Equations
from odes.declaration.parts import NOBODY, Kind
from odes.errors import NoTheory
from odes.invasion.limits import check_proportional, coefficients_of_first_cases
from odes.values import Array


def reachable(links: Array) -> Array:
    """[i, j] is true if j can be reached from i along positive entries, or is i."""
    reach = ((links > 0) | np.eye(len(links), dtype=bool)).astype(np.float32)
    for _ in range(len(links).bit_length()):
        reach = np.minimum(reach @ reach, 1)
    return reach > 0


class Invasion(NamedTuple):
    """Rates per case, between infected compartments: [i, j] is from i to j."""

    births: Array
    moves: Array
    exits: Array
    inherited: Array | None = None  # the part of `births` that is not by contact, as at birth

    def with_contact(self, factor: float) -> "Invasion":
        """With all transmission by contact multiplied."""
        kept = 0.0 if self.inherited is None else self.inherited
        return self._replace(births=kept + factor * (self.births - kept))

    def factor_for(self, r0: float) -> float:
        """The factor on contact that gives this R0."""
        least, present = self.with_contact(0).r0(), self.r0()
        if self.inherited is None and present:
            return r0 / present
        if least > r0:
            raise NoTheory(f"transmission without contact alone gives {least:.4g}.")
        if not self.with_contact(1e12).r0() > max(r0, least):
            raise NoTheory("a first case has no transmission by contact that can give that.")
        return float(
            brentq(lambda f: self.with_contact(f).r0() - r0, 0, 1e12, xtol=1e-300, maxiter=500)
        )

    @property
    def transitions(self) -> Array:
        """The transpose of van den Driessche and Watmough's V."""
        return np.diag(self.exits + self.moves.sum(axis=1)) - self.moves

    @property
    def generator(self) -> Array:
        """G in dy/dt = y G, for the row y of cases: the transpose of F - V."""
        return self.births - self.transitions

    @property
    def infectious(self) -> Array:
        """The types that transmit, or lead to one that does."""
        return reachable(self.moves) @ self.births.any(axis=1)

    def diluted(self, growth: Array) -> "Invasion":
        """The same for shares of populations that grow at these rates."""
        return self._replace(exits=self.exits + growth)

    def among(self, types: Array) -> "Invasion":
        """With only these types counted as cases."""
        block, onward = np.ix_(types, types), self.moves[np.ix_(types, ~types)].sum(axis=1)
        inherited = None if self.inherited is None else self.inherited[block]
        return Invasion(
            self.births[block], self.moves[block], self.exits[types] + onward, inherited
        )

    def chains(self) -> list[Array]:
        """Masks of the sets of types that keep an infection going among themselves."""
        chain = connected_components(self.births + self.moves > 0, connection="strong")[1]
        masks = (chain == number for number in dict.fromkeys(chain))
        return [types for types in masks if self.births[np.ix_(types, types)].any()]

    def chain_growth(self) -> Array:
        """By type: the top eigenvalue of G among the types that lead to it and that it leads to."""
        generator = self.generator
        count, chain = connected_components(self.births + self.moves > 0, connection="strong")
        parts = (generator[np.ix_(chain == c, chain == c)] for c in range(count))
        return np.array([np.linalg.eigvals(part).real.max() for part in parts])[chain]

    def growth_by_type(self) -> Array:
        """How fast each type grows, in the end, from a few cases of every type."""
        upstream = reachable(self.births + self.moves)
        return np.where(upstream, self.chain_growth()[:, None], -np.inf).max(
            axis=0, initial=-np.inf
        )

    def next_generation(self) -> Array:
        """F V^-1: [i, j] is the new cases in i caused by one case that starts in j."""
        result = np.zeros_like(self.births)
        if not self.births.any():
            return result
        # Stages that lead to no transmission may last for ever without harm.
        matters = self.infectious
        transitions = self.transitions[np.ix_(matters, matters)]
        if (self.exits < 0).any() and np.linalg.eigvals(transitions).real.min() <= 0:
            raise NoTheory(
                "prevalence has no threshold: cases outlast their shrinking group, so it rises "
                "even with no transmission."
            )
        if np.linalg.matrix_rank(transitions) < len(transitions):
            raise NoTheory("R0 is infinite: some infectious people never stop being infectious.")
        result[matters] = np.linalg.solve(transitions, self.births[matters])
        return result.T

    def r0(self) -> float:
        """The spectral radius of F V^-1 (van den Driessche and Watmough, 2002)."""
        matrix = self.next_generation()
        born = matrix.any(axis=1)
        return float(np.abs(np.linalg.eigvals(matrix[np.ix_(born, born)])).max(initial=0.0))


def invasion_from(equations: Equations, state: Array, coefficients: Array) -> Invasion:
    size, infected = len(state), equations.infected
    births, moves, exits = np.zeros((size, size)), np.zeros((size, size)), np.zeros(size)
    for flow, rate in zip(equations.flows, coefficients.tolist(), strict=True):
        if flow.kind == Kind.CONTACT:
            births[flow.infector, flow.target] += rate * state[flow.source]
        elif flow.kind == Kind.MOVE and infected[flow.target]:
            moves[flow.source, flow.target] += rate
        elif flow.source != NOBODY:
            exits[flow.source] += rate
    among = np.ix_(infected, infected)
    return Invasion(births[among], moves[among], exits[infected])


def invasion_at(equations: Equations, state: Array, parameters: Array) -> Invasion:
    """The rates for the first cases in a population held at `state`."""
    coefficients = coefficients_of_first_cases(equations, state, parameters)
    check_proportional(equations, state, parameters, coefficients)
    rates, infected = invasion_from(equations, state, coefficients), equations.infected
    if not equations.infected_arrivals.size:
        return rates
    inherited = equations.inheritance(state, parameters)[np.ix_(infected, infected)]
    return rates._replace(births=rates.births + inherited, inherited=inherited)
