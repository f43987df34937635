"""What `attribute` finds."""

from typing import NamedTuple

import pandas as pd

from experiments.results.subject import Subject
from odes.declaration.equations import Route
from odes.declaration.roles import Role


class Cause(NamedTuple):
    kind: str  # layer or group
    name: str
    routes: tuple[Route, ...]
    role: Role | None
    is_by_hand: bool = False  # all that a subclass transmits outside the model's own routes


class Attribution(NamedTuple):
    subject: Subject
    from_year: float
    runs: int
    routes: tuple[Route, ...]
    causes: list[Cause]
    by_horizon: pd.DataFrame  # for each cause in turn
    too_few: str  # why there is no estimate, if the runs are too few for one
