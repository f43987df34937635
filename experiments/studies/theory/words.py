"""`theory`'s findings, in words."""

import math
from collections.abc import Iterator

import pandas as pd

from experiments.digits import percent, significant
from experiments.results.result import Caution, Key
from experiments.studies.theory.record import OF_NETWORKS, Analysis
from odes.declaration.arrivals import Origin

# Their absence goes without saying, or is said with what they follow from.
_UNTOLD = ("r0_of", "population_growth", "prevalence_r0", "prevalence_growth_rate")
_MAIN = {"r0", "network_r0", "endemic", "critical", "critical.value"}


def findings(found: Analysis) -> list[str]:
    lines = [
        *_invasion(found),
        *map(Key, _critical(found)),
        *_endemic(found),
        *map(Key, _final_size(found)),
        *_without_contact(found),
    ]
    if found.values["endemic_sd"] is not None:
        lines.append("The endemic state's SD is the linear noise approximation.")
    if found.values["extinction"] is not None:
        allowing = f", allowing for the {found.subject.structure}" * bool(found.subject.structure)
        lines.append(
            f"The chance of dying out is the branching approximation{allowing}, for one case's "
            "line failing to take off."
        )
    if found.trends:
        then = ", ".join(f"{name} = {found.starting_values[name]:g}" for name in found.trends)
        lines.insert(
            1,
            Caution(
                f"This theory uses the values of year {found.subject.start_year:g}, the start: "
                f"{found.subject.explained(then)}."
            ),
        )
    if found.has_interventions:
        lines.append(Caution("These values hold before any intervention."))
    untold = (*_UNTOLD, *(() if found.subject.structure else OF_NETWORKS))
    told = {key: reason for key, reason in found.reasons.items() if key not in untold}
    for reason in dict.fromkeys(told.values()):
        keys = [key for key in told if told[key] == reason]
        line = f"No {', '.join(keys)}: {reason}"
        lines.append(line if _MAIN.isdisjoint(keys) else Caution(line))
    return lines


def _early(rate: float) -> str:
    if abs(rate) < 1e-9:
        return "While cases are few, their number holds steady."
    change = "double" if rate > 0 else "halve"
    return f"While cases are few, they {change} every {significant(math.log(2) / abs(rate))} years."


def _invasion(found: Analysis) -> Iterator[str]:
    if found.values["network_r0"] is not None:
        line = (
            f"With the {found.subject.structure}, R0 = "
            f"{significant(found.values['network_r0'], 4)}."
        )
        if (rate := found.values["network_growth_rate"]) is not None:
            line += f" {_early(rate)}"
        if (threshold := found.values["network_threshold_r0"]) is not None:
            line += (
                f" Outbreaks can grow once the mean-field R0 passes {significant(threshold, 4)}."
            )
        yield line
        if approximations := found.approximations:
            yield Caution(
                "The network's R0 and growth are approximations, because of "
                f"{' and '.join(approximations)}."
            )
    if found.values["r0"] is not None:
        r0 = significant(found.values["r0"], 4)
        if found.subject.structure:
            yield Key(f"In {found.subject.ode}, R0 = {r0}: that is the mean-field R0.")
        else:
            yield Key(f"R0 = {r0}. {_early(found.values['growth_rate'])}")
        yield from map(Caution, _growth(found))


def _growth(found: Analysis) -> Iterator[str]:
    background = found.background
    if not (background and background.growth.any()):
        return
    where = " in the well-mixed ODE" * ("durations" in found.subject.structure)
    sizes = f"With nobody infected, the groups change size{where} ({background.growth_in_words})."
    if background.in_shares:
        yield f"{sizes} As they do so at different rates, R0 is the threshold for prevalence."
    elif not background.steady_in_cases:
        yield (
            f"{sizes} Contact depends on their size, so R0 and the growth rate hold at the "
            "starting size only, and are no lasting threshold."
        )
    elif found.values["prevalence_r0"] is None:
        yield f"{sizes} R0 is the threshold for the number of cases, and not for prevalence."
    else:
        yield (
            f"{sizes} So cases and prevalence have different thresholds: R0 is for cases, and "
            f"its counterpart for prevalence is {significant(found.values['prevalence_r0'], 4)}."
        )


