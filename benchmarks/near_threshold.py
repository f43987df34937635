"""Extinction and the threshold near R0 = 1: whole commands, and `cases` against `arrays`."""

import json
import sys
from collections.abc import Iterator
from functools import partial

import numpy as np

import hivabm
from abm.engines import prepare, run_batch
from abm.shared.batch import Job, Stop
from abm.shared.engine import ARRAYS, CASES, Engine
from benchmarks.commands import import_seconds
from benchmarks.measure import HIVABM, Row, in_turn, process, seconds
from experiments.studies.starts import one_case, usual_index

_SEEDED = ["--seed", 1, "--quiet", "--json"]
_FIGURE = (
    *("sweep", "bridge-network", "--outcome", "extinction", "--vary", "r0=0.8:1.5:8"),
    *("--vary", "scale=0.25,1,4", "--vary", "index=I_sw,I_c,I_m,I_f"),
)


def _timed(*arguments: object) -> tuple[str, dict]:
    process(*HIVABM, *arguments, *_SEEDED)  # which compiles, if need be
    elapsed, _, printed = process(*HIVABM, *arguments, *_SEEDED)
    return f"{elapsed / import_seconds():.1f} imports", json.loads(printed)


def default_extinction() -> Iterator[Row]:
    for name in hivabm.list_scenarios()["name"]:
        index = usual_index(hivabm.scenario(name, r0=1.1))
        time, found = _timed("extinction", name, "--index", index, "--r0", 1.1)
        chance = f"{found['probability']:.1%} ± {50 * (found['ci_high'] - found['ci_low']):.1f}"
        yield Row(f"`extinction {name} --index {index} --r0 1.1`", time, found["engine"], chance)


def default_threshold() -> Iterator[Row]:
    for name in hivabm.list_scenarios()["name"]:
        if not hivabm.scenario(name).schedule.trends:
            time, found = _timed("threshold", name)
            r0 = f"{found['threshold_r0']:.4f} ± {(found['ci_high'] - found['ci_low']) / 2:.4f}"
            yield Row(f"`threshold {name}`", time, found["engine"], r0)


def extinction_figure() -> Iterator[Row]:
    elapsed, _, printed = process(*HIVABM, *_FIGURE, *_SEEDED)
    points = json.loads(printed)["points"]
    widest = max(point["extinction_high"] - point["extinction_low"] for point in points)
    time = f"{elapsed / import_seconds():.0f} imports"
    yield Row(f"the figure, {len(points)} points", time, "", f"at most ± {50 * widest:.1f}")


def run_seconds(engine: Engine, people: int, runs: int) -> float:
    """From one case in a sex worker, until it dies out or for 100 years."""
    case = one_case(hivabm.scenario("bridge-network"), "I_sw", people / 20_000)
    job = Job(case, engine, np.array([case.end]), seed=1, stop=Stop())
    prepare(job)
    return seconds(partial(run_batch, job, 0, runs), 1)[0] / runs


def cases_speed() -> Iterator[Row]:
    for people, runs in ((20_000, 200), (200_000, 30)):
        ours, exact = in_turn(
            partial(run_seconds, CASES, people, 2000), partial(run_seconds, ARRAYS, people, runs)
        )
        times = f"{1000 * ours:.2f} ms", f"`arrays` {1000 * exact:.0f} ms"
        yield Row(f"a run of `cases`, {people:,} people", *times, f"{exact / ours:.0f}x as fast")
    code = "from benchmarks.near_threshold import *; print(run_seconds(CASES, {}, 2000))"
    (_, memory, time), (_, more_memory, more_time) = (
        process(sys.executable, "-c", code.format(people)) for people in (2_000_000, 20_000_000)
    )
    ratios = (
        f"{float(more_time) / float(time):.2f}x the time, {more_memory / memory:.2f}x the memory"
    )
    yield Row("the same, 20 million", f"{1000 * float(more_time):.1f} ms", "2 million", ratios)
