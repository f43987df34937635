"""Generate the code that adds up the flows' rates and chooses one, in `World.numbers`.

It is handed a uniform at DRAW and the rate of all other events at TOTAL. It leaves the grand total
at TOTAL and the uniform's share of that at DRAW. The other events come first, so the flow that it
returns stands only if DRAW is then past them.
"""

import functools
from typing import NamedTuple

from abm.compiling.channels import MOST_UNROLLED, Tables
from abm.compiling.compiler import compile_generated
from abm.shared.rates import indent, rate_code
from odes.declaration.equations import Equations
from odes.declaration.parts import NOBODY

DRAW, TOTAL = range(2)  # from `CompiledRates.draw_at`
_BLOCK = 6  # running totals are summed in blocks, to shorten the chain that an event waits for


class CompiledRates(NamedTuple):
    """The numbers are counts, constants, exposures, room for any tables, then DRAW and TOTAL."""

    address: int
    pairs_at: int
    draw_at: int


@functools.cache
def rates_of(equations: Equations, on_network: tuple[int, ...]) -> CompiledRates:
    code, flows = rate_code(equations), range(len(equations.flows))
    names = [x.name for x in equations.state] + [f"c{k}" for k in flows] + code.extra_names
    pairs_at, free = len(names), len(names) + len(flows)
    if len(flows) > MOST_UNROLLED:
        tables = Tables(equations, on_network, free)
        return CompiledRates(compile_generated(_tabled(tables)), pairs_at, tables.size)
    lines = [f"{name} = s[{i}]" for i, name in enumerate(names)] + code.prelude
    lines.append(f"r0 = s[{free + TOTAL}]")
    for k in flows:
        rate = code.rate(k, f"s[{pairs_at + k}]" if k in on_network else "")
        lines.append(f"part = part + {rate}" if k % _BLOCK else f"part = {rate}")
        lines.append(f"r{k + 1} = r{k - k % _BLOCK} + part")
    lines += [
        f"s[{free + TOTAL}] = r{len(flows)}",
        f"s[{free + DRAW}] = draw = s[{free + DRAW}] * r{len(flows)}",
        f"return {_in_halves([f'(r{k} <= draw)' for k in flows[1:]] or ['0'])}",
    ]
    return CompiledRates(
        compile_generated(f"def generated(s, _, __):\n{indent(lines)}"), pairs_at, free
    )


@functools.cache
def hazards_of(equations: Equations, flows: tuple[int, ...]) -> int:
    """The address of code that writes these flows' hazards for one pair, from a given place on."""
    code, size, count = rate_code(equations), len(equations.state), len(equations.flows)
    lines = [f"{x.name} = s[{i}]" for i, x in enumerate(equations.state)]
    lines += [f"{name} = s[{size + count + i}]" for i, name in enumerate(code.extra_names)]
    lines += code.prelude
    lines += [
        f"s[at + {k}] = {' * '.join(code.factors(k, f's[{size + k}]', '1.0'))}" for k in flows
    ]
    return compile_generated(f"def generated(s, at, _):\n{indent([*lines, 'return 0'])}")


def _in_halves(terms: list[str]) -> str:
    if len(terms) == 1:
        return terms[0]
    half = len(terms) // 2
    return f"({_in_halves(terms[:half])} + {_in_halves(terms[half:])})"


def _tabled(tables: Tables) -> str:
    draw, total = f"s[{tables.size + DRAW}]", f"s[{tables.size + TOTAL}]"
    return f"""{tables.source()}
def generated(memory, last, _):
    s = carray(memory, {tables.size + 2})
    for end in range(2 * (last != {NOBODY})):
        touch(TABLES, s, TARGETS[last] if end else SOURCES[last])
    terms(s)
    others = {total}
    {total} += total(TABLES, s, last == {NOBODY})
    {draw} *= {total}
    return choose(TABLES, s, {draw} - others) if others <= {draw} < {total} else 0
"""
