"""Whole commands, as a user waits for them."""

import json
import statistics
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import hivabm
from benchmarks.measure import HIVABM, Row, in_turn, one_core, process

_EXAMPLES = Path(__file__).parents[1] / "examples"
_IMPORTS = [sys.executable, "-c", "import numba, sympy, scipy, pandas"]
_KAUR = [*HIVABM, "compare", "kaur-endemic", "--seed", 1, "--quiet"]


def import_seconds() -> float:
    return statistics.median(process(*_IMPORTS)[0] for _ in range(3))


def _against_imports(what: str, command: Callable[[], float]) -> Row:
    """As a multiple of the time to import the libraries, which evens out machines."""
    ours, unit = in_turn(command, lambda: process(*_IMPORTS)[0])
    return Row(what, f"{ours:.1f} s", f"imports {unit:.2f} s", f"{ours / unit:.1f}x the time")


def first_answer() -> Iterator[Row]:
    for name in (*hivabm.list_scenarios()["name"], *sorted(_EXAMPLES.glob("*.toml"))):
        job = [*HIVABM, "compare", name, "--seed", 1, "--quiet", "--json"]
        result = json.loads(process(*job)[2])  # which compiles, if need be
        what = f"`compare {Path(name).name}`: {result['outcome']}, {result['runs']:,} runs"
        yield _against_imports(what, lambda job=job: process(*job)[0])


def out_folder() -> Iterator[Row]:
    def more_seconds() -> float:
        with tempfile.TemporaryDirectory() as folder:
            return process(*_KAUR, "--out", folder)[0] - process(*_KAUR)[0]

    yield _against_imports("what `--out` adds to `compare kaur-endemic`", more_seconds)


def start_up() -> Iterator[Row]:
    def with_no_cache(name: str, engine: str) -> float:
        job = [*HIVABM, "compare", name, "--engine", engine, "--runs", 1, "--quiet"]
        with tempfile.TemporaryDirectory() as folder:
            return process("env", f"HIVABM_CACHE={folder}", *job)[0]

    yield Row("`hivabm --help`", f"{process(*HIVABM, '--help')[0]:.2f} s", "", "")
    jobs = {"kaur-endemic": ["counts", "arrays"], "bridge-network": ["arrays"]}
    for name, engines in (jobs | {"bhunu-endemic": ["leaps"]}).items():
        for engine in engines:
            what = f"a first `{engine}` job, `{name}`"
            yield _against_imports(what, partial(with_no_cache, name, engine))


def two_cores() -> Iterator[Row]:
    for engine, runs in (("counts", 24_000), ("mesa", 60)):
        job = [*_KAUR, "--engine", engine, "--runs", runs, "--workers"]
        with one_core():
            one = process(*job, 1)[0]
        two, what = process(*job, 2)[0], f"two cores, {runs:,} `{engine}` runs"
        yield Row(what, f"{two:.1f} s", f"one core {one:.1f} s", f"{one / two:.2f}x")


def many_runs() -> Iterator[Row]:
    small = [*HIVABM, "compare", "voulgarelis-constant", "--scale", 0.02, "--years", 10, "--quiet"]
    for runs in (100_000, 1_000_000):
        with tempfile.TemporaryDirectory() as folder:
            elapsed, megabytes, _ = process(*small, "--runs", runs, "--workers", 1, "--out", folder)
        yield Row(
            f"{runs:,} small runs to disk",
            f"{elapsed:.0f} s, {megabytes:.0f} MB",
            "",
            "",
        )
