"""A figure for each indicator. It holds no numbers, and is filled from the table when drawn."""

import pandas as pd

from experiments.results.charts import (
    CALENDAR,
    ELAPSED,
    GREY,
    PREVALENCE,
    Chart,
    Panel,
    Share,
    chart,
    distinct,
)
from experiments.results.subject import Subject
from odes.errors import pick

_AXES = {
    "people": "People",
    "prevalence": PREVALENCE,
    "infections": "Infections so far",
    "person_years": "Person-years so far",
    "incidence": "Infections per uninfected person-year",
}
_KINDS = {"events": "Events so far: ", "stage": "Share of the infected: ", "reporter": ""}
_MOST_OF_A_KIND = 5  # figures in a report; more are drawn only on request
_COLUMNS = ["mean", "low", "high"]


def _axis(indicator: str) -> str:
    kind, _, name = indicator.partition(":")
    label = _AXES.get(indicator) or _KINDS[kind] + name
    return Share(label) if kind == "stage" else label


def indicator_charts(table: pd.DataFrame, subject: Subject) -> list[Chart]:
    """All but prevalence, for which each study has a fuller figure of its own."""
    whose = "for everyone, in each arm" if "arm" in table else "by group"
    shared = {"colours": subject.colours, "x": CALENDAR if subject.start_year else ELAPSED}
    shared["theory"] = subject.theory
    names = sorted(table.indicator.unique(), key=lambda name: name != "incidence")
    bookkeeping = {"person_years", *(f"events:{name}" for name in subject.bookkeeping)}
    for kind in ("events:", "stage:"):
        alike = {name for name in names if name.startswith(kind)} - bookkeeping
        bookkeeping |= alike if len(alike) > _MOST_OF_A_KIND else set()
    left_out, charts = {"prevalence", *without_numbers(table)}, []
    for name in (name for name in names if name not in left_out):
        what = "your own reporter" if _is_reporter(name) else whose
        caption = f"{_axis(name)}, {what}: means, with 95% intervals."
        particular = {"indicator": name, "on_request": name in bookkeeping}
        charts.append(chart(name, subject.title, caption, []) | particular | shared)
    return charts


def _is_reporter(indicator: str) -> bool:
    return indicator.startswith("reporter:")


def without_numbers(table: pd.DataFrame) -> list[str]:
    """The reporters that never gave one."""
    counts = table.groupby("indicator", sort=False)["mean"].count()
    return [name for name in counts.index[counts == 0] if _is_reporter(name)]


def filled(figure: Chart, table: pd.DataFrame, group: str | None = None) -> Chart:
    """Without a `group`, it has every group, or with arms everyone."""
    rows = table[(table.indicator == figure["indicator"]) & (table.year >= figure.get("since", 0))]
    groups = list(rows.group.unique())
    if group is not None or "arm" in rows:
        groups = [groups[0] if group is None else pick(group, groups, "group")]
    rows = rows[rows.group.isin(groups)]
    title = "" if groups[1:] else {"all": "everyone"}.get(groups[0], groups[0])
    is_added = _is_reporter(figure["indicator"])
    floor = None if is_added and (rows["low"] < 0).any() else 0
    panel = Panel(
        title * (not is_added), figure["x"], _axis(figure["indicator"]), ylim=[floor, None]
    )
    if "arm" in rows:
        add_arms(panel, rows, figure["ode"], arm_colours(table), figure.get("arms", {}))
        return figure | {"panels": [panel.data]}
    for name, series in rows.groupby("group", sort=False):
        if groups[1:] and name != groups[0] and not series["mean"].any():
            continue  # a group to which this never happens
        colour = figure["colours"].get(name, GREY)
        label = "mean of runs" if is_added else str(name)
        panel.mean(series.year, series[_COLUMNS].to_numpy().T, label, colour)
        if is_added:
            continue
        if "network_ode" in series:
            panel.refined_theory(series.year, series.network_ode, figure["theory"])
            panel.guide(series.year, series.ode, "well-mixed ODE", colour)
        else:
            panel.theory(series.year, series.ode, "ODE")
    return figure | {"panels": [panel.data]}


def arm_colours(rows: pd.DataFrame) -> dict[str, str]:
    arms = list(rows.arm.unique())
    return dict(zip(arms, [GREY, *distinct(len(arms) - 1)], strict=True))


def add_arms(
    panel: Panel, rows: pd.DataFrame, ode: str, colours: dict[str, str], names: dict[str, str]
) -> Panel:
    """The baseline comes last, so that it lies on top while the arms are alike."""
    baseline, *others = colours
    for arm in (*others, baseline):
        if (series := rows[rows.arm == arm]).empty:  # an arm whose class lacks this reporter
            continue
        panel.mean(series.year, series[_COLUMNS].to_numpy().T, names.get(arm, arm), colours[arm])
        if series.ode.notna().any():
            panel.guide(
                series.year,
                series.ode,
                (f"each arm's {ode}" if arm == baseline else ""),
                colours[arm],
            )
    return panel
