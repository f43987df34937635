"""What `sweep` finds."""

from typing import NamedTuple

import pandas as pd

from experiments.results.subject import Subject


class Sweep(NamedTuple):
    subject: Subject
    units: dict[str, str]  # of each parameter that is varied
    outcome: str  # the column that is drawn
    points: pd.DataFrame
    prcc: pd.DataFrame | None  # for a Latin hypercube
    seed: int
    runs: int  # at each point; 0 if the outcomes are the ODE's
    later_changes: str  # such as "trends", which R0 knows nothing of
