"""The linear noise approximation: dC/dt = J C + C J' + D, for the covariance C of the counts."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from scipy.integrate import RK45
from scipy.linalg import orth, solve_continuous_lyapunov

from odes.errors import NoTheory
from odes.scenario.campaigns import Campaign, counts_after, covariance_after
from odes.scenario.scenario import Scenario
from odes.sources import Source, as_scenario
from odes.theory.equilibria import by_compartment, endemic
from odes.theory.ode import Times, first_revival, integrate, output_times
from odes.values import Array

_NAME = "The linear noise approximation"
_MOST_FOR_A_STIFF_SOLVER = 30  # compartments: its Jacobian has their fourth power of entries


def path_sd(scenario: Source, times: Times | int | None = None) -> pd.DataFrame:
    """How far runs stray from the ODE, by the linear noise approximation.

    Args:
        scenario: A built-in name, a file, a `Model` or a `Scenario`.
        times: A list of years, or a number of evenly spaced points. By default about 100,
            with every whole year.

    Returns:
        By year, the standard deviation of each count and prevalence. It is NaN once the ODE's
        cases rise again from far below one person, as no run's would.

    Example:
        >>> import hivabm
        >>> round(hivabm.path_sd(hivabm.scenario("kaur-endemic"), [10])["I_m"][10])
        34
    """
    scenario = as_scenario(scenario)
    scenario.require_well_mixed(_NAME)
    equations, size = scenario.equations, len(scenario.model.compartments)
    asked = output_times(scenario, times)
    years = asked[asked <= first_revival(scenario, asked[-1])]
    if not years.size:
        raise NoTheory(f"{_NAME} fails once the ODE's cases return from far below one person.")

    def slope(y: Array, parameters: Array) -> Array:
        state = y[:size]
        spread = equations.jacobian(state, parameters) @ y[size:].reshape(size, size)
        change = spread + spread.T + equations.diffusion(state, parameters)
        return np.concatenate([equations.drift(state, parameters), change.ravel()])

    def after(campaigns: Sequence[Campaign], y: Array) -> Array:
        covariance = covariance_after(campaigns, y[:size], y[size:].reshape(size, size))
        return np.concatenate([counts_after(campaigns, y[:size]), covariance.ravel()])

    start = np.concatenate([scenario.start, np.zeros(size * size)])
    solved = partial(integrate, scenario, slope, start, years, after=after, through_troughs=False)
    # Covariances that cancel to zero carry rounding error in proportion to the population.
    atol = np.where(np.arange(len(start)) < size, 1e-12, 1e-12 * max(start.sum(), 1e3))
    if size <= _MOST_FOR_A_STIFF_SOLVER:
        solution = solved(rtol=1e-8, atol=atol)
    elif size * size * len(years) > 1e8:
        raise NoTheory(f"{_NAME} is too large at this many compartments and times.")
    else:
        solution = solved(rtol=1e-5, atol=1e6 * atol, method=RK45, most_steps=2000)
    counts, covariance = solution[:, :size], solution[:, size:].reshape(-1, size, size)
    prevalence = equations.prevalence(counts)
    sizes = np.maximum(counts @ equations.members.T, 1e-9)
    gradient = equations.members * (equations.infected - prevalence[..., None]) / sizes[..., None]
    variance = np.column_stack(
        [
            np.einsum("tii->ti", covariance),
            (gradient @ covariance * gradient).sum(axis=2),
        ]
    )
    return pd.DataFrame(
        np.sqrt(np.maximum(variance, 0)),
        index=pd.Index(years, name="year"),
        columns=[*equations.names, *(f"prevalence:{group}" for group in equations.groups)],
    ).reindex(pd.Index(asked, name="year"))


def stationary_covariance(scenario: Scenario, state: Array) -> Array:
    """Solve Lyapunov's equation J C + C J' + D = 0 at an equilibrium."""
    equations, parameters = scenario.equations.living, scenario.vector
    # Only directions that events move in: a group of fixed size makes the full Jacobian singular.
    basis = orth(equations.change[:, equations.rates(state, parameters) > 0])
    jacobian = basis.T @ equations.jacobian(state, parameters) @ basis
    if np.linalg.eigvals(jacobian).real.max(initial=-1.0) > -1e-12:
        raise NoTheory("the counts have no stationary spread: a group's size wanders freely.")
    noise = basis.T @ equations.diffusion(state, parameters) @ basis
    return basis @ solve_continuous_lyapunov(jacobian, -noise) @ basis.T


def endemic_sd(scenario: Source) -> pd.Series | None:
    """How far counts wander from the endemic equilibrium, by the linear noise approximation.

    Args:
        scenario: A built-in name, a file, a `Model` or a `Scenario`.

    Returns:
        Each count's standard deviation, or None if there is no such equilibrium.

    Example:
        >>> import hivabm
        >>> round(hivabm.endemic_sd(hivabm.scenario("kaur-endemic"))["I_m"])
        27
    """
    scenario = as_scenario(scenario)
    scenario.require_well_mixed(_NAME)
    equilibrium = endemic(scenario)
    if equilibrium is None or equilibrium.counts is None:
        return None
    state = equilibrium.state
    assert state is not None
    variance = np.diag(stationary_covariance(scenario, state))
    sd = np.where(state > 0, np.sqrt(np.maximum(variance, 0)), 0.0)
    return by_compartment(scenario.equations, sd, "endemic_sd")
