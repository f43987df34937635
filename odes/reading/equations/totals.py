"""States that are no compartments: a total of others, or a value that never changes."""

import json
from collections.abc import Collection, Iterator

import numpy as np
import sympy

from odes.declaration.expressions import evaluate, number
from odes.errors import InputError
from odes.reading.equations import sums
from odes.reading.equations.collecting import Collected
from odes.reading.equations.definitions import in_order
from odes.reading.equations.keys import Keys, known
from odes.reading.equations.restoring import add_class, are_people, name_for
from odes.reading.equations.system import Doubt, System, Written, listing


def _is_added_to(system: System, name: str, others: Collection[str]) -> bool:
    """As Z is in N = S + I + Z, which shows it to be people beside those."""
    state, beside = sympy.Symbol(name), set(map(sympy.Symbol, others)) - {sympy.Symbol(name)}
    formulas = (written.value for written in (*system.definitions.values(), *system.written))
    totals = (node.args for formula in formulas for node in formula.atoms(sympy.Add))
    return any(state in parts and not beside.isdisjoint(parts) for parts in totals)


def take_out_constants(system: System, keys: Keys, infected: Collection[str]) -> None:
    kept = {*infected, *keys.grouped(system.slopes), *keys.parts("totals", system.slopes)}
    kept |= {name for event in system.events for name in event.assignments}
    for name, terms in system.terms().items():
        is_fixed = name not in kept and all(term.value == 0 for term in terms)
        if is_fixed and not _is_added_to(system, name, system.slopes):
            if name not in system.read and keys.groups is None:
                system.doubts.append(_of_a_constant(name, list(system.slopes)))
            system.parameters[name] = system.initial.get(name, 0.0)
            system.constants.append(name)
            _drop(system, name)
            system.assumptions.append(
                f"{name} never changes, so it is a parameter and not people. If it is people, put "
                "it in `groups`."
            )


def _of_a_constant(name: str, states: list[str]) -> Doubt:
    others = [state for state in states if state != name]
    return Doubt(
        f"{name} never changes, so it is taken not to be people",
        "it is",
        f"groups = {{ everyone = {json.dumps(others)} }}",
        f"groups = {{ everyone = {json.dumps(states)} }}",
        {"groups": {"everyone": states}},
    )


def _of_a_total(name: str, parts: list[str]) -> Doubt:
    return Doubt(
        f"{name} is taken for the total of {listing(parts)} and of others who have no equation",
        "it is people of its own",
        f"totals = {{ {name} = {json.dumps(parts)} }}",
        "totals = {}",
        {"totals": {}},
    )


def take_out_total(
    system: System, collected: Collected, keys: Keys, infected: Collection[str]
) -> bool:
    """One, if there is one. Whoever is in it and has no equation gets one."""
    states = list(system.slopes)
    names = [*states, *system.definitions]
    given = {known(n, names, "total"): parts for n, parts in keys.parts("totals", names).items()}
    grouped = keys.grouped(states)
    for name in states:
        is_open = keys.totals is None and name not in infected and name not in grouped
        if name in given:
            candidates = [[state for state in given[name] if state in states]]
        else:
            candidates = list(_likely_parts(system, collected, name, infected)) if is_open else []
        parts = next((parts for parts in candidates if _is_all(system, name, parts)), None)
        some = (parts for parts in candidates if _is_part(system, collected, name, parts))
        if chosen := parts or next(some, None):
            if not (parts or name in given or _has_their_intake(collected, name, chosen)):
                system.doubts.append(_of_a_total(name, chosen))
            members = _replace(system, collected, name, chosen, needs_more=not parts)
            if name not in given:
                system.assumptions.append(
                    f"{name} is the total of {listing(members)}, and not more people. To say "
                    "otherwise, give `totals`."
                )
            return True
        if name in given:
            raise InputError(
                f"{name} is not the total of {listing(given[name])}: its equation or its start "
                "differs from the sum of theirs."
            )
    return False


