"""Each flow's rate as a run-time constant times generated code, so that a model compiles once."""

import functools
from collections.abc import Iterable

import numpy as np

from odes.declaration import codegen
from odes.declaration.equations import Equations
from odes.values import Array


class RateCode:
    """Flow k's rate is c{k}, times its people, times its varying term: some v{j}, or none."""

    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        split = [term.as_independent(*equations.state, as_Add=False) for term in equations.terms]
        self._constants = codegen.Program([fixed for fixed, _ in split], (), equations.parameters)
        parts = list(dict.fromkeys(part for _, part in split if part != 1))
        used = set().union(*(part.free_symbols for part in parts))
        self._kept = [i for i, symbol in enumerate(equations.parameters) if symbol in used]
        # Parameters that cannot be factored out follow the constants, under their own names.
        self.extra_names = [equations.parameters[i].name for i in self._kept]
        program = codegen.Program(parts, equations.state, equations.parameters)
        self.prelude = [f"{name} = {program.code(total)}" for name, total in program.sums.items()]
        self.prelude += [f"v{j} = {program.code(part)}" for j, part in enumerate(program.outputs)]
        self.term_count = len(parts)
        numbers = {part: j for j, part in enumerate(parts)}
        self.varying = [numbers.get(split[i][1]) for i in equations.term_of]  # by flow: j or None
        self._signed = {j for j, part in enumerate(parts) if not part.is_nonnegative}

    def constants(self, parameters: Array) -> tuple[Array, Array]:
        """One constant for each flow, and the values of `extra_names`."""
        fixed = self._constants.values(np.zeros(0), parameters)
        return fixed[self._equations.term_of], parameters[self._kept]

    def factors(self, k: int, constant: str, pairs: str = "") -> list[str]:
        """Of flow k's rate, once `prelude` has run. `pairs` stands for susceptible x infected."""
        people = [pairs] if pairs else [f"x{i}" for i in self._equations.flows[k].actors]
        if (j := self.varying[k]) is None:
            return [constant, *people]
        # Chance can take a run to where a rate such as 1 - N/K is negative; it is then zero.
        if j in self._signed:
            return [f"max({constant} * v{j}, 0.0)", *people]
        return [constant, *people, f"v{j}"]

    def rate(self, k: int, pairs: str = "") -> str:
        return " * ".join(self.factors(k, f"c{k}", pairs))


@functools.cache
def rate_code(equations: Equations) -> RateCode:
    return RateCode(equations)


def indent(lines: Iterable[str], depth: int = 1) -> str:
    return "".join(f"{'    ' * depth}{line}\n" for line in lines)
