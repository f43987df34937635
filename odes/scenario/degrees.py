"""The shares of people with 0, 1, 2 and more partners that a survey asks a network to keep.

If someone with k partners pairs at a rate in proportion to w[k], their number of partners is a
birth-death chain. Its stationary shares are p when w[k] = (k + 1) p[k + 1] / p[k].
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammaincinv, gammaln, softmax

from odes import values
from odes.errors import InputError
from odes.values import Array

Shares = tuple[float, ...]  # by number of partners; the last is above 0
WITHIN = 0.01  # the error in a share that a network may have
MOST_PARTNERS = 1000
_PASSING = 1e-3  # the least share of a number that people must pass through to a higher one
_NEGLIGIBLE = 1e-6
_FAR = 12.0  # a log odds


def read_shares(given: Any, where: str) -> Shares:
    form = "a list of the shares with 0, 1, 2 and more partners, such as [0.3, 0.6, 0.1]"
    shares = [values.number(share, where) for share in values.listed(given, where, form)]
    if len(shares) > MOST_PARTNERS + 1:
        raise InputError(
            f"{where} go up to {len(shares) - 1:,} partners; the limit is {MOST_PARTNERS:,}."
        )
    if abs(sum(shares) - 1) > 0.0201:
        raise InputError(f"{where} add up to {sum(shares):g}, and not to 1. Give {form}.")
    return tuple(np.trim_zeros(np.array(shares), "b").tolist())


def mean_of(shares: Shares) -> float:
    return float(np.average(range(len(shares)), weights=shares))


def _passable(shares: Shares) -> Array:
    least = _PASSING / max(shares.count(0), 1)
    later = np.maximum.accumulate(shares[::-1])[::-1]
    return np.maximum(shares, np.minimum(least, later))


@functools.lru_cache(maxsize=64)
def pairing_weights(shares: Shares | None) -> tuple[float, ...]:
    """By present partners, up to one below the most, with a mean of 1. Empty if all are alike."""
    if shares is None or len(shares) <= 2:
        return ()
    p = _passable(shares)
    return tuple((np.arange(1, len(p)) * p[1:] / p[:-1] / mean_of(shares)).tolist())


def _solved(law: Any, mean: float) -> Array:
    """The shares `law(x)` that have this mean, which rises with x; or else the nearest."""

    def excess(x: float) -> float:
        return float(np.arange(len(shares := law(x))) @ shares - mean)

    if excess(-_FAR) >= 0 or excess(_FAR) <= 0:
        return law(-_FAR if excess(-_FAR) >= 0 else _FAR)
    return law(brentq(excess, -_FAR, _FAR, xtol=1e-13))


def at_mean(shares: Shares, mean: float) -> Array:
    """What these shares become where the other side's size forces another mean on them."""
    logs = np.log(_passable(shares))
    return _solved(lambda x: softmax(logs + x * np.arange(len(logs))), mean)


def with_concurrency(mean: float, concurrent: float, cap: int | None) -> Shares:
    """The most random shares with this mean, and this share of everyone with two or more.

    They are Poisson's on either side of that divide.
    """
    if concurrent == 0:
        return (1 - mean, mean) if mean else (1.0,)
    most = cap or min(math.ceil(3 * mean / concurrent) + 30, MOST_PARTNERS)
    numbers = np.arange(most + 1)

    def law(x: float) -> Array:
        logs = x * numbers - gammaln(numbers + 1)
        return np.append((1 - concurrent) * softmax(logs[:2]), concurrent * softmax(logs[2:]))

    shares = np.maximum(_solved(law, mean), 1e-200)
    last = cap or max(np.flatnonzero(shares > _NEGLIGIBLE)[-1], 4)
    return tuple(shares[: last + 1].tolist())


