"""What each survey measures of a history.

A *state* here is the counts, and then the events so far for each series of yearly counts.
"""

from typing import NamedTuple

import numpy as np

from experiments.studies.fit.errors import SurveyErrors
from experiments.surveys.reading import (
    EVENTS,
    INCIDENCE,
    INFECTIONS,
    PEOPLE,
    PREVALENCE,
    STAGE,
    Surveys,
    is_number_of_people,
    is_yearly_count,
)
from odes.declaration.cumulative import cumulative_of
from odes.declaration.parts import Kind
from odes.scenario.scenario import Scenario
from odes.theory.indicators import HasOutputs
from odes.values import Array

MOST_DATES = 200


class Series(NamedTuple):
    """One measure in one of the surveys' groups."""

    group: str
    measure: str


def _dates(years: Array, scenario: Scenario) -> Array:
    """Too many are moved to the mean of their neighbours, but never across a campaign."""
    if len(np.unique(years)) <= MOST_DATES:
        return years
    campaigns = [epoch.begins for epoch in scenario.epochs if epoch.campaigns]
    cuts = np.union1d(np.linspace(years.min(), years.max(), MOST_DATES, endpoint=False), campaigns)
    _, bins = np.unique(np.searchsorted(cuts, years, side="right"), return_inverse=True)
    return np.clip((np.bincount(bins, years) / np.bincount(bins))[bins], years.min(), years.max())


class Observations:
    def __init__(self, scenario: Scenario, surveys: Surveys) -> None:
        table, equations = surveys.table, scenario.equations
        self._equations, self.errors = equations, SurveyErrors(table)
        is_count, given = self.errors.is_count, table.year.to_numpy()
        dates = given + 1.0 * is_count  # a year's count is known when the year is over
        dates[~is_count] = _dates(given[~is_count], scenario)
        self.years = np.union1d(dates, given[is_count])
        self.year_of = np.searchsorted(self.years, dates)
        self.most_moved = float(np.abs(dates - given)[~is_count].max(initial=0))
        by_survey = list(map(Series, table.group, table.measure))
        self.series = list(dict.fromkeys(by_survey))
        self.series_of = np.array(list(map(self.series.index, by_survey)))
        found_cases = (table.positive > 0) & ~table.measure.map(is_number_of_people)
        self.last_with_cases = int(self.year_of[found_cases].max(initial=-1))  # in `years`
        measures = np.array([series.measure for series in self.series])
        self.rates, self._sizes = measures == INCIDENCE, measures == PEOPLE
        self.yearly = np.array(list(map(is_yearly_count, measures)))

        self.needs_cumulative = bool(self.yearly.any())  # of the runs, to count events by

        groups = [np.isin(equations.groups, surveys.members[s.group]) for s in self.series]
        members = np.array(groups) @ equations.members  # [series, compartment]
        stages = np.array([STAGE + compartment.stage for compartment in equations.compartments])
        of_all = (measures == PREVALENCE)[:, None]
        counted = equations.infected & (of_all | (measures[:, None] == stages))
        self._parts = (members & (counted | self._sizes[:, None])).T.astype(float)
        among = np.where(self.rates[:, None], ~equations.infected, of_all | equations.infected)
        self._wholes = (members & among).T.astype(float)
        contacts = np.array([flow.kind == Kind.CONTACT for flow in equations.flows], dtype=bool)
        infects = contacts & ~equations.infected[equations.sources]
        self._infections = (members[:, equations.sources] & infects).T * self.rates.astype(float)
        self._add_tallies(surveys)

    def _add_tallies(self, surveys: Surveys) -> None:
        equations, cumulative = self._equations, cumulative_of(self._equations)
        counts = [series for series in self.series if is_yearly_count(series.measure)]

        def chosen(columns: list[tuple[str, str]]) -> Array:
            wanted = [
                [measure == s.measure and group in surveys.members[s.group] for s in counts]
                for measure, group in columns
            ]
            return np.array(wanted, dtype=float).reshape(len(columns), len(counts))

        self._by_route = chosen([(INFECTIONS, route.target) for route in equations.routes])
        self._by_event = chosen([(EVENTS + name, group) for name, group in cumulative.events])
        of_flows = np.equal.outer(cumulative.event_of, range(len(cumulative.events)))
        # [flow, series of yearly counts]
        self.tallied = equations.tally.T @ self._by_route + of_flows @ self._by_event

    def states_of(self, outputs: HasOutputs) -> Array:
        """[..., time, entry]. With yearly counts, the outputs must have the totals."""
        if not self.needs_cumulative:
            return outputs["counts"]
        so_far = outputs["infections"] @ self._by_route + outputs["named_events"] @ self._by_event
        return np.concatenate([outputs["counts"], so_far], axis=-1)

    def measured(self, states: Array, years: Array, vectors: Array | None = None) -> Array:
        """From [..., year, entry] to [..., year, series]; 0 where there is nobody to measure.

        Incidence is left at 0 without the parameters' `vectors`, as [..., year, entry]. A count is
        over the year up to then. It is exact if that year's start is among the `years`.
        """
        counts, so_far = np.split(states, [len(self._parts)], axis=-1)
        parts = counts @ self._parts
        for place in (
            np.ndindex(vectors.shape[:-1]) if self.rates.any() and vectors is not None else ()
        ):
            assert vectors is not None
            alike = counts[(..., *place, slice(None))]
            if np.isfinite(alike).all():
                people = alike.reshape(-1, alike.shape[-1]).T
                flows = np.maximum(self._equations.rates_in_each(people, vectors[place]), 0)
                new = (flows.T @ self._infections).reshape(*alike.shape[:-1], -1)
                parts[(..., *place, slice(None))] += new
        measured = parts / np.where(self._sizes, 1, counts @ self._wholes + 1e-300)
        if self.needs_cumulative:
            place = np.interp(years - 1, years, np.arange(len(years)))
            before, after, late = np.floor(place), np.ceil(place), (place % 1)[:, None]
            earlier = [so_far[..., rows.astype(int), :] for rows in (before, after)]
            measured[..., self.yearly] = so_far - (1 - late) * earlier[0] - late * earlier[1]
        return measured

    def along(self, scenario: Scenario, states: Array, years: Array) -> Array:
        """`measured`, in one scenario."""
        vectors = (
            scenario.as_vectors(scenario.schedule.values_at(years), years)
            if self.rates.any()
            else None
        )
        return self.measured(states, years, vectors)

    def incidence(self, counts: Array, by_route: Array) -> Array:
        """From infections a year, where a network keeps them from following from the counts."""
        by_flow = self._equations.tally / self._equations.tally.sum(axis=1, keepdims=True)
        return by_route @ by_flow @ self._infections / (counts @ self._wholes + 1e-300)

    def as_reported(self, measured: Array, share: Array | None) -> Array:
        """[case, year, series], with each case's `share` of the yearly counts."""
        if share is None:
            return measured
        return measured * np.where(self.yearly, share[: len(measured), None, None], 1)

    def at_surveys(self, measured: Array) -> Array:
        """From [..., year, series] to [..., survey]."""
        return measured[..., self.year_of, self.series_of]
