"""What `impact` finds."""

from typing import NamedTuple

import pandas as pd

from experiments.results.subject import Subject
from odes.scenario.interventions import Intervention
from odes.values import Array

BASELINE, TOGETHER = ARMS = ("baseline", "intervention")


class Effect(NamedTuple):
    """One arm against the baseline, from the first year that is counted to the last."""

    arm: str
    averted: pd.DataFrame  # infections: everyone's; those at birth, if any; then each group's
    events: pd.DataFrame  # averted, for each named event
    person_years: dict[str, float]  # gained
    years_lived: pd.DataFrame  # by compartment and stage


class Against(NamedTuple):
    """A baseline that is a scenario of its own."""

    name: str
    differences: list[str]


class Impact(NamedTuple):
    subject: Subject
    interventions: list[Intervention]  # those within the run
    against: Against | None
    from_year: float
    discount: float  # a year
    first_change: float  # the year in which the arms part
    runs: int
    together: Effect
    alone: dict[str, Effect]  # by programme
    has_births: bool
    elimination: pd.DataFrame  # by arm and year
    prevalence: pd.DataFrame  # by arm, group and year
    so_far: dict[str, Array]  # by arm: the mean infections that count, up to each of the `times`
    times: Array
    indicators: pd.DataFrame
    refinement: str  # the label of any arm's theory that is not the mean field
    same_rules: bool  # false if the arms are of different Mesa models
    too_few: str  # why nothing is estimated, if the runs are too few
    no_ode: str  # why the ODE's values are missing, if they are
