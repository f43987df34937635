"""`converge`'s sentences, tables and figure."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from experiments.estimates import Estimate
from experiments.results.charts import BLACK, Chart, Panel, chart
from experiments.results.result import Answer
from experiments.studies.converge.record import Convergence

_PAPER, _PAIRS = "the paper's ODE", "the pair ODE"


def report(found: Convergence) -> Answer:
    slope, step = found.slope, len(found.subject.groups) + 1
    overall = found.errors[::step].drop(columns="group").reset_index(drop=True)
    against = _PAIRS if found.subject.structure and not found.no_pair_ode else _PAPER
    summary = {
        "slope": slope.value,
        "slope_ci": [slope.low, slope.high],
        "runs": found.runs,
        "scales": overall.scale.tolist(),
        "errors": overall.to_dict("records"),
        "against": "network_ode" if against == _PAIRS else "ode",
        "floor": found.floor,
    }
    findings = list(_findings(found, against))
    findings += [f"There is no pair ODE: {found.no_pair_ode}"] * bool(found.no_pair_ode)
    tables = {"errors": overall, "by_group": found.errors}
    charts = [_chart(found, overall, against)] if np.isfinite(slope.value) else []
    shown = {"errors": "RMS error in prevalence"}
    return Answer("Convergence", summary, findings, tables, shown, charts)


def _findings(found: Convergence, against: str) -> Iterator[str]:
    slope, people = found.slope, found.errors.people
    if np.isnan(slope.value):
        yield "The runs do not stray from the ODE at all, so there is no slope."
        return
    yield (
        f"The log-log slope of RMS error against population is {slope.words('.3f')}, from "
        f"{people.min():,.0f} to {people.max():,.0f} people with {found.runs:,} runs at each size."
    )
    if against == _PAIRS:
        yield "The error is measured from the pair ODE, an approximation for the network."
    if found.floor is not None:
        yield (
            f"It has reached a floor of roughly {found.floor:.2g}: most of the gap from {against} "
            "is shared by all runs, and does not fall with size."
        )
    elif slope.low <= -0.5 <= slope.high:
        yield "That fits -1/2, the central limit theorem's slope for single runs."
    else:
        yield (
            "The interval misses -1/2, the slope for large populations, and the cause is unknown. "
            "Chance does that one time in 20: try another seed, and then larger --scales."
        )


def _chart(found: Convergence, overall: pd.DataFrame, against: str) -> Chart:
    axes = {"xscale": "log", "yscale": "log"}
    panel = Panel("", "Starting population (people)", "RMS error in prevalence (share)", **axes)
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
