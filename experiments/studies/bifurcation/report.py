"""`bifurcation`'s sentences, tables and figure."""

from collections.abc import Iterator

import pandas as pd

from experiments.digits import a_wait, percent, runs_in_words, significant
from experiments.estimates import Estimate
from experiments.results.answer import Answer, Caution, Key
from experiments.results.charts import BLACK, Chart, Panel, Share, chart, distinct, shades
from experiments.studies.bifurcation.record import Bifurcation

_EVENTS = {
    "threshold": "R0 = 1",
    "fold": "fold",
    "oscillation": "onset of oscillation",
    "crossing": "another branch crosses",
}


def report(bifurcation: Bifurcation) -> Answer:
    branches = bifurcation.branches
    events = branches[
        branches.event.notna() & ((branches.branch > 0) | (branches.event == "threshold"))
    ]
    events = events.drop_duplicates(["event", "value"]).sort_values("value", ignore_index=True)
    folds, swings = (events[events.event == kind] for kind in ("fold", "oscillation"))
    kept = ["value", "r0", "prevalence"]
    summary = {
        "parameter": bifurcation.varied[0],
        "direction": bifurcation.direction,
        "threshold": bifurcation.threshold,
        "folds": folds[kept].to_dict("records"),
        "oscillations": swings[[*kept, "period"]].to_dict("records"),
        "runs": bifurcation.runs,
    }
    tables = {
        "branches": branches,
        "events": events[kept].assign(event=events.event.map(_EVENTS))[["event", *kept]],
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


def _of_the_threshold(bifurcation: Bifurcation) -> Iterator[str]:
    if bifurcation.threshold is None:
        why = (
            f"There is no R0: {bifurcation.no_r0}"
            if bifurcation.no_r0
            else "R0 does not pass 1 in or near this range."
        )
        yield f"{why} So the bifurcation has no direction here."
        return
    where = (
        ""
        if bifurcation.varied == ["r0"]
        else f", where {bifurcation.varied[0]} = {significant(bifurcation.threshold, 4)},"
    )
    meaning = {
        "forward": "is forward: as R0 passes 1, an endemic state grows from nothing.",
        "backward": "is backward: an established infection can last with R0 below 1.",
        None: "has no direction: no single branch of endemic states was found to begin there.",
    }
    yield f"The bifurcation at R0 = 1{where} {meaning[bifurcation.direction]}"
    if not bifurcation.ends[0] <= bifurcation.threshold <= bifurcation.ends[1]:
        yield Key("That is outside the range which you gave.")


def _of_events(
    bifurcation: Bifurcation, folds: pd.DataFrame, swings: pd.DataFrame
) -> Iterator[str]:
    for row in folds.itertuples():
        yield Key(
            f"The endemic branch turns back at {_at(bifurcation, row.value, row.r0)}, with a "
            f"prevalence of {percent(row.prevalence)}. Two equilibria meet there, and past it both "
            "are gone."
        )
    for row in swings.itertuples():
        yield Key(
            f"At {_at(bifurcation, row.value, row.r0)}, the endemic state changes stability by "
            f"oscillation (a Hopf bifurcation), with a period of {significant(row.period)} years."
        )


def _of_the_method(bifurcation: Bifurcation) -> Iterator[str]:
    subject = bifurcation.subject
    if others := bifurcation.varied[1:]:
        yield Key(f"{' and '.join(others)} moved in step with {bifurcation.varied[0]}.")
    if subject.structure:
        yield Caution(f"The branches are those of {subject.ode}, without the {subject.structure}.")
    if bifurcation.held:
        yield Caution(
            f"The values are those of year {subject.start_year:g}, with no {bifurcation.held}."
        )
    if bifurcation.wait:
        yield Caution(
            f"No runs are drawn, since even a few would take about {a_wait(bifurcation.wait)}. "
            "Give --runs, or a smaller --scale."
        )
    if bifurcation.runs:
        yield (
            f"At each value, {runs_in_words(bifurcation.runs)} began near the highest stable "
            "endemic state, or else from the scenario's start."
        )
    yield (
        "Branches were followed from R0 = 1, and from stable states at three values. One that is "
        "linked to none of those would be missed."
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
    if name != "r0" and threshold and low <= threshold <= high:
        panel.rule(threshold, "R0 = 1")
    caption = f"The equilibria of {subject.ode}."
    if (runs := bifurcation.simulated) is not None:
        mean = Estimate.read(runs, "prevalence")
        panel.estimates(runs.value, mean, "runs with cases left, 95% CI", shades(3)[1])
        caption += (
            f" Points are means after {subject.years:g} years. There is none where all of the "
            f"{runs_in_words(bifurcation.runs)} died out."
        )
    return chart("bifurcation", subject.title, caption, [panel])