def _shared_out(
    base: Array,
    wanted: Array,
    bin_of: Array,
    means: Array,
    sizes: Array,
    caps: Sequence[int | None],
) -> list[Array] | None:
    """The groups' most random shares that have these means, and add up to `wanted` in each bin.

    By iterative proportional fitting, from the logarithms `base`. None if there are none.
    """
    numbers, logs = np.arange(len(base)), base.copy()

    def law(cap: int | None) -> Callable[[float], Array]:
        allowed = np.where(numbers <= (cap or len(base)), logs, -np.inf)
        return lambda x: softmax(allowed + x * numbers)

    for _ in range(300):
        laws = [_solved(law(cap), mean) for cap, mean in zip(caps, means, strict=True)]
        reached = np.bincount(bin_of, np.average(laws, axis=0, weights=sizes))
        if (error := np.abs(reached - wanted).max()) < _NEGLIGIBLE:
            break
        logs += np.log((wanted + 1e-12) / (reached + 1e-12))[bin_of].clip(-2, 2)
    is_met = error < WITHIN / 2 and np.allclose(np.dot(laws, numbers), means, atol=WITHIN)
    return laws if is_met else None


def degrees_shared_out(
    degrees: Shares, means: Array, sizes: Array, caps: Sequence[int | None]
) -> list[Shares] | None:
    """Each group's, from those of their whole side."""
    wanted = at_mean(degrees, float(np.average(means, weights=sizes)))
    laws = _shared_out(np.log(wanted), wanted, np.arange(len(wanted)), means, sizes, caps)
    return None if laws is None else list(map(_without_rarest, laws))


def concurrency_shared_out(
    concurrent: float, means: Array, sizes: Array, caps: Sequence[int | None]
) -> list[float] | None:
    """Each group's, from that of their whole side."""
    if concurrent == 0:
        return [0.0] * len(means)
    numbers = np.arange(min(math.ceil(3 * means.max() / concurrent) + 30, MOST_PARTNERS))
    wanted, has_several = np.array([1 - concurrent, concurrent]), (numbers >= 2).astype(int)
    laws = _shared_out(-gammaln(numbers + 1), wanted, has_several, means, sizes, caps)
    return None if laws is None else [float(law[2:].sum()) for law in laws]


def _without_rarest(shares: Array) -> Shares:
    return tuple(shares[: np.flatnonzero(shares > _NEGLIGIBLE)[-1] + 1].tolist())


def capped_mean(load: Array, factors: Sequence[float] | Array) -> Array:
    """Of Poisson numbers with the mean `load`, cut off at len(factors), by Erlang's recurrence.

    Each factor is on the rate of pairing, for someone who has that many partners.
    """
    top, mean = np.ones_like(load), np.zeros_like(load)
    for count, factor in enumerate(factors, 1):
        top *= load * factor
        top /= count + top
        mean += top * (count - mean)
    return mean


def typical_activities(cv: float) -> Array:
    """Equally likely ones."""
    if not cv:
        return np.ones(1)
    activity = gammaincinv(1 / cv**2, (np.arange(1000) + 0.5) / 1000)
    return np.maximum(activity / activity.mean(), 2.0**-20)


@functools.lru_cache(maxsize=64)
def load_for(mean: float, cap: int | None, cv: float, weights: tuple[float, ...]) -> float:
    """The mean that people would have without their cap, if they have `mean` with it."""
    if cap is None or mean == 0:
        return mean
    activity, factors = typical_activities(cv), weights or (1.0,) * cap

    def excess(x: float) -> float:
        return float(capped_mean(mean * math.exp(x) * activity, factors).mean() - mean)

    return mean * math.exp(brentq(excess, -_FAR, _FAR) if excess(_FAR) > 0 else _FAR)


def draw_ends(shares: Shares, people: Array, rng: np.random.Generator) -> Array:
    """Each of the people, once for each partner that they are to start with."""
    ends = np.round(np.cumsum(shares) / sum(shares) * len(people))
    degrees = np.repeat(np.arange(len(shares)), np.diff(ends, prepend=0).astype(int))
    return np.repeat(rng.permutation(people), degrees)
