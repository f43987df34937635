"""Find steady states by Newton's method, with integration to get near them."""

import copy
import warnings
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesv

from odes.declaration.equations import Equations
from odes.errors import InputError
from odes.invasion.invariants import invariants, kernel
from odes.invasion.lsoda import LSODA
from odes.values import Array

_MOST_STEPS = 6000  # a limit cycle would otherwise be followed for ever
_LAST_YEAR = 1e10


class Root(NamedTuple):
    state: Array
    eigenvalues: Array  # among the changes that respect what is conserved or held
    margin: float  # within which an eigenvalue cannot be told from zero

    @property
    def stable(self) -> bool:
        """Every small change dies away. On a line of equilibria, some do not."""
        return bool(self.eigenvalues.real.max(initial=-np.inf) < -self.margin)

    @property
    def repels(self) -> bool:
        return bool(self.eigenvalues.real.max(initial=-np.inf) > self.margin)


class Waypoint(NamedTuple):
    year: float
    state: Array


class HeldSystem:
    """The ODE among the `present` compartments, each population with no size of its own held.

    A population recruited in proportion to its size has no steady counts, only steady shares.
    Taking its growth out of the drift turns those shares into an equilibrium.
    """

    def __init__(
        self, equations: Equations, present: Array, people: float, parameters: Array
    ) -> None:
        self._equations, self.parameters, self._present = equations, parameters, present
        conserved = invariants(equations, present, people, parameters)
        self.affine = conserved.affine
        self._scalings = conserved.scalings
        kept = np.column_stack([conserved.conserved, conserved.scalings])[present]
        self.kept = kept.T @ np.eye(len(present))[present]
        self.basis = np.eye(len(present))[:, present] @ kernel(kept.T, 1e-9)

    def at(self, parameters: Array) -> "HeldSystem":
        """With other values, which must conserve the same things."""
        other = copy.copy(self)
        other.parameters = parameters
        return other

    def _growth_from(self, state: Array, change: Array) -> Array:
        """The rates g = A c for which `change` - g x leaves the held sizes A' x alone."""
        held = self._scalings
        if not held.size:
            return 0 * change
        # LAPACK itself, since NumPy's checks take far longer than so small a system.
        *_, rates, singular = dgesv(held.T @ (state[:, None] * held), held.T @ change)
        return 0 * change if singular else held @ rates

    def growth(self, state: Array) -> Array:
        """By compartment: how fast its population would grow, were it not held."""
        rates = self._equations.rates(state, self.parameters)
        growth = self._growth_from(state, self._equations.change @ rates)
        rounding = 1e-12 * np.abs(rates).sum() / max(state.sum(), 1e-300)
        return np.where(np.abs(growth) > max(rounding, 1e-11 * np.abs(growth).max()), growth, 0.0)

    def drift(self, state: Array) -> Array:
        """dx/dt = f(x) - g x."""
        drift = self._equations.drift(state, self.parameters) * self._present
        return drift - state * self._growth_from(state, drift) if self._scalings.size else drift

    def jacobian(self, state: Array) -> Array:
        matrix = self._equations.jacobian(state, self.parameters)
        matrix = np.where(np.outer(self._present, self._present), matrix, 0.0)
        if self._scalings.size:
            drift = self._equations.drift(state, self.parameters) * self._present
            matrix -= np.diag(self._growth_from(state, drift))
            matrix -= state[:, None] * self._growth_from(state, matrix)
        return matrix

    def root_near(self, state: Array) -> Root | None:
        """Where Newton's method goes from `state`, if to a root with nobody negative."""
        try:
            with np.errstate(all="ignore"):
                root = self._newton(state)
                # From far enough out, rounding brings it back with another number of people.
                if root is None or self._loses_people(state, root):
                    return None
                matrix = self.basis.T @ self.jacobian(root) @ self.basis
                eigenvalues = np.sort_complex(np.linalg.eigvals(matrix))[::-1]
        except (InputError, np.linalg.LinAlgError):  # it strayed to where a rate is undefined
            return None
        coefficients = self._equations.coefficients(root, self.parameters)
        pace = np.abs(self._equations.rates(root, self.parameters)).sum() / max(root.sum(), 1e-300)
        if (coefficients < -1e-9 * np.abs(coefficients).max(initial=0)).any():
            return None
        return Root(root, eigenvalues, 1e-12 * max(np.abs(matrix).max(initial=0), pace))

    def _loses_people(self, state: Array, root: Array) -> bool:
        sizes = np.abs(self.kept) @ np.maximum(np.abs(state), root)
        return bool((np.abs(self.kept @ (root - state)) > 1e-8 * sizes + 1e-9 * root.sum()).any())

    def _newton(self, state: Array) -> Array | None:
        basis, people = self.basis, max(state.sum(), 1.0)
        floor = 1e-13 * people
        for _ in range(80 if basis.size else 0):
            matrix, drift = basis.T @ self.jacobian(state) @ basis, self.drift(state)
            if not (np.isfinite(matrix).all() and np.isfinite(drift).all()):
                return None
            step = basis @ np.linalg.lstsq(matrix, -basis.T @ drift, rcond=1e-15)[0]
            state = state + step
            if (np.abs(step) <= 1e-9 * np.abs(state) + floor).all():
                break
        else:
            if basis.size:
                return None
        floor = max(floor, 1e-15 * state.sum())
        # Judged once the dust is gone: the prevalence in a vanished group must not hold up a root.
        root = np.where(state > floor, state, 0.0)
        traffic = np.abs(self._equations.rates(root, self.parameters)).sum()
        steady = np.abs(self.drift(root)).max() <= 1e-9 * traffic + floor
        return root if steady and state.min() >= -floor else None

    def course(self, state: Array, rtol: float = 1e-7) -> Iterator[Waypoint]:
        """States along the trajectory, at ever longer intervals, and last of all where it ends."""
        yield Waypoint(0.0, state)
        solver = LSODA(
            lambda _, x: self.drift(x),
            0,
            state,
            _LAST_YEAR,
            rtol=rtol,
            atol=1e-20,
            jac=lambda _, x: self.jacobian(x),
        )
        steps, next_year = islice(_steps(solver), _MOST_STEPS), 4.0
        while True:
            last = None
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore")  # a failure ends the course, which says enough
                for last in steps:
                    if last.year >= next_year:
                        break
            if last is None:
                return
            yield Waypoint(last.year, np.maximum(last.state, 0))
            next_year = 4 * last.year


def _steps(solver: LSODA) -> Iterator[Waypoint]:
    """For as long as it goes well."""
    while solver.status == "running":
        try:
            solver.step()
        except InputError:
            return
        if solver.status == "failed" or not -1e-6 < solver.y.min() <= solver.y.max() < 1e30:
            return
        yield Waypoint(solver.t, solver.y)


def near(equations: Equations, state: Array, other: Array, tolerance: float) -> bool:
    """Whether each count differs by less than this share of its group."""
    sizes = equations.members.T @ (equations.members @ np.maximum(state, other))
    return bool((np.abs(state - other) <= tolerance * (sizes + 1e-3 * sizes.max() + 1e-3)).all())
