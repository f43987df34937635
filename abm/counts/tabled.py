"""A large model's step: each lane in turn, for many events, with its rates read from tables.

This is Gillespie's direct method. After an event, only the rates that read the two changed counts
are worked out again, as in Gibson and Bruck (2000), J. Phys. Chem. A 104, 1876-1889. The tables are
in `channels.py`. They work on `s`, an array that holds one lane's counts and then its constants.
"""

import numpy as np

from abm.compiling.channels import Tables, literal
from abm.counts import layout
from abm.counts.layout import STATE, Step
from odes.declaration.equations import Equations
from odes.declaration.parts import NOBODY

# In capitals are the rows of `layout.py`, the tables' names, and what `TabledStep` defines.
_KERNEL = """
@inline
def load(lanes, lane, s, weights):
    cases = weighted = 0.0
    for i in range(SIZE):
        s[i] = lanes[STATE + i, lane]
        cases, weighted = cases + INFECTED[i] * s[i], weighted + weights[i] * s[i]
    for j in range(CONSTANTS):
        s[SIZE + j] = lanes[STATE + 2 * WIDTH + j, lane]
    return cases, weighted

@inline
def store(lanes, lane, s, flow):
    # The second copy of the state is from before the last event, which may lie past an output.
    for i in range(WIDTH):
        if i < SIZE:
            lanes[STATE + i, lane] = s[i]
        change = 0
        if flow >= 0:
            change = (i == TARGETS[flow]) - (i == SOURCES[flow]) + (STATE + i == TALLY_ROW[flow])
        lanes[STATE + WIDTH + i, lane] = lanes[STATE + i, lane] - change

def generated(memory, count, most):
    lanes, numbers = carray(memory, (ROWS, LANES)), carray(memory, LENGTH)
    weights, s = numbers[WEIGHTS_AT : WEIGHTS_AT + SIZE], numbers[WEIGHTS_AT + SIZE :]
    most = min(most, 20_000)
    for lane in range(count):
        cases, weighted = load(lanes, lane, s, weights)
        a, b = as_bits(lanes[RANDOM, lane]), as_bits(lanes[RANDOM + 1, lane])
        c, d = as_bits(lanes[RANDOM + 2, lane]), as_bits(lanes[RANDOM + 3, lane])
        year, events, flagged, flow = lanes[YEAR, lane], 0, False, -1
        while events < most and not flagged:
            terms(s)
            rate = total(TABLES, s, events == 0)
            when, a, b, c, d = xoshiro(a, b, c, d)
            which, a, b, c, d = xoshiro(a, b, c, d)
            year, events, flow = year + exponential(when) / rate, events + 1, -1
            if rate > 0.0:  # else the wait is infinite, and nothing happens
                flow = choose(TABLES, s, uniform(which) * rate)
                for change in (-1.0, 1.0):
                    compartment = SOURCES[flow] if change < 0.0 else TARGETS[flow]
                    if compartment >= 0:
                        s[compartment] += change
                        weighted += change * weights[compartment]
                        touch(TABLES, s, compartment)
                cases += NEW_CASES[flow]
                if TALLY_ROW[flow] >= 0:
                    lanes[TALLY_ROW[flow], lane] += 1.0
            flagged = year >= lanes[BARRIER, lane] or cases <= lanes[ALARM_LOW, lane]
            flagged = flagged or weighted >= lanes[ALARM_HIGH, lane]
        store(lanes, lane, s, flow)
        lanes[RANDOM, lane], lanes[RANDOM + 1, lane] = as_float(a), as_float(b)
        lanes[RANDOM + 2, lane], lanes[RANDOM + 3, lane] = as_float(c), as_float(d)
        lanes[YEAR, lane], lanes[FLAGGED, lane] = year, flagged
        lanes[BEGAN, lane] += most - events  # the steps that this lane sat out
    return most
"""


class TabledStep(Step):
    def __init__(self, equations: Equations) -> None:
        size, flows = len(equations.names), len(equations.flows)
        super().__init__(equations, np.arange(flows))
        constants = flows + len(self.code.extra_names)
        tables = Tables(equations, (), free=size + constants)
        self.scratch, routes = tables.size, np.array(equations.route_of)
        names = {name: value for name, value in vars(layout).items() if type(value) is int}
        names |= {"SIZE": size, "WIDTH": self.width, "CONSTANTS": constants, "ROWS": self.rows}
        names |= {"WEIGHTS_AT": self.weights_at, "LENGTH": self.weights_at + size + self.scratch}
        arrays = {
            "TALLY_ROW": np.where(routes == NOBODY, NOBODY, STATE + size + routes),  # by flow
            "NEW_CASES": (equations.infected @ equations.change).astype(int),  # by flow
            "INFECTED": equations.infected.astype(int),
        }
        lines = [f"{name} = {value}" for name, value in names.items()]
        lines += [f"{name} = {literal(array)}" for name, array in arrays.items()]
        self.source = "\n".join([tables.source(), *lines, _KERNEL])
