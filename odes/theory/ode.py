"""Solve the ODE, exactly across interventions."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.integrate import LSODA, OdeSolver

from odes import values
from odes.declaration.equations import Equations
from odes.errors import InputError
from odes.scenarios.scenario import Scenario, as_scenario
from odes.scenarios.spec import MOST_PEOPLE
from odes.values import Array

MOST_POINTS = 100_000
_MOST_STEPS = 200_000

Times = Sequence[float] | Array


class Path(NamedTuple):
    """The ODE at each time. `flows` is each flow's cumulative number of events."""

    times: Array
    counts: Array
    flows: Array


def output_times(scenario: Scenario, times: Times | int | None = None) -> Array:
    """Check output times, or space that many evenly from 0 to exactly the last year."""
    if times is None or np.isscalar(times) or getattr(times, "ndim", None) == 0:
        count = values.whole(101 if times is None else times, "points", low=2, high=MOST_POINTS)
        return np.linspace(0.0, scenario.years, count)
    listed = values.listed(times, "times", "a list of years, or a number of points")
    if not 0 < len(listed) <= MOST_POINTS:
        raise InputError(f"give from 1 to {MOST_POINTS:,} output times.")
    checked = np.array([values.number(time, "an output time", low=-np.inf) for time in listed])
    # A grid such as np.arange(0, 0.35, 0.1) ends a rounding error past where it was meant to.
    inside = np.clip(checked, 0, scenario.years)
    if np.abs(checked - inside).max() > 1e-9 * scenario.years or (np.diff(inside) <= 0).any():
        raise InputError(f"output times must increase, from 0 to at most {scenario.years:g} years.")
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
    """Integrate a system, restarting at each intervention.

    Its first values are numbers of people: as many as `people` says, or one for each compartment.
    """
    result = np.tile(start, (len(times), 1))
    done = int(np.searchsorted(times, 0.0, side="right"))
    size = people or len(scenario.model.compartments)
    epochs = [epoch for epoch in scenario.spec.epochs if epoch.begins < times[-1]]
    ends = [epoch.begins for epoch in epochs[1:]] + [times[-1]]
    for (first, vector), last in zip(epochs, ends, strict=False):
        solver = method(
            lambda _, y, p=vector: slope(y, p), first, start, last, rtol=rtol, atol=atol
        )
        for _ in range(most_steps):
            with np.errstate(all="ignore"):
                solver.step()
            if not solver.y[:size].sum() <= 10 * MOST_PEOPLE:
                raise InputError(
                    f"the population explodes past {MOST_PEOPLE:.0e} people by year "
                    f"{solver.t:.3g}. Lower the recruitment, the scale or the years."
                )
            reached = int(np.searchsorted(times, solver.t, side="right"))
            if reached > done:
                result[done:reached] = solver.dense_output()(times[done:reached]).T
                done = reached
            if solver.status != "running":
                break
        if solver.status != "finished":
            raise InputError(f"the ODE cannot be solved past year {solver.t:.3g}: rates too large.")
        start = solver.y
    return result


def path(scenario: Scenario, times: Array, rtol: float = 1e-10) -> Path:
    """Solve dx/dt = C r(x), and with it dF/dt = r(x) for the events F of each flow."""
    equations, size = scenario.spec.equations, len(scenario.model.compartments)
    fastest = max(
        equations.rates(scenario.spec.start, p).max(initial=0) for _, p in scenario.spec.epochs
    )
    if not fastest < 1e24:
        raise InputError(f"a rate comes to {fastest:.3g} events a year, far too large to solve.")

    def slope(y: Array, parameters: Array) -> Array:
        rates = equations.rates(y[:size], parameters)
        return np.concatenate([equations.change @ rates, rates])

    start = np.concatenate([scenario.spec.start, np.zeros(len(equations.flows))])
    solution = integrate(scenario, slope, start, times, rtol=rtol)
    flows = solution[:, size:]
    falling = np.diff(flows, axis=0, prepend=0) < -1e-6 * (1 + np.abs(flows))
    if falling.any():
        flow = equations.flows[int(falling.any(axis=0).argmax())]
        raise InputError(f"the rate of {flow.name}, {flow.rate}, turns negative along the ODE.")
    return Path(times, np.maximum(solution[:, :size], 0.0), flows)


def solve(scenario: Scenario, times: Times | int | None = None) -> pd.DataFrame:
    """The ODE by year: compartments, prevalence by group, and cumulative infections by route.

    `times` is a list of years or a number of evenly spaced points (101 unless given).
    """
    scenario = as_scenario(scenario)
    equations = scenario.spec.equations
    solution = path(scenario, output_times(scenario, times))
    return as_table(equations, solution.times, solution.counts, solution.flows @ equations.tally.T)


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
