"""Fetch from memory what a pool's coming picks will need. Nothing here changes a run.

In a large population an event waits for one cache miss after another. Following many picks side
by side, a link at a time, lets those waits overlap.
"""

from abm.arrays.world import AHEAD, World
from abm.compiling.compiler import inline, inline_if, prefetch
from odes.declaration.parts import NOBODY

_MOST_PARTNERS = 32  # that are fetched for one person


@inline
def _coming_items(w: World, index: int) -> int:
    """Put them first in `w.prefetched`, and return how many there are."""
    pool, count = w.pools[index], 0
    for i in range(pool.drawn):
        if w.ahead[index, i] < pool.size:
            w.prefetched[count] = w.arena[pool.start + w.ahead[index, i]]
            count += 1
    return count


@inline
def _to_people(w: World, index: int, edges: int) -> int:
    """Replace partnerships by both partners if they are to part, or else by the one at risk."""
    layer = w.layers[w.pools[index].layer]
    for i in range(edges):
        prefetch(w.ends, 2 * w.prefetched[i])
        prefetch(w.edges, w.prefetched[i])
    for i in range(edges):
        end = 2 * w.prefetched[i]
        end += w.compartments[w.ends[end].compartment].infected
        w.prefetched[i], w.prefetched[edges + i] = w.ends[end].person, w.ends[end ^ 1].person
    return 2 * edges if index == layer.couples else edges


@inline
def _fetch_partnerships(w: World, layer: int, people: int) -> None:
    ends, count = w.prefetched[2 * AHEAD :], 0
    for i in range(people):
        ends[count] = w.members[w.prefetched[i], layer].head
        count += ends[count] != NOBODY
    for _ in range(_MOST_PARTNERS):
        for i in range(count):
            prefetch(w.ends, ends[i])
            prefetch(w.edges, ends[i] >> 1)
        walking, count = count, 0
        for i in range(walking):
            end = ends[i]
            pool = w.exposed[layer, w.ends[end].compartment, w.ends[end ^ 1].compartment]
            place = w.pools[max(pool, 0)].start + w.edges[end >> 1].exposed_place
            prefetch(w.arena, place * (pool != NOBODY))
            ends[count] = w.ends[end].next
            count += ends[count] != NOBODY
        if not count:
            break


@inline_if("extras")
def look_ahead(w: World, index: int) -> None:
    count = _coming_items(w, index)
    if w.pools[index].layer != NOBODY:
        count = _to_people(w, index, count)
    for i in range(count):
        slot = w.prefetched[i]
        prefetch(w.people, slot)
        for layer in range(len(w.layers)):
            prefetch(w.members, slot * len(w.layers) + layer)
        for law in range(len(w.laws)):
            prefetch(w.timers, w.status[0].first_clock + slot * len(w.laws) + law)
    for layer in range(len(w.layers)):
        _fetch_partnerships(w, layer, count)
    if w.pools[index].layer != NOBODY:
        for i in range(count):
            person = w.people[w.prefetched[i]]
            prefetch(w.arena, w.pools[person.compartment].start + person.place)
