"""`theory`'s findings, in words."""

import math
from collections.abc import Iterator

import pandas as pd

from experiments.digits import percent, significant
from experiments.results.finding import Finding, caution, detail, key
from experiments.studies.theory.record import OF_NETWORKS, Analysis
from odes.declaration.arrivals import Origin

# Their absence goes without saying, or is said with what they follow from.
_UNTOLD: tuple[str, ...] = ("r0_of", "population_growth", "prevalence_r0", "prevalence_growth_rate")
_UNTOLD += ("periodic_growth_rate", "start_r", "start_growth_rate", "infections")
_LONGEST_FORMULA = 1500  # letters
_MAIN = {"r0", "periodic_r0", "network_r0", "endemic", "critical", "critical.value"}


def findings(analysis: Analysis) -> Iterator[Finding]:
    yield from _periodic(analysis)
    yield from _invasion(analysis)
    yield from _each_infection(analysis)
    yield from _from_the_start(analysis)
    yield from _over_time(analysis)
    yield from _critical(analysis)
    yield from _endemic(analysis)
    yield from _final_size(analysis)
    yield from _without_contact(analysis)
    yield from _formula(analysis)
    yield from _of_the_method(analysis)


def _of_the_method(analysis: Analysis) -> Iterator[Finding]:
    if analysis.values["endemic_sd"] is not None:
        yield detail("endemic_sd", "The endemic state's SD is the linear noise approximation.")
    if analysis.values["extinction"] is not None:
        allowing = (
            f", allowing for the {analysis.subject.structure}" if analysis.subject.structure else ""
        )
        year = analysis.subject.start_year
        when = f" It is for a case in year {year:g}, with the season going on."
        if not analysis.seasons:
            when = (
                f" It holds the values of year {year:g} still."
                if analysis.parameters_change
                else ""
            )
        yield detail(
            "extinction",
            f"The chance of dying out is the branching approximation{allowing}, for one case's "
            f"line failing to take off.{when}",
        )
    if analysis.trends:
        then = ", ".join(f"{name} = {analysis.starting_values[name]:g}" for name in analysis.trends)
        explained = analysis.subject.explained(then)
        yield detail(
            "starting_values", f"In year {analysis.subject.start_year:g}, the start: {explained}."
        )
    if analysis.has_interventions:
        yield caution("before_interventions", "These values hold before any intervention.")
    untold = (*_UNTOLD, *(() if analysis.subject.structure else OF_NETWORKS))
    told = {key: reason for key, reason in analysis.reasons.items() if key not in untold}
    for reason in dict.fromkeys(told.values()):
        names = [name for name in told if told[name] == reason]
        level = detail if _MAIN.isdisjoint(names) else caution
        yield level("withheld", f"No {', '.join(names)}: {reason}")


def _formula(analysis: Analysis) -> Iterator[Finding]:
    if analysis.derivation:
        line = analysis.derivation.text()
        which = "the mean-field " if analysis.subject.structure else ""
        year = analysis.subject.start_year
        held = (
            f", if the values of year {year:g} held for ever" if analysis.parameters_change else ""
        )
        if len(line) > _LONGEST_FORMULA:
            yield detail(
                "formula_is_long",
                "R0's formula is long: it is in the report, and `r0_derivation` gives it.",
            )
        else:
            line = f"As a formula{held}, {which}{line}"
            yield (key if len(line) <= 200 and not held else detail)("formula", line)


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


