"""The rows and overlays that the papers' modules are made of."""

from decimal import Decimal
from typing import NamedTuple

import numpy as np
import pandas as pd
import sympy

import odes
from abm.shared.batch import Batch
from experiments.estimates import Moments, quantiles
from experiments.results.charts import BLACK, Panel
from odes import Scenario
from odes.catalogue import built_in
from odes.theory.equilibria import some_endemic
from odes.values import Array

TIME = "Time (years)"
SMALL_SCALE = 0.01  # at which an exact engine runs a paper that has millions of people
OVERLAY = "Dashed: the ODE. Solid and shaded: the mean and central 95% of the runs."


class Check(NamedTuple):
    item: str
    printed: str
    ours: str
    agrees: bool
    note: str = ""


class PrintedR0(NamedTuple):
    equation: str  # its number in the paper
    scenario: str
    text: str

    @property
    def expression(self) -> sympy.Expr:
        names = {name: sympy.Symbol(name) for name in built_in(self.scenario).parameters}
        return sympy.sympify(self.text, names)

    @property
    def value(self) -> float:
        return float(self.expression.subs(dict(built_in(self.scenario).parameters)))


def figure(item: str, printed: str, ours: float, note: str = "") -> Check:
    """A printed number agrees if ours rounds to it."""
    unit = 10.0 ** int(Decimal(printed).as_tuple().exponent)
    return Check(item, printed, f"{ours:.7g}", bool(abs(ours - float(printed)) <= unit / 2), note)


def formula(item: str, printed: float, ours: float, note: str = "") -> Check:
    """A printed formula, evaluated. It agrees to within 1 part in 10,000."""
    same = bool(np.isclose(printed, ours, rtol=1e-4, atol=1e-9))
    return Check(item, f"{printed:.7g}", f"{ours:.7g}", same, note)


def claim(item: str, printed: str, ours: str, note: str = "") -> Check:
    return Check(item, printed, ours, printed == ours, note)


def endemic_counts(scenario: Scenario) -> pd.Series:
    equilibrium = some_endemic(scenario)
    assert equilibrium and equilibrium.counts is not None
    return equilibrium.counts


def trend(values: list[float]) -> str:
    steps = np.diff(values)
    return "rises" if (steps > 0).all() else "falls" if (steps < 0).all() else "neither"


class Simulated(NamedTuple):
    scenario: Scenario
    times: Array
    batch: Batch  # all the runs

    @property
    def size_words(self) -> str:
        if self.scenario.scale == 1:
            return "Runs are of the whole population."
        return "Runs are of 1/100 of the population, scaled back up; --engine leaps runs all of it."

    def runs(self, *names: str) -> Array:
        """The sum of these compartments, at the paper's population size."""
        columns = [self.scenario.model.compartments.index(name) for name in names]
        return self.batch["counts"][:, :, columns].sum(axis=2) / self.scenario.scale

    def infections(self) -> Array:
        """Each run's infections in all, at the paper's population size."""
        return self.batch["infections"][:, -1].sum(axis=1) / self.scenario.scale

    def colour(self, group: str) -> str:
        return self.scenario.model.declaration.colours[group]

    def ode(self, *names: str) -> Array:
        solution = odes.solve(self.scenario, self.times)
        return solution[list(names)].sum(axis=1).to_numpy() / self.scenario.scale

    def overlay(
        self, panel: Panel, names: list[str], label: str, colour: str, unit: float = 1
    ) -> Panel:
        runs = self.runs(*names) / unit
        low, high = quantiles(runs, [0.025, 0.975])
        panel.mean(self.times, (Moments(runs).mean, low, high), label, colour)
        return panel.theory(self.times, self.ode(*names) / unit, "ODE", BLACK)


def by_compartment(case: Simulated, unit: str, size: float = 1) -> list[Panel]:
    panels = []
    for compartment in case.scenario.equations.compartments:
        name, group = compartment.name, compartment.group
        panel = Panel(f"{name}: {compartment.stage}", TIME, unit)
        panels.append(case.overlay(panel, [name], group, case.colour(group), size))
    return panels


def by_stage(case: Simulated, unit: str, size: float = 1, **axes: object) -> list[Panel]:
    """A panel for each stage, with each group in its own colour."""
    panels: dict[str, Panel] = {}
    for compartment in case.scenario.equations.compartments:
        stage, group = compartment.stage, compartment.group
        panel = panels.setdefault(stage, Panel(stage, TIME, unit, **axes))
        case.overlay(panel, [compartment.name], group, case.colour(group), size)
    return list(panels.values())
