"""Estimate the threshold from simulations alone: the R0 at which the mean outbreak stops growing.

Survival to a fixed year is possible on both sides of the threshold, so it gives a biased answer.
The mean number infected instead grows or shrinks exponentially, and the rate changes sign at the
threshold whatever the horizon. Depletion of susceptibles lowers that rate in proportion to
prevalence, so it is measured at two prevalences and extrapolated to none.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

import odes
from abm.shared.batch import Batch, Stop
from abm.shared.limits import Load, Size, expected_size, most_people
from experiments.estimates import Z95, Estimate, ratio, ratio_of_means, resampled_means
from experiments.running.study import Study
from experiments.studies.starts import outbreak_shape, seeded
from odes import InputError
from odes.values import Array

LOWEST, HIGHEST = 0.1, 100.0
_POINTS, _SETTLING = 81, 20  # the first quarter is left for the mix of cases to settle
_WANTED_CASES = 200_000
_ATTEMPTS = 4


class Cell(NamedTuple):
    r0: float
    prevalence: float
    runs: int


class Threshold(NamedTuple):
    estimate: Estimate
    table: pd.DataFrame
    slope: float  # of the growth rate in R0
    bracketed: bool


def zero_growth(r0: Array, totals: Array, adjust: bool) -> tuple[float, float]:
    """Fit growth = a + b R0 (+ c R0 prevalence) to each cell's totals; return the root and b.

    `totals` holds each cell's change in cases, case-years, and case-years times prevalence.
    """
    change, exposure, crowding = np.maximum(totals, [-np.inf, 1e-12, 0]).T
    columns = [np.ones(len(r0)), r0] + [r0 * crowding / exposure] * adjust
    weight = np.sqrt(exposure)  # a rate's variance is inversely as the case-years behind it
    design = np.column_stack(columns) * weight[:, None]
    level, slope = np.linalg.lstsq(design, change / exposure * weight)[0][:2]
    return (-level / slope if slope > 0 else math.nan), slope


class Search:
    def __init__(self, study: Study, effort: float) -> None:
        self._study, self._base = study, study.scenario
        self._times = np.linspace(0, self._base.years, _POINTS)
        sample = self._base.change(r0=LOWEST)
        self._people = float(odes.disease_free(sample).sum())
        self._unit = expected_size(seeded(sample, 0.01, 1.0))
        work = self._unit.events + self._unit.people
        # In all, the final stage can afford this many copies of the scenario's population.
        seconds = 25 if study.engine == "counts" else 60
        self._copies = effort * study.affordable(seconds) / work
        self._runs = 16 if study.engine == "counts" else 6

    @property
    def plan(self) -> list[Load]:
        runs = 16 * self._runs
        return [Load(self._size(self._scale(1.0, runs)), runs * 3 // 2)]

    def _scale(self, share: float, runs: int) -> float:
        largest = most_people(self._study.engine) / (4 * self._unit.people)
        return float(f"{min(share * self._copies / runs, largest):.3g}")

    def _size(self, scale: float) -> Size:
        return Size(self._unit.people * scale, self._unit.events * scale)

    def _simulate(
        self, name: str, cells: list[Cell], share: float, pilot: bool = False
    ) -> list[Array]:
        scale = self._scale(share, sum(cell.runs for cell in cells))
        infected, ensembles = self._base.spec.equations.infected, []
        for number, cell in enumerate(cells):
            case = seeded(self._base.change(r0=cell.r0), cell.prevalence, scale)
            # A pilot only asks whether cases grow, so it need not follow them far.
            level = 8 * case.spec.start[infected].sum() + 20
            stop = Stop(tuple(infected.astype(float).tolist()), level) if pilot else Stop()
            label, size = f"{name}-{number}", self._size(scale)
            ensembles.append(
                self._study.ensemble(label, case, cell.runs, self._times, stop, size=size)
            )

        def totals(position: int, batch: Batch) -> Array:
            counts = batch.series[:, :, : len(infected)]
            cases, years = counts[:, :, infected].sum(axis=2), self._times[_SETTLING:]
            if pilot:
                return cases[:, -1] - cases[:, 0]
            cases = cases[:, _SETTLING:]
            crowding = np.trapezoid(cases**2, years) / (self._people * scale)
            return np.column_stack(
                [cases[:, -1] - cases[:, 0], np.trapezoid(cases, years), crowding]
            )

        return self._study.gather(ensembles, totals, f"threshold, {name}")

    def _bisect(self) -> float:
        low, high = LOWEST, HIGHEST
        for step in range(7):
            middle = float(f"{math.sqrt(low * high):.4g}")
            cell = Cell(middle, 0.01, self._runs)
            if self._simulate(f"pilot{step}", [cell], 0.02, pilot=True)[0].sum() > 0:
                high = middle
            else:
                low = middle
        if low == LOWEST or high == HIGHEST:
            raise InputError(
                f"no threshold lies between R0 = {LOWEST:g} and {HIGHEST:g}: outbreaks "
                f"{'always' if low == LOWEST else 'never'} grew in this scenario."
            )
        return math.sqrt(low * high)

    def run(self) -> Threshold:
        """Bisect, narrow down, then measure afresh, so that searching biases nothing."""
        centre = self._bisect()
        shape = outbreak_shape(self._base.change(r0=centre)).sum()
        low = float(f"{np.clip(_WANTED_CASES / (shape * self._copies), 0.001, 0.01):.2g}")
        cells = [Cell(float(f"{centre * k:.4g}"), low, self._runs) for k in (0.85, 0.92, 1, 1.06)]
        means = np.array([runs.mean(axis=0) for runs in self._simulate("rough", cells, 0.25)])
        root, slope = zero_growth(np.array([cell.r0 for cell in cells]), means, adjust=False)
        for attempt in range(_ATTEMPTS):
            if not math.isnan(root):
                centre = float(np.clip(root, 0.7 * centre, 1.4 * centre))
            # Far enough apart for the mean to double or halve over the horizon, and no further.
            spread = np.clip(1 / (max(slope, 1e-9) * centre * self._base.years), 0.02, 0.15)
            cells = [
                Cell(float(f"{centre * (1 + spread * step):.5g}"), prevalence, runs)
                for prevalence, runs in ((low, 3 * self._runs), (4 * low, self._runs))
                for step in (-1, -1 / 3, 1 / 3, 1)
            ]
            found = self._fit(cells, self._simulate(f"growth{attempt}", cells, 1.0))
            root, slope = found.estimate.value, found.slope
            if found.bracketed:
                break
        return found

    def _fit(self, cells: list[Cell], results: list[Array]) -> Threshold:
        r0, runs = np.array([cell.r0 for cell in cells]), np.array([[cell.runs] for cell in cells])
        totals = np.array([result.sum(axis=0) for result in results])
        root, slope = zero_growth(r0, totals, adjust=True)
        rng = np.random.default_rng(self._study.seed)
        draws = np.stack([resampled_means(result, rng) for result in results], axis=1) * runs
        roots = np.array([zero_growth(r0, draw, adjust=True)[0] for draw in draws])
        margin = Z95 * roots.std(ddof=1) if not np.isnan(roots).any() else math.nan
        rows = [
            {"r0": cell.r0, "starting_prevalence": cell.prevalence, "runs": cell.runs}
            | ratio_of_means(result[:, 0], result[:, 1]).columns("growth_rate")
            for cell, result in zip(cells, results, strict=True)
        ]
        table = pd.DataFrame(rows).assign(overall_prevalence=ratio(totals[:, 2], totals[:, 1]))
        reach = np.ptp(r0) / 4
        bracketed = r0.min() - reach <= root <= r0.max() + reach
        return Threshold(Estimate(root, root - margin, root + margin), table, slope, bracketed)
