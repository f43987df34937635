"""`attribute`'s sentences, tables and figure."""

from typing import Any

from experiments.estimates import Estimate
from experiments.results.charts import Chart, Panel, chart, shades
from experiments.results.result import Answer
from experiments.studies.attribute.record import Attribution, Cause


def _sentence(cause: Cause, row: Any, span: str) -> str:
    what = "mother-to-child transmission" if cause.routes[0].by_birth else f"the {cause.name} layer"
    what = f"transmission by {cause.name}" if cause.kind == "group" else what
    share = Estimate(row.mean, row.low, row.high).words(".1%")
    if row.mean > row.direct:
        return (
            f"Of the infections {span}, {share} stem from {what}, though only {row.direct:.1%} "
            "pass that way directly."
        )
    return (
        f"Of the infections {span}, blocking {what} averts {share}; {row.direct:.1%} pass that way."
    )


def report(found: Attribution) -> Answer:
    subject, table, runs = found.subject, found.by_horizon, found.runs
    last = table[table.year == table.year.max()].reset_index(drop=True)
    last = last.drop(columns=["year", "horizon_years"])
    span = f"from year {found.from_year:g} to {subject.end:g}"
    findings = [
        _sentence(cause, row, span)
        for cause, row in zip(found.causes, last.itertuples(), strict=True)
        if cause.kind == "layer" or (last.by == "layer").sum() == 1
    ]
    if last["mean"].isna().all():
        findings = [f"No run had any infections {span}, so there is nothing to attribute."]
    findings.append(
        f"Each fraction is what blocking that route averts, by {runs:,} pairs of runs. It counts "
        "the later infections in the same chains, which the direct share leaves out and so usually "
        "understates it. One chain can use several routes, so the fractions may sum past 1."
    )
    for route in found.routes:
        if route.by_birth and route.source not in subject.groups:
            findings.append(
                f"The infected births into {route.target} have one rate for mothers in "
                f"{route.source}, so no group's fraction includes them."
            )
    if subject.structure and last.ode.notna().any():
        findings.append("The ODE's values here are the pair ODE's, an approximation.")
    summary = {
        f"by_{kind}": rows.drop(columns="by").set_index("name").to_dict("index")
        for kind, rows in last.groupby("by", sort=False)
    }
    summary |= {"from_year": found.from_year, "to_year": subject.end, "runs": runs}
    tables = {"fractions": last, "by_horizon": table}
    shown = {"fractions": f"Attributable fractions, {span}"}
    return Answer("Attributable fractions", summary, findings, tables, shown, [_chart(found)])


def _chart(found: Attribution) -> Chart:
    panels = []
    for kind, rows in found.by_horizon.groupby("by", sort=False):
        title = "By layer" if kind == "layer" else "By transmitting group"
        panel = Panel(
            title, "Horizon (years)", "Share of infections", ylim=(min(0, rows["mean"].min()), 1.02)
        )
        named = rows.groupby("name", sort=False)
        for (name, own), shade in zip(named, shades(len(named) + 1)[1:], strict=True):
            colour = shade if kind == "layer" else found.subject.colours[name]
            panel.mean(own.horizon_years, (own["mean"], own.low, own.high), name, colour)
            panel.theory(own.horizon_years, own.ode, "ODE")
            panel.guide(own.horizon_years, own.direct, "", colour)
        panels.append(panel.guide([], [], "direct share"))
    caption = "The attributable fraction against the length of the horizon, with 95% intervals."
    return chart("attribute", found.subject.title, caption, panels)
