"""The one record through which the engines, theory and studies read a scenario."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from odes.declaration.disease_free import DiseaseFree, disease_free_at
from odes.declaration.equations import Equations
from odes.declaration.invariants import active_flows
from odes.declaration.parts import Derived, Kind
from odes.errors import InputError, NoTheory
from odes.scenarios.campaigns import Campaign
from odes.scenarios.derived import Followers, followers
from odes.scenarios.durations import Duration
from odes.scenarios.graphs import Graph
from odes.scenarios.interventions import Intervention, value_in
from odes.scenarios.labelled_people import LabelledPeople, labelled_people_of
from odes.scenarios.mixing import LayerMixing, mixing_of
from odes.scenarios.partnerships import Partnerships
from odes.scenarios.trends import Epoch, Trend, in_steps, step_length
from odes.values import Array

MOST_YEARS = 100_000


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
    interventions_are_own: bool = False  # the model's, as an SBML file's timed events are
    start_year: float = 0.0  # all times count from the same zero as this
    trends: Mapping[str, Trend] = field(default_factory=dict)  # `parameters` has their first values
    courses: Mapping[str, Any] = field(default_factory=dict)  # formulas that some trends follow
    derived: Derived = field(default_factory=Derived)  # less whatever the user has set since
    assumptions: tuple[str, ...] = ()  # made in reading the model from equations
    fixed_step: float | None = None  # for `step_years`, where runs must be paired
    network: Mapping[str, Partnerships] = field(default_factory=dict)  # the layers that have one
    durations: Mapping[str, Duration] = field(default_factory=dict)  # by event
    colours: Mapping[str, str] = field(default_factory=dict)  # by group
    assumed: tuple[str, ...] = ()  # what has no source
    set_by_user: tuple[str, ...] = ()
    subclass: Any = None  # `abm`'s record of the user's own Mesa model, if there is one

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
        return followers(self.derived.formulas, parameters, self.initial, self.scale, changes)

    @property
    def end(self) -> float:
        return self.start_year + self.years

    def share_done(self, year: Any) -> Any:
        return (year - self.start_year) / self.years

    def values_at(self, year: float, *, just_before: bool = False) -> dict[str, float]:
        """The parameters then. While an intervention sets one, its trend has no say."""
        found = {**self.parameters, **{name: t.at(year) for name, t in self.trends.items()}}
        for name in {name for change in self.interventions for name in change.set}:
            trend = self.trends.get(name) or Trend((0.0,), (self.parameters[name],))
            found[name] = value_in(
                year, name, self.interventions, trend.at, just_before=just_before
            )
        return found

    @cached_property
    def epochs(self) -> list[Epoch]:
        """From the start, and from each turn in an intervention or a trend."""
        years = {year for change in self.interventions for year in change.turning_years}
        years |= {year for trend in self.trends.values() for year in trend.years}
        cuts = [self.start_year, *sorted(year for year in years if year > self.start_year)]
        epochs: list[Epoch] = []
        for year, later in zip(cuts, [*cuts[1:], cuts[-1] + 1], strict=True):
            vector = self.vector_with(self.values_at(year))
            rise = self.vector_with(self.values_at(later, just_before=True)) - vector
            due = [change for change in self.interventions if change.year == year]
            campaigns = tuple(c for change in due for c in change.campaigns(self.equations.names))
            slope = rise / (later - year) if rise.any() else None
            epochs.append(Epoch(year, vector, slope, campaigns))
        return epochs

    @property
    def campaigns(self) -> list[Campaign]:
        return [campaign for epoch in self.epochs for campaign in epoch.campaigns]

    @property
    def has_slopes(self) -> bool:
        """Whether any parameter changes gradually, by a trend or a ramp."""
        return any(epoch.slope is not None for epoch in self.epochs)

    @property
    def vectors(self) -> list[Array]:
        """The parameters at the start of each epoch, and at the end of those with a slope."""
        ends = [e.at(later.begins) for e, later in pairwise(self.epochs) if e.slope is not None]
        return [*(epoch.vector for epoch in self.epochs), *ends]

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
        flows, personal = enumerate(self.equations.flows), (Kind.MOVE, Kind.DEPARTURE)
        return [k for k, f in flows if f.kind in personal and f.name in self.durations]

    @property
    def beyond_ode(self) -> str:
        """What this scenario has that the ODE lacks; empty for the paper's own process."""
        parts = {"partnership network": self.network, "non-exponential durations": self.durations}
        return " and ".join(name for name, present in parts.items() if present)

    def check_rates(self, epoch: Epoch) -> None:
        coefficients = self.equations.coefficients(self.start, epoch.vector)
        for flow, value in zip(self.equations.flows, coefficients, strict=True):
            if not 0 <= value < np.inf:
                raise InputError(
                    f"the rate of {flow.name}, {flow.rate}, comes to {value:g} from year "
                    f"{epoch.begins:g}; it must be finite and not negative."
                )

    def require_well_mixed(self, theory: str) -> None:
        if self.beyond_ode:
            raise NoTheory(f"{theory} takes no account of this scenario's {self.beyond_ode}.")
