"""Turn transfers into declared flows: rates for each person, hazards for each pair, and names."""

import re
from dataclasses import replace

import numpy as np
import sympy

from odes.declaration.expressions import number, with_decimals
from odes.declaration.parts import NOBODY, Flow, Kind
from odes.errors import InputError
from odes.reading.equations.algebra import Algebra
from odes.reading.equations.infectors import hazards
from odes.reading.equations.keys import Keys, known
from odes.reading.equations.replacement import per_person
from odes.reading.equations.system import System, Transfer, at, short

_MOST_TERMS = 2000  # in one rate


class FlowMaker:
    """Its flows are in people and years."""

    def __init__(
        self, algebra: Algebra, infected: list[str], counters: list[str], units_a_year: float
    ) -> None:
        self._algebra, self._infected, self._counters = algebra, dict.fromkeys(infected), counters
        self._place = {None: NOBODY} | {name: i for i, name in enumerate(algebra.states)}
        self._pace = number(units_a_year)

    def flows(self, transfer: Transfer) -> list[Flow]:
        counted_in = tuple(self._place[name] for name in transfer.counted_in)
        with at(transfer.where):
            if len(transfer.rate) > _MOST_TERMS:
                raise InputError(f"multiplied out, it is past the limit of {_MOST_TERMS:,} terms")
            return [
                replace(flow, rate=with_decimals(flow.rate * self._pace), counted_in=counted_in)
                for flow in self._flows(transfer)
            ]

    def _flows(self, transfer: Transfer) -> list[Flow]:
        source, target, name = transfer.source, transfer.target, transfer.name
        ends = self._place[source], self._place[target]
        if source is None:
            return self._arrival(transfer)
        each = per_person(self._algebra, transfer)
        if transfer.replaced or target is None:
            rate = self._algebra.tidy(each)
            name = name or (f"exit at {t}" if len(t := short(rate)) < 25 else f"exit from {source}")
            return [Flow(Kind.DEPARTURE, name, *ends, rate)]
        if source in self._infected or target not in self._infected:
            return [
                Flow(Kind.MOVE, name or f"{source} to {target}", *ends, self._algebra.tidy(each))
            ]
        return [
            Flow(Kind.CONTACT, "infection", *ends, hazard, self._place[infector], transfer.layer)
            for infector, hazard in hazards(self._algebra, each, self._infected).items()
        ]

    def _arrival(self, transfer: Transfer) -> list[Flow]:
        """Logistic growth is births below the capacity, and deaths above it."""
        target, rate = str(transfer.target), self._algebra.tidy(transfer.rate)
        name = "arriving infected" if target in self._infected else "recruitment"
        name = transfer.name or (f"counting {target}" if target in self._counters else name)
        room = next((f for f in sympy.Mul.make_args(rate) if self._is_room(f, target)), None)
        if room is None:
            return [Flow(Kind.ARRIVAL, name, NOBODY, self._place[target], rate)]
        below, above = (sympy.Max(0, sign * room, evaluate=False) for sign in (1, -1))
        deaths = rate / room * above / sympy.Symbol(target)
        return [
            Flow(Kind.ARRIVAL, name, NOBODY, self._place[target], rate / room * below),
            Flow(Kind.DEPARTURE, "crowding", self._place[target], NOBODY, deaths),
        ]

    def _is_room(self, factor: sympy.Expr, state: str) -> bool:
        """As 1 - N/K is, which enough people in the state make negative."""
        if not (factor.is_Add and factor.has(sympy.Symbol(state))) or state in self._counters:
            return False
        healthy = dict.fromkeys(self._infected, 0.0)
        few, many = (
            self._algebra.at_samples(factor, given)
            for given in (dict.fromkeys(self._algebra.states, 1e-9) | healthy, {state: 1e12})
        )
        return bool(np.all(few > 0) and np.all(many < 0))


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

    for name, given in (keys.events or {}).items():
        for text in given:
            if not (chosen := selected(text)):
                raise InputError(f"events.{name}: {text!r} fits no arrival, move or departure.")
            for k in chosen:
                if names.setdefault(k, name) != name:
                    raise InputError(
                        f"the event {flows[k].name!r} would be both {names[k]!r} and {name!r}. "
                        'Pick events by their compartments, as in "I -> A".'
                    )
    return [replace(flow, name=names.get(k, flow.name)) for k, flow in enumerate(flows)]
