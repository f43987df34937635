"""Settings that are allowed but have no effect, or cannot have the one that was meant."""

import warnings
from collections.abc import Iterable, Iterator
from itertools import compress

import numpy as np

from odes.invasion.disease_free import without_cases
from odes.invasion.limits import without_a_limit
from odes.scenario.durations import racing_clocks
from odes.scenario.ignored import ignored_structure
from odes.scenario.interventions import Intervention
from odes.scenario.saturation import network_warnings
from odes.scenario.scenario import Scenario


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, stacklevel=3)


def unused(scenario: Scenario, names: Iterable[str]) -> Iterator[str]:
    rates = {flow.rate for flow in scenario.equations.flows} | set(
        scenario.schedule.forcings.values()
    )
    used = {str(symbol) for rate in rates for symbol in rate.free_symbols} | scenario.derived.reads
    for name in dict.fromkeys(names):
        if name not in used:
            yield f"the value of {name} has no effect: no rate uses it."


def undone_by_r0(scenario: Scenario) -> Iterator[str]:
    """Parameters that were set, but only multiply all transmission, as `r0` then did again."""
    equations, state = scenario.equations, scenario.start + 1
    before, contact = equations.coefficients(state, scenario.vector), equations.infectors >= 0
    changed_later = {name for change in scenario.schedule.interventions for name in change.set}
    changed_later |= scenario.schedule.trends.keys()
    for name in dict.fromkeys(scenario.set_by_user):
        vector = scenario.vector_with({name: 0.99 * scenario.parameters[name]})
        after = equations.coefficients(state, vector)
        factor = after[contact].sum() / (before[contact].sum() or 1)
        alike = np.allclose(after, before * np.where(contact, factor, 1), rtol=1e-12, atol=0)
        if alike and factor != 1 and name not in changed_later:
            yield f"the value of {name} has no effect: r0 sets the level of transmission instead."


def _ends(scenario: Scenario) -> str:
    counting = (
        "" if scenario.start_year else ", counting from 0. For calendar years, give start_year"
    )
    return f"the scenario ends in year {scenario.end:g}{counting}."


def _idle_trends(scenario: Scenario) -> Iterator[str]:
    for name, trend in scenario.schedule.trends.items():
        start = f"the trend of {name} has no effect but to set its level"
        if len(trend.years) > 1 and trend.years[0] >= scenario.end:
            yield f"{start}: {_ends(scenario)}"
        elif len(trend.years) > 1 and trend.years[-1] <= scenario.start_year:
            yield f"{start}: it is over by the start, in {scenario.start_year:g}."


def _idle_interventions(scenario: Scenario) -> Iterator[str]:
    for change in scenario.schedule.interventions:
        start = f"the intervention in year {change.year:g} has no effect"
        if change.year > scenario.end or (change.year == scenario.end and not change.is_campaign):
            yield f"{start}: {_ends(scenario)}"
        elif not (_moves_anyone(change) or _changes_a_value(scenario, change)):
            yield (
                f"{start}: it changes no value"
                + (" and moves nobody" if change.is_campaign else "")
                + "."
            )


def _moves_anyone(change: Intervention) -> bool:
    return any(move.share for move in change.move) or any(change.add.values())


def _changes_a_value(scenario: Scenario, change: Intervention) -> bool:
    others = tuple(other for other in scenario.schedule.interventions if other is not change)
    without = scenario.with_fields(interventions=others)
    return any(
        scenario.schedule.values_at(epoch.begins, just_before=before)
        != without.schedule.values_at(epoch.begins, just_before=before)
        for epoch in scenario.epochs
        for before in (False, True)
    )


def _idle_structure(scenario: Scenario) -> Iterator[str]:
    if not (scenario.durations or scenario.network):
        return
    equations = scenario.equations
    happening = {flow.name for flow in compress(equations.flows, scenario.active_flows)}
    for event in scenario.durations:
        if event not in happening:
            yield f"durations.{event} has no effect: that event's rate is 0."
    for layer in scenario.network:
        if not any(flow.layer == layer for flow in equations.flows):
            yield f"network.{layer} has no effect on the infection: the layer has no contact()."


def scenario_warnings(scenario: Scenario) -> Iterator[str]:
    yield from _idle_interventions(scenario)
    yield from _idle_trends(scenario)
    set_later = [name for change in scenario.schedule.interventions for name in change.set]
    yield from unused(scenario, [*scenario.set_by_user, *set_later])
    yield from _idle_structure(scenario)
    yield from racing_clocks(scenario.equations, scenario.durations)
    yield from network_warnings(scenario)
    yield from ignored_structure(scenario)
    if not scenario.equations.regular:
        healthy = without_cases(scenario.equations, scenario.start)
        if fault := without_a_limit(scenario.equations, healthy, scenario.vector):
            yield f"{fault}, so what a run does after the infection dies out is arbitrary."
