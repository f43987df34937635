"""The points of a sweep, on a grid or a Latin hypercube, and the scenario at each."""

import itertools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from experiments.studies.starts import one_case
from odes import InputError, Scenario, values
from odes.declaration.parts import MOST_PEOPLE
from odes.values import Array

MOST_POINTS = 100_000
_STEPS = 11
_SETTINGS = {"r0": "mean field", "scale": "times the people"}  # and their units


def units_of(scenario: Scenario) -> dict[str, str]:
    """Of all that can be varied. A parameter called `scale` is that parameter."""
    parameters = scenario.model.declaration.parameters
    starts = dict.fromkeys(scenario.initial, "people at the start")
    return _SETTINGS | starts | {name: parameter.unit for name, parameter in parameters.items()}


def _checked(scenario: Scenario, name: str, value: object) -> float:
    if name in scenario.parameters:
        return scenario.model.declaration.parameters[name].check(value)
    if name in scenario.initial:
        return values.whole(value, f"initial count {name}", high=MOST_PEOPLE)
    return values.number(value, name, above=name == "scale", high=MOST_PEOPLE)


def read_ranges(
    scenario: Scenario, vary: Mapping[str, Any], samples: int | None
) -> dict[str, list[Any]]:
    """Each is [low, high, steps], or one text that lists the values."""
    ranges = {
        name: read_range(scenario, name, given, plain=bool(samples)) for name, given in vary.items()
    }
    if not ranges:
        raise InputError("a sweep needs a parameter to vary, as in --vary mu=0.01:0.05.")
    if not samples and len(ranges) > 2:
        raise InputError("a grid takes one or two parameters; give --samples for more.")
    sizes = (axis[2] if axis[1:] else len(_values(axis)) for axis in ranges.values())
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
    if given and not (plain or is_range):
        if len(given) > MOST_POINTS:
            raise InputError(f"vary {name} has more values than the limit of {MOST_POINTS:,}.")
        listed = {_checked(scenario, name, value) for value in given}
        return [",".join(f"{value:.12g}" for value in sorted(listed))]
    if len(given) not in ((2,) if plain else (2, 3)):
        raise InputError(f"vary {name} = {given!r} must be {form}.")
    low, high = (_checked(scenario, name, value) for value in given[:2])
    if low >= high:
        raise InputError(f"vary {name}: the low end, {low:g}, must be below the high, {high:g}.")
    steps = values.whole(given[2], f"steps of {name}", low=2) if len(given) > 2 else _STEPS
    return [low, high, steps]


def _values(axis: list[Any]) -> Array:
    return np.linspace(*axis) if axis[1:] else np.array(axis[0].split(","), dtype=float)


def points_in(
    scenario: Scenario, ranges: dict[str, list[Any]], samples: int | None, seed: int
) -> pd.DataFrame:
    if samples:
        from scipy.stats import qmc

        low, high, _ = np.array(list(ranges.values())).T
        rows = qmc.scale(qmc.LatinHypercube(len(ranges), rng=seed).random(samples), low, high)
    else:
        rows = np.array(list(itertools.product(*map(_values, ranges.values()))))
    table = pd.DataFrame(rows, columns=list(ranges))
    counts = [name for name in ranges if name in scenario.initial]
    table[counts] = np.floor(table[counts] + 0.5).astype(int)
    return table if samples else table.drop_duplicates(ignore_index=True)


class Point(NamedTuple):
    scenario: Scenario
    host: Scenario  # the same before any index case was added, which sets the disease-free state


def point_at(base: Scenario, row: Mapping[Any, float], index: str | None) -> Point:
    parameters = {name: value for name, value in row.items() if name in base.parameters}
    counts = {name: value for name, value in row.items() if name in base.initial}
    settings = {name: row[name] for name in row.keys() - parameters.keys() - counts.keys()}
    if not index:
        scenario = base.change(set=parameters, init=counts, **settings)  # type: ignore[arg-type]
        return Point(scenario, scenario)
    host = base.change(set=parameters, r0=settings.get("r0"))
    cases = int(counts.get(index, 1))
    return Point(one_case(host, index, settings.get("scale", 1.0), cases), host)
