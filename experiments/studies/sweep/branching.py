"""The branching approximation, beside a sweep's simulated chances of extinction."""

import math

import numpy as np
import pandas as pd

from experiments.studies.extinction.theories import branching_theories
from experiments.studies.sweep.design import Point, point_at
from experiments.studies.sweep.record import MOST_CURVES
from odes import Scenario

_POINTS_ON_A_CURVE = 25


def branching_at(point: Point) -> tuple[float, str]:
    """The chance that nobody is infected in the last year; or NaN, and the reason."""
    expected = branching_theories(point.scenario, point.host, np.array([point.scenario.end]))[0]
    chance = expected.best_branching
    return (math.nan, expected.no_branching) if chance is None else (chance, "")


def branching_curve(base: Scenario, points: pd.DataFrame, index: str | None) -> pd.DataFrame | None:
    """At finer steps of R0, for the figure; None unless the sweep is a few curves against that."""
    others = points.drop(columns="r0", errors="ignore").drop_duplicates()
    lines = others.to_dict("records") if others.columns.size else [{}]
    if "r0" not in points or len(lines) > MOST_CURVES:
        return None
    fine = np.union1d(np.linspace(points.r0.min(), points.r0.max(), _POINTS_ON_A_CURVE), points.r0)
    rows = [line | {"r0": r0} for line in lines for r0 in fine]
    return pd.DataFrame(rows).assign(
        theory=[branching_at(point_at(base, r, index))[0] for r in rows]
    )
