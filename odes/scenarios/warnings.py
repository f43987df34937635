"""Settings that are allowed but have no effect, or cannot have the one that was meant."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import compress

import numpy as np

from odes.declaration.disease_free import without_cases
from odes.declaration.limits import without_a_limit
from odes.scenarios.durations import racing_clocks
from odes.scenarios.ignored import ignored_structure
from odes.scenarios.interventions import Intervention
from odes.scenarios.saturation import network_warnings
from odes.scenarios.spec import Spec


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, stacklevel=3)


def unused(spec: Spec, names: Iterable[str]) -> Iterator[str]:
    rates = {flow.rate for flow in spec.equations.flows} | set(spec.forcings.values())
    used = {str(symbol) for rate in rates for symbol in rate.free_symbols} | spec.derived.reads
    for name in dict.fromkeys(names):
        if name not in used:
            yield f"the value of {name} has no effect: no rate uses it."


def undone_by_r0(spec: Spec) -> Iterator[str]:
    """Parameters that were set, but only multiply all transmission, as `r0` then did again."""
    equations, state = spec.equations, spec.start + 1
    before, contact = equations.coefficients(state, spec.vector), equations.infectors >= 0
    changed_later = {name for change in spec.interventions for name in change.set}
    changed_later |= spec.trends.keys()
    for name in dict.fromkeys(spec.set_by_user):
        vector = spec.vector_with({name: 0.99 * spec.parameters[name]})
        after = equations.coefficients(state, vector)
        factor = after[contact].sum() / (before[contact].sum() or 1)
        alike = np.allclose(after, before * np.where(contact, factor, 1), rtol=1e-12, atol=0)
        if alike and factor != 1 and name not in changed_later:
            yield f"the value of {name} has no effect: r0 sets the level of transmission instead."


def _ends(spec: Spec) -> str:
    counting = "" if spec.start_year else ", counting from 0. For calendar years, give start_year"
    return f"the scenario ends in year {spec.end:g}{counting}."


def _idle_trends(spec: Spec) -> Iterator[str]:
    for name, trend in spec.trends.items():
        start = f"the trend of {name} has no effect but to set its level"
        if len(trend.years) > 1 and trend.years[0] >= spec.end:
            yield f"{start}: {_ends(spec)}"
        elif len(trend.years) > 1 and trend.years[-1] <= spec.start_year:
            yield f"{start}: it is over by the start, in {spec.start_year:g}."


def _idle_interventions(spec: Spec) -> Iterator[str]:
    for change in spec.interventions:
        start = f"the intervention in year {change.year:g} has no effect"
        if change.year > spec.end or (change.year == spec.end and not change.is_campaign):
            yield f"{start}: {_ends(spec)}"
        elif not (_moves_anyone(change) or _changes_a_value(spec, change)):
            yield f"{start}: it changes no value" + " and moves nobody" * change.is_campaign + "."


def _moves_anyone(change: Intervention) -> bool:
    return any(move.share for move in change.move) or any(change.add.values())


def _changes_a_value(spec: Spec, change: Intervention) -> bool:
    others = tuple(other for other in spec.interventions if other is not change)
    without = replace(spec, interventions=others)
    return any(
        spec.values_at(epoch.begins, just_before=before)
        != without.values_at(epoch.begins, just_before=before)
        for epoch in spec.epochs
        for before in (False, True)
    )


def _idle_structure(spec: Spec) -> Iterator[str]:
    if not (spec.durations or spec.network):
        return
    equations = spec.equations
    happening = {flow.name for flow in compress(equations.flows, spec.active_flows)}
    for event in spec.durations:
        if event not in happening:
            yield f"durations.{event} has no effect: that event's rate is 0."
    for layer in spec.network:
        if not any(flow.layer == layer for flow in equations.flows):
            yield f"network.{layer} has no effect on the infection: the layer has no contact()."


def scenario_warnings(spec: Spec) -> Iterator[str]:
    yield from _idle_interventions(spec)
    yield from _idle_trends(spec)
    set_later = [name for change in spec.interventions for name in change.set]
    yield from unused(spec, [*spec.set_by_user, *set_later])
    yield from _idle_structure(spec)
    yield from racing_clocks(spec.equations, spec.durations)
    yield from network_warnings(spec)
    yield from ignored_structure(spec)
    if not spec.equations.regular:
        healthy = without_cases(spec.equations, spec.start)
        if fault := without_a_limit(spec.equations, healthy, spec.vector):
            yield f"{fault}, so what a run does after the infection dies out is arbitrary."
