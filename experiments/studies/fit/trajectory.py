"""What the ODE, or on a network the pair ODE, expects the surveys to measure."""

import contextlib
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from abm.fast_ode import NEGATIVE_RATE, SOLVED, TOO_STIFF, fast_ode
from experiments.running.unknowns import with_values
from experiments.studies.fit.observations import Observations
from odes import InputError, Scenario
from odes.declaration.forcing import Fineness
from odes.scenario.campaigns import Campaign, counts_after
from odes.theory.interface import Theory, Trajectory, theory_for
from odes.values import Array

_MOST_VALUES = 2_000_000  # in one array
_COARSE = (Fineness(2e-4, 5000), Fineness(1e-3, 150_000))  # well within any survey's error
_MOMENT = 1e-3  # of the run: the time over which the pair ODE's incidence is taken


class _Solved(NamedTuple):
    counts: Array  # [case, year, entry of a state], as `Observations` has it
    outcomes: Array
    vectors: Array  # [case, year, entry]


def _vectors(scenario: Scenario, years: Array, *, just_before: bool = False) -> Array:
    return scenario.as_vectors(
        scenario.schedule.exact_values_at(years, just_before=just_before), years
    )


def _ends_of_stretches(scenario: Scenario, times: Array) -> Array:
    """[stretch, its start or end, entry]"""
    return np.stack(
        [_vectors(scenario, times[:-1]), _vectors(scenario, times[1:], just_before=True)], 1
    )


