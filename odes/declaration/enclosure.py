"""Bounds on an expression while each of its symbols stays in a range, by interval arithmetic.

The bounds may be too wide, but never too narrow, and they close in as the ranges do.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import sympy


class Bounds(NamedTuple):
    """Numbers, or arrays with an entry for each range."""

    low: Any
    high: Any


def spanning(*values: Any) -> Bounds:
    """The least and the most of those that are defined."""
    return Bounds(functools.reduce(np.fmin, values), functools.reduce(np.fmax, values))


def _rising(function: Callable[..., Any]) -> Callable[..., Bounds]:
    def bounds(*parts: Bounds) -> Bounds:
        lows, highs = zip(*parts, strict=True)
        return Bounds(function(*lows), function(*highs))

    return bounds


def _folded(operation: Callable[[Bounds, Bounds], Bounds]) -> Callable[..., Bounds]:
    return lambda *parts: functools.reduce(operation, parts)


def _product(first: Bounds, second: Bounds) -> Bounds:
    return spanning(*(a * b for a in first for b in second))


def _power(base: Bounds, exponent: Bounds) -> Bounds:
    """It turns, or has a pole, only at a base of 0, which may be neared from either side."""
    beside_zero = np.clip(-1e-300, *base), np.clip(1e-300, *base)
    return spanning(*(np.power(x, n) for x in (*base, *beside_zero) for n in exponent))


def _size(x: Bounds) -> Bounds:
    return spanning(np.abs(x.low), np.abs(x.high), np.abs(np.clip(0, *x)))


def _passes(x: Bounds, phase: float, period: float) -> Any:
    return np.floor((x.low - phase) / period) != np.floor((x.high - phase) / period)


def _cosine(x: Bounds) -> Bounds:
    low, high = spanning(np.cos(x.low), np.cos(x.high))
    has_trough, has_crest = (_passes(x, phase, 2 * math.pi) for phase in (math.pi, 0))
    return Bounds(np.where(has_trough, -1, low), np.where(has_crest, 1, high))


def _tangent(x: Bounds) -> Bounds:
    has_pole = _passes(x, math.pi / 2, math.pi)
    low, high = np.tan(x.low), np.tan(x.high)
    return Bounds(np.where(has_pole, -np.inf, low), np.where(has_pole, np.inf, high))


def _remainder(x: Bounds, divisor: Bounds) -> Bounds:
    quotients = spanning(*(np.trunc(a / b) for a in x for b in divisor))
    smallest, most = _size(divisor)
    wraps = (quotients.low != quotients.high) | (smallest == 0)
    low, high = spanning(*(np.fmod(a, b) for a in x for b in divisor))
    least = np.where(x.low < 0, -most, 0)
    return Bounds(np.where(wraps, least, low), np.where(wraps, most, high))


# A condition is 0 or 1. So its low bound says that it must hold, and its high one that it may.
def _condition(must: Any, may: Any) -> Bounds:
    return Bounds(1.0 * must, 1.0 * may)


def _truth(x: Bounds) -> Bounds:
    return _condition((x.low > 0) | (x.high < 0), (x.low != 0) | (x.high != 0))


def _negation(x: Bounds) -> Bounds:
    must, may = _truth(x)
    return Bounds(1 - may, 1 - must)


def _less(a: Bounds, b: Bounds) -> Bounds:
    return _condition(a.high < b.low, a.low < b.high)


def _unequal(a: Bounds, b: Bounds) -> Bounds:
    return _truth(Bounds(a.low - b.high, a.high - b.low))


def _piecewise(*parts: Bounds) -> Bounds:
    result = parts[-1] if len(parts) % 2 else Bounds(np.nan, np.nan)
    for value, condition in reversed(list(zip(parts[::2], parts[1::2], strict=False))):
        must, may = _truth(condition)
        taken = (np.where(may, end, np.nan) for end in value)
        passed_over = (np.where(must, np.nan, end) for end in result)
        result = spanning(*taken, *passed_over)
    return result


_least, _most = _folded(_rising(np.minimum)), _folded(_rising(np.maximum))
_RULES: dict[str, Callable[..., Bounds]] = {
    "Add": _folded(_rising(np.add)),
    "Mul": _folded(_product),
    "Pow": _power,
    "Min": _least,
    "Max": _most,
    "Abs": _size,
    "exp": _rising(np.exp),
    "log": _rising(lambda x: np.log(np.maximum(x, 0))),
    "floor": _rising(np.floor),
    "ceiling": _rising(np.ceil),
    "arctan": _rising(np.arctan),
    "cos": _cosine,
    "sin": lambda x: _cosine(Bounds(x.low - math.pi / 2, x.high - math.pi / 2)),
    "tan": _tangent,
    "rem": _remainder,
    "lt": _less,
    "gt": lambda a, b: _less(b, a),
    "leq": lambda a, b: _negation(_less(b, a)),
    "geq": lambda a, b: _negation(_less(a, b)),
    "neq": _unequal,
    "eq": lambda a, b: _negation(_unequal(a, b)),
    "not": _negation,
    "and": lambda *parts: _least(*map(_truth, parts)),
    "or": lambda *parts: _most(*map(_truth, parts)),
    "xor": lambda *parts: functools.reduce(_unequal, map(_truth, parts)),
    "piecewise": _piecewise,
}


def enclose(expression: sympy.Expr, ranges: dict[sympy.Expr, Bounds]) -> Bounds:
    """`ranges` are by symbol. What is worked out on the way is added to them."""
    if expression not in ranges:
        if expression.args:
            parts = [enclose(part, ranges) for part in expression.args]
            with np.errstate(all="ignore"):
                ranges[expression] = _RULES[expression.func.__name__](*parts)
        else:
            ranges[expression] = spanning(np.float64(expression))
    return ranges[expression]
