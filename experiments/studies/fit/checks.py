"""What a reader must be told about a fit before believing it."""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy import stats

from experiments.estimates import wilson
from experiments.studies.fit.inference import Inferred, Problem
from experiments.studies.fit.priors import EXTRA
from odes.values import Array

_AS_WIDE_AS_THE_PRIOR = 0.8
_AT_THE_EDGE = 0.04  # of the interval's width
_ENTANGLED = 0.95


def parameter_table(problem: Problem, found: Inferred) -> pd.DataFrame:
    chains, rows = found.chains, []
    for i, prior in enumerate(problem.priors):
        quantiles = chains.quantiles[:, :, i].ravel()
        median, low, high = prior.at(np.quantile(quantiles, [0.5, 0.025, 0.975]))
        identified = quantiles.std() < _AS_WIDE_AS_THE_PRIOR / np.sqrt(12)
        first, last = np.quantile(quantiles, [0.025, 0.975])
        margins = {"low": first, "high": 1 - last}
        pressed = [end for end, gap in margins.items() if gap < _AT_THE_EDGE * (last - first)]
        if prior.name == EXTRA:
            pressed = [end for end in pressed if end == "high"]
        row = {
            "parameter": prior.name,
            "median": median,
            "low": low,
            "high": high,
            "prior": prior.words,
        }
        row |= {
            "identified": identified,
            "at_bound": pressed[0] if identified and pressed else None,
        }
        if not found.converged:
            row |= dict.fromkeys(("median", "low", "high"), np.nan) | {
                "identified": None,
                "at_bound": None,
            }
        rows.append(row | {"effective_size": round(chains.effective[i]), "r_hat": chains.r_hat[i]})
    return pd.DataFrame(rows)


def entangled(names: list[str], quantiles: Array) -> dict[tuple[str, str], float]:
    pairs = combinations(zip(names, stats.rankdata(quantiles, axis=0).T, strict=True), 2)
    together = {(a, b): np.corrcoef(first, second)[0, 1] for (a, first), (b, second) in pairs}
    return {pair: value for pair, value in together.items() if abs(value) > _ENTANGLED}


def survey_table(problem: Problem, quantiles: Array | None) -> pd.DataFrame:
    """Each survey, with what any draws expect of it, and the gap in standard deviations."""
    table = problem.surveys.table
    table = table.assign(
        **wilson(table.positive.to_numpy(), table.tested.to_numpy()).columns("prevalence")
    )
    if quantiles is None:
        return table
    median, low, high = np.quantile(problem.predicted(quantiles), [0.5, 0.025, 0.975], axis=0)
    extra, share = problem.extra(quantiles), np.clip(median, 1e-12, 1 - 1e-12)
    inflation = 1 + (table.tested - 1) * (0.0 if extra is None else np.median(extra) ** 2)
    # On the arcsine scale, a proportion's variance does not depend on its value.
    gap = 2 * (np.arcsin(np.sqrt(table.prevalence)) - np.arcsin(np.sqrt(share)))
    residual = gap * np.sqrt(table.tested / inflation)
    return table.assign(fitted=median, fitted_low=low, fitted_high=high, residual=residual)


def lack_of_fit(table: pd.DataFrame, identified: int) -> float:
    """An approximate chance of residuals this large, if the model were right."""
    return float(stats.chi2.sf((table.residual**2).sum(), max(len(table) - identified, 1)))
