"""The number of cases in an outbreak that dies out, by the branching approximation.

Let G(t, z) be the mean of z^(new cases) over a case's lines that have ended by t, with 0 for the
others. It follows the backward equation, from G = 0:

    dG/dt = G (B (z G) - B 1) - T G + exits

Its values on a circle give the chances by Fourier's transform, and its slope at 1 gives the mean.
"""

from typing import NamedTuple

import numpy as np
from scipy.integrate import RK45

from odes.errors import NoTheory
from odes.invasion.next_generation import Invasion
from odes.values import Array

MOST_CASES = 256  # whose chances are given
_POINTS, _MOST_STEPS, _MOST_KINDS = 4 * MOST_CASES, 1500, 60
_TINY = 1e-20  # a complex step, for the slope
_NEAR = 1e-7  # below 1, where a second slope gives the variance


class Sizes(NamedTuple):
    """Given that it has died out by then. The first cases are counted."""

    chances: Array  # of the first cases alone, one more, and so on
    mean: float
    sd: float


def outbreak_sizes(rates: Invasion, first_cases: Array, years: float, is_case: Array) -> Sizes:
    """`is_case` is false for a type that is no person, such as what is shed into water."""
    if len(first_cases) > _MOST_KINDS:
        raise NoTheory("there are too many kinds of case.")
    radius = 1e-9 ** (1 / _POINTS)  # below 1, or larger sizes would be mistaken for small ones
    circle = radius * np.exp(-2j * np.pi * np.arange(_POINTS // 2 + 1) / _POINTS)
    z = np.append(circle, np.array([1 - _NEAR, 1]) + 1j * _TINY)
    marks = np.where(is_case, z[:, None], 1)
    births, transitions = rates.births.T, rates.transitions.T

    def slope(_: float, flat: Array) -> Array:
        g = flat.reshape(len(z), -1)
        return (
            g * (marks * g @ births - births.sum(axis=0)) - g @ transitions + rates.exits
        ).ravel()

    solver = RK45(
        slope, 0, np.zeros(len(z) * len(first_cases), complex), years, rtol=1e-8, atol=1e-12
    )
    for _ in range(_MOST_STEPS):
        solver.step()
        change = solver.f.reshape(len(z), -1)
        left = max(np.abs(change).max(), np.abs(change[-1].imag).max() / _TINY) * (years - solver.t)
        if solver.status != "running" or left < 1e-6:
            break
    else:
        raise NoTheory("its rates are too fast to follow for so long.")
    together = (solver.y.reshape(len(z), -1) ** first_cases.astype(int)).prod(axis=1)
    if not (ended := together[-1].real) > 1e-9:
        raise NoTheory("it all but never dies out by then.")
    chances = np.fft.irfft(together[:-2], _POINTS)[:MOST_CASES] / radius ** np.arange(MOST_CASES)
    nearby, mean = together[-2:].imag / _TINY / ended
    variance = (mean - nearby) / _NEAR + mean - mean**2
    return Sizes(
        np.maximum(chances / ended, 0), first_cases @ is_case + mean, max(variance, 0) ** 0.5
    )
