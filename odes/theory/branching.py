"""Extinction in the multitype branching process that approximates a young outbreak.

With s the chance that one case's line survives, the backward equation is
ds/dt = (1 - s) * (births @ s) - transitions @ s. Working in s rather than 1 - s keeps the
digits that matter close to R0 = 1.
"""

from collections.abc import Mapping

import numpy as np
from scipy.integrate import solve_ivp

from odes import values
from odes.declaration.invasion import Invasion, reachable
from odes.errors import NoTheory
from odes.scenarios.scenario import Scenario, as_scenario
from odes.scenarios.spec import MOST_YEARS
from odes.theory.r0 import invasion_of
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
    growth = np.array([np.linalg.eigvals(generator[np.ix_(r, r)]).real.max() for r in leads_to])
    can_last = (growth > 1e-13 * np.abs(generator).max()) | (leads_to @ immortal)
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
    scenario.spec.require_well_mixed("The branching approximation")
    return invasion_of(scenario)


def extinction_curve(scenario: Scenario, cases: Mapping[str, int], times: Array) -> Array:
    """The chance that the lines of all the cases have ended by each time."""
    if any(change.year < times[-1] for change in scenario.spec.interventions):
        raise NoTheory("The branching approximation takes no account of interventions.")
    counts = [cases.get(name, 0) for name in scenario.model.infected]
    return ((1 - survival_by(branching_rates(scenario), times)) ** counts).prod(axis=1)


def extinction_probability(
    scenario: Scenario, cases: Mapping[str, int], *, years: float | None = None
) -> float:
    """The branching approximation to the chance that `cases` die out, by `years` or in the end.

    The cases enter the disease-free population, under the parameters before any intervention.

    >>> import hivabm
    >>> round(extinction_probability(hivabm.scenario("kaur-endemic"), {"I_m": 1}), 4)
    0.3079
    """
    scenario = as_scenario(scenario)
    given = values.table(cases, scenario.model.infected, "infected compartment")
    counts = [values.whole(given.get(name, 0), name) for name in scenario.model.infected]
    rates = branching_rates(scenario)
    if years is None:
        survival = eventual_survival(rates)
    else:
        survival = survival_by(rates, np.array([values.number(years, "years", high=MOST_YEARS)]))[0]
    return float(((1 - survival) ** counts).prod())
