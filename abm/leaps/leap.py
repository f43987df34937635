"""Leap the flows that touch many people: draw how often each happens in a stretch of time.

The expected numbers come from the classical Runge-Kutta rule. Each half of the leap has its own
Poisson draw, and the second allows for what chance did in the first. That is the weak trapezoidal
rule of Anderson and Koyama (2012), Multiscale Model. Simul. 10, 1493, so variances too are right
to second order in the length.
"""

import math

from abm.compiling.compiler import inline
from abm.leaps.poisson import draw_all
from abm.leaps.work import FEW, Work, rate_of, take_parameters, work_out_terms

STAGES = 5  # Runge and Kutta's four, and the third again after the first half's chance
_STIFFEST = 0.6  # the most that a leap may be, in the quickest time scale that its stages show


@inline
def _rates(w: Work, stage: int, year: float) -> None:
    """At the counts in `numbers`."""
    status, rates, slopes = w.status[0], w.rates[stage], w.slopes[stage]
    take_parameters(w, year)
    work_out_terms(w)
    for slot in range(status.slots):
        rates[slot] = 0.0
    for place in range(status.leaping):
        rates[w.slot_of[place]] += rate_of(w, w.leaping[place])
    if stage < 3:  # no later stage starts from the others
        for i in range(len(slopes)):
            slopes[i] = 0.0
        for slot in range(status.slots):
            slopes[w.sources[w.channel_in[slot]]] -= rates[slot]
            slopes[w.targets[w.channel_in[slot]]] += rates[slot]


@inline
def _stiffness(w: Work, length: float) -> float:
    """The length times the quickest rate of change, from how the stages differ."""
    first, second = 1e-4, 0.0  # a hundredth of a count's own noise is too little to judge by
    for i in range(w.size):
        weight = length * length / (w.counts[i] + FEW)
        first += weight * (w.slopes[1, i] - w.slopes[0, i]) ** 2
        second += weight * (w.slopes[2, i] - w.slopes[1, i]) ** 2
    return 2.0 * math.sqrt(second / first)


@inline
def _carry_out(w: Work, half: float) -> None:
    """Draw the events of half a leap. Nobody leaves a compartment that is empty."""
    draw_all(w)
    counts = w.counts
    for i in range(w.size):
        w.lived[i] += 0.0 if w.is_few[i] else counts[i] * half / 2
    counts[w.size] = math.inf
    for slot in range(w.status[0].slots):
        channel = w.channel_in[slot]
        source, drawn = w.sources[channel], w.draws[slot]
        drawn = drawn if drawn < counts[source] else counts[source]
        counts[source] -= drawn
        counts[w.targets[channel]] += drawn
        w.happened[channel] += drawn
    for i in range(w.size):
        w.lived[i] += 0.0 if w.is_few[i] else counts[i] * half / 2


@inline
def _try_leap(w: Work, year: float, length: float) -> bool:
    """False, before anything is drawn, if it is too long."""
    status, rates, slopes, half = w.status[0], w.rates, w.slopes, length / 2
    gap = slopes[STAGES - 1]
    for stage in range(STAGES):
        ahead = 0.0 if stage == 0 else length if stage == 3 else half
        for i in range(w.size):
            if stage == 4:
                count = w.counts[i] + gap[i]
            else:
                count = w.counts[i] + ahead * slopes[stage - 1, i] if stage else w.counts[i]
            w.numbers[i] = count if count > 0.0 else 0.0
        _rates(w, stage, year + ahead)
        if stage == 2:
            stiffness = _stiffness(w, length)
            status.longest = 0.8 * _STIFFEST * length / (stiffness + 1e-9)
            if stiffness > _STIFFEST:
                return False
        if stage < 3:
            continue
        for c in range(status.slots):
            middle = 4.0 * (rates[1, c] + rates[2, c])
            if stage == 3:
                mean = length * (5.0 * rates[0, c] + middle - rates[3, c]) / 24
            else:
                mean = length * (5.0 * rates[3, c] + middle - rates[0, c]) / 24
                mean += length * (rates[4, c] - rates[2, c])
            w.means[c] = mean if mean > 0.0 else 0.0
        if stage == 3:
            _prepare_middle(w, half)
        _carry_out(w, half)
    return True


@inline
def _prepare_middle(w: Work, half: float) -> None:
    """Store how far the third stage's counts lie from those expected after the first half."""
    gap = w.slopes[STAGES - 1]
    for i in range(w.size):
        gap[i] = half * w.slopes[1, i]
        # The trapezoids of `_carry_out` miss a count's curvature.
        w.lived[i] -= half * half * (w.slopes[2, i] - w.slopes[0, i]) / 6
    for slot in range(w.status[0].slots):
        gap[w.sources[w.channel_in[slot]]] += w.means[slot]
        gap[w.targets[w.channel_in[slot]]] -= w.means[slot]


@inline
def leap(w: Work, year: float, until: float) -> None:
    status, left = w.status[0], until - year
    while left > 0.0:
        length = left if left <= status.longest else left / math.ceil(left / status.longest)
        if _try_leap(w, until - left, length):
            left -= length
