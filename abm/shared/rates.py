"""Each flow's rate as a run-time constant times generated code, so that a model compiles once."""

import functools
from collections.abc import Collection, Iterable

import numpy as np
import sympy

from odes.declaration import codegen
from odes.declaration.equations import Equations
from odes.values import Array


class RateCode:
    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        split = [self._split(term) for term in equations.coefficient_terms]
        self._constants = codegen.Program([fixed for fixed, _ in split], (), equations.parameters)
        used = set().union(*(part.free_symbols for _, part in split))
        self._kept = [i for i, symbol in enumerate(equations.parameters) if symbol in used]
        # Parameters that cannot be factored out follow the constants, under their own names.
        self.extra_names = [equations.parameters[i].name for i in self._kept]
        self._varying = [self._print(part) for _, part in split]

    def _split(self, term: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
        fixed, part = term.as_independent(*self._equations.state, as_Add=False)
        # A part of unknown sign keeps its factor, which may be negative too.
        return (fixed, part) if part.is_nonnegative else (sympy.S.One, term)

    def _print(self, part: sympy.Expr) -> list[str]:
        if part == 1:
            return []
        code = codegen.python(codegen.guarded(part, self._equations.state))
        # Chance can take a run to where a rate such as 1 - N/K is negative; it is then zero.
        return [code if part.is_nonnegative else f"max({code}, 0.0)"]

    def constants(self, parameters: Array) -> tuple[Array, Array]:
        """One constant for each flow, and the values of `extra_names`."""
        fixed = self._constants.values(np.zeros(0), parameters)
        return fixed, parameters[self._kept]

    def factors(self, k: int, pairs: str = "") -> list[str]:
        """What multiplies flow k's constant. `pairs` stands in for susceptible x infected."""
        people = [pairs] if pairs else [f"x{i}" for i in self._equations.flows[k].actors]
        return people + self._varying[k]

    def running_totals(self, on_network: Collection[int]) -> list[str]:
        """Expressions to evaluate in order. Flow k reads pairs{k} if it is `on_network`."""
        totals = []
        for k in range(len(self._equations.flows)):
            rate = " * ".join([f"c{k}", *self.factors(k, f"pairs{k}" if k in on_network else "")])
            totals.append(f"(total := total + {rate})" if k else f"(total := {rate})")
        return totals


@functools.cache
def rate_code(equations: Equations) -> RateCode:
    return RateCode(equations)


def indent(lines: Iterable[str], depth: int = 1) -> str:
    return "".join(f"{'    ' * depth}{line}\n" for line in lines)
