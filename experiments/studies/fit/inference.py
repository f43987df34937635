"""From surveys to draws. On a network, the compiled ODE is corrected to the pair ODE."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.special import expit, logit

from experiments.inputs.surveys import Surveys
from experiments.studies.fit.likelihood import Course, log_likelihood, prevalences
from experiments.studies.fit.priors import EXTRA, Prior, values_at
from experiments.studies.fit.record import MOST_MISFIT
from experiments.studies.fit.sampler import Chains, sample
from odes import InputError, Scenario
from odes.theory.interface import theory_for
from odes.values import Array

_MOST_STEPS, _ROUNDS = 8000, 8


class Inferred(NamedTuple):
    chains: Chains
    misfit: float | None  # None with no network

    @property
    def converged(self) -> bool:
        return self.chains.converged and (self.misfit is None or self.misfit <= MOST_MISFIT)


def _logit(shares: Array) -> Array:
    return logit(np.clip(shares, 1e-12, 1 - 1e-12))


class Problem:
    """Its methods take the priors' quantiles, as [case, unknown]."""

    def __init__(self, scenario: Scenario, surveys: Surveys, priors: list[Prior]) -> None:
        self.scenario, self.surveys, self.priors = scenario, surveys, priors
        self.names = [prior.name for prior in priors if prior.name != EXTRA]
        table = surveys.table
        years, self._year = np.unique(table.year, return_inverse=True)
        self._group = table.group.map(list(surveys.members).index).to_numpy()
        self._positive, self._tested = table.positive.to_numpy(), table.tested.to_numpy()
        self._course = Course(scenario, self.names, years)
        self.correction: Callable[[Array], Array] | None = None  # to the logit of each prevalence

    def _surveyed(self, counts: Array) -> Array:
        return prevalences(self.scenario, self.surveys, counts)[:, self._year, self._group]

    def values(self, quantiles: Array) -> Array:
        """Those of the ODE, so without the extra variance."""
        return values_at(self.priors, quantiles)[:, : len(self.names)]

    def well_mixed(self, quantiles: Array) -> Array:
        """[case, survey]"""
        return self._surveyed(self._course.counts(self.values(quantiles)))

    def on_network(self, quantiles: Array) -> Array:
        return self._surveyed(
            np.array(list(map(self._course.counts_on_network, self.values(quantiles))))
        )

    def predicted(self, quantiles: Array) -> Array:
        shares = self.well_mixed(quantiles)
        if self.correction is None:
            return shares
        return expit(_logit(shares) + self.correction(quantiles[:, : len(self.names)]))

    def extra(self, quantiles: Array) -> Array | None:
        return self.priors[-1].at(quantiles[:, -1]) if len(self.priors) > len(self.names) else None

    def likelihood(self, quantiles: Array, shares: Array | None = None) -> Array:
        shares = self.predicted(quantiles) if shares is None else shares
        return log_likelihood(self._positive, self._tested, shares, self.extra(quantiles))


def _interpolated(places: Array, gaps: Array, recent: int) -> Callable[[Array], Array]:
    """Distances are in units of the latest posterior's spread."""
    centre = places[-recent:].mean(axis=0)
    spread = np.atleast_2d(np.cov(places[-recent:].T)) + 1e-12 * np.eye(len(centre))
    whiten = np.linalg.inv(np.linalg.cholesky(spread)).T
    surface = RBFInterpolator((places - centre) @ whiten, gaps, kernel="cubic", smoothing=1e-6)
    # Held within what has been seen, or it would run away where it extrapolates.
    low, high = gaps.min(axis=0), gaps.max(axis=0)
    low, high = low - (high - low) / 2, high + (high - low) / 2
    return lambda quantiles: np.clip(surface((quantiles - centre) @ whiten), low, high)


def infer(
    problem: Problem, effort: float, rng: np.random.Generator, tick: Callable[[float], None]
) -> Inferred:
    size, steps = len(problem.priors), effort * _MOST_STEPS
    theory = theory_for(problem.scenario)
    if theory.is_mean_field:
        return Inferred(sample(problem.likelihood, size, steps, rng, tick), None)
    if reason := theory.path(np.array([problem.scenario.start_year])).reason:
        raise InputError(f"a fit needs an ODE, and there is no pair ODE: {reason}")
    # The pair ODE is too slow to sample. So its gap from the compiled ODE is solved at draws from
    # each round's posterior, and interpolated. Each round's fresh draws test the last correction.
    count, places, gaps, misfit = 10 + 4 * size, [], [], np.inf
    for done in range(rounds := int(_ROUNDS * max(effort, 1))):
        last = misfit <= MOST_MISFIT or done == rounds - 1
        chains = sample(problem.likelihood, size, steps if last else 250, rng, lambda _: None)
        draws = chains.draws(count, rng)
        exact = problem.on_network(draws)
        solved = np.isfinite(exact).all(axis=1)
        if solved.sum() < count - 2:
            raise InputError("the pair ODE cannot be solved over these ranges; narrow them.")
        draws, exact = draws[solved], exact[solved]
        misfit = float(np.std(problem.likelihood(draws, exact) - problem.likelihood(draws), ddof=1))
        tick((done + 1) / rounds)
        if last and (misfit <= MOST_MISFIT or done == rounds - 1):
            break
        places.append(draws[:, : len(problem.names)])
        gaps.append(_logit(exact) - _logit(problem.well_mixed(draws)))
        problem.correction = _interpolated(np.vstack(places), np.vstack(gaps), len(draws))
    return Inferred(chains, misfit)
