"""The declaration: who there is, and what can happen to them."""

import enum
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import sympy

from odes import values
from odes.errors import InputError
from odes.palette import SERIES

NOBODY = -1
# Results use these as column names beside the compartments.
_RESERVED = {"run", "year", "ensemble", "events", "extinct_at", "stopped_at", "degrees"}
_FUNCTIONS = (sympy.exp, sympy.log, sympy.Min, sympy.Max)

Compartments: TypeAlias = sympy.Symbol | Iterable[sympy.Symbol]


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


@dataclass(frozen=True)
class Layer:
    """Two sides that meet; a pool that meets itself is both sides."""

    first: tuple[int, ...]
    second: tuple[int, ...]

    @property
    def one_pool(self) -> bool:
        return self.first == self.second


class Model:
    """A model, declared as things that happen to people. Time is in years.

    >>> model = Model("si", title="One pool")
    >>> beta = model.parameter("beta", 0.3, "1/year", "transmission rate")
    >>> mu = model.parameter("mu", 0.1, "1/year", "turnover")
    >>> S, I = model.group("adults", "S", {"I": "HIV"})
    >>> model.departure([S, I], mu, "retirement", replaced_by=S)
    >>> model.layer("all", [S, I])
    >>> model.contact(S, I, into=I, hazard=beta / (S + I), layer="all")
    >>> model.start({S: 990, I: 10})

    Rates are per person and hazards per pair, so `mu * I` or `beta * S * I` there is wrong.
    """

    def __init__(self, name: str, *, title: str = "", source: str = "", years: float = 100) -> None:
        self.name = name
        self.title = title or name
        self.source = source
        self.years = values.number(years, "years", above=True)
        self._parameters: dict[str, Parameter] = {}
        self._compartments: list[Compartment] = []
        self._colours: dict[str, str] = {}
        self._flows: list[Flow] = []
        self._layers: dict[str, Layer] = {}
        self._start: dict[str, int] = {}
        self._start_assumed = False
        self._fingerprint = ""  # set on first use, after which the model cannot change

    @property
    def compartments(self) -> tuple[str, ...]:
        return tuple(compartment.name for compartment in self._compartments)

    @property
    def infected(self) -> tuple[str, ...]:
        """The compartments whose people carry the infection, in any stage."""
        return tuple(c.name for c in self._compartments if c.infected)

    @property
    def groups(self) -> tuple[str, ...]:
        return tuple(self._colours)

    def parameter(
        self,
        name: str,
        value: float,
        unit: str,
        meaning: str = "",
        source: str = "assumed",
        *,
        valid: tuple[float, float] | None = None,
    ) -> sympy.Symbol:
        """Declare a parameter. It may be 0 or more, or 0 to 1 if its unit is "probability"."""
        self._claim(name)
        low, high = valid or (0.0, 1.0 if unit == "probability" else math.inf)
        checked = values.number(value, f"parameter {name}", low=low, high=high)
        self._parameters[name] = Parameter(name, checked, unit, meaning, source, low, high)
        return sympy.Symbol(name)

    def group(
        self,
        name: str,
        uninfected: str | Mapping[str, str],
        infected: Mapping[str, str] | None = None,
        *,
        colour: str | None = None,
    ) -> tuple[sympy.Symbol, ...]:
        """Declare a group's compartments, as {compartment: stage}, and return their symbols."""
        if name in self._colours:
            raise InputError(f"group {name!r} is declared twice.")
        healthy = {uninfected: "susceptible"} if isinstance(uninfected, str) else uninfected
        if not healthy:
            raise InputError(f"group {name!r} needs an uninfected compartment.")
        symbols = []
        for stages, is_infected in ((healthy, False), (infected or {}, True)):
            for compartment, stage in stages.items():
                self._claim(compartment)
                self._compartments.append(Compartment(compartment, name, stage, is_infected))
                symbols.append(sympy.Symbol(compartment))
        self._colours[name] = colour or SERIES[len(self._colours) % len(SERIES)]
        return tuple(symbols)

    def arrival(self, into: sympy.Symbol, rate: Any, name: str = "recruitment") -> None:
        """People arrive at `rate` a year in all."""
        self._add(Flow(Kind.ARRIVAL, name, NOBODY, self._uninfected(into, name), self._rate(rate)))

    def move(self, source: Compartments, target: sympy.Symbol, rate: Any, name: str) -> None:
        """Each person in `source` moves to `target` at `rate` a year."""
        end = self._index(target)
        for start in self._indices(source):
            if start == end:
                raise InputError(f"{name!r} moves {target} to itself.")
            if self._compartments[end].infected and not self._compartments[start].infected:
                raise InputError(f"{name!r} would infect without a contact; use contact().")
            self._add(Flow(Kind.MOVE, name, start, end, self._rate(rate)))

    def departure(
        self,
        source: Compartments,
        rate: Any,
        name: str,
        *,
        replaced_by: sympy.Symbol | None = None,
    ) -> None:
        """Each person in `source` leaves at `rate` a year, and is replaced at once if asked."""
        target = NOBODY if replaced_by is None else self._uninfected(replaced_by, name)
        for start in self._indices(source):
            self._add(Flow(Kind.DEPARTURE, name, start, target, self._rate(rate)))

    def layer(self, name: str, first: Compartments, second: Compartments | None = None) -> None:
        """Declare who can meet: two sides (men first), or one pool with itself."""
        self._check_open()
        if name in self._layers:
            raise InputError(f"layer {name!r} is declared twice.")
        one = self._indices(first)
        other = one if second is None else self._indices(second)
        if second is not None and set(one) & set(other):
            raise InputError(f"the two sides of layer {name!r} share a compartment.")
        self._layers[name] = Layer(one, other)

    def contact(
        self,
        susceptible: sympy.Symbol,
        infector: Compartments,
        *,
        into: sympy.Symbol,
        hazard: Any,
        layer: str,
    ) -> None:
        """Each `infector` infects each `susceptible` at `hazard` a year, sending them `into`."""
        if layer not in self._layers:
            raise InputError(f"declare layer {layer!r} with layer() before its contacts.")
        sides = self._layers[layer]
        source, target = self._uninfected(susceptible, "a contact"), self._index(into)
        for carrier in self._indices(infector):
            for index in (carrier, target):
                if not self._compartments[index].infected:
                    raise InputError(f"a contact needs {self.compartments[index]} to be infected.")
            orders = ((source, carrier), (carrier, source))
            if not any(a in sides.first and b in sides.second for a, b in orders):
                pair = f"{susceptible} and {self.compartments[carrier]}"
                raise InputError(f"{pair} are not on opposite sides of layer {layer!r}.")
            rate = self._rate(hazard)
            self._add(Flow(Kind.CONTACT, "infection", source, target, rate, carrier, layer))

    def start(self, counts: Mapping[Any, int], *, assumed: bool = True) -> None:
        """The default starting state; compartments left out start empty."""
        self._check_open()
        given = values.table(counts, self.compartments, "compartment")
        self._start = {name: values.whole(count, name) for name, count in given.items()}
        self._start_assumed = assumed

    def __repr__(self) -> str:
        return f"<Model {self.name}: {', '.join(self.compartments)}>"

    def _ipython_display_(self) -> None:
        from odes.display import show_model

        show_model(self)

    def _check_open(self) -> None:
        if self._fingerprint:
            raise InputError(f"model {self.name!r} is in use and cannot change; declare it anew.")

    def _claim(self, name: str) -> None:
        self._check_open()
        if not (isinstance(name, str) and name.isascii() and name.isidentifier()):
            raise InputError(f"{name!r} cannot be a name: use letters, digits and underscores.")
        if name in self._parameters or name in self.compartments or name in _RESERVED:
            raise InputError(f"the name {name!r} is already taken.")

    def _add(self, flow: Flow) -> None:
        self._check_open()
        self._flows.append(flow)

    def _index(self, symbol: sympy.Symbol) -> int:
        if str(symbol) not in self.compartments:
            raise InputError(f"{symbol} is not a compartment of model {self.name!r}.")
        return self.compartments.index(str(symbol))

    def _indices(self, symbols: Compartments) -> tuple[int, ...]:
        several = [symbols] if isinstance(symbols, sympy.Basic | str) else symbols
        return tuple(dict.fromkeys(self._index(symbol) for symbol in several))

    def _uninfected(self, symbol: sympy.Symbol, role: str) -> int:
        index = self._index(symbol)
        if self._compartments[index].infected:
            raise InputError(f"{role} needs an uninfected compartment, and {symbol} is infected.")
        return index

    def _rate(self, rate: Any) -> sympy.Expr:
        try:
            expression = sympy.sympify(rate, strict=True)  # strict: text is never evaluated
        except sympy.SympifyError:
            raise InputError(f"the rate {rate!r} must be a number or SymPy expression.") from None
        declared = {sympy.Symbol(name) for name in (*self._parameters, *self.compartments)}
        for node in sympy.preorder_traversal(expression):
            if node.is_Symbol and node not in declared:
                raise InputError(f"the rate {rate} uses {node}, which is not declared.")
            plain = node.is_Symbol or node.is_Add or node.is_Mul or node.is_Pow
            if not (plain or (node.is_number and node.is_real) or isinstance(node, _FUNCTIONS)):
                raise InputError(f"the rate {rate} may use only arithmetic, exp, log, Min and Max.")
        return expression
