"""Find steady states by Newton's method, with integration only to get near them."""

from collections.abc import Iterator

import numpy as np
from scipy.integrate import LSODA
from scipy.linalg import null_space

from odes.declaration.equations import Equations
from odes.errors import InputError, NoTheory
from odes.values import Array


class HeldSystem:
    """The ODE with every block that has no size of its own held at its starting size.

    A block recruited in proportion to its size has no steady counts, only steady shares.
    Taking its overall growth out of the drift turns those shares into an equilibrium.
    """

    def __init__(self, equations: Equations, start: Array, parameters: Array) -> None:
        self.equations = equations
        self.parameters = parameters
        self.blocks = [(b, start[b].sum()) for b in equations.free_blocks if start[b].sum() > 0]
        self.empty = np.zeros(len(start), dtype=bool)
        for block in equations.free_blocks:
            self.empty |= block & (start[block].sum() == 0)

    def growth(self, state: Array) -> Array:
        drift = self.equations.drift(state, self.parameters)
        return np.array([drift[block].sum() / size for block, size in self.blocks])

    def drift(self, state: Array) -> Array:
        """dx/dt = f(x) - g x, where g is the growth rate of the block that x is in."""
        drift = self.equations.drift(state, self.parameters)
        for block, _ in self.blocks:
            drift[block] -= state[block] * drift[block].sum() / state[block].sum()
        return drift

    def jacobian(self, state: Array) -> Array:
        matrix = self.equations.jacobian(state, self.parameters)
        for (block, size), growth in zip(self.blocks, self.growth(state), strict=True):
            slope = (matrix[block].sum(axis=0) - growth * block) / size
            matrix -= growth * np.diag(block) + np.outer(state * block, slope)
        return matrix

    def directions(self, moving: Array) -> Array:
        """An orthonormal basis of the changes to `moving` that keep the held sizes."""
        axes = np.eye(len(moving))[:, moving & ~self.empty]
        if not self.blocks:
            return axes
        return axes @ null_space(np.array([block for block, _ in self.blocks]) @ axes)

    def eigenvalues(self, state: Array, basis: Array) -> Array:
        return np.linalg.eigvals(basis.T @ self.jacobian(state) @ basis)

    def newton(self, state: Array, basis: Array) -> Array | None:
        """The root of `drift` near `state`, or None if there is none with nobody negative."""
        floor = 1e-13 * max(state.sum(), 1.0)
        for _ in range(80):
            matrix = basis.T @ self.jacobian(state) @ basis
            drift = self.drift(state)
            if not (np.isfinite(matrix).all() and np.isfinite(drift).all()):
                return None
            step = basis @ np.linalg.lstsq(matrix, -basis.T @ drift, rcond=1e-15)[0]
            state = state + step
            if (np.abs(step) <= 1e-9 * np.abs(state) + floor).all():
                break
        else:
            return None
        traffic = np.abs(self.equations.rates(state, self.parameters)).sum()
        if state.min() < -floor or np.abs(self.drift(state)).max() > 1e-9 * traffic + floor:
            return None
        return np.where(state > floor, state, 0.0)

    def approach(self, state: Array) -> Iterator[Array]:
        """States along the trajectory, at ever longer intervals."""
        yield state
        solver = LSODA(lambda _, x: self.drift(x), 0, state, 1e9, rtol=1e-8, atol=1e-20)
        next_year = 10.0
        for _ in range(20_000):  # a limit cycle would otherwise be followed for ever
            solver.step()
            if solver.status != "running" or not np.abs(solver.y).max() < 1e30:
                return
            if solver.t >= next_year:
                next_year = 4 * solver.t
                yield np.maximum(solver.y, 0)

    def stable_states(self, state: Array, moving: Array) -> Iterator[Array]:
        basis = self.directions(moving)
        if basis.shape[1] == 0:
            yield state
            return
        for guess in self.approach(state):
            try:
                with np.errstate(all="ignore"):
                    root = self.newton(guess, basis)
            except InputError:  # Newton strayed to where a rate is undefined
                continue
            if root is not None and self.eigenvalues(root, basis).real.max() < 1e-11:
                yield root


def disease_free_state(equations: Equations, start: Array, parameters: Array) -> Array:
    """Where the population settles with nobody infected; fixed groups keep their starting size."""
    healthy = np.where(equations.infected, 0.0, start)
    for members in equations.members:
        healthy[members.argmax()] += start[members & equations.infected].sum()
    system = HeldSystem(equations, healthy, parameters)
    for state in system.stable_states(healthy, ~equations.infected):
        return state
    raise NoTheory("there is no disease-free equilibrium: the population never settles.")
