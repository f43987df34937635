"""The points of a sweep, on a grid or a Latin hypercube, and the scenario at each."""

import itertools
import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from experiments.studies.starts import index_compartment, one_case
from odes import InputError, Scenario, values
from odes.declaration.parts import MOST_PEOPLE

MOST_POINTS = 100_000
_STEPS = 11
_SETTINGS = {"r0": "mean field", "scale": "times the people"}  # and their units
_OF_A_NETWORK = {
    "partners": "mean",
    "duration": "years",
    "casual_share": "share",
    "max_partners": "partners",
    "activity_cv": "coefficient of variation",
    "concurrency": "share",
    "risk": "chance",
}


def units_of(scenario: Scenario) -> dict[str, str]:
    """Of all that can be varied. A parameter called `scale` is that parameter."""
    parameters = scenario.model.declaration.parameters
    starts = dict.fromkeys(scenario.initial, "people at the start")
    return _SETTINGS | starts | {name: parameter.unit for name, parameter in parameters.items()}


def sweepable(scenario: Scenario) -> dict[str, str]:
    """`units_of`, with the first case and the networks' settings."""
    of_networks = {
        f"network.{layer}.{key}": unit
        for layer in scenario.equations.layers
        for key, unit in _OF_A_NETWORK.items()
    }
    return {"index": "compartment"} | of_networks | units_of(scenario)


def is_index(scenario: Scenario, name: str) -> bool:
    return name == "index" and name not in units_of(scenario)


def _checked(scenario: Scenario, name: str, value: object) -> float:
    if name in scenario.parameters:
        return scenario.model.declaration.parameters[name].check(value)
    if name in scenario.initial:
        return values.whole(value, f"initial count {name}", high=MOST_PEOPLE)
    if name.endswith(".duration") and str(value).strip() == "inf":
        return math.inf
    return values.number(value, name, above=name == "scale", high=MOST_PEOPLE)


def read_ranges(
    scenario: Scenario, vary: Mapping[str, Any], samples: int | None, of_extinction: bool
) -> dict[str, list[Any]]:
    """Each is [low, high, steps], or one text that lists the values."""
    ranges = {
        name: read_range(scenario, name, given, plain=bool(samples)) for name, given in vary.items()
    }
    if not ranges:
        raise InputError("a sweep needs a parameter to vary, as in --vary mu=0.01:0.05.")
    if not samples and len(ranges) > 2 + of_extinction:
        raise InputError(
            "a grid takes one or two parameters, or three for extinction; give --samples for more."
        )
    if any(is_index(scenario, name) for name in ranges) and not (of_extinction and len(ranges) > 1):
        raise InputError(
            "the index is varied beside something else, in a sweep of extinction, as in "
            "--vary r0=0.8:1.5 --vary index=A,B --outcome extinction."
        )
    sizes = (axis[2] if axis[1:] else axis[0].count(",") + 1 for axis in ranges.values())
    if not samples and (count := math.prod(sizes)) > MOST_POINTS:
        raise InputError(f"a grid of {count:,} points is past the limit of {MOST_POINTS:,}.")
    return ranges


def read_range(scenario: Scenario, name: str, given: Any, *, plain: bool) -> list[Any]:
    """A `plain` one has just its two ends."""
    form = f"LOW:HIGH{'' if plain else ' or LOW:HIGH:STEPS'} (a tuple in Python)"
    form += "" if plain else ", or values with commas between them (a list in Python)"
    is_range = isinstance(given, tuple)
    given = (
        given.split(",") if isinstance(given, str) else values.listed(given, f"vary {name}", form)
    )
    if is_range and len(given) == 1 and "," in str(given[0]):
        given, is_range = given[0].split(","), False
    if is_index(scenario, name):
        if plain:
            raise InputError("a Latin hypercube cannot vary the index, which is no number.")
        firsts = (index_compartment(scenario, str(each).strip()) for each in given)
        return [",".join(dict.fromkeys(firsts))]
    if given and not (plain or is_range):
        if len(given) > MOST_POINTS:
            raise InputError(f"vary {name} has more values than the limit of {MOST_POINTS:,}.")
        listed = {_checked(scenario, name, value) for value in given}
        return [",".join(f"{value:.12g}" for value in sorted(listed))]
    if len(given) not in ((2,) if plain else (2, 3)):
        raise InputError(f"vary {name} = {given!r} must be {form}.")
    low, high = (_checked(scenario, name, value) for value in given[:2])
    if math.isinf(high):
        raise InputError(f"vary {name}: a range must end. List the values, as in 1,10,inf.")
    if low >= high:
        raise InputError(f"vary {name}: the low end, {low:g}, must be below the high, {high:g}.")
    steps = values.whole(given[2], f"steps of {name}", low=2) if len(given) > 2 else _STEPS
    return [low, high, steps]


def _values(scenario: Scenario, name: str, axis: list[Any]) -> list[Any]:
    if axis[1:]:
        return np.linspace(*axis).tolist()
    return [each if is_index(scenario, name) else float(each) for each in axis[0].split(",")]


def points_in(
    scenario: Scenario, ranges: dict[str, list[Any]], samples: int | None, seed: int
) -> pd.DataFrame:
    rows: Any
    if samples:
        from scipy.stats import qmc

        low, high, _ = np.array(list(ranges.values())).T
        rows = qmc.scale(qmc.LatinHypercube(len(ranges), rng=seed).random(samples), low, high)
    else:
        rows = itertools.product(*(_values(scenario, *each) for each in ranges.items()))
    table = pd.DataFrame(rows, columns=list(ranges))
    counts = [name for name in ranges if name in scenario.initial or name.endswith(".max_partners")]
    table[counts] = np.floor(table[counts] + 0.5).astype(int)
    return table if samples else table.drop_duplicates(ignore_index=True)


class Point(NamedTuple):
    scenario: Scenario
    host: Scenario  # the same before any index case was added, which sets the disease-free state
    first_case: str | None  # its compartment

    @property
    def people(self) -> int:
        """At the start, before any index case is added."""
        return self.scenario.people - (
            self.scenario.initial[self.first_case] if self.first_case else 0
        )


class Points:
    """Those that differ only in their size and first cases share a host, and so its theory."""

    def __init__(self, base: Scenario, index: str | None, varied: Collection[str]) -> None:
        self.base, self._index = base, index
        self.has_index = bool(index) or any(is_index(base, name) for name in varied)
        self._hosts: dict[str, Scenario] = {}

    def at(self, row: Mapping[Any, Any]) -> Point:
        base, network = self.base, defaultdict[str, dict[str, Any]](dict)
        parameters = {name: value for name, value in row.items() if name in base.parameters}
        counts = {name: value for name, value in row.items() if name in base.initial}
        others = {name: row[name] for name in row.keys() - parameters.keys() - counts.keys()}
        for name in sorted(others.keys() - {"r0", "scale", "index"}):
            layer, _, key = name.removeprefix("network.").rpartition(".")
            network[layer][key] = row[name]
        changes: dict[str, Any] = {
            "set": parameters,
            "network": network or None,
            "r0": others.get("r0"),
        }
        if not (index := others.get("index", self._index)):
            scenario = base.change(init=counts, scale=others.get("scale"), **changes)
            return Point(scenario, scenario, None)
        if (key := repr(changes)) not in self._hosts:
            self._hosts[key] = base.change(**changes)
        host, cases = self._hosts[key], int(counts.get(index, 1))
        return Point(one_case(host, index, others.get("scale", 1.0), cases), host, index)
