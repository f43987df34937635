"""Sets in one arena that add, remove and pick in constant time, and the event log."""

from abm.arrays.world import AHEAD, World
from abm.compiling.compiler import inline, inline_if, prefetch
from odes.declaration.parts import NOBODY

_LARGE = 4096


@inline
def add(w: World, index: int, item: int) -> int:
    """Return the item's place. A full pool moves to the arena's end with twice the room."""
    pool = w.pools[index]
    if pool.size == pool.room:
        status = w.status[0]
        for i in range(pool.size):
            w.arena[status.arena_used + i] = w.arena[pool.start + i]
        pool.start = status.arena_used
        status.pool_room += pool.room
        pool.room *= 2
        status.arena_used += pool.room
    w.arena[pool.start + pool.size] = item
    pool.size += 1
    return pool.size - 1


@inline
def remove(w: World, index: int, place: int) -> int:
    """Return the item that now fills `place`, so that the caller can note where it is."""
    pool = w.pools[index]
    pool.size -= 1
    last = w.arena[pool.start + pool.size]
    w.arena[pool.start + place] = last
    return last


@inline
def pick_place(w: World, index: int) -> int:
    """A large pool draws its places ahead, for `prefetching`.

    They are uniform below a bound that leaves room to grow. Passing over those beyond the pool's
    end, and dropping them all once it outgrows the bound, leaves each pick uniform.
    """
    pool = w.pools[index]
    if pool.size < _LARGE:
        return int(w.rng.random() * pool.size)
    while True:
        if not pool.drawn or pool.size > pool.drawn_below:
            pool.drawn, pool.drawn_below = AHEAD, pool.size + (pool.size >> 6)
            for i in range(AHEAD):
                w.ahead[index, i] = int(w.rng.random() * pool.drawn_below)
                prefetch(w.arena, pool.start + w.ahead[index, i])
            w.status[0].to_prefetch = index
        pool.drawn -= 1
        if w.ahead[index, pool.drawn] < pool.size:
            return w.ahead[index, pool.drawn]


@inline
def pick(w: World, index: int) -> int:
    return w.arena[w.pools[index].start + pick_place(w, index)]


@inline_if("extras", 0)
def _weight_by_degree(w: World, header: int, layer: int, slot: int) -> int:
    """0 unless this is a pool of those with room, in a cell that has such weights."""
    member, casual = w.members[slot, layer], w.layers[layer].casual
    if (casual == NOBODY or header < casual) and w.cells[layer, member.cell].by_degree:
        return w.by_degree[layer, member.cell, member.degree]
    return 0


@inline
def bin_of(weight: int) -> int:
    index = 0
    while (1 << index) < weight:
        index += 1
    return index


@inline
def weigh(w: World, header: int, layer: int, slot: int) -> tuple[int, int]:
    """Someone's weight in that pool, and the pool of its bin."""
    member, weight = w.members[slot, layer], _weight_by_degree(w, header, layer, slot)
    return weight or member.activity, header + 1 + (bin_of(weight) if weight else member.bin)


@inline
def add_weighted(w: World, header: int, layer: int, slot: int) -> int:
    weight, pool = weigh(w, header, layer, slot)
    w.pools[header].weight += weight
    w.pools[pool].weight += weight
    return add(w, pool, slot)


@inline
def remove_weighted(w: World, header: int, layer: int, slot: int, place: int) -> int:
    weight, pool = weigh(w, header, layer, slot)
    w.pools[header].weight -= weight
    w.pools[pool].weight -= weight
    return remove(w, pool, place)


@inline
def pick_weighted(w: World, header: int, layer: int) -> int:
    if w.layers[layer].uneven:
        return pick_by_weight(w, header, layer)
    return pick(w, header + 1 + w.layers[layer].top_bin)


@inline_if("extras", 0)
def pick_by_weight(w: World, header: int, layer: int) -> int:
    """First a power-of-two bin, then by rejection within it."""
    index, total = w.layers[layer].top_bin, w.pools[header].weight
    rest = min(int(w.rng.random() * total), total - 1)
    while rest >= w.pools[header + 1 + index].weight:
        rest -= w.pools[header + 1 + index].weight
        index -= 1
    while True:
        slot = pick(w, header + 1 + index)
        if w.rng.random() * (1 << index) < weigh(w, header, layer, slot)[0]:
            return slot


@inline
def note(w: World, what: int, cause: int, slot: int, other: int, compartment: int) -> None:
    status = w.status[0]
    if status.keeps_log and status.started:
        row = w.log[status.logged]
        status.logged += 1
        row.year, row.what, row.cause, row.compartment = status.year, what, cause, compartment
        row.person, row.contact = w.people[slot].number, status.contact
        row.other = w.people[other].number if other >= 0 else other
