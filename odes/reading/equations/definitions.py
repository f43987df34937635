"""Write out what is fixed, and make each function of time a parameter that follows it."""

import functools
from collections.abc import Callable
from graphlib import CycleError, TopologicalSorter
from itertools import count

import numpy as np
import sympy

from odes.declaration.expressions import (
    OPAQUE,
    TIME,
    call,
    evaluate,
    number,
    rebuilt,
    size,
    substitute,
)
from odes.errors import InputError
from odes.reading.equations.system import System, TimedEvent, Written, at, listing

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

    system.slopes = {state: list(map(changed, terms)) for state, terms in system.slopes.items()}
    system.reactions = [r._replace(rate=changed(r.rate)) for r in system.reactions]


def in_order(definitions: dict[str, Written]) -> list[str]:
    """Each after those that it uses."""
    uses = {
        name: sorted(s.name for s in definition.value.free_symbols if s.name in definitions)
        for name, definition in definitions.items()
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
        self._read, self._defined = system.read, set[sympy.Symbol]()
        self._set_later = {sympy.Symbol(n) for event in system.events for n in event.assignments}
        self.of_states: dict[str, Written] = {}  # definitions, which keep their names
        self.meanings: dict[sympy.Expr, sympy.Expr] = {}
        self.frozen: set[sympy.Symbol] = set()  # parameters whose values were written in

    def define(self, name: str, written: Written) -> None:
        """A number, or a function of time, is a parameter. What is fixed is written out."""
        system = self._system
        with at(written.where):
            value = self._settled(substitute(written.value, self.meanings))
            if not value.free_symbols:
                system.parameters[name] = float(value)
            elif not value.free_symbols.isdisjoint(self._states):
                self._states.add(sympy.Symbol(name))
                kinds = {node.func.__name__ for node in sympy.preorder_traversal(value)}
                is_known = all(s.name in self.of_states for s in value.free_symbols & self._defined)
                self._defined.add(sympy.Symbol(name))
                # One that only reports, as an output does, need not be fit for a rate.
                if name in self._read or (is_known and kinds.isdisjoint(OPAQUE)):
                    self.of_states[name] = written._replace(value=self.rate(value))
            elif value.has(TIME):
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
        return not any(
            s == TIME
            or s in self._states
            or s in self._set_later
            or s.name in self._system.forcings
            for s in node.free_symbols
        )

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

    def _is_timed(self, node: sympy.Expr) -> bool:
        """Whether it has the time, or a condition on something that follows time."""
        calls = (c for c in node.atoms(sympy.Function) if c.func.__name__ in OPAQUE)
        names = (symbol.name for each in calls for symbol in each.free_symbols)
        return node.has(TIME) or any(name in self._system.forcings for name in names)

    def _without_time(self, node: sympy.Expr) -> sympy.Expr:
        if not self._is_timed(node):
            return node
        has_states = not node.free_symbols.isdisjoint(self._states)
        if has_states and node.func.__name__ == "piecewise":
            value, condition, *others = node.args
            if condition.free_symbols.isdisjoint(self._states):
                later = call("piecewise", *others) if others[1:] else sympy.Add(*others)
                holds, fails = map(self._without_time, (condition, call("not", condition)))
                return holds * self._without_time(value) + fails * self._without_time(later)
        if node.is_Mul or has_states:
            return rebuilt(node, list(map(self._without_time, node.args)))
        system = self._system
        forcing = substitute(
            node, {sympy.Symbol(n): formula for n, formula in system.forcings.items()}
        )
        name = next((name for name, formula in system.forcings.items() if formula == forcing), None)
        taken = {*system.parameters, *system.slopes, *system.definitions}
        name = name or next(name for i in count(1) if (name := f"trend{i}") not in taken)
        self._follow(name, node)
        return sympy.Symbol(name)

    def _follow(self, name: str, value: sympy.Expr) -> None:
        system = self._system
        forcing = substitute(
            value, {sympy.Symbol(n): formula for n, formula in system.forcings.items()}
        )
        if clash := forcing.free_symbols & self._set_later:
            raise InputError(
                f"an event sets {listing(clash)}, on which this function of time rests"
            )
        system.forcings[name] = forcing
        system.parameters[name] = float(evaluate(forcing, system.values() | {TIME: np.float64(0)}))


def write_out(system: System) -> None:
    writer = _Writer(system)
    for name in in_order(system.definitions):
        writer.define(name, system.definitions[name])
    rewrite(system, writer.rate)
    meanings = writer.meanings | {sympy.Symbol(n): f for n, f in system.forcings.items()}
    for name in in_order(system.definitions) if system.events or system.formulas else ():
        if sympy.Symbol(name) not in meanings and name not in system.parameters:
            meanings[sympy.Symbol(name)] = substitute(system.definitions[name].value, meanings)
    system.definitions = writer.of_states
    system.events = [_written_out(event, meanings) for event in system.events]
    system.formulas = {
        name: substitute(substitute(formula, meanings), {TIME: sympy.S.Zero})
        for name, formula in system.formulas.items()
    }
    for name in system.forcings.keys() - system.read:
        del system.forcings[name]
    if writer.frozen:
        values = (f"{s} = {system.parameters[s.name]:g}" for s in sorted(writer.frozen, key=str))
        system.assumptions.append(
            f"Switches are thrown once, with {listing(values)}. To throw them otherwise, give "
            "`parameters` as the model is read."
        )


def _written_out(event: TimedEvent, meanings: dict[sympy.Expr, sympy.Expr]) -> TimedEvent:
    with at(event.trigger.where):
        return event._replace(
            trigger=event.trigger._replace(value=substitute(event.trigger.value, meanings)),
            delay=substitute(event.delay, meanings),
            priority=None if event.priority is None else substitute(event.priority, meanings),
            assignments={n: substitute(v, meanings) for n, v in event.assignments.items()},
        )
