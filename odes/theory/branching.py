"""Extinction in the multitype branching process that approximates a young outbreak.

With s the chance that one case's line survives, the backward equation is
ds/dt = (1 - s) * (births @ s) - transitions @ s. Working in s rather than 1 - s keeps the
digits that matter close to R0 = 1.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from odes.declaration.disease_free import without_cases
from odes.declaration.invasion import Invasion, invasion_at, reachable
from odes.errors import NoTheory
from odes.scenarios.scenario import Scenario
from odes.values import Array


def _slope(rates: Invasion, survival: Array) -> Array:
    """ds/dt = (1 - s) (B s) - T s, for births B and transitions T."""
    return (1 - survival) * (rates.births @ survival) - rates.transitions @ survival


def _jacobian(rates: Invasion, survival: Array) -> Array:
    """The derivative of `_slope`: diag(1 - s) B - diag(B s) - T."""
    births = (1 - survival)[:, None] * rates.births - np.diag(rates.births @ survival)
    return births - rates.transitions


def eventual_survival(rates: Invasion) -> Array:
    """The largest root of the backward equation, by Newton's method from above."""
    generator = rates.generator
    if not generator.size:
        return np.zeros(0)
    immortal = ~(reachable(rates.moves) @ (rates.exits > 0))
    leads_to = reachable(rates.births + rates.moves)
    # Types that reach nothing supercritical die out for certain; that is settled exactly.
    can_last = leads_to @ ((rates.chain_growth() > 1e-13 * np.abs(generator).max()) | immortal)
    survival = can_last.astype(float)
    free = can_last & ~immortal
    for _ in range(200):
        matrix = _jacobian(rates, survival)[np.ix_(free, free)]
        step = np.linalg.solve(matrix, -_slope(rates, survival)[free])
        survival[free] += step
        if (np.abs(step) <= 1e-14 * survival[free]).all():
            break
    return np.clip(survival, 0, 1)


def survival_by(rates: Invasion, times: Array) -> Array:
    """[time, type]: the chance that one case's line is still there, from s(0) = 1."""
    start = np.ones(len(rates.exits))
    if times[-1] == 0 or not start.size:
        return np.tile(start, (len(times), 1))
    solution = solve_ivp(
        lambda _, s: _slope(rates, s),
        (0, times[-1]),
        start,
        method="LSODA",
        t_eval=times,
        jac=lambda _, s: _jacobian(rates, s),
        rtol=1e-11,
        atol=1e-15,
    )
    return np.clip(solution.y.T, 0, 1)


def branching_rates(scenario: Scenario) -> Invasion:
    background = scenario.spec.disease_free()
    rates = background.invasion
    if not background.steady_in_cases:
        raise NoTheory(
            "The branching approximation needs constant rates, and here they change as the "
            f"groups do ({background.growth_in_words})."
        )
    return background.cases if background.in_shares else rates


def extinction_from_start(scenario: Scenario) -> float:
    """The chance that the scenario's own cases are gone by its end, among its own uninfected.

    Those follow their ODE, so that B and T change with time, and -ds/dt = (1 - s) (B s) - T s is
    solved back from s = 1 at the end. This takes in any change of parameters or group sizes.
    """
    scenario.spec.require_well_mixed("The branching approximation")
    spec, equations = scenario.spec, scenario.spec.equations
    if spec.imports_cases:
        raise NoTheory("Infected people arrive from outside, so no line's end is the last.")
    if any(epoch.campaigns and epoch.begins <= spec.end for epoch in spec.epochs):
        raise NoTheory("The branching approximation takes no account of a `move` or an `add`.")
    epochs = [epoch for epoch in spec.epochs if epoch.begins < spec.end]
    spans = list(pairwise([*(epoch.begins for epoch in epochs), spec.end]))
    healthy, courses = without_cases(equations, spec.start), []
    for epoch, span in zip(epochs, spans, strict=True):
        course = _solved(lambda t, x, e=epoch: equations.drift(x, e.at(t)), span, healthy)
        healthy = course(span[1])
        courses.append(course)
    survival = np.ones(int(equations.infected.sum()))
    for epoch, span, course in reversed(list(zip(epochs, spans, courses, strict=True))):

        def slope(year: float, s: Array, course: Any = course, epoch: Any = epoch) -> Array:
            state = np.maximum(course(year), 0) * ~equations.infected
            return -_slope(invasion_at(equations, state, epoch.at(year)), s)

        survival = _solved(slope, span[::-1], survival)(span[0])
    return float(((1 - np.clip(survival, 0, 1)) ** spec.start[equations.infected]).prod())


def _solved(slope: Callable[..., Array], span: tuple[float, ...], start: Array) -> Any:
    with np.errstate(all="ignore"):
        solution = solve_ivp(slope, span, start, "LSODA", dense_output=True, rtol=1e-8, atol=1e-13)
    if not (solution.success and np.isfinite(solution.y).all()):
        raise NoTheory("The branching equations cannot be solved this far.")
    return solution.sol
