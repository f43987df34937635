"""A weighted ensemble (Huber and Kim, 1996): one run is a population of weighted copies.

After each short stretch, the copies at each milestone are resampled to a fixed number, in
proportion to weight. That keeps the expected weight of every state, whatever the milestones are:
they decide only the variance. Weight that goes extinct is counted, and the rest scaled back to 1,
so the copies settle on the quasi-stationary law and lose weight at its rate of extinction.
"""

from typing import NamedTuple

import numpy as np

from abm.compiling.compiler import call, compile_generated, inline, kernel
from abm.compiling.helpers import by_reference
from abm.counts.layout import (
    ALARM_HIGH,
    ALARM_LOW,
    BARRIER,
    BEGAN,
    FLAGGED,
    LANES,
    RANDOM,
    RUN,
    STATE,
    YEAR,
    apply_last,
)
from abm.counts.step import step_of
from abm.shared.batch import Batch, Job, Tick
from odes.values import Array

_SLICE = 300_000  # stretches of one copy, between returns to Python


class _Copies(NamedTuple):
    states: Array
    weights: Array
    milestones: Array  # the number passed


class _Work(NamedTuple):
    step: int
    memory: Array
    lanes: Array
    words: Array
    rows_changed: Array
    now: _Copies
    spare: _Copies
    tally: Array  # copies, events
    carriers: Array  # their compartments
    guides: Array  # the compartments that the milestones depend on
    normals: Array  # [guide, milestone]
    offsets: Array
    progress: Array
    quotas: Array  # of copies, by milestones passed
    totals: Array  # of weight, likewise
    places: Array
    stretch: float
    rng: np.random.Generator


@inline
def _load(w: _Work, lane: int, copy: int, steps: int) -> None:
    for i in range(w.now.states.shape[1]):
        w.lanes[STATE + i, lane] = w.now.states[copy, i]
    w.lanes[YEAR, lane], w.lanes[RUN, lane], w.lanes[BEGAN, lane] = 0.0, copy, steps
    w.lanes[FLAGGED, lane] = 0.0


@inline
def _move_all(w: _Work) -> None:
    """Take every copy through one stretch. Waiting has no memory, so a last event is undone."""
    count, steps = w.tally[0], 0
    active = started = min(count, LANES)
    for lane in range(active):
        _load(w, lane, lane, 0)
    while active:
        steps += call(w.step, w.memory, active, 1 << 40)
        for lane in range(active - 1, -1, -1):
            if not w.lanes[FLAGGED, lane]:
                continue
            copy = int(w.lanes[RUN, lane])
            apply_last(w.lanes, w.words, w.rows_changed, lane, -1.0)
            for i in range(w.now.states.shape[1]):
                w.now.states[copy, i] = w.lanes[STATE + i, lane]
            w.tally[1] += steps - int(w.lanes[BEGAN, lane]) - 1
            if started < count:
                _load(w, lane, started, steps)
                started += 1
            else:
                active -= 1
                for row in range(STATE + w.now.states.shape[1]):
                    kept = w.words[row, lane]  # swapped, so that no random stream is used twice
                    w.words[row, lane], w.words[row, active] = w.words[row, active], kept


@inline
def _passed(w: _Work, copy: int) -> int:
    """The furthest milestone that a copy is past, whether or not it is past the others."""
    for j in range(len(w.offsets)):
        w.progress[j] = -w.offsets[j]
    for row in range(len(w.guides)):
        root = np.sqrt(w.now.states[copy, w.guides[row]] + 1.0)
        for j in range(len(w.offsets)):
            w.progress[j] += w.normals[row, j] * root
    furthest = 0
    for j in range(len(w.offsets)):
        furthest = max(furthest, (j + 1) * (w.progress[j] >= 0.0))
    return furthest


