"""`converge`'s sentences, tables and figure."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from experiments.digits import percent
from experiments.estimates import Estimate
from experiments.results.answer import Answer, Key
from experiments.results.charts import BLACK, Chart, Panel, Share, chart
from experiments.studies.converge.record import Convergence


def report(found: Convergence) -> Answer:
    slope, step = found.slope, len(found.subject.groups) + 1
    overall = found.errors[::step].drop(columns="group").reset_index(drop=True)
    is_refined = found.subject.structure and not found.no_pair_ode
    against = f"the {found.subject.theory}" if is_refined else found.subject.ode
    summary = {
        "slope": slope.value,
        "slope_ci": [slope.low, slope.high],
        "runs": found.runs,
        "scales": overall.scale.tolist(),
        "errors": overall.to_dict("records"),
        "against": "network_ode" if is_refined else "ode",
        "floor": found.floor,
    }
    findings = list(_findings(found, overall, against))
    findings += [f"There is no {found.subject.theory}: {found.no_pair_ode}"] * bool(
        found.no_pair_ode
    )
    tables = {"errors": overall, "by_group": found.errors}
    charts = [_chart(found, overall, against)] if np.isfinite(slope.value) else []
    shown = {"errors": "The typical gap, as a root mean square (RMS)"}
    return Answer(
        "Convergence", summary, findings, tables, shown, charts=charts, shares=["rms_error"]
    )


def _findings(found: Convergence, overall: pd.DataFrame, against: str) -> Iterator[str]:
    slope, people = found.slope, found.errors.people
    if np.isnan(slope.value):
        yield "The runs do not stray from the ODE at all, so there is no slope."
        return
    yield (
        f"A run's typical gap in prevalence from {against} goes from "
        f"{percent(overall.rms_error.iloc[0])} among {people.min():,.0f} people to "
        f"{percent(overall.rms_error.iloc[-1])} among {people.max():,.0f}."
    )
    yield Key(f"On log-log axes its slope is {slope.words()}, by {found.runs:,} runs at each size.")
    if against != found.subject.ode:
        yield f"The error is measured from {against}, an approximation for the network."
    if found.floor is not None:
        yield Key(
            f"It has reached a floor of roughly {percent(found.floor)}: most of the gap from "
            f"{against} is shared by all runs, and does not fall with size."
        )
    elif slope.low <= -0.5 <= slope.high:
        yield Key("That fits theory's -1/2: four times the people halve the gap.")
    else:
        yield Key(
            "The interval misses -1/2, the slope for large populations, and the cause is unknown. "
            "Chance does that one time in 20: try another seed, and then larger --scales."
        )


def _chart(found: Convergence, overall: pd.DataFrame, against: str) -> Chart:
    axes = {"xscale": "log", "yscale": "log"}
    panel = Panel(
        "", "Starting population (people)", Share("RMS error in prevalence (share)"), **axes
    )
    for group in found.subject.groups:
        rows = found.errors[found.errors.group == group]
        panel.line(rows.people, rows.rms_error, group, found.subject.colours[group])
    panel.estimates(
        overall.people, Estimate.read(overall, "rms_error"), "all groups, 95% CI", BLACK
    )
    if not found.no_pair_ode:
        level = np.exp(np.log(overall.rms_error * overall.people**0.5).mean())
        panel.theory(overall.people, level / overall.people**0.5, "slope -1/2")
    caption = f"The root mean square, over runs and times, of a single run's gap from {against}."
    return chart("convergence", found.subject.title, caption, [panel])
