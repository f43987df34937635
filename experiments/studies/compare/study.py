"""Hold every run against the ODE."""

import os
from typing import Unpack

import numpy as np
import pandas as pd

from abm.shared.engine import MESA
from abm.shared.limits import Load, choose_engine, expected_size
from experiments.results.result import Result
from experiments.running.call import study_function
from experiments.running.options import Options
from experiments.running.study import Study
from experiments.studies.compare import mesa_runs
from experiments.studies.compare.causes import Inquiry
from experiments.studies.compare.design import default_runs
from experiments.studies.compare.ensemble import EnsembleSummary
from experiments.studies.compare.mixing import NetworkSummary, Routes
from experiments.studies.compare.record import Comparison, Verdict
from experiments.studies.compare.report import report
from experiments.studies.compare.strata import MixingSummary
from experiments.studies.compare.timing import split_by_timing
from experiments.studies.compare.verdict import Evidence, judge, split_gap
from experiments.studies.indicators import IndicatorSummary
from odes.scenario.warnings import warn
from odes.sources import Source
from odes.theory.equilibria import equilibrium_table, some_endemic
from odes.theory.indicators import Indicators
from odes.theory.interface import Theory, Trajectory, theory_for
from odes.theory.ode import MOST_POINTS
from odes.values import Array

_MOST_TO_SEARCH = 40  # compartments, for the equilibrium in the phase plane
_PER_DRAW = 2  # runs, by default


@study_function()
def compare(
    scenario: Source,
    *,
    runs: int | None = None,
    points: int | None = None,
    tolerance: float | None = None,
    posterior: str | os.PathLike[str] | None = None,
    **options: Unpack[Options],
) -> Result:
    """Simulate a scenario, and say whether the runs follow its ODE.

    With a network or stage durations, the pair ODE gets a verdict too.

    Args:
        scenario: A built-in name, a file, a `Model` or a `Scenario`.
        runs: How many. By default, enough for a verdict. If `engine` is left out too, a few
            runs on Mesa are shown beside those of a faster one.
        points: How many evenly spaced times to record. By default about 100, with every whole
            year.
        tolerance: The gap allowed in mean prevalence, Monte Carlo error included, as a share of
            the group's peak in the ODE. By default 0.05.
        posterior: The folder of a stored `fit`. Each ODE is then the mean over the runs' draws.
        **options: Those that every study takes, such as `seed`, `engine` and `out`.

    Returns:
        The `verdict`, its `outcome` and any tested `cause`, with every run's counts and the table
        of `indicators`.

    Example:
        >>> import hivabm
        >>> hivabm.compare("kaur-endemic", engine="counts", seed=1)["outcome"]
        'agrees'
    """
    with Study("compare", scenario, options) as study:
        study.use_posterior(posterior)
        points = study.settings.whole("points", points, low=2, high=MOST_POINTS)
        allowed = study.settings.number(
            "tolerance", tolerance, 0.05, may_change=True, above=True, high=1
        )
        is_default = runs is None and options.get("engine") is None
        comparison = _compute(study, runs, study.output_times(points), allowed, is_default)
        return study.finish(report(comparison))


