"""Partnerships as linked lists; the rules are those of `abm.agents.partnerships`."""

import numpy as np

from abm.arrays import pools
from abm.arrays.world import World
from abm.compiling.compiler import inline, inline_if, kernel
from abm.compiling.helpers import by_reference
from abm.shared import laws
from abm.shared.log import CASUAL, IN_PARTNERSHIP, PAIRED, PARTED
from odes.declaration.parts import NOBODY
from odes.scenario.mixing import choose_cell
from odes.scenario.partnerships import (
    TRIES,
    formation_rate,
    partners_level,
    possible_pairs,
    wanted_partnerships,
)
from odes.values import Array

WEIGHTED = laws.ACTIVITY_BINS + 1  # pools that make up one weighted pool
_wanted_partnerships = inline(wanted_partnerships)
_partners_level = inline(partners_level)
_formation_rate = inline(formation_rate)
_possible_pairs = inline(possible_pairs)
_choose_cell = inline(choose_cell)
_is_out_of_tune = inline(laws.is_out_of_tune)
_draw_activity = inline(laws.draw_activity)
_load_at = inline(laws.load_at)
_draw_partner_count = inline(laws.draw_partner_count, allocates=True)  # Poisson does


@inline
def _level(w: World, index: int, side: int) -> float:
    ends = w.layers[index].wanted * (2 - w.layers[index].second)
    return _partners_level(w.cells[index], w.cell_sizes[index], ends, side)


@inline_if("extras")
def _count_between(w: World, index: int, edge: int, change: int) -> None:
    if w.layers[index].is_split:
        a = w.cell_of[index, w.ends[2 * edge].compartment]
        b = w.cell_of[index, w.ends[2 * edge + 1].compartment]
        w.between[index, a, b] += change
        w.between[index, b, a] += change


@inline
def _file(w: World, index: int, edge: int) -> None:
    _count_between(w, index, edge, 1)
    pool = w.exposed[index, w.ends[2 * edge].compartment, w.ends[2 * edge + 1].compartment]
    if pool != NOBODY:
        w.edges[edge].exposed_place = pools.add(w, pool, edge)
        w.layers[index].exposure_changed = True


@inline
def _unfile(w: World, index: int, edge: int) -> None:
    _count_between(w, index, edge, -1)
    pool = w.exposed[index, w.ends[2 * edge].compartment, w.ends[2 * edge + 1].compartment]
    if pool != NOBODY:
        place = w.edges[edge].exposed_place
        w.edges[pools.remove(w, pool, place)].exposed_place = place
        w.layers[index].exposure_changed = True


@inline
def _count_years(w: World, index: int) -> None:
    """Before a partnership forms or ends."""
    layer, year = w.layers[index], w.status[0].year
    layer.years += w.pools[layer.couples].size * (year - layer.counted_to)
    layer.counted_to, layer.changed = year, True


@inline
def offer(w: World, index: int, side: int, slot: int) -> None:
    member = w.members[slot, index]
    header = w.layers[index].open + member.cell * WEIGHTED
    member.open_place = pools.add_weighted(w, header, index, slot)
    w.sides[index, side].with_room += 1
    w.offers[index, member.cell] = w.pools[header].weight * w.cells[index, member.cell].appeal


@inline
def withdraw(w: World, index: int, side: int, slot: int) -> None:
    member = w.members[slot, index]
    header, place = w.layers[index].open + member.cell * WEIGHTED, member.open_place
    w.members[pools.remove_weighted(w, header, index, slot, place), index].open_place = place
    w.sides[index, side].with_room -= 1
    w.offers[index, member.cell] = w.pools[header].weight * w.cells[index, member.cell].appeal


@inline
def _add_partners(w: World, index: int, side: int, slot: int, change: int) -> None:
    """One more, or one fewer. That may change the person's room or weight."""
    member = w.members[slot, index]
    cap = w.cells[index, member.cell].cap
    more = member.degree + max(change, 0)  # of the two numbers, before and after
    is_reweighed = more == cap or w.cells[index, member.cell].by_degree > 0
    if is_reweighed and member.degree < cap:
        withdraw(w, index, side, slot)
    w.sides[index, side].concurrent += change * (more == 2)
    member.degree += change
    if is_reweighed and member.degree < cap:
        offer(w, index, side, slot)


