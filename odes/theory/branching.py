"""Extinction in the multitype branching process that approximates a young outbreak.

With s the chance that one case's line survives, the backward equation is
ds/dt = (1 - s) * (births @ s) - transitions @ s. Working in s rather than 1 - s keeps the
digits that matter close to R0 = 1.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from odes.declaration.parts import NOBODY
from odes.errors import NoTheory
from odes.invasion.disease_free import without_cases
from odes.invasion.lsoda import LSODA
from odes.invasion.next_generation import Invasion, invasion_at, reachable
from odes.invasion.seasons import SeasonalInvasion
from odes.scenario.campaigns import counts_after
from odes.scenario.scenario import Scenario
from odes.scenario.trends import Stretch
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
        method=LSODA,
        t_eval=times,
        jac=lambda _, s: _jacobian(rates, s),
        rtol=1e-11,
        atol=1e-15,
    )
    return np.clip(solution.y.T, 0, 1)


def _back_through_season(rates: SeasonalInvasion, survival: Array, until: float) -> Array:
    """From a time in the period back to its start, by Runge-Kutta; a column for each guess."""
    fastest = np.abs(rates.births).sum(axis=2).max() + np.abs(rates.transitions).sum(axis=2).max()

    def slope(piece: int, share: float, s: Array) -> Array:
        births, transitions = rates.between(piece, share)
        return (1 - s) * (births @ s) - transitions @ s

    for piece in reversed(range(int(np.searchsorted(rates.cuts, until)))):
        length = rates.cuts[piece + 1] - rates.cuts[piece]
        last = min((until - rates.cuts[piece]) / length, 1.0)
        shares, step = np.linspace(last, 0, math.ceil(4 * fastest * length) + 2, retstep=True)
        years = -step * length
        for share in shares[:-1]:
            k1 = slope(piece, share, survival)
            k2 = slope(piece, share + step / 2, survival + years / 2 * k1)
            k3 = slope(piece, share + step / 2, survival + years / 2 * k2)
            k4 = slope(piece, share + step, survival + years * k3)
            survival = survival + years / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
    return survival


def seasonal_survival(rates: SeasonalInvasion, years: float = math.inf) -> Array:
    """By type: the chance that the line of a case at the start is still there after `years`."""
    size = len(rates.mean.exits)
    survival = np.ones(size)
    if years < math.inf:
        periods, rest = divmod(years, rates.period)
        survival = _back_through_season(rates, survival, rest)
        for _ in range(int(periods)):
            survival, before = _back_through_season(rates, survival, rates.period), survival
            if np.abs(survival - before).max(initial=0) < 1e-13:
                break
        return np.clip(survival, 0, 1)
    is_mortal = reachable(rates.mean.moves) @ (rates.mean.exits > 0)
    if is_mortal.all() and rates.growth() <= 1e-10:
        return np.zeros(size)
    for _ in range(100):  # Newton's method, for the chances that one more period leaves alone
        guesses = survival[:, None] - 1e-7 * np.eye(size, size + 1)
        earlier = _back_through_season(rates, guesses, rates.period)
        slopes = (earlier[:, -1:] - earlier[:, :-1]) / 1e-7
        step = np.linalg.lstsq(np.eye(size) - slopes, earlier[:, -1] - survival, rcond=1e-8)[0]
        survival += step
        if np.abs(step).max(initial=0) < 1e-10:
            break
    return np.clip(survival, 0, 1)


def branching_rates(scenario: Scenario) -> Invasion:
    background = scenario.disease_free()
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
    solved back from s = 1 at the end. This takes in any change of parameters or group sizes,
    and campaigns.
    """
    scenario.require_well_mixed("The branching approximation")
    equations = scenario.equations
    if scenario.imports_cases:
        raise NoTheory("Infected people arrive from outside, so no line's end is the last.")
    infected, stretches = equations.infected, scenario.stretches(scenario.end)
    healthy, paths = without_cases(equations, scenario.start), []
    for stretch in stretches:
        healthy = counts_after(stretch.campaigns, healthy)
        span = stretch.begins, stretch.ends
        paths.append(
            _solved(lambda t, x, at=stretch.at: equations.drift(x, at(t)), span, healthy, stretch)
        )
        healthy = paths[-1](stretch.ends)
    survival = np.append(1.0 * infected, 0)  # by compartment, and for NOBODY
    for stretch, path in reversed(list(zip(stretches, paths, strict=True))):

        def slope(year: float, s: Array, path: Any = path, at: Any = stretch.at) -> Array:
            return -_slope(
                invasion_at(equations, np.maximum(path(year), 0) * ~infected, at(year)), s
            )

        backwards = stretch.ends, stretch.begins
        solution = _solved(slope, backwards, survival[:-1][infected], stretch)
        survival[:-1][infected] = solution(stretch.begins)
        # A campaign thins the cases: each is moved with its chance, and then has the other's line.
        for source, target, share in reversed(stretch.campaigns):
            if source != NOBODY:
                survival[source] += share * (survival[target] - survival[source])
    return float(((1 - np.clip(survival[:-1], 0, 1)) ** scenario.start).prod())


def _solved(
    slope: Callable[..., Array], span: tuple[float, ...], start: Array, within: Stretch
) -> Any:
    if within.ends - within.begins < 1e-14 * max(abs(within.ends), 1):
        return lambda _: start
    settings = {"rtol": 1e-8, "atol": 1e-13, "max_step": within.longest_step}
    with np.errstate(all="ignore"):
        solution = solve_ivp(slope, span, start, LSODA, dense_output=True, **settings)
    if not (solution.success and np.isfinite(solution.y).all()):
        raise NoTheory("The branching equations cannot be solved this far.")
    return solution.sol
