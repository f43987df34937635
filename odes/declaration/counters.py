"""Compartments that only count, such as the dead or all cases so far, and so hold no people."""

from dataclasses import replace

from odes.declaration.parts import NOBODY, Compartment, Declaration, Kind
from odes.declaration.roles import Role


def _only_filling(declaration: Declaration) -> set[int]:
    """Nobody leaves them, is infected into them or by them, and no rate reads them."""
    flows = declaration.flows
    read = {symbol.name for rate in {flow.rate for flow in flows} for symbol in rate.free_symbols}
    acting = {index for flow in flows for index in flow.actors}
    acting |= {flow.target for flow in flows if flow.kind == Kind.CONTACT}
    filled = {flow.target for flow in flows} - acting - {NOBODY}
    return {index for index in filled if declaration.compartments[index].name not in read}


def _holds_the_dead(declaration: Declaration, index: int) -> bool:
    roles, filling = declaration.roles, (f for f in declaration.flows if f.target == index)
    place = declaration.compartments[index]
    is_counter = Role.COUNTER in (
        roles.of("compartment", place.name),
        roles.of("group", place.group),
    )
    return is_counter or all(roles.of("event", flow.name) is Role.DEATH for flow in filling)


def _counters(declaration: Declaration) -> set[int]:
    """With no recruitment, what only fills may be people, as the recovered of a closed SIR are."""
    flows, candidates = declaration.flows, _only_filling(declaration)
    recruiting = {f.target for f in flows if f.kind in (Kind.ARRIVAL, Kind.DEPARTURE)}
    if recruiting - candidates - {NOBODY}:
        return candidates
    return {i for i in candidates if i in recruiting or _holds_the_dead(declaration, i)}


def with_counters_marked(declaration: Declaration) -> tuple[Compartment, ...]:
    """A counter is never infected, whichever way it was declared."""
    compartments, known = declaration.compartments, declaration.known_kinds
    counters = {i for i in _counters(declaration) if compartments[i].name not in known}
    used = {index for flow in declaration.flows for index in (*flow.actors, flow.target)}
    used -= {NOBODY}
    if used <= counters:  # there would be nobody left to count
        return compartments
    # A group needs an uninfected compartment, so one that only counts cases has an idle one.
    counting = {compartments[i].group for i in counters}
    counting -= {compartments[i].group for i in used - counters}
    return tuple(
        replace(c, infected=False, counter=True) if i in counters or c.group in counting else c
        for i, c in enumerate(compartments)
    )


def without_counting(declaration: Declaration) -> Declaration:
    """The same people and compartments, with nothing entering those marked as counters."""
    counters = {i for i, c in enumerate(declaration.compartments) if c.counter}
    flows = tuple(
        replace(flow, kind=Kind.DEPARTURE, target=NOBODY) if flow.target in counters else flow
        for flow in (replace(flow, counted_in=()) for flow in declaration.flows)
        if not (flow.kind == Kind.ARRIVAL and flow.target in counters)
    )
    return replace(declaration, flows=flows)
