"""The one record through which the engines, theory and studies read a scenario."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from odes.declaration.disease_free import DiseaseFree, disease_free_at
from odes.declaration.equations import Equations, Route
from odes.declaration.forcing import FINENESSES, JUMP, Fineness, corners, traced_times, value_of
from odes.declaration.invariants import active_flows
from odes.declaration.parts import Derived, Kind
from odes.declaration.roles import Roles
from odes.errors import InputError, NoTheory
from odes.scenarios.campaigns import Campaign
from odes.scenarios.dated import CERTAIN, Dated, dated_layers, highest_chance, too_few_contacts
from odes.scenarios.derived import Followers, followers
from odes.scenarios.durations import Duration, StageClock, cut_short, stage_clocks
from odes.scenarios.graphs import Graph
from odes.scenarios.interventions import Intervention, value_in
from odes.scenarios.labelled_people import LabelledPeople, labelled_people_of
from odes.scenarios.mixing import LayerMixing, mixing_of
from odes.scenarios.partnerships import Partnerships
from odes.scenarios.trends import (
    Epoch,
    Stretch,
    Trend,
    in_steps,
    sample_of,
    step_length,
    stretches_of,
)
from odes.values import Array

MOST_YEARS = 100_000


class Blocking(NamedTuple):
    """The routes that `attribute` has closed, which a subclass's infections must respect too."""

    year: float
    routes: frozenset[Route]


