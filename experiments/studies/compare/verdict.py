"""Decide whether an ensemble's mean prevalence follows an ODE."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from experiments.estimates import Moments
from odes.values import Array

FEWEST_RUNS = 10
FALSE_ALARM = 0.01


class Evidence(NamedTuple):
    """Arrays are [time, group]."""

    groups: tuple[str, ...]
    times: Array
    ode: Array
    expected_sd: Array  # of single runs, by the linear noise approximation
    runs: Moments
    extinct_at: Array
    tolerance: float
    name: str = "the ODE"

    @property
    def allowed(self) -> Array:
        return self.tolerance * np.nan_to_num(self.ode).max(axis=0)

    @property
    def se(self) -> Array:
        """A sample with few cases, or none, understates its own error: theory sets a floor."""
        largest = np.sqrt(np.clip(self.ode * (1 - self.ode), 0, None))  # for any share of that mean
        floor = np.nan_to_num(np.fmin(self.expected_sd, largest))
        return np.maximum(self.runs.sd, floor) / np.sqrt(np.maximum(self.runs.count, 1))


class Point(NamedTuple):
    time: int
    group: int


class Verdict(NamedTuple):
    outcome: str  # agrees, differs or undecided
    words: str
    worst: Point | None = None


def _excess(evidence: Evidence, level: float, sign: int) -> Array:
    """How far the gap, widened (+1) or narrowed (-1) by its margin, passes what is allowed."""
    runs = evidence.runs
    margin = stdtrit(np.maximum(runs.count - 1, 1), (1 + level) / 2) * evidence.se
    gap = np.abs(runs.mean - evidence.ode) + sign * margin
    return np.nan_to_num(gap - evidence.allowed, nan=-np.inf)


def judge(evidence: Evidence) -> Verdict:
    count, runs, name = len(evidence.extinct_at), evidence.runs, evidence.name
    if count < FEWEST_RUNS:
        return Verdict("undecided", f"Too few runs to tell: use at least {FEWEST_RUNS}.")
    gaps = runs.mean - evidence.ode
    if np.isnan(gaps).all():
        return Verdict("undecided", "There is nothing to compare: every group is empty.")
    # Any one time and group can raise the alarm, so they share the false-alarm rate.
    clear = _excess(evidence, 1 - FALSE_ALARM / evidence.ode.size, -1)
    differs = clear.max() > 1e-12
    ranking = clear if differs else np.nan_to_num(np.abs(gaps) / (evidence.allowed + 1e-300))
    worst = Point(*map(int, np.unravel_index(ranking.argmax(), gaps.shape)))
    where = (
        f"mean prevalence ({evidence.groups[worst.group]}) in year "
        f"{evidence.times[worst.time]:.4g} is {runs.mean[worst]:.3g} (standard error "
        f"{runs.se[worst]:.2g}) against {evidence.ode[worst]:.3g}"
    )
    limit = f"{100 * evidence.tolerance:g}% of each group's peak"
    if differs:
        return Verdict("differs", f"The runs differ from {name}: {where}.", worst)
    if _excess(evidence, 0.95, 1).max() <= 1e-12:
        words = f"The runs agree with {name}, to within {limit}. At the widest gap, {where}."
        return Verdict("agrees", words, worst)
    words = f"Too few runs to tell whether the gap from {name} stays within {limit}: {where}."
    if evidence.se[worst] > 1.5 * runs.se[worst]:
        words += (
            " Theory expects more spread than these runs show, so the verdict allows for an error "
            f"of {evidence.se[worst]:.2g}."
        )
    return Verdict("undecided", f"{words} Try {4 * count:,} runs.", worst)
