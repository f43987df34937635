"""Fit a scenario to surveys, and run agents from the posterior."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd

from abm.shared.limits import Load, expected_size
from experiments.estimates import Estimate
from experiments.inputs.scenarios import Source
from experiments.inputs.surveys import read_surveys
from experiments.results.charts import (
    BLACK,
    ELAPSED,
    GREY,
    Chart,
    Panel,
    chart,
    group_colour,
    shades,
)
from experiments.results.result import Answer, Result
from experiments.running.call import repeatable
from experiments.running.posterior import posterior_of
from experiments.running.study import Options, Study
from experiments.studies.fit import checks
from experiments.studies.fit.inference import Inferred, Problem, infer
from experiments.studies.fit.likelihood import Course, prevalences
from experiments.studies.fit.priors import alterations, new_trends, read_priors, values_at
from odes import InputError, Scenario, values
from odes.errors import NoTheory, shown
from odes.scenarios.warnings import warn
from odes.theory.ode import output_times
from odes.theory.r0 import simulated_r0
from odes.values import Array

_KEPT = 2000  # draws


@repeatable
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
    """A posterior from surveys, for `vary={"beta": (low, high), "epsilon@1998": ..., "I_sw": ...}`.

    A prior is uniform, or `(low, high, "log")`, or `(low, high, "normal", mean, sd)`. `groups` maps
    the data's groups to the model's, as in {"men": "males+clients", "other": ""}. `effort`
    multiplies the most steps that the sampler may take. `runs` (12) are made from its draws.
    """
    with Study("fit", scenario, options) as study:
        subject = study.scenario
        if extra_variance is not None:
            extra_variance = values.switch(extra_variance, "extra_variance")
        extra = study.setting("extra_variance", extra_variance, False)
        priors = read_priors(subject, vary, extra)
        study.caution(alterations(subject, priors, study.values_given))
        study.setting("vary", {prior.name: prior[1:] for prior in priors})
        surveys = read_surveys(data, subject, _renamed(groups))
        study.setting(
            "surveys", hashlib.sha256(surveys.table.round(6).to_csv().encode()).hexdigest()
        )
        if effort is not None:
            effort = values.number(effort, "effort", low=0.01, high=1000)
        work, count = study.setting("effort", effort, 1.0), study.runs(runs, 12)
        study.begin([Load(expected_size(subject), count)])

        problem, rng = Problem(subject, surveys, priors), np.random.default_rng(study.seed)
        with study.progress("fit, sampling") as tick:
            found = infer(problem, work, rng, tick)
        table = checks.parameter_table(problem, found)
        summary = {
            "converged": found.converged,
            "parameters": table.set_index("parameter").to_dict("index"),
            **Estimate(np.nan, np.nan, np.nan).columns("r0"),
            "effective_size": table.effective_size.min(),
            "r_hat": table.r_hat.max(),
            "surveys": len(surveys.table),
            "fit_p_value": None,
        }
        answer = Answer("Fit to surveys", summary, [checks.convergence_words(found), surveys.echo])
        answer.findings += new_trends(subject, priors)
        answer.tables = {"parameters": table, "surveys": checks.survey_table(problem, None)}
        answer.shown = {"parameters": "The posterior" if found.converged else "The sampler's state"}
        if found.converged:
            _add_posterior(answer, study, problem, found.chains.draws(_KEPT, rng), count)
        else:
            warn(["the fit did not converge, so it gives no result."])
        answer.charts.append(_traces(problem, found))
        return study.finish(answer)


def _renamed(groups: object) -> dict[str, str]:
    if not isinstance(groups, Mapping | None):
        raise InputError(f"groups = {shown(groups)} must be a table of name in the data = group.")
    return {str(k): values.text(v or "", f"group {k}") for k, v in (groups or {}).items()}


def _add_posterior(
    answer: Answer, study: Study, problem: Problem, quantiles: Array, runs: int
) -> None:
    subject, table = problem.scenario, answer.tables["parameters"]
    draws = pd.DataFrame(values_at(problem.priors, quantiles), columns=table.parameter.tolist())
    draws["log_likelihood"] = problem.likelihood(quantiles)
    study.posterior = posterior_of(subject, draws, problem.names)
    study.scenario = best = study.posterior.best
    times = output_times(subject)
    course, rows = Course(subject, problem.names, times), problem.values(quantiles)
    if subject.spec.beyond_ode:
        rows = rows[:40]
        counts = np.array(
            [course.counts_on_network(row) for row in study.with_progress(list(rows))]
        )
    else:
        counts = course.counts(rows[:1000])
    band = np.nanquantile(
        prevalences(subject, problem.surveys, counts), [0.5, 0.025, 0.975], axis=0, method="weibull"
    )
    ensemble = study.over_draws(study.ensemble("main", best, runs, times, stream=0))
    (simulated,) = study.gather(
        [ensemble],
        lambda _, b: prevalences(subject, problem.surveys, b.series[:, :, : len(best.initial)]),
    )
    surveys = checks.survey_table(problem, quantiles)
    chance, misses = checks.lack_of_fit(
        surveys, int(table.identified.sum()), len(problem.names) < len(table)
    )
    r0 = _r0([course.scenario_at(row) for row in rows[:400]])
    listed = "; ".join(
        f"{r.parameter} {r.median:.3g} ({r.low:.3g} to {r.high:.3g})" for r in table.itertuples()
    )
    findings = [f"Posterior medians, with 95% credible intervals: {listed}."]
    if np.isfinite(r0.value):
        findings.append(
            f"With the values of year {subject.start_year:g}, R0 is {r0.value:.3g} "
            f"({r0.low:.3g} to {r0.high:.3g})."
        )
    answer.findings[:0] = [
        *findings,
        checks.WITHOUT_CHANCE,
        misses,
        *checks.cautions(table, quantiles),
    ]
    answer.summary |= r0.columns("r0") | {"fit_p_value": chance, "runs": runs}
    courses = [
        pd.DataFrame(
            {"group": group, "year": times, **Estimate(*band[:, :, g]).columns("prevalence")}
        )
        for g, group in enumerate(problem.surveys.members)
    ]
    answer.tables |= {
        "surveys": surveys,
        "draws": draws,
        "prevalence": pd.concat(courses, ignore_index=True),
    }
    answer.charts = [
        _against_data(problem, courses, surveys, simulated),
        _marginals(problem, draws),
    ]


def _r0(scenarios: list[Scenario]) -> Estimate:
    try:
        return Estimate(
            *np.quantile(list(map(simulated_r0, scenarios)), [0.5, 0.025, 0.975], method="weibull")
        )
    except NoTheory:
        return Estimate(np.nan, np.nan, np.nan)


def _against_data(
    problem: Problem, courses: list[pd.DataFrame], surveys: pd.DataFrame, runs: Array
) -> Chart:
    panels, scenario = [], problem.scenario
    for g, (group, members) in enumerate(problem.surveys.members.items()):
        colour, course, own = (
            group_colour(scenario, members[0]),
            courses[g],
            surveys[surveys.group == group],
        )
        panel = Panel(group, ELAPSED, "Prevalence (share of group)", ylim=(0, None))
        for run in runs[:20, :, g]:
            panel.run(course.year, run, "agent runs, from posterior draws", GREY)
        panel.band(
            course.year, course.prevalence_low, course.prevalence_high, "95% posterior band", colour
        )
        panel.theory(course.year, course.prevalence, "ODE, posterior median", colour)
        panel.points(
            own.year,
            own.prevalence,
            "surveys, 95% CI",
            BLACK,
            own.prevalence_low,
            own.prevalence_high,
        )
        panels.append(panel)
    caption = (
        "The surveys, the ODE over the posterior, and runs that add chance in this population."
    )
    return chart("fit", scenario.title, caption, panels)


def _marginals(problem: Problem, draws: pd.DataFrame) -> Chart:
    panels = []
    for prior in problem.priors:
        density, edges = np.histogram(draws[prior.name], 25, density=True)
        panel = Panel("", prior.name, "Density", ylim=(0, None))
        panel.line((edges[1:] + edges[:-1]) / 2, density, "posterior", shades(3)[1])
        grid = prior.at(np.linspace(0, 1, 2001))
        inside = (grid[1:] >= edges[0]) & (grid[:-1] <= edges[-1])
        panels.append(panel.guide(grid[1:][inside], (1 / 2000 / np.diff(grid))[inside], "prior"))
    return chart("posterior", "The posterior", "Each value's posterior beside its prior.", panels)


def _traces(problem: Problem, found: Inferred) -> Chart:
    chain, panels = found.chains.quantiles, []
    steps = np.unique(np.linspace(0, len(chain) - 1, 150).astype(int))
    for i, prior in enumerate(problem.priors):
        panel = Panel("", "Step", prior.name)
        for walker in (0, 1, -2, -1):
            label, colour = ("first ensemble", GREY) if walker >= 0 else ("second", shades(3)[2])
            panel.run(steps, prior.at(chain[steps, walker, i]), label, colour)
        panels.append(panel)
    title = "The sampler's walkers" + " (not converged)" * (not found.converged)
    return chart("traces", title, "Two walkers of each ensemble, after the burn-in.", panels)
