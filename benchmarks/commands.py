"""Whole commands, as a user waits for them."""

import json
import os
import sys
import tempfile
from collections.abc import Iterator
from unittest import mock

from benchmarks.measure import HIVABM, Row, one_core, process

_KAUR = [*HIVABM, "compare", "kaur-endemic", "--seed", 1, "--quiet"]


def start_up() -> Iterator[Row]:
    yield Row("`hivabm --help`", f"{process(*HIVABM, '--help')[0]:.2f} s", "", "")
    imports = process(sys.executable, "-c", "import numba, sympy, scipy, pandas")[0]
    jobs = {"counts": "kaur-endemic", "leaps": "bhunu-endemic", "arrays": "bridge-network"}
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, HIVABM_CACHE=folder):
        for engine, name in jobs.items():
            job = [*HIVABM, "compare", name, "--engine", engine, "--runs", 1, "--quiet"]
            first, second = (process(*job)[0] for _ in range(2))
            yield Row(
                f"a first and second `{engine}` job, `{name}`",
                f"{first:.0f} s, then {second:.1f} s",
                f"importing Numba, SymPy, SciPy and pandas {imports:.1f} s",
                f"{first / imports:.0f}x the time",
            )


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


def network_threshold() -> Iterator[Row]:
    elapsed, _, printed = process(
        *HIVABM, "threshold", "bridge-network", "--seed", 1, "--json", "--quiet"
    )
    found = json.loads(printed)
    result = f"{found['threshold_r0']:.3f} ± {(found['ci_high'] - found['ci_low']) / 2:.3f}"
    peer = f"theory {found['network_threshold_r0']:.3f}"
    yield Row("`threshold bridge-network`, all cores", f"{elapsed:.0f} s", peer, result)
