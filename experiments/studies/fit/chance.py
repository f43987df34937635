"""How much chance in the epidemic matters, beside the surveys' own error."""

from dataclasses import replace

import numpy as np

from abm.shared.batch import Batch
from abm.shared.engine import Engine
from abm.shared.limits import expected_size
from experiments.running.study import Study
from experiments.studies.fit.problem import Problem
from experiments.studies.fit.record import Chance
from odes.scenarios.scenario import respecified
from odes.values import Array

_SECONDS, _LEAST_RUNS, _MOST_RUNS = 4, 16, 128


def measure_chance(
    study: Study, problem: Problem, quantiles: Array, engine: Engine | None
) -> Chance:
    """By runs at the middle of these draws, on that engine or else the fastest."""
    middle, observations = np.median(quantiles, axis=0)[None], problem.observations
    scenario, reporting = problem.scenario_at(problem.values(middle)[0]), problem.reporting(middle)
    scenario = respecified(scenario, fixed_step=problem.scenario.spec.step_years)
    spec, years = scenario.spec, observations.years
    trial = study.plan.trial("chance", scenario, 1, years, size=expected_size(scenario))
    job = replace(
        trial.job, engine=engine or trial.job.engine, cumulative=observations.needs_cumulative
    )
    trial = trial._replace(job=job)
    runs = int(np.clip(_SECONDS / trial.seconds_each, _LEAST_RUNS, _MOST_RUNS))
    found_cases = observations.last_with_cases

    def of_each(_: int, batch: Batch) -> Array:
        measured = observations.along(spec, observations.states_of(batch), years)
        expected = observations.at_surveys(problem.as_reported(measured, middle))
        died = (batch["counts"][:, found_cases] @ spec.equations.infected == 0) & (found_cases >= 0)
        scaled = observations.errors.standardised(expected, reporting)
        return np.column_stack([died, scaled])

    (rows,) = study.executor.gather([trial._replace(runs=runs)], of_each, "measuring chance")
    lived = rows[rows[:, 0] == 0, 1:]
    if len(lived) < 3:
        return Chance(np.inf, runs - len(lived), runs)
    # The widest spread in any combination of the surveys, since one run moves many of them.
    widest = np.linalg.svd(lived - lived.mean(axis=0), compute_uv=False)[0]
    return Chance(float(widest / np.sqrt(len(lived) - 1)), runs - len(lived), runs)
