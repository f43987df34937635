"""A model's distinct rate terms, compiled, and the table that makes its flows' rates from them."""

import functools
from typing import NamedTuple

import numpy as np

from abm.compiling.compiler import compile_generated
from abm.shared.rates import indent
from odes.declaration import codegen
from odes.declaration.equations import Equations
from odes.values import Array

TERM, SOURCE, INFECTOR, TARGET = range(4)


class Terms(NamedTuple):
    """The code works on one array of numbers: counts, a 1 for NOBODY, parameters, then terms."""

    address: int
    room: int  # that array's length
    flows: Array  # [flow]: where in it are its TERM, SOURCE, INFECTOR and TARGET


@functools.cache
def terms_of(equations: Equations) -> Terms:
    program = codegen.Program(equations.terms, equations.state, equations.parameters)
    size = len(equations.names)
    terms_at = size + 1 + len(equations.parameters)
    names = [*equations.state, "_", *equations.parameters]
    lines = [f"{name} = s[{i}]" for i, name in enumerate(names)]
    lines += [f"{name} = {program.code(total)}" for name, total in program.sums.items()]
    lines += [f"s[{terms_at + j}] = {program.code(t)}" for j, t in enumerate(program.outputs)]
    people = np.column_stack([equations.sources, equations.infectors, equations.targets])
    return Terms(
        compile_generated(f"def generated(s, _a, _b):\n{indent([*lines, 'return 0'])}"),
        terms_at + len(equations.terms),
        np.column_stack([terms_at + equations.term_of, people % (size + 1)]).astype(np.uint32),
    )
