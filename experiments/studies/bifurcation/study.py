"""The equilibria through a parameter, and what a finite population makes of them."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from abm.shared.batch import Batch, Stop
from abm.shared.limits import MOST_RUNS, Load, expected_size
from experiments.estimates import Estimate, Moments, ratio
from experiments.results.result import Result
from experiments.running.call import study_function
from experiments.running.options import Options
from experiments.running.study import Study
from experiments.studies.bifurcation.record import Bifurcation
from experiments.studies.bifurcation.report import report
from experiments.studies.starts import starting_from
from experiments.studies.sweep.design import read_range, units_of
from odes import InputError, Scenario, values
from odes.declaration.equations import Equations
from odes.errors import NoTheory
from odes.scenario.held import held_but_seasons
from odes.scenario.warnings import unused, warn
from odes.sources import Source
from odes.theory.continuation import Diagram, diagram_of
from odes.theory.parameter_line import Line
from odes.values import Array

_VALUES = 13  # at which runs are made
_SECONDS, _FEWEST, _PLENTY = 0.8, 6, 200  # for all those runs; and runs at each


@study_function()
def bifurcation(
    scenario: Source,
    vary: Mapping[str, Sequence[float | str]] | None = None,
    *,
    runs: int | None = None,
    **options: Unpack[Options],
) -> Result:
    """Follow the ODE's equilibria through a parameter, unstable branches and folds included.

    Args:
        scenario: A built-in name, a file, a `Model` or a `Scenario`.
        vary: A parameter, or "r0", with its `(low, high)`. Any further parameters move through
            their ranges in step with it. By default, R0 from 0.1 to 2, or to the scenario's own.
        runs: Runs at each of 13 values, to draw over the diagram; 0 for none. By default, as many
            as take a second.
        **options: Those that every study takes, such as `seed`, `engine` and `out`.

    Returns:
        The `threshold` and its `direction`, the `folds`, the onsets of `oscillations`, and
        the table of `branches`.

    Example:
        >>> import hivabm
        >>> hivabm.bifurcation("kaur-endemic", {"r0": (0.5, 2)}, runs=0)["direction"]
        'forward'
    """
    with Study("bifurcation", scenario, options) as study:
        ranges = study.settings.get("vary", _read_ranges(study.scenario, vary))
        parameters = [name for name in ranges if name in study.scenario.parameters]
        warn(unused(study.scenario, parameters))
        base = study.scenario.change(trends=dict.fromkeys(parameters))
        if totals := base.equations.counters_read:
            raise NoTheory(f"a rate depends on {totals[0]}, a running total with no equilibrium.")
        asked = None if runs is None else values.whole(runs, "runs", high=MOST_RUNS)
        return study.finish(report(_compute(study, base, ranges, asked)))


def _read_ranges(scenario: Scenario, vary: Any) -> dict[str, list[float]]:
    if not (
        given := values.table(
            {} if vary is None else vary, ["r0", *scenario.parameters], "parameter"
        )
    ):
        rates = scenario.threshold_rates()
        # Infected births alone may give more than the usual lowest.
        low = max(0.1, 1.02 * rates.with_contact(0).r0())
        return {"r0": [float(f"{end:.3g}") for end in (low, max(2.0, 2 * low, rates.r0()))]}
    ranges = {
        name: read_range(scenario, name, ends, plain=True)[:2] for name, ends in given.items()
    }
    if len(ranges) > 1 and not ranges.keys() <= scenario.parameters.keys():
        raise InputError("r0 cannot be varied together with a parameter. Give one or the other.")
    return ranges


def table_of(line: Line, diagram: Diagram) -> pd.DataFrame:
    equations, rows = line.scenario.equations, []
    for number, branch in enumerate([diagram.disease_free, *diagram.branches]):
        for point in branch:
            row = {"value": point.value, "r0": line.r0(point.value)}
            row["prevalence"] = float(ratio(point.state @ equations.infected, point.state.sum()))
            swings = point.event == "oscillation"
            rows.append(
                row
                | {"stable": point.stable, "branch": number, "event": point.event or None}
                | {"period": 2 * np.pi / abs(point.eigenvalue.imag) if swings else np.nan}
                | {
                    f"prevalence:{g}": p
                    for g, p in zip(
                        equations.groups, equations.prevalence(point.state), strict=True
                    )
                }
                | {
                    f"people:{name}": count
                    for name, count in zip(equations.names, point.state, strict=True)
                }
            )
    if not rows:
        raise NoTheory("the ODE has no equilibrium that could be found in this range.")
    return pd.DataFrame(rows)


def _compute(study: Study, base: Scenario, ranges: dict[str, Any], runs: int | None) -> Bifurcation:
    line = Line(base, {name: tuple(ends) for name, ends in ranges.items()})
    diagram, no_threshold = diagram_of(line), ""
    branches = table_of(line, diagram)
    try:
        line.background(line.usual).invasion.r0()
        line.invasion(line.usual)
    except NoTheory as reason:
        no_threshold = str(reason)
    plan, grid, wait, simulated = study.plan, np.linspace(line.low, line.high, _VALUES), 0.0, None
    cases = [] if runs == 0 else [case_at(base, line, branches, value) for value in grid]
    sizes = list(map(expected_size, cases))
    if sizes and runs is None and "runs" not in study.store.settings:
        runs = min(int(plan.affordable_runs(_SECONDS, *sizes)), _PLENTY)
        runs = max(runs, _FEWEST) if plan.named_engine else runs * (runs >= _FEWEST)
        wait = 0.0 if runs else plan.seconds(_FEWEST, *sizes)
    count = study.settings.runs(runs, 0) if sizes and runs != 0 else 0
    if count:
        plan.fix_engine()
    study.begin([Load(size, count) for size in sizes] if count else [])
    if count:
        end = np.array([cases[0].end])
        # Finding each one's own step through a season would take longer than its runs.
        step = min(case.step_years for case in (cases[0], cases[-1]))
        ensembles = [
            plan.ensemble(f"point{i}", case.replaced(fixed_step=step), count, end, Stop(), sizes[i])
            for i, case in enumerate(cases)
        ]
        per_run = partial(_prevalence_if_left, base.equations)
        rows = map(_of_survivors, study.executor.gather(ensembles, per_run))
        simulated = pd.DataFrame({"value": grid, "r0": map(line.r0, grid)}).join(pd.DataFrame(rows))
    return Bifurcation(
        study.subject,
        list(ranges),
        units_of(base)[line.name],
        (line.low, line.high),
        branches,
        diagram.threshold,
        diagram.direction,
        math.nan if diagram.threshold is None else line.r0(diagram.threshold),
        no_threshold,
        line.has_season,
        base.schedule.changes_but_seasons(),
        simulated,
        count,
        wait,
    )


def case_at(base: Scenario, line: Line, branches: pd.DataFrame, value: float) -> Scenario:
    """Started near the highest stable endemic state there, or else from its own start."""
    changed = base.change(r0=value) if line.is_r0 else base.change(set=line.changes(value))
    case = held_but_seasons(changed)
    stable = branches[branches.stable & (branches.branch > 0)]
    nearby = stable[(stable.value - value).abs() <= 0.01 * (line.high - line.low)]
    if nearby.empty or base.graphs:
        return case
    state = nearby.loc[nearby.prevalence.idxmax()].filter(regex="^people:").to_numpy(dtype=float)
    return starting_from(case, state) if state @ base.equations.infected >= 5 else case


def _prevalence_if_left(equations: Equations, _: int, batch: Batch) -> Array:
    counts = batch["counts"][:, -1]
    cases = counts @ equations.infected
    return np.where(cases > 0, ratio(cases, counts @ ~equations.counters), np.nan)


def _of_survivors(prevalence: Array) -> dict[str, Any]:
    mean = Estimate(*np.clip(Moments(prevalence).estimate(), 0, 1))
    return mean.columns("prevalence") | {"survivors": int(np.isfinite(prevalence).sum())}
