"""What a report may say of the scenario. It is all that a report sees of it."""

from collections.abc import Mapping
from typing import NamedTuple

from odes import Scenario


class Subject(NamedTuple):
    title: str
    groups: tuple[str, ...]
    colours: Mapping[str, str]  # by group
    start_year: float
    years: float
    structure: str  # what the paper's ODE lacks, such as "partnership network"; or empty
    subclass: str  # the name of the user's own Mesa model; or empty
    imports_cases: bool

    @classmethod
    def of(cls, scenario: Scenario) -> "Subject":
        spec = scenario.spec
        named = scenario.title, spec.equations.groups, spec.colours, spec.start_year, spec.years
        subclass = spec.subclass.name if spec.subclass else ""
        return cls(*named, spec.beyond_ode, subclass, spec.imports_cases)

    @property
    def end(self) -> float:
        return self.start_year + self.years
