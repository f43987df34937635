"""A gamma or Weibull wait as a few exponential phases, which an ODE can hold."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.optimize import nnls

from odes.scenario.durations import Duration
from odes.values import Array

_COMPETING = np.geomspace(0.003, 100, 40)  # rates, in units of 1/mean, over which a law is fitted
_GOOD = 3e-5


class Phases(NamedTuple):
    """Of mean 1. Each phase ends at its rate; in a chain it leads to the one before, else out."""

    start: Array
    rates: Array
    chain: bool
    error: float  # the largest relative error in the mean time spent, against a competing exit

    def in_progress(self, cut_short: float) -> Array:
        """The share in each phase in a settled population, if others end the wait at this rate."""
        generator = -np.diag(self.rates + cut_short) + self.chain * np.diag(self.rates[1:], -1)
        years = np.linalg.solve(-generator.T, self.start)
        return years / years.sum()


def _mean_stay(duration: Duration) -> Array:
    """The survival integral, of S(t) exp(-s t) over t, for each competing rate s."""
    shape, s = duration.shape, _COMPETING
    if duration.distribution == "gamma":
        return -np.expm1(-shape * np.log1p(s / shape)) / s
    # Over the logarithm of the cumulative hazard, the integrand is smooth for any shape.
    logs, step = np.linspace(-40, 5, 4001, retstep=True)
    waits = np.exp(logs / shape) / special.gamma(1 + 1 / shape)
    return -np.expm1(-np.outer(s, waits)) @ np.exp(logs - np.exp(logs)) * step / s


def _fitted(target: Array, rates: Array, chain: bool) -> Phases:
    steps = np.arange(1, len(rates) + 1) if chain else 1
    stays = -np.expm1(-steps * np.log1p(_COMPETING[:, None] / rates)) / _COMPETING[:, None]
    exact = 100 * np.vstack([np.ones(len(rates)), steps / rates])  # the total chance, and the mean
    matrix = np.vstack([stays / target[:, None], exact])
    start = nnls(matrix, np.append(np.ones(len(target)), [100, 100]), maxiter=10_000)[0]
    start /= start.sum()
    kept = np.arange(len(rates)) <= np.flatnonzero(start)[-1] if chain else start > 0
    return Phases(start[kept], rates[kept], chain, float(np.abs(stays @ start / target - 1).max()))


def _candidates(duration: Duration, most: int) -> Iterator[Phases]:
    target = _mean_stay(duration)
    if duration.shape < 1:  # a mixture of exponentials
        for count in range(2, min(most, 24) + 1):
            slowest = (0.5, 0.2, 0.05, 1e-2, 1e-3, 1e-5)
            # Few phases are for an ODE, which very fast ones would make stiff.
            tops = (5, 30, 200, 1000, 1e6)[: 4 + (most > 16)]
            grids = (np.geomspace(low, top, count) for low in slowest for top in tops)
            yield min((_fitted(target, grid, chain=False) for grid in grids), key=lambda p: p.error)
        return
    for count in sorted({*range(1, 9), *np.geomspace(8, 128, 17).astype(int), most}):
        if count <= most:  # a mixture of Erlang laws of one rate
            paces = count * np.linspace(0.3, 1, 15)
            fits = (_fitted(target, np.full(count, pace), chain=True) for pace in paces)
            yield min(fits, key=lambda phases: phases.error)


@functools.cache
def phases_of(duration: Duration, most: int) -> Phases:
    """The fewest phases that fit well, or else the best fit with `most`."""
    shape = duration.shape
    if shape == 1 or (duration.distribution == "gamma" and shape.is_integer() and shape <= most):
        return Phases(np.eye(int(shape))[-1], np.full(int(shape), shape), chain=True, error=0.0)
    tried = []
    for phases in _candidates(duration, most):
        tried.append(phases)
        if phases.error <= _GOOD:
            break
    return min(tried, key=lambda phases: phases.error)
