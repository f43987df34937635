"""What the two individual engines have in common: interventions, and recording a run."""

import math
from typing import Protocol

import numpy as np

from abm.batch import Batch, Job
from abm.rates import rate_code, timed_flows
from odes.equations import Array
from odes.scenario import Scenario


class Population(Protocol):
    _stopped_at: float | None

    @property
    def events(self) -> int: ...

    @property
    def extinct_at(self) -> float | None: ...

    def advance_to(self, year: float) -> None: ...

    def _row(self) -> list[float]: ...

    def _degrees(self) -> Array: ...


class Epochs:
    """The stretches between interventions, and the constants in force in the present one."""

    def __init__(self, scenario: Scenario) -> None:
        self._ahead = scenario._epochs
        self._code = rate_code(scenario._equations)
        self._timed = timed_flows(scenario)

    @property
    def ends_at(self) -> float:
        return self._ahead[0][0] if self._ahead else math.inf

    def begin_next(self) -> tuple[Array, Array]:
        """Return the generated code's constants, and the speed of each flow's personal clock."""
        speeds, extra = self._code.constants(self._ahead.pop(0)[1])
        hazards = speeds.copy()
        hazards[self._timed] = 0.0
        return np.concatenate([hazards, extra]), speeds


def record(population: Population, job: Job, batch: Batch, index: int) -> None:
    """Run to the job's last time, filling in one run of the batch."""
    for output, year in enumerate(job.times):
        population.advance_to(year)
        batch.series[index, output] = population._row()
        if population._stopped_at is not None:
            batch.series[index, output:] = population._row()
            batch.stopped_at[index] = population._stopped_at
            break
    batch.events[index] = population.events
    batch.extinct_at[index] = population.extinct_at
    batch.degrees[index] = population._degrees()
