"""The model, and the ways to make one from equations or from another."""

import copy
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import sympy

from odes import values
from odes.declaration.builder import Builder, Compartments, several
from odes.declaration.parts import (
    Declaration,
    Parameter,
)
from odes.declaration.strata import Strata, StrataReader, Stratification
from odes.errors import InputError

# By default, for each unit of time.
_YEARS = {"minute": 0.002, "hour": 0.1, "day": 1, "week": 5, "month": 20, "year": 100}


class Model(Builder):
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
                `layers`: a table of name: one or two sides, each a group or a list.
                `totals`: a table of state: the states whose sum it is.
                `replacement`: True if whoever dies is replaced at once; or those rates' names.
                `imports`: the infected states whose gains are from outside, and not births.
                `roles`: a table of role: groups, layers or events, in place of the guess.
                `logistic`: whether growth slows by fewer "births" or more "deaths".

        Returns:
            An open model.
        """
        from odes.conversion.entry import from_equations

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
        from odes.conversion.entry import from_sbml

        file, name = values.path(path, "path"), values.text(name, "name")
        title = values.text(title, "title")
        declaration, unit, read = from_sbml(file, infected, parameters, initial, source, keys)
        years = read.years or _YEARS[unit] if years is None else years
        model = cls(name or file.stem, title=title or read.title, source=source, years=years)
        return model.holding(declaration)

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
        vars(twin).update(_parameters=self._parameters | added, _flows=flows, _equations=None)
        return twin

    def __repr__(self) -> str:
        return f"<Model {self.name}: {', '.join(self.compartments)}>"

    def _ipython_display_(self) -> None:
        from odes.export.display import show_model

        show_model(self)

    def _people_in(self, given: Compartments) -> set[int]:
        """Of compartments or groups."""
        places, people = set[int](), self._marked
        for name in several(given):
            members = {i for i, c in enumerate(people) if c.group == str(name) and not c.counter}
            places |= {self._index(name)} if str(name) in self._places or not members else members
        if not places or any(people[place].counter for place in places):
            raise InputError("give compartments that hold people; a running total has no strata.")
        return places
