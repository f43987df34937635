"""The chance that the infection dies out, and when, beside the theory."""

import math
import os
from typing import Any, Unpack

import numpy as np
import pandas as pd

from abm.shared.batch import Stop
from abm.shared.limits import MOST_RUNS, Load, expected_size
from experiments.estimates import Z95, Estimate, Intervals, wilson
from experiments.inputs.scenarios import Source
from experiments.results.charts import Chart, Panel, chart, shades
from experiments.results.result import Answer, Result
from experiments.running.call import repeatable
from experiments.running.runner import Ensemble
from experiments.running.study import Options, Study
from experiments.studies.extinction.early_stop import NEGLIGIBLE, safe_stop
from experiments.studies.extinction.theories import Observed, doubt, theories
from experiments.studies.starts import index_compartment, one_case
from odes import InputError, Scenario, values
from odes.errors import NoTheory
from odes.scenarios.scenario import held_at
from odes.theory.ode import output_times
from odes.values import Array


@repeatable
def extinction(
    scenario: Source,
    *,
    index: str | None = None,
    runs: int | None = None,
    precision: float | None = None,
    early_stop: bool | None = None,
    posterior: str | os.PathLike[str] | None = None,
    **options: Unpack[Options],
) -> Result:
    """The probability that nobody is infected, in any stage, at the scenario's last year.

    With `index`, runs start from one case in that compartment added to the disease-free
    population. With `precision`, they go on until the 95% interval is within that much of the
    estimate, or `runs` is reached. `early_stop=False` follows every surviving run to the end.
    `posterior` is the folder of a stored `fit`.
    """
    with Study("extinction", scenario, options) as study:
        study.use_posterior(posterior)
        subject = study.scenario
        if held_at(subject, subject.spec.end).spec.imports_cases:
            raise NoTheory(
                "there is no lasting extinction: infected people keep arriving from outside. Set "
                "that rate to 0, or use `compare` to see how often nobody is infected for a while."
            )
        if posterior is not None and precision is not None:
            raise InputError(
                "more runs cannot narrow the posterior, so give runs and no precision."
            )
        index = study.setting("index", None if index is None else index_compartment(subject, index))
        if index:
            study.replaces_cases("runs start from one case in the index compartment")
            subject = one_case(subject, index)
        if precision is not None:
            precision = values.number(precision, "precision", low=1e-4, high=0.5)
        precision = study.setting("precision", precision, may_change=True)
        size = expected_size(subject)
        default = np.clip(study.affordable(120) / size.work(study.engine), 50, 2000)
        enough = precision and min(math.ceil((Z95 / 2 / precision) ** 2) + 1, MOST_RUNS)
        most = study.runs(runs, default, needed=enough or 0)
        if early_stop is not None:
            early_stop = values.switch(early_stop, "early_stop")
        stops_early = study.setting("early_stop", early_stop, True) and posterior is None
        stop = safe_stop(subject) if stops_early else None
        study.begin([Load(size, most)])

        years = output_times(subject, 201)
        # Unless cases can come back, the moment at which a run lost the last says everything.
        times = years if subject.spec.cases_can_return else years[-1:]
        ensemble = study.ensemble("main", subject, most, times, stop or Stop(), size=size, stream=0)
        ensemble = study.over_draws(ensemble, lambda draw: one_case(draw, index) if index else draw)
        runs_table, case_free = _fates(study, ensemble, precision)
        if subject.spec.cases_can_return:
            ended = study.intervals.chances(case_free)
        else:
            ended = study.intervals.chance_by(runs_table.extinct_at.to_numpy(), years)
        lasting = Estimate(1 - ended.value, 1 - ended.high, 1 - ended.low)
        curve = pd.DataFrame({"year": years, **lasting.columns("survival")})
        start = f"one case in {index}" if index else "the scenario's start"
        settled_at_once = bool(stop and np.dot(stop.weights, subject.spec.start) >= stop.level)
        answer = _simulated(subject, runs_table, curve, start, precision, study.intervals)
        if settled_at_once:
            answer = _unsimulated(subject, answer, start)
        answer.summary |= {"index": index, "simulated": not settled_at_once}

        if (case_free[:, :-1] & ~case_free[:, 1:]).any():
            answer.findings.append(
                "In some runs the infection came back after it was gone. The curve is the share "
                "with a case in each year, and a time to extinction is when the last case left."
            )
        found = theories(subject, study.scenario, years)
        if not settled_at_once and posterior is None:
            exact = None if subject.spec.subclass else found.summary()["master_equation"]
            seen = Observed(int(runs_table.extinct.sum()), len(runs_table), exact)
            found.doubt = doubt(study, subject, found, seen)
        if found.doubt:
            found.findings.append(f"The branching approximation fails here: {found.doubt}.")
        for name, chances in (("master_equation", found.master), ("branching", found.branching)):
            if chances is not None:
                curve[name] = 1 - chances
        answer.summary |= found.summary()
        answer.findings[1:1] = found.findings
        if not runs_table.extinct.any():
            answer.findings.append(
                "Nothing died out. `hivabm persistence` says how long an established infection "
                "lasts, however rare its extinction is."
            )
        answer.charts = [_chart(subject, curve, start, simulated=not settled_at_once)]
        if index:
            answer.findings.append(
                "The case is added to the disease-free population, which replaces the scenario's "
                "own start."
            )
        return study.finish(answer)


