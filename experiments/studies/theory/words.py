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
_UNTOLD += ("periodic_growth_rate", "start_r", "start_growth_rate", "infections")
_LONGEST_FORMULA = 1500  # letters
_MAIN = {"r0", "periodic_r0", "network_r0", "endemic", "critical", "critical.value"}


def findings(analysis: Analysis) -> list[str]:
    lines = [
        *_periodic(analysis),
        *_invasion(analysis),
        *map(Key, _each_infection(analysis)),
        *_from_the_start(analysis),
        *_over_time(analysis),
        *map(Key, _critical(analysis)),
        *_endemic(analysis),
        *map(Key, _final_size(analysis)),
        *_without_contact(analysis),
        *_formula(analysis),
    ]
    if analysis.values["endemic_sd"] is not None:
        lines.append("The endemic state's SD is the linear noise approximation.")
    if analysis.values["extinction"] is not None:
        allowing = f", allowing for the {analysis.subject.structure}" * bool(
            analysis.subject.structure
        )
        year = analysis.subject.start_year
        when = f" It is for a case in year {year:g}, with the season going on."
        if not analysis.seasons:
            when = f" It holds the values of year {year:g} still." * analysis.parameters_change
        lines.append(
            f"The chance of dying out is the branching approximation{allowing}, for one case's "
            f"line failing to take off.{when}"
        )
    if analysis.trends:
        then = ", ".join(f"{name} = {analysis.starting_values[name]:g}" for name in analysis.trends)
        explained = analysis.subject.explained(then)
        lines.append(f"In year {analysis.subject.start_year:g}, the start: {explained}.")
    if analysis.has_interventions:
        lines.append(Caution("These values hold before any intervention."))
    untold = (*_UNTOLD, *(() if analysis.subject.structure else OF_NETWORKS))
    told = {key: reason for key, reason in analysis.reasons.items() if key not in untold}
    for reason in dict.fromkeys(told.values()):
        keys = [key for key in told if told[key] == reason]
        line = f"No {', '.join(keys)}: {reason}"
        lines.append(line if _MAIN.isdisjoint(keys) else Caution(line))
    return lines


def _formula(analysis: Analysis) -> Iterator[str]:
    if analysis.derivation:
        line = analysis.derivation.text()
        which = "the mean-field " if analysis.subject.structure else ""
        year = analysis.subject.start_year
        held = f", if the values of year {year:g} held for ever" * analysis.parameters_change
        if len(line) > _LONGEST_FORMULA:
            yield "R0's formula is long: it is in the report, and `r0_derivation` gives it."
        else:
            line = f"As a formula{held}, {which}{line}"
            yield Key(line) if len(line) <= 200 and not held else line


def _early(rate: float, when: str = "While cases are few") -> str:
    if abs(rate) < 1e-9:
        return f"{when}, their number holds steady."
    change = "double" if rate > 0 else "halve"
    return f"{when}, they {change} every {significant(math.log(2) / abs(rate))} years."


def _has_several(analysis: Analysis) -> bool:
    return len(analysis.values["infections"] or ()) > 1


def _after_r0(analysis: Analysis, rate: float, when: str) -> str:
    """The infection with the largest R0 need not be the quickest."""
    return (
        "That is the largest among the infections."
        if _has_several(analysis)
        else _early(rate, when)
    )


def _each_infection(analysis: Analysis) -> Iterator[str]:
    which = "a periodic R0" if analysis.seasons else "an R0"
    where = f" in {analysis.subject.ode}" if analysis.subject.structure else ""
    for infection in analysis.values["infections"] if _has_several(analysis) else ():
        names = ", ".join(infection["compartments"])
        yield (
            f"The infection in {names} has {which} of {significant(infection['r0'], 4)}{where}. "
            + _early(infection["growth_rate"])
        )


def _held(analysis: Analysis, sentence: str) -> str:
    """A sentence that holds the rates still says so, unless they never change."""
    if not analysis.parameters_change:
        return sentence
    rest = sentence if sentence.startswith("R0") else sentence[0].lower() + sentence[1:]
    return f"If the values of year {analysis.subject.start_year:g} held for ever, {rest}"


def _differs_at_the_start(analysis: Analysis) -> bool:
    r0, start_r = analysis.values["r0"], analysis.values["start_r"]
    if not analysis.starts_elsewhere or None in (r0, start_r):
        return False
    return bool(abs(start_r - r0) > 0.2 * max(start_r, r0) or (start_r - 1) * (r0 - 1) < 0)


