"""A model together with the values, start and settings of one experiment."""

import copy
import math
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np

from odes import values
from odes.declaration.model import Model
from odes.errors import InputError, NoTheory, shown
from odes.scenarios.durations import read_durations
from odes.scenarios.interventions import parameter_values, read_interventions
from odes.scenarios.partnerships import check_network, read_entries, read_graphs, read_network
from odes.scenarios.roster import roster_of
from odes.scenarios.spec import MOST_PEOPLE, MOST_YEARS, Spec

_BY_NAME = 'For a name or a file, call hivabm.scenario("kaur-endemic") first.'


class Scenario:
    """A model with its values. `change` makes an altered copy; nothing alters the original.

    >>> import hivabm
    >>> near = hivabm.scenario("kaur-endemic").change(scale=0.1, r0=1.05, init={"I_m": 1})
    >>> near.initial["S_m"], near.initial["I_m"]
    (427, 1)
    """

    def __init__(self, model: Model) -> None:
        if not isinstance(model, Model):
            raise InputError(f"a Scenario is made from a Model, not {shown(model)}. {_BY_NAME}")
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
            assumed=(*assumed, "the start") if declared.start_assumed else tuple(assumed),
        )
        _check_rates(self.spec)

    @property
    def model(self) -> Model:
        return self._model

    @property
    def years(self) -> float:
        return self.spec.years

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
    ) -> "Scenario":
        """Return a copy, changed in the order: `set`, `scale`, `init`, the rest, then `r0`.

        `network` is laid over the existing settings; `durations` and `interventions` replace them.
        """
        spec, declared = self.spec, self.model.declaration.parameters
        if set is not None:
            spec = _with_values(spec, parameter_values(declared, set))
        counts = values.table({} if init is None else init, self.model.compartments, "compartment")
        if scale is not None:
            factor = values.number(scale, "scale", above=True, high=MOST_PEOPLE)
            spec = _rescaled(spec, factor, overridden=counts)
        spec = _with_counts(spec, counts)
        if years is not None:
            spec = replace(spec, years=values.number(years, "years", above=True, high=MOST_YEARS))
        if interventions is not None:
            spec = replace(spec, interventions=read_interventions(declared, interventions))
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
        return (
            f"<Scenario {self.name}: {sum(self.initial.values()):,} people, {self.years:g} years>"
        )

    def _ipython_display_(self) -> None:
        from odes.export.display import show_scenario

        show_scenario(self)


def as_scenario(given: object) -> Scenario:
    """What a public function makes of its first argument: a model stands for its own values."""
    if isinstance(given, Model):
        return Scenario(given)
    if not isinstance(given, Scenario):
        raise InputError(f"expected a Scenario or a Model, but found {shown(given)}. {_BY_NAME}")
    return given


def respecified(scenario: Scenario, **fields: Any) -> Scenario:
    """A copy with these fields of its `Spec` replaced, and nothing checked."""
    changed = copy.copy(scenario)
    changed.spec = replace(scenario.spec, **fields)
    return changed


def _with_values(spec: Spec, changed: Mapping[str, float]) -> Spec:
    return replace(
        spec,
        parameters={**spec.parameters, **changed},
        assumed=tuple(name for name in spec.assumed if name not in changed),
        set_by_user=(*spec.set_by_user, *changed),
    )


def _rescaled(spec: Spec, factor: float, overridden: Mapping[str, Any]) -> Spec:
    initial = {name: math.floor(count * factor + 0.5) for name, count in spec.initial.items()}
    lost = [
        c.name
        for c in spec.equations.compartments
        if c.infected and spec.initial[c.name] and not initial[c.name] and c.name not in overridden
    ]
    if lost:
        message = f"at scale {factor:g}, the infected in {', '.join(lost)} round to nobody."
        warnings.warn(message, stacklevel=3)
    return replace(spec, scale=spec.scale * factor, initial=initial)


def _with_counts(spec: Spec, counts: Mapping[str, Any]) -> Spec:
    checked = {name: values.whole(count, f"initial count {name}") for name, count in counts.items()}
    initial = {**spec.initial, **checked}
    if (people := sum(initial.values())) > MOST_PEOPLE:
        raise InputError(f"{people:.3g} people is past the limit of {MOST_PEOPLE:.0e}.")
    return replace(spec, initial=initial)


def _with_r0(spec: Spec, wanted: float) -> Spec:
    try:
        current = replace(spec, transmission=1.0).disease_free().invasion.r0()
    except NoTheory as reason:
        raise NoTheory(f"cannot set r0 = {wanted:g}: {reason}") from None
    if current == 0:
        raise InputError(f"cannot set r0 = {wanted:g}: a first case has no transmission here.")
    return replace(spec, transmission=wanted / current)


def _with_network(before: Spec, spec: Spec, given: Any, set_now: Collection[str]) -> Spec:
    """A graph with labels sets the population, and one with person numbers must fit it."""
    equations = spec.equations
    entries = {} if given is None else read_entries(equations, given)
    graphs = read_graphs(equations, entries, spec.graphs, spec.start)
    unchanged = [name for name, graph in graphs.items() if graph is before.graphs.get(name)]
    roster = roster_of(equations, graphs)
    if roster:
        resized = bool(unchanged) and spec.scale != before.scale
        kept = spec.initial if len(unchanged) == len(graphs) else set_now
        spec = spec if resized else replace(spec, initial=roster.counts(spec.initial, kept))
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
    for epoch in spec.epochs:
        coefficients = spec.equations.coefficients(spec.start, epoch.vector)
        for flow, value in zip(spec.equations.flows, coefficients, strict=True):
            if not 0 <= value < math.inf:
                raise InputError(
                    f"the rate of {flow.name}, {flow.rate}, comes to {value:g} from year "
                    f"{epoch.begins:g}; it must be finite and not negative."
                )
