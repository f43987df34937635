"""`bifurcation`'s sentences, tables and figure."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from experiments.digits import a_wait, percent, runs_in_words, significant
from experiments.estimates import Estimate
from experiments.results.answer import Answer
from experiments.results.charts import BLACK, Chart, Panel, Share, chart, distinct, shades
from experiments.results.finding import Finding, caution, detail, key
from experiments.studies.bifurcation.record import Bifurcation

_EVENTS = {
    "fold": "fold",
    "oscillation": "onset of oscillation",
    "crossing": "another branch crosses",
    "lost": "followed no further",
}


def report(bifurcation: Bifurcation) -> Answer:
    branches = bifurcation.branches
    events = branches[
        branches.event.notna() & ((branches.branch > 0) | (branches.event == "threshold"))
    ]
    places = events[["event"]].assign(value=events.value.map("{:.7g}".format))
    events = events[~places.duplicated()].sort_values("value", ignore_index=True)
    folds, swings = (events[events.event == kind] for kind in ("fold", "oscillation"))
    kept = ["value", "r0", "prevalence"]
    summary = {
        "parameter": bifurcation.varied[0],
        "direction": bifurcation.direction,
        "threshold": bifurcation.threshold,
        "threshold_r0": bifurcation.threshold_r0,
        "folds": folds[kept].to_dict("records"),
        "oscillations": swings[[*kept, "period"]].to_dict("records"),
        "runs": bifurcation.runs,
    }
    names = _EVENTS | {"threshold": _threshold_name(bifurcation)}
    tables = {
        "branches": branches,
        "events": events[kept].assign(event=events.event.map(names))[["event", *kept]],
    }
    shown = {}
    if len(events):
        shown["events"] = f"Where things change, by the value of {bifurcation.varied[0]}"
    if bifurcation.simulated is not None:
        tables["simulated"] = bifurcation.simulated
        shown["simulated"] = (
            f"Prevalence after {bifurcation.subject.years:g} years, in runs with cases left"
        )
    findings = [
        *_of_the_threshold(bifurcation),
        *_of_events(bifurcation, folds, swings),
        *_of_the_method(bifurcation),
    ]
    return Answer(
        "Bifurcation", summary, findings, tables, shown, [], [_chart(bifurcation)], ["prevalence"]
    )


def _at(bifurcation: Bifurcation, value: float, r0: float) -> str:
    if bifurcation.varied == ["r0"]:
        return f"R0 = {significant(value, 4)}"
    where = f"{bifurcation.varied[0]} = {significant(value, 4)}"
    return where if pd.isna(r0) else f"{where} (R0 = {significant(r0, 4)})"


def _threshold_name(bifurcation: Bifurcation) -> str:
    if abs(bifurcation.threshold_r0 - 1) > 1e-6:
        return "the threshold for prevalence"
    return "periodic R0 = 1" if bifurcation.has_season else "R0 = 1"


def _meaning(bifurcation: Bifurcation) -> str:
    if bifurcation.has_season:
        return (
            "is given no direction: under a season an infection that lasts follows a cycle, and "
            "only equilibria are followed."
        )
    if bifurcation.direction is None:
        return "has no direction: no single branch of endemic states was found to begin there."
    if bifurcation.direction == "forward":
        return "is forward: past it, an endemic state grows from nothing."
    branches = bifurcation.branches
    free, endemic = branches[branches.branch == 0], branches[branches.branch > 0]
    resists = np.interp(endemic.value, free.value, free.stable.astype(float)) > 0
    if (endemic.stable & resists).any():
        return "is backward: an established infection can last where a few cases would die out."
    return "is backward, but in this range no endemic state on its safe side is stable."


def _of_the_threshold(bifurcation: Bifurcation) -> Iterator[Finding]:
    if bifurcation.threshold is None:
        why = "No threshold was found in or near this range."
        if bifurcation.no_threshold:
            why = f"There is no threshold: {bifurcation.no_threshold}"
        yield detail("no_threshold", f"{why} So the bifurcation has no direction here.")
        return
    name, r0 = _threshold_name(bifurcation), bifurcation.threshold_r0
    where = f", where {bifurcation.varied[0]} = {significant(bifurcation.threshold, 4)},"
    if bifurcation.varied == ["r0"]:
        where = ""
    if abs(r0 - 1) > 1e-6:
        where = f", {_at(bifurcation, bifurcation.threshold, r0)},"
    yield detail("direction", f"The bifurcation at {name}{where} {_meaning(bifurcation)}")
    if abs(r0 - 1) > 1e-6:
        yield key(
            "threshold_is_for_prevalence",
            "That is not at R0 = 1, since the population changes size. R0 says whether the cases "
            "grow, and prevalence rises only if they outgrow the population.",
        )
    if not bifurcation.ends[0] <= bifurcation.threshold <= bifurcation.ends[1]:
        yield key("outside_range", "That is outside the range which you gave.")


def _of_events(
    bifurcation: Bifurcation, folds: pd.DataFrame, swings: pd.DataFrame
) -> Iterator[Finding]:
    for row in folds.itertuples():
        yield key(
            "fold",
            f"The endemic branch turns back at {_at(bifurcation, row.value, row.r0)}, with a "
            f"prevalence of {percent(row.prevalence)}. Two equilibria meet there, and past it both "
            "are gone.",
        )
    for row in swings.itertuples():
        yield key(
            "oscillation",
            f"At {_at(bifurcation, row.value, row.r0)}, the endemic state changes stability by "
            f"oscillation (a Hopf bifurcation), with a period of {significant(row.period)} years.",
        )


def _of_the_method(bifurcation: Bifurcation) -> Iterator[Finding]:
    subject = bifurcation.subject
    if others := bifurcation.varied[1:]:
        yield key("in_step", f"{' and '.join(others)} moved in step with {bifurcation.varied[0]}.")
    if subject.structure:
        yield caution(
            "well_mixed",
            f"The branches are those of {subject.ode}, without the {subject.structure}.",
        )
    if bifurcation.held:
        yield caution(
            "values_held",
            f"The values are those of year {subject.start_year:g}, with no {bifurcation.held}.",
        )
    for row in bifurcation.branches.query("event == 'lost'").itertuples():
        yield caution(
            "branch_lost",
            f"A branch could not be followed past {_at(bifurcation, row.value, row.r0)}, so the "
            "diagram may lack part of it.",
        )
    if bifurcation.wait:
        yield caution(
            "no_runs",
            f"No runs are drawn, since even a few would take about {a_wait(bifurcation.wait)}. "
            "Give --runs, or a smaller --scale.",
        )
    if bifurcation.runs:
        yield (
            detail(
                "runs",
                f"At each value, {runs_in_words(bifurcation.runs)} began near the highest stable "
                "endemic state, or else from the scenario's start.",
            )
        )
    yield (
        detail(
            "method",
            "Branches were followed from the threshold, and from stable states at three values. "
            "One that is linked to none of those would be missed.",
        )
    )


def draw_branches(panel: Panel, branches: pd.DataFrame, x: str, y: str) -> Panel:
    """Solid where stable. Neighbouring stretches share the point between them."""
    for _, branch in branches.groupby("branch"):
        stable = branch.stable.astype(float).mask(branch.event.notna()).bfill().ffill()
        for _, rows in branch.groupby((stable != stable.shift()).cumsum()):
            stretch = branch.loc[rows.index[0] : rows.index[-1] + 1]
            if stable[rows.index[0]] == 1:
                panel.line(stretch[x], stretch[y], "stable equilibrium", BLACK)
            else:
                panel.theory(stretch[x], stretch[y], "unstable equilibrium")
    for kind, colour in zip(("fold", "oscillation"), distinct(3)[1:], strict=True):
        if len(rows := branches[branches.event == kind]):
            panel.points(rows[x], rows[y], _EVENTS[kind], colour)
    return panel


def _chart(bifurcation: Bifurcation) -> Chart:
    subject, name = bifurcation.subject, bifurcation.varied[0]
    across = subject.axis(name, bifurcation.unit)
    panel = draw_branches(
        Panel("", across, Share("Prevalence (share of everyone)")),
        bifurcation.branches,
        "value",
        "prevalence",
    )
    threshold, (low, high) = bifurcation.threshold, bifurcation.ends
    if threshold and low <= threshold <= high and (name != "r0" or abs(threshold - 1) > 1e-6):
        panel.rule(threshold, _threshold_name(bifurcation))
    caption = f"The equilibria of {subject.ode}."
    if (runs := bifurcation.simulated) is not None:
        mean = Estimate.read(runs, "prevalence")
        panel.estimates(runs.value, mean, "runs with cases left, 95% CI", shades(3)[1])
        caption += (
            f" Points are means after {subject.years:g} years. There is none where all of the "
            f"{runs_in_words(bifurcation.runs)} died out."
        )
    return chart("bifurcation", subject.title, caption, [panel])
