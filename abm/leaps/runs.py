"""Take each run through its epochs and output times."""

import functools
import math
from typing import NamedTuple

import numpy as np

from abm.compiling.compiler import inline, kernel
from abm.compiling.draws import carry_out, first_word
from abm.compiling.helpers import by_reference
from abm.compiling.terms import terms_of
from abm.leaps.leap import STAGES
from abm.leaps.step import step
from abm.leaps.work import STATUS, Work, check_cases
from abm.shared.batch import Batch, Job, Tick
from abm.shared.tallies import Tallies
from abm.shared.timetable import Timetable
from odes.declaration.equations import Equations
from odes.declaration.parts import NOBODY
from odes.values import Array

_SLICE = 2_000_000  # steps times flows between returns to Python, a small part of a second


@inline
def _begin(w: Work) -> None:
    status = w.status[0]
    for i in range(4):
        w.words[i] = first_word(w.key[i], w.first + w.stride * status.run)
    for i in range(w.size):
        w.counts[i], w.lived[i] = w.starts[status.run % len(w.starts), i], 0.0
    for channel in range(len(w.happened)):
        w.happened[channel] = 0.0
    status.year, status.epoch, status.output = w.begins[0], -1, 0
    status.cases, status.longest, status.begun, status.stopped = 1.0, math.inf, True, False


@inline
def _enter_next_epoch(w: Work) -> None:
    status = w.status[0]
    status.epoch += 1
    for j in range(w.constants.shape[1] // 2):
        w.numbers[w.size + 1 + j] = w.constants[status.epoch, j]
    first, last = w.first_campaign[status.epoch], w.first_campaign[status.epoch + 1]
    carry_out(w.campaigns[first:last], w.words, w.counts)
    check_cases(w, status.year)


@inline
def _record(w: Work) -> None:
    status = w.status[0]
    row = w.series[status.run, status.output]
    for i in range(w.size):
        row[i] = w.counts[i]
    for j in range(len(w.tallied)):
        tally = w.tallied[j, 0]
        row[w.tallied[j, 1]] += w.lived[tally] if tally < w.size else w.happened[tally - w.size]
    status.output += 1
    if status.output == len(w.times):
        events = 0.0
        for happened in w.happened:
            events += happened
        w.events[status.run] = min(events, 9e18)
        status.run, status.begun = status.run + 1, False


@kernel
def _advance(work: Work, budget: int) -> bool:
    """False if a population has exploded."""
    w = by_reference(work)
    status = w.status[0]
    for _ in range(budget):
        if status.run == len(w.events):
            break
        if not status.begun:
            _begin(w)
        boundary = w.begins[status.epoch + 1]
        if status.year >= boundary and not status.stopped:
            _enter_next_epoch(w)
        elif status.year >= w.times[status.output] or status.stopped:
            _record(w)
        else:
            step(w, min(boundary, w.times[status.output]))
            people = 0.0
            for i in range(w.size):
                people += w.counts[i]
            if not people <= w.most_people:
                return False
    return True


class _Channels(NamedTuple):
    of_flow: Array
    flows: Array  # one of each


@functools.cache
def _channels(equations: Equations) -> _Channels:
    """The same whatever is tallied, so that tallies never change a run."""
    counters = Tallies(equations, cumulative=True).counter_of
    effects = np.column_stack([equations.sources, equations.targets, counters])
    _, flows, of_flow = np.unique(effects, axis=0, return_index=True, return_inverse=True)
    return _Channels(of_flow.ravel().astype(np.uint32), flows)


_tallies = functools.cache(Tallies)


def _tallied(job: Job) -> Array:
    equations = job.scenario.equations
    tallies = _tallies(equations, job.cumulative)
    counters = tallies.counter_of[_channels(equations).flows]
    rows = [*tallies.class_of, *np.where(counters == NOBODY, NOBODY, tallies.classes + counters)]
    places = tallies.places(job.outputs).tolist()
    pairs = [(tally, c) for tally, row in enumerate(rows) if row != NOBODY for c in places[row]]
    return np.array([pair for pair in pairs if pair[1] != NOBODY], dtype=np.int64).reshape(-1, 2)


def timetable(job: Job) -> Timetable:
    epochs = job.scenario.epochs
    rows = [[*e.vector, *(0 * e.vector if e.slope is None else e.slope), e.begins] for e in epochs]
    return Timetable.of(epochs, np.array(rows))


def run_batch(
    job: Job,
    numbers: range,
    tick: Tick,
    starts: Array | None = None,
    table: Timetable | None = None,
) -> Batch:
    """From the table's first year. The runs take the rows of `starts` in turn."""
    scenario, equations, table = job.scenario, job.scenario.equations, table or timetable(job)
    batch, terms = Batch.empty(job, numbers.start, len(numbers)), terms_of(equations)
    size, flows, channels = len(equations.names), len(equations.flows), _channels(equations)
    slopes, count = table.constants[:, len(scenario.vector) : -1], len(channels.flows)
    work = Work(
        status=np.zeros(1, STATUS),
        words=np.zeros(4, np.uint64),
        terms=terms.address,
        numbers=np.ones(terms.room),
        flows=terms.flows,
        channel_of=channels.of_flow,
        sources=(equations.sources[channels.flows] % (size + 1)).astype(np.uint32),
        targets=(equations.targets[channels.flows] % (size + 1)).astype(np.uint32),
        size=size,
        infected=np.append(equations.infected, 0.0),
        is_read=np.append(~equations.counters, False),
        counts=np.zeros(size + 1),
        lived=np.zeros(size),
        happened=np.zeros(count),
        is_few=np.zeros(size + 1, bool),
        exact=np.zeros(flows, np.uint32),
        leaping=np.zeros(flows, np.uint32),
        slot_of=np.zeros(flows, np.uint32),
        channel_in=np.zeros(count, np.uint32),
        by_channel=np.argsort(channels.of_flow, kind="stable").astype(np.uint32),
        flow_rates=np.zeros(flows),
        rates=np.zeros((STAGES, count)),
        slopes=np.zeros((STAGES, size + 1)),
        means=np.zeros(count),
        uniforms=np.zeros(count),
        draws=np.zeros(count),
        **table._asdict(),
        sloping=np.flatnonzero(slopes.any(axis=0)),
        level_for=2.0 * scenario.step_years if scenario.schedule.has_slopes else math.inf,
        stops=job.stop is not None,
        weights=job.stop_weights,
        level=float(job.stop.level) if job.stop else math.inf,
        most_people=float(job.engine.most_people),
        starts=scenario.start[None] if starts is None else starts,
        times=np.array(job.times, dtype=float),
        key=job.entropy(),
        first=numbers.start,
        stride=numbers.step,
        tallied=_tallied(job),
        series=batch.series,
        events=batch.events,
        extinct_at=batch.extinct_at,
        stopped_at=batch.stopped_at,
    )
    status = work.status[0]
    while status["run"] < len(numbers):
        if not _advance(work, _SLICE // (flows + 20) + 1):
            raise job.engine.explosion(work.counts[:size].sum(), status["year"])
        tick(status["run"] + status["begun"] * scenario.schedule.share_done(status["year"]))
    return batch
