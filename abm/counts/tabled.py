"""A large model's step: each lane in turn, for many events, with its rates read from tables.

This is Gillespie's direct method. After an event, only the rates that read the two changed counts
are worked out again, as in Gibson and Bruck (2000), J. Phys. Chem. A 104, 1876-1889. The tables are
in `channels.py`. They work on `s`, an array that holds one lane's counts and then its constants.
"""

import numpy as np

from abm.compiling.channels import Tables, literal
from abm.counts import layout
from abm.counts.layout import Step
from abm.shared.tallies import Tallies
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
        s[SIZE + j] = lanes[STATE + SIZE + j, lane]
    return cases, weighted

@inline
def add_person_years(lanes, lane, s, counted_to, compartment, year):
    if CLASS_ROW[compartment] >= 0:
        lanes[CLASS_ROW[compartment], lane] += s[compartment] * (year - counted_to[compartment])
        counted_to[compartment] = year


def generated(memory, count, most):
    lanes, numbers = carray(memory, (ROWS, LANES)), carray(memory, LENGTH)
    weights, s = numbers[WEIGHTS_AT : WEIGHTS_AT + SIZE], numbers[WEIGHTS_AT + SIZE :]
    counted_to, most = numbers[LENGTH - SIZE :], min(most, 20_000)
    for lane in range(count):
        cases, weighted = load(lanes, lane, s, weights)
        a, b = as_bits(lanes[RANDOM, lane]), as_bits(lanes[RANDOM + 1, lane])
        c, d = as_bits(lanes[RANDOM + 2, lane]), as_bits(lanes[RANDOM + 3, lane])
        year, events, flagged, flow = lanes[YEAR, lane], 0, False, NO_EVENT
        for i in range(SIZE if TOTALS else 0):
            counted_to[i] = year
        while events < most and not flagged:
            terms(s)
            rate = total(TABLES, s, events == 0)
            when, a, b, c, d = xoshiro(a, b, c, d)
            which, a, b, c, d = xoshiro(a, b, c, d)
            year, events, flow = year + exponential(when) / rate, events + 1, NO_EVENT
            reached = min(year, lanes[BARRIER, lane])
            if rate > 0.0:  # else the wait is infinite, and nothing happens
                flow = choose(TABLES, s, uniform(which) * rate)
                for change in (-1.0, 1.0):
                    compartment = SOURCES[flow] if change < 0.0 else TARGETS[flow]
                    if compartment >= 0:
                        if TOTALS:
                            add_person_years(lanes, lane, s, counted_to, compartment, reached)
                        s[compartment] += change
                        weighted += change * weights[compartment]
                        touch(TABLES, s, compartment)
                cases += NEW_CASES[flow]
                lanes[COUNTER_ROW[flow], lane] += 1.0
            flagged = year >= lanes[BARRIER, lane] or cases <= lanes[ALARM_LOW, lane]
            flagged = flagged or weighted >= lanes[ALARM_HIGH, lane]
        for i in range(SIZE if TOTALS else 0):
            add_person_years(lanes, lane, s, counted_to, i, min(year, lanes[BARRIER, lane]))
        for i in range(SIZE):
            lanes[STATE + i, lane] = s[i]
        lanes[LAST, lane] = as_float(uint64(flow))
        lanes[RANDOM, lane], lanes[RANDOM + 1, lane] = as_float(a), as_float(b)
        lanes[RANDOM + 2, lane], lanes[RANDOM + 3, lane] = as_float(c), as_float(d)
        lanes[YEAR, lane], lanes[FLAGGED, lane] = year, flagged
        lanes[BEGAN, lane] += most - events  # the steps that this lane sat out
    return most
"""


class TabledStep(Step):
    def __init__(self, equations: Equations, cumulative: bool) -> None:
        size, flows = len(equations.names), len(equations.flows)
        tallies = Tallies(equations, cumulative)
        super().__init__(equations, tallies, range(flows), [[k] for k in range(flows)])
        constants = flows + len(self.code.extra_names)
        tables = Tables(equations, (), free=size + constants)
        self.scratch = tables.size + size  # the last say up to when person-years are counted
        names = {name: value for name, value in vars(layout).items() if type(value) is int}
        names |= {"SIZE": size, "NO_EVENT": flows, "CONSTANTS": constants, "ROWS": self.rows}
        names |= {"WEIGHTS_AT": self.weights_at, "LENGTH": self.weights_at + size + self.scratch}
        names["TOTALS"] = cumulative
        classes = tallies.class_of
        arrays = {
            "COUNTER_ROW": self.rows_changed[:, 2],  # by flow
            "CLASS_ROW": np.where(classes == NOBODY, NOBODY, self.tallies_at + classes),
            "NEW_CASES": (equations.infected @ equations.change).astype(int),  # by flow
            "INFECTED": equations.infected.astype(int),
        }
        lines = [f"{name} = {value}" for name, value in names.items()]
        lines += [f"{name} = {literal(array)}" for name, array in arrays.items()]
        self.source = "\n".join([tables.source(), *lines, _KERNEL])
