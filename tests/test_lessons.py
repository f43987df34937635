"""The notebooks, the experiment scripts and the tutorial, run as a user would run them."""

import ast
import json
import os
import re
import runpy
import sys

import nbformat
import numpy as np
import pytest

import hivabm
from odes.display.equations import latex
from tests.helpers import DATA, ROOT, SMALL
from tests.notebook_runner import NOTEBOOKS, execute, outputs

SCRIPTS = sorted((ROOT / "experiments/scripts").glob("[!_]*.py"))
PUBLIC = {"hivabm": hivabm.__all__, "abm": [], "experiments": [], "odes": []}


def assert_public(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] in PUBLIC:
            assert all(name.name in PUBLIC[node.module] for name in node.names)
        if isinstance(node, ast.Attribute):
            assert not re.match("_[a-z]", node.attr)
            assert node.attr in PUBLIC.get(getattr(node.value, "id", ""), [node.attr])


def made_up_cotonou(folder):
    """Small surveys that lie on the model's own ODE, under the real file's names for the groups."""
    path = hivabm.solve(hivabm.scenario("bridge-art", scale=10), [1995, 2005, 2015])
    rows = ["year,group,percent,tested", "2012,part-time FSW,8,100"]
    for label, group in {
        "FSW": "FSWs",
        "clients": "clients",
        "women": "females",
        "men": "males",
    }.items():
        rows += [
            f"{year},{label},{100 * p:.1f},100" for year, p in path[f"prevalence:{group}"].items()
        ]
    (folder / "made-up.csv").write_text("\n".join(rows))
    return str(folder / "made-up.csv")


def numbers_in(text):
    return [
        float(n.replace(",", "")) for n in re.findall(r"(?<![\w.])-?\d+(?:,\d{3})*(?:\.\d+)?", text)
    ]


def shown_numbers(notebook):
    texts = (
        output.get("data", {}).get("text/plain") or output.get("text", "")
        for output in outputs(notebook)
        if output.get("name") != "stderr" and "image/png" not in output.get("data", {})
    )
    return numbers_in(" ".join(text for text in texts if not text.startswith("<")))


def pictures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook(path, tmp_path, monkeypatch):
    monkeypatch.delitem(os.environ, "MPLBACKEND")
    saved = nbformat.read(path, as_version=4)
    for cell in saved.cells:
        if cell.cell_type == "code":
            assert_public(cell.source)
    fresh = execute(path, tmp_path)
    assert pictures(fresh) == pictures(saved) > 0
    assert shown_numbers(fresh) == pytest.approx(shown_numbers(saved), rel=2e-3), "make notebooks"


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebooks_words_quote_only_numbers_that_it_has(path):
    saved = nbformat.read(path, as_version=4)
    texts = {
        kind: " ".join(c.source for c in saved.cells if c.cell_type == kind)
        for kind in ("code", "markdown")
    }
    known = np.abs([*shown_numbers(saved), *numbers_in(texts["code"])])
    for whole, decimals, percent in re.findall(
        r"(?<![\w(.-])(\d+)(\.\d+|(?=%))(%?)", texts["markdown"]
    ):
        candidates = np.append(known, 100 * known) if percent else known
        half_a_digit = 0.5001 * 10.0 ** -len(decimals[1:])
        assert np.abs(candidates - float(whole + decimals)).min() <= half_a_digit, whole + decimals


@pytest.mark.slow
@pytest.mark.parametrize("path", SCRIPTS, ids=lambda path: path.stem)
def test_script(path, tmp_path, monkeypatch, capsys):
    assert_public(path.read_text(encoding="utf-8"))
    surveys = [made_up_cotonou(tmp_path)] if path.stem == "cotonou" else []
    monkeypatch.setattr(sys, "argv", [str(path), *surveys, str(tmp_path)])
    if "model" not in runpy.run_path(str(path)) or surveys:
        assert capsys.readouterr().out
        assert list(tmp_path.rglob("report.html"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("page", "commands"), [("tutorial", 5), ("programmes", 2), ("equations", 2)]
)
def test_a_page_of_the_manual(page, commands, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    text = (ROOT / f"docs/{page}.md").read_text(encoding="utf-8")
    names, ran = {}, 0
    for language, block in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if file := re.match(r"# (\w+\.(py|toml))\n", block):
            (tmp_path / file[1]).write_text(block, "utf-8")
        elif language == "python":
            assert_public(block)
            exec(block, names)
        elif language == "sh":
            for line in block.splitlines():
                status, _, err = command(*line.split()[1:])
                assert status == 0, err
                ran += 1
    assert ran >= commands and names


@pytest.mark.parametrize("name", dict.fromkeys([*SMALL, "bridge-art"]))
def test_the_manual_has_each_models_present_equations(name):
    page = (ROOT / "docs/models.md").read_text(encoding="utf-8")
    assert latex(hivabm.scenario(name).model.declaration) in page


def test_the_manual_names_everything_public():
    page = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert [name for names in PUBLIC.values() for name in names if f"`{name}" not in page] == []


@pytest.mark.slow
def test_the_fitting_page(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    text = (ROOT / "docs/fitting.md").read_text(encoding="utf-8")
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL))
    (tmp_path / "surveys.csv").write_text(blocks["csv"])
    for line in blocks["sh"].splitlines():
        runs = [] if "--preview" in line else ["--engine", "counts", "--seed", 1, "--runs", 8]
        status, _, err = command(*line.split()[1:], *runs)
        assert status == 0, err


def test_the_manual_names_each_table_and_its_columns():
    page = (ROOT / "docs/tables.md").read_text(encoding="utf-8")
    release = json.loads(max(DATA.glob("released/*.json")).read_text())
    entries = [
        key[6:] for keys in release["outputs"].values() for key in keys if key[:6] == "table "
    ]
    # Those with a capital or a colon, and these, are named after a model's own parts.
    names = {re.sub("_(low|high|se)$", "", name) for own in entries for name in own.split(": ", 1)}
    names -= {"alpha", "mu", "beta_mf", "person_years"}
    assert len(names) > 100
    assert {n for n in names if n.islower() and ":" not in n and f"`{n}`" not in page} == set()
