"""`sweep`'s sentences, tables and figure."""

from collections.abc import Iterator
from typing import Any

from experiments.digits import percent, runs_in_words, significant
from experiments.estimates import Estimate
from experiments.results.answer import Answer
from experiments.results.charts import GREY, Chart, Panel, Share, chart, shades
from experiments.results.finding import Finding, caution, detail, key
from experiments.studies.sweep.extinction_chart import extinction_panels
from experiments.studies.sweep.record import Sweep


def report(sweep: Sweep) -> Answer:
    table, outcome, beyond = sweep.points, sweep.outcome, sweep.subject.structure
    source = f"from the {sweep.subject.theory}" + (", an approximation" if beyond else "")
    source = f"means of {runs_in_words(sweep.runs)}, with 95% intervals" if sweep.runs else source
    if "runs" in table and table.runs.min() < sweep.runs:
        source = (
            f"from {table.runs.min():,} to {runs_in_words(sweep.runs)} a point, with 95% intervals"
        )
    tables, design = {"points": table}, "a grid"
    shown = {} if outcome == "extinction" else {"points": "Every point"}
    summary: dict[str, Any] = {"outcome": outcome, "points": table.to_dict("records")}
    if sweep.prcc is not None:
        tables["prcc"], design = sweep.prcc, f"a Latin hypercube (seed {sweep.seed})"
        summary |= {"prcc": sweep.prcc.set_index("parameter").to_dict("index"), "seed": sweep.seed}
        shown = {"prcc": f"Partial rank correlations with {outcome}"}
    allowing = f", and network_r0 allows for the {beyond}" if beyond else ""
    when = f"for year {sweep.subject.end:g}, {source}."
    is_r0 = outcome in ("r0", "network_r0")
    findings = [
        key("range", _range(sweep, design)),
        detail("outcomes", f"The other outcomes are {when}")
        if is_r0
        else key("outcomes", f"Outcomes are {when}"),
        detail(
            "r0",
            f"r0 is the {'periodic ' if sweep.subject.period else ''}mean-field value{allowing}.",
        ),
    ]
    kept = [*sweep.units, "r0", *(outcome + end for end in ("", "_low", "_high"))]
    columns = list(dict.fromkeys(kept)) if "points" in shown else []
    if sweep.index_case:
        cases = "the cases" if sweep.index_case in sweep.units else "one case"
        findings.append(
            detail(
                "index_case",
                f"Each point starts from {cases} in {sweep.index_case}, added to the disease-free "
                "population.",
            )
        )
        summary["index"] = sweep.index_case
    if outcome == "extinction":
        findings += _of_theory(sweep)
        summary["runs"] = sweep.runs
        kept = [
            *sweep.units,
            *(["people"] if "scale" in sweep.units else []),
            "network_r0",
            "extinction",
            "extinction_low",
            "extinction_high",
            "theory",
        ]
        tables["extinction"] = table.filter(kept)
        shown |= {"extinction": "The chance that nobody is infected"} if sweep.prcc is None else {}
    if changes := sweep.later_changes:
        line = f"R0 is for the values of year {sweep.subject.start_year:g}, before the {changes}."
        findings.append((key if is_r0 else detail)("r0_before_changes", line))
    if sweep.lasts_below_one is not None:
        findings.append(
            caution(
                "lasts_below_one",
                f"At R0 = {significant(sweep.lasts_below_one)} the ODE has a stable endemic state "
                "too, so outcomes depend on the start. `hivabm bifurcation` shows every branch.",
            )
        )
    prevalences = ["prevalence", *(f"prevalence:{group}" for group in sweep.subject.groups)]
    shares = [
        *prevalences,
        *(f"mean_field_{name}" for name in prevalences),
        "extinction",
        "theory",
        "theory_eventual",
    ]
    charts = [_chart(sweep, source)]
    return Answer("Parameter sweep", summary, findings, tables, shown, columns, charts, shares)


