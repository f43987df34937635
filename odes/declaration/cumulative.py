"""The running totals behind the indicators: person-years, and each named event by group."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from odes.declaration.equations import Equations, sparse_if_large
from odes.declaration.parts import NOBODY, Flow, Kind
from odes.values import Array


class NamedEvent(NamedTuple):
    name: str
    group: str  # the one that is left; for an arrival, the one that is joined


class Cumulative:
    """Both are linear: in the events of each flow, and in the years lived in each compartment."""

    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        by_flow = [self._event(flow) for flow in equations.flows]
        self.event_names = list(dict.fromkeys(event.name for event in by_flow if event))
        every = (NamedEvent(n, group) for n in self.event_names for group in equations.groups)
        self.events = list(filter(set(by_flow).__contains__, every))
        places = {event: place for place, event in enumerate(self.events)}
        self.event_of = np.array([places[e] if e else NOBODY for e in by_flow], dtype=int)
        self.lived_in = [
            compartment.name for compartment in equations.compartments if not compartment.counter
        ]
        self._taken = set(equations.names)
        # By output. A compartment may have any of these names, and then keeps it.
        self.columns = {
            "person_years": [self._free(f"person_years:{group}") for group in equations.groups],
            "uninfected_years": [self._free(f"uninfected_years:{g}") for g in equations.groups],
            "named_events": [self._free(f"events:{name}:{group}") for name, group in self.events],
            "years_in": [self._free(f"years_in:{name}") for name in self.lived_in],
        }
        self.names = [column for columns in self.columns.values() for column in columns]
        # The columns for everyone, each the sum of some of those.
        self.sums = {self._free("person_years"): self.columns["person_years"]}
        for name in self.event_names:
            by_column = zip(self.columns["named_events"], self.events, strict=True)
            parts = [column for column, event in by_column if event.name == name]
            self.sums[self._free(f"events:{name}")] = parts

    def _event(self, flow: Flow) -> NamedEvent | None:
        place = self._equations.compartments[flow.target if flow.source == NOBODY else flow.source]
        counted = flow.kind != Kind.CONTACT and not place.counter
        return NamedEvent(flow.name, place.group) if counted else None

    def _free(self, column: str) -> str:
        while column in self._taken:
            column += "_"
        self._taken.add(column)
        return column

    @functools.cached_property
    def _of_flows(self) -> Any:
        return sparse_if_large(np.equal.outer(range(len(self.events)), self.event_of).astype(float))

    def outputs(self, happened: Array, lived: Array) -> dict[str, Array]:
        """From events by flow, and person-years by compartment."""
        members = self._equations.members
        return {
            "person_years": lived @ members.T,
            "uninfected_years": lived @ (members & ~self._equations.infected).T,
            "named_events": happened @ self._of_flows.T,
            "years_in": lived[..., ~self._equations.counters],
        }

    def row(self, happened: Array, lived: Array) -> Array:
        """The same, in the order of `names`."""
        return np.concatenate(list(self.outputs(happened, lived).values()))

    def for_everyone(self, columns: Mapping[str, Array]) -> dict[str, Array]:
        """The further columns of a table that has the groups' own."""
        return {
            name: np.sum([columns[part] for part in parts], axis=0)
            for name, parts in self.sums.items()
            if parts and parts[0] in columns
        }


cumulative_of = functools.cache(Cumulative)
