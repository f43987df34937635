"""When a run may be counted as surviving without being followed to the end."""

import math

import numpy as np

from abm.shared.batch import Stop
from experiments.studies.extinction.record import NEGLIGIBLE
from experiments.studies.starts import outbreak_shape, starting_from
from odes import InputError, Scenario
from odes.invasion.next_generation import invasion_at
from odes.theory.branching import eventual_survival
from odes.theory.interface import theory_for
from odes.theory.noise import stationary_covariance
from odes.theory.ode import output_times, path
from odes.theory.r0 import invasion_of
from odes.values import Array

_LEVEL = -math.log(NEGLIGIBLE)
_SAFE_SDS = 6
_MOST_PREVALENCE = 0.1  # at the stopping level, for a branching process to say anything


def safe_stop(scenario: Scenario, host: Scenario | None = None) -> Stop | None:
    """Stop once the product of q_i ^ cases_i is below NEGLIGIBLE; None if that cannot be trusted.

    q is the branching extinction probability with transmission cut to halfway between its own and
    the threshold. That product bounds the chance of dying out for as long as susceptibles are
    depleted by less than the cut. What happens later is covered by an approximation: the deepest
    trough must stay at twice the stopping level.

    `host` is the scenario before any index case was added, if its theory is already worked out.
    """
    if scenario.schedule.changes_before(math.inf) or scenario.subclass:
        return None
    try:
        weights = _weights(scenario, host or scenario)
        if weights is None:
            return None
        trough = (_trough_on_network if scenario.beyond_ode else _trough)(scenario, weights)
    except InputError:  # there is no theory
        return None
    return Stop(tuple(weights.tolist()), _LEVEL) if trough >= 2 * _LEVEL else None


def _weights(scenario: Scenario, host: Scenario) -> Array | None:
    """By compartment: -log q."""
    equations, rates, theory = scenario.equations, invasion_of(scenario), theory_for(host)
    r0, threshold = rates.r0(), theory.threshold_r0()
    if r0 <= threshold or not scenario.disease_free().steady_in_cases:
        return None
    cut = (threshold + r0) / (2 * r0)
    cautious = rates._replace(births=rates.births * cut)
    if (invasion_at(equations, scenario.start, scenario.vector).births < cautious.births).any():
        return None
    survival = (
        theory.line_survival(factor=cut) if theory.allows_for else eventual_survival(cautious)
    )
    weights = np.zeros(len(equations.names))
    # Capped, so that no single case is ever enough to stop on.
    weights[equations.infected] = -np.log1p(-np.minimum(survival, 0.99))
    return weights if weights.any() else None


def _after_the_peak(course: Array) -> float:
    """Its lowest, from when it first falls while above the stopping level or at its highest."""
    peaks = np.flatnonzero((np.diff(course) < 0) & (course[:-1] >= min(_LEVEL, course.max())))
    return float(course[peaks[0] :].min()) if peaks.size else math.inf


def _trough(scenario: Scenario, weights: Array) -> float:
    """The ODE's, less six or more standard deviations of endemic noise."""
    equilibrium = theory_for(scenario).endemic()
    if equilibrium is None or (state := equilibrium.state) is None or equilibrium.counts is None:
        return 0.0
    spread = math.sqrt(abs(float(weights @ stationary_covariance(scenario, state) @ weights)))
    course = path(scenario, output_times(scenario, 2001), rtol=1e-8).counts @ weights
    # A normal tail falls as exp(-z^2 / 2), and a longer horizon gives more chances to reach it.
    deviations = math.sqrt(_SAFE_SDS**2 + 2 * math.log(max(scenario.years / 100, 1)))
    return min(_after_the_peak(course), float(weights @ state)) - deviations * spread


def _trough_on_network(scenario: Scenario, weights: Array) -> float:
    """The pair ODE's, over a whole horizon from an outbreak that has reached the stopping level."""
    counts, shape = scenario.start, outbreak_shape(scenario)
    missing = max(_LEVEL - float(counts @ weights), 0.0)
    cases = shape * missing / float(shape @ weights)
    if cases.sum() > _MOST_PREVALENCE * scenario.people:
        return 0.0
    outbreak = starting_from(scenario, counts + cases)
    times = output_times(scenario, 401)
    course = theory_for(outbreak).quick_path(times, cumulative=False).counts @ weights
    # The first cases' mix, and their lack of infected partners, may make it dip at first.
    risen = np.flatnonzero(course >= 2 * _LEVEL)
    if not risen.size or course[: risen[0] + 1].min() < _LEVEL / 2:
        return 0.0
    return float(course[risen[0] :].min())