@inline
def join(w: World, index: int, first: int, second: int) -> None:
    status, layer = w.status[0], w.layers[index]
    edge = status.free_edge
    if edge == NOBODY:
        edge = status.edges_used
        status.edges_used += 1
    else:
        status.free_edge = w.edges[edge].place
    _count_years(w, index)
    w.edges[edge].place = pools.add(w, layer.couples, edge)
    for half in range(2):
        slot, side = (second, layer.second) if half else (first, 0)
        end, member = w.ends[2 * edge + half], w.members[slot, index]
        end.person, end.compartment = slot, w.people[slot].compartment
        end.previous, end.next = NOBODY, member.head
        if member.head != NOBODY:
            w.ends[member.head].previous = 2 * edge + half
        member.head = 2 * edge + half
        _add_partners(w, index, side, slot, 1)
        status.highest_degree = max(status.highest_degree, member.degree)
    _file(w, index, edge)
    pools.note(w, PAIRED, index, first, second, NOBODY)


@inline
def part(w: World, index: int, edge: int) -> None:
    status, layer = w.status[0], w.layers[index]
    _count_years(w, index)
    _unfile(w, index, edge)
    place = w.edges[edge].place
    w.edges[pools.remove(w, layer.couples, place)].place = place
    for half in range(2):
        end = w.ends[2 * edge + half]
        member = w.members[end.person, index]
        if end.previous == NOBODY:
            member.head = end.next
        else:
            w.ends[end.previous].next = end.next
        if end.next != NOBODY:
            w.ends[end.next].previous = end.previous
        _add_partners(w, index, half * layer.second, end.person, -1)
    pools.note(w, PARTED, index, w.ends[2 * edge].person, w.ends[2 * edge + 1].person, NOBODY)
    w.edges[edge].place = status.free_edge
    status.free_edge = edge


@inline
def are_partners(w: World, index: int, a: int, b: int) -> bool:
    if w.members[b, index].degree < w.members[a, index].degree:
        a, b = b, a
    end = w.members[a, index].head
    while end != NOBODY and w.ends[end ^ 1].person != b:
        end = w.ends[end].next
    return end != NOBODY


@inline_if("extras", 0)
def _preferred_cell(w: World, index: int, side: int, chooser: int) -> int:
    layer = w.layers[index]
    cell = NOBODY if chooser == NOBODY else w.members[chooser, index].cell
    first, last = w.sides[index, side].first_cell, w.sides[index, side].last_cell
    strata, rule = w.strata[index, : layer.mixings], w.rules[index]
    return _choose_cell(w.rng.random(), cell, first, last, w.offers[index], strata, rule)


@inline
def _pick_open(w: World, index: int, side: int, chooser: int) -> int:
    """Someone below the cap, as the `chooser` would prefer if there is one; or NOBODY."""
    layer = w.layers[index]
    cell = _preferred_cell(w, index, side, chooser) if layer.is_split else side
    return NOBODY if cell == NOBODY else pools.pick_weighted(w, layer.open + cell * WEIGHTED, index)


@inline
def form(w: World, index: int, newcomer: int) -> bool:
    """Pair two people below the cap, one of them the newcomer unless that is NOBODY."""
    layer = w.layers[index]
    side = 0 if newcomer == NOBODY else w.side_of[index, w.people[newcomer].compartment]
    if w.sides[index, 0].with_room and w.sides[index, layer.second].with_room:
        for _ in range(TRIES):
            if layer.is_split and newcomer == NOBODY:  # either side may be the one that chooses
                side = layer.second * (w.rng.random() < 0.5)
            a, b = newcomer, NOBODY
            for turn in range(0 if newcomer == NOBODY else 1, 2):  # a loop, for one call site
                b = _pick_open(w, index, layer.second - side if turn else side, a)
                if b == NOBODY:
                    break
                a = a if turn else b
            if b != NOBODY and a != b and not are_partners(w, index, a, b):
                join(w, index, b if side else a, a if side else b)
                return True
    return False


@inline_if("extras", laws.ACTIVITY_UNIT)
def _new_activity(w: World, index: int, side: int) -> int:
    return _draw_activity(w.rng, w.sides[index, side].activity_cv)


@inline
def give_activity(w: World, index: int, slot: int, side: int, activity: int) -> None:
    layer, member = w.layers[index], w.members[slot, index]
    member.activity = activity
    member.drawn_for, member.bin = side, pools.bin_of(member.activity)
    layer.top_bin = max(layer.top_bin, member.bin)


@inline_if("network")
def welcome(w: World, index: int, slot: int) -> None:
    """Give someone new their lifelong activity, unless that must wait until they have a side."""
    member = w.members[slot, index]
    member.head, member.degree, member.drawn_for = NOBODY, 0, NOBODY
    if w.layers[index].one_spread:
        give_activity(w, index, slot, 0, _new_activity(w, index, 0))


