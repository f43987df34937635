"""Fit a scenario to surveys, and run agents from the posterior."""

import hashlib
import os
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from abm.shared.limits import Load, expected_size
from experiments.estimates import UNKNOWN, Estimate
from experiments.inputs.surveys import read_surveys
from experiments.results.result import Result
from experiments.running.call import study_function
from experiments.running.options import Options
from experiments.running.posterior import posterior_of
from experiments.running.study import Study
from experiments.studies.fit import checks
from experiments.studies.fit.inference import Problem, infer
from experiments.studies.fit.likelihood import Course, prevalences
from experiments.studies.fit.priors import alterations, new_trends, read_priors, values_at
from experiments.studies.fit.record import Fit, Prediction
from experiments.studies.fit.report import report
from odes import InputError, Scenario, values
from odes.errors import NoTheory, shown
from odes.scenarios.scenario import Source
from odes.scenarios.warnings import warn
from odes.theory.interface import theory_for
from odes.values import Array

_KEPT = 2000  # draws
_MEDIAN_AND_ENDS = [0.5, 0.025, 0.975]


@study_function()
def fit(
    scenario: Source,
    data: str | os.PathLike[str] | pd.DataFrame,
    vary: Mapping[str, Sequence[Any]],
    *,
    groups: Mapping[str, str] | None = None,
    extra_variance: bool | None = None,
    effort: float | None = None,
    runs: int | None = None,
    **options: Unpack[Options],
) -> Result:
    """Fit a scenario's ODE to surveys of prevalence, and run agents from the posterior.

    Args:
        scenario: A built-in name, a file, a `Model` or a `Scenario`.
        data: The surveys, one to a row: a CSV file or a DataFrame.
        vary: A prior for each parameter, point of a trend ("epsilon@1998") or starting count:
            `(low, high)`, `(low, high, "log")` or `(low, high, "normal", mean, sd)`.
        groups: The model's groups for those in the data, as in `{"men": "males+clients"}`.
            An empty name leaves those rows out.
        extra_variance: Whether surveys may vary by more than binomial error.
        effort: Multiplies the most steps that the sampler may take.
        runs: Runs to make from the posterior's draws. By default 12.
        **options: Those that every study takes, such as `seed`, `engine` and `out`.

    Returns:
        The `parameters`, with medians and credible intervals, if the fit `converged`. Store it
        with `out`, and other studies can take it as their `posterior`.

    Example:
        >>> import hivabm, pandas as pd
        >>> data = pd.DataFrame(
        ...     {"year": [1995, 2005], "group": "FSWs", "positive": [126, 94], "tested": 400}
        ... )
        >>> found = hivabm.fit("bridge-art", data, {"C_c": (10, 60)}, runs=2, seed=1)
        >>> found["converged"], list(found["parameters"])
        (True, ['C_c'])
    """
    with Study("fit", scenario, options) as study:
        settings, base = study.settings, study.scenario
        extra = settings.switch("extra_variance", extra_variance, default=False)
        priors = read_priors(base, vary, extra)
        study.caution(alterations(base, priors, study.values_given))
        settings.get("vary", {prior.name: prior[1:] for prior in priors})
        surveys = read_surveys(data, base, _renamed(groups))
        settings.get(
            "surveys", hashlib.sha256(surveys.table.round(6).to_csv().encode()).hexdigest()
        )
        work = settings.number("effort", effort, 1.0, low=0.01, high=1000)
        count = settings.runs(runs, 12)
        study.begin([Load(expected_size(base), count)])
        return study.finish(report(_compute(study, Problem(base, surveys, priors), work, count)))


def _renamed(groups: object) -> dict[str, str]:
    if not isinstance(groups, Mapping | None):
        raise InputError(f"groups = {shown(groups)} must be a table of name in the data = group.")
    return {str(k): values.text(v or "", f"group {k}") for k, v in (groups or {}).items()}


def _compute(study: Study, problem: Problem, effort: float, runs: int) -> Fit:
    rng = np.random.default_rng(study.plan.seed)
    with study.executor.progress("sampling") as tick:
        found = infer(problem, effort, rng, tick)
    quantiles = found.chains.draws(_KEPT, rng) if found.converged else None
    table, surveys = checks.parameter_table(problem, found), checks.survey_table(problem, quantiles)
    prediction = None
    if quantiles is None:
        warn(["the fit did not converge, so it gives no result."])
    else:
        p_value = checks.lack_of_fit(surveys, int(table.identified.sum()))
        prediction = _predict(study, problem, quantiles, runs, p_value)
    made = list(new_trends(problem.scenario, problem.priors))
    given = study.subject, problem.surveys, problem.priors
    return Fit(*given, found.chains, found.misfit, table, surveys, made, prediction)


def _predict(
    study: Study, problem: Problem, quantiles: Array, runs: int, p_value: float
) -> Prediction:
    plan, base, names = study.plan, problem.scenario, [prior.name for prior in problem.priors]
    draws = pd.DataFrame(values_at(problem.priors, quantiles), columns=names)
    draws["log_likelihood"] = problem.likelihood(quantiles)
    plan.posterior = posterior_of(base, draws, problem.names)
    plan.scenario, times = plan.posterior.best, study.output_times()
    course, rows = Course(base, problem.names, times), problem.values(quantiles)
    if theory_for(base).is_mean_field:
        counts = course.counts(rows[:1000])
    else:
        rows = rows[:40]
        counts = np.array(
            [*map(course.counts_on_network, study.executor.with_progress(list(rows)))]
        )
    surveyed = partial(prevalences, base, problem.surveys)
    band = np.nanquantile(surveyed(counts), _MEDIAN_AND_ENDS, axis=0, method="weibull")
    ensemble = plan.over_draws(plan.ensemble("main", plan.scenario, runs, times, stream=0))
    (simulated,) = study.executor.gather([ensemble], lambda _, batch: surveyed(batch["counts"]))
    courses = [
        pd.DataFrame(
            {"group": name, "year": times, **Estimate(*band[:, :, g]).columns("prevalence")}
        )
        for g, name in enumerate(problem.surveys.members)
    ]
    r0, entangled = _r0(map(course.scenario_at, rows[:400])), checks.entangled(names, quantiles)
    return Prediction(
        draws, r0, p_value, entangled, pd.concat(courses, ignore_index=True), simulated
    )


def _r0(scenarios: Iterable[Scenario]) -> Estimate:
    try:
        each = [theory_for(scenario).r0() for scenario in scenarios]
    except NoTheory:
        return UNKNOWN
    return Estimate(*np.quantile(each, _MEDIAN_AND_ENDS, method="weibull"))
