"""What a release's manual offered, every later one offers."""

import json
import shutil

import pandas as pd
import pytest

import experiments
from odes import InputError
from tests import surface
from tests.helpers import DATA

RELEASES = [json.loads(path.read_text()) for path in sorted(DATA.glob("released/*.json"))]
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
NO_DEFAULT = "<class 'inspect._empty'>"


def breaks(then, now):
    """The ways in which a call that fitted the signature `then` may not fit `now`."""
    current = {p["name"]: p for p in now}
    order = [p["name"] for p in then if p["kind"] in BY_POSITION]
    faults = [] if order == [p["name"] for p in now][: len(order)] else ["order"]
    for old in then:
        new = current.pop(old["name"], None)
        if not new or old["kind"] not in (new["kind"], "KEYWORD_ONLY"):
            faults.append(f"lost {old['name']}")
        elif old["default"] not in (NO_DEFAULT, new["default"]):
            faults.append(f"default of {old['name']}")
    needed = [p for p in current.values() if p["default"] == NO_DEFAULT and "VAR" not in p["kind"]]
    return faults + [f"needs {p['name']}" for p in needed]


@pytest.mark.parametrize(
    ("now", "faults"),
    [
        (lambda a, b=1, *, c=2, d=3: 0, []),
        (lambda b, a=1, *, c=2: 0, ["order", "default of b"]),
        (lambda a, b=1: 0, ["lost c"]),
        (lambda a, b=1, *, c=2, d: 0, ["needs d"]),
    ],
)
def test_a_broken_signature_is_noticed(now, faults):
    assert breaks(surface.signature(lambda a, b=1, *, c=2: 0), surface.signature(now)) == faults


@pytest.mark.parametrize("release", RELEASES)
def test_released_calls_still_fit(release):
    now = surface.signatures()
    found = {name: breaks(then, now[name]) for name, then in release["signatures"].items()}
    assert len(found) > 40
    assert {name: faults for name, faults in found.items() if faults} == {}


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("part", ["attributes", "flags"])
def test_released_names_are_still_there(release, part):
    now = getattr(surface, part)()
    assert len(release[part]) > 10
    for owner, names in release[part].items():
        assert set(names) - set(now[owner]) == set(), owner


@pytest.mark.parametrize(
    "command",
    dict.fromkeys(command for release in RELEASES for command in release["outputs"]),
    ids=lambda command: command.split()[0],
)
@pytest.mark.slow
@pytest.mark.system
def test_released_keys_tables_and_figures_are_still_written(command):
    keys = {key for release in RELEASES for key in release["outputs"].get(command, ())}
    keys -= {"manifest.settings.method"}  # a version number, which the manual never named
    assert keys - set(surface.outputs(command)) == set()


@pytest.mark.parametrize(
    ("verb", "key", "tables"),
    [
        ("persistence", "mean_years", set()),
        ("attribute", "by_layer", {"fractions", "by_horizon"}),
        ("fit", "r0", {"parameters", "surveys", "draws", "prevalence"}),
        ("impact", "infections_averted", {"averted", "elimination", "prevalence"}),
    ],
)
def test_results_stored_by_0_2_0_open_whole(verb, key, tables):
    result = experiments.load(DATA / "released/0.2.0" / verb)
    assert result[key] is not None and result.tables.keys() == tables
    assert result.runs.run.nunique() == result.manifest["settings"]["runs"]
    assert result.figures and all(result.plot(name).axes for name in result.figures)
    assert result.findings[0][:40] in str(result)


def test_a_fit_stored_by_0_2_0_is_still_a_posterior():
    folder, options = DATA / "released/0.2.0/fit", {"scale": 0.02, "years": 10, "runs": 4}
    result = experiments.compare("voulgarelis-constant", posterior=folder, seed=1, **options)
    assert result["posterior"] == {"of": ["beta_mf"], "draws": 60}


def test_a_filtered_fit_stored_by_0_3_0_opens_whole_and_is_still_a_posterior():
    folder, options = DATA / "released/0.3.0/fit", {"scale": 0.02, "years": 10, "runs": 4}
    fit = experiments.load(folder)
    assert fit["likelihood"] == "stochastic" and len(fit.tables["states"])
    assert all(fit.plot(name).axes for name in fit.figures)
    result = experiments.compare("voulgarelis-constant", posterior=folder, seed=1, **options)
    assert result["posterior"]["from_year"] == fit.tables["surveys"].year.max()


def test_a_result_stored_in_format_2_opens_whole():
    result = experiments.load(DATA / "format-2")
    assert result.manifest["format_version"] == 2 and len(result["by_programme"]) == 2
    assert result.runs["events:retirement"].any() and len(result.tables["indicators"])
    assert all(result.plot(name).axes for name in result.figures)


@pytest.mark.parametrize(
    ("stored", "study"),
    [("format-1", "compare"), ("format-2", "impact"), ("released/0.2.0/impact", "impact")],
)
def test_a_folder_from_another_release_opens_and_does_not_resume(stored, study, tmp_path):
    folder = shutil.copytree(DATA / stored, tmp_path / "out")
    before = experiments.load(folder).runs
    with pytest.raises(InputError, match=r"hivabm 0\.\d\.0 made it"):
        getattr(experiments, study)(DATA / "scenario.toml", runs=5, out=folder, resume=True)
    pd.testing.assert_frame_equal(experiments.load(folder).runs, before)
