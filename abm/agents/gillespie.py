"""The event loop: Gillespie's direct method, beside an agenda of timed things.

With R the sum of all rates, the next event comes after an exponential wait of mean 1/R, and is
each flow, or a partnership forming or ending, in proportion to its rate.
"""

import gc
import math
from bisect import bisect_right
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from abm.agents.agenda import Timer
from abm.agents.host import Host
from abm.agents.journal import Journal
from abm.agents.population import Population
from abm.agents.propensities import cumulative_rates, flow_order
from abm.agents.replay import Replay
from abm.agents.reporters import added_reports
from abm.agents.thinning import Thinning
from abm.agents.user_changes import Hand
from abm.shared.batch import degrees_shape
from abm.shared.engine import MESA
from abm.shared.epochs import Epochs
from abm.shared.founders import draw_founders
from abm.shared.outputs import by_layer
from abm.shared.recording import Recording
from odes.declaration.cumulative import cumulative_of
from odes.errors import InputError
from odes.scenario.campaigns import Campaign
from odes.scenario.scenario import Scenario
from odes.values import Array


class Additions(NamedTuple):
    """What a subclass has of its own. A run pays only for those."""

    anything: bool
    on_event: bool
    relative_rate: bool


class _Drawn(NamedTuple):
    """The next event's time, kept over a pause so that pausing changes nothing."""

    year: float
    sums: list[float]


@contextmanager
def _fewer_collections() -> Iterator[None]:
    """Events make many objects and no cycles, and a full collection walks through every agent."""
    usual = gc.get_threshold()
    gc.set_threshold(usual[0] and max(usual[0], 100_000), *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)