@inline_if("extras")
def _change_cell(w: World, index: int, side: int, slot: int, cell: int) -> None:
    member = w.members[slot, index]
    if cell == member.cell:
        return
    if member.degree < w.cells[index, member.cell].cap:
        withdraw(w, index, side, slot)
    w.cell_sizes[index, member.cell] -= 1
    w.cell_sizes[index, cell] += 1
    member.cell = cell
    if member.degree < w.cells[index, cell].cap:  # they keep their partners, even above its cap
        offer(w, index, side, slot)


@inline_if("extras")
def _leave_casual(w: World, index: int, slot: int, compartment: int) -> None:
    if compartment != NOBODY:
        header = w.layers[index].casual + compartment * WEIGHTED
        place = w.members[slot, index].casual_place
        w.members[pools.remove_weighted(w, header, index, slot, place), index].casual_place = place


@inline_if("extras")
def _join_casual(w: World, index: int, slot: int, compartment: int) -> None:
    if compartment != NOBODY:
        header = w.layers[index].casual + compartment * WEIGHTED
        w.members[slot, index].casual_place = pools.add_weighted(w, header, index, slot)


@inline
def _stay(w: World, index: int, side: int, slot: int, target: int) -> None:
    if w.layers[index].is_split and side != NOBODY:
        _change_cell(w, index, side, slot, w.cell_of[index, target])
    end = w.members[slot, index].head
    while end != NOBODY:
        _unfile(w, index, end >> 1)
        w.ends[end].compartment = target
        _file(w, index, end >> 1)
        end = w.ends[end].next


@inline
def _leave(w: World, index: int, side: int, slot: int) -> None:
    member = w.members[slot, index]
    w.layers[index].left += member.degree
    while member.head != NOBODY:
        part(w, index, member.head >> 1)
    withdraw(w, index, side, slot)
    w.cell_sizes[index, member.cell] -= 1
    w.sides[index, side].size -= 1
    w.sides[index, side].weight -= member.activity


@inline
def _enter(w: World, index: int, side: int, slot: int, target: int) -> None:
    layer, member = w.layers[index], w.members[slot, index]
    if not layer.one_spread and member.drawn_for != side:
        give_activity(w, index, slot, side, _new_activity(w, index, side))
    if layer.casual != NOBODY:
        _join_casual(w, index, slot, target)
    member.cell = w.cell_of[index, target]
    offer(w, index, side, slot)
    w.cell_sizes[index, member.cell] += 1
    w.sides[index, side].size += 1
    w.sides[index, side].weight += member.activity


@inline
def draw_further(w: World, index: int, slot: int, load: float) -> int:
    """How many more partners the stationary law gives someone. `load` is for an activity of 1."""
    member = w.members[slot, index]
    cell, own_load = w.cells[index, member.cell], load * member.activity / laws.ACTIVITY_UNIT
    weights = w.by_degree[index, member.cell, member.degree : cell.by_degree]
    return _draw_partner_count(w.rng, own_load, max(cell.cap - member.degree, 0), weights)


@inline_if("network")
def follow(w: World, index: int, slot: int, source: int, target: int) -> None:
    """Bring the layer up to date with a move. A newcomer's partners are left as `owed`."""
    layer = w.layers[index]
    old = NOBODY if source == NOBODY else w.side_of[index, source]
    new = NOBODY if target == NOBODY else w.side_of[index, target]
    layer.changed |= old != NOBODY or new != NOBODY
    layer.exposure_changed |= old != NOBODY or new != NOBODY
    if layer.casual != NOBODY:
        _leave_casual(w, index, slot, source if old != NOBODY else NOBODY)
        _join_casual(w, index, slot, target if new == old != NOBODY else NOBODY)
    if old == new:
        _stay(w, index, new, slot, target)
        if not layer.is_split:
            return
    if new != old != NOBODY:
        _leave(w, index, old, slot)
    enters = old != new != NOBODY
    if enters:
        _enter(w, index, new, slot, target)
    layer.wanted = _wanted_partnerships(w.cells[index], w.cell_sizes[index], not layer.second)
    if enters and w.status[0].started:
        member = w.members[slot, index]
        mean = _level(w, index, new) * w.cells[index, member.cell].proportion
        load = _load_at(mean, w.cells[index, member.cell].cap, w.demand[index, member.cell])
        layer.owed = draw_further(w, index, slot, load)
        w.status[0].newcomer = slot


@inline_if("extras")
def _check_tuning(w: World, index: int) -> None:
    for number in range(2):
        side = w.sides[index, number]
        if side.is_floating:
            level = _level(w, index, number)
            w.status[0].to_tune |= _is_out_of_tune(level, side.tuned_for, side.size)


