"""Read a system as events, check that they give its equations, and declare them.

The steps are: write out definitions and totals (`definitions.py`); multiply out (`terms.py`);
match gains with losses (`matching.py`), or read reactions (`transfers.py`); find each infection's
infector (`flows.py`); and lay out who can meet (`layers.py`).
"""

import math
import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import sympy

from odes import palette, values
from odes.conversion import assumptions, definitions, timed
from odes.conversion.flows import FlowMaker, in_people_and_years, with_names
from odes.conversion.keys import Keys, known, numbers, several, table
from odes.conversion.layers import assumed_layer, given_layers, in_layers
from odes.conversion.replacement import at_fixed_sizes, with_replacement
from odes.conversion.system import System, Transfer, listing
from odes.conversion.terms import Expander
from odes.conversion.transfers import (
    check_they_are_people,
    find_counters,
    find_transfers,
    only_filling,
    populations,
)
from odes.declaration.equations import equations_of
from odes.declaration.expressions import TIME, evaluate, number, substitute
from odes.declaration.parts import Compartment, Declaration, Flow, Kind, Parameter
from odes.errors import InputError

_EVERYONE = "everyone"


class _Reading(NamedTuple):
    transfers: list[Transfer]
    flows: list[Flow]
    counters: list[str]
    notes: list[str]
    warnings: list[str]


def convert(
    system: System, keys: Keys, initial: Any, source: str, start_year: float = 0
) -> Declaration:
    if keys.infected is None:
        raise InputError(f"list in `infected` which of {listing(system.slopes, 30)} are infected.")
    _add_start(system, initial)
    groups = [
        list(map(str, several(own, "groups"))) for own in table(keys.groups, "groups").values()
    ]
    definitions.add_remainders(system, keys.states("infected", system.slopes), groups)
    definitions.write_out(system)
    infected = keys.states("infected", system.slopes)
    definitions.take_out_totals(system, keys, infected)

    reading = _read(system, keys, infected)
    start = _whole_people(system, keys, infected)
    compartments = _compartments(system, keys, infected, reading)
    flows, notes = with_names(reading.flows, system, keys), list(reading.notes)
    if not (layers := given_layers(keys, compartments)):
        layers, note = assumed_layer(flows, _parts(system, keys, compartments, reading))
        notes.append(note)
    imports = [list(system.slopes).index(name) for name in keys.states("imports", system.slopes)]
    flows = [replace(f, imported=f.kind == Kind.ARRIVAL and f.target in imports) for f in flows]
    in_years = {TIME: number(keys.units_a_year) * TIME}
    changes = timed.interventions(system, keys, start_year)
    cautions = [*system.warnings, *reading.warnings]
    names = dict.fromkeys(c.group for c in compartments)
    declaration = Declaration(
        parameters=_parameters(system, source),
        compartments=compartments,
        colours={name: palette.colour_for(name, i) for i, name in enumerate(names)},
        flows=tuple(in_people_and_years(in_layers(flows, layers, compartments), system, keys)),
        layers=layers,
        start=start,
        start_assumed=False,
        known_kinds=frozenset(system.slopes),
        assumptions=(*cautions, *notes, *system.assumptions, *assumptions.of_units(system, keys)),
        courses={name: substitute(own, in_years) for name, own in system.courses.items()},
        settings={"interventions": changes, "start_year": start_year}
        if changes or start_year
        else {},
    )
    _check_same_equations(system, keys, declaration, reading)
    for caution in cautions:
        warnings.warn(caution, stacklevel=4)
    return declaration


def _add_start(system: System, initial: Any) -> None:
    given = system.initial | numbers(initial, "initial", low=0)
    names = [*system.slopes, *system.definitions]
    system.initial = {known(name, names, "compartment in initial"): v for name, v in given.items()}
    system.initial = {name: v for name, v in system.initial.items() if name in system.slopes}


def _whole_people(system: System, keys: Keys, infected: list[str]) -> dict[str, int]:
    exact = {name: value * keys.people_a_unit for name, value in system.initial.items()}
    start = {
        name: math.floor(values.number(v, f"the start of {name}") + 0.5)
        for name, v in exact.items()
    }
    is_rounded = any(abs(start[name] - value) > 1e-6 for name, value in exact.items())
    if not any(exact.values()):
        raise InputError(f"give `initial`: how many start in {listing(system.slopes, 30)}.")
    if sum(exact.values()) < 10 and is_rounded:
        raise InputError(
            f"the start adds up to {sum(exact.values()):.4g} people. If the states are shares, or "
            "in thousands, give `people`: how many there are to a value of 1."
        )
    if lost := [name for name in infected if exact.get(name) and not start[name]]:
        system.warnings.append(
            f"The first cases in {listing(lost)} round to nobody; give more `people`."
        )
    elif is_rounded:
        system.assumptions.append(
            "The start is rounded to whole people. To choose, give `initial`."
        )
    return start


def _read(system: System, keys: Keys, infected: list[str]) -> _Reading:
    """The most literal reading that makes sense. If none does, the first one's fault is named."""
    ways = [(False, keys.more_deaths), (True, keys.more_deaths), (True, True)]
    faults = []
    for by_terms, split in dict.fromkeys(ways if system.reactions else ways[1:]):
        try:
            return _read_one_way(system, keys, infected, Expander(system, split=split), by_terms)
        except InputError as fault:
            faults.append(fault)
            if "past the limit" in str(fault):
                break
    raise faults[0]


