"""Faults of caches, machines, streams and fonts."""

import errno
import json
import os
import shlex
import subprocess
import sys
import warnings
from concurrent.futures import Future

import pandas as pd
import pytest

import experiments
import odes
from abm.compiling.cache import cache_folder, compiling, is_compiling
from experiments.results.tables import readable
from experiments.running import workers
from odes.display import figures
from odes.display.equations import latex
from odes.memory import memory_limit
from tests.helpers import SEED, sis, started

HIVABM = [sys.executable, "-m", "experiments"]
QUICK = {"runs": 3, "seed": SEED, "engine": "mesa"}
KERNELS = """
import shutil, sys, numpy
from abm.compiling.cache import cache_folder
from abm.compiling.compiler import call, compile_generated, kernel

@kernel
def through(address, memory):
    return call(address, memory, 20, 1)

for extra in range(2):
    print(through(compile_generated(f"def generated(s, a, b): return a + {extra}"), numpy.zeros(1)))
    if sys.argv[1:]:
        shutil.rmtree(cache_folder())
"""


@pytest.mark.slow
@pytest.mark.system
def test_a_damaged_or_deleted_cache_only_costs_time(tmp_path):
    (tmp_path / "kernels.py").write_text(KERNELS)

    def printed(*more):
        command, cache = [sys.executable, tmp_path / "kernels.py", *more], str(tmp_path / "cache")
        return subprocess.check_output(command, env=os.environ | {"HIVABM_CACHE": cache}).split()

    assert printed() == [b"20", b"21"]
    files = sorted(tmp_path.rglob("*.nb?"))
    assert len(files) == 6
    for path, kept in zip(files, (0, None, None, 0, 100, 30), strict=True):
        path.write_bytes(path.read_bytes()[:kept])
    assert printed("and delete it") == [b"20", b"21"]


def test_the_cache_is_for_one_processor(monkeypatch):
    from abm.compiling.cache import cache_folder

    monkeypatch.setattr("llvmlite.binding.get_host_cpu_name", lambda: "another")
    other = cache_folder.__wrapped__()
    other.rmdir()
    monkeypatch.undo()
    assert other != cache_folder()


def test_without_jit_the_cause_is_named():
    command = [*HIVABM, "compare", "shah", "--engine", "counts"]
    ended = subprocess.run(
        command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True
    )
    assert ended.returncode == 2 and b"Unset it" in ended.stderr


@pytest.mark.parametrize(
    ("files", "variables"),
    [
        (
            {
                "proc/self/cgroup": "0::/job/step",
                "sys/fs/cgroup/job/memory.max": "1048576",
                "sys/fs/cgroup/job/step/memory.max": "max",
            },
            {},
        ),
        (
            {
                "proc/self/cgroup": "4:cpu,memory:/a",
                "sys/fs/cgroup/memory/a/memory.limit_in_bytes": "1048576",
            },
            {},
        ),
        ({"sys/fs/cgroup/memory.max": "1048576"}, {}),
        ({}, {"SLURM_MEM_PER_NODE": "1"}),
        ({}, {"SLURM_MEM_PER_CPU": "1", "SLURM_CPUS_ON_NODE": "1"}),
    ],
)
@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no cgroups or Slurm")
def test_memory_is_that_of_the_container_or_job(files, variables, tmp_path, monkeypatch):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert memory_limit(tmp_path) == 1 << 20


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no flock")
def test_a_file_system_without_flock(tmp_path, monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOSYS, "not implemented")

    monkeypatch.setattr("fcntl.flock", flock)
    experiments.theory(sis(), out=tmp_path)
    (tmp_path / ".writing").touch()
    with pytest.raises(odes.InputError, match="if it was killed, delete"):
        experiments.theory(sis(), out=tmp_path, resume=True)


def test_a_worker_with_other_code_is_refused(monkeypatch):
    monkeypatch.setattr(workers, "source_digest", lambda: "as this process has it")
    with pytest.raises(odes.InputError, match="other hivabm code"):
        experiments.compare("shah", runs=100, years=1, engine="mesa", workers=2)


def test_what_goes_wrong_on_dask_is_explained(monkeypatch):
    from distributed import Client, KilledWorker, LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    monkeypatch.setattr(workers, "_PATIENCE", 0)
    with LocalCluster(n_workers=0, **loopback) as local, Client(local) as client:
        with warnings.catch_warnings(), pytest.raises(UserWarning, match="has no workers"):
            warnings.simplefilter("error", UserWarning)
            experiments.compare(sis(), scheduler=client, **QUICK)
        killed, cancelled = Future(), Future()
        killed.set_exception(KilledWorker("batch", None, 3))
        cancelled.cancel()
        for future in (killed, cancelled):
            with pytest.raises(ChildProcessError, match="--resume"):
                workers.Cluster(client).result(future)


