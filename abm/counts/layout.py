"""How the lanes lie in memory: one array of rows, `LANES` wide, that a generated step works on."""

import numpy as np

from abm.compiling.compiler import inline
from abm.shared.rates import rate_code
from odes.declaration.equations import Equations
from odes.values import Array

LANES = 64
# Rows that every model has. The stop rule is in ALARM_LOW (infected) and ALARM_HIGH (weighted).
YEAR, BARRIER, ALARM_LOW, ALARM_HIGH, FLAGGED, RANDOM = range(6)
BEGAN, RUN, OUTPUT, EPOCH = range(RANDOM + 4, RANDOM + 8)
STATE = EPOCH + 1  # two copies of the state, then the constants


def state_rows(memory: Array, lanes: Array, width: int) -> tuple[int, int]:
    """Where the current state begins, and where the one before the last event does."""
    side = int(memory[lanes.size])
    return STATE + side * width, STATE + (1 - side) * width


compiled_state_rows = inline(state_rows)


class Step:
    """`source` defines generated(memory, lanes, most), which returns the steps that it took.

    It goes on until a lane is FLAGGED, for passing its BARRIER or an alarm, or for `most` steps.
    A lane's events so far are all the steps taken, less its BEGAN. One copy of the state is
    current, and the other is from before the last event: see `state_rows`.
    """

    source: str
    scratch = 0  # numbers of its own, after the stop rule's weights

    def __init__(self, equations: Equations, channel_of: Array) -> None:
        """Flows with the same entry in `channel_of` share a constant."""
        self.equations, self.code, self._channel_of = equations, rate_code(equations), channel_of
        self.width = len(equations.names) + len(equations.routes)
        constants = len(set(channel_of.tolist())) + len(self.code.extra_names)
        self.rows = STATE + 2 * self.width + constants
        self.side_at = self.rows * LANES  # 0 or 1, for the copy that is current
        self.weights_at = self.side_at + 1

    def constants(self, parameters: Array) -> Array:
        fixed, extra = self.code.constants(parameters)
        return np.concatenate([np.bincount(self._channel_of, fixed), extra])

    def memory(self, weights: Array) -> tuple[Array, Array]:
        """Aligned and empty but for the stop rule's weights; and the same as [row, lane]."""
        size = self.weights_at + len(weights) + self.scratch
        spare = np.zeros(size + 8)
        memory = spare[-spare.ctypes.data % 64 // 8 :][:size]
        memory[self.weights_at : self.weights_at + len(weights)] = weights
        return memory, memory[: self.side_at].reshape(self.rows, LANES)
