"""Look after the lanes between vector steps: record, stop, change epoch, and refill."""

from typing import NamedTuple

import numpy as np

from abm.compiling.compiler import call, compile_generated, inline, kernel
from abm.compiling.draws import carry_out, first_word, splitmix
from abm.compiling.helpers import by_reference
from abm.counts import splitting
from abm.counts.layout import (
    ALARM_HIGH,
    ALARM_LOW,
    BARRIER,
    BEGAN,
    EPOCH,
    FLAGGED,
    LANES,
    LAST,
    OUTPUT,
    RANDOM,
    RUN,
    STATE,
    YEAR,
    apply_last,
)
from abm.counts.step import step_of
from abm.shared.batch import Batch, Job, Tick
from abm.shared.timetable import Timetable
from odes.declaration.parts import NOBODY
from odes.values import Array

_ACTIVE, _STARTED, _STEPS = range(3)
_SLICE = 200_000  # vector steps between returns to Python, a small part of a second


class _Work(NamedTuple):
    step: int
    width: int  # the lanes that it takes at a time
    memory: Array
    lanes: Array  # `memory` as [row, lane]
    words: Array  # the same as integers, for the random state
    progress: Array
    size: int  # of the state
    starts: Array
    rows_changed: Array
    tallies_at: int
    classes: int  # this and the next two are those of `Tallies`
    class_of: Array
    places: Array
    infected: Array
    weights: Array
    stops: bool
    level: float
    times: Array
    begins: Array  # this and the next three are those of `Timetable`
    constants: Array
    campaigns: Array
    first_campaign: Array
    campaign_words: Array  # a lane's worth of random state
    key: Array
    first: int
    stride: int
    series: Array
    events: Array
    extinct_at: Array
    stopped_at: Array


@inline
def _enter_epoch(w: _Work, lane: int, epoch: int) -> None:
    """Take up its constants, and carry out its campaigns."""
    w.lanes[EPOCH, lane] = epoch
    for j in range(w.constants.shape[1]):
        w.lanes[STATE + w.size + j, lane] = w.constants[epoch, j]
    first, last = w.first_campaign[epoch], w.first_campaign[epoch + 1]
    # They draw from a stream of their own, which leaves the run in step with its baseline.
    for i in range(4 * (last > first)):
        w.campaign_words[i] = splitmix(w.words[RANDOM + i, lane])
    carry_out(w.campaigns[first:last], w.campaign_words, w.lanes[STATE:, lane])


@inline
def _begin(w: _Work, lane: int) -> None:
    """As if an event that changes nothing had just run into the first epoch."""
    run = w.progress[_STARTED]
    w.progress[_STARTED] += 1
    for i in range(4):
        w.words[RANDOM + i, lane] = first_word(w.key[i], w.first + w.stride * run)
    for row in range(w.tallies_at, len(w.lanes)):
        w.lanes[row, lane] = 0.0
    for i in range(w.size):
        w.lanes[STATE + i, lane] = w.starts[run % len(w.starts), i]
    w.lanes[RUN, lane] = run
    w.lanes[YEAR, lane] = w.lanes[BARRIER, lane] = w.begins[0]
    w.lanes[OUTPUT, lane] = w.lanes[ALARM_LOW, lane] = 0.0
    w.lanes[ALARM_HIGH, lane] = w.level
    w.words[LAST, lane] = len(w.rows_changed) - 1
    w.lanes[BEGAN, lane], w.lanes[EPOCH, lane] = w.progress[_STEPS] - 1, -1


@inline
def _add_person_years(w: _Work, lane: int, year: float) -> None:
    """They were counted up to the BARRIER, which moves on with them."""
    wait = year - w.lanes[BARRIER, lane]
    if w.classes and wait > 0.0:
        for i in range(w.size):
            if w.class_of[i] != NOBODY:
                w.lanes[w.tallies_at + w.class_of[i], lane] += wait * w.lanes[STATE + i, lane]
        w.lanes[BARRIER, lane] = year


@inline
def _record(w: _Work, lane: int, until: float) -> bool:
    """Write the state to each output before `until`; true if that was the last."""
    run, output = int(w.lanes[RUN, lane]), int(w.lanes[OUTPUT, lane])
    while output < len(w.times) and w.times[output] < until:
        _add_person_years(w, lane, min(w.times[output], w.lanes[YEAR, lane]))
        for i in range(w.size):
            w.series[run, output, i] = w.lanes[STATE + i, lane]
        for i in range(len(w.places)):
            for j in range(w.places.shape[1]):
                column = w.places[i, j]
                if column != NOBODY:
                    w.series[run, output, column] += w.lanes[w.tallies_at + i, lane]
        output += 1
    w.lanes[OUTPUT, lane] = output
    return output == len(w.times)


