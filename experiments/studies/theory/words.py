"""`theory`'s findings, in words."""

import math
from collections.abc import Iterator

import pandas as pd

from experiments.digits import percent, significant
from experiments.results.answer import Caution, Key
from experiments.studies.theory.record import OF_NETWORKS, Analysis
from odes.declaration.arrivals import Origin

# Their absence goes without saying, or is said with what they follow from.
_UNTOLD: tuple[str, ...] = ("r0_of", "population_growth", "prevalence_r0", "prevalence_growth_rate")
_UNTOLD += ("periodic_growth_rate", "start_r", "start_growth_rate")
_MAIN = {"r0", "periodic_r0", "network_r0", "endemic", "critical", "critical.value"}


def findings(found: Analysis) -> list[str]:
    lines = [
        *_periodic(found),
        *_invasion(found),
        *_from_the_start(found),
        *_over_time(found),
        *map(Key, _critical(found)),
        *_endemic(found),
        *map(Key, _final_size(found)),
        *_without_contact(found),
    ]
    if found.values["endemic_sd"] is not None:
        lines.append("The endemic state's SD is the linear noise approximation.")
    if found.values["extinction"] is not None:
        allowing = f", allowing for the {found.subject.structure}" * bool(found.subject.structure)
        year = found.subject.start_year
        when = f" It is for a case in year {year:g}, with the season going on."
        if found.subject.structure or not found.seasons:
            when = f" It holds the values of year {year:g} still." * found.parameters_change
        lines.append(
            f"The chance of dying out is the branching approximation{allowing}, for one case's "
            f"line failing to take off.{when}"
        )
    if found.trends:
        then = ", ".join(f"{name} = {found.starting_values[name]:g}" for name in found.trends)
        explained = found.subject.explained(then)
        lines.append(f"In year {found.subject.start_year:g}, the start: {explained}.")
    if found.has_interventions:
        lines.append(Caution("These values hold before any intervention."))
    untold = (*_UNTOLD, *(() if found.subject.structure else OF_NETWORKS))
    told = {key: reason for key, reason in found.reasons.items() if key not in untold}
    for reason in dict.fromkeys(told.values()):
        keys = [key for key in told if told[key] == reason]
        line = f"No {', '.join(keys)}: {reason}"
        lines.append(line if _MAIN.isdisjoint(keys) else Caution(line))
    return lines


def _early(rate: float, when: str = "While cases are few") -> str:
    if abs(rate) < 1e-9:
        return f"{when}, their number holds steady."
    change = "double" if rate > 0 else "halve"
    return f"{when}, they {change} every {significant(math.log(2) / abs(rate))} years."


def _held(found: Analysis, sentence: str) -> str:
    """A sentence that holds the rates still says so, unless they never change."""
    if not found.parameters_change:
        return sentence
    rest = sentence if sentence.startswith("R0") else sentence[0].lower() + sentence[1:]
    return f"If the values of year {found.subject.start_year:g} held for ever, {rest}"


def _differs_at_the_start(found: Analysis) -> bool:
    r0, start_r = found.values["r0"], found.values["start_r"]
    if not found.starts_elsewhere or None in (r0, start_r):
        return False
    return bool(abs(start_r - r0) > 0.2 * max(start_r, r0) or (start_r - 1) * (r0 - 1) < 0)


def _periodic(found: Analysis) -> Iterator[str]:
    if (r0 := found.values["periodic_r0"]) is None:
        return
    years = found.values["period"]
    every = "every year" if math.isclose(years, 1) else f"every {significant(years, 4)} years"
    where = f"In {found.subject.ode}, the" if found.subject.structure else "The"
    others = ", ".join(name for name in found.trends if name not in found.seasons)
    holding = f", with {others} held as in year {found.subject.start_year:g}" * bool(others)
    growth = _early(found.values["periodic_growth_rate"], "Over whole periods, while cases are few")
    yield Key(
        f"{where} periodic R0 is {significant(r0, 4)}{holding}: rates repeat {every}. {growth}"
    )


def _invasion(found: Analysis) -> Iterator[str]:
    when = "While cases are few"
    if _differs_at_the_start(found):
        when += " and the population is in its disease-free state"
    if found.values["network_r0"] is not None:
        r0 = significant(found.values["network_r0"], 4)
        line = _held(found, f"With the {found.subject.structure}, R0 = {r0}.")
        if (rate := found.values["network_growth_rate"]) is not None:
            line += f" {_early(rate, when)}"
        if (threshold := found.values["network_threshold_r0"]) is not None:
            line += (
                f" Outbreaks can grow once the mean-field R0 passes {significant(threshold, 4)}."
            )
        yield Key(line) if found.seasons else line
        if approximations := found.approximations:
            yield Caution(
                "The network's R0 and growth are approximations, because of "
                f"{' and '.join(approximations)}."
            )
    if found.values["r0"] is not None:
        r0 = significant(found.values["r0"], 4)
        if found.subject.structure:
            line = f"In {found.subject.ode}, R0 = {r0}: that is the mean-field R0."
        else:
            line = f"R0 = {r0}. {_early(found.values['growth_rate'], when)}"
        yield _held(found, line) if found.seasons else Key(_held(found, line))
        yield from map(Caution, _growth(found))


