"""Models of the size that is published: 168 compartments, and up to 10,000 flows."""

import runpy
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from unittest import mock

import numpy as np
import rebop
import sympy

import hivabm
from abm.engines import prepare
from abm.shared.batch import Job
from abm.shared.limits import engine_called
from benchmarks.measure import HIVABM, Row, engine_seconds, in_turn, process, seconds
from odes.declaration.parts import NOBODY

MODEL = Path(__file__).parents[1] / "tests/data/models/risk_classes.py"


_ELEVEN_AGES = """
import hivabm
ages = [f"a{i}" for i in range(11)]
model = hivabm.scenario("bridge").model.stratify(
    "age", ages, start=dict.fromkeys(ages, 1 / 11), mixing=0.5,
    moves=dict.fromkeys(zip(ages, ages[1:]), 0.2),
)
"""


def large_theory() -> Iterator[Row]:
    def theory_of(source: object) -> Callable[[], float]:
        return lambda: process(*HIVABM, "theory", source)[0]

    with tempfile.TemporaryDirectory() as folder:
        (aged := Path(folder, "aged.py")).write_text(_ELEVEN_AGES)
        for compartments, source in ((132, aged), (168, MODEL)):
            large, small = in_turn(theory_of(source), theory_of("kaur-endemic"))
            peer, result = f"`kaur-endemic` {small:.1f} s", f"{large / small:.1f}x the time"
            yield Row(f"`theory`, {compartments} compartments", f"{large:.1f} s", peer, result)


def _in_rebop(case: hivabm.Scenario) -> rebop.Gillespie:
    """With the contacts that share a hazard merged into one reaction, to rebop's advantage."""
    names, system = case.model.compartments, rebop.Gillespie()
    values = {sympy.Symbol(name): value for name, value in case.parameters.items()}
    contacts: dict[tuple[int, int, sympy.Expr], list[sympy.Symbol]] = {}
    for flow in case.model.declaration.flows:
        if flow.infector == NOBODY:
            ends = ([names[end]] * (end != NOBODY) for end in (flow.source, flow.target))
            system.add_reaction(float(flow.rate.xreplace(values)), *ends)
        else:
            infectors = contacts.setdefault((flow.source, flow.target, flow.rate), [])
            infectors.append(sympy.Symbol(names[flow.infector]))
    for (source, target, hazard), infectors in contacts.items():
        rate = f"{names[source]} * ({hazard.xreplace(values)}) * ({sum(infectors)})"
        system.add_reaction(rate, [names[source]], [names[target]])
    return system


def large_events() -> Iterator[Row]:
    import roadrunner

    case = hivabm.scenario(MODEL)
    per_event = {}
    for engine in ("counts", "arrays"):
        elapsed, batch = engine_seconds(case, engine, 8)
        per_event[engine] = elapsed / batch.events.sum()
    events, system = batch.events.mean(), _in_rebop(case)
    theirs = seconds(lambda: system.run(dict(case.initial), case.years, 100, rng=1, sparse=True))[0]
    runner = roadrunner.RoadRunner(hivabm.to_sbml(case))
    runner.setIntegrator("gillespie")
    runner.integrator.variable_step_size = False
    other = seconds(lambda: (runner.reset(), runner.simulate(0, case.years, 101)))[0]
    peers = f"rebop {theirs / events * 1e9:,.0f} ns, libRoadRunner {other / events * 1e9:,.0f} ns"
    for engine, each in per_event.items():
        result = f"{min(theirs, other) / events / each:.0f}x"
        yield Row(f"an event in it, `{engine}`", f"{each * 1e9:.0f} ns", peers, result)


def large_compilation() -> Iterator[Row]:
    declare = runpy.run_path(str(MODEL))["declare"]
    for shape in ((5, 24), (14, 20)):
        began = time.perf_counter()
        case = hivabm.Scenario(declare(*shape))
        with (
            tempfile.TemporaryDirectory() as folder,
            mock.patch("abm.compiling.compiler.cache_folder", return_value=Path(folder)),
        ):
            prepare(Job(case, engine_called("counts"), np.zeros(1), seed=1))
        what = f"declare and compile {len(case.equations.flows):,} flows, `counts`"
        yield Row(what, f"{time.perf_counter() - began:.0f} s", "", "")
