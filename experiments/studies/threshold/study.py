"""Sweep R0 across the threshold in populations of several sizes."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

import odes
from abm.shared.batch import Batch, Stop
from abm.shared.limits import Load, Size, expected_size
from experiments.estimates import Estimate, Moments, quantiles, wilson
from experiments.inputs.scenarios import Source
from experiments.results.result import Answer, Result
from experiments.running.call import repeatable
from experiments.running.study import Options, Study
from experiments.studies.converge import read_scales
from experiments.studies.starts import (
    index_compartment,
    one_case,
    outbreak_shape,
    seeded,
    worst_hit,
)
from experiments.studies.threshold.charts import threshold_charts
from experiments.studies.threshold.curves import theory_curves
from experiments.studies.threshold.growth import Search
from odes import InputError, Scenario, values
from odes.declaration.parts import Kind
from odes.errors import NoTheory
from odes.scenarios.warnings import warn
from odes.theory.ode import output_times
from odes.values import Array

# Multiples of the estimated threshold.
_GRID = np.array([0.6, 0.75, 0.85, 0.92, 0.97, 1.0, 1.03, 1.08, 1.15, 1.25, 1.4, 1.65, 2.0])
_UNSETTLED = (
    "The growth rate had not settled, even in longer runs: it differed between the two halves of "
    "the window. So the estimate may be biased, and has no interval."
)
_ESTABLISHED = 0.02  # starting prevalence of the worst-hit group


@repeatable
def threshold(
    scenario: Source,
    *,
    scales: Sequence[float] | None = None,
    runs: int | None = None,
    index: str | None = None,
    effort: float | None = None,
    **options: Unpack[Options],
) -> Result:
    """Estimate, from simulations alone, the mean-field R0 at which outbreaks start to grow.

    `effort` multiplies the simulation behind that estimate. Around it, R0 is swept at each of
    `scales` with `runs` runs a point, from one case in `index` and from an established outbreak.
    """
    if options.get("r0") is not None:
        raise InputError("threshold sweeps R0 itself, so it takes no r0.")
    with Study("threshold", scenario, options) as study:
        subject = study.scenario
        if changes := subject.spec.changes_before(np.inf):
            raise InputError(f"a threshold needs constant parameters; leave out the {changes}.")
        if odes.r0(subject) == 0:
            raise InputError("a first case has no transmission here, so R0 cannot be swept.")
        background = subject.spec.disease_free()
        if not (background.in_shares or background.steady_in_cases):
            raise InputError(
                f"there is no fixed threshold: contact depends on the size of the groups, which "
                f"changes ({background.growth_in_words})."
            )
        study.require_method(3)
        study.replaces_cases("threshold seeds its own")
        if effort is not None:
            effort = values.number(effort, "effort", low=0.001, high=10_000)
        study.fix_engine()
        search = Search(study, study.setting("effort", effort, 1.0))
        index = None if index is None else index_compartment(subject, index)
        index = study.setting("index", index, _usual_index(subject))
        unit = expected_size(seeded(subject.change(r0=1.2), _ESTABLISHED, 1.0))
        budget = study.affordable(30) / (2 * len(_GRID) * (unit.events + unit.people))
        factors = read_scales(scales, "the narrowing of the window")
        factors = study.setting("scales", factors, _default_scales(subject, budget))
        count = study.runs(runs, np.clip(budget / sum(factors), 10, 1000), least=2)
        sizes = [Size(unit.people * factor, unit.events * factor) for factor in factors]
        one_case(subject, index, factors[0])  # refuses a network that cannot be this small
        study.begin([*search.plan, *(Load(size, 2 * len(_GRID) * count) for size in sizes)])

        found = search.run()
        grid = np.array([float(f"{r0:.4g}") for r0 in _GRID * found.estimate.value])
        sweep = _sweep(study, grid, factors, sizes, index, count)
        window = pd.DataFrame(
            {"people": people, **_window(rows, count, study.seed).columns("width")}
            for people, rows in sweep.groupby("people")
        )
        tables = {"window": window, "sweep": sweep, "growth": found.table}
        findings = [f"Outbreaks start to grow at a mean-field R0 of {found.estimate.words('.4f')}."]
        findings.append(
            f"Growth was measured over {found.timing.window:.3g} years, after a burn-in of "
            f"{found.timing.burn_in:.3g}; the process's own lifetimes set those, not the horizon."
        )
        if subject.spec.subclass:
            findings.append(
                f"Those runs go from year {subject.start_year:g} to "
                f"{subject.start_year + found.timing.years:g}. If a rule of yours changes in that "
                "time, there is no one threshold."
            )
        if not found.settled:
            findings.append(_UNSETTLED)
            warn([_UNSETTLED])
        elif np.isnan(found.estimate.low):
            findings.append("That is only a rough guess: the runs were too noisy. Raise --effort.")
        if not found.bracketed:
            findings.append("That lies outside the R0 values simulated last; raise --effort.")
        tables["theory"] = theory_curves(subject, grid, index, _ESTABLISHED)
        summary = dict(zip(("threshold_r0", "ci_low", "ci_high"), found.estimate, strict=True))
        summary |= _network_theory(subject, found.estimate, findings)
        findings.append(
            f"The sweep has {count:,} runs a point. Its window is the range of R0 over which the "
            f"chance that an outbreak at {_ESTABLISHED:.0%} has grown by year {subject.spec.end:g} "
            "rises from 25% to 75%; it is missing where the sweep does not span that."
        )
        summary |= {
            "settled": found.settled,
            "burn_in_years": found.timing.burn_in,
            "measured_years": found.timing.window,
            "runs": count,
            "index": index,
            "scales": factors,
            "window": window.to_dict("records"),
        }
        charts = threshold_charts(subject, tables, found, index)
        shown = {"window": "The blurred window's width, in R0"}
        return study.finish(
            Answer(
                "The threshold",
                summary=summary,
                findings=findings,
                tables=tables,
                shown=shown,
                charts=charts,
            )
        )


def _usual_index(scenario: Scenario) -> str:
    """The compartment that most new cases enter."""
    equations, shape = scenario.spec.equations, outbreak_shape(scenario)
    entered = [flow.target for flow in equations.flows if flow.kind == Kind.CONTACT]
    return equations.names[max(entered, key=lambda target: shape[target])]


def _default_scales(scenario: Scenario, budget: float) -> list[float]:
    """Three sizes: the smallest group from 50 people up, or from 12 on a slow engine."""
    if scenario.spec.scale != 1:
        return [1.0, 4.0, 16.0]
    sizes = scenario.spec.equations.members @ scenario.spec.disease_free().state
    usual = max(50 / sizes[sizes > 0].min(), 500 / sizes.sum())
    base = float(f"{np.clip(budget / (21 * 100), usual / 4, usual):.2g}")
    return [base, 4 * base, 16 * base]


def _network_theory(scenario: Scenario, found: Estimate, findings: list[str]) -> dict[str, Any]:
    keys: dict[str, Any] = dict.fromkeys(("network_r0_at_threshold", "network_threshold_r0"))
    if not scenario.spec.beyond_ode:
        return keys
    try:
        keys["network_r0_at_threshold"] = there = odes.network_r0(scenario.change(r0=found.value))
        keys["network_threshold_r0"] = expected = odes.network_threshold_r0(scenario)
    except NoTheory as reason:
        findings.append(f"There is no theory of this threshold: {reason}")
        return keys
    outside = expected < found.low or expected > found.high
    findings.insert(
        1,
        f"The theory for the {scenario.spec.beyond_ode} gives {expected:.4f}"
        f"{', outside that interval' * bool(outside)}. At the estimate, its R0 is {there:.4f}.",
    )
    return keys


def _sweep(
    study: Study, grid: Array, factors: list[float], sizes: list[Size], index: str, runs: int
) -> pd.DataFrame:
    subject = study.scenario
    infected, times = subject.spec.equations.infected, output_times(subject, 2)
    people, group = odes.disease_free(subject).sum(), worst_hit(subject)
    keys, ensembles = [], []
    for i, (factor, size) in enumerate(zip(factors, sizes, strict=True)):
        for j, r0 in enumerate(grid):
            base = subject.change(r0=r0)
            keys.append({"people": round(people * factor), "r0": r0})
            starts = {
                "one": one_case(base, index, factor),
                "many": seeded(base, _ESTABLISHED, factor),
            }
            for name, case in starts.items():
                ensembles.append(
                    study.ensemble(f"{name}-{i}-{j}", case, runs, times, Stop(), size=size)
                )

    def outcomes(position: int, batch: Batch) -> Array:
        counts = batch.series[:, :, : len(infected)]
        first, last = counts[:, :, infected].sum(axis=2).T
        prevalence = np.where(
            last > 0, subject.spec.equations.prevalence(counts[:, 1])[:, group], np.nan
        )
        return np.column_stack([last > first, prevalence, batch.extinct_at])

    results, rows = study.gather(ensembles, outcomes, "threshold, sweep"), []
    for key, single, established in zip(keys, results[::2], results[1::2], strict=True):
        grew, prevalence, extinct_at = established.T
        lasted = Moments(np.nan_to_num(extinct_at - subject.start_year, nan=subject.years))
        rows.append(
            key
            | wilson(np.isnan(single[:, 2]).sum(), runs).columns("survival")
            | wilson(grew.sum(), runs).columns("grew")
            | Moments(prevalence).estimate().columns("prevalence")
            | lasted.estimate().columns("restricted_mean_years")
        )
    return pd.DataFrame(rows)


def _window(rows: pd.DataFrame, runs: int, seed: int) -> Estimate:
    def width(chances: Array) -> float:
        rising = isotonic_regression(chances).x + 1e-9 * np.arange(len(chances))
        low, high = np.interp([0.25, 0.75], rising, rows.r0, left=np.nan, right=np.nan)
        return float(high - low)

    chances = rows.grew.to_numpy()
    draws = np.random.default_rng(seed).binomial(runs, chances, (500, len(chances))) / runs
    widths = np.array([width(draw) for draw in draws])
    low, high = quantiles(widths, [0.025, 0.975])
    # Resamples that do not span the window are wider than any that do.
    return Estimate(width(chances), low, high if np.isnan(widths).mean() < 0.025 else np.nan)
