"""A scenario with its parameters held still, as theory that needs constant rates takes it."""

from dataclasses import replace

from odes.scenario.scenario import Scenario


def held_at(scenario: Scenario, year: float | None = None) -> Scenario:
    """With the parameters of that year for ever, or else those before any intervention.

    Time then counts from 0. But a subclass may read the calendar, so its runs start in that year.
    """
    schedule = scenario.schedule
    first = schedule.start_year if year is None else year
    return scenario.replaced(
        parameters=schedule.parameters if year is None else schedule.values_at(year),
        interventions=(),
        trends={},
        forcings={},
        forcings_begin=None,
        derived=replace(scenario.derived, timetable=None),
        start_year=first if scenario.subclass else 0.0,
    )


def held_but_seasons(scenario: Scenario) -> Scenario:
    """`held_at` the start, but with the functions that repeat going on."""
    schedule = scenario.schedule
    if not schedule.period:
        return held_at(scenario)
    if not schedule.changes_but_seasons():
        return scenario
    forcings = {name: schedule.forcings[name] for name in schedule.seasons}
    derived = replace(scenario.derived, timetable=None)
    return scenario.replaced(interventions=(), trends={}, forcings=forcings, derived=derived)
