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
_USUAL_STEPS = 600  # into which trends and seasons are cut, beyond their own points
_FEWEST_LANES = 6  # fewer runs side by side take as long as this many


LEAP_TURNOVER = 0.4  # the most of a compartment that one leap may replace
CROWD_TURNOVER = 0.2  # the same on `cases`, where a leap also ends and forms partnerships


class CasesSize(NamedTuple):
    """One run's, where only the cases are individuals."""

    held: float  # the most at any time, partnerships included
    cases: float  # in all
    events_each: float
    leaps: float


class Size(NamedTuple):
    """One run, as the ODE expects it."""

    people: float  # the most at any time, partnerships included
    events: float
    leaps: float = math.inf  # if known
    of_cases: CasesSize | None = None  # likewise
    steps: float = 0.0  # the times that the rates change

    def held(self, engine: Engine) -> float:
        return self.of_cases.held if engine.only_cases and self.of_cases else self.people

    def times(self, factor: float) -> "Size":
        """With this many times the people."""
        if own := self.of_cases:
            own = own._replace(held=own.held * factor, cases=own.cases * factor)
        return self._replace(people=self.people * factor, events=self.events * factor, of_cases=own)

    def work(self, engine: Engine) -> float:
        """Events, counting the creation of each individual and a fixed cost for each run."""
        fixed = engine.set_up + self.steps * engine.step_cost
        if engine.only_cases and (own := self.of_cases):
            leaping = min(self.events, engine.leap_cost * own.leaps)
            return fixed + own.cases * own.events_each + leaping
        created = self.people * engine.has_individuals
        return fixed + created + min(self.events, engine.leap_cost * self.leaps)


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
    equations, solution = scenario.equations, path(scenario, output_times(scenario, 41), rtol=1e-6)
    counts = np.maximum(solution.counts, 0.0)
    people, events = counts.sum(axis=1), solution.events[-1]
    cases, last = counts @ equations.infected, scenario.schedule.values_at(scenario.end)
    vector = scenario.vector_with(last)
    rates = np.maximum(equations.rates_in_each(counts.T, vector), 0.0).mean(axis=1)
    has_a_case = np.abs(equations.change[equations.infected]).any(axis=0)
    case_events = min(rates[has_a_case].sum() * scenario.years, events)
    for name, settings in scenario.network.items():
        sizes, infected = settings.sizes(counts), settings.sizes(counts * equations.infected)
        edges = np.array(list(map(settings.wanted, sizes.tolist())))
        of_cases = edges * np.minimum((infected / np.maximum(sizes, 1)).max(axis=1) * 2, 1)
        people, cases = people + edges, cases + of_cases
        attempts = saturation(scenario, name).attempts
        attempts = attempts if attempts > 1.5 else 1  # less is within this estimate's own error
        events += (1 + attempts) * edges.mean() * scenario.years / settings.duration
        case_events += of_cases.mean() * scenario.years / settings.duration
    events += sum(dated.within_run for dated in scenario.dated.values()) / 4
    ever = max(float(scenario.start @ equations.infected + solution.infections[-1].sum()), 1.0)
    turnover = _turnover(scenario, counts[-1], vector) * scenario.years
    crowd_leaps = 10 + turnover[~equations.infected].max(initial=0) / CROWD_TURNOVER
    return Size(
        float(people.max()),
        float(events),
        100 + float(turnover.max()) / LEAP_TURNOVER,
        CasesSize(float(cases.max()), ever, float(case_events) / ever + 1, float(crowd_leaps)),
        _rough_steps(scenario),
    )


def _rough_steps(scenario: Scenario) -> float:
    """To within a few times, since finding their true length can take seconds."""
    return len(scenario.epochs) - 1 + _USUAL_STEPS * scenario.schedule.has_slopes


def _turnover(scenario: Scenario, counts: Array, parameters: Array) -> Array:
    """By compartment: the share that leaves in a year."""
    counts = np.maximum(counts, 1.0)
    rates = scenario.equations.rates(counts, parameters)
    return np.maximum(-scenario.equations.change, 0) @ rates / counts


def pace(scenario: Scenario, engine: Engine) -> float:
    """Events a second."""
    each = 1 / engine.pace + engine.flow_cost * min(len(scenario.equations.flows), 1000)
    return 1 / each / (engine.network_slowdown if scenario.network else 1)


def most_workers(engine: Engine, size: Size) -> int:
    """How many runs of this size fit in memory at once."""
    return max(1, int(0.75 * memory_limit() / (3e8 + engine.bytes_each * size.held(engine))))


def needs(scenario: Scenario) -> list[Feature]:
    equations = scenario.equations
    actors = (
        equations.flows[k].actors for k in (*scenario.timed_flows, *scenario.flows_on_network)
    )
    present = {
        Feature.SUBCLASS: scenario.subclass,
        Feature.NETWORK: scenario.network,
        Feature.GRAPH: scenario.graphs,
        Feature.MIXING: scenario.mixings,
        Feature.DATED: scenario.dated,
        Feature.DURATIONS: scenario.durations,
        Feature.UNDER_WAY: any(duration.stationary for duration in scenario.durations.values()),
        Feature.UNINFECTED: not all(equations.infected[list(each)].any() for each in actors),
    }
    return [feature for feature, setting in present.items() if setting]


def fastest_engine(scenario: Scenario, *features: Feature) -> Engine:
    """Of the exact ones that can run it, and that have these features too."""
    return next(engine for engine in engines_with(*needs(scenario), *features) if engine.exact)


def filtering_engine(size: Size) -> Engine:
    """For `fit`."""
    return LEAPS if size.events > 30 * LEAPS.leap_cost * size.leaps else COUNTS


def engine_called(name: object) -> Engine | None:
    return None if name is None else ENGINES[pick(name, ENGINES, "engine")]


def choose_engine(
    scenario: Scenario, engine: Engine | None, plan: list[Load], *features: Feature
) -> Engine:
    """The engine for a plan. Refuses one that cannot run it, or for which it is too large."""
    fastest = fastest_engine(scenario, *features)
    if engine is None:
        engine = MESA if seconds_for(scenario, MESA, plan) <= QUICK else fastest
    require(engine, *needs(scenario))
    people = max(load.size.held(engine) for load in plan)
    scenario.check_contacts()
    able = engines_with(*needs(scenario))
    better = next((other for other in able if not other.exact), fastest)
    better = better if engine == fastest else fastest
    mend = "Lower the scale, years or runs"
    if engine.exact and engine != better:
        mend += f", or use the {'approximate ' if not better.exact else ''}{better.name} engine"
    if people > engine.most_people:
        what = "cases" if engine.only_cases else "people"
        what += " and partnerships" if scenario.network else ""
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