@pytest.mark.slow
def test_a_closed_progress_stream_does_not_end_the_study(tmp_path):
    (tmp_path / "late.toml").write_text(
        'base = "shah"\n[[interventions]]\nyear = 999\nset = { mu = 0 }'
    )
    with started([*HIVABM, "theory", tmp_path / "late.toml", "--out", tmp_path / "out"]) as process:
        process.stderr.close()
        process.stdout.close()
        assert process.wait() == 0
    assert experiments.load(tmp_path / "out")["r0"] > 1


@pytest.mark.slow
def test_resuming_keeps_what_made_each_batch(tmp_path, monkeypatch):
    older = workers.versions() | {"numpy": "1.0"}
    with monkeypatch.context() as patch:
        for module in ("workers", "executor", "study"):
            patch.setattr(f"experiments.running.{module}.versions", lambda: older)
        experiments.compare(sis(), out=tmp_path, **QUICK)
    with pytest.warns(UserWarning, match="made with numpy 1.0"):
        experiments.compare(sis(), out=tmp_path, resume=True, runs=5)
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    assert manifest["versions"] == older
    assert [(m["versions"] == older, m["runs"]) for m in manifest["batch_versions"]] == [
        (True, 3),
        (False, 2),
    ]


def test_sbml_is_clean_utf8_with_units_in_any_terminal(tmp_path):
    libsbml = pytest.importorskip("libsbml")
    (tmp_path / "s.toml").write_text(
        'base = "bridge"\ntitle = "B\u00e9nin \u4e2d \\u0007"', "utf-8"
    )
    command = [*HIVABM, "sbml", tmp_path / "s.toml"]
    text = subprocess.check_output(
        command, env=os.environ | {"PYTHONIOENCODING": "cp1252"}
    ).decode()
    document = libsbml.readSBMLFromString(text)
    assert document.getNumErrors() == 0 and "piecewise" not in text
    assert document.getModel().getName().strip() == "B\u00e9nin \u4e2d"
    units = [
        document.getModel().getParameter(name).getUnits() for name in ("mu", "Lambda_m", "epsilon")
    ]
    assert units == ["per_year", "per_year_item", "dimensionless"]


def test_an_oversized_sweep_is_refused_before_its_points_are_solved(monkeypatch):
    from experiments.studies.sweep import study as sweep

    solved, size = [], sweep.expected_size
    monkeypatch.setattr(sweep, "expected_size", lambda case: solved.append(case) or size(case))
    with pytest.raises(odes.InputError, match="too large"):
        experiments.sweep(
            "kaur-endemic", {"mu": (0.01, 0.05, 300), "d": (0.1, 0.2, 300)}, runs=100_000
        )
    assert len(solved) < 20


def test_text_that_no_font_has_warns_once():
    figures._warn_of_missing_glyphs.cache_clear()
    case = sis()
    case.title = "\u4e2d\u6587 \u0939\u093f \u0e44\u0e17\u0e22 \U0001e900\U00016a40"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figures.render(experiments.theory(case).plot(), "png")
    assert len(caught) <= 1 and not any("Glyph" in str(warning.message) for warning in caught)


@pytest.mark.slow
def test_a_report_says_what_was_changed_and_its_command_repeats_it(tmp_path, as_json):
    result = experiments.compare(
        "shah", set={"mu": 0.03}, scale=0.02, years=2, runs=3, out=tmp_path
    )
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "mu = 0.03; population x 0.02; 2 years" in page and "<math" in page
    assert page.index("<figure ") < page.index("<table>") and "share_in_band" not in page
    assert as_json(*shlex.split(result.manifest["command"])[1:])["final"] == result["final"]


def test_an_estimate_and_its_interval_share_a_cell():
    table = pd.DataFrame(
        {"rms_error": [0.5], "rms_error_low": 0.25, "rms_error_high": 1, "mean": 3, "se": 0.5}
    )
    assert readable(table).iloc[0].to_dict() == {
        "RMS error (95%)": "0.5 (0.2 to 1.0)",
        "mean of runs ± SE": "3.0 ± 0.5",
    }


def test_a_force_of_infection_is_written_once():
    assert latex(experiments.scenario("bhunu-endemic").model.declaration).count("{N}") == 1


def test_only_our_own_compiling_is_announced():
    others = [cache_folder() / f"compiling-{process}" for process in (os.getppid(), 2**30)]
    try:
        for mark in others:
            mark.touch()
        assert not is_compiling()
        with compiling():
            assert is_compiling()
    finally:
        for mark in others:
            mark.unlink()
