"""Look after the lanes between vector steps: record, stop, change epoch, and refill."""

from typing import NamedTuple

import numpy as np

from abm.compiling.compiler import call, compile_generated, inline, kernel
from abm.counts.layout import (
    ALARM_HIGH,
    ALARM_LOW,
    BARRIER,
    BEGAN,
    EPOCH,
    FLAGGED,
    LANES,
    OUTPUT,
    RANDOM,
    RUN,
    STATE,
    YEAR,
    compiled_state_rows,
    state_rows,
)
from abm.counts.step import step_of
from abm.shared.batch import Batch, Job, Tick, explosion
from abm.shared.limits import most_people
from odes.values import Array

_ACTIVE, _STARTED, _STEPS = range(3)
_SLICE = 200_000  # vector steps between returns to Python, a small part of a second


class _Work(NamedTuple):
    step: int
    memory: Array
    lanes: Array  # `memory` as [row, lane]
    words: Array  # the same as integers, for the random state
    progress: Array
    start: Array
    start_year: float
    infected: Array
    weights: Array
    stops: bool
    level: float
    times: Array
    epoch_ends: Array
    constants: Array
    key: Array
    first: int
    stride: int
    series: Array
    events: Array
    extinct_at: Array
    stopped_at: Array


@inline
def _splitmix(word: np.uint64) -> np.uint64:
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inline
def _enter_epoch(w: _Work, lane: int, epoch: int) -> None:
    w.lanes[EPOCH, lane] = epoch
    for j in range(w.constants.shape[1]):
        w.lanes[STATE + 2 * len(w.start) + j, lane] = w.constants[epoch, j]


@inline
def _begin(w: _Work, lane: int) -> None:
    run = w.progress[_STARTED]
    w.progress[_STARTED] += 1
    offset = np.uint64(w.first + w.stride * run) * np.uint64(0x9E3779B97F4A7C15)
    for i in range(4):
        w.words[RANDOM + i, lane] = _splitmix(w.key[i] + offset)
    now, _ = compiled_state_rows(w.memory, w.lanes, len(w.start))
    for i in range(len(w.start)):
        w.lanes[now + i, lane] = w.start[i]
    w.lanes[RUN, lane] = run
    w.lanes[BEGAN, lane] = w.progress[_STEPS]
    w.lanes[YEAR, lane] = w.start_year
    w.lanes[OUTPUT, lane] = w.lanes[ALARM_LOW, lane] = 0.0
    w.lanes[ALARM_HIGH, lane] = w.level
    _enter_epoch(w, lane, 0)


@inline
def _record(w: _Work, lane: int, row: int, until: float) -> bool:
    """Write the state at `row` to each output before `until`; true if that was the last."""
    run, output = int(w.lanes[RUN, lane]), int(w.lanes[OUTPUT, lane])
    while output < len(w.times) and w.times[output] < until:
        for i in range(len(w.start)):
            w.series[run, output, i] = w.lanes[row + i, lane]
        output += 1
    w.lanes[OUTPUT, lane] = output
    return output == len(w.times)


@inline
def _attend(w: _Work, lane: int) -> bool:
    """Deal with whatever the lane's last event ran into; true if its run is over."""
    lanes = w.lanes
    now, before = compiled_state_rows(w.memory, lanes, len(w.start))
    run, epoch, year = int(lanes[RUN, lane]), int(lanes[EPOCH, lane]), lanes[YEAR, lane]
    boundary = w.epoch_ends[epoch]
    if _record(w, lane, before, min(year, boundary)):
        lanes[BEGAN, lane] += 1  # that event lies past the end
        return True
    if year >= boundary:
        # The event was drawn at the old rates. Waiting has no memory, so it is simply undone.
        for i in range(len(w.start)):
            lanes[now + i, lane] = lanes[before + i, lane]
        lanes[YEAR, lane] = boundary
        lanes[BEGAN, lane] += 1
        epoch += 1
        _enter_epoch(w, lane, epoch)
    cases = weighted = 0.0
    for i in w.infected:
        cases += lanes[now + i, lane]
        weighted += w.weights[i] * lanes[now + i, lane]
    if cases <= lanes[ALARM_LOW, lane]:
        w.extinct_at[run] = year
        lanes[ALARM_LOW, lane], lanes[ALARM_HIGH, lane] = -1.0, 0.5
    elif cases and lanes[ALARM_LOW, lane] < 0.0:  # a case has come from outside
        w.extinct_at[run] = np.nan
        lanes[ALARM_LOW, lane], lanes[ALARM_HIGH, lane] = 0.0, w.level
    if w.stops and (cases == 0 or weighted >= w.level):
        w.stopped_at[run] = year
        return _record(w, lane, now, np.inf)
    lanes[BARRIER, lane] = min(w.times[int(lanes[OUTPUT, lane])], w.epoch_ends[epoch])
    return False


