"""What a release offered, every later one offers."""

import json
import shutil

import pandas as pd
import pytest

import experiments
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
    ("command", "keys"),
    [item for release in RELEASES for item in release["outputs"].items()],
    ids=lambda value: value.split()[0] if isinstance(value, str) else "",
)
def test_released_keys_tables_and_figures_are_still_written(command, keys):
    assert set(keys) - set(surface.outputs(command)) == set()


def test_a_study_stored_in_format_1_can_be_extended(tmp_path):
    folder = shutil.copytree(DATA / "format-1", tmp_path / "out")
    stored = experiments.load(folder).runs
    for runs in (3, 5):
        with pytest.warns(UserWarning, match="some runs were made with"):
            result = experiments.compare(DATA / "scenario.toml", runs=runs, out=folder, resume=True)
        pd.testing.assert_frame_equal(result.runs[: len(stored)], stored)
