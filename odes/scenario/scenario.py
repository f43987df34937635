"""A model together with the values, start and settings of one experiment."""

import functools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import pairwise
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from odes import values
from odes.declaration.equations import Equations, Route
from odes.declaration.forcing import FINENESSES, Fineness, value_of
from odes.declaration.parts import MOST_PEOPLE, Derived, Kind
from odes.declaration.roles import Roles
from odes.errors import InputError, NoTheory, shown
from odes.invasion.disease_free import DiseaseFree, disease_free_at
from odes.invasion.invariants import active_flows
from odes.invasion.next_generation import Invasion
from odes.invasion.seasons import SeasonalInvasion, seasonal_invasion
from odes.model import Model
from odes.scenario import description, starts
from odes.scenario.campaigns import Campaign
from odes.scenario.dated import (
    CERTAIN,
    Dated,
    dated_layers,
    highest_chance,
    too_few_contacts,
    with_risk_factor,
)
from odes.scenario.derived import Followers, followers
from odes.scenario.durations import Duration, StageClock, cut_short, read_durations, stage_clocks
from odes.scenario.graphs import Graph
from odes.scenario.interventions import (
    as_declared,
    beside_declared,
    in_order,
    parameter_values,
    read_interventions,
)
from odes.scenario.labelled_people import LabelledPeople, labelled_people_of
from odes.scenario.mixing import LayerMixing, mixing_of
from odes.scenario.network_settings import (
    Entries,
    Start,
    check_network,
    read_entries,
    read_graphs,
    read_network,
)
from odes.scenario.partnerships import Partnerships
from odes.scenario.schedule import MOST_YEARS, Schedule, as_rows
from odes.scenario.trends import (
    Epoch,
    Stretch,
    in_steps,
    read_trends,
    sample_of,
    step_length,
    stretches_of,
)
from odes.values import Array

_OF_THE_SCHEDULE = {each.name for each in fields(Schedule)}


class Blocking(NamedTuple):
    """The routes that `attribute` has closed, which a subclass's infections must respect too."""

    year: float
    routes: frozenset[Route]


