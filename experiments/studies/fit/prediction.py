"""From a posterior that has converged to its draws, its bands, its residuals and its runs."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from experiments.estimates import UNKNOWN, Estimate
from experiments.running.posterior import latest_state, posterior_of, rows_used
from experiments.running.runner import Runner
from experiments.studies.fit import checks
from experiments.studies.fit.particles import systematic
from experiments.studies.fit.priors import REPORTED_SHARE, values_at
from experiments.studies.fit.problem import Problem
from experiments.studies.fit.record import Chains, Prediction, Weighted
from experiments.studies.fit.sampler import seed_of
from experiments.studies.fit.trajectory import Course
from odes import Scenario
from odes.errors import NoTheory
from odes.theory.interface import theory_for
from odes.theory.ode import output_times
from odes.values import Array

_KEPT = 2000  # draws
_MEDIAN_AND_ENDS = [0.5, 0.025, 0.975]


class _Drawn(NamedTuple):
    quantiles: Array
    log_likelihood: Array
    expected: Array  # [draw, survey], for some of the draws
    times: Array
    measured: Array  # [draw, time, series], likewise
    paths: Array | None = None


def ode_courses(runner: Runner, problem: Problem, quantiles: Array, times: Array) -> Array:
    """[draw, time, series], for as many of the draws as can be afforded."""
    course = Course(problem.scenario, problem.names, times, problem.observations)
    rows = problem.values(quantiles)
    if not runner.scenario.beyond_ode:
        return problem.as_reported(course.measured(rows[:1000]), quantiles)
    some = runner.executor.with_progress(list(rows[:40]))
    return problem.as_reported(np.array(list(map(course.measured_on_network, some))), quantiles)


def bands(problem: Problem, measured: Array, times: Array) -> pd.DataFrame:
    band = np.nanquantile(measured, _MEDIAN_AND_ENDS, axis=0, method="weibull")
    tables = (
        {
            "group": group,
            "year": times,
            **Estimate(*band[:, :, i]).columns("prevalence"),
            "measure": measure,
        }
        for i, (group, measure) in enumerate(problem.observations.series)
    )
    return pd.concat(map(pd.DataFrame, tables), ignore_index=True)


def _from_chains(
    runner: Runner, problem: Problem, chains: Chains, rng: np.random.Generator
) -> _Drawn:
    quantiles, times = (
        chains.draws(_KEPT, rng),
        output_times(runner.scenario),
    )
    expected = problem.predicted(quantiles[: 2_000_000 // len(problem.observations.year_of)])
    measured = ode_courses(runner, problem, quantiles, times)
    return _Drawn(quantiles, problem.likelihood(quantiles), expected, times, measured)


def _from_weights(problem: Problem, weighted: Weighted, rng: np.random.Generator) -> _Drawn:
    chosen = rng.permutation(systematic(weighted.weights, _KEPT, rng))
    observations = problem.observations
    some = chosen[: min(400, 2_000_000 // len(observations.year_of))]
    scenarios = (problem.scenario_at(row) for row in problem.values(weighted.quantiles[some]))
    measured = np.array(
        [
            observations.along(scenario, weighted.paths[i], weighted.times)
            for scenario, i in zip(scenarios, some, strict=True)
        ]
    )
    measured = problem.as_reported(measured, weighted.quantiles[some])
    expected = observations.at_surveys(
        measured[:, np.searchsorted(weighted.times, observations.years)]
    )
    size = len(problem.scenario.initial)
    of_draws = weighted.quantiles[chosen], weighted.log_likelihood[chosen]
    return _Drawn(*of_draws, expected, weighted.times, measured, weighted.paths[chosen, :, :size])


def _states(problem: Problem, drawn: _Drawn, used: list[int]) -> pd.DataFrame | None:
    if drawn.paths is None:
        return None
    rows, until = sorted(set(used)), drawn.times <= problem.observations.years[-1]
    keys = {"draw": rows, "year": drawn.times[until], "compartment": list(problem.scenario.initial)}
    table = pd.MultiIndex.from_product(keys.values(), names=list(keys)).to_frame(index=False)
    return table.assign(count=drawn.paths[rows][:, until].ravel().astype(np.int64))


def _r0(scenarios: Iterable[Scenario]) -> Estimate:
    try:
        each = [theory_for(scenario).r0() for scenario in scenarios]
    except NoTheory:
        return UNKNOWN
    return Estimate(*np.quantile(each, _MEDIAN_AND_ENDS, method="weibull"))


def _simulate(
    runner: Runner, problem: Problem, draws: pd.DataFrame, states: pd.DataFrame | None, runs: int
) -> Array:
    """The result's own runs, as [run, time, series]."""
    plan, base, observations = runner.plan, problem.scenario, problem.observations
    plan.posterior = posterior_of(
        base, draws, problem.names, states, latest_state(states, base, np.inf)
    )
    plan.scenario = posterior_of(base, draws, problem.names).best
    scenario, times = (
        plan.posterior.best,
        output_times(runner.scenario),
    )
    times = np.union1d(scenario.start_year, times[times > scenario.start_year])
    # Named after the draws, since more effort makes others.
    main = plan.ensemble(
        f"main.{plan.posterior.digest[:8]}",
        scenario,
        runs,
        times,
        stream=0,
        cumulative=observations.needs_cumulative,
    )
    main = plan.over_draws(main)._replace(label="main")
    (counts,) = runner.executor.gather([main], lambda _, batch: observations.states_of(batch))
    scenarios = plan.posterior.draws
    taken = np.arange(min(runs, 20)) % len(scenarios)
    measured = [
        observations.along(scenarios[k], path, times)
        for k, path in zip(taken, counts, strict=False)
    ]
    shares = draws.drop(columns=problem.names).get(REPORTED_SHARE)
    return observations.as_reported(
        np.array(measured), None if shares is None else shares.to_numpy()[taken]
    )


def predict(
    runner: Runner,
    problem: Problem,
    sampled: Chains | Weighted,
    surveys: pd.DataFrame,
    identified: int,
    runs: int,
) -> tuple[Prediction, pd.DataFrame]:
    """Also the table of surveys, with what is expected of each."""
    rng, observations = np.random.default_rng(seed_of(runner, "kept")), problem.observations
    if isinstance(sampled, Chains):
        drawn = _from_chains(runner, problem, sampled, rng)
    else:
        drawn = _from_weights(problem, sampled, rng)
    names = [prior.name for prior in problem.priors]
    draws = pd.DataFrame(values_at(problem.priors, drawn.quantiles), columns=names)
    draws["log_likelihood"] = drawn.log_likelihood
    typical = problem.reporting(drawn.quantiles).typical
    surveys = checks.with_fitted(surveys, observations.errors, drawn.expected, typical)
    states = _states(problem, drawn, rows_used(draws))
    examples = _simulate(runner, problem, draws, states, runs)
    if states is None:
        p_value = checks.lack_of_fit(surveys, identified, problem.allowance)
    else:
        p_value = checks.lack_of_fit_along(observations.errors, drawn.expected, typical)
        examples = drawn.measured[:12]
    prediction = Prediction(
        draws,
        _r0(map(problem.scenario_at, problem.values(drawn.quantiles[:400]))),
        p_value,
        checks.entangled(names, drawn.quantiles),
        bands(problem, drawn.measured, drawn.times),
        examples,
        runs,
        states,
    )
    return prediction, surveys
