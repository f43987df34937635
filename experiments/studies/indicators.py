"""The table of indicators: the mean of runs, with its interval, beside the ODE."""

import numpy as np
import pandas as pd

from abm.shared.batch import Batch
from experiments.estimates import Intervals, RunningMean
from odes.declaration.equations import Equations
from odes.theory.indicators import Indicators
from odes.values import Array

_VALUES_AT_A_TIME = 100_000  # few enough to stay in the processor's cache


class IndicatorSummary:
    def __init__(self, equations: Equations, times: Array, intervals: Intervals) -> None:
        self.indicators, self._times = Indicators(equations), times
        self._intervals, self._mean = intervals, RunningMean(intervals)
        self._reported: dict[str, RunningMean] = {}

    def add(self, batch: Batch) -> None:
        step = _VALUES_AT_A_TIME // (len(self._times) * len(self.indicators.keys)) + 1
        for first in range(0, len(batch), step):
            runs = {name: batch[name][first : first + step] for name in batch.outputs.places}
            self._mean.add(batch.first + first, self.indicators.of(runs))
        for column, own in batch.reported.items():
            mean = self._reported.setdefault(column, RunningMean(self._intervals))
            mean.add(batch.first, np.where(np.isfinite(own), own, np.nan))

    def table(self, **odes: Array) -> pd.DataFrame:
        """Each of `odes` is a column, given as [time, key]."""
        names, groups = zip(*self.indicators.keys, strict=True)
        mean, low, high = self._mean.estimate()
        most = [
            1 if name == "prevalence" or name.startswith("stage:") else np.inf for name in names
        ]
        arrays = odes | {"mean": mean, "low": np.maximum(low, 0), "high": np.minimum(high, most)}
        keys = {
            "year": np.tile(self._times, len(names)),
            "group": np.repeat(groups, len(self._times)),
            "indicator": np.repeat(names, len(self._times)),
        }
        table = pd.DataFrame(keys | {name: array.T.ravel() for name, array in arrays.items()})
        return pd.concat([table, *map(self._reporter, self._reported)], ignore_index=True)

    def _reporter(self, column: str) -> pd.DataFrame:
        """No ODE has it, and it may be negative."""
        mean, low, high = self._reported[column].estimate()
        keys = {"year": self._times, "group": self.indicators.groups[0], "indicator": column}
        return pd.DataFrame(keys | {"mean": mean, "low": low, "high": high})
