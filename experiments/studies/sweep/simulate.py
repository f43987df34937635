"""The runs at each point of a sweep."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from abm.shared.batch import Batch, Stop
from abm.shared.engine import MESA
from abm.shared.limits import QUICK, Load, Size, expected_size
from experiments.estimates import Moments, ratio, wilson
from experiments.running.pilot import MOST_NEEDED, USEFUL, pilot, runs_needed
from experiments.running.plan import Ensemble
from experiments.running.runner import Runner
from experiments.running.settings import checked_runs
from experiments.running.study import Study
from experiments.studies.extinction.early_stop import safe_stop
from experiments.studies.sweep.design import Point
from odes.declaration.equations import Equations
from odes.values import Array

_USUAL_RUNS = 32
_FIRST_ROUND = 300  # runs at each point, where each gets what it needs
_PATIENCE = 100.0  # seconds, for the runs of a whole sweep of extinction
_SAMPLED = 9  # points, by which the cost is judged


class Simulated(NamedTuple):
    outcomes: pd.DataFrame  # by point
    runs: int  # the most at any point


def outcomes_of(equations: Equations, counts: Array, infections: Array) -> Array:
    overall = ratio(counts @ equations.infected, counts @ ~equations.counters)
    return np.column_stack([overall, equations.prevalence(counts), infections.sum(axis=1)])


def sampled(count: int) -> list[int]:
    """The places of a few points, spread over a grid without falling in step with it."""
    golden = (np.arange(_SAMPLED) * (math.sqrt(5) - 1) / 2 + 0.9) % 1
    return list(range(count)) if count <= _SAMPLED else sorted(set((golden * count).astype(int)))


def _stops(points: list[Point]) -> list[Stop | None]:
    """The rule does not depend on which cases come first."""
    known: dict[tuple[int, float], Stop | None] = {}
    for point in points:
        if (key := (id(point.host), point.scenario.scale)) not in known:
            rule = safe_stop(point.scenario, point.host) or Stop()
            known[key] = None if point.scenario.cases_can_return else rule
    return [known[id(point.host), point.scenario.scale] for point in points]


class _Design(NamedTuple):
    sizes: list[Size]
    stops: list[Stop | None]
    most: int  # runs at a point
    as_needed: bool  # whether a point gets fewer, if those give it a USEFUL interval


def _design(
    study: Study, points: list[Point], runs: int | None, of_extinction: bool, stops_early: bool
) -> _Design:
    plan, cases, runs = study.plan, [point.scenario for point in points], checked_runs(runs)
    sizes = [expected_size(case) for case in study.executor.with_progress(cases)]
    stops: list[Stop | None] = _stops(points) if stops_early else [None] * len(points)
    quick = plan.quick_engine(*cases, of_few_cases=of_extinction and stops_early)
    usual = runs or (MOST_NEEDED if of_extinction else _USUAL_RUNS)
    some, each = sampled(len(points)), len(points) / len(sampled(len(points)))
    loads = [Load(size, usual) for size in sizes]
    if stops_early and plan.seconds(usual, *sizes, engine=MESA) > QUICK:
        pilots = [
            pilot(study.runner, f"pilot{i}", cases[i], stops[i], sizes[i], quick) for i in some
        ]
        loads = [Load(seen.size, round(each * (runs or seen.needed))) for seen in pilots]
    plan.spare_the_wait(loads, quick)
    if of_extinction and not runs:
        seconds = sum(plan.seconds(load.runs, load.size) for load in loads)
        affordable = _PATIENCE * sum(load.runs for load in loads) / seconds / len(points)
        usual = usual if seconds <= _PATIENCE else int(np.clip(affordable, _USUAL_RUNS, usual))
    as_needed = study.settings.get("as_needed", None, of_extinction and runs is None)
    if runs:
        as_needed = study.settings.get("as_needed", False)
    most = study.settings.runs(runs, usual)
    loads = [
        Load(load.size, min(load.runs, round(most * len(points) / len(loads)))) for load in loads
    ]
    study.begin(loads)
    if stops_early:  # for the size of batches
        share = sum(load.work(plan.engine) / load.runs for load in loads) / len(loads)
        sizes = [_no_costlier(size, 4 * share, study.runner) for size in sizes]
    return _Design(sizes, stops, most, as_needed)


def _no_costlier(size: Size, work: float, runner: Runner) -> Size:
    factor = min(work / size.work(runner.plan.engine), 1.0)
    of_cases = size.of_cases and size.of_cases._replace(cases=size.of_cases.cases * factor)
    return size._replace(events=size.events * factor, of_cases=of_cases)


def simulated(
    study: Study,
    points: list[Point],
    runs: int | None,
    names: list[str],
    *,
    of_extinction: bool,
    stops_early: bool,
) -> Simulated:
    """`names` are those of `outcomes_of`. A run that was stopped says nothing of them."""
    design = _design(study, points, runs, of_extinction, stops_early)
    end, equations = np.array([study.subject.end]), study.scenario.equations

    def per_run(_: int, batch: Batch) -> Array:
        outcomes = outcomes_of(equations, batch["counts"][:, -1], batch.all_infections()[:, -1:])
        return np.column_stack([outcomes, ~np.isnan(batch.extinct_at)])

    def wanted(made: Array) -> int:
        """Runs in all."""
        if not design.as_needed:
            return design.most
        if not len(made):
            return min(_FIRST_ROUND, design.most)
        chance = wilson(ended := int(made[:, -1].sum()), len(made))
        if max(chance.high - chance.value, chance.value - chance.low) <= USEFUL:
            return len(made)
        return min(max(runs_needed(ended, len(made), 0.5), len(made) + 100), design.most)

    def more(i: int) -> Ensemble:
        count, stop, size = wanted(results[i]) - len(results[i]), design.stops[i], design.sizes[i]
        ensemble = study.plan.ensemble(f"point{i}", points[i].scenario, count, end, stop, size)
        return ensemble._replace(first=len(results[i]))

    results = [np.zeros((0, len(names) + 1))] * len(points)
    while short := [i for i, made in enumerate(results) if wanted(made) > len(made)]:
        for i, made in zip(
            short, study.executor.gather(list(map(more, short)), per_run), strict=True
        ):
            results[i] = np.concatenate([results[i], made])

    rows = []
    for made, stop in zip(results, design.stops, strict=True):
        row: dict[str, float] = {}
        for name, column in zip(names, made.T[:-1], strict=True):
            row |= Moments(column + (np.nan if stop else 0.0)).estimate().columns(name)
        row |= wilson(made[:, -1].sum(), len(made)).columns("extinction")
        rows.append(row | ({"runs": len(made)} if of_extinction else {}))
    return Simulated(pd.DataFrame(rows), max(map(len, results)))
