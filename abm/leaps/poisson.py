"""Poisson numbers by inversion, many at a time."""

import math

import numpy as np

from abm.compiling.compiler import inline
from abm.compiling.lane_math import uniform, xoshiro
from abm.leaps.work import Work

_LARGE = 10.0  # a mean from which the expansion's error is about a thousandth of an event
_TAIL = 0.02425


@inline
def _central_normal(u: float) -> float:
    """The normal quantile, by Acklam's rational approximation, to one part in 10^9."""
    q = u - 0.5
    r = q * q
    top = ((-39.69683028665376 * r + 220.9460984245205) * r - 275.9285104469687) * r
    top = ((top + 138.3577518672690) * r - 30.66479806614716) * r + 2.506628277459239
    bottom = ((-54.47609879822406 * r + 161.5858368580409) * r - 155.6989798598866) * r
    return q * top / (((bottom + 66.80131188771972) * r - 13.28068155288572) * r + 1.0)


@inline
def _tail_normal(u: float) -> float:
    q = math.sqrt(-2.0 * math.log(u if u < 0.5 else 1.0 - u))
    top = ((-0.007784894002430293 * q - 0.3223964580411365) * q - 2.400758277161838) * q
    top = ((top - 2.549732539343734) * q + 4.374664141464968) * q + 2.938163982698783
    bottom = ((0.007784695709041462 * q + 0.3224671290700398) * q + 2.445134137142996) * q
    below = top / ((bottom + 3.754408661907416) * q + 1.0)
    return below if u < 0.5 else -below


@inline
def _from_normal(mean: float, z: float) -> float:
    """The Poisson quantile's expansion: Giles (2016), ACM Trans. Math. Softw. 42, article 7."""
    root = math.sqrt(mean)
    return np.floor(mean + root * z + (2.0 + z * z) * (1 / 6) - z * (2.0 + z * z) / (72.0 * root))


@inline
def _by_search(mean: float, u: float) -> float:
    if u <= 1.0 - mean:
        return 0.0
    chance, count = math.exp(-mean), 0.0
    while u > chance > 0.0:
        u, count = u - chance, count + 1.0
        chance *= mean / count
        if chance < 1e-17:  # what is left of `u` is rounding
            break
    return count


@inline
def draw_all(w: Work) -> None:
    """Fill `draws` from `means`."""
    means, uniforms, draws = w.means, w.uniforms, w.draws
    slots = w.status[0].slots
    a, b, c, d = w.words[0], w.words[1], w.words[2], w.words[3]
    for j in range(slots):
        bits, a, b, c, d = xoshiro(a, b, c, d)
        uniforms[j] = uniform(bits) + 2.0**-53
    w.words[0], w.words[1], w.words[2], w.words[3] = a, b, c, d
    for j in range(slots):  # with no branch, so that it vectorises
        draws[j] = _from_normal(means[j], _central_normal(uniforms[j]))
    for j in range(slots):
        if means[j] < _LARGE:
            draws[j] = _by_search(means[j], uniforms[j])
        elif abs(uniforms[j] - 0.5) > 0.5 - _TAIL:
            draws[j] = max(_from_normal(means[j], _tail_normal(uniforms[j])), 0.0)
