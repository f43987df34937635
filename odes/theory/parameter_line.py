"""A straight line through a model's parameters, or through R0, and the disease-free state on it."""

import contextlib
import functools
import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from odes.errors import InputError, NoTheory
from odes.invasion.disease_free import DiseaseFree, disease_free_at
from odes.invasion.next_generation import Invasion
from odes.invasion.steady_states import HeldSystem
from odes.scenario.scenario import Scenario
from odes.values import Array


class Line:
    """A place on it is a `value` of the first thing that is varied. Any others keep in step.

    The rest are as at the start, before any intervention. A season goes on.
    """

    def __init__(self, scenario: Scenario, ranges: Mapping[str, tuple[float, float]]) -> None:
        self.scenario, self._ranges = scenario.living, ranges
        self.name, (self.low, self.high) = next(iter(ranges.items()))
        self.is_r0 = self.name not in scenario.parameters
        declared, span = scenario.model.declaration.parameters.get(self.name), self.high - self.low
        # A branch that leaves the range may come back, so it is followed some way beyond.
        self.bounds = (
            max(self.low - 2 * span, declared.low if declared else 0.0),
            min(self.high + 4 * span, declared.high if declared else math.inf),
        )
        self.usual = self.low + 0.382 * span  # a value with nothing special about it
        self.has_season = (
            bool(self.scenario.schedule.period)
            and not ranges.keys() >= self.scenario.schedule.seasons.keys()
        )
        if self.is_r0 and not self.has_season:
            self._declared = self.scenario.with_fields(transmission=1.0).disease_free().invasion
            self._factor = functools.cache(self._declared.factor_for)
        self._last: tuple[DiseaseFree, HeldSystem] | None = None
        self.background = functools.cache(self._background)

    def changes(self, value: float) -> dict[str, float]:
        share = (value - self.low) / (self.high - self.low)
        return {name: low + share * (high - low) for name, (low, high) in self._ranges.items()}

    def vector(self, value: float) -> Array:
        if not self.is_r0:
            return self.scenario.vector_with(self.changes(value))
        if self.has_season:
            return self.scenario.vector  # only the uninfected are asked about
        is_proportional = self._declared.inherited is None
        factor = value * self._factor(1.0) if is_proportional else self._factor(value)
        return np.append(self.scenario.vector[:-1], factor)

    def start(self, value: float) -> Array:
        counts = {} if self.is_r0 else self.scenario.followers(self.changes(value)).counts
        return np.array(list({**self.scenario.initial, **counts}.values()), dtype=float)

    def _background(self, value: float) -> DiseaseFree:
        """From the last one by Newton's method, where that is safe, since it is far quicker."""
        equations, vector, start = self.scenario.equations, self.vector(value), self.start(value)
        if self._last and np.array_equal(start, self.scenario.start):
            last, system = self._last[0], self._last[1].at(vector)
            root = system.root_near(last.state)
            if root and root.stable and not system.growth(root.state).any():
                return replace(last, parameters=vector, state=root.state)
        background = disease_free_at(equations, start, vector)
        if value == self.usual and not background.growth.any():
            present, people = background.state > 0, background.state.sum()
            self._last = background, HeldSystem(equations, present, people, vector)
        return background

    def r0(self, value: float) -> float:
        """NaN where there is none."""
        if self.is_r0:
            return value
        with contextlib.suppress(InputError):
            self.background(self.usual)
        try:
            if self.has_season:
                return self.scenario.seasonal_invasion(self.changes(value)).r0()
            return self.background(value).invasion.r0()
        except InputError:
            return math.nan

    def invasion(self, value: float) -> Invasion:
        """The rates for prevalence, which is what an equilibrium of changing size holds still."""
        background = self.background(value)
        if not background.growth.any():
            return background.invasion
        if not background.steady_in_shares:
            raise NoTheory(
                "with nobody infected, the population never stops changing size, and contact "
                "changes with it."
            )
        return background.shares

    def excess(self, value: float) -> float:
        """Above 0 where a trace of prevalence rises, below 0 where it falls, and else NaN."""
        with contextlib.suppress(InputError):
            self.background(self.usual)
        try:
            if (
                self.has_season
                or not self.background(self.usual if self.is_r0 else value).growth.any()
            ):
                return self.r0(value) - 1
            rates = self.invasion(value)
        except InputError:
            return math.nan
        return float(rates.chain_growth()[rates.infectious].max(initial=-1.0))

    def thresholds(self) -> list[float]:
        """The values at which `excess` passes 0, those within the range first."""
        grid = np.unique([*np.linspace(self.low, self.high, 21), *np.linspace(*self.bounds, 13)])
        excess, roots = np.array(list(map(self.excess, grid))), []
        for i in np.flatnonzero((excess[:-1] * excess[1:] <= 0) & (excess[:-1] != excess[1:])):
            with contextlib.suppress(ValueError, RuntimeError):
                root = brentq(self.excess, grid[i], grid[i + 1], rtol=1e-13, xtol=1e-300)
                if abs(self.excess(root)) < 1e-8 and root not in roots:
                    roots.append(float(root))
        return sorted(roots, key=lambda value: not self.low <= value <= self.high)