def _periodic(analysis: Analysis) -> Iterator[str]:
    if (r0 := analysis.values["periodic_r0"]) is None:
        return
    years = analysis.values["period"]
    every = "every year" if math.isclose(years, 1) else f"every {significant(years, 4)} years"
    where = f"In {analysis.subject.ode}, the" if analysis.subject.structure else "The"
    others = ", ".join(name for name in analysis.trends if name not in analysis.seasons)
    holding = f", with {others} held as in year {analysis.subject.start_year:g}" * bool(others)
    growth = _after_r0(
        analysis, analysis.values["periodic_growth_rate"], "Over whole periods, while cases are few"
    )
    yield Key(
        f"{where} periodic R0 is {significant(r0, 4)}{holding}: rates repeat {every}. {growth}"
    )


def _invasion(analysis: Analysis) -> Iterator[str]:
    when = "While cases are few"
    if _differs_at_the_start(analysis):
        when += " and the population is in its disease-free state"
    if analysis.values["network_r0"] is not None:
        r0 = significant(analysis.values["network_r0"], 4)
        line = _held(analysis, f"With the {analysis.subject.structure}, R0 = {r0}.")
        if (rate := analysis.values["network_growth_rate"]) is not None:
            line += f" {_after_r0(analysis, rate, when)}"
        if (threshold := analysis.values["network_threshold_r0"]) is not None:
            line += (
                f" Outbreaks can grow once the mean-field R0 passes {significant(threshold, 4)}."
            )
        yield line
        if approximations := analysis.approximations:
            yield Caution(
                "The network's R0 and growth are approximations, because of "
                f"{' and '.join(approximations)}."
            )
    if analysis.values["r0"] is not None:
        r0 = significant(analysis.values["r0"], 4)
        if analysis.subject.structure:
            line = f"In {analysis.subject.ode}, R0 = {r0}: that is the mean-field R0."
        else:
            line = f"R0 = {r0}. {_after_r0(analysis, analysis.values['growth_rate'], when)}"
        yield _held(analysis, line) if analysis.seasons else Key(_held(analysis, line))
        yield from map(Caution, _growth(analysis))


def _from_the_start(analysis: Analysis) -> Iterator[str]:
    if _differs_at_the_start(analysis):
        where = f" in {analysis.subject.ode}" * bool(analysis.subject.structure)
        yield Key(
            f"This scenario starts far from that state. From its start, in year "
            f"{analysis.subject.start_year:g}, R{where} is "
            f"{significant(analysis.values['start_r'], 4)}. "
            + _after_r0(
                analysis, analysis.values["start_growth_rate"], "While the first cases are few"
            )
            + " The chance of dying out, in the table, is for the disease-free state."
        )


def _over_time(analysis: Analysis) -> Iterator[str]:
    table = analysis.solutions.get("over_time")
    if table is None or not analysis.parameters_change or table.iloc[-1].isna().any():
        return
    whose = "the mean-field R0" if analysis.subject.structure else "R0"
    if analysis.seasons:
        low, high = map(significant, table.r0.agg(["min", "max"]))
        yield f"With each moment's values, {whose} goes between {low} and {high}."
    else:
        year, r0, effective = table.iloc[-1]
        yield Key(
            f"With the values of year {year:g}, {whose} is {significant(r0, 4)}. The effective "
            f"reproduction number is then {significant(effective)}."
        )


def _growth(analysis: Analysis) -> Iterator[str]:
    background = analysis.background
    if not (background and background.growth.any()):
        return
    where = " in the well-mixed ODE" * ("durations" in analysis.subject.structure)
    sizes = f"With nobody infected, the groups change size{where} ({background.growth_in_words})."
    if background.in_shares:
        yield f"{sizes} As they do so at different rates, R0 is the threshold for prevalence."
    elif not background.steady_in_cases:
        yield (
            f"{sizes} Contact depends on their size, so R0 and the growth rate hold at the "
            "starting size only, and are no lasting threshold."
        )
    elif analysis.values["prevalence_r0"] is None:
        yield f"{sizes} R0 is the threshold for the number of cases, and not for prevalence."
    else:
        yield (
            f"{sizes} So cases and prevalence have different thresholds: R0 is for cases, and "
            f"its counterpart for prevalence is {significant(analysis.values['prevalence_r0'], 4)}."
        )


