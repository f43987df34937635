"""Who can meet whom. Equations say only who infects whom, so the rest is given or assumed."""

import itertools
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import networkx as nx
import sympy

from odes.declaration.parts import Compartment, Flow, Kind, Layer
from odes.errors import InputError
from odes.reading.equations.keys import Keys, known, several
from odes.reading.equations.system import listing, short

_ONLY = "all"


def given_layers(
    keys: Keys, compartments: tuple[Compartment, ...], restored: Mapping[str, str]
) -> dict[str, Layer]:
    """Each is a list of one or two sides, and a side is a group, or a list of groups and states."""
    members: dict[str, list[int]] = {}
    for place, compartment in enumerate(compartments):
        if not compartment.counter:
            members.setdefault(compartment.group, []).append(place)
    groups = set(members)
    members |= {compartment.name: [place] for place, compartment in enumerate(compartments)}
    listed_anywhere = set(
        re.findall(r"\w+", str([layer.sides for layer in (keys.layers or {}).values()]))
    )
    for name, like in restored.items():  # the user cannot have listed a class that had no name
        if name not in listed_anywhere:
            members[like] += members[name]
    layers = {}
    for name, (listed, _) in (keys.layers or {}).items():
        is_flat = all(isinstance(item, str) for item in listed)
        two_groups = is_flat and len(listed) == 2 and groups.issuperset(listed)
        sides = [
            tuple(
                dict.fromkeys(
                    p
                    for n in several(side, f"layers.{name}")
                    for p in members[known(n, members, "group or compartment")]
                )
            )
            for side in ([listed] if is_flat and not two_groups else listed)
        ]
        if (
            len(sides) not in (1, 2)
            or not all(sides)
            or (sides[1:] and set(sides[0]) & set(sides[1]))
        ):
            raise InputError(f"layers.{name} needs one side, or two that share nobody.")
        layers[name] = Layer(sides[0], sides[-1])
    return layers


def assumed_layer(flows: list[Flow], parts: dict[str, list[int]]) -> tuple[dict[str, Layer], str]:
    """Two sides, if infection only ever passes between two sets of the `parts`; else one pool."""
    part_of = {place: name for name, places in parts.items() for place in places}
    contacts = [flow for flow in flows if flow.kind == Kind.CONTACT]
    graph = nx.Graph((part_of[flow.source], part_of[flow.infector]) for flow in contacts)
    names = [name for name in parts if name in graph]
    sides, words = [names], "in which anyone can meet anyone"
    if nx.is_connected(graph) and nx.is_bipartite(graph):
        colours = nx.bipartite.color(graph)
        sides = [
            [n for n in names if (colours[n] == colours[names[0]]) == first]
            for first in (True, False)
        ]
        words = f"with {listing(sides[0])} on one side, and {listing(sides[1])} on the other"
    places = [tuple(sorted(place for name in side for place in parts[name])) for side in sides]
    return {_ONLY: Layer(places[0], places[-1])}, (
        f"All infection is in one layer, {_ONLY!r}, {words}. Equations cannot tell layers apart, "
        "such as commercial and regular contact, or say who has no partners. For that, give "
        "`layers`."
    )


def rates_by_layer(keys: Keys, parameters: Collection[str]) -> dict[str, set[sympy.Symbol]]:
    """Of those layers that name any."""
    return {
        name: {
            sympy.Symbol(known(r, parameters, f"parameter in layers.{name}.rates")) for r in rates
        }
        for name, (_, rates) in (keys.layers or {}).items()
        if rates
    }


def in_layers(
    flows: list[Flow],
    layers: dict[str, Layer],
    rates: Mapping[str, set[sympy.Symbol]],
    compartments: tuple[Compartment, ...],
) -> list[Flow]:
    placed, sides = [], {n: (set(layer.first), set(layer.second)) for n, layer in layers.items()}
    for flow in flows:
        if flow.kind != Kind.CONTACT:
            placed.append(flow)
            continue
        orders = (flow.source, flow.infector), (flow.infector, flow.source)
        fitting = [
            name
            for name, (first, second) in sides.items()
            if any(a in first and b in second for a, b in orders)
        ]
        route = f"{compartments[flow.infector].name} infects {compartments[flow.source].name}"
        placed += _shared_among(
            flow, [flow.layer] if flow.layer in fitting else fitting, rates, route
        )
    for name in rates.keys() - {flow.layer for flow in placed}:
        raise InputError(f"layers.{name}.rates are in no term of infection between its sides.")
    return placed


def _shared_among(
    flow: Flow, fitting: list[str], rates: Mapping[str, set[sympy.Symbol]], route: str
) -> Iterator[Flow]:
    """Each term goes to the layer that names its rate, or else to the one that names none."""
    if not fitting:
        raise InputError(f"{route}, but they meet in none of the `layers`.")
    named = {name: rates[name] for name in fitting if name in rates}
    others = [name for name in fitting if name not in rates]
    by_layer: dict[str, list[sympy.Expr]] = {}
    for term in _terms(flow.rate, set().union(*named.values())) if named else [flow.rate]:
        owners = [name for name, symbols in named.items() if term.has(*symbols)] or others
        if not owners:
            raise InputError(f"{route} at {short(term)}, which has no layer's `rates`.")
        if len(owners) > 1:
            raise InputError(
                f"{route}, but they meet in both {listing(owners)}. Tell those apart by a rate "
                "that "
                f'only one has, as in {owners[-1]} = {{ sides = [...], rates = ["b"] }}.'
            )
        by_layer.setdefault(owners[0], []).append(term)
    for name, terms in by_layer.items():
        rate = sympy.factor_terms(sympy.Add(*terms)) if by_layer.keys() - {name} else flow.rate
        yield replace(flow, layer=name, rate=rate)


def _terms(rate: sympy.Expr, marks: set[sympy.Symbol]) -> list[sympy.Expr]:
    """Multiplied out only as far as is needed to part the terms that have any of the marks."""
    if rate.is_Add and rate.has(*marks):
        return [term for part in rate.args for term in _terms(part, marks)]
    if rate.is_Mul:
        factors = (_terms(factor, marks) for factor in rate.args)
        return [sympy.Mul(*chosen) for chosen in itertools.product(*factors)]
    return [rate]
