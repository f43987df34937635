"""The laws of partnerships and stage durations, in plain Python that Numba can also compile."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincc, gammainccinv

from odes.scenario.degrees import capped_mean, typical_activities
from odes.scenario.durations import Duration
from odes.scenario.partnerships import NO_CAP, PartnerGroup, Partnerships
from odes.scenario.scenario import Scenario
from odes.values import Array

# Activity is counted in these units, so that sums of it stay exact however long a run goes on.
ACTIVITY_UNIT = 1 << 20
ACTIVITY_BINS = 31
_ODDS = np.linspace(-16, 16, 257)


def draw_activity(rng: np.random.Generator, cv: float) -> int:
    if cv == 0:
        return ACTIVITY_UNIT
    units = int(rng.gamma(1 / cv**2, cv**2) * ACTIVITY_UNIT + 0.5)
    return min(max(units, 1), 1 << (ACTIVITY_BINS - 1))


def load_at(mean: float, cap: int, demand: Array) -> float:
    """The Poisson mean, before the cut-off, that gives people these partners on average."""
    if mean <= 0 or cap == NO_CAP:
        return max(mean, 0.0)
    if mean >= cap:
        return math.inf
    place = min(max((math.log(mean / (cap - mean)) + 16) * 8, 0.0), 255.999)
    below = int(place)
    return math.exp(demand[below] + (place - below) * (demand[below + 1] - demand[below]))


def draw_partner_count(rng: np.random.Generator, load: float, cap: int, weights: Array) -> int:
    """Someone's partners, by the stationary law: with no `weights`, a capped Poisson."""
    if load <= 0:
        return 0
    if load == math.inf:
        return cap
    while load <= cap and not len(weights):
        count = rng.poisson(load)
        if count <= cap:
            return count
    # Erlang's recurrence gives P(n | at most n), and cannot overflow.
    count, top = 0, 1.0
    for n in range(1, cap + 1):
        top *= load * weights[n - 1] / ACTIVITY_UNIT if len(weights) else load
        top /= n + top
        if rng.random() < top:
            count = n
    return count


def mean_partner_count(load: float, cap: int, weights: Array) -> float:
    """Of that law."""
    if cap > NO_CAP // 2:
        return load
    mean, top = 0.0, 1.0
    for n in range(1, cap + 1):
        top *= load * weights[n - 1] / ACTIVITY_UNIT if len(weights) else load
        top /= n + top
        mean += top * (n - mean)
    return mean


def whole_weights(weights: tuple[float, ...]) -> Array:
    """`PartnerGroup.weights`, to stand in for activity."""
    scale = (1 << (ACTIVITY_BINS - 1)) / max(weights, default=1)
    return np.maximum(np.round(np.array(weights) * scale), 1).astype(np.int64)


@functools.lru_cache(maxsize=64)
def demand_table(cap: int | None, cv: float, weights: tuple[float, ...] = ()) -> Array:
    """The log Poisson mean, before the cut-off, at each log odds of mean to cap in _ODDS."""
    if cap is None:
        return np.zeros(len(_ODDS))
    log_demand = np.linspace(-18, 40, 581)
    load = np.outer(np.exp(log_demand), typical_activities(cv))
    mean = capped_mean(load, whole_weights(weights) / ACTIVITY_UNIT if weights else np.ones(cap))
    share = np.clip(mean.mean(axis=1) / cap, 1e-300, 1 - 1e-12)
    return np.interp(_ODDS, np.log(share / (1 - share)), log_demand)


class Pairing(NamedTuple):
    """A `PartnerGroup`'s law, as the engines draw from it."""

    by_degree: Array  # the weight in pairing, in place of activity; empty with no such target
    demand: Array
    appeal: float  # its `offers`, for each unit of those whole-number weights


