"""Print SymPy expressions as Python. Only numbered symbols get here, never a user's names."""

import math
import re
from collections.abc import Callable, Collection, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy
from scipy.linalg import solve_triangular
from sympy.codegen.cfunctions import expm1, log1p

from odes.declaration.singularities import FLOOR, LARGEST_RATE, Bounded, Floored, Grown
from odes.errors import InputError
from odes.values import Array

_PARAMETER = re.compile(r"p\d+")  # as `Equations` numbers them
_inverse, _power = sympy.Function("inverse"), sympy.Function("power")
_CALLS = {
    sympy.exp: "exp",
    sympy.log: "log",
    sympy.Min: "min",
    sympy.Max: "max",
    sympy.Abs: "abs",
    expm1: "expm1",
    log1p: "log1p",
    Grown: "grown",
    Bounded: "bounded",
    _inverse: "inverse",
    _power: "power",
}


def inverse(size: float) -> float:
    """1/size, but 0 for an empty group, which then infects nobody."""
    return 1.0 / size if size != 0.0 else 0.0


def power(base: float, exponent: float) -> float:
    """0 where there is no real power, as when a solver steps just below zero."""
    if base > 0.0 or (exponent % 1.0 == 0.0 and (base < 0.0 or exponent >= 0.0)):
        return float(base**exponent)
    return 0.0


def grown(change: float, exponent: float) -> float:
    """(1 + change)^exponent - 1, with all its digits however small the change."""
    if change > -1.0:
        return math.expm1(exponent * math.log1p(change))
    return float((1.0 + change) ** exponent) - 1.0 if exponent % 1.0 == 0.0 else -1.0


def bounded(rate: float) -> float:
    return rate if rate < LARGEST_RATE else 0.0


_OURS = {function.__name__: function for function in (inverse, power, grown, bounded)}
_STANDARD = ("exp", "log", "expm1", "log1p")
SCALAR: dict[str, Any] = _OURS | {name: getattr(math, name) for name in _STANDARD}
VECTOR: dict[str, Any] = {
    **{name: np.vectorize(function, otypes=[float]) for name, function in _OURS.items()},
    **{name: getattr(np, name) for name in _STANDARD},
    "inverse": lambda size: np.divide(1.0, size, out=np.zeros(np.shape(size)), where=size != 0),
    "min": np.minimum,
    "max": np.maximum,
}


def guarded(expression: sympy.Expr, state: Collection[sympy.Symbol]) -> sympy.Expr:
    """Route each division by, and fractional power of, a number of people through our own."""

    def guard(node: sympy.Pow) -> sympy.Expr:
        base, exponent = node.base, node.exp
        if exponent.is_negative:
            base, exponent = _inverse(base), -exponent
        return base**exponent if exponent.is_Integer else _power(base, exponent)

    return expression.replace(
        lambda node: node.is_Pow and not node.base.free_symbols.isdisjoint(state), guard
    )


def _may_cancel(node: sympy.Add) -> bool:
    """As 1 - p - q, of parameters alone, which rounding would leave a little below 0."""
    signs = {term.as_coeff_Mul()[0].is_negative for term in node.args}
    if len(signs) == 1:
        return False
    is_exact = len(node.args) == 2 and all(term.is_Atom or (-term).is_Atom for term in node.args)
    names = (symbol.name for symbol in node.free_symbols)
    return not is_exact and all(map(_PARAMETER.fullmatch, names))


def python(node: sympy.Expr) -> str:
    if node.is_Symbol:
        return str(node.name)
    if node.is_number and node.is_real and not node.has(Floored, Grown, Bounded):
        return f"({float(node)!r})"
    parts = [python(argument) for argument in node.args]
    if node.is_Add and _may_cancel(node):
        total, gross = " + ".join(parts), " + ".join(f"abs({part})" for part in parts)
        return f"(({total}) * (abs({total}) > 1e-12 * ({gross})))"
    if node.is_Add or node.is_Mul:
        return "(" + (" + " if node.is_Add else " * ").join(parts) + ")"
    if node.is_Pow:
        return f"(1.0 / {parts[0]})" if node.exp == -1 else f"({parts[0]} ** {parts[1]})"
    if isinstance(node, sympy.Heaviside):  # the derivative of Min and Max
        return f"(0.5 * ({parts[0]} > 0) + 0.5 * ({parts[0]} >= 0))"
    if isinstance(node, sympy.sign):  # and of Abs
        return f"(1.0 * ({parts[0]} > 0) - 1.0 * ({parts[0]} < 0))"
    if isinstance(node, Floored):
        return f"max({parts[0]}, {FLOOR!r})"
    if node.func not in _CALLS:
        raise InputError(f"a rate is not a real number everywhere: it comes to use {node.func}.")
    name = _CALLS[node.func]
    call = f"{name}({', '.join(parts[:2])})"
    for part in parts[2:]:
        call = f"{name}({call}, {part})"
    return call


def define(source: str, name: str, library: dict[str, Any] = SCALAR) -> Callable[..., Any]:
    """Run generated source and return the function it defines."""
    namespace = dict(library)
    exec(compile(source, f"<hivabm {name}>", "exec"), namespace)
    return namespace[name]


