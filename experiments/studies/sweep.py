"""Outcomes over a grid or a Latin hypercube of parameter values."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd

import odes
from abm.shared.batch import Batch
from abm.shared.limits import Load, expected_size
from experiments.estimates import Moments, partial_rank_correlations, ratio, wilson
from experiments.inputs.scenarios import Source
from experiments.results.charts import GREY, Chart, Panel, chart, group_colour, shades
from experiments.results.result import Answer, Result
from experiments.running.call import repeatable
from experiments.running.study import Options, Study
from odes import InputError, Scenario, values
from odes.errors import NoTheory, pick
from odes.scenarios.warnings import unused, warn
from odes.values import Array

MOST_POINTS = 100_000
_STEPS = 11


@repeatable
def sweep(
    scenario: Source,
    vary: Mapping[str, Sequence[float]],
    *,
    samples: int | None = None,
    outcome: str | None = None,
    runs: int | None = None,
    **options: Unpack[Options],
) -> Result:
    """Vary parameters: `vary={"beta2": (low, high)}`, or `(low, high, steps)` for a grid.

    One or two parameters make a grid; with `samples`, any number make a Latin hypercube, with
    partial rank correlations. Outcomes come from the ODE (the pair ODE on a network), or from
    simulation if `runs`, `engine` or `model_class` is given. All are tabulated, and `outcome` is
    drawn: r0, prevalence (the default), prevalence:GROUP, infections or, when simulating,
    extinction.
    """
    with Study("sweep", scenario, options) as study:
        subject = study.scenario
        named = values.table(vary, subject.parameters, "parameter")
        if samples is not None:
            samples = values.whole(samples, "samples", low=len(named) + 3, high=MOST_POINTS)
        samples = study.setting("samples", samples)
        ranges = study.setting("vary", _read_ranges(subject, named, samples))
        warn(unused(subject.spec, ranges))
        twice = [name for name in ranges if name in study.values_given]
        warn(f"the value set for {name} has no effect: the sweep varies it." for name in twice)
        study.caution(_overruled(subject, ranges, options.get("r0")))
        subject = subject.change(trends=dict.fromkeys(ranges))
        asked = runs is not None or study.names_engine
        simulate = study.setting("simulate", asked or None, False)
        beyond = subject.spec.beyond_ode
        names = [
            "prevalence",
            *(f"prevalence:{group}" for group in subject.model.groups),
            "infections",
        ]
        known = ["r0", *names] + ["extinction"] * simulate + ["network_r0"] * bool(beyond)
        outcome = None if outcome is None else pick(outcome, known, "outcome")
        outcome = study.setting("outcome", outcome, "prevalence")
        if beyond and outcome == "r0":
            outcome = "network_r0"
        table = pd.DataFrame(_design(ranges, samples, study.seed), columns=list(ranges))
        if simulate:
            count = study.runs(runs, 32)
            # By a few of its points, before all of them are solved.
            some = table.iloc[np.unique(np.linspace(0, len(table) - 1, 9).astype(int))]
            tried = [expected_size(subject.change(set=row)) for row in some.to_dict("records")]
            study.check_size([Load(size, count * len(table) // len(tried)) for size in tried])
        cases = [subject.change(set=row) for row in study.with_progress(table.to_dict("records"))]
        end = np.array([subject.spec.end])
        if simulate:
            sizes = [expected_size(case) for case in study.with_progress(cases)]
            study.begin([Load(size, count) for size in sizes])
            ensembles = [
                study.ensemble(f"point{i}", case, count, end, size=sizes[i])
                for i, case in enumerate(cases)
            ]
            results = study.gather(ensembles, lambda _, batch: _per_run(subject, batch))
            outcomes = pd.DataFrame(_summarise(names, result) for result in results)
            source = f"means of {count:,} runs, with 95% intervals"
        else:
            solve = odes.network_ode if beyond else odes.solve
            try:
                rows = [_solved(case, solve) for case in study.with_progress(cases)]
            except NoTheory as reason:
                raise NoTheory(f"{reason} Give --runs to simulate.") from None
            outcomes = pd.DataFrame(rows, columns=names)
            if beyond:
                columns = [f"mean_field_{name}" for name in names]
                outcomes[columns] = [_solved(case, odes.solve) for case in cases]
            source = "from the pair ODE, an approximation" if beyond else "from the ODE"
            study.begin([])
        outcomes.insert(0, "r0", [_or_nan(odes.r0, case) for case in cases])
        if beyond:
            outcomes.insert(0, "network_r0", [_or_nan(odes.network_r0, case) for case in cases])
        if clash := sorted(set(table) & set(outcomes)):
            raise InputError(f"the parameter {clash[0]} has the name of an outcome; rename it.")
        table = pd.concat([table, outcomes], axis=1)
        tables = {"points": table}
        shown = {"points": "Every point"} if len(table) <= 15 and not simulate else {}
        summary: dict[str, Any] = {"outcome": outcome, "points": table.to_dict("records")}
        if samples:
            found = partial_rank_correlations(
                table[list(ranges)].to_numpy(), table[outcome].to_numpy()
            )
            tables["prcc"] = pd.DataFrame({"parameter": list(ranges), **found.columns("prcc")})
            summary |= {
                "prcc": tables["prcc"].set_index("parameter").to_dict("index"),
                "seed": study.seed,
            }
            shown = {"prcc": f"Partial rank correlations with {outcome}"}
        design = f"a Latin hypercube (seed {study.seed})" if samples else "a grid"
        findings = [
            f"Over {len(table):,} points of {design} in {', '.join(ranges)}, {outcome} runs from "
            f"{table[outcome].min():.4g} to {table[outcome].max():.4g}.",
            f"Outcomes are for year {subject.spec.end:g}, {source}; r0 is the mean-field value"
            + f", and network_r0 allows for the {beyond}" * bool(beyond)
            + ".",
        ]
        if changes := subject.spec.changes_before(subject.spec.end):
            findings.append(f"R0 is for the values at the start, before the {changes}.")
        charts = [_chart(subject, tables, list(ranges), outcome, source)]
        return study.finish(
            Answer(
                "Parameter sweep",
                summary=summary,
                findings=findings,
                tables=tables,
                shown=shown,
                charts=charts,
            )
        )


def _overruled(scenario: Scenario, varied: Mapping[str, Any], r0: float | None) -> Iterator[str]:
    spec = scenario.spec
    for name in varied:
        if name in spec.trends:
            yield f"each value that the sweep gives {name} replaces its trend."
        if years := [c.year for c in spec.interventions if name in c.set and c.year < spec.end]:
            yield f"the sweep sets {name} only until the intervention in year {years[0]:g}."
    if r0 is not None:
        yield "r0 was set before the sweep, so each point has its own R0."


def _read_ranges(
    scenario: Scenario, vary: Mapping[str, Any], samples: int | None
) -> dict[str, list[float]]:
    ranges = {}
    for name, given in vary.items():
        form = f"LOW:HIGH{'' if samples else ' or LOW:HIGH:STEPS'} (a tuple in Python)"
        given = values.listed(given, f"vary {name}", form)
        if len(given) not in ((2,) if samples else (2, 3)):
            raise InputError(f"vary {name} = {given!r} must be {form}.")
        low, high = (
            scenario.model.declaration.parameters[name].check(value) for value in given[:2]
        )
        if low >= high:
            raise InputError(
                f"vary {name}: the low end, {low:g}, must be below the high, {high:g}."
            )
        steps = values.whole(given[2], f"steps of {name}", low=2) if len(given) > 2 else _STEPS
        ranges[name] = [low, high, steps]
    if not ranges:
        raise InputError("a sweep needs a parameter to vary, as in --vary mu=0.01:0.05.")
    if not samples and len(ranges) > 2:
        raise InputError("a grid takes one or two parameters; give --samples for more.")
    if not samples and (count := math.prod(r[2] for r in ranges.values())) > MOST_POINTS:
        raise InputError(f"a grid of {count:,} points is past the limit of {MOST_POINTS:,}.")
    return ranges


def _design(ranges: dict[str, list[Any]], samples: int | None, seed: int) -> Array:
    if not samples:
        return np.array(list(itertools.product(*(np.linspace(*r) for r in ranges.values()))))
    from scipy.stats import qmc

    low, high, _ = np.array(list(ranges.values())).T
    return qmc.scale(qmc.LatinHypercube(len(ranges), rng=seed).random(samples), low, high)


def _solved(scenario: Scenario, solve: Callable[..., pd.DataFrame]) -> Array:
    """The outcomes in the last year."""
    routes = [route.column for route in scenario.spec.equations.routes]
    series = solve(scenario, [scenario.spec.end])[[*scenario.initial, *routes]]
    return _outcomes(scenario, series.to_numpy())[0]


def _or_nan(quantity: Callable[[Scenario], float], scenario: Scenario) -> float:
    try:
        return quantity(scenario)
    except NoTheory:
        return math.nan


def _outcomes(scenario: Scenario, series: Array) -> Array:
    equations, size = scenario.spec.equations, len(scenario.initial)
    counts = series[:, :size]
    overall = ratio(counts @ equations.infected, counts @ ~equations.counters)
    infections = series[:, size : size + len(equations.routes)].sum(axis=1)
    return np.column_stack([overall, equations.prevalence(counts), infections])


def _per_run(scenario: Scenario, batch: Batch) -> Array:
    return np.column_stack([_outcomes(scenario, batch.series[:, -1]), ~np.isnan(batch.extinct_at)])


def _summarise(names: list[str], runs: Array) -> dict[str, float]:
    row: dict[str, float] = {}
    for name, column in zip(names, runs.T, strict=False):
        row |= Moments(column).estimate().columns(name)
    return row | wilson(runs[:, -1].sum(), len(runs)).columns("extinction")


def _chart(
    scenario: Scenario,
    tables: dict[str, pd.DataFrame],
    varied: list[str],
    outcome: str,
    source: str,
) -> Chart:
    table, (kind, _, group) = tables["points"], outcome.partition(":")
    label = {
        "r0": "Mean-field R0",
        "network_r0": "R0 of the simulated process",
        "prevalence": f"Prevalence, {group or 'overall'} (share)",
        "infections": "Infections (people)",
        "extinction": "Chance of extinction",
    }[kind]
    colour = group_colour(scenario, group) if group else shades(3)[1]
    axes = [f"{name} ({scenario.model.declaration.parameters[name].unit})" for name in varied]
    x, y = table[varied[0]], table[outcome]
    if "prcc" in tables:
        rows = tables["prcc"].sort_values("prcc", ascending=False)
        panel = Panel(
            label, "Partial rank correlation, with 95% CI", "Parameter", xlim=(-1.05, 1.05)
        )
        panels = [panel.bars(rows.parameter, rows.prcc, GREY, rows.prcc_low, rows.prcc_high)]
        for position in rows.prcc.abs().sort_values(ascending=False).index[:2]:
            panels.append(
                Panel("", axes[position], label).points(table[varied[position]], y, "", colour)
            )
    elif len(varied) == 2:
        own = "network_r0" if "network_r0" in table else "r0"
        grid, r0 = (
            table.pivot(index=varied[1], columns=varied[0], values=v) for v in (outcome, own)
        )
        panels = [Panel("", *axes).heat(grid.columns, grid.index, grid, label)]
        if r0.min(axis=None) < 1 < r0.max(axis=None):
            panels[0].contours(grid.columns, grid.index, r0, [1], f"{own} = 1", "#CC79A7")
    elif f"{outcome}_low" in table:
        low, high = table[f"{outcome}_low"], table[f"{outcome}_high"]
        panels = [Panel("", axes[0], label).points(x, y, "simulated, 95% CI", colour, low, high)]
    else:
        panels = [Panel("", axes[0], label).theory(x, y, "theory", colour)]
        paper = "r0" if outcome == "network_r0" else f"mean_field_{outcome}"
        if paper in table:
            panels[0].guide(x, table[paper], "mean field")
    caption = f"Outcomes in year {scenario.spec.end:g}, {source}."
    if kind in ("r0", "network_r0"):
        caption = "R0, from the theory, for the values at the start."
    return chart("sweep", scenario.title, caption, panels)
