"""Take an individual engine through the stretches in which its rates are constant."""

import math
from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from abm.shared.rates import rate_code
from odes.scenario.campaigns import Campaign
from odes.scenario.interventions import Intervention, in_order
from odes.scenario.scenario import Scenario
from odes.values import Array


class Constants(NamedTuple):
    of_code: Array  # what the generated rates read; 0 for a flow that runs on clocks
    speeds: Array | None  # by flow: how fast its clock runs; None if none has changed
    campaigns: tuple[Campaign, ...]  # to be carried out now
    parameters: Array


class Epochs:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._timed = scenario, scenario.timed_flows
        self._splits = [list(clock.flows) for clock in scenario.clocks if clock.flows[1:]]
        self._begun = 0
        self._set_by_hand: dict[str, Intervention] = {}
        self._speeds: list[float] = []

    @property
    def ends_at(self) -> float:
        steps = self._scenario.steps
        return steps[self._begun].begins if self._begun < len(steps) else math.inf

    def begin_next(self) -> Constants:
        step = self._scenario.steps[self._begun]
        self._begun += 1
        speeds, extra = rate_code(self._scenario.equations).constants(step.vector)
        before, self._speeds = self._speeds, speeds[self._timed].tolist()
        of_code = np.concatenate([speeds, extra])
        of_code[self._timed] = 0.0
        speeds = speeds.copy()
        for clock in self._splits:  # each flow has its own rate and those of the flows after it
            speeds[clock] = np.cumsum(speeds[clock][::-1])[::-1]
        return Constants(
            of_code, None if before == self._speeds else speeds, step.campaigns, step.vector
        )

    def value(self, name: str, year: float) -> float:
        return self._scenario.schedule.values_at(year)[name]

    def set_parameter(self, name: str, value: float, year: float) -> None:
        """As an intervention in this year would. `begin_next` must follow."""
        scenario, earlier = self._scenario, self._set_by_hand.get(name)
        change = Intervention(year, {name: value})
        changes = in_order(
            [*(c for c in scenario.schedule.interventions if c is not earlier), change]
        )
        length = scenario.step_years if scenario.schedule.has_slopes else scenario.fixed_step
        scenario = scenario.with_fields(interventions=changes, fixed_step=length)
        now = bisect_right([step.begins for step in scenario.steps], year) - 1
        scenario.check_rates(scenario.steps[now])
        self._scenario, self._begun, self._set_by_hand[name] = scenario, now, change
