"""Fit the growth of the mean outbreak against R0 and prevalence, and find where it is zero."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from experiments.estimates import Z95, Estimate, ratio, ratio_of_means, resampled_means
from odes.values import Array

# In cases; case-years; case-years times prevalence; a part of the change whose mean is zero.
CHANGE, EXPOSURE, DEPLETION, MARTINGALE = range(4)
_UNSETTLED = 3.0  # standard errors between the two halves of the window


class Cell(NamedTuple):
    r0: float
    prevalence: float
    runs: int


class Line(NamedTuple):
    root: float  # at zero prevalence
    slope: float  # of the growth rate in R0
    shift: float  # of the root at the highest prevalence, as a share of it
    depletion: float  # the slope of the growth rate in R0 times prevalence


class Fit(NamedTuple):
    line: Line
    se: float  # of the root
    shift_se: float
    margin: float  # half the width of the root's interval, for chance alone
    settled: bool
    bracketed: bool
    table: pd.DataFrame

    @property
    def has_root(self) -> bool:
        return self.bracketed and math.isfinite(self.se)

    def estimate(self, allowance: float) -> Estimate:
        root, reach = self.line.root, self.margin + allowance * self.line.root
        return Estimate(root, max(root - reach, 0.0), root + reach)


def zero_growth(r0: Array, totals: Array, is_higher: Array) -> Line:
    """Fit growth = a + b R0 + c R0 prevalence to each cell's totals. The root is -a/b.

    Unless some cells have a higher prevalence than the rest, c is taken to be 0.
    """
    change, exposure, depleting = np.maximum(totals, [-np.inf, 1e-12, 0]).T
    prevalence = depleting / exposure
    highest = max(prevalence.max(), 1e-300)
    relative = prevalence / highest * is_higher.any()
    weight = np.sqrt(exposure)  # a rate's variance is inversely as the case-years behind it
    design = np.column_stack([np.ones(len(r0)), r0, r0 * relative]) * weight[:, None]
    level, slope, depletion = np.linalg.lstsq(design, change / exposure * weight)[0]
    if not (slope > 0 > level):
        return Line(math.nan, slope, math.nan, depletion / highest)
    typical = relative[is_higher].mean() if is_higher.any() else 0.0
    return Line(-level / slope, slope, -depletion * typical / slope, depletion / highest)


def with_control_variate(results: list[Array]) -> list[Array]:
    """Take from each change the multiple of the martingale that leaves least noise."""
    residuals = []
    for result in results:
        total = result.sum(axis=(0, 1))
        exposure = max(total[EXPOSURE], 1e-12)
        centred = result - result[..., EXPOSURE, None] * total / exposure
        residuals.append(centred.reshape(-1, len(total)))
    change, martingale = np.concatenate(residuals).T[[CHANGE, MARTINGALE]]
    multiple = change @ martingale / (martingale @ martingale) if martingale.any() else 0.0
    adjusted = [result[..., :MARTINGALE].copy() for result in results]
    for centred, result in zip(adjusted, results, strict=True):
        centred[..., CHANGE] -= multiple * result[..., MARTINGALE]
    return adjusted


def fit(cells: list[Cell], results: list[Array], seed: int) -> Fit:
    """`results` has, for each cell, [run, half of the window, CHANGE etc.]."""
    results = with_control_variate(results)
    r0, runs = np.array([cell.r0 for cell in cells]), np.array([cell.runs for cell in cells])
    is_higher = np.array([cell.prevalence > cells[0].prevalence for cell in cells])

    def analyse(halves: Array) -> list[float]:
        whole = zero_growth(r0, halves.sum(axis=1), is_higher)
        # The halves' own roots are ratios, and too noisy; their growth at the same R0 is not.
        # Depletion is taken out, since it slows a growing outbreak that has long since settled.
        change = halves[..., CHANGE] - whole.depletion * r0[:, None] * halves[..., DEPLETION]
        rates = ratio(change, halves[..., EXPOSURE])[~is_higher]
        return [whole.root, whole.shift, float(np.nan_to_num(np.diff(rates)).mean())]

    totals = np.array([result.sum(axis=0) for result in results])
    line, rng = zero_growth(r0, totals.sum(axis=1), is_higher), np.random.default_rng(seed)
    draws = np.stack([resampled_means(result, rng) for result in results], axis=1)
    # From quantiles, since a ratio has heavy tails. A resample with no root counts as far off.
    errors = np.abs(
        [analyse(draw * runs[:, None, None]) for draw in draws] - np.array(analyse(totals))
    )
    reach = np.quantile(np.nan_to_num(errors, nan=1e9), 0.95, axis=0) / Z95
    se, shift_se, drift_se = np.where(reach < 1e6, reach, np.nan)
    rows = [
        {"r0": cell.r0, "starting_prevalence": cell.prevalence, "runs": cell.runs}
        | ratio_of_means(*result.sum(axis=1).T[:DEPLETION]).columns("growth_rate")
        for cell, result in zip(cells, results, strict=True)
    ]
    overall = ratio(totals[..., DEPLETION].sum(axis=1), totals[..., EXPOSURE].sum(axis=1))
    low = r0[~is_higher]
    return Fit(
        line,
        se,
        shift_se,
        margin=float(stdtrit((runs - 1).sum() / 2, 0.975) * se),
        settled=not abs(analyse(totals)[2]) > _UNSETTLED * drift_se,
        bracketed=bool(abs(line.root * (1 + line.shift / 4) - low.mean()) <= 0.75 * np.ptp(low)),
        table=pd.DataFrame(rows).assign(overall_prevalence=overall),
    )
