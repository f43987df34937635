"""Draws from one run's own random stream, whose state is the four `words`."""

import math

import numpy as np

from abm.compiling.compiler import inline
from abm.compiling.lane_math import uniform, xoshiro
from odes.declaration.parts import NOBODY
from odes.values import Array

_FEW = 24  # trials, which are then simply made


@inline
def splitmix(word: np.uint64) -> np.uint64:
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inline
def first_word(key: np.uint64, run: int) -> np.uint64:
    """One word of a run's state, from that word of its job's key."""
    return splitmix(key + np.uint64(run) * np.uint64(0x9E3779B97F4A7C15))


@inline
def open_uniform(words: Array) -> float:
    """In (0, 1]."""
    bits, words[0], words[1], words[2], words[3] = xoshiro(words[0], words[1], words[2], words[3])
    return 1.0 - uniform(bits)


@inline
def _gamma(words: Array, shape: float) -> float:
    """For a shape of 1 or more: Marsaglia and Tsang (2000), ACM Trans. Math. Softw. 26, 363."""
    d = shape - 1 / 3
    while True:
        radius = math.sqrt(-2 * math.log(open_uniform(words)))
        normal = radius * math.cos(2 * math.pi * open_uniform(words))
        step = normal / math.sqrt(9 * d)
        if step > -1:
            growth = step * (3 + step * (3 + step))  # (1 + step)^3 - 1, without its rounding
            bound = normal * normal / 2 + d * (3 * math.log1p(step) - growth)
            if math.log(open_uniform(words)) < bound:
                return d * (1 + growth)


@inline
def binomial(words: Array, trials: int, chance: float) -> int:
    """Exact, in log(trials) steps: Devroye (1986), Non-Uniform Random Variate Generation, X.4.

    It counts the uniforms below `chance`. Their median has a beta law, and settles half of them.
    """
    successes = 0
    while trials > _FEW:
        rank = (trials + 1) // 2
        below = _gamma(words, float(rank))
        median = below / (below + _gamma(words, float(trials + 1 - rank)))
        if median <= chance:
            successes, trials = successes + rank, trials - rank
            chance = (chance - median) / (1 - median)
        else:
            trials, chance = rank - 1, chance / median
    for _ in range(trials):
        successes += open_uniform(words) <= chance
    return successes


@inline
def carry_out(campaigns: Array, words: Array, counts: Array) -> None:
    """`campaigns` are rows of a `Timetable`'s."""
    for j in range(len(campaigns)):
        source, target, people = int(campaigns[j, 0]), int(campaigns[j, 1]), campaigns[j, 2]
        if source != NOBODY:
            people = binomial(words, int(counts[source]), people)
            counts[source] -= people
        counts[target] += people
