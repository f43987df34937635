"""The partnerships that have a case in them: no others exist."""

import math

from abm.arrays import partnerships, pools
from abm.arrays.world import World
from abm.cases import market
from abm.cases.crowd import Crowd, in_crowd, is_full, is_stand_in
from abm.compiling.compiler import inline, outline
from abm.shared import laws
from odes.declaration.parts import NOBODY
from odes.scenario.partnerships import NO_CAP, TRIES

_mean_partner_count = inline(laws.mean_partner_count)
_draw_activity = inline(laws.draw_activity)
_UNIT = laws.ACTIVITY_UNIT


@outline
def join(w: World, index: int, one: int, other: int) -> None:
    if not is_full(w):
        swap = w.side_of[index, w.people[one].compartment]
        partnerships.join(w, index, other if swap else one, one if swap else other)


@outline
def part(w: World, index: int, end: int) -> int:
    """Returns whoever was at the other end."""
    partner = w.ends[end ^ 1].person
    partnerships.part(w, index, end >> 1)
    return partner


@outline
def draw_further(w: World, index: int, slot: int, load: float) -> int:
    return partnerships.draw_further(w, index, slot, load)


@outline
def pick_open_case(w: World, index: int, cell: int) -> int:
    return pools.pick_weighted(w, w.layers[index].open + cell * partnerships.WEIGHTED, index)


@outline
def pick(w: World, pool: int) -> int:
    return pools.pick(w, pool)


@outline
def _pick_end(w: World, index: int, compartment: int) -> int:
    """One of those that its stand-in holds."""
    filed, total = w.exposed[index, compartment], 0
    for pool in filed:
        total += w.pools[pool].size if pool != NOBODY else 0
    while True:
        place = int(w.rng.random() * total)
        for pool in filed:
            size = w.pools[pool].size if pool != NOBODY else 0
            if place < size:
                end = 2 * w.arena[w.pools[pool].start + place]
                end += w.ends[end].person != compartment
                if w.ends[end].person == compartment:
                    return end
                break
            place -= size


@inline
def _after_next_success(w: World, trials: int, chance: float) -> int:
    """The trials left after the first success; negative if there is none."""
    if trials <= 0 or not chance > 0:
        return -1
    if chance >= 1:
        return trials - 1
    wait = w.rng.standard_exponential()
    if wait * (1 - chance) >= trials * chance:  # which saves most of the logarithms
        return -1
    return trials - 1 - int(min(wait / -math.log1p(-chance), trials))


@outline
def move_ends(w: World, index: int, source: int, target: int, chance: float) -> None:
    """Each end in the crowd's `source` goes to `target` with this chance, or to NOBODY."""
    left = _after_next_success(w, w.members[source, index].degree, chance)
    while left >= 0:
        case = part(w, index, _pick_end(w, index, source))
        if target != NOBODY:
            join(w, index, case, target)
        left = _after_next_success(w, left, chance)


@inline
def _pick_from_crowd(w: World, c: Crowd, index: int, draw: float) -> int:
    """A stand-in, by the cells' `pull`. The draw is below `_pull_of_crowd`."""
    chosen = NOBODY
    for i in range(len(w.compartments)):
        cell = w.cell_of[index, i]
        weight = c.cells[index, cell].pull * c.activity[index, i] if cell != NOBODY else 0.0
        if weight > 0:
            chosen, draw = i, draw - weight
            if draw < 0:
                break
    return chosen


@inline
def _pull_of_crowd(w: World, c: Crowd, index: int) -> float:
    total = 0.0
    for i in range(len(w.compartments)):
        if w.cell_of[index, i] != NOBODY:
            total += c.cells[index, w.cell_of[index, i]].pull * max(c.activity[index, i], 0.0)
    return total


@inline
def open_cases(w: World, index: int, side: int) -> float:
    """The weight in pairing of the cases who have room."""
    total = 0.0
    for cell in range(w.sides[index, side].first_cell, w.sides[index, side].last_cell):
        total += w.offers[index, cell]
    return total


@inline
def pick_open_on(w: World, index: int, side: int, draw: float) -> int:
    """The draw is below `open_cases`."""
    chosen = NOBODY
    for cell in range(w.sides[index, side].first_cell, w.sides[index, side].last_cell):
        if w.offers[index, cell] > 0:
            chosen, draw = cell, draw - w.offers[index, cell]
            if draw < 0:
                break
    return pick_open_case(w, index, chosen)


@outline
def find_partner(w: World, c: Crowd, index: int, slot: int, either_asks: bool) -> None:
    """For a case with room. If `either_asks`, two cases would meet twice too often."""
    side = market.other_side(w, index, w.side_of[index, w.people[slot].compartment])
    for a in range(w.layers[index].cells):
        c.cells[index, a].pull = c.cells[index, a].room * (w.cells[index, a].side == side)
    crowd, cases = _pull_of_crowd(w, c, index), open_cases(w, index, side)
    for _ in range(TRIES if crowd + cases > 0 else 0):
        draw = w.rng.random() * (crowd + cases)
        if draw < crowd or not cases:
            join(w, index, slot, _pick_from_crowd(w, c, index, draw))
            return
        partner = pick_open_on(w, index, side, draw - crowd)
        if partner != slot and not partnerships.are_partners(w, index, slot, partner):
            if not either_asks or w.rng.random() < 0.5:
                join(w, index, slot, partner)
            return


