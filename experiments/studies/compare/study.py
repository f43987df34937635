"""Hold every run against the ODE."""

import os
from typing import Unpack

import numpy as np

import odes
from abm.shared.limits import Load, expected_size
from experiments.estimates import Estimate, Intervals
from experiments.inputs.scenarios import Source
from experiments.results.result import Answer, Result
from experiments.running.call import repeatable
from experiments.running.study import Options, Study
from experiments.studies.compare.causes import Inquiry
from experiments.studies.compare.ensemble import EnsembleSummary
from experiments.studies.compare.gap import gap_words, split_gap
from experiments.studies.compare.mixing import NetworkSummary, Routes, add_networks
from experiments.studies.compare.verdict import Evidence, judge
from experiments.studies.references import (
    PAIRS,
    PAPER,
    Reference,
    mean_over_runs,
    own_ode,
    prevalences,
)
from odes import Scenario, values
from odes.scenarios.warnings import warn
from odes.theory.ode import MOST_POINTS, output_times


@repeatable
def compare(
    scenario: Source,
    *,
    runs: int | None = None,
    points: int | None = None,
    tolerance: float | None = None,
    posterior: str | os.PathLike[str] | None = None,
    **options: Unpack[Options],
) -> Result:
    """Simulate `runs` runs (50, or fewer if slow), and say whether they follow the ODE.

    Runs are recorded at `points` evenly spaced times (101). Mean prevalence agrees if it stays
    within `tolerance` (0.05) of the group's peak in the ODE, Monte Carlo error included. With a
    network or stage durations, the pair ODE gets a verdict too. With `posterior`, the folder of a
    stored `fit`, each ODE is the mean over the draws that the runs take.
    """
    with Study("compare", scenario, options) as study:
        study.use_posterior(posterior)
        subject = study.scenario
        if points is not None:
            points = values.whole(points, "points", low=2, high=MOST_POINTS)
        if tolerance is not None:
            tolerance = values.number(tolerance, "tolerance", above=True, high=1)
        times = output_times(subject, study.setting("points", points, 101))
        allowed = study.setting("tolerance", tolerance, 0.05, may_change=True)
        size = expected_size(subject)
        count = study.runs(runs, np.clip(study.affordable(120) / size.work(study.engine), 10, 50))
        study.begin([Load(size, count)])

        cases = study.posterior.draws if study.posterior else (subject,)
        paper = mean_over_runs([odes.solve(case, times) for case in cases[:count]], count)
        pairs = own_ode(subject, times) if subject.spec.beyond_ode else Reference(None)
        if study.posterior and pairs.solution is not None:
            each = [odes.network_ode(case, times) for case in study.with_progress(cases[:count])]
            pairs = Reference(mean_over_runs(each, count))
        summary = EnsembleSummary(subject, paper, pairs.solution, study.intervals)
        routes = Routes(subject, study.intervals)
        layers = [NetworkSummary(subject, n, times, pairs.solution) for n in subject.spec.network]
        warn(line for layer in layers if (line := layer.expected_shortfall()))
        main = study.ensemble("main", subject, count, times, size=size, stream=0)
        for batch in study.stream(study.over_draws(main)):
            summary.add(batch)
            routes.add(batch)
            for layer in layers:
                layer.add(batch)

        answer = Answer("Runs against the ODE", charts=summary.charts())
        evidence = Evidence(
            groups=subject.model.groups,
            times=times,
            ode=summary.ode_prevalence,
            expected_sd=summary.well_mixed_sd,
            runs=summary.prevalence,
            extinct_at=summary.extinct_at,
            tolerance=allowed,
            name=PAPER if subject.spec.beyond_ode else "the ODE",
        )
        _add_verdict(answer, study, evidence)
        if subject.spec.beyond_ode:
            _add_network_verdict(answer, study, evidence, pairs)
        _add_runs(answer, summary, subject, study.intervals)
        answer.tables |= routes.tables(summary.solution, pairs.solution)
        if len(answer.tables["routes"]):
            answer.shown["routes"] = "Who infected whom: infections a run, and their share"
        if layers:
            add_networks(answer, layers)
        for key in ("routes", "layers", "network"):
            if key in answer.tables:
                answer.summary[key] = answer.tables[key].to_dict("records")
        return study.finish(answer)


def _add_verdict(answer: Answer, study: Study, evidence: Evidence) -> None:
    verdict, cause = judge(evidence), None
    if verdict.outcome == "differs" and verdict.worst and not study.posterior:
        cause = Inquiry(study, evidence, verdict.worst).cause()
    words = f"{verdict.words} {cause.words}" if cause else verdict.words
    answer.summary |= {"verdict": words, "outcome": verdict.outcome, "cause": cause and cause.name}
    answer.findings.append(words)


def _add_network_verdict(answer: Answer, study: Study, paper: Evidence, pairs: Reference) -> None:
    answer.summary |= dict.fromkeys(("network_verdict", "network_outcome", "network_cause", "gap"))
    if pairs.solution is None:
        answer.findings.append(pairs.reason)
        return
    evidence = paper._replace(ode=prevalences(study.scenario, pairs.solution), name=PAIRS)
    verdict, cause = judge(evidence), None
    if verdict.outcome == "differs" and verdict.worst and not study.posterior:
        inquiry = Inquiry(study, evidence, verdict.worst)
        cause = inquiry.own_rules() or inquiry.chance()
    words = f"{verdict.words} {cause.words}" if cause else verdict.words
    gaps = split_gap(paper, evidence)
    answer.summary |= {
        "network_verdict": words,
        "network_outcome": verdict.outcome,
        "network_cause": cause and cause.name,
        "gap": gaps.set_index("group").to_dict("index"),
    }
    answer.findings += [words, gap_words(gaps, study.scenario)]
    answer.tables |= {"gap": gaps, "network_ode": pairs.solution.reset_index()}
    answer.shown["gap"] = "The gap in prevalence from the paper's ODE, where each group's is widest"


def _add_runs(
    answer: Answer, summary: EnsembleSummary, scenario: Scenario, intervals: Intervals
) -> None:
    years = scenario.spec.end
    count, ended = len(summary.extinct_at), int((~np.isnan(summary.extinct_at)).sum())
    extinct, groups = intervals.chance(~np.isnan(summary.extinct_at)), summary.group_table()
    answer.summary |= {
        "runs": count,
        "final": summary.final(),
        "groups": groups.set_index("group").to_dict("index"),
        **extinct.columns("extinct"),
    }
    what = "The infection died out"
    if scenario.spec.imports_cases:
        what = f"Nobody was infected in year {years:g}"
    answer.findings.append(
        f"{what} in {ended:,} of {count:,} runs: a chance of {extinct.words('.3g')}."
    )
    for row in groups[groups.runs_emptied > 0].itertuples():
        answer.findings.append(
            f"The group {row.group} was empty at the end of {row.runs_emptied:,} runs; its "
            "prevalence is missing there, and left out of the means."
        )
    if intervals.draws:
        expected = (
            f"{row.group} {Estimate(row.mean, row.mean_low, row.mean_high).words('.3g')}"
            for row in groups.itertuples()
        )
        answer.findings.append(
            f"Expected prevalence in year {years:g}: {'; '.join(expected)}. The ODE that the runs "
            "are held against is the mean over the same draws."
        )
    answer.tables |= {
        "groups": groups,
        "runs": summary.run_table(),
        "ensemble": summary.ensemble_table(),
        "ode": summary.solution.reset_index(),
    }
    answer.shown["groups"] = f"Prevalence in year {years:g}, and how far single runs stray"
