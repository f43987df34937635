"""Write a system out in its states and parameters alone, with no definitions, totals or time."""

import functools
from collections.abc import Callable
from graphlib import CycleError, TopologicalSorter
from itertools import count

import numpy as np
import sympy

from odes.conversion.keys import Keys, known
from odes.conversion.system import System, Written, at, listing
from odes.declaration.expressions import OPAQUE, TIME, evaluate, number, rebuilt, size, substitute
from odes.errors import InputError

MOST_SYMBOLS_IN_ALL = 300_000


def rewrite(system: System, change: Callable[[sympy.Expr], sympy.Expr]) -> None:
    """Every rate."""
    symbols = 0

    def changed(term: Written) -> Written:
        nonlocal symbols
        with at(term.where):
            value = change(term.value)
            if (symbols := symbols + size(value)) > MOST_SYMBOLS_IN_ALL:
                raise InputError(
                    f"written out, the model is past the limit of {MOST_SYMBOLS_IN_ALL:,} symbols"
                )
        return term._replace(value=value)

    system.slopes = {state: list(map(changed, own)) for state, own in system.slopes.items()}
    system.reactions = [r._replace(rate=changed(r.rate)) for r in system.reactions]


def in_order(definitions: dict[str, Written]) -> list[str]:
    """Each after those that it uses."""
    uses = {
        name: sorted(s.name for s in own.value.free_symbols if s.name in definitions)
        for name, own in definitions.items()
    }
    try:
        return list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        circle = error.args[1]
        raise InputError(
            f"{definitions[circle[0]].where}: {listing(circle)} cannot be defined in a circle."
        ) from None


class _Writer:
    def __init__(self, system: System) -> None:
        self._system, self._states = system, system.symbols
        self._set_later = {sympy.Symbol(n) for event in system.events for n in event.assignments}
        self.meanings: dict[sympy.Expr, sympy.Expr] = {}
        self.frozen: set[sympy.Symbol] = set()  # parameters whose values were written in

    def define(self, name: str, written: Written) -> None:
        """A number, or a function of time, is a parameter. Anything else is written out."""
        system = self._system
        with at(written.where):
            value = self._settled(substitute(written.value, self.meanings))
            if not value.free_symbols:
                system.parameters[name] = float(value)
            elif value.has(TIME) and value.free_symbols.isdisjoint(self._states):
                self._follow(name, value)
            else:
                self.meanings[sympy.Symbol(name)] = value

    def rate(self, expression: sympy.Expr) -> sympy.Expr:
        value = self._without_time(self._settled(substitute(expression, self.meanings)))
        for node in sympy.preorder_traversal(value):
            if (name := node.func.__name__) in OPAQUE:
                what = "a condition" if name == "piecewise" else name
                raise InputError(
                    f"it has {what} that changes in mid-run. Of the population, a rate may use "
                    "only arithmetic, exp, log, abs, min and max"
                )
        return value

    def _is_fixed(self, node: sympy.Expr) -> bool:
        changing = self._states | self._set_later | {TIME}
        return not any(s in changing or s.name in self._system.courses for s in node.free_symbols)

    def _settled(self, expression: sympy.Expr) -> sympy.Expr:
        """With each switch thrown, and each function that no rate may have worked out."""

        @functools.cache
        def visit(node: sympy.Expr) -> sympy.Expr:
            name = node.func.__name__
            if name in OPAQUE and name != "piecewise" and self._is_fixed(node):
                self.frozen |= node.free_symbols
                return number(evaluate(node, self._system.values()))
            parts = list(map(visit, node.args))
            while name == "piecewise" and parts[1:] and self._is_fixed(parts[1]):
                self.frozen |= parts[1].free_symbols
                parts = parts[:1] if evaluate(parts[1], self._system.values()) else parts[2:]
            return parts[0] if name == "piecewise" and len(parts) == 1 else rebuilt(node, parts)

        return visit(expression)

    def _without_time(self, node: sympy.Expr) -> sympy.Expr:
        if not node.has(TIME):
            return node
        if node.is_Mul or not node.free_symbols.isdisjoint(self._states):
            return rebuilt(node, list(map(self._without_time, node.args)))
        system = self._system
        course = substitute(node, {sympy.Symbol(n): own for n, own in system.courses.items()})
        name = next((name for name, own in system.courses.items() if own == course), None)
        taken = {*system.parameters, *system.slopes, *system.definitions}
        name = name or next(name for i in count(1) if (name := f"trend{i}") not in taken)
        self._follow(name, node)
        return sympy.Symbol(name)

    def _follow(self, name: str, value: sympy.Expr) -> None:
        system = self._system
        course = substitute(value, {sympy.Symbol(n): own for n, own in system.courses.items()})
        if clash := course.free_symbols & self._set_later:
            raise InputError(
                f"an event sets {listing(clash)}, on which this function of time rests"
            )
        system.courses[name] = course
        system.parameters[name] = float(evaluate(course, system.values() | {TIME: np.float64(0)}))


