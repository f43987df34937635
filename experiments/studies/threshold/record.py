"""What `threshold` finds."""

from typing import NamedTuple

import pandas as pd

from experiments.estimates import Estimate
from experiments.results.subject import Subject
from experiments.studies.threshold.timing import Timing

ESTABLISHED = 0.02  # starting prevalence of the worst-hit group
UNSETTLED = (
    "The growth rate had not settled, even in longer runs: it differed between the two halves of "
    "the window. So the estimate may be biased, and has no interval."
)


class Threshold(NamedTuple):
    estimate: Estimate
    table: pd.DataFrame
    slope: float  # of the growth rate in R0
    bracketed: bool
    settled: bool
    timing: Timing


class NetworkTheory(NamedTuple):
    r0_at_estimate: float | None = None
    threshold: float | None = None  # in mean-field R0
    reason: str = ""  # why there is none


class ThresholdSweep(NamedTuple):
    subject: Subject
    threshold: Threshold
    network: NetworkTheory
    runs: int  # at each point of the sweep
    index_case: str  # its compartment
    scales: list[float]
    worst_hit: str  # the group whose prevalence is followed
    sweep: pd.DataFrame
    window: pd.DataFrame
    theory: pd.DataFrame
