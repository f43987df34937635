"""Everything that can be said without simulating."""

from typing import Any, Unpack

import numpy as np
import pandas as pd

import odes
from experiments.inputs.scenarios import Source
from experiments.results.charts import GREY, Chart, Panel, chart, group_colour
from experiments.results.result import Answer, Result
from experiments.running.call import repeatable
from experiments.running.study import Options, Study
from experiments.studies.references import own_ode
from experiments.studies.theory.quantities import Quantities
from experiments.studies.theory.words import findings
from odes import InputError, Scenario
from odes.errors import pick
from odes.export.display import parameter_table
from odes.theory.ode import output_times


@repeatable
def theory(scenario: Source, *, critical: str | None = None, **options: Unpack[Options]) -> Result:
    """R0, its sensitivity, the equilibria, their spread, and the chance that one case dies out.

    `critical` names a parameter whose value at R0 = 1 is wanted. What is undefined for the
    scenario, or is contradicted by a plain integration of the ODE, is None, with
    the reason in `summary["reasons"]`.
    """
    with Study("theory", scenario, options) as study:
        subject = study.scenario
        name = None if critical is None else pick(critical, subject.parameters, "parameter")
        name = study.setting("critical", name)
        found = Quantities(subject, name)
        tables = _tables(subject, found.summary)
        try:
            tables["ode"] = odes.solve(subject, 401).reset_index()
        except InputError as reason:
            found.reasons["ode"] = str(reason)
        if subject.spec.beyond_ode:
            pairs = own_ode(subject, output_times(subject, 401))
            if pairs.solution is None:
                found.reasons["network_ode"] = pairs.reason.partition(": ")[2]
            else:
                tables["network_ode"] = pairs.solution.reset_index()
        study.begin([])
        whose = ", with the equilibria of the well-mixed ODE" * bool(subject.spec.beyond_ode)
        answer = Answer(
            "Theory",
            summary=found.summary | {"reasons": found.reasons},
            findings=findings(subject, found.summary, found.reasons),
            tables=tables,
            shown={"compartments": f"By compartment{whose}", "parameters": "By parameter"},
            charts=_charts(subject, tables),
        )
        return study.finish(answer)


def _tables(scenario: Scenario, summary: dict[str, Any]) -> dict[str, pd.DataFrame]:
    compartments = pd.DataFrame(
        [(c.name, c.group, c.stage) for c in scenario.spec.equations.compartments],
        columns=["compartment", "group", "stage"],
    ).assign(initial=list(scenario.initial.values()))
    parameters = parameter_table(scenario)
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


def _charts(scenario: Scenario, tables: dict[str, pd.DataFrame]) -> list[Chart]:
    panels, beyond = [], scenario.spec.beyond_ode
    titles = {"ode": "The paper's ODE" if beyond else "The ODE", "network_ode": "The pair ODE"}
    solutions = {titles[key]: tables[key] for key in titles if key in tables}
    top = max((s.filter(like="prevalence:").max(axis=None) for s in solutions.values()), default=0)
    for title, solution in solutions.items():
        ylim = (0, 1.05 * top if beyond and top > 0 else None)
        course = Panel(title, "Time (years)", "Prevalence (share of group)", ylim=ylim)
        for group in scenario.model.groups:
            colour = group_colour(scenario, group)
            course.theory(solution.year, solution[f"prevalence:{group}"], group, colour)
        panels.append(course)
    indices = tables["parameters"].query("abs(sensitivity) > 0").sort_values("sensitivity")[::-1]
    if len(indices):
        title = "Sensitivity of the network's R0" if beyond else "Sensitivity of R0"
        bars = Panel(title, "Change in R0 (% for a 1% rise)", "Parameter")
        panels.append(bars.bars(indices.parameter, indices.sensitivity, GREY))
    caption = "Prevalence from the scenario's start, and the sensitivity indices of R0."
    return [chart("theory", scenario.title, caption, panels)] if panels else []