def _read_one_way(
    system: System, keys: Keys, infected: list[str], expander: Expander, by_terms: bool
) -> _Reading:
    declared = keys.states("counters", system.slopes)
    filling = only_filling(system, declared)
    transfers, cautions = find_transfers(system, expander, infected, filling, by_terms=by_terms)
    counters = declared
    if keys.counters is None:
        counters = find_counters(system, transfers, filling, infected)
    infected = [name for name in infected if name not in counters]
    people = [name for name in system.slopes if name not in counters]
    check_they_are_people(system, expander, transfers, people, infected, keys)
    if keys.replaces:
        transfers = with_replacement(system, transfers, people, infected, keys.replaces)
    maker = FlowMaker(system, expander, infected, counters)
    flows = [flow for transfer in transfers for flow in maker.flows(transfer)]
    if not any(flow.kind == Kind.CONTACT for flow in flows):
        raise InputError(
            "no term takes people from an uninfected state to "
            f"{listing(infected or ['`infected`'])}. Check `infected`. If the susceptibles have "
            "no equation, define them, as in S = 1 - I."
        )
    notes = list(assumptions.of_transfers(system, expander, transfers, infected, counters, keys))
    if by_terms and system.reactions:
        notes.append(
            "The reactions are not events that each happen to one person, so only their equations "
            "were used. For other events, declare the model."
        )
    order = {Kind.ARRIVAL: 0, Kind.CONTACT: 1, Kind.MOVE: 2, Kind.DEPARTURE: 3}
    flows = sorted(flows, key=lambda f: (order[f.kind], f.source)) if by_terms else flows
    return _Reading(transfers, flows, counters, notes, cautions)


def _compartments(
    system: System, keys: Keys, infected: list[str], reading: _Reading
) -> tuple[Compartment, ...]:
    states, counters = list(system.slopes), reading.counters
    groups = keys.parts("groups", states) or {_EVERYONE: states}
    group_of = {name: group for group, own in groups.items() for name in own}
    stage_of = {name: stage for stage, own in keys.parts("stages", states).items() for name in own}
    if missing := [name for name in states if name not in group_of and name not in counters]:
        raise InputError(f"no group has {listing(missing)}; every compartment needs one.")
    for group, own in groups.items():
        people = set(own) - set(counters)
        if (people or not own) and people <= set(infected):
            raise InputError(f"group {group!r} needs an uninfected compartment.")
    return tuple(
        Compartment(
            name,
            group_of.get(name, next(iter(groups))),
            stage_of.get(name) or system.labels.get(name, name),
            infected=name in infected and name not in counters,
            counter=name in counters,
        )
        for name in states
    )


def _parts(
    system: System, keys: Keys, compartments: tuple[Compartment, ...], reading: _Reading
) -> dict[str, list[int]]:
    """The groups; or if none were given, the sets of states that exchange people."""
    people = {c.name: place for place, c in enumerate(compartments) if not c.counter}
    if not table(keys.groups, "groups"):
        parts = populations(list(people), reading.transfers)
        return {f"({', '.join(part)})": [people[name] for name in part] for part in parts}
    groups = dict.fromkeys(compartments[place].group for place in people.values())
    return {g: [p for p in people.values() if compartments[p].group == g] for g in groups}


def _parameters(system: System, source: str) -> dict[str, Parameter]:
    differences = set().union(*(term.value.atoms(sympy.Add) for term in system.written))
    shaping = {symbol.name for own in system.courses.values() for symbol in own.free_symbols}
    found = {}
    for name, value in system.parameters.items():
        if name in system.read | shaping:
            symbol = sympy.Symbol(name)
            is_share = 0 <= value <= 1 and not differences.isdisjoint({1 - symbol, symbol - 1})
            low, high = (-math.inf if value < 0 else 0.0), (1.0 if is_share else math.inf)
            meaning = system.labels.get(name, "")
            found[name] = Parameter(name, value, "as in the equations", meaning, source, low, high)
    return found


def _check_same_equations(
    system: System, keys: Keys, declaration: Declaration, reading: _Reading
) -> None:
    """At random states and parameters, by the code that every study will use."""
    equations, rng = equations_of(declaration), np.random.default_rng(1)
    given = system.samples()
    if keys.replaces:  # which holds for these sizes and parameters alone
        people = [name for name in system.slopes if name not in reading.counters]
        given = at_fixed_sizes(system, populations(people, reading.transfers))
    samples = len(given[sympy.Symbol(equations.names[0])])
    for name in system.parameters:
        factors = np.ones(samples) if keys.replaces else rng.uniform(0.7, 1, samples)
        given[sympy.Symbol(name)] = factors * (system.parameters[name] or 0.1 * (not keys.replaces))
    states = np.array([given[sympy.Symbol(name)] for name in equations.names]) * keys.people_a_unit
    vectors = [
        *(given[sympy.Symbol(name)] for name in declaration.parameters),
        *np.ones((2, samples)),
    ]
    ours = np.transpose(
        [equations.drift(x, p) for x, p in zip(states.T, np.transpose(vectors), strict=True)]
    )
    ours /= keys.people_a_unit * keys.units_a_year
    for name, slopes in zip(equations.names, ours, strict=True):
        terms = [evaluate(term.value, given) + np.zeros(samples) for term in system.terms_of(name)]
        theirs, size = sum(terms, np.zeros(samples)), sum(map(np.abs, terms), np.zeros(samples))
        if not np.isfinite(size).any() or np.any(
            np.abs(slopes - theirs) > 1e-7 * size + 1e-12 * np.abs(ours).max(axis=0)
        ):
            raise InputError(
                f"the events that were found do not give the equation of {name}, so nothing can be "
                "run. Write each of its gains and losses as a term of its own, or declare the "
                "model."
            )
