"""Turn transfers into declared flows: rates for each person, hazards for each pair, and names."""

import re
from collections import defaultdict
from dataclasses import replace

import sympy

from odes.conversion.keys import Keys, known, several, table
from odes.conversion.system import System, Transfer, at, listing
from odes.conversion.terms import Expander
from odes.declaration.expressions import number, with_decimals
from odes.declaration.parts import NOBODY, Flow, Kind
from odes.errors import InputError


class FlowMaker:
    """Its flows are in the paper's units, until `in_people_and_years`."""

    def __init__(
        self, system: System, expander: Expander, infected: list[str], counters: list[str]
    ) -> None:
        self._expander, self._infected, self._counters = expander, infected, counters
        self._place = {None: NOBODY} | {name: i for i, name in enumerate(system.slopes)}
        self._cases = [sympy.Symbol(name) for name in infected]

    def flows(self, transfer: Transfer) -> list[Flow]:
        source, target, rate, where, name, replaced, layer = transfer
        ends = self._place[source], self._place[target]
        if source is None:
            return [Flow(Kind.ARRIVAL, name or self._arrival_name(transfer), *ends, _tidy(rate))]
        parts = [term / sympy.Symbol(source) for term in sympy.Add.make_args(rate)]
        each = sympy.Add(*parts)
        if replaced or target is None:
            text = _short(each)
            name = name or (f"exit at {text}" if len(text) < 25 else f"exit from {source}")
            return [Flow(Kind.DEPARTURE, name, *ends, _tidy(each))]
        if source in self._infected or target not in self._infected:
            return [Flow(Kind.MOVE, name or f"{source} to {target}", *ends, _tidy(each))]
        with at(where):
            hazards = self._hazards(parts)
        return [
            Flow(Kind.CONTACT, "infection", *ends, _tidy(hazard), self._place[infector], layer)
            for infector, hazard in hazards.items()
        ]

    def _arrival_name(self, transfer: Transfer) -> str:
        if transfer.target in self._counters:
            return f"counting {transfer.target}"
        return "arriving infected" if transfer.target in self._infected else "recruitment"

    def _hazards(self, forces: list[sympy.Expr]) -> dict[str, sympy.Expr]:
        """Share the force of infection out among the infectors."""
        parts = defaultdict(list)
        for piece in (p for own in forces for p in self._expander.pieces(own, of_parameters=False)):
            if infector := self._infector_in(piece.shape):
                parts[infector.name].append(piece.value / infector)
                continue
            self._check_needs_cases(piece.value, piece.shape)
            weights = self._weights_within(piece.shape)
            whole = sympy.Add(*(weight * infector for infector, weight in weights))
            for infector, weight in weights:
                parts[infector.name].append(piece.value * weight / whole)
        return {name: sympy.Add(*parts[name]) for name in self._infected if name in parts}

    def _infector_in(self, shape: sympy.Expr) -> sympy.Symbol | None:
        powers = shape.as_powers_dict()
        return next((c for c in self._cases if c in powers and not powers[c].is_negative), None)

    def _check_needs_cases(self, force: sympy.Expr, shape: sympy.Expr) -> None:
        if self._expander.vanishes_without(shape, self._infected):
            return
        names = [s.name for s in shape.free_symbols if s.name in self._place]
        if others := sorted(
            name for name in names if self._expander.vanishes_without(shape, [name])
        ):
            raise InputError(
                f"it infects in step with {listing(others)}, which is not in `infected`"
            )
        raise InputError(
            f"it infects at the rate {_short(force)} even when nobody is infected. Infection needs "
            "an infector here; for cases from outside, add a gain to the infected alone"
        )

    def _weights_within(self, shape: sympy.Expr) -> list[tuple[sympy.Symbol, sympy.Expr]]:
        """For a force such as 1 - exp(-(I + a A)/N): those of the sum of cases inside it."""
        for node in sympy.preorder_traversal(shape):
            if node is not shape and not node.free_symbols.isdisjoint(self._cases):
                terms = sympy.Add.make_args(node)
                cases = sympy.Add(*(t for t in terms if not t.free_symbols.isdisjoint(self._cases)))
                is_total = any(
                    term.is_Symbol and term not in self._cases and term.name in self._place
                    for term in terms
                )
                pieces = [] if is_total else self._expander.pieces(cases, of_parameters=False)
                infectors = [self._infector_in(piece.shape) for piece in pieces]
                if pieces and all(infectors):
                    return [
                        (i, abs(p.number) * p.constant)
                        for i, p in zip(infectors, pieces, strict=True)
                    ]
        raise InputError(
            "it is not clear from it who infects; write it as a sum over the infectors"
        )


def _tidy(rate: sympy.Expr) -> sympy.Expr:
    return sympy.factor_terms(rate) if rate.is_Add else rate


def _short(rate: sympy.Expr) -> str:
    return str(sympy.sstr(with_decimals(rate), full_prec=False))


def in_people_and_years(flows: list[Flow], system: System, keys: Keys) -> list[Flow]:
    """With P people to a unit, a total rate r(x) becomes P r(x / P)."""
    people, pace = number(keys.people_a_unit), number(keys.units_a_year)
    shares = {symbol: symbol / people for symbol in system.symbols}
    factors = {Kind.ARRIVAL: pace * people, Kind.CONTACT: pace / people}

    def converted(rate: sympy.Expr, kind: Kind) -> sympy.Expr:
        if people != 1 and not rate.free_symbols.isdisjoint(shares):
            rate = sympy.factor_terms(rate.xreplace(shares))
        return with_decimals(rate * factors.get(kind, pace))

    return [replace(flow, rate=converted(flow.rate, flow.kind)) for flow in flows]


def with_names(flows: list[Flow], system: System, keys: Keys) -> list[Flow]:
    """As `events` gives them: by a parameter, by "I -> A", or by the name that they had."""
    states, names = list(system.slopes), dict[int, str]()
    others = {k: flow for k, flow in enumerate(flows) if flow.kind != Kind.CONTACT}

    def selected(text: str) -> list[int]:
        if same := [k for k, flow in others.items() if flow.name == text]:
            return same
        if len(ends := re.split("->|\N{RIGHTWARDS ARROW}", text)) == 2:
            places = [
                states.index(known(e, states, "compartment")) if e.strip() else NOBODY for e in ends
            ]
            leaves = places[1] == NOBODY
            return [
                k
                for k, flow in others.items()
                if flow.source == places[0]
                and (flow.kind == Kind.DEPARTURE if leaves else flow.target == places[1])
            ]
        symbol = sympy.Symbol(known(text, system.parameters, "parameter in events"))
        return [k for k, flow in others.items() if flow.rate.has(symbol)]

    for name, given in table(keys.events, "events").items():
        for text in map(str, several(given, f"events.{name}")):
            if not (chosen := selected(text)):
                raise InputError(f"events.{name}: {text!r} fits no arrival, move or departure.")
            for k in chosen:
                if names.setdefault(k, name) != name:
                    raise InputError(
                        f"the event {flows[k].name!r} would be both {names[k]!r} and {name!r}. "
                        'Pick events by their compartments, as in "I -> A".'
                    )
    return [replace(flow, name=names.get(k, flow.name)) for k, flow in enumerate(flows)]
