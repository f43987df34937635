"""`impact`'s sentences, tables and figures."""

import numpy as np

from experiments.estimates import Estimate
from experiments.results.charts import ELAPSED, GREY, Chart, Panel, chart, prevalence_panel, shades
from experiments.results.result import Answer
from experiments.studies.impact.record import ARMS, Impact


def report(found: Impact) -> Answer:
    answer = Answer(
        "Interventions",
        summary={"from_year": found.from_year, "runs": found.runs},
        tables={name: getattr(found, name) for name in ("averted", "elimination", "prevalence")},
        shown={"averted": f"Infections averted from year {found.from_year:g}, and their share"},
        charts=_charts(found),
    )
    _add_averted(answer, found)
    last = found.elimination.groupby("arm").tail(1)
    without, with_them = (Estimate.read(row, "probability") for _, row in last.iterrows())
    answer.summary |= with_them.columns("elimination") | without.columns("baseline_elimination")
    answer.findings.append(
        f"The chance that nobody is infected in the last year is {with_them.words('.3g')}, against "
        f"{without.words('.3g')} with no intervention."
    )
    for change in found.interventions:
        listed = ", ".join(f"{name} = {value:g}" for name, value in change.set.items())
        answer.findings.append(f"From year {change.year:g}: {listed}.")
    if found.no_ode:
        answer.findings.append(f"There is no pair ODE: {found.no_ode}")
    elif found.subject.structure:
        answer.findings.append("The ODE's values here are the pair ODE's, an approximation.")
    return answer


def _add_averted(answer: Answer, found: Impact) -> None:
    everyone, first = found.averted.iloc[0], found.from_year
    total, share = Estimate.read(everyone, "averted"), Estimate.read(everyone, "share")
    answer.summary |= total.columns("infections_averted") | share.columns("share_averted")
    answer.summary["ode_infections_averted"] = everyone.ode_averted
    answer.summary["ode_share_averted"] = everyone.ode_share
    why = ", the first intervention," * (first == found.interventions[0].year)
    line = (
        f"Infections averted from year {first:g}{why} to {found.subject.end:g}: "
        f"{total.words(',.0f')}, by {found.runs:,} pairs of runs."
    )
    if np.isfinite(share.value):
        line += f" That is {share.words('.1%')} of those that the baseline has in these years."
    answer.findings.append(line)
    if found.has_births:
        births = Estimate.read(found.averted.iloc[1], "averted")
        answer.summary |= births.columns("infected_births_averted")
        answer.summary["ode_infected_births_averted"] = found.averted.ode_averted[1]
        answer.findings.append(f"Of those averted, {births.words(',.0f')} are infected births.")


def _charts(found: Impact) -> list[Chart]:
    subject, courses, panels = found.subject, found.prevalence, []
    for group in subject.groups:
        panels.append(panel := prevalence_panel(group))
        for arm, colour in zip(ARMS, (GREY, subject.colours[group]), strict=True):
            rows = courses[(courses.arm == arm) & (courses.group == group)]
            panel.mean(rows.year, Estimate.read(rows, "mean"), f"{arm}, mean of runs", colour)
            if not subject.structure:
                panel.theory(rows.year, rows.ode, "ODE")
            elif rows.ode.notna().any():
                panel.network_theory(rows.year, rows.ode)
    ending = Panel("", ELAPSED, "Chance that nobody is infected", ylim=(-0.02, 1.02))
    for arm, colour in zip(ARMS, (GREY, shades(3)[1]), strict=True):
        rows = found.elimination[found.elimination.arm == arm]
        ending.mean(rows.year, Estimate.read(rows, "probability"), arm, colour)
    for panel in (*panels, ending):
        for change in found.interventions:
            panel.rule(change.year, "parameters change")
    means = "Mean prevalence in each arm, and its Monte Carlo error (95%)."
    shares = "The share of runs with no case in each year, with 95% intervals."
    return [
        chart("prevalence", subject.title, means, panels),
        chart("elimination", subject.title, shares, [ending]),
    ]
