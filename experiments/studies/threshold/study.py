"""Sweep R0 across the threshold in populations of several sizes."""

from collections.abc import Callable, Sequence
from typing import Unpack

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

import odes
from abm.shared.batch import Batch, Stop
from abm.shared.engine import ENGINES, Engine
from abm.shared.limits import Load, Size, expected_size, fastest_engine
from experiments.estimates import Estimate, Moments, quantiles, wilson
from experiments.results.result import Result
from experiments.running.call import study_function
from experiments.running.options import Options
from experiments.running.study import Study
from experiments.studies.starts import (
    index_compartment,
    one_case,
    seeded,
    usual_index,
    worst_hit,
)
from experiments.studies.threshold.curves import theory_curves
from experiments.studies.threshold.growth import Search
from experiments.studies.threshold.record import (
    ESTABLISHED,
    UNSETTLED,
    NetworkTheory,
    ThresholdSweep,
)
from experiments.studies.threshold.report import report
from odes import InputError, Scenario
from odes.errors import NoTheory
from odes.scenario.warnings import warn
from odes.sources import Source
from odes.theory.interface import theory_for
from odes.theory.ode import output_times
from odes.values import Array

# Multiples of the estimated threshold.
_GRID = np.array([0.6, 0.75, 0.85, 0.92, 0.97, 1.0, 1.03, 1.08, 1.15, 1.25, 1.4, 1.65, 2.0])
_SWEEP_SECONDS = 4.0


@study_function(without=["r0"])
def threshold(
    scenario: Source,
    *,
    scales: Sequence[float] | None = None,
    runs: int | None = None,
    index: str | None = None,
    effort: float | None = None,
    **options: Unpack[Options],
) -> Result:
    """Estimate, from simulations alone, the mean-field R0 at which outbreaks start to grow.

    R0 is then swept round that estimate, from one case and from an established outbreak.

    Args:
        scenario: A built-in name, a file, a `Model` or a `Scenario`.
        scales: Multiples of the population, for the sweep. By default, three.
        runs: Runs at each point of the sweep. By default as many as are affordable, up to 1,000.
        index: The compartment of the one case. By default, the one that most new cases enter.
        effort: Multiplies the simulation behind the estimate; 4 about halves its interval.
        **options: Those that every study takes, such as `seed`, `engine` and `out`.

    Returns:
        `threshold_r0` with its interval, and the width of the `window` round it at each scale.

    Example:
        >>> import hivabm
        >>> result = hivabm.threshold("voulgarelis-constant", effort=0.05, runs=10, seed=1)
        >>> round(result["threshold_r0"], 1)
        1.0
    """
    if options.get("r0") is not None:
        raise InputError("threshold sweeps R0 itself, so it takes no r0.")
    with Study("threshold", scenario, options) as study:
        _check_has_a_threshold(study.scenario)
        study.replaces_cases("threshold seeds its own")
        search = Search(
            study.runner, study.settings.number("effort", effort, 1.0, low=0.001, high=10_000)
        )
        study.plan.fix_engine()
        index = None if index is None else index_compartment(study.scenario, index)
        index = study.settings.get("index", index, usual_index(study.scenario))
        return study.finish(report(_compute(study, search, index, scales, runs)))


def _check_has_a_threshold(scenario: Scenario) -> None:
    if changes := scenario.schedule.changes_but_seasons():
        raise InputError(
            f"a threshold needs constant parameters, or periodic ones; leave out the {changes}."
        )
    if scenario.threshold_rates().r0() == 0:
        raise InputError(
            "there is no transmission in the disease-free state, so R0 cannot be swept."
        )
    background = scenario.disease_free()
    if not (background.in_shares or background.steady_in_cases):
        raise InputError(
            f"there is no fixed threshold: contact depends on the size of the groups, which "
            f"changes ({background.growth_in_words})."
        )


def _compute(
    study: Study, search: Search, index: str, scales: Sequence[float] | None, runs: int | None
) -> ThresholdSweep:
    scenario = study.scenario
    unit = expected_size(seeded(scenario.change(r0=1.2), ESTABLISHED, 1.0))
    usual = _default_scales(scenario, lambda factors: _affordable(study, unit, factors)[1])
    factors = study.settings.scales(scales, "the narrowing of the window", usual)
    engine, affordable = _affordable(study, unit, factors)
    engine = ENGINES[study.settings.get("sweep_engine", None, engine.name)]
    count = study.settings.runs(runs, np.clip(affordable, 10, 1000), least=2)
    sizes = [unit.times(factor) for factor in factors]
    one_case(scenario, index, factors[0])  # refuses a network that cannot be this small
    of_sweep = [Load(size, 2 * len(_GRID) * count) for size in sizes]
    study.begin([*search.plan, *(of_sweep if engine == study.plan.engine else [])])

    estimated = search.run()
    grid = np.array([float(f"{r0:.4g}") for r0 in _GRID * estimated.estimate.value])
    sweep = _sweep(study, search, engine, grid, factors, sizes, index, count)
    window = pd.DataFrame(
        {"people": people, **_window(rows, count, study.plan.seed).columns("width")}
        for people, rows in sweep.groupby("people")
    )
    warn([UNSETTLED] if not estimated.settled else [])
    curves = theory_curves(scenario, grid, index, ESTABLISHED)
    network = _network_theory(scenario, estimated.estimate)
    group = scenario.model.groups[worst_hit(scenario)]
    return ThresholdSweep(
        study.subject, estimated, network, count, index, factors, group, sweep, window, curves
    )


