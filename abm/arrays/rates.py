"""Generate the code that adds up the flows' rates, in `World.numbers`."""

import functools
from typing import NamedTuple

from abm.compiling.channels import MOST_UNROLLED, Tables
from abm.compiling.compiler import compile_generated
from abm.shared.rates import indent, rate_code
from odes.declaration.equations import Equations
from odes.declaration.parts import NOBODY

# What a tabled model's code is asked for: the total, given the last flow, or else the next flow.
TOTAL, CHOICE = range(2)


class Rates(NamedTuple):
    """The numbers are counts, constants, exposures, room for any tables, then running totals."""

    address: int
    pairs_at: int
    totals_at: int
    totals: int  # one for each flow; a tabled model has one for them all


@functools.cache
def rates_of(equations: Equations, on_network: tuple[int, ...]) -> Rates:
    code, flows = rate_code(equations), range(len(equations.flows))
    names = [x.name for x in equations.state] + [f"c{k}" for k in flows] + code.extra_names
    pairs_at, free = len(names), len(names) + len(flows)
    if len(flows) > MOST_UNROLLED:
        tables = Tables(equations, on_network, free)
        return Rates(compile_generated(_tabled(tables)), pairs_at, tables.size + 1, 1)
    lines = [f"{name} = s[{i}]" for i, name in enumerate(names)] + code.prelude
    for k in flows:
        rate = code.rate(k, f"s[{pairs_at + k}]" if k in on_network else "")
        lines.append(f"s[{free + k}] = total = {'total + ' * (k > 0)}{rate}")
    source = f"def generated(s, _, __):\n{indent([*lines, 'return 0'])}"
    return Rates(compile_generated(source), pairs_at, free, len(flows))


def _tabled(tables: Tables) -> str:
    """The draw for a choice comes just before the total."""
    return f"""{tables.source()}
def generated(memory, wanted, last):
    s = carray(memory, {tables.size + 2})
    if wanted == {CHOICE}:
        return choose(TABLES, s, s[{tables.size}])
    for end in range(2 * (last != {NOBODY})):
        touch(TABLES, s, TARGETS[last] if end else SOURCES[last])
    terms(s)
    s[{tables.size + 1}] = total(TABLES, s, last == {NOBODY})
    return 0
"""
