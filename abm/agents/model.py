"""The Mesa model: pick the next event from the total rates, then the people it happens to."""

import functools
import math
from bisect import bisect_right
from collections import deque
from collections.abc import Callable
from math import floor
from typing import Any

import networkx as nx
import numpy as np

from abm import history
from abm.agents.clocks import Clocks
from abm.agents.compat import mesa
from abm.agents.partnerships import Couple, NetworkLayer
from abm.agents.person import Event, Person
from abm.batch import DEGREE_BINS, explosion
from abm.individuals import Epochs
from abm.limits import most_people
from abm.rates import flows_on_network, indent, rate_code
from odes import codegen, values
from odes.equations import Array, Equations
from odes.errors import InputError, pick
from odes.model import NOBODY, Kind
from odes.scenario import Scenario

_DEPARTURE = Kind.DEPARTURE  # looking up an enum member is slow in the inner loop


@functools.cache
def _totals_maker(equations: Equations, on_network: tuple[int, ...]) -> Callable[..., Any]:
    """Given the constants, it makes the function from counts to running totals of the rates."""
    code, flows = rate_code(equations), range(len(equations.flows))
    body = [
        f"[{', '.join(x.name for x in equations.state)}] = counts",
        f"[{', '.join(f'pairs{k}' for k in on_network)}] = pairs" if on_network else "pass",
        f"return [{', '.join(code.running_totals(on_network)) or '0.0'}]",
    ]
    source = (
        f"def make({', '.join([*(f'c{k}' for k in flows), *code.extra_names])}):\n"
        f"    def totals(counts, pairs=()):\n{indent(body, 2)}    return totals\n"
    )
    return codegen.define(source, "make")


