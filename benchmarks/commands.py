"""Whole commands, as a user waits for them."""

import json
import os
import tempfile
from collections.abc import Iterator
from unittest import mock

from benchmarks.measure import HIVABM, Row, one_core, process

_KAUR = [*HIVABM, "compare", "kaur-endemic", "--seed", 1, "--quiet"]


def start_up() -> Iterator[Row]:
    yield Row("`hivabm --help`", f"{process(*HIVABM, '--help')[0]:.2f} s", "", "", "0.5 s")
    with tempfile.TemporaryDirectory() as folder:
        with mock.patch.dict(os.environ, HIVABM_CACHE=folder):
            for engine in ("counts", "arrays"):
                first, second = (
                    process(*_KAUR, "--engine", engine, "--runs", 1)[0] for _ in range(2)
                )
                ours = f"{first:.1f} s, then {second:.1f} s"
                yield Row(f"a first and second `{engine}` job", ours, "", "", "compiles once")
        demo = process(*_KAUR, "--engine", "mesa", "--out", f"{folder}/demo")[0]
        yield Row("50 `mesa` runs and a report, all cores", f"{demo:.0f} s", "", "", "60 s")


def two_cores() -> Iterator[Row]:
    for engine, runs in (("counts", 24_000), ("mesa", 60)):
        job = [*_KAUR, "--engine", engine, "--runs", runs, "--workers"]
        with one_core():
            one = process(*job, 1)[0]
        two, what = process(*job, 2)[0], f"two cores, {runs:,} `{engine}` runs"
        yield Row(what, f"{two:.1f} s", f"one core {one:.1f} s", f"{one / two:.2f}x", "1.8x")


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
            "bounded",
        )


def network_threshold() -> Iterator[Row]:
    elapsed, _, printed = process(
        *HIVABM, "threshold", "bridge-network", "--seed", 1, "--json", "--quiet"
    )
    found = json.loads(printed)
    result = f"{found['threshold_r0']:.3f} ± {(found['ci_high'] - found['ci_low']) / 2:.3f}"
    peer = f"theory {found['network_threshold_r0']:.3f}"
    yield Row(
        "`threshold bridge-network`, all cores", f"{elapsed:.0f} s", peer, result, "± 0.02 in 144 s"
    )
