"""Personal clocks in a calendar queue: as many buckets as people, so each holds a few."""

import numpy as np

from abm.arrays.world import World
from abm.compiling.compiler import inline, kernel
from abm.compiling.helpers import by_reference
from abm.shared import laws
from odes.declaration.parts import NOBODY
from odes.values import Array

_draw_duration = inline(laws.draw_duration)


@inline
def _wind(w: World, index: int) -> None:
    """Take a clock out of its bucket and bring what is left of its wait up to date."""
    clock, year = w.clocks[index], w.status[0].year
    clock.left = max(clock.left - (year - clock.since) * w.flows[clock.flow].speed, 0.0)
    clock.since = year
    if clock.bucket == NOBODY:
        return
    if clock.previous == NOBODY:
        w.buckets[clock.bucket] = clock.next
    else:
        w.clocks[clock.previous].next = clock.next
    if clock.next != NOBODY:
        w.clocks[clock.next].previous = clock.previous


@inline
def _schedule(w: World, index: int) -> None:
    clock, speed = w.clocks[index], w.flows[w.clocks[index].flow].speed
    clock.due = clock.since + clock.left / speed if speed > 0 else np.inf
    place = (clock.due - w.status[0].start_year) * w.status[0].buckets_a_year
    clock.bucket = int(place) if place < len(w.buckets) else NOBODY  # else past the run's end
    if clock.bucket != NOBODY:
        clock.previous, clock.next = NOBODY, w.buckets[clock.bucket]
        if clock.next != NOBODY:
            w.clocks[clock.next].previous = index
        w.buckets[clock.bucket] = index


@inline
def follow(w: World, slot: int, source: int, target: int, cause: int) -> None:
    """A clock runs on through a move if the new compartment has the same event."""
    for kind in range(len(w.laws)):
        index = slot * len(w.laws) + kind
        clock, law = w.clocks[index], w.laws[kind]
        running = source != NOBODY and clock.flow != NOBODY
        if running:
            _wind(w, index)
            running = clock.flow != cause
        clock.flow = NOBODY if target == NOBODY else w.timed[kind, target]
        if clock.flow != NOBODY:
            if not running:
                clock.left = _draw_duration(w.rng, law.weibull, law.shape, law.scale)
                clock.since = w.status[0].year
            _schedule(w, index)


@inline
def soonest(w: World, limit: float) -> int:
    """The first clock due by `limit`, or NOBODY. The cursor never passes the next event."""
    status = w.status[0]
    last = int((limit - status.start_year) * status.buckets_a_year)
    while status.cursor < last and w.buckets[status.cursor] == NOBODY:
        status.cursor += 1
    best, index = NOBODY, w.buckets[status.cursor]
    while index != NOBODY:
        if w.clocks[index].due <= limit:
            best, limit = index, w.clocks[index].due
        index = w.clocks[index].next
    return best


@inline
def ring(w: World, index: int) -> int:
    """The flow in which the wait ends."""
    clock = w.clocks[index]
    while w.flows[clock.flow].next_way != NOBODY:
        later = w.flows[clock.flow].next_way
        if w.rng.random() * w.flows[clock.flow].speed >= w.flows[later].speed:
            break
        clock.flow = later
    return clock.flow


@kernel
def set_speeds(world: World, speeds: Array) -> None:
    w = by_reference(world)
    clocks = w.status[0].slots_used * len(w.laws)
    for index in range(clocks):
        if w.clocks[index].flow != NOBODY:
            _wind(w, index)
    for k in range(len(w.flows)):
        w.flows[k].speed = speeds[k]
    for index in range(clocks):
        if w.clocks[index].flow != NOBODY:
            _schedule(w, index)


@kernel
def refile(world: World) -> None:
    """Put every running clock into a new, empty set of buckets."""
    w = by_reference(world)
    for index in range(w.status[0].slots_used * len(w.laws)):
        if w.clocks[index].flow != NOBODY:
            _schedule(w, index)
