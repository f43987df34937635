"""Hold every run against the ODE."""

from typing import Any, Unpack

import numpy as np

from abm.shared.limits import Load, expected_size
from experiments.estimates import wilson
from experiments.inputs.scenarios import Source
from experiments.results.result import Answer, Result
from experiments.running.study import Options, Study
from experiments.studies.compare.causes import Inquiry
from experiments.studies.compare.ensemble import EnsembleSummary
from experiments.studies.compare.mixing import NetworkSummary, Routes, network_report
from experiments.studies.compare.verdict import Evidence, judge
from odes import values
from odes.theory.ode import MOST_POINTS, output_times


def compare(
    scenario: Source,
    *,
    runs: int | None = None,
    points: int | None = None,
    tolerance: float | None = None,
    **options: Unpack[Options],
) -> Result:
    """Simulate `runs` runs (50, or fewer if slow), and say whether they follow the ODE.

    Runs are recorded at `points` evenly spaced times (101). Mean prevalence agrees if it stays
    within `tolerance` (0.05) of the group's peak in the ODE, Monte Carlo error included.
    """
    with Study("compare", scenario, options) as study:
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

        summary, routes = EnsembleSummary(subject, times), Routes(subject)
        layers = [NetworkSummary(subject, name, times) for name in subject.spec.network]
        for batch in study.stream(
            study.ensemble("main", subject, count, times, size=size, stream=0)
        ):
            summary.add(batch)
            routes.add(batch)
            for layer in layers:
                layer.add(batch)

        evidence = Evidence(
            groups=subject.model.groups,
            times=times,
            ode=summary.ode_prevalence,
            expected_sd=summary.well_mixed_sd,
            runs=summary.prevalence,
            extinct_at=summary.extinct_at,
            tolerance=allowed,
        )
        verdict, cause = judge(evidence), None
        if verdict.outcome == "differs" and verdict.worst:
            cause = Inquiry(study, evidence, verdict.worst).cause()
            verdict = verdict._replace(words=f"{verdict.words} {cause.words}")
        ended = int((~np.isnan(summary.extinct_at)).sum())
        extinct = wilson(ended, count)
        findings = [
            verdict.words,
            f"The infection died out in {ended:,} of {count:,} runs: "
            f"a chance of {extinct.words('.3g')}.",
        ]
        groups = summary.group_table()
        tables = {
            "groups": groups,
            "runs": summary.run_table(),
            "ensemble": summary.ensemble_table(),
        }
        tables |= {
            "ode": summary.solution.reset_index(),
            **routes.tables(summary.solution.iloc[-1]),
        }
        for row in groups[groups.runs_emptied > 0].itertuples():
            findings.append(
                f"The group {row.group} was empty at the end of {row.runs_emptied:,} runs; its "
                "prevalence is missing there, and left out of the means."
            )
        shown = {
            "groups": f"Prevalence in year {subject.years:g}, and a run's mean gap from the ODE"
        }
        if len(tables["routes"]):
            shown["routes"] = "Who infected whom: infections a run, and their share"
        charts = summary.charts()
        if layers:
            network_tables, lines, chart = network_report(layers)
            tables, findings, charts = tables | network_tables, findings + lines, [*charts, chart]
        answer: dict[str, Any] = {
            "verdict": verdict.words,
            "outcome": verdict.outcome,
            "cause": cause and cause.name,
            "runs": count,
            "final": summary.final(),
            "groups": groups.set_index("group").to_dict("index"),
            **extinct.columns("extinct"),
            **{
                key: tables[key].to_dict("records")
                for key in ("routes", "layers", "network")
                if key in tables
            },
        }
        return study.finish(
            Answer(
                "Runs against the ODE",
                summary=answer,
                findings=findings,
                tables=tables,
                shown=shown,
                charts=charts,
            )
        )
