"""Fit a scenario to surveys, and run agents from the posterior."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd

from abm.shared.engine import Engine, Feature, engines_with
from abm.shared.limits import Load, Size, expected_size, filtering_engine, pace
from experiments.results.result import Result
from experiments.running.call import study_function
from experiments.running.options import Options
from experiments.running.study import Study
from experiments.studies.fit import checks
from experiments.studies.fit.chance import measure_chance
from experiments.studies.fit.importance import sample_stochastic
from experiments.studies.fit.ode_fit import sample_ode, sampler_of
from experiments.studies.fit.particles import Filter
from experiments.studies.fit.prediction import bands, ode_courses, predict
from experiments.studies.fit.priors import (
    EXTRA,
    Prior,
    alterations,
    new_trends,
    of_the_surveys,
    read_priors,
)
from experiments.studies.fit.problem import Problem
from experiments.studies.fit.record import Chains, Chance, Fit, Preview, Weighted
from experiments.studies.fit.report import as_read, report, report_preview
from experiments.surveys.read import read_surveys
from experiments.surveys.reading import PREVALENCE, Reading, Surveys, is_yearly_count
from odes import InputError, Scenario, values
from odes.scenario.warnings import warn
from odes.sources import Source

_LIKELIHOODS = ("auto", "ode", "stochastic")

_FEW_CASES = 20


@study_function()
def fit(
    scenario: Source,
    data: str | os.PathLike[str] | pd.DataFrame,
    vary: Mapping[str, Sequence[Any]] | None = None,
    *,
    groups: Mapping[str, str] | None = None,
    columns: Mapping[str, str] | None = None,
    where: Mapping[str, Any] | None = None,
    all_rows: str | None = None,
    sheet: str | None = None,
    year: float | None = None,
    tested: int | None = None,
    preview: bool = False,
    likelihood: str | None = None,
    extra_variance: bool | None = None,
    effort: float | None = None,
    runs: int | None = None,
    **options: Unpack[Options],
) -> Result:
    """Fit a scenario to surveys, allowing for chance in the epidemic where that matters.

    Args:
        scenario: A built-in name, a file, a `Model` or a `Scenario`.
        data: The surveys: a CSV file, a workbook or a DataFrame.
        vary: A prior for each parameter, point of a trend ("epsilon@1998") or starting count. It
            is `(low, high)`, then if wanted `"log"`; `"normal", mean, sd`; `"lognormal", median,
            sd`; or `"beta", a, b`. Yearly counts also have `reported_share` and `dispersion`.
        groups: The model's groups for those in the data, as in `{"men": "males+clients"}`.
            An empty name leaves those rows out. In a wide file, the keys are headers.
        columns: Headers by role, as in `{"percent": "Value"}`.
        where: The rows to keep: by header, a value or a list of them.
        all_rows: One group for the whole file.
        sheet: The sheet of a workbook.
        year: The year of the rows that give none.
        tested: The sample size of the rows that give none.
        preview: Whether to show what is read, and stop.
        likelihood: "stochastic", "ode", or by default "auto", which takes the ODE only if chance
            is small beside the surveys' own error.
        extra_variance: Whether surveys may vary by more than binomial error.
        effort: Multiplies the sampling. With `resume`, more of it goes on from what is stored.
        runs: Runs to make from the posterior's draws. By default 12.
        **options: Those that every study takes, such as `seed`, `engine` and `out`.

    Returns:
        The `parameters`, with medians and credible intervals, if the fit `converged`. Store it
        with `out`, and other studies can take it as their `posterior`.

    Example:
        >>> import hivabm, pandas as pd
        >>> data = pd.DataFrame(
        ...     {"year": [2, 5], "group": "FSWs", "positive": [30, 90], "tested": 200}
        ... )
        >>> result = hivabm.fit("voulgarelis-constant", data, {"beta_mf": (0, 0.02)}, seed=1)
        >>> result["converged"], list(result["parameters"])
        (True, ['beta_mf'])
    """
    with Study("fit", scenario, options) as study:
        settings, base = study.settings, study.scenario
        previewing = settings.get("preview", values.switch(preview, "preview"))
        extra = settings.switch("extra_variance", extra_variance, default=False)
        priors = [] if previewing and not vary else read_priors(base, vary, extra)
        study.caution(alterations(base, priors, study.values_given))
        settings.get("vary", {prior.name: prior[1:] for prior in priors})
        reading = Reading.checked(groups, columns, where, all_rows, sheet, year, tested)
        surveys = read_surveys(data, base, reading)
        _check_counted(priors, surveys, base)
        digest = hashlib.sha256(surveys.table.round(6).to_csv().encode()).hexdigest()
        settings.get("surveys", digest)
        if previewing:
            study.begin([])
            return study.finish(report_preview(_preview(study, surveys, priors)))
        wanted = settings.choice("likelihood", likelihood, _LIKELIHOODS, "auto")
        work = settings.number("effort", effort, 1.0, may_change=True, low=0.01, high=1000)
        if work < (before := study.store.settings.get("effort", 0)):
            raise InputError(f"that fit has an effort of {before:g}; resume with at least that.")
        fitted = _compute(study, surveys, priors, wanted, work, settings.runs(runs, 12))
        return study.finish(report(fitted))


def _check_counted(priors: list[Prior], surveys: Surveys, scenario: Scenario) -> None:
    of_counts = [p.name for p in priors if of_the_surveys(scenario, p.name) and p.name != EXTRA]
    if of_counts and not surveys.table.measure.map(is_yearly_count).any():
        raise InputError(
            f"{of_counts[0]} is for yearly counts, and no row has the measure infections or "
            "events:NAME."
        )


def _preview(study: Study, surveys: Surveys, priors: list[Prior]) -> Preview:
    band = None
    if priors:
        problem, times = Problem(study.scenario, surveys, priors), study.output_times()
        quantiles = np.random.default_rng(0).random((400, len(priors)))
        band = bands(problem, ode_courses(study.runner, problem, quantiles, times), times)
    return Preview(study.subject, surveys, checks.survey_table(surveys), band)


def _refuse_a_minor_outbreak(surveys: Surveys, people: int, no_filter: str) -> None:
    """The allowance for chance is a normal law, which has no place for dying out."""
    table = surveys.table[surveys.table.measure == PREVALENCE]
    has_ended = len(table) and not table.positive[table.year == table.year.max()].any()
    if has_ended and 0 < (table.positive / table.tested).max() * people < _FEW_CASES:
        raise InputError(
            f"these surveys show fewer than {_FEW_CASES} cases, and then none. Such an outbreak is "
            "mostly chance, which only the particle filter can follow, and that cannot follow this "
            f"scenario's {no_filter}. Fit the model without it."
        )


def _compute(
    study: Study, surveys: Surveys, priors: list[Prior], wanted: str, effort: float, runs: int
) -> Fit:
    subject, plan, size = study.subject, study.plan, expected_size(study.scenario)
    no_filter = subject.structure or (subject.subclass and f"model_class {subject.subclass}")
    if no_filter and wanted == "stochastic":
        raise InputError(
            "the particle filter works on counts, so it cannot follow this scenario's "
            f"{no_filter}. Leave out --likelihood: the fit then uses the ODE, with an "
            "approximate allowance for chance."
        )
    if no_filter and wanted != "ode":
        _refuse_a_minor_outbreak(surveys, study.scenario.people, no_filter)
    engine = None
    if not no_filter:
        can_filter = plan.named_engine in engines_with(Feature.FILTERING)
        engine = plan.named_engine if can_filter else filtering_engine(size)
        plan.named_engine = plan.named_engine or engine
    study.begin([Load(size, runs)])
    table, problem = checks.survey_table(surveys), Problem(study.scenario, surveys, priors)
    study.executor.say(as_read(surveys, table))

    sampled, chance = _sample(study, problem, wanted, engine, size, effort)
    parameters, prediction = checks.parameter_table(priors, sampled), None
    if sampled.converged:
        identified = int(parameters.identified.sum())
        prediction, table = predict(study.runner, problem, sampled, table, identified, runs)
    else:
        warn(["the fit did not converge, so it gives no result."])
    notes = list(new_trends(problem.scenario, priors))
    if moved := problem.observations.most_moved:
        notes.append(
            f"With so many dates, neighbouring surveys were taken together. That is an "
            f"approximation, which moves none by more than {moved:.2g} years."
        )
    return Fit(
        subject, surveys, priors, sampled, chance, no_filter, parameters, table, notes, prediction
    )


def _sample(
    study: Study, problem: Problem, wanted: str, engine: Engine | None, size: Size, effort: float
) -> tuple[Chains | Weighted, Chance]:
    """`engine` is the filter's, if there can be one."""
    chance, progress, scenario = None, study.executor.progress, problem.scenario
    if engine and wanted != "ode":
        with progress("a first look", left="") as show:
            rough = sampler_of(study.runner, problem).rough(show)
        chance = measure_chance(study.runner, problem, rough, engine)
        if wanted == "stochastic" or not chance.is_small:
            times = np.union1d(study.output_times(about=50), problem.observations.years)
            used = Filter(problem, engine, times, scenario.step_years, particles=0)
            seconds = size.work(engine) / pace(problem.scenario, engine)
            with progress("filtering", left="") as show:
                widening = chance.widening.value
                weighted = sample_stochastic(
                    study.runner, used, rough, widening, seconds, effort, show
                )
            return weighted, chance
    # Nobody knows when a sampler will converge. The ODE's has a limit, and goes at a steady pace.
    with progress(
        "sampling", left="" if study.subject.structure else ", at most {remaining} left"
    ) as show:
        allow = not engine and wanted != "ode"
        chains, allowed = sample_ode(study.runner, problem, effort, show, allow_for_chance=allow)
    return chains, chance or allowed or measure_chance(study.runner, problem, chains.sample, engine)
