"""Estimates with their uncertainty. Intervals are 95% unless a level is given."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from experiments.digits import with_interval
from odes.values import Array

Z95 = float(ndtri(0.975))


class Estimate(NamedTuple):
    value: Any
    low: Any
    high: Any

    @classmethod
    def read(cls, row: Any, name: str) -> "Estimate":
        """From a row or table with the names that `columns` gives."""
        return cls(row[name], row[f"{name}_low"], row[f"{name}_high"])

    def words(self, unit: str = "", *, as_percent: bool = False) -> str:
        text = with_interval(*map(float, self), kind="95% CI", unit=unit, as_percent=as_percent)
        return text + (" (no interval)" if not np.isfinite([self.low, self.high]).all() else "")

    @property
    def percent(self) -> str:
        return self.words(as_percent=True)

    def complement(self) -> "Estimate":
        """Of a chance."""
        return Estimate(1 - self.value, 1 - self.high, 1 - self.low)

    def columns(self, name: str) -> dict[str, Any]:
        return {name: self.value, f"{name}_low": self.low, f"{name}_high": self.high}


def wilson(successes: Any, trials: int, z: float = Z95) -> Estimate:
    """A proportion with Wilson's score interval."""
    share, pull = np.asarray(successes) / trials, z * z / trials
    half = np.sqrt(pull * share * (1 - share) + pull * pull / 4)
    low, high = (share + pull / 2 - half) / (1 + pull), (share + pull / 2 + half) / (1 + pull)
    return Estimate(share[()], np.clip(low, 0, share)[()], np.clip(high, share, 1)[()])


UNKNOWN = Estimate(np.nan, np.nan, np.nan)


class Moments:
    """Running mean and variance over the first axis, skipping NaN (Chan's pairwise update)."""

    def __init__(self, samples: Array | None = None) -> None:
        self.count: Any = 0
        self._mean: Any = 0.0
        self._squares: Any = 0.0
        if samples is not None:
            self.add(samples)

    def add(self, samples: Array) -> None:
        samples = np.asarray(samples)
        total = np.sum(samples, axis=0)
        if np.isnan(total).any():  # skipping takes several times as long
            count = np.sum(~np.isnan(samples), axis=0)
            mean = np.nansum(samples, axis=0) / np.maximum(count, 1)
            squares = np.nansum((samples - mean) ** 2, axis=0)
        else:
            count, mean = np.full(np.shape(total), len(samples)), total / max(len(samples), 1)
            gaps = samples - mean
            squares = np.einsum("i...,i...", gaps, gaps)
        self._pool(count, mean, squares)

    def merge(self, other: "Moments") -> None:
        self._pool(other.count, other._mean, other._squares)  # noqa: SLF001

    def _pool(self, count: Any, mean: Any, squares: Any) -> None:
        share, shift = count / np.maximum(self.count + count, 1), mean - self._mean
        self._squares = self._squares + squares + shift**2 * self.count * share
        self._mean = self._mean + shift * share
        self.count = self.count + count

    @property
    def mean(self) -> Any:
        return np.where(self.count > 0, self._mean, np.nan)[()]

    @property
    def sd(self) -> Any:
        variance = self._squares / np.maximum(self.count - 1, 1)
        return np.where(self.count > 1, np.sqrt(variance), np.nan)[()]

    @property
    def se(self) -> Any:
        return self.sd / np.sqrt(np.maximum(self.count, 1))

    def margin(self, level: float = 0.95) -> Any:
        """Half the width of Student's interval for the mean."""
        return stdtrit(np.maximum(self.count - 1, 1), (1 + level) / 2) * self.se

    def estimate(self) -> Estimate:
        return Estimate(self.mean, self.mean - self.margin(), self.mean + self.margin())


def ratio(top: Array | float, bottom: Array | float) -> Array:
    """top / bottom, and NaN where there is nothing to divide by."""
    top, bottom = np.broadcast_arrays(top, bottom)
    return np.divide(top, bottom, out=np.full(top.shape, np.nan), where=bottom != 0)


