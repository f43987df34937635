"""What `sweep` finds."""

from typing import NamedTuple

import pandas as pd

from experiments.results.subject import Subject

MOST_CURVES = 6  # in a figure of extinction; more make a heat map


class Sweep(NamedTuple):
    subject: Subject
    units: dict[str, str]  # of each parameter that is varied
    outcome: str  # the column that is drawn
    points: pd.DataFrame
    prcc: pd.DataFrame | None  # for a Latin hypercube
    seed: int
    runs: int  # the most at any point; 0 if the outcomes are the ODE's
    later_changes: str  # such as "trends", which R0 knows nothing of
    index_case: str | None  # its compartment
    branching_curve: pd.DataFrame | None  # `theory` at finer steps of R0
    thresholds: pd.Series  # by point, in mean-field R0; only for extinction
    no_branching: str  # why some points have no `theory`
    fine_r0: pd.DataFrame | None  # on a finer grid of two parameters: the second is the index
    lasts_below_one: float | None  # an R0 at which the ODE has a stable endemic state all the same
