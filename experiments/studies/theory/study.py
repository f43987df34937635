"""Everything that can be said without simulating."""

from typing import Any, Unpack

import numpy as np
import pandas as pd

import odes
from experiments.inputs.scenarios import Source
from experiments.results.charts import GREY, Chart, Panel, chart, group_colour
from experiments.results.result import Answer, Result
from experiments.running.study import Options, Study
from experiments.studies.theory.quantities import Quantities
from experiments.studies.theory.words import findings
from odes import InputError, Scenario
from odes.errors import pick
from odes.export.display import parameter_table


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
        study.begin([])
        answer = Answer(
            "Theory",
            summary=found.summary | {"reasons": found.reasons},
            findings=findings(subject, found.summary, found.reasons),
            tables=tables,
            shown={"compartments": "By compartment", "parameters": "By parameter"},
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
        (parameters, "parameter", ("sensitivity",)),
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
    course = Panel("The ODE", "Time (years)", "Prevalence (share of group)", ylim=(0, None))
    ode = tables.get("ode", pd.DataFrame())
    for group in scenario.model.groups if len(ode) else ():
        course.theory(ode.year, ode[f"prevalence:{group}"], group, group_colour(scenario, group))
    indices = tables["parameters"].query("abs(sensitivity) > 0").sort_values("sensitivity")[::-1]
    bars = Panel("Sensitivity of R0", "Change in R0 (% for a 1% rise)", "Parameter")
    bars.bars(indices.parameter, indices.sensitivity, GREY)
    caption = "The well-mixed ODE from the scenario's start, and the sensitivity indices of its R0."
    panels = [panel for panel, rows in ((course, ode), (bars, indices)) if len(rows)]
    return [chart("theory", scenario.title, caption, panels)] if panels else []