def ratio_of_means(top: Array, bottom: Array) -> Estimate:
    """sum(top) / sum(bottom) over runs, with the delta method's interval."""
    if not bottom.sum():
        return UNKNOWN
    value = top.sum() / bottom.sum()
    margin = Moments((top - value * bottom) / bottom.mean()).margin()
    return Estimate(value, value - margin, value + margin)


def fieller(top: Array, bottom: Array) -> Estimate:
    """sum(top) / sum(bottom), with Fieller's interval: it holds 0 just if the mean of `top` may be.

    It is unknown if the mean of `bottom` may be 0, for then the ratio could be anything.
    """
    if not bottom.sum():
        return UNKNOWN
    value, mean = top.sum() / bottom.sum(), bottom.mean()
    left = top - value * bottom
    spread, below, both = (Moments(x / mean).margin() ** 2 for x in (left, bottom, left + bottom))
    if below >= 1:
        return UNKNOWN
    shared = (both - spread - below) / 2  # the covariance, on the same scale
    centre = value - shared / (1 - below)
    margin = np.sqrt(shared**2 + spread * (1 - below)) / (1 - below)
    return Estimate(value, centre - margin, centre + margin)


def quantiles(samples: Array, levels: list[float], *, weibull: bool = False) -> Array:
    """Over the first axis, skipping NaN; NaN where nothing is left.

    Weibull's are wider: one more sample falls below each with just that chance.
    """
    if not len(samples):
        return np.full((len(levels), *samples.shape[1:]), np.nan)
    ordered = np.sort(samples, axis=0)  # NaN sorts last
    last = np.maximum((~np.isnan(samples)).sum(axis=0) - 1, 0)
    place = np.multiply.outer(levels, last)
    if weibull:
        place = np.clip(np.multiply.outer(levels, last + 2) - 1, 0, last)
    below, above = (
        np.take_along_axis(ordered, f(place).astype(int), 0) for f in (np.floor, np.ceil)
    )
    return below + (place - np.floor(place)) * (above - below)