def _each_infection(analysis: Analysis) -> Iterator[Finding]:
    which = "a periodic R0" if analysis.seasons else "an R0"
    where = f" in {analysis.subject.ode}" if analysis.subject.structure else ""
    for infection in analysis.values["infections"] if _has_several(analysis) else ():
        names = ", ".join(infection["compartments"])
        yield (
            key(
                "each_infection",
                f"The infection in {names} has {which} of "
                f"{significant(infection['r0'], 4)}{where}. " + _early(infection["growth_rate"]),
            )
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


def _periodic(analysis: Analysis) -> Iterator[Finding]:
    if (r0 := analysis.values["periodic_r0"]) is None:
        return
    years = analysis.values["period"]
    every = "every year" if math.isclose(years, 1) else f"every {significant(years, 4)} years"
    where = f"In {analysis.subject.ode}, the" if analysis.subject.structure else "The"
    others = ", ".join(name for name in analysis.trends if name not in analysis.seasons)
    holding = f", with {others} held as in year {analysis.subject.start_year:g}" if others else ""
    growth = _after_r0(
        analysis, analysis.values["periodic_growth_rate"], "Over whole periods, while cases are few"
    )
    yield key(
        "periodic_r0",
        f"{where} periodic R0 is {significant(r0, 4)}{holding}: rates repeat {every}. {growth}",
    )


def _invasion(analysis: Analysis) -> Iterator[Finding]:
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
        yield detail("network_r0", line)
        if approximations := analysis.approximations:
            yield caution(
                "network_r0_is_approximate",
                "The network's R0 and growth are approximations, because of "
                f"{' and '.join(approximations)}.",
            )
    if analysis.values["r0"] is not None:
        r0 = significant(analysis.values["r0"], 4)
        if analysis.subject.structure:
            line = f"In {analysis.subject.ode}, R0 = {r0}: that is the mean-field R0."
        else:
            line = f"R0 = {r0}. {_after_r0(analysis, analysis.values['growth_rate'], when)}"
        yield (detail if analysis.seasons else key)("r0", _held(analysis, line))
        yield from _growth(analysis)


def _from_the_start(analysis: Analysis) -> Iterator[Finding]:
    if _differs_at_the_start(analysis):
        where = f" in {analysis.subject.ode}" if analysis.subject.structure else ""
        yield key(
            "start_differs",
            f"This scenario starts far from that state. From its start, in year "
            f"{analysis.subject.start_year:g}, R{where} is "
            f"{significant(analysis.values['start_r'], 4)}. "
            + _after_r0(
                analysis, analysis.values["start_growth_rate"], "While the first cases are few"
            )
            + " The chance of dying out, in the table, is for the disease-free state.",
        )


def _over_time(analysis: Analysis) -> Iterator[Finding]:
    table = analysis.solutions.get("over_time")
    if table is None or not analysis.parameters_change or table.iloc[-1].isna().any():
        return
    whose = "the mean-field R0" if analysis.subject.structure else "R0"
    if analysis.seasons:
        low, high = map(significant, table.r0.agg(["min", "max"]))
        yield detail(
            "r0_over_time", f"With each moment's values, {whose} goes between {low} and {high}."
        )
    else:
        year, r0, effective = table.iloc[-1]
        yield key(
            "r0_over_time",
            f"With the values of year {year:g}, {whose} is {significant(r0, 4)}. The effective "
            f"reproduction number is then {significant(effective)}.",
        )


def _growth(analysis: Analysis) -> Iterator[Finding]:
    background = analysis.background
    if not (background and background.growth.any()):
        return
    where = " in the well-mixed ODE" if "durations" in analysis.subject.structure else ""
    sizes = f"With nobody infected, the groups change size{where} ({background.growth_in_words})."
    if background.in_shares:
        yield caution(
            "threshold_is_for_prevalence",
            f"{sizes} As they do so at different rates, R0 is the threshold for prevalence.",
        )
    elif not background.steady_in_cases:
        yield (
            caution(
                "no_lasting_threshold",
                f"{sizes} Contact depends on their size, so R0 and the growth rate hold at the "
                "starting size only, and are no lasting threshold.",
            )
        )
    elif analysis.values["prevalence_r0"] is None:
        yield caution(
            "threshold_is_for_cases",
            f"{sizes} R0 is the threshold for the number of cases, and not for prevalence.",
        )
    else:
        yield (
            caution(
                "two_thresholds",
                f"{sizes} So cases and prevalence have different thresholds: R0 is for cases, and "
                "its counterpart for prevalence is "
                f"{significant(analysis.values['prevalence_r0'], 4)}.",
            )
        )


def _critical(analysis: Analysis) -> Iterator[Finding]:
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
    held = f" and the values of year {year:g}" if analysis.parameters_change else ""
    well_mixed = "the periodic R0" if analysis.seasons else "R0"
    if "critical.value" not in analysis.reasons and beyond:
        yield key("critical_value", f"With the {beyond}{held}: {root('R0', value)}")
    elif "critical.value" not in analysis.reasons:
        line = root(well_mixed, value)
        yield key(
            "critical_value",
            line[0].upper() + line[1:] if analysis.seasons else _held(analysis, line),
        )
    if beyond:
        where = (
            "With the mean field" + held if held and not analysis.seasons else "In the mean field"
        )
        yield key(
            "mean_field_critical_value", f"{where}: {root(well_mixed, critical['mean_field'])}"
        )
    if (factor := critical["transmission_factor"]) != 1:
        yield (
            key(
                "critical_with_r0",
                f"That holds only with all transmission multiplied by {factor:.6g}, the factor "
                "that r0 (--r0) applied.",
            )
        )
    if beyond:
        return
    if for_prevalence is None and value is not None:
        yield key(
            "critical_is_for_cases",
            "That is for cases. The groups change size, and none was found for prevalence.",
        )
    elif for_prevalence is not None and (
        value is None or abs(for_prevalence - value) > 1e-6 * abs(value)
    ):
        yield (
            key(
                "critical_for_prevalence",
                f"The threshold for prevalence is different: {name} = "
                f"{significant(for_prevalence, 4)}.",
            )
        )
    if critical["endemic_beyond"]:
        yield (
            key(
                "endemic_beyond_critical",
                "Passing that value stops invasion, but may not eliminate an established "
                "infection: just beyond it, the ODE still has a stable endemic state.",
            )
        )


def _levels(prevalence: pd.Series) -> str:
    return ", ".join(
        f"{percent(share)} among {group}" for group, share in prevalence.dropna().items()
    )


def _without_contact(analysis: Analysis) -> Iterator[Finding]:
    if not analysis.without_contact:
        return
    if births := analysis.without_contact[Origin.BIRTH]:
        yield detail("r0_counts_births", f"R0 counts mother-to-child transmission ({births}).")
    if shed := analysis.without_contact[Origin.SHEDDING]:
        yield detail(
            "r0_counts_shedding",
            f"R0 counts what cases give off ({shed}) as a generation of its own.",
        )
    if not (births or shed):
        arrivals = analysis.without_contact[Origin.OUTSIDE]
        yield detail(
            "r0_counts_arrivals",
            f"R0 counts the infected arrivals that rise with the cases ({arrivals}).",
        )


def _on_the_network(analysis: Analysis) -> Iterator[Finding]:
    beyond, theory = analysis.subject.structure, analysis.subject.theory
    if (prevalence := analysis.values["network_endemic_prevalence"]) is not None:
        levels = _levels(prevalence)
        line = f"With the {beyond}, the {theory} has prevalence settle at about {levels}."
        yield key("network_endemic", _held(analysis, line))
    elif "network_endemic_prevalence" not in analysis.reasons:
        line = f"With the {beyond}, the {theory} has no endemic state."
        yield key("no_network_endemic", _held(analysis, line))
    if not analysis.seasons:
        yield detail(
            "equilibria_are_well_mixed",
            f"The other equilibria are those of the well-mixed ODE, which ignores the {beyond}.",
        )


def _endemic(analysis: Analysis) -> Iterator[Finding]:
    ode = "well-mixed ODE" if analysis.subject.structure else "ODE"
    if analysis.subject.structure:
        yield from _on_the_network(analysis)
    for position, state in enumerate(analysis.values["endemic_states"]):
        line = "Another stable state is" if position else f"In the {ode}, prevalence settles"
        line += f" at {_levels(state['prevalence'])}."
        yield (detail if analysis.subject.structure else key)("endemic", _held(analysis, line))
        if state["counts"] is None:
            yield detail(
                "only_prevalence_settles",
                "Only the prevalences settle: the groups keep changing size.",
            )
    if analysis.values["bistable"]:
        resists = (
            analysis.values["prevalence_r0"] is not None and analysis.values["prevalence_r0"] < 1
        )
        yield caution(
            "bistable",
            f"The {ode} is bistable, so where it ends depends on the start."
            + (
                (
                    " The disease-free state is stable too: R0 below 1 stops invasion, but may not "
                    "eliminate an established infection."
                )
                if resists
                else ""
            ),
        )
    if not analysis.values["endemic_states"] and "endemic" not in analysis.reasons:
        line = f"No stable endemic state was found in the {ode}, from any start that was tried."
        yield key("no_endemic", _held(analysis, line))
        if analysis.search.collapses:
            yield detail(
                "population_collapses",
                f"The infection need not fade: the {ode}'s population can die out with it.",
            )
        if analysis.search.neutral:
            yield detail(
                "line_of_equilibria",
                f"The {ode} comes to rest on a line of equilibria: where depends on the start.",
            )


def _final_size(analysis: Analysis) -> Iterator[Finding]:
    size = analysis.values["final_size"]
    what = "final size (share ever infected) from the start"
    if analysis.parameters_change:
        what += f", if the values of year {analysis.subject.start_year:g} held,"
    if size is not None and analysis.subject.structure:
        structure, theory = analysis.subject.structure, analysis.subject.theory
        yield key(
            "final_size",
            f"With the {structure}, the {what} is about {percent(size)}, by the {theory}.",
        )
    elif size is not None:
        yield key("final_size", f"The {what} is {percent(size)}.")
    if (well_mixed := analysis.values.get("mean_field_final_size")) is not None:
        yield key(
            "mean_field_final_size", f"In the well-mixed ODE, the {what} is {percent(well_mixed)}."
        )
