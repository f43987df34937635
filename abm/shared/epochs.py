"""Take an individual engine through the stretches in which its rates are constant."""

import math
from typing import NamedTuple

import numpy as np

from abm.shared.rates import rate_code
from odes.scenarios.campaigns import Campaign
from odes.scenarios.spec import Spec
from odes.values import Array


class Constants(NamedTuple):
    of_code: Array  # what the generated rates read; 0 for a flow that runs on clocks
    speeds: Array | None  # by flow: how fast a personal clock runs; None if none has changed
    campaigns: tuple[Campaign, ...]  # to be carried out now


class Epochs:
    def __init__(self, spec: Spec) -> None:
        self._spec, self._timed = spec, spec.timed_flows
        self._begun = 0
        self._speeds: list[float] = []

    @property
    def ends_at(self) -> float:
        steps = self._spec.steps
        return steps[self._begun].begins if self._begun < len(steps) else math.inf

    def begin_next(self) -> Constants:
        step = self._spec.steps[self._begun]
        self._begun += 1
        speeds, extra = rate_code(self._spec.equations).constants(step.vector)
        before, self._speeds = self._speeds, speeds[self._timed].tolist()
        of_code = np.concatenate([speeds, extra])
        of_code[self._timed] = 0.0
        return Constants(of_code, None if before == self._speeds else speeds, step.campaigns)
