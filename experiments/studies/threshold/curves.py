"""What theory expects of the sweep, to draw beside it."""

import contextlib

import numpy as np
import pandas as pd

import odes
from experiments.studies.starts import seeded, worst_hit
from odes import Scenario
from odes.errors import InputError, NoTheory
from odes.scenario.held import held_but_seasons
from odes.theory.interface import theory_for
from odes.values import Array


def theory_curves(scenario: Scenario, grid: Array, index: str, prevalence: float) -> pd.DataFrame:
    """By R0: survival from one case in `index`, and the course from an established outbreak."""
    scenario = held_but_seasons(scenario)
    critical = scenario.change(r0=1)
    theory = theory_for(critical)
    group, years = worst_hit(scenario), np.array([scenario.years])
    case = scenario.model.infected.index(index)
    large = 1e9 / odes.disease_free(scenario).sum()  # so that rounding the start does not show
    repeats = bool(scenario.schedule.period)
    is_quick = not (theory.is_slow or repeats)
    points = list(np.linspace(grid[0], grid[-1], 43) if is_quick else grid[::2])
    with contextlib.suppress(NoTheory):
        points.append(1.0 if repeats else theory_for(scenario).threshold_r0())
    rows, branches = [], True
    for r0 in np.unique(points):
        row = {"r0": r0, "survival": np.nan, "eventual_survival": np.nan}
        varied = scenario.change(r0=r0)
        factor = varied.transmission / critical.transmission
        try:
            if branches:
                row["survival"] = theory.line_survival(years, factor)[0, case]
                row["eventual_survival"] = theory.line_survival(factor=factor)[case]
        except NoTheory:
            branches = False
        row["equilibrium_prevalence"] = np.nan
        with contextlib.suppress(NoTheory):
            if not repeats:
                endemic, none = theory_for(varied).endemic(quick=True), 0.0 if r0 <= 1 else np.nan
                row["equilibrium_prevalence"] = endemic.prevalence.iloc[group] if endemic else none
        outbreak = theory_for(seeded(varied, prevalence, large))
        row["ode_prevalence"] = np.nan
        with contextlib.suppress(InputError):
            ode = outbreak.quick_path(scenario.start_year + years, cumulative=False)
            row["ode_prevalence"] = ode.prevalence[0, group]
        rows.append(row)
    return pd.DataFrame(rows)
