"""Extinction in the multitype branching process that approximates a young outbreak.

With s the chance that one case's line survives, the backward equation is
ds/dt = (1 - s) * (births @ s) - transitions @ s. Working in s rather than 1 - s keeps the
digits that matter close to R0 = 1.
"""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from odes import values
from odes.declaration.disease_free import without_cases
from odes.declaration.invasion import Invasion, invasion_at, reachable
from odes.errors import NoTheory
from odes.scenarios.scenario import Scenario, as_scenario
from odes.scenarios.spec import MOST_YEARS
from odes.theory.network.branching import survival_on_network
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


def line_survival(scenario: Scenario, times: Array | None = None, factor: float = 1.0) -> Array:
    """By infected compartment, and by time if given: the chance that one case's line lasts.

    Times count from the start. `factor` multiplies all transmission by contact.
    """
    spec = scenario.spec
    if spec.beyond_ode:
        survival, factor = survival_on_network(spec), factor * spec.transmission
        return survival.eventual(factor) if times is None else survival.by(times, factor)
    rates = branching_rates(scenario).with_contact(factor)
    return eventual_survival(rates) if times is None else survival_by(rates, times)


def extinction_curve(scenario: Scenario, cases: Mapping[str, int], times: Array) -> Array:
    """The chance that the lines of all the cases have ended by each time."""
    if changes := scenario.spec.changes_before(times[-1]):
        raise NoTheory(f"The branching approximation takes no account of {changes}.")
    counts = [cases.get(name, 0) for name in scenario.model.infected]
    return ((1 - line_survival(scenario, times - scenario.start_year)) ** counts).prod(axis=1)


def extinction_probability(
    scenario: Scenario, cases: Mapping[str, int], *, years: float | None = None
) -> float:
    """The branching approximation to the chance that `cases` die out, within `years` or ever.

    "Ever" is the chance of failing to take off: a finite population loses even an established
    infection in the end.
    The cases enter the disease-free population, with its network and stage durations, under the
    parameters at the start, before any intervention.

    >>> import hivabm
    >>> round(extinction_probability(hivabm.scenario("kaur-endemic"), {"I_m": 1}), 4)
    0.3079
    """
    scenario = as_scenario(scenario)
    given = values.table(cases, scenario.model.infected, "infected compartment")
    counts = [values.whole(given.get(name, 0), name) for name in scenario.model.infected]
    if years is None:
        survival = line_survival(scenario)
    else:
        survival = line_survival(
            scenario, np.array([values.number(years, "years", high=MOST_YEARS)])
        )[0]
    return float(((1 - survival) ** counts).prod())


def extinction_from_start(scenario: Scenario) -> float:
    """The chance that the scenario's own cases are gone by its end, among its own uninfected.

    Those follow their ODE, so that B and T change with time, and -ds/dt = (1 - s) (B s) - T s is
    solved back from s = 1 at the end. This takes in any change of parameters or group sizes.
    """
    scenario.spec.require_well_mixed("The branching approximation")
    spec, equations = scenario.spec, scenario.spec.equations
    if spec.imports_cases:
        raise NoTheory("Infected people arrive from outside, so no line's end is the last.")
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