@dataclass(frozen=True, eq=False)
class Spec:
    """A scenario, checked and resolved. Internal: users see it through `Scenario`."""

    equations: Equations
    parameters: Mapping[str, float]  # as the paper prints them
    initial: Mapping[str, int]  # every compartment, in order
    years: float
    scale: float = 1.0  # of the population
    transmission: float = 1.0  # the factor on every contact, which `r0=` sets
    interventions: tuple[Intervention, ...] = ()  # by year
    start_year: float = 0.0  # all times count from the same zero as this
    trends: Mapping[str, Trend] = field(default_factory=dict)  # `parameters` has their first values
    forcings: Mapping[str, Any] = field(default_factory=dict)  # formulas that some trends follow
    forcings_begin: float | None = None  # the year in which their t is 0, if not the start
    derived: Derived = field(default_factory=Derived)  # less whatever the user has set since
    assumptions: tuple[str, ...] = ()  # made in reading the model from equations
    fixed_step: float | None = None  # for `step_years`, where runs must be paired
    network: Mapping[str, Partnerships] = field(default_factory=dict)  # the layers that have one
    durations: Mapping[str, Duration] = field(default_factory=dict)  # by event
    colours: Mapping[str, str] = field(default_factory=dict)  # by group
    roles: Roles = field(default_factory=Roles)
    assumed: tuple[str, ...] = ()  # what has no source
    set_by_user: tuple[str, ...] = ()
    subclass: Any = None  # `abm`'s record of the user's own Mesa model, if there is one
    blocking: Blocking | None = None

    @property
    def start(self) -> Array:
        return np.array(list(self.initial.values()), dtype=float)

    @property
    def people(self) -> int:
        """At the start."""
        return int(self.start[~self.equations.counters].sum())

    @cached_property
    def living(self) -> "Spec":
        """With its counters empty and staying so, for theory that needs the counts to settle."""
        if not self.equations.counters.any():
            return self
        emptied = {c.name: 0 for c in self.equations.compartments if c.counter}
        emptied = {name: 0 for name in emptied if name not in self.equations.counters_read}
        return replace(self, equations=self.equations.living, initial={**self.initial, **emptied})

    @property
    def vector(self) -> Array:
        """What `Equations` takes as parameters: at the start, and before any intervention."""
        return self.vector_with({})

    def vector_with(self, changes: Mapping[str, float]) -> Array:
        parameters = {**self.parameters, **changes, **self.followers(changes).parameters}
        return np.array([*parameters.values(), self.scale, self.transmission])

    def followers(self, changes: Mapping[str, float]) -> Followers:
        """What would change with these parameters at the start."""
        parameters = {**self.parameters, **changes}
        new = followers(self.derived.formulas, parameters, self.initial, self.scale, changes)
        for name, forcing in self.forcings.items() if changes else ():
            if name not in changes:
                elapsed = self.start_year - self.time_zero
                new.parameters[name] = float(
                    value_of(forcing, parameters | new.parameters, elapsed)
                )
        return new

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

    def as_vectors(self, values: Mapping[str, Any], years: Array) -> Array:
        """[year, entry], from every parameter's value in those years."""
        columns = np.broadcast_arrays(years, *values.values(), self.scale, self.transmission)
        return np.column_stack(columns[1:])

    def traced(self, finenesses: Sequence[Fineness] = FINENESSES) -> "Spec":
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

    @cached_property
    def epochs(self) -> list[Epoch]:
        """From the start, and from each turn in an intervention or a trend."""
        years = {year for change in self.interventions for year in change.turning_years}
        years |= self.turning_years(self.trends)
        begins = np.array([self.start_year, *sorted(y for y in years if y > self.start_year)])
        ends = np.append(begins[1:], begins[-1] + 1)
        vectors = self.as_vectors(self.values_at(begins), begins)
        rises = self.as_vectors(self.values_at(ends, just_before=True), ends) - vectors
        slopes, is_sloping = rises / (ends - begins)[:, None], np.array(rises.any(axis=1))
        due: dict[float, tuple[Campaign, ...]] = {}
        for change in self.interventions:
            due[change.year] = (*due.get(change.year, ()), *change.campaigns(self.equations.names))
        return [
            Epoch(year, vectors[k], slopes[k] if is_sloping[k] else None, due.get(year, ()))
            for k, year in enumerate(begins.tolist())
        ]

    def stretches(self, end: float) -> list[Stretch]:
        """The epochs until then, as an ODE's solver takes them."""

        def exact_vector(year: float) -> Array:
            return np.array([*self.exact_values_at(year).values(), self.scale, self.transmission])

        breaks = {year for change in self.interventions for year in change.turning_years}
        breaks |= self.turning_years(self._given_trends)
        return stretches_of(self.epochs, end, breaks, exact_vector if self.forcings else None)

    @property
    def campaigns(self) -> list[Campaign]:
        return [campaign for epoch in self.epochs for campaign in epoch.campaigns]

    @property
    def has_slopes(self) -> bool:
        """Whether any parameter changes gradually, by a trend or a ramp."""
        return any(epoch.slope is not None for epoch in self.epochs)

    @cached_property
    def vectors(self) -> list[Array]:
        """The parameters at the start of each epoch, and at the end of those with a slope.

        Of very many: a sample, with those in which each parameter is least and greatest.
        """
        ends = [e.at(later.begins) for e, later in pairwise(self.epochs) if e.slope is not None]
        vectors = [*(epoch.vector for epoch in self.epochs), *ends]
        return [vectors[k] for k in sample_of(vectors)]

    @cached_property
    def step_years(self) -> float:
        """How long the engines hold a trend or a ramp level."""
        return self.fixed_step or step_length(self.equations, self.epochs, self.start, self.end)

    @cached_property
    def steps(self) -> list[Epoch]:
        """The epochs as the engines take them, all level."""
        return in_steps(self.epochs, self.step_years, self.end) if self.has_slopes else self.epochs

    def changes_before(self, year: float) -> str:
        """What changes the parameters or moves people by then; empty if nothing does."""
        begun = [c.year < year or (c.year == year and c.is_campaign) for c in self.interventions]
        sloping = [e.slope is not None and e.begins < year for e in self.epochs]
        parts = {"interventions": any(begun), "trends": self.trends and any(sloping)}
        return " and ".join(name for name, present in parts.items() if present)

    @cached_property
    def active_flows(self) -> Array:
        """By flow: whether it can happen at any time, given the parameters."""
        everyone, people = np.ones(len(self.initial), dtype=bool), self.start.sum()
        by_vector = [active_flows(self.equations, everyone, people, v) for v in self.vectors]
        return np.any(by_vector, axis=0)

    @property
    def campaigns_bring_cases(self) -> bool:
        infected = [*self.equations.infected, False]  # NOBODY indexes the last
        return any(c.amount and infected[c.target] > infected[c.source] for c in self.campaigns)

    @property
    def imports_cases(self) -> bool:
        """Whether there are ever new cases with nobody infected: at a rate, or by a campaign."""
        at_a_rate = (self.equations.imported(self.start, vector) for vector in self.vectors)
        return self.campaigns_bring_cases or any(at_a_rate)

    @property
    def cases_can_return(self) -> bool:
        """Whether a run that has lost the infection may get it back: by imports, or own rules."""
        return bool(self.subclass) or self.imports_cases

    @property
    def graphs(self) -> dict[str, Graph]:
        return {name: layer.graph for name, layer in self.network.items() if layer.graph}

    @cached_property
    def dated(self) -> dict[str, Dated]:
        """The layers whose contacts are replayed."""
        return dated_layers(self.network, self.start_year, self.years)

    @property
    def mixings(self) -> dict[str, LayerMixing]:
        """The layers with a network whose people choose partners by stratum."""
        by_layer = {name: mixing_of(self.equations, name) for name in self.network}
        return {name: mixing for name, mixing in by_layer.items() if mixing.assorts}

    @property
    def labelled_people(self) -> LabelledPeople | None:
        """The people of the supplied graphs, if those have labels."""
        return labelled_people_of(self.equations, self.graphs)

    def disease_free(self, changes: Mapping[str, float] | None = None) -> DiseaseFree:
        living, changes = self.living, changes or {}
        start = np.array(list({**living.initial, **self.followers(changes).counts}.values()))
        return disease_free_at(living.equations, start, self.vector_with(changes))

    @property
    def flows_on_network(self) -> tuple[int, ...]:
        flows = enumerate(self.equations.flows)
        return tuple(k for k, f in flows if f.kind == Kind.CONTACT and f.layer in self.network)

    @property
    def timed_flows(self) -> list[int]:
        """The flows that run on each person's own clock rather than at a constant hazard."""
        return sorted(k for clock in self.clocks for k in clock.flows)

    @cached_property
    def clocks(self) -> list[StageClock]:
        return stage_clocks(self.equations, self.durations)

    @cached_property
    def clocks_in_progress(self) -> dict[StageClock, float]:
        """Those that start from their stationary law, each with how often it is `cut_short`."""
        settled = [clock for clock in self.clocks if self.durations[clock.event].stationary]
        rates = self.equations.coefficients(self.start, self.vector) if settled else np.zeros(0)
        return {
            clock: cut_short(self.equations, self.clocks, clock, rates)
            for clock in settled
            if rates[list(clock.flows)].any()
        }

    @property
    def beyond_ode(self) -> str:
        """What this scenario has that the ODE lacks; empty for the paper's own process."""
        parts: dict[str, Any] = {"partnership network": self.network.keys() - self.dated.keys()}
        parts |= {"dated contacts": self.dated, "non-exponential durations": self.durations}
        return " and ".join(name for name, present in parts.items() if present)

    def check_rates(self, epoch: Epoch) -> None:
        coefficients = self.equations.coefficients(self.start, epoch.vector)
        for flow, value in zip(self.equations.flows, coefficients, strict=True):
            if not 0 <= value < np.inf:
                raise InputError(
                    f"the rate of {flow.name}, {flow.rate}, comes to {value:g} from year "
                    f"{epoch.begins:g}; it must be finite and not negative."
                )

    def check_contacts(self) -> None:
        """Among the starting people. The engines check again as those change."""
        for name, dated in self.dated.items():
            for epoch in (self.epochs[k] for k in sample_of([e.vector for e in self.epochs])):
                chance = highest_chance(self.equations, name, dated, self.start, epoch.vector)
                if chance > CERTAIN and epoch.begins <= dated.years.max(initial=-np.inf):
                    raise too_few_contacts(name, chance, epoch.begins)

    def require_well_mixed(self, theory: str) -> None:
        if self.beyond_ode:
            raise NoTheory(f"{theory} takes no account of this scenario's {self.beyond_ode}.")
