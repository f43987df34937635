"""What `converge` finds."""

from typing import NamedTuple

import pandas as pd

from experiments.estimates import Estimate
from experiments.results.subject import Subject


class Convergence(NamedTuple):
    subject: Subject
    runs: int
    slope: Estimate
    errors: pd.DataFrame  # by scale: for all groups together, and then for each
    floor: float | None  # the error that no larger population would remove
    no_pair_ode: str  # why the error is from the paper's ODE instead, if it is
    few_first_cases: int | None  # at the smallest size, if they are few
