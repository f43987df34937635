"""What is being fitted. On a network, the compiled ODE is corrected to the pair ODE."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.special import expit, logit

from experiments.inputs.surveys.reading import Surveys
from experiments.studies.fit.course import Course
from experiments.studies.fit.observations import Observations
from experiments.studies.fit.priors import EXTRA, Prior, values_at
from odes import Scenario
from odes.scenarios.unknowns import with_values
from odes.values import Array

_MOST_VALUES = 1_000_000  # cases times surveys, at once


class Problem:
    """Its methods take the priors' quantiles, as [case, unknown]."""

    def __init__(self, scenario: Scenario, surveys: Surveys, priors: list[Prior]) -> None:
        self.scenario, self.priors = scenario, priors
        self.observations = Observations(scenario.spec, surveys)
        self.names = [prior.name for prior in priors if prior.name != EXTRA]
        self._course = Course(scenario, self.names, self.observations.years)
        self._correction: Callable[[Array], Array] | None = None

    def values(self, quantiles: Array) -> Array:
        """Those of the model, so without the extra variance."""
        return values_at(self.priors, quantiles)[:, : len(self.names)]

    def scenario_at(self, values: Array) -> Scenario:
        """With whole people, to be simulated."""
        return with_values(self.scenario, dict(zip(self.names, values.tolist(), strict=True)))

    def extra(self, quantiles: Array) -> Array | None:
        return self.priors[-1].at(quantiles[:, -1]) if len(self.priors) > len(self.names) else None

    def well_mixed(self, quantiles: Array) -> Array:
        """[case, survey]"""
        measured = self._course.measured(self.values(quantiles), self.observations)
        return self.observations.at_surveys(measured)

    def on_network(self, quantiles: Array) -> Array:
        rows, own = self.values(quantiles), self.observations
        return own.at_surveys(np.array([self._course.measured_on_network(v, own) for v in rows]))

    def unbounded(self, expected: Array) -> Array:
        """The logit of a share, and the log of a rate."""
        expected = np.maximum(expected, 1e-12)
        shares = logit(np.minimum(expected, 1 - 1e-12))
        return np.where(self.observations.is_rate, np.log(expected), shares)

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
        expected = self.well_mixed(quantiles)
        if self._correction is None:
            return expected
        moved = self.unbounded(expected) + self._correction(quantiles[:, : len(self.names)])
        return np.where(self.observations.is_rate, np.exp(moved), expit(moved))

    def likelihood(self, quantiles: Array, expected: Array | None = None) -> Array:
        """Its log, with the surveys held against the ODE."""
        if expected is None:
            if len(quantiles) > (most := _MOST_VALUES // len(self.observations.tested)):
                parts = (quantiles[i : i + most] for i in range(0, len(quantiles), most))
                return np.concatenate(list(map(self.likelihood, parts)))
            expected = self.predicted(quantiles)
        terms = self.observations.log_likelihoods(expected, self.extra(quantiles))
        return np.nan_to_num(terms.sum(axis=1), nan=-np.inf, neginf=-np.inf)
