"""Draws from one lane's own random stream, outside the generated step."""

import math

from abm.compiling.compiler import inline
from abm.compiling.lane_math import uniform, xoshiro
from abm.counts.layout import RANDOM
from odes.values import Array

_FEW = 24  # trials, which are then simply made


@inline
def _uniform(words: Array, lane: int) -> float:
    """In (0, 1]."""
    a, b = words[RANDOM, lane], words[RANDOM + 1, lane]
    bits, a, b, c, d = xoshiro(a, b, words[RANDOM + 2, lane], words[RANDOM + 3, lane])
    words[RANDOM, lane], words[RANDOM + 1, lane] = a, b
    words[RANDOM + 2, lane], words[RANDOM + 3, lane] = c, d
    return 1.0 - uniform(bits)


@inline
def _gamma(words: Array, lane: int, shape: float) -> float:
    """For a shape of 1 or more: Marsaglia and Tsang (2000), ACM Trans. Math. Softw. 26, 363."""
    d = shape - 1 / 3
    while True:
        radius = math.sqrt(-2 * math.log(_uniform(words, lane)))
        normal = radius * math.cos(2 * math.pi * _uniform(words, lane))
        step = normal / math.sqrt(9 * d)
        if step > -1:
            growth = step * (3 + step * (3 + step))  # (1 + step)^3 - 1, without its rounding
            bound = normal * normal / 2 + d * (3 * math.log1p(step) - growth)
            if math.log(_uniform(words, lane)) < bound:
                return d * (1 + growth)


@inline
def binomial(words: Array, lane: int, trials: int, chance: float) -> int:
    """Exact, in log(trials) steps: Devroye (1986), Non-Uniform Random Variate Generation, X.4.

    It counts the uniforms below `chance`. Their median has a beta law, and settles half of them.
    """
    successes = 0
    while trials > _FEW:
        rank = (trials + 1) // 2
        below = _gamma(words, lane, float(rank))
        median = below / (below + _gamma(words, lane, float(trials + 1 - rank)))
        if median <= chance:
            successes, trials = successes + rank, trials - rank
            chance = (chance - median) / (1 - median)
        else:
            trials, chance = rank - 1, chance / median
    for _ in range(trials):
        successes += _uniform(words, lane) <= chance
    return successes
