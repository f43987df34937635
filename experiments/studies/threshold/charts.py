"""The threshold study's figures."""

import numpy as np
import pandas as pd

from experiments.results.charts import BLACK, GREY, Chart, Panel, chart, shades
from experiments.studies.starts import worst_hit
from experiments.studies.threshold.growth import Threshold
from odes import Scenario

_R0 = "Mean-field R0"


def threshold_charts(
    scenario: Scenario, tables: dict[str, pd.DataFrame], found: Threshold, index: str
) -> list[Chart]:
    return [_sweep(scenario, tables, found, index), _estimate(scenario, tables["window"], found)]


def _sweep(
    scenario: Scenario, tables: dict[str, pd.DataFrame], found: Threshold, index: str
) -> Chart:
    year, group = f"year {scenario.spec.end:g}", scenario.model.groups[worst_hit(scenario)]
    panels = {
        "survival": Panel(
            f"From one case in {index}", _R0, f"Chance of lasting to {year}", ylim=(0, None)
        ),
        "prevalence": Panel(
            f"Surviving runs in {year}", _R0, f"Prevalence, {group} (share)", ylim=(0, None)
        ),
        "restricted_mean_years": Panel(
            f"Time to extinction, cut off at {year}", _R0, "Mean time (years)"
        ),
        "grew": Panel("The blurred window", _R0, f"Chance of having grown by {year}"),
    }
    sizes = tables["sweep"].groupby("people")
    for (people, rows), colour in zip(sizes, shades(len(sizes)), strict=True):
        for column, panel in panels.items():
            low, high = rows[f"{column}_low"], rows[f"{column}_high"]
            if column == "prevalence":  # Student's interval for a few survivors can pass 0 or 1
                low, high = low.clip(lower=0), high.clip(upper=1)
            panel.points(rows.r0, rows[column], f"{people:,} people", colour, low, high)
            panel.run(rows.r0, rows[column], "", colour)
    for panel in panels.values():
        panel.rule(found.estimate.value, "estimated threshold")
    if "theory" in tables:
        theory = tables["theory"]
        ode = "pair ODE" if scenario.spec.beyond_ode else "ODE"
        at_end, in_the_end = f"branching or {ode}, {year}", "in the long run"
        panels["survival"].theory(theory.r0, theory.survival, at_end)
        panels["survival"].guide(theory.r0, theory.eventual_survival, in_the_end)
        panels["prevalence"].theory(theory.r0, theory.ode_prevalence, at_end)
        panels["prevalence"].guide(theory.r0, theory.equilibrium_prevalence, in_the_end)
    caption = (
        "Points are simulated, with 95% confidence intervals. The first panel starts from one "
        "case; the others start with 2% of the worst-hit group infected."
    )
    return chart("threshold", scenario.title, caption, list(panels.values()))


def _estimate(scenario: Scenario, window: pd.DataFrame, found: Threshold) -> Chart:
    growth = Panel("Where the mean outbreak stops growing", _R0, "Growth rate (per year)")
    levels = found.table.groupby("starting_prevalence")
    for (prevalence, rows), colour in zip(levels, shades(3)[::-2], strict=True):
        label = f"starting at {100 * prevalence:.2g}%"
        growth.points(
            rows.r0, rows.growth_rate, label, colour, rows.growth_rate_low, rows.growth_rate_high
        )
    ends = found.table.r0.agg(["min", "max"]).to_numpy()
    growth.line(ends, found.slope * (ends - found.estimate.value), "fit, at zero prevalence", GREY)
    growth.guide(ends, [0, 0]).rule(found.estimate.value, "estimated threshold")
    panels, known = [growth], window[window.width > 0]
    if len(known) > 1:
        width = Panel(
            "The window narrows",
            "Population (people)",
            "Width (in R0)",
            xscale="log",
            ylim=(0, None),
        )
        width.points(known.people, known.width, "", BLACK, known.width_low, known.width_high)
        people = np.geomspace(known.people.iloc[0], known.people.iloc[-1], 30)
        level = np.exp(np.log(known.width * known.people**0.5).mean())
        panels.append(width.theory(people, level / people**0.5, "as 1 / sqrt(population)"))
    caption = "The growth rates behind the estimate, and the window's width, with 95% intervals."
    return chart("estimate", scenario.title, caption, panels)
