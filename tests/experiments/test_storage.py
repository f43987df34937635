import errno
import json
import os
import pickle
import shutil
from types import SimpleNamespace

import filelock
import pandas as pd
import pytest

import experiments
import odes
from experiments.running import call
from tests.helpers import DATA, master_case, small

JOB = {"engine": "counts", "seed": 1, "points": 3, "years": 2}


def assert_same(result, other):
    assert result.summary | {"simulation_seconds": 0} == other.summary | {"simulation_seconds": 0}
    assert (result.findings, result.figures) == (other.findings, other.figures)
    for name, table in result.tables.items():
        pd.testing.assert_frame_equal(table, other.tables[name], check_exact=True)
    pd.testing.assert_frame_equal(result.runs, other.runs, check_exact=True)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored") / "out"
    return folder, experiments.compare(small("shah"), runs=5000, out=folder, **JOB)


@pytest.fixture
def stored(original, tmp_path):
    return shutil.copytree(original[0], tmp_path / "out")


def test_a_folder_holds_everything_and_loads_back(original, monkeypatch):
    folder, result = original
    for name in ("load", "loads", "Unpickler"):
        monkeypatch.setattr(pickle, name, pytest.fail)
    loaded = experiments.load(folder)
    assert_same(loaded, result)
    assert_same(loaded, experiments.compare(small("shah"), runs=5000, **JOB))
    assert loaded.manifest == result.manifest
    assert (loaded.manifest["format_version"], loaded.manifest["scenario"]["initial"]["H_n"]) == (
        2,
        3,
    )
    assert len(pd.read_parquet(folder / "runs")) == 15_000
    assert len(pd.read_csv(folder / "tables/runs.csv")) == 5000
    assert {path.suffix for path in (folder / "figures").iterdir()} == {".png", ".pdf"}
    report = (folder / "report.html").read_text(encoding="utf-8")
    drawn = [path.stem for path in (folder / "figures").glob("*.png")]
    assert report.count('src="') == report.count('src="data:image/png') > len(drawn) > 0
    assert all(f'href="figures/{name}.pdf"' in report for name in drawn)


def test_format_1_still_opens_whole():
    result = experiments.load(DATA / "format-1")
    assert (result.manifest["format_version"], result["runs"], result["seed"]) == (1, 3, 1)
    last = result.runs.query("year == 5")
    assert result["final"]["I_sw"]["mean"] == pytest.approx(last.I_sw.mean())
    assert {"groups", "runs", "ensemble", "network", "degrees"} <= result.tables.keys()
    assert all(result.plot(name).axes for name in result.figures)
    assert "Café study" in str(result) and "Café study" in result._repr_html_()


def test_an_existing_folder_is_never_overwritten(stored, tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/notes.txt").write_text("keep")
    before = contents(tmp_path)
    for out, resume in (
        (stored, False),
        (tmp_path / "mine", True),
        (tmp_path / "mine/notes.txt", False),
    ):
        with pytest.raises(odes.InputError, match=r"already exists|is a file"):
            experiments.compare(small("shah"), out=out, resume=resume, **JOB)
    with pytest.raises(odes.InputError, match="too large"):
        experiments.compare("rahman-endemic", engine="mesa", out=tmp_path / "new")
    assert contents(tmp_path) == before
    assert not (tmp_path / "new").exists()


@pytest.mark.slow
@pytest.mark.system
def test_resume_extends_a_study_with_its_own_seed_and_engine(stored):
    first = min((stored / "runs").iterdir())
    written = first.stat().st_mtime_ns
    extended = experiments.compare(small("shah"), years=2, runs=9000, out=stored, resume=True)
    assert_same(experiments.load(stored), experiments.compare(small("shah"), runs=9000, **JOB))
    assert len(pd.read_parquet(stored / "runs")) == len(extended.runs) == 27_000
    assert first.stat().st_mtime_ns == written


@pytest.mark.slow
def test_resume_tightens_a_precision_and_never_drops_runs(tmp_path):
    def study(**options):
        return experiments.extinction(master_case(), engine="counts", seed=1, **options)

    study(precision=0.02, out=tmp_path)
    tight = study(precision=0.008, out=tmp_path, resume=True)
    assert_same(tight, study(precision=0.008))
    assert study(precision=0.05, out=tmp_path, resume=True)["runs"] == tight["runs"]


@pytest.mark.slow
def test_an_adaptive_study_and_a_network_resume_from_their_batches(tmp_path):
    network = {"commercial": {"partners": 1, "duration": 1}}
    for name, options in (
        ("threshold", {"effort": 0.005, "runs": 2}),
        ("compare", {"network": network, "runs": 3, "years": 2}),
    ):
        study, case = getattr(experiments, name), small("voulgarelis-constant")
        first = study(case, out=tmp_path / name, **options)
        again = study(case, out=tmp_path / name, resume=True, **options)
        assert (again.summary, again.findings) == (first.summary, first.findings)  # seconds too


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 2}, "different seed: it was 1, and is now 2"),
        ({"engine": "mesa"}, "different engine"),
        ({"set": {"mu": 0.03}}, r"different scenario \(parameters.mu\): it was 0.02"),
        ({"points": 4}, "different points"),
        ({"runs": 10}, "would lose some"),
    ],
)
def test_resume_notices_a_different_job(stored, change, message):
    before = contents(stored)
    with pytest.raises(odes.InputError, match=message):
        experiments.compare(small("shah"), out=stored, resume=True, **JOB | change)
    assert contents(stored) == before