def _from_the_start(found: Analysis) -> Iterator[str]:
    if _differs_at_the_start(found):
        where = f" in {found.subject.ode}" * bool(found.subject.structure)
        yield Key(
            f"This scenario starts far from that state. From its start, in year "
            f"{found.subject.start_year:g}, R{where} is {significant(found.values['start_r'], 4)}. "
            + _early(found.values["start_growth_rate"], "While the first cases are few")
            + " The chance of dying out, in the table, is for the disease-free state."
        )


def _over_time(found: Analysis) -> Iterator[str]:
    table = found.solutions.get("over_time")
    if table is None or not found.parameters_change or table.iloc[-1].isna().any():
        return
    whose = "the mean-field R0" if found.subject.structure else "R0"
    if found.seasons:
        low, high = map(significant, table.r0.agg(["min", "max"]))
        yield f"With each moment's values, {whose} goes between {low} and {high}."
    else:
        year, r0, effective = table.iloc[-1]
        yield Key(
            f"With the values of year {year:g}, {whose} is {significant(r0, 4)}. The effective "
            f"reproduction number is then {significant(effective)}."
        )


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

    beyond, year = found.subject.structure, found.subject.start_year
    held = f" and the values of year {year:g}" * found.parameters_change
    well_mixed = "the periodic R0" if found.seasons else "R0"
    if "critical.value" not in found.reasons and beyond:
        yield f"With the {beyond}{held}: {root('R0', value)}"
    elif "critical.value" not in found.reasons:
        line = root(well_mixed, value)
        yield line[0].upper() + line[1:] if found.seasons else _held(found, line)
    if beyond:
        where = "With the mean field" + held if held and not found.seasons else "In the mean field"
        yield f"{where}: {root(well_mixed, critical['mean_field'])}"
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


def _of_equilibria(found: Analysis, sentence: str) -> str:
    """Under a season nothing comes to rest, so then these are only details."""
    return _held(found, sentence) if found.seasons else Key(_held(found, sentence))


def _on_the_network(found: Analysis) -> Iterator[str]:
    beyond, theory = found.subject.structure, found.subject.theory
    if (prevalence := found.values["network_endemic_prevalence"]) is not None:
        levels = _levels(prevalence)
        yield _of_equilibria(
            found, f"With the {beyond}, the {theory} has prevalence settle at about {levels}."
        )
    elif "network_endemic_prevalence" not in found.reasons:
        yield _of_equilibria(found, f"With the {beyond}, the {theory} has no endemic state.")
    yield f"The other equilibria are those of the well-mixed ODE, which ignores the {beyond}."


def _endemic(found: Analysis) -> Iterator[str]:
    ode = "well-mixed ODE" if found.subject.structure else "ODE"
    if found.subject.structure:
        yield from _on_the_network(found)
    for position, state in enumerate(found.values["endemic_states"]):
        line = "Another stable state is" if position else f"In the {ode}, prevalence settles"
        line += f" at {_levels(state['prevalence'])}."
        yield _held(found, line) if found.subject.structure else _of_equilibria(found, line)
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
        yield _of_equilibria(
            found, f"No stable endemic state was found in the {ode}, from any start that was tried."
        )
        if found.search.collapses:
            yield f"The infection need not fade: the {ode}'s population can die out with it."
        if found.search.neutral:
            yield f"The {ode} comes to rest on a line of equilibria: where depends on the start."


def _final_size(found: Analysis) -> Iterator[str]:
    size = found.values["final_size"]
    what = "final size (share ever infected) from the start"
    what += f", if the values of year {found.subject.start_year:g} held," * found.parameters_change
    if size is not None and found.subject.structure:
        structure, theory = found.subject.structure, found.subject.theory
        yield f"With the {structure}, the {what} is about {percent(size)}, by the {theory}."
    elif size is not None:
        yield f"The {what} is {percent(size)}."
    if (well_mixed := found.values.get("mean_field_final_size")) is not None:
        yield f"In the well-mixed ODE, the {what} is {percent(well_mixed)}."
