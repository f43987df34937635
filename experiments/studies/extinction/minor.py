"""The size and length of outbreaks that fail to take off; a closed population's final size."""

import contextlib
import math

import numpy as np
import pandas as pd
from scipy.integrate import simpson

from experiments.estimates import Moments, wilson
from experiments.studies.extinction.record import (
    FinalSize,
    MajorOutbreaks,
    MinorOutbreaks,
    Outbreaks,
    Theories,
)
from experiments.studies.extinction.takeoff import largest_minor
from odes import Scenario
from odes.errors import NoTheory
from odes.theory.branching import branching_rates
from odes.theory.interface import theory_for
from odes.theory.long_run import has_one_epidemic
from odes.theory.outbreak_size import Sizes, outbreak_sizes
from odes.values import Array

_WIDE = 4  # standard errors
_BINS = 30


def _shares(values: Array, edges: Array) -> pd.DataFrame:
    counts = np.histogram(values, edges)[0]
    return pd.DataFrame(
        {"from": edges[:-1], "below": edges[1:], **wilson(counts, len(values)).columns("share")}
    )


def _whole_edges(least: float, most: float) -> Array:
    width = math.ceil((most - least + 1) / _BINS)
    return np.arange(least, most + width + 1, width).astype(int)


def _sizes(scenario: Scenario, host: Scenario) -> Sizes | None:
    with contextlib.suppress(NoTheory):
        scenario.require_well_mixed("The theory of sizes")
        infected = scenario.equations.infected
        first_cases, is_case = scenario.start[infected], scenario.equations.cases[infected]
        return outbreak_sizes(branching_rates(host), first_cases, scenario.years, is_case)
    return None


def _final_size(scenario: Scenario, runs: pd.DataFrame) -> FinalSize | None:
    if not has_one_epidemic(scenario) or scenario.campaigns or runs.stopped_early.any():
        return None
    by_ode = None
    with contextlib.suppress(NoTheory):
        by_ode = (
            None
            if scenario.schedule.changes_before(scenario.end)
            else theory_for(scenario).final_size()
        )
    cases = runs.cases.to_numpy()
    table = _shares(cases, _whole_edges(cases.min(), max(cases.max(), cases.min() + 5)))
    return FinalSize(
        table, None if by_ode is None else by_ode * scenario.people, int((~runs.extinct).sum())
    )


def _divide(runs: pd.DataFrame, first: int, expected: Theories, sizes: Sizes | None) -> float:
    """The most cases that a minor outbreak has. Raises `NoTheory` if the two kinds overlap."""
    ended, chance = runs.extinct.to_numpy(), expected.best_branching
    cases = np.where(runs.stopped_early, np.inf, runs.cases)
    none_can_take_off = expected.eventual == 1 and not expected.start_matters
    if (
        chance is not None
        and chance * len(runs) < 0.05
        and ended.sum() > 2
        and not none_can_take_off
    ):
        return 0  # chance alone would have ended none of them
    if not none_can_take_off and (largest := largest_minor(cases, ended, first)) is not None:
        return largest
    if chance is not None and ended.any() and (sizes or none_can_take_off):
        # With no gap to go by, all that ended are minor only if they look like the theory's.
        too_many = not none_can_take_off and wilson(ended.sum(), len(runs), _WIDE).low > chance
        too_large = sizes and cases[ended].mean() > (
            sizes.mean + _WIDE * sizes.sd / math.sqrt(ended.sum()) + 1e-6
        )
        if not (too_many or too_large):
            return math.inf
    raise NoTheory(
        "in these runs, no size divides the outbreaks that died out by chance from those that "
        "took off and then ended."
    )


def outbreaks(
    scenario: Scenario, host: Scenario, runs: pd.DataFrame, expected: Theories
) -> Outbreaks:
    """`host` is the scenario before any index case was added."""
    final = _final_size(scenario, runs)
    first = int(scenario.start @ scenario.equations.infected)
    if not first or scenario.imports_cases or not runs.extinct.any():
        return Outbreaks(final)
    if scenario.subclass:  # of whose rules theory knows nothing
        expected = Theories()
    has_theory = bool(expected.branching and not expected.start_matters)
    sizes = _sizes(scenario, host) if has_theory else None
    try:
        most = _divide(runs, first, expected, sizes)
    except NoTheory as reason:
        return Outbreaks(final, no_minor=str(reason))
    larger = runs.cases[runs.cases > most].to_numpy()
    major = MajorOutbreaks(len(larger), Moments(larger).estimate()) if len(larger) > 1 else None
    if (count := (runs.extinct & (runs.cases <= most)).sum()) < 2:
        few = "only one" if count else "none"
        return Outbreaks(final, None, major, f"{few} of these runs died out before taking off.")
    return Outbreaks(
        final, _minor(scenario, host if has_theory else None, runs, most, sizes), major
    )


def _minor(
    scenario: Scenario, host: Scenario | None, runs: pd.DataFrame, most: float, sizes: Sizes | None
) -> MinorOutbreaks:
    """There is a `host` if its branching theory applies."""
    ended = runs[runs.extinct]
    first, minor = int(scenario.start @ scenario.equations.cases), ended[ended.cases <= most]
    cases, years = minor.cases.to_numpy(), minor.extinct_at.to_numpy() - scenario.start_year
    by_size = _shares(cases, _whole_edges(first, max(np.quantile(cases, 0.98), first + 5)))
    by_length = _shares(years, np.linspace(0, np.quantile(years, 0.98) or 1, _BINS + 1))
    mean_years = None
    if sizes:
        below = np.append(0, np.cumsum(sizes.chances))
        ends = (
            np.interp(by_size[end] - first, range(len(below)), below, right=np.nan)
            for end in ("below", "from")
        )
        by_size["theory"] = np.subtract(*ends)
    if host:
        grid = scenario.years * np.linspace(0, 1, 601) ** 3  # most end early
        by_then = theory_for(host).extinction(scenario.initial, grid)
        if by_then[-1] > 1e-9:
            by_then /= by_then[-1]
            mean_years = float(simpson(1 - by_then, x=grid))
            by_length["theory"] = np.diff(np.interp([0, *by_length.below], grid, by_then))
    return MinorOutbreaks(
        len(minor),
        len(ended) - len(minor),
        None if math.isinf(most) else int(most),
        Moments(cases).estimate(),
        Moments(years).estimate(),
        sizes.mean if sizes else None,
        mean_years,
        by_size,
        by_length,
    )
