"""What `bifurcation` finds."""

from typing import NamedTuple

import pandas as pd

from experiments.results.subject import Subject


class Bifurcation(NamedTuple):
    subject: Subject
    varied: list[str]  # `value` is that of the first
    unit: str
    ends: tuple[float, float]
    branches: pd.DataFrame  # branch 0 is the disease-free one
    threshold: (
        float | None
    )  # the value at which prevalence starts to rise, which may lie beyond the ends
    direction: str | None
    threshold_r0: float  # 1, unless the population changes size
    no_threshold: str  # why there is none anywhere
    has_season: bool
    held: str  # what was held still, such as "trends"
    simulated: pd.DataFrame | None
    runs: int  # at each value
    wait: float  # the seconds that a few runs would take, if they were left out for that
