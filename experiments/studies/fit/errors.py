"""How likely each survey's result is, given what the model expects of it."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import betaln, gammaln, xlog1py, xlogy

from experiments.surveys.reading import INCIDENCE, PEOPLE, is_yearly_count
from odes.values import Array

_LEAST = 1e-12  # a case that has died out is then very unlikely, and not impossible
_AS_GOOD_AS_POISSON = 1e9  # a dispersion


class Reporting(NamedTuple):
    """What may be fitted of the surveys themselves, by case. None where it is not."""

    reported_share: Array | None = None  # of yearly counts; otherwise 1
    dispersion: Array | None = None  # k, where counts have the variance m + m^2 / k; or Poisson
    extra_sd: Array | None = None  # between surveys of a share or a rate

    @property
    def typical(self) -> "Reporting":
        return Reporting(*(draws if draws is None else np.median(draws)[None] for draws in self))


class SurveyErrors:
    def __init__(self, table: pd.DataFrame) -> None:
        self.positive, self.tested = table.positive.to_numpy(), table.tested.to_numpy()
        self.is_rate = (table.measure == INCIDENCE).to_numpy()
        self.is_size = (table.measure == PEOPLE).to_numpy()
        self.is_count = table.measure.map(is_yearly_count).to_numpy(dtype=bool)
        self.is_share = ~(self.is_rate | self.is_size | self.is_count)
        self._log_se = np.where(self.is_size, table.get("log_se", 1.0), 1.0)

    @property
    def seen(self) -> Array:
        return self.positive / self.tested

    def log_likelihoods(
        self, expected: Array, reporting: Reporting, rows: Array | slice = slice(None)
    ) -> Array:
        """[case, survey], up to a constant, for these `rows` of the surveys."""
        positive, tested, extra = self.positive[rows], self.tested[rows], reporting.extra_sd
        expected = np.maximum(expected, _LEAST)
        terms = _of_shares(positive, tested, expected, extra)
        if (is_rate := self.is_rate[rows]).any():
            terms = np.where(is_rate, _of_rates(positive, tested, expected, extra), terms)
        if (is_size := self.is_size[rows]).any():
            gaps = np.log(np.maximum(positive, _LEAST) / expected) / self._log_se[rows]
            terms = np.where(is_size, -0.5 * gaps**2, terms)
        if (is_count := self.is_count[rows]).any():
            terms = np.where(is_count, _of_counts(positive, expected, reporting.dispersion), terms)
        return terms

    def best_possible(self) -> Array:
        """By survey: its log likelihood if the model gave just what it found."""
        return self.log_likelihoods(self.seen[None], Reporting())[0]

    def standardised(self, values: Array, typical: Reporting) -> Array:
        """On a scale on which each survey's own error is about 1, whatever its value."""
        extra = 0.0 if typical.extra_sd is None else typical.extra_sd
        size = _AS_GOOD_AS_POISSON if typical.dispersion is None else typical.dispersion
        roots = np.sqrt(np.maximum(values, 0))
        scaled = 2 * np.where(self.is_rate, roots, np.arcsin(np.minimum(roots, 1)))
        scaled = scaled * np.sqrt(self.tested / (1 + np.maximum(self.tested - 1, 0) * extra**2))
        of_counts = 2 * np.sqrt(size) * np.arcsinh(roots / np.sqrt(size))
        of_sizes = np.log(np.maximum(values, _LEAST)) / self._log_se
        return np.where(self.is_count, of_counts, np.where(self.is_size, of_sizes, scaled))

    def unstandardised(self, scaled: Array) -> Array:
        """The inverse of `standardised`, where nothing of the surveys is fitted."""
        roots = np.maximum(scaled, 0) / 2 / np.sqrt(np.where(self.is_count, 1, self.tested))
        shares = np.sin(np.minimum(roots, np.pi / 2)) ** 2
        sizes = np.exp(np.where(self.is_size, scaled * self._log_se, 0))
        return np.where(self.is_share, shares, np.where(self.is_size, sizes, roots**2))

    def residuals(self, expected: Array, terms: Array, reporting: Reporting) -> Array:
        """Signed roots of the deviance, from the `log_likelihoods` of what is `expected`."""
        shortfall = self.log_likelihoods(self.seen[None], reporting) - terms
        return np.sign(self.seen - expected) * np.sqrt(2 * np.maximum(shortfall, 0))


def _concentration(extra: Array) -> Array:
    return 1 / np.maximum(extra[:, None] ** 2, 1e-9) - 1


def _of_shares(positive: Array, tested: Array, expected: Array, extra: Array | None) -> Array:
    """Binomial. With `extra`, the share has a beta law round what is expected."""
    shares, negative = np.minimum(expected, 1 - _LEAST), np.maximum(tested - positive, 0)
    if extra is None:
        return xlogy(positive, shares) + xlog1py(negative, -shares)
    a, b = _concentration(extra) * shares, _concentration(extra) * (1 - shares)
    return betaln(a + positive, b + negative) - betaln(a, b)


def _of_rates(positive: Array, years: Array, expected: Array, extra: Array | None) -> Array:
    """Poisson. With `extra`, the rate has a gamma law."""
    if extra is None:
        return xlogy(positive, expected) - years * expected
    size = _concentration(extra)
    shape = size * expected
    gamma = gammaln(shape + positive) - gammaln(shape) - shape * np.log1p(years / size)
    return gamma - positive * np.log(size + years)


def _of_counts(count: Array, expected: Array, dispersion: Array | None) -> Array:
    """Negative binomial, or without a dispersion Poisson."""
    if dispersion is None:
        return xlogy(count, expected) - expected - gammaln(count + 1)
    size = np.minimum(dispersion[:, None], _AS_GOOD_AS_POISSON)
    ways = -betaln(size, count + 1) - np.log(size + count)
    return ways - size * np.log1p(expected / size) - xlogy(count, 1 + size / expected)
