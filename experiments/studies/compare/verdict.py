"""Decide whether an ensemble's mean prevalence follows an ODE."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from experiments.estimates import Estimate, Moments, ratio
from experiments.studies.compare.record import FEWEST_IF_STEADY, FEWEST_RUNS, Gap, Verdict
from odes.values import Array

FALSE_ALARM = 0.01
_KNOWN_TO = 1 / 5  # of the tolerance: the standard error at which a gap near it is borderline
_SPARE = 1.2  # times the runs, since the spread that they are planned from is an estimate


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
    def sd(self) -> Array:
        """A sample with few cases, or none, understates its own error: theory sets a floor."""
        largest = np.sqrt(np.clip(self.ode * (1 - self.ode), 0, None))  # for any share of that mean
        floor = np.nan_to_num(np.fmin(self.expected_sd, largest))
        return np.maximum(self.runs.sd, floor)

    @property
    def se(self) -> Array:
        return self.sd / np.sqrt(np.maximum(self.runs.count, 1))

    def runs_to_know(self, sd: Array) -> Array:
        """At which the standard error is small beside the tolerance."""
        return np.nan_to_num(ratio(sd, _KNOWN_TO * self.allowed)) ** 2

    @property
    def is_steady(self) -> bool:
        """Whether theory expects even one run to show the mean well enough."""
        sd = self.expected_sd[:, self.allowed > 0]
        return bool(np.isfinite(sd).any() and self.runs_to_know(self.expected_sd).max() < 4)


def _excess(evidence: Evidence, level: float, sign: int) -> Array:
    """How far the gap, widened (+1) or narrowed (-1) by its margin, passes what is allowed."""
    runs = evidence.runs
    margin = stdtrit(np.maximum(runs.count - 1, 1), (1 + level) / 2) * evidence.se
    gap = np.abs(runs.mean - evidence.ode) + sign * margin
    return np.nan_to_num(gap - evidence.allowed, nan=-np.inf)


def runs_needed(pilot: Evidence, expected: Array | None = None) -> float:
    """To reach a verdict, going by a pilot; or by the noise theory, if that has no runs.

    `expected` is the mean that a finer theory gives the runs.
    """
    if not len(pilot.extinct_at):
        return _SPARE * pilot.runs_to_know(pilot.expected_sd).max()
    to_know = pilot.runs_to_know(pilot.sd).max()
    # A gap that is far past the tolerance shows sooner: 6 errors all but surely raise the alarm.
    beyond = np.abs(pilot.runs.mean - pilot.ode) - pilot.allowed - 2 * pilot.se
    if expected is not None:
        beyond = np.maximum(beyond, 0.7 * np.abs(expected - pilot.ode) - pilot.allowed)
    to_differ = (6 * pilot.sd[beyond > 0] / beyond[beyond > 0]) ** 2
    return _SPARE * min(to_know, to_differ.min(initial=np.inf))


def judge(evidence: Evidence) -> Verdict:
    runs, gaps, count = evidence.runs, evidence.runs.mean - evidence.ode, len(evidence.extinct_at)
    if count < (FEWEST_IF_STEADY if evidence.is_steady else FEWEST_RUNS):
        return Verdict("undecided", more_runs=FEWEST_RUNS)
    if np.isnan(gaps).all():
        return Verdict("undecided")
    # Any one time and group can raise the alarm, so they share the false-alarm rate.
    clear = _excess(evidence, 1 - FALSE_ALARM / evidence.ode.size, -1)
    differs, straddles = clear.max() > 1e-12, _excess(evidence, 0.95, 1) > 1e-12
    ranking = clear if differs else np.nan_to_num(np.abs(gaps) / (evidence.allowed + 1e-300))
    time, group = at = divmod(int(ranking.argmax()), gaps.shape[1])
    there = runs.mean[at], runs.se[at], evidence.se[at], evidence.ode[at]
    peak = evidence.allowed[group] / evidence.tolerance
    worst = Gap(at, evidence.groups[group], evidence.times[time], *there, peak)
    if differs or not straddles.any():
        return Verdict("differs" if differs else "agrees", worst)
    if (evidence.se <= _KNOWN_TO * evidence.allowed)[straddles].all():
        return Verdict("borderline", worst)
    more = max(runs_needed(evidence), 2 * count)
    return Verdict("undecided", worst, more_runs=int(float(f"{more:.2g}")))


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
