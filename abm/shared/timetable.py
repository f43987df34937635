"""A scenario's epochs as arrays, for the engines that keep only counts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from odes.scenario.trends import Epoch
from odes.values import Array


class Timetable(NamedTuple):
    begins: Array  # by epoch, and then infinity
    constants: Array  # [epoch, constant], in the engine's own form
    campaigns: Array  # a row for each: source, target and amount
    first_campaign: Array  # by epoch, and then the number of them

    @classmethod
    def of(cls, epochs: Sequence[Epoch], constants: Array) -> "Timetable":
        campaigns = [campaign for epoch in epochs for campaign in epoch.campaigns]
        return cls(
            np.array([epoch.begins for epoch in epochs] + [np.inf]),
            constants,
            np.array(campaigns, dtype=float).reshape(-1, 3),
            np.cumsum([0, *(len(epoch.campaigns) for epoch in epochs)]),
        )

    def after(self, year: float) -> "Timetable":
        now = int(np.searchsorted(self.begins, year, side="right")) - 1
        begins, first_campaign = self.begins[now:].copy(), self.first_campaign[now:].copy()
        begins[0], first_campaign[0] = year, first_campaign[1]
        return Timetable(begins, self.constants[now:], self.campaigns, first_campaign)
