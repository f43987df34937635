"""Generate a model's inner loop: one event in every lane, without a branch.

All state lives in one array of rows, `LANES` wide, so that LLVM can see that lanes are
independent. An event is applied before anyone asks whether it falls past an output time; the
state before it is kept, which makes a trajectory the same whichever times are recorded.
"""

import functools

import numpy as np

from abm.shared.rates import indent, rate_code
from odes.declaration.equations import Equations
from odes.values import Array

LANES = 64
# Rows that every model has. The stop rule is in ALARM_LOW (infected) and ALARM_HIGH (weighted).
YEAR, BARRIER, ALARM_LOW, ALARM_HIGH, FLAGGED, RANDOM = range(6)
BEGAN, RUN, OUTPUT, EPOCH = range(RANDOM + 4, RANDOM + 8)
STATE = EPOCH + 1  # then: the state, the state before the last event, the constants
_BLOCK = 5  # running totals are summed in blocks, to shorten the chain that one lane waits for


class Step:
    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        self._code = rate_code(equations)
        effects = np.vstack([equations.change, equations.tally]).T
        self.width = len(equations.names) + len(equations.routes)
        # Flows that differ only in their constant, such as two causes of death, share a channel.
        channels: dict[tuple[tuple[float, ...], tuple[str, ...]], list[int]] = {}
        for k, effect in enumerate(effects):
            channels.setdefault((tuple(effect), tuple(self._code.factors(k))), []).append(k)
        self._flows = list(channels.values())
        self._effects = np.array([effect for effect, _ in channels]).reshape(-1, self.width)
        self._factors = [factors for _, factors in channels]
        self.rows = STATE + 2 * self.width + len(channels) + len(self._code.extra_names)
        self.source = self._source()

    def constants(self, parameters: Array) -> Array:
        fixed, extra = self._code.constants(parameters)
        return np.array([*(fixed[flows].sum() for flows in self._flows), *extra], dtype=float)

    def memory(self) -> tuple[Array, Array]:
        """Aligned zeros, and the same as [row, lane]. The stop rule's weights follow the rows."""
        size = self.rows * LANES + len(self._equations.names)
        spare = np.zeros(size + 8)
        memory = spare[-spare.ctypes.data % 64 // 8 :][:size]
        return memory, memory[: self.rows * LANES].reshape(self.rows, LANES)

    def _source(self) -> str:
        infected = np.flatnonzero(self._equations.infected)
        weights = [f"w{i} = s[{self.rows * LANES + i}]" for i in infected]
        cases = " + ".join(f"x{i}" for i in infected) or "0.0"
        weighted = " + ".join(f"w{i} * x{i}" for i in infected) or "0.0"
        body = [
            *self._load(),
            *self._totals(),
            *self._draw(),
            *self._apply(),
            f"flag = (year >= {_at(BARRIER)}) | ({cases} <= {_at(ALARM_LOW)})",
            f"flag |= {weighted} >= {_at(ALARM_HIGH)}",
            f"{_at(FLAGGED)} = 1.0 if flag else 0.0",
            "flags += 1 if flag else 0",
        ]
        return (
            "def generated(s, lanes, most):\n"
            + indent([*weights, "steps = flags = 0", "while flags == 0 and steps < most:"])
            + indent(["steps += 1", "for lane in range(lanes):"], 2)
            + indent(body, 3)
            + indent(["return steps"])
        )

    def _load(self) -> list[str]:
        names = [f"c{j}" for j in range(len(self._flows))] + self._code.extra_names
        return [
            *(f"x{i} = {_at(STATE + i)}" for i in range(self.width)),
            *(f"{name} = {_at(STATE + 2 * self.width + j)}" for j, name in enumerate(names)),
        ]

    def _totals(self) -> list[str]:
        lines = []
        for j, factors in enumerate(self._factors):
            rate = " * ".join([f"c{j}", *factors])
            lines.append(f"part = part + {rate}" if j % _BLOCK else f"part = {rate}")
            before = j - j % _BLOCK - 1
            lines.append(f"r{j} = r{before} + part" if before >= 0 else f"r{j} = part")
        return [*lines, f"total = r{len(self._factors) - 1}" if lines else "total = 0.0"]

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
        lines = [f"{_at(STATE + self.width + i)} = x{i}" for i in range(self.width)]
        for j, trade in enumerate(trades):
            for i in np.flatnonzero(trade):
                traded = f"x{i} + {float(trade[i])}"
                lines.append(
                    f"x{i} = {traded} if draw >= r{j - 1} else x{i}" if j else f"x{i} = {traded}"
                )
        return lines + [f"{_at(STATE + i)} = x{i}" for i in range(self.width)]


def _at(row: int) -> str:
    return f"s[{row * LANES} + lane]"


@functools.cache
def step_of(equations: Equations) -> Step:
    return Step(equations)
