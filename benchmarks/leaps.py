"""The approximate engine: against `counts`, and against GillesPy2's compiled tau-leaping."""

import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import sympy

import hivabm
from benchmarks.measure import Row, engine_seconds, in_turn, seconds
from odes.declaration.parts import NOBODY
from odes.values import Array

_RUNS = 100


def _each(case: hivabm.Scenario, engine: str, runs: int) -> float:
    return engine_seconds(case, engine, runs, 1)[0] / runs


def leaps() -> Iterator[Row]:
    case = hivabm.scenario("bhunu-endemic")
    # 16 runs fill the vector lanes, which is to the advantage of `counts`.
    ours, exact = _each(case, "leaps", 1000), _each(case, "counts", 16)
    what = "`leaps`, a run of `bhunu-endemic`"
    yield Row(what, f"{ours * 1e3:.2g} ms", f"`counts` {exact:.2g} s", f"{exact / ours:,.0f}x")
    larger = case.change(scale=100)
    large, usual = in_turn(lambda: _each(larger, "leaps", 500), lambda: _each(case, "leaps", 500))
    ratio = f"{large / usual:.1f}x the time"
    yield Row("the same, 100 times the people", f"{large * 1e3:.2g} ms", "", ratio)


def _in_gillespy(case: hivabm.Scenario) -> Any:
    """Flows with the same effect are merged, to its advantage."""
    import gillespy2

    names, model = case.model.compartments, gillespy2.Model("peer")
    values = {sympy.Symbol(name): value for name, value in case.parameters.items()}
    model.add_species([gillespy2.Species(name, count) for name, count in case.initial.items()])
    rates: dict[tuple[int, int], Any] = {}
    for flow in case.model.declaration.flows:
        rate = flow.rate.xreplace(values) * sympy.prod(sympy.Symbol(names[i]) for i in flow.actors)
        rates[flow.source, flow.target] = rates.get((flow.source, flow.target), 0) + rate
    for number, (ends, rate) in enumerate(rates.items()):
        sides = [{} if end == NOBODY else {names[end]: 1} for end in ends]
        formula = str(sympy.factor_terms(sympy.N(rate)))
        model.add_reaction(gillespy2.Reaction(f"r{number}", *sides, propensity_function=formula))
    model.timespan(np.linspace(0, case.years, 101))
    return gillespy2.TauLeapingCSolver(model=model)


def _errors(case: hivabm.Scenario, counts: Array) -> str:
    """The widest in any count at three times. Among millions, the ODE and its noise are exact."""
    years, names = [10, 30, 100], list(case.initial)
    mean, sd = (f(case, years)[names].to_numpy() for f in (hivabm.solve, hivabm.path_sd))
    of_mean, of_sd = counts[:, years].mean(axis=0) / mean - 1, counts[:, years].std(axis=0) / sd - 1
    return f"means within {abs(of_mean).max():.2%}, SDs {abs(of_sd).max():.0%}"


def tau_leaping() -> Iterator[Row]:
    case = hivabm.scenario("bhunu-endemic")
    ours, batch = engine_seconds(case, "leaps", _RUNS)
    with mock.patch.dict(os.environ, PATH=f"{Path(sys.executable).parent}:{os.environ['PATH']}"):
        solver = _in_gillespy(case)  # it compiles with SCons
    theirs, runs = seconds(lambda: solver.run(number_of_trajectories=_RUNS, seed=1), 1)
    counts = np.array([[run[name] for name in case.initial] for run in runs]).transpose(0, 2, 1)
    yield Row(
        f"`leaps`, {_RUNS} such runs",
        f"{ours:.2g} s, {_errors(case, batch['counts'])}",
        f"GillesPy2 {theirs:.2g} s, {_errors(case, counts)}",
        f"{theirs / ours:.1f}x",
    )
