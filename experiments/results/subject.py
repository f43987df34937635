"""What a report may say of the scenario. It is all that a report sees of it."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import sympy

from experiments.results.charts import Axis
from odes import Scenario
from odes.declaration.parts import NO_UNIT, Compartment, Kind
from odes.declaration.roles import Roles
from odes.display.typesetting import as_latex
from odes.theory.interface import theory_for


def _bookkeeping(scenario: Scenario) -> tuple[str, ...]:
    """The events that infection makes no difference to, which only turn the population over.

    They are the uninfected's arrivals and departures, and whatever happens to cases and to the
    uninfected at one rate.
    """
    infected = [*scenario.equations.infected, False]  # NOBODY indexes the last
    flows = [flow for flow in scenario.equations.flows if flow.kind != Kind.CONTACT]
    of_cases = [infected[flow.source] or infected[flow.target] for flow in flows]
    kinds: dict[tuple[Kind, object], set[bool]] = defaultdict(set)
    for flow, has_a_case in zip(flows, of_cases, strict=True):
        kinds[flow.kind, flow.rate].add(bool(has_a_case))
    telling = {
        flow.name
        for flow, has_a_case in zip(flows, of_cases, strict=True)
        if len(kinds[flow.kind, flow.rate]) == 1 and (has_a_case or flow.kind == Kind.MOVE)
    }
    return tuple(dict.fromkeys(flow.name for flow in flows if flow.name not in telling))


class Subject(NamedTuple):
    title: str
    groups: tuple[str, ...]
    colours: Mapping[str, str]  # by group
    roles: Roles
    start_year: float
    years: float
    theory: str  # its label, such as "pair ODE"
    structure: str  # what the paper's ODE lacks, such as "partnership network"; or empty
    subclass: str  # the name of the user's own Mesa model; or empty
    imports_cases: bool
    has_paper: bool
    meanings: Mapping[str, str]  # of the parameters and compartments that have one
    declared: tuple[Compartment, ...]
    bookkeeping: tuple[str, ...]  # the events that only turn the population over
    period: float | None  # the years after which its rates repeat, if they do

    @classmethod
    def of(cls, scenario: Scenario) -> "Subject":
        theory = theory_for(scenario)
        meanings = {
            name: parameter.meaning
            for name, parameter in scenario.model.declaration.parameters.items()
        }
        for compartment in scenario.equations.compartments:
            meanings[compartment.name] = compartment.group + (
                f", {compartment.stage}" if compartment.stage != compartment.name else ""
            )
        return cls(
            scenario.title,
            scenario.equations.groups,
            scenario.colours,
            scenario.roles,
            scenario.start_year,
            scenario.years,
            theory.label,
            theory.allows_for,
            scenario.subclass.name if scenario.subclass else "",
            scenario.imports_cases,
            scenario.model.source not in ("", "this project"),
            meanings,
            scenario.equations.compartments,
            _bookkeeping(scenario),
            scenario.schedule.period,
        )

    @property
    def compartments(self) -> tuple[str, ...]:
        return tuple(compartment.name for compartment in self.declared)

    @property
    def ode(self) -> str:
        """What to call the ODE that has no network or stage durations."""
        if not self.structure:
            return "the ODE"
        return "the paper's ODE" if self.has_paper else "the well-mixed ODE"

    def meaning(self, symbol: str) -> str:
        """Empty if it has none. A point of a trend is written as in `epsilon@1998`."""
        name, at, year = symbol.partition("@")
        meaning = self.meanings.get(name, "")
        return meaning and meaning + (f", in {year}" if at else "")

    def axis(self, symbol: str, unit: str) -> Axis:
        """For a parameter, a compartment or "r0"."""
        if symbol == "r0" and symbol not in self.meanings:
            return Axis.of(("mean field" if self.structure else ""), "R_0")
        unit = "" if unit.strip() in ("", "1", NO_UNIT) else f"({unit})"
        meaning = "" if (self.meaning(symbol),) == self.groups else self.meaning(symbol)
        return Axis.of(f"{meaning} {unit}".strip(), as_latex(sympy.Symbol(symbol)))

    def named(self, symbol: str) -> str:
        return f"{symbol} ({meaning})" if (meaning := self.meaning(symbol)) else symbol

    def explained(self, settings: str) -> str:
        """With a meaning beside each `name =`."""
        return re.sub(r"\w+(?= = )", lambda match: self.named(match[0]), settings)

    @property
    def end(self) -> float:
        return self.start_year + self.years
