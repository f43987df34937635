"""An approximate allowance for chance in the epidemic, where no particle filter can follow it.

Runs from the posterior show how far the process lies from its ODE at the surveys. That gap is taken
to be normal, with a mean that is linear in the unknowns. The mean moves the ODE, and the covariance
is added to the surveys' own error.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logit

from experiments.studies.fit.errors import Reporting, SurveyErrors
from odes.values import Array


class Allowance(NamedTuple):
    """Gaps are on the scale of `SurveyErrors.standardised`, and places are quantiles' logits."""

    errors: SurveyErrors
    centre: Array  # of the places
    gap: Array  # there, by survey
    slopes: Array  # [unknown, survey]
    patterns: Array  # [pattern, survey]: the ways in which a run strays, at right angles
    spreads: Array  # by pattern, in units of the surveys' own error

    @classmethod
    def fitted(
        cls, errors: SurveyErrors, typical: Reporting, quantiles: Array, runs: Array, ode: Array
    ) -> "Allowance":
        """`runs` and `ode` are what each expects, as [case, survey], at those `quantiles`."""
        places = logit(quantiles)
        centre, (count, unknowns) = places.mean(axis=0), places.shape
        levels, base = (errors.standardised(values, Reporting()) for values in (runs, ode))
        gap = (levels - base).mean(axis=0)
        slopes = np.linalg.lstsq(places - centre, levels - base - gap, rcond=None)[0]
        trend = (places - centre) @ slopes
        left, freedom = levels - base - gap - trend, count - 1 - unknowns
        # Chance alone gives some slope, so only what is beyond twice that much is kept.
        by_chance = (left**2).sum() / freedom * unknowns
        slopes *= max(1 - 2 * by_chance / max((trend**2).sum(), 1e-300), 0)

        usual = errors.unstandardised(levels - left)
        strays = errors.standardised(runs, typical) - errors.standardised(usual, typical)
        _, sizes, patterns = np.linalg.svd(strays, full_matrices=False)
        spreads = sizes * np.sqrt((1 + 1 / count) / freedom)  # the gap is an estimate too
        return cls(errors, centre, gap, slopes, patterns, spreads)

    def moved(self, ode: Array, quantiles: Array) -> Array:
        """[case, survey]: what the runs give on average."""
        places = np.clip(logit(quantiles[:, : len(self.centre)]), -30, 30)
        gaps = self.gap + (places - self.centre) @ self.slopes
        return self.errors.unstandardised(self.errors.standardised(ode, Reporting()) + gaps)

    def excused(self, residuals: Array) -> Array:
        """By case: the part of their sum of squares that chance in the epidemic accounts for."""
        return (residuals @ self.patterns.T) ** 2 @ (self.spreads**2 / (1 + self.spreads**2))
