"""Follow the ODE's equilibria along a line, by pseudo-arclength continuation.

Each step goes along the tangent, and Newton's method brings it back at right angles. So it passes
round folds, and follows unstable branches (Keller, 1977; Kuznetsov, 2004, chapter 10).
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from odes.errors import InputError
from odes.invasion.invariants import populations
from odes.invasion.steady_states import HeldSystem, near
from odes.theory.equilibria import some_stable_state
from odes.theory.parameter_line import Line
from odes.values import Array

_STEP, _STEP_OUTSIDE, _FIRST_STEP, _MOST_STEPS = 0.015, 0.15, 1e-4, 3000
_SHARPEST = math.cos(0.15)  # turn between two tangents
_PAST_A_CORNER = 1e-5
_TRACE = 1e-6  # the prevalence at which a branch is picked up


class Point(NamedTuple):
    value: float
    state: Array
    eigenvalue: complex  # the one with the largest real part
    event: str = ""  # "threshold", "fold", "oscillation", "crossing" or "lost"

    @property
    def stable(self) -> bool:
        return self.eigenvalue.real < 0 and not self.event


class Diagram(NamedTuple):
    """Each branch is in order along itself, and within the line's range."""

    disease_free: list[Point]
    branches: list[list[Point]]
    threshold: float | None  # the value at which a trace of prevalence holds steady
    direction: str | None  # "forward" or "backward"


class _Lost(Exception):
    """Newton's method did not converge."""


