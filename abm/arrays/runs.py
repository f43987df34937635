"""Drive the compiled world through one run."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from abm.arrays import agenda, clocks, events, partnerships
from abm.arrays.build import empty_world, with_room
from abm.arrays.world import EPOCH_TIMER
from abm.shared import laws, log
from abm.shared.batch import DEGREE_BINS, Job, Tick
from abm.shared.engine import ARRAYS
from abm.shared.epochs import Epochs
from abm.shared.founders import draw_founders
from abm.shared.history import History
from abm.shared.outputs import NetworkTallies, by_layer
from abm.shared.recording import Recording, one_by_one
from odes.declaration.cumulative import cumulative_of
from odes.declaration.parts import NOBODY
from odes.errors import InputError
from odes.scenarios.campaigns import Campaign
from odes.scenarios.partnerships import wanted_partnerships
from odes.values import Array

_SLICE = 500_000  # steps between returns to Python, a small part of a second
_NO_EDGES = np.zeros((0, 2), dtype=np.int64)


class _Population:
    def __init__(self, job: Job, run: int, logged: bool, tick: Callable[[float], None]) -> None:
        self._spec, self._tick = job.spec, tick
        self._drift_weights = np.array(job.drift_weights)
        self._world = empty_world(
            job.scenario, np.random.default_rng(job.run_seed(run)), job.warms_up or job.spec
        )
        self._status = self._world.status[0]
        self.founders = draw_founders(job.spec, self._world.rng)
        self._most_people = job.engine.most_people
        self.stopped_at: float | None = None
        self.log = log.Log()
        self._epochs = Epochs(job.spec)
        self._mixings = {list(job.spec.network).index(n): m for n, m in job.spec.mixings.items()}
        campaigns = self._begin_epoch()
        for compartment, count in enumerate(job.scenario.initial.values()):
            self._move(NOBODY, compartment, count)
        self._begin_in_progress()
        for layer in range(len(job.spec.network)):
            self._wire(layer)
            if logged:
                self._log_partnerships(layer)
        self._status["started"], self._status["keeps_log"] = True, logged
        if not self._status["cases"]:
            self._status["extinct_at"] = self.year
        self._carry_out(campaigns)
        if job.stop:
            self._status["stops"], self._status["stop_level"] = True, job.stop.level
            self._world.compartments["stop_weight"] = job.stop_weights

    @property
    def year(self) -> float:
        return float(self._status["year"])

    @property
    def events(self) -> int:
        return int(self._status["events"])

    @property
    def extinct_at(self) -> float:
        return float(self._status["extinct_at"])

    def advance_to(self, year: float) -> None:
        while self.stopped_at is None:
            outcome = events.advance(self._world, float(year), _SLICE)
            self._pause()
            if outcome == events.STOPPED:
                self.stopped_at = self.year
            elif outcome == events.REACHED:
                return
            elif outcome == events.EPOCH_ENDED:
                self._carry_out(self._begin_epoch())

    def _begin_in_progress(self) -> None:
        """A founder's slot is their number."""
        w, events = self._world, list(self._spec.durations)
        for event, slots, waits in laws.founders_in_progress(self._spec, w.rng):
            timers = self._status["first_clock"] + events.index(event)
            w.timers["left"][timers :: len(events)][slots] = waits.left
        if self._spec.clocks_in_progress:
            clocks.set_speeds(w, w.flows["speed"].copy())

    def _carry_out(self, campaigns: Sequence[Campaign]) -> None:
        for campaign in campaigns:
            people = campaign.draw_people(self._world.numbers, self._world.rng)
            self._move(campaign.source, campaign.target, people)

    def _move(self, source: int, target: int, people: int) -> None:
        """Now, picking them at random. From NOBODY, they are new."""
        status = self._status
        status["move_from"], status["move_to"], status["to_move"] = source, target, people
        while status["to_move"]:
            events.advance(self._world, self.year, min(int(status["to_move"]), _SLICE))
            self._pause()

    def _begin_epoch(self) -> Sequence[Campaign]:
        constants = self._epochs.begin_next()
        w = self._world
        w.numbers[len(w.compartments) : self._status["pairs_at"]] = constants.of_code
        if constants.speeds is not None:
            clocks.set_speeds(w, constants.speeds)
        for index, mixing in self._mixings.items():
            rule, table = mixing.rule(constants.parameters), w.rules[index, : len(mixing.mixings)]
            table[:, : mixing.cells, : mixing.cells] = rule[:, :, :-1]
            table[:, : mixing.cells, -1] = rule[:, :, -1]
        self._status["next_event"], self._status["last_flow"] = math.nan, NOBODY
        if self._spec.steps[1:]:
            agenda.reschedule(w, np.array([EPOCH_TIMER]), np.array([self._epochs.ends_at], float))
        return constants.campaigns

    def _wire(self, index: int) -> None:
        name, settings = list(self._spec.network.items())[index]
        if (edges := self.founders.edges.get(name)) is not None:
            for first in range(0, len(edges), _SLICE):
                given = np.array(edges[first : first + _SLICE], order="C")
                self._pause(len(given))
                partnerships.wire(self._world, index, given, 0, 0)
            return
        layer, sizes = self._world.layers[index], self._world.sides["size"][index]
        sides = int(sizes[0]), int(sizes[layer["second"]]), not layer["second"]
        cap = settings.caps[1] or laws.NO_CAP
        wanted = int(wanted_partnerships(settings.partners, cap, *sides) + 0.5)
        total = wanted + laws.shuffles_needed(settings, wanted, choosy=index in self._mixings)
        self._pause(wanted)
        for done in range(0, total, _SLICE):
            steps = min(total - done, _SLICE)
            fresh = min(max(wanted - done, 0), steps)
            self._pause(min(steps, wanted))
            partnerships.wire(self._world, index, _NO_EDGES, fresh, steps - fresh)

    def _log_partnerships(self, index: int) -> None:
        edges = self._items(self._world.layers["couples"][index])
        rows = np.zeros(len(edges), log.ROW)
        rows["what"], rows["cause"], rows["compartment"] = log.PAIRED, index, NOBODY
        rows["year"] = self.year
        people = self._world.ends["person"]  # at the start, a person's slot is their number
        rows["person"], rows["other"] = people[2 * edges], people[2 * edges + 1]
        self.log.extend(rows)

    def _pause(self, new_edges: int = 0) -> None:
        status = self._status
        if status["logged"]:
            self.log.extend(self._world.log[: status["logged"]])
            status["logged"] = 0
        if status["slots_used"] + status["edges_used"] > self._most_people:
            raise ARRAYS.explosion(status["slots_used"], self.year)
        if status["keeps_log"] and status["entered"] > 2**31 - 2 * _SLICE:
            raise InputError("a history holds at most 2 billion people; lower the years or scale.")
        self._world = with_room(self._world, new_edges)
        self._tick(self.year)

    def _items(self, pool: int) -> Array:
        start, size = self._world.pools["start"][pool], self._world.pools["size"][pool]
        return self._world.arena[start : start + size]

    def outputs(self) -> dict[str, Any]:
        w, tallies = self._world, []
        for layer, concurrent in zip(w.layers, w.sides["concurrent"], strict=True):
            present = w.pools["size"][layer["couples"]]
            years = layer["years"] + present * (self.year - layer["counted_to"])
            ended, sides = (layer["dissolved"], layer["left"]), concurrent[[0, layer["second"]]]
            tallies.append(NetworkTallies(present, years, *ended, *sides))
        counts, happened = w.numbers[: len(w.compartments)], w.flows["happened"]
        lived = w.compartments["lived"] + counts * (self.year - w.compartments["counted_to"])
        return {
            **by_layer(tallies),
            **cumulative_of(self._spec.equations).outputs(happened, lived),
            "counts": counts + self._spec.equations.counted @ happened,
            "infections": self._spec.equations.tally @ happened,
            "mixing": [
                ends
                for index, mixing in self._mixings.items()
                for ends in mixing.by_pairing(w.between[index, : mixing.cells, : mixing.cells])
            ],
            "drift": self._drift() if self._drift_weights.size else None,
        }

    def _drift(self) -> float:
        spec, w = self._spec, self._world
        counts, networked = w.numbers[: len(w.compartments)], w.flows["layer"] != NOBODY
        exposures = w.numbers[self._status["pairs_at"] :][: len(w.flows)]
        rates = np.where(
            networked,
            spec.equations.coefficients(counts, spec.vector) * exposures,
            spec.equations.rates(counts, spec.vector),
        )
        return float(self._drift_weights @ spec.equations.change @ np.maximum(rates, 0))

    def degrees(self) -> Array:
        w = self._world
        counts = np.zeros((len(w.layers), 2, DEGREE_BINS), dtype=np.int64)
        for layer, compartment in np.argwhere(w.side_of != NOBODY):
            degrees = np.minimum(
                w.members["degree"][self._items(compartment), layer], DEGREE_BINS - 1
            )
            counts[layer, w.side_of[layer, compartment]] += np.bincount(
                degrees, minlength=DEGREE_BINS
            )
        return counts


def run_one(
    job: Job, run: int, recording: Recording, tick: Tick, logged: bool
) -> tuple[History, None]:
    done = job.spec.share_done
    population = _Population(job, run, logged, lambda y: tick(done(y)))
    while math.isfinite(recording.next_year):
        population.advance_to(recording.next_year)
        recording.take(population)
    return History(job.spec, population.log, population.year, population.founders.labels), None


run_batch = partial(one_by_one, run_one)
