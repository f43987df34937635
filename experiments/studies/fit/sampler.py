"""Sample the ODE's posterior with emcee: two ensembles, started apart, that must come to agree.

Each stretch of each chain is a task of its own, so that it can be stored and need not be redone.
"""

import zlib
from collections.abc import Callable
from functools import partial
from itertools import count

import emcee
import numpy as np
from scipy.special import expit, log_expit, logit, ndtri
from scipy.stats import median_abs_deviation, rankdata

from abm.shared.batch import Tick
from experiments.running.runner import Runner
from experiments.studies.fit.record import Chains
from odes import InputError
from odes.values import Array

LogLikelihood = Callable[[Array], Array]  # of the priors' quantiles, as [case, unknown]
CHUNK = 250  # steps
_FIRST_GUESSES = 1500
_STRAY_CHECKS = (2, 4, 8)  # after so many chunks
_APART = 3.5  # standard deviations
_MOST_JUDGED = 20_000  # steps; a longer chain is thinned


def seed_of(runner: Runner, name: str) -> np.random.SeedSequence:
    return np.random.SeedSequence(runner.plan.seed, spawn_key=(zlib.crc32(name.encode()),))


def _r_hat(groups: Array) -> Array:
    """For [draw, group, unknown]."""
    with np.errstate(all="ignore"):  # a walker that never moved has no variance
        between = groups.mean(axis=0).var(axis=0, ddof=1) / groups.var(axis=0).mean(axis=0)
    return np.nan_to_num(np.sqrt(1 + between), nan=np.inf)


