"""Transfers that cannot be events among people: say what is really wrong, and the way out."""

from collections import defaultdict
from collections.abc import Collection

import networkx as nx
import numpy as np

from odes.errors import InputError
from odes.reading.equations import sums
from odes.reading.equations.algebra import Algebra
from odes.reading.equations.coefficients import is_negative
from odes.reading.equations.collecting import connected
from odes.reading.equations.keys import Keys
from odes.reading.equations.matching import PRINTED
from odes.reading.equations.sums import Sum
from odes.reading.equations.system import Transfer, listing


def check_they_are_people(
    algebra: Algebra,
    transfers: list[Transfer],
    people: list[str],
    infected: Collection[str],
    keys: Keys,
) -> None:
    infections = [
        t
        for t in transfers
        if t.source and t.source not in infected and t.target in infected and not t.replaced
    ]
    _check_arrivals(algebra, transfers, people, infected, keys.logistic is not None)
    for transfer in infections:
        if not algebra.vanishes_without(transfer.rate, infected):
            raise InputError(
                f"{transfer.where} {_no_infector(algebra, transfer, transfers, infected)}"
            )
    _check_apart(algebra, transfers, people, infected, keys.grouped(people))
    if not infections:
        raise InputError(
            f"no term takes people from an uninfected state to "
            f"{listing(sorted(infected) or ['`infected`'])}. Check `infected`. If the susceptibles "
            "have no equation, write them as N - I; or as 1 - I, and give `people`."
        )


def _no_infector(
    algebra: Algebra, infection: Transfer, transfers: list[Transfer], infected: Collection[str]
) -> str:
    source, target = str(infection.source), infection.target
    idle = {p: n for p, n in infection.rate.items() if not {*algebra.states_in(p)} & {*infected}}
    force = sums.scaled(idle, by=sums.raised(algebra.of(source), -1))
    moves = nx.DiGraph([t[:2] for t in transfers if t.source and t.target and not t.replaced])
    for state in sorted({s for product in force for s in algebra.states_in(product)} - {source}):
        if state not in moves or not moves.in_degree(state):
            return _shed([state], "infects")
        return (
            f"infects in step with {state}, which is not in `infected`. If it is people, add it "
            "there. A reservoir of pathogen cannot be simulated."
        )
    at_risk = any(
        t.source == source and t.target in infected and algebra.vanishes_without(t.rate, infected)
        for t in transfers
    )
    fed = [t for t in transfers if t.target == source]
    if not at_risk and fed and all(algebra.vanishes_without(t.rate, infected) for t in fed):
        return (
            f"moves people from {source} to {target} with nobody to infect them. If people in "
            f"{source} carry the infection, as before a relapse, list {source} in `infected`."
        )
    return (
        f"infects at the rate {algebra.text(force)} even when nobody is infected. Infection needs "
        f"an infector here. If people in {source} are infected already, list it in `infected`; "
        f"for cases from outside, add a gain to {target} alone."
    )


def _shed(part: list[str], what: str) -> str:
    return (
        f"{what} in step with {listing(part)}, which nobody enters from another state. If it is "
        "people or vectors, give the uninfected among them an equation, or write them as a total "
        "less the infected. Otherwise it is not people: a reservoir of pathogen, or free virus in "
        "one host, cannot be simulated."
    )


def _check_apart(
    algebra: Algebra,
    transfers: list[Transfer],
    people: list[str],
    infected: Collection[str],
    grouped: Collection[str],
) -> None:
    """Sets of states in which nobody gets infected, though a term elsewhere reads them."""
    parts = connected(people, [transfer[:2] for transfer in transfers])
    parts = [part for part in parts if len({state in infected for state in part}) == 1]
    readers = defaultdict(list)
    for transfer in transfers if parts else ():
        for state in algebra.reads(transfer.rate):
            readers[state].append(transfer)
    for part in parts:
        outside = [t for s in part for t in readers[s] if {t.source, t.target}.isdisjoint(part)]
        cases = [state for state in infected if state not in part]
        fed = [t.rate for t in transfers if t.target in part and not t.source]
        if not outside:
            continue
        if part[0] in infected or any(algebra.vanishes_without(rate, cases) for rate in fed):
            raise InputError(f"{outside[0].where} {_shed(part, 'changes')}")
        # Those who are counted in a total with others are people, as the vaccinated at birth are.
        totals = (algebra.reads(terms) for terms in algebra.denominators.values())
        is_counted = any(total > set(part) for total in totals)
        parents = {state for rate in fed for state in algebra.reads(rate)}
        if not (is_counted or parents - set(part) or set(part) <= set(grouped)):
            raise InputError(
                f"{outside[0].where} depends on {listing(part)}, where nobody is ever infected. If "
                "it is a total, list its states in `totals`. If it is people, put it in `groups`."
            )


def _check_arrivals(
    algebra: Algebra,
    transfers: list[Transfer],
    people: list[str],
    infected: Collection[str],
    is_logistic: bool,
) -> None:
    """A gain that goes with two states at once is no birth, and should have had a loss."""
    crowded = {
        transfer.target: transfer.where
        for transfer in transfers
        if not transfer.source and transfer.target in people
        for shape, coefficient in algebra.by_shape(transfer.rate).items()
        if algebra.degree(shape) > 1 and is_negative(algebra, coefficient)
    }
    if crowded and all(state in infected for state in crowded) and not is_logistic:
        state, where = next(iter(crowded.items()))
        raise InputError(
            f"{where} looks like infection of people who have no equation, but their number cannot "
            "be worked out. Define them, as in S = N - I, with a value for N; or as 1 - I, and "
            f"give `people`. If it is births into {state} that crowding slows, write "
            'logistic = "births".'
        )
    moved: dict[str | None, list[Sum]] = defaultdict(list)
    for transfer in transfers:
        moved[transfer.target] += [transfer.rate] if transfer.source else []
    for transfer in transfers:
        target = transfer.target
        if transfer.source or target not in people:
            continue
        for shape, coefficient in algebra.by_shape(transfer.rate).items():
            actors = algebra.states_in(shape)
            if algebra.degree(shape) < 2 or set(actors).isdisjoint(infected):
                continue
            gain = algebra.value(sums.scaled(coefficient, by=shape))
            if np.all(gain <= 2 * PRINTED * algebra.value(sums.added(moved[target]))):
                continue
            healthy = [state for state in actors if state not in infected]
            if target in infected and healthy:
                raise InputError(
                    f"{transfer.where} looks like infection, but {healthy[0]} does not lose those "
                    f"whom {target} gains. Check that both equations have the same term."
                )
            if target in actors and len(actors) == len(shape):
                raise InputError(
                    f"{transfer.where} adds to {target} in step with {listing(actors)}, and no "
                    "state loses as much. Shares of a population that changes size have such "
                    "terms: if that is what these are, give `people`, with shares that add up to 1."
                )
