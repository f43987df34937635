"""Generate a model's inner loop: one event in every lane, without a branch.

A step makes four passes over the lanes: it draws random numbers, picks the events, carries them
out, and raises flags. Short loops let the processor overlap many lanes. All state lives in one
array, so that LLVM can see that lanes are independent, and vectorises all but the third pass. There
an event changes just three numbers.

An event is carried out before anyone asks whether it falls past an output time. It can be taken
back for a moment, which makes a trajectory the same whichever times are recorded.
"""

import functools
from typing import NamedTuple

import numpy as np

from abm.compiling.cache import vector_width
from abm.compiling.channels import MOST_UNROLLED, literal
from abm.counts.layout import (
    ALARM_HIGH,
    ALARM_LOW,
    BARRIER,
    FLAGGED,
    LANES,
    LAST,
    RANDOM,
    STATE,
    WAIT,
    YEAR,
    Step,
)
from abm.counts.tabled import TabledStep
from abm.shared.rates import indent, rate_code
from abm.shared.tallies import Tallies
from odes.declaration.equations import Equations
from odes.values import Array

_BLOCK = 5  # running totals are summed in blocks, to shorten the chain that one lane waits for


def _at(row: int) -> str:
    return f"s[{row * LANES} + lane]"


_RANDOM_NUMBERS = [
    "a, b, c, d = " + ", ".join(f"as_bits({_at(RANDOM + i)})" for i in range(4)),
    "when, a, b, c, d = xoshiro(a, b, c, d)",
    "which, a, b, c, d = xoshiro(a, b, c, d)",
    *(f"{_at(RANDOM + i)} = as_float({word})" for i, word in enumerate("abcd")),
    f"{_at(WAIT)}, {_at(LAST)} = exponential(when), uniform(which)",
]


def _alike_together(effects: Array) -> list[int]:
    """An order in which neighbours differ in few counts. Another would change every seed's runs."""
    costs, orders = (effects[:, None] != effects).sum(axis=2), []
    for first in range(len(effects)):
        order, left = [first], set(range(len(effects))) - {first}
        while left:
            order.append(min(sorted(left), key=costs[order[-1]].__getitem__))
            left.remove(order[-1])
        orders.append(order)
    return min(orders, key=lambda order: costs[order[:-1], order[1:]].sum(), default=[])


class _Outcome(NamedTuple):
    """Flows that a step need not tell apart."""

    flow: int  # one of them
    begins: str  # the running total past which a draw picks them; empty for the first


class VectorStep(Step):
    """Flows that differ only in their constant, such as two causes of death, share a channel.

    Those with different counters are told apart within it, so tallies never change a run.
    """

    def __init__(self, equations: Equations, cumulative: bool) -> None:
        effects, code = np.vstack([equations.change, equations.tally]).T, rate_code(equations)
        keys = [(*effect, *code.factors(k, "c")) for k, effect in enumerate(effects)]
        firsts = [keys.index(key) for key in dict.fromkeys(keys)]
        self._flows = [firsts[i] for i in _alike_together(effects[firsts])]  # one of each channel
        channels = [[k for k, key in enumerate(keys) if key == keys[flow]] for flow in self._flows]
        tallies = Tallies(equations, cumulative)

        sums, self._outcomes, self._inner_totals = list(channels), [], []
        for j, flows in enumerate(channels):
            counters, before = tallies.counter_of[flows].tolist(), f"r{j - 1}" if j else ""
            self._outcomes.append(_Outcome(flows[0], before))
            distinct = list(dict.fromkeys(counters))
            for place, counter in enumerate(distinct[1:], start=1):
                *factors, last = code.factors(flows[0], f"c{len(sums)}")
                total = f"fma({' * '.join(factors) or 1.0}, {last}, {before or 0.0})"
                self._inner_totals.append(f"r{len(sums)} = {total}")
                self._outcomes.append(_Outcome(flows[counters.index(counter)], f"r{len(sums)}"))
                sums.append([k for k in flows if tallies.counter_of[k] in distinct[:place]])
        super().__init__(equations, tallies, [outcome.flow for outcome in self._outcomes], sums)
        self._constant_names = [f"c{j}" for j in range(len(sums))] + code.extra_names
        self.width = vector_width()
        self.source = self._source()

    def _source(self) -> str:
        infected = np.flatnonzero(self.equations.infected)
        drawing = [*self._load(), *self._totals(), *self._inner_totals, *self._draw()]
        return f"""PLACES = {literal(self.rows_changed.ravel() * LANES)}

def generated(s, lanes, most):
    align_stack()
{indent(f"w{i} = s[{self.weights_at + i}]" for i in infected)}
    steps, flags = 0, 0
    while flags == 0 and steps < most:
        for lane in range(lanes):
{indent(_RANDOM_NUMBERS, 3)}
        for lane in range(lanes):
{indent([*drawing, *self._add_person_years()], 3)}
        for lane in range(lanes):
            first = as_bits({_at(LAST)}) * uint64(3)
            s[PLACES[first] + lane] -= 1.0
            s[PLACES[first + uint64(1)] + lane] += 1.0
            s[PLACES[first + uint64(2)] + lane] += 1.0
        for lane in range(lanes):
{indent(self._flag(infected), 3)}
        steps += 1
    return steps
"""

    def _load(self) -> list[str]:
        constants = enumerate(self._constant_names, start=self.constants_at)
        return [
            *(f"x{i} = {_at(STATE + i)}" for i in range(len(self.equations.names))),
            *(f"{name} = {_at(row)}" for row, name in constants),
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
        """The outcome's number is that of the running totals which the draw passes."""
        return [
            f"earlier = {_at(YEAR)}",
            f"{_at(YEAR)} = year = earlier + {_at(WAIT)} / abs(total)",
            f"draw, passed = {_at(LAST)} * total, 0",
            *(f"passed += draw >= {outcome.begins}" for outcome in self._outcomes[1:]),
            f"{_at(LAST)} = as_float(uint64(passed))",
        ]

    def _add_person_years(self) -> list[str]:
        lines = [f"wait = select(year < {_at(BARRIER)}, year, {_at(BARRIER)}) - earlier"]
        for kept in range(self.tallies.classes):
            people = " + ".join(f"x{i}" for i in np.flatnonzero(self.tallies.class_of == kept))
            total = _at(self.tallies_at + kept)
            lines += [f"{total} = fma({people}, wait, {total})"] if people else []
        return lines if lines[1:] else []

    def _flag(self, infected: Array) -> list[str]:
        cases = " + ".join(_at(STATE + i) for i in infected) or "0.0"
        return [
            "weighted = 0.0",
            *(f"weighted = fma(w{i}, {_at(STATE + i)}, weighted)" for i in infected),
            f"flag = ({_at(YEAR)} >= {_at(BARRIER)}) | ({cases} <= {_at(ALARM_LOW)})",
            f"flag |= weighted >= {_at(ALARM_HIGH)}",
            f"{_at(FLAGGED)} = select(flag, 1.0, 0.0)",
            "flags += flag",
        ]


@functools.cache
def step_of(equations: Equations, *, cumulative: bool) -> Step:
    return (TabledStep if len(equations.flows) > MOST_UNROLLED else VectorStep)(
        equations, cumulative
    )
