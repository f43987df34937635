"""Read a system as events, check that they give its equations, and declare them.

The steps are: write out what is fixed (`definitions.py`); collect each equation in one form
(`collecting.py`); restore those whom it leaves out (`totals.py`, `restoring.py`); match gains with
losses (`matching.py`), or read reactions (`reactions.py`); find each infection's infector
(`infectors.py`); and lay out who can meet (`layers.py`).
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import sympy

from odes import palette
from odes.declaration.equations import equations_of
from odes.declaration.expressions import TIME, evaluate, number, substitute
from odes.declaration.parts import NO_UNIT, Compartment, Declaration, Derived, Flow, Kind, Parameter
from odes.errors import InputError
from odes.reading.equations import (
    assumptions,
    definitions,
    restoring,
    size_formulas,
    starts,
    totals,
)
from odes.reading.equations.collecting import Collected, connected
from odes.reading.equations.counting import find_counters, may_be_counting, with_tallies
from odes.reading.equations.flows import FlowMaker, with_names
from odes.reading.equations.keys import Keys
from odes.reading.equations.layers import assumed_layer, given_layers, in_layers, rates_by_layer
from odes.reading.equations.matching import Matcher
from odes.reading.equations.reactions import transfers_of
from odes.reading.equations.refusals import check_they_are_people
from odes.reading.equations.replacement import at_fixed_sizes, with_replacement
from odes.reading.equations.sizes import Sizes, groups_by_index, groups_of, sizes_of
from odes.reading.equations.system import System, Transfer, listing
from odes.reading.equations.timed import Timetable

_EVERYONE = "everyone"


class _Reading(NamedTuple):
    system: System  # with what this reading assumes and doubts
    transfers: list[Transfer]
    flows: list[Flow]
    counters: list[str]


def convert(
    given: System, keys: Keys, initial: Any, source: str, start_year: float = 0
) -> tuple[Declaration, System]:
    """And the system as it was read in the end, with its doubts and warnings."""
    if keys.infected is None:
        raise InputError(f"list in `infected` which of {listing(given.slopes, 30)} are infected.")
    system, as_read = given.copy(), given.as_text()
    stated = starts.add_start(system, initial)
    definitions.write_out(system)
    shares = _shares(system)
    starts.work_out(system, stated)
    infected = keys.states("infected", system.slopes)
    collected = _with_everyone(system, keys, infected)
    sizes = sizes_of(system, collected, keys)
    system, transfers, flows, counters = _read(system, collected, keys, infected, sizes)

    start = starts.whole_people(system, sizes.by_state, infected)
    groups = groups_of(system, keys) or sizes.populations or groups_by_index(system, counters)
    compartments = _compartments(system, keys, groups, infected, counters)
    flows = with_names(flows, system, keys)
    if not (layers := given_layers(keys, compartments, system.restored)):
        layers, note = assumed_layer(flows, _parts(compartments, bool(groups), transfers))
        system.assumptions.insert(0, note)
    imports = [list(system.slopes).index(name) for name in keys.states("imports", system.slopes)]
    flows = [replace(f, imported=f.kind == Kind.ARRIVAL and f.target in imports) for f in flows]
    in_years = {TIME: number(keys.units_a_year) * TIME}
    timetable = Timetable(system, sizes.by_state, keys.units_a_year)
    changes = [e | {"year": e["year"] + start_year} for e in timetable(system.parameters)]
    derived = starts.derived(system, sizes.by_state, timetable.reads)
    derived = replace(derived, timetable=timetable if timetable.reads else None)
    declaration = Declaration(
        parameters=_parameters(system, derived, shares, source),
        compartments=compartments,
        colours={},
        flows=tuple(
            in_layers(flows, layers, rates_by_layer(keys, system.parameters), compartments)
        ),
        layers=layers,
        start=start,
        start_assumed=False,
        known_kinds=frozenset(system.slopes),
        assumptions=(*system.warnings, *system.assumptions, *assumptions.of_units(system, keys)),
        cautions=tuple(system.warnings),
        forcings={name: substitute(forcing, in_years) for name, forcing in system.forcings.items()},
        derived=derived,
        as_read=as_read,
        definitions={name: written.value for name, written in given.definitions.items()},
        units_a_year=keys.units_a_year,
        settings={"interventions": changes, "start_year": start_year}
        if changes or start_year
        else {},
    )
    _check_same_equations(system, keys, declaration, transfers, sizes.by_state)
    roles, names = keys.roles_of(declaration.parts), dict.fromkeys(c.group for c in compartments)
    colours = {name: palette.colour_for(roles.of("group", name), i) for i, name in enumerate(names)}
    if not groups:
        colours[_EVERYONE] = palette.EVERYONE
    return replace(declaration, roles=roles, colours=colours), system


def _with_everyone(system: System, keys: Keys, infected: list[str]) -> Collected:
    """Take out what is not people, and restore the people who are missing."""
    totals.take_out_constants(system, keys, infected)
    with size_formulas.as_single_parameters(system) as has_any:
        collected = Collected(system)
        for step in (totals.take_out_total, restoring.restore_remainder):
            while step(system, collected, keys, infected):
                collected = Collected(system)
        if keys.people is not None and restoring.restore_numbers(system, collected):
            collected = Collected(system)
        while restoring.restore_leak(system, collected, keys, infected):
            collected = Collected(system)
    return Collected(system) if has_any else collected


def _read(
    system: System, collected: Collected, keys: Keys, infected: list[str], sizes: Sizes
) -> _Reading:
    """By its reactions if that makes sense, or else by its terms. The first fault is named."""
    if set(sizes.by_state.values()) != {1}:
        collected = Collected(system, sizes.by_state)
    if not system.reactions:
        return _read_one_way(system.copy(), collected, keys, infected, by_terms=True)
    try:
        return _read_one_way(system.copy(), collected, keys, infected, by_terms=False)
    except InputError as fault:
        try:
            reading = _read_one_way(system.copy(), collected, keys, infected, by_terms=True)
        except InputError:
            raise fault from None
    reading.system.assumptions.append(
        "The reactions are not events that each happen to one person, so only their equations "
        "were used. For other events, declare the model."
    )
    return reading


def _read_one_way(
    system: System, collected: Collected, keys: Keys, infected: list[str], *, by_terms: bool
) -> _Reading:
    declared, read = keys.states("counters", system.slopes), collected.read
    counting = may_be_counting(system, collected, infected, declared)
    if not by_terms:
        collected = Collected(system, collected.algebra.sizes, with_reactions=False)
    algebra = collected.algebra
    births = None if keys.births is None else keys.states("births", infected)
    matcher = Matcher(collected, infected, counting, births, keys.logistic)
    reactions = () if by_terms else system.reactions
    transfers = [t for reaction in reactions for t in transfers_of(reaction, algebra, counting)]
    transfers += matcher.transfers()
    system.doubts += matcher.doubts
    system.warnings += matcher.warnings()
    system.assumptions += matcher.assumptions()
    counters = declared
    if keys.counters is None:
        counters = find_counters(system, transfers, counting, infected, read)
    if leaving := [t.source for t in transfers if t.source in counters]:
        raise InputError(f"{leaving[0]} is in `counters`, but people leave it. Leave it out there.")
    infected = [name for name in infected if name not in counters]
    people = [name for name in system.slopes if name not in counters]
    check_they_are_people(algebra, transfers, people, set(infected), keys)
    if keys.replacement:
        transfers = with_replacement(system, algebra, transfers, people, infected, keys.replacement)
    transfers = with_tallies(transfers, set(counters) - read)
    maker = FlowMaker(algebra, infected, counters, keys.units_a_year)
    flows = [flow for transfer in transfers for flow in maker.flows(transfer)]
    system.assumptions[:0] = assumptions.of_transfers(
        system, algebra, transfers, infected, counters, keys
    )
    order = {Kind.ARRIVAL: 0, Kind.CONTACT: 1, Kind.MOVE: 2, Kind.DEPARTURE: 3}
    flows = sorted(flows, key=lambda f: (order[f.kind], f.source)) if by_terms else flows
    return _Reading(system, transfers, flows, counters)


def _compartments(
    system: System,
    keys: Keys,
    groups: dict[str, list[str]],
    infected: list[str],
    counters: list[str],
) -> tuple[Compartment, ...]:
    states, cases = list(system.slopes), set(infected) - set(counters)
    groups = groups or {_EVERYONE: states}
    group_of = {name: group for group, members in groups.items() for name in members}
    stages = keys.parts("stages", states).items()
    stage_of = {name: stage for stage, members in stages for name in members}
    if missing := [name for name in states if name not in group_of and name not in counters]:
        raise InputError(f"no group has {listing(missing)}; every compartment needs one.")
    for group, members in groups.items():
        people = set(members) - set(counters)
        if (people or not members) and people <= cases:
            raise InputError(f"group {group!r} needs an uninfected compartment.")
    return tuple(
        Compartment(
            name,
            group_of.get(name, next(iter(groups))),
            stage_of.get(name) or system.labels.get(name, name),
            infected=name in cases,
            counter=name in counters,
        )
        for name in states
    )


def _parts(
    compartments: tuple[Compartment, ...], has_groups: bool, transfers: list[Transfer]
) -> dict[str, list[int]]:
    """The groups; or if there are none, the sets of states that exchange people."""
    people = {c.name: place for place, c in enumerate(compartments) if not c.counter}
    if not has_groups:
        parts = connected(list(people), [transfer[:2] for transfer in transfers])
        return {f"({', '.join(part)})": [people[name] for name in part] for part in parts}
    groups: dict[str, list[int]] = {}
    for place in people.values():
        groups.setdefault(compartments[place].group, []).append(place)
    return groups


def _shares(system: System) -> set[str]:
    """The parameters that are taken from 1."""
    formulas = [*system.written, *system.definitions.values()]
    brackets = set().union(*(formula.value.atoms(sympy.Add) for formula in formulas))
    pairs = [b for b in brackets if len(b.args) == 2 and len(b.free_symbols) == 1]
    return {s.name for b in pairs for s in b.free_symbols if b in (1 - s, s - 1)}


def _parameters(
    system: System, derived: Derived, shares: set[str], source: str
) -> dict[str, Parameter]:
    shaping = {
        symbol.name for forcing in system.forcings.values() for symbol in forcing.free_symbols
    }
    used, parameters = system.read | shaping | derived.reads, {}
    for name, value in system.parameters.items():
        if name in used:
            is_share = 0 <= value <= 1 and name in shares
            low, high = (-math.inf if value < 0 else 0.0), (1.0 if is_share else math.inf)
            meaning = system.labels.get(name, "")
            unit = NO_UNIT
            parameters[name] = Parameter(name, value, unit, meaning, source, low, high)
    return parameters


def _check_same_equations(
    system: System,
    keys: Keys,
    declaration: Declaration,
    transfers: list[Transfer],
    sizes: dict[str, float],
) -> None:
    """At random states and parameters, by the code that every study will use."""
    equations, rng = equations_of(declaration), np.random.default_rng(1)
    given = system.samples(sizes)
    if keys.replacement:  # which holds for these sizes and parameters alone
        people = [c.name for c in declaration.compartments if not c.counter]
        given = at_fixed_sizes(system, connected(people, [t[:2] for t in transfers]), sizes)
    states = np.array([given[sympy.Symbol(name)] for name in equations.names])
    samples = states.shape[1]
    given |= {sympy.Symbol(name): given[sympy.Symbol(name)] / sizes[name] for name in sizes}
    for name, value in system.parameters.items():
        factors = np.ones(samples) if keys.replacement else rng.uniform(0.7, 1, samples)
        given[sympy.Symbol(name)] = factors * (value or 0.1 * (not keys.replacement))
    for name, written in system.definitions.items():
        given[sympy.Symbol(name)] = evaluate(written.value, given)
    vectors = [
        *(given[sympy.Symbol(name)] for name in declaration.parameters),
        *np.ones((2, samples)),
    ]
    ours = np.transpose(
        [equations.drift(x, p) for x, p in zip(states.T, np.transpose(vectors), strict=True)]
    )
    ours /= np.array([sizes[name] for name in equations.names])[:, None] * keys.units_a_year
    written_terms, rounding = system.terms(), 1e-12 * np.abs(ours).max(axis=0)
    for name, slopes in zip(equations.names, ours, strict=True):
        terms = [evaluate(term.value, given) + np.zeros(samples) for term in written_terms[name]]
        theirs, size = sum(terms, np.zeros(samples)), sum(map(np.abs, terms), np.zeros(samples))
        if not np.isfinite(size).any() or np.any(np.abs(slopes - theirs) > 1e-7 * size + rounding):
            raise InputError(
                f"the events that were found do not give the equation of {name}, so nothing can be "
                "run. Write each of its gains and losses as a term of its own, or declare the "
                "model."
            )
