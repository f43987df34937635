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
from abm.leaps.work import FEW, FEW_CASES, STATUS, Work, check_cases
from abm.shared.batch import Batch, Job, Tick
from abm.shared.engine import LEAPS
from abm.shared.limits import LEAP_TURNOVER
from abm.shared.tallies import Tallies
from abm.shared.timetable import Timetable
from odes.declaration.equations import Equations
from odes.declaration.parts import NOBODY, Kind
from odes.values import Array

_SLICE = 2_000_000  # steps times flows between returns to Python, a small part of a second


@inline
def begin(w: Work) -> None:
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
def enter_next_epoch(w: Work) -> tuple[int, int]:
    """Returns where its campaigns begin and end. They are still to be carried out."""
    status = w.status[0]
    status.epoch += 1
    for j in range(w.constants.shape[1] // 2):
        w.numbers[w.size + 1 + j] = w.constants[status.epoch, j]
    return w.first_campaign[status.epoch], w.first_campaign[status.epoch + 1]


@inline
def has_exploded(w: Work) -> bool:
    people = 0.0
    for i in range(w.size):
        people += w.counts[i]
    return not people <= w.most_people


@inline
def record(w: Work) -> None:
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
            begin(w)
        boundary = w.begins[status.epoch + 1]
        if status.year >= boundary and not status.stopped:
            first, last = enter_next_epoch(w)
            carry_out(w.campaigns[first:last], w.words, w.counts)
            check_cases(w, status.year)
        elif status.year >= w.times[status.output] or status.stopped:
            record(w)
        else:
            step(w, min(boundary, w.times[status.output]))
            if has_exploded(w):
                return False
    return True


class _Channels(NamedTuple):
    of_flow: Array
    flows: Array  # one of each


@functools.cache
def _channels(equations: Equations) -> _Channels:
    """The same whatever is tallied, so that tallies never change a run."""
    counters = Tallies(equations, cumulative=True).counter_of
    leaves = [flow.kind == Kind.DEPARTURE for flow in equations.flows]
    effects = np.column_stack([equations.sources, equations.targets, counters, leaves])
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


def work_for(job: Job, numbers: range, batch: Batch, table: Timetable) -> Work:
    """Its runs will write into the batch."""
    scenario, equations, terms = (
        job.scenario,
        job.scenario.equations,
        terms_of(job.scenario.equations),
    )
    is_people = np.append(~equations.counters, False)
    size, flows, channels = len(equations.names), len(equations.flows), _channels(equations)
    slopes, count = table.constants[:, len(scenario.vector) : -1], len(channels.flows)
    return Work(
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
        sets_pace=is_people,
        few_below=FEW * is_people,
        few_cases=float(FEW_CASES),
        turnover=LEAP_TURNOVER,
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
        most_people=float(LEAPS.most_people),
        starts=scenario.start[None],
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


def run_batch(
    job: Job,
    numbers: range,
    tick: Tick,
    starts: Array | None = None,
    table: Timetable | None = None,
) -> Batch:
    """From the table's first year. The runs take the rows of `starts` in turn."""
    batch = Batch.empty(job, numbers.start, len(numbers))
    work = work_for(job, numbers, batch, table or timetable(job))
    work = work if starts is None else work._replace(starts=starts)
    status, schedule = work.status[0], job.scenario.schedule
    while status["run"] < len(numbers):
        if not _advance(work, _SLICE // (len(work.flows) + 20) + 1):
            raise job.engine.explosion(work.counts[:-1].sum(), status["year"])
        tick(status["run"] + status["begun"] * schedule.share_done(status["year"]))
    return batch
