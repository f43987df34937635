"""Personal clocks, for events whose waiting time is not exponential."""

import heapq
import itertools
import math
from dataclasses import dataclass

import numpy as np

from abm import laws
from abm.agents.person import Person
from abm.rates import timed_flows
from odes.equations import Array
from odes.model import NOBODY
from odes.scenario import Scenario


@dataclass
class Clock:
    """`left` of a unit-mean wait remained at `since`; it is used up at the flow's rate."""

    person: Person
    flow: int
    left: float
    since: float
    ticket: int = NOBODY


class Clocks:
    def __init__(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self._rng = rng
        self._laws = {name: laws.duration_law(law) for name, law in scenario._durations.items()}
        self._flows = scenario._equations.flows
        self._flow_at = {
            (self._flows[k].name, self._flows[k].source): k for k in timed_flows(scenario)
        }
        self._speeds: list[float] = []
        self._running: dict[tuple[Person, str], Clock] = {}
        self._queue: list[tuple[float, int, Clock]] = []
        self._tickets = itertools.count()

    def set_speeds(self, speeds: Array, year: float) -> None:
        for clock in self._running.values():
            self._wind(clock, year)
        self._speeds = speeds.tolist()
        self._queue.clear()
        for clock in self._running.values():
            self._schedule(clock)

    def follow(self, person: Person, compartment: int, year: float) -> None:
        """A clock runs on through a move if the new compartment has the same event."""
        for name, law in self._laws.items():
            clock = self._running.pop((person, name), None)
            if clock:
                self._wind(clock, year)
            flow = self._flow_at.get((name, compartment))
            if flow is not None:
                left = clock.left if clock else laws.draw_duration(self._rng, *law)
                clock = self._running[person, name] = Clock(person, flow, left, year)
                self._schedule(clock)

    def next_due(self) -> float:
        while self._queue and self._queue[0][1] != self._queue[0][2].ticket:
            heapq.heappop(self._queue)
        return self._queue[0][0] if self._queue else math.inf

    def ring(self) -> tuple[int, Person]:
        clock = heapq.heappop(self._queue)[2]
        del self._running[clock.person, self._flows[clock.flow].name]
        return clock.flow, clock.person

    def _wind(self, clock: Clock, year: float) -> None:
        clock.left = max(clock.left - (year - clock.since) * self._speeds[clock.flow], 0.0)
        clock.since, clock.ticket = year, NOBODY

    def _schedule(self, clock: Clock) -> None:
        if speed := self._speeds[clock.flow]:
            clock.ticket = next(self._tickets)
            heapq.heappush(self._queue, (clock.since + clock.left / speed, clock.ticket, clock))
