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

    The load is the Poisson mean before the cut. With no cap, it is the mean itself.
    """

    def __init__(self, most: int | None) -> None:
        self.most = most
        if most is None:
            return
        self._loads = np.append(0, np.geomspace(1e-7, 1e9, 8001))
        full = before = np.ones_like(self._loads)
        mean = np.zeros_like(self._loads)
        for n in range(1, most + 1):
            before, full = full, self._loads * full / (n + self._loads * full)
            mean += full * (n - mean)
        self._means, self._room = mean, 1 - full
        self._others = (1 - before) / (1 - full)

    def mean(self, load: Any) -> Any:
        if self.most == 1:
            return load / (1 + load)
        return load if self.most is None else np.interp(load, self._loads, self._means)

    def load(self, mean: Any) -> Any:
        if self.most == 1:
            return mean / np.maximum(1 - mean, 1e-9)
        return mean if self.most is None else np.interp(mean, self._means, self._loads)

    def room(self, mean: Array) -> Array:
        """The share of people who are below the cap."""
        if self.most is None:
            return np.ones_like(mean)
        return 1 - mean if self.most == 1 else np.interp(mean, self._means, self._room)

    def others(self, mean: Array) -> Array:
        """Kappa: someone's other partners, given that they have one, over the mean."""
        if self.most is None:
            return np.ones_like(mean)
        return np.interp(mean, self._means, self._others)


@functools.cache
def cap_of(most: int | None) -> Cap:
    return Cap(most)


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
