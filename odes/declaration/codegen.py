"""Print SymPy expressions as Python. Only numbered symbols get here, never a user's names."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy

_inverse = sympy.Function("inverse")
_CALLS = {
    sympy.exp: "exp",
    sympy.log: "log",
    sympy.Min: "min",
    sympy.Max: "max",
    _inverse: "inverse",
}


def inverse(size: float) -> float:
    """1/size, but 0 for an empty group, which then infects nobody."""
    return 1.0 / size if size != 0.0 else 0.0


SCALAR: dict[str, Any] = {"inverse": inverse, "exp": math.exp, "log": math.log}
VECTOR: dict[str, Any] = {
    "inverse": lambda size: np.divide(1.0, size, out=np.zeros(np.shape(size)), where=size != 0),
    "exp": np.exp,
    "log": np.log,
    "min": np.minimum,
    "max": np.maximum,
}


def guard_division(expression: sympy.Expr, state: Sequence[sympy.Symbol]) -> sympy.Expr:
    """Route every division by a number of people through `inverse`."""
    return expression.replace(
        lambda node: node.is_Pow and node.exp.is_negative and node.base.has(*state),
        lambda node: _inverse(node.base) ** -node.exp,
    )


def python(node: sympy.Expr) -> str:
    if node.is_Symbol:
        return str(node.name)
    if node.is_number:
        return f"({float(node)!r})"
    parts = [python(argument) for argument in node.args]
    if node.is_Add or node.is_Mul:
        return "(" + (" + " if node.is_Add else " * ").join(parts) + ")"
    if node.is_Pow:
        return f"(1.0 / {parts[0]})" if node.exp == -1 else f"({parts[0]} ** {parts[1]})"
    if isinstance(node, sympy.Heaviside):  # the derivative of Min and Max
        return f"(0.5 * ({parts[0]} > 0) + 0.5 * ({parts[0]} >= 0))"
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


def function(
    expressions: Sequence[sympy.Expr],
    state: Sequence[sympy.Symbol],
    parameters: Sequence[sympy.Symbol],
    library: dict[str, Any] = SCALAR,
) -> Callable[..., list[Any]]:
    """A function of (state, parameters) that returns the expressions' values."""
    body = ", ".join(python(guard_division(e, state)) for e in expressions)
    source = (
        "def evaluate(state, parameters):\n"
        f"    [{', '.join(map(python, state))}] = state\n"
        f"    [{', '.join(map(python, parameters))}] = parameters\n"
        f"    return [{body}]\n"
    )
    return define(source, "evaluate", library)
