"""What `fit` finds."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from experiments.estimates import Z95, Estimate
from experiments.results.subject import Subject
from experiments.studies.fit.priors import Prior
from experiments.surveys.reading import Surveys
from odes.values import Array

LEAST_SIZE, MOST_R_HAT, LEAST_LENGTH = 400, 1.01, 30  # the last in autocorrelation times
MOST_MISFIT = 0.3  # the SD, over the posterior, of the correction's error in log likelihood
LEAST_WEIGHTED, HEAVIEST, MOST_PARETO_K = 200, 0.03, 0.7
SMALL_CHANCE = 0.3  # an interval that left this much out would be 4% too narrow


class Chains(NamedTuple):
    """The ODE's sampler."""

    quantiles: Array  # [step, walker, unknown], after the burn-in
    effective: Array  # sample size, by unknown
    r_hat: Array
    length: float  # in the longest autocorrelation time
    misfit: float | None = None  # of the interpolated pair ODE
    strays: int = 0  # walkers that keep apart from the rest
    doubt: str = ""  # why chance in the epidemic could not be allowed for

    @property
    def share_done(self) -> float:
        return min(self.effective.min() / LEAST_SIZE, self.length / LEAST_LENGTH, 1)

    @property
    def converged(self) -> bool:
        mixed = self.share_done == 1 and self.r_hat.max() <= MOST_R_HAT
        return bool(mixed and (self.misfit or 0) <= MOST_MISFIT and not self.doubt)

    @property
    def sample(self) -> Array:
        return self.quantiles.reshape(-1, self.quantiles.shape[2])

    def draws(self, count: int, rng: np.random.Generator) -> Array:
        flat = self.sample
        return flat[rng.choice(len(flat), min(count, len(flat)), replace=False)]


class Weighted(NamedTuple):
    """The stochastic likelihood's sampler."""

    quantiles: Array  # [draw, unknown]
    weights: Array  # which add up to 1
    log_likelihood: Array
    paths: Array  # [draw, time, entry of a state]
    times: Array
    r_hat: Array  # between parts of the draws, which are independent: so no test of anything
    pareto_k: float  # of the largest weights: past 0.7, a few more draws could change everything
    particles: int
    engine: str
    exact: bool  # whether that engine is

    @property
    def size(self) -> float:
        return float(1 / (self.weights**2).sum())

    @property
    def effective(self) -> Array:
        return np.full(len(self.r_hat), self.size)

    @property
    def converged(self) -> bool:
        even = self.size >= LEAST_WEIGHTED and self.weights.max() <= HEAVIEST
        return bool(even and self.pareto_k <= MOST_PARETO_K)

    @property
    def most_extreme(self) -> int:
        """The unknown in which the heaviest draws lie furthest from the others."""
        heaviest = self.quantiles[np.argsort(self.weights)[-5:]].mean(axis=0)
        gaps = (heaviest - np.median(self.quantiles, axis=0)) / self.quantiles.std(axis=0)
        return int(np.abs(gaps).argmax())

    @property
    def sample(self) -> Array:
        """With equal weights."""
        marks = (np.arange(50_000) + 0.5) / 50_000
        return self.quantiles[np.searchsorted(np.cumsum(self.weights), marks)]


class Chance(NamedTuple):
    """In the epidemic, as some runs show it."""

    spread: float  # of the runs that kept the infection, in units of the surveys' own error
    died_out: int  # before a survey that found cases
    runs: int
    gap: float = math.inf  # of their mean from the ODE, in the same units
    is_allowed_for: bool = False  # by an `Allowance`

    @property
    def is_small(self) -> bool:
        return self.spread < SMALL_CHANCE and not self.died_out

    @property
    def widening(self) -> Estimate:
        """Roughly the most by which it would multiply the width of an interval."""
        error = Z95 / math.sqrt(2 * max(self.runs - self.died_out - 1, 1))
        return Estimate(*(math.hypot(1, self.spread * math.exp(e)) for e in (0, -error, error)))


class Prediction(NamedTuple):
    """What follows from a posterior that has converged."""

    draws: pd.DataFrame
    r0: Estimate
    p_value: float  # of residuals this large, if the model were right
    entangled: dict[tuple[str, str], float]  # pairs with a high rank correlation
    bands: pd.DataFrame  # by the surveys' group, measure and year
    examples: Array  # [run, time, series]
    runs: int
    states: pd.DataFrame | None  # that passed through the surveys


class Fit(NamedTuple):
    subject: Subject
    data: Surveys
    priors: list[Prior]
    sampled: Chains | Weighted
    chance: Chance
    no_filter: str  # what the scenario has that no filter can follow
    parameters: pd.DataFrame
    surveys: pd.DataFrame  # each one, with what the fit expects of it
    notes: list[str]
    prediction: Prediction | None


class Preview(NamedTuple):
    subject: Subject
    data: Surveys
    surveys: pd.DataFrame
    prior: pd.DataFrame | None  # the ODE's band, by the surveys' group, measure and year
