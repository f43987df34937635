"""The records that a declaration is made of."""

import enum
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import sympy

from odes import values
from odes.declaration.roles import Part, Roles

NO_UNIT = "as in the equations"  # of a pasted parameter
NOBODY = -1
MOST_COMPARTMENTS, MOST_FLOWS, MOST_PEOPLE = 600, 12_000, 10**12
# Results use these as column names beside the compartments.
RESERVED = {"run", "year", "ensemble", "events", "extinct_at", "stopped_at", "degrees"}


class Kind(enum.IntEnum):
    ARRIVAL = 0
    MOVE = 1
    DEPARTURE = 2
    CONTACT = 3


@dataclass(frozen=True)
class Parameter:
    name: str
    value: float
    unit: str
    meaning: str
    source: str
    low: float
    high: float

    def check(self, value: object) -> float:
        label = f"parameter {self.name} ({self.unit})"
        return values.number(value, label, low=self.low, high=self.high)


@dataclass(frozen=True)
class Compartment:
    name: str
    group: str
    stage: str
    infected: bool
    counter: bool = False  # it holds no people, but a running total: see `counters.py`


@dataclass(frozen=True)
class Flow:
    """One thing that can happen. Compartments are indices; a departure's target replaces them."""

    kind: Kind
    name: str
    source: int
    target: int
    rate: sympy.Expr
    infector: int = NOBODY
    layer: str = ""
    imported: bool = False  # an infected arrival that is from outside, whatever its rate suggests
    counted_in: tuple[int, ...] = ()  # running totals that each such event adds 1 to

    @property
    def actors(self) -> tuple[int, ...]:
        """The compartments whose sizes multiply the rate."""
        return tuple(index for index in (self.source, self.infector) if index != NOBODY)


@dataclass(frozen=True)
class Layer:
    """Two sides that meet; a pool that meets itself is both sides."""

    first: tuple[int, ...]
    second: tuple[int, ...]

    @property
    def one_pool(self) -> bool:
        return self.first == self.second

    @property
    def sides(self) -> tuple[tuple[int, ...], ...]:
        """One pool has one."""
        return (self.first,) if self.one_pool else (self.first, self.second)


@dataclass(frozen=True)
class Mixing:
    """Who meets whom, by stratum. The hazards have it already; a network needs it said apart."""

    name: str
    strata: tuple[str, ...]
    stratum_of: tuple[int, ...]  # by compartment; NOBODY outside the strata
    within: sympy.Expr  # the share of contacts kept for one's own stratum, if there is no matrix
    matrix: tuple[tuple[sympy.Expr, ...], ...] = ()  # the share of a row's contacts with each

    def stratum(self, compartment: int) -> int:
        """NOBODY too for a compartment that was declared after the strata."""
        return self.stratum_of[compartment] if compartment < len(self.stratum_of) else NOBODY


@dataclass(frozen=True)
class Derived:
    """What follows from the values at the start, and so changes when those are changed."""

    # Parameters and starting counts, each after those that it uses.
    formulas: Mapping[str, sympy.Expr] = field(default_factory=dict)
    # The model's own interventions, by years since the start, from the parameters.
    timetable: Callable[[Mapping[str, float]], list[dict[str, Any]]] | None = None
    timetable_reads: frozenset[str] = frozenset()

    @property
    def reads(self) -> set[str]:
        names = {symbol.name for f in self.formulas.values() for symbol in f.free_symbols}
        return names | self.timetable_reads


class OtherReading(NamedTuple):
    """Other events that the same equations could stand for."""

    taken: str  # what was assumed, as a clause
    otherwise: str  # a clause that follows "if"
    keep: str  # the line that confirms our reading
    change: str  # and the one that gives the other
    ours: "Declaration"
    theirs: "Declaration"


@dataclass(frozen=True)
class Declaration:
    """Everything that was declared of a `Model`."""

    parameters: Mapping[str, Parameter]
    compartments: tuple[Compartment, ...]
    colours: Mapping[str, str]  # by group
    flows: tuple[Flow, ...]
    layers: Mapping[str, Layer]
    start: Mapping[str, int]
    start_assumed: bool
    known_kinds: frozenset[str] = frozenset()  # compartments that are said to be counters, or not
    roles: Roles = field(default_factory=Roles)
    mixings: tuple[Mixing, ...] = ()
    assumptions: tuple[str, ...] = ()  # made in reading it from equations
    cautions: tuple[str, ...] = ()  # those of them that look like a slip
    other_readings: tuple[OtherReading, ...] = ()
    as_read: tuple[str, ...] = ()  # those equations
    definitions: Mapping[str, sympy.Expr] = field(default_factory=dict)  # in them, such as N
    units_a_year: float = 1.0  # of their time, which every rate has been multiplied by
    derived: Derived = field(default_factory=Derived)
    forcings: Mapping[str, sympy.Expr] = field(default_factory=dict)  # parameters, by years elapsed
    settings: Mapping[str, Any] = field(default_factory=dict)  # for the first `Scenario.change`

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(compartment.name for compartment in self.compartments)

    @property
    def groups(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(c.group for c in self.compartments if not c.counter))

    @property
    def parts(self) -> list[Part]:
        """All that can have a role."""
        groups = (Part("group", c.group) for c in self.compartments if not c.counter)
        events = (Part("event", flow.name) for flow in self.flows if flow.kind != Kind.CONTACT)
        return list(dict.fromkeys([*groups, *(Part("layer", n) for n in self.layers), *events]))