def _critical(analysis: Analysis) -> Iterator[str]:
    critical = analysis.values.get("critical")
    if not critical:
        return
    name, value, for_prevalence = (critical[k] for k in ("parameter", "value", "prevalence_value"))

    def root(which: str, value: float | None) -> str:
        if value is None:
            return f"No value of {name} in its valid range was found at which {which} = 1."
        return (
            f"{which} = 1 at {analysis.subject.named(name)} = {significant(value, 4)} (now "
            f"{analysis.starting_values[name]:g})."
        )

    beyond, year = analysis.subject.structure, analysis.subject.start_year
    held = f" and the values of year {year:g}" * analysis.parameters_change
    well_mixed = "the periodic R0" if analysis.seasons else "R0"
    if "critical.value" not in analysis.reasons and beyond:
        yield f"With the {beyond}{held}: {root('R0', value)}"
    elif "critical.value" not in analysis.reasons:
        line = root(well_mixed, value)
        yield line[0].upper() + line[1:] if analysis.seasons else _held(analysis, line)
    if beyond:
        where = (
            "With the mean field" + held if held and not analysis.seasons else "In the mean field"
        )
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


def _without_contact(analysis: Analysis) -> Iterator[str]:
    if not analysis.without_contact:
        return
    if births := analysis.without_contact[Origin.BIRTH]:
        yield f"R0 counts mother-to-child transmission ({births})."
    if shed := analysis.without_contact[Origin.SHEDDING]:
        yield f"R0 counts what cases give off ({shed}) as a generation of its own."
    if not (births or shed):
        arrivals = analysis.without_contact[Origin.OUTSIDE]
        yield f"R0 counts the infected arrivals that rise with the cases ({arrivals})."


def _held_key(analysis: Analysis, sentence: str) -> str:
    return Key(_held(analysis, sentence))


def _on_the_network(analysis: Analysis) -> Iterator[str]:
    beyond, theory = analysis.subject.structure, analysis.subject.theory
    if (prevalence := analysis.values["network_endemic_prevalence"]) is not None:
        levels = _levels(prevalence)
        yield _held_key(
            analysis, f"With the {beyond}, the {theory} has prevalence settle at about {levels}."
        )
    elif "network_endemic_prevalence" not in analysis.reasons:
        yield _held_key(analysis, f"With the {beyond}, the {theory} has no endemic state.")
    if not analysis.seasons:
        yield f"The other equilibria are those of the well-mixed ODE, which ignores the {beyond}."


def _endemic(analysis: Analysis) -> Iterator[str]:
    ode = "well-mixed ODE" if analysis.subject.structure else "ODE"
    if analysis.subject.structure:
        yield from _on_the_network(analysis)
    for position, state in enumerate(analysis.values["endemic_states"]):
        line = "Another stable state is" if position else f"In the {ode}, prevalence settles"
        line += f" at {_levels(state['prevalence'])}."
        yield (_held(analysis, line) if analysis.subject.structure else _held_key(analysis, line))
        if state["eigenvalues"]:
            yield f"Its leading eigenvalue's real part is {state['eigenvalues'][0][0]:.3g} a year."
        if state["counts"] is None:
            yield "Only the prevalences settle: the groups keep changing size."
    if analysis.values["bistable"]:
        resists = (
            analysis.values["prevalence_r0"] is not None and analysis.values["prevalence_r0"] < 1
        )
        yield Caution(
            f"The {ode} is bistable, so where it ends depends on the start."
            + resists
            * (
                " The disease-free state is stable too: R0 below 1 stops invasion, but may not "
                "eliminate an established infection."
            )
        )
    if not analysis.values["endemic_states"] and "endemic" not in analysis.reasons:
        yield _held_key(
            analysis,
            f"No stable endemic state was found in the {ode}, from any start that was tried.",
        )
        if analysis.search.collapses:
            yield f"The infection need not fade: the {ode}'s population can die out with it."
        if analysis.search.neutral:
            yield f"The {ode} comes to rest on a line of equilibria: where depends on the start."


def _final_size(analysis: Analysis) -> Iterator[str]:
    size = analysis.values["final_size"]
    what = "final size (share ever infected) from the start"
    what += (
        f", if the values of year {analysis.subject.start_year:g} held,"
        * analysis.parameters_change
    )
    if size is not None and analysis.subject.structure:
        structure, theory = analysis.subject.structure, analysis.subject.theory
        yield f"With the {structure}, the {what} is about {percent(size)}, by the {theory}."
    elif size is not None:
        yield f"The {what} is {percent(size)}."
    if (well_mixed := analysis.values.get("mean_field_final_size")) is not None:
        yield f"In the well-mixed ODE, the {what} is {percent(well_mixed)}."
