"""The theory's findings, in words."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from experiments.studies.theory.quantities import OF_NETWORKS
from odes import Scenario
from odes.declaration.arrivals import Origin
from odes.theory.equilibria import endemic_states
from odes.theory.network.r0 import inexact_by

Summary = dict[str, Any]
# Their absence goes without saying, or is said with what they follow from.
_UNTOLD = ("r0_of", "population_growth", "prevalence_r0", "prevalence_growth_rate")


def findings(scenario: Scenario, summary: Summary, reasons: dict[str, str]) -> list[str]:
    spec = scenario.spec
    lines = [
        *_invasion(scenario, summary),
        *_critical(scenario, summary, reasons),
        *_endemic(scenario, summary, reasons),
        *_final_size(scenario, summary),
    ]
    if summary["r0"] is not None:
        lines += _without_contact(scenario)
    if summary["endemic_sd"] is not None:
        lines.append("The endemic state's SD is the linear noise approximation.")
    if summary["extinction"] is not None:
        allowing = f", allowing for the {spec.beyond_ode}" * bool(spec.beyond_ode)
        lines.append(
            f"The chance of dying out is the branching approximation{allowing}, for one case's "
            "line failing to take off."
        )
    if spec.trends:
        then = ", ".join(f"{name} = {spec.parameters[name]:g}" for name in spec.trends)
        lines.insert(
            1, f"This theory uses the values of year {spec.start_year:g}, the start: {then}."
        )
    if spec.interventions:
        lines.append("These values hold before any intervention.")
    untold = (*_UNTOLD, *(() if spec.beyond_ode else OF_NETWORKS))
    told = {key: reason for key, reason in reasons.items() if key not in untold}
    for reason in dict.fromkeys(told.values()):
        lines.append(f"No {', '.join(key for key in told if told[key] == reason)}: {reason}")
    return lines


def _invasion(scenario: Scenario, summary: Summary) -> Iterator[str]:
    if summary["network_r0"] is not None:
        line = f"With the {scenario.spec.beyond_ode}, R0 = {summary['network_r0']:.6f}."
        if (rate := summary["network_growth_rate"]) is not None:
            line += f" The early growth rate is {rate:.6g} a year."
        if (threshold := summary["network_threshold_r0"]) is not None:
            line += f" Outbreaks can grow once the mean-field R0 passes {threshold:.6g}."
        yield line
        if approximations := inexact_by(scenario.spec):
            yield f"These are approximations, because of {' and '.join(approximations)}."
    if summary["r0"] is not None:
        label, ode = (
            ("Mean-field R0", "well-mixed ODE") if scenario.spec.beyond_ode else ("R0", "ODE")
        )
        yield (
            f"{label} = {summary['r0']:.6f}. The {ode}'s early growth rate is "
            f"{summary['growth_rate']:.6g} a year."
        )
        yield from _growth(scenario, summary)


def _growth(scenario: Scenario, summary: Summary) -> Iterator[str]:
    background = scenario.spec.disease_free()
    if not background.growth.any():
        return
    where = " in the well-mixed ODE" * bool(scenario.spec.durations)
    sizes = f"With nobody infected, the groups change size{where} ({background.growth_in_words})."
    if background.in_shares:
        yield f"{sizes} As they do so at different rates, R0 is the threshold for prevalence."
    elif not background.steady_in_cases:
        yield (
            f"{sizes} Contact depends on their size, so R0 and the growth rate hold at the "
            "starting size only, and are no lasting threshold."
        )
    elif summary["prevalence_r0"] is None:
        yield f"{sizes} R0 is the threshold for the number of cases, and not for prevalence."
    else:
        yield (
            f"{sizes} So cases and prevalence have different thresholds: R0 is for cases, and "
            f"its counterpart for prevalence is {summary['prevalence_r0']:.6f}."
        )


def _critical(scenario: Scenario, summary: Summary, reasons: dict[str, str]) -> Iterator[str]:
    critical = summary.get("critical")
    if not critical:
        return
    name, value, for_prevalence = (critical[k] for k in ("parameter", "value", "prevalence_value"))

    def root(which: str, value: float | None) -> str:
        if value is None:
            return f"No value of {name} in its valid range was found at which {which} = 1."
        return f"{which} = 1 at {name} = {value:.7g} (now {scenario.parameters[name]:g})."

    beyond = scenario.spec.beyond_ode
    if "critical.value" not in reasons:
        yield f"With the {beyond}: " * bool(beyond) + root("R0", value)
    if beyond:
        yield "In the mean field: " + root("R0", critical["mean_field"])
    if (factor := critical["transmission_factor"]) != 1:
        yield (
            f"That holds only with all transmission multiplied by {factor:.6g}, the factor that "
            "r0 (--r0) applied."
        )
    if beyond:
        return
    if for_prevalence is None and value is not None:
        yield "That is for cases. The groups change size, and none was found for prevalence."
    elif for_prevalence is not None and (
        value is None or abs(for_prevalence - value) > 1e-6 * abs(value)
    ):
        yield f"The threshold for prevalence is different: {name} = {for_prevalence:.7g}."
    if critical["endemic_beyond"]:
        yield (
            "Passing that value stops invasion, but may not eliminate an established infection: "
            "just beyond it, the ODE still has a stable endemic state."
        )


def _levels(prevalence: pd.Series, digits: int = 6) -> str:
    return ", ".join(f"{group} {share:.{digits}g}" for group, share in prevalence.dropna().items())


def _without_contact(scenario: Scenario) -> Iterator[str]:
    equations, inherited = scenario.spec.equations, scenario.spec.disease_free().cases.inherited
    if inherited is None or not inherited.any():
        return
    if births := equations.name_arrivals(Origin.BIRTH):
        yield f"R0 counts mother-to-child transmission ({births})."
    if shed := equations.name_arrivals(Origin.SHEDDING):
        yield f"R0 counts what cases give off ({shed}) as a generation of its own."
    if not (births or shed):
        arrivals = equations.name_arrivals(Origin.OUTSIDE)
        yield f"R0 counts the infected arrivals that rise with the cases ({arrivals})."


def _on_the_network(scenario: Scenario, summary: Summary, reasons: dict[str, str]) -> Iterator[str]:
    beyond = scenario.spec.beyond_ode
    if (prevalence := summary["network_endemic_prevalence"]) is not None:
        levels = _levels(prevalence, digits=3)
        yield f"With the {beyond}, endemic prevalence is about: {levels}. That is by the pair ODE."
    elif "network_endemic_prevalence" not in reasons:
        yield f"With the {beyond}, the pair ODE has no endemic state."
    yield f"The other equilibria are those of the well-mixed ODE, which ignores the {beyond}."


def _endemic(scenario: Scenario, summary: Summary, reasons: dict[str, str]) -> Iterator[str]:
    ode = "well-mixed ODE" if scenario.spec.beyond_ode else "ODE"
    if scenario.spec.beyond_ode:
        yield from _on_the_network(scenario, summary, reasons)
    for position, state in enumerate(summary["endemic_states"]):
        line = "Another stable state" if position else f"Stable endemic prevalence in the {ode}"
        line += f": {_levels(state['prevalence'])}."
        if state["eigenvalues"]:
            line += (
                f" The leading eigenvalue's real part is {state['eigenvalues'][0][0]:.4g} a year."
            )
        yield line
        if state["counts"] is None:
            yield "Only the prevalences settle: the groups keep changing size."
    if summary["bistable"]:
        resists = summary["prevalence_r0"] is not None and summary["prevalence_r0"] < 1
        yield f"The {ode} is bistable, so where it ends depends on the start." + resists * (
            " The disease-free state is stable too: R0 below 1 stops invasion, but may not "
            "eliminate an established infection."
        )
    if not summary["endemic_states"] and "endemic" not in reasons:
        yield (
            f"No stable endemic state was found in the {ode}, from the scenario's start or from "
            "several levels of infection."
        )
        found = endemic_states(scenario)
        if found.collapses:
            yield f"The infection need not fade: the {ode}'s population can die out with it."
        if found.neutral:
            yield f"The {ode} comes to rest on a line of equilibria: where depends on the start."


def _final_size(scenario: Scenario, summary: Summary) -> Iterator[str]:
    spec, size = scenario.spec, summary["final_size"]
    what = "final size (share ever infected) from the start"
    what += ", if no parameter changed," * bool(spec.changes_before(math.inf))
    if size is not None and spec.beyond_ode:
        yield f"With the {spec.beyond_ode}, the {what} is about {size:.3g}, by the pair ODE."
    elif size is not None:
        yield f"The {what} is {size:.6g}."
    if (well_mixed := summary.get("mean_field_final_size")) is not None:
        yield f"In the well-mixed ODE, the {what} is {well_mixed:.6g}."
