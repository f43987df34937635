"""What numerical code needs of a study in order to simulate."""

from typing import NamedTuple

from experiments.running.executor import Executor
from experiments.running.plan import Plan
from odes import Scenario


class Runner(NamedTuple):
    plan: Plan
    executor: Executor

    @property
    def scenario(self) -> Scenario:
        return self.plan.scenario