def _compute(
    study: Study, runs: int | None, times: Array, tolerance: float, is_default: bool
) -> Comparison:
    plan, scenario, size = study.plan, study.scenario, expected_size(study.scenario)
    draws = plan.posterior.draws if plan.posterior else ()
    # Each draw's ODE counts for as many runs as it gets. The default needs no ODE in that case.
    count = study.runs(runs, lambda: _PER_DRAW * len(draws)) if draws else 1

    theory = theory_for(study.scenario)
    theories = list(map(theory_for, draws[:count])) or [theory]
    indicators = IndicatorSummary(scenario.equations, times, plan.intervals)
    refined_path, expected = None, {}
    paper, expected["ode"] = _mean_path(study, [t.mean_field for t in theories], times, count)
    for refined in theory.refinements:
        refined_path, expected[f"{refined.prefix}ode"] = _mean_path(study, theories, times, count)
    pairs = None if refined_path and refined_path.reason else refined_path
    summary = EnsembleSummary(
        theory, paper.table, refined_path.table if refined_path else None, plan.intervals
    )
    seen = summary.well_mixed_sd, summary.prevalence, np.zeros(0)
    blank = Evidence(scenario.equations.groups, times, summary.ode_prevalence, *seen, tolerance)
    if not draws:
        refined_prevalence = pairs.prevalence if pairs else None
        count = study.runs(
            runs, lambda: default_runs(study.runner, size, blank, refined_prevalence)
        )
    is_elsewhere = choose_engine(plan.hardest, plan.named_engine, [Load(size, count)]) != MESA
    shown = mesa_runs.affordable(study.runner, size) if is_default and is_elsewhere else 0
    shown = study.settings.get("mesa_runs", None, 0 if study.store.resuming else shown)
    study.begin([Load(size, count)])
    routes = Routes(scenario.equations, plan.intervals)
    partnered = [name for name in scenario.network if name not in scenario.dated]
    partnered = [] if plan.engine.only_cases else partnered  # it has no whole network
    layers = [NetworkSummary(scenario, name, times, pairs, theory.label) for name in partnered]
    warn(line for layer in layers if (line := layer.expected_shortfall()))
    mixings = [MixingSummary(scenario, name, plan.intervals) for name in scenario.mixings]
    main = plan.ensemble("main", study.scenario, count, times, size=size, stream=0, cumulative=True)
    for batch in study.executor.stream(plan.over_draws(main)):
        summary.add(batch)
        routes.add(batch)
        indicators.add(batch)
        for layer in layers:
            layer.add(batch)
        for mixing in mixings:
            mixing.add(batch)

    evidence = blank._replace(extinct_at=summary.extinct_at)
    verdict, pair_verdict, tables = _verdict(study, evidence), None, {}
    if pairs:
        pair_verdict = _verdict(study, evidence._replace(ode=pairs.prevalence), of_pairs=True)
        tables["gap"] = split_gap(evidence, pairs.prevalence)
        tables["network_ode"] = pairs.table.reset_index()
    if scenario.dated and verdict.cause and verdict.worst:
        tables["timing"] = split_by_timing(study.runner, verdict.worst, count)
    if all(each.outcome != "undecided" for each in (verdict, pair_verdict) if each):
        plan.shortfall = ""  # fewer runs than planned were enough
    tables |= {"groups": summary.group_table(), "runs": summary.run_table()}
    tables |= {"ensemble": summary.ensemble_table(), "ode": paper.table.reset_index()}
    is_small = len(scenario.initial) <= _MOST_TO_SEARCH and not (
        draws or scenario.schedule.changes_before(scenario.end)
    )
    tables["paths"] = summary.path_table()
    tables["equilibria"] = equilibrium_table(
        study.scenario, [some_endemic(study.scenario)] if is_small else []
    )
    tables["indicators"] = indicators.table(**expected)
    if mixings:
        tables["mixing"] = pd.concat([mixing.table(pairs) for mixing in mixings], ignore_index=True)
    agents = None
    if shown:
        agents = mesa_runs.simulate(study.runner, size, shown, times, summary.sampled_prevalence)
    died_out = ~np.isnan(summary.extinct_at)
    return Comparison(
        study.subject,
        count,
        tolerance,
        over_draws=bool(plan.posterior),
        verdict=verdict,
        pair_verdict=pair_verdict,
        no_pair_ode=refined_path.reason if refined_path else "",
        died_out=int(died_out.sum()),
        extinct=plan.intervals.chance(died_out),
        final=summary.final(),
        tables=tables | routes.tables(paper, pairs),
        courses=summary.courses(),
        layers=[layer.record() for layer in layers],
        mesa_runs=agents,
    )


def _mean_path(
    study: Study, theories: list[Theory], times: Array, runs: int
) -> tuple[Trajectory, Array]:
    """Over the draws that this many runs take in turn; and the mean of their indicators."""
    paths = [theory.path(times) for theory in study.executor.with_progress(theories)]
    shares = np.bincount(np.arange(min(runs, 10**6)) % len(paths)) / min(runs, 10**6)
    table = sum(share * path.table for share, path in zip(shares, paths, strict=True))
    indicators = Indicators(paths[0].equations)
    expected = np.tensordot(shares, list(map(indicators.of, paths)), 1)
    return Trajectory(paths[0].equations, table, max(path.reason for path in paths)), expected


def _verdict(study: Study, evidence: Evidence, *, of_pairs: bool = False) -> Verdict:
    verdict = judge(evidence)
    if study.plan.shortfall and verdict.worst:  # which has said how many runs it takes
        verdict = verdict._replace(more_runs=0)
    has_a_gap = verdict.outcome in ("differs", "borderline")
    if not has_a_gap or not verdict.worst or study.plan.posterior:
        return verdict
    cause = Inquiry(study.runner, evidence, verdict.worst).cause(ode_has_structure=of_pairs)
    return verdict._replace(cause=cause)
