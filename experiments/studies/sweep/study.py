"""Outcomes over a grid or a Latin hypercube of parameter values."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd

from abm.shared.limits import Load, expected_size, needs
from experiments.estimates import partial_rank_correlations
from experiments.results.result import Result
from experiments.running.call import study_function
from experiments.running.options import Options
from experiments.running.settings import checked_runs
from experiments.running.study import Study
from experiments.studies.starts import index_compartment
from experiments.studies.sweep.branching import branching_at, branching_curve, threshold_of
from experiments.studies.sweep.design import (
    MOST_POINTS,
    Point,
    Points,
    is_index,
    points_in,
    read_ranges,
    sweepable,
)
from experiments.studies.sweep.record import Sweep
from experiments.studies.sweep.report import report
from experiments.studies.sweep.simulate import outcomes_of, sampled, simulated
from odes import InputError, Scenario, values
from odes.errors import NoTheory
from odes.scenario.warnings import unused, warn
from odes.sources import Source
from odes.theory.equilibria import some_stable_state
from odes.theory.formula.surface import r0_surface
from odes.theory.interface import Theory, theory_for
from odes.values import Array

_FINE = 61  # points along each axis of the contours


@study_function()
def sweep(
    scenario: Source,
    vary: Mapping[str, Sequence[float | str]],
    *,
    samples: int | None = None,
    outcome: str | None = None,
    index: str | None = None,
    runs: int | None = None,
    early_stop: bool | None = None,
    **options: Unpack[Options],
) -> Result:
    """Outcomes in the last year, over a grid or a Latin hypercube of parameter values.

    They come from the ODE (the pair ODE on a network), or from simulation if `runs`, `engine` or
    `model_class` is given, or if the outcome is extinction.

    Args:
        scenario: A built-in name, a file, a `Model` or a `Scenario`.
        vary: For each parameter, a list of values, or a range `(low, high[, steps])`.
            One or two make a grid, or three for extinction: its axis, curves and panels. Also
            "r0", "scale", "index", a compartment's start, or "network.LAYER.duration" and the like.
        samples: Points in a Latin hypercube, which takes any number of parameters.
        outcome: The one to draw: "r0", "prevalence" (the default), "prevalence:GROUP",
            "infections" or "extinction", beside which `theory` is the branching approximation.
        index: A compartment. Each point then starts from one case there, added to the
            disease-free population. Vary that compartment for more first cases.
        runs: Runs at each point. When simulating, the default is 32. For extinction, each gets
            enough for 2 percentage points either way.
        early_stop: Whether runs of extinction end once their fate is known, as is the default.
            The other outcomes are then left empty.
        **options: Those that every study takes, such as `seed`, `engine` and `out`.

    Returns:
        Every outcome at each of the `points`, and for a hypercube partial rank correlations.

    Example:
        >>> import hivabm
        >>> hivabm.sweep("bridge", {"epsilon": (0.2, 0.8, 3)}).tables["points"].epsilon.tolist()
        [0.2, 0.5, 0.8]
    """
    with Study("sweep", scenario, options) as study:
        settings, base = study.settings, study.scenario
        named = values.table(vary, sweepable(base), "parameter")
        outcome = settings.choice("outcome", outcome, _known_outcomes(base), "prevalence")
        samples = settings.whole("samples", samples, low=len(named) + 3, high=MOST_POINTS)
        ranges = settings.get("vary", read_ranges(base, named, samples, outcome == "extinction"))
        warn(unused(base, filter(base.parameters.__contains__, ranges)))
        twice = [name for name in ranges if name in study.values_given]
        warn(f"the value set for {name} has no effect: the sweep varies it." for name in twice)
        study.caution(_overruled(base, ranges, options.get("r0")))
        index = settings.get("index", None if index is None else index_compartment(base, index))
        if index and any(is_index(base, name) for name in ranges):
            raise InputError("the index is both given and varied; leave one of the two out.")
        stops_early = outcome == "extinction" and settings.switch(
            "early_stop", early_stop, default=True
        )
        if Points(base, index, ranges).has_index:
            study.replaces_cases("each point starts from the index compartment's cases alone")
            if others := [name for name in ranges if name in base.initial and name != index]:
                raise InputError(
                    f"with an index, the start is the disease-free population, so {others[0]} "
                    "cannot be varied. Vary scale for its size, or the --index for the first "
                    "cases."
                )
        return study.finish(
            report(_compute(study, ranges, samples, outcome, index, runs, stops_early))
        )


def _overruled(scenario: Scenario, varied: Mapping[str, Any], r0: float | None) -> Iterator[str]:
    for name in varied:
        if name in scenario.schedule.trends:
            yield f"each value that the sweep gives {name} replaces its trend."
        if years := [
            c.year
            for c in scenario.schedule.interventions
            if name in c.set and c.year < scenario.end
        ]:
            yield f"the sweep sets {name} only until the intervention in year {years[0]:g}."
    if r0 is not None and "r0" in varied:
        yield "the r0 that was set has no effect: the sweep varies it."
    elif r0 is not None and varied.keys() & scenario.parameters.keys():
        yield "r0 was set before the sweep, so each point has its own R0."


def _final_outcomes(scenario: Scenario) -> list[str]:
    return ["prevalence", *(f"prevalence:{group}" for group in scenario.model.groups), "infections"]


def _known_outcomes(scenario: Scenario) -> list[str]:
    own_r0 = f"{theory_for(scenario).prefix}r0"
    return list(dict.fromkeys(["r0", *_final_outcomes(scenario), "extinction", own_r0]))


def _compute(
    study: Study,
    ranges: dict[str, Any],
    samples: int | None,
    outcome: str,
    index: str | None,
    runs: int | None,
    stops_early: bool,
) -> Sweep:
    settings, plan, units = study.settings, study.plan, sweepable(study.scenario)
    base = study.scenario.change(trends={n: None for n in ranges if n in study.scenario.parameters})
    names, of_extinction = _final_outcomes(base), outcome == "extinction"
    asked = runs is not None or bool(plan.named_engine) or of_extinction
    simulate = settings.get("simulate", asked or None, False)

    table, design = points_in(base, ranges, samples, plan.seed), Points(base, index, ranges)
    rows = table.to_dict("records")
    some = [design.at(rows[i]).scenario for i in sampled(len(rows))]
    if needs(some[0]) != needs(base):  # the sweep itself gives a layer its network
        plan.scenario = base.replaced(network=some[0].network)
    if simulate:  # by a few of its points, before all of them are solved
        count = (checked_runs(runs) or 32) * len(rows) // len(some)
        loads = [Load(expected_size(case), count) for case in some]
        plan.check_size(loads, plan.quick_engine(*some, of_few_cases=stops_early))
    points = [design.at(row) for row in study.executor.with_progress(rows)]
    if simulate:
        outcomes, count = simulated(
            study, points, runs, names, of_extinction=of_extinction, stops_early=stops_early
        )
    else:
        outcomes, count = _solved(study, [point.scenario for point in points], names), 0
    r0_column = f"{theory_for(some[0]).prefix}r0"
    hosts = list(dict.fromkeys(point.host for point in points))
    if "r0" not in ranges or "r0" in (*base.parameters, *base.initial):
        by_host = {host: _r0(theory_for(host).mean_field) for host in hosts}
        outcomes.insert(0, "r0", [by_host[point.host] for point in points])
    if r0_column != "r0":
        by_host = {host: _r0(theory_for(host)) for host in hosts}
        outcomes.insert(0, r0_column, [by_host[point.host] for point in points])
    no_theory, curve, thresholds = "", None, pd.Series(dtype=float)
    if of_extinction:
        branching = pd.DataFrame(map(branching_at, study.executor.with_progress(points)))
        no_theory = branching.pop("reason").max()
        outcomes = pd.concat([outcomes, branching], axis=1)
        starts = {"index": [p.first_case for p in points], "people": [p.people for p in points]}
        outcomes = pd.DataFrame({n: v for n, v in starts.items() if n not in table}).join(outcomes)
        thresholds = pd.Series(map(threshold_of, points))
        curve = None if samples or no_theory else branching_curve(design, table)
    if clash := sorted(set(table) & set(outcomes)):
        raise InputError(f"the parameter {clash[0]} has the name of an outcome; rename it.")

    both, prcc = pd.concat([table, outcomes], axis=1), None
    outcome = r0_column if outcome == "r0" else outcome
    if samples:
        correlations = partial_rank_correlations(table.to_numpy(), both[outcome].to_numpy())
        prcc = pd.DataFrame({"parameter": list(ranges), **correlations.columns("prcc")})
    return Sweep(
        study.subject,
        {name: units[name] for name in ranges},
        outcome,
        both,
        prcc,
        plan.seed,
        count,
        later_changes=base.schedule.changes_but_seasons(base.end),
        index_case=index,
        branching_curve=curve,
        thresholds=thresholds,
        no_branching=no_theory,
        fine_r0=_fine_r0(base, both) if len(ranges) == 2 and not samples else None,
        lasts_below_one=_lasts_below_one(points, both) if r0_column == "r0" else None,
    )


def _fine_r0(base: Scenario, table: pd.DataFrame) -> pd.DataFrame | None:
    """By the formula, if that gives the R0 of every point."""
    names = list(table.columns[:2])
    if "network_r0" in table or not set(names) <= base.parameters.keys():
        return None
    x, y = (np.linspace(table[name].min(), table[name].max(), _FINE) for name in names)
    fine = dict(zip(names, np.meshgrid(x, y), strict=True))
    r0 = r0_surface(base, {name: np.append(fine[name], table[name]) for name in names})
    if r0 is None or not np.allclose(r0[_FINE**2 :], table.r0, rtol=1e-6, equal_nan=True):
        return None
    return pd.DataFrame(r0[: _FINE**2].reshape(_FINE, _FINE), y, x)


def _lasts_below_one(points: list[Point], table: pd.DataFrame) -> float | None:
    """At the point whose R0 is nearest below 1, if it does there."""
    below = table.r0[table.r0 < 1 - 1e-6]
    if below.empty or (host := points[below.idxmax()].host).schedule.period:
        return None
    scenario = host.living
    with contextlib.suppress(InputError):
        if some_stable_state(scenario.equations, scenario.start, scenario.vector) is not None:
            return float(below.max())
    return None


def _r0(theory: Theory) -> float:
    try:
        return theory.r0()
    except NoTheory:
        return math.nan


def _solved(study: Study, cases: list[Scenario], names: list[str]) -> pd.DataFrame:
    theories = list(map(theory_for, cases))

    def last_year(theory: Theory) -> Array:
        ode = theory.path(np.array([study.subject.end]))
        if ode.reason:
            raise NoTheory(f"{ode.reason} Give --runs to simulate.")
        return outcomes_of(ode.equations, ode.counts, ode.infections)[0]

    outcomes = pd.DataFrame(map(last_year, study.executor.with_progress(theories)), columns=names)
    if study.subject.structure:
        outcomes[[f"mean_field_{n}" for n in names]] = [last_year(t.mean_field) for t in theories]
    study.begin([])
    return outcomes