@dataclass(init=False, repr=False, eq=False)
class Scenario:
    """A model with its values. `change` makes an altered copy; nothing alters the original.

    Args:
        model: It gives the first values, and can no longer change.

    Example:
        >>> import hivabm
        >>> near = hivabm.scenario("kaur-endemic").change(scale=0.1, r0=1.05, init={"I_m": 1})
        >>> near.initial["S_m"], near.initial["I_m"]
        (427, 1)
    """

    name: str
    title: str
    _model: Model
    _initial: Mapping[str, int]  # every compartment, in order
    # The rest is internal.
    equations: Equations
    schedule: Schedule
    derived: Derived  # less whatever the user has set since
    network: Mapping[str, Partnerships]  # the layers that have one
    durations: Mapping[str, Duration]  # by event
    assumed: tuple[str, ...]  # what has no source
    set_by_user: tuple[str, ...] = ()
    scale: float = 1.0  # of the population
    transmission: float = 1.0  # the factor on every contact, which `r0=` sets
    fixed_step: float | None = None  # for `step_years`, where runs must be paired
    subclass: Any = None  # the record of the user's own Mesa model, if there is one
    blocking: Blocking | None = None
    _base: "Scenario | None" = None

    def __init__(self, model: Model) -> None:
        if not isinstance(model, Model):
            raise InputError(
                f"a Scenario is made from a Model, not {shown(model)}. For a name or a file, call "
                'hivabm.scenario("kaur-endemic").'
            )
        self._model, self.name, self.title = model, model.name, model.title
        self.equations, declared = model.seal(), model.declaration
        parameters = {name: each.value for name, each in declared.parameters.items()}
        self.schedule = Schedule(parameters, model.years, forcings=declared.forcings)
        self._initial = {name: declared.start.get(name, 0) for name in model.compartments}
        self.derived, self.network, self.durations = declared.derived, {}, {}
        assumed = [name for name, each in declared.parameters.items() if each.source == "assumed"]
        self.assumed = (*assumed, "the start") if declared.start_assumed else tuple(assumed)
        if declared.settings or declared.forcings:
            changed = self.change(**declared.settings)
            own = tuple(as_declared(changed.schedule.interventions))
            self.__dict__ = vars(changed.with_fields(interventions=own, set_by_user=(), base=None))
        self._check_rates()

    @property
    def model(self) -> Model:
        return self._model

    @property
    def years(self) -> float:
        return self.schedule.years

    @property
    def start_year(self) -> float:
        return self.schedule.start_year

    @property
    def parameters(self) -> Mapping[str, float]:
        """The values as the paper prints them: `scale` and `r0` act on top of these."""
        return MappingProxyType(self.schedule.parameters)

    @property
    def initial(self) -> Mapping[str, int]:
        return MappingProxyType(self._initial)

    def change(
        self,
        *,
        set: Mapping[str, Any] | None = None,
        init: Mapping[str, Any] | None = None,
        scale: float | None = None,
        r0: float | None = None,
        years: float | None = None,
        network: Mapping[str, Any] | Literal[False] | None = None,
        durations: Mapping[str, Any] | None = None,
        interventions: Sequence[Mapping[str, Any]] | None = None,
        start_year: float | None = None,
        trends: Mapping[str, Any] | None = None,
    ) -> "Scenario":
        """Change a copy, in the order: `set`, `scale`, `init`, the rest, then `r0`.

        Args:
            set: New values, by parameter. Setting one that has a trend ends the trend.
            init: New starting counts, by compartment.
            scale: Multiplies the population, keeping R0 and the ODE's prevalence.
            r0: Multiplies all transmission, to give this mean-field R0. With periodic rates, it is
                the periodic R0.
            years: How long to run.
            network: Partnerships by layer, laid over those that it has: `{"commercial":
                {"partners": 2, "duration": 1}}`. False takes the network away.
            durations: Laws by event, in place of those that it has: `{"progression":
                {"distribution": "gamma", "shape": 3}}`. Each may have a `start`: "stationary" or
                "fresh".
            interventions: Changes in time, in place of those that it has: `[{"year": 10, "set":
                {"epsilon": 0.9}}]`. Each may have a `name`, a `ramp` in years, a last year
                `until`, a one-off `move` of a share of people, and people to `add`. An SBML file's
                own events stay.
            start_year: The calendar year in which runs start.
            trends: Straight lines by parameter, laid over those that it has: `{"epsilon":
                {1985: 0.05, 1998: 0.55}}`.

        Returns:
            The copy.
        """
        declared = self.model.declaration.parameters
        fixed = {} if set is None else parameter_values(declared, set)
        counts = values.table({} if init is None else init, self.model.compartments, "compartment")
        new = self._with_values(fixed)
        if scale is not None:
            new = new._rescaled(values.number(scale, "scale", above=True, high=MOST_PEOPLE), counts)
        new = new.with_fields(initial=starts.with_counts(new.initial, counts))
        new = new.with_followers({*fixed, *counts})

        schedule = new.schedule
        if years is not None:
            years = values.number(years, "years", above=True, high=MOST_YEARS)
            schedule = replace(schedule, years=years)
        if start_year is not None:
            schedule = schedule.starting_in(
                values.number(start_year, "start_year", high=MOST_YEARS)
            )
        if interventions is not None:
            changes = read_interventions(declared, new.equations, interventions)
            changes = beside_declared(schedule.interventions, changes)
            schedule = replace(schedule, interventions=changes)
        given = {} if trends is None else read_trends(declared, trends)
        new = new.with_fields(schedule=schedule.with_trends(fixed, given), fixed_step=None)
        new = new._with_values({name: new.parameters[name] for name in given if given[name]})

        if durations is not None:
            new = new.with_fields(durations=read_durations(new.equations, durations))
        new = new._with_network(self, network, set_now=counts)
        check_network(new.equations, new.network, new.start)
        new._check_rates()
        return new if r0 is None else new._with_r0(values.number(r0, "r0", high=1e6))

    def __repr__(self) -> str:
        return f"<Scenario {self.name}: {self.people:,} people, {self.years:g} years>"

    def _ipython_display_(self) -> None:
        from odes.display.notebook import show_scenario

        start = ", ".join(f"{name} {count:,}" for name, count in self.initial.items() if count)
        assumed = " (assumed)" if "the start" in self.assumed else ""
        first = f"Years {self.start_year:g} to {self.end:g}. Start{assumed}: {start}."
        lines = [first, *self.beside_the_equations(), *self.assumptions]
        show_scenario(self.title, lines, self.parameter_table())

    def beside_the_equations(self) -> list[str]:
        """All that it has which the equations and the parameters' values do not show."""
        lines = []
        if self.scale != 1:
            lines.append(f"The population is multiplied by {self.scale:g}.")
        if self.transmission != 1:
            lines.append(f"All transmission is multiplied by {self.transmission:.4g}, to set R0.")
        lines += [f"It has {phrase.words}." for phrase in self.structure]
        lines += description.partners_words(self.network)
        lines += [description.graph_words(name, facts) for name, facts in self.graph_facts.items()]
        return lines

    # Copies

    def with_fields(self, **changed: Any) -> "Scenario":
        """A copy with these fields replaced, its own or its schedule's, and nothing else."""
        timed = {name: changed.pop(name) for name in _OF_THE_SCHEDULE & changed.keys()}
        changed = {"base": self.base, **changed}
        if timed:
            changed["schedule"] = replace(changed.get("schedule", self.schedule), **timed)
        new = object.__new__(Scenario)
        for each in fields(self):
            setattr(new, each.name, changed.pop(each.name.lstrip("_"), getattr(self, each.name)))
        assert not changed, changed
        return new

    def replaced(self, **changed: Any) -> "Scenario":
        """The same, with its functions of time traced again if need be. Nothing is checked."""
        new = self.with_fields(**changed)
        is_reshaped = not changed.keys().isdisjoint(("parameters", "interventions", "trends"))
        return new.traced() if is_reshaped or new.end > self.end else new

    def traced(self, finenesses: Sequence[Fineness] = FINENESSES) -> "Scenario":
        return self.with_fields(schedule=self.schedule.traced(finenesses))

    def with_followers(self, changed: Collection[str], *, whole: bool = True) -> "Scenario":
        """After these parameters and starting counts were set. They no longer follow others."""
        derived = self.derived
        if not (derived.formulas or derived.timetable):
            return self
        new = followers(derived.formulas, self.parameters, self.initial, self.scale, changed)
        counts = values.rounded_start(new.counts, self.model.infected) if whole else new.counts
        formulas = {name: each for name, each in derived.formulas.items() if name not in changed}
        result = self.with_fields(
            parameters={**self.parameters, **new.parameters},
            initial={**self.initial, **counts},
            derived=replace(derived, formulas=formulas),
        )
        is_stale = not derived.timetable_reads.isdisjoint({*changed, *new.parameters})
        if not (derived.timetable and is_stale):
            return result
        entries = derived.timetable(result.parameters)
        changes = read_interventions(self.model.declaration.parameters, self.equations, entries)
        timed = (change.delayed(self.start_year).rescaled(self.scale) for change in changes)
        given = [change for change in self.schedule.interventions if not change.declared]
        return result.with_fields(interventions=in_order([*as_declared(timed), *given]))

    def _with_values(self, changed: Mapping[str, float]) -> "Scenario":
        return self.with_fields(
            parameters={**self.parameters, **changed},
            assumed=tuple(name for name in self.assumed if name not in changed),
            set_by_user=(*self.set_by_user, *changed),
        )

    def _rescaled(self, factor: float, overridden: Collection[str]) -> "Scenario":
        return self.with_fields(
            scale=self.scale * factor,
            interventions=starts.rescaled_arrivals(self.schedule.interventions, factor),
            initial=starts.rescaled(self.initial, self.model.infected, factor, overridden),
        )

    def _with_r0(self, wanted: float) -> "Scenario":
        try:
            factor = self.with_fields(transmission=1.0).threshold_rates().factor_for(wanted)
        except NoTheory as reason:
            raise NoTheory(f"cannot set r0 = {wanted:g}: {reason}") from None
        return self.with_fields(transmission=factor)

    def _with_network(self, before: "Scenario", given: Any, set_now: Collection[str]) -> "Scenario":
        """A graph with labels sets the population, and one with person numbers must fit it."""
        equations, new = self.equations, self
        entries = {} if given is None else read_entries(equations, given)
        graphs = read_graphs(equations, entries, self.graphs, self.start)
        unchanged = [name for name, graph in graphs.items() if graph is before.graphs.get(name)]
        if people := labelled_people_of(equations, graphs):
            resized = bool(unchanged) and self.scale != before.scale
            kept = self.initial if len(unchanged) == len(graphs) else set_now
            new = self if resized else self.with_fields(initial=people.counts(self.initial, kept))
        else:
            sizes = equations.members @ before.start, equations.members @ self.start
            resized = bool(graphs) and given is None and not np.array_equal(*sizes)
        if resized:
            raise InputError(
                "a supplied graph fixes the size of each group, so the population cannot be "
                "scaled or added to. Leave out `edges`, or supply a graph of the new size."
            )
        new = new.with_partners_settled(entries, graphs)
        for name, entry in entries.items():
            if entry and entry.get("risk") is not None:
                new = new._with_risk(name, entry["risk"])
        return new

    def _highest_chance(self, layer: str, parameters: Array) -> float:
        return highest_chance(self.equations, layer, self.network[layer], self.start, parameters)

    def _with_risk(self, layer: str, given: object) -> "Scenario":
        """Like `r0`, it sets a factor once. What changes later acts on top of that."""
        risk = values.number(given, f"network.{layer}.risk", high=1)
        if not self.network[layer].contacts:
            raise InputError(
                f"network.{layer}.risk is the chance at one dated contact, so it needs `edges` "
                'with times: add time = "NAME" to `columns`.'
            )
        declaration, factor = with_risk_factor(self.model.declaration, layer)
        old = self.model
        model = Model(old.name, title=old.title, source=old.source, years=old.years)
        new = self.with_fields(
            model=model.holding(declaration),
            equations=model.seal(),
            parameters={**self.parameters, factor: 1.0},
        )
        if not (chance := new._highest_chance(layer, new.vector)):
            raise InputError(f"network.{layer}.risk cannot be set: nothing passes at its contacts.")
        return new.replaced(parameters={**new.parameters, factor: risk / chance})

    def with_partners_settled(
        self, entries: Entries | None = None, graphs: Mapping[str, Graph] | None = None
    ) -> "Scenario":
        """For its own start and parameters, on which each group's partners depend."""
        if not (entries or self.network):
            return self
        graphs = self.graphs if graphs is None else graphs
        start = Start(self.equations, self.start, self.vector)
        return self.with_fields(network=read_network(start, entries or {}, self.network, graphs))

    # What it is made of

    @property
    def base(self) -> "Scenario":
        """The built-in one, or the model's own, from which its changes are counted."""
        return self._base or self

    @property
    def colours(self) -> Mapping[str, str]:
        return self.model.declaration.colours

    @property
    def roles(self) -> Roles:
        return self.model.declaration.roles

    @property
    def assumptions(self) -> tuple[str, ...]:
        """Those made in reading the model."""
        return self.model.declaration.assumptions

    @property
    def structure(self) -> list[description.Phrase]:
        return description.structure(self.schedule, self.network, self.durations)

    def parameter_table(self) -> pd.DataFrame:
        sources = dict.fromkeys(self.set_by_user, "set by you") | dict.fromkeys(
            self.assumed, "assumed"
        )
        return description.parameter_table(self.model.declaration, self.parameters, sources)

    # The people

    @property
    def start(self) -> Array:
        return np.array(list(self.initial.values()), dtype=float)

    @property
    def people(self) -> int:
        """At the start."""
        return int(self.start[~self.equations.counters].sum())

    @cached_property
    def living(self) -> "Scenario":
        """With its counters empty and staying so, for theory that needs the counts to settle."""
        if not self.equations.counters.any():
            return self
        emptied = {c.name: 0 for c in self.equations.compartments if c.counter}
        emptied = {name: 0 for name in emptied if name not in self.equations.counters_read}
        return self.with_fields(
            equations=self.equations.living, initial={**self.initial, **emptied}
        )

    def disease_free(self, changes: Mapping[str, float] | None = None) -> DiseaseFree:
        changes = changes or {}
        return disease_free_at(
            self.living.equations, self._start_with(changes), self.vector_with(changes)
        )

    def _start_with(self, changes: Mapping[str, float]) -> Array:
        return np.array(list({**self.living.initial, **self.followers(changes).counts}.values()))

    def seasonal_invasion(self, changes: Mapping[str, float] | None = None) -> SeasonalInvasion:
        """Any trend that does not repeat is held at its starting value."""
        return self._seasonal_invasion(tuple((changes or {}).items()))

    @functools.lru_cache(maxsize=8)  # noqa: B019
    def _seasonal_invasion(self, changed: tuple[tuple[str, float], ...]) -> SeasonalInvasion:
        changes, own = dict(changed), self.schedule
        parameters = {**self.parameters, **changes, **self.followers(changes).parameters}
        forcings = {name: own.forcings[name] for name in own.seasons if name not in changes}
        schedule = replace(own, parameters=parameters, forcings=forcings)
        period = schedule.period or own.period or 1.0
        return seasonal_invasion(
            self.living.equations,
            self._start_with(changes),
            schedule.cuts_of(period),
            lambda elapsed: self._with_factors(schedule.in_season(elapsed, period)),
        )

    def threshold_rates(self) -> Invasion | SeasonalInvasion:
        """What R0 is taken from, wherever it is an axis or a target."""
        return self.seasonal_invasion() if self.schedule.period else self.disease_free().invasion

    def typical_rates(self) -> Invasion:
        """Those of a first case; if they repeat, their mean over a period."""
        rates = self.threshold_rates()
        return rates.mean if isinstance(rates, SeasonalInvasion) else rates

    # The parameters, as `Equations` takes them

    @property
    def end(self) -> float:
        return self.schedule.end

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
        for name, forcing in self.schedule.forcings.items() if changes else ():
            if name not in changes:
                elapsed = self.start_year - self.schedule.time_zero
                new.parameters[name] = float(
                    value_of(forcing, parameters | new.parameters, elapsed)
                )
        return new

    def as_vectors(self, values: Mapping[str, Any], years: Array) -> Array:
        """[year, entry], from every parameter's value in those years."""
        return self._with_factors(as_rows(values, years))

    def _with_factors(self, parameters: Array) -> Array:
        """[year, entry], from [year, parameter]."""
        factors = np.tile([self.scale, self.transmission], (len(parameters), 1))
        return np.hstack([parameters, factors])

    @cached_property
    def epochs(self) -> list[Epoch]:
        """From the start, and from each turn in an intervention or a trend."""
        due: dict[float, tuple[Campaign, ...]] = {}
        for change in self.schedule.interventions:
            due[change.year] = (*due.get(change.year, ()), *change.campaigns(self.equations.names))
        epochs = self.schedule.epochs
        vectors = self._with_factors(np.array([epoch.vector for epoch in epochs]))
        return [
            Epoch(
                year, vector, None if slope is None else np.append(slope, (0, 0)), due.get(year, ())
            )
            for (year, _, slope, _), vector in zip(epochs, vectors, strict=True)
        ]

    def stretches(self, end: float) -> list[Stretch]:
        """The epochs until then, as an ODE's solver takes them."""
        schedule = self.schedule

        def exact_vector(year: float) -> Array:
            return np.array(
                [*schedule.exact_values_at(year).values(), self.scale, self.transmission]
            )

        exact = exact_vector if schedule.forcings else None
        return stretches_of(self.epochs, end, schedule.breaks(of_forcings=False), exact)

    @property
    def campaigns(self) -> list[Campaign]:
        return [campaign for epoch in self.epochs for campaign in epoch.campaigns]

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
        return (
            in_steps(self.epochs, self.step_years, self.end)
            if self.schedule.has_slopes
            else self.epochs
        )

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

    # What the ODE lacks

    @property
    def graphs(self) -> dict[str, Graph]:
        return {name: layer.graph for name, layer in self.network.items() if layer.graph}

    @cached_property
    def dated(self) -> dict[str, Dated]:
        """The layers whose contacts are replayed."""
        return dated_layers(self.network, self.start_year, self.years)

    @cached_property
    def cells(self) -> dict[str, LayerMixing]:
        """Of each layer with a network."""
        return {
            name: mixing_of(self.equations, name, tuple(g.compartments for g in layer.groups))
            for name, layer in self.network.items()
        }

    @property
    def mixings(self) -> dict[str, LayerMixing]:
        """The layers with a network whose people choose partners by stratum."""
        return {name: mixing for name, mixing in self.cells.items() if mixing.assorts}

    @property
    def labelled_people(self) -> LabelledPeople | None:
        """The people of the supplied graphs, if those have labels."""
        return labelled_people_of(self.equations, self.graphs)

    @property
    def graph_facts(self) -> dict[str, dict[str, Any]]:
        """What was read of each supplied graph, so that a misreading shows."""
        facts = {}
        for name, graph in self.graphs.items():
            facts[name] = description.graph_facts(graph, self.equations.layers[name], self.start)
            if dated := self.dated.get(name):
                chance = self._highest_chance(name, self.vector)
                facts[name] |= description.contact_facts(graph, dated, self.start_year)
                facts[name] |= {"order": self.network[name].contacts, "highest_chance": chance}
        return facts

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

    def require_well_mixed(self, theory: str) -> None:
        if self.beyond_ode:
            raise NoTheory(f"{theory} takes no account of this scenario's {self.beyond_ode}.")

    # Checks

    def _check_rates(self) -> None:
        epochs = [self.epochs[k] for k in sample_of([epoch.vector for epoch in self.epochs])]
        if self.schedule.has_slopes:  # a rate may be negative between a trend's points only
            epochs = in_steps(self.epochs[:201], self.years / 16, self.end)[:200] + epochs
        for epoch in epochs:
            self.check_rates(epoch)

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
                chance = self._highest_chance(name, epoch.vector)
                if chance > CERTAIN and epoch.begins <= dated.years[-1]:
                    raise too_few_contacts(name, chance, epoch.begins)