def _judged(chain: Array) -> Chains:
    """R-hat is of normal scores (Vehtari and others, 2021), over each half of each ensemble."""
    chain = chain[len(chain) // 5 :: len(chain) // _MOST_JUDGED + 1]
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

    def __init__(
        self, likelihood: LogLikelihood, size: int, seed: np.random.SeedSequence, tick: Tick
    ) -> None:
        self._likelihood, self._rng, self._tick = likelihood, np.random.default_rng(seed), tick
        self._walkers, self._size, self._heat = max(16, 3 * size + size % 2), size, 1.0
        moves = [
            (emcee.moves.DEMove(), 0.6),
            (emcee.moves.DEMove(gamma0=0.25), 0.3),
            (emcee.moves.DEMove(gamma0=1.0), 0.1),
        ]
        self._sampler = emcee.EnsembleSampler(
            self._walkers, size, self._density, moves=moves, vectorize=True
        )
        self._sampler.random_state = np.random.RandomState(self._rng.integers(2**32)).get_state()

    def _density(self, places: Array) -> Array:
        self._tick(0.0)
        prior = (log_expit(places) + log_expit(-places)).sum(axis=1)
        return self._likelihood(expit(places)) * self._heat + prior

    def run(self, places: Array, steps: int) -> Array:
        """[step, walker, unknown]"""
        self._sampler.reset()
        with np.errstate(invalid="ignore"):
            self._sampler.run_mcmc(places, steps, skip_initial_state_check=True)
        return self._sampler.get_chain()

    def round_about(self, place: Array, spread: Array) -> Array:
        return place + spread * self._rng.normal(size=(self._walkers, self._size))

    def log_mass(self, chain: Array) -> float:
        """Roughly, as for a normal law: the mean density, times the volume that the chain fills."""
        places = chain[::10].reshape(-1, self._size)
        volume = np.linalg.slogdet(np.atleast_2d(np.cov(places.T)))[1] / 2
        return float(self._density(places).mean() + volume)

    def burn_in(self) -> Array:
        """From the best of many draws from the prior, let the data in by degrees."""
        places = logit(self._rng.random((_FIRST_GUESSES, self._size)))
        fits = self._likelihood(expit(places))
        if np.isfinite(fits).sum() < self._walkers:
            raise InputError("the ODE cannot be solved over most of these ranges; narrow them.")
        best = np.argsort(-fits)[: self._walkers]
        places = places[best]
        for self._heat in np.geomspace(1 / max(np.ptp(fits[best]) / 3, 1), 1, 10):
            chain = self.run(places, 35)
            # A walker left far behind would never catch up, so it joins another.
            levels = self._sampler.get_log_prob()[-10:].mean(axis=0)
            places, lost = chain[-1], levels < levels.max() - 8 - self._size
            others = self._rng.choice(np.flatnonzero(~lost), lost.sum())
            places[lost] = places[others] + 1e-3 * self._rng.normal(size=(len(others), self._size))
        return chain[-10:]


def _stretch(
    likelihood: LogLikelihood,
    size: int,
    seed: np.random.SeedSequence,
    places: Array | None,
    tick: Tick,
) -> dict[str, Array]:
    ensemble = _Ensemble(likelihood, size, seed, tick)
    return {"chain": ensemble.burn_in() if places is None else ensemble.run(places, CHUNK)}


def _are_apart(places: Array, chain: Array) -> Array:
    """By place: whether in some unknown it lies far outside most of the chain."""
    flat = chain.reshape(-1, chain.shape[2])
    spread = median_abs_deviation(flat, axis=0, scale="normal")
    return np.array((np.abs(places - np.median(flat, axis=0)) > _APART * spread).any(axis=1))


def _look_round(
    likelihood: LogLikelihood,
    size: int,
    seed: np.random.SeedSequence,
    stray: Array,
    body: Array,
    tick: Tick,
) -> dict[str, Array]:
    """Whether a stray is in a mode of its own that matters, by a fresh ensemble set down there.

    It is not if that finds its way to the others, or holds under a thousandth of their mass.
    """
    ensemble = _Ensemble(likelihood, size, seed, tick)
    local = ensemble.run(ensemble.round_about(stray, 0.1 * body.std(axis=(0, 1))), 2 * CHUNK)
    local = local[-CHUNK // 2 :]
    is_apart = _are_apart(np.median(local, axis=0), body).mean() > 0.9
    matters = ensemble.log_mass(local) > ensemble.log_mass(body) + np.log(1e-3)
    return {"is_a_mode": np.array([is_apart and matters])}


class Sampler:
    def __init__(self, runner: Runner, name: str, likelihood: LogLikelihood, size: int) -> None:
        self._runner, self._name, self._task = runner, name, partial(_stretch, likelihood, size)
        self._look_round = partial(_look_round, likelihood, size)
        scenario = runner.scenario
        self._seconds = (
            1e-3 * len(scenario.equations.flows) * scenario.years
        )  # nominal, for a whole fit

    def _go_on(self, number: int, before: list[Array] | None, show: Tick) -> list[Array]:
        tasks = {}
        for ensemble in range(2):
            name = f"{self._name}-{ensemble}-{number}"
            places = None if before is None else before[ensemble][-1]
            tasks[name] = partial(self._task, seed_of(self._runner, name), places)
        return [made["chain"] for made in self._runner.executor.work(tasks, self._seconds, show)]

    def rough(self, show: Tick) -> Array:
        """Quantiles from the end of the burn-in, as [draw, unknown]: enough to start from."""
        chain = np.concatenate(self._go_on(0, None, show), axis=1)
        return expit(chain.reshape(-1, chain.shape[2]))

    def _without_strays(self, number: int, last: list[Array]) -> tuple[list[Array], int]:
        """Walkers caught where there is next to no posterior join the rest. Counts other strays."""
        chain, kept = np.concatenate(last, axis=1), 0
        strays = np.flatnonzero(_are_apart(np.median(chain, axis=0), chain))
        if not 0 < len(strays) <= chain.shape[1] // 4:
            return last, len(strays)
        body = np.delete(chain, strays, axis=1)
        names = [f"{self._name}-stray-{number}-{walker}" for walker in strays]
        tasks = {
            name: partial(self._look_round, seed_of(self._runner, name), chain[-1, walker], body)
            for name, walker in zip(names, strays, strict=True)
        }
        verdicts = self._runner.executor.work(tasks, self._seconds, lambda _: None)
        for place, (walker, verdict) in enumerate(zip(strays, verdicts, strict=True)):
            if verdict["is_a_mode"].all():
                kept += 1
            else:
                chain[-1, walker] = body[0, place]
        return np.split(chain, 2, axis=1), kept

    def sample(self, least: float, most: float, show: Tick) -> Chains:
        """Until the chains have converged after the `least` steps, or have taken the `most`."""
        last, parts = self._go_on(0, None, lambda _: show(0.0)), list[Array]()
        judge_at, strays = min(least, most), 0
        for number in count(1):
            done = (number - 1) / (most / CHUNK + max(_STRAY_CHECKS))
            last = self._go_on(number, last, lambda _, done=done: show(done))  # type: ignore[misc]
            parts.append(np.concatenate(last, axis=1))
            if (steps := len(parts) * CHUNK) >= judge_at:
                chains = _judged(np.concatenate(parts)[: int(most)])
                if chains.converged or steps >= most:
                    break
                # Ever more seldom, or judging would take time as the square of the length.
                judge_at = min(1.2 * steps, most)
            if number in _STRAY_CHECKS:
                last, strays = self._without_strays(number, last)
                if not np.array_equal(np.concatenate(last, axis=1), parts[-1]):
                    parts, judge_at = [], min(least, most)  # all of that was warm-up
        return chains._replace(strays=strays)
