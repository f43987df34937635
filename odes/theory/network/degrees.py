"""Activity in a few classes, and the number of partners that goes with it under a cap."""

import functools
from typing import Any, NamedTuple

import mpmath
import numpy as np

from odes.values import Array


class Classes(NamedTuple):
    activity: Array
    shares: Array


@functools.cache
def activity_classes(cv: float, count: int) -> Classes:
    """Gaussian quadrature of the gamma law in the cube root of activity, by Golub and Welsch.

    Four classes keep the mean and variance exactly. Plain Gauss-Laguerre would too, but it leaves
    no class for the many people whose activity is near zero, and who are never infected.
    """
    if cv == 0:
        return Classes(np.ones(1), np.ones(1))
    with mpmath.workdps(150):  # the matrix of moments is nearly singular
        shape, third = 1 / mpmath.mpf(cv) ** 2, mpmath.mpf(1) / 3
        moments = [mpmath.rf(shape, j * third) / shape ** (j * third) for j in range(2 * count)]
        plain, shifted = (
            mpmath.matrix([[moments[i + j + k] for j in range(count)] for i in range(count)])
            for k in (0, 1)
        )
        whiten = mpmath.cholesky(plain) ** -1
        jacobi = np.array((whiten * shifted * whiten.T).tolist(), dtype=float)
    roots, vectors = np.linalg.eigh(jacobi)
    return Classes(roots**3, vectors[0] ** 2)


class Cap:
    """Poisson numbers of partners, cut off at `most`, by Erlang's recurrence.

    The load is the Poisson mean before the cut. With no cap, it is the mean itself. Any `weights`
    multiply it, for someone with each number of partners.
    """

    def __init__(self, most: int | None, weights: tuple[float, ...] = ()) -> None:
        self.most, self.weights = most, weights
        if most is None:
            return
        loads = np.geomspace(1e-7, 1e9, 8001)
        full, mean, ordered_pairs = np.ones_like(loads), 0 * loads, 0 * loads
        for n, weight in enumerate(weights or [1] * most, 1):
            full *= loads * weight
            full /= n + full
            mean += full * (n - mean)
            ordered_pairs += full * (n * (n - 1) - ordered_pairs)
        self._loads, self._means = np.append(0, loads), np.append(0, mean)
        self._room, self._others = (
            np.pad(each, (1, 0), "edge") for each in (mean / loads, ordered_pairs / mean**2)
        )

    def weight(self, partners: int) -> float:
        """On the rate of pairing, for someone who has this many."""
        if self.most is not None and partners >= self.most:
            return 0.0
        return self.weights[partners] if self.weights else 1.0

    def mean(self, load: Any) -> Any:
        if self.most == 1:
            return load / (1 + load)
        return load if self.most is None else np.interp(load, self._loads, self._means)

    def load(self, mean: Any) -> Any:
        if self.most == 1:
            return mean / np.maximum(1 - mean, 1e-9)
        return mean if self.most is None else np.interp(mean, self._means, self._loads)

    def room(self, mean: Array) -> Array:
        """The mean weight: without `weights`, the share of people who are below the cap."""
        if self.most is None:
            return np.ones_like(mean)
        return 1 - mean if self.most == 1 else np.interp(mean, self._means, self._room)

    def others(self, mean: Array) -> Array:
        """Kappa: someone's other partners, given that they have one, over the mean."""
        if self.most is None:
            return np.ones_like(mean)
        return np.interp(mean, self._means, self._others)


@functools.cache
def cap_of(most: int | None, weights: tuple[float, ...] = ()) -> Cap:
    return Cap(most, weights)


@functools.cache
def _demand_curve(most: int, cv: float, count: int) -> tuple[Array, Array]:
    classes, demands = activity_classes(cv, count), np.geomspace(1e-7, 1e12, 8001)
    return cap_of(most).mean(np.outer(demands, classes.activity)) @ classes.shares, demands


def stationary_partners(
    mean: float, activity: Array, most: int | None, cv: float, count: int
) -> Array:
    """The mean partners of people with each `activity`, on a side whose overall mean is `mean`."""
    if most is None or cv == 0:
        return np.minimum(mean * activity, most or np.inf)
    return cap_of(most).mean(np.interp(mean, *_demand_curve(most, cv, count)) * activity)
