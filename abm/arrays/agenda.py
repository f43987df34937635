"""One calendar queue for all that happens at a set time. Each of its buckets holds a few timers."""

from abm.arrays.world import World
from abm.compiling.compiler import inline, kernel
from abm.compiling.helpers import by_reference
from odes.declaration.parts import NOBODY
from odes.values import Array


@inline
def cancel(w: World, index: int) -> None:
    timer = w.timers[index]
    if timer.bucket == NOBODY:
        return
    if timer.previous == NOBODY:
        w.buckets[timer.bucket] = timer.next
    else:
        w.timers[timer.previous].next = timer.next
    if timer.next != NOBODY:
        w.timers[timer.next].previous = timer.previous
    timer.bucket = NOBODY


@inline
def schedule(w: World, index: int, due: float) -> None:
    timer, place = w.timers[index], (due - w.status[0].start_year) * w.status[0].buckets_a_year
    timer.due = due
    timer.bucket = int(place) if place < len(w.buckets) else NOBODY  # else past the run's end
    if timer.bucket != NOBODY:
        timer.previous, timer.next = NOBODY, w.buckets[timer.bucket]
        if timer.next != NOBODY:
            w.timers[timer.next].previous = index
        w.buckets[timer.bucket] = index


@inline
def soonest(w: World, limit: float) -> int:
    """The first timer due by `limit`, or NOBODY. The cursor never passes the next event."""
    status = w.status[0]
    last = int((limit - status.start_year) * status.buckets_a_year)
    while status.cursor < last and w.buckets[status.cursor] == NOBODY:
        status.cursor += 1
    best, index = NOBODY, w.buckets[status.cursor]
    while index != NOBODY:
        if w.timers[index].due <= limit:
            best, limit = index, w.timers[index].due
        index = w.timers[index].next
    return best


@inline
def rewind(w: World) -> None:
    """After an event that came sooner than the limit that `soonest` was given."""
    status = w.status[0]
    status.cursor = int((status.year - status.start_year) * status.buckets_a_year)


@kernel
def reschedule(world: World, indices: Array, dues: Array) -> None:
    w = by_reference(world)
    for place in range(len(indices)):
        cancel(w, indices[place])
        schedule(w, indices[place], dues[place])
