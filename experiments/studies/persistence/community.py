"""The critical community size: where the mean time makes extinction an even bet."""

import contextlib
import math
import warnings
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from experiments.estimates import Estimate
from experiments.studies.persistence.record import Critical, Population
from experiments.studies.persistence.regime import Regime
from odes import InputError, Scenario
from odes.errors import NoTheory

_MOST_ADDED = 8
_NARROW = 1.35  # a ratio of sizes, within which the logarithm of the time is taken as straight


def at_scale(scenario: Scenario, scale: float) -> Regime:
    with warnings.catch_warnings():
        # That the first cases round to nobody is no matter: the study makes its own start.
        warnings.filterwarnings("ignore", "at scale")
        return Regime(scenario if scale == 1 else scenario.change(scale=scale))


def group_sizes(regime: Regime) -> dict[str, float]:
    equations, counts = regime.scenario.equations, regime.scenario.start
    with contextlib.suppress(NoTheory):
        counts = regime.theory.mean_field.settled_counts()
        counts = regime.theory.settled_counts()  # if it has any
    return dict(zip(equations.groups, (equations.members @ counts).tolist(), strict=True))


def _nearest_two(points: list[Population], target: float) -> tuple[Population, Population] | None:
    """Neighbours on either side of the target if there are any, else the two at the nearer end."""
    known = sorted((p for p in points if p.time.known), key=lambda point: point.scale)
    pairs = [(a, b) for a, b in pairwise(known) if b.people > a.people]
    for a, b in pairs:
        if a.time.years.value <= target <= b.time.years.value:
            return a, b
    return pairs[0 if known[0].time.years.value > target else -1] if pairs else None


def _place(pair: tuple[Population, Population], target: float) -> float:
    """How far from the first to the second the target lies, in the logarithm of the time."""
    first, second = (point.time.years.value for point in pair)
    return math.log(target / first) / math.log(second / first) if second > first else math.nan


def _next_scale(points: list[Population], target: float) -> float | None:
    pair = _nearest_two(points, target)
    if pair is None:
        return min(point.scale for point in points) / 4
    place, (low, high) = _place(pair, target), (point.scale for point in pair)
    if 0 <= place <= 1:
        if high / low <= _NARROW:
            return None
        # Just past the estimate, on the side of the further point, so as to close in from both.
        guess = (low + place * (high - low)) * (1.1 if place < 0.5 else 0.9)
        return min(max(guess, low * 1.1), high / 1.1)
    if pair[0].time.years.value > target:
        return max(0.9 * (low + np.nan_to_num(place) * (high - low)), low / 4)
    return min(1.1 * (low + np.nan_to_num(place, nan=1e9) * (high - low)), 4 * high)


def search(
    points: list[Population], target: float, add: Callable[[float], Population]
) -> list[Population]:
    """Add populations until two near each other lie on either side of the target."""
    points = list(points)
    for _ in range(_MOST_ADDED):
        scale = _next_scale(points, target)
        if scale is None or (scale := float(f"{scale:.3g}")) in {point.scale for point in points}:
            break
        try:
            points.append(add(scale)._replace(added=True))
        except InputError:  # too small to hold every group, or its network
            break
    return points


def critical_size(points: list[Population], target: float) -> Critical | None:
    pair = _nearest_two(points, target)
    if pair is None or math.isnan(place := _place(pair, target)):
        return None
    low, high = (point.people for point in pair)
    rise = math.log(pair[1].time.years.value / pair[0].time.years.value)
    errors = [math.log(p.time.years.high / p.time.years.low) / 2 for p in pair]
    margin = math.hypot((1 - place) * errors[0], place * errors[1]) / rise * (high - low)
    people = low + place * (high - low)
    if people <= 0:
        return None
    return Critical(Estimate(people, max(people - margin, 0), people + margin), not 0 <= place <= 1)
