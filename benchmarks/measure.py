"""Timing, and the rows of the printed table."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import psutil

from abm.engines import prepare, run_batch
from abm.shared.batch import Batch, Job
from abm.shared.limits import engine_called
from odes import Scenario
from odes.theory.ode import output_times

HIVABM = [sys.executable, "-m", "experiments"]


class Row(NamedTuple):
    what: str
    ours: str
    peer: str
    result: str


def seconds(work: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """The median time, and the last answer."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - began)
    return statistics.median(times), answer


def in_turn(ours: Callable[[], float], theirs: Callable[[], float]) -> tuple[float, float]:
    """Each one's median of three timings, taken in turn since a shared machine's speed drifts."""
    our_times, their_times = zip(*((ours(), theirs()) for _ in range(3)), strict=True)
    return statistics.median(our_times), statistics.median(their_times)


def engine_seconds(
    scenario: Scenario, engine: str, runs: int, repeats: int = 3, *, cumulative: bool = False
) -> tuple[float, Batch]:
    """With set-up and 101 recorded times, but not compilation."""
    job = Job(
        scenario, engine_called(engine), output_times(scenario, 101), seed=1, cumulative=cumulative
    )
    prepare(job)
    return seconds(lambda: run_batch(job, 0, runs), repeats)


def process(*command: object) -> tuple[float, float, str]:
    """A whole process's seconds, peak resident megabytes, and output."""
    began, peak = time.perf_counter(), 0
    with (
        tempfile.TemporaryFile("w+") as output,  # a pipe could fill, and stall the child
        subprocess.Popen(list(map(str, command)), stdout=output) as child,
    ):
        # Polled, since the kernel's own peak would include this process's memory before the exec.
        watched = psutil.Process(child.pid)
        while child.poll() is None:
            peak = max(peak, watched.memory_info().rss)
            time.sleep(0.01)
        elapsed = time.perf_counter() - began
        assert child.returncode == 0
        output.seek(0)
        return elapsed, peak / 1e6, output.read()


@contextmanager
def one_core() -> Iterator[None]:
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)
