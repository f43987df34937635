"""Changes to a scenario's parameters: from the start, or from a given year."""

from collections.abc import Mapping
from dataclasses import dataclass

from odes import values
from odes.declaration.parts import Parameter
from odes.errors import InputError


@dataclass(frozen=True)
class Intervention:
    year: float
    set: Mapping[str, float]


def parameter_values(declared: Mapping[str, Parameter], given: object) -> dict[str, float]:
    named = values.table(given, declared, "parameter")
    return {name: declared[name].check(value) for name, value in named.items()}


def read_interventions(
    declared: Mapping[str, Parameter], given: object
) -> tuple[Intervention, ...]:
    form = "a list; in TOML, head each [[interventions]]"
    by_year: dict[float, dict[str, float]] = {}
    for item in values.listed(given, "interventions", form):
        entry = values.table(item, ("year", "set"), "intervention key")
        values.require(entry, ("year", "set"), "an intervention")
        year = values.number(entry["year"], "intervention year")
        changes = parameter_values(declared, entry["set"])
        earlier = by_year.setdefault(year, {})
        if twice := sorted(earlier.keys() & changes.keys()):
            raise InputError(f"{twice[0]} is set twice in year {year:g}; keep one.")
        earlier.update(changes)
    return tuple(Intervention(year, by_year[year]) for year in sorted(by_year))
