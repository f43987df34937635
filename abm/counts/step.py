"""Generate a model's inner loop: one event in every lane, without a branch.

All state lives in one array, so that LLVM can see that lanes are independent. An event is applied
before anyone asks whether it falls past an output time; the state before it is kept, which makes a
trajectory the same whichever times are recorded. To keep it costs nothing, since each step reads
one copy of the state and writes the other. Each direction has its own call, since LLVM vectorises
only where it can see the offsets.
"""

import functools

import numpy as np

from abm.compiling.channels import MOST_UNROLLED
from abm.counts.layout import (
    ALARM_HIGH,
    ALARM_LOW,
    BARRIER,
    FLAGGED,
    LANES,
    RANDOM,
    STATE,
    YEAR,
    Step,
)
from abm.counts.tabled import TabledStep
from abm.shared.rates import indent, rate_code
from odes.declaration.equations import Equations
from odes.values import Array

_BLOCK = 5  # running totals are summed in blocks, to shorten the chain that one lane waits for


def _alike_together(effects: Array) -> list[int]:
    """An order in which neighbours differ in few counts, each of which costs an instruction."""
    costs, orders = (effects[:, None] != effects).sum(axis=2), []
    for first in range(len(effects)):
        order, left = [first], set(range(len(effects))) - {first}
        while left:
            order.append(min(sorted(left), key=costs[order[-1]].__getitem__))
            left.remove(order[-1])
        orders.append(order)
    return min(orders, key=lambda order: costs[order[:-1], order[1:]].sum(), default=[])


class VectorStep(Step):
    def __init__(self, equations: Equations) -> None:
        effects, code = np.vstack([equations.change, equations.tally]).T, rate_code(equations)
        # Flows that differ only in their constant, such as two causes of death, share a channel.
        keys = [(*effect, *code.factors(k, "c")) for k, effect in enumerate(effects)]
        firsts = [keys.index(key) for key in dict.fromkeys(keys)]
        self._flows = [firsts[i] for i in _alike_together(effects[firsts])]  # one of each channel
        self._effects = effects[self._flows]
        channel_of = [self._flows.index(keys.index(key)) for key in keys]
        super().__init__(equations, np.array(channel_of, dtype=int))
        self.source = self._source()

    def _source(self) -> str:
        side, other = f"s[{self.side_at}]", self.width * LANES
        return f"""@inline
def one_step(s, lanes, old, new):
{indent(self._one_step())}

def generated(s, lanes, most):
    align_stack()
    first, second = int(0), int({other})  # not literals, for each of which Numba would compile
    side, steps, flags = int({side}), 0, 0
    while flags == 0 and steps < most:
        if side:
            flags = one_step(s, lanes, second, first)
        else:
            flags = one_step(s, lanes, first, second)
        side, steps = 1 - side, steps + 1
    {side} = side
    return steps
"""

    def _one_step(self) -> list[str]:
        infected = np.flatnonzero(self.equations.infected)
        weights = [f"w{i} = s[{self.weights_at + i}]" for i in infected]
        cases = " + ".join(f"x{i}" for i in infected) or "0.0"
        body = [
            *self._load(),
            *self._totals(),
            *self._draw(),
            *self._apply(),
            *(f"{_at(STATE + i, 'new + lane')} = x{i}" for i in range(self.width)),
            "weighted = 0.0",
            *(f"weighted = fma(w{i}, x{i}, weighted)" for i in infected),
            f"flag = (year >= {_at(BARRIER)}) | ({cases} <= {_at(ALARM_LOW)})",
            f"flag |= weighted >= {_at(ALARM_HIGH)}",
            f"{_at(FLAGGED)} = select(flag, 1.0, 0.0)",
            "flags += flag",
        ]
        loop = ["for lane in range(lanes):", *indent(body).splitlines()]
        return [*weights, "flags = 0", *loop, "return flags"]

    def _load(self) -> list[str]:
        names = [f"c{j}" for j in range(len(self._flows))] + self.code.extra_names
        return [
            *(f"x{i} = {_at(STATE + i, 'old + lane')}" for i in range(self.width)),
            *(f"{name} = {_at(STATE + 2 * self.width + j)}" for j, name in enumerate(names)),
            *self.code.prelude,
        ]

    def _totals(self) -> list[str]:
        lines = []
        for j, k in enumerate(self._flows):
            *factors, last = self.code.factors(k, f"c{j}")
            if j % _BLOCK:
                lines.append(f"part = fma({' * '.join(factors) or 1.0}, {last}, part)")
            else:
                lines.append(f"part = {' * '.join([*factors, last])}")
            before = j - j % _BLOCK - 1
            lines.append(f"r{j} = r{before} + part" if before >= 0 else f"r{j} = part")
        return [*lines, f"total = r{len(self._flows) - 1}" if lines else "total = 0.0"]

    def _draw(self) -> list[str]:
        words = "a, b, c, d"
        return [
            f"{words} = " + ", ".join(f"as_bits({_at(RANDOM + i)})" for i in range(4)),
            f"when, {words} = xoshiro({words})",
            f"which, {words} = xoshiro({words})",
            *(f"{_at(RANDOM + i)} = as_float({word})" for i, word in enumerate("abcd")),
            f"year = {_at(YEAR)} + exponential(when) / abs(total)",
            f"{_at(YEAR)} = year",
            "draw = uniform(which) * total",
        ]

    def _apply(self) -> list[str]:
        """Start from the first channel's effect, and trade it for the next at each total passed."""
        trades = np.diff(self._effects, axis=0, prepend=0)
        lines = []
        for j, trade in enumerate(trades):
            for i in np.flatnonzero(trade):
                traded = f"x{i} + {float(trade[i])}"
                if j:
                    traded = f"select(draw >= r{j - 1}, {traded}, x{i})"
                lines.append(f"x{i} = {traded}")
        return lines


def _at(row: int, lane: str = "lane") -> str:
    return f"s[{row * LANES} + {lane}]"


@functools.cache
def step_of(equations: Equations) -> Step:
    return (TabledStep if len(equations.flows) > MOST_UNROLLED else VectorStep)(equations)
