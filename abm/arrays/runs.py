"""Drive the compiled world through one run."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from abm.arrays import agenda, clocks, events, partnerships, snapshots
from abm.arrays.build import copied, empty_world, set_cells, with_room
from abm.arrays.world import EPOCH_TIMER, World
from abm.shared import laws, log
from abm.shared.batch import DEGREE_BINS, Batch, Job, Tick, degrees_shape
from abm.shared.engine import ARRAYS
from abm.shared.epochs import Epochs
from abm.shared.founders import draw_founders
from abm.shared.history import History
from abm.shared.outputs import NetworkTallies
from abm.shared.recording import Recording, one_by_one
from odes.declaration.cumulative import cumulative_of
from odes.declaration.parts import NOBODY
from odes.errors import InputError
from odes.scenario.campaigns import Campaign
from odes.scenario.dated import too_few_contacts
from odes.values import Array

_SLICE = 500_000  # steps between returns to Python, a small part of a second
_MOST_COPIED = 1_000_000  # people
_NO_EDGES = np.zeros((0, 2), dtype=np.int64)


class _Population:
    def __init__(
        self,
        job: Job,
        run: int,
        recording: Recording,
        logged: bool,
        tick: Callable[[float], None],
        reusable: list[World] | None,
    ) -> None:
        """`reusable` has a founded world from an earlier run, if chance played no part in it."""
        self._scenario, self._recording, self._tick = job.scenario, recording, tick
        self._drift_weights = np.array(job.drift_weights)
        rng = np.random.default_rng(job.run_seed(run))
        self.founders = founders = draw_founders(job.scenario, rng)
        self._world = (
            copied(reusable[0], rng, founders) if reusable else empty_world(job, rng, founders)
        )
        self._status = self._world.status[0]
        self._most_people = job.engine.most_people
        self.stopped_at: float | None = None
        self.log = log.Log()
        self._epochs = Epochs(job.scenario)
        self._mixings = {
            list(job.scenario.network).index(n): m for n, m in job.scenario.mixings.items()
        }
        campaigns = self._begin_epoch()
        if not reusable:
            before = rng.bit_generator.state
            self._found(logged)
            is_fixed = founders.has_fixed_edges and rng.bit_generator.state == before
            if reusable is not None and is_fixed and job.scenario.people <= _MOST_COPIED:
                reusable.append(copied(self._world, rng, founders))
        self._status["started"], self._status["keeps_log"] = True, logged
        if not self._status["cases"]:
            self._status["extinct_at"] = self.year
        self._carry_out(campaigns)
        if job.stop:
            self._status["stops"], self._status["stop_level"] = True, job.stop.level
            self._world.compartments["stop_weight"] = job.stop_weights

    def _found(self, logged: bool) -> None:
        for compartment, count in enumerate(self._scenario.initial.values()):
            self._move(NOBODY, compartment, count)
        self._begin_in_progress()
        for layer in range(len(self._scenario.network)):
            self._wire(layer)
            if logged:
                self._log_partnerships(layer)

    @property
    def year(self) -> float:
        return float(self._status["year"])

    @property
    def events(self) -> int:
        return int(self._status["events"])

    @property
    def extinct_at(self) -> float:
        return float(self._status["extinct_at"])

    def run(self) -> None:
        outcome = events.PAUSED
        while outcome not in (events.STOPPED, events.REACHED):
            outcome = events.advance(self._world, _SLICE)
            self._pause()
            if self._status["to_tune"]:
                self._tune()
            if outcome == events.EPOCH_ENDED:
                self._carry_out(self._begin_epoch())
        self.stopped_at = self.year if outcome == events.STOPPED else None
        self._record()
        self._recording.finish(self)

    def _begin_in_progress(self) -> None:
        """A founder's slot is their number."""
        w, events = self._world, list(self._scenario.durations)
        for event, slots, waits in laws.founders_in_progress(self._scenario, w.rng):
            timers = self._status["first_clock"] + events.index(event)
            w.timers["left"][timers :: len(events)][slots] = waits.left
        if self._scenario.clocks_in_progress:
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
            events.advance(self._world, min(int(status["to_move"]), _SLICE))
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
        self._status["next_event"] = self._status["flows_total"] = math.nan
        self._status["last_flow"] = self._status["hazards_known"] = NOBODY
        if self._scenario.steps[1:]:
            agenda.reschedule(w, np.array([EPOCH_TIMER]), np.array([self._epochs.ends_at], float))
        return constants.campaigns

    def _wire(self, index: int) -> None:
        name, settings = list(self._scenario.network.items())[index]
        edges = self.founders.edges.get(name, _NO_EDGES)
        for first in range(0, len(edges), _SLICE):
            given = np.array(edges[first : first + _SLICE], order="C")
            self._pause(len(given))
            partnerships.wire(self._world, index, given, 0, 0)
        if settings.graph:
            return
        layer = self._world.layers[index]
        wanted = int(layer["wanted"] + 0.5)
        missing = wanted - len(edges)
        total = missing + laws.shuffles_needed(settings, wanted, choosy=layer["is_split"])
        self._pause(wanted)
        for done in range(0, total, _SLICE):
            steps = min(total - done, _SLICE)
            fresh = min(max(missing - done, 0), steps)
            self._pause(min(steps, wanted))
            partnerships.wire(self._world, index, _NO_EDGES, fresh, steps - fresh)

    def _tune(self) -> None:
        self._status["to_tune"] = False
        for index, settings in enumerate(self._scenario.network.values()):
            w, sides = self._world, settings.floating_sides
            if not (sides and w.sides["size"][index, sides].any()):
                continue
            sizes = settings.sizes(w.numbers)
            levels = w.sides["tuned_for"][index] = [settings.level(sizes, side) for side in (0, 1)]
            compartments = np.flatnonzero(np.isin(w.side_of[index], sides)).tolist()
            slots = np.concatenate(list(map(self._items, compartments)))
            members = w.members[slots, index]
            slots = slots[members["degree"] < w.cells["cap"][index, members["cell"]]]
            self._pause(len(slots))  # they may all change bins
            partnerships.set_open(self._world, index, slots, False)
            set_cells(self._world, self._scenario, index, levels)
            partnerships.set_open(self._world, index, slots, True)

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
        if status["outputs_waiting"] == len(self._world.snapshots):
            self._record()
        if chance := status["excess_chance"]:
            layer = list(self._scenario.network)[self._world.contacts[status["excess_at"], 2]]
            raise too_few_contacts(layer, chance, self._world.contact_years[status["excess_at"]])
        if status["slots_used"] + status["edges_used"] > self._most_people:
            raise ARRAYS.explosion(status["slots_used"], self.year)
        if status["keeps_log"] and status["entered"] > 2**31 - 2 * _SLICE:
            raise InputError("a history holds at most 2 billion people; lower the years or scale.")
        self._world = with_room(self._world, new_edges)
        self._tick(self.year)

    def _items(self, pool: int) -> Array:
        start, size = self._world.pools["start"][pool], self._world.pools["size"][pool]
        return self._world.arena[start : start + size]

    def _record(self) -> None:
        if count := int(self._status["outputs_waiting"]):
            self._recording.take_rows(count, self._outputs(snapshots.waiting(self._world)))
            self._status["outputs_waiting"] = 0

    def _outputs(self, taken: snapshots.Snapshots) -> dict[str, Any]:
        """Each is [output time, column]."""
        equations, tallies = self._scenario.equations, NetworkTallies._fields
        outputs = {
            **{name: taken.tallies[:, i :: len(tallies)] for i, name in enumerate(tallies)},
            **cumulative_of(equations).outputs(taken.happened, taken.lived),
            "counts": taken.counts + taken.happened @ equations.counted.T,
            "infections": taken.happened @ equations.tally.T,
        }
        if self._world.layers["is_split"].any():
            between = taken.between.reshape(-1, *self._world.between.shape)
            outputs["mixing"] = np.array(list(map(self._mixing, between)))
            outputs["partners"] = np.array(list(map(self._partners, between)))
        if self._drift_weights.size:
            outputs["drift"] = np.array(list(map(self._drift, taken.counts, taken.exposures)))[
                :, None
            ]
        return outputs

    def _mixing(self, between: Array) -> list[float]:
        return [
            ends
            for index, mixing in self._mixings.items()
            for ends in mixing.by_pairing(between[index, : mixing.cells, : mixing.cells])
        ]

    def _partners(self, between: Array) -> list[float]:
        layers = zip(self._scenario.network.values(), self._scenario.cells.values(), strict=True)
        return [
            ends
            for index, (settings, mixing) in enumerate(layers)
            if settings.is_by_group
            for ends in mixing.by_group(between[index, : mixing.cells, : mixing.cells])
        ]

    def _drift(self, counts: Array, exposures: Array) -> float:
        scenario, networked = self._scenario, self._world.flows["layer"] != NOBODY
        rates = np.where(
            networked,
            scenario.equations.coefficients(counts, scenario.vector) * exposures,
            scenario.equations.rates(counts, scenario.vector),
        )
        return float(self._drift_weights @ scenario.equations.change @ np.maximum(rates, 0))

    def degrees(self) -> Array:
        w = self._world
        counts = np.zeros(degrees_shape(self._scenario), dtype=np.int64)
        cells = list(self._scenario.cells.values())
        for layer, compartment in np.argwhere(w.side_of != NOBODY):
            people = self._items(compartment)
            by_degree = counts[layer, cells[layer].group_of[w.cell_of[layer, compartment]]]
            if w.pools["size"][w.layers["couples"][layer]]:
                degrees = np.minimum(w.members["degree"][people, layer], DEGREE_BINS - 1)
                by_degree += np.bincount(degrees, minlength=DEGREE_BINS)
            else:
                by_degree[0] += len(people)
        return counts


def run_one(
    job: Job,
    run: int,
    recording: Recording,
    tick: Tick,
    logged: bool,
    reusable: list[World] | None = None,
) -> tuple[History, None]:
    done = job.scenario.schedule.share_done
    population = _Population(job, run, recording, logged, lambda y: tick(done(y)), reusable)
    population.run()
    return History(job.scenario, population.log, population.year, population.founders.labels), None


def run_batch(job: Job, numbers: range, tick: Tick) -> Batch:
    reusable: list[World] | None = [] if len(numbers) > 2 else None
    return one_by_one(partial(run_one, reusable=reusable), job, numbers, tick)