@inline
def _attend(w: _Work, lane: int) -> bool:
    """Deal with whatever the lane's last event ran into; true if its run is over."""
    lanes = w.lanes
    run, epoch, year = int(lanes[RUN, lane]), int(lanes[EPOCH, lane]), lanes[YEAR, lane]
    boundary = w.begins[epoch + 1]
    lanes[BARRIER, lane] = min(lanes[BARRIER, lane], year)
    apply_last(lanes, w.words, w.rows_changed, lane, -1.0)
    if _record(w, lane, min(year, boundary)):
        lanes[BEGAN, lane] += 1  # that event lies past the end
        return True
    _add_person_years(w, lane, min(year, boundary))
    if year < boundary:
        apply_last(lanes, w.words, w.rows_changed, lane, 1.0)
    else:  # it was drawn at the old rates; waiting has no memory, so it is simply dropped
        lanes[YEAR, lane] = year = boundary
        lanes[BEGAN, lane] += 1
        epoch += 1
        _enter_epoch(w, lane, epoch)

    cases = weighted = 0.0
    for i in w.infected:
        cases += lanes[STATE + i, lane]
        weighted += w.weights[i] * lanes[STATE + i, lane]
    if cases <= lanes[ALARM_LOW, lane]:
        w.extinct_at[run] = year
        lanes[ALARM_LOW, lane], lanes[ALARM_HIGH, lane] = -1.0, 0.5
    elif cases and lanes[ALARM_LOW, lane] < 0.0:  # a case has come from outside
        w.extinct_at[run] = np.nan
        lanes[ALARM_LOW, lane], lanes[ALARM_HIGH, lane] = 0.0, w.level
    if w.stops and (cases == 0 or weighted >= w.level):
        w.stopped_at[run] = year
        return _record(w, lane, np.inf)
    lanes[BARRIER, lane] = min(w.times[int(lanes[OUTPUT, lane])], w.begins[epoch + 1])
    return False


@inline
def _padded(w: _Work) -> int:
    """The lanes to step. Half a vector is slower than a whole one, so idle lanes fill it up."""
    active = w.progress[_ACTIVE]
    left_over = active % w.width
    stepped = active + w.width - left_over if 2 * left_over >= w.width else active
    for lane in range(active, stepped):  # which then raise no flag
        w.lanes[BARRIER, lane] = w.lanes[ALARM_LOW, lane] = w.lanes[ALARM_HIGH, lane] = np.nan
    return stepped


@kernel
def _advance(work: _Work, budget: int) -> None:
    w = by_reference(work)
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
            else:  # nothing left to start: close the gap
                progress[_ACTIVE] -= 1
                for row in range(w.words.shape[0]):
                    w.words[row, lane] = w.words[row, progress[_ACTIVE]]
        if progress[_ACTIVE] == 0 or progress[_STEPS] >= last_step:
            return
        progress[_STEPS] += call(w.step, w.memory, _padded(w), last_step - progress[_STEPS])


def timetable(job: Job) -> Timetable:
    step = step_of(job.scenario.equations, cumulative=job.cumulative)
    last = max(job.scenario.end, job.times[-1])
    epochs = [epoch for epoch in job.scenario.steps if epoch.begins <= last]
    return Timetable.of(epochs, np.array([step.constants(epoch.vector) for epoch in epochs]))


def run_batch(
    job: Job,
    numbers: range,
    tick: Tick,
    starts: Array | None = None,
    table: Timetable | None = None,
) -> Batch:
    """From the table's first year. The runs take the rows of `starts` in turn."""
    if job.splitting:
        return splitting.run_batch(job, numbers, tick)
    scenario, equations, table = job.scenario, job.scenario.equations, table or timetable(job)
    step, size = step_of(equations, cumulative=job.cumulative), len(equations.names)
    batch = Batch.empty(job, numbers.start, len(numbers))
    weights = job.stop_weights if job.stop else equations.infected.astype(float)
    memory, lanes = step.memory(weights)
    work = _Work(
        step=compile_generated(step.source),
        width=step.width,
        memory=memory,
        lanes=lanes,
        words=lanes.view(np.uint64),
        progress=np.zeros(3, dtype=np.int64),
        size=size,
        starts=scenario.start[None] if starts is None else starts,
        rows_changed=step.rows_changed,
        tallies_at=step.tallies_at,
        classes=step.tallies.classes,
        class_of=step.tallies.class_of,
        places=step.tallies.places(job.outputs),
        infected=np.flatnonzero(equations.infected),
        weights=weights,
        stops=job.stop is not None,
        level=float(job.stop.level) if job.stop else np.inf,
        times=np.array(job.times, dtype=float),
        **table._asdict(),
        campaign_words=np.zeros(4, dtype=np.uint64),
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
        people, years = lanes[STATE : STATE + size, :active].sum(axis=0), lanes[YEAR, :active]
        if people.max() > job.engine.most_people:
            raise job.engine.explosion(people.max(), years[people.argmax()])
        tick(work.progress[_STARTED] - active + scenario.schedule.share_done(years).sum())
