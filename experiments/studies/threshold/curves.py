"""What theory expects of the sweep, to draw beside it."""

import contextlib

import numpy as np
import pandas as pd

import odes
from experiments.studies.references import own_ode, prevalences
from experiments.studies.starts import seeded, worst_hit
from odes import Scenario
from odes.errors import NoTheory
from odes.scenarios.scenario import held_at
from odes.theory.branching import line_survival
from odes.theory.equilibria import some_endemic
from odes.values import Array


def theory_curves(scenario: Scenario, grid: Array, index: str, prevalence: float) -> pd.DataFrame:
    """By R0: survival from one case in `index`, and the course from an established outbreak."""
    scenario = held_at(scenario)
    beyond = scenario.spec.beyond_ode
    critical = scenario.change(r0=1)
    group, years = worst_hit(scenario), np.array([scenario.years])
    case = scenario.model.infected.index(index)
    large = 1e9 / odes.disease_free(scenario).sum()  # so that rounding the start does not show
    points = grid[::2] if beyond else [1.0, *np.linspace(grid[0], grid[-1], 43)]
    if beyond:
        with contextlib.suppress(NoTheory):
            points = [*points, odes.network_threshold_r0(scenario)]
    rows, branches = [], True
    for r0 in np.unique(points):
        row = {"r0": r0, "survival": np.nan, "eventual_survival": np.nan}
        varied = scenario.change(r0=r0)
        factor = varied.spec.transmission / critical.spec.transmission
        try:
            if branches:
                row["survival"] = line_survival(critical, years, factor)[0, case]
                row["eventual_survival"] = line_survival(critical, factor=factor)[case]
        except NoTheory:
            branches = False
        equilibrium = None if beyond else some_endemic(varied)
        none = 0.0 if r0 <= 1 and not beyond else np.nan
        row["equilibrium_prevalence"] = equilibrium.prevalence.iloc[group] if equilibrium else none
        solution = own_ode(seeded(varied, prevalence, large), scenario.start_year + years).solution
        row["ode_prevalence"] = (
            np.nan if solution is None else prevalences(varied, solution)[0, group]
        )
        rows.append(row)
    return pd.DataFrame(rows)
