"""What a reader must be told about a fit before believing it."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import stats

from experiments.estimates import wilson
from experiments.studies.fit.inference import MOST_MISFIT, Inferred, Problem
from experiments.studies.fit.priors import EXTRA
from experiments.studies.fit.sampler import LEAST_LENGTH, LEAST_SIZE, MOST_R_HAT
from odes.values import Array

_AS_WIDE_AS_THE_PRIOR = 0.8
_AT_THE_EDGE = 0.04  # of the interval's width
_ENTANGLED = 0.95
WITHOUT_CHANCE = (
    "These intervals leave out chance in the epidemic: the surveys are held against the ODE. With "
    "few first cases or a small population, they can be far too narrow."
)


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


def convergence_words(found: Inferred) -> str:
    chains = found.chains
    figures = (
        f"the smallest effective sample size is {chains.effective.min():,.0f} (at least "
        f"{LEAST_SIZE} is needed), the largest R-hat {chains.r_hat.max():.3f} (at most "
        f"{MOST_R_HAT}), and the chains are {chains.length:.0f} autocorrelation times long "
        f"(at least {LEAST_LENGTH})."
    )
    if found.misfit is not None:
        figures += (
            " The model is the pair ODE, an approximation, interpolated between its solutions; at "
            f"fresh draws that errs by {found.misfit:.2g} in log likelihood (at most "
            f"{MOST_MISFIT})."
        )
    if found.converged:
        return f"The sampler converged: {figures}"
    return (
        f"The fit did not converge, so it gives no result: {figures} Raise --effort, vary fewer "
        "values, or narrow their ranges."
    )


def cautions(table: pd.DataFrame, quantiles: Array) -> Iterator[str]:
    if len(loose := table.parameter[~table.identified.astype(bool)]):
        yield (
            f"The data do not identify {', '.join(loose)}: the posterior is nearly as wide as the "
            "prior."
        )
    ranks = stats.rankdata(quantiles, axis=0).T
    for (a, first), (b, second) in combinations(zip(table.parameter, ranks, strict=True), 2):
        if abs(together := np.corrcoef(first, second)[0, 1]) > _ENTANGLED:
            yield (
                f"The data identify {a} and {b} only in combination (rank correlation "
                f"{together:.2f}), so each one's interval depends on the other's prior."
            )
    for row in table.dropna(subset="at_bound").itertuples():
        yield (
            f"{row.parameter} presses on the {row.at_bound} bound of its range, which then sets "
            "its interval."
        )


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


def lack_of_fit(table: pd.DataFrame, identified: int, extra_variance: bool) -> tuple[float, str]:
    """An approximate chance of residuals this large if the model were right, and its meaning."""
    chance = float(stats.chi2.sf((table.residual**2).sum(), max(len(table) - identified, 1)))
    worst = table.loc[table.residual.abs().idxmax()]
    where = (
        f"{worst.group} in {worst.year:g}, where the survey has {worst.prevalence:.1%} and the fit "
        f"{worst.fitted:.1%}"
    )
    if chance >= 0.01:
        return (
            chance,
            f"The surveys scatter round the fit no more than expected. The furthest is {where}.",
        )
    mend = "" if extra_variance else ", or add --extra-variance"
    return chance, (
        f"The model misses the surveys by more than their errors allow (p = {chance:.1g}), so the "
        f"intervals are too narrow. The worst is {where}. Chance in the epidemic can do that to a "
        f"right model. If it is small here, change the model or what is varied{mend}."
    )