@kernel
def _advance(w: _Work, budget: int) -> None:
    progress, last_step = w.progress, w.progress[_STEPS] + budget
    while True:
        lane = 0
        while lane < progress[_ACTIVE] or (lane < LANES and progress[_STARTED] < len(w.events)):
            if lane == progress[_ACTIVE]:
                progress[_ACTIVE] += 1
                _begin(w, lane)
            elif not w.lanes[FLAGGED, lane]:
                lane += 1
                continue
            w.lanes[FLAGGED, lane] = 0.0
            if not _attend(w, lane):
                lane += 1
                continue
            w.events[int(w.lanes[RUN, lane])] = progress[_STEPS] - int(w.lanes[BEGAN, lane])
            if progress[_STARTED] < len(w.events):
                _begin(w, lane)
                w.lanes[FLAGGED, lane] = 1.0
            else:  # nothing left to start: close the gap, so that no idle lane is stepped
                progress[_ACTIVE] -= 1
                for row in range(w.words.shape[0]):
                    w.words[row, lane] = w.words[row, progress[_ACTIVE]]
        if progress[_ACTIVE] == 0 or progress[_STEPS] >= last_step:
            return
        progress[_STEPS] += call(w.step, w.memory, progress[_ACTIVE], last_step - progress[_STEPS])


def run_batch(job: Job, numbers: range, tick: Tick) -> Batch:
    spec, equations = job.spec, job.spec.equations
    step, size = step_of(equations), len(equations.names)
    batch = Batch.empty(job, numbers.start, len(numbers))
    weights = job.stop_weights if job.stop else equations.infected.astype(float)
    memory, lanes = step.memory(weights)
    epochs = spec.steps
    work = _Work(
        step=compile_generated(step.source),
        memory=memory,
        lanes=lanes,
        words=lanes.view(np.uint64),
        progress=np.zeros(3, dtype=np.int64),
        start=job.outputs.row(dict.fromkeys(job.outputs.places, 0) | {"counts": spec.start}),
        start_year=float(spec.start_year),
        infected=np.flatnonzero(equations.infected),
        weights=weights,
        stops=job.stop is not None,
        level=float(job.stop.level) if job.stop else np.inf,
        times=np.array(job.times, dtype=float),
        epoch_ends=np.array([epoch.begins for epoch in epochs[1:]] + [np.inf]),
        constants=np.array([step.constants(epoch.vector) for epoch in epochs]),
        key=job.entropy(),
        first=numbers.start,
        stride=numbers.step,
        series=batch.series,
        events=batch.events,
        extinct_at=batch.extinct_at,
        stopped_at=batch.stopped_at,
    )
    while True:
        _advance(work, _SLICE)
        active = work.progress[_ACTIVE]
        if not active:
            return batch
        now, _ = state_rows(memory, lanes, step.width)
        people, years = lanes[now : now + size, :active].sum(axis=0), lanes[YEAR, :active]
        if people.max() > most_people("counts"):
            raise explosion("counts", people.max(), years[people.argmax()])
        tick(work.progress[_STARTED] - active + spec.share_done(years).sum())
