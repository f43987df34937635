"""One step: half of it for the exact flows, all of it for the leaping ones, and the other half.

This is Strang's splitting, which is of second order in the step's length.
"""

import math

from abm.compiling.compiler import inline
from abm.compiling.draws import open_uniform
from abm.compiling.terms import INFECTOR, SOURCE, TARGET
from abm.leaps.leap import leap
from abm.leaps.work import (
    FEW,
    Work,
    check_cases,
    rate_of,
    take_parameters,
    work_out_terms,
)

# A large compartment that exact flows fill, and leaping ones empty, errs by a twelfth of the square
# of its turnover. This holds that to 0.3%.
_SHARED_TURNOVER = 0.19
_WORTH_A_LEAP = 12.0  # events: fewer are as quickly simulated one by one
_MOST_EXACT = 200  # events, before leaping is considered again


@inline
def _sort_flows(w: Work, everything_exact: bool) -> None:
    status = w.status[0]
    changed = status.exact + status.leaping == 0 or status.few_cases != (status.cases < w.few_cases)
    status.few_cases = status.cases < w.few_cases
    for i in range(w.size):
        is_few = everything_exact or w.counts[i] < w.few_below[i]
        w.is_few[i], changed = is_few, changed or is_few != w.is_few[i]
    if not changed:
        return
    status.exact = status.leaping = status.slots = 0
    for flow in w.by_channel:
        ends = w.is_few[w.flows[flow, SOURCE]] or w.is_few[w.flows[flow, TARGET]]
        if ends or (status.few_cases and w.is_few[w.flows[flow, INFECTOR]]):
            w.exact[status.exact] = flow
            status.exact += 1
            continue
        if not status.slots or w.channel_in[status.slots - 1] != w.channel_of[flow]:
            w.channel_in[status.slots] = w.channel_of[flow]
            status.slots += 1
        w.leaping[status.leaping], w.slot_of[status.leaping] = flow, status.slots - 1
        status.leaping += 1


@inline
def _longest_step(w: Work) -> tuple[float, float, float]:
    """So that no compartment turns over by much. Also the exact and leaping events a year."""
    status, losses, gains, shared = w.status[0], w.slopes[0], w.slopes[1], w.slopes[2]
    for i in range(w.size):
        w.numbers[i] = w.counts[i]
        losses[i] = gains[i] = shared[i] = 0.0
    work_out_terms(w)
    exact = leaping = 0.0
    for place in range(status.leaping):
        flow = w.leaping[place]
        rate = rate_of(w, flow)
        losses[w.flows[flow, SOURCE]] += rate
        gains[w.flows[flow, TARGET]] += rate
        leaping += rate
    for place in range(status.exact):
        flow = w.exact[place]
        source, target, rate = w.flows[flow, SOURCE], w.flows[flow, TARGET], rate_of(w, flow)
        gains[target] += rate
        shared[source] += rate
        shared[target] += rate
        exact += rate
        # An empty compartment is judged by how quickly one person would leave it.
        people, w.numbers[source] = w.numbers[source], max(w.numbers[source], 1.0)
        losses[source] += rate_of(w, flow)
        w.numbers[source] = people
    quickest = 1e-300
    for i in range(w.size):
        count = w.counts[i]
        if w.sets_pace[i] and (count or gains[i]):
            turnover = max(losses[i] / max(count, 1.0), gains[i] / max(count, FEW))
            share = (
                0.0 if w.is_few[i] else min(2 * shared[i] / (losses[i] + gains[i] + 1e-300), 1.0)
            )
            per_turnover = max(math.sqrt(share) / _SHARED_TURNOVER, 1 / w.turnover)
            quickest = max(quickest, turnover * per_turnover)
    return min(1.0 / quickest, status.longest), exact, leaping


@inline
def _one_by_one(w: Work, year: float, until: float, most: float) -> float:
    """The exact flows, by the direct method. Returns the year reached."""
    status = w.status[0]
    take_parameters(w, (year + until) / 2)
    while year < until and most > 0 and not status.stopped:
        for i in range(w.size):
            w.numbers[i] = w.counts[i]
        work_out_terms(w)
        total = 0.0
        for place in range(status.exact):
            total += rate_of(w, w.exact[place])
            w.flow_rates[place] = total
        earlier, year = year, year - math.log(open_uniform(w.words)) / total if total else until
        for i in range(w.size):
            w.lived[i] += w.counts[i] * (min(year, until) - earlier) if w.is_few[i] else 0.0
        if year >= until:
            return until
        draw, place = (1.0 - open_uniform(w.words)) * total, 0
        for other in range(status.exact - 1):
            place += w.flow_rates[other] <= draw
        channel, most = w.channel_of[w.exact[place]], most - 1
        w.counts[w.sources[channel]] -= 1.0
        w.counts[w.targets[channel]] += 1.0
        w.happened[channel] += 1.0
        if w.stops or w.infected[w.sources[channel]] != w.infected[w.targets[channel]]:
            check_cases(w, year)
    return year


@inline
def plan_step(w: Work, limit: float, finer: float) -> tuple[bool, float, float]:
    """Sort the flows. Returns whether any leap, the step's end, and its most exact events.

    A leap is `finer` times as short as it need be.
    """
    status, year = w.status[0], w.status[0].year
    level_for = w.level_for if take_parameters(w, year) else math.inf
    _sort_flows(w, False)
    length, exact, leaping = _longest_step(w)
    leaps = leaping * length >= _WORTH_A_LEAP
    if leaps:
        length /= finer
    else:
        _sort_flows(w, True)
        length, status.longest = max(length, _MOST_EXACT / (exact + leaping)), 2 * status.longest
    if status.exact:
        length = min(length, level_for * (1 + leaps))
    if length < limit - year:  # in equal steps, so that no last one is wasted
        limit = year + (limit - year) / math.ceil((limit - year) / length)
    return leaps, limit, math.inf if leaps or level_for < math.inf else _MOST_EXACT


@inline
def step(w: Work, boundary: float) -> None:
    """Go some way towards `boundary`, which lies in the present epoch."""
    status, year = w.status[0], w.status[0].year
    leaps, limit, most = plan_step(w, boundary, 1.0)
    middle = (year + limit) / 2 if leaps else limit
    for half in range(1 + leaps):
        if half and not status.stopped:
            leap(w, year, limit)
            check_cases(w, middle)
        status.year = limit
        if status.exact or not leaps:
            first, last = (middle, limit) if half else (year, middle)
            status.year = _one_by_one(w, first, last, most)
