"""Networks that the engines cannot build as asked, found before any run."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc, gammaincinv

from odes.scenario.partnerships import MAKE_UP_RATE, TRIES, Partnerships, side_sizes
from odes.scenario.scenario import Scenario
from odes.values import Array

_FEWEST = 50  # partnerships, below which an average says little
_MOST_REPAIRING = 0.15


class Saturation(NamedTuple):
    """Both are approximate, and 1 for a network that is easy to build."""

    reached: float  # the share of the partnerships asked for
    attempts: float  # at forming one, over those that would do if none failed


def _typical_activities(cv: float, people: int) -> tuple[Array, Array]:
    """(activity, people) in bands of rank, the most active few each on their own."""
    ranks = np.unique(np.append(0, np.geomspace(1, people, 40).round()))
    if cv == 0:
        return np.ones(1), np.array([people])
    shape = 1 / cv**2
    mass = -np.diff(gammainc(shape + 1, gammaincinv(shape, 1 - ranks / people)))
    return np.maximum(mass * people / np.diff(ranks), 2.0**-20), np.diff(ranks)


def _bands(settings: Partnerships, side: int, start: Array, ends: float) -> Array:
    """Two rows: a weight in pairing, and the people on this side who have it."""
    groups = settings.on_side(side)
    sizes = [int(start[list(group.compartments)].sum()) for group in groups]
    bands = []
    for group, size in zip(groups, sizes, strict=True):
        if size:
            activity, people = _typical_activities(settings.spreads[side], size)
            weight = np.minimum(activity * group.proportion, group.cap * sum(sizes) / ends)
            bands.append([weight, people])
    return np.hstack(bands)


def saturation(scenario: Scenario, name: str) -> Saturation:
    """Two people's odds of being partners go as their activities; a draw of partners fails."""
    settings = scenario.network[name]
    wanted = settings.wanted(settings.sizes(scenario.start))
    is_monogamous = any(all(g.cap == 1 for g in settings.on_side(side)) for side in (0, 1))
    if wanted < _FEWEST or is_monogamous or settings.graph:
        return Saturation(1.0, 1.0)
    ends = wanted * (1 + settings.one_pool)
    bands = [_bands(settings, side, scenario.start, ends) for side in (0, 1)]
    odds, pairs = (np.outer(first, second).ravel() for first, second in zip(*bands, strict=True))
    levels = np.geomspace(0.01, 1e6, 200) * ends / pairs.sum()
    partnered = 1 - 1 / (1 + np.outer(levels, odds))
    share = partnered @ pairs / ends
    succeeding = 1 - (partnered @ (pairs * odds) / (pairs @ odds)) ** TRIES
    end_rate = 1 / settings.duration or 0.02  # people leave even lifelong partners
    trying = np.maximum(end_rate + MAKE_UP_RATE * (1 - share), 0)
    surplus = np.minimum.accumulate(trying * succeeding - share * end_rate)
    reached = float(np.interp(0, -surplus, share))
    failing = 1 / max(float(np.interp(reached, share, succeeding)), 1e-9)
    return Saturation(min(reached, 1.0), max(reached * failing, 1.0))


def _repairing(scenario: Scenario, name: str) -> float:
    """Roughly the share of new partnerships that are with the last partner."""
    settings, layer = scenario.network[name], scenario.equations.layers[name]
    first, second = (int(size) for size in side_sizes(layer, scenario.start))
    if (
        not all(group.most for group in settings.groups)
        or math.isinf(settings.duration)
        or not (first and second)
    ):
        return 0.0
    ends = settings.partners * first
    places = settings.sizes(scenario.start) * [group.cap for group in settings.groups]
    room = np.bincount([group.side for group in settings.groups], places).max() - ends
    between_partners = 1 + 0.8 * math.sqrt(ends / (MAKE_UP_RATE * settings.duration))
    return 1 / (room + between_partners) if room < 0.05 * ends else 0.0


def network_warnings(scenario: Scenario) -> Iterator[str]:
    for name, settings in scenario.network.items():
        if settings.graph:
            yield from settings.graph.warnings
        limit = saturation(scenario, name)
        if limit.reached < 0.95 or limit.attempts > 2:
            uneven = any(settings.spreads)
            who = "with this activity_cv, the few most active people" if uneven else "people"
            yield (
                f"network.{name} cannot be built as asked: {who} are already partners of nearly "
                "everyone that they draw. Expect a mean degree of roughly "
                f"{limit.reached * settings.partners:.2g} for {settings.partners:g}, and "
                f"{limit.attempts:.2g} times the attempts to form partnerships. Lower partners"
                f"{' or activity_cv' if uneven else ''}, or raise the scale."
            )
        if (share := _repairing(scenario, name)) > _MOST_REPAIRING:
            yield (
                f"network.{name}: nearly everyone is at max_partners, so roughly {share:.0%} of "
                "new partnerships will be with the last partner, and couples last longer than "
                "`duration` says. Lower partners a little, or raise the scale."
            )