class Course:
    """The compiled ODE at given years, for many values of the unknowns at once."""

    def __init__(
        self,
        scenario: Scenario,
        names: list[str],
        years: Array,
        surveys: Observations | None = None,
    ) -> None:
        """Without `surveys`, it gives only `counts`."""
        self._surveys: Any = surveys
        self._tallied = surveys.tallied if surveys else np.zeros((len(scenario.equations.flows), 0))
        self._scenario, self._names, self._years = scenario, names, years
        unknown = {name.partition("@")[0] for name in names}
        formulas = (*scenario.schedule.forcings.values(), *scenario.derived.formulas.values())
        read = {symbol.name for formula in formulas for symbol in formula.free_symbols}
        self._is_linear = unknown.isdisjoint(read | scenario.derived.timetable_reads)
        if not self._is_linear:
            points = [float(name.partition("@")[2]) for name in names if "@" in name]
            even = np.linspace(
                scenario.start_year, years[-1], 200 * bool(scenario.schedule.forcings)
            )
            self._times = self._cuts([scenario], [*points, *even])
            return
        # The start, and every parameter at every time, are then linear in the unknowns.
        specs = [self.scenario_at(row) for row in np.eye(len(names) + 1, len(names), -1)]
        self._times = self._cuts(specs)
        self._vectors = np.array([_ends_of_stretches(each, self._times) for each in specs])
        self._starts = np.array([each.start for each in specs])
        self._at_years = np.array([_vectors(each, years) for each in specs])
        for table in (self._vectors, self._starts, self._at_years):
            table[1:] -= table[0]

    def _cuts(self, specs: list[Scenario], others: Sequence[float] = ()) -> Array:
        """Years between which the parameters of all of these are close to straight."""
        cuts = [epoch.begins for scenario in specs for epoch in scenario.traced(_COARSE).epochs]
        times = np.unique([*cuts, *others, *self._years])
        return times[(times >= self._scenario.start_year) & (times <= self._years[-1])]

    def scenario_at(self, values: Array, *, trace: bool = True) -> Scenario:
        named = dict(zip(self._names, values.tolist(), strict=True))
        return with_values(self._scenario, named, whole=False, trace=trace)

    def counts(self, values: Array) -> Array:
        """[case, year, compartment]; NaN for a case whose ODE has no solution."""
        return self._solve(values).counts

    def _solve(self, values: Array) -> _Solved:
        solved = self._together(values) if self._is_linear else self._one_by_one(values)
        for case in np.flatnonzero(solved.outcomes != SOLVED):
            stiff = solved.outcomes[case] == TOO_STIFF
            solved.counts[case] = self._slowly(values[case]) if stiff else np.nan
        return solved

    def _together(self, values: Array) -> _Solved:
        weights = np.column_stack([np.ones(len(values)), values])
        vectors, at_years = (np.tensordot(weights, t, 1) for t in (self._vectors, self._at_years))
        scenario, starts = self._scenario, weights @ self._starts
        return _Solved(*self._through_campaigns(scenario, self._times, starts, vectors), at_years)

    def _one_by_one(self, values: Array) -> _Solved:
        shape, base = (len(values), len(self._years)), self._scenario
        solved = _Solved(
            np.zeros((*shape, len(base.initial) + self._tallied.shape[1])),
            np.full(len(values), NEGATIVE_RATE),
            np.zeros((*shape, len(base.vector))),
        )
        for case, row in enumerate(values):
            with contextlib.suppress(InputError):  # at these values, a formula gives nonsense
                scenario, times = self.scenario_at(row, trace=False), self._times
                vectors = _ends_of_stretches(scenario, times)
                if not self._shares_cuts(scenario, vectors):
                    vectors = _ends_of_stretches(scenario, times := self._cuts([scenario]))
                counts, outcomes = self._through_campaigns(
                    scenario, times, scenario.start[None], vectors[None]
                )
                solved.counts[case], solved.outcomes[case] = counts[0], outcomes[0]
                solved.vectors[case] = _vectors(scenario, self._years)
        return solved

    def _shares_cuts(self, scenario: Scenario, vectors: Array) -> bool:
        """Whether straight lines between the scenario's own cuts will do at these values too."""
        if scenario.schedule.interventions != self._scenario.schedule.interventions:
            return False
        if not scenario.schedule.forcings:
            return True
        if self._has_brief_events:  # which an unknown may have moved out of sight
            return False
        middles = _vectors(scenario, (self._times[1:] + self._times[:-1]) / 2)
        errors = np.abs(middles - vectors.mean(axis=1)).max(axis=0)
        return bool((errors <= 10 * _COARSE[0].tolerance * np.abs(middles).max(axis=0)).all())

    @cached_property
    def _has_brief_events(self) -> bool:
        scenario = self._scenario.traced(_COARSE)
        gaps = (
            np.diff(scenario.schedule.trends[name].years).min(initial=np.inf)
            for name in scenario.schedule.forcings
        )
        return bool(min(gaps) < np.median(np.diff(self._times)) / 20)

    def _through_campaigns(
        self, scenario: Scenario, times: Array, starts: Array, vectors: Array
    ) -> tuple[Array, Array]:
        """The compiled ODE knows of none, so it is started again after each."""
        ode, due = fast_ode(scenario.equations), dict[int, list[Campaign]]()
        for change in scenario.schedule.interventions:
            if change.is_campaign and (row := int(np.searchsorted(times, change.year))) < len(
                times
            ):
                due.setdefault(row, []).extend(change.campaigns(scenario.equations.names))
        starts = np.pad(starts, [(0, 0), (0, self._tallied.shape[1])])
        counts = np.empty((len(starts), len(times), starts.shape[1]))
        counts[:, 0], outcomes = starts, np.full(len(starts), SOLVED)
        for first, last in pairwise([*sorted({0, *due}), len(times) - 1]):
            begun, rows = counts_after(due.get(first, ()), counts[:, first]), slice(first, last + 1)
            counts[:, rows], outcome = ode.solve(
                begun, times[rows], vectors[:, first:last], self._tallied
            )
            outcomes = np.where(outcomes == SOLVED, outcome, outcomes)
        return counts[:, np.searchsorted(times, self._years)], outcomes

    def _slowly(self, values: Array) -> Array:
        try:
            path = Theory(self.scenario_at(values)).path(self._years)
        except InputError:
            return np.array(np.nan)
        return self._surveys.states_of(path) if self._surveys else path.counts

    def measured(self, values: Array) -> Array:
        """[case, year, series]"""
        scenario = self._scenario
        each = len(self._times) * (2 * len(scenario.vector) + len(scenario.initial))
        if len(values) > (most := _MOST_VALUES // each + 1):
            parts = (values[first : first + most] for first in range(0, len(values), most))
            return np.concatenate(list(map(self.measured, parts)))
        states, _, vectors = self._solve(values)
        return self._surveys.measured(states, self._years, vectors)

    def measured_on_network(self, values: Array) -> Array:
        """[year, series], for one case; NaN if the pair ODE has no solution."""
        scenario, years, surveys = self._scenario, self._years, self._surveys
        moment = _MOMENT * scenario.years * surveys.rates.any()
        near = years + np.where(years + moment <= scenario.end, moment, -moment)
        try:
            theory = theory_for(self.scenario_at(values))
            table = theory.quick_path(
                np.union1d(years, near), cumulative=surveys.needs_cumulative
            ).table
        except InputError:
            return np.full((len(years), len(surveys.series)), np.nan)
        now, soon = (Trajectory(scenario.equations, table.loc[times]) for times in (years, near))
        measured = surveys.measured(surveys.states_of(now), years)
        if not moment:
            return measured
        pace = (soon.infections - now.infections) / (near - years)[:, None]
        return measured + surveys.incidence(now.counts, pace)