@inline
def _resample(w: _Work) -> float:
    """Systematically, within each milestone. Returns the share of weight that went extinct."""
    now, lost, left = w.now, 0.0, 0.0
    for milestone in range(len(w.totals)):
        w.totals[milestone], w.places[milestone] = 0.0, w.rng.random()
    for copy in range(w.tally[0]):
        carriers = 0.0
        for i in w.carriers:
            carriers += now.states[copy, i]
        if carriers:
            now.milestones[copy] = _passed(w, copy)
            w.totals[now.milestones[copy]] += now.weights[copy]
            left += now.weights[copy]
        else:
            lost += now.weights[copy]
            now.weights[copy] = 0.0
    made = 0
    for copy in range(w.tally[0]):
        milestone = now.milestones[copy]
        if now.weights[copy]:
            each = w.totals[milestone] / w.quotas[milestone]
            w.places[milestone] += now.weights[copy] / each
            while w.places[milestone] >= 1.0:
                w.places[milestone] -= 1.0
                w.spare.weights[made] = each / left
                for i in range(now.states.shape[1]):
                    w.spare.states[made, i] = now.states[copy, i]
                made += 1
    for copy in range(made):
        now.weights[copy] = w.spare.weights[copy]
        for i in range(now.states.shape[1]):
            now.states[copy, i] = w.spare.states[copy, i]
    w.tally[0] = made
    return lost / (lost + left)


@kernel
def _advance(work: _Work, stretches: int) -> float:
    """The cumulative hazard of extinction over this many stretches; infinite if all die out."""
    w = by_reference(work)
    hazard = 0.0
    for _ in range(stretches):
        if not w.tally[0]:
            return np.inf
        _move_all(w)
        hazard -= np.log1p(-_resample(w))
    return hazard


def _work(job: Job, run: int) -> _Work:
    scenario, plan, rng = job.scenario, job.splitting, np.random.default_rng(job.run_seed(run))
    assert plan
    step = step_of(scenario.equations, cumulative=False)
    memory, lanes = step.memory(job.stop_weights)
    words = lanes.view(np.uint64)
    words[RANDOM : RANDOM + 4] = rng.integers(1, 2**64, (4, LANES), dtype=np.uint64)
    lanes[BARRIER], lanes[ALARM_LOW], lanes[ALARM_HIGH] = plan.stretch, -1.0, np.inf
    lanes[step.constants_at : step.tallies_at] = step.constants(scenario.vector)[:, None]
    guides = np.flatnonzero(plan.normals.any(axis=0))
    room = int(plan.quotas.sum()) + len(plan.quotas)  # rounding can add one to a milestone
    now, spare = (
        _Copies(np.tile(scenario.start, (room, 1)), np.ones(room), np.zeros(room, np.int64))
        for _ in range(2)
    )
    return _Work(
        step=compile_generated(step.source),
        memory=memory,
        lanes=lanes,
        words=words,
        rows_changed=step.rows_changed,
        now=now,
        spare=spare,
        tally=np.array([plan.quotas[0], 0]),
        carriers=np.flatnonzero(plan.carriers),
        guides=guides,
        normals=np.array(plan.normals.T[guides], order="C"),
        progress=np.zeros(len(plan.offsets)),
        offsets=np.array(plan.offsets),
        quotas=plan.quotas.astype(float),
        totals=np.zeros(len(plan.quotas)),
        places=np.zeros(len(plan.quotas)),
        stretch=plan.stretch,
        rng=rng,
    )


def run_batch(job: Job, numbers: range, tick: Tick) -> Batch:
    """Each run's one column is the hazard of extinction since the last output time."""
    batch = Batch.empty(job, numbers.start, len(numbers))
    for index, number in enumerate(numbers):
        work, done = _work(job, number), 0
        at_once, ends = int(_SLICE / work.quotas.sum()) + 1, job.times / work.stretch
        for output, end in enumerate(ends.round().astype(int).tolist()):
            while done < end:
                batch.series[index, output] += _advance(work, min(end - done, at_once))
                done = min(end, done + at_once)
                tick(index + done / ends[-1])
        batch.events[index] = work.tally[1]
    return batch
