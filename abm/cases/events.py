"""One step, as on `leaps`: the cases' events for half of it, the crowd's leap, and the rest."""

import math

import numpy as np

from abm.arrays import agenda, clocks
from abm.arrays.world import World
from abm.cases import market, moves, partners
from abm.cases.crowd import Crowd, is_full, is_stand_in
from abm.compiling.compiler import inline, outline
from abm.compiling.terms import TERM
from abm.leaps.leap import leap
from abm.leaps.step import plan_step
from abm.leaps.work import Work, check_cases, rate_of, take_parameters, work_out_terms
from odes.declaration.parts import NOBODY, Kind
from odes.scenario.partnerships import possible_pairs
from odes.values import Array

_DEPARTURE = int(Kind.DEPARTURE)
_NEARLY_ALL = 1 - 1e-12  # so that rounding never takes a draw past the last event
# A full leap can put growth on a network out by 1% of R0, which only many cases would show.
# Beside their events, more leaps cost little.
_CASES_A_LEAP, _FINEST = 200.0, 50.0
_possible_pairs = inline(possible_pairs)


@inline
def _term(b: Work, k: int) -> float:
    return max(b.numbers[b.flows[k, TERM]], 0.0)


@inline
def _relative_activity(w: World, c: Crowd, index: int, compartment: int) -> float:
    """Its people's mean, over their side's."""
    side, people, activity = w.sides[index, w.side_of[index, compartment]], 0.0, 0.0
    for cell in range(side.first_cell, side.last_cell):
        people += w.cell_sizes[index, cell]
        activity += c.cells[index, cell].activity
    own = c.activity[index, compartment] + c.case_activity[index, compartment]
    return own * people / max(c.counts[compartment] * activity, 1e-300)


@inline
def _weigh_contact(w: World, c: Crowd, b: Work, place: int) -> None:
    """Each two cells' contact is shared among their partnerships, which may yet become fewer."""
    k = c.on_network[place]
    flow, index = w.flows[k], w.flows[k].layer
    layer, state = w.layers[index], c.markets[index]
    one, other = w.cell_of[index, flow.source], w.cell_of[index, flow.infector]
    fewest = state.wanted * (2 - layer.second)
    if layer.is_split:
        now = c.between[index, one, other]
        settled = state.wanted * market.pairing_share(w, c, index, one, other)
        fewest = max(min(now * state.wanted / max(state.present, 1e-300), settled), now / 8)
    size, other_size = float(w.cell_sizes[index, one]), w.cell_sizes[index, other]
    possible = _possible_pairs(size, other_size, one == other)
    c.fewest[place] = max(fewest, 1.0)
    c.along[place] = _term(b, k) * (1 - layer.casual_share) * possible / c.fewest[place]
    if layer.uneven and layer.casual_share:
        c.mixed[k] = layer.casual_share * _relative_activity(w, c, index, flow.source)
        c.mixed[k] *= _relative_activity(w, c, index, flow.infector)


@inline
def _weigh_pairing(w: World, c: Crowd, index: int) -> None:
    layer = w.layers[index]
    if layer.uneven:
        market.weigh_cells(w, c, index)
    ends = c.markets[index].wanted * layer.end_rate * (2 - layer.second)
    for cell in range(layer.cells):
        offers = c.offers[index, w.cells[index, cell].side]
        c.pairing[index * w.offers.shape[1] + cell] = ends / offers if offers else 0.0


@outline
def _refresh(w: World, c: Crowd, b: Work) -> float:
    """After a count has changed. Returns the sum of the exact flows' mixed rates."""
    for i in range(b.size):
        b.numbers[i] = b.counts[i]
    work_out_terms(b)
    for index in range(len(w.layers)):
        _weigh_pairing(w, c, index)
    for place in range(len(c.on_network)):
        _weigh_contact(w, c, b, place)
    total = 0.0
    for place in range(b.status[0].exact):
        total += rate_of(b, b.exact[place]) * c.mixed[b.exact[place]]
        b.flow_rates[place] = total
    return total


@inline
def _chance_to_keep(w: World, c: Crowd, place: int) -> float:
    """For a transmission that was proposed at its bound."""
    flow = w.flows[c.on_network[place]]
    if not c.counts[flow.source] * c.counts[flow.infector]:  # a leap has emptied one
        return 0.0
    market.bring_up_to_date(w, c, flow.layer)
    one, other = w.cell_of[flow.layer, flow.source], w.cell_of[flow.layer, flow.infector]
    return c.fewest[place] / max(c.between[flow.layer, one, other], c.fewest[place])


@inline
def _in_partnerships(w: World, c: Crowd) -> float:
    """The rate of all that happens in them: transmission, ending and forming."""
    total, pools = 0.0, len(c.couples)
    for place in range(pools):
        total += c.along[place] * w.pools[c.couples[place]].size
        c.running[place] = total
    for place in range(len(c.pairing)):
        total += c.pairing[place] * w.offers.flat[place]
        c.running[pools + place] = total
    return total


@inline
def _place_of(draw: float, running: Array, count: int) -> int:
    """With no branch, since none could be predicted."""
    place = 0
    for other in range(count - 1):
        place += running[other] <= draw
    return place


@inline
def _partnership_event(w: World, c: Crowd, draw: float) -> int:
    """End one or form one; or else return the flow that passes along one."""
    place = _place_of(draw, c.running, len(c.running))
    if place < len(c.on_network):
        is_kept = w.rng.random() < _chance_to_keep(w, c, place)
        return int(np.int64(c.on_network[place])) if is_kept else NOBODY
    if place < len(c.couples):
        partners.part(w, place - len(c.on_network), 2 * partners.pick(w, c.couples[place]))
        return NOBODY
    index, cell = divmod(place - len(c.couples), w.offers.shape[1])
    state = c.markets[index]
    if state.present > state.wanted:
        market.bring_up_to_date(w, c, index)
    if state.present <= state.wanted * (1 + 1e-9):
        partners.find_partner(w, c, index, partners.pick_open_case(w, index, cell), True)
    return NOBODY