def write_out(system: System) -> None:
    writer = _Writer(system)
    for name in in_order(system.definitions):
        writer.define(name, system.definitions[name])
    rewrite(system, writer.rate)
    for index, event in enumerate(system.events):
        with at(event.trigger.where):
            system.events[index] = event._replace(
                trigger=event.trigger._replace(
                    value=substitute(event.trigger.value, writer.meanings)
                ),
                delay=substitute(event.delay, writer.meanings),
                assignments={
                    n: substitute(v, writer.meanings) for n, v in event.assignments.items()
                },
            )
    for name in system.courses.keys() - system.read:
        del system.courses[name]
    if writer.frozen:
        values = (f"{s} = {system.parameters[s.name]:g}" for s in sorted(writer.frozen, key=str))
        system.assumptions.append(
            f"Switches are thrown once, with {listing(values)}. To throw them otherwise, give "
            "`parameters` as the model is read."
        )


def add_remainders(system: System, infected: list[str], groups: list[list[str]]) -> None:
    """S = N - I - R is a state too: it gains what the others lose."""
    for name, (value, where) in list(system.definitions.items()):
        whole, taken = value.as_independent(*system.symbols, as_Add=True)
        others = [s.name for s in sorted(taken.free_symbols, key=str)]
        is_remainder = others and taken == -sympy.Add(*map(sympy.Symbol, others))
        is_used = any(t.value.has(sympy.Symbol(name)) for s in infected for t in system.terms_of(s))
        covers = set(others) >= set(system.slopes) & system.read or any(
            name in own for own in groups
        )
        if is_remainder and is_used and covers and whole.free_symbols <= system.values().keys():
            del system.definitions[name]
            terms = (term for other in others for term in system.terms_of(other))
            system.slopes = {
                name: [Written(-term.value, term.where) for term in terms],
                **system.slopes,
            }
            start = evaluate(whole, system.values()) - sum(system.initial.get(o, 0) for o in others)
            system.initial[name] = float(start)
            system.assumptions.append(
                f"By {where}, {name} is a compartment that gains whoever the others lose. For "
                "anything else, give it an equation of its own."
            )


def take_out_totals(system: System, keys: Keys, infected: list[str]) -> None:
    """A state may be the sum of others, or never change. Neither is a compartment."""
    states = list(system.slopes)
    given = {known(n, states, "total"): own for n, own in keys.parts("totals", states).items()}
    grouped = {name for own in keys.parts("groups", states).values() for name in own}
    for name in states:
        if name in infected or (name in grouped and name not in given):
            continue
        likely = [] if _is_constant(system, name) else _likely_parts(system, name)
        candidates = [given[name]] if name in given else likely
        parts = next((own for own in candidates if _is_total(system, name, own)), None)
        if name in given and not parts:
            raise InputError(
                f"{name} is not the total of {listing(given[name])}: its equation or its start "
                "differs from the sum of theirs."
            )
        if parts and (name in given or keys.totals is None):
            _drop(system, name)
            total = {sympy.Symbol(name): sympy.Add(*map(sympy.Symbol, parts))}
            rewrite(system, functools.partial(substitute, values=total))
            system.assumptions += [
                f"{name} is the total of {listing(parts)}, and not more people. To say otherwise, "
                "give `totals`."
            ] * (name not in given)
        elif _is_constant(system, name):
            system.parameters[name] = system.initial.get(name, 0.0)
            _drop(system, name)
            system.assumptions += [
                f"{name} never changes, so it is a parameter and not people. If it is people, put "
                "it in `groups`."
            ]


def _is_constant(system: System, name: str) -> bool:
    is_set = any(name in event.assignments for event in system.events)
    return not is_set and all(term.value == 0 for term in system.terms_of(name))


def _drop(system: System, name: str) -> None:
    del system.slopes[name]
    system.initial.pop(name, None)
    for reaction in system.reactions:
        reaction.changes.pop(name, None)


def _likely_parts(system: System, name: str) -> list[list[str]]:
    """Everyone, or those with its subscript; with or without those whom no rate reads."""
    others, read = [s for s in system.slopes if s != name and s[0] != "N"], system.read
    alike = [s for s in others if name[1:] and s.endswith(name[1:])]
    sets = [own for both in (others, alike) for own in (both, [s for s in both if s in read])]
    start = system.initial.get(name)
    return [
        own
        for own in sets
        if own[1:] and (name[0] == "N" or start == sum(system.initial.get(s, 0) for s in own))
    ]


def _is_total(system: System, name: str, parts: list[str]) -> bool:
    start, values = sum(system.initial.get(part, 0) for part in parts), system.samples()
    if name in parts or not np.isclose(system.initial.get(name, start), start, rtol=1e-3, atol=0):
        return False
    values[sympy.Symbol(name)] = sum(values[sympy.Symbol(part)] for part in parts)
    own, theirs = (
        [evaluate(term.value, values) for state in states for term in system.terms_of(state)]
        for states in ([name], parts)
    )
    gap, scale = sum(own) - sum(theirs), sum(map(abs, theirs))
    return bool(np.all(np.abs(gap) <= 1e-9 * scale))
