"""The chance that the infection dies out, and when, beside the theory."""

import contextlib
import math
from typing import Any, Unpack

import numpy as np
import pandas as pd

import odes
from abm.shared.batch import Stop
from abm.shared.limits import MOST_RUNS, Load, expected_size
from experiments.estimates import Z95, Estimate, Moments, wilson
from experiments.inputs.scenarios import Source
from experiments.results.charts import Chart, Panel, chart, shades
from experiments.results.result import Answer, Result
from experiments.running.study import Options, Study
from experiments.studies.extinction.early_stop import NEGLIGIBLE, safe_stop
from experiments.studies.starts import index_compartment, one_case
from odes import Scenario, values
from odes.errors import NoTheory
from odes.theory.branching import extinction_curve
from odes.values import Array

_MOST_MASTER_WORK = 5e9  # a few seconds


def extinction(
    scenario: Source,
    *,
    index: str | None = None,
    runs: int | None = None,
    precision: float | None = None,
    early_stop: bool | None = None,
    **options: Unpack[Options],
) -> Result:
    """The probability that nobody is infected, in any stage, at the scenario's last year.

    With `index`, runs start from one case in that compartment added to the disease-free
    population. With `precision`, they go on until the 95% interval is within that much of the
    estimate, or `runs` is reached. `early_stop=False` follows every surviving run to the end.
    """
    with Study("extinction", scenario, options) as study:
        subject = study.scenario
        index = study.setting("index", None if index is None else index_compartment(subject, index))
        if index:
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
        stop = safe_stop(subject) if study.setting("early_stop", early_stop, True) else None
        study.begin([Load(size, most)])

        times = np.array([subject.years])
        parts, ended, count = [], 0, 0
        ensemble = study.ensemble("main", subject, most, times, stop or Stop(), size=size, stream=0)
        for batch in study.stream(ensemble):
            parts.append(np.column_stack([batch.extinct_at, batch.stopped_at]))
            ended, count = ended + int((~np.isnan(batch.extinct_at)).sum()), count + len(batch)
            if precision and _reach(wilson(ended, count)) <= precision and study.has_reread(count):
                break
        extinct_at, stopped_at = np.concatenate(parts).T
        early = np.isnan(extinct_at) & ~np.isnan(stopped_at)

        chance, years = wilson(ended, count), np.linspace(0, subject.years, 201)
        curve = pd.DataFrame({"year": years})
        lasting = count - np.searchsorted(np.sort(extinct_at), years, side="right")
        curve = curve.assign(**wilson(lasting, count).columns("survival"))
        start = f"one case in {index}" if index else "the scenario's start"
        findings = [
            f"From {start}, nobody is infected in year {subject.years:g} with probability "
            f"{chance.words()}, by {count:,} runs."
        ]
        if precision and _reach(chance) > precision:
            findings.append(f"The runs ran out before the precision of {precision:g} was reached.")
        theory = _add_theory(subject, study.scenario, curve, findings, wilson(ended, count, z=3.3))
        waits = _waits(extinct_at, subject.years, findings)
        if early.any():
            findings.append(
                f"{early.sum():,} runs were stopped early and counted as surviving, each once a "
                f"cautious branching bound on its dying out fell below {NEGLIGIBLE:g}."
            )
        summary = {"probability": chance.value, "ci_low": chance.low, "ci_high": chance.high}
        summary |= {**theory, "index": index, "runs": count, "stopped_early": early.sum(), **waits}
        per_run = {
            "run": np.arange(count),
            "extinct": ~np.isnan(extinct_at),
            "extinct_at": extinct_at,
        }
        tables = {"survival": curve, "runs": pd.DataFrame(per_run | {"stopped_early": early})}
        return study.finish(
            Answer(
                "Extinction",
                summary=summary,
                findings=findings,
                tables=tables,
                charts=[_chart(subject, curve, start)],
            )
        )


def _reach(estimate: Estimate) -> float:
    return max(estimate.value - estimate.low, estimate.high - estimate.value)


