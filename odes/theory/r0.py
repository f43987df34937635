"""R0 and what follows from it, for the parameters in force before any intervention."""

import functools
import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from odes.errors import InputError, NoTheory
from odes.invasion.next_generation import Invasion
from odes.scenario.scenario import Scenario
from odes.sources import Source, as_scenario

# R0 of a scenario, with one parameter at another value.
Varied = Callable[[Scenario, str, float], float]


def invasion_of(scenario: Source) -> Invasion:
    return as_scenario(scenario).disease_free().invasion


def r0(scenario: Source) -> float:
    """The mean-field R0: the spectral radius of the next-generation matrix.

    It is the threshold for the number of cases. Where groups grow at different rates, it is the
    threshold for prevalence.

    Args:
        scenario: A built-in name, a file, a `Model` or a `Scenario`.

    Returns:
        R0 at the start, leaving out any network and stage durations; `network_r0` has those.
        Rates that change are held at their first values: `theory` gives the `periodic_r0`.

    Raises:
        InputError: If there is no such threshold.

    Example:
        >>> import hivabm
        >>> round(hivabm.r0(hivabm.scenario("kaur-endemic")), 4)
        3.1216
    """
    return invasion_of(scenario).r0()


def next_generation_matrix(scenario: Source) -> pd.DataFrame:
    """The mean field's next-generation matrix, whose spectral radius is R0.

    Args:
        scenario: A built-in name, a file, a `Model` or a `Scenario`.

    Returns:
        New cases in each row's compartment, from one case that starts in each column's.

    Example:
        >>> import hivabm
        >>> matrix = hivabm.next_generation_matrix(hivabm.scenario("kaur-endemic"))
        >>> print(matrix.loc["I_f", "I_m"].round(3))
        1.452
    """
    names = list(as_scenario(scenario).model.infected)
    return pd.DataFrame(invasion_of(scenario).next_generation(), index=names, columns=names)


def growth_rate(scenario: Source) -> float:
    """The early exponential growth of the number infected, in the mean field.

    Args:
        scenario: A built-in name, a file, a `Model` or a `Scenario`.

    Returns:
        The rate a year: the top eigenvalue of F - V.

    Example:
        >>> import hivabm
        >>> round(hivabm.growth_rate(hivabm.scenario("kaur-endemic")), 3)
        0.967
    """
    scenario = as_scenario(scenario)
    background = scenario.disease_free()
    rates = background.invasion.growth_by_type()
    if background.in_shares:
        rates = rates + background.growth[scenario.equations.infected]
    return float(rates.max()) if rates.size else 0.0


def r0_with(scenario: Scenario, name: str, value: float) -> float:
    """R0 at another value of one parameter, with the meaning that the scenario's own R0 has."""
    here, there = scenario.disease_free(), scenario.disease_free({name: value})
    rates = there.invasion
    if here.in_shares and there.steady_in_shares:
        return there.shares.r0()
    # Cases and prevalence have one threshold only in a population that keeps its size.
    if here.in_shares != there.in_shares and here.growth.any():
        raise NoTheory(
            f"a change in {name} decides whether the groups grow alike, and so whether R0 is "
            "that of cases or of prevalence."
        )
    return rates.r0()


def periodic_r0_with(scenario: Scenario, name: str, value: float) -> float:
    return scenario.seasonal_invasion({name: value}).r0()


class Sensitivities(NamedTuple):
    indices: pd.Series
    reasons: dict[str, str]  # by parameter, for those that are NaN


def _is_possible(scenario: Scenario, name: str, value: float) -> bool:
    """In its declared range, with no negative rate: a share need not be declared a probability."""
    declared = scenario.model.declaration.parameters[name]
    if not declared.low <= value <= declared.high:
        return False
    try:
        now, then = (
            scenario.equations.coefficients(scenario.start + 1, scenario.vector_with(changes))
            for changes in ({}, {name: value})
        )
    except InputError:
        return False
    return not (then < np.minimum(now, 0)).any()


def _index(scenario: Scenario, name: str, centre: float, varied: Varied) -> float:
    step, value = 1e-5, scenario.parameters[name]
    steps = [s for s in (-step, step) if _is_possible(scenario, name, value * (1 + s))]
    at_an_end = len(steps) == 1
    if at_an_end:  # Richardson's extrapolation from one side
        steps.append(2 * steps[0])
    if not (value and steps):
        return 0.0
    try:
        first, second = ((varied(scenario, name, value * (1 + s)) / centre - 1) / s for s in steps)
    except InputError as reason:
        raise NoTheory(f"after the slightest change in {name}, {reason}") from None
    if abs(first - second) > 0.01 * max(abs(first), abs(second), 1):
        if at_an_end:
            raise NoTheory(
                f"{name} = {value:g} is the end of its range, where R0 changes too sharply for a "
                "slope to be measured."
            )
        raise NoTheory(f"R0 has a corner or a jump at this value of {name}.")
    index = 2 * first - second if at_an_end else (first + second) / 2
    return 0.0 if abs(index) < 1e-9 else index


def sensitivities(scenario: Scenario, centre: float, varied: Varied = r0_with) -> Sensitivities:
    indices, reasons = dict.fromkeys(scenario.parameters, math.nan), {}
    for name in indices if centre else ():
        if name in scenario.schedule.forcings:  # the parameters in it have their own
            continue
        try:
            indices[name] = _index(scenario, name, centre, varied)
        except InputError as reason:
            reasons[name] = str(reason)
    return Sensitivities(pd.Series(indices, name="sensitivity", dtype=float), reasons)


def crossing(scenario: Scenario, name: str, varied: Varied = r0_with) -> float | None:
    """The root of R0 = 1 in one parameter that is nearest its present value."""
    declared, present = scenario.model.declaration.parameters[name], scenario.parameters[name]
    if name in scenario.schedule.forcings:
        raise NoTheory(f"{name} is a function of time, so ask for a parameter in it.")
    if abs(varied(scenario, name, present) - 1) < 1e-12:
        return present
    reasons: dict[float, InputError] = {}

    def excess(value: float) -> float:
        try:
            return varied(scenario, name, value) - 1
        except InputError as reason:
            reasons[value] = reason
            return math.nan

    def root_between(a: float, b: float) -> float | None:
        try:
            root = float(brentq(excess, a, b, xtol=1e-300, rtol=1e-13))
        except (ValueError, RuntimeError):  # R0 is undefined somewhere between
            return None
        return root if abs(excess(root)) < 1e-6 else None  # else a jump

    spread = (abs(present) or 1.0) * np.logspace(-9, 9, 145)
    grid = np.unique(np.clip([0.0, present, *spread, *-spread], declared.low, declared.high))
    at = functools.cache(excess)
    best = None
    for a, b in sorted(pairwise(grid), key=lambda ends: min(abs(end - present) for end in ends)):
        if best is not None and min(abs(a - present), abs(b - present)) > abs(best - present):
            break
        if at(a) * at(b) <= 0 and (root := root_between(a, b)) is not None:
            best = root if best is None or abs(root - present) < abs(best - present) else best
    # Where R0 is undefined at values that anyone might try, "there is none" would be a guess.
    nearby = [value for value in reasons if present and 0.1 <= value / present <= 10]
    if best is None and nearby:
        value = min(nearby, key=lambda value: abs(value - present))
        raise NoTheory(f"none was found, and at {name} = {value:.4g} {reasons[value]}")
    return best
