"""What `persistence` finds."""

import math
from typing import NamedTuple

from experiments.estimates import UNKNOWN, Estimate
from experiments.results.subject import Subject
from odes.values import Array

METHODS = ("auto", "exact", "direct", "splitting")


class Effort(NamedTuple):
    factor: float  # as the user gave it
    is_patient: bool  # whether they asked for more than a default answer

    @property
    def seconds(self) -> float:
        """For one estimate, before the factor."""
        return 100.0 if self.is_patient else 8.0


class ExactLaw(NamedTuple):
    chances: Array  # of each number of people who can transmit, in the quasi-stationary state


class PlainRuns(NamedTuple):
    runs: int
    died_out: int  # after the burn-in
    burn_in: float
    years: Array  # since then
    still_infected: Estimate  # by those years
    mean: float


class Replicates(NamedTuple):
    times: Array  # the end of the burn-in, then of each window
    hazards: Array  # [replicate, window], over their mean


class ExtinctionTime(NamedTuple):
    method: str | None
    years: Estimate = UNKNOWN  # the mean; `low` may be known where it is not
    reason: str | None = None  # why there is none
    evidence: ExactLaw | PlainRuns | Replicates | None = None
    patient_seconds: float = 0.0  # what naming the method would take, if that is worth a try

    @property
    def known(self) -> bool:
        return math.isfinite(self.years.value)

    def chance_within(self, years: float) -> Estimate:
        """From the quasi-stationary state, the wait is exactly exponential."""
        mean = self.years
        return Estimate(*(-math.expm1(-years / end) for end in (mean.value, mean.high, mean.low)))


class FromStart(NamedTuple):
    years: Estimate  # the mean, with a run that lasted counted as `horizon`
    runs: int
    lasted: int
    horizon: float


class Population(NamedTuple):
    scale: float
    groups: dict[str, float]  # people, with nobody infected
    time: ExtinctionTime
    added: bool = False  # by the search, and not asked for

    @property
    def people(self) -> float:
        return sum(self.groups.values())


class Critical(NamedTuple):
    people: Estimate
    extrapolated: bool


class Community(NamedTuple):
    populations: list[Population]  # smallest first
    sex_workers: list[str]  # their groups
    critical: Critical | None


class Persistence(NamedTuple):
    subject: Subject
    within: float  # years
    time: ExtinctionTime
    from_start: FromStart | None
    community: Community | None
    has_quasi_stationary_state: bool
    fades: bool  # in a large population too
    falls_apart: bool  # into separate pockets
    r0: float | None
    endemic_prevalence: dict[str, float] | None
    approximate_log10_years: float | None
    parameters_from: float | None  # the year of their last change
    first_year: float  # of the runs behind the mean time
    own_start: bool  # whether those start as the scenario does
    not_carriers: list[str]  # infected compartments that can never transmit


def even_bet(within: float) -> float:
    """The mean time at which extinction within these years is as likely as not."""
    return within / math.log(2)
