"""Outcomes over a grid or a Latin hypercube of parameter values."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd

from abm.shared.batch import Batch
from abm.shared.limits import Load, expected_size
from experiments.estimates import Moments, partial_rank_correlations, ratio, wilson
from experiments.inputs.scenarios import Source
from experiments.results.result import Result
from experiments.running.call import study_function
from experiments.running.options import Options
from experiments.running.study import Study
from experiments.studies.sweep.design import MOST_POINTS, points_in, read_ranges
from experiments.studies.sweep.record import Sweep
from experiments.studies.sweep.report import report
from odes import InputError, Scenario, values
from odes.declaration.equations import Equations
from odes.errors import NoTheory
from odes.scenarios.warnings import unused, warn
from odes.theory.interface import Theory, theory_for
from odes.values import Array


@study_function()
def sweep(
    scenario: Source,
    vary: Mapping[str, Sequence[float]],
    *,
    samples: int | None = None,
    outcome: str | None = None,
    runs: int | None = None,
    **options: Unpack[Options],
) -> Result:
    """Outcomes in the last year, over a grid or a Latin hypercube of parameter values.

    They come from the ODE (the pair ODE on a network), or from simulation if `runs`, `engine` or
    `model_class` is given.

    Args:
        scenario: A built-in name, a file, a `Model` or a `Scenario`.
        vary: `(low, high)` for each parameter, or `(low, high, steps)`. One or two make a grid.
        samples: Points in a Latin hypercube, which takes any number of parameters.
        outcome: The one to draw: "r0", "prevalence" (the default), "prevalence:GROUP",
            "infections" or, when simulating, "extinction".
        runs: Runs at each point. When simulating, the default is 32.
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
        named = values.table(vary, base.parameters, "parameter")
        samples = settings.whole("samples", samples, low=len(named) + 3, high=MOST_POINTS)
        ranges = settings.get("vary", read_ranges(base, named, samples))
        warn(unused(base.spec, ranges))
        twice = [name for name in ranges if name in study.values_given]
        warn(f"the value set for {name} has no effect: the sweep varies it." for name in twice)
        study.caution(_overruled(base, ranges, options.get("r0")))
        return study.finish(report(_compute(study, ranges, samples, outcome, runs)))


def _overruled(scenario: Scenario, varied: Mapping[str, Any], r0: float | None) -> Iterator[str]:
    spec = scenario.spec
    for name in varied:
        if name in spec.trends:
            yield f"each value that the sweep gives {name} replaces its trend."
        if years := [c.year for c in spec.interventions if name in c.set and c.year < spec.end]:
            yield f"the sweep sets {name} only until the intervention in year {years[0]:g}."
    if r0 is not None:
        yield "r0 was set before the sweep, so each point has its own R0."


def _compute(
    study: Study, ranges: dict[str, Any], samples: int | None, outcome: str | None, runs: int | None
) -> Sweep:
    settings, base = study.settings, study.scenario.change(trends=dict.fromkeys(ranges))
    simulate = settings.get(
        "simulate", runs is not None or bool(study.plan.named_engine) or None, False
    )
    names = ["prevalence", *(f"prevalence:{group}" for group in base.model.groups), "infections"]
    own_r0 = "r0" if theory_for(base).is_mean_field else "network_r0"
    known = dict.fromkeys(["r0", *names, *["extinction"] * simulate, own_r0])
    outcome = settings.choice("outcome", outcome, known, "prevalence")
    table = pd.DataFrame(points_in(ranges, samples, study.plan.seed), columns=list(ranges))
    rows, count = table.to_dict("records"), settings.runs(runs, 32) if simulate else 0
    if simulate:  # by a few of its points, before all of them are solved
        some = np.unique(np.linspace(0, len(rows) - 1, 9).astype(int))
        sizes = [expected_size(base.change(set=rows[i])) for i in some]
        study.plan.check_size([Load(size, count * len(rows) // len(some)) for size in sizes])
    cases = [base.change(set=row) for row in study.executor.with_progress(rows)]
    theories = list(map(theory_for, cases))
    outcomes = (
        _simulated(study, cases, count, names) if simulate else _solved(study, theories, names)
    )
    outcomes.insert(0, "r0", [_r0(theory.mean_field) for theory in theories])
    if own_r0 != "r0":
        outcomes.insert(0, own_r0, list(map(_r0, theories)))
    if clash := sorted(set(table) & set(outcomes)):
        raise InputError(f"the parameter {clash[0]} has the name of an outcome; rename it.")
    outcome, prcc = own_r0 if outcome == "r0" else outcome, None
    if samples:
        found = partial_rank_correlations(table.to_numpy(), outcomes[outcome].to_numpy())
        prcc = pd.DataFrame({"parameter": list(ranges), **found.columns("prcc")})
    units = {name: base.model.declaration.parameters[name].unit for name in ranges}
    points, changes = pd.concat([table, outcomes], axis=1), base.spec.changes_before(base.spec.end)
    return Sweep(study.subject, units, outcome, points, prcc, study.plan.seed, count, changes)


def _r0(theory: Theory) -> float:
    try:
        return theory.r0()
    except NoTheory:
        return math.nan


def _outcomes(equations: Equations, counts: Array, infections: Array) -> Array:
    overall = ratio(counts @ equations.infected, counts @ ~equations.counters)
    return np.column_stack([overall, equations.prevalence(counts), infections.sum(axis=1)])


def _solved(study: Study, theories: list[Theory], names: list[str]) -> pd.DataFrame:
    def last_year(theory: Theory) -> Array:
        ode = theory.path(np.array([study.subject.end]))
        if ode.reason:
            raise NoTheory(f"{ode.reason} Give --runs to simulate.")
        return _outcomes(ode.equations, ode.counts, ode.infections)[0]

    outcomes = pd.DataFrame(map(last_year, study.executor.with_progress(theories)), columns=names)
    if not theories[0].is_mean_field:
        outcomes[[f"mean_field_{n}" for n in names]] = [last_year(t.mean_field) for t in theories]
    study.begin([])
    return outcomes


def _simulated(study: Study, cases: list[Scenario], runs: int, names: list[str]) -> pd.DataFrame:
    sizes = [expected_size(case) for case in study.executor.with_progress(cases)]
    study.begin([Load(size, runs) for size in sizes])
    end, equations = np.array([study.subject.end]), study.scenario.spec.equations
    ensembles = [
        study.plan.ensemble(f"point{i}", case, runs, end, size=sizes[i])
        for i, case in enumerate(cases)
    ]

    def per_run(_: int, batch: Batch) -> Array:
        outcomes = _outcomes(equations, batch["counts"][:, -1], batch["infections"][:, -1])
        return np.column_stack([outcomes, ~np.isnan(batch.extinct_at)])

    rows = []
    for result in study.executor.gather(ensembles, per_run):
        row: dict[str, float] = {}
        for name, column in zip(names, result.T[:-1], strict=True):
            row |= Moments(column).estimate().columns(name)
        rows.append(row | wilson(result[:, -1].sum(), runs).columns("extinction"))
    return pd.DataFrame(rows)
