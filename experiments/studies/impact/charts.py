"""`impact`'s figures."""

import pandas as pd

from experiments.estimates import Estimate
from experiments.results.charts import (
    ELAPSED,
    Chart,
    Panel,
    Share,
    chart,
    distinct,
    prevalence_panel,
)
from experiments.results.indicator_charts import add_arms, arm_colours, indicator_charts
from experiments.studies.impact.record import Impact


def charts(impact: Impact, outcomes: pd.DataFrame) -> list[Chart]:
    subject, colours = impact.subject, arm_colours(impact.elimination)
    # The arms are alike until the first change, so little of the time before it is worth showing.
    since = impact.first_change - (subject.end - impact.first_change) / 4
    ode = "ODE" if impact.against else subject.theory
    panels, prevalence, elimination = [], impact.prevalence, impact.elimination
    for group, rows in prevalence[prevalence.year >= since].groupby("group", sort=False):
        rows = rows.rename(columns={"mean_low": "low", "mean_high": "high"})
        panels.append(add_arms(prevalence_panel(str(group)), rows, ode))
    ending = Panel("", ELAPSED, Share("Chance that nobody is infected"), ylim=(-0.02, 1.02))
    for arm, rows in elimination[elimination.year >= since].groupby("arm", sort=False):
        ending.mean(rows.year, Estimate.read(rows, "probability"), str(arm), colours[str(arm)])
    for panel in (*panels, ending):
        for year in dict.fromkeys(change.year for change in impact.interventions):
            panel.rule(year, "an intervention starts")
    means = "Mean prevalence in each arm, and its Monte Carlo error (95%)."
    shares = "The share of runs with no case in each year, with 95% intervals."
    averted = f"What is averted from year {impact.from_year:g}, with 95% intervals."
    drawn = [
        chart("prevalence", subject.title, means, panels),
        chart("programmes", subject.title, averted, _bars(outcomes)),
        chart("elimination", subject.title, shares, [ending]),
    ]
    if impact.indicators is not None:
        shared = {"since": since, "ode": ode}
        drawn += [figure | shared for figure in indicator_charts(impact.indicators, subject)]
    return drawn


def _bars(outcomes: pd.DataFrame) -> list[Panel]:
    panels = []
    for event, rows in outcomes.groupby("event", sort=False):
        panel = Panel(str(event), "Averted (below zero: added)", "")
        value, low, high = Estimate.read(rows, "averted")
        panels.append(panel.bars(rows.programme, value, distinct(3)[2], low, high))
    return panels
