"""Declaring who there is, and what can happen to them."""

import math
from collections import ChainMap
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Self, TypeAlias

import sympy

from odes import values
from odes.declaration.counters import with_counters_marked
from odes.declaration.equations import Equations, equations_of
from odes.declaration.parts import (
    MOST_COMPARTMENTS,
    MOST_FLOWS,
    NOBODY,
    RESERVED,
    Compartment,
    Declaration,
    Flow,
    Kind,
    Layer,
    Parameter,
)
from odes.declaration.rates import read_rate
from odes.declaration.roles import Part, Role, Roles, guess, read_role
from odes.errors import InputError, shown
from odes.palette import colour_for
from odes.spelling import spelt

Name: TypeAlias = sympy.Symbol | str
Compartments: TypeAlias = Name | Iterable[Name]


def _range(given: object, field: str) -> tuple[float, float]:
    ends = values.listed(given, field, "(low, high)")
    if len(ends) != 2:
        raise InputError(f"{field} = {shown(given)} must be (low, high).")
    low, high = (values.number(end, field, low=-math.inf, infinite=True) for end in ends)
    return low, high


def several(symbols: Compartments) -> list[Any]:
    if isinstance(symbols, sympy.Basic | str):
        return [symbols]
    return list(symbols) if isinstance(symbols, Mapping) else values.listed(symbols, "compartments")


