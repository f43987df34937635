"""What `impact` finds."""

from typing import NamedTuple

import pandas as pd

from experiments.results.subject import Subject
from odes.scenarios.interventions import Intervention

ARMS = ("baseline", "intervention")


class Impact(NamedTuple):
    subject: Subject
    interventions: list[Intervention]  # those within the run
    from_year: float
    runs: int
    averted: pd.DataFrame  # everyone; then infected births, if `has_births`; then each group
    has_births: bool
    elimination: pd.DataFrame  # by arm and year
    prevalence: pd.DataFrame  # by arm, group and year
    no_ode: str  # why the ODE's values are missing, if they are
