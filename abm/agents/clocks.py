"""Personal clocks, for events whose waiting time is not exponential."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from abm.agents.agenda import Agenda, Timer
from abm.agents.host import Host
from abm.agents.person import Person
from abm.shared import laws
from odes.scenario.scenario import Scenario
from odes.values import Array


@dataclass
class Clock(Timer):
    """Of a unit-mean wait `whole`, `left` remained at `since`. It is used up at the flow's rate."""

    person: Person
    flow: int
    whole: float
    left: float
    since: float


class Clocks:
    def __init__(
        self, model: Host, scenario: Scenario, agenda: Agenda, happen: Callable[[int, Person], bool]
    ) -> None:
        self._model, self._agenda, self._happen = model, agenda, happen
        self._laws = {name: laws.duration_law(law) for name, law in scenario.durations.items()}
        self._flows = scenario.equations.flows
        self._flow_at = {
            (clock.event, clock.compartment): clock.flows[0] for clock in scenario.clocks
        }
        self._next_way = dict(pair for clock in scenario.clocks for pair in pairwise(clock.flows))
        self._scenario = scenario
        self._speeds: list[float] = []
        self._running: dict[tuple[Person, str], Clock] = {}

    def set_speeds(self, speeds: Array) -> None:
        for clock in self._running.values():
            self._wind(clock)
        self._speeds = speeds.tolist()
        self._schedule_all()

    def begin_in_progress(self, founders: list[Person]) -> None:
        for event, numbers, waits in laws.founders_in_progress(self._scenario, self._model.rng):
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
                clock = Clock(self._ring, person, flow, whole, left, self._model.year)
                self._running[person, name] = clock
                self._schedule(clock)

    def _ring(self, clock: Clock) -> bool:
        del self._running[clock.person, self._flows[clock.flow].name]
        speeds = self._speeds
        while (later := self._next_way.get(clock.flow)) is not None:  # it ends in a split
            if self._model.random.random() * speeds[clock.flow] >= speeds[later]:
                break
            clock.flow = later
        return self._happen(clock.flow, clock.person)

    def _wind(self, clock: Clock) -> None:
        year = self._model.year
        clock.left = max(clock.left - (year - clock.since) * self._speeds[clock.flow], 0.0)
        clock.since = year
        clock.cancel()

    def _schedule(self, clock: Clock) -> None:
        if speed := self._speeds[clock.flow]:
            self._agenda.set(clock, clock.since + clock.left / speed)

    def _schedule_all(self) -> None:
        for clock in self._running.values():
            self._schedule(clock)
        self._agenda.tidy()
