"""The posterior with chance in the epidemic, by adaptive importance sampling.

Each round draws values from a proposal, and the particle filter estimates their likelihoods. The
next proposal follows the weights so far. All rounds count together, each draw being weighted
against the mixture of their proposals (Cornuet and others, 2012, Scand. J. Stat. 39, 798). The
filter's error only adds variance to the weights (Tran and others, 2013, arXiv:1309.3339).

It works in the normal scores of the priors' quantiles, where the prior is a standard normal.
"""

from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import logsumexp, ndtr, ndtri

from abm.shared.batch import Tick
from experiments.running.runner import Runner
from experiments.studies.fit.particles import Filter
from experiments.studies.fit.record import LEAST_WEIGHTED, Weighted
from experiments.studies.fit.sampler import seed_of
from odes.values import Array

_FROM_THE_PRIOR = 0.08  # the share of each round, so that no weight can be without bound
_TAILS = 6  # the proposal's degrees of freedom
_MOST_DRAWS = 6000
_MOST_VARIANCE, _REPEATS = 1.5, 16  # of the log likelihood, and the runs that measure it
_LEAST_PARTICLES, _MANY_PARTICLES, _MOST_PARTICLES = 16, 256, 8192
_HOPELESS = 25  # below the best log likelihood
_TO_SPARE = 1  # nominal seconds: a cheap model is given more draws than it needs


def _scores(quantiles: Array) -> Array:
    return ndtri(np.clip(quantiles, 1e-12, 1 - 1e-12))


class _Proposal(NamedTuple):
    centre: Array
    spread: Array

    @classmethod
    def around(cls, scores: Array, weights: Array | None, factor: float) -> "_Proposal":
        spread = factor * np.atleast_2d(np.cov(scores.T, aweights=weights))
        sizes, axes = np.linalg.eigh(spread)
        spread = axes * np.clip(sizes, 1e-10 * sizes.max() + 1e-14, 1.2) @ axes.T
        return cls(np.average(scores, axis=0, weights=weights), spread)

    def draw(self, number: int, rng: np.random.Generator) -> Array:
        normal = rng.normal(size=(number, len(self.centre)))
        stretch = np.sqrt(_TAILS / rng.chisquare(_TAILS, (number, 1)))
        scores = self.centre + stretch * normal @ np.linalg.cholesky(self.spread).T
        return np.where(rng.random((number, 1)) < _FROM_THE_PRIOR, normal, scores)

    def over_prior(self, scores: Array) -> Array:
        """The log of its density over the prior's."""
        root = np.linalg.cholesky(self.spread)
        white = np.linalg.solve(root, (scores - self.centre).T).T
        density = stats.multivariate_t(np.zeros(len(root)), df=_TAILS).logpdf(white)
        density = density - np.log(np.diag(root)).sum() - stats.norm.logpdf(scores).sum(axis=1)
        return np.logaddexp(np.log1p(-_FROM_THE_PRIOR) + density, np.log(_FROM_THE_PRIOR))


class _Round(NamedTuple):
    proposal: _Proposal
    quantiles: Array
    log_likelihood: Array
    paths: Array


def _log_weights(rounds: list[_Round]) -> Array:
    scores = _scores(np.concatenate([stage.quantiles for stage in rounds]))
    parts = [np.log(len(stage.quantiles)) + stage.proposal.over_prior(scores) for stage in rounds]
    return np.concatenate([stage.log_likelihood for stage in rounds]) - logsumexp(parts, axis=0)


def _next_proposal(rounds: list[_Round]) -> _Proposal:
    """While a few draws hold all the weight, the best are given equal shares of it."""
    scores = _scores(np.concatenate([stage.quantiles for stage in rounds]))
    logs = _log_weights(rounds)
    weights, enough = np.exp(logs - logs.max()), 8 + 4 * scores.shape[1]
    if weights.sum() ** 2 / (weights**2).sum() < enough:
        weights = np.exp(np.minimum(logs - np.sort(logs)[-enough], 0))
    return _Proposal.around(scores, weights, 1.1)


def _r_hat(scores: Array, weights: Array) -> Array:
    """Between four interleaved quarters of the draws."""
    quarters = [(scores[i::4], weights[i::4] + 1e-300) for i in range(4)]
    means = np.array([np.average(part, axis=0, weights=w) for part, w in quarters])
    within = [
        np.average((part - m) ** 2, axis=0, weights=w)
        for (part, w), m in zip(quarters, means, strict=True)
    ]
    return np.sqrt(1 + means.var(axis=0, ddof=1) / (np.mean(within, axis=0) + 1e-100))


