"""Solve the ODE, exactly across interventions and along trends."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.integrate import OdeSolver

from odes import values
from odes.declaration.cumulative import cumulative_of
from odes.declaration.equations import Equations, sparse_if_large
from odes.declaration.parts import MOST_PEOPLE
from odes.errors import InputError
from odes.invasion.lsoda import LSODA
from odes.scenario.campaigns import Campaign, counts_after
from odes.scenario.scenario import Scenario
from odes.sources import Source, as_scenario
from odes.theory.troughs import Layout, Troughs, chains_of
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
    cumulative: Array  # the columns of `Cumulative`, if they were asked for


def whole_years(scenario: Scenario, about: int = 100) -> Array:
    """About this many times from the start to the end, with every whole year up to twice that."""
    first, last, years = scenario.start_year, scenario.end, scenario.years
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
    for epoch in (epoch for epoch in scenario.epochs if epoch.campaigns):
        gaps = np.abs(checked - epoch.begins)
        if gaps.min() < 1e-9 * scenario.years:
            checked[gaps.argmin()] = epoch.begins
    return checked


def _checked_times(scenario: Scenario, times: Times | int) -> Array:
    first, last = scenario.start_year, scenario.end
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
    layout: Layout | None = None,
    through_troughs: bool = True,
    after: Callable[[Sequence[Campaign], Array], Array] = counts_after,
) -> Array:
    """Integrate a system, restarting at each intervention and each corner of a trend.

    Its first values are numbers of people: those of `layout`, or one for each compartment.
    `after` gives the state that some campaigns leave, which is what an output in their year shows.
    """
    result = np.tile(start, (len(times), 1))
    state = start
    layout = layout or Layout(np.arange(len(scenario.initial)))
    troughs = Troughs(scenario, layout)
    for stretch in scenario.stretches(times[-1]):
        if stretch.campaigns:
            state = troughs.rescaled(state, troughs.faint, partial(after, stretch.campaigns))
            result[times == stretch.begins] = troughs.counts(state)
        year, done = stretch.begins, int(np.searchsorted(times, stretch.begins, side="right"))
        ends = stretch.begins, stretch.ends
        imports = any(scenario.equations.imported(scenario.start, stretch.at(end)) for end in ends)
        solver, steps_left = None, most_steps + 100 * (stretch.epochs - 1)
        while stretch.ends - year >= 1e-14 * max(abs(year), 1):  # or too short for a first step
            faint = troughs.wanted(state, imports=imports) if through_troughs else []
            if solver is None or faint != troughs.faint:
                state = troughs.rescaled(state, faint)
                solver = method(
                    lambda t, y, at=stretch.at: troughs.slope(slope, y, at(t)),
                    year,
                    state,
                    stretch.ends,
                    rtol=rtol,
                    atol=atol,
                    max_step=stretch.longest_step,
                )
            with np.errstate(all="ignore"):
                solver.step()
            year, state, steps_left = solver.t, solver.y, steps_left - 1
            if not state[: len(layout.people)].sum() <= 10 * MOST_PEOPLE:
                raise InputError(
                    f"the population explodes past {MOST_PEOPLE:.0e} people by year "
                    f"{year:.4g}. Lower the recruitment, the scale or the years."
                )
            if solver.status == "failed" or not steps_left:
                raise InputError(f"the ODE cannot be solved past year {year:.4g}: rates too large.")
            reached = int(np.searchsorted(times, year, side="right"))
            if reached > done:
                result[done:reached] = troughs.counts(solver.dense_output()(times[done:reached]).T)
                done = reached
        if isinstance(solver, LSODA):  # a trend may have thousands of stretches
            solver.close()
        result[done : np.searchsorted(times, stretch.ends, side="right")] = troughs.counts(state)
    return result


def path(
    scenario: Scenario, times: Array, rtol: float = 1e-10, *, cumulative: bool = False
) -> Path:
    """Solve dx/dt = C r(x), and with it the sums of r(x) that count infections and events."""
    equations, size = scenario.equations, len(scenario.model.compartments)
    vectors, routes = scenario.vectors, len(equations.routes)
    fastest = max(equations.rates(scenario.start, v).max(initial=0) for v in vectors)
    if not fastest < 1e24:
        raise InputError(f"a rate comes to {fastest:.3g} events a year, far too large to solve.")
    # The last row adds up rates below zero.
    rows = np.vstack([equations.change, equations.tally, np.ones((2, len(equations.flows)))])
    effects, summed = sparse_if_large(rows), cumulative_of(equations)
    lowest = np.zeros(len(equations.flows))

    def slope(y: Array, parameters: Array) -> Array:
        rates = equations.rates(y[:size], parameters)
        change = effects @ rates
        change[-1] = np.minimum(rates, 0).sum()
        if change[-1]:
            np.minimum(lowest, rates, out=lowest)
        return np.concatenate([change, summed.row(rates, y[:size])]) if cumulative else change

    start = np.concatenate([scenario.start, np.zeros(routes + 2 + cumulative * len(summed.names))])
    solution = integrate(scenario, slope, start, times, rtol=rtol)
    counts, infections, tallies, rest = np.hsplit(solution, np.cumsum([size, routes, 2]))
    events, below_zero = tallies.T
    if below_zero[-1] < -1e-6 - 100 * rtol * abs(events[-1]):
        flow = equations.flows[int(lowest.argmin())]
        raise InputError(f"the rate of {flow.name}, {flow.rate}, turns negative along the ODE.")
    return Path(times, np.maximum(counts, 0.0), infections, events, rest)


def first_revival(scenario: Scenario, end: float) -> float:
    """About the year in which cases begin to come back from under 1e-8 of a person, if they do."""
    if scenario.imports_cases or end <= scenario.start_year:
        return math.inf
    times = np.linspace(scenario.start_year, end, 2001)
    counts = integrate(scenario, scenario.equations.drift, scenario.start, times, rtol=1e-6)
    first = math.inf
    for chain in chains_of(scenario):
        cases = counts[:, chain].sum(axis=1)
        lowest = np.minimum.accumulate(cases)
        has_revived = (lowest < 1e-8) & (cases > 1e-4) & (cases[0] > 0)
        if has_revived.any():
            first = min(first, float(times[cases[: has_revived.argmax()].argmin()]))
    return first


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
    equations = scenario.equations
    solution = path(scenario, output_times(scenario, times), cumulative=True)
    table = as_table(equations, solution.times, solution.counts, solution.infections)
    return with_cumulative(table, equations, solution.cumulative)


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


def with_cumulative(table: pd.DataFrame, equations: Equations, cumulative: Array) -> pd.DataFrame:
    summed = cumulative_of(equations)
    columns = dict(zip(summed.names, cumulative.T, strict=True))
    return table.join(pd.DataFrame(columns | summed.for_everyone(columns), index=table.index))
