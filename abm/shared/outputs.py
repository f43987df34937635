"""What a job records at each output time, by name, and where each lies in a row of columns."""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from odes.declaration.cumulative import cumulative_of
from odes.scenario.scenario import Scenario
from odes.values import Array

# The others are whole numbers.
_FRACTIONAL = (
    "partnership_years",
    "person_years",
    "uninfected_years",
    "years_in",
    "drift",
    "hazard",
)


class NetworkTallies(NamedTuple):
    """One layer's. Each field is an output, with a column for each layer."""

    partnerships: float  # now
    partnership_years: float  # this and the next two are totals so far
    dissolved: float
    ended_by_leaving: float
    concurrent_first: float  # people on that side with two or more partners, now
    concurrent_second: float


def by_layer(tallies: Sequence[NetworkTallies]) -> dict[str, list[float]]:
    return {name: [getattr(layer, name) for layer in tallies] for name in NetworkTallies._fields}


class Outputs:
    """The layout. Stored batches hold their columns in this order, so add new outputs last."""

    def __init__(self) -> None:
        self.columns: list[str] = []
        self.places: dict[str, slice] = {}

    def add(self, **columns: Sequence[str]) -> "Outputs":
        """Outputs that are added together take their columns in turn."""
        first = len(self.columns)
        self.columns += chain.from_iterable(zip(*columns.values(), strict=True))
        for offset, name in enumerate(columns):
            self.places[name] = slice(first + offset, len(self.columns), len(columns))
        return self

    def write(self, rows: Array, values: Mapping[str, Any]) -> None:
        """An engine's values, by output, into a row or several."""
        for name, places in self.places.items():
            rows[..., places] = values[name]

    @property
    def dtypes(self) -> dict[str, type]:
        fractional = {c for n in _FRACTIONAL for c in self.columns[self.places.get(n, slice(0))]}
        return {column: float if column in fractional else np.int64 for column in self.columns}


def outputs_of(
    scenario: Scenario, *, cumulative: bool = False, only_cases: bool = False
) -> Outputs:
    """What every plain run records; with `cumulative`, also what the indicators need.

    Where `only_cases` have partnerships, there is no whole network to tally.
    """
    layers = {} if only_cases else scenario.network
    outputs = Outputs().add(counts=scenario.equations.names)
    outputs.add(infections=[route.column for route in scenario.equations.routes])
    tallies = NetworkTallies._fields
    outputs.add(**{name: [f"{name}:{layer}" for layer in layers] for name in tallies})
    for name, columns in cumulative_of(scenario.equations).columns.items() if cumulative else ():
        outputs.add(**{name: columns})
    if mixings := scenario.mixings.values():
        outputs.add(mixing=[column for mixing in mixings for column in mixing.columns])
    if columns := [c for name, layer in layers.items() for c in layer.columns(name)]:
        outputs.add(partners=columns)
    return outputs
