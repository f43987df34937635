"""The values that a fit can leave open: parameters, points of a trend, and starting counts."""

from collections.abc import Mapping
from typing import Any

from odes import values
from odes.declaration.parts import MOST_PEOPLE
from odes.errors import InputError, pick
from odes.scenario.scenario import Scenario
from odes.scenario.trends import Trend


def read_unknown(scenario: Scenario, given: object) -> str:
    """Its one spelling: `beta`, `epsilon@1998` or `I_sw`."""
    name, at, year = str(given).partition("@")
    if at:
        name = pick(name, scenario.parameters, "parameter")
        return f"{name}@{values.number(year, f'the year in {given}'):.10g}"
    name = pick(name, [*scenario.parameters, *scenario.initial], "parameter or compartment")
    if forcing := scenario.schedule.forcings.get(name):
        shaping = sorted(s.name for s in forcing.free_symbols if s.name in scenario.parameters)
        raise InputError(
            f"{name} is a function of time, so name a parameter in it"
            + (f": {', '.join(shaping)}." if shaping else ".")
        )
    if trend := scenario.schedule.trends.get(name):
        raise InputError(
            f"{name} has a trend, so name one of its points, as in {name}@{trend.years[-1]:g}."
        )
    if name in scenario.initial and scenario.graphs:
        raise InputError(f"a supplied graph fixes the population, so {name} cannot be varied.")
    return name


def check_value(scenario: Scenario, unknown: str, value: object) -> float:
    if unknown in scenario.initial:
        return values.number(value, f"initial count {unknown}", high=MOST_PEOPLE)
    return scenario.model.declaration.parameters[unknown.partition("@")[0]].check(value)


def with_values(
    scenario: Scenario, given: Mapping[str, float], *, whole: bool = True, trace: bool = True
) -> Scenario:
    """Unchecked. Unless `whole`, a count may be fractional, which suits only an ODE.

    Unless `trace`, the functions of time keep their old lines, and only `exact_values_at` is right.
    """
    parameters, trends = dict(scenario.parameters), dict(scenario.schedule.trends)
    initial: dict[str, Any] = dict(scenario.initial)
    for unknown, value in given.items():
        name, at, year = unknown.partition("@")
        if at:
            points = (trends[name].points if name in trends else {}) | {float(year): value}
            trends[name] = Trend(*zip(*sorted(points.items()), strict=True))
            parameters[name] = trends[name].at(scenario.start_year)
        elif name in initial:
            initial[name] = round(value) if whole else value
        else:
            parameters[name] = value
    assumed = tuple(name for name in scenario.assumed if name not in given)
    redrawn = {unknown.partition("@")[0] for unknown in given}
    forcings = {
        name: forcing for name, forcing in scenario.schedule.forcings.items() if name not in redrawn
    }
    changed = scenario.with_fields(
        parameters=parameters, trends=trends, forcings=forcings, initial=initial, assumed=assumed
    )
    changed = changed.with_followers(given, whole=whole)
    if any(layer.has_several_groups for layer in changed.network.values()):
        changed = changed.with_partners_settled()
    return changed.traced() if trace else changed
