"""R0 and what follows from it, for the parameters in force before any intervention."""

import math
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from odes.declaration.invasion import Invasion, invasion, reproduction_number
from odes.errors import InputError, pick
from odes.scenarios.scenario import Scenario, as_scenario


def invasion_of(scenario: Scenario) -> Invasion:
    return invasion(scenario.spec.equations, scenario.spec.start, scenario.spec.vector)


def r0(scenario: Scenario) -> float:
    """The mean-field R0: the spectral radius of the next-generation matrix."""
    scenario = as_scenario(scenario)
    return invasion_of(scenario).r0()


def next_generation_matrix(scenario: Scenario) -> pd.DataFrame:
    """New cases in each row's compartment, from one case that starts in each column's."""
    scenario = as_scenario(scenario)
    names = list(scenario.model.infected)
    return pd.DataFrame(invasion_of(scenario).next_generation(), index=names, columns=names)


def growth_rate(scenario: Scenario) -> float:
    """The early exponential growth of the number infected, a year: the top eigenvalue of F - V."""
    scenario = as_scenario(scenario)
    eigenvalues = np.linalg.eigvals(invasion_of(scenario).generator)
    return float(eigenvalues.real.max()) if eigenvalues.size else 0.0


def _r0_with(scenario: Scenario, name: str, value: float) -> float:
    vector = scenario.spec.vector_with({name: value})
    return reproduction_number(scenario.spec.equations, scenario.spec.start, vector)


def sensitivity(scenario: Scenario) -> pd.Series:
    """(p / R0) dR0/dp for each parameter p, by central differences; NaN where R0 is 0."""
    scenario = as_scenario(scenario)
    step = 1e-5
    centre = r0(scenario)
    indices = {}
    for name, value in scenario.parameters.items():
        low, high = (_r0_with(scenario, name, value * (1 + s)) for s in (-step, step))
        index = (high - low) / (2 * step * centre) if centre else math.nan
        indices[name] = 0.0 if abs(index) < 1e-9 else index
    return pd.Series(indices, name="sensitivity", dtype=float)


def critical_value(scenario: Scenario, parameter: str) -> float | None:
    """The value of `parameter` nearest its present one at which R0 = 1; None if there is none.

    The search covers the parameter's valid range, up to a factor of 10^9 from its value.
    """
    scenario = as_scenario(scenario)
    name = pick(parameter, scenario.parameters, "parameter")
    declared, present = scenario.model.declaration.parameters[name], scenario.parameters[name]

    def excess(value: float) -> float:
        try:
            return _r0_with(scenario, name, value) - 1
        except InputError:
            return math.nan

    if abs(r0(scenario) - 1) < 1e-12:
        return present
    spread = (abs(present) or 1.0) * np.logspace(-9, 9, 145)
    grid = np.unique(np.clip([0.0, *spread, *-spread], declared.low, declared.high))
    points = [(value, excess(value)) for value in grid]
    roots = [
        float(brentq(excess, a, b, xtol=1e-300, rtol=1e-13))
        for (a, at_a), (b, at_b) in pairwise(points)
        if at_a * at_b <= 0
    ]
    return min(roots, key=lambda root: abs(root - present), default=None)
