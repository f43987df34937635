"""The table of indicators: the mean of runs, with its interval, beside the ODE."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from abm.shared.batch import Batch
from abm.shared.by_hand import FIRST_ACTED
from experiments.estimates import Intervals, RunningMean
from odes.declaration.equations import Equations
from odes.theory.indicators import Indicators
from odes.values import Array

_VALUES_AT_A_TIME = 100_000  # few enough to stay in the processor's cache


class _Undeclared(NamedTuple):
    """One batch's events that only a subclass has. Another batch may have none of them."""

    first: int
    runs: int
    events: dict[str, Array]


class IndicatorSummary:
    def __init__(self, equations: Equations, times: Array, intervals: Intervals) -> None:
        self.indicators, self._times = Indicators(equations), times
        self._intervals, self._mean = intervals, RunningMean(intervals)
        self._reported: dict[str, RunningMean] = {}
        self._equations = equations
        self._undeclared: list[_Undeclared] = []

    def add(self, batch: Batch) -> None:
        step = _VALUES_AT_A_TIME // (len(self._times) * len(self.indicators.keys)) + 1
        by_hand = batch.by_hand.by_indicator(self._equations.groups)
        for first in range(0, len(batch), step):
            runs = {name: batch[name][first : first + step] for name in batch.outputs.places}
            others = {name: counts[first : first + step] for name, counts in by_hand.items()}
            self._mean.add(batch.first + first, self.indicators.of(runs, others))
        declared = {key.indicator for key in self.indicators.keys}
        events = {name: counts for name, counts in by_hand.items() if name not in declared}
        self._undeclared.append(_Undeclared(batch.first, len(batch), events))
        for column, series in batch.extras.items():
            if not isinstance(column, str) or column == FIRST_ACTED:
                continue
            mean = self._reported.setdefault(column, RunningMean(self._intervals))
            mean.add(batch.first, np.where(np.isfinite(series), series, np.nan))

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
            "group": pd.Index(groups).repeat(len(self._times)),  # NumPy's text is many times larger
            "indicator": pd.Index(names).repeat(len(self._times)),
        }
        columns = {name: array.T.ravel() for name, array in arrays.items()}
        table = pd.DataFrame(keys | columns, copy=False)
        events = sorted({name for batch in self._undeclared for name in batch.events})
        others = [*map(self._event, events), *map(self._reporter, self._reported)]
        return pd.concat([table, *others], ignore_index=True) if others else table

    def _event(self, name: str) -> pd.DataFrame:
        running, groups = RunningMean(self._intervals), self.indicators.groups
        for first, runs, events in self._undeclared:
            none = np.zeros((runs, len(self._times), len(self._equations.groups)))
            running.add(first, self.indicators.pooled(events.get(name, none)))
        mean, low, high = (part.T.ravel() for part in running.estimate())
        keys = {
            "year": np.tile(self._times, len(groups)),
            "group": np.repeat(groups, len(self._times)),
            "indicator": name,
        }
        return pd.DataFrame(keys | {"mean": mean, "low": np.maximum(low, 0), "high": high})

    def _reporter(self, column: str) -> pd.DataFrame:
        """No ODE has it, and it may be negative."""
        mean, low, high = self._reported[column].estimate()
        keys = {"year": self._times, "group": self.indicators.groups[0], "indicator": column}
        return pd.DataFrame(keys | {"mean": mean, "low": low, "high": high})
