"""Personal clocks, for events whose waiting time is not exponential."""

import numpy as np

from abm.arrays import agenda
from abm.arrays.world import World
from abm.compiling.compiler import inline, inline_if, kernel
from abm.compiling.helpers import by_reference
from abm.shared import laws
from odes.declaration.parts import NOBODY
from odes.values import Array

_draw_duration = inline(laws.draw_duration)


@inline
def _wind(w: World, index: int) -> None:
    """Take a clock out of its bucket and bring what is left of its wait up to date."""
    clock, year = w.timers[index], w.status[0].year
    clock.left = max(clock.left - (year - clock.since) * w.flows[clock.flow].speed, 0.0)
    clock.since = year
    agenda.cancel(w, index)


@inline
def _schedule(w: World, index: int) -> None:
    clock, speed = w.timers[index], w.flows[w.timers[index].flow].speed
    agenda.schedule(w, index, clock.since + clock.left / speed if speed > 0 else np.inf)


@inline_if("extras")
def follow(w: World, slot: int, source: int, target: int, cause: int) -> None:
    """A clock runs on through a move if the new compartment has the same event."""
    for kind in range(len(w.laws)):
        index = w.status[0].first_clock + slot * len(w.laws) + kind
        clock, law = w.timers[index], w.laws[kind]
        running = source != NOBODY and clock.flow != NOBODY
        if running:
            _wind(w, index)
            running = clock.flow != cause
        clock.bucket = NOBODY
        clock.flow = NOBODY if target == NOBODY else w.timed[kind, target]
        if clock.flow != NOBODY:
            if not running:
                clock.left = _draw_duration(w.rng, law.weibull, law.shape, law.scale)
                clock.since = w.status[0].year
            _schedule(w, index)


@inline_if("extras", 0)
def ring(w: World, index: int) -> int:
    """The flow in which the wait ends."""
    clock = w.timers[index]
    while w.flows[clock.flow].next_way != NOBODY:
        later = w.flows[clock.flow].next_way
        if w.rng.random() * w.flows[clock.flow].speed >= w.flows[later].speed:
            break
        clock.flow = later
    return clock.flow


@kernel
def set_speeds(world: World, speeds: Array) -> None:
    change_speeds(by_reference(world), speeds)


@inline
def change_speeds(w: World, speeds: Array) -> None:
    first = w.status[0].first_clock
    last = first + w.status[0].slots_used * len(w.laws)
    for index in range(first, last):
        if w.timers[index].flow != NOBODY:
            _wind(w, index)
    for k in range(len(w.flows)):
        w.flows[k].speed = speeds[k]
    for index in range(first, last):
        if w.timers[index].flow != NOBODY:
            _schedule(w, index)
