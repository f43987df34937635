"""Take each run through its epochs and output times, all within one kernel."""

import ctypes

import numpy as np

from abm.arrays import world
from abm.arrays.build import bare_world, repack
from abm.arrays.world import World
from abm.cases import crowd, events, market, moves
from abm.cases.crowd import Crowd, is_full
from abm.compiling.compiler import inline, kernel, outline
from abm.compiling.draws import binomial, splitmix
from abm.compiling.helpers import by_reference
from abm.leaps import runs as leaps
from abm.leaps.work import Work, check_cases
from abm.shared.batch import Batch, Job, Tick
from abm.shared.limits import CROWD_TURNOVER
from odes.declaration.parts import NOBODY
from odes.scenario.partnerships import NO_CAP
from odes.values import Array

_PAUSED, _FULL, _EXPLODED = range(3)
_SLICE = 500_000  # events between returns to Python, a small part of a second
_FIRST_ROOM = 2048  # cases
_EDGES_EACH = 4  # room for a case's partnerships


@inline
def _empty(w: World, c: Crowd, b: Work) -> None:
    """Leave only the stand-ins."""
    status, size = w.status[0], len(w.compartments)
    status.year, status.cursor, status.cases = b.status[0].year, 0, 0
    status.slots_used, status.free_slot = size, NOBODY
    status.edges_used, status.free_edge = 0, NOBODY
    for pool in range(len(w.pools)):
        w.pools[pool].size = w.pools[pool].weight = w.pools[pool].drawn = 0
    for bucket in range(len(w.buckets)):
        w.buckets[bucket] = NOBODY
    for i in range(size):
        w.numbers[i] = 0.0
    for index in range(len(w.layers)):
        for i in range(size):
            w.members[i, index].head, w.members[i, index].degree = NOBODY, 0
        for cell in range(w.layers[index].cells):
            w.offers[index, cell] = 0.0
        market.open_market(w, c, index)


@inline
def _begin(w: World, c: Crowd, b: Work) -> None:
    leaps.begin(b)
    for i in range(4):
        c.rng_state[i] = splitmix(b.words[i])
    c.leaps[0] = w.rng.random() < 0.5
    _empty(w, c, b)
    for i in range(b.size):
        while b.infected[i] and w.numbers[i] < b.counts[i] and not is_full(w):
            moves.single_out(w, c, i, NOBODY, NOBODY)


@inline
def _carry_out(w: World, c: Crowd, b: Work, campaigns: Array) -> None:
    for j in range(len(campaigns)):
        source, target, people = int(campaigns[j, 0]), int(campaigns[j, 1]), campaigns[j, 2]
        if source != NOBODY:
            people = binomial(b.words, int(b.counts[source]), people)
        if moves.is_case(w, source) or moves.is_case(w, target):
            while people >= 1 and not is_full(w):
                moves.move_one(w, c, source, target, NOBODY, NOBODY)
                people -= 1
        elif people:
            moves.move_crowd(w, c, source, target, people)
        moves.settle(w, c)


@outline
def _go_on(w: World, c: Crowd, b: Work, budget: int) -> int:
    status = b.status[0]
    w.status[0].events = 0
    while status.run < len(b.events) and w.status[0].events < budget:
        w.status[0].events += 10
        if not status.begun:
            _begin(w, c, b)
        boundary = b.begins[status.epoch + 1]
        if is_full(w):
            return _FULL
        if status.year >= boundary and not status.stopped:
            first, last = leaps.enter_next_epoch(b)
            _carry_out(w, c, b, b.campaigns[first:last])
            check_cases(b, status.year)
        elif status.year >= b.times[status.output] or status.stopped:
            if c.drift_column != NOBODY:
                b.series[status.run, status.output, c.drift_column] = events.expected_drift(w, c, b)
            leaps.record(b)
        else:
            events.step(w, c, b, min(boundary, b.times[status.output]))
            if leaps.has_exploded(b):
                return _EXPLODED
    return _PAUSED


@kernel
def _advance(individuals: World, others: Crowd, work: Work, budget: int) -> int:
    return _go_on(by_reference(individuals), by_reference(others), by_reference(work), budget)


