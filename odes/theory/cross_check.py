"""Hold the theory against plain integration of the ODE, with no linearising and no root finding.

Each check returns what the ODE did instead, or None if it found nothing against the claim.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from odes.declaration.parts import NOBODY
from odes.errors import InputError
from odes.invasion.disease_free import DiseaseFree
from odes.invasion.limits import seedable
from odes.invasion.lsoda import LSODA
from odes.invasion.steady_states import near
from odes.scenario.scenario import Scenario
from odes.theory.equilibria import Endemic
from odes.values import Array

_SEED = 1e-50  # cases, so few that the ODE cannot tell them from its linearisation
_LONG = 1e6  # years
_MOST_STEPS = 5000


def _integrated(
    slope: Callable[[Array], Array],
    start: Array,
    years: float,
    until: Callable[[Array], bool] = lambda _: False,
) -> Array:
    """The state after that long, or as far as the solver got."""
    solver = LSODA(lambda _, y: slope(y), 0, start, years, rtol=1e-9, atol=1e-18)
    state = start
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for _ in range(_MOST_STEPS):
            try:
                solver.step()
            except InputError:
                break
            if solver.status == "failed" or not np.isfinite(solver.y).all():
                break
            state = solver.y
            if solver.status == "finished" or until(state):
                break
    return state


def _years_for(growth: Array) -> float:
    """Long, but not so long that a population changes by more than e^15."""
    return min(_LONG, 15 / (np.abs(growth).max(initial=0) + 1e-300))


def against_disease_free(background: DiseaseFree) -> str | None:
    equations, growth = background.equations, background.growth

    def later(state: Array) -> Array:
        """With each growing or shrinking population put back to its claimed size."""
        state = _integrated(
            lambda x: equations.drift(x, background.parameters), state, _years_for(growth)
        ).copy()
        for rate in set(growth[growth != 0].round(12)):
            alike = growth.round(12) == rate
            state[alike] *= background.state[alike].sum() / (state[alike].sum() + 1e-300)
        return state

    sooner = later(background.healthy)
    last = later(sooner)
    if near(equations, last, background.state, 1e-3) or not near(equations, last, sooner, 1e-5):
        return None  # it agrees, or is still on its way
    worst = int(np.abs(last - background.state).argmax())
    return (
        f"with nobody infected, the ODE settles with {last[worst]:.6g} in "
        f"{equations.names[worst]}, and not {background.state[worst]:.6g}"
    )


class _Bounds(NamedTuple):
    low: float
    high: float


def _growth_of_few(
    background: DiseaseFree, parameters: Array, watched: Array, expected: float
) -> _Bounds:
    """Seed the `watched` compartments, and see how fast they end up growing.

    For any positive mix of cases, the slowest and fastest compartment bound the top eigenvalue
    (Collatz and Wielandt), so a mix that has not settled only widens the bounds.
    """
    equations, infected = background.equations, background.equations.infected
    unit = np.where(infected, _SEED, 1.0)
    frame = background.growth * infected * background.in_shares
    # Where contact changes with size, R0 is for the starting size, so the population stays at it.
    steady = background.steady_in_shares if background.in_shares else background.steady_in_cases
    moving = watched | (~infected & steady)

    def slope(y: Array) -> Array:
        change = equations.drift(y * unit, parameters) / unit
        return (change - (frame + expected * infected) * y) * moving

    end = _integrated(
        slope,
        background.state + watched,
        _years_for(background.growth * steady),
        until=lambda y: not 1e-6 < y[watched].max() < 1e9,
    )
    counted = watched & (end > 1e-7 * end[watched].max())
    rates = slope(end)[counted] / end[counted] + expected
    return _Bounds(float(rates.min()), float(rates.max()))


def _outside(background: DiseaseFree, bounds: _Bounds, expected: float) -> bool:
    rates = background.cases
    paces = np.diag(rates.transitions)[rates.infectious]
    slack = 1e-4 * (paces.min() if paces.size else 1.0) + 1e-6 * abs(expected) + 1e-9
    return not bounds.low - slack <= expected <= bounds.high + slack


def against_growth_rate(background: DiseaseFree, claimed: float) -> str | None:
    equations = background.equations
    watched = seedable(equations, background.state)
    if not np.array_equal(watched, equations.infected) or not watched.any():
        return None  # the claim includes groups with nobody in them, which cannot be seeded
    by_type = background.invasion.growth_by_type()
    if background.in_shares:
        claimed -= (by_type + background.growth[watched]).max() - by_type.max()
    bounds = _growth_of_few(background, background.parameters, watched, claimed)
    if not _outside(background, bounds, claimed):
        return None
    return f"a few cases in the ODE grow at {bounds.high:.6g} a year, and not {claimed:.6g}"


def against_r0(background: DiseaseFree, claimed: float) -> str | None:
    """With transmission divided by R0, a few cases must neither grow nor fade."""
    equations = background.equations
    watched = seedable(equations, background.state)
    if claimed:
        watched[equations.infected] &= background.cases.infectious
    if not watched.any():
        return None
    parameters = background.parameters.copy()
    if not claimed:
        cases = equations.rates(background.state + _SEED * watched, parameters) / _SEED
        infections = cases[equations.infectors != NOBODY].sum()
        return "a few cases in the ODE do transmit, so R0 is not 0" if infections > 1e-4 else None
    try:
        factor = background.invasion.factor_for(1) * background.invasion.r0() / claimed
    except InputError:  # mother-to-child transmission alone keeps it going
        return None
    parameters[-1] *= factor
    bounds = _growth_of_few(background, parameters, watched, 0.0)
    if not _outside(background, bounds, 0.0):
        return None
    return (
        f"with transmission divided by {1 / factor:.6g}, a few cases in the ODE change by "
        f"{bounds.high:.3g} a year, where they should hold steady"
    )


def against_endemic(scenario: Scenario, claimed: Endemic) -> str | None:
    """After a few extra infections, the ODE must come back."""
    equations, state, parameters = scenario.equations.living, claimed.state, scenario.vector
    assert state is not None
    infecting = equations.rates(state, parameters) * (equations.infectors != NOBODY)
    nudge = equations.change @ infecting
    nudge *= 1e-6 / max((np.abs(nudge) / (state + 1e-9 * state.sum())).max(), 1e-300)
    sizes = equations.members @ state + 1e-300
    growth = equations.members @ equations.drift(state, parameters) / sizes
    slowest = abs(claimed.eigenvalues.real.max(initial=-1.0))
    end = _integrated(
        lambda x: equations.drift(x, parameters),
        state + nudge,
        min(15 / (slowest + 1e-300), _years_for(growth)),
    )
    ends = equations.members @ end + 1e-300
    prevalence = (equations.members & equations.infected) @ end / ends
    gaps = np.nan_to_num(np.abs(prevalence - claimed.prevalence.to_numpy()))
    if gaps.max() <= 1e-4 and (claimed.counts is None or near(equations, end, state, 1e-4)):
        return None
    group = equations.groups[int(gaps.argmax())]
    return (
        f"the ODE leaves the state with prevalence {claimed.prevalence[group]:.6g} ({group}), "
        f"for {prevalence[gaps.argmax()]:.6g}"
    )
