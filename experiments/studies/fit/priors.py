"""What is left open, and its priors. The sampler works in their quantiles, where they are flat."""

import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from experiments.running.unknowns import check_value, read_unknown
from experiments.studies.fit.errors import Reporting
from odes import InputError, Scenario, values
from odes.errors import pick, shown
from odes.scenario.warnings import unused, warn
from odes.values import Array

REPORTED_SHARE, DISPERSION, EXTRA = Reporting._fields
_MOST_UNKNOWNS = 30
_FORM = (
    "LOW:HIGH, then if wanted :log, :normal:MEAN:SD, :lognormal:MEDIAN:SD or :beta:A:B (a tuple "
    "in Python)"
)
# Each shape, and the names of the numbers that follow it.
_SHAPES = {
    "uniform": (),
    "log": (),
    "normal": ("mean", "SD"),
    "lognormal": ("median", "SD of the log"),
    "beta": ("A", "B"),
}


class Prior(NamedTuple):
    name: str
    low: float
    high: float
    shape: str = "uniform"
    first: float = 0.0  # these two are as `_SHAPES` names them
    second: float = 0.0

    def at(self, quantiles: Array) -> Array:
        if self.shape == "log":
            return self.low * (self.high / self.low) ** quantiles
        if self.shape == "normal":
            return _cut_normal(quantiles, self.low, self.high, self.first, self.second)
        if self.shape == "lognormal":
            logs = (math.log(v) if v else -math.inf for v in (self.low, self.high, self.first))
            return np.exp(_cut_normal(quantiles, *logs, self.second))
        if self.shape == "beta":
            quantiles = special.betaincinv(self.first, self.second, quantiles)
        return self.low + (self.high - self.low) * quantiles

    @property
    def words(self) -> str:
        shapes = {
            "log": "log-uniform",
            "normal": f"normal ({self.first:g}, SD {self.second:g})",
            "lognormal": f"log-normal (median {self.first:g}, SD of the log {self.second:g})",
            "beta": f"beta ({self.first:g}, {self.second:g})",
        }
        return f"{shapes.get(self.shape, 'uniform')}, {self.low:g} to {self.high:g}"


def _cut_normal(quantiles: Array, *numbers: float) -> Array:
    low, high, mean, sd = numbers
    return stats.truncnorm.ppf(quantiles, (low - mean) / sd, (high - mean) / sd, mean, sd)


def _checked_end(scenario: Scenario, name: str, end: Any) -> float:
    if not _is_of_counts(scenario, name):
        return check_value(scenario, name, end)
    is_share = name == REPORTED_SHARE
    return values.number(end, name, above=not is_share, high=1 if is_share else 1e9)


def _is_of_counts(scenario: Scenario, name: object) -> bool:
    """A model that has such a name for itself keeps it."""
    return name in (REPORTED_SHARE, DISPERSION) and name not in (
        *scenario.parameters,
        *scenario.initial,
    )


def of_the_surveys(scenario: Scenario, name: str) -> bool:
    """Whether it is a field of `Reporting`, and not a value of the model's."""
    return name == EXTRA or _is_of_counts(scenario, name)


def _prior(scenario: Scenario, name: str, given: Any) -> Prior:
    parts = values.listed(given, f"vary {name}", _FORM)
    shape = pick(str(parts[2]).replace("-", ""), _SHAPES, "prior") if parts[2:] else "uniform"
    if len(parts) < 2 or len(parts[3:]) != len(_SHAPES[shape]):
        raise InputError(f"vary {name} = {shown(given)} must be {_FORM}.")
    low, high = (_checked_end(scenario, name, end) for end in parts[:2])
    if low >= high:
        raise InputError(f"vary {name}: the low end, {low:g}, must be below the high, {high:g}.")
    if shape == "log" and low <= 0:
        raise InputError(f"vary {name}: a log-uniform prior must start above 0.")
    if shape == "lognormal" and low < 0:
        raise InputError(f"vary {name}: a log-normal prior cannot start below 0.")
    numbers = (
        values.number(
            given,
            f"the prior {what} of {name}",
            low=-np.inf if what == "mean" else 0,
            above=what != "mean",
        )
        for what, given in zip(_SHAPES[shape], parts[3:], strict=True)
    )
    return Prior(name, low, high, shape, *numbers)


def read_priors(scenario: Scenario, vary: object, extra_variance: bool) -> list[Prior]:
    if not isinstance(vary, Mapping) or not 0 < len(vary) <= _MOST_UNKNOWNS:
        raise InputError(
            f"a fit needs from 1 to {_MOST_UNKNOWNS} values to vary, as in --vary mu=0.01:0.05."
        )
    priors = [
        _prior(
            scenario, key if _is_of_counts(scenario, key) else read_unknown(scenario, key), given
        )
        for key, given in vary.items()
    ]
    priors.sort(key=lambda prior: _is_of_counts(scenario, prior.name))  # the model's come first
    # The SD between surveys, as a share of the most that a proportion's can be.
    priors += [Prior(EXTRA, 0.0, 0.3)] * extra_variance
    names = [prior.name for prior in priors]
    if len({name.partition("@")[0] for name in names if "@" in name} & set(names)) or len(
        set(names)
    ) < len(names):
        raise InputError(f"one of {', '.join(names)} is varied twice; keep one.")
    named = (name.partition("@")[0] for name in names)
    warn(unused(scenario, [name for name in named if name in scenario.parameters]))
    return priors


def alterations(scenario: Scenario, priors: list[Prior], given: Collection[str]) -> Iterator[str]:
    """What varying these does to the scenario as it was given. `given` was set in the call."""
    for prior in priors:
        name, at, year = prior.name.partition("@")
        trend = scenario.schedule.trends.get(name)
        if name in given and not trend:
            yield f"the value set for {name} has no effect: the fit varies it."
        if at and trend and float(year) not in trend.years:
            points = ", ".join(f"{point:g}" for point in trend.years)
            yield f"{prior.name} adds a new point to the trend of {name}, which had only {points}."


def new_trends(scenario: Scenario, priors: list[Prior]) -> Iterator[str]:
    years: dict[str, list[float]] = {}
    for name, at, year in (prior.name.partition("@") for prior in priors):
        if at and name not in scenario.schedule.trends:
            years.setdefault(name, []).append(float(year))
    for name, points in years.items():
        course = "it is level before the first of its fitted points, and after the last"
        if len(points) == 1:
            course = f"with one point, {name}@{points[0]:g} is its value in every year"
        value = scenario.parameters[name]
        yield f"{name} had no trend, so the fit makes one in place of {value:g}: {course}."


def values_at(priors: list[Prior], quantiles: Array) -> Array:
    """[case, unknown]"""
    return np.column_stack([prior.at(q) for prior, q in zip(priors, quantiles.T, strict=True)])
