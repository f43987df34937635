"""Solve the ODE, exactly across interventions and along trends."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.integrate import LSODA, OdeSolver

from odes import values
from odes.declaration.equations import Equations, sparse_if_large
from odes.declaration.parts import MOST_PEOPLE
from odes.declaration.totals import totals_of
from odes.errors import InputError
from odes.scenarios.campaigns import Campaign, counts_after
from odes.scenarios.scenario import Scenario, Source, as_scenario
from odes.values import Array

MOST_POINTS = 100_000
_MOST_STEPS = 200_000

Times = Sequence[float] | Array


class Path(NamedTuple):
    """The ODE at each time. All but the counts are totals so far."""

    times: Array
    counts: Array
    infections: Array  # by route
    events: Array
    totals: Array  # the columns of `Totals`, if they were asked for


def whole_years(scenario: Scenario, about: int = 100) -> Array:
    """About this many times from the start to the end, with every whole year up to twice that."""
    first, last, years = scenario.spec.start_year, scenario.spec.end, scenario.years
    if math.floor(first) + 1 >= last:
        return np.linspace(first, last, about + 1)
    if years > 2 * about:
        inside = np.arange(math.ceil(first), last, math.ceil(years / about))
    else:
        parts = max(round(about / years), 1)  # of a year
        inside = np.arange(math.ceil(first * parts), last * parts) / parts
    clear = 1e-6 * years  # of the ends, which rounding may have moved off the grid
    return np.array([first, *inside[(inside > first + clear) & (inside < last - clear)], last])


def output_times(scenario: Scenario, times: Times | int | None = None) -> Array:
    """Check output times, or space that many evenly from the start to exactly the end."""
    checked = whole_years(scenario) if times is None else _checked_times(scenario, times)
    # An output in a campaign's year comes after it, even if rounding has put it just before.
    for epoch in scenario.spec.epochs:
        gaps = np.abs(checked - epoch.begins)
        if epoch.campaigns and gaps.min() < 1e-9 * scenario.years:
            checked[gaps.argmin()] = epoch.begins
    return checked


def _checked_times(scenario: Scenario, times: Times | int) -> Array:
    first, last = scenario.spec.start_year, scenario.spec.end
    if np.isscalar(times) or getattr(times, "ndim", None) == 0:
        return np.linspace(first, last, values.whole(times, "points", low=2, high=MOST_POINTS))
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
    after: Callable[[Sequence[Campaign], Array], Array] = counts_after,
) -> Array:
    """Integrate a system, restarting at each intervention and each point of a trend.

    Its first values are numbers of people: as many as `people` says, or one for each compartment.
    `after` gives the state that some campaigns leave, which is what an output in their year shows.
    """
    result = np.tile(start, (len(times), 1))
    size = people or len(scenario.model.compartments)
    epochs = [epoch for epoch in scenario.spec.epochs if epoch.begins <= times[-1]]
    ends = [epoch.begins for epoch in epochs[1:]] + [times[-1]]
    for epoch, last in zip(epochs, ends, strict=False):
        if epoch.campaigns:
            result[times == epoch.begins] = start = after(epoch.campaigns, start)
        done = int(np.searchsorted(times, epoch.begins, side="right"))
        if last - epoch.begins < 1e-14 * max(abs(last), 1):  # too short for a solver's first step
            result[done : np.searchsorted(times, last, side="right")] = start
            continue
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


def path(scenario: Scenario, times: Array, rtol: float = 1e-10, *, totals: bool = False) -> Path:
    """Solve dx/dt = C r(x), and with it the sums of r(x) that count infections and events."""
    equations, size = scenario.spec.equations, len(scenario.model.compartments)
    vectors, routes = scenario.spec.vectors, len(equations.routes)
    fastest = max(equations.rates(scenario.spec.start, v).max(initial=0) for v in vectors)
    if not fastest < 1e24:
        raise InputError(f"a rate comes to {fastest:.3g} events a year, far too large to solve.")
    # The last row adds up rates below zero.
    rows = np.vstack([equations.change, equations.tally, np.ones((2, len(equations.flows)))])
    effects, own = sparse_if_large(rows), totals_of(equations)
    lowest = np.zeros(len(equations.flows))

    def slope(y: Array, parameters: Array) -> Array:
        rates = equations.rates(y[:size], parameters)
        change = effects @ rates
        change[-1] = np.minimum(rates, 0).sum()
        if change[-1]:
            np.minimum(lowest, rates, out=lowest)
        return np.concatenate([change, own.row(rates, y[:size])]) if totals else change

    start = np.concatenate([scenario.spec.start, np.zeros(routes + 2 + totals * len(own.names))])
    solution = integrate(scenario, slope, start, times, rtol=rtol)
    counts, infections, tallies, rest = np.hsplit(solution, np.cumsum([size, routes, 2]))
    events, below_zero = tallies.T
    if below_zero[-1] < -1e-6 - 100 * rtol * abs(events[-1]):
        flow = equations.flows[int(lowest.argmin())]
        raise InputError(f"the rate of {flow.name}, {flow.rate}, turns negative along the ODE.")
    return Path(times, np.maximum(counts, 0.0), infections, events, rest)


def solve(scenario: Source, times: Times | int | None = None) -> pd.DataFrame:
    """Solve the well-mixed ODE.

    Args:
        scenario: A built-in name, a file, a `Model` or a `Scenario`.
        times: A list of years, or a number of evenly spaced points. By default about 100,
            with every whole year.

    Returns:
        By year: compartments and prevalence by group; then the totals so far of infections by
        route, of person-years, and of each named event, such as `events:AIDS death`.

    Example:
        >>> import hivabm
        >>> path = hivabm.solve(hivabm.scenario("kaur-endemic"), [10, 20])
        >>> print(path["prevalence:FSWs"][20].round(3))
        0.476
    """
    scenario = as_scenario(scenario)
    equations = scenario.spec.equations
    found = path(scenario, output_times(scenario, times), totals=True)
    table = as_table(equations, found.times, found.counts, found.infections)
    return with_totals(table, equations, found.totals)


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


def with_totals(table: pd.DataFrame, equations: Equations, totals: Array) -> pd.DataFrame:
    own = totals_of(equations)
    columns = dict(zip(own.names, totals.T, strict=True))
    return table.join(pd.DataFrame(columns | own.for_everyone(columns), index=table.index))
