"""People move: a case alone, or the crowd by number. NOBODY is the outside world."""

from abm.arrays import events
from abm.arrays.world import World
from abm.cases import market, partners
from abm.cases.crowd import Crowd, in_crowd
from abm.compiling.compiler import inline, outline
from abm.shared.laws import ACTIVITY_UNIT
from odes.declaration.parts import NOBODY


@inline
def _cell(w: World, index: int, compartment: int) -> int:
    return NOBODY if compartment == NOBODY else w.cell_of[index, compartment]


@inline
def _side(w: World, index: int, compartment: int) -> int:
    return NOBODY if compartment == NOBODY else w.side_of[index, compartment]


@inline
def is_case(w: World, compartment: int) -> bool:
    return compartment != NOBODY and w.compartments[compartment].infected > 0


@inline
def _count(c: Crowd, source: int, target: int, people: float) -> None:
    if source != NOBODY:
        c.counts[source] -= people
    if target != NOBODY:
        c.counts[target] += people


@outline
def _transfer(w: World, slot: int, source: int, target: int, cause: int) -> int:
    """In the world of individuals alone. Its cells' sizes are everyone's, and stay as they were."""
    place = NOBODY if slot == NOBODY else w.people[slot].place
    moved = events.transfer(w, place, source, target, cause, NOBODY)
    for index in range(len(w.layers)):
        old, new = _cell(w, index, source), _cell(w, index, target)
        if old != NOBODY:
            w.cell_sizes[index, old] += 1
        if new != NOBODY:
            w.cell_sizes[index, new] -= 1
    return moved


@outline
def _change_cells(w: World, c: Crowd, index: int, source: int, target: int, people: float) -> float:
    """Returns the mean partners that each of them enters a side with."""
    old, new = _cell(w, index, source), _cell(w, index, target)
    if old == new:
        return 0.0
    market.bring_up_to_date(w, c, index)
    w.layers[index].owed = 1  # for `settle`
    if _side(w, index, source) == _side(w, index, target):
        market.resize(w, c, index, old, new, people)
        return 0.0
    if old != NOBODY:
        market.resize(w, c, index, old, NOBODY, people)
    if new == NOBODY:
        return 0.0
    market.resize(w, c, index, NOBODY, new, people)
    return market.usual_partners(w, c, index, new)


@outline
def move_crowd(w: World, c: Crowd, source: int, target: int, people: float) -> None:
    """Each end of a partnership in `source` is one of theirs with the chance of their share."""
    share = 0.0 if source == NOBODY else people / max(in_crowd(w, c, source), people)
    _count(c, source, target, people)
    for index in range(len(w.layers)):
        old, new = _side(w, index, source), _side(w, index, target)
        activity = people
        if old != NOBODY:
            leaving = share * c.activity[index, source]
            c.activity[index, source] -= leaving
            activity = leaving if old == new else people
            partners.move_ends(w, index, source, target if old == new else NOBODY, share)
        if new != NOBODY:
            c.activity[index, target] += activity
        brought = people * _change_cells(w, c, index, source, target, people)
        if brought > 0:
            partners.form_at_once(w, c, index, brought, target)


@outline
def single_out(w: World, c: Crowd, source: int, met_in: int, end: int) -> int:
    """Make an individual of someone in the crowd, and give their slot.

    They were met in that layer, unless it is NOBODY: at this `end` of a partnership, or casually.
    """
    slot = _transfer(w, NOBODY, NOBODY, source, NOBODY)
    for index in range(len(w.layers)):
        if w.side_of[index, source] != NOBODY:
            is_met = index == met_in
            partners.take_activity(w, c, index, slot, is_met, end != NOBODY)
            if is_met and end != NOBODY:
                partners.join(w, index, slot, partners.part(w, index, end))
            partners.find_earlier_partners(w, c, index, slot)
            if in_crowd(w, c, source) < 1:
                partners.move_ends(w, index, source, NOBODY, 1.0)
    return slot


@outline
def move_case(w: World, c: Crowd, slot: int, source: int, target: int, cause: int) -> None:
    """If they end up uninfected, they join the crowd."""
    for index in range(len(w.layers)):
        if _side(w, index, source) != NOBODY:
            c.case_activity[index, source] -= w.members[slot, index].activity / ACTIVITY_UNIT
    slot = _transfer(w, slot, source, target, cause)
    _count(c, source, target, 1.0)
    for index in range(len(w.layers)):
        cell = _cell(w, index, target)
        if cell != NOBODY:
            tally = c.case_activity if is_case(w, target) else c.activity
            tally[index, target] += w.members[slot, index].activity / ACTIVITY_UNIT
        mean = _change_cells(w, c, index, source, target, 1.0)
        if mean > 0:
            market.add_partnerships(w, c, index, mean, cell)
            load = market.load_at(mean, w.cells[index, cell].cap, w.demand[index, cell])
            for _ in range(partners.draw_further(w, index, slot, load)):
                partners.find_partner(w, c, index, slot, False)
    if target != NOBODY and not is_case(w, target):
        for index in range(len(w.layers)):
            partners.hand_to_crowd(w, index, slot)
        _transfer(w, slot, target, NOBODY, NOBODY)


@outline
def move_one(w: World, c: Crowd, source: int, target: int, cause: int, slot: int) -> None:
    """Whoever is in `slot`; or if that is NOBODY, someone drawn for it."""
    if slot == NOBODY and is_case(w, source):
        slot = partners.pick(w, source)
    elif slot == NOBODY and not is_case(w, target):
        move_crowd(w, c, source, target, 1.0)
        return
    elif slot == NOBODY and source != NOBODY:
        slot = single_out(w, c, source, NOBODY if cause == NOBODY else w.flows[cause].layer, NOBODY)
    move_case(w, c, slot, source, target, cause)


@outline
def settle(w: World, c: Crowd) -> None:
    """After people have entered or left. A shortfall of partnerships is made up at once."""
    for index in range(len(w.layers)):
        if w.layers[index].owed:
            w.layers[index].owed = 0
            shortfall = c.markets[index].wanted - c.markets[index].present
            if shortfall > 1e-9 * c.markets[index].wanted:
                partners.form_at_once(w, c, index, shortfall, NOBODY)
            if shortfall > -1e-9 * c.markets[index].wanted:
                c.markets[index].present = c.markets[index].wanted
            market.weigh_cells(w, c, index)