@kernel
def set_open(world: World, index: int, slots: Array, is_open: bool) -> None:
    """Take people with room out of their pools, or put them back, as when their weights change."""
    w = by_reference(world)
    for slot in slots:
        side = w.cells[index, w.members[slot, index].cell].side
        if is_open:
            offer(w, index, side, slot)
        else:
            withdraw(w, index, side, slot)


@inline_if("network")
def refresh(w: World, index: int) -> None:
    """Work out the layer's rates of forming and ending, and each of its flows' exposure.

    That is the stand-in for the ODE's susceptible x infected. Its casual part is kept in the flow.
    The rest is a bound, so that most partnerships can form and end without changing any flow's
    rate. `pick_contact` turns down the excess, which keeps runs exact.
    """
    layer = w.layers[index]
    first, second = w.sides[index, 0], w.sides[index, layer.second]
    _check_tuning(w, index)
    present = w.pools[layer.couples].size
    layer.changed, layer.forming, layer.ending = False, 0.0, present * layer.end_rate
    if first.with_room and second.with_room:
        layer.forming = _formation_rate(layer.wanted, present, layer.end_rate)
    slack = 0 if layer.is_split else int(present * w.status[0].slack)
    if not (layer.exposure_changed or layer.is_split) and 0 <= present - layer.fewest <= 2 * slack:
        return
    layer.fewest, layer.exposure_changed, w.status[0].flows_total = present - slack, False, np.nan
    possible, casual = float(first.size) * second.size, layer.casual_share
    if layer.casual != NOBODY:
        casual *= possible / max(float(first.weight) * second.weight, 1.0)
    possible = _possible_pairs(float(first.size), second.size, layer.second == 0)
    lasting = (1 - layer.casual_share) * possible / ((2 - layer.second) * max(layer.fewest, 1))
    k = layer.first_flow
    while k != NOBODY:
        flow = w.flows[k]
        if layer.casual == NOBODY:
            flow.casual = casual * w.numbers[flow.source] * w.numbers[flow.infector]
        else:
            flow.casual = casual * w.pools[layer.casual + flow.source * WEIGHTED].weight
            flow.casual *= w.pools[layer.casual + flow.infector * WEIGHTED].weight
        if layer.is_split:  # each two cells' contact is shared among their own partnerships
            a, b = w.cell_of[index, flow.source], w.cell_of[index, flow.infector]
            possible = _possible_pairs(
                float(w.cell_sizes[index, a]), w.cell_sizes[index, b], a == b
            )
            lasting = (1 - layer.casual_share) * possible / max(w.between[index, a, b], 1)
        w.numbers[w.status[0].pairs_at + k] = flow.casual + lasting * w.pools[flow.exposed].size
        k = flow.next_in_layer


@inline_if("network", (0, 0))
def pick_contact(w: World, k: int) -> tuple[int, int]:
    """(susceptible, infector) for one transmission; NOBODY if it is turned down."""
    flow = w.flows[k]
    pairs, casual = w.numbers[w.status[0].pairs_at + k], w.layers[flow.layer].casual
    if flow.casual == 0 or (flow.casual < pairs and w.rng.random() * pairs >= flow.casual):
        layer = w.layers[flow.layer]
        present = w.pools[layer.couples].size
        if present > layer.fewest and w.rng.random() * present >= layer.fewest:
            return NOBODY, NOBODY
        w.status[0].contact, end = IN_PARTNERSHIP, 2 * pools.pick(w, flow.exposed)
        end += w.ends[end].compartment != flow.source
        return w.ends[end].person, w.ends[end ^ 1].person
    w.status[0].contact = CASUAL
    if casual == NOBODY:
        return pools.pick(w, flow.source), pools.pick(w, flow.infector)
    susceptible = pools.pick_by_weight(w, casual + flow.source * WEIGHTED, flow.layer)
    return susceptible, pools.pick_by_weight(w, casual + flow.infector * WEIGHTED, flow.layer)


@kernel
def wire(world: World, index: int, given: Array, fresh: int, shuffles: int) -> None:
    """Add the `given` couples and `fresh` random ones, then rewire `shuffles` times."""
    w = by_reference(world)
    couples = w.layers[index].couples
    for step in range(len(given) + fresh + shuffles):
        a = b = NOBODY
        if step < len(given):
            a, b = given[step, 0], given[step, 1]
        else:
            if step >= len(given) + fresh and w.pools[couples].size:
                edge = pools.pick(w, couples)
                a, b = w.ends[2 * edge].person, w.ends[2 * edge + 1].person
                part(w, index, edge)
            if form(w, index, NOBODY) or a == NOBODY:
                continue
        swap = w.side_of[index, w.people[a].compartment]
        join(w, index, b if swap else a, a if swap else b)
