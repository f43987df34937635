"""The mixing that a layer's partnerships had reached by the end, beside what was asked for."""

import numpy as np
import pandas as pd

from abm.shared.batch import Batch
from experiments.estimates import Intervals, ratio
from experiments.studies.compare.record import OWN_STRATUM
from odes.scenario.scenario import Scenario
from odes.theory.interface import Trajectory
from odes.values import Array


class MixingSummary:
    def __init__(self, scenario: Scenario, name: str, intervals: Intervals) -> None:
        self._name, self._mixing, self._intervals = name, scenario.mixings[name], intervals
        self._parameters = scenario.vector_with(
            scenario.schedule.values_at(scenario.end, just_before=True)
        )
        self._partners: list[Array] = []
        self._sizes = np.zeros(self._mixing.cells)

    def add(self, batch: Batch) -> None:
        places = list(map(batch.outputs.columns.index, self._mixing.columns))
        self._partners.append(batch.series[:, -1, places])
        in_cell = np.equal.outer(range(self._mixing.cells), self._mixing.cell_of)
        self._sizes += in_cell @ batch["counts"][:, -1].sum(axis=0)

    def _asked(self) -> Array:
        """By pairing, if everyone chose at once, and each side equally often."""
        mixing, sizes = self._mixing, self._sizes
        choosers = np.nan_to_num(ratio(sizes, (mixing.meet @ mixing.meet) @ sizes))
        choices = choosers[:, None] * mixing.preference(sizes, self._parameters) * sizes
        return np.array(list(mixing.by_pairing(choices)))

    def table(self, pairs: Trajectory | None) -> pd.DataFrame:
        """Each stratification's rows begin with one for everyone, and their own stratum."""
        mixing, partners, asked = self._mixing, np.concatenate(self._partners), self._asked()
        expected = (
            pairs.table.iloc[-1].reindex(mixing.columns).to_numpy() if pairs else asked * np.nan
        )
        by, strata, theirs = np.array(mixing.pairings).T

        def row(labels: tuple[str, ...], part: Array, whole: Array) -> dict[str, object]:
            return {
                **dict(
                    zip(("layer", "by", "stratum", "partner"), (self._name, *labels), strict=True)
                ),
                "asked": float(ratio(asked @ part, asked @ whole)),
                **self._intervals.share(partners @ part, partners @ whole).columns("share"),
                "network_ode": float(ratio(expected @ part, expected @ whole)),
            }

        rows = []
        for name in (each.name for each in mixing.mixings):
            rows.append(
                row((name, "everyone", OWN_STRATUM), (by == name) & (strata == theirs), by == name)
            )
            for pairing in (pairing for pairing in mixing.pairings if pairing.by == name):
                whole = (by == name) & (strata == pairing.stratum)
                rows.append(row(pairing, whole & (theirs == pairing.partner), whole))
        return pd.DataFrame(rows)
