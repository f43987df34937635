"""What is being fitted. On a network, the compiled ODE is corrected to the pair ODE."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.special import expit, logit

from experiments.running.unknowns import with_values
from experiments.studies.fit.allowance import Allowance
from experiments.studies.fit.errors import Reporting
from experiments.studies.fit.observations import Observations
from experiments.studies.fit.priors import Prior, of_the_surveys, values_at
from experiments.studies.fit.trajectory import Course
from experiments.surveys.reading import Surveys
from odes import Scenario
from odes.values import Array

_MOST_VALUES = 1_000_000  # cases times surveys, at once


class Problem:
    """Its methods take the priors' quantiles, as [case, unknown]."""

    def __init__(self, scenario: Scenario, surveys: Surveys, priors: list[Prior]) -> None:
        self.scenario, self.priors = scenario, priors
        self.observations = Observations(scenario, surveys)
        self.names = [prior.name for prior in priors if not of_the_surveys(scenario, prior.name)]
        self._course = Course(scenario, self.names, self.observations.years, self.observations)
        self._correction: Callable[[Array], Array] | None = None
        self.allowance: Allowance | None = None

    def values(self, quantiles: Array) -> Array:
        """Those of the model, and not those of the surveys."""
        return values_at(self.priors, quantiles)[:, : len(self.names)]

    def scenario_at(self, values: Array) -> Scenario:
        """With whole people, to be simulated."""
        return with_values(self.scenario, dict(zip(self.names, values.tolist(), strict=True)))

    def reporting(self, quantiles: Array) -> Reporting:
        others = list(enumerate(self.priors))[len(self.names) :]
        return Reporting(**{prior.name: prior.at(quantiles[:, i]) for i, prior in others})

    def as_reported(self, measured: Array, quantiles: Array) -> Array:
        """[case, year, series]"""
        return self.observations.as_reported(measured, self.reporting(quantiles).reported_share)

    def well_mixed(self, quantiles: Array) -> Array:
        """[case, survey]"""
        measured = self._course.measured(self.values(quantiles))
        return self.observations.at_surveys(self.as_reported(measured, quantiles))

    def on_network(self, quantiles: Array) -> Array:
        measured = np.array(list(map(self._course.measured_on_network, self.values(quantiles))))
        return self.observations.at_surveys(self.as_reported(measured, quantiles))

    def unbounded(self, expected: Array) -> Array:
        """The logit of a share, and the log of anything else."""
        expected = np.maximum(expected, 1e-12)
        shares = logit(np.minimum(expected, 1 - 1e-12))
        return np.where(self.observations.errors.is_share, shares, np.log(expected))

    def correct(self, places: Array, gaps: Array, recent: int) -> None:
        """Interpolate these `unbounded` gaps, with distances in the `recent` places' spread."""
        centre = places[-recent:].mean(axis=0)
        spread = np.atleast_2d(np.cov(places[-recent:].T)) + 1e-12 * np.eye(len(centre))
        whiten = np.linalg.inv(np.linalg.cholesky(spread)).T
        surface = RBFInterpolator((places - centre) @ whiten, gaps, kernel="cubic", smoothing=1e-6)
        # Held within what has been seen, or it would run away where it extrapolates.
        low, high = gaps.min(axis=0), gaps.max(axis=0)
        low, high = low - (high - low) / 2, high + (high - low) / 2
        self._correction = lambda at: np.clip(surface((at - centre) @ whiten), low, high)

    def predicted(self, quantiles: Array) -> Array:
        expected = self.by_theory(quantiles)
        return self.allowance.moved(expected, quantiles) if self.allowance else expected

    def by_theory(self, quantiles: Array) -> Array:
        expected = self.well_mixed(quantiles)
        if self._correction is None:
            return expected
        moved = self.unbounded(expected) + self._correction(quantiles[:, : len(self.names)])
        return np.where(self.observations.errors.is_share, expit(moved), np.exp(moved))

    def likelihood(self, quantiles: Array, expected: Array | None = None) -> Array:
        """Its log, with the surveys held against the ODE."""
        if expected is None:
            if len(quantiles) > (most := _MOST_VALUES // len(self.observations.year_of)):
                parts = (quantiles[i : i + most] for i in range(0, len(quantiles), most))
                return np.concatenate(list(map(self.likelihood, parts)))
            expected = self.predicted(quantiles)
        errors, reporting = self.observations.errors, self.reporting(quantiles)
        terms = errors.log_likelihoods(expected, reporting)
        total = terms.sum(axis=1)
        if self.allowance:
            total += self.allowance.excused(errors.residuals(expected, terms, reporting)) / 2
        return np.nan_to_num(total, nan=-np.inf, neginf=-np.inf)