def _affordable(study: Study, unit: Size, factors: list[float]) -> tuple[Engine, float]:
    """The sweep's engine and runs. In small populations an exact engine may be the quicker."""
    plan, sizes = study.plan, [unit.times(factor) for factor in factors]
    engines = [fastest_engine(study.scenario)] if plan.stand_in else []
    seconds = {e: plan.seconds(64, *sizes, engine=e) / 64 for e in (*engines, plan.engine)}
    engine = min(seconds, key=seconds.__getitem__)
    # A run from one case costs less than one from many, since most soon end.
    return engine, _SWEEP_SECONDS / (1.5 * len(_GRID) * seconds[engine])


def _default_scales(scenario: Scenario, affordable: Callable[[list[float]], float]) -> list[float]:
    """Three sizes: the smallest group from 50 people up, or from as few as 12 if runs are slow."""
    if scenario.scale != 1:
        return [1.0, 4.0, 16.0]
    sizes = scenario.equations.members @ scenario.disease_free().state
    usual = max(50 / sizes[sizes > 0].min(), 500 / sizes.sum())
    runs = affordable([usual, 4 * usual, 16 * usual])
    base = float(f"{usual * np.clip(runs / 100, 1 / 4, 1):.2g}")
    return [base, 4 * base, 16 * base]


def _network_theory(scenario: Scenario, estimate: Estimate) -> NetworkTheory:
    theory, there = theory_for(scenario), None
    if not theory.refinements:
        return NetworkTheory()
    try:
        there = theory_for(scenario.change(r0=estimate.value)).r0()
        return NetworkTheory(there, theory.threshold_r0())
    except NoTheory as reason:
        return NetworkTheory(there, reason=str(reason))


def _sweep(
    study: Study,
    search: Search,
    engine: Engine,
    grid: Array,
    factors: list[float],
    sizes: list[Size],
    index: str,
    runs: int,
) -> pd.DataFrame:
    scenario = study.scenario
    equations, times = scenario.equations, output_times(scenario, 2)
    people, group = odes.disease_free(scenario).sum(), worst_hit(scenario)
    keys, ensembles = [], []
    for i, (factor, size) in enumerate(zip(factors, sizes, strict=True)):
        for j, r0 in enumerate(grid):
            base = scenario.change(r0=r0)
            keys.append({"people": round(people * factor), "r0": r0})
            starts = {
                "one": one_case(base, index, factor),
                "many": seeded(base, ESTABLISHED, factor),
            }
            for name, start in starts.items():
                case = search.in_steps(start)
                ensembles.append(
                    study.plan.ensemble(
                        f"{name}-{i}-{j}", case, runs, times, Stop(), size=size, engine=engine
                    )
                )

    def outcomes(position: int, batch: Batch) -> Array:
        counts = batch["counts"]
        first, last = counts[:, :, equations.infected].sum(axis=2).T
        prevalence = np.where(last > 0, equations.prevalence(counts[:, 1])[:, group], np.nan)
        return np.column_stack([last > first, prevalence, batch.extinct_at])

    results, rows = study.executor.gather(ensembles, outcomes, "sweep"), []
    for key, single, established in zip(keys, results[::2], results[1::2], strict=True):
        grew, prevalence, extinct_at = established.T
        lasted = Moments(np.nan_to_num(extinct_at - scenario.start_year, nan=scenario.years))
        rows.append(
            key
            | wilson(np.isnan(single[:, 2]).sum(), runs).columns("survival")
            | wilson(grew.sum(), runs).columns("grew")
            | Moments(prevalence).estimate().columns("prevalence")
            | lasted.estimate().columns("restricted_mean_years")
        )
    return pd.DataFrame(rows)


def _window(rows: pd.DataFrame, runs: int, seed: int) -> Estimate:
    def width(chances: Array) -> float:
        rising = isotonic_regression(chances).x + 1e-9 * np.arange(len(chances))
        low, high = np.interp([0.25, 0.75], rising, rows.r0, left=np.nan, right=np.nan)
        return float(high - low)

    chances = rows.grew.to_numpy()
    draws = np.random.default_rng(seed).binomial(runs, chances, (500, len(chances))) / runs
    widths = np.array([width(draw) for draw in draws])
    low, high = quantiles(widths, [0.025, 0.975])
    # Resamples that do not span the window are wider than any that do.
    return Estimate(width(chances), low, high if np.isnan(widths).mean() < 0.025 else np.nan)
