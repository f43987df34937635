"""Build and evaluate expressions from other people's text, within limits. None of it is run."""

import functools
import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

import numpy as np
import sympy
from sympy.printing.str import StrPrinter

from odes.errors import InputError

TIME = sympy.Symbol("time:")  # no name of a user's has a colon
MOST_NESTING, MOST_SYMBOLS, MOST_EXPONENT = 30, 5000, 1000
_MOST_BITS, _MOST_COMPARED = 1100, 6


def _piecewise(*parts: Any) -> Any:
    """Each value is followed by its condition, but for a last one."""
    result = parts[-1] if len(parts) % 2 else np.nan
    for value, condition in reversed(list(zip(parts[::2], parts[1::2], strict=False))):
        result = np.where(condition, value, result)
    return result


def _over_all(operation: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda *parts: functools.reduce(operation, parts)


COMPARISONS = {
    **{"lt": np.less, "leq": np.less_equal, "gt": np.greater, "geq": np.greater_equal},
    **{"eq": np.equal, "neq": np.not_equal},
}
# No rate may have these. They are for functions of time, and of fixed values.
OPAQUE: dict[str, Callable[..., Any]] = {
    **COMPARISONS,
    **{"sin": np.sin, "cos": np.cos, "tan": np.tan, "floor": np.floor, "ceiling": np.ceil},
    **{"arctan": np.arctan, "rem": np.fmod, "not": np.logical_not, "piecewise": _piecewise},
    **{name: _over_all(getattr(np, f"logical_{name}")) for name in ("and", "or", "xor")},
}
_NUMERIC: dict[str, Any] = OPAQUE | {
    **{"Add": _over_all(np.add), "Mul": _over_all(np.multiply), "Pow": np.power},
    **{"Min": _over_all(np.minimum), "Max": _over_all(np.maximum)},
    **{"exp": np.exp, "log": np.log, "Abs": np.abs},
}
_OF_ONE: dict[str, Callable[[sympy.Expr], sympy.Expr]] = {
    "exp": sympy.exp,
    "log": sympy.log,
    "ln": sympy.log,
    "abs": lambda x: sympy.Abs(x, evaluate=x.is_number),
    "sqrt": lambda x: power(x, sympy.S.Half),
    "tanh": lambda x: 1 - 2 / (sympy.exp(2 * x) + 1),
}
FUNCTIONS = (*_OF_ONE, "min", "max", "sin", "cos")  # those that equations may call


def number(value: float) -> sympy.Expr:
    """As the decimal that was written, so that 0.1 + 0.2 is 0.3."""
    if not math.isfinite(value):
        raise InputError("a number is too large, or is not defined")
    exact = Fraction(repr(float(value)))
    return sympy.Rational(exact.numerator, exact.denominator)


def power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    if base.is_number and exponent.is_number:
        if exponent == -1 and base.is_Rational and base != 0:
            return 1 / base
        with np.errstate(all="ignore"):
            return number(evaluate(base, {}) ** evaluate(exponent, {}))
    if any(abs(part) > MOST_EXPONENT for part in sympy.Add.make_args(exponent) if part.is_number):
        raise InputError(f"a power is past the limit of {MOST_EXPONENT:,}")
    return checked(base**exponent)


def call(name: str, *parts: sympy.Expr) -> sympy.Expr:
    if name in ("min", "max"):
        if len(parts) > _MOST_COMPARED:
            raise InputError(f"{name} takes at most {_MOST_COMPARED} values")
        result = (sympy.Min if name == "min" else sympy.Max)(*parts, evaluate=False)
    elif name in OPAQUE:
        takes = getattr(OPAQUE[name], "nin", len(parts) or 1)
        if len(parts) != takes:
            raise InputError(
                f"{name} takes {takes} value{'s' if takes > 1 else ''}, not {len(parts)}"
            )
        result = sympy.Function(name)(*parts)
    elif len(parts) == 1:
        result = _OF_ONE[name](parts[0]) if parts[0].free_symbols else _of_a_number(name, parts[0])
    else:
        raise InputError(f"{name} takes one value, not {len(parts)}")
    return checked(result) if result.free_symbols else number(evaluate(result, {}))


def _of_a_number(name: str, value: sympy.Expr) -> sympy.Expr:
    return number(evaluate(_OF_ONE[name](TIME), {TIME: evaluate(value, {})}))


@functools.lru_cache(maxsize=100_000)
def _extent(node: sympy.Expr) -> tuple[int, int]:
    """Its symbols and numbers when written out, and its depth."""
    if node.is_Rational and max(abs(node.p), node.q).bit_length() > _MOST_BITS:
        raise InputError("a number is too large, or has too many digits")
    if node.is_Pow and node.exp.is_Rational and abs(node.exp) > MOST_EXPONENT:
        raise InputError(f"a power is past the limit of {MOST_EXPONENT:,}")
    if not node.args:
        if not (node.is_Symbol or node.is_Rational or node is sympy.E):
            raise InputError("it divides by zero, or is not a real number")
        return 1, 1
    sizes, depths = zip(*map(_extent, node.args), strict=True)
    return sum(sizes), 1 + max(depths)


def size(expression: sympy.Expr) -> int:
    return _extent(expression)[0]


def checked(expression: sympy.Expr) -> sympy.Expr:
    symbols, depth = _extent(expression)
    if symbols > MOST_SYMBOLS:
        raise InputError(f"written out, it is past the limit of {MOST_SYMBOLS:,} symbols")
    if depth > MOST_NESTING:
        raise InputError(f"it is nested past the limit of {MOST_NESTING} levels")
    return expression


def rebuilt(node: sympy.Expr, parts: list[sympy.Expr]) -> sympy.Expr:
    if tuple(parts) == node.args:
        return node
    if node.is_Add or node.is_Mul:
        return checked(node.func(*parts))
    return power(*parts) if node.is_Pow else call(node.func.__name__.lower(), *parts)


def substitute(expression: sympy.Expr, values: Mapping[sympy.Expr, sympy.Expr]) -> sympy.Expr:
    """SymPy's own would work out 9^9^9 to the last digit."""

    @functools.cache
    def visit(node: sympy.Expr) -> sympy.Expr:
        return values[node] if node in values else rebuilt(node, list(map(visit, node.args)))

    return visit(expression)


def evaluate(expression: sympy.Expr, values: dict[sympy.Expr, Any]) -> Any:
    """At numbers or arrays, by symbol. What is worked out on the way is added to `values`."""
    if expression not in values:
        if expression.args:
            parts = [evaluate(part, values) for part in expression.args]
            with np.errstate(all="ignore"):
                values[expression] = 1.0 * _NUMERIC[expression.func.__name__](*parts)
        else:
            values[expression] = np.float64(expression)
    return values[expression]


@functools.lru_cache(maxsize=4096)
def with_decimals(expression: sympy.Expr) -> sympy.Expr:
    """For people to read: 0.3, and not 3/10."""
    fractions = {n for n in expression.atoms(sympy.Rational) if not n.is_Integer}
    return expression.xreplace({fraction: sympy.Float(fraction, 15) for fraction in fractions})


class _Printer(StrPrinter):
    def _print_Add(self, node: sympy.Add, order: str | None = None) -> str:
        """SymPy takes a time to order a total that goes as the square of its length."""
        if all(term.is_Symbol for term in node.args):
            return " + ".join(sorted(term.name for term in node.args))
        return str(super()._print_Add(node, order))


def as_text(expression: sympy.Expr, *, full_precision: bool | str = False) -> str:
    """As `str` gives it, if `full_precision` is "auto"."""
    return str(_Printer({"full_prec": full_precision, "order": None}).doprint(expression))
