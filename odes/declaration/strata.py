"""Split a declaration's compartments into strata, such as age bands or being on PrEP."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from odes import values
from odes.declaration.parts import (
    MOST_COMPARTMENTS,
    MOST_FLOWS,
    NOBODY,
    Compartment,
    Declaration,
    Flow,
    Kind,
    Layer,
    Mixing,
)
from odes.declaration.roles import Part, Roles
from odes.errors import InputError, pick, shown
from odes.palette import SERIES

ReadRate = Callable[[Any], sympy.Expr]


@dataclass(frozen=True)
class Strata:
    """The arguments of `Model.stratify`, checked. Strata are by position."""

    name: str
    labels: list[str]
    chosen: set[int]  # compartments
    start: list[float]
    entry: list[sympy.Expr]
    moves: dict[tuple[int, int], sympy.Expr]
    rates: dict[str, list[sympy.Expr]]
    infectiousness: list[sympy.Expr]
    mixing: Mixing | None
    pool: bool


class StrataReader:
    def __init__(self, declaration: Declaration, labels: Any, read_rate: ReadRate) -> None:
        self._declaration, self._rate = declaration, read_rate
        self.assumptions: list[str] = []
        self.labels = [str(label) for label in values.listed(labels, "strata")]
        if len(self.labels) < 2 or len(set(self.labels)) < len(self.labels):
            raise InputError(f"strata = {shown(labels)} must be two or more different names.")
        if len(self.labels) > MOST_COMPARTMENTS:
            raise InputError(f"these strata pass the limit of {MOST_COMPARTMENTS} compartments.")

    def _value(self, rate: sympy.Expr, what: str) -> float:
        given = {
            sympy.Symbol(n): parameter.value
            for n, parameter in self._declaration.parameters.items()
        }
        if not rate.free_symbols <= given.keys():
            raise InputError(f"{what} may use numbers and parameters, but not compartments.")
        return float(rate.subs(given))

    def factors(self, given: Any, otherwise: int) -> list[sympy.Expr]:
        by_stratum = values.table({} if given is None else given, self.labels, "stratum")
        return [self._rate(by_stratum.get(label, otherwise)) for label in self.labels]

    def shares(self, given: Any, what: str) -> list[sympy.Expr]:
        """By default, everyone is in the first."""
        shares = self.factors({self.labels[0]: 1} if given is None else given, 0)
        return self._adding_up(shares, what)

    def start(self, given: Any) -> list[float]:
        return [self._value(share, "start") for share in self.shares(given, "start")]

    def _adding_up(self, shares: list[sympy.Expr], what: str) -> list[sympy.Expr]:
        numbers = [self._value(share, what) for share in shares]
        if min(numbers) < 0 or abs(sum(numbers) - 1) > 1e-6:
            listed = ", ".join(f"{number:g}" for number in numbers)
            raise InputError(f"the shares of {what} ({listed}) must be 0 or more, and add up to 1.")
        return shares

    def moves(self, given: Any) -> dict[tuple[int, int], sympy.Expr]:
        form = 'a table such as {("off", "on"): 0.5}'
        given = {} if given is None else given
        if not isinstance(given, Mapping):
            raise InputError(f"moves = {shown(given)} must be {form}.")
        rates = {}
        for ends, rate in given.items():
            places = [
                self.labels.index(pick(e, self.labels, "stratum"))
                for e in values.listed(ends, "moves", form)
            ]
            if len(places) != 2 or places[0] == places[1]:
                raise InputError(f"moves: {shown(ends)} must be two different strata.")
            rates[places[0], places[1]] = self._rate(rate)
        return rates

    def rates(self, given: Any) -> dict[str, list[sympy.Expr]]:
        events = dict.fromkeys(flow.name for flow in self._declaration.flows)
        return {
            n: self.factors(factors, 1)
            for n, factors in values.table({} if given is None else given, events, "event").items()
        }

    def mixing(self, name: str, given: Any) -> Mixing | None:
        """Its `stratum_of` is filled in later."""
        if given is None:
            return None
        if isinstance(given, str | sympy.Basic) or not np.iterable(given):
            within = self._rate(given)
            values.number(self._value(within, "mixing"), "mixing", high=1)
            return Mixing(name, tuple(self.labels), (), within)
        rows = [self._in_order(row, "a row of mixing") for row in self._in_order(given, "mixing")]
        if {len(rows), *map(len, rows)} != {len(self.labels)}:
            raise InputError(f"mixing must be a number, or {len(self.labels)} rows of that many.")
        matrix = tuple(tuple(map(self._rate, row)) for row in rows)
        numbers = np.array([[self._value(entry, "mixing") for entry in row] for row in matrix])
        if not (numbers >= 0).all():
            raise InputError(f"mixing has {numbers.min():g}, and no entry may be negative.")
        if not np.allclose(numbers.sum(axis=1), 1, rtol=0, atol=1e-6):
            sums = ", ".join(f"{total:.3g}" for total in numbers.sum(axis=1))
            self.assumptions.append(
                f"The rows of the mixing by {name} add up to {sums}, so they are contact rates: "
                "the model's hazard is taken to be for one contact, and is multiplied by them."
            )
        return Mixing(name, tuple(self.labels), (), sympy.S.Zero, matrix)

    def _in_order(self, given: Any, what: str) -> list[Any]:
        """The rows of a matrix or the entries of a row: by their labels, if they have any."""
        if not hasattr(given, "items"):
            return values.listed(given, what)
        labelled = list(given.iterrows() if hasattr(given, "iterrows") else given.items())
        keys = [str(key).strip() for key, _ in labelled]
        if sorted(keys) == sorted(self.labels):
            return [labelled[keys.index(label)][1] for label in self.labels]
        if [key for key, _ in labelled] == list(range(len(keys))):  # pandas's own numbering
            return [entry for _, entry in labelled]
        raise InputError(
            f"{what} has the labels {', '.join(keys)}, but the strata are "
            f"{', '.join(self.labels)}. Use those, or give a plain array in their order."
        )


class Stratification:
    def __init__(self, before: Declaration, strata: Strata) -> None:
        self._before, self._strata = before, strata
        self._check_size()
        self._compartments: list[Compartment] = []
        self._places: list[list[int]] = []  # by old compartment: the new ones
        self._origins: list[tuple[int, int]] = []  # by new one: the old, and the stratum
        for old, compartment in enumerate(before.compartments):
            labels = list(enumerate(strata.labels)) if old in strata.chosen else [(NOBODY, "")]
            self._places.append([len(self._origins) + i for i in range(len(labels))])
            for stratum, label in labels:
                self._origins.append((old, stratum))
                self._compartments.append(self._part(compartment, label) if label else compartment)
        self._symbols = [sympy.Symbol(compartment.name) for compartment in self._compartments]
        self._sums = {
            sympy.Symbol(before.compartments[old].name): self._total(self._places[old])
            for old in strata.chosen
        }

    def _check_size(self) -> None:
        """Before anything is built, which would take long."""
        count, chosen = len(self._strata.labels), self._strata.chosen
        compartments = len(self._before.compartments) + (count - 1) * len(chosen)
        mixing = self._strata.mixing
        meets_all = not mixing or (not mixing.matrix and mixing.within != 1)
        contacts = sum(f.source in chosen and f.infector in chosen for f in self._before.flows)
        for size, most, what in (
            (compartments, MOST_COMPARTMENTS, "compartments"),
            (contacts * count**2 * meets_all, 4 * MOST_FLOWS, "flows"),
        ):
            if size > most:
                limit = MOST_FLOWS if what == "flows" else most
                raise InputError(f"{count} strata would pass the limit of {limit:,} {what}.")

    def _part(self, whole: Compartment, label: str) -> Compartment:
        suffix = "".join(
            c if c.isascii() and c.isalnum() else "_" for c in label.replace("+", "plus")
        )
        group = whole.group if self._strata.pool else f"{whole.group}, {label}"
        return replace(whole, name=f"{whole.name}_{suffix}", group=group)

    def _total(self, places: Any) -> sympy.Expr:
        return sympy.Add(*(self._symbols[place] for place in places))

    def _every(self, olds: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(place for old in olds for place in self._places[old])

    @cached_property
    def _layers(self) -> dict[str, Layer]:
        layers = self._before.layers.items()
        return {
            name: Layer(self._every(layer.first), self._every(layer.second))
            for name, layer in layers
        }

    def declaration(self) -> Declaration:
        before, strata = self._before, self._strata
        self._check()
        flows = [new for flow in before.flows for new in self._flows(flow) if new.rate != 0]
        for (first, second), rate in strata.moves.items():
            name = f"{strata.name}: {strata.labels[first]} to {strata.labels[second]}"
            ends = (
                (self._places[old][first], self._places[old][second])
                for old in sorted(strata.chosen)
            )
            flows += [Flow(Kind.MOVE, name, *pair, rate.xreplace(self._sums)) for pair in ends]
        olds, levels = zip(*self._origins, strict=True)
        mixings = [replace(m, stratum_of=tuple(map(m.stratum, olds))) for m in before.mixings]
        mixings += [replace(strata.mixing, stratum_of=levels)] if strata.mixing else []
        groups = enumerate(dict.fromkeys(compartment.group for compartment in self._compartments))
        known = [before.compartments[old].name in before.known_kinds for old in olds]
        return replace(
            before,
            compartments=tuple(self._compartments),
            colours={name: before.colours.get(name, SERIES[i % len(SERIES)]) for i, name in groups},
            flows=tuple(flows),
            layers=self._layers,
            start=dict(self._start()),
            known_kinds=frozenset(
                c.name for c, is_known in zip(self._compartments, known, strict=True) if is_known
            ),
            roles=self._roles(),
            mixings=tuple(mixings),
            derived=replace(before.derived, formulas=dict(self._formulas())),
        )

    def _roles(self) -> Roles:
        """The strata of a group have its role."""
        roles, wholes = self._before.roles, self._before.compartments
        origin = {part: part for part in roles.by_part if part.kind != "group"}
        for compartment, (old, _) in zip(self._compartments, self._origins, strict=True):
            origin[Part("group", compartment.group)] = Part("group", wholes[old].group)
        by_part = {part: role for part, old in origin.items() if (role := roles.by_part.get(old))}
        return Roles(by_part, frozenset(part for part in by_part if origin[part] in roles.guessed))

    def _formulas(self) -> Iterator[tuple[str, sympy.Expr]]:
        places = {whole.name: old for old, whole in enumerate(self._before.compartments)}
        for name, formula in self._before.derived.formulas.items():
            if places.get(name) in self._strata.chosen:
                for place, share in zip(
                    self._places[places[name]], self._strata.start, strict=True
                ):
                    yield self._compartments[place].name, share * formula.xreplace(self._sums)
            else:
                yield name, formula.xreplace(self._sums)

    def _check(self) -> None:
        before, strata = self._before, self._strata
        for name, layer in before.layers.items() if strata.mixing else ():
            members = {
                old for old in (*layer.first, *layer.second) if not before.compartments[old].counter
            }
            if members & strata.chosen and (left := members - strata.chosen):
                raise InputError(
                    f"mixing needs everyone in layer {name} to have a stratum, and "
                    f"{before.compartments[min(left)].name} has none."
                )
        split = {before.compartments[old].group for old in strata.chosen}
        for old, compartment in enumerate(before.compartments):
            if (
                not (strata.pool or compartment.counter or old in strata.chosen)
                and compartment.group in split
            ):
                raise InputError(
                    f"pool=False needs whole groups, and {compartment.name} is left out."
                )
        for event in strata.rates:
            its_flows = (flow for flow in before.flows if flow.name == event)
            if strata.chosen.isdisjoint(
                f.target if f.source == NOBODY else f.source for f in its_flows
            ):
                raise InputError(f"rates: {event!r} happens to nobody who has a stratum.")
        if any(factor != 1 for factor in strata.infectiousness) and strata.chosen.isdisjoint(
            f.infector for f in before.flows
        ):
            raise InputError("infectiousness has no effect: nobody who infects has a stratum.")
        if any(
            "move" in change or "add" in change
            for change in before.settings.get("interventions", ())
        ):
            raise InputError(
                "this model's own events move or add people, so it cannot be stratified."
            )

    def _flows(self, flow: Flow) -> Iterator[Flow]:
        strata, rate = self._strata, flow.rate.xreplace(self._sums)
        factors = strata.rates.get(flow.name, [1] * len(strata.labels))
        for source in [NOBODY] if flow.source == NOBODY else self._places[flow.source]:
            stratum = NOBODY if source == NOBODY else self._origins[source][1]
            for target, share in self._targets(flow, stratum):
                undergoing = self._origins[target][1] if source == NOBODY else stratum
                scaled = rate * share * (1 if undergoing == NOBODY else factors[undergoing])
                totals = tuple(self._places[total][0] for total in flow.counted_in)
                new = replace(flow, source=source, target=target, rate=scaled, counted_in=totals)
                if flow.kind != Kind.CONTACT:
                    yield new
                    continue
                for infector in self._places[flow.infector]:
                    yield replace(
                        new, infector=infector, rate=scaled * self._between(flow, stratum, infector)
                    )

    def _targets(self, flow: Flow, stratum: int) -> list[tuple[int, Any]]:
        """With the share that goes to each. People keep their stratum, but a newcomer has none."""
        if flow.target not in self._strata.chosen:
            return [(NOBODY if flow.target == NOBODY else self._places[flow.target][0], 1)]
        if stratum != NOBODY and flow.kind != Kind.DEPARTURE:
            return [(self._places[flow.target][stratum], 1)]
        return list(zip(self._places[flow.target], self._strata.entry, strict=True))

    def _between(self, flow: Flow, stratum: int, infector: int) -> Any:
        """The factor on the hazard, for someone at risk in this stratum."""
        theirs, mixing = self._origins[infector][1], self._strata.mixing
        if theirs == NOBODY:
            return 1
        factor = self._strata.infectiousness[theirs].xreplace(self._sums)
        if not mixing:
            return factor
        layer = self._layers[flow.layer]
        side = layer.first if infector in layer.first else layer.second
        counted = self._counted_by(flow)
        side = tuple(
            p for p in side if self._origins[p][1] != NOBODY and self._origins[p][0] in counted
        )
        rarity = self._total(side) / self._total(p for p in side if self._origins[p][1] == theirs)
        if mixing.matrix:
            return factor * mixing.matrix[stratum][theirs] * rarity
        return factor * (1 - mixing.within + mixing.within * rarity * int(stratum == theirs))

    def _counted_by(self, flow: Flow) -> set[int]:
        """The old compartments among whom the hazard shares contacts: those it is divided by."""
        divisors = (power.base for power in flow.rate.atoms(sympy.Pow) if power.exp.is_negative)
        names = {symbol.name for divisor in divisors for symbol in divisor.free_symbols}
        before = self._before.compartments
        counted = {old for old, compartment in enumerate(before) if compartment.name in names}
        return counted if flow.infector in counted else set(range(len(before)))

    def _start(self) -> Iterator[tuple[str, int]]:
        for old, whole in enumerate(self._before.compartments):
            total = self._before.start.get(whole.name, 0)
            exact = total * np.array(self._strata.start if old in self._strata.chosen else [1.0])
            names = (self._compartments[place].name for place in self._places[old])
            yield from zip(names, values.whole_people(exact).tolist(), strict=True)
