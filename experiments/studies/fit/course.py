"""What the ODE, or on a network the pair ODE, expects the surveys to measure."""

from itertools import pairwise

import numpy as np

import odes
from abm.fast_ode import SOLVED, TOO_STIFF, fast_ode
from experiments.studies.fit.observations import Observations
from odes import InputError, Scenario
from odes.scenarios.campaigns import counts_after
from odes.scenarios.unknowns import with_values
from odes.theory.network.pair_ode import solve_pairs
from odes.values import Array

_MOST_VALUES = 2_000_000  # in one array
_MOMENT = 1e-3  # of the run: the time over which the pair ODE's incidence is taken


class Course:
    """The compiled ODE at given years, for many values of the unknowns at once."""

    def __init__(self, scenario: Scenario, names: list[str], years: Array) -> None:
        self._scenario, self._names, self._years = scenario, names, years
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
        self._at_years = np.array([[s.vector_with(s.values_at(y)) for y in years] for s in specs])
        for table in (self._vectors, self._starts, self._at_years):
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
            counts[case] = self._slowly(values[case]) if stiff else np.nan
        return counts

    def _through_campaigns(self, starts: Array, vectors: Array) -> tuple[Array, Array]:
        """The compiled ODE knows of none, so it is started again after each."""
        epochs, times = self._scenario.spec.epochs, self._times
        ode = fast_ode(self._scenario.spec.equations)
        due = {int(np.searchsorted(times, e.begins)): e.campaigns for e in epochs if e.campaigns}
        firsts = sorted({0, *(row for row in due if row < len(times))})
        counts = np.empty((len(starts), len(times), starts.shape[1]))
        counts[:, 0], outcomes = starts, np.full(len(starts), SOLVED)
        for first, last in pairwise([*firsts, len(times) - 1]):
            begun, rows = counts_after(due.get(first, ()), counts[:, first]), slice(first, last + 1)
            counts[:, rows], own = ode.solve(begun, times[rows], vectors[:, first:last])
            outcomes = np.where(outcomes == SOLVED, own, outcomes)
        return counts, outcomes

    def _slowly(self, values: Array) -> Array:
        try:
            return odes.solve(self.scenario_at(values), self._years)[
                list(self._scenario.initial)
            ].to_numpy()
        except InputError:
            return np.array(np.nan)

    def measured(self, values: Array, observations: Observations) -> Array:
        """[case, year, series]"""
        each = self._vectors[0].size + len(self._times) * self._starts.shape[1]
        if len(values) > (most := _MOST_VALUES // each + 1):
            parts = (values[first : first + most] for first in range(0, len(values), most))
            return np.concatenate([self.measured(part, observations) for part in parts])
        counts = self.counts(values)
        measured = observations.measured(counts)
        if observations.rates.any():
            vectors = self._at_years[0] + np.tensordot(values, self._at_years[1:], 1)
            for place in map(tuple, np.argwhere(np.isfinite(counts).all(axis=2))):
                measured[place] = observations.measured(counts[place], vectors[place])
        return measured

    def measured_on_network(self, values: Array, observations: Observations) -> Array:
        """[year, series], for one case; NaN if the pair ODE has no solution."""
        spec, years = self._scenario.spec, self._years
        moment = _MOMENT * spec.years * observations.rates.any()
        near = years + np.where(years + moment <= spec.end, moment, -moment)
        try:
            table = solve_pairs(self.scenario_at(values), np.union1d(years, near), rtol=1e-5)
        except InputError:
            return np.full((len(years), len(observations.series)), np.nan)
        counts = table.loc[years, list(spec.initial)].to_numpy()
        if not moment:
            return observations.measured(counts)
        infections = table[[route.column for route in spec.equations.routes]]
        new = infections.loc[near].to_numpy() - infections.loc[years].to_numpy()
        pace = new / (near - years)[:, None]
        return observations.measured(counts) + observations.incidence(counts, pace)