def resampled_means(samples: Array, rng: np.random.Generator, count: int = 1000) -> Array:
    """Bootstrap means over the first axis, widened to undo the plain bootstrap's narrowness."""
    size, mean = len(samples), samples.mean(axis=0)
    step = max(1_000_000 // samples.size, 1)  # resamples at a time, to bound the memory
    picks = (rng.integers(size, size=(min(step, count - at), size)) for at in range(0, count, step))
    draws = np.concatenate([samples[rows].mean(axis=1) for rows in picks])
    return mean + (draws - mean) * np.sqrt(size / max(size - 1, 1))


def partial_rank_correlations(inputs: Array, outcome: Array) -> Estimate:
    """Each input column's PRCC with the outcome, with Fisher's interval."""
    from scipy.stats import rankdata

    known = ~np.isnan(outcome)
    ranks, response = rankdata(inputs[known], axis=0), rankdata(outcome[known])
    size, count = ranks.shape
    result = np.full(count, np.nan)
    for column in range(count if size > count + 2 else 0):
        others = np.column_stack([np.ones(size), np.delete(ranks, column, axis=1)])
        pair = np.column_stack([ranks[:, column], response])
        residuals = pair - others @ np.linalg.lstsq(others, pair)[0]
        if (residuals.std(axis=0) > 1e-9).all():
            result[column] = np.corrcoef(residuals.T)[0, 1]
    centre = np.arctanh(np.clip(result, -1 + 1e-15, 1 - 1e-15))
    margin = Z95 / np.sqrt(max(size - count - 2, 1))
    return Estimate(result, np.tanh(centre - margin), np.tanh(centre + margin))


class Intervals(NamedTuple):
    """Estimates over runs. With `draws` from a posterior, run k used draw k mod `draws`.

    The interval is then for the expected value given the parameters: it spans the posterior's
    uncertainty about those, and Monte Carlo error.
    """

    draws: int = 0

    def mean(self, samples: Array) -> Estimate:
        if not self.draws:
            return Moments(samples).estimate()
        running = RunningMean(self)
        running.add(0, samples)
        return running.estimate()

    def ratio(self, top: Array, bottom: Array) -> Estimate:
        if not self.draws:
            return fieller(top, bottom)
        draw = np.arange(len(top)) % self.draws
        level = (np.bincount(draw, bottom) / np.bincount(draw))[draw]
        by_draw = ratio(np.bincount(draw, top), np.bincount(draw, bottom))[draw]
        share, count = self.mean(by_draw + ratio(top - by_draw * bottom, level)), self.mean(top)
        # In each draw the two have one sign, so their intervals must agree on whether 0 is inside.
        low, high = (
            end if np.sign(end) == np.sign(other) or np.isnan(end) else other / bottom.mean()
            for end, other in ((share.low, count.low), (share.high, count.high))
        )
        return Estimate(share.value, min(low, share.value), max(high, share.value))

    def share(self, part: Array, whole: Array) -> Estimate:
        """`ratio`, for a part of the whole: it lies from 0 to 1, however few the runs."""
        estimate = self.ratio(part, whole)
        if np.isnan(estimate.value) and whole.sum():
            return Estimate(part.sum() / whole.sum(), 0.0, 1.0)
        return Estimate(*np.clip(estimate, 0, 1))

    def chance(self, happened: Array) -> Estimate:
        plain = wilson(happened.sum(), len(happened))
        if not self.draws:
            return plain
        value, low, high = self.mean(happened.astype(float))
        return Estimate(value, max(min(plain.low, low), 0), min(max(plain.high, high), 1))

    def chance_by(self, moments: Array, times: Array) -> Estimate:
        """That each run's moment, NaN for never, has come by each time."""
        if not self.draws:
            return wilson(np.searchsorted(np.sort(moments), times, side="right"), len(moments))
        return self.chances(moments[:, None] <= times)

    def chances(self, happened: Array) -> Estimate:
        """By time, for `happened` as [run, time]."""
        return Estimate(*np.array([self.chance(column) for column in happened.T]).T)


class Withheld(Intervals):
    """For runs that are too few to estimate any total."""

    def mean(self, samples: Array) -> Estimate:
        return UNKNOWN

    def ratio(self, top: Array, bottom: Array) -> Estimate:
        return UNKNOWN

    def share(self, part: Array, whole: Array) -> Estimate:
        return UNKNOWN


class RunningMean:
    """`Intervals.mean` for arrays of quantities, taking the runs a batch at a time."""

    def __init__(self, intervals: Intervals) -> None:
        self._by_draw = [Moments() for _ in range(intervals.draws or 1)]

    def add(self, first_run: int, samples: Array) -> None:
        draws = len(self._by_draw)
        for offset in range(min(draws, len(samples))):
            self._by_draw[(first_run + offset) % draws].add(samples[offset::draws])

    def estimate(self) -> Estimate:
        if len(self._by_draw) == 1:
            return self._by_draw[0].estimate()
        used = [moments for moments in self._by_draw if np.ndim(moments.count) or moments.count]
        if not used:
            return UNKNOWN
        counts, means, sds = np.array([[m.count, m.mean, m.sd] for m in used]).swapaxes(0, 1)
        between = Moments(means)
        centre, draws = between.mean, between.count
        squares = np.nansum(sds**2 * (counts - 1), axis=0)
        within = squares / np.maximum(counts.sum(axis=0) - draws, 1)
        noise = within * Moments(ratio(np.ones(counts.shape), counts)).mean
        # Each draw's mean has chance in it too, so they are drawn in to the spread without that.
        chance = np.minimum(noise / (between.sd**2 + 1e-300), 1)
        # But never to less than that chance could have hidden.
        hidden = chance * np.minimum(np.sqrt(2 / np.maximum(draws - 1, 1)), 1)
        shrink = np.sqrt(np.maximum(1 - chance, hidden))
        reach = shrink * (quantiles(means, [0.025, 0.975], weibull=True) - centre)
        below, above = np.hypot(reach, Z95 * np.sqrt(noise / np.maximum(draws, 1)))
        return Estimate(centre, centre - below, centre + above)