@outline
def form_at_once(w: World, c: Crowd, index: int, count: float, newcomers: int) -> None:
    """Cases get their share of this many new partnerships.

    If `newcomers` is a compartment, each is with someone in the crowd who has just entered it.
    """
    cell = NOBODY if newcomers == NOBODY else w.cell_of[index, newcomers]
    second = w.layers[index].second
    market.add_partnerships(w, c, index, count / 2, cell)
    market.weigh_cells(w, c, index)  # room is as it stands halfway
    market.add_partnerships(w, c, index, count / 2, cell)
    for side in range(1 + second):
        if newcomers != NOBODY and side != second - w.side_of[index, newcomers]:
            continue
        ends = count * (2 - second if newcomers == NOBODY else 1)
        while not is_full(w):
            cases = open_cases(w, index, side)
            if not cases:
                break
            ends -= w.rng.standard_exponential() * max(c.offers[index, side] / cases, 1.0)
            if ends < 0:
                break
            case = pick_open_on(w, index, side, w.rng.random() * cases)
            if newcomers == NOBODY:
                find_partner(w, c, index, case, True)
            else:
                join(w, index, case, newcomers)


@inline
def _expected_further(w: World, index: int, cell: int, partners: int, load: float) -> float:
    law = w.cells[index, cell]
    weights = w.by_degree[index, cell, partners : law.by_degree]
    return _mean_partner_count(load, law.cap - partners, weights)


@inline
def _activity_of_one_met(w: World, c: Crowd, index: int, cell: int, as_partner: bool) -> float:
    """The more active are met more: casually in proportion, and as partners as caps allow."""
    law, load = w.cells[index, cell], c.cells[index, cell].load
    cv = w.sides[index, law.side].activity_cv
    is_capped = as_partner and law.cap != NO_CAP
    in_proportion = not is_capped or load <= law.cap
    while True:
        activity = _draw_activity(w.rng, cv) / _UNIT
        if in_proportion:  # a gamma law weighted so has one more in its shape
            activity += cv * cv * w.rng.standard_exponential()
        if not is_capped:
            return activity
        most = load * activity if in_proportion else law.cap
        if w.rng.random() * most <= _expected_further(w, index, cell, 0, load * activity):
            return activity


@inline
def take_activity(
    w: World, c: Crowd, index: int, slot: int, is_met: bool, as_partner: bool
) -> None:
    """For someone just singled out. The rest of the crowd is less active if they were met."""
    member, compartment = w.members[slot, index], w.people[slot].compartment
    law, others = w.cells[index, member.cell], in_crowd(w, c, compartment)
    mean, cv = c.activity[index, compartment] / (others + 1), w.sides[index, law.side].activity_cv
    if cv:
        activity = member.activity / _UNIT
        if is_met:
            activity = _activity_of_one_met(w, c, index, member.cell, as_partner)
            mean *= (others + 1) / (others + 1 + cv * cv) if law.cap == NO_CAP else 1.0
        units = min(max(int(activity * mean * _UNIT), 1), 1 << (laws.ACTIVITY_BINS - 1))
        partnerships.withdraw(w, index, law.side, slot)
        partnerships.give_activity(w, index, slot, law.side, units)
        partnerships.offer(w, index, law.side, slot)
    c.activity[index, compartment] = mean * others
    c.case_activity[index, compartment] += member.activity / _UNIT


@inline
def find_earlier_partners(w: World, c: Crowd, index: int, slot: int) -> None:
    """Someone just singled out gets the partners that they already had: cases, then the crowd."""
    member, compartment = w.members[slot, index], w.people[slot].compartment
    cell, activity = c.cells[index, member.cell], member.activity / _UNIT
    ends = market.ends_in(w, c, index, member.cell)
    of_others = c.activity[index, compartment] * ends / max(cell.activity, 1e-9)
    left = w.members[compartment, index].degree
    while left > 0:
        own = _expected_further(w, index, member.cell, member.degree, cell.load * activity)
        left = _after_next_success(w, left, own / (own + of_others))
        if left >= 0:
            end = _pick_end(w, index, compartment)
            if not partnerships.are_partners(w, index, slot, w.ends[end ^ 1].person):
                join(w, index, slot, part(w, index, end))
    for b in range(w.layers[index].cells):
        other = c.cells[index, b]
        other.pull = c.between[index, member.cell, b] / max(other.activity * ends, 1e-300)
    share = _pull_of_crowd(w, c, index)
    for _ in range(draw_further(w, index, slot, cell.load * share)):
        join(w, index, slot, _pick_from_crowd(w, c, index, w.rng.random() * share))


@inline
def hand_to_crowd(w: World, index: int, slot: int) -> None:
    """Someone who is no longer a case leaves their partnerships with cases to their stand-in."""
    member = w.members[slot, index]
    while member.head != NOBODY:
        partner = part(w, index, member.head)
        if not is_stand_in(w, partner):
            join(w, index, partner, w.people[slot].compartment)
