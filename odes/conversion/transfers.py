"""Who goes where: from SBML's reactions, or from matched terms. Refuses what is not people."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator

import networkx as nx
import numpy as np
import sympy

from odes.conversion.keys import Keys
from odes.conversion.matching import Matcher
from odes.conversion.system import Reaction, System, Transfer, listing
from odes.conversion.terms import Expander
from odes.errors import InputError

_COUNTING = re.compile(r"dead|death|died|decease|fatal|mortal|cumul|total|^[CD](_|\d*$)", re.I)


def only_filling(system: System, declared: list[str]) -> list[str]:
    """The states that no rate reads, with those likeliest to be counters last."""
    read = system.read
    if wrong := [name for name in declared if name in read]:
        raise InputError(
            f"{wrong[0]} is in `counters`, but a rate depends on it, as on people. Leave it out "
            "of `counters`, or out of that rate."
        )
    unread = [name for name in system.slopes if name not in read]
    return sorted(unread, key=lambda name: (name in declared, bool(_COUNTING.search(name))))


def find_transfers(
    system: System, expander: Expander, infected: list[str], filling: list[str], *, by_terms: bool
) -> tuple[list[Transfer], list[str]]:
    """And any warnings. With `by_terms`, reactions count only for the terms that they add."""
    matcher = Matcher(system, expander, infected, filling)
    matched = matcher.transfers(list(system.slopes), with_reactions=by_terms)
    reactions = () if by_terms else system.reactions
    read = [each for own in reactions for each in _of_reaction(own, expander, filling)]
    return read + _gathered(matched, expander), matcher.warnings


def _of_reaction(reaction: Reaction, expander: Expander, filling: list[str]) -> Iterator[Transfer]:
    (rate, where), changes = reaction.rate, reaction.changes
    if reaction.replaced_by:
        leaver = next((name for name, n in changes.items() if n < 0), reaction.replaced_by)
        yield Transfer(leaver, reaction.replaced_by, rate, where, reaction.name, replaced=True)
        return
    for sign, own in _directions(reaction, expander):
        losses = {name: -sign * n for name, n in changes.items() if sign * n < 0}
        gains = {name: sign * n for name, n in changes.items() if sign * n > 0}
        source, left = next(iter(losses), None), sum(losses.values())
        name = reaction.name + " (reversed)" * (sign < 0 and bool(reaction.name))
        if len(losses) > 1 or left > 1:
            raise InputError(f"{where} takes several people at once; each event moves one.")
        if source and not expander.vanishes_without(own, [source]):
            raise InputError(f"{where} takes people from {source} even when it is empty.")
        for target in sorted(gains, key=lambda n: filling.index(n) if n in filling else -1):
            if source and gains[target] <= left:
                left -= gains[target]
                yield Transfer(
                    source, target, gains[target] * own, where, name, layer=reaction.layer
                )
            elif target in filling or (
                not source and sum(gains[n] for n in gains if n not in filling) <= 1
            ):
                yield Transfer(None, target, gains[target] * own, where, name)
            else:
                raise InputError(f"{where} makes several people at once; each event moves one.")
        if left:
            yield Transfer(source, None, left * own, where, name)


def _directions(reaction: Reaction, expander: Expander) -> list[tuple[int, sympy.Expr]]:
    """A rate such as k (A - B) goes both ways, if each part can only take from its own side."""
    rate = reaction.rate.value
    sides = [[name for name, n in reaction.changes.items() if sign * n < 0] for sign in (1, -1)]
    if not sides[1] or expander.vanishes_without(rate, sides[0]):
        return [(1, rate)]
    pieces = expander.pieces(rate, of_parameters=False)
    forth, back = (sympy.Add(*(s * p.value for p in pieces if s * p.number > 0)) for s in (1, -1))
    if back != 0 and expander.vanishes_without(back, sides[1]):
        return [(sign, own) for sign, own in ((1, forth), (-1, back)) if own != 0]
    return [(1, rate)]


def _gathered(transfers: list[Transfer], expander: Expander) -> list[Transfer]:
    """Arrivals in a state are one event, as are the parts of a rate that follows the population."""
    together = defaultdict(list)
    for position, transfer in enumerate(transfers):
        source, target, rate = transfer[:3]
        is_plain = source and not expander.has_states(rate / sympy.Symbol(source))
        together[source, target, position if is_plain else None].append(transfer)
    return [own[0]._replace(rate=_collected(own, expander)) for own in together.values()]


def _collected(transfers: list[Transfer], expander: Expander) -> sympy.Expr:
    """b S + b I as b (S + I), which is how it was written."""
    if transfers[0].source:  # each part must still show its source as a factor
        return sympy.Add(*(transfer.rate for transfer in transfers))
    by_constant = defaultdict(list)
    for transfer in transfers:
        factors = sympy.Mul.make_args(transfer.rate)
        shape = sympy.Mul(*filter(expander.has_states, factors))
        by_constant[sympy.Mul(*(f for f in factors if not expander.has_states(f)))].append(shape)
    return sympy.Add(*(constant * sympy.Add(*own) for constant, own in by_constant.items()))


def find_counters(
    system: System, transfers: list[Transfer], filling: list[str], infected: list[str]
) -> list[str]:
    """Those fed from nowhere or named for counting; with recruitment, all that only fill."""
    moved_into = {transfer.target for transfer in transfers if transfer.source}
    recruited = {t.target for t in transfers if t.replaced or not t.source}
    is_open = bool(recruited - set(filling))
    named = [n for n in filling if any(map(_COUNTING.search, (n, system.labels.get(n, ""))))]
    return [
        name
        for name in filling
        if name in moved_into | recruited
        and (is_open or name not in moved_into or (name in named and name not in infected))
    ]


def populations(people: list[str], transfers: list[Transfer]) -> list[list[str]]:
    """The sets of states that exchange people."""
    graph = nx.Graph([t[:2] for t in transfers if t.source in people and t.target in people])
    graph.add_nodes_from(people)
    parts = [[name for name in people if name in part] for part in nx.connected_components(graph)]
    return sorted(parts, key=lambda part: people.index(part[0]))


def check_they_are_people(
    system: System,
    expander: Expander,
    transfers: list[Transfer],
    people: list[str],
    infected: Collection[str],
    keys: Keys,
) -> None:
    grouped = {name for own in keys.parts("groups", system.slopes).values() for name in own}
    read_by = defaultdict(list)
    for transfer in transfers:
        for symbol in transfer.rate.free_symbols:
            read_by[symbol.name].append(transfer)
    apart = []  # sets of states in which nobody gets infected, and a term elsewhere that reads each
    for part in populations(people, transfers):
        readers = [t for n in part for t in read_by[n] if {t.source, t.target}.isdisjoint(part)]
        if readers and len({name in infected for name in part}) == 1:
            apart.append((part, readers[0].where))
    for part, where in apart:
        cases = [name for name in infected if name not in part]
        fed = [t.rate for t in transfers if t.target in part and not t.source]
        if any(expander.vanishes_without(rate, cases) for rate in fed):
            raise _reservoir(part, where)
    _check_arrivals(expander, transfers, people, infected)
    for part, where in apart:
        if part[0] in infected:
            raise _reservoir(part, where)
        if not grouped.issuperset(part):
            raise InputError(
                f"{where} depends on {listing(part)}, where nobody is ever infected. If it is a "
                "total, give an equation for everyone in it, and list them in `totals`. If it is "
                "people, put it in `groups`."
            )


def _reservoir(part: list[str], where: str) -> InputError:
    return InputError(
        f"{listing(part)} is not people: nobody is infected into it or passes through it, yet "
        f"{where} depends on it. It looks like a reservoir of pathogen, or free virus among the "
        "cells of one host, and only individuals can be simulated."
    )


def _check_arrivals(
    expander: Expander, transfers: list[Transfer], people: list[str], infected: Collection[str]
) -> None:
    """A gain that goes with two states at once is no birth, and should have had a loss."""
    for transfer in transfers:
        if transfer.source or transfer.target not in people:
            continue
        for piece in expander.pieces(transfer.rate, of_parameters=False):
            powers = piece.shape.as_powers_dict()
            factors = [
                s.name for s in sorted(powers, key=str) if s.is_Symbol and powers[s].is_positive
            ]
            degree = sympy.Add(*(powers[sympy.Symbol(name)] for name in factors))
            cases = [name for name in factors if name in infected]
            if piece.number < 0 or not cases or not (degree - 2).is_nonnegative:
                continue
            healthy = [name for name in factors if name not in infected]
            if transfer.target in infected and healthy and np.any(expander.at_samples(piece.value)):
                raise InputError(
                    f"{transfer.where} looks like infection, but {healthy[0]} does not lose those "
                    f"whom {transfer.target} gains. Check that both equations have the same term."
                )
            if transfer.target in factors and all(s.is_Symbol for s in powers):
                raise InputError(
                    f"{transfer.where} adds to {transfer.target} in step with {listing(factors)}, "
                    "and no state loses as much. Shares of a population that changes size have "
                    "such terms: give the equations for numbers of people instead."
                )
