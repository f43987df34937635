"""How large a job is, and which engine it gets."""

import math
from typing import NamedTuple

import numpy as np

from abm.shared.engine import COUNTS, ENGINES, LEAPS, MESA, Engine, Feature, engines_with, require
from odes.errors import InputError, pick
from odes.memory import memory_limit
from odes.scenario.saturation import saturation
from odes.scenario.scenario import Scenario
from odes.theory.ode import output_times, path
from odes.values import Array

MOST_RUNS = 100_000_000
QUICK = 5.0  # seconds within which a job gets the reference engine
_FEWEST_LANES = 6  # fewer runs side by side take as long as this many


LEAP_TURNOVER = 0.4  # the most of a compartment that one leap may replace


class Size(NamedTuple):
    """One run, as the ODE expects it."""

    people: float  # the most at any time, partnerships included
    events: float
    leaps: float = math.inf  # if known

    def work(self, engine: Engine) -> float:
        """Events, counting the creation of each individual and a fixed cost for each run."""
        fixed = engine.set_up + self.people * engine.has_individuals
        return fixed + min(self.events, engine.leap_cost * self.leaps)


class Load(NamedTuple):
    """Part of a study's work: this many runs of this size."""

    size: Size
    runs: int

    def work(self, engine: Engine) -> float:
        return self.runs * self.size.work(engine)


def seconds_for(scenario: Scenario, engine: Engine, loads: list[Load]) -> float:
    """On one core of an ordinary machine."""
    fewest = min(engine.lanes, _FEWEST_LANES)
    work = sum(max(load.runs, fewest) * load.size.work(engine) for load in loads)
    return work / pace(scenario, engine)


def expected_size(scenario: Scenario) -> Size:
    solution = path(scenario, output_times(scenario, 41), rtol=1e-6)
    people, events = solution.counts.sum(axis=1), solution.events[-1]
    for name, settings in scenario.network.items():
        edges = np.array(list(map(settings.wanted, settings.sizes(solution.counts).tolist())))
        people = people + edges
        attempts = saturation(scenario, name).attempts
        attempts = attempts if attempts > 1.5 else 1  # less is within this estimate's own error
        events += (1 + attempts) * edges.mean() * scenario.years / settings.duration
    events += sum(dated.within_run for dated in scenario.dated.values()) / 4
    return Size(float(people.max()), float(events), _leaps(scenario, solution.counts[-1]))


def _leaps(scenario: Scenario, counts: Array) -> float:
    counts = np.maximum(counts, 1.0)
    rates = scenario.equations.rates(
        counts, scenario.vector_with(scenario.schedule.values_at(scenario.end))
    )
    losses = np.maximum(-scenario.equations.change, 0) @ rates
    return 100 + float(np.max(losses / counts)) * scenario.years / LEAP_TURNOVER


def pace(scenario: Scenario, engine: Engine) -> float:
    """Events a second."""
    each = 1 / engine.pace + engine.flow_cost * min(len(scenario.equations.flows), 1000)
    return 1 / each / (engine.network_slowdown if scenario.network else 1)


def most_workers(engine: Engine, size: Size) -> int:
    """How many runs of this size fit in memory at once."""
    return max(1, int(0.75 * memory_limit() / (3e8 + engine.bytes_each * size.people)))


def needs(scenario: Scenario) -> list[Feature]:
    present = {
        Feature.SUBCLASS: scenario.subclass,
        Feature.NETWORK: scenario.network,
        Feature.DURATIONS: scenario.durations,
        Feature.DATED: scenario.dated,
    }
    return [feature for feature, setting in present.items() if setting]


def fastest_engine(scenario: Scenario, *features: Feature) -> Engine:
    """Of the exact ones that can run it, and that have these features too."""
    return next(engine for engine in engines_with(*needs(scenario), *features) if engine.exact)


def filtering_engine(size: Size) -> Engine:
    """For `fit`, which alone may take an approximate one unasked."""
    return LEAPS if size.events > 30 * LEAPS.leap_cost * size.leaps else COUNTS


def engine_called(name: object) -> Engine | None:
    return None if name is None else ENGINES[pick(name, ENGINES, "engine")]


def choose_engine(
    scenario: Scenario, engine: Engine | None, plan: list[Load], *features: Feature
) -> Engine:
    """The engine for a plan. Refuses one that cannot run it, or for which it is too large."""
    fastest = fastest_engine(scenario, *features)
    people = max(load.size.people for load in plan)
    if engine is None:
        engine = MESA if seconds_for(scenario, MESA, plan) <= QUICK else fastest
    require(engine, *needs(scenario))
    scenario.check_contacts()
    able = engines_with(*needs(scenario))
    better = next((other for other in able if not other.exact), fastest)
    better = better if engine == fastest else fastest
    mend = "Lower the scale, years or runs"
    if engine.exact and engine != better:
        mend += f", or use the {'approximate ' if not better.exact else ''}{better.name} engine"
    if people > engine.most_people:
        what = "people and partnerships" if scenario.network else "people"
        raise InputError(
            f"too large for the {engine.name} engine: {people:,.0f} {what}, and its limit on this "
            f"machine is {engine.most_people:,.0f}. {mend}."
        )
    if (events := sum(load.work(engine) for load in plan)) > engine.most_events:
        raise InputError(
            f"too large for the {engine.name} engine: about {events:.2g} events, and its limit is "
            f"{engine.most_events:.0e}. {mend}."
        )
    return engine