class Program:
    """Expressions of (state, parameters), with each sum of people, such as N, worked out once."""

    def __init__(
        self,
        expressions: Sequence[sympy.Expr],
        state: Sequence[sympy.Symbol],
        parameters: Sequence[sympy.Symbol],
    ) -> None:
        self._state, self._parameters = state, parameters
        self._column = {symbol: i for i, symbol in enumerate(state)}  # then the sums' symbols
        self._rewritten: dict[sympy.Expr, sympy.Expr] = {}
        self.sums: dict[sympy.Symbol, sympy.Expr] = {}  # each in terms of those before it
        self.outputs = [self._share(expression) for expression in expressions]

    def _share(self, node: sympy.Expr) -> sympy.Expr:
        if node not in self._rewritten:
            result = node
            if node.args and not node.free_symbols.isdisjoint(self._column):
                result = node.func(*map(self._share, node.args))
                if node.is_Add:
                    symbol = sympy.Symbol(f"u{len(self.sums)}", real=True)
                    self.sums[symbol], self._column[symbol] = result, len(self._column)
                    result = symbol
            self._rewritten[node] = result
        return self._rewritten[node]

    def code(self, expression: sympy.Expr) -> str:
        return python(guarded(expression, self._column))

    def function(
        self, results: Sequence[sympy.Expr] | None = None, library: dict[str, Any] = SCALAR
    ) -> Callable[..., list[Any]]:
        """A function of (state, parameters) that returns `results`, by default the outputs."""
        lines = [
            f"[{', '.join(map(python, self._state))}] = state",
            f"[{', '.join(map(python, self._parameters))}] = parameters",
            *(f"{symbol} = {self.code(total)}" for symbol, total in self.sums.items()),
            f"return [{', '.join(map(self.code, self.outputs if results is None else results))}]",
        ]
        source = "def evaluate(state, parameters):\n" + "".join(f"    {line}\n" for line in lines)
        return define(source, "evaluate", library)

    @cached_property
    def _values(self) -> Callable[..., list[Any]]:
        return self.function()

    @cached_property
    def _derivatives(self) -> tuple[Array, list[sympy.Expr]]:
        """Each sum's and output's derivatives by the symbols that it has, and where they belong."""
        places, slopes = [], []
        for row, expression in enumerate([*self.sums.values(), *self.outputs]):
            for term in sympy.Add.make_args(expression):
                for symbol in sorted(term.free_symbols & self._column.keys(), key=str):
                    places.append(row * len(self._column) + self._column[symbol])
                    slopes.append(term.diff(symbol))
        return np.array(places, dtype=int), slopes

    @cached_property
    def _slopes(self) -> Callable[..., list[Any]]:
        return self.function(self._derivatives[1])

    @cached_property
    def _values_in_each(self) -> Callable[..., list[Any]]:
        return self.function(library=VECTOR)

    @cached_property
    def _slopes_in_each(self) -> Callable[..., list[Any]]:
        return self.function(self._derivatives[1], VECTOR)

    def values(self, state: Array, parameters: Array) -> Array:
        return _call(self._values, state, parameters)

    def values_in_each(self, states: Array, parameters: Array) -> Array:
        """[output, state], for `states` as [count, state]."""
        result = np.empty((len(self.outputs), states.shape[1]))
        for row, value in enumerate(self._values_in_each(states, parameters)):
            result[row] = value
        return result

    def gradient_in_each(self, states: Array, parameters: Array, weights: Array) -> Array:
        """[count, state]: the slope of the outputs' weighted sum, by the chain rule in reverse."""
        size = len(self._state)
        pulls = np.vstack([np.zeros((len(self._column), states.shape[1])), weights])
        entries = zip(self._derivatives[0], self._slopes_in_each(states, parameters), strict=True)
        for place, slope in reversed(list(entries)):
            row, column = divmod(place, len(self._column))
            pulls[column] += slope * pulls[size + row]
        return pulls[:size]

    def slopes(self, state: Array, parameters: Array) -> Array:
        """[output, count]: the derivatives, by the chain rule through the sums."""
        size, sums = len(self._state), len(self.sums)
        places, evaluate = self._derivatives[0], self._slopes
        shape = sums + len(self.outputs), size + sums
        partial = np.bincount(places, _call(evaluate, state, parameters), math.prod(shape))
        partial = partial.reshape(shape).astype(float, copy=False)
        of_sums, nested = partial[:sums, :size], partial[:sums, size:]
        if nested.any():
            of_sums = solve_triangular(
                -nested, of_sums, lower=True, unit_diagonal=True, check_finite=False
            )
        return partial[sums:, :size] + partial[sums:, size:] @ of_sums


def _call(evaluate: Callable[..., list[Any]], state: Array, parameters: Array) -> Array:
    try:
        return np.array(evaluate(state.tolist(), parameters.tolist()), dtype=float)
    except (ArithmeticError, ValueError, TypeError) as error:
        cause = "it is not a real number" if isinstance(error, TypeError) else error
        raise InputError(f"a rate is undefined at these values: {cause}.") from None
