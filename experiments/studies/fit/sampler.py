"""Sample a posterior with emcee: two ensembles, started apart, that must come to agree."""

from collections.abc import Callable
from typing import NamedTuple

import emcee
import numpy as np
from scipy.special import expit, log_expit, logit, ndtri
from scipy.stats import rankdata

from odes import InputError
from odes.values import Array

LogLikelihood = Callable[[Array], Array]  # of the priors' quantiles, as [case, unknown]
LEAST_SIZE, MOST_R_HAT, LEAST_LENGTH = 400, 1.01, 30  # the last in autocorrelation times
_CHUNK = 250  # steps
_FIRST_GUESSES = 1500


class Chains(NamedTuple):
    quantiles: Array  # [step, walker, unknown], after the burn-in
    effective: Array  # sample size, by unknown
    r_hat: Array
    length: float  # in the longest autocorrelation time

    @property
    def converged(self) -> bool:
        mixed = self.effective.min() >= LEAST_SIZE and self.length >= LEAST_LENGTH
        return bool(mixed and self.r_hat.max() <= MOST_R_HAT)

    def draws(self, count: int, rng: np.random.Generator) -> Array:
        flat = self.quantiles.reshape(-1, self.quantiles.shape[2])
        return flat[rng.choice(len(flat), min(count, len(flat)), replace=False)]


def _r_hat(groups: Array) -> Array:
    """For [draw, group, unknown]."""
    with np.errstate(all="ignore"):  # a walker that never moved has no variance
        between = groups.mean(axis=0).var(axis=0, ddof=1) / groups.var(axis=0).mean(axis=0)
    return np.nan_to_num(np.sqrt(1 + between), nan=np.inf)


def _judged(chain: Array) -> Chains:
    """R-hat is of normal scores (Vehtari and others, 2021), over each half of each ensemble."""
    chain = chain[len(chain) % 2 :]
    steps, walkers, size = chain.shape
    ranks = rankdata(chain.reshape(-1, size), axis=0).reshape(chain.shape)
    scores = ndtri((ranks - 0.5) / (steps * walkers))
    parts = [half for ensemble in np.split(scores, 2, axis=1) for half in np.split(ensemble, 2)]
    r_hat = _r_hat(np.stack([part.reshape(-1, size) for part in parts], axis=1))
    by_walker = _r_hat(scores)
    with np.errstate(all="ignore"):
        times = np.maximum(
            np.nan_to_num(emcee.autocorr.integrated_time(scores, tol=0), nan=steps), 1
        )
    stuck = by_walker > 1.05  # some walkers keep to a part of the posterior of their own
    r_hat = np.where(stuck, np.maximum(by_walker, r_hat), r_hat)
    return Chains(expit(chain), steps * walkers / times, r_hat, steps / times.max())


class _Ensemble:
    """In the logits of the quantiles, where there are no edges and products are sums."""

    def __init__(self, likelihood: LogLikelihood, size: int, rng: np.random.Generator) -> None:
        self._likelihood, self._rng, self._heat = likelihood, rng, 1.0
        self._walkers = max(16, 3 * size + size % 2)
        moves = [
            (emcee.moves.DEMove(), 0.6),
            (emcee.moves.DEMove(gamma0=0.25), 0.3),
            (emcee.moves.DEMove(gamma0=1.0), 0.1),
        ]
        self.sampler = emcee.EnsembleSampler(
            self._walkers, size, self._density, moves=moves, vectorize=True
        )
        self.sampler.random_state = np.random.RandomState(rng.integers(2**32)).get_state()
        self._places = logit(rng.random((_FIRST_GUESSES, size)))

    def _density(self, places: Array) -> Array:
        prior = (log_expit(places) + log_expit(-places)).sum(axis=1)
        return self._likelihood(expit(places)) * self._heat + prior

    def _run(self, steps: int) -> None:
        with np.errstate(invalid="ignore"):
            self._places = self.sampler.run_mcmc(
                self._places, steps, skip_initial_state_check=True
            ).coords

    def burn_in(self) -> None:
        """From the best of many draws from the prior, let the data in by degrees."""
        fits = self._likelihood(expit(self._places))
        if np.isfinite(fits).sum() < self._walkers:
            raise InputError("the ODE cannot be solved over most of these ranges; narrow them.")
        best = np.argsort(-fits)[: self._walkers]
        self._places = self._places[best]
        for self._heat in np.geomspace(1 / max(np.ptp(fits[best]) / 3, 1), 1, 10):
            self._run(35)
            # A walker left far behind would never catch up, so it joins another.
            levels = self.sampler.get_log_prob()[-10:].mean(axis=0)
            lost = levels < levels.max() - 8 - self._places.shape[1]
            others = self._rng.choice(np.flatnonzero(~lost), lost.sum())
            jitter = 1e-3 * self._rng.normal(size=(len(others), self._places.shape[1]))
            self._places[lost] = self._places[others] + jitter
        self.sampler.reset()

    def go_on(self, steps: int) -> Array:
        self._run(steps)
        chain = self.sampler.get_chain()
        return chain[len(chain) // 5 :]


def sample(
    likelihood: LogLikelihood,
    size: int,
    most_steps: float,
    rng: np.random.Generator,
    tick: Callable[[float], None],
) -> Chains:
    """Until the chains have converged, or have taken `most_steps`. `tick` gets the share done."""
    ensembles = [_Ensemble(likelihood, size, rng) for _ in range(2)]
    for ensemble in ensembles:
        ensemble.burn_in()
        tick(0.0)
    steps, chunk = 0, int(min(_CHUNK, most_steps))
    while True:
        chains = _judged(np.concatenate([ensemble.go_on(chunk) for ensemble in ensembles], axis=1))
        steps += chunk
        tick(min(max(chains.length / LEAST_LENGTH, steps / most_steps), 1))
        if (chains.converged and steps >= 4 * _CHUNK) or steps >= most_steps:
            return chains
