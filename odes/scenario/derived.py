"""Keep what follows from the starting values, such as b = R0 g or S = N - 10, in step with them."""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
import sympy

from odes.declaration.expressions import evaluate
from odes.errors import InputError


class Followers(NamedTuple):
    parameters: dict[str, float]
    counts: dict[str, float]


def followers(
    formulas: Mapping[str, sympy.Expr],
    parameters: Mapping[str, float],
    counts: Mapping[str, float],
    scale: float,
    changed: Collection[str],
) -> Followers:
    """The new values of whatever rests on the names that have `changed`, and is not one of them."""
    result, stale = Followers({}, {}), set(changed)
    if not (formulas and changed):
        return result
    known = {**parameters, **{name: count / scale for name, count in counts.items()}}
    for name, formula in formulas.items():
        if name in changed or stale.isdisjoint(symbol.name for symbol in formula.free_symbols):
            continue
        given = {symbol: np.float64(known[symbol.name]) for symbol in formula.free_symbols}
        value = known[name] = float(evaluate(formula, given))
        if not math.isfinite(value) or (name in counts and value < 0):
            raise InputError(
                f"at these values {name}, which follows from them, comes to {value:g}."
            )
        stale.add(name)
        if name in counts:
            result.counts[name] = value * scale
        else:
            result.parameters[name] = value
    return result
