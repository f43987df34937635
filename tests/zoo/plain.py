"""What the studies are held against: the ODE as typed by hand, and runs straight from an engine."""

import numpy as np
from scipy.integrate import solve_ivp

from abm.shared.batch import Stop
from abm.shared.limits import fastest_engine, pace
from tests.helpers import run

SEED = 2  # not the studies'


def solved(animal, start, times, b):
    """[time, compartment]"""

    def between(begins, ends, counts):
        slope = lambda t, y: animal.slope(t, b, *y)  # noqa: E731
        settings = {"rtol": 1e-9, "atol": 1e-60, "dense_output": True, "method": "DOP853"}
        return solve_ivp(
            slope, (begins, ends), np.array(counts, float), max_step=0.1, **settings
        ).sol

    times = np.asarray(times, float)
    year, effect = animal.campaign or (times[-1] + 1, None)
    first = between(0, min(year, times[-1]), start)
    if year > times[-1]:
        return first(times).T
    second = between(year, times[-1], effect(*first(year)))
    return np.where(times >= year, second(times.clip(year)), first(times.clip(0, year))).T


def held(animal, start, years, b):
    """The counts after so long, with the rates of year 0."""
    slope = lambda _, y: animal.slope(0, b, *y)  # noqa: E731
    return solve_ivp(slope, (0, years), np.array(start, float), "LSODA", rtol=1e-10, atol=1e-40).y[
        :, -1
    ]


def change_in_shares(animal, counts, b):
    change = np.array(animal.slope(0, b, *counts))
    return (change - counts * change.sum() / counts.sum()) / counts.sum()


def runs(scenario, times=None, stop=None, seconds=4, most=20_000):
    """As many as those seconds allow, going by the events of a few."""
    engine = fastest_engine(scenario)
    few = run(scenario, engine.name, 32, times, SEED, stop)
    each = few.events.mean() + scenario.people * engine.has_individuals + engine.set_up
    each += engine.step_cost * len(scenario.steps)
    count = int(np.clip(seconds * pace(scenario, engine) / each, 200, most))
    return run(scenario, engine.name, count, times, SEED, stop)


def in_a_large_population(scenario, start, years, takes_off):
    """Runs from those cases among more people, until they die out or have that many."""
    infected = scenario.equations.infected
    factor = (
        max(round(5000 / scenario.people), 2) if fastest_engine(scenario).has_individuals else 100
    )
    counts = np.round(np.where(infected, start, start * factor)).astype(int).tolist()
    init = dict(zip(scenario.initial, counts, strict=True))
    larger = scenario.change(scale=factor, init=init, years=years)
    return runs(larger, stop=Stop(tuple(1.0 * infected), takes_off))