@inline
def _partner_at_risk(w: World, c: Crowd, k: int) -> int:
    flow = w.flows[k]
    end = 2 * partners.pick(w, flow.exposed)
    end += w.ends[end].compartment != flow.source
    slot = w.ends[end].person
    return moves.single_out(w, c, flow.source, flow.layer, end) if is_stand_in(w, slot) else slot


@inline
def _live_until(b: Work, earlier: float, year: float) -> float:
    for i in range(b.size):
        b.lived[i] += b.counts[i] * (year - earlier) if b.is_few[i] else 0.0
    return year


@inline
def _set_clocks(w: World, c: Crowd, b: Work) -> None:
    """Each flow's speed has its own rate, and those of the later ways out of its stage."""
    changed = False
    for k in c.timed:
        later = w.flows[k].next_way
        c.speeds[k] = _term(b, k) + (c.speeds[later] if later != NOBODY else 0.0)
        changed |= c.speeds[k] != w.flows[k].speed
    if changed:
        clocks.change_speeds(w, c.speeds)


@inline
def _one_by_one(w: World, c: Crowd, b: Work, until: float, most: float) -> None:
    """By the direct method. A stage clock that rings first takes the place of the drawn event."""
    status, world = b.status[0], w.status[0]
    take_parameters(b, (world.year + until) / 2)
    mixed, counted_to = _refresh(w, c, b), world.year
    _set_clocks(w, c, b)
    while most > 0 and not status.stopped and not is_full(w):
        total = mixed + _in_partnerships(w, c)
        year = world.year + w.rng.standard_exponential() / total if total else math.inf
        timer = agenda.soonest(w, min(year, until)) if len(w.laws) else NOBODY
        world.year = min(year, until) if timer == NOBODY else w.timers[timer].due
        world.events += 1
        draw, slot = w.rng.random() * total * _NEARLY_ALL, NOBODY
        if timer != NOBODY:
            k, slot = clocks.ring(w, timer), (timer - world.first_clock) // len(w.laws)
        elif year >= until:
            break
        elif draw < mixed:
            k = np.int64(b.exact[_place_of(draw, b.flow_rates, status.exact)])
        else:
            k = _partnership_event(w, c, draw - mixed)
            if k == NOBODY:
                continue
            slot = _partner_at_risk(w, c, k)
        counted_to, most, flow = _live_until(b, counted_to, world.year), most - 1, w.flows[k]
        b.happened[b.channel_of[k]] += 1.0
        leaves = flow.kind == _DEPARTURE
        moves.move_one(w, c, flow.source, NOBODY if leaves else flow.target, k, slot)
        if leaves and flow.target != NOBODY:
            moves.move_one(w, c, NOBODY, flow.target, NOBODY, NOBODY)
        moves.settle(w, c)
        check_cases(b, world.year)
        mixed = _refresh(w, c, b)
    _live_until(b, counted_to, world.year)


@inline
def _leap(w: World, c: Crowd, b: Work, year: float, until: float) -> None:
    """Draw it as `leaps` does, and then move its people one channel at a time.

    The order of the channels is reversed at each leap, which cancels its first-order error.
    """
    slots = b.status[0].slots
    for slot in range(slots):
        c.before[slot] = b.happened[b.channel_in[slot]]
    leap(b, year, until)
    for slot in range(slots if len(w.layers) else 0):
        channel = b.channel_in[slot]
        c.before[slot] = people = b.happened[channel] - c.before[slot]
        b.counts[b.sources[channel]] += people
        b.counts[b.targets[channel]] -= people
    c.leaps[0] += 1
    for turn in range(slots if len(w.layers) else 0):
        slot = turn if c.leaps[0] & 1 else slots - 1 - turn
        flow, people = w.flows[c.flow_of[b.channel_in[slot]]], c.before[slot]
        leaves = flow.kind == _DEPARTURE
        if people:
            moves.move_crowd(w, c, flow.source, NOBODY if leaves else flow.target, people)
        if people and leaves and flow.target != NOBODY:
            moves.move_crowd(w, c, NOBODY, flow.target, people)
    moves.settle(w, c)


@inline
def step(w: World, c: Crowd, b: Work, boundary: float) -> None:
    """Go some way towards `boundary`, which lies in the present epoch."""
    status, year = b.status[0], b.status[0].year
    finer = min(max(status.cases / _CASES_A_LEAP, 1.0), _FINEST) if len(w.layers) else 1.0
    leaps, limit, most = plan_step(b, boundary, finer)
    for half in range(1 + leaps):
        if half and not status.stopped:
            _leap(w, c, b, year, limit)
        _one_by_one(w, c, b, (year + limit) / 2 if leaps and not half else limit, most)
    status.year = w.status[0].year


@inline
def expected_drift(w: World, c: Crowd, b: Work) -> float:
    """Of the weighted cases, a year."""
    _refresh(w, c, b)
    drift = 0.0
    for k in range(len(w.flows)):
        drift += c.drift[k] * rate_of(b, k) * c.mixed[k]
    for place in range(len(c.on_network)):
        bound = c.along[place] * w.pools[c.couples[place]].size
        drift += c.drift[c.on_network[place]] * bound * _chance_to_keep(w, c, place)
    return drift
