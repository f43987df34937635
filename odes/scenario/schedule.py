"""The years of a scenario, and what each parameter is in each of them."""

import math
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from odes.declaration.forcing import (
    FINENESSES,
    JUMP,
    Fineness,
    common_period,
    corners,
    period_of,
    traced_times,
    value_of,
)
from odes.errors import InputError, NoTheory
from odes.scenario.interventions import Intervention, in_order, value_in
from odes.scenario.trends import Epoch, Trend
from odes.values import Array

MOST_YEARS = 100_000
_FOR_FLOQUET = (Fineness(1e-3, 2000),)  # ample, as that method is of the fourth order


def as_rows(values: Mapping[str, Any], years: Array) -> Array:
    """[year, parameter], from every parameter's value in those years."""
    return np.column_stack(np.broadcast_arrays(years, *values.values()))[:, 1:]


@dataclass(frozen=True, eq=False)
class Schedule:
    parameters: Mapping[str, float]  # at the start, as the paper prints them
    years: float
    start_year: float = 0.0  # all times count from the same zero as this
    interventions: tuple[Intervention, ...] = ()  # by year
    trends: Mapping[str, Trend] = field(default_factory=dict)
    forcings: Mapping[str, Any] = field(default_factory=dict)  # formulas that some trends follow
    forcings_begin: float | None = None  # the year in which their t is 0, if not the start

    @property
    def time_zero(self) -> float:
        return self.start_year if self.forcings_begin is None else self.forcings_begin

    @property
    def end(self) -> float:
        return self.start_year + self.years

    def share_done(self, year: Any) -> Any:
        return (year - self.start_year) / self.years

    def values_at(self, year: Any, *, just_before: bool = False) -> dict[str, Any]:
        """The parameters in a year, or in each of an array of years, as the engines take them.

        While an intervention sets one, its trend has no say.
        """
        levels = {**self.parameters, **{name: t.at(year) for name, t in self.trends.items()}}
        return self._with_interventions(levels, year, just_before=just_before)

    def _with_interventions(
        self, levels: dict[str, Any], year: Any, *, just_before: bool = False
    ) -> dict[str, Any]:
        for name in {name for change in self.interventions for name in change.set}:
            trend = self.trends.get(name) or Trend((0.0,), (self.parameters[name],))
            levels[name] = value_in(
                year, name, self.interventions, trend.at, levels[name], just_before=just_before
            )
        return levels

    def exact_values_at(self, year: Any, *, just_before: bool = False) -> dict[str, Any]:
        """The same, but with each function of time by its formula, and not its straight lines."""
        lines = {n: trend.at(year) for n, trend in self.trends.items() if n not in self.forcings}
        levels = {**self.parameters, **lines}
        shaping = self._with_interventions(dict(levels), year, just_before=just_before)
        for name, forcing in self.forcings.items():
            levels[name] = value_of(forcing, shaping, year - self.time_zero - JUMP * just_before)
        return self._with_interventions(levels, year, just_before=just_before)

    def traced(self, finenesses: Sequence[Fineness] = FINENESSES) -> "Schedule":
        """With the trend of each function of time drawn afresh, as values or years have changed."""
        if not self.forcings:
            return self
        zero, trends = self.time_zero, dict(self.trends)
        plain = replace(self, forcings={}, trends=self._given_trends)
        for name, forcing in self.forcings.items():
            changes = plain.turning_years({symbol.name for symbol in forcing.free_symbols})
            times = traced_times(
                name,
                forcing,
                lambda elapsed: plain.values_at(zero + elapsed),
                self.years + (self.start_year - zero),
                [year - zero for year in changes],
                finenesses,
            )
            levels = value_of(forcing, plain.values_at(zero + times), times)
            kept = corners(times, levels)
            trends[name] = Trend(tuple((zero + times[kept]).tolist()), tuple(levels[kept].tolist()))
        elapsed = self.start_year - zero
        first = {n: float(value_of(c, self.parameters, elapsed)) for n, c in self.forcings.items()}
        return replace(self, trends=trends, parameters={**self.parameters, **first})

    @property
    def _given_trends(self) -> dict[str, Trend]:
        return {name: trend for name, trend in self.trends.items() if name not in self.forcings}

    def turning_years(self, names: Collection[str]) -> set[float]:
        """When an intervention or a trend makes one of these parameters jump or bend."""
        changes = [c for c in self.interventions if not c.set.keys().isdisjoint(names)]
        years = {year for change in changes for year in change.turning_years}
        return years.union(*(trend.years for name, trend in self.trends.items() if name in names))

    def breaks(self, *, of_forcings: bool) -> set[float]:
        """When anything jumps, bends or happens; with the corners of functions of time, or not."""
        years = {year for change in self.interventions for year in change.turning_years}
        return years | self.turning_years(self.trends if of_forcings else self._given_trends)

    @cached_property
    def epochs(self) -> list[Epoch]:
        """From the start, and from each break. Their vectors have the parameters alone."""
        later = sorted(year for year in self.breaks(of_forcings=True) if year > self.start_year)
        begins = np.array([self.start_year, *later])
        ends = np.append(begins[1:], begins[-1] + 1)
        vectors = as_rows(self.values_at(begins), begins)
        rises = as_rows(self.values_at(ends, just_before=True), ends) - vectors
        slopes, is_sloping = rises / (ends - begins)[:, None], np.array(rises.any(axis=1))
        return [
            Epoch(year, vectors[k], slopes[k] if is_sloping[k] else None)
            for k, year in enumerate(begins.tolist())
        ]

    @property
    def has_slopes(self) -> bool:
        """Whether any parameter changes gradually, by a trend or a ramp."""
        return any(epoch.slope is not None for epoch in self.epochs)

    def changes_before(self, year: float) -> str:
        """What changes the parameters or moves people by then; empty if nothing does."""
        begun = [c.year < year or (c.year == year and c.is_campaign) for c in self.interventions]
        sloping = [e.slope is not None and e.begins < year for e in self.epochs]
        parts = {"interventions": any(begun), "trends": self.trends and any(sloping)}
        return " and ".join(name for name, present in parts.items() if present)

    def starting_in(self, year: float) -> "Schedule":
        """The model's own events count from the start, and the user's go by the calendar."""
        delay = year - self.start_year
        changes = in_order(c.delayed(delay) if c.declared else c for c in self.interventions)
        return replace(self, start_year=year, forcings_begin=None, interventions=changes)

    def with_trends(self, fixed: Collection[str], given: Mapping[str, Trend | None]) -> "Schedule":
        """The parameters that are `fixed` lose theirs, and so does one that is `given` None."""
        for name in fixed:
            if given.get(name):
                warnings.warn(
                    f"the value set for {name} has no effect: it has a trend.", stacklevel=3
                )
            elif name in self.trends and name not in given:
                warnings.warn(f"the value set for {name} replaces its trend.", stacklevel=3)
        if early := [change.year for change in self.interventions if change.year < self.start_year]:
            raise InputError(
                f"the intervention in year {early[0]:g} is before the start. With start_year = "
                f"{self.start_year:g}, every year is a calendar year."
            )
        merged = {n: trend for n, trend in self.trends.items() if n not in fixed} | dict(given)
        trends = {name: trend for name in self.parameters if (trend := merged.get(name))}
        first = {name: trend.at(self.start_year) for name, trend in trends.items()}
        forcings = {n: forcing for n, forcing in self.forcings.items() if n not in {*fixed, *given}}
        parameters = {**self.parameters, **first}
        return replace(self, parameters=parameters, trends=trends, forcings=forcings).traced()

    @cached_property
    def seasons(self) -> dict[str, float]:
        """The period of each function of time that repeats."""
        periods = {name: period_of(each, self.parameters) for name, each in self.forcings.items()}
        return {name: period for name, period in periods.items() if period}

    @property
    def period(self) -> float | None:
        """The years after which they all repeat."""
        return common_period(self.seasons.values())

    @property
    def has_season(self) -> bool:
        """Whether any function that repeats is not level."""
        return any(len(set(self.trends[name].values)) > 1 for name in self.seasons)

    def require_no_season(self, otherwise: str) -> None:
        if self.has_season:
            raise NoTheory(f"rates follow a season, so {otherwise}.")

    def in_season(self, elapsed: Array, period: float) -> Array:
        """[time, parameter], so long after the start. Only the functions that repeat go on."""
        times = (self.start_year - self.time_zero) % period + elapsed
        levels = {n: value_of(self.forcings[n], self.parameters, times) for n in self.seasons}
        return as_rows({**self.parameters, **levels}, elapsed)

    def cuts_of(self, period: float) -> Array:
        """Years from the start that cut a period into pieces in which each season is smooth."""
        elapsed = (self.start_year - self.time_zero) % period
        traced = [
            traced_times(
                name, self.forcings[name], lambda _: self.parameters, period, (), _FOR_FLOQUET
            )
            for name in self.seasons
        ]
        cuts = np.unique(np.concatenate([[0, period], *((t - elapsed) % period for t in traced)]))
        return cuts[np.append(np.diff(cuts) > 1e-12 * period, True)]

    def changes_but_seasons(self, before: float = math.inf) -> str:
        """What else changes the parameters or moves people by then; empty if nothing does."""
        repeating = self.seasons if self.period else {}
        others = {name: trend for name, trend in self.trends.items() if name not in repeating}
        return replace(self, trends=others).changes_before(before)

    def keeps_changing(self) -> list[str]:
        """The functions of time that have not come to rest by the end."""
        ended = {name for c in self.interventions if c.until == math.inf for name in c.set}
        restless = [name for name in self.seasons if len(set(self.trends[name].values)) > 1]
        for name in self.forcings.keys() - self.seasons.keys():
            longer = replace(
                self, forcings={name: self.forcings[name]}, years=10 * self.years + 1000
            )
            try:
                trend = longer.traced().trends[name]
            except InputError:
                restless.append(name)
                continue
            later = [
                trend.at(self.end),
                *(v for year, v in trend.points.items() if year > self.end),
            ]
            if np.ptp(later) > 1e-3 * np.abs(trend.values).max():
                restless.append(name)
        return sorted(set(restless) - ended)