def _add_theory(
    scenario: Scenario, host: Scenario, curve: pd.DataFrame, findings: list[str], wide: Estimate
) -> dict[str, Any]:
    """Add each theory that applies to the survival table, and say what it gives.

    `host` is the scenario before any index case was added, which sets the disease-free state.
    """
    years = curve.year.to_numpy()
    keys = ("theory", "theory_method", "branching", "branching_eventual", "master_equation")
    found: dict[str, Any] = dict.fromkeys((*keys, "branching_doubt"))
    with contextlib.suppress(NoTheory):
        master = odes.MasterEquation(scenario)
        if master.work(scenario.years) <= _MOST_MASTER_WORK:
            exact = master.curve(years).extinct.to_numpy()
            curve["master_equation"] = 1 - exact
            found |= {
                "theory": exact[-1],
                "master_equation": exact[-1],
                "theory_method": "master equation",
            }
            findings.append(f"The exact master equation gives {exact[-1]:.6g}.")
    cases = {name: scenario.initial[name] for name in scenario.model.infected}
    try:
        approximate = extinction_curve(host, cases, years)
    except NoTheory as reason:
        findings.append(f"No branching theory is shown. {reason}")
        return found
    curve["branching"] = 1 - approximate
    found["branching"] = approximate[-1]
    found["branching_eventual"] = eventual = odes.extinction_probability(host, cases)
    if found["theory"] is None:
        found |= {"theory": approximate[-1], "theory_method": "branching approximation"}
    findings.append(
        f"The branching approximation gives {approximate[-1]:.6g} by then, "
        f"and {eventual:.6g} in the end."
    )
    doubt = _too_small(scenario)
    if not doubt and not wide.low - 1e-9 <= approximate[-1] <= wide.high + 1e-9:
        doubt = "the runs disagree with it by more than chance allows"
    if doubt:
        findings.append(f"The population is too small for the branching approximation: {doubt}.")
    return found | {"branching_doubt": doubt}


def _too_small(scenario: Scenario) -> str | None:
    equations = scenario.spec.equations
    if np.nan_to_num(equations.prevalence(scenario.spec.start)).max() > 0.05:
        return "the first cases are already over 5% of a group"
    try:
        r0, sizes = odes.r0(scenario), equations.members @ odes.disease_free(scenario).to_numpy()
    except NoTheory:
        return None
    smallest = sizes[sizes > 0].min(initial=np.inf)
    # Depletion matters before an outbreak's fate is settled once |R0 - 1| nears 1 / sqrt(size).
    if r0 > 0 and min(abs(r0 - 1), 1) * math.sqrt(smallest) < 3:
        return f"R0 is {r0:.4g} and the smallest group has only {smallest:,.0f} people"
    return None


def _waits(extinct_at: Array, horizon: float, findings: list[str]) -> dict[str, Any]:
    """Runs are censored only at the horizon, so Kaplan-Meier is the empirical curve."""
    count, ordered = len(extinct_at), np.sort(extinct_at)
    restricted = Moments(np.nan_to_num(extinct_at, nan=horizon)).estimate()
    ranks = np.ceil(count / 2 + np.array([0, -1, 1]) * Z95 * math.sqrt(count) / 2).astype(int)
    median = Estimate(*(ordered[rank - 1] if 0 < rank <= count else np.nan for rank in ranks))
    if np.isnan(median.value):
        middle = f"The median time to extinction is beyond year {horizon:g}."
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


def _chart(scenario: Scenario, curve: pd.DataFrame, start: str) -> Chart:
    panel = Panel(
        f"From {start}", "Time (years)", "Chance that someone is still infected", ylim=(0, 1.02)
    )
    colour = shades(3)[1]
    panel.band(curve.year, curve.survival_low, curve.survival_high, "95% CI", colour)
    panel.line(curve.year, curve.survival, "simulated", colour)
    if "master_equation" in curve:
        panel.theory(curve.year, curve.master_equation, "master equation (exact)")
    if "branching" in curve:
        draw = panel.guide if "master_equation" in curve else panel.theory
        draw(curve.year, curve.branching, "branching approximation")
    caption = "The share of runs with anyone infected, with pointwise Wilson intervals."
    return chart("survival", scenario.title, caption, [panel])
