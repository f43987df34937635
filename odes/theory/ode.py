"""Solve the ODE, exactly across interventions and along trends."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.integrate import LSODA, OdeSolver

from odes import values
from odes.declaration.equations import Equations, sparse_if_large
from odes.errors import InputError
from odes.scenarios.scenario import Scenario, as_scenario
from odes.scenarios.spec import MOST_PEOPLE
from odes.values import Array

MOST_POINTS = 100_000
_MOST_STEPS = 200_000

Times = Sequence[float] | Array


class Path(NamedTuple):
    """The ODE at each time. The last two are totals so far."""

    times: Array
    counts: Array
    infections: Array  # by route
    events: Array


def output_times(scenario: Scenario, times: Times | int | None = None) -> Array:
    """Check output times, or space that many evenly from the start to exactly the end."""
    first, last = scenario.spec.start_year, scenario.spec.end
    if times is None or np.isscalar(times) or getattr(times, "ndim", None) == 0:
        count = values.whole(101 if times is None else times, "points", low=2, high=MOST_POINTS)
        return np.linspace(first, last, count)
    listed = values.listed(times, "times", "a list of years, or a number of points")
    if not 0 < len(listed) <= MOST_POINTS:
        raise InputError(f"give from 1 to {MOST_POINTS:,} output times.")
    checked = np.array([values.number(time, "an output time", low=-np.inf) for time in listed])
    # A grid such as np.arange(0, 0.35, 0.1) ends a rounding error past where it was meant to.
    inside = np.clip(checked, first, last)
    if np.abs(checked - inside).max() > 1e-9 * scenario.years or (np.diff(inside) <= 0).any():
        raise InputError(f"output times must increase, from year {first:g} to at most {last:g}.")
    return inside


def integrate(
    scenario: Scenario,
    slope: Callable[[Array, Array], Array],
    start: Array,
    times: Array,
    *,
    rtol: float = 1e-10,
    atol: float | Array = 1e-12,
    method: type[OdeSolver] = LSODA,
    most_steps: int = _MOST_STEPS,
    people: int | None = None,
) -> Array:
    """Integrate a system, restarting at each intervention and each point of a trend.

    Its first values are numbers of people: as many as `people` says, or one for each compartment.
    """
    result = np.tile(start, (len(times), 1))
    done = int(np.searchsorted(times, scenario.spec.start_year, side="right"))
    size = people or len(scenario.model.compartments)
    epochs = [epoch for epoch in scenario.spec.epochs if epoch.begins < times[-1]]
    ends = [epoch.begins for epoch in epochs[1:]] + [times[-1]]
    for epoch, last in zip(epochs, ends, strict=False):
        solver = method(
            lambda t, y, e=epoch: slope(y, e.at(t)), epoch.begins, start, last, rtol=rtol, atol=atol
        )
        for _ in range(most_steps):
            with np.errstate(all="ignore"):
                solver.step()
            if not solver.y[:size].sum() <= 10 * MOST_PEOPLE:
                raise InputError(
                    f"the population explodes past {MOST_PEOPLE:.0e} people by year "
                    f"{solver.t:.4g}. Lower the recruitment, the scale or the years."
                )
            reached = int(np.searchsorted(times, solver.t, side="right"))
            if reached > done:
                result[done:reached] = solver.dense_output()(times[done:reached]).T
                done = reached
            if solver.status != "running":
                break
        if solver.status != "finished":
            raise InputError(f"the ODE cannot be solved past year {solver.t:.4g}: rates too large.")
        start = solver.y
    return result


def path(scenario: Scenario, times: Array, rtol: float = 1e-10) -> Path:
    """Solve dx/dt = C r(x), and with it the sums of r(x) that count infections and events."""
    equations, size = scenario.spec.equations, len(scenario.model.compartments)
    epochs, routes = scenario.spec.epochs, len(equations.routes)
    fastest = max(equations.rates(scenario.spec.start, e.vector).max(initial=0) for e in epochs)
    if not fastest < 1e24:
        raise InputError(f"a rate comes to {fastest:.3g} events a year, far too large to solve.")
    # The last row adds up rates below zero.
    rows = np.vstack([equations.change, equations.tally, np.ones((2, len(equations.flows)))])
    effects = sparse_if_large(rows)
    lowest = np.zeros(len(equations.flows))

    def slope(y: Array, parameters: Array) -> Array:
        rates = equations.rates(y[:size], parameters)
        change = effects @ rates
        change[-1] = np.minimum(rates, 0).sum()
        if change[-1]:
            np.minimum(lowest, rates, out=lowest)
        return change

    start = np.concatenate([scenario.spec.start, np.zeros(routes + 2)])
    solution = integrate(scenario, slope, start, times, rtol=rtol)
    if solution[-1, -1] < -1e-6 - 100 * rtol * abs(solution[-1, -2]):
        flow = equations.flows[int(lowest.argmin())]
        raise InputError(f"the rate of {flow.name}, {flow.rate}, turns negative along the ODE.")
    return Path(times, np.maximum(solution[:, :size], 0.0), solution[:, size:-2], solution[:, -2])


def solve(scenario: Scenario, times: Times | int | None = None) -> pd.DataFrame:
    """Solve the well-mixed ODE.

    Args:
        scenario: A `Scenario` or `Model`.
        times: A list of years, or a number of evenly spaced points. By default 101.

    Returns:
        By year: compartments, prevalence by group, and cumulative infections by route.

    Example:
        >>> import hivabm
        >>> path = hivabm.solve(hivabm.scenario("kaur-endemic"), [10, 20])
        >>> print(path["prevalence:FSWs"][20].round(3))
        0.476
    """
    scenario = as_scenario(scenario)
    equations = scenario.spec.equations
    solution = path(scenario, output_times(scenario, times))
    return as_table(equations, solution.times, solution.counts, solution.infections)


def as_table(equations: Equations, times: Array, counts: Array, infections: Array) -> pd.DataFrame:
    return pd.DataFrame(
        np.column_stack([counts, equations.prevalence(counts), infections, infections.sum(axis=1)]),
        index=pd.Index(times, name="year"),
        columns=[
            *equations.names,
            *(f"prevalence:{group}" for group in equations.groups),
            *(route.column for route in equations.routes),
            "infections:total",
        ],
    )