class Builder:
    """The part of a `Model` that takes declarations, and checks each."""

    def __init__(self, name: str, *, title: str = "", source: str = "", years: float = 100) -> None:
        self.name = values.text(name, "a model's name")
        self.title = values.text(title, "title") or name
        self.source = values.text(source, "source")
        self.years = values.number(years, "years", above=True)
        self._parameters: dict[str, Parameter] = {}
        self._compartments: list[Compartment] = []
        self._places: dict[str, int] = {}  # by name
        self._colours: dict[str, str] = {}
        self._flows: list[Flow] = []
        self._layers: dict[str, Layer] = {}
        self._start: dict[str, int] = {}
        self._start_assumed = False
        self._equations: Equations | None = None
        self._roles: dict[Part, Role] = {}
        self._inherited = Declaration({}, (), {}, (), {}, {}, False)  # of the model that it copies
        self.scenario_settings: Mapping[str, Any] = {}  # internal: a built-in's, which copies take

    @property
    def compartments(self) -> tuple[str, ...]:
        return tuple(compartment.name for compartment in self._compartments)

    @property
    def infected(self) -> tuple[str, ...]:
        """The compartments whose people carry the infection, in any stage."""
        return tuple(c.name for c in self._marked if c.infected)

    @property
    def groups(self) -> tuple[str, ...]:
        """The groups of people. One that only counts, such as the dead, is left out."""
        return tuple(dict.fromkeys(c.group for c in self._marked if not c.counter))

    @property
    def _marked(self) -> tuple[Compartment, ...]:
        if self._equations:
            return self._equations.compartments
        return with_counters_marked(self.declaration)

    @property
    def declaration(self) -> Declaration:
        """Internal: what has been declared so far."""
        declared = replace(
            self._inherited,
            parameters=self._parameters,
            compartments=tuple(self._compartments),
            colours=self._colours,
            flows=tuple(self._flows),
            layers=self._layers,
            start=self._start,
            start_assumed=self._start_assumed,
            assumptions=(*self._inherited.assumptions, *self._left_out_of_totals()),
        )
        roles = Roles(self._roles) if self._roles else self._guessed_roles(declared)
        return replace(declared, roles=self._inherited.roles | roles)

    def _guessed_roles(self, declared: Declaration) -> Roles:
        """Of all that was not inherited. Whoever declares one role is taken to declare them all."""
        inherited = set(self._inherited.parts)
        counters = {
            Part("compartment", c.name): Role.COUNTER
            for c in declared.compartments[len(self._inherited.compartments) :]
            if guess("compartment", c.stage) or guess("compartment", c.group)
        }
        others = Roles.guessing(part for part in declared.parts if part not in inherited)
        return others | Roles(counters, frozenset(counters))

    def _give_role(self, kind: str, name: str, role: object, *other_kinds: str) -> None:
        if role is not None:
            self._roles[Part(kind, name)] = read_role(role, kind, *other_kinds)

    def seal(self) -> Equations:
        """Internal: derive the equations, after which the model cannot change."""
        if not self._compartments:
            raise InputError(f"model {self.name!r} has no compartments; declare a group().")
        for c in self._marked:
            if self._roles.get(Part("group", c.group)) is Role.COUNTER and not c.counter:
                raise InputError(
                    f"{c.name} cannot be a counter: people must enter it, and it must have no "
                    "part in any other event or rate."
                )
        self._equations = self._equations or equations_of(self.declaration)
        return self._equations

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
        """Declare a parameter.

        Args:
            name: Letters, digits and underscores.
            value: Its default.
            unit: Such as "1/year" or "probability".
            meaning: A few words for tables.
            source: Where the value comes from. Results list those that are assumed.
            valid: The range (low, high). By default 0 or more, or 0 to 1 for a "probability".

        Returns:
            Its symbol, for use in rates.
        """
        self._claim(name)
        for field, text in (("unit", unit), ("meaning", meaning), ("source", source)):
            values.text(text, f"the {field} of {name}")
        low, high = 0.0, 1.0 if unit == "probability" else math.inf
        if valid is not None:
            low, high = _range(valid, f"the valid range of {name}")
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
        role: str | None = None,
    ) -> tuple[sympy.Symbol, ...]:
        """Declare a group of people and its compartments, or add some to an inherited group.

        Args:
            name: As reports show it.
            uninfected: One compartment's name, or several as {compartment: stage}.
            infected: As {compartment: stage}.
            colour: For figures, as Matplotlib names them.
            role: "sex workers", "clients", "women" or "men"; or "counter", if it holds the dead.
                In a model that declares no role, roles are guessed from names.

        Returns:
            The compartments' symbols, the uninfected first.
        """
        is_inherited = values.text(name, "a group's name") in self._inherited.colours
        if name in self._colours and not is_inherited:
            raise InputError(f"group {name!r} is declared twice.")
        healthy = {uninfected: "susceptible"} if isinstance(uninfected, str) else uninfected
        infected = {} if infected is None else infected
        for stages in (healthy, infected):
            if not isinstance(stages, Mapping):
                raise InputError(
                    f"group {name!r}: give its compartments as {{name: stage}}, as in "
                    f'{{"I": "HIV"}}, and not as {shown(stages)}.'
                )
            for stage in stages.values():
                values.text(stage, f"a stage of group {name!r}")
        if colour is not None:
            values.text(colour, f"the colour of group {name!r}")
        if not (healthy or is_inherited):
            raise InputError(f"group {name!r} needs an uninfected compartment.")
        self._give_role("group", name, role, "compartment")
        symbols = []
        for stages, is_infected in ((healthy, False), (infected, True)):
            for compartment, stage in stages.items():
                self._claim(compartment)
                self._check_size(len(self._compartments), MOST_COMPARTMENTS, "compartments")
                self._places[compartment] = len(self._compartments)
                self._compartments.append(Compartment(compartment, name, stage, is_infected))
                symbols.append(sympy.Symbol(compartment))
        usual = colour_for(self._roles.get(Part("group", name)), len(self._colours))
        self._colours[name] = colour or self._colours.get(name, usual)
        return tuple(symbols)

    def arrival(self, into: Name, rate: Any, name: str = "recruitment") -> None:
        """People arrive.

        Into an infected compartment, a rate that goes with the cases is mother-to-child
        transmission, and one that goes on without them is importation.

        Args:
            into: The compartment that they join.
            rate: People a year, in all.
            name: The event's name.
        """
        self._add(Flow(Kind.ARRIVAL, name, NOBODY, self._index(into), self._rate(rate)))

    def move(
        self, source: Compartments, target: Name, rate: Any, name: str, *, role: str | None = None
    ) -> None:
        """People move between compartments, other than by infection.

        Args:
            source: One compartment, or several.
            target: Where they go.
            rate: For each person, a year.
            name: The event's name.
            role: "death", if the target counts the dead; or "infection", for a second one.
        """
        end = self._index(target)
        self._give_role("event", values.text(name, "an event's name"), role)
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
        replaced_by: Name | None = None,
        role: str | None = None,
    ) -> None:
        """People leave the population.

        Args:
            source: One compartment, or several.
            rate: For each person, a year.
            name: The event's name.
            replaced_by: An uninfected compartment, which someone new then joins at once.
            role: "death", if that is what it is.
        """
        self._give_role("event", values.text(name, "an event's name"), role)
        target = NOBODY if replaced_by is None else self._uninfected(replaced_by, name)
        for start in self._indices(source):
            self._add(Flow(Kind.DEPARTURE, name, start, target, self._rate(rate)))

    def layer(
        self,
        name: str,
        first: Compartments,
        second: Compartments | None = None,
        *,
        role: str | None = None,
    ) -> None:
        """Declare who can meet, or add compartments to the sides of an inherited layer.

        Args:
            name: For contacts and networks to refer to.
            first: The compartments of one side; by custom, the men.
            second: Those of the other. Without it, `first` is one pool that meets itself.
            role: "sex work", if that is what it is.
        """
        self._check_open()
        if values.text(name, "a layer's name") in self._layers.keys() - self._inherited.layers:
            raise InputError(f"layer {name!r} is declared twice.")
        one = self._indices(first)
        other = one if second is None else self._indices(second)
        if before := self._layers.get(name):
            if before.one_pool != (second is None):
                raise InputError(
                    f"layer {name!r} has {'one side' if before.one_pool else 'two sides'}."
                )
            one, other = (
                tuple(dict.fromkeys(s)) for s in (before.first + one, before.second + other)
            )
        if second is not None and set(one) & set(other):
            raise InputError(f"the two sides of layer {name!r} share a compartment.")
        self._give_role("layer", name, role)
        self._layers[name] = Layer(one, other)

    def contact(
        self,
        susceptible: Name,
        infector: Compartments,
        *,
        into: Name,
        hazard: Any,
        layer: str,
    ) -> None:
        """People infect others.

        Args:
            susceptible: The compartment of those at risk.
            infector: One infected compartment, or several.
            into: Where the newly infected go.
            hazard: For each pair of an infector and a susceptible, a year.
            layer: The name of the layer in which they meet.
        """
        if values.text(layer, "layer") not in self._layers:
            raise InputError(f"declare layer {layer!r} with layer() before its contacts.")
        sides = self._layers[layer]
        source, target = self._uninfected(susceptible, "a contact"), self._index(into)
        rate = self._rate(hazard)
        for carrier in self._indices(infector):
            for index in (carrier, target):
                if not self._compartments[index].infected:
                    raise InputError(f"a contact needs {self.compartments[index]} to be infected.")
            orders = ((source, carrier), (carrier, source))
            if not any(a in sides.first and b in sides.second for a, b in orders):
                pair = f"{susceptible} and {self.compartments[carrier]}"
                raise InputError(f"{pair} are not on opposite sides of layer {layer!r}.")
            self._add(Flow(Kind.CONTACT, "infection", source, target, rate, carrier, layer))

    def start(self, counts: Mapping[Any, int], *, assumed: bool = True) -> None:
        """Give the default starting state.

        Args:
            counts: People by compartment. Those left out start empty.
            assumed: Whether results list it as assumed, and not from the source.
        """
        self._check_open()
        given = values.table(counts, self.compartments, "compartment")
        self._start = {name: values.whole(count, name) for name, count in given.items()}
        self._start_assumed = values.switch(assumed, "assumed")

    def holding(self, declaration: Declaration) -> Self:
        """Internal: take on a whole declaration, in place of an empty one."""
        self._check_size(len(declaration.compartments) - 1, MOST_COMPARTMENTS, "compartments")
        self._check_size(len(declaration.flows) - 1, MOST_FLOWS, "flows")
        for name, parameter in declaration.parameters.items():
            self._claim(name)
            self._parameters[name] = parameter
        for place, compartment in enumerate(declaration.compartments):
            self._claim(compartment.name)
            self._places[compartment.name] = place
        self._compartments, self._flows = list(declaration.compartments), list(declaration.flows)
        self._colours, self._layers = dict(declaration.colours), dict(declaration.layers)
        self._start, self._start_assumed = dict(declaration.start), declaration.start_assumed
        self._inherited = declaration
        return self

    def _left_out_of_totals(self) -> list[str]:
        old = self._inherited
        added = [compartment.name for compartment in self._compartments[len(old.compartments) :]]
        names = {compartment.name for compartment in old.compartments}
        if not added or names.isdisjoint(s.name for f in old.flows for s in f.rate.free_symbols):
            return []
        return [
            f"No inherited rate reads {', '.join(added)}, so its people are in none of their "
            "totals, such as N. To keep them in, use `stratify`."
        ]

    def _check_open(self) -> None:
        if self._equations:
            raise InputError(
                f"model {self.name!r} is in use and cannot change; extend() gives an open copy."
            )

    def _claim(self, name: str) -> None:
        self._check_open()
        if not (isinstance(name, str) and name.isascii() and name.isidentifier()):
            raise InputError(f"{name!r} cannot be a name: use letters, digits and underscores.")
        if name in self._parameters or name in self._places or name in RESERVED:
            raise InputError(f"the name {name!r} is already taken.")

    def _add(self, flow: Flow) -> None:
        self._check_open()
        values.text(flow.name, "an event's name")
        self._check_size(len(self._flows), MOST_FLOWS, "flows")
        self._flows.append(flow)

    def _check_size(self, count: int, most: int, what: str) -> None:
        if count >= most:
            raise InputError(f"model {self.name!r} is past the limit of {most:,} {what}.")

    def _index(self, symbol: sympy.Symbol) -> int:
        name = symbol.name if isinstance(symbol, sympy.Symbol) else spelt(str(symbol))
        if name not in self._places:
            raise InputError(f"{shown(symbol)} is not a compartment of model {self.name!r}.")
        return self._places[name]

    def _indices(self, symbols: Compartments) -> tuple[int, ...]:
        return tuple(dict.fromkeys(map(self._index, several(symbols))))

    def _uninfected(self, symbol: sympy.Symbol, role: str) -> int:
        index = self._index(symbol)
        if self._compartments[index].infected:
            raise InputError(f"{role} needs an uninfected compartment, and {symbol} is infected.")
        return index

    def _rate(self, rate: Any) -> sympy.Expr:
        return read_rate(rate, ChainMap[str, Any](self._parameters, self._places))
