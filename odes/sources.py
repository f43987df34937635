"""Turn a name, a file or a model into a scenario."""

import os
import re
import runpy
import traceback
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from odes import values
from odes.catalogue import CATALOGUE, built_in
from odes.declaration.rates import TIME_HINT
from odes.errors import InputError, pick, shown
from odes.model import Model
from odes.reading.equations.keys import KEYS
from odes.reading.toml_file import read_toml
from odes.scenario.changes import changed_title
from odes.scenario.network_settings import read_entries
from odes.scenario.scenario import Scenario
from odes.scenario.warnings import scenario_warnings, undone_by_r0, warn

# What a public function takes as a scenario.
Source = str | os.PathLike[str] | Model | Scenario

CHANGES = (
    "set",
    "init",
    "scale",
    "r0",
    "years",
    "network",
    "durations",
    "interventions",
    "start_year",
    "trends",
)
_OF_A_PAPER = ("equations", "source", "indices", *KEYS)
_MOST_BASES = 20
_NUMBERS_ONLY = re.compile("loop of ufunc|convert expression to|truth value of Relational")
# A file's keys, and the arguments of `Scenario.change` that they fill.
_ARGUMENT = {"parameters": "set", "initial": "init"} | {key: key for key in CHANGES[2:]}


class NamedClass(NamedTuple):
    """A Python file's `model_class`, which only `abm` can check and run."""

    kind: object


def as_scenario(given: object) -> Scenario:
    """What a public function makes of its first argument: a model stands for its own values."""
    if isinstance(given, Scenario):
        return given
    return Scenario(given) if isinstance(given, Model) else read_scenario(given, {})


def changed_scenario(given: object, changes: Mapping[str, Any]) -> Scenario:
    """For a function that also takes the changes of `Scenario.change`."""
    checked = values.table(changes, CHANGES, "option")
    return read_scenario(given, checked) if checked else as_scenario(given)


def read_scenario(source: object, given: Mapping[str, Any]) -> Scenario:
    """With those changes, and with warnings of any that have no effect."""
    changes = {key: value for key, value in given.items() if value is not None}
    if isinstance(source, Scenario):
        base = source
    elif isinstance(source, Model):
        base = Scenario(source)
    elif not isinstance(source, str | os.PathLike):
        raise InputError(
            f"a scenario is a built-in name, a file, a Model or a Scenario, not {shown(source)}."
        )
    elif _is_sbml(os.fspath(source)):
        base = Scenario(Model.from_sbml(source))
    elif values.path(source, "scenario").suffix.lower() == ".py" or not _is_file(source):
        base = _named(os.fspath(source), Path())
    else:
        base, r0 = _from_toml(Path(source))
        changes.setdefault("r0", r0)  # last of all, so that it holds whatever else changes
    result = base.change(**changes)
    warn(scenario_warnings(result))
    if changes.get("r0") is not None:
        warn(undone_by_r0(result))
    if base.title in (base.base.title, changed_title(base)):  # and not one that the user gave
        result.title = changed_title(result)
    return result


def _is_file(source: str | os.PathLike[str]) -> bool:
    if str(source).strip().casefold() in CATALOGUE:
        return False
    return Path(source).suffix.lower() == ".toml" or os.path.isfile(source) or os.sep in str(source)


def _named(name: str, folder: Path) -> Scenario:
    if name.strip().lower().endswith(".py"):
        return _declared_in(folder / name.strip())
    return built_in(pick(name, CATALOGUE, "scenario"))


def _declared_in(path: Path) -> Scenario:
    if not path.is_file():
        raise InputError(f"cannot read {path}: no such file.")
    try:
        names = runpy.run_path(str(path))
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f", line {frame.lineno}" for frame in frames if frame.filename == str(path)]
        fault = f"{type(error).__name__}: {error}"
        if isinstance(error, TypeError) and _NUMBERS_ONLY.search(fault):
            fault = (
                "parameters and compartments are SymPy symbols, which NumPy, math, min, max and "
                "`if` cannot take. Use sympy.exp, log, sqrt, Abs, Min and Max."
            )
        if isinstance(error, NameError) and error.name == "t":
            fault += f".{TIME_HINT}"
        raise InputError(f"{path}{''.join(lines[-1:])}: {fault}") from None
    if not isinstance(names.get("model"), Model):
        raise InputError(f"{path} must declare `model = hivabm.Model(...)`.")
    try:
        scenario = Scenario(names["model"])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    kind = names.get("model_class")
    return scenario if kind is None else scenario.with_fields(subclass=NamedClass(kind))


def _from_toml(path: Path, heirs: tuple[Path, ...] = ()) -> tuple[Scenario, Any]:
    """And its r0, which is still to be set. `heirs` are the files that have it as their base."""
    if path.resolve() in heirs:
        raise InputError(f"its `base` leads in a circle, back to {path.name}.")
    if len(heirs) > _MOST_BASES:
        raise InputError(f"there are over {_MOST_BASES} files, each the `base` of the last.")
    document = read_toml(path)
    try:
        entry = values.table(document, ("base", "title", *_ARGUMENT, *_OF_A_PAPER), "key")
        base, r0 = _base(entry, path, (*heirs, path.resolve()))
        r0 = entry.pop("r0", r0)
        title = str(entry.pop("title", base.title)).strip()
        if "network" in entry:
            entry["network"] = _with_paths(base, entry["network"], path.parent)
        result = base.change(**{_ARGUMENT[key]: value for key, value in entry.items()})
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    result.name, result.title = path.stem, title
    return result, r0


def _base(entry: dict[str, Any], path: Path, heirs: tuple[Path, ...]) -> tuple[Scenario, Any]:
    """And any r0 that it sets. Takes from the entry what it uses."""
    name, text = entry.pop("base", None), entry.pop("equations", None)
    if (name is None) == (text is None):
        raise InputError(
            'it needs a line such as base = "kaur-endemic", or else `equations`, above any [table].'
        )
    if name is not None and not _is_sbml(str(name)):
        if idle := [key for key in _OF_A_PAPER if key in entry]:
            raise InputError(f"`{idle[0]}` goes with `equations`, or with an SBML file as `base`.")
        if str(name).strip().lower().endswith(".toml"):
            return _from_toml(values.beside(path.parent, name), heirs)
        return _named(str(name), path.parent), None
    keys = {key: entry.pop(key) for key in (*_OF_A_PAPER, "parameters", "initial") if key in entry}
    keys |= {"name": path.stem, "title": str(entry.get("title", "")), "years": entry.get("years")}
    if name is None:
        return Scenario(Model.from_equations(text, **keys)), None
    return Scenario(Model.from_sbml(values.beside(path.parent, name), **keys)), None


def _is_sbml(name: str) -> bool:
    return name.strip().lower().endswith((".xml", ".sbml"))


def _with_paths(base: Scenario, network: Any, folder: Path) -> dict[str, Any]:
    """A file's `edges` are found from its own folder."""
    entries = read_entries(base.equations, network)
    for entry in entries.values():
        if entry and isinstance(entry.get("edges"), str):
            entry["edges"] = values.beside(folder, entry["edges"])
    return entries
