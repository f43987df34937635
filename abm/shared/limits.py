"""How large a job each engine takes, and which engine a job gets."""

import math
from typing import NamedTuple

import numpy as np

from abm.shared.memory import memory_limit
from odes.declaration.parts import MOST_PEOPLE
from odes.errors import InputError, pick
from odes.scenarios.partnerships import side_sizes
from odes.scenarios.saturation import saturation
from odes.scenarios.scenario import Scenario
from odes.theory.ode import output_times, path
from odes.values import Array

MOST_RUNS = 100_000_000
SMALL_JOB = 1e7  # expected events up to which a job gets the reference engine


class Engine(NamedTuple):
    most_people: float  # a partnership counts as a person
    most_events: float  # in a whole job
    bytes_each: int  # for a person or partnership, with room to grow
    pace: float  # rough events a second, only for sizing batches and defaults


ENGINES = {
    "mesa": Engine(2e6, 2e9, 1200, 3e5),
    "arrays": Engine(5e8, 1e12, 120, 5e6),
    "counts": Engine(MOST_PEOPLE, 1e13, 0, 3e8),
    "leaps": Engine(MOST_PEOPLE, 1e12, 0, 1e7),
}
COUNTING = ("counts", "leaps")  # the engines that have no individuals
LEAP_TURNOVER = 0.4  # the most of a compartment that one leap may replace
_EVENTS_A_LEAP = 20  # that cost as much


class Size(NamedTuple):
    """One run, as the ODE expects it."""

    people: float  # the most at any time, partnerships included
    events: float
    leaps: float = math.inf  # if known

    def work(self, engine: str) -> float:
        """Events, counting the creation of each individual and a fixed cost for each run."""
        if engine == "leaps":
            return 100 + min(self.events, _EVENTS_A_LEAP * self.leaps)
        return self.events + (100 if engine == "counts" else 3000 + self.people)


class Load(NamedTuple):
    """Part of a study's work: this many runs of this size."""

    size: Size
    runs: int

    def work(self, engine: str) -> float:
        return self.runs * self.size.work(engine)


def expected_size(scenario: Scenario) -> Size:
    equations = scenario.spec.equations
    solution = path(scenario, output_times(scenario, 41), rtol=1e-6)
    people, events = solution.counts.sum(axis=1), solution.events[-1]
    for name, settings in scenario.spec.network.items():
        layer = equations.layers[name]
        edges = settings.partners * side_sizes(layer, solution.counts)[0] / (1 + layer.one_pool)
        people = people + edges
        attempts = saturation(scenario.spec, name).attempts
        attempts = attempts if attempts > 1.5 else 1  # less is within this estimate's own error
        events += (1 + attempts) * edges.mean() * scenario.years / settings.duration
    return Size(float(people.max()), float(events), _leaps(scenario, solution.counts[-1]))


def _leaps(scenario: Scenario, counts: Array) -> float:
    spec, counts = scenario.spec, np.maximum(counts, 1.0)
    rates = spec.equations.rates(counts, spec.vector_with(spec.values_at(spec.end)))
    losses = np.maximum(-spec.equations.change, 0) @ rates
    return 100 + float(np.max(losses / counts)) * spec.years / LEAP_TURNOVER


def pace(scenario: Scenario, engine: str) -> float:
    """Fixed figures, so that defaults and batches are the same on every machine."""
    return ENGINES[engine].pace / (6 if engine == "mesa" and scenario.spec.network else 1)


def most_people(engine: str) -> float:
    """The engine's limit, or fewer if half of the memory that we may use holds fewer."""
    limits = ENGINES[engine]
    if not limits.bytes_each:
        return limits.most_people
    return min(limits.most_people, memory_limit() // (2 * limits.bytes_each))


def most_workers(engine: str, size: Size) -> int:
    """How many runs of this size fit in memory at once."""
    each = 3e8 + ENGINES[engine].bytes_each * size.people
    return max(1, int(0.75 * memory_limit() / each))


def fastest_engine(scenario: Scenario) -> str:
    if scenario.spec.subclass:
        return "mesa"
    return "arrays" if scenario.spec.beyond_ode else "counts"


def counting_engine(size: Size) -> str:
    """For `fit`, which alone may take the approximate one unasked."""
    return "leaps" if size.events > 30 * _EVENTS_A_LEAP * size.leaps else "counts"


def named_engine(scenario: Scenario, engine: str) -> str:
    """Check that the engine exists and can represent the scenario."""
    name = pick(engine, ENGINES, "engine")
    if name != "mesa" and (subclass := scenario.spec.subclass):
        raise InputError(
            f"the model_class {subclass.name} is a Mesa model, so the {name} engine cannot run it. "
            "Leave out the engine, or the model_class."
        )
    if name in COUNTING and scenario.spec.beyond_ode:
        raise InputError(
            f"the {name} engine has no individuals, so it cannot represent this scenario's "
            f"{scenario.spec.beyond_ode}. Use the arrays or mesa engine."
        )
    return name


def choose_engine(scenario: Scenario, engine: str | None, plan: list[Load]) -> str:
    """The engine for a plan. Refuses a plan that is too large for it."""
    fastest = fastest_engine(scenario)
    people = max(load.size.people for load in plan)
    if engine is None:
        small = sum(load.work("mesa") for load in plan) <= SMALL_JOB and people < 5e5
        engine = "mesa" if small else fastest
    name = named_engine(scenario, engine)
    mend = "Lower the scale, years or runs"
    better = "approximate leaps" if name == "counts" else fastest
    mend += "." if name in (better, "leaps") else f", or use the {better} engine."
    if people > (limit := most_people(name)):
        what = "people and partnerships" if scenario.spec.network else "people"
        raise InputError(
            f"too large for the {name} engine: {people:,.0f} {what}, and its limit on this "
            f"machine is {limit:,.0f}. {mend}"
        )
    events, limit = sum(load.work(name) for load in plan), ENGINES[name].most_events
    if events > limit:
        raise InputError(
            f"too large for the {name} engine: about {events:.2g} events, and its limit is "
            f"{limit:.0e}. {mend}"
        )
    return name
