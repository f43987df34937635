"""What a reader must be told about a fit before believing it."""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy import stats

from experiments.estimates import Z95, wilson
from experiments.studies.fit.allowance import Allowance
from experiments.studies.fit.errors import Reporting, SurveyErrors
from experiments.studies.fit.priors import EXTRA, Prior
from experiments.studies.fit.record import Chains, Weighted
from experiments.surveys.reading import Surveys
from odes.values import Array

_AS_WIDE_AS_THE_PRIOR = 0.8
_AT_THE_EDGE = 0.04  # of the interval's width
_ENTANGLED = 0.95


def parameter_table(priors: list[Prior], sampled: Chains | Weighted) -> pd.DataFrame:
    sample, rows = sampled.sample, []
    for i, prior in enumerate(priors):
        quantiles = sample[:, i]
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
        if not sampled.converged:
            row |= dict.fromkeys(("median", "low", "high"), np.nan) | {
                "identified": None,
                "at_bound": None,
            }
        rows.append(
            row | {"effective_size": round(sampled.effective[i]), "r_hat": sampled.r_hat[i]}
        )
    return pd.DataFrame(rows)


def entangled(names: list[str], quantiles: Array) -> dict[tuple[str, str], float]:
    pairs = combinations(zip(names, stats.rankdata(quantiles, axis=0).T, strict=True), 2)
    together = {(a, b): np.corrcoef(first, second)[0, 1] for (a, first), (b, second) in pairs}
    return {pair: value for pair, value in together.items() if abs(value) > _ENTANGLED}


def survey_table(surveys: Surveys) -> pd.DataFrame:
    """Each survey with its 95% interval. `prevalence` holds its value, whatever the measure."""
    table, errors = surveys.table, SurveyErrors(surveys.table)
    positive, tested = errors.positive, errors.tested
    of_rate = positive, *((np.sqrt(positive + Z95**2 / 4) + z / 2) ** 2 for z in (-Z95, Z95))
    of_share = wilson(np.minimum(positive, tested), tested)
    of_size = (positive * np.exp(z * table.get("log_se", 0.0)) for z in (0, -Z95, Z95))
    columns = {
        name: np.select([errors.is_share, errors.is_size], [share, size], rate / tested)
        for (name, share), size, rate in zip(
            of_share.columns("prevalence").items(), of_size, of_rate, strict=True
        )
    }
    has_sample = errors.is_share | errors.is_rate
    return table.assign(tested=table.tested.where(has_sample), **columns)


def with_fitted(
    table: pd.DataFrame, errors: SurveyErrors, expected: Array, typical: Reporting
) -> pd.DataFrame:
    """Beside what the draws expect of each, and the gap in standard deviations."""
    median, low, high = np.quantile(expected, [0.5, 0.025, 0.975], axis=0)
    seen, fitted = (errors.standardised(values, typical) for values in (errors.seen, median))
    return table.assign(fitted=median, fitted_low=low, fitted_high=high, residual=seen - fitted)


def lack_of_fit(table: pd.DataFrame, identified: int, allowance: Allowance | None) -> float:
    """An approximate chance of residuals this large, if the model were right."""
    residuals = table.residual.to_numpy()
    squares = residuals @ residuals - (allowance.excused(residuals) if allowance else 0)
    return float(stats.chi2.sf(squares, max(len(table) - identified, 1)))


def lack_of_fit_along(errors: SurveyErrors, expected: Array, typical: Reporting) -> float:
    """The same, averaged over filtered histories, as [history, survey]."""
    seen = errors.standardised(errors.seen, typical)
    squares = ((errors.standardised(expected, typical) - seen) ** 2).sum(axis=1)
    return float(stats.chi2.sf(squares, len(seen)).mean())
