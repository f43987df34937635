"""A function of time: its period, and the points of a trend that follows it closely."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import sympy
from numpy.polynomial import Polynomial

from odes.declaration.expressions import COMPARISONS, TIME, evaluate
from odes.errors import InputError
from odes.values import Array


class Fineness(NamedTuple):
    tolerance: float  # as a share of the function's largest value
    most_points: int


# The first that will do is taken.
FINENESSES = (
    Fineness(1e-5, 2500),
    Fineness(1e-4, 2500),
    Fineness(1e-4, 20_000),
    Fineness(1e-3, 150_000),
)
JUMP = 1e-9  # years, over which a trend takes a step
_PROBES = np.array([0.21, 0.5, 0.83])  # uneven, so that no period hides between them
_NEARBY = np.concatenate([[0], *(sign * np.logspace(-8, 1, 37) for sign in (-1, 1))])
_CYCLES = {"sin": 2 * math.pi, "cos": 2 * math.pi, "tan": math.pi, "floor": 1.0, "ceiling": 1.0}
_MOST_CYCLES = 20_000


def value_of(forcing: sympy.Expr, parameters: Mapping[str, Any], times: Any) -> Any:
    """`times` are years since the start. A parameter may have a value for each of them."""
    values = {symbol: np.float64(parameters.get(symbol.name, 0)) for symbol in forcing.free_symbols}
    return evaluate(forcing, values | {TIME: np.float64(times)}) + 0 * times


def turning_times(forcing: sympy.Expr, values: dict[sympy.Expr, Any]) -> tuple[list[float], bool]:
    """Where a condition that is linear in time changes; and whether they all are that."""
    turns, are_all = [], True
    for call in forcing.atoms(sympy.Function):
        if call.func.__name__ in COMPARISONS and call.has(TIME):
            gaps = evaluate(call.args[0] - call.args[1], values | {TIME: np.array([0, 1, 977.3])})
            first, second, far = np.broadcast_to(gaps, 3)
            if first != second and np.isclose(far, first + 977.3 * (second - first)):
                turns.append(float(first / (first - second)))
            else:
                are_all = False
    return turns, are_all


def _polynomial(part: sympy.Expr, parameters: Mapping[str, float]) -> Polynomial | None:
    """In time, if it is one of a low degree."""
    if not part.has(TIME):
        return Polynomial([value_of(part, parameters, 0.0)])
    if part == TIME:
        return Polynomial([0, 1])
    if part.is_Pow and part.exp.is_Integer and 0 < part.exp <= 4:
        base = _polynomial(part.base, parameters)
        return None if base is None or base.degree() > 2 else base ** int(part.exp)
    if not (part.is_Add or part.is_Mul):
        return None
    pieces: list[Any] = [_polynomial(piece, parameters) for piece in part.args]
    if any(piece is None for piece in pieces):
        return None
    whole: Any = sum(pieces) if part.is_Add else math.prod(pieces)
    return whole.trim() if np.isfinite(whole.coef).all() else None


def _cycles(forcing: sympy.Expr, parameters: Mapping[str, float]) -> Iterator[tuple[float, float]]:
    """For each part that repeats: its period, and a time at which it begins a cycle."""
    for call in forcing.atoms(sympy.Function):
        name = call.func.__name__
        line = _polynomial(call.args[0], parameters) if name in (*_CYCLES, "rem") else None
        if line is not None and line.degree() == 1:
            cycle = _CYCLES.get(name) or value_of(call.args[1], parameters, 0.0)
            if 0 < abs(cycle) < math.inf:
                yield float(abs(cycle / line.coef[1])), float(-line.coef[0] / line.coef[1])


def common_period(periods: Iterable[float]) -> float | None:
    """The least multiple of them all, if that is within a hundred of the longest."""
    periods = list(periods)
    if not periods:
        return None
    longest = max(periods)
    ratios = [Fraction(longest / period).limit_denominator(100) for period in periods]
    multiple = math.lcm(*(ratio.denominator for ratio in ratios))
    exact = np.allclose(np.multiply(periods, np.array(ratios, dtype=float)), longest, 1e-9, 0)
    return longest * multiple if exact and multiple <= 100 else None


def period_of(forcing: sympy.Expr, parameters: Mapping[str, float]) -> float | None:
    """In years, if it repeats for ever."""
    period = common_period(period for period, _ in _cycles(forcing, parameters))
    if period is None:
        return None
    phases = period * (np.arange(1, 400) * math.sqrt(2) % 1)
    levels = value_of(forcing, parameters, phases)

    def repeats_after(years: float) -> bool:
        later = value_of(forcing, parameters, phases + years)
        return bool(np.abs(later - levels).max() <= 1e-7 * np.abs(levels).max())

    if not all(repeats_after(cycles * period) for cycles in (1, 2, 7, 50, 1000)):
        return None
    return period / 2 if np.ptp(levels) and repeats_after(period / 2) else period  # as sin^2 does


def _landmarks(forcing: sympy.Expr, parameters: Mapping[str, float], years: float) -> Array:
    """Times at which something brief may happen, which an even grid would step over."""
    times = [np.zeros(0)]
    for part in sympy.preorder_traversal(forcing):
        curve = _polynomial(part, parameters) if part.has(TIME) else None
        if curve is not None and curve.degree():
            centres = np.concatenate([curve.roots().real, curve.deriv().roots().real])
            times.append(np.add.outer(centres, _NEARBY).ravel())
    for period, origin in _cycles(forcing, parameters):
        if years / period > _MOST_CYCLES:
            return np.linspace(0, years, FINENESSES[-1].most_points + 1)  # too many to trace
        phases = np.linspace(0, period, 8192, endpoint=False) + origin % period
        levels = value_of(forcing, parameters, phases)
        in_one = [*phases[::2048], phases[levels.argmin()], phases[levels.argmax()]]
        cycles = period * np.arange(-2, years / period + 1)
        times.append(np.add.outer(cycles, np.add(in_one, 3 * JUMP)).ravel())
    marks = np.unique(np.concatenate(times))
    return marks[(marks > 0) & (marks < years)]


def traced_times(
    name: str,
    forcing: sympy.Expr,
    parameters_at: Callable[[Any], Mapping[str, Any]],
    years: float,
    changes: Iterable[float] = (),
    finenesses: Iterable[Fineness] = FINENESSES,
) -> Array:
    """Years since the start, between which the function is close to straight.

    `parameters_at` gives the values at such times, and `changes` are when those jump or bend.
    """

    def at(times: Array) -> Array:
        return np.array(value_of(forcing, parameters_at(times), times))

    turns = [change for change in changes if 0 < change < years]
    marks = []
    for parameters in map(parameters_at, (0.0, *(turn + JUMP for turn in turns))):
        values = {sympy.Symbol(n): np.float64(value) for n, value in parameters.items()}
        turns += [turn for turn in turning_times(forcing, values)[0] if 0 < turn < years]
        marks.append(_landmarks(forcing, parameters, years))
    first = np.unique([*np.linspace(0, years, 64), *turns, *(turn - JUMP for turn in turns)])
    if not np.isfinite(at(first)).all():
        raise InputError(f"{name}, a function of time, is not finite throughout these years.")
    landmarks = np.unique(np.concatenate(marks))
    landmarks = landmarks[np.isfinite(at(landmarks))]
    largest, peak = (np.abs(at(times)).max(initial=0) for times in (first, landmarks))
    for tolerance, most_points in finenesses:
        times, allowed = first, tolerance * (peak if peak > 2 * largest else largest)
        while len(times) <= most_points:
            gaps, levels = np.diff(times), at(times)
            probes = times[:-1, None] + gaps[:, None] * _PROBES
            errors = np.abs(at(probes) - np.interp(probes, times, levels)).max(axis=1)
            added = probes[(errors > allowed) & (gaps > 2 * JUMP), 1]
            if not added.size:
                missed = np.abs(at(landmarks) - np.interp(landmarks, times, levels)) > 2 * allowed
                added = landmarks[missed & (gaps[np.searchsorted(times, landmarks) - 1] > 2 * JUMP)]
            if not added.size:
                return times
            times = np.union1d(times, added)
    raise InputError(
        f"{name}, a function of time, needs over {most_points:,} points in {years:g} years. "
        "Give fewer years."
    )


def corners(times: Array, levels: Array) -> Array:
    """Which points of a trend do not lie on a straight line."""
    slopes = np.diff(levels) / np.diff(times)
    bends = ~np.isclose(slopes[1:], slopes[:-1], rtol=1e-7, atol=0)
    return np.concatenate([[True], bends, [slopes[-1] != 0]])
