"""Personal clocks, for events whose waiting time is not exponential."""

import heapq
import math
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from abm.agents.person import Person
from abm.shared import laws
from odes.declaration.parts import NOBODY
from odes.scenarios.spec import Spec
from odes.values import Array

if TYPE_CHECKING:
    from abm.agents.model import HIVModel


@dataclass
class Clock:
    """Of a unit-mean wait `whole`, `left` remained at `since`. It is used up at the flow's rate."""

    person: Person
    flow: int
    whole: float
    left: float
    since: float
    ticket: int = NOBODY


class Clocks:
    def __init__(self, model: "HIVModel", spec: Spec) -> None:
        self._model = model
        self._laws = {name: laws.duration_law(law) for name, law in spec.durations.items()}
        self._flows = spec.equations.flows
        self._flow_at = {(clock.event, clock.compartment): clock.flows[0] for clock in spec.clocks}
        self._next_way = dict(pair for clock in spec.clocks for pair in pairwise(clock.flows))
        self._spec = spec
        self._speeds: list[float] = []
        self._running: dict[tuple[Person, str], Clock] = {}
        self._queue: list[tuple[float, int, Clock]] = []  # due, ticket, clock
        self._tickets = 0

    def set_speeds(self, speeds: Array) -> None:
        for clock in self._running.values():
            self._wind(clock)
        self._speeds = speeds.tolist()
        self._schedule_all()

    def begin_in_progress(self, founders: list[Person]) -> None:
        for event, numbers, waits in laws.founders_in_progress(self._spec, self._model.rng):
            for number, whole, left in zip(numbers, *map(np.ndarray.tolist, waits), strict=True):
                clock = self._running[founders[number], event]
                clock.whole, clock.left = whole, left
        self._schedule_all()

    def stop(self, person: Person, event: str) -> None:
        """That event has happened to them in some other way."""
        if clock := self._running.pop((person, event), None):
            self._wind(clock)

    def draw_again(self) -> None:
        """Give each clock a new remainder, from its law given the time that it has run."""
        for (_, name), clock in self._running.items():
            self._wind(clock)
            waited = clock.whole - clock.left
            clock.whole = laws.draw_duration_past(self._model.rng, self._laws[name], waited)
            clock.left = clock.whole - waited
        self._schedule_all()

    def follow(self, person: Person, compartment: int) -> None:
        """A clock runs on through a move if the new compartment has the same event."""
        for name, law in self._laws.items():
            before = self._running.pop((person, name), None)
            if before:
                self._wind(before)
            flow = self._flow_at.get((name, compartment))
            if flow is not None:
                whole = before.whole if before else laws.draw_duration(self._model.rng, *law)
                left = before.left if before else whole
                clock = Clock(person, flow, whole, left, self._model.year)
                self._running[person, name] = clock
                self._schedule(clock)

    def next_due(self) -> float:
        while self._queue and self._queue[0][1] != self._queue[0][2].ticket:
            heapq.heappop(self._queue)
        return self._queue[0][0] if self._queue else math.inf

    def ring(self) -> Clock:
        clock = heapq.heappop(self._queue)[2]
        del self._running[clock.person, self._flows[clock.flow].name]
        speeds = self._speeds
        while (later := self._next_way.get(clock.flow)) is not None:  # it ends in a split
            if self._model.random.random() * speeds[clock.flow] >= speeds[later]:
                break
            clock.flow = later
        return clock

    def _wind(self, clock: Clock) -> None:
        year = self._model.year
        clock.left = max(clock.left - (year - clock.since) * self._speeds[clock.flow], 0.0)
        clock.since, clock.ticket = year, NOBODY

    def _schedule(self, clock: Clock) -> None:
        if speed := self._speeds[clock.flow]:
            clock.ticket = self._tickets = self._tickets + 1
            heapq.heappush(self._queue, (clock.since + clock.left / speed, clock.ticket, clock))

    def _schedule_all(self) -> None:
        self._queue.clear()
        for clock in self._running.values():
            self._schedule(clock)
