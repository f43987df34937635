"""R0 at very many values at once, by its formula."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy

from odes.errors import InputError
from odes.scenario.scenario import Scenario
from odes.theory.formula.derivation import r0_derivation
from odes.values import Array


def r0_surface(scenario: Scenario, values: Mapping[str, Array]) -> Array | None:
    """R0 by its formula, at arrays of some parameters' values; None if it has none."""
    try:
        derivation = r0_derivation(scenario)
    except InputError:
        return None
    if derivation.expression is None or derivation.short is None:
        return None
    if not values.keys().isdisjoint(derivation.held_fixed):
        return None
    known: dict[str, Any] = {**scenario.parameters, **values}

    def value_of(expression: sympy.Expr) -> Any:
        symbols = sorted(expression.free_symbols, key=str)
        function = sympy.lambdify(symbols, expression, dummify=True)
        return function(*(np.asarray(known[symbol.name], dtype=float) for symbol in symbols))

    with np.errstate(all="ignore"):
        for name, meaning in derivation.where.items():
            if all(symbol.name in known for symbol in meaning.free_symbols):
                known[name.name] = value_of(meaning)
        return np.broadcast_arrays(value_of(derivation.short), *values.values())[0]
