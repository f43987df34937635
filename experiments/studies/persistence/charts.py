"""`persistence`'s figures."""

import numpy as np
import pandas as pd

from experiments.results.charts import BLACK, Chart, Panel, Share, chart, shades
from experiments.studies.persistence.record import (
    METHODS,
    Critical,
    ExactLaw,
    Persistence,
    PlainRuns,
    Replicates,
    even_bet,
)

_COLOUR = shades(3)[1]


def _evidence(seen: ExactLaw | PlainRuns | Replicates) -> Panel:
    if isinstance(seen, ExactLaw):
        likely = np.flatnonzero(seen.chances > 1e-5 * seen.chances.max())
        panel = Panel("The quasi-stationary state", "People who can transmit", "Probability")
        return panel.theory(likely, seen.chances[likely], "", _COLOUR)
    if isinstance(seen, PlainRuns):
        panel = Panel("The runs", "Time since the burn-in (years)", Share("Share still infected"))
        panel.mean(seen.years, seen.still_infected, "simulated", _COLOUR)
        expected = np.exp(-seen.years / seen.mean)
        return panel.theory(seen.years, expected, "exponential, with that mean")
    middles = (seen.times[1:] + seen.times[:-1]) / 2
    panel = Panel("The replicates", "Years followed", "Hazard, over its mean", ylim=(0, None))
    for row in seen.hazards[:24]:
        panel.run(middles, row, "one replicate", _COLOUR)
    return panel.line(middles, seen.hazards.mean(axis=0), "their mean", _COLOUR)


def wait_and_evidence(result: Persistence) -> Chart:
    time, within = result.time, result.within
    panels = [_evidence(time.evidence)] if time.evidence else []
    if time.known:
        mean = time.years.value
        years = np.geomspace(min(within, mean) / 10, max(within, 5 * mean), 200)
        chance = np.array([time.chance_within(year) for year in years.tolist()]).T
        panel = Panel(
            "The wait", "Wait (years)", Share("Chance of extinction"), xscale="log", yscale="log"
        )
        panel.mean(years, chance, "", _COLOUR).rule(within, f"{within:g} years")
        panels.insert(0, panel)
    caption = "Extinction from the quasi-stationary state, with its 95% interval, and the evidence."
    return chart("persistence", result.subject.title, caption, panels)


def against_size(result: Persistence, table: pd.DataFrame, critical: Critical | None) -> Chart:
    known = table.dropna(subset="mean_years")
    within = result.within
    target = even_bet(result.within)
    views = {"": known}
    if len(near := known[known.mean_years < 1e4 * target]) > 1 and known.mean_years.max() > 1e8:
        views = {"All": known, "The smallest": near}
    panels = []
    for title, rows in views.items():
        panel = Panel(title, "Population (people)", "Mean time to extinction (years)", yscale="log")
        panel.run(rows.people, rows.mean_years, "", BLACK)
        for method, colour in zip(METHODS[1:], shades(4)[1:], strict=True):
            if len(by_method := rows[rows.method == method]):
                low, high = by_method.mean_years_low, by_method.mean_years_high
                panel.points(by_method.people, by_method.mean_years, method, colour, low, high)
        panel.guide([0, rows.people.max()], [target] * 2, f"an even chance in {within:g} years")
        if critical:
            panel.rule(
                critical.people.value,
                "critical size" + (" (extrapolated)" if critical.extrapolated else ""),
            )
        panels.append(panel)
    caption = "The mean time from the quasi-stationary state, with 95% intervals."
    return chart("scales", result.subject.title, caption, panels)
