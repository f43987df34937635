"""The model: who there is, and what can happen to them."""

import copy
import math
import os
from collections import ChainMap
from collections.abc import Iterable, Mapping, Sequence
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
from odes.declaration.strata import Strata, StrataReader, Stratification
from odes.errors import InputError, shown
from odes.palette import colour_for
from odes.spelling import spelt

Name: TypeAlias = sympy.Symbol | str
Compartments: TypeAlias = Name | Iterable[Name]
# By default, for each unit of time.
_YEARS = {"minute": 0.002, "hour": 0.1, "day": 1, "week": 5, "month": 20, "year": 100}


def _range(given: object, field: str) -> tuple[float, float]:
    ends = values.listed(given, field, "(low, high)")
    if len(ends) != 2:
        raise InputError(f"{field} = {shown(given)} must be (low, high).")
    low, high = (values.number(end, field, low=-math.inf, infinite=True) for end in ends)
    return low, high


def _several(symbols: Compartments) -> list[Any]:
    if isinstance(symbols, sympy.Basic | str):
        return [symbols]
    return list(symbols) if isinstance(symbols, Mapping) else values.listed(symbols, "compartments")


class Model:
    """A model, declared as things that happen to people. Time is in years.

    Rates are per person and hazards per pair, so `mu * I` or `beta * S * I` there is wrong. Methods
    take names as well as symbols, and a rate may be text, such as "beta / (S + I)".

    `from_equations` and `from_sbml` derive the events from a paper's equations instead.

    Args:
        name: A short name.
        title: For reports and figures. By default, the name.
        source: The paper that it comes from.
        years: How long its scenarios run, unless they say.

    Example:
        >>> import hivabm
        >>> model = hivabm.Model("si", title="One pool")
        >>> beta = model.parameter("beta", 0.3, "1/year", "transmission rate")
        >>> mu = model.parameter("mu", 0.1, "1/year", "turnover")
        >>> S, I = model.group("adults", "S", {"I": "HIV"})
        >>> model.departure([S, I], mu, "retirement", replaced_by=S)
        >>> model.layer("all", [S, I])
        >>> model.contact(S, I, into=I, hazard=beta / (S + I), layer="all")
        >>> model.start({S: 990, I: 10})
        >>> round(hivabm.r0(model), 6)
        3.0
    """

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
        self._sealed: Declaration | None = None  # once a scenario uses it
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

    def extend(self, name: str | None = None) -> "Model":
        """An open copy, to declare more in.

        Args:
            name: The copy's. By default, this model's.

        Returns:
            The copy. Its rates know nothing of compartments that you add: to split one that a
            rate reads, as a total N does, use `stratify`.
        """
        declaration, settings = self.declaration, dict(self.scenario_settings)
        parameters = dict(declaration.parameters)
        for key, value in settings.pop("set", {}).items():
            parameters[key] = replace(parameters[key], value=value)
        start = {**declaration.start, **settings.pop("init", {})}
        copied = replace(
            declaration,
            parameters=parameters,
            start=start,
            settings={**declaration.settings, **settings},
        )
        name = None if name is None else values.text(name, "a model's name")
        title = self.title if name is None else f"{self.title}: {name}"
        return self._copy(name or self.name, title, copied)

    def stratify(
        self,
        name: str,
        strata: Sequence[str],
        *,
        compartments: Compartments | None = None,
        start: Mapping[str, float] | None = None,
        entry: Mapping[str, Any] | None = None,
        moves: Mapping[tuple[str, str], Any] | None = None,
        rates: Mapping[str, Mapping[str, Any]] | None = None,
        infectiousness: Mapping[str, Any] | None = None,
        mixing: Any = None,
        pool: bool = True,
    ) -> "Model":
        """Split compartments: `S` becomes `S_off` and `S_on`, and in every rate their sum.

        A rate, factor or share may be a number, a parameter or a formula. Rates are per year.

        Args:
            name: Such as "age" or "prep".
            strata: Their names.
            compartments: Those to split, or their groups. By default, all.
            start: Each stratum's share at the start. By default everyone is in the first.
            entry: The same for whoever arrives, or moves in from outside the strata.
            moves: Rates between strata, as `{("off", "on"): 0.5}`.
            rates: Factors on named events for those who undergo them, as `{"infection": {"on":
                0.1}}`.
            infectiousness: Factors on the hazard from each stratum.
            mixing: The share of contacts that is kept for one's own stratum, the rest being at
                random; or a matrix, whose row is a stratum's contacts with each, as shares or as
                rates. A DataFrame or a dict is read by its labels.
            pool: Whether groups stay as they are, so that reports pool the strata.

        Returns:
            A new open model.
        """
        whole = self.extend()
        before = replace(whole.declaration, compartments=self._marked)
        reader = StrataReader(before, strata, self._rate)
        checked = Strata(
            values.text(name, "a stratification's name"),
            reader.labels,
            self._people_in(self.groups if compartments is None else compartments),
            reader.start(start),
            reader.shares(entry, "entry"),
            reader.moves(moves),
            reader.rates(rates),
            reader.factors(infectiousness, 1),
            reader.mixing(name, mixing),
            values.switch(pool, "pool"),
        )
        after = Stratification(before, checked).declaration()
        after = replace(after, assumptions=(*after.assumptions, *reader.assumptions))
        return self._copy(f"{self.name}-{name}", f"{self.title}, by {name}", after)

    def _copy(self, name: str, title: str, declaration: Declaration) -> "Model":
        return Model(name, title=title, source=self.source, years=self.years).holding(declaration)

    @classmethod
    def from_equations(
        cls,
        text: str,
        *,
        infected: Sequence[str] | None = None,
        parameters: Mapping[str, Any] | None = None,
        initial: Mapping[str, Any] | None = None,
        name: str = "equations",
        title: str = "",
        source: str = "",
        years: float | None = None,
        **keys: Any,
    ) -> "Model":
        """Derive the events from a paper's equations. The text is parsed, and never run.

        Equal equations do not prove the right events, so look at them with `hivabm.show`.

        Args:
            text: A line for each derivative, as `dS/dt = -β S I/N`, and for each definition, as
                `N = S + I`. Simple LaTeX will do.
            infected: The states whose people carry the infection.
            parameters: Values, in the paper's own units.
            initial: Starting values, likewise. States that are left out start at 0.
            name: A short name.
            title: For reports and figures.
            source: The paper.
            years: How long its scenarios run, in years whatever the `time_unit`.
            **keys: What else the equations cannot say.
                `indices`: for equations over groups, each index with its values, as in
                `{"i": ["high", "low"], "j": "i"}`. Parameters and starts may then be lists.
                `time_unit`: "minute", "hour", "day", "week", "month" or "year".
                `people`: how many there are to a value of 1, for shares or thousands; or a table
                of that by state or group, for separate populations.
                `rest`: whether those who leak out of a population of fixed size are alive.
                `births`: the infected states whose unexplained gains are births.
                `counters`: the states that hold the dead, or running totals.
                `groups`, `stages`: each a table of name: states.
                `events`: a table of name: parameters, or moves such as "I -> A".
                `layers`: a table of name: one or two sides, each a group or a list. Two layers
                of the same people need `{"sides": [...], "rates": ["b_reg"]}` for one.
                `totals`: a table of state: the states whose sum it is.
                `replacement`: True if whoever dies is replaced at once; or those rates' names.
                `imports`: the infected states whose gains are from outside, and not births.
                `roles`: a table of role: groups, layers or events, in place of the guess.
                `logistic`: whether growth slows by fewer "births" or more "deaths".

        Returns:
            An open model.
        """
        from odes.reading.equations.entry import from_equations

        declaration, unit = from_equations(text, infected, parameters, initial, source, keys)
        years = _YEARS[unit] if years is None else years
        return cls(name, title=title, source=source, years=years).holding(declaration)

    @classmethod
    def from_sbml(
        cls,
        path: str | os.PathLike[str],
        *,
        infected: Sequence[str] | None = None,
        parameters: Mapping[str, float] | None = None,
        initial: Mapping[str, float] | None = None,
        name: str = "",
        title: str = "",
        source: str = "",
        years: float | None = None,
        **keys: Any,
    ) -> "Model":
        """Read an SBML file. Its timed events become interventions. Needs the `sbml` extra.

        Args:
            path: The file.
            infected: The species whose people carry the infection. Our own export says so itself.
            parameters: Values in place of the file's, in its units.
            initial: Starting values in place of the file's, likewise.
            name: A short name. By default, the file's.
            title: For reports and figures. By default, the model's name in the file.
            source: The paper.
            years: How long its scenarios run, in years whatever the `time_unit`.
            **keys: Those of `from_equations`.

        Returns:
            An open model.
        """
        from odes.reading.equations.entry import from_sbml

        file, name = values.path(path, "path"), values.text(name, "name")
        title = values.text(title, "title")
        declaration, unit, read = from_sbml(file, infected, parameters, initial, source, keys)
        years = read.years or _YEARS[unit] if years is None else years
        model = cls(name or file.stem, title=title or read.title, source=source, years=years)
        return model.holding(declaration)

    def __repr__(self) -> str:
        return f"<Model {self.name}: {', '.join(self.compartments)}>"

    def _ipython_display_(self) -> None:
        from odes.display.notebook import show_model

        show_model(self.title, self.source, self.declaration)

    @property
    def _marked(self) -> tuple[Compartment, ...]:
        if self._equations:
            return self._equations.compartments
        return with_counters_marked(self.declaration)

    @property
    def declaration(self) -> Declaration:
        """Internal: what has been declared so far."""
        if self._sealed:
            return self._sealed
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
        self._sealed = self.declaration
        return self._equations

    def with_switches(
        self, switches: Mapping[int, str], instead: Mapping[int, int] | None = None
    ) -> "Model":
        """Internal: a copy in which these flows' rates are multiplied by new parameters of 1.

        Those whom a switch turns away from a flow in `instead` go to that compartment.
        """
        flows = []
        for k, flow in enumerate(self.seal().flows):
            switch = sympy.Symbol(switches[k]) if k in switches else 1
            flows.append(replace(flow, rate=flow.rate * switch))
            if instead and k in instead:
                rate = flow.rate * (1 - switch)
                flows.append(replace(flow, rate=rate, target=instead[k], counted_in=()))
        twin = copy.copy(self)
        added = {name: Parameter(name, 1.0, "", "", "", 0.0, 1.0) for name in switches.values()}
        vars(twin).update(_parameters=self._parameters | added, _flows=flows)
        vars(twin).update(_sealed=None, _equations=None)
        return twin

    def _people_in(self, given: Compartments) -> set[int]:
        """Of compartments or groups."""
        places, people = set[int](), self._marked
        for name in _several(given):
            members = {i for i, c in enumerate(people) if c.group == str(name) and not c.counter}
            places |= {self._index(name)} if str(name) in self._places or not members else members
        if not places or any(people[place].counter for place in places):
            raise InputError("give compartments that hold people; a running total has no strata.")
        return places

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
        return tuple(dict.fromkeys(map(self._index, _several(symbols))))

    def _uninfected(self, symbol: sympy.Symbol, role: str) -> int:
        index = self._index(symbol)
        if self._compartments[index].infected:
            raise InputError(f"{role} needs an uninfected compartment, and {symbol} is infected.")
        return index

    def _rate(self, rate: Any) -> sympy.Expr:
        return read_rate(rate, ChainMap[str, Any](self._parameters, self._places))
