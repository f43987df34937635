"""The points of a sweep: a grid, or a Latin hypercube."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from odes import InputError, Scenario, values
from odes.values import Array

MOST_POINTS = 100_000
_STEPS = 11


def read_ranges(
    scenario: Scenario, vary: Mapping[str, Any], samples: int | None
) -> dict[str, list[float]]:
    ranges = {}
    for name, given in vary.items():
        form = f"LOW:HIGH{'' if samples else ' or LOW:HIGH:STEPS'} (a tuple in Python)"
        given = values.listed(given, f"vary {name}", form)
        if len(given) not in ((2,) if samples else (2, 3)):
            raise InputError(f"vary {name} = {given!r} must be {form}.")
        low, high = (
            scenario.model.declaration.parameters[name].check(value) for value in given[:2]
        )
        if low >= high:
            raise InputError(
                f"vary {name}: the low end, {low:g}, must be below the high, {high:g}."
            )
        steps = values.whole(given[2], f"steps of {name}", low=2) if len(given) > 2 else _STEPS
        ranges[name] = [low, high, steps]
    if not ranges:
        raise InputError("a sweep needs a parameter to vary, as in --vary mu=0.01:0.05.")
    if not samples and len(ranges) > 2:
        raise InputError("a grid takes one or two parameters; give --samples for more.")
    if not samples and (count := math.prod(r[2] for r in ranges.values())) > MOST_POINTS:
        raise InputError(f"a grid of {count:,} points is past the limit of {MOST_POINTS:,}.")
    return ranges


def points_in(ranges: dict[str, list[Any]], samples: int | None, seed: int) -> Array:
    if not samples:
        return np.array(list(itertools.product(*(np.linspace(*r) for r in ranges.values()))))
    from scipy.stats import qmc

    low, high, _ = np.array(list(ranges.values())).T
    return qmc.scale(qmc.LatinHypercube(len(ranges), rng=seed).random(samples), low, high)
