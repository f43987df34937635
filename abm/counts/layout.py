"""How the lanes lie in memory: one array of rows, `LANES` wide, that a generated step works on."""

from collections.abc import Sequence

import numpy as np

from abm.compiling.compiler import inline
from abm.shared.engine import COUNTS
from abm.shared.rates import rate_code
from abm.shared.tallies import Tallies
from odes.declaration.equations import Equations
from odes.declaration.parts import NOBODY
from odes.values import Array

LANES = COUNTS.lanes
# Rows that every model has. The stop rule is in ALARM_LOW (infected) and ALARM_HIGH (weighted).
YEAR, BARRIER, ALARM_LOW, ALARM_HIGH, FLAGGED, RANDOM = range(6)
BEGAN, RUN, OUTPUT, EPOCH = range(RANDOM + 4, RANDOM + 8)
LAST = EPOCH + 1  # the last event's outcome, as an integer
WAIT = LAST + 1  # a step's exponential draw; its uniform one is in LAST, until that is known
NOWHERE = WAIT + 1  # stands in for the outside world, and for no counter
STATE = NOWHERE + 1  # the counts; then the constants, person-years and counters


@inline
def apply_last(lanes: Array, words: Array, rows: Array, lane: int, times: float) -> None:
    """Carry out the lane's last event again, or with `times` of -1 take it back."""
    outcome = words[LAST, lane]
    lanes[rows[outcome, 0], lane] -= times
    lanes[rows[outcome, 1], lane] += times
    lanes[rows[outcome, 2], lane] += times


class Step:
    """`source` defines generated(memory, lanes, most), which returns the steps that it took.

    It goes on until a lane is FLAGGED, for passing its BARRIER or an alarm, or for `most` steps.
    A lane's events so far are all the steps taken, less its BEGAN. Its last event has been carried
    out, even if that lies past the BARRIER, but person-years are added up no further than that.
    """

    source: str
    width = 1  # the lanes that it takes at a time
    scratch = 0  # numbers of its own, after the stop rule's weights

    def __init__(
        self, equations: Equations, tallies: Tallies, outcomes: Sequence[int], sums: list[list[int]]
    ) -> None:
        """`outcomes` are the flows that it tells apart. Each of its constants is the sum of those
        of the flows in one of `sums`.
        """
        self.equations, self.code, self.tallies = equations, rate_code(equations), tallies
        self._flows_summed = np.array([k for flows in sums for k in flows], dtype=int)
        self._sum_of = np.repeat(np.arange(len(sums)), [len(flows) for flows in sums])
        self.constants_at = STATE + len(equations.names)
        self.tallies_at = self.constants_at + len(sums) + len(self.code.extra_names)
        self.rows = self.tallies_at + tallies.classes + tallies.counters
        self.weights_at = self.rows * LANES
        ends = np.column_stack([equations.sources, equations.targets, tallies.counter_of])
        firsts = np.array([STATE, STATE, self.tallies_at + tallies.classes])
        rows = np.where(ends == NOBODY, NOWHERE, firsts + ends)[list(outcomes)]
        # By outcome: the rows of its source, target and counter. The last is for no event at all.
        self.rows_changed = np.vstack([rows, [NOWHERE] * 3]).astype(np.uint32)

    def constants(self, parameters: Array) -> Array:
        fixed, extra = self.code.constants(parameters)
        return np.concatenate([np.bincount(self._sum_of, fixed[self._flows_summed]), extra])

    def memory(self, weights: Array) -> tuple[Array, Array]:
        """Aligned and empty but for the stop rule's weights; and the same as [row, lane]."""
        size = self.weights_at + len(weights) + self.scratch
        spare = np.zeros(size + 8)
        memory = spare[-spare.ctypes.data % 64 // 8 :][:size]
        memory[self.weights_at : self.weights_at + len(weights)] = weights
        return memory, memory[: self.weights_at].reshape(self.rows, LANES)
