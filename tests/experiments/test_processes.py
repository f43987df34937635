"""Real processes: signals, workers, a Dask cluster on loopback, and the compile cache."""

import json
import os
import signal
import subprocess
import sys

import pandas as pd
import psutil
import pytest

import experiments
from tests.helpers import cluster, sis, started, wait_until

pytestmark = [
    pytest.mark.long,
    pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals"),
]
HIVABM = [sys.executable, "-m", "experiments"]
JOB = [
    "compare",
    "kaur-endemic",
    "--engine",
    "counts",
    "--runs",
    "5000",
    "--points",
    "3",
    "--seed",
    "1",
]


def timeless(summary):
    return summary | {"simulation_seconds": 0}


@pytest.fixture(scope="module")
def unbroken():
    result = experiments.compare(
        "kaur-endemic", engine="counts", runs=5000, points=3, seed=1, workers=1
    )
    return timeless(result.summary)


def batches(folder):
    return list(folder.glob("runs/*.parquet"))


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("how", ["ctrl-c", "kill -9"])
@pytest.mark.slow
def test_an_interrupted_study_leaves_no_workers_and_resumes(tmp_path, as_json, unbroken, how):
    with started([*HIVABM, *JOB, "--workers", "2", "--out", tmp_path]) as process:
        wait_until(lambda: batches(tmp_path))
        children = psutil.Process(process.pid).children(recursive=True)
        if how == "ctrl-c":
            os.killpg(process.pid, signal.SIGINT)  # as a terminal does
            err = process.communicate(timeout=30)[1]
            assert process.returncode == 130
            assert "--resume" in err and "Traceback" not in err and "leaked" not in err
        else:
            process.kill()
        assert len(children) >= 2
        wait_until(lambda: all(map(gone, children)))
    assert json.loads((tmp_path / "manifest.json").read_text())["status"] == "unfinished"
    assert timeless(as_json(*JOB, "--out", tmp_path, "--resume")) == unbroken


@pytest.mark.parametrize("engine", ["counts", "arrays"])
@pytest.mark.slow
def test_ctrl_c_reaches_into_a_kernel(engine):
    hours = [
        "compare",
        "kaur-endemic",
        "--scale",
        "100",
        "--years",
        "1e5",
        "--runs",
        "1",
        "--points",
        "2",
    ]
    with started([*HIVABM, *hours, "--engine", engine]) as process:
        shown = ""
        while shown.count("left") < 2:  # the progress bar
            shown += process.stderr.read(1) or pytest.fail(shown)
        process.send_signal(signal.SIGINT)
        assert process.wait(timeout=30) == 130


@pytest.mark.slow
def test_a_second_invocation_does_not_compile(tmp_path):
    job = [
        *HIVABM,
        "compare",
        "voulgarelis-constant",
        "--engine",
        "counts",
        "--years",
        "1",
        "--runs",
        "2",
    ]
    environment = os.environ | {"HIVABM_CACHE": str(tmp_path / "cache"), "NUMBA_DEBUG_CACHE": "1"}
    first, second = (subprocess.check_output(job, env=environment, text=True) for _ in range(2))
    assert "data saved" in first
    assert "data loaded" in second and "data saved" not in second


@pytest.mark.slow
def test_a_script_needs_no_main_guard_and_no_writable_home(tmp_path):
    (tmp_path / "file").touch()  # nothing can be made under a file, even by root
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("XDG_", "HIVABM_"))}
    (tmp_path / "script.py").write_text(
        "import multiprocessing, experiments\n"
        "multiprocessing.set_start_method('spawn')\n"
        "print(experiments.compare('shah', runs=5000, years=0.1, points=2, workers=2)['engine'])\n"
    )
    environment["HOME"] = str(tmp_path / "file/home")
    printed = subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path, env=environment)
    assert printed.split() == [b"counts"]


@pytest.mark.slow
def test_a_dask_cluster_gives_the_local_result_even_if_a_worker_dies(tmp_path, unbroken):
    with cluster(tmp_path) as (client, workers):
        options = {"runs": 6, "years": 2, "scale": 0.1, "engine": "mesa", "seed": 1}
        there = experiments.compare("bridge-network", scheduler=client, **options)
        assert timeless(there.summary) == timeless(
            experiments.compare("bridge-network", **options).summary
        )

        surveys = pd.DataFrame({"year": [2, 4], "group": "people", "positive": 9, "tested": 20})
        small = {"likelihood": "stochastic", "seed": 1, "progress": False}
        fits = (
            experiments.fit(sis(20, 5), surveys, {"beta": (1, 4)}, scheduler=where, **small)
            for where in (client, None)
        )
        assert next(fits)["parameters"] == next(fits)["parameters"]

        out, address = tmp_path / "out", client.scheduler.address
        with started([*HIVABM, *JOB, "--scheduler", address, "--out", out, "--json"]) as process:
            wait_until(lambda: len([tasks for tasks in client.processing().values() if tasks]) == 2)
            workers[0].kill()
            assert len(batches(out)) < 5
            printed, err = process.communicate(timeout=120)
        assert process.returncode == 0, err
        assert len(client.nthreads()) == 1
        assert timeless(json.loads(printed)) == unbroken
