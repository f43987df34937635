"""When a run may be counted as surviving without being followed to the end."""

import math

import numpy as np

from abm.shared.batch import Stop
from experiments.studies.extinction.record import NEGLIGIBLE
from odes import Scenario
from odes.errors import NoTheory
from odes.invasion.next_generation import invasion_at
from odes.theory.branching import eventual_survival
from odes.theory.interface import theory_for
from odes.theory.noise import stationary_covariance
from odes.theory.ode import output_times, path
from odes.theory.r0 import invasion_of

_LEVEL = -math.log(NEGLIGIBLE)
_SAFE_SDS = 6


def safe_stop(scenario: Scenario) -> Stop | None:
    """Stop once the product of q_i ^ cases_i is below NEGLIGIBLE; None if that cannot be trusted.

    q is the branching extinction probability with transmission cut to halfway between R0 and 1.
    That product bounds the chance of dying out for as long as susceptibles are depleted by less
    than the cut. What happens later is covered by an approximation: the ODE's deepest trough,
    less six or more standard deviations of endemic noise, must stay at twice the stopping level.
    """
    if scenario.schedule.changes_before(math.inf) or scenario.subclass:
        return None
    try:
        return _checked_stop(scenario)
    except NoTheory:
        return None


def _checked_stop(scenario: Scenario) -> Stop | None:
    equations, rates = scenario.equations, invasion_of(scenario)
    r0 = rates.r0()
    if r0 <= 1 or not scenario.disease_free().steady_in_cases:
        return None
    equilibrium = theory_for(scenario).endemic()
    if equilibrium is None or equilibrium.counts is None:
        return None
    cautious = rates._replace(births=rates.births * (1 + r0) / (2 * r0))
    if (invasion_at(equations, scenario.start, scenario.vector).births < cautious.births).any():
        return None
    weights = np.zeros(len(equations.names))
    # Capped, so that no single case is ever enough to stop on.
    weights[equations.infected] = -np.log1p(-np.minimum(eventual_survival(cautious), 0.99))
    state = equilibrium.state
    assert state is not None
    spread = math.sqrt(abs(float(weights @ stationary_covariance(scenario, state) @ weights)))
    course = path(scenario, output_times(scenario, 2001), rtol=1e-8).counts @ weights
    # From the first time that the ODE falls while above the stopping level, or at its highest.
    peaks = np.flatnonzero((np.diff(course) < 0) & (course[:-1] >= min(_LEVEL, course.max())))
    trough = min(course[peaks[0] :].min() if peaks.size else math.inf, weights @ state)
    # A normal tail falls as exp(-z^2 / 2), and a longer horizon gives more chances to reach it.
    deviations = math.sqrt(_SAFE_SDS**2 + 2 * math.log(max(scenario.years / 100, 1)))
    if trough - deviations * spread < 2 * _LEVEL:
        return None
    return Stop(tuple(weights.tolist()), _LEVEL)
