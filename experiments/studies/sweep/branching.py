"""The branching approximation, beside a sweep's simulated chances of extinction."""

import contextlib
import functools
import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from experiments.studies.extinction.theories import branching_theories
from experiments.studies.sweep.design import Point, Points
from experiments.studies.sweep.record import MOST_CURVES
from odes import Scenario
from odes.errors import NoTheory
from odes.theory.interface import theory_for
from odes.values import Array

_POINTS_ON_A_CURVE = 22
_MOST_ON_CURVES = 4 * _POINTS_ON_A_CURVE  # different theories


class Branching(NamedTuple):
    """Chances of extinction."""

    theory: float = math.nan  # by the last year
    theory_eventual: float = math.nan
    reason: str = ""  # why there are none


@functools.lru_cache(maxsize=2 * _MOST_ON_CURVES)
def _one_line(host: Scenario) -> tuple[Array, Array]:
    """By infected compartment, the chance that one case's line ends: by then, and ever."""
    theory = theory_for(host)
    return 1 - theory.line_survival(np.array([host.years]))[0], 1 - theory.line_survival()


def branching_at(point: Point) -> Branching:
    scenario, host = point.scenario, point.host
    if scenario is not host and not scenario.schedule.changes_before(scenario.end):
        cases = scenario.start[scenario.equations.infected]
        with contextlib.suppress(NoTheory):  # one solution serves every index and size
            by_then, ever = (float((ended**cases).prod()) for ended in _one_line(host))
            return Branching(by_then, ever)
    expected = branching_theories(scenario, host, np.array([scenario.end]))[0]
    if (chance := expected.best_branching) is None:
        return Branching(reason=expected.no_branching)
    has_eventual = expected.eventual is not None and not expected.start_matters
    return Branching(chance, expected.eventual if has_eventual else math.nan)  # type: ignore[arg-type]


def branching_curve(points: Points, table: pd.DataFrame) -> pd.DataFrame | None:
    """At finer steps of R0, for the figure; None unless the sweep is a few curves against that."""
    if table.columns[0] != "r0" or table.r0.nunique() < 2:
        return None
    others = table.drop(columns="r0").drop_duplicates()
    lines = others.to_dict("records") if others.columns.size else [{}]
    alike = ["scale", "index", *points.base.initial] if points.has_index else []
    unlike = others.drop(columns=alike, errors="ignore")
    theories = len(unlike.drop_duplicates()) if unlike.columns.size else 1
    if (others.nunique() > MOST_CURVES).any() or theories * _POINTS_ON_A_CURVE > _MOST_ON_CURVES:
        return None
    fine = np.union1d(np.linspace(table.r0.min(), table.r0.max(), _POINTS_ON_A_CURVE), table.r0)
    rows = [line | {"r0": r0} for line in lines for r0 in fine]
    chances = pd.DataFrame([branching_at(points.at(row)) for row in rows])
    return pd.concat([pd.DataFrame(rows), chances], axis=1)


def threshold_of(point: Point) -> float:
    """In mean-field R0."""
    try:
        return theory_for(point.host).threshold_r0()
    except NoTheory:
        return math.nan
