"""A function of time: its period, and the points of a trend that follows it closely."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import sympy

from odes.declaration.enclosure import Bounds, enclose, spanning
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
_CYCLES = {"sin": 2 * math.pi, "cos": 2 * math.pi, "tan": math.pi, "floor": 1.0, "ceiling": 1.0}
_LOWEST_PULSE = 0.02  # as a share of the level round it: a brief one that is lower is not sought
_MOST_SEARCHED = 4_000_000  # spans of time, at once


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


def _slope(part: sympy.Expr, parameters: Mapping[str, float]) -> float:
    """In time, if it is a straight line; or else 0."""
    first, second, far = value_of(part, parameters, np.array([0, 1, 977.3]))
    return float(second - first) if np.isclose(far, first + 977.3 * (second - first)) else 0.0


def _cycles(forcing: sympy.Expr, parameters: Mapping[str, float]) -> Iterator[float]:
    """The period of each part that repeats."""
    for call in forcing.atoms(sympy.Function):
        name = call.func.__name__
        if name in (*_CYCLES, "rem") and (slope := _slope(call.args[0], parameters)):
            cycle = _CYCLES.get(name) or value_of(call.args[1], parameters, 0.0)
            if 0 < abs(cycle) < math.inf:
                yield float(abs(cycle / slope))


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
    names = (symbol.name for symbol in forcing.free_symbols - {TIME})
    return _period_of(forcing, frozenset((name, float(parameters.get(name, 0))) for name in names))


@functools.lru_cache(maxsize=256)
def _period_of(forcing: sympy.Expr, values: frozenset[tuple[str, float]]) -> float | None:
    parameters = dict(values)
    period = common_period(_cycles(forcing, parameters))
    if period is None:
        return None

    def repeats(phases: Array, years: Any) -> bool:
        levels, later = (value_of(forcing, parameters, times) for times in (phases, phases + years))
        return bool(np.abs(later - levels).max() <= 1e-7 * np.abs(levels).max())

    numbers = np.arange(1, 4000)
    phases = period * (numbers * math.sqrt(2) % 1)
    if not (repeats(phases, period * (numbers % 200)) and repeats(phases, period * 1000)):
        return None
    if not repeats(phases, period / 2):
        return period
    # It may repeat twice as often, as sin^2 does, but for a pulse between those phases.
    times = traced_times("a season", forcing, lambda _: parameters, period, (), FINENESSES[-1:])
    middles = (times[:-1] + np.diff(times) / 2)[np.diff(times) > 1e-6 * period]
    varies = np.ptp(value_of(forcing, parameters, middles)) > 0
    return period / 2 if varies and repeats(middles, period / 2) else period


class _Function(NamedTuple):
    name: str
    formula: sympy.Expr
    parameters_at: Callable[[Any], Mapping[str, Any]]

    def at(self, times: Array) -> Array:
        return np.array(value_of(self.formula, self.parameters_at(times), times))

    def between(self, begins: Array, ends: Array) -> Bounds:
        """For spans in which the parameters go straight."""
        first, last = self.parameters_at(begins), self.parameters_at(ends)
        ranges = {TIME: Bounds(begins, ends)}
        for symbol in self.formula.free_symbols - {TIME}:
            both = (np.float64(values.get(symbol.name, 0)) for values in (first, last))
            ranges[symbol] = spanning(*both)
        return enclose(self.formula, ranges)

    def bends(self, times: Array, levels: Array, allowed: float) -> Array:
        """Times inside those pieces of the trend in which a few probes find the function off it."""
        gaps = np.diff(times)
        probes = times[:-1, None] + gaps[:, None] * _PROBES
        errors = np.abs(self.at(probes) - np.interp(probes, times, levels)).max(axis=1)
        return probes[(errors > allowed) & (gaps > 2 * JUMP), 1]

    def pulses(self, times: Array, levels: Array, allowed: float) -> Array:
        """Times at which it leaves the trend too briefly for probes to see.

        Each span is halved until its bounds leave no room for a pulse, or one is found.
        """
        mean = np.trapezoid(np.abs(levels), times) / times[-1]
        negligible, found = max(allowed, 1e-3 * mean), [np.zeros(0)]
        begins, ends = times[:-1], times[1:]
        while 0 < len(begins) <= _MOST_SEARCHED:
            low, high = self.between(begins, ends)
            room = negligible + _LOWEST_PULSE * np.abs(np.interp(begins, times, levels))
            is_open = (high > low + room) & (ends - begins > 2 * JUMP)
            begins, ends = begins[is_open], ends[is_open]
            middles = (begins + ends) / 2
            errors = np.abs(self.at(middles) - np.interp(middles, times, levels))
            is_off = errors > allowed
            found.append(middles[is_off & np.isfinite(errors)])
            begins = np.concatenate([begins[~is_off], middles[~is_off]])
            ends = np.concatenate([middles[~is_off], ends[~is_off]])
        if len(begins):
            raise InputError(
                f"{self.name}, a function of time, has terms that cancel, so it cannot be searched "
                f"for pulses over {times[-1]:g} years. Simplify it, or give fewer years."
            )
        return np.concatenate(found)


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
    function = _Function(name, forcing, parameters_at)
    turns = [change for change in changes if 0 < change < years]
    for parameters in map(parameters_at, (0.0, *(turn + JUMP for turn in turns))):
        values = {sympy.Symbol(n): np.float64(value) for n, value in parameters.items()}
        turns += [turn for turn in turning_times(forcing, values)[0] if 0 < turn < years]
    first = np.unique([*np.linspace(0, years, 64), *turns, *(turn - JUMP for turn in turns)])
    if not np.isfinite(function.at(first)).all():
        raise InputError(f"{name}, a function of time, is not finite throughout these years.")
    for tolerance, most_points in finenesses:
        times = first
        while len(times) <= most_points:
            levels = function.at(times)
            allowed = tolerance * np.abs(levels).max()
            added = function.bends(times, levels, allowed)
            if not added.size:
                added = function.pulses(times, levels, 2 * allowed)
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
