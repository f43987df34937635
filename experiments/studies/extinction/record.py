"""What `extinction` finds."""

from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from experiments.estimates import Estimate
from experiments.results.subject import Subject

NEGLIGIBLE = 1e-9  # the chance of dying out, below which a run is counted as surviving


@dataclass
class Theories:
    """Chances of extinction by the last year."""

    master: float | None = None
    branching: float | None = None  # at the disease-free state
    no_branching: str = ""  # why there is none
    eventual: float | None = None  # of failing to take off at all
    certain_in_the_end: bool = False
    start_matters: bool = False  # the start is not the disease-free state, or does not stay so
    from_start: float | None = None
    discrepancy: str | None = None  # why the branching approximation fails here, if it does

    @property
    def best_branching(self) -> float | None:
        return self.branching if self.from_start is None else self.from_start


class MinorOutbreaks(NamedTuple):
    runs: int
    larger: int  # runs that died out too, but had taken off
    most_cases: int | None  # the size that divides the two; None if all are counted
    cases: Estimate  # the first ones included
    years: Estimate
    expected_cases: float | None  # by the branching approximation
    expected_years: float | None
    by_size: pd.DataFrame
    by_length: pd.DataFrame


class FinalSize(NamedTuple):
    table: pd.DataFrame
    by_ode: float | None  # cases
    unfinished: int  # runs


class MajorOutbreaks(NamedTuple):
    runs: int
    cases: Estimate


class Outbreaks(NamedTuple):
    final_size: FinalSize | None = None  # of a closed population
    minor: MinorOutbreaks | None = None
    major: MajorOutbreaks | None = None
    no_minor: str = ""  # why, if some runs died out


class Extinction(NamedTuple):
    subject: Subject
    index_case: str | None  # its compartment
    from_fit: bool  # whether the runs go on from a fit's filtered states
    simulated: bool  # false if the start is already past the level at which runs stop
    chance: Estimate
    precision_missed: float | None  # the one that was asked for
    median_years: Estimate
    restricted_mean_years: Estimate
    over_draws: bool
    came_back: bool  # in some run, after it was gone
    runs: pd.DataFrame
    survival: pd.DataFrame  # by year, with the theories' curves
    theories: Theories
    outbreaks: Outbreaks
