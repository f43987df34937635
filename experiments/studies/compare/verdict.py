"""Decide whether an ensemble's mean prevalence follows the ODE, and if not, why not."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from experiments.estimates import Moments
from odes import Scenario
from odes.values import Array

FEWEST_RUNS = 10
FALSE_ALARM = 0.01
SMALL_GROUP = 100


class Evidence(NamedTuple):
    """Arrays are [time, group]."""

    scenario: Scenario
    times: Array
    ode: Array
    smallest_group: float
    everyone: Moments
    extinct_at: Array
    tolerance: float

    @property
    def allowed(self) -> Array:
        return self.tolerance * np.nan_to_num(self.ode).max(axis=0)


class Verdict(NamedTuple):
    outcome: str  # agrees, differs or undecided
    cause: str | None
    words: str


def _excess(evidence: Evidence, runs: Moments, level: float, sign: int) -> Array:
    """How far the gap, widened (+1) or narrowed (-1) by its margin, passes what is allowed."""
    gap = np.abs(runs.mean - evidence.ode) + sign * runs.margin(level)
    return np.nan_to_num(gap - evidence.allowed, nan=-np.inf)


def _clear_excess(evidence: Evidence, runs: Moments) -> Array:
    # Any one time and group can raise the alarm, so they share the false-alarm rate.
    return _excess(evidence, runs, 1 - FALSE_ALARM / evidence.ode.size, -1)


def judge(evidence: Evidence, well_mixed: Callable[[], Moments]) -> Verdict:
    """`well_mixed` simulates the same population with nothing that the ODE lacks."""
    runs, everyone = len(evidence.extinct_at), evidence.everyone
    if runs < FEWEST_RUNS:
        return Verdict("undecided", None, f"Too few runs to tell: use at least {FEWEST_RUNS}.")
    gaps, clear = everyone.mean - evidence.ode, _clear_excess(evidence, everyone)
    if np.isnan(gaps).all():
        return Verdict("undecided", None, "There is nothing to compare: every group is empty.")
    differs = clear.max() > 1e-12
    ranking = clear if differs else np.nan_to_num(np.abs(gaps) / (evidence.allowed + 1e-300))
    worst = np.unravel_index(ranking.argmax(), gaps.shape)
    time, group = worst
    where = (
        f"mean prevalence ({evidence.scenario.model.groups[group]}) in year "
        f"{evidence.times[time]:.4g} is {everyone.mean[worst]:.3g} (standard error "
        f"{everyone.se[worst]:.2g}) against the ODE's {evidence.ode[worst]:.3g}"
    )
    limit = f"{100 * evidence.tolerance:g}% of each group's peak"
    if differs:
        cause, reason = _cause(evidence, worst, well_mixed)
        return Verdict("differs", cause, f"The runs differ from the ODE: {where}. {reason}")
    if _excess(evidence, everyone, 0.95, 1).max() <= 1e-12:
        words = f"The runs agree with the ODE, to within {limit}. At the widest gap, {where}."
        return Verdict("agrees", None, words)
    words = f"Too few runs to tell whether the gap from the ODE stays within {limit}: {where}."
    return Verdict("undecided", None, f"{words} Try {4 * runs:,} runs.")


def _cause(
    evidence: Evidence, worst: tuple[np.intp, ...], well_mixed: Callable[[], Moments]
) -> tuple[str, str]:
    scenario, everyone = evidence.scenario, evidence.everyone
    gap = everyone.mean[worst] - evidence.ode[worst]
    if scenario.spec.beyond_ode:
        control = well_mixed()
        own = (everyone.mean[worst] - control.mean[worst]) * np.sign(gap)
        if own > max(3 * np.hypot(everyone.se[worst], control.se[worst]), abs(gap) / 4):
            return "network" if scenario.spec.network else "durations", (
                f"The likely cause is the {scenario.spec.beyond_ode}: the paper's own process, in "
                f"the same population, gives {control.mean[worst]:.3g} (standard error "
                f"{control.se[worst]:.2g})."
            )
    ended = evidence.extinct_at[evidence.extinct_at <= evidence.times[worst[0]]]
    share = len(ended) / len(evidence.extinct_at)
    if gap < 0 and share * evidence.ode[worst] > abs(gap) / 3:
        count = f"the infection had died out in {len(ended):,} of {len(evidence.extinct_at):,} runs"
        course = np.nansum(evidence.ode, axis=1)
        established = evidence.times[(course >= 0.9 * course.max()).argmax()]
        if np.median(ended) > established:
            return "small population", f"The likely cause is a small population: {count}."
        return "early extinction", f"The likely cause is early extinction: {count}."
    # Bias from chance is second order in the noise, so it stays below the spread of single runs.
    if evidence.smallest_group < SMALL_GROUP or abs(gap) < everyone.sd[worst]:
        return "small population", (
            "The likely cause is a small population, or few first cases: single runs vary widely "
            f"there (standard deviation {everyone.sd[worst]:.2g}). Try a larger --scale."
        )
    return "unexplained", "Neither extinction nor a small population explains it: check the rates."
