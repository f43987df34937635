"""Everything that can be said without simulating."""

from collections.abc import Callable
from typing import Any, Unpack

import numpy as np
import pandas as pd

import odes
from experiments.inputs.scenarios import Source
from experiments.results.charts import GREY, Chart, Panel, chart, group_colour
from experiments.results.result import Answer, Result
from experiments.running.study import Options, Study
from odes import Scenario
from odes.errors import NoTheory, pick
from odes.export.display import parameter_table


def theory(scenario: Source, *, critical: str | None = None, **options: Unpack[Options]) -> Result:
    """R0, its sensitivity, the equilibria, their spread, and the chance that one case dies out.

    `critical` names a parameter whose value at R0 = 1 is wanted. What is undefined for the
    scenario is None, with the reason in `summary["reasons"]`.
    """
    with Study("theory", scenario, options) as study:
        subject = study.scenario
        name = None if critical is None else pick(critical, subject.parameters, "parameter")
        name = study.setting("critical", name)
        summary, reasons = _quantities(subject, name)
        tables = _tables(subject, summary)
        study.begin([])
        shown = {"compartments": "By compartment", "parameters": "By parameter"}
        findings = _findings(subject, summary, reasons)
        summary["reasons"] = reasons
        return study.finish(
            Answer(
                "Theory",
                summary=summary,
                findings=findings,
                tables=tables,
                shown=shown,
                charts=_charts(subject, tables),
            )
        )


def _quantities(scenario: Scenario, critical: str | None) -> tuple[dict[str, Any], dict[str, str]]:
    wanted: dict[str, Callable[[Scenario], Any]] = {
        "r0": odes.r0,
        "growth_rate": odes.growth_rate,
        "network_r0": odes.network_r0,
        "disease_free": odes.disease_free,
        "endemic": odes.endemic,
        "endemic_sd": odes.endemic_sd,
        "extinction": lambda s: {
            c: odes.extinction_probability(s, {c: 1}) for c in s.model.infected
        },
        "sensitivity": odes.sensitivity,
        "next_generation": lambda s: odes.next_generation_matrix(s).to_dict("index"),
    }
    if critical:
        wanted["critical"] = lambda s: {
            "parameter": critical,
            "value": odes.critical_value(s, critical),
        }
    summary: dict[str, Any] = {}
    reasons: dict[str, str] = {}
    for key, compute in wanted.items():
        try:
            summary[key] = compute(scenario)
        except NoTheory as reason:
            summary[key], reasons[key] = None, str(reason)
    found = summary["endemic"]
    summary["endemic"] = found and found.counts
    summary["endemic_prevalence"] = found and found.prevalence
    summary["eigenvalues"] = found and [[value.real, value.imag] for value in found.eigenvalues]
    return summary, reasons


def _findings(scenario: Scenario, summary: dict[str, Any], reasons: dict[str, str]) -> list[str]:
    lines = []
    if summary["r0"] is not None:
        label = "Mean-field R0" if scenario.spec.beyond_ode else "R0"
        lines.append(
            f"{label} = {summary['r0']:.6f}. The ODE's early growth rate is "
            f"{summary['growth_rate']:.6g} a year."
        )
    if summary["network_r0"] is not None:
        lines.append(f"Corrected for lasting partnerships, R0 = {summary['network_r0']:.6f}.")
    if critical := summary.get("critical"):
        name, value = critical["parameter"], critical["value"]
        lines.append(
            f"No valid value of {name} gives R0 = 1."
            if value is None
            else f"R0 = 1 at {name} = {value:.7g} (now {scenario.parameters[name]:g})."
        )
    if summary["endemic_prevalence"] is not None:
        levels = ", ".join(
            f"{g} {p:.6g}" for g, p in summary["endemic_prevalence"].dropna().items()
        )
        lines.append(
            f"Stable endemic prevalence in the ODE: {levels}. The leading eigenvalue's real part "
            f"is {summary['eigenvalues'][0][0]:.4g} a year."
        )
        if summary["endemic"] is None:
            lines.append("Only the prevalences settle: the groups keep changing size.")
    elif "endemic" not in reasons:
        lines.append("The ODE has no endemic equilibrium.")
    if scenario.spec.beyond_ode:
        lines.append(
            f"The ODE ignores the {scenario.spec.beyond_ode}: it does not predict such runs."
        )
    else:
        lines.append(
            "endemic_sd is the linear noise approximation. extinction is the branching "
            "approximation to the chance that one case's line dies out."
        )
    if scenario.spec.interventions:
        lines.append("These values hold before any intervention.")
    told = {k: v for k, v in reasons.items() if k != "network_r0" or scenario.spec.network}
    for reason in dict.fromkeys(told.values()):
        lines.append(f"No {', '.join(k for k in told if told[k] == reason)}: {reason}")
    return lines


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
        "ode": odes.solve(scenario, 401).reset_index(),
    }


def _charts(scenario: Scenario, tables: dict[str, pd.DataFrame]) -> list[Chart]:
    course = Panel("The ODE", "Time (years)", "Prevalence (share of group)", ylim=(0, None))
    ode = tables["ode"]
    for group in scenario.model.groups:
        course.theory(ode.year, ode[f"prevalence:{group}"], group, group_colour(scenario, group))
    indices = tables["parameters"].query("abs(sensitivity) > 0").sort_values("sensitivity")[::-1]
    bars = Panel("Sensitivity of R0", "Change in R0 (% for a 1% rise)", "Parameter")
    bars.bars(indices.parameter, indices.sensitivity, GREY)
    caption = "The well-mixed ODE from the scenario's start, and the sensitivity indices of its R0."
    return [chart("theory", scenario.title, caption, [course, bars] if len(indices) else [course])]
