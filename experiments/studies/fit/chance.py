"""How much chance in the epidemic matters, beside the surveys' own error."""

from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from abm.shared.batch import Batch
from abm.shared.engine import Engine
from abm.shared.limits import expected_size
from experiments.running.runner import Runner
from experiments.studies.fit.allowance import Allowance
from experiments.studies.fit.problem import Problem
from experiments.studies.fit.record import Chance
from odes.values import Array

_SECONDS, _LEAST_RUNS, _MOST_RUNS = 4, 16, 128
_ENOUGH_LIVED, _MOST_ATTEMPTS = 24, 10


def _at_the_surveys(
    runner: Runner, problem: Problem, name: str, quantiles: Array, engine: Engine | None, least: int
) -> Array:
    """[run, survey], from each of the `quantiles` in turn; NaN for a run that died out too soon."""
    observations, step = problem.observations, problem.scenario.step_years
    scenarios = [
        problem.scenario_at(values).replaced(fixed_step=step)
        for values in problem.values(quantiles)
    ]
    years, found_cases = observations.years, observations.last_with_cases
    trial = runner.plan.trial(name, scenarios[0], 1, years, size=expected_size(scenarios[0]))
    job = replace(
        trial.job,
        engine=engine or trial.job.engine,
        cumulative=observations.needs_cumulative,
        variants=tuple(scenarios) if len(scenarios) > 1 else (),
    )
    trial = trial._replace(job=job)
    runs = int(np.clip(_SECONDS / trial.seconds_each, least, max(least, _MOST_RUNS)))

    def of_each(_: int, batch: Batch) -> Array:
        turns = (batch.first + np.arange(len(batch))) % len(scenarios)
        paths = zip(turns, observations.states_of(batch), strict=True)
        measured = np.array([observations.along(scenarios[k], path, years) for k, path in paths])
        expected = observations.at_surveys(problem.as_reported(measured, quantiles[turns]))
        cases = batch["counts"][:, found_cases] @ job.scenario.equations.infected
        return np.where(
            ((cases == 0) & (found_cases >= 0))[:, None], np.nan, np.nan_to_num(expected)
        )

    return runner.executor.gather([trial._replace(runs=runs)], of_each, "measuring chance")[0]


def measure_chance(
    runner: Runner, problem: Problem, quantiles: Array, engine: Engine | None
) -> Chance:
    """By runs at the middle of these draws, on that engine or else the fastest."""
    middle, errors = np.median(quantiles, axis=0)[None], problem.observations.errors
    expected = _at_the_surveys(runner, problem, "chance", middle, engine, _LEAST_RUNS)
    runs, reporting = len(expected), problem.reporting(middle)
    lived = errors.standardised(expected[~np.isnan(expected[:, 0])], reporting)
    if len(lived) < 3:
        return Chance(np.inf, runs - len(lived), runs)
    # The widest spread in any combination of the surveys, since one run moves many of them.
    widest = np.linalg.svd(lived - lived.mean(axis=0), compute_uv=False)[0]
    gaps = lived.mean(axis=0) - errors.standardised(problem.by_theory(middle)[0], reporting)
    spread = float(widest / np.sqrt(len(lived) - 1))
    return Chance(spread, runs - len(lived), runs, float(np.linalg.norm(gaps)))


def measure_allowance(
    runner: Runner, problem: Problem, name: str, quantiles: Array
) -> Allowance | None:
    """By runs from round about these draws; None if too few of them keep the infection."""
    places, unknowns = logit(quantiles), len(problem.names)
    middle = np.median(places, axis=0)
    # Twice as far out as the draws, so that chance hides less of any slope.
    design = np.tile(expit(middle), (len(places), 1))
    design[:, :unknowns] = expit(middle + 2 * (places - middle))[:, :unknowns].clip(1e-6, 1 - 1e-6)
    enough, runs, turns = _ENOUGH_LIVED + unknowns, [], []
    for attempt in range(_MOST_ATTEMPTS):
        expected = _at_the_surveys(runner, problem, f"{name}-{attempt}", design, None, enough)
        lived = np.flatnonzero(~np.isnan(expected[:, 0]))
        runs += list(expected[lived])
        turns += list(lived % len(design))
        if len(runs) >= enough:
            errors, typical = problem.observations.errors, problem.reporting(design).typical
            ode = problem.by_theory(design)[turns]
            return Allowance.fitted(errors, typical, design[turns, :unknowns], np.array(runs), ode)
    return None
