"""The event loop. It returns to Python whenever an array might run out of room."""

import math

import numpy as np

from abm.arrays import agenda, clocks, partnerships, pools, prefetching, replay, snapshots
from abm.arrays.rates import DRAW, TOTAL
from abm.arrays.world import EPOCH_TIMER, World
from abm.compiling.compiler import call, inline, inline_if, kernel
from abm.compiling.helpers import by_reference
from abm.shared import log
from odes.declaration.parts import NOBODY, Kind

REACHED, STOPPED, PAUSED, EPOCH_ENDED = range(4)
_DEPARTURE = int(Kind.DEPARTURE)


def arena_needed(used: int, pool_room: int, reach: int) -> int:
    """Enough for every pool to double, and for `reach` partnerships to change pool."""
    return used + 2 * pool_room + 8 * reach


_arena_needed = inline(arena_needed)


@inline
def _needs_python(w: World) -> bool:
    status = w.status[0]
    reach = status.highest_degree * len(w.layers) + 8
    return (
        status.slots_used >= len(w.people)
        or status.edges_used >= len(w.edges)
        or status.outputs_waiting == len(w.snapshots)
        or status.excess_chance > 0
        or status.to_tune
        or status.logged + reach > len(w.log)
        or _arena_needed(status.arena_used, status.pool_room, reach) > len(w.arena)
    )


@inline
def _count(w: World, index: int, change: float) -> None:
    compartment, year = w.compartments[index], w.status[0].year
    compartment.lived += w.numbers[index] * (year - compartment.counted_to)
    compartment.counted_to = year
    w.numbers[index] += change


@inline
def transfer(w: World, place: int, source: int, target: int, cause: int, infector: int) -> int:
    """Move whoever is at `place` in `source`, and give their slot. NOBODY is the outside world."""
    status, what, change = w.status[0], log.MOVED, 0
    if source == NOBODY:
        slot, what = status.free_slot, log.ENTERED
        if slot == NOBODY:
            slot = status.slots_used
            status.slots_used += 1
        else:
            status.free_slot = w.people[slot].place
        w.people[slot].number = status.entered
        status.entered += 1
        for layer in range(len(w.layers)):
            partnerships.welcome(w, layer, slot)
    else:
        slot = w.arena[w.pools[source].start + place]
        w.people[pools.remove(w, source, place)].place = place
        _count(w, source, -1.0)
        change -= w.compartments[source].infected
    for layer in range(len(w.layers)):
        partnerships.follow(w, layer, slot, source, target)
    clocks.follow(w, slot, source, target, cause)
    w.people[slot].compartment = target
    if target == NOBODY:
        what = log.LEFT
        w.people[slot].place = status.free_slot
        status.free_slot = slot
    else:
        w.people[slot].place = pools.add(w, target, slot)
        _count(w, target, 1.0)
        change += w.compartments[target].infected
    if change > 0 and source != NOBODY:
        what = log.INFECTED
    status.cases += change
    if change:
        status.extinct_at = np.nan if status.cases else status.year
    pools.note(w, what, cause, slot, infector, source if target == NOBODY else target)
    return slot


@inline
def _should_stop(w: World) -> bool:
    weighted = 0.0
    for i in range(len(w.compartments) if w.status[0].stop_level < np.inf else 0):
        weighted += w.compartments[i].stop_weight * w.numbers[i]
    return w.status[0].cases == 0 or weighted >= w.status[0].stop_level


@inline
def _draw_event(w: World) -> None:
    """Draw its time and what it is: a flow, or past those a layer's forming or ending."""
    status, turnover = w.status[0], 0.0
    # Scaled down slightly so that rounding can never reach the total.
    share = w.rng.random() * 0.9999999999999998
    wait = w.rng.standard_exponential()
    for index in range(len(w.layers)):
        layer = w.layers[index]
        if layer.changed:
            partnerships.refresh(w, index)
        turnover += layer.forming + layer.ending
    total = turnover + status.flows_total
    chosen, draw = NOBODY, share * total
    if not draw < turnover:  # or the flows' total is not known
        w.numbers[status.draw_at + DRAW], w.numbers[status.draw_at + TOTAL] = share, turnover
        chosen = call(status.rates, w.numbers, status.last_flow, 0)
        draw, total = w.numbers[status.draw_at + DRAW], w.numbers[status.draw_at + TOTAL]
        status.flows_total = total - turnover
    if draw < turnover:
        chosen, before = len(w.flows), 0.0
        for index in range(len(w.layers)):
            layer = w.layers[index]
            chosen += before + layer.forming <= draw
            before += layer.forming + layer.ending
            chosen += before <= draw
    status.next_choice = chosen
    status.next_event = status.year + wait / total if total else np.inf


