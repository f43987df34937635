"""`theory`'s tables and figure. Its sentences are in `words.py`."""

import numpy as np
import pandas as pd

from experiments.results.answer import Answer
from experiments.results.charts import GREY, Chart, Panel, Share, chart, distinct
from experiments.results.paths import path_charts
from experiments.studies.theory.record import Analysis
from experiments.studies.theory.words import findings


def report(analysis: Analysis) -> Answer:
    tables = _tables(analysis) | analysis.solutions
    whose = ", with the equilibria of the well-mixed ODE" if analysis.subject.structure else ""
    if analysis.parameters_change and not analysis.seasons:
        whose += f", if the values of year {analysis.subject.start_year:g} held for ever"
    shown = {"compartments": f"By compartment{whose}", "parameters": "By parameter"}
    summary = analysis.values | {"reasons": analysis.reasons}
    columns = ["compartment", "group", "stage", "initial", "disease_free", "endemic", "extinction"]
    charts = [*_charts(analysis, tables), *_over_time(analysis)]
    charts += path_charts(analysis.subject, has_runs=False) if "ode" in tables else []
    formula = analysis.derivation.latex_lines(steps=True) if analysis.derivation else []
    words = list(findings(analysis))
    return Answer("Theory", summary, words, tables, shown, columns, charts, ["extinction"], formula)


def _tables(analysis: Analysis) -> dict[str, pd.DataFrame]:
    summary = analysis.values
    compartments = analysis.compartments.copy()
    parameters = analysis.parameters.copy()
    for table, names, keys in (
        (compartments, "compartment", ("disease_free", "endemic", "endemic_sd", "extinction")),
        (parameters, "parameter", [key for key in summary if key.endswith("sensitivity")]),
    ):
        for key in keys:
            table[key] = np.nan if summary[key] is None else table[names].map(summary[key])
    entries = [
        (source, target, cases)
        for target, row in (summary["next_generation"] or {}).items()
        for source, cases in row.items()
    ]
    return {
        "compartments": compartments,
        "parameters": parameters,
        "next_generation": pd.DataFrame(entries, columns=["case_in", "new_cases_in", "number"]),
    }


def _over_time(analysis: Analysis) -> list[Chart]:
    table = analysis.solutions.get("over_time")
    if table is None or table.effective_r.isna().all():
        return []
    panel = Panel("", "Time (years)", "Reproduction number", ylim=(0, None))
    panel.line(table.year, table.r0, "R0 with that year's values", GREY)
    panel.theory(table.year, table.effective_r, "effective, at the ODE's state")
    ends = table.year.iloc[[0, -1]]
    panel.guide(ends, [1, 1], "threshold")
    if (periodic := analysis.values["periodic_r0"]) is not None:
        panel.line(ends, [periodic] * 2, "periodic R0", distinct(1)[0])
    caption = (
        "Each point holds that moment's rates still, in the well-mixed ODE. R0 is for a population "
        "with nobody infected; the effective number is for the people who are then at risk."
    )
    return [chart("over_time", f"{analysis.subject.title}: R over time", caption, [panel])]


def _charts(analysis: Analysis, tables: dict[str, pd.DataFrame]) -> list[Chart]:
    subject, panels, beyond = analysis.subject, [], analysis.subject.structure
    titles = {"ode": "T" + subject.ode[1:], "network_ode": f"The {subject.theory}"}
    solutions = {titles[key]: tables[key] for key in titles if key in tables}
    top = max((s.filter(like="prevalence:").max(axis=None) for s in solutions.values()), default=0)
    for title, solution in solutions.items():
        ylim = (0, 1.05 * top if beyond and top > 0 else None)
        course = Panel(title, "Time (years)", Share("Prevalence (share of group)"), ylim=ylim)
        for group in subject.groups:
            colour = subject.colours[group]
            course.theory(solution.year, solution[f"prevalence:{group}"], group, colour)
        panels.append(course)
    indices = tables["parameters"].query("abs(sensitivity) > 0").sort_values("sensitivity")[::-1]
    if len(indices):
        which = "the periodic R0" if analysis.seasons else "R0"
        title = "Sensitivity of " + ("the network's R0" if beyond else which)
        bars = Panel(title, "Change in R0 (% for a 1% rise)", "Parameter")
        panels.append(bars.bars(indices.parameter, indices.sensitivity, GREY))
    caption = "Prevalence from the scenario's start, and the sensitivity indices of R0."
    return [chart("theory", subject.title, caption, panels)] if panels else []