def _likely_parts(
    system: System, collected: Collected, name: str, infected: Collection[str]
) -> Iterator[list[str]]:
    """Each population, or everyone; with and without those who infect nobody and go nowhere."""
    algebra, equation = collected.algebra, collected.equations[name]
    gains = {product: number for product, number in equation.items() if number > 0}
    is_moved_into = any(collected.net.get(product, 0) <= 0 for product in gains)
    is_at_risk = _is_at_risk(collected, name, infected)
    if is_moved_into or is_at_risk or (gains and algebra.vanishes_without(gains, infected)):
        return
    start = system.initial.get(name)
    populations = [part for part in collected.populations([name]) if set(part) & set(infected)]
    active = {
        state
        for reader, terms in collected.equations.items()
        for state in algebra.reads(terms) - {reader}
        if reader != name
    }
    everyone = [state for state in system.slopes if state != name]
    joined = [state for population in populations for state in population]
    # Plain numbers can hide where they go, but people at risk belong with some of the cases.
    strays = [s for s in everyone if s not in joined and _is_at_risk(collected, s, infected)]
    with_strays = [
        [state for state in everyone if state in (*members, *strays)] for members in populations
    ]
    for part in (*with_strays, *populations, joined, everyone):
        for kept in (part, collected.read, active):
            members = [state for state in part if state in kept]
            if members and (start is None or start >= (1 - 1e-3) * _start_of(system, members)):
                yield members


def _is_at_risk(collected: Collected, state: str, infected: Collection[str]) -> bool:
    algebra = collected.algebra
    return any(
        state in algebra.states_in(product) and not algebra.reads([product]).isdisjoint(infected)
        for product, number in collected.equations[state].items()
        if number <= 0
    )


def _start_of(system: System, states: list[str]) -> float:
    return sum(system.initial.get(state, 0) for state in states)


def _is_all(system: System, name: str, parts: list[str]) -> bool:
    """Whether it starts at their sum, and changes as that does."""
    start, values, terms = _start_of(system, parts), system.samples(), system.terms()
    if name in parts or not np.isclose(system.initial.get(name, start), start, rtol=1e-3, atol=0):
        return False
    values[sympy.Symbol(name)] = sum(values[sympy.Symbol(part)] for part in parts)
    for defined, written in system.definitions.items():
        values[sympy.Symbol(defined)] = evaluate(written.value, values)
    whole, theirs = (
        [evaluate(term.value, values) for state in states for term in terms[state]]
        for states in ([name], parts)
    )
    return bool(np.all(np.abs(sum(whole) - sum(theirs)) <= 1e-9 * sum(map(abs, theirs))))


def _is_part(system: System, collected: Collected, name: str, parts: list[str]) -> bool:
    """Whether the difference could be a class of people."""
    readers = (terms for state, terms in collected.equations.items() if state != name)
    is_read = any(name in collected.algebra.reads(terms) for terms in readers)
    if name in parts or name not in system.initial or not is_read:
        return False
    if _is_added_to(system, name, parts):
        return False
    if system.initial[name] < (1 - 1e-3) * _start_of(system, parts):
        return False
    trial = system.copy()
    _replace(trial, collected, name, parts, needs_more=True)
    return are_people(Collected(trial), list(trial.slopes))


def _has_their_intake(collected: Collected, name: str, parts: list[str]) -> bool:
    """Whether just those enter it who enter them, so that the rest of it comes from them alone."""
    theirs = sums.added(collected.equations[part] for part in parts)
    rest = collected.algebra.by_shape(sums.minus(collected.equations[name], theirs))
    return sums.ONE not in rest and not collected.algebra.reads(rest).isdisjoint(parts)


def _replace(
    system: System, collected: Collected, name: str, parts: list[str], *, needs_more: bool
) -> list[str]:
    """Returns the states that it is now the sum of."""
    terms, members = system.terms(), list(parts)
    if needs_more:
        rest = name_for(system, collected, {collected.algebra.of(name): sums.exactly(1)}, parts)
        slope = terms[name] + [Written(-t.value, t.where) for part in parts for t in terms[part]]
        add_class(system, rest, parts, system.formulas.get(name, number(system.initial[name])))
        system.slopes[rest] = slope
        members.append(rest)
    _drop(system, name)
    total = {sympy.Symbol(name): sympy.Add(*map(sympy.Symbol, members))}
    system.formulas = {n: f.xreplace(total) for n, f in system.formulas.items() if n != name}
    system.definitions[name] = Written(total[sympy.Symbol(name)], name)
    system.definitions = {n: system.definitions[n] for n in in_order(system.definitions)}
    return members


def _drop(system: System, name: str) -> None:
    del system.slopes[name]
    system.initial.pop(name, None)
    system.reactions = [
        reaction._replace(changes={s: n for s, n in reaction.changes.items() if s != name})
        for reaction in system.reactions
    ]