@inline
def _layer_that_owes(w: World) -> int:
    """The first layer in which the newcomer is still to get a partner, or NOBODY."""
    for layer in range(len(w.layers)):
        if w.layers[layer].owed:
            w.layers[layer].owed -= 1
            return layer
    return NOBODY


@inline_if("network")
def _change_partnerships(w: World, layer: int, ends: bool, newcomer: int) -> None:
    if ends:
        partnerships.part(w, layer, pools.pick(w, w.layers[layer].couples))
        w.layers[layer].dissolved += 1
    else:
        partnerships.form(w, layer, newcomer)


@inline
def _happen(w: World, chosen: int, slot: int, infector: int) -> None:
    """A flow's event: to whoever is in `slot`, or if that is NOBODY, to someone drawn for it."""
    status, place = w.status[0], NOBODY
    source, target, heir, infected = status.move_from, status.move_to, NOBODY, NOBODY
    status.last_flow = chosen
    if chosen != NOBODY:
        flow = w.flows[chosen]
        source, target, infected = flow.source, flow.target, flow.infector
        if flow.kind == _DEPARTURE:
            target, heir = NOBODY, flow.target
        if flow.layer != NOBODY and slot == NOBODY:
            slot, infector = partnerships.pick_contact(w, chosen)
            if slot == NOBODY:
                status.events -= 1
                return
        flow.happened += 1
    status.flows_total = np.nan
    if slot != NOBODY:
        place = w.people[slot].place
    elif source != NOBODY:
        place = pools.pick_place(w, source)
        if infected != NOBODY:
            infector = pools.pick(w, infected)
    while True:  # twice if a leaver is replaced
        transfer(w, place, source, target, chosen, infector)
        if heir == NOBODY:
            break
        source, target, heir = NOBODY, heir, NOBODY


@kernel
def advance(world: World, budget: int) -> int:
    """Simulate by the direct method (Gillespie, 1977, J. Phys. Chem. 81, 2340-2361).

    With R the sum of all rates, the wait is exponential with mean 1/R, and the event is chosen in
    proportion to its rate. Each turn of the loop does the first of these that applies:

    1. give a newcomer one of the partners that they enter with, which takes no time;
    2. add or move the next person of the start or of a campaign, which takes none either;
    3. carry out a dated transmission, or ring a timer, that comes before the drawn event, which
       is then drawn again;
    4. carry out the drawn event, unless an output comes first.

    `chosen` numbers the flows, and after them each layer's forming and ending; NOBODY is for
    step 2. Each large helper has one call site, which keeps compilation short.
    """
    w = by_reference(world)
    status, flows = w.status[0], len(w.flows)
    for _ in range(budget):
        if _needs_python(w):
            break
        if status.to_prefetch != NOBODY:
            prefetching.look_ahead(w, status.to_prefetch)
            status.to_prefetch = NOBODY
        slot = infector = newcomer = NOBODY
        owing = _layer_that_owes(w)
        if owing != NOBODY:
            chosen, newcomer = flows + 2 * owing, status.newcomer
        elif status.to_move:
            chosen, status.to_move = NOBODY, status.to_move - 1
        else:
            if math.isnan(status.next_event):
                _draw_event(w)
            until, stops = w.output_years[status.outputs_made], status.stops and _should_stop(w)
            timer = chosen = NOBODY
            if not stops:
                timer = agenda.soonest(w, min(status.next_event, until))
                before = status.next_event if timer == NOBODY else w.timers[timer].due
                chosen, slot, infector = replay.next_transmission(w, before, until)
            if chosen != NOBODY:
                agenda.rewind(w)
            elif timer != NOBODY:
                status.year = w.timers[timer].due
                if timer == EPOCH_TIMER:
                    return EPOCH_ENDED
                chosen, slot = clocks.ring(w, timer), (timer - status.first_clock) // len(w.laws)
            elif status.next_event <= until and not stops:
                status.year, chosen = status.next_event, status.next_choice
            else:
                status.year = status.year if stops else until
                snapshots.take(w)
                if stops or status.outputs_made == len(w.output_years):
                    return STOPPED if stops else REACHED
                continue
            status.next_event = np.nan
            status.events += 1
        if chosen < flows:
            _happen(w, chosen, slot, infector)
        else:
            _change_partnerships(w, (chosen - flows) >> 1, (chosen - flows) & 1 == 1, newcomer)
    return PAUSED
