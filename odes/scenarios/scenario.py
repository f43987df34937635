"""A model together with the values, start and settings of one experiment."""

import copy
import math
import os
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any, NamedTuple, cast

import numpy as np

from odes import values
from odes.declaration.parts import MOST_PEOPLE
from odes.errors import InputError, NoTheory, shown
from odes.model import Model
from odes.scenarios.derived import followers
from odes.scenarios.durations import read_durations
from odes.scenarios.interventions import (
    as_declared,
    beside_declared,
    in_order,
    parameter_values,
    read_interventions,
)
from odes.scenarios.labelled_people import labelled_people_of
from odes.scenarios.network_settings import check_network, read_entries, read_graphs, read_network
from odes.scenarios.seasons import changes_but_seasons, period, seasons_of, threshold_rates
from odes.scenarios.spec import MOST_YEARS, Spec
from odes.scenarios.trends import Trend, in_steps, read_trends, sample_of


class Base(NamedTuple):
    """What a scenario's changes are counted from."""

    name: str
    title: str
    spec: Spec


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

    def __init__(self, model: Model) -> None:
        if not isinstance(model, Model):
            raise InputError(
                f"a Scenario is made from a Model, not {shown(model)}. For a name or a file, call "
                'hivabm.scenario("kaur-endemic").'
            )
        declared = model.declaration
        assumed = [name for name, p in declared.parameters.items() if p.source == "assumed"]
        self._model = model
        self.name = model.name
        self.title = model.title
        self.spec = Spec(  # internal
            model.seal(),
            parameters={name: p.value for name, p in declared.parameters.items()},
            initial={name: declared.start.get(name, 0) for name in model.compartments},
            years=model.years,
            colours=declared.colours,
            roles=declared.roles,
            assumed=(*assumed, "the start") if declared.start_assumed else tuple(assumed),
            forcings=declared.forcings,
            derived=declared.derived,
            assumptions=declared.assumptions,
        )
        if declared.settings or declared.forcings:
            self.spec = replace(self.change(**declared.settings).spec, set_by_user=())
        self.spec = replace(self.spec, interventions=tuple(as_declared(self.spec.interventions)))
        self.base = Base(self.name, self.title, self.spec)  # internal
        _check_rates(self.spec)

    @property
    def model(self) -> Model:
        return self._model

    @property
    def years(self) -> float:
        return self.spec.years

    @property
    def start_year(self) -> float:
        return self.spec.start_year

    @property
    def parameters(self) -> Mapping[str, float]:
        """The values as the paper prints them: `scale` and `r0` act on top of these."""
        return MappingProxyType(self.spec.parameters)

    @property
    def initial(self) -> Mapping[str, int]:
        return MappingProxyType(self.spec.initial)

    def change(
        self,
        *,
        set: Mapping[str, Any] | None = None,
        init: Mapping[str, Any] | None = None,
        scale: float | None = None,
        r0: float | None = None,
        years: float | None = None,
        network: Mapping[str, Any] | None = None,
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
                {"partners": 2, "duration": 1}}`.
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
        spec, declared = self.spec, self.model.declaration.parameters
        fixed = {} if set is None else parameter_values(declared, set)
        spec = _with_values(spec, fixed)
        counts = values.table({} if init is None else init, self.model.compartments, "compartment")
        if scale is not None:
            factor = values.number(scale, "scale", above=True, high=MOST_PEOPLE)
            spec = _rescaled(spec, factor, overridden=counts)
        spec = with_followers(self.model, _with_counts(spec, counts), {*fixed, *counts})
        if years is not None:
            spec = replace(spec, years=values.number(years, "years", above=True, high=MOST_YEARS))
        if start_year is not None:
            spec = _starting_in(spec, values.number(start_year, "start_year", high=MOST_YEARS))
        if interventions is not None:
            changes = read_interventions(declared, spec.equations, interventions)
            spec = replace(spec, interventions=beside_declared(spec.interventions, changes))
        given = {} if trends is None else read_trends(declared, trends)
        forcings = {n: forcing for n, forcing in spec.forcings.items() if n not in {*fixed, *given}}
        spec = replace(_with_trends(spec, fixed, given), forcings=forcings).traced()
        if durations is not None:
            spec = replace(spec, durations=read_durations(spec.equations, durations))
        spec = _with_network(self.spec, spec, network, set_now=counts)
        check_network(spec.equations, spec.network, spec.start)
        _check_rates(spec)
        if r0 is not None:
            spec = _with_r0(spec, values.number(r0, "r0", high=1e6))
        changed = copy.copy(self)
        changed.spec = spec
        return changed

    def __repr__(self) -> str:
        return f"<Scenario {self.name}: {self.spec.people:,} people, {self.years:g} years>"

    def _ipython_display_(self) -> None:
        from odes.export.display import show_scenario

        show_scenario(self)


# What a public function takes as a scenario.
Source = str | os.PathLike[str] | Model | Scenario


def as_scenario(given: object) -> Scenario:
    """What a public function makes of its first argument: a model stands for its own values."""
    if isinstance(given, Scenario):
        return given
    if isinstance(given, Model):
        return Scenario(given)
    # A file may name a Mesa subclass or an edge list, which only the top floor can read.
    from experiments.inputs.scenarios import scenario

    return scenario(cast(Source, given))


def respecified(scenario: Scenario, **fields: Any) -> Scenario:
    """A copy with these fields of its `Spec` replaced, and nothing checked.

    Its functions of time are traced again, if that may have changed them.
    """
    changed = copy.copy(scenario)
    changed.spec = replace(scenario.spec, **fields)
    reshaped = not fields.keys().isdisjoint(("parameters", "interventions", "trends"))
    if reshaped or changed.spec.end > scenario.spec.end:
        changed.spec = changed.spec.traced()
    return changed


def held_at(scenario: Scenario, year: float | None = None) -> Scenario:
    """With the parameters of that year for ever, or else those before any intervention.

    Time then counts from 0. But a subclass may read the calendar, so its runs start in that year.
    """
    spec = scenario.spec
    held = spec.parameters if year is None else spec.values_at(year)
    first = spec.start_year if year is None else year
    return respecified(
        scenario,
        parameters=held,
        interventions=(),
        trends={},
        forcings={},
        forcings_begin=None,
        derived=replace(spec.derived, timetable=None),
        start_year=first if spec.subclass else 0.0,
    )


def held_but_seasons(scenario: Scenario) -> Scenario:
    """`held_at` the start, but with the functions that repeat going on."""
    spec = scenario.spec
    if not period(spec):
        return held_at(scenario)
    if not changes_but_seasons(spec):
        return scenario
    forcings = {name: spec.forcings[name] for name in seasons_of(spec)}
    derived = replace(spec.derived, timetable=None)
    return respecified(scenario, interventions=(), trends={}, forcings=forcings, derived=derived)


def without_counters(scenario: Scenario) -> Scenario:
    """The same people, with the counters left empty."""
    changed = copy.copy(scenario)
    changed.spec = scenario.spec.living
    return changed


def with_followers(
    model: Model, spec: Spec, changed: Collection[str], *, whole: bool = True
) -> Spec:
    """After these parameters and starting counts were set. They no longer follow others."""
    derived = spec.derived
    if not (derived.formulas or derived.timetable):
        return spec
    new = followers(derived.formulas, spec.parameters, spec.initial, spec.scale, changed)
    counts: Mapping[str, Any] = (
        values.rounded_start(new.counts, model.infected) if whole else new.counts
    )
    formulas = {name: formula for name, formula in derived.formulas.items() if name not in changed}
    spec = replace(
        spec,
        parameters={**spec.parameters, **new.parameters},
        initial={**spec.initial, **counts},
        derived=replace(derived, formulas=formulas),
    )
    is_stale = not derived.timetable_reads.isdisjoint({*changed, *new.parameters})
    if not (derived.timetable and is_stale):
        return spec
    entries = derived.timetable(spec.parameters)
    changes = read_interventions(model.declaration.parameters, spec.equations, entries)
    timed = (change.delayed(spec.start_year).rescaled(spec.scale) for change in changes)
    given = [change for change in spec.interventions if not change.declared]
    return replace(spec, interventions=in_order([*as_declared(timed), *given]))


def _starting_in(spec: Spec, year: float) -> Spec:
    """The model's own events count from the start, and the user's go by the calendar."""
    delay = year - spec.start_year
    changes = in_order(c.delayed(delay) if c.declared else c for c in spec.interventions)
    return replace(spec, start_year=year, forcings_begin=None, interventions=changes)


def _with_trends(spec: Spec, fixed: Collection[str], given: Mapping[str, Trend | None]) -> Spec:
    for name in fixed:
        if given.get(name):
            warnings.warn(f"the value set for {name} has no effect: it has a trend.", stacklevel=3)
        elif name in spec.trends and name not in given:
            warnings.warn(f"the value set for {name} replaces its trend.", stacklevel=3)
    merged = {name: trend for name, trend in spec.trends.items() if name not in fixed} | dict(given)
    trends = {name: trend for name in spec.parameters if (trend := merged.get(name))}
    if early := [change.year for change in spec.interventions if change.year < spec.start_year]:
        raise InputError(
            f"the intervention in year {early[0]:g} is before the start. With start_year = "
            f"{spec.start_year:g}, every year is a calendar year."
        )
    first = {name: trend.at(spec.start_year) for name, trend in trends.items()}
    spec = _with_values(spec, {name: first[name] for name in given if name in first})
    return replace(spec, trends=trends, parameters={**spec.parameters, **first}, fixed_step=None)


def _with_values(spec: Spec, changed: Mapping[str, float]) -> Spec:
    return replace(
        spec,
        parameters={**spec.parameters, **changed},
        assumed=tuple(name for name in spec.assumed if name not in changed),
        set_by_user=(*spec.set_by_user, *changed),
    )


def _rescaled(spec: Spec, factor: float, overridden: Mapping[str, Any]) -> Spec:
    initial = {name: math.floor(count * factor + 0.5) for name, count in spec.initial.items()}
    exact = {
        c.name: spec.initial[c.name] * factor for c in spec.equations.compartments if c.infected
    }
    cases = sum(exact.values())
    # Among a few first cases, as with two halves, rounding each by itself would change the answer.
    is_far = abs(sum(initial[name] for name in exact) - cases) >= max(1, cases / 4)
    if is_far and exact.keys().isdisjoint(overridden):
        initial |= values.rounded_start(exact, exact)
    lost = [name for name in exact if exact[name] and not initial[name] and name not in overridden]
    changes = tuple(change.rescaled(factor) for change in spec.interventions)
    for before, after in zip(spec.interventions, changes, strict=True):
        if any(count and not after.add[name] for name, count in before.add.items()):
            message = (
                f"at scale {factor:g}, some who arrive in year {after.year:g} round to nobody."
            )
            warnings.warn(message, stacklevel=3)
    if lost:
        message = f"at scale {factor:g}, the infected in {', '.join(lost)} round to nobody."
        warnings.warn(message, stacklevel=3)
    return replace(spec, scale=spec.scale * factor, initial=initial, interventions=changes)


def _with_counts(spec: Spec, counts: Mapping[str, Any]) -> Spec:
    checked = {name: values.whole(count, f"initial count {name}") for name, count in counts.items()}
    initial = {**spec.initial, **checked}
    if (people := sum(initial.values())) > MOST_PEOPLE:
        raise InputError(f"{people:.3g} people is past the limit of {MOST_PEOPLE:.0e}.")
    return replace(spec, initial=initial)


def _with_r0(spec: Spec, wanted: float) -> Spec:
    try:
        factor = threshold_rates(replace(spec, transmission=1.0)).factor_for(wanted)
    except NoTheory as reason:
        raise NoTheory(f"cannot set r0 = {wanted:g}: {reason}") from None
    return replace(spec, transmission=factor)


def _with_network(before: Spec, spec: Spec, given: Any, set_now: Collection[str]) -> Spec:
    """A graph with labels sets the population, and one with person numbers must fit it."""
    equations = spec.equations
    entries = {} if given is None else read_entries(equations, given)
    graphs = read_graphs(equations, entries, spec.graphs, spec.start)
    unchanged = [name for name, graph in graphs.items() if graph is before.graphs.get(name)]
    people = labelled_people_of(equations, graphs)
    if people:
        resized = bool(unchanged) and spec.scale != before.scale
        kept = spec.initial if len(unchanged) == len(graphs) else set_now
        spec = spec if resized else replace(spec, initial=people.counts(spec.initial, kept))
    else:
        sizes = equations.members @ before.start, equations.members @ spec.start
        resized = bool(graphs) and given is None and not np.array_equal(*sizes)
    if resized:
        raise InputError(
            "a supplied graph fixes the size of each group, so the population cannot be "
            "scaled or added to. Leave out `edges`, or supply a graph of the new size."
        )
    return replace(spec, network=read_network(equations, entries, spec.network, graphs, spec.start))


def _check_rates(spec: Spec) -> None:
    epochs = [spec.epochs[k] for k in sample_of([epoch.vector for epoch in spec.epochs])]
    if spec.has_slopes:  # a rate may be negative between a trend's points only
        epochs = in_steps(spec.epochs[:201], spec.years / 16, spec.end)[:200] + epochs
    for epoch in epochs:
        spec.check_rates(epoch)