class Gillespie:
    """Drives one `HIVModel`, keeping its `year` and `events` up to date."""

    def __init__(self, model: Host, scenario: Scenario, adds: Additions) -> None:
        self.journal = Journal(model, scenario, adds.on_event, adds.anything)
        self.population = Population(model, scenario, self.journal)
        self.hand = Hand(model, scenario, self.population, self.journal, self._before_a_change)
        self._replay = (
            Replay(model, scenario, self.population, self.journal) if scenario.dated else None
        )
        self.horizon = scenario.end
        self.time_tolerance = 1e-9 * scenario.years  # within which two times are taken to be one
        # A study sets these three.
        self.recording: Recording | None = None
        self.should_stop: Callable[[], bool] | None = None
        self.tick: Callable[[], None] | None = None
        self.stopped_at: float | None = None
        self._first_change = math.inf  # the year of the first by hand
        self._model = model
        self._scenario, self._equations = scenario, scenario.equations
        self._order = flow_order(scenario.equations, scenario.network)
        self._layers = list(self.population.layers.values())
        self._drawn: _Drawn | None = None
        self._subclassed = adds.anything
        self._thinning = Thinning(model, scenario) if adds.relative_rate else None
        self._rates_changed = False  # since the loop took them
        self._epochs, self._epoch_ends = Epochs(scenario), Timer(self._next_epoch)
        self._campaign_years = [epoch.begins for epoch in scenario.epochs if epoch.campaigns]

    def populate(self) -> None:
        """Make the starting people, and carry out any campaign in the first year."""
        if (size := self._scenario.start.sum()) > MESA.most_people:
            raise InputError(f"{size:,.0f} people is too many for Mesa; scale the scenario down.")
        campaigns, founders = self._begin_epoch(), draw_founders(self._scenario, self._model.rng)
        people = self.population.populate(founders)
        if self._replay:
            self._replay.begin(people, founders)
        self.population.carry_out(campaigns)

    def begin(self) -> None:
        """Before time passes. `relative_rate` is not asked until its class is fully made."""
        if self._thinning:
            self._follow_maxima(self._thinning)
            if not self.population.thinning:
                self.population.thin_by(self._thinning)

    def run_until(self, year: float) -> None:
        """An output due at `year` itself is left for the caller, who may act first."""
        self._refuse_if_asking("advance the model")
        self.begin()
        # Steps that add up to a rounding error short of a campaign's year must not put it off.
        year = next((y for y in self._campaign_years if 0 < y - year <= self.time_tolerance), year)
        recording, just_before = self.recording, year - self.time_tolerance
        while recording and recording.next_year < just_before:
            self._run(max(recording.next_year, self._model.year))
            recording.take(self, self.outputs())
        self._run(year)

    def parameter(self, name: str) -> float:
        return self._epochs.value(name, self._model.year)

    def set_parameter(self, name: str, value: float) -> None:
        self._before_a_change("set a parameter")
        self._epochs.set_parameter(name, value, self._model.year)
        self._begin_epoch()  # any campaign of this year has been carried out

    def _before_a_change(self, what: str) -> None:
        self._refuse_if_asking(what)
        self._first_change = min(self._first_change, self._model.year)
        self._drawn = None

    def first_departure_from(self, scenario: Scenario) -> float:
        """The year from which the run has not been plainly one of that scenario; or infinity."""
        if scenario is not self._scenario:
            return scenario.start_year
        return min(self._first_change, self._thinning.first_scaled if self._thinning else math.inf)

    def _refuse_if_asking(self, what: str) -> None:
        if self._thinning and self._thinning.asking:
            raise InputError(
                f"relative_rate must not {what}: it is asked about events that may not happen. "
                "Do that in on_event or step."
            )

    def _follow_maxima(self, thinning: Thinning) -> None:
        if thinning.read_maxima():
            self._drawn, self._rates_changed = None, True
            for layer in self._layers:
                layer.rates = None

    def forget_the_future(self) -> None:
        self._drawn = None
        if self.population.clocks:
            self.population.clocks.draw_again()
        if self._replay:
            self._replay.shuffle_again()

    @property
    def events(self) -> int:
        return self._model.events

    @property
    def extinct_at(self) -> float | None:
        return self._model.extinct_at

    def outputs(self) -> dict[str, Any]:
        tallies = by_layer([layer.tallies() for layer in self._layers])
        population, happened = self.population, np.array(self.population.happened)
        outputs: dict[str, Any] = {
            **tallies,
            **cumulative_of(self._equations).outputs(happened, population.person_years()),
            "counts": population.with_counters(),
            "infections": self._equations.tally @ happened,
            "mixing": [
                ends
                for layer in self._layers
                if layer.mixing.assorts
                for ends in layer.mixing.by_pairing(np.array(layer.between))
            ],
            "partners": [
                ends
                for layer in self._layers
                if layer.is_by_group
                for ends in layer.mixing.by_group(np.array(layer.between))
            ],
        }
        outputs["extras"] = added_reports(self._model) if self._subclassed else {}
        outputs["extras"] |= self.hand.add_to(outputs)
        return outputs

    def degrees(self) -> Array:
        counts = np.zeros(degrees_shape(self._scenario), dtype=np.int64)
        for layer, by_group in zip(self._layers, counts, strict=True):
            layer.count_degrees(by_group)
        return counts

    def _begin_epoch(self) -> tuple[Campaign, ...]:
        constants = self._epochs.begin_next()
        self._constants = constants.of_code.tolist()
        if self.population.clocks and constants.speeds is not None:
            self.population.clocks.set_speeds(constants.speeds)
        for layer in self._layers:
            layer.use(constants.parameters)
        if self._replay:
            self._replay.use(constants.parameters)
        self.population.agenda.set(self._epoch_ends, self._epochs.ends_at)
        self._drawn, self._rates_changed = None, True
        return constants.campaigns

    def _next_epoch(self, _: Timer) -> bool:
        self.population.carry_out(self._begin_epoch())
        return False

    def _run(self, limit: float) -> None:
        with _fewer_collections():
            self._run_at_these_rates(limit)
            while self._rates_changed:
                self._run_at_these_rates(limit)

    def _announce(self) -> None:
        unannounced, on_event = self.journal.unannounced, self._model.on_event
        while unannounced:
            on_event(unannounced.popleft())
        if self._thinning:
            self._follow_maxima(self._thinning)

    def _run_at_these_rates(self, limit: float) -> None:
        """Up to `limit`, unless an epoch ends or `on_event` changes the rates first."""
        self._rates_changed = False
        self._announce()  # a campaign's events
        if self._rates_changed:
            return
        model, population, stop = self._model, self.population, self.should_stop
        random, log1p, happen = model.random.random, math.log1p, population.happen
        agenda, counts, unannounced = population.agenda, population.counts, self.journal.unannounced
        order, flows, queue, thinning = self._order, len(self._order), agenda.queue, self._thinning
        constants = thinning.at_the_most(self._constants) if thinning else self._constants
        sums_at = cumulative_rates(self._equations, constants, population.layers)
        drawn, self._drawn = self._drawn, None
        while True:
            if stop and (self.stopped_at is not None or stop()):
                self.stopped_at = model.year
                return
            if drawn:
                year, sums = drawn
                drawn = None
            else:
                sums = sums_at(counts)
                year = model.year - log1p(-random()) / sums[-1] if sums[-1] else math.inf
            if queue[0][0] <= year and (due := agenda.next_due()) <= min(year, limit):
                model.year = due
                kept = agenda.ring()
                if self._rates_changed:
                    return
                if not kept:  # nothing has changed
                    drawn = _Drawn(year, sums)
                    continue
            elif year > limit:
                self._drawn, model.year = _Drawn(year, sums), limit
                return
            else:
                model.year = year
                # Scaled down slightly so that rounding can never reach the last total.
                chosen = bisect_right(sums, random() * sums[-1] * 0.9999999999999998)
                if chosen < flows:
                    kept = happen(order[chosen], None)
                elif (chosen - flows) % 2:
                    kept = self._layers[(chosen - flows) // 2].dissolve()
                else:
                    kept = self._layers[(chosen - flows) // 2].form()
            if thinning and not kept:
                if not thinning.refused & 0x3FFF:
                    self._look_up()
                continue
            model.events += 1
            if not model.events & 0x3FFF:
                self._look_up()
            if unannounced:
                self._announce()
                if self._rates_changed:
                    return

    def _look_up(self) -> None:
        self.journal.flush()
        self.population.check_size()
        if self.tick:
            self.tick()
