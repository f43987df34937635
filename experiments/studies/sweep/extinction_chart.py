"""Extinction against the first name that is varied, with curves by the second and panels by the
third.
"""

import math
from typing import Any

import numpy as np
import pandas as pd

from experiments.estimates import Estimate
from experiments.results.charts import BLACK, Panel, Share, distinct
from experiments.studies.sweep.record import MOST_CURVES, Sweep

_APART = 0.018  # of the axis: how far each curve's points are moved from the last one's
_THRESHOLD = "#E69F00"


def _label(sweep: Sweep, name: str, rows: pd.DataFrame) -> str:
    value = rows[name].iloc[0]
    if name == "index" and isinstance(value, str):
        return f"From one case in {sweep.subject.named(value)}"
    if sweep.units[name] == "times the people" and rows.people.nunique() == 1:
        return f"{rows.people.iloc[0]:,} people"
    return f"{name} = {value:g}"


def _where(table: pd.DataFrame, name: str | None, value: Any) -> pd.DataFrame:
    return table if name is None else table[table[name] == value]


def _values(table: pd.DataFrame, name: str | None) -> list[Any]:
    return [None] if name is None else table[name].unique().tolist()


def _draw_theory(panel: Panel, sweep: Sweep, x: str, curve: pd.DataFrame, colour: str) -> None:
    if curve.theory.notna().any():
        panel.theory(curve[x], curve.theory, f"theory, by year {sweep.subject.end:g}", colour)
    if curve.theory_eventual.notna().any():
        panel.guide(curve[x], curve.theory_eventual, "theory, for ever", colour)


def _limits(sweep: Sweep) -> tuple[float, float]:
    """The same for every panel."""
    lowest = sweep.points[["extinction_low", "theory", "theory_eventual"]].min(axis=None)
    bottom = math.floor(10 * min(float(lowest), 0.9)) / 10
    return bottom, 1 + 0.04 * (1 - bottom)


def _panel(
    sweep: Sweep, title: str, x: str, by: str | None, rows: pd.DataFrame, curves: pd.DataFrame
) -> Panel:
    along, up = sweep.subject.axis(x, sweep.units[x]), f"Dies out by year {sweep.subject.end:g}"
    panel, lines = Panel(title, along, Share(up), ylim=_limits(sweep)), _values(rows, by)
    by_x = curves.theory.fillna(0).groupby(curves[x])
    one_theory = (by_x.max() - by_x.min()).max() < 1e-3  # as it is for populations of any size
    one_threshold = np.ptp(sweep.thresholds[rows.index].fillna(0)) < 1e-3
    finite = rows[x][np.isfinite(rows[x])]
    for number, (value, colour) in enumerate(zip(lines, distinct(len(lines)), strict=True)):
        own = _where(rows, by, value)
        shift = (number - (len(lines) - 1) / 2) * _APART * np.ptp(finite)
        label = "simulated" if by is None else _label(sweep, by, own)
        panel.estimates(own[x] + shift, Estimate.read(own, "extinction"), label, colour)
        panel.run(own[x] + shift, own.extinction, "", colour)
        if number == 0 or not one_theory:
            _draw_theory(
                panel, sweep, x, _where(curves, by, value), BLACK if one_theory else colour
            )
        threshold = sweep.thresholds[own.index[0]]
        is_shown = x == "r0" and finite.min() <= threshold <= finite.max() and threshold != 1
        if is_shown and (number == 0 or not one_threshold):
            words = f"threshold with the {sweep.subject.structure}"
            panel.rule(threshold, words, _THRESHOLD if one_threshold else colour)
    if x == "r0" and finite.min() <= 1 <= finite.max():
        panel.rule(1, "R0 = 1")
    return panel


def extinction_panels(sweep: Sweep) -> list[Panel]:
    """None, if two names have too many values for curves."""
    table = sweep.points
    names = list(sweep.units)
    if table[names[0]].dtype.kind not in "fi":  # first cases make no axis
        names = [*names[1:], names[0]]
    if len(names) == 2 and table[names[1]].nunique() > MOST_CURVES:
        names.reverse()
        if table[names[1]].nunique() > MOST_CURVES:
            return []
    x, by, across = [*names, None, None][:3]
    assert x
    curves = table if sweep.branching_curve is None else sweep.branching_curve
    panels = []
    for value in _values(table, across):
        rows = _where(table, across, value)
        start = (
            f"From one case in {sweep.subject.named(sweep.index_case)}" if sweep.index_case else ""
        )
        start = "" if sweep.index_case in names else start
        title = start if across is None else _label(sweep, across, rows)
        panels.append(_panel(sweep, title, x, by, rows, _where(curves, across, value)))
    return panels