class HIVModel(mesa.Model):
    """A scenario's people as Mesa agents, simulated exactly in continuous time.

    `step()` advances `step_years`, which sets only how often data are collected. The simulation
    clock is `year`; Mesa's own `time` counts steps. Subclass it to react to events:

        class Watched(HIVModel):
            def on_event(self, event):
                if event.name == "infection":
                    print(event.year, event.other, "infected", event.person)
    """

    person_class: type[Person] = Person
    _keeps_history = True

    def __init__(self, scenario: Scenario, *, rng: Any = None, step_years: float = 1.0) -> None:
        super().__init__(rng=rng)
        self.year = 0.0
        self.events = 0
        self.extinct_at: float | None = None
        self.step_years = values.number(step_years, "step_years", above=True)
        self.network = nx.Graph()  # of Person nodes; read it, but let the model change it
        self._case = scenario  # Mesa 3.5 has its own `scenario` and `_scenario`
        self._equations = equations = scenario._equations
        self._flows, self._random = equations.flows, self.random.random
        self._most_people = most_people("mesa")
        if (people := scenario._start.sum()) > self._most_people:
            raise InputError(f"{people:,.0f} people is too many for Mesa; scale the scenario down.")
        self._is_infected = [*equations.infected.tolist(), False]  # NOBODY indexes the last
        self._pools: list[list[Person]] = [[] for _ in equations.names]
        self._counts = [0.0] * len(equations.names)
        self._infections = [0] * len(equations.routes)
        self._cases = self._entered = 0
        self._log, self._unlogged = history.Log(), list[tuple[Any, ...]]()
        self._watched = type(self).on_event is not HIVModel.on_event
        self._unannounced: deque[Event] = deque()
        self._stop: Callable[[], bool] | None = None
        self._stopped_at: float | None = None
        self._tick: Callable[[], None] | None = None
        self._layers = {n: NetworkLayer(self, n, i) for i, n in enumerate(scenario._network)}
        self._on_network = flows_on_network(scenario)
        self._clocks = Clocks(scenario, self.rng) if scenario._durations else None
        self._epochs = Epochs(scenario)
        self._begin_epoch()
        self._populate()
        reporters: dict[str, Any] = {"year": "year"}
        for name in equations.names:
            reporters[name] = functools.partial(_count, name)
        for group in equations.groups:
            reporters[f"prevalence:{group}"] = functools.partial(HIVModel.prevalence, group=group)
        self.datacollector = mesa.DataCollector(model_reporters=reporters)
        self.datacollector.collect(self)

    @property
    def counts(self) -> dict[str, int]:
        """People in each compartment now."""
        return dict(zip(self._equations.names, map(len, self._pools), strict=True))

    def prevalence(self, group: str) -> float:
        """The infected share of a group now; NaN if the group is empty."""
        groups = self._equations.groups
        shares = self._equations.prevalence(np.array(self._counts))
        return float(shares[groups.index(pick(group, groups, "group"))])

    def history(self) -> history.History:
        """The people, infections and partnerships so far, as tables and graphs."""
        self._flush_log()
        return history.History(self._case, self._log, self.year)

    def on_event(self, event: Event) -> None:
        """Called after each event, once everything is consistent again. Override it."""

    def step(self) -> None:
        """Advance `step_years` and collect data. `running` turns false at the scenario's end."""
        year, end = self.year + self.step_years, self._case.years
        if self.year < end and year > end - 1e-6 * self.step_years:
            year = end
        self.advance_to(year)
        if year >= end:
            self.running = False
        self.datacollector.collect(self)

    def advance_to(self, year: float) -> None:
        """Simulate up to `year`. Where the pauses fall does not change what happens."""
        year = values.number(year, "year", low=self.year)
        while self._epochs.ends_at <= year and self._stopped_at is None:
            self._run_until(self._epochs.ends_at)
            self._begin_epoch()
        self._run_until(year)

    def _begin_epoch(self) -> None:
        constants, speeds = self._epochs.begin_next()
        self._totals_at = _totals_maker(self._equations, self._on_network)(*constants.tolist())
        if self._clocks:
            self._clocks.set_speeds(speeds, self.year)
        self._next: tuple[float, list[float]] | None = None

    def _populate(self) -> None:
        self._started = self._noting = False
        founders = [
            self._enter(compartment, NOBODY)
            for compartment, count in enumerate(self._case.initial.values())
            for _ in range(count)
        ]
        for layer in self._layers.values():
            layer.wire(founders)
        self._started, self._noting = True, self._keeps_history or self._watched
        for layer in self._layers.values():
            layer.announce()
        self._unannounced.clear()
        if not self._cases:
            self.extinct_at = 0.0

    def _run_until(self, limit: float) -> None:
        random, log1p, happen = self._random, math.log1p, self._happen
        clocks, stop, counts, flows = self._clocks, self._stop, self._counts, len(self._flows)
        totals_at = self._network_totals if self._layers else self._totals_at
        drawn, self._next, due = self._next, None, math.inf
        while True:
            if stop and (self._stopped_at is not None or stop()):
                self._stopped_at = self.year
                return
            if drawn:
                (year, totals), drawn = drawn, None
            else:
                totals = totals_at(counts)
                year = self.year - log1p(-random()) / totals[-1] if totals[-1] else math.inf
            if clocks:
                due = clocks.next_due()
            if year > limit and due > limit:
                self._next, self.year = (year, totals), limit
                return
            if clocks and due <= year:
                self.year = due
                happen(*clocks.ring())
            else:
                self.year = year
                # Scaled a hair down so that rounding can never reach the last total.
                chosen = bisect_right(totals, random() * totals[-1] * 0.9999999999999998)
                if chosen < flows:
                    happen(chosen, None)
                else:
                    self._change_partners(chosen - flows)
            self.events += 1
            if self._unannounced:
                self._announce()
            if not self.events & 0x3FFF:
                self._look_up()

    def _network_totals(self, counts: list[float]) -> list[float]:
        flows = self._flows
        pairs = [sum(self._layers[flows[k].layer].exposure(flows[k])) for k in self._on_network]
        totals: list[float] = self._totals_at(counts, pairs)
        total = totals[-1]
        del totals[len(flows) :]
        for layer in self._layers.values():
            for rate in layer.turnover_rates():
                total += rate
                totals.append(total)
        return totals

    def _change_partners(self, choice: int) -> None:
        layer = list(self._layers.values())[choice // 2]
        if choice % 2:
            layer.dissolve()
        else:
            layer.form()

    def _happen(self, k: int, person: Person | None) -> None:
        """Carry out flow k, choosing the people unless a clock already has."""
        flow, infector = self._flows[k], None
        if flow.source == NOBODY:
            self._enter(flow.target, k)
            return
        if self._layers and flow.layer in self._layers:
            person, infector = self._layers[flow.layer].pick_contact(flow)
        elif person is None:
            pool = self._pools[flow.source]
            person = pool[floor(self._random() * len(pool))]
            if flow.infector != NOBODY:
                pool = self._pools[flow.infector]
                infector = pool[floor(self._random() * len(pool))]
        if flow.kind is not _DEPARTURE:
            self._transfer(person, flow.source, flow.target, k, infector)
            return
        self._transfer(person, flow.source, NOBODY, k, None)
        if flow.target != NOBODY:
            self._enter(flow.target, k)

    def _enter(self, compartment: int, cause: int) -> Person:
        person = self.person_class(self, self._entered, compartment)
        self._entered += 1
        if self._layers:
            self.network.add_node(person)
        self._transfer(person, NOBODY, compartment, cause, None)
        return person

    def _transfer(
        self, person: Person, source: int, target: int, cause: int, infector: Person | None
    ) -> None:
        """Move someone between compartments. NOBODY at either end is the outside world."""
        if source != NOBODY:
            if self._layers:
                for layer in self._layers.values():
                    layer.release(person, target)
            pool = self._pools[source]
            last = pool.pop()
            if last is not person:
                pool[person._place], last._place = last, person._place
            self._counts[source] -= 1.0
        if change := self._is_infected[target] - self._is_infected[source]:
            self._cases += change
            self.extinct_at = None if self._cases else self.year
            if change > 0 and person.infected_at is None:
                person.infected_at = self.year
                person.infected_by = infector.number if infector else None
            if infector:
                self._infections[self._equations.route_of[cause]] += 1
        if self._noting:
            self._note(cause, person, source, target, infector)
        if self._clocks:
            self._clocks.follow(person, target, self.year)
        if target == NOBODY:
            if self._layers:
                self.network.remove_node(person)
            person.left_at = self.year
            person.left_because = "removed" if cause == NOBODY else self._flows[cause].name
            person.remove()
            return
        pool = self._pools[target]
        person._compartment, person._place = target, len(pool)
        pool.append(person)
        self._counts[target] += 1.0
        if self._layers:
            for layer in self._layers.values():
                layer.admit(person, with_partners=self._started)

    def _change_by_hand(self, person: Person, target: int) -> None:
        if person.left_at is not None:
            raise InputError(f"person {person.number} has left and cannot be moved.")
        if target != person._compartment:
            self._transfer(person, person._compartment, target, NOBODY, None)
            self._next = None

    def _note(
        self, cause: int, person: Person, source: int, target: int, infector: Person | None
    ) -> None:
        if self._keeps_history:
            what, compartment = history.MOVED, target
            if source == NOBODY:
                what = history.ENTERED
            elif target == NOBODY:
                what, compartment = history.LEFT, source
            elif self._is_infected[target] and not self._is_infected[source]:
                what = history.INFECTED
            other = infector.number if infector else NOBODY
            self._unlogged.append((self.year, person.number, other, what, cause, compartment))
        if self._watched and cause != NOBODY:
            flow, names = self._flows[cause], (*self._equations.names, None)
            name = "recruitment" if source == NOBODY != flow.source else flow.name
            details = (names[source], names[target], infector, flow.layer or None)
            self._unannounced.append(Event(self.year, name, person, *details))

    def _note_couple(self, what: int, couple: Couple, layer: NetworkLayer) -> None:
        if not self._noting:
            return
        a, b = couple
        if self._keeps_history:
            self._unlogged.append((self.year, a.number, b.number, what, layer.index, NOBODY))
        if self._watched:
            name = "partnership formed" if what == history.PAIRED else "partnership ended"
            self._unannounced.append(Event(self.year, name, a, None, None, b, layer.name))

    def _announce(self) -> None:
        while self._unannounced:
            self.on_event(self._unannounced.popleft())

    def _flush_log(self) -> None:
        self._log.extend(np.array(self._unlogged, dtype=history.ROW))
        self._unlogged.clear()

    def _look_up(self) -> None:
        self._flush_log()
        if sum(self._counts) > self._most_people:
            raise explosion("mesa", sum(self._counts), self.year)
        if self._tick:
            self._tick()

    def _row(self) -> list[float]:
        tallies = [value for layer in self._layers.values() for value in layer.tallies()]
        return [*self._counts, *self._infections, *tallies]

    def _degrees(self) -> Array:
        counts = [layer.degrees() for layer in self._layers.values()]
        return np.array(counts, dtype=np.int64).reshape(-1, 2, DEGREE_BINS)


def _count(compartment: str, model: HIVModel) -> int:
    return model.counts[compartment]