def _fates(study: Study, ensemble: Ensemble, precision: float | None) -> tuple[pd.DataFrame, Array]:
    """A row for each run; and whether it had no case, as [run, output time]."""
    infected = study.scenario.spec.equations.infected
    parts, case_free, ended, count = [], [], 0, 0
    for batch in study.stream(ensemble):
        case_free.append(batch.series[:, :, : len(infected)] @ infected == 0)
        parts.append(np.column_stack([batch.extinct_at, batch.stopped_at]))
        ended, count = ended + int((~np.isnan(batch.extinct_at)).sum()), count + len(batch)
        if precision and _reach(wilson(ended, count)) <= precision and study.has_reread(count):
            break
    extinct_at, stopped_at = np.concatenate(parts).T
    columns = {
        "run": np.arange(count),
        "extinct": ~np.isnan(extinct_at),
        "extinct_at": extinct_at,
        "stopped_early": np.isnan(extinct_at) & ~np.isnan(stopped_at),
    }
    return pd.DataFrame(columns), np.concatenate(case_free)


def _simulated(
    scenario: Scenario,
    runs: pd.DataFrame,
    curve: pd.DataFrame,
    start: str,
    precision: float | None,
    intervals: Intervals,
) -> Answer:
    count, extinct_at, early = len(runs), runs.extinct_at.to_numpy(), runs.stopped_early.sum()
    chance = intervals.chance(runs.extinct.to_numpy())
    findings = [
        f"From {start}, nobody is infected in year {scenario.spec.end:g} with probability "
        f"{chance.words()}, by {count:,} runs."
    ]
    if precision and _reach(chance) > precision:
        findings.append(f"The runs ran out before the precision of {precision:g} was reached.")
    waits = _waits(extinct_at - scenario.start_year, scenario.years, intervals, findings)
    if early:
        findings.append(
            f"{early:,} runs were stopped early and counted as surviving, each once a "
            f"cautious branching bound on its dying out fell below {NEGLIGIBLE:g}."
        )
    summary = {
        "probability": chance.value,
        "ci_low": chance.low,
        "ci_high": chance.high,
        "runs": count,
        "stopped_early": early,
        **waits,
    }
    return Answer("Extinction", summary, findings, {"survival": curve, "runs": runs})


def _unsimulated(scenario: Scenario, answer: Answer, start: str) -> Answer:
    """Every run stopped before its first event, so no interval can come from them."""
    intervals = [key for key in answer.summary if key.endswith(("_low", "_high"))]
    answer.summary |= dict.fromkeys(intervals)
    answer.tables["survival"][["survival_low", "survival_high"]] = np.nan
    answer.findings = [
        f"Nothing was simulated: {start} already has so many cases that a cautious branching "
        f"bound on failing to take off is below {NEGLIGIBLE:g}. By an approximation, a fade-out "
        f"before year {scenario.spec.end:g} is negligible too, so the chance is given as 0, with "
        "no interval. Use --index to start from one case, or --no-early-stop to simulate anyway."
    ]
    return answer


def _reach(estimate: Estimate) -> float:
    return max(estimate.value - estimate.low, estimate.high - estimate.value)


def _waits(
    extinct_at: Array, horizon: float, intervals: Intervals, findings: list[str]
) -> dict[str, Any]:
    """Runs are censored only at the horizon, so Kaplan-Meier is the empirical curve."""
    count, ordered = len(extinct_at), np.sort(extinct_at)
    restricted = intervals.mean(np.nan_to_num(extinct_at, nan=horizon))
    ranks = np.ceil(count / 2 + np.array([0, -1, 1]) * Z95 * math.sqrt(count) / 2).astype(int)
    median = Estimate(*(ordered[rank - 1] if 0 < rank <= count else np.nan for rank in ranks))
    if np.isnan(median.value):
        middle = f"The median time to extinction is beyond {horizon:g} years."
    elif intervals.draws:
        median = median._replace(low=np.nan, high=np.nan)
        middle = f"Over all draws, the median time to extinction is {median.value:.4g} years."
    elif np.isnan(median.high):
        middle = (
            f"The median time to extinction is {median.value:.4g} years, with no upper limit known."
        )
    else:
        middle = f"The median time to extinction, in years, is {median.words()}."
    findings.append(
        f"{middle} The mean, with surviving runs counted as {horizon:g}, is {restricted.words()}."
    )
    return median.columns("median_years") | restricted.columns("restricted_mean_years")


def _chart(scenario: Scenario, curve: pd.DataFrame, start: str, *, simulated: bool) -> Chart:
    panel = Panel(
        f"From {start}", "Time (years)", "Chance that someone is still infected", ylim=(0, 1.02)
    )
    colour = shades(3)[1]
    if simulated:
        panel.band(curve.year, curve.survival_low, curve.survival_high, "95% CI", colour)
        panel.line(curve.year, curve.survival, "simulated", colour)
    if "master_equation" in curve:
        panel.theory(curve.year, curve.master_equation, "master equation (exact)")
    if "branching" in curve:
        draw = panel.guide if "master_equation" in curve else panel.theory
        draw(curve.year, curve.branching, "branching approximation")
    caption = "The share of runs with anyone infected, with pointwise 95% intervals."
    if not simulated:
        caption = "Theory alone: nothing was simulated."
    return chart("survival", scenario.title, caption, [panel])
