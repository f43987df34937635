"""`converge`'s sentences, tables and figure."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from experiments.digits import percent
from experiments.estimates import Estimate
from experiments.results.answer import Answer
from experiments.results.charts import BLACK, Chart, Panel, Share, chart
from experiments.results.finding import Finding, detail, key
from experiments.studies.converge.record import Convergence


def report(convergence: Convergence) -> Answer:
    slope, step = convergence.slope, len(convergence.subject.groups) + 1
    overall = convergence.errors[::step].drop(columns="group").reset_index(drop=True)
    is_refined = convergence.subject.structure and not convergence.no_pair_ode
    against = f"the {convergence.subject.theory}" if is_refined else convergence.subject.ode
    summary = {
        "slope": slope.value,
        "slope_ci": [slope.low, slope.high],
        "runs": convergence.runs,
        "scales": overall.scale.tolist(),
        "errors": overall.to_dict("records"),
        "against": "network_ode" if is_refined else "ode",
        "floor": convergence.floor,
    }
    findings = list(_findings(convergence, overall, against))
    if convergence.no_pair_ode:
        findings.append(
            detail(
                "no_pair_ode",
                f"There is no {convergence.subject.theory}: {convergence.no_pair_ode}",
            )
        )
    tables = {"errors": overall, "by_group": convergence.errors}
    charts = [_chart(convergence, overall, against)] if np.isfinite(slope.value) else []
    shown = {"errors": "The typical gap, as a root mean square (RMS)"}
    return Answer(
        "Convergence", summary, findings, tables, shown, charts=charts, shares=["rms_error"]
    )


def _findings(convergence: Convergence, overall: pd.DataFrame, against: str) -> Iterator[Finding]:
    slope, people = convergence.slope, convergence.errors.people
    if np.isnan(slope.value):
        yield detail("no_slope", "The runs do not stray from the ODE at all, so there is no slope.")
        return
    yield (
        detail(
            "errors",
            f"A run's typical gap in prevalence from {against} goes from "
            f"{percent(overall.rms_error.iloc[0])} among {people.min():,.0f} people to "
            f"{percent(overall.rms_error.iloc[-1])} among {people.max():,.0f}.",
        )
    )
    yield key(
        "slope",
        f"On log-log axes its slope is {slope.words()}, by {convergence.runs:,} runs at each size.",
    )
    if against != convergence.subject.ode:
        yield detail(
            "against_pair_ode",
            f"The error is measured from {against}, an approximation for the network.",
        )
    if convergence.floor is not None:
        yield key(
            "floor",
            f"It has reached a floor of roughly {percent(convergence.floor)}: most of the gap from "
            f"{against} is shared by all runs, and does not fall with size.",
        )
    elif slope.low <= -0.5 <= slope.high:
        yield key("slope_fits", "That fits theory's -1/2: four times the people halve the gap.")
    elif few := convergence.few_first_cases:
        yield key(
            "few_first_cases",
            "The interval misses -1/2, which is the slope only where there are many cases. The "
            f"smallest population starts with {few}, so try larger --scales.",
        )
    else:
        yield key(
            "slope_misses",
            "The interval misses -1/2, the slope for large populations, and the cause is unknown. "
            "Chance does that one time in 20: try another seed, and then larger --scales.",
        )


def _chart(convergence: Convergence, overall: pd.DataFrame, against: str) -> Chart:
    axes = {"xscale": "log", "yscale": "log"}
    panel = Panel(
        "", "Starting population (people)", Share("RMS error in prevalence (share)"), **axes
    )
    for group in convergence.subject.groups:
        rows = convergence.errors[convergence.errors.group == group]
        panel.line(rows.people, rows.rms_error, group, convergence.subject.colours[group])
    panel.estimates(
        overall.people, Estimate.read(overall, "rms_error"), "all groups, 95% CI", BLACK
    )
    if not convergence.no_pair_ode:
        level = np.exp(np.log(overall.rms_error * overall.people**0.5).mean())
        panel.theory(overall.people, level / overall.people**0.5, "slope -1/2")
    caption = f"The root mean square, over runs and times, of a single run's gap from {against}."
    return chart("convergence", convergence.subject.title, caption, [panel])
