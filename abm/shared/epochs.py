"""Take an individual engine through the stretches between interventions."""

import math
from typing import NamedTuple

import numpy as np

from abm.shared.rates import rate_code
from odes.scenarios.spec import Spec
from odes.values import Array


class Constants(NamedTuple):
    of_code: Array  # what the generated rates read; 0 for a flow that runs on clocks
    speeds: Array  # by flow: how fast a personal clock runs


class Epochs:
    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self._ahead = spec.epochs

    @property
    def ends_at(self) -> float:
        return self._ahead[0].begins if self._ahead else math.inf

    def begin_next(self) -> Constants:
        speeds, extra = rate_code(self._spec.equations).constants(self._ahead.pop(0).vector)
        hazards = speeds.copy()
        hazards[self._spec.timed_flows] = 0.0
        return Constants(np.concatenate([hazards, extra]), speeds)
