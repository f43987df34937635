"""Rates that differ between people, by thinning (Lewis and Shedler, 1979).

An event is proposed at its declared rate times the most that `relative_rate` may give, and then
kept with the chance `relative_rate` over that most. This is exact, whatever the rate depends on.
"""

import math
from typing import Any

from abm.agents.host import Host
from abm.agents.person import Event, Person
from odes import values
from odes.declaration.parts import NOBODY, Kind
from odes.errors import InputError, shown
from odes.scenario.scenario import Scenario

FORMED, ENDED = "partnership formed", "partnership ended"


class Thinning:
    def __init__(self, model: Host, scenario: Scenario) -> None:
        self.asking = False
        self.refused = 0
        self.first_scaled = math.inf  # the year in which a rate was first other than 1
        self._model, self._flows = model, scenario.equations.flows
        self._compartments = (*scenario.equations.names, None)  # NOBODY indexes the last
        self._timed = set(scenario.durations)
        self._given: Any = None
        self.most = dict.fromkeys([*(flow.name for flow in self._flows), FORMED, ENDED], 1.0)
        self.read_maxima()

    def read_maxima(self) -> bool:
        """Whether `max_relative_rate` has changed."""
        given = self._model.max_relative_rate
        if self._given is not None and given == self._given:
            return False
        maxima = values.table(given, self.most, "event in max_relative_rate")
        for name in self.most:
            where = f"max_relative_rate[{name!r}]"
            self.most[name] = values.number(maxima.get(name, 1), where, high=1e6)
            if name in self._timed and self.most[name] != 1:
                raise _on_a_clock(name)
        self._given = dict(given)
        return True

    def at_the_most(self, constants: list[float]) -> list[float]:
        """The generated rates' constants, which begin with one for each flow."""
        scaled = [c * self.most[flow.name] for c, flow in zip(constants, self._flows, strict=False)]
        return scaled + constants[len(scaled) :]

    def keeps_flow(self, k: int, person: Person | None, infector: Person | None) -> bool:
        return self._keeps(self.rate_of(k, person, infector), self.most[self._flows[k].name])

    def rate_of(self, k: int, person: Person | None, infector: Person | None) -> float:
        flow, names = self._flows[k], self._compartments
        ends = names[flow.source], names[NOBODY if flow.kind is Kind.DEPARTURE else flow.target]
        event = Event(self._model.year, flow.name, person, *ends, infector, flow.layer or None)  # type: ignore[arg-type]
        rate = self._ask(event)
        if rate != 1 and flow.name in self._timed:
            raise _on_a_clock(flow.name)
        return rate

    def keeps_couple(
        self, name: str, couple: tuple[Person, Person], layer: str, most: float | None = None
    ) -> bool:
        event = Event(self._model.year, name, couple[0], None, None, couple[1], layer)
        return self._keeps(self._ask(event), self.most[name] if most is None else most)

    def _keeps(self, rate: float, most: float) -> bool:
        kept = rate > 0 and (rate >= most or self._model.random.random() * most < rate)
        self.refused += not kept
        return kept

    def _ask(self, event: Event) -> float:
        self.asking = True
        try:
            rate = self._model.relative_rate(event)
        finally:
            self.asking = False
        most = self.most[event.name]
        try:
            if 0 <= rate <= most * (1 + 1e-12):
                if rate != 1 and event.year < self.first_scaled:
                    self.first_scaled = event.year
                return rate
            too_high = rate > most
        except (TypeError, ValueError):
            too_high = False
        if event.name in self._timed:
            raise _on_a_clock(event.name)
        mend = "Return a number for every event, and 1 for those that you leave alone."
        if too_high:
            mend = f"Raise its maximum, as in max_relative_rate = {{{event.name!r}: {rate:g}}}."
        raise InputError(
            f"{type(self._model).__name__}.relative_rate gave {shown(rate)} for {event.name!r} in "
            f"year {event.year:.4g}, and must give from 0 to {most:g}. {mend}"
        )


def _on_a_clock(name: str) -> InputError:
    return InputError(
        f"relative_rate cannot scale {name!r}, which has a stage duration: its clock rings once, "
        "so turning it down would not be exact. Give 1 for it, or take it out of `durations`."
    )
