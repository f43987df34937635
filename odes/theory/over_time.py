"""R0 with each year's values, and the effective reproduction number along the ODE."""

import contextlib
import functools
import math
from dataclasses import replace

import numpy as np
import pandas as pd

from odes.declaration.equations import Equations
from odes.errors import NoTheory
from odes.invasion.disease_free import disease_free_at, without_cases
from odes.invasion.next_generation import Invasion, invasion_at, invasion_from
from odes.scenario.scenario import Scenario
from odes.theory.ode import output_times, path, whole_years
from odes.values import Array


def at_the_start(scenario: Scenario) -> Invasion:
    """The rates for a first case among the scenario's own uninfected people."""
    if scenario.equations.imported(scenario.start, scenario.vector):
        raise NoTheory("infected people keep arriving from outside.")
    return invasion_at(
        scenario.equations, without_cases(scenario.equations, scenario.start), scenario.vector
    )


def _along(equations: Equations, counts: Array, vector: Array) -> Invasion:
    infected = equations.infected
    if not counts[infected].sum() > 1e-100:
        return invasion_at(equations, counts * ~infected, vector)
    rates = invasion_from(equations, counts * ~infected, equations.coefficients(counts, vector))
    inherited = equations.inheritance(counts, vector)[np.ix_(infected, infected)]
    return rates._replace(births=rates.births + inherited)


def _years(scenario: Scenario) -> Array:
    about = 100 if len(scenario.model.infected) < 60 else 20
    if repeat := scenario.schedule.period:
        about = int(np.clip(20 * scenario.years / repeat, about, 50 * about))
    return output_times(scenario, whole_years(scenario, about))


def reproduction_numbers(scenario: Scenario) -> pd.DataFrame:
    """In the well-mixed ODE. Either is NaN in a year in which it is undefined."""
    years = _years(scenario)
    equations, living = scenario.equations, scenario.living

    @functools.cache
    def r0(values: tuple[float, ...]) -> float:
        vector = np.array(values)
        with contextlib.suppress(NoTheory):
            rest = scenario.disease_free()
            # Most changes leave the uninfected alone, and then they need not be settled again.
            before, now = (living.equations.drift(rest.state, v) for v in (scenario.vector, vector))
            if np.array_equal(before, now) and not equations.imported(scenario.start, vector):
                return replace(rest, parameters=vector).invasion.r0()
        with contextlib.suppress(NoTheory):
            return disease_free_at(living.equations, living.start, vector).invasion.r0()
        return math.nan

    def effective(counts: Array, vector: Array) -> float:
        with contextlib.suppress(NoTheory, np.linalg.LinAlgError):
            return _along(equations, counts, vector).r0()
        return math.nan

    vectors = scenario.as_vectors(scenario.schedule.exact_values_at(years), years)
    rounded = [tuple(float(f"{value:.13g}") for value in vector) for vector in vectors]
    columns = {
        "year": years,
        "r0": list(map(r0, rounded if scenario.schedule.forcings else map(tuple, vectors))),
        "effective_r": list(map(effective, path(scenario, years).counts, vectors)),
    }
    return pd.DataFrame(columns)
