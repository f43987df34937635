"""`attribute`'s sentences, tables and figure."""

from typing import Any

from experiments.digits import percent
from experiments.estimates import Estimate
from experiments.results.answer import Answer
from experiments.results.charts import GREY, Chart, Panel, Share, chart
from experiments.results.finding import caution, detail, key
from experiments.studies.attribute.record import Attribution, Cause
from odes.declaration.roles import Role

# Of Okabe and Ito's set, those that no group has; then others, of unlike lightness.
_LAYER_COLOURS = ["#000000", "#CC79A7", "#56B4E9", "#999933", "#332288"]
_FIRST = Role.SEX_WORK, Role.SEX_WORKERS
_SHARES = ["ode", "mean", "direct", "direct_ode"]
_COLUMNS = ["by", "name", "mean", "low", "high", "ode", "direct"]


def _sentence(cause: Cause, row: Any, span: str) -> str:
    what = "mother-to-child transmission" if cause.routes[0].by_birth else f"the {cause.name} layer"
    what = "what your rules transmit" if cause.is_by_hand else what
    what = f"transmission by {cause.name}" if cause.kind == "group" else what
    what = f"sex work ({what})" if cause.role is Role.SEX_WORK else what
    share, direct = Estimate(row.mean, row.low, row.high).percent, percent(row.direct)
    if row.mean > row.direct:
        return (
            f"Of the infections {span}, {share} stem from {what}, though only {direct} "
            "pass that way directly."
        )
    return f"Of the infections {span}, blocking {what} averts {share}; {direct} pass that way."


def report(attribution: Attribution) -> Answer:
    subject, table, runs = attribution.subject, attribution.by_horizon, attribution.runs
    last = table[table.year == table.year.max()].reset_index(drop=True)
    last = last.drop(columns=["year", "horizon_years"])
    span = f"from year {attribution.from_year:g} to {subject.end:g}"
    order = sorted(
        last.index, key=lambda i: (last.by[i] != "layer", attribution.causes[i].role not in _FIRST)
    )
    last = last.loc[order].reset_index(drop=True)
    told = [
        _sentence(attribution.causes[i], row, span)
        for i, row in zip(order, last.itertuples(), strict=True)
        if row.by == "layer" or (last.by == "layer").sum() == 1
    ]
    findings = [(key if place < 2 else detail)("fraction", line) for place, line in enumerate(told)]
    if attribution.too_few:
        findings = [key("too_few_runs", f"No fractions are given: {attribution.too_few}")]
    elif last["mean"].isna().all():
        findings = [
            key(
                "no_infections", f"Too few runs had any infections {span} for any to be attributed."
            )
        ]
    findings.append(
        caution(
            "shares_overlap",
            f"Each share is what blocking that route averts, by {runs:,} pairs of runs. Unlike "
            "the direct share, it counts the later infections in each chain, so the shares may "
            "add up past 100%.",
        )
    )
    for route in attribution.routes:
        if route.by_birth and route.source not in subject.groups:
            findings.append(
                detail(
                    "births_in_no_group",
                    f"The infected births into {route.target} have one rate for mothers in "
                    f"{route.source}, so no group's fraction includes them.",
                )
            )
    if subject.structure and last.ode.notna().any():
        findings.append(
            detail(
                "ode_is_approximate",
                f"The ODE's values here are the {subject.theory}'s, an approximation.",
            )
        )
    summary = {
        f"by_{kind}": rows.drop(columns="by").set_index("name").to_dict("index")
        for kind, rows in last.groupby("by", sort=False)
    }
    summary |= {"from_year": attribution.from_year, "to_year": subject.end, "runs": runs}
    summary["reason"] = attribution.too_few or None
    tables = {"fractions": last, "by_horizon": table}
    shown = {"fractions": f"Attributable fractions, {span}"}
    return Answer(
        "Attributable fractions",
        summary,
        findings,
        tables,
        shown,
        _COLUMNS,
        [_chart(attribution)],
        _SHARES,
    )


def _chart(attribution: Attribution) -> Chart:
    panels = []
    for kind, rows in attribution.by_horizon.groupby("by", sort=False):
        title = "By layer" if kind == "layer" else "By transmitting group"
        panel = Panel(
            title,
            "Horizon (years)",
            Share("Share of infections"),
            ylim=(min(0.0, rows["mean"].min()), 1.02),
        )
        named = rows.groupby("name", sort=False)
        for (name, series), spare in zip(named, _LAYER_COLOURS * len(named), strict=False):
            colour = spare if kind == "layer" else attribution.subject.colours[name]
            panel.mean(
                series.horizon_years, (series["mean"], series.low, series.high), name, colour
            )
            panel.theory(series.horizon_years, series.ode, "", colour)
            panel.guide(series.horizon_years, series.direct, "", colour)
        panels.append(panel.theory([], [], "ODE", GREY).guide([], [], "direct share", GREY))
    caption = "The attributable fraction against the length of the horizon, with 95% intervals."
    return chart("attribute", attribution.subject.title, caption, panels)