def _critical(found: Analysis) -> Iterator[str]:
    critical = found.values.get("critical")
    if not critical:
        return
    name, value, for_prevalence = (critical[k] for k in ("parameter", "value", "prevalence_value"))

    def root(which: str, value: float | None) -> str:
        if value is None:
            return f"No value of {name} in its valid range was found at which {which} = 1."
        return (
            f"{which} = 1 at {found.subject.named(name)} = {significant(value, 4)} (now "
            f"{found.starting_values[name]:g})."
        )

    beyond = found.subject.structure
    if "critical.value" not in found.reasons:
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
        yield (
            f"The threshold for prevalence is different: {name} = {significant(for_prevalence, 4)}."
        )
    if critical["endemic_beyond"]:
        yield (
            "Passing that value stops invasion, but may not eliminate an established infection: "
            "just beyond it, the ODE still has a stable endemic state."
        )


def _levels(prevalence: pd.Series) -> str:
    return ", ".join(
        f"{percent(share)} among {group}" for group, share in prevalence.dropna().items()
    )


def _without_contact(found: Analysis) -> Iterator[str]:
    if not found.without_contact:
        return
    if births := found.without_contact[Origin.BIRTH]:
        yield f"R0 counts mother-to-child transmission ({births})."
    if shed := found.without_contact[Origin.SHEDDING]:
        yield f"R0 counts what cases give off ({shed}) as a generation of its own."
    if not (births or shed):
        arrivals = found.without_contact[Origin.OUTSIDE]
        yield f"R0 counts the infected arrivals that rise with the cases ({arrivals})."


def _on_the_network(found: Analysis) -> Iterator[str]:
    beyond = found.subject.structure
    if (prevalence := found.values["network_endemic_prevalence"]) is not None:
        levels = _levels(prevalence)
        yield Key(f"With the {beyond}, the pair ODE has prevalence settle at about {levels}.")
    elif "network_endemic_prevalence" not in found.reasons:
        yield Key(f"With the {beyond}, the pair ODE has no endemic state.")
    yield f"The other equilibria are those of the well-mixed ODE, which ignores the {beyond}."


def _endemic(found: Analysis) -> Iterator[str]:
    ode = "well-mixed ODE" if found.subject.structure else "ODE"
    if found.subject.structure:
        yield from _on_the_network(found)
    for position, state in enumerate(found.values["endemic_states"]):
        line = "Another stable state is" if position else f"In the {ode}, prevalence settles"
        line += f" at {_levels(state['prevalence'])}."
        yield line if found.subject.structure else Key(line)
        if state["eigenvalues"]:
            yield f"Its leading eigenvalue's real part is {state['eigenvalues'][0][0]:.3g} a year."
        if state["counts"] is None:
            yield "Only the prevalences settle: the groups keep changing size."
    if found.values["bistable"]:
        resists = found.values["prevalence_r0"] is not None and found.values["prevalence_r0"] < 1
        yield Caution(
            f"The {ode} is bistable, so where it ends depends on the start."
            + resists
            * (
                " The disease-free state is stable too: R0 below 1 stops invasion, but may not "
                "eliminate an established infection."
            )
        )
    if not found.values["endemic_states"] and "endemic" not in found.reasons:
        yield Key(f"No stable endemic state was found in the {ode}, from any start that was tried.")
        if found.search.collapses:
            yield f"The infection need not fade: the {ode}'s population can die out with it."
        if found.search.neutral:
            yield f"The {ode} comes to rest on a line of equilibria: where depends on the start."


def _final_size(found: Analysis) -> Iterator[str]:
    size = found.values["final_size"]
    what = "final size (share ever infected) from the start"
    what += ", if no parameter changed," * found.parameters_change
    if size is not None and found.subject.structure:
        structure = found.subject.structure
        yield f"With the {structure}, the {what} is about {percent(size)}, by the pair ODE."
    elif size is not None:
        yield f"The {what} is {percent(size)}."
    if (well_mixed := found.values.get("mean_field_final_size")) is not None:
        yield f"In the well-mixed ODE, the {what} is {percent(well_mixed)}."