def _world(job: Job, rng: np.random.Generator, room: int) -> World:
    """With room for this many cases."""
    size = len(job.scenario.initial)
    w = bare_world(job.scenario, rng, size + room, only_cases=True)
    edges = _EDGES_EACH * room if job.scenario.network else 1
    w = w._replace(edges=np.empty(edges, world.EDGE), ends=np.empty(2 * edges, world.END))
    w.people["compartment"][:size] = range(size)
    w.members["cell"][:size] = w.cells.shape[1] - 1  # the spare one, which has no cap
    w.cells["cap"][:, -1] = NO_CAP
    w.timers["flow"][: 1 + size * len(w.laws)] = NOBODY
    return repack(w, np.zeros(len(w.pools), dtype=np.int64), 4 * (edges + room))


def _crowd(job: Job, w: World, work: Work) -> Crowd:
    equations, (layers, cells) = job.scenario.equations, w.cells.shape
    size, flows = len(equations.names), len(equations.flows)
    on_network, mixed = np.array(job.scenario.flows_on_network, dtype=np.uint32), np.ones(flows)
    mixed[on_network] = w.layers["casual_share"][w.flows["layer"][on_network]]
    mixed[job.scenario.timed_flows] = 0.0
    # Each run seeds the generator from within the kernel. SFC64's state is its first four words.
    state = (ctypes.c_uint64 * 4).from_address(w.rng.bit_generator.ctypes.state_address)
    return Crowd(
        counts=work.counts,
        activity=np.zeros((layers, size)),
        case_activity=np.zeros((layers, size)),
        markets=np.zeros(layers, crowd.MARKET),
        cells=np.zeros((layers, cells), crowd.CELL),
        between=np.zeros((layers, cells, cells)),
        offers=np.zeros((layers, 2)),
        fewest=np.zeros(len(on_network)),
        mixed=mixed,
        on_network=on_network,
        couples=np.append(w.flows["exposed"][on_network], w.layers["couples"]).astype(np.uint32),
        along=np.append(np.zeros(len(on_network)), w.layers["end_rate"]),
        pairing=np.zeros(layers * cells),
        running=np.zeros(len(on_network) + layers + layers * cells),
        timed=np.array(job.scenario.timed_flows[::-1], dtype=np.int64),
        speeds=np.zeros(flows),
        before=np.zeros(len(work.happened)),
        flow_of=np.unique(work.channel_of, return_index=True)[1],
        drift=np.array(job.drift_weights or np.zeros(size)) @ equations.change,
        drift_column=job.outputs.places["drift"].start if job.drift_weights else NOBODY,
        rng_state=np.ctypeslib.as_array(state),
        leaps=np.zeros(1, np.int64),
    )


def _work(job: Job, numbers: range, batch: Batch) -> Work:
    """No flow leaps if it has a case in it."""
    work = leaps.work_for(job, numbers, batch, leaps.timetable(job))
    return work._replace(
        sets_pace=work.sets_pace & (work.infected == 0),
        few_below=np.where(work.infected, np.inf, work.few_below),
        few_cases=np.inf,
        turnover=CROWD_TURNOVER,
    )


def run_batch(job: Job, numbers: range, tick: Tick) -> Batch:
    batch = Batch.empty(job, numbers.start, len(numbers))
    rng, work = np.random.Generator(np.random.SFC64(0)), _work(job, numbers, batch)
    room = _FIRST_ROOM + 2 * int(job.scenario.start @ job.scenario.equations.infected)
    w = _world(job, rng, room)
    others, status = _crowd(job, w, work), work.status[0]
    while status["run"] < len(numbers):
        outcome = _advance(w, others, work, _SLICE)
        if outcome == _EXPLODED:
            raise job.engine.explosion(work.counts[:-1].sum(), status["year"])
        if outcome == _FULL:
            held = int(w.status["slots_used"][0] + w.status["edges_used"][0])
            if held > job.engine.most_people:
                raise job.engine.explosion(held, status["year"])
            run, room, status["begun"] = status["run"], 4 * room, False
            batch.series[run], batch.extinct_at[run], batch.stopped_at[run] = 0, np.nan, np.nan
            w = _world(job, rng, room)
        tick(status["run"] + status["begun"] * job.scenario.schedule.share_done(status["year"]))
    return batch