def _range(sweep: Sweep, design: str) -> str:
    kind, _, group = sweep.outcome.partition(":")
    names = {
        "r0": "the periodic R0" if sweep.subject.period else "R0",
        "infections": "the number of infections",
        "extinction": "the chance of extinction",
    }
    what = names.get(kind, kind) + (f" among {group}" if group else "")
    words = percent if kind in ("prevalence", "extinction") else significant
    lowest, highest = map(words, sweep.points[sweep.outcome].agg(["min", "max"]))
    *others, last = map(sweep.subject.named, sweep.units)
    varied = f"{', '.join(others)} and {last}" if others else last
    return (
        f"Over {len(sweep.points):,} points of {design} in {varied}, {what} runs from {lowest} to "
        f"{highest}."
    )


def _of_theory(sweep: Sweep) -> Iterator[Finding]:
    if sweep.points.theory.notna().any():
        yield (
            detail(
                "branching",
                "`theory` is the branching approximation, in which cases never run short of people "
                "to infect. A small population loses the infection more often than that.",
            )
        )
    if sweep.no_branching:
        yield detail(
            "no_branching",
            f"There is no branching theory where `theory` is missing. {sweep.no_branching}",
        )


def _chart(sweep: Sweep, source: str) -> Chart:
    subject, table, outcome, varied = sweep.subject, sweep.points, sweep.outcome, list(sweep.units)
    kind, _, group = outcome.partition(":")
    label = {
        "r0": "Mean-field R0",
        "network_r0": "R0 of the simulated process",
        "prevalence": Share(f"Prevalence, {group or 'overall'} (share)"),
        "infections": "Infections (people)",
        "extinction": Share("Chance of extinction"),
    }[kind]
    colour = subject.colours[group] if group else shades(3)[1]
    axes = [subject.axis(name, unit) for name, unit in sweep.units.items()]
    x, y = table[varied[0]], table[outcome]
    if sweep.prcc is not None:
        rows = sweep.prcc.sort_values("prcc", ascending=False)
        panel = Panel(
            label, "Partial rank correlation, with 95% CI", "Parameter", xlim=(-1.05, 1.05)
        )
        panels = [panel.bars(rows.parameter, rows.prcc, GREY, rows.prcc_low, rows.prcc_high)]
        for position in rows.prcc.abs().sort_values(ascending=False).index[:2]:
            panels.append(
                Panel("", axes[position], label).points(table[varied[position]], y, "", colour)
            )
    elif outcome == "extinction" and (of_extinction := extinction_panels(sweep)):
        panels = of_extinction
        source += (
            ". Points are moved sideways a little, so that none hides another. Theory is the "
            "branching approximation, for large populations"
        )
    elif len(varied) == 2:
        r0_column = "network_r0" if "network_r0" in table else "r0"
        cells = table.set_index(varied[::-1], drop=False)
        grid, r0 = (cells[column].unstack() for column in (outcome, r0_column))
        r0 = r0 if sweep.fine_r0 is None else sweep.fine_r0
        if outcome == r0_column and min(r0.shape) > 1 and r0.max(axis=None) > r0.min(axis=None):
            panels = [Panel(label, *axes).r0_contours(r0.columns, r0.index, r0)]
        else:
            panels = [Panel("", *axes).heat(grid.columns, grid.index, grid, label)]
            if r0.min(axis=None) < 1 < r0.max(axis=None):
                panels[0].contours(r0.columns, r0.index, r0, [1], f"{r0_column} = 1", "#CC79A7")
    elif f"{outcome}_low" in table:
        means = Estimate.read(table, outcome)
        panels = [Panel("", axes[0], label).estimates(x, means, "simulated, 95% CI", colour)]
    else:
        panels = [Panel("", axes[0], label).theory(x, y, "theory", colour)]
        paper = "r0" if outcome == "network_r0" else f"mean_field_{outcome}"
        if paper in table:
            panels[0].guide(x, table[paper], "mean field")
    caption = f"Outcomes in year {subject.end:g}, {source}."
    if kind in ("r0", "network_r0"):
        caption = "R0, from the theory, for the values at the start."
    return chart("sweep", subject.title, caption, panels)
