"""What a program that follows the manual can depend on, as plain data.

At a release, `python -m tests.surface > tests/data/released/VERSION.json` records it.
"""

import contextlib
import functools
import importlib
import inspect
import io
import json
import re
import tempfile
from pathlib import Path

import abm
import experiments
import odes
from experiments.command import main

DATA = Path(__file__).parent / "data"
PACKAGES = ("odes", "abm", "experiments")
TINY = "--scale 0.02 --years 10 --seed 1 --engine counts --quiet"
# Between them, these print every key that a verb has.
COMMANDS = [
    "list",
    "theory kaur-endemic --critical mu",
    f"compare voulgarelis-constant --runs 12 {TINY}",
    "compare scenario.toml --runs 3 --seed 1 --quiet",
    f"extinction voulgarelis-constant --runs 50 {TINY}",
    f"converge voulgarelis-constant --runs 4 --scales 1,4 {TINY}",
    f"threshold voulgarelis-constant --runs 4 --effort 0.01 {TINY}",
    "impact scenario.toml --runs 3 --seed 1 --quiet",
    "sweep shah --vary mu=0.01:0.03 --vary alpha=0.1:0.2 --samples 8 --seed 1 --quiet",
    f"sweep voulgarelis-constant --vary mu=0.01:0.03:2 --runs 2 {TINY}",
    f"persistence voulgarelis-constant --r0 1.3 --scales 0.5,2 --effort 0.05 {TINY}",
    f"attribute voulgarelis-constant --runs 4 {TINY}",
    f"fit voulgarelis-constant made-up-surveys.csv --vary beta_mf=0.001:0.01 --runs 2 {TINY}",
    "fit voulgarelis-constant made-up-surveys.csv --preview",
    "bifurcation voulgarelis-constant --runs 4 --scale 0.02 --years 10 --seed 1 --quiet",
    "show shah",
    "reproduce shah --runs 2 --engine counts --seed 1 --quiet",
]


@functools.cache
def is_documented(name):
    """Whether it is in the code of the pages that list the Python API."""
    pages = (DATA.parents[1] / "docs" / page for page in ("api.md", "mesa.md"))
    code = re.findall(r"`+([^`]+)`+", " ".join(page.read_text("utf-8") for page in pages))
    return name in re.findall(r"\w+", " ".join(code))


def printed(arguments):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        assert main(arguments) == 0
    return out.getvalue()


def signature(function):
    return [
        {"name": p.name, "kind": p.kind.name, "default": repr(p.default)}
        for p in inspect.signature(function).parameters.values()
    ]


def signatures():
    found = {}
    for package in map(importlib.import_module, PACKAGES):
        for name in set(package.__all__) - {"InputError", "Result"}:
            thing = getattr(package, name)
            found[f"{package.__name__}.{name}"] = signature(thing)
    history = abm.simulate(experiments.scenario(DATA / "scenario.toml"), seed=1).history
    kinds = odes.Model, odes.Scenario, odes.MasterEquation, abm.HIVModel, abm.Person
    for kind in (*kinds, experiments.Result, type(history)):
        for name, member in inspect.getmembers(kind, inspect.isfunction):
            is_ours = not (name.startswith("_") or member.__module__.startswith("mesa."))
            if is_ours and is_documented(name):
                found[f"{kind.__name__}.{name}"] = signature(member)
    return found


def attributes():
    """The plain attributes of one of each kind of object, and the columns of its tables."""

    class Listening(abm.HIVModel):
        def on_event(self, event):
            events.append(event)

    events, case = [], experiments.scenario(DATA / "scenario.toml")
    kaur, run = experiments.scenario("kaur-endemic"), abm.simulate(case, seed=1)
    model = Listening(case, rng=1)
    model.run_model()
    objects = {
        "Model": case.model,
        "Scenario": case,
        "Run": run,
        "HIVModel": model,
        "Person": next(iter(model.agents)),
        "Event": events[0],
        "Endemic": odes.endemic(kaur),
        "Result": experiments.theory(kaur),
    }
    tables = {
        "solve": odes.solve(case),
        "path_sd": odes.path_sd(kaur, 2),
        "series": run.series,
        "people": run.history.people(),
        "events": run.history.events(),
        "infections": run.history.infections(),
        "partnerships": run.history.partnerships(),
        "datacollector": model.datacollector.get_model_vars_dataframe(),
    }
    found = {
        kind: [name for name in dir(thing) if name[0] != "_" and is_documented(name)]
        for kind, thing in objects.items()
    }
    return found | {name: list(table) for name, table in tables.items()}


def flags():
    verbs = re.findall(r"^    (\w+)\s", printed(["--help"]), re.MULTILINE)
    return {
        verb: sorted(set(re.findall(r"^  (--[\w-]+)", printed([verb, "--help"]), re.MULTILINE)))
        for verb in verbs
    }


def paths(value, path=""):
    if isinstance(value, dict):
        inner = [paths(item, f"{path}.{key}") for key, item in value.items()]
    else:
        inner = [paths(item, f"{path}[]") for item in value] if isinstance(value, list) else []
    return {path}.union(*inner)


def outputs(command):
    """A command's JSON keys, and its stored manifest's keys, tables' columns and figures."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(DATA):
        out = [] if command.split()[0] in ("list", "show") else ["--out", folder]
        found = paths(json.loads(printed([*command.split(), "--json", *out])), "json")
        if out:
            result = experiments.load(folder)
            found |= paths(result.manifest, "manifest")
            found |= {f"figure {name}" for name in result.figures}
            found |= {f"table {name}: {c}" for name, table in result.tables.items() for c in table}
    return sorted(found)


if __name__ == "__main__":
    surface = {"signatures": signatures(), "attributes": attributes(), "flags": flags()}
    surface["outputs"] = {command: outputs(command) for command in COMMANDS}
    print(json.dumps(surface, indent=0, sort_keys=True))
