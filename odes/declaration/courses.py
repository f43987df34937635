"""A function of time, as the points of a trend that follows it closely."""

from typing import Any

import numpy as np
import sympy

from odes.declaration.expressions import COMPARISONS, TIME, evaluate
from odes.errors import InputError
from odes.values import Array

TOLERANCES = (1e-5, 1e-4, 1e-3)  # of its largest value: the first that needs few enough points
_MOST_POINTS = 2500
_JUMP = 1e-9  # years, over which a trend takes a step
_PROBES = np.array([0.21, 0.5, 0.83])  # uneven, so that no period hides between them


def turning_times(course: sympy.Expr, values: dict[sympy.Expr, Any]) -> tuple[list[float], bool]:
    """Where a condition that is linear in time changes; and whether they all are that."""
    turns, are_all = [], True
    for call in course.atoms(sympy.Function):
        if call.func.__name__ in COMPARISONS and call.has(TIME):
            gaps = evaluate(call.args[0] - call.args[1], values | {TIME: np.array([0, 1, 977.3])})
            first, second, far = np.broadcast_to(gaps, 3)
            if first != second and np.isclose(far, first + 977.3 * (second - first)):
                turns.append(float(first / (first - second)))
            else:
                are_all = False
    return turns, are_all


def trend_points(
    name: str, course: sympy.Expr, parameters: dict[str, float], years: float
) -> dict[float, float]:
    """By years since the start, which is what TIME is in `course`."""
    values: dict[sympy.Expr, Any] = {sympy.Symbol(n): np.float64(v) for n, v in parameters.items()}

    def at(times: Array) -> Array:
        return np.broadcast_to(evaluate(course, values | {TIME: times}), times.shape)

    turns = [turn for turn in turning_times(course, values)[0] if 0 < turn < years]
    first = np.unique([*np.linspace(0, years, 64), *turns, *(turn - _JUMP for turn in turns)])
    if not np.isfinite(at(first)).all():
        raise InputError(f"{name}, a function of time, is not finite throughout these years.")
    for tolerance in TOLERANCES:
        times, allowed = first, tolerance * np.abs(at(first)).max()
        while len(times) <= _MOST_POINTS:
            gaps = np.diff(times)
            probes = times[:-1, None] + gaps[:, None] * _PROBES
            errors = np.abs(at(probes) - np.interp(probes, times, at(times))).max(axis=1)
            if not (coarse := (errors > allowed) & (gaps > 2 * _JUMP)).any():
                return _corners(times, at(times))
            times = np.sort([*times, *probes[coarse, 1]])
    raise InputError(
        f"{name}, a function of time, needs over {_MOST_POINTS:,} points in {years:g} years. "
        "Give fewer years."
    )


def _corners(times: Array, levels: Array) -> dict[float, float]:
    """Without the points that lie on a straight line."""
    slopes = np.diff(levels) / np.diff(times)
    bends = ~np.isclose(slopes[1:], slopes[:-1], rtol=1e-7, atol=0)
    kept = np.array([True, *bends, slopes[-1] != 0])
    return dict(zip(times[kept].tolist(), levels[kept].tolist(), strict=True))
