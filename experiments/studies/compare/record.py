"""What `compare` finds."""

from typing import Any, NamedTuple

import pandas as pd

from experiments.estimates import Estimate
from experiments.results.subject import Subject
from odes.values import Array

FEWEST_RUNS, FEWEST_IF_STEADY = 10, 4  # the second is where theory expects next to no spread
OWN_STRATUM = "own stratum"  # in the table `mixing`


class Gap(NamedTuple):
    """Mean prevalence beside the ODE's, in one year and group."""

    place: tuple[int, int]  # [time, group]
    group: str
    year: float
    mean: float
    se: float
    cautious_se: float  # at least what theory expects
    ode: float
    prevalence: Estimate  # the mean, with its interval


class Control(NamedTuple):
    """Prevalence there, in runs with one thing changed."""

    mean: float
    se: float
    prevalence: Estimate
    closed: float  # the share of the gap; 0 unless it is clear of chance


class Cause(NamedTuple):
    name: str
    controls: dict[Any, Control]  # by what was taken away, or by the factor on the population
    died_out: int = 0  # runs, for early extinction
    explained: float = 0.0  # the share of the gap that those account for


class Verdict(NamedTuple):
    outcome: str  # agrees, differs, borderline or undecided
    worst: Gap | None = None
    cause: Cause | None = None
    more_runs: int = 0  # in all, that would decide it
    size: Estimate | None = None  # of the widest gap anywhere, as a share of its group's peak


class Courses(NamedTuple):
    """Prevalence, as [time, group]."""

    times: Array
    ode: Array
    pair_ode: Array | None
    expected_sd: Array  # NaN where the linear noise approximation does not hold
    mean: Estimate
    surviving: Array  # the mean of runs that have cases
    first_runs: Array  # [run, time, group]


class Layer(NamedTuple):
    """A layer's network, as it was simulated."""

    overview: dict[str, Any]
    sides: list[list[str]]  # the groups on each
    over_time: pd.DataFrame
    degrees: pd.DataFrame
    expected_degree: Array | None  # by the pair ODE
    off_target: str  # why the mean degree is, if it is
    targets: pd.DataFrame  # empty without `degrees` or `concurrency`
    partners: pd.DataFrame  # by group; empty unless the groups on some side differ


class MesaRuns(NamedTuple):
    """A few runs of the agents, beside an ensemble of a faster engine."""

    prevalence: Array  # [run, time, group]
    band: Array  # [its low or high edge, time, group]: the central 95% of all the runs
    share_inside: float  # of the times, on average
    usual_share: float  # the same for the ensemble's runs
    fit_in: bool  # false if chance would hardly have put them so far outside
    table: pd.DataFrame


class Comparison(NamedTuple):
    subject: Subject
    runs: int
    tolerance: float
    over_draws: bool
    verdict: Verdict
    pair_verdict: Verdict | None
    no_pair_ode: str  # why a network has none
    died_out: int
    extinct: Estimate
    final: dict[str, dict[str, float]]  # by compartment
    tables: dict[str, pd.DataFrame]
    courses: Courses
    layers: list[Layer]
    mesa_runs: MesaRuns | None
