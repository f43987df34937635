"""`impact`'s figures."""

import pandas as pd

from experiments.estimates import Estimate
from experiments.results.charts import (
    ELAPSED,
    Chart,
    Panel,
    Share,
    chart,
    prevalence_panel,
)
from experiments.results.indicator_charts import add_arms, arm_colours, indicator_charts
from experiments.studies.impact.record import TOGETHER, Impact


def charts(impact: Impact, outcomes: pd.DataFrame, together: str) -> list[Chart]:
    """`together` is what the tables call the arm that has every programme."""
    names = {TOGETHER: together}
    subject, colours = impact.subject, arm_colours(impact.elimination)
    # The arms are alike until the first change, so little of the time before it is worth showing.
    since = impact.first_change - (subject.end - impact.first_change) / 4
    ode = "ODE" if impact.against else subject.theory
    panels, prevalence, elimination = [], impact.prevalence, impact.elimination
    for group, rows in prevalence[prevalence.year >= since].groupby("group", sort=False):
        rows = rows.rename(columns={"mean_low": "low", "mean_high": "high"})
        panels.append(add_arms(prevalence_panel(str(group)), rows, ode, colours, names))
    ending = Panel("", ELAPSED, Share("Chance that nobody is infected"), ylim=(-0.02, 1.02))
    for arm, rows in elimination[elimination.year >= since].groupby("arm", sort=False):
        chance = Estimate.read(rows, "probability")
        ending.mean(rows.year, chance, names.get(str(arm), str(arm)), colours[str(arm)])
    for panel in (*panels, ending):
        for year in dict.fromkeys(change.year for change in impact.interventions):
            panel.rule(year, "an intervention starts")
    means = "Mean prevalence in each arm, and its Monte Carlo error (95%)."
    shares = "The share of runs with no case in each year, with 95% intervals."
    averted = f"What is averted from year {impact.from_year:g}, with 95% intervals."
    drawn = [
        _lead(impact, outcomes[outcomes.event == "infection"], colours, names),
        chart("prevalence", subject.title, means, panels),
        chart("programmes", subject.title, averted, _bars(outcomes, colours)),
        chart("elimination", subject.title, shares, [ending]),
    ]
    shared = {"since": since, "ode": ode, "arms": names}
    drawn += [figure | shared for figure in indicator_charts(impact.indicators, subject)]
    return drawn


def _lead(
    impact: Impact, rows: pd.DataFrame, colours: dict[str, str], names: dict[str, str]
) -> Chart:
    first, panels = impact.from_year, []
    if rows.share.notna().any():
        value, low, high = Estimate.read(rows, "share")
        shares = Panel("Infections averted", Share("Share of the baseline's"), "")
        panels.append(shares.bars(rows.programme, value, _of_bars(rows, colours), low, high))
    counted = impact.times >= first - 1e-9
    up = "Mean of runs, discounted" if impact.discount else "Mean of runs"
    so_far = Panel(f"Infections since year {first:g}", ELAPSED, up, ylim=(0, None))
    for arm, infections in impact.so_far.items():
        so_far.line(impact.times[counted], infections[counted], names.get(arm, arm), colours[arm])
    panels.append(so_far)
    caption = f"Infections from year {first:g}. The bars have 95% intervals."
    if impact.too_few:
        caption = (
            f"Infections from year {first:g} in these runs, which are too few to estimate them."
        )
    return chart("averted", impact.subject.title, caption, panels)


def _of_bars(rows: pd.DataFrame, colours: dict[str, str]) -> list[str]:
    """Each programme's is that of its arm. One that is alone has no arm of its own."""
    return [colours.get(name, colours[TOGETHER]) for name in rows.programme]


def _bars(outcomes: pd.DataFrame, colours: dict[str, str]) -> list[Panel]:
    panels = []
    for event, rows in outcomes.groupby("event", sort=False):
        panel = Panel(str(event), "Averted (below zero: added)", "")
        value, low, high = Estimate.read(rows, "averted")
        panels.append(panel.bars(rows.programme, value, _of_bars(rows, colours), low, high))
    return panels
