"""The ODE that describes what is simulated: the paper's, or else the pair approximation."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import odes
from odes import InputError, Scenario
from odes.values import Array

PAPER, PAIRS = "the paper's ODE", "the pair ODE"


class Reference(NamedTuple):
    solution: pd.DataFrame | None
    reason: str = ""  # why there is none


def own_ode(scenario: Scenario, times: Array) -> Reference:
    if not scenario.spec.beyond_ode:
        return Reference(odes.solve(scenario, times))
    try:
        return Reference(odes.network_ode(scenario, times))
    except InputError as reason:
        return Reference(None, f"There is no pair ODE: {reason}")


def prevalences(scenario: Scenario, solution: pd.DataFrame) -> Array:
    """[time, group]"""
    return solution[[f"prevalence:{group}" for group in scenario.model.groups]].to_numpy()


def mean_over_runs(solutions: list[pd.DataFrame], runs: int) -> pd.DataFrame:
    """Of the solutions that this many runs take in turn."""
    shares = np.bincount(np.arange(min(runs, 10**6)) % len(solutions)) / min(runs, 10**6)
    return sum(share * solution for share, solution in zip(shares, solutions, strict=True))
