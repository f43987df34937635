"""Decide whether an ensemble's mean prevalence follows an ODE."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from experiments.estimates import Estimate, Moments
from experiments.studies.compare.record import FEWEST_RUNS, Gap, Verdict
from odes.values import Array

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

    @property
    def allowed(self) -> Array:
        return self.tolerance * np.nan_to_num(self.ode).max(axis=0)

    @property
    def se(self) -> Array:
        """A sample with few cases, or none, understates its own error: theory sets a floor."""
        largest = np.sqrt(np.clip(self.ode * (1 - self.ode), 0, None))  # for any share of that mean
        floor = np.nan_to_num(np.fmin(self.expected_sd, largest))
        return np.maximum(self.runs.sd, floor) / np.sqrt(np.maximum(self.runs.count, 1))


def _excess(evidence: Evidence, level: float, sign: int) -> Array:
    """How far the gap, widened (+1) or narrowed (-1) by its margin, passes what is allowed."""
    runs = evidence.runs
    margin = stdtrit(np.maximum(runs.count - 1, 1), (1 + level) / 2) * evidence.se
    gap = np.abs(runs.mean - evidence.ode) + sign * margin
    return np.nan_to_num(gap - evidence.allowed, nan=-np.inf)


def judge(evidence: Evidence) -> Verdict:
    runs, gaps = evidence.runs, evidence.runs.mean - evidence.ode
    if len(evidence.extinct_at) < FEWEST_RUNS or np.isnan(gaps).all():
        return Verdict("undecided")
    # Any one time and group can raise the alarm, so they share the false-alarm rate.
    clear = _excess(evidence, 1 - FALSE_ALARM / evidence.ode.size, -1)
    differs = clear.max() > 1e-12
    ranking = clear if differs else np.nan_to_num(np.abs(gaps) / (evidence.allowed + 1e-300))
    time, group = at = divmod(int(ranking.argmax()), gaps.shape[1])
    there = runs.mean[at], runs.se[at], evidence.se[at], evidence.ode[at]
    worst = Gap(at, evidence.groups[group], evidence.times[time], *there)
    if differs:
        return Verdict("differs", worst)
    return Verdict("agrees" if _excess(evidence, 0.95, 1).max() <= 1e-12 else "undecided", worst)


def split_gap(paper: Evidence, pair_ode: Array) -> pd.DataFrame:
    """The gap from the paper's ODE, as what the network does and what chance does.

    By group, in the year in which the two ODEs are furthest apart, which no run has a say in.
    """
    rows, mean, effect = [], paper.runs.estimate(), pair_ode - paper.ode
    for group, name in enumerate(paper.groups):
        at = int(np.nan_to_num(np.abs(effect[:, group])).argmax()), group
        row = {"group": name, "year": paper.times[at[0]], "total": mean.value[at] - paper.ode[at]}
        rest = Estimate(*(end[at] - pair_ode[at] for end in mean))
        rows.append(row | {"network": effect[at]} | rest.columns("chance"))
    return pd.DataFrame(rows)
