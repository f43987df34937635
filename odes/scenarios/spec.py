"""The one record through which the engines, theory and studies read a scenario."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from odes.declaration.disease_free import DiseaseFree, disease_free_at
from odes.declaration.equations import Equations
from odes.declaration.parts import Kind
from odes.errors import NoTheory
from odes.scenarios.durations import Duration
from odes.scenarios.graphs import Graph
from odes.scenarios.interventions import Intervention
from odes.scenarios.partnerships import Partnerships
from odes.scenarios.roster import Roster, roster_of
from odes.values import Array

MOST_PEOPLE = 10**12
MOST_YEARS = 100_000


class Epoch(NamedTuple):
    """A stretch between interventions."""

    begins: float
    vector: Array


@dataclass(frozen=True, eq=False)
class Spec:
    """A scenario, checked and resolved. Internal: users see it through `Scenario`."""

    equations: Equations
    parameters: Mapping[str, float]  # as the paper prints them
    initial: Mapping[str, int]  # every compartment, in order
    years: float
    scale: float = 1.0  # of the population
    transmission: float = 1.0  # the factor on every contact, which `r0=` sets
    interventions: tuple[Intervention, ...] = ()  # by year
    network: Mapping[str, Partnerships] = field(default_factory=dict)  # the layers that have one
    durations: Mapping[str, Duration] = field(default_factory=dict)  # by event
    colours: Mapping[str, str] = field(default_factory=dict)  # by group
    assumed: tuple[str, ...] = ()  # what has no source
    set_by_user: tuple[str, ...] = ()
    subclass: Any = None  # `abm`'s record of the user's own Mesa model, if there is one

    @property
    def start(self) -> Array:
        return np.array(list(self.initial.values()), dtype=float)

    @property
    def vector(self) -> Array:
        """What `Equations` takes as parameters, before any intervention."""
        return self.vector_with({})

    def vector_with(self, changes: Mapping[str, float]) -> Array:
        parameters = {**self.parameters, **changes}
        return np.array([*parameters.values(), self.scale, self.transmission])

    @property
    def epochs(self) -> list[Epoch]:
        changes: dict[str, float] = {}
        vectors = {0.0: self.vector}
        for intervention in self.interventions:
            changes |= intervention.set
            vectors[intervention.year] = self.vector_with(changes)
        return [Epoch(year, vector) for year, vector in vectors.items()]

    @property
    def graphs(self) -> dict[str, Graph]:
        return {name: layer.graph for name, layer in self.network.items() if layer.graph}

    @property
    def roster(self) -> Roster | None:
        """The people of the supplied graphs, if those have labels."""
        return roster_of(self.equations, self.graphs)

    def disease_free(self, changes: Mapping[str, float] | None = None) -> DiseaseFree:
        return disease_free_at(self.equations, self.start, self.vector_with(changes or {}))

    @property
    def flows_on_network(self) -> tuple[int, ...]:
        flows = enumerate(self.equations.flows)
        return tuple(k for k, f in flows if f.kind == Kind.CONTACT and f.layer in self.network)

    @property
    def timed_flows(self) -> list[int]:
        """The flows that run on each person's own clock rather than at a constant hazard."""
        flows, personal = enumerate(self.equations.flows), (Kind.MOVE, Kind.DEPARTURE)
        return [k for k, f in flows if f.kind in personal and f.name in self.durations]

    @property
    def beyond_ode(self) -> str:
        """What this scenario has that the ODE lacks; empty for the paper's own process."""
        parts = {"partnership network": self.network, "non-exponential durations": self.durations}
        return " and ".join(name for name, present in parts.items() if present)

    def require_well_mixed(self, theory: str) -> None:
        if self.beyond_ode:
            raise NoTheory(f"{theory} takes no account of this scenario's {self.beyond_ode}.")
