"""The likelihood with chance in the epidemic, by a bootstrap particle filter.

Many runs, the particles, are taken from one survey to the next. Each is weighted by how likely it
makes that survey, and they are then drawn again in proportion. The product of the mean weights
estimates the likelihood without bias (Del Moral, 2004, Feynman-Kac Formulae, section 7.4).
"""

from typing import NamedTuple

import numpy as np

from abm.engines import Stepper
from abm.shared.batch import Job, Stop, Tick
from abm.shared.engine import Engine
from experiments.studies.fit.problem import Problem
from odes.values import Array

_IMPOSSIBLE = 1000  # in log likelihood; finite, so that even hopeless draws can be ranked


def systematic(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Indices in proportion to the weights, with the least chance in how often each is taken."""
    cumulative = np.cumsum(weights)
    marks = (rng.random() + np.arange(count)) * (cumulative[-1] / count)
    return np.minimum(np.searchsorted(cumulative, marks, side="right"), len(weights) - 1)


class Filtered(NamedTuple):
    log_likelihood: float
    path: Array  # [time, entry of a state]: one history that passed through all the surveys


class Filter(NamedTuple):
    problem: Problem
    engine: Engine
    times: Array  # to record: the start, every survey's year, and any others
    step_years: float  # for trends
    particles: int
    floor: float = -np.inf  # a log likelihood so low that its value does not matter

    def run(self, quantiles: Array, rng: np.random.Generator, tick: Tick) -> Filtered:
        problem, observations, times = self.problem, self.problem.observations, self.times
        values, reporting = problem.values(quantiles[None])[0], problem.reporting(quantiles[None])
        scenario = problem.scenario_at(values).replaced(fixed_step=self.step_years)
        seed = int(rng.integers(2**62))
        runs = Stepper(
            Job(scenario, self.engine, times[:1], seed, cumulative=observations.needs_cumulative)
        )
        size, errors = len(scenario.initial), observations.errors
        paths = np.zeros((self.particles, len(times), size + observations.yearly.sum()))
        paths[:, :1] = observations.states_of(runs.run(range(self.particles)))
        total, best, now = 0.0, errors.best_possible(), 0

        def go_on(states: Array, later: Array, first: int, stop: Stop | None = None) -> Array:
            batch = runs.go_on(states[:, :size].copy(), times[now], later, first, stop)
            so_far = np.where(np.arange(states.shape[1]) < size, 0, states)
            return observations.states_of(batch) + so_far[:, None]

        # Until the last survey that found a case, a particle with none is as good as impossible.
        last_with_cases = -1 if scenario.cases_can_return else observations.last_with_cases
        for number, year in enumerate(observations.years):
            tick(0.0)
            needs_cases = number <= last_with_cases
            if (then := int(np.searchsorted(times, year))) > now:
                ahead, first = slice(now + 1, then + 1), (number + 1) * self.particles
                stop = Stop() if needs_cases else None
                paths[:, ahead], now = go_on(paths[:, now], times[ahead], first, stop), then
            rows = np.flatnonzero(observations.year_of == number)
            # With yearly counts, the start of this year is needed too.
            since = (
                np.searchsorted(times, year - 1 - 1e-9) if observations.needs_cumulative else now
            )
            seen = sorted({int(since), now})
            measured = observations.along(scenario, paths[:, seen], times[seen])
            reported = observations.as_reported(measured, reporting.reported_share)
            expected = reported[:, -1, observations.series_of[rows]]
            logs = errors.log_likelihoods(expected, reporting, rows).sum(axis=1)
            if needs_cases:
                logs -= _IMPOSSIBLE * (paths[:, now, :size] @ scenario.equations.infected == 0)
            weights = np.exp(logs - logs.max())
            total += logs.max() + np.log(weights.mean())
            paths = paths[systematic(weights, self.particles, rng)]
            if (most := total + best[observations.year_of > number].sum()) < self.floor:
                return Filtered(most, paths[0])
        path = paths[rng.integers(self.particles)]
        if len(later := times[now + 1 :]):
            first = (len(observations.years) + 1) * self.particles
            path[now + 1 :] = go_on(path[None, now], later, first)
        return Filtered(total, path)

    def run_each(
        self, quantiles: Array, seed: np.random.SeedSequence, tick: Tick
    ) -> dict[str, Array]:
        rng = np.random.default_rng(seed)
        logs, paths = zip(*(self.run(draw, rng, tick) for draw in quantiles), strict=True)
        return {"quantiles": quantiles, "log_likelihood": np.array(logs), "paths": np.array(paths)}