def pareto_k(weights: Array) -> float:
    """The shape of a generalised Pareto law for the largest weights (Vehtari and others, 2024)."""
    tail = int(min(len(weights) / 5, 3 * np.sqrt(len(weights))))
    largest = np.sort(weights)[-tail - 1 :]
    excess = largest[1:] - largest[0]
    if not excess[tail // 4] > 1e-12 * excess[-1]:  # a few have all the weight, or none stands out
        return np.inf if excess[-1] > largest[0] else -np.inf
    # Zhang and Stephens's (2009) estimate, since the maximum likelihood need not exist.
    points = 30 + int(np.sqrt(tail))
    spread = 1 - np.sqrt(points / (np.arange(points) + 0.5))
    slopes = 1 / excess[-1] + spread / (3 * excess[tail // 4])
    shapes = np.log1p(-np.outer(slopes, excess)).mean(axis=1)
    fits = tail * (np.log(-slopes / shapes) - shapes - 1)
    slope = slopes @ np.exp(fits - logsumexp(fits))
    return float((tail * np.log1p(-slope * excess).mean() + 5) / (tail + 10))


def _weighted(rounds: list[_Round], used: Filter) -> Weighted:
    logs = _log_weights(rounds)
    weights = np.exp(logs - logsumexp(logs))
    quantiles = np.concatenate([stage.quantiles for stage in rounds])
    return Weighted(
        quantiles,
        weights,
        np.concatenate([stage.log_likelihood for stage in rounds]),
        np.concatenate([stage.paths for stage in rounds]),
        used.times,
        _r_hat(_scores(quantiles), weights),
        pareto_k(weights),
        used.particles,
        used.engine.name,
        used.engine.exact,
    )


def _filter_all(
    runner: Runner, name: str, used: Filter, quantiles: Array, seconds: float, show: Tick
) -> list[Array]:
    """`seconds` is one particle's nominal time. The first of the arrays is the quantiles."""
    each = used.particles * seconds
    most = int(np.clip(0.3 / each, 1, 24))
    tasks = {}
    for first in range(0, len(quantiles), most):
        task = f"{name}-{first}"
        tasks[task] = partial(used.run_each, quantiles[first : first + most], seed_of(runner, task))
    made = runner.executor.work(tasks, 4 * LEAST_WEIGHTED * each, show)
    return [np.concatenate([arrays[key] for arrays in made]) for key in _Round._fields[1:]]


def sample_stochastic(
    runner: Runner,
    used: Filter,
    rough: Array,
    widening: float,
    seconds: float,
    effort: float,
    show: Tick,
) -> Weighted:
    """`rough` are quantiles from the ODE's posterior, which chance may widen by `widening`.

    `seconds` is one particle's nominal time.
    """
    used = used._replace(particles=_LEAST_PARTICLES * int(np.clip(1e-4 / seconds, 1, 8)))
    spare = min(_TO_SPARE / (used.particles * seconds), 4 * LEAST_WEIGHTED)
    aim = max(effort, 1) * max(spare, LEAST_WEIGHTED)
    proposal = _Proposal.around(_scores(rough), None, np.clip(widening, 2, 30) ** 2)
    rounds: list[_Round] = []
    drawn, done, checks = 0, 0.0, 0
    for number in count():
        name = f"draws{number}"
        size = max(64, 32 * rough.shape[1], drawn // 6)
        scores = proposal.draw(size, np.random.default_rng(seed_of(runner, name)))
        stride = min(size / aim / 3, 1 - done)
        partly = partial(lambda a, b, share: show(a + b * share), done, stride)
        rounds.append(
            _Round(proposal, *_filter_all(runner, name, used, ndtr(scores), seconds, partly))
        )
        weighted, proposal, drawn = _weighted(rounds, used), _next_proposal(rounds), drawn + size
        if (weighted.converged and weighted.size >= aim) or drawn >= effort * _MOST_DRAWS:
            break
        done = min(max(done + stride / 2, weighted.size / aim), 0.95)
        used = used._replace(floor=weighted.log_likelihood.max() - _HOPELESS)
        # Only a poor yield is worth the runs that tell whether the filter is to blame.
        if len(rounds) > 1 + 2 * checks and weighted.size < 0.2 * len(weighted.weights):
            checks += 1
            if (
                more := _particles_needed(runner, f"noise{number}", used, proposal, seconds)
            ) > used.particles:
                used, rounds, checks = used._replace(particles=more, floor=-np.inf), [], 0
                if more >= _MANY_PARTICLES:
                    runner.executor.say(
                        f"few runs pass through these surveys, so the filter now takes {more:,} "
                        "particles, which is slow. If the model cannot match them all, stop and "
                        "add --extra-variance."
                    )
    return weighted


def _particles_needed(
    runner: Runner, name: str, used: Filter, proposal: _Proposal, seconds: float
) -> int:
    """The variance of the log likelihood falls about as one over their number."""
    centre, whole = np.tile(ndtr(proposal.centre), (_REPEATS, 1)), used._replace(floor=-np.inf)
    variance = _filter_all(runner, name, whole, centre, seconds, lambda _: None)[1].var(ddof=1)
    factor = 1 if variance < _MOST_VARIANCE else 2 if variance < 2 * _MOST_VARIANCE else 4
    return min(factor * used.particles, _MOST_PARTICLES)
