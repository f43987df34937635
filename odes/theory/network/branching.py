"""The chance that a case's line dies out on a network.

With s the chance that a unit's line survives, each event that replaces it by units a and b adds
rate * (s_a + s_b - s_a s_b - s) to ds/dt. A mixture's s is the mean of its units'.
"""

import functools

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import splu

from odes.errors import NoTheory, TooLarge
from odes.scenario.scenario import Scenario
from odes.theory.network.background import Background
from odes.theory.network.lineages import Lineages
from odes.theory.network.types import Detail
from odes.values import Array

_DETAILS = (Detail(7, 24), Detail(5, 10), Detail(4, 5))  # the first that is small enough
_MOST_DRIFT = 0.05  # which moves the chance of dying out by a point or so
_AT_ONCE = 1e7  # a year: the rate at which a mixture follows its units, as a solver needs one


class Survival:
    """Results are by infected compartment. `factor` multiplies all transmission."""

    def __init__(self, lineages: Lineages) -> None:
        self._size, self._founders = len(lineages.units), lineages.founders
        mixtures = [(unit, _AT_ONCE * p, False, part, -1) for unit, part, p in lineages.mixtures]
        table = np.array([*lineages.replacements, *mixtures], dtype=float).reshape(-1, 5)
        self._origin, self._first, self._second = table[:, [0, 3, 4]].astype(int).T
        self._rate, self._transmits = table[:, 1], table[:, 2] > 0

    def _slope(self, survival: Array, rates: Array) -> Array:
        padded = np.append(survival, 0.0)
        a, b = padded[self._first], padded[self._second]
        return np.bincount(
            self._origin, rates * (a + b - a * b - survival[self._origin]), self._size
        )

    def _jacobian(self, survival: Array, rates: Array) -> sparse.csc_array:
        padded, shape = np.append(survival, 0.0), (self._size, self._size + 1)
        columns = np.concatenate([self._first, self._second, self._origin]) % shape[1]
        slopes = [rates * (1 - padded[self._second]), rates * (1 - padded[self._first]), -rates]
        places = np.tile(self._origin, 3), columns
        return sparse.csc_array((np.concatenate(slopes), places), shape)[:, : self._size]

    def _rates(self, factor: float) -> Array:
        return self._rate * np.where(self._transmits, factor, 1.0)

    def eventual(self, factor: float) -> Array:
        """The largest root of ds/dt = 0, by Newton's method from above."""
        survival, rates = np.ones(self._size), self._rates(factor)
        # For lines that can never end, whose equations say only that s stays at 1.
        damping = 1e-10 * sparse.eye_array(self._size)
        for _ in range(60):
            matrix = (damping - self._jacobian(survival, rates)).tocsc()
            step = splu(matrix).solve(self._slope(survival, rates))
            survival = np.clip(survival + step, 0, 1)
            if np.abs(step).max() < 1e-10:
                break
        lasting = survival[self._founders]
        return np.where(lasting < 1e-9, 0.0, lasting)

    def by(self, times: Array, factor: float) -> Array:
        """[time, compartment], from s(0) = 1."""
        if times[-1] == 0:
            return np.ones((len(times), len(self._founders)))
        rates = self._rates(factor)
        # SciPy's first step subtracts memory that it has not set, and later drops the result.
        with np.errstate(invalid="ignore", over="ignore"):
            solution = solve_ivp(
                lambda _, s: self._slope(s, rates),
                (0, times[-1]),
                np.ones(self._size),
                method="BDF",
                t_eval=times,
                jac=lambda _, s: self._jacobian(s, rates),
                rtol=1e-7 if self._size < 2000 else 1e-5,
                atol=1e-10 if self._size < 2000 else 1e-7,
            )
        if not (solution.success and np.isfinite(solution.y).all()):
            raise NoTheory("The branching equations cannot be solved this far.")
        return np.clip(solution.y[self._founders].T, 0, 1)


@functools.lru_cache(maxsize=4)
def survival_on_network(scenario: Scenario) -> Survival:
    """At a factor of 1 on the declared transmission, whatever the scenario's own is."""
    for name, mixing in scenario.mixings.items():
        if scenario.network[name].partners:
            raise NoTheory(
                f"Partners in layer {name} are chosen by {mixing.mixings[0].name}, and the "
                "branching process covers only partners who are drawn at random."
            )
    declared, reason = scenario.living.with_fields(transmission=1.0), ""
    varies = scenario.durations or any(any(layer.spreads) for layer in scenario.network.values())
    for detail in _DETAILS if varies else _DETAILS[:1]:
        try:
            background = Background(declared, detail)
            if not background.steady:
                raise NoTheory("contact changes as the groups change size.")
            if any(background.drift_met(settled) > _MOST_DRIFT for settled in background.layers):
                raise NoTheory(
                    "People change group and keep their partners, so the network that the first "
                    "cases meet has not settled."
                )
            if background.types.stage_error < 0.02:
                return Survival(Lineages(background))
            reason = "the stage durations need too many phases."
        except TooLarge as error:
            reason = str(error)
    raise TooLarge(f"The branching process is too large: {reason}")
