"""A large model's step: each lane in turn, for many events, with its rates read from tables."""

import numpy as np

from abm.compiling.channels import Tables, literal
from abm.counts.layout import (
    ALARM_HIGH,
    ALARM_LOW,
    BARRIER,
    BEGAN,
    FLAGGED,
    LANES,
    RANDOM,
    STATE,
    YEAR,
    Step,
)
from odes.declaration.equations import Equations
from odes.declaration.parts import NOBODY


class TabledStep(Step):
    def __init__(self, equations: Equations) -> None:
        size, flows = len(equations.names), len(equations.flows)
        super().__init__(equations, np.arange(flows))
        constants = flows + len(self.code.extra_names)
        tables = Tables(equations, (), free=size + constants)
        self.scratch = tables.size
        before, scratch_at = STATE + self.width, self.weights_at + size
        # By flow: the row that tallies it, and how it changes the cases.
        routes = np.array(equations.route_of)
        rows = np.where(routes == NOBODY, NOBODY, STATE + size + routes)
        cases = (equations.infected @ equations.change).astype(int)
        self.source = f"""{tables.source()}
ROWS, CASES = {literal(rows)}, {literal(cases)}
INFECTED = {literal(equations.infected.astype(int))}

def generated(memory, count, most):
    lanes = carray(memory, ({self.rows}, {LANES}))
    numbers = carray(memory, {scratch_at + self.scratch})
    weights, s = numbers[{self.weights_at} : {scratch_at}], numbers[{scratch_at} :]
    most = min(most, 20_000)
    for lane in range(count):
        cases = weighted = 0.0
        for i in range({size}):
            s[i] = lanes[{STATE} + i, lane]
            cases, weighted = cases + INFECTED[i] * s[i], weighted + weights[i] * s[i]
        for j in range({constants}):
            s[{size} + j] = lanes[{before + self.width} + j, lane]
        a, b = as_bits(lanes[{RANDOM}, lane]), as_bits(lanes[{RANDOM + 1}, lane])
        c, d = as_bits(lanes[{RANDOM + 2}, lane]), as_bits(lanes[{RANDOM + 3}, lane])
        year, events, flag, source, target, row = lanes[{YEAR}, lane], 0, False, -1, -1, -1
        while events < most and not flag:
            terms(s)
            rate = total(TABLES, s, events == 0)
            when, a, b, c, d = xoshiro(a, b, c, d)
            which, a, b, c, d = xoshiro(a, b, c, d)
            year, events = year + exponential(when) / rate, events + 1
            source = target = row = -1
            if rate > 0.0:
                flow = choose(TABLES, s, uniform(which) * rate)
                source, target, row = SOURCES[flow], TARGETS[flow], ROWS[flow]
                cases += CASES[flow]
            for change in (-1.0, 1.0):
                end = source if change < 0.0 else target
                if end >= 0:
                    s[end] += change
                    weighted += change * weights[end]
                    touch(TABLES, s, end)
            if row >= 0:
                lanes[row, lane] += 1.0
            flag = year >= lanes[{BARRIER}, lane] or cases <= lanes[{ALARM_LOW}, lane]
            flag = flag or weighted >= lanes[{ALARM_HIGH}, lane]
        for i in range({self.width}):
            if i < {size}:
                lanes[{STATE} + i, lane] = s[i]
            undone = (i == source) - (i == target) - ({STATE} + i == row)
            lanes[{before} + i, lane] = lanes[{STATE} + i, lane] + undone
        lanes[{RANDOM}, lane], lanes[{RANDOM + 1}, lane] = as_float(a), as_float(b)
        lanes[{RANDOM + 2}, lane], lanes[{RANDOM + 3}, lane] = as_float(c), as_float(d)
        lanes[{YEAR}, lane], lanes[{FLAGGED}, lane] = year, flag
        lanes[{BEGAN}, lane] += most - events
    return most
"""
