"""Where a large population ends up, with the parameters held at their starting values.

The pair ODE may keep an infection that the well-mixed ODE loses, or the other way round.
"""

import contextlib
import enum
import math
from itertools import compress
from typing import NamedTuple

import numpy as np

from odes.declaration.parts import NOBODY, Kind
from odes.errors import InputError, NoTheory
from odes.invasion.invariants import active_flows
from odes.invasion.next_generation import reachable
from odes.invasion.steady_states import near
from odes.scenario.held import held_at
from odes.scenario.scenario import Scenario
from odes.theory.equilibria import endemic_states, with_cases
from odes.theory.network.pair_ode import Moment, pair_course
from odes.theory.network.r0 import network_r0
from odes.theory.ode import path
from odes.values import Array

_FEW = 1e-5  # a share of the people: below the threshold, so few cases can only fade
_RUNAWAY = 1e4  # a change in the population by this factor is taken never to stop
_SETTLED = 1e-4  # the most that a count may still change, as a share of its group


class Fate(enum.Enum):
    ENDEMIC = enum.auto()  # the counts settle, with cases among them
    FADES = enum.auto()
    GROWS = enum.auto()  # the population and its cases, without limit
    COLLAPSES = enum.auto()  # the population dies out with the infection in it
    RESTS = enum.auto()  # on a line of equilibria, with cases left
    UNKNOWN = enum.auto()  # it cycles, or there is no theory


class LongRun(NamedTuple):
    fate: Fate
    counts: Array | None = None  # at the endemic state
    relaxation: float = math.inf  # years in which a departure from that state shrinks by e
    reason: str = ""  # why the fate is unknown

    @property
    def fades(self) -> bool:
        return self.fate is Fate.FADES


def long_run_by_ode(scenario: Scenario) -> LongRun:
    search = endemic_states(scenario)
    for endemic in search.states[:1]:
        assert endemic.state is not None
        if endemic.counts is not None:
            slowest = np.abs(endemic.eigenvalues.real).min(initial=math.inf)
            return LongRun(Fate.ENDEMIC, endemic.state, float(1 / slowest))
        growing = scenario.equations.drift(endemic.state, scenario.vector).sum() > 0
        return LongRun(Fate.GROWS if growing else Fate.COLLAPSES)
    if search.collapses:
        return LongRun(Fate.COLLAPSES)
    if search.unsettled:
        return LongRun(Fate.UNKNOWN, reason="the ODE does not settle.")
    return LongRun(Fate.RESTS if search.neutral else Fate.FADES)


def long_run_by_pairs(scenario: Scenario) -> LongRun:
    """Below the threshold, an established infection may still hold, so it is tried from above."""
    below = False
    with contextlib.suppress(NoTheory):
        below = network_r0(scenario) <= 1
    guesses = [e.state for e in endemic_states(scenario).states[:1] if e.state is not None]
    guesses.append(with_cases(scenario, 0.99 if below else 0.2))
    for guess in guesses:
        outcome = _follow(scenario, guess, below)
        if not outcome.fades:
            break
    return outcome


def _follow(scenario: Scenario, start: Array, below_threshold: bool) -> LongRun:
    equations, seen = scenario.equations, list[Moment]()
    for now in pair_course(scenario, start):
        people, cases = now.counts.sum(), now.counts[equations.infected].sum()
        if below_threshold and cases < _FEW * people:
            return LongRun(Fate.FADES)
        if people < start.sum() / _RUNAWAY:
            return LongRun(Fate.COLLAPSES)
        if cases > start.sum() * _RUNAWAY:
            return LongRun(Fate.GROWS)
        if len(seen) > 5 and cases > 1e-9 * people:
            before = seen[-2].counts
            level = abs(before[equations.infected].sum() / cases - 1) < _SETTLED
            if level and near(equations, before, now.counts, _SETTLED):
                return LongRun(Fate.ENDEMIC, now.counts, _relaxation([*seen, now]))
        seen.append(now)
    return LongRun(Fate.UNKNOWN, reason="the pair ODE was not found to settle.")


def _relaxation(course: list[Moment]) -> float:
    """Roughly: from the year by which the gap from the end stays below 1% of its widest."""
    gaps = np.array([np.abs(moment.counts - course[-1].counts).sum() for moment in course])
    last_wide = np.flatnonzero(gaps >= 0.01 * gaps.max())[-1]
    return course[min(last_wide + 1, len(course) - 1)].year / math.log(100)


def has_one_epidemic(scenario: Scenario) -> bool:
    """Whether nobody enters the population, and nobody can be infected twice."""
    equations, everyone = scenario.living.equations, np.ones(len(scenario.initial), dtype=bool)
    active = active_flows(equations, everyone, scenario.people, scenario.vector)
    flows = list(compress(equations.flows, active))
    if any(f.kind in (Kind.ARRIVAL, Kind.DEPARTURE) and f.target != NOBODY for f in flows):
        return False
    moves = np.zeros((len(everyone),) * 2)
    for flow in flows:
        if flow.kind == Kind.MOVE:
            moves[flow.source, flow.target] = 1
    at_risk = [flow.source for flow in flows if flow.kind == Kind.CONTACT]
    return bool(at_risk) and not reachable(moves)[equations.infected][:, at_risk].any()


def infections_by_ode(scenario: Scenario) -> float | None:
    """In all, from the scenario's start; None if the ODE does not come to rest."""
    held = held_at(scenario)
    try:
        solution = path(held, held.start_year + np.array([1e6, 1e7]))
    except InputError:
        return None
    earlier, later = solution.infections.sum(axis=1)
    return float(later) if later - earlier < 1e-6 * scenario.people else None


def infections_by_pairs(scenario: Scenario) -> float:
    living, before = scenario.living, -math.inf
    first_cases = living.start[living.equations.infected].sum()
    for now in pair_course(living, living.start):
        if now.year > 10 and now.infections - before <= 1e-7 * (first_cases + now.infections):
            return now.infections
        before = now.infections
    raise NoTheory("the pair ODE was not found to come to rest.")
