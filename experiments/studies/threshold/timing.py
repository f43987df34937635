"""How long the threshold's runs last: by the lifetimes in the process, not by the horizon."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm
from scipy.special import gammainccinv

from abm.shared.laws import duration_law
from odes import Scenario
from odes.declaration.parts import NOBODY
from odes.invasion.limits import coefficients_of_first_cases
from odes.invasion.next_generation import Invasion, invasion_from
from odes.scenario.durations import Duration
from odes.values import Array

# The share of the first cases' infectious years that may outlast the burn-in: less where those
# cases are unlike later ones, having no past, no infected partner and an ordinary activity.
_LEFT, _LEFT_IF_UNLIKE = 0.01, 0.002


class Timing(NamedTuple):
    burn_in: float
    window: float

    @property
    def years(self) -> float:
        return self.burn_in + self.window

    def doubled(self) -> "Timing":
        return Timing(2 * self.burn_in, 2 * self.window)


def _years_until_spent(rates: Invasion, infectious: Array, share: float) -> float:
    """When exp(-T t) T^-1 1 falls to this share of its start, for a case of any type."""
    transitions = rates.transitions[np.ix_(infectious, infectious)]
    if np.linalg.eigvals(transitions).real.min() <= 1e-12:
        return np.inf
    ahead = np.linalg.solve(transitions, np.ones(len(transitions)))
    step = ahead.max() / 10
    ageing, left, years = expm(-step * transitions), ahead, 0.0
    while (left > share * ahead).any():
        left, years = ageing @ left, years + step
    return years


def _tail_stretch(duration: Duration) -> float:
    """How much further out a law's long waits lie than an exponential's of the same mean."""
    law = duration_law(duration)
    if law.weibull:
        far = law.scale * gammainccinv(1 / law.shape, _LEFT) ** (1 / law.shape)
    else:
        far = law.scale * gammainccinv(law.shape + 1, _LEFT)
    return max(float(far) / -np.log(_LEFT), 1.0) if law.shape < 1 else 1.0


def timing(critical: Scenario) -> Timing:
    """For a scenario whose mean-field R0 is 1. Under a season, like is compared with like."""
    burn_in, window = _by_lifetimes(critical)
    if years := critical.schedule.period:  # each half of the window is whole periods
        return Timing(years * math.ceil(burn_in / years), 2 * years * math.ceil(window / 2 / years))
    return Timing(burn_in, window)


def _by_lifetimes(critical: Scenario) -> Timing:
    background = critical.disease_free()
    equations, rates = critical.equations, critical.typical_rates()
    infectious, timed = rates.infectious, critical.timed_flows
    unlike = bool(critical.network or critical.durations or critical.subclass)
    spread = max((max(layer.spreads) for layer in critical.network.values()), default=0.0)
    left = _LEFT_IF_UNLIKE / (1 + spread**2) if unlike else _LEFT
    burn_in = _years_until_spent(rates, infectious, left)
    if critical.durations:
        coefficients = coefficients_of_first_cases(
            equations, background.state, critical.vector
        ).copy()
        stretches = [_tail_stretch(critical.durations[equations.flows[k].name]) for k in timed]
        coefficients[timed] /= stretches
        slowed = invasion_from(equations, background.state, coefficients)
        burn_in = max(burn_in, _years_until_spent(slowed, infectious, left))
        # Clocks on the uninfected may leave the population unsettled at the start.
        leaving = (equations.sources != NOBODY) & (equations.infectors == NOBODY)
        exits = np.bincount(
            equations.sources[leaving], coefficients[leaving], len(critical.initial)
        )
        for source in {equations.flows[k].source for k in timed if coefficients[k]}:
            if not equations.infected[source]:
                burn_in = max(burn_in, 4 / exits[source])
    # A population that changes size too much runs short of people, or of time.
    most = 2 / (np.abs(background.growth).max() + 1e-300)
    if not unlike:
        burn_in = min(burn_in, most / 4)
        return Timing(_rounded(burn_in), _rounded(3 * burn_in))
    # The starting mix is only roughly right, and its slowest error must fade too.
    modes = np.sort(np.linalg.eigvals(rates.generator[np.ix_(infectious, infectious)]).real)
    if len(modes) > 1:
        burn_in = np.clip(2 / (modes[-1] - modes[-2] + 1e-300), burn_in, 3 * burn_in)
    return Timing(_rounded(burn_in), _rounded(np.clip(most - burn_in, burn_in, 2 * burn_in)))


def _rounded(years: float) -> float:
    """So that a study resumes on a machine whose last digits differ."""
    return float(f"{years:.3g}")
