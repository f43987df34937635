"""From a posterior that has converged to its draws, its bands, its residuals and its runs."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from experiments.estimates import UNKNOWN, Estimate
from experiments.running.posterior import latest_state, posterior_of, rows_used
from experiments.running.study import Study
from experiments.studies.fit import checks
from experiments.studies.fit.course import Course
from experiments.studies.fit.particles import systematic
from experiments.studies.fit.priors import values_at
from experiments.studies.fit.problem import Problem
from experiments.studies.fit.record import Chains, Prediction, Weighted
from experiments.studies.fit.sampler import seed_of
from odes import Scenario
from odes.errors import NoTheory
from odes.theory.interface import theory_for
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


def ode_courses(study: Study, problem: Problem, quantiles: Array, times: Array) -> Array:
    """[draw, time, series], for as many of the draws as can be afforded."""
    course, rows = Course(problem.scenario, problem.names, times), problem.values(quantiles)
    if theory_for(problem.scenario).is_mean_field:
        return course.measured(rows[:1000], problem.observations)
    some = study.executor.with_progress(list(rows[:40]))
    return np.array([course.measured_on_network(row, problem.observations) for row in some])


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
    study: Study, problem: Problem, chains: Chains, rng: np.random.Generator
) -> _Drawn:
    quantiles, times = chains.draws(_KEPT, rng), study.output_times()
    expected = problem.predicted(quantiles[: 2_000_000 // len(problem.observations.tested)])
    measured = ode_courses(study, problem, quantiles, times)
    return _Drawn(quantiles, problem.likelihood(quantiles), expected, times, measured)


def _from_weights(problem: Problem, found: Weighted, rng: np.random.Generator) -> _Drawn:
    chosen, observations = (
        rng.permutation(systematic(found.weights, _KEPT, rng)),
        problem.observations,
    )
    some = chosen[: min(400, 2_000_000 // len(observations.tested))]
    specs = (problem.scenario_at(row).spec for row in problem.values(found.quantiles[some]))
    measured = np.array(
        [
            observations.along(spec, found.paths[i], found.times)
            for spec, i in zip(specs, some, strict=True)
        ]
    )
    expected = observations.at_surveys(
        measured[:, np.searchsorted(found.times, observations.years)]
    )
    of_draws = found.quantiles[chosen], found.log_likelihood[chosen]
    return _Drawn(*of_draws, expected, found.times, measured, found.paths[chosen])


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
    study: Study, problem: Problem, draws: pd.DataFrame, states: pd.DataFrame | None, runs: int
) -> Array:
    """The result's own runs, as [run, time, series]."""
    plan, base = study.plan, problem.scenario
    plan.posterior = posterior_of(
        base, draws, problem.names, states, latest_state(states, base, np.inf)
    )
    plan.scenario = posterior_of(base, draws, problem.names).best
    scenario, times = plan.posterior.best, study.output_times()
    times = np.union1d(scenario.start_year, times[times > scenario.start_year])
    # Named after the draws, since more effort makes others.
    main = plan.ensemble(f"main.{plan.posterior.digest[:8]}", scenario, runs, times, stream=0)
    main = plan.over_draws(main)._replace(label="main")
    (counts,) = study.executor.gather([main], lambda _, batch: batch["counts"])
    specs = [draw.spec for draw in plan.posterior.draws]
    return np.array(
        [
            problem.observations.along(specs[k % len(specs)], own, times)
            for k, own in enumerate(counts[:20])
        ]
    )


def predict(
    study: Study,
    problem: Problem,
    found: Chains | Weighted,
    surveys: pd.DataFrame,
    identified: int,
    runs: int,
) -> tuple[Prediction, pd.DataFrame]:
    """Also the table of surveys, with what is expected of each."""
    rng, observations = np.random.default_rng(seed_of(study, "kept")), problem.observations
    if isinstance(found, Chains):
        drawn = _from_chains(study, problem, found, rng)
    else:
        drawn = _from_weights(problem, found, rng)
    names, extras = [prior.name for prior in problem.priors], problem.extra(drawn.quantiles)
    draws = pd.DataFrame(values_at(problem.priors, drawn.quantiles), columns=names)
    draws["log_likelihood"] = drawn.log_likelihood
    extra = 0.0 if extras is None else float(np.median(extras))
    surveys = checks.with_fitted(surveys, observations, drawn.expected, extra)
    states = _states(problem, drawn, rows_used(draws))
    examples = _simulate(study, problem, draws, states, runs)
    if states is None:
        p_value = checks.lack_of_fit(surveys, identified)
    else:
        p_value = checks.lack_of_fit_along(observations, drawn.expected, extra)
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
