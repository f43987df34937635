"""The limits of the rates as the cases fall to none, and whether they have any."""

import numpy as np

from odes.declaration.equations import Equations
from odes.declaration.parts import NOBODY, Flow
from odes.errors import NoTheory
from odes.values import Array

_FEW = (1e-40, 1e-50, 1e-60)  # cases; far above `singularities.FLOOR`, which the other counts keep


def _limit(samples: list[Array]) -> Array:
    """Of c + a x^p, from three values of x that fall in ratio, by Aitken; NaN if there is none."""
    first, middle, last = samples
    earlier, later = middle - first, last - middle
    settled = np.abs(later) <= 1e-13 * np.abs(last)
    closing = np.abs(later) < 0.9 * np.abs(earlier)
    with np.errstate(all="ignore"):
        limit = last - later * (later / (later - earlier))
    limit = np.where(np.abs(limit) < 1e-9 * np.abs(last), 0.0, limit)
    return np.where(settled, last, np.where(closing, limit, np.nan))


def _named(flow: Flow) -> str:
    return f"the rate of {flow.name}, {flow.rate},"


def seedable(equations: Equations, state: Array) -> Array:
    """The infected compartments of the groups that have anyone in them."""
    return equations.infected & (equations.members.T @ (equations.members @ state) > 0)


def coefficients_of_first_cases(equations: Equations, state: Array, parameters: Array) -> Array:
    """Each flow's coefficient, where it acts on a case as the limit for that case alone."""
    coefficients = equations.coefficients(state, parameters)
    if equations.regular:
        return coefficients
    for index in np.flatnonzero(seedable(equations, state)):
        alone = np.arange(len(state)) == index
        involved = (equations.sources == index) | (equations.infectors == index)
        samples = [
            equations.coefficients(state + few * alone, parameters)[involved] for few in _FEW
        ]
        coefficients[involved] = _limit(samples)
    if np.isnan(coefficients).any():
        flow = equations.flows[int(np.isnan(coefficients).argmax())]
        raise NoTheory(f"{_named(flow)} has no limit as the cases fall to none: it grows for ever.")
    return coefficients


def check_proportional(
    equations: Equations, state: Array, parameters: Array, coefficients: Array
) -> None:
    """Refuse a model in which a few cases of several kinds do not act as each would alone."""
    if equations.regular or state[equations.infected].any():
        return
    mix = seedable(equations, state) * np.linspace(1, 2, len(state))
    people = np.append(state + mix, 1.0)
    alone = coefficients * people[equations.sources] * people[equations.infectors]
    change = equations.change[equations.infected]
    gaps = [
        equations.rates(state + few * mix, parameters) / few - alone for few in (_FEW[0], _FEW[-1])
    ]
    touching = change.any(axis=0) & (equations.sources != NOBODY)
    early, late = (np.abs(change[:, touching] @ gap[touching]) for gap in gaps)
    if (late > np.maximum(1e-7 * (np.abs(change) @ np.abs(alone)) + 1e-12, 0.9 * early)).any():
        flow = equations.flows[int(np.abs(gaps[-1] * touching).argmax())]
        raise NoTheory(
            f"{_named(flow)} has no one limit as the cases fall to none: it depends on their mix."
        )


def without_a_limit(equations: Equations, state: Array, parameters: Array) -> str | None:
    """Name a rate that goes on with nobody infected, but has no one value then."""
    if equations.regular:
        return None
    at_none = equations.coefficients(state, parameters)
    is_case = np.append(equations.infected, False)
    goes_on = ~(is_case[equations.sources] | is_case[equations.infectors])
    for index in np.flatnonzero(seedable(equations, state)):
        alone = np.arange(len(state)) == index
        samples = [
            equations.coefficients(state + few * alone, parameters) for few in (1e-5, 1e-8, 1e-11)
        ]
        reach = 1e-4 * np.abs(samples[0]) + np.abs(samples[2] - samples[1])
        if (faulty := goes_on & ~(np.abs(_limit(samples) - at_none) <= reach)).any():
            flow = equations.flows[int(faulty.argmax())]
            return f"{_named(flow)} has no one limit as the cases fall to none"
    return None
