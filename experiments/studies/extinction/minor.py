"""The size and length of outbreaks that fail to take off; a closed population's final size."""

import contextlib
import math

import numpy as np
import pandas as pd
from scipy.integrate import simpson

from experiments.estimates import Moments, wilson
from experiments.studies.extinction.record import FinalSize, MinorOutbreaks
from odes import Scenario
from odes.errors import NoTheory
from odes.scenarios.seasons import period
from odes.theory.branching import branching_rates
from odes.theory.interface import theory_for
from odes.theory.long_run import has_one_epidemic
from odes.theory.outbreak_size import Sizes, outbreak_sizes
from odes.values import Array

_RARE = 1e-5  # the chance that a minor outbreak is taken for a major one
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
    spec = scenario.spec
    with contextlib.suppress(NoTheory):
        spec.require_well_mixed("The theory of sizes")
        return outbreak_sizes(
            branching_rates(host), spec.start[spec.equations.infected], spec.years
        )
    return None


def final_size(scenario: Scenario, runs: pd.DataFrame) -> FinalSize | None:
    spec = scenario.spec
    if not has_one_epidemic(spec) or spec.campaigns or runs.stopped_early.any():
        return None
    by_ode = None
    with contextlib.suppress(NoTheory):
        by_ode = None if spec.changes_before(spec.end) else theory_for(scenario).final_size()
    cases = runs.cases.to_numpy()
    table = _shares(cases, _whole_edges(cases.min(), max(cases.max(), cases.min() + 5)))
    return FinalSize(
        table, None if by_ode is None else by_ode * spec.people, int((~runs.extinct).sum())
    )


def minor_outbreaks(
    scenario: Scenario,
    host: Scenario,
    runs: pd.DataFrame,
    final: FinalSize | None,
    *,
    has_theory: bool,
) -> MinorOutbreaks | None:
    """`host` is the scenario before any index case was added."""
    spec, ended = scenario.spec, runs[runs.extinct]
    first = int(spec.start[spec.equations.infected].sum())
    if len(ended) < 2 or not first or spec.imports_cases:
        return None
    has_theory = has_theory and not period(spec)
    sizes, most = _sizes(scenario, host) if has_theory else None, math.inf
    # An outbreak that took off may have ended too. Then it is larger than a minor one can be.
    if final and final.by_ode and final.by_ode > max(20 * first, 0.05 * spec.people):
        most = final.by_ode / 2
    if sizes and (is_past := 1 - np.cumsum(sizes.chances) < _RARE).any():
        most = min(most, first + int(is_past.argmax()))
    if len(minor := ended[ended.cases <= most]) < 2:
        return None
    cases, years = minor.cases.to_numpy(), minor.extinct_at.to_numpy() - spec.start_year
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
    if has_theory:
        grid = spec.years * np.linspace(0, 1, 601) ** 3  # most end early
        by_then = theory_for(host).extinction(spec.initial, grid)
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