@pytest.mark.parametrize("damage", ["truncate", "flip", "swap"])
@pytest.mark.slow
def test_a_damaged_batch_is_named_and_can_be_run_again(stored, original, damage):
    first, second = sorted((stored / "runs").iterdir())
    data = bytearray(first.read_bytes())
    data[len(data) // 3] ^= 4
    first.write_bytes({"truncate": data[:100], "flip": data, "swap": second.read_bytes()}[damage])
    with pytest.raises(odes.InputError, match=f"{first.name} is damaged"):
        experiments.load(stored)
    with pytest.raises(odes.InputError, match=f"{first.name} is damaged"):
        experiments.compare(small("shah"), out=stored, resume=True, **JOB)
    first.unlink()
    assert_same(experiments.compare(small("shah"), out=stored, resume=True, **JOB), original[1])


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda m: m | {"format_version": 3}, "newer format 3"),
        (lambda m: m | {"files": {"result.json": "0", "../x": "0"}}, "damaged"),
        (lambda m: [], "damaged"),
    ],
)
def test_a_manifest_that_cannot_be_trusted_is_named(stored, edit, message):
    path = stored / "manifest.json"
    path.write_text(json.dumps(edit(json.loads(path.read_text()))))
    with pytest.raises(odes.InputError, match=message):
        experiments.load(stored)


def test_a_second_writer_is_noticed(stored):
    with (
        filelock.FileLock(stored / ".lock"),
        pytest.raises(odes.InputError, match="another process"),
    ):
        experiments.compare(small("shah"), out=stored, resume=True, **JOB)


@pytest.mark.parametrize("writes_that_fit", [0, 2, 6])
@pytest.mark.slow
def test_a_full_disk_loses_nothing(tmp_path, original, monkeypatch, writes_that_fit):
    room = iter(range(writes_that_fit))

    def fsync(descriptor):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match=r"No space left.*--resume"):
        patch.setattr(os, "fsync", fsync)
        experiments.compare(small("shah"), runs=5000, out=tmp_path, **JOB)
    assert not list(tmp_path.rglob("*.tmp"))
    with pytest.raises(odes.InputError, match=r"unfinished|no hivabm study"):
        experiments.load(tmp_path)
    resumed = experiments.compare(small("shah"), runs=5000, out=tmp_path, resume=True, **JOB)
    assert_same(resumed, original[1])


def test_users_text_stays_text(tmp_path):
    title, group = r"<script>alert(1)</script> $\bad{$ {{ 7*7 }}", "=SUM(A1)<b>"
    model = odes.Model("m", title=title, years=1)
    S, ill = model.group(group, "S", {"I": "@stage"})
    model.layer("+layer", [S, ill])
    model.contact(S, ill, into=ill, hazard=0.01, layer="+layer")
    model.start({S: 50, ill: 5})
    result = experiments.compare(model, runs=2, seed=1, out=tmp_path)
    for page in ((tmp_path / "report.html").read_text(encoding="utf-8"), result._repr_html_()):
        assert "<script>" not in page and group not in page
        assert "&lt;script&gt;" in page and "{{ 7*7 }}" in page
    routes = pd.read_csv(tmp_path / "tables/routes.csv")
    assert list(routes.iloc[0, :3]) == [f"'{group}", f"'{group}", "'+layer"]
    assert experiments.load(tmp_path).tables["groups"].group[0] == group


def test_what_a_file_browser_leaves_does_not_make_a_folder_used(tmp_path):
    for name in (".DS_Store", "Thumbs.db", "desktop.ini"):
        (tmp_path / name).write_text("theirs")
    experiments.theory("shah", out=tmp_path)
    assert experiments.load(tmp_path)["r0"] > 0
    assert (tmp_path / "Thumbs.db").read_text() == "theirs"


@pytest.mark.parametrize(("platform", "quote"), [("linux", "'"), ("win32", '"')])
def test_the_stored_command_is_quoted_for_the_users_shell(platform, quote, monkeypatch):
    monkeypatch.setattr(call, "sys", SimpleNamespace(platform=platform))
    text = call.command("theory", {"scenario": "my study.toml", "set": {"mu": "1/50"}})
    assert text == f"hivabm theory {quote}my study.toml{quote} --set mu=1/50"
