"""What the ODE predicts of the surveys, and how likely they then are."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.special import betaln, xlog1py, xlogy

import odes
from abm.fast_ode import SOLVED, TOO_STIFF, fast_ode
from experiments.inputs.surveys import Surveys
from odes import InputError, Scenario
from odes.scenarios.campaigns import counts_after
from odes.scenarios.unknowns import with_values
from odes.theory.network.pair_ode import solve_pairs
from odes.values import Array

_LEAST = 1e-12  # prevalence: a case that has died out is then very unlikely, and not impossible


def prevalences(scenario: Scenario, surveys: Surveys, counts: Array) -> Array:
    """Along the last axis, from compartments to the surveys' groups; 0 where one is empty."""
    equations = scenario.spec.equations
    members = np.array(
        [
            equations.members[[equations.groups.index(g) for g in own]].any(axis=0)
            for own in surveys.members.values()
        ],
        dtype=float,
    )
    return counts @ (members * equations.infected).T / (counts @ members.T + 1e-300)


class Course:
    """The compiled ODE at given years, for many values of the unknowns at once."""

    def __init__(self, scenario: Scenario, names: list[str], years: Array) -> None:
        self._scenario, self._names, self._years = scenario, names, years
        self._ode = fast_ode(scenario.spec.equations)
        # The start, and every parameter at every time, are linear in the unknowns.
        specs = [self.scenario_at(row).spec for row in np.eye(len(names) + 1, len(names), -1)]
        cuts = [
            epoch.begins for spec in specs for epoch in spec.epochs if epoch.begins <= years[-1]
        ]
        self._times = np.unique([scenario.start_year, *cuts, *years])
        self._rows = np.searchsorted(self._times, years)
        vectors = np.array(
            [
                [
                    [
                        spec.vector_with(spec.values_at(a)),
                        spec.vector_with(spec.values_at(b, just_before=True)),
                    ]
                    for a, b in pairwise(self._times)
                ]
                for spec in specs
            ]
        ).reshape(len(specs), -1, 2, len(scenario.spec.vector))
        self._vectors, self._starts = vectors, np.array([spec.start for spec in specs])
        for table in (self._vectors, self._starts):
            table[1:] -= table[0]

    def scenario_at(self, values: Array) -> Scenario:
        named = dict(zip(self._names, values.tolist(), strict=True))
        return with_values(self._scenario, named, whole=False)

    def counts(self, values: Array) -> Array:
        """[case, year, compartment]; NaN for a case whose ODE has no solution."""
        weights = np.column_stack([np.ones(len(values)), values])
        vectors = np.tensordot(weights, self._vectors, 1)
        counts, outcomes = self._through_campaigns(weights @ self._starts, vectors)
        counts = counts[:, self._rows]
        for case in np.flatnonzero(outcomes != SOLVED):
            stiff = outcomes[case] == TOO_STIFF
            counts[case] = self._slowly(odes.solve, values[case]) if stiff else np.nan
        return counts

    def _through_campaigns(self, starts: Array, vectors: Array) -> tuple[Array, Array]:
        """The compiled ODE knows of none, so it is started again after each."""
        epochs, times = self._scenario.spec.epochs, self._times
        due = {int(np.searchsorted(times, e.begins)): e.campaigns for e in epochs if e.campaigns}
        firsts = sorted({0, *(row for row in due if row < len(times))})
        counts = np.empty((len(starts), len(times), starts.shape[1]))
        counts[:, 0], outcomes = starts, np.full(len(starts), SOLVED)
        for first, last in pairwise([*firsts, len(times) - 1]):
            begun, rows = counts_after(due.get(first, ()), counts[:, first]), slice(first, last + 1)
            counts[:, rows], own = self._ode.solve(begun, times[rows], vectors[:, first:last])
            outcomes = np.where(outcomes == SOLVED, own, outcomes)
        return counts, outcomes

    def counts_on_network(self, values: Array) -> Array:
        """By the pair ODE, for one case."""
        return self._slowly(partial(solve_pairs, rtol=1e-5), values)

    def _slowly(self, solve: Callable[..., object], values: Array) -> Array:
        size = len(self._scenario.initial)
        try:
            return np.asarray(solve(self.scenario_at(values), self._years))[:, :size]
        except InputError:
            return np.full((len(self._years), size), np.nan)


def log_likelihood(positive: Array, tested: Array, shares: Array, extra: Array | None) -> Array:
    """By case, up to a constant: binomial, or beta-binomial with correlation `extra` squared."""
    shares = np.clip(shares, _LEAST, 1 - _LEAST)
    terms = xlogy(positive, shares) + xlog1py(tested - positive, -shares)
    if extra is not None:
        size = 1 / np.maximum(extra[:, None] ** 2, 1e-9) - 1
        a, b = size * shares, size * (1 - shares)
        terms = betaln(a + positive, b + tested - positive) - betaln(a, b)
    return np.nan_to_num(terms.sum(axis=1), nan=-np.inf, neginf=-np.inf)