class _Curve:
    """A place is the counts as shares of their groups, and last the share of the range."""

    def __init__(self, line: Line) -> None:
        self._line, self._equations = line, line.scenario.equations
        start = line.start(line.usual)
        vector = line.vector(line.usual)
        members = self._equations.members
        with contextlib.suppress(InputError):
            start = np.maximum(start, line.background(line.usual).state)
        parts = populations(self._equations, start.sum(), vector)
        self._system = HeldSystem(
            self._equations, parts.T @ (parts @ start) > 0, start.sum(), vector
        )
        self._absent = np.eye(len(start))[parts.T @ (parts @ start) == 0]
        self._sizes = np.maximum(members.T @ (members @ start), 1e-6 * max(start.sum(), 1))
        self._cases = np.append(self._equations.infected * self._sizes / max(start.sum(), 1), 0)

    def place(self, value: float, state: Array) -> Array:
        return np.append(state / self._sizes, (value - self._line.low) / self._span)

    @property
    def _span(self) -> float:
        return self._line.high - self._line.low

    def value(self, place: Array) -> float:
        return float(self._line.low + place[-1] * self._span)

    def point(self, place: Array, event: str = "") -> Point:
        value, state = self.value(place), np.maximum(place[:-1], 0) * self._sizes
        system = self._system.at(self._line.vector(value))
        eigenvalues = np.linalg.eigvals(system.basis.T @ system.jacobian(state) @ system.basis)
        return Point(value, state, complex(max(eigenvalues, key=np.real, default=-1)), event)

    def _residual(self, place: Array) -> Array:
        value, state = self.value(place), place[:-1] * self._sizes
        system = self._system.at(self._line.vector(value))
        kept = system.kept @ (state - self._line.start(value))
        return np.concatenate([system.basis.T @ system.drift(state), kept, self._absent @ state])

    def _slopes(self, place: Array, last_row: Array) -> Array:
        system = self._system.at(self._line.vector(self.value(place)))
        jacobian = system.basis.T @ system.jacobian(place[:-1] * self._sizes)
        by_state = np.vstack([jacobian, system.kept, self._absent]) * self._sizes
        nudge = 1e-7 * np.eye(len(place))[-1]
        by_value = (self._residual(place + nudge) - self._residual(place)) / 1e-7
        return np.vstack([np.column_stack([by_state, by_value]), last_row])

    def settle(self, guess: Array, normal: Array) -> Array:
        """The equilibrium in the plane through `guess`."""
        place = guess
        with contextlib.suppress(InputError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            for _ in range(12):
                excess = np.append(self._residual(place), normal @ (place - guess))
                step = np.linalg.solve(self._slopes(place, normal), excess)
                place = place - step
                if np.abs(step).max() < 1e-9:
                    return place
        raise _Lost

    def tangent(self, place: Array, towards: Array) -> Array:
        try:
            tangent = np.linalg.solve(self._slopes(place, towards), np.eye(len(place))[-1])
        except (InputError, np.linalg.LinAlgError):
            raise _Lost from None
        return tangent / np.linalg.norm(tangent)

    def leaving_threshold(self, value: float) -> tuple[Array, Array]:
        """The endemic branch's place just beside the disease-free one, and the way on."""
        background = self._line.background(value)
        rates, vectors = np.linalg.eig(self._line.invasion(value).generator.T)
        shape, state = np.abs(vectors[:, np.abs(rates).argmin()]), background.state.copy()
        state[self._equations.infected] = _TRACE * state.sum() * shape / shape.sum()
        place = self.settle(self.place(value, state), self._cases)
        return place, self.tangent(place, self._cases)

    def _is_possible(self, place: Array) -> bool:
        value, (low, high) = self.value(place), self._line.bounds
        if not (
            low <= value <= high and place[:-1].min() > -1e-9 and self._cases @ place > _TRACE / 2
        ):
            return False
        rates = self._equations.coefficients(place[:-1] * self._sizes, self._line.vector(value))
        return bool(rates.min(initial=0) >= -1e-9 * np.abs(rates).max(initial=0))

    def _step(self, place: Array, tangent: Array, length: float) -> tuple[Array, Array]:
        """The next place, and the way on from it."""
        ahead = self.settle(place + length * tangent, tangent)
        onward = self.tangent(ahead, tangent)
        if onward @ tangent < _SHARPEST or not self._is_possible(ahead):
            raise _Lost
        return ahead, onward

    def _round_a_corner(self, place: Array, tangent: Array) -> tuple[Array, Array]:
        """Where a cap takes hold, the branch goes on along the tangent of the far side."""
        with contextlib.suppress(InputError, np.linalg.LinAlgError):
            slopes = self._slopes(place + _PAST_A_CORNER * tangent, tangent)[:-1]
            beyond = np.linalg.svd(slopes)[2][-1]
            for way in (beyond, -beyond):
                with contextlib.suppress(_Lost):
                    ahead, onward = self._step(place, way, _FIRST_STEP)
                    is_back = onward @ tangent < -abs(onward @ beyond)
                    if not is_back and abs(beyond @ tangent) < 1 - 1e-9:
                        return ahead, onward
        raise _Lost

    def follow(self, place: Array, tangent: Array) -> Iterator[Point]:
        """One way, with each fold, onset of oscillation and end of the range located exactly."""
        step, point, first = _FIRST_STEP, self.point(place), place
        yield point
        for count in range(_MOST_STEPS):
            try:
                ahead, onward = self._step(place, tangent, step)
            except _Lost:
                if (step := step / 3) >= 1e-8:
                    continue
                if not self._is_possible(place + _PAST_A_CORNER * tangent):
                    return
                try:
                    ahead, onward = self._round_a_corner(place, tangent)
                except _Lost:
                    yield point._replace(event="lost")
                    return
                if onward[-1] * tangent[-1] < 0:
                    yield point._replace(event="fold")
                place, tangent, point, step = ahead, onward, self.point(ahead), _FIRST_STEP
                yield point
                continue
            reached = self.point(ahead)
            signs = (onward[-1] * tangent[-1], reached.eigenvalue.real * point.eigenvalue.real)
            yield from self._between(place, ahead, tangent, step, *signs)
            yield reached
            if count > 50 and np.linalg.norm(ahead - first) < step / 2:  # a closed loop
                return
            place, tangent, point = ahead, onward, reached
            step = min(
                1.6 * step, _STEP + _STEP_OUTSIDE * min(max(-place[-1], place[-1] - 1, 0), 1)
            )

    def _between(
        self, place: Array, ahead: Array, tangent: Array, step: float, turns: float, changes: float
    ) -> Iterator[Point]:
        """`turns` is negative if the branch does, and `changes` if its stability does."""
        tests: list[tuple[str, Callable[[Array], float]]] = []
        if turns < 0:
            tests.append(("fold", lambda there: self.tangent(there, tangent)[-1]))
        elif changes < 0:
            tests.append(("oscillation", lambda there: self.point(there).eigenvalue.real))
        for end in (0, 1):
            if (place[-1] - end) * (ahead[-1] - end) < 0:
                tests.append(("", lambda there, end=end: there[-1] - end))  # type: ignore[misc]

        def along(distance: float) -> Array:
            return self.settle(place + distance * tangent, tangent)

        located = []
        for event, test in tests:
            with contextlib.suppress(_Lost, ValueError):
                distance = brentq(lambda s, test=test: test(along(s)), 0, step, xtol=1e-13)
                point = self.point(along(distance), event)
                # With no pair of complex eigenvalues, it is another branch that crosses.
                is_real = event == "oscillation" and abs(point.eigenvalue.imag) < 1e-9
                located.append((distance, point._replace(event="crossing") if is_real else point))
        return (point for _, point in sorted(located, key=lambda each: each[0]))

    def both_ways(self, value: float, state: Array) -> list[Point]:
        upward = np.eye(len(state) + 1)[-1]
        place = self.settle(self.place(value, state), upward)
        tangent = self.tangent(place, upward)
        return [
            *reversed(list(self.follow(place, -tangent))),
            *list(self.follow(place, tangent))[1:],
        ]

    def is_on(self, branch: list[Point], value: float, state: Array) -> bool:
        upward = np.eye(len(state) + 1)[-1]
        for a, b in pairwise(branch):
            if (a.value - value) * (b.value - value) <= 0 and a.value != b.value:
                guess = a.state + (b.state - a.state) * (value - a.value) / (b.value - a.value)
                with contextlib.suppress(_Lost):
                    there = self.settle(self.place(value, guess), upward)[:-1] * self._sizes
                    if near(self._equations, there, state, 1e-5):
                        return True
        return False


def _within(line: Line, branch: list[Point]) -> Iterator[list[Point]]:
    """Its stretches inside the range."""
    stretch, slack = list[Point](), 1e-8 * (line.high - line.low)
    for point in (*branch, None):
        if point and line.low - slack <= point.value <= line.high + slack:
            stretch.append(point._replace(value=min(max(point.value, line.low), line.high)))
        elif stretch:
            yield stretch
            stretch = []


def _disease_free(line: Line, thresholds: list[float]) -> Iterator[Point]:
    inside = [value for value in thresholds if line.low <= value <= line.high]
    for value in np.unique([*np.linspace(line.low, line.high, 41), *inside]).tolist():
        if math.isfinite(excess := line.excess(value)):
            state = line.background(line.usual if line.is_r0 else value).state
            yield Point(value, state, excess, ("threshold" if value in inside else ""))


def diagram_of(line: Line) -> Diagram:
    thresholds, directions = line.thresholds(), {}
    first = thresholds[0] if thresholds else None
    if line.has_season:  # an infection that lasts then follows a cycle, and no equilibrium
        return Diagram(list(_disease_free(line, thresholds)), [], first, None)
    curve = _Curve(line)
    branches: list[list[Point]] = []
    for value in thresholds:
        with contextlib.suppress(_Lost):
            place, tangent = curve.leaving_threshold(value)
            if abs(excess := line.excess(curve.value(place))) > 1e-11:
                directions[value] = "forward" if excess > 0 else "backward"
            # It may be the far end of a branch that began at another threshold.
            ends = (branch[-1].value for branch in branches)
            if not any(abs(end - value) < 1e-4 * (line.high - line.low) for end in ends):
                start = Point(value, line.background(value).state, 0, "threshold")
                branches.append([start, *curve.follow(place, tangent)])
    for value in (line.high, line.usual, line.low + 0.01 * (line.high - line.low)):
        with contextlib.suppress(_Lost, InputError):
            state = some_stable_state(
                line.scenario.equations, line.start(value), line.vector(value)
            )
            if state is not None and not any(curve.is_on(b, value, state) for b in branches):
                branches.append(curve.both_ways(value, state))
    return Diagram(
        list(_disease_free(line, thresholds)),
        [stretch for branch in branches for stretch in _within(line, branch)],
        first,
        None if first is None else directions.get(first),
    )
