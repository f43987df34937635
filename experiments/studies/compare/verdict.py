"""Decide whether an ensemble's mean prevalence follows an ODE."""

from typing import Any, NamedTuple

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
    def alarm_level(self) -> float:
        """Any one time and group can raise the alarm, so they share half of the false alarms."""
        return 1 - FALSE_ALARM / 2 / self.ode.size

    def runs_for_margin(self, spread: float) -> float:
        """At which the alarm's margin is 1, for runs of this SD. With few, Student's t is large."""
        counts = np.arange(2, 200)
        enough = counts[_student(counts, self.alarm_level) * spread <= np.sqrt(counts)]
        return enough[0] if enough.size else (_student(200, self.alarm_level) * spread) ** 2

    @property
    def is_steady(self) -> bool:
        """Whether theory expects even one run to show the mean well enough."""
        sd = self.expected_sd[:, self.allowed > 0]
        return bool(np.isfinite(sd).any() and self.runs_to_know(self.expected_sd).max() < 4)


def _student(runs: Any, level: float) -> Any:
    return stdtrit(np.maximum(runs - 1, 1), (1 + level) / 2)


def _excess(evidence: Evidence, level: float, sign: int) -> Array:
    """How far the gap, widened (+1) or narrowed (-1) by its margin, passes what is allowed."""
    runs = evidence.runs
    margin = _student(runs.count, level) * evidence.se
    gap = np.abs(runs.mean - evidence.ode) + sign * margin
    return np.nan_to_num(gap - evidence.allowed, nan=-np.inf)


def _clear_excess(evidence: Evidence) -> Array:
    """How far the gap surely passes what is allowed: at one time, or over the run's second half.

    The second is one test a group, so a lasting gap shows in a few runs. The mean of the standard
    errors is at least the standard error of the mean.
    """
    clear = _excess(evidence, evidence.alarm_level, -1)
    late = slice(len(evidence.times) // 2, None)
    gaps = (evidence.runs.mean - evidence.ode)[late]
    level = 1 - FALSE_ALARM / 2 / len(evidence.groups)
    margins = (_student(evidence.runs.count, level) * evidence.se)[late]
    lasting = np.abs(gaps.mean(axis=0)) - margins.mean(axis=0) - evidence.allowed
    widest = late.start + np.nan_to_num(np.abs(gaps)).argmax(axis=0), np.arange(len(lasting))
    clear[widest] = np.fmax(clear[widest], lasting)
    return clear


def runs_needed(pilot: Evidence, expected: Array | None = None) -> float:
    """To reach a verdict, going by a pilot; or by the noise theory, if that has no runs.

    `expected` is the mean that a finer theory gives the runs.
    """
    sd = pilot.sd if len(pilot.extinct_at) else pilot.expected_sd
    spread = np.nan_to_num(ratio(sd, pilot.allowed)).max()
    to_know = max(pilot.runs_to_know(sd).max(), pilot.runs_for_margin(spread))
    if not len(pilot.extinct_at):
        return _SPARE * to_know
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
    clear, possible = _clear_excess(evidence), _excess(evidence, 0.95, 1)
    differs, straddles = clear.max() > 1e-12, possible > 1e-12
    ranking = clear if differs else np.nan_to_num(np.abs(gaps) / (evidence.allowed + 1e-300))
    time, group = at = divmod(int(ranking.argmax()), gaps.shape[1])
    there = runs.mean[at], runs.se[at], evidence.se[at], evidence.ode[at]
    prevalence = Estimate(*(np.clip(end[at], 0, 1) for end in runs.estimate()))
    worst = Gap(at, evidence.groups[group], evidence.times[time], *there, prevalence)
    if differs or not straddles.any():
        return Verdict("differs" if differs else "agrees", worst)

    def widest(excess: Array) -> float:
        shares = np.nan_to_num(ratio(excess + evidence.allowed, evidence.allowed), neginf=0)
        return max(float(shares.max()) * evidence.tolerance, 0.0)

    # Its ends are those that the two tests go by, so it holds the tolerance.
    size = Estimate(*map(widest, (np.abs(gaps) - evidence.allowed, clear, possible)))
    errors = np.maximum(_student(runs.count, evidence.alarm_level), 1 / _KNOWN_TO) * evidence.se
    if (errors <= evidence.allowed)[straddles].all():
        return Verdict("borderline", worst, size=size)
    more = max(runs_needed(evidence), 2 * count)
    return Verdict("undecided", worst, more_runs=int(float(f"{more:.2g}")), size=size)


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
