"""What each survey measures of a state, and how likely its result then is."""

from typing import NamedTuple

import numpy as np
from scipy.special import betaln, gammaln, xlog1py, xlogy

from experiments.inputs.surveys.reading import INCIDENCE, PREVALENCE, STAGE, Surveys
from odes.declaration.parts import Kind
from odes.scenarios.spec import Spec
from odes.values import Array

MOST_DATES = 200
_LEAST = 1e-12  # a case that has died out is then very unlikely, and not impossible


class Series(NamedTuple):
    """One measure in one of the surveys' groups."""

    group: str
    measure: str


def _dates(years: Array, spec: Spec) -> Array:
    """Too many are moved to the mean of their neighbours, but never across a campaign."""
    if len(np.unique(years)) <= MOST_DATES:
        return years
    campaigns = [epoch.begins for epoch in spec.epochs if epoch.campaigns]
    cuts = np.union1d(np.linspace(years.min(), years.max(), MOST_DATES, endpoint=False), campaigns)
    _, bins = np.unique(np.searchsorted(cuts, years, side="right"), return_inverse=True)
    return np.clip((np.bincount(bins, years) / np.bincount(bins))[bins], years.min(), years.max())


class Observations:
    def __init__(self, spec: Spec, surveys: Surveys) -> None:
        table, self._equations = surveys.table, spec.equations
        self.years, self.year_of = np.unique(
            _dates(table.year.to_numpy(), spec), return_inverse=True
        )
        self.most_moved = float(np.abs(self.years[self.year_of] - table.year).max())
        own = list(map(Series, table.group, table.measure))
        self.series = list(dict.fromkeys(own))
        self.series_of = np.array(list(map(self.series.index, own)))
        self.positive, self.tested = table.positive.to_numpy(), table.tested.to_numpy()
        self.last_with_cases = int(self.year_of[self.positive > 0].max(initial=-1))  # in `years`
        self.rates = np.array([series.measure == INCIDENCE for series in self.series])
        self.is_rate = self.rates[self.series_of]

        equations = spec.equations
        groups = [np.isin(equations.groups, surveys.members[s.group]) for s in self.series]
        members = np.array(groups) @ equations.members  # [series, compartment]
        stages = np.array([STAGE + compartment.stage for compartment in equations.compartments])
        of_all = np.array([[series.measure == PREVALENCE] for series in self.series])
        counted = of_all | np.array([stages == series.measure for series in self.series])
        self._parts = (members & equations.infected & counted).T.astype(float)
        among = np.where(self.rates[:, None], ~equations.infected, of_all | equations.infected)
        self._wholes = (members & among).T.astype(float)
        contacts = np.array([flow.kind == Kind.CONTACT for flow in equations.flows], dtype=bool)
        infects = contacts & ~equations.infected[equations.sources]
        self._infections = (members[:, equations.sources] & infects).T * self.rates.astype(float)

    def measured(self, counts: Array, parameters: Array | None = None) -> Array:
        """Along the last axis, from compartments to series; 0 where there is nobody to measure.

        Incidence is left at 0 without the `parameters`, which are for all the counts.
        """
        parts = counts @ self._parts
        if parameters is not None and self.rates.any():
            states = counts.reshape(-1, counts.shape[-1]).T
            flows = np.maximum(self._equations.rates_in_each(states, parameters), 0)
            parts = parts + (flows.T @ self._infections).reshape(parts.shape)
        return parts / (counts @ self._wholes + 1e-300)

    def along(self, spec: Spec, counts: Array, years: Array) -> Array:
        """`measured`, for counts as [..., year, compartment] in one scenario."""
        if not self.rates.any():
            return self.measured(counts)
        vectors = (spec.vector_with(spec.values_at(year)) for year in years)
        return np.stack([self.measured(counts[..., i, :], v) for i, v in enumerate(vectors)], -2)

    def incidence(self, counts: Array, by_route: Array) -> Array:
        """From infections a year, where a network keeps them from following from the counts."""
        by_flow = self._equations.tally / self._equations.tally.sum(axis=1, keepdims=True)
        return by_route @ by_flow @ self._infections / (counts @ self._wholes + 1e-300)

    def at_surveys(self, measured: Array) -> Array:
        """From [..., year, series] to [..., survey]."""
        return measured[..., self.year_of, self.series_of]

    def log_likelihoods(
        self, expected: Array, extra: Array | None, rows: Array | None = None
    ) -> Array:
        """[case, survey], up to a constant: binomial, or for incidence Poisson.

        With `extra`, what a survey measures has a beta law, or a gamma one, round what is expected.
        """
        chosen = slice(None) if rows is None else rows
        positive, tested, is_rate = self.positive[chosen], self.tested[chosen], self.is_rate[chosen]
        rates = np.maximum(expected, _LEAST)
        shares, negative = np.minimum(rates, 1 - _LEAST), np.maximum(tested - positive, 0)
        if extra is None:
            terms = xlogy(positive, shares) + xlog1py(negative, -shares)
            if is_rate.any():
                terms = np.where(is_rate, xlogy(positive, rates) - tested * rates, terms)
            return terms
        size = 1 / np.maximum(extra[:, None] ** 2, 1e-9) - 1
        a, b, shape = size * shares, size * (1 - shares), size * rates
        terms = betaln(a + positive, b + negative) - betaln(a, b)
        if is_rate.any():
            gamma = gammaln(shape + positive) - gammaln(shape) - shape * np.log1p(tested / size)
            terms = np.where(is_rate, gamma - positive * np.log(size + tested), terms)
        return terms

    def best_possible(self) -> Array:
        """By survey: its log likelihood if the model gave just what it found."""
        return self.log_likelihoods((self.positive / self.tested)[None], None)[0]

    def standardised(self, values: Array, extra: float = 0.0) -> Array:
        """On a scale on which each survey's own error is about 1, whatever its value."""
        roots = np.sqrt(np.maximum(values, 0))
        scaled = 2 * np.where(self.is_rate, roots, np.arcsin(np.minimum(roots, 1)))
        return scaled * np.sqrt(self.tested / (1 + np.maximum(self.tested - 1, 0) * extra**2))
