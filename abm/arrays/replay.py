"""Replay dated contacts; the rules are those of `abm.agents.replay`."""

from abm.arrays.world import World
from abm.compiling.compiler import call, inline, inline_if
from abm.shared.log import DATED
from odes.declaration.parts import NOBODY
from odes.scenario.dated import CERTAIN
from odes.scenario.partnerships import possible_pairs

_possible_pairs = inline(possible_pairs)
_NONE = NOBODY, NOBODY, NOBODY


@inline
def _is_here(w: World, founder: int) -> bool:
    return w.people[founder].number == founder and w.people[founder].compartment != NOBODY


@inline
def _transmission(w: World, index: int, slot: int, infector: int) -> int:
    """The flow by which this contact infects whoever is in `slot`, or NOBODY."""
    status, layer = w.status[0], w.layers[index]
    k = w.dated_flow[index, w.people[slot].compartment, w.people[infector].compartment]
    if k == NOBODY or w.caught_at[infector] == w.contact_years[status.next_contact]:
        return NOBODY
    if status.hazards_known != status.events:
        call(status.hazards, w.numbers, status.hazards_at, 0)
        status.hazards_known = status.events
    sizes = float(w.sides[index, 0].size), w.sides[index, layer.second].size
    pairs = _possible_pairs(sizes[0], sizes[1], layer.second == 0) / (2 - layer.second)
    draw, chance, chosen = w.rng.random(), 0.0, NOBODY
    while k != NOBODY:
        chance += w.numbers[status.hazards_at + k] * pairs * layer.worth
        if chosen == NOBODY and draw < chance:
            chosen = k
        k = w.flows[k].next_alike
    if chance > CERTAIN:
        status.excess_chance, status.excess_at = chance, status.next_contact
    return chosen


@inline_if("extras", _NONE)
def next_transmission(w: World, before: float, until: float) -> tuple[int, int, int]:
    """Go through the contacts until one transmits: (flow, infected, infector).

    Those at `before` come after its event, and those at `until` before its output.
    """
    status, place = w.status[0], w.status[0].next_contact
    years, contacts, people, exposed = w.contact_years, w.contacts, w.people, w.exposed
    while place < len(years) and years[place] < before and years[place] <= until:
        a, b, index = contacts[place, 0], contacts[place, 1], contacts[place, 2]
        # One who has left is in no compartment, and `_is_here` then says so.
        one, other = max(people[a].compartment, 0), max(people[b].compartment, 0)
        can_pass = exposed[index, one, other] != NOBODY
        if can_pass and _is_here(w, a) and _is_here(w, b):
            status.next_contact = place
            for half in range(2):
                slot, infector = (b, a) if half == 0 else (a, b)
                k = _transmission(w, index, slot, infector)
                if k != NOBODY:
                    status.year = w.caught_at[slot] = w.contact_years[place]
                    status.next_contact, status.contact = place + 1, DATED
                    return k, slot + 0, infector + 0  # which widens them
        place += 1
    status.next_contact = place
    return _NONE