def pairing(settings: Partnerships, group: PartnerGroup, level: float | None = None) -> Pairing:
    """At the start, or at this `partners_level`."""
    weights = group.weights if level is None else group.weights_at(level)
    demand = demand_table(group.most, settings.spreads[group.side], weights)
    unit = max(weights) / (1 << (ACTIVITY_BINS - 1)) if weights else 1 / ACTIVITY_UNIT
    return Pairing(whole_weights(weights), demand, group.eagerness * unit)


def is_out_of_tune(mean: float, tuned_for: float, size: int) -> bool:
    """Whether a floating side's mean has moved enough, beyond chance, to need new weights."""
    return size > 0 and abs(mean - tuned_for) > mean * max(0.004, 1 / math.sqrt(size))


def shuffles_needed(settings: Partnerships, partnerships: int, *, choosy: bool) -> int:
    """Filling a capped network in order is not stationary; this many rewirings make it so.

    People are `choosy` if they prefer some partners, for any reason but activity.
    """
    easy = all(
        not group.most or (group.cap == 1 and not (settings.spreads[group.side] or choosy))
        for group in settings.groups
    )
    return 0 if easy else 10 * partnerships


class WaitLaw(NamedTuple):
    """A gamma or Weibull law of mean 1."""

    weibull: bool
    shape: float
    scale: float


def duration_law(duration: Duration) -> WaitLaw:
    if duration.distribution == "weibull":
        return WaitLaw(True, duration.shape, 1 / math.gamma(1 + 1 / duration.shape))
    return WaitLaw(False, duration.shape, 1 / duration.shape)


def draw_duration(rng: np.random.Generator, weibull: bool, shape: float, scale: float) -> float:
    return scale * (rng.weibull(shape) if weibull else rng.standard_gamma(shape))


def draw_duration_past(rng: np.random.Generator, law: WaitLaw, waited: float) -> float:
    """A whole wait, given that it is longer than `waited`: solve S(t) = U S(waited)."""
    used = waited / law.scale
    if law.weibull:
        return law.scale * (used**law.shape + rng.standard_exponential()) ** (1 / law.shape)
    chance = gammaincc(law.shape, used) * (1 - rng.random())
    return max(law.scale * float(gammainccinv(law.shape, chance)), waited)


class InProgress(NamedTuple):
    whole: Array
    left: Array


def draw_in_progress(
    rng: np.random.Generator, law: WaitLaw, cut_short: float, count: int
) -> InProgress:
    """Waits as a settled population has them: the time so far has density S(t) exp(-cut_short t).

    By rejection: from those that would last if nothing cut them short, or if that is common from
    those that it has spared.
    """
    whole, waited = np.zeros(0), np.zeros(0)
    while len(whole) < count:
        tries, is_rare = 2 * count + 10, cut_short < 1
        if law.weibull:  # a long wait is likelier to be met, in proportion to its length
            waits = rng.standard_gamma(1 + is_rare / law.shape, tries) ** (1 / law.shape)
        else:
            waits = rng.standard_gamma(law.shape + is_rare, tries)
        waits, spared = law.scale * waits, rng.standard_exponential(tries)
        so_far = rng.random(tries) * waits if is_rare else spared / cut_short
        kept = cut_short * so_far <= spared if is_rare else so_far < waits
        whole, waited = np.append(whole, waits[kept]), np.append(waited, so_far[kept])
    return InProgress(whole[:count], (whole - waited)[:count])


def founders_in_progress(
    scenario: Scenario, rng: np.random.Generator
) -> Iterator[tuple[str, range, InProgress]]:
    """An event, the numbers of some people who are there at the start, and their waits for it."""
    firsts = np.cumsum([0, *scenario.initial.values()]).tolist()
    for clock, cut_short in scenario.clocks_in_progress.items():
        people = range(firsts[clock.compartment], firsts[clock.compartment + 1])
        law = duration_law(scenario.durations[clock.event])
        yield clock.event, people, draw_in_progress(rng, law, cut_short, len(people))
