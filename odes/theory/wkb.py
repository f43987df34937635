"""The likeliest path from an endemic state to extinction, in a large well-mixed population.

With momenta p, flow k runs at r_k(x) exp(u_k), where u = C' p. The path solves Hamilton's equations
for H = sum of r_k (exp(u_k) - 1), from the endemic state to one with almost no carriers. Its action
is the logarithm of the mean time to extinction, to leading order in the population (Assaf and
Meerson, 2017). A diffusion approximation would get that exponent wrong.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid, solve_bvp

from odes.scenario.scenario import Scenario
from odes.theory.equilibria import Endemic
from odes.values import Array

_MOST_COMPARTMENTS = 40  # the solver's Jacobian is dense in them
_LAST_SHARE = 0.01  # of the endemic state's carriers, at which the path is cut off
_NODES = 50


class OptimalPath(NamedTuple):
    """Arrays are by point along the path."""

    years: Array
    states: Array
    momenta: Array  # the slope of the action, and so the direction in which progress is made
    actions: Array  # so far
    pace: float  # the most that the variance of progress grows in a year
    solved: bool  # else it is a guess, in which all carriers dwindle alike

    @property
    def action(self) -> float:
        """With the cost of losing the last carriers, after the path is cut off."""
        return float(self.actions[-1] + max(-self.momenta[-1] @ self.states[-1], 0))


class _Hamilton:
    """The unknowns are log(x / endemic x) and p, of the compartments with anyone in them."""

    def __init__(self, scenario: Scenario, state: Array, weights: Array) -> None:
        self._equations, self._parameters, self._state = scenario.equations, scenario.vector, state
        self._present = state > 0
        self._change = scenario.equations.change[self._present]
        self.size = len(self._change)
        self._weights = weights[self._present]
        self._shares = (weights * state)[self._present] / (weights @ state)

    def _counts(self, unknowns: Array) -> Array:
        counts = np.outer(self._state, np.ones(unknowns.shape[1]))
        counts[self._present] *= np.exp(unknowns[: self.size])
        return counts

    def slope(self, _: Array, unknowns: Array, __: Array) -> Array:
        """dx/dt = dH/dp and dp/dt = -dH/dx."""
        counts, excess = self._counts(unknowns), np.expm1(self._change.T @ unknowns[self.size :])
        rates = self._equations.rates_in_each(counts, self._parameters)
        pull = self._equations.gradient_in_each(counts, self._parameters, excess)
        growth = self._change @ (rates * (1 + excess)) / counts[self._present]
        return np.vstack([growth, -pull[self._present]])

    def solve(self, years: Array, guess: Array, tilt: Array, depth: float) -> Any:
        """The path that ends with exp(-depth) of the carriers, pulled there by a `tilt` on them."""

        def ends(first: Array, last: Array, solved: Array) -> Array:
            left = np.log(self._shares @ np.exp(last[: self.size]))
            pulled = last[self.size :] + solved[0] * self._weights
            return np.concatenate([first[: self.size], pulled, [left + depth]])

        with np.errstate(all="ignore"):
            return solve_bvp(self.slope, ends, years, guess, tilt, tol=0.02, max_nodes=8 * _NODES)

    def optimal_path(self, solution: Any) -> OptimalPath:
        nodes = np.arange(len(solution.x))
        years = np.interp(np.linspace(0, nodes[-1], 8 * len(nodes)), nodes, solution.x)
        unknowns = solution.sol(years)
        counts, tilts = self._counts(unknowns), self._change.T @ unknowns[self.size :]
        rates = self._equations.rates_in_each(counts, self._parameters)
        cost = (rates * (np.exp(tilts) * tilts - np.expm1(tilts))).sum(axis=0)
        actions = cumulative_trapezoid(cost, years, initial=0)
        momenta = np.zeros_like(counts)
        momenta[self._present] = unknowns[self.size :]
        return OptimalPath(
            years, counts.T, momenta.T, actions, (rates * tilts**2).sum(0).max(), True
        )


def _solved(scenario: Scenario, endemic: Endemic, weights: Array) -> OptimalPath | None:
    """By continuation: each path, a little deeper, starts from the last."""
    assert endemic.state is not None
    system, paces = _Hamilton(scenario, endemic.state, weights), np.abs(endemic.eigenvalues)
    span = 12 / np.abs(endemic.eigenvalues.real).min()
    before_end = np.sinh(np.linspace(math.asinh(span * paces.max() / 4), 0, _NODES))
    years = span * (1 - before_end / before_end[0])
    guess, tilt, solution = np.zeros((2 * system.size, _NODES)), np.zeros(1), None
    depth, step, deepest = 0.0, 0.4, -math.log(_LAST_SHARE)
    for _ in range(40):
        tried = system.solve(years, guess, tilt, min(depth + step, deepest))
        if tried.success:
            solution, depth, step = tried, min(depth + step, deepest), 1.5 * step
            guess, tilt = tried.sol(years), tried.p
        else:
            step /= 3
        if depth == deepest or step < 0.01:
            break
    return system.optimal_path(solution) if depth == deepest else None


def _guessed(scenario: Scenario, endemic: Endemic, weights: Array) -> OptimalPath:
    """As in a one-pool SIS model, whose action is quadratic in the cases near R0 = 1."""
    assert endemic.state is not None
    state, gone = endemic.state, np.linspace(0, 1 - _LAST_SHARE, 200)
    steps = weights @ scenario.equations.change
    return OptimalPath(
        years=gone * 12 / np.abs(endemic.eigenvalues.real).min(),
        states=state * (1 - np.outer(gone, weights > 0)),
        momenta=-np.outer(gone, weights),
        actions=weights @ state * gone**2 / 2,
        pace=float(scenario.equations.rates(state, scenario.vector) @ steps**2 / 4),
        solved=False,
    )


def optimal_path_from(scenario: Scenario, endemic: Endemic, weights: Array) -> OptimalPath:
    """`weights` are what each case counts for: about minus the log of its chance of dying out."""
    solved = _solved(scenario, endemic, weights) if len(weights) <= _MOST_COMPARTMENTS else None
    return solved or _guessed(scenario, endemic, weights)
