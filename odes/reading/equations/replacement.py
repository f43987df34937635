"""Death with replacement: whoever leaves is replaced at once, so that a group keeps its size."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import sympy

from odes.declaration.expressions import evaluate
from odes.errors import InputError
from odes.reading.equations import sums
from odes.reading.equations.algebra import Algebra
from odes.reading.equations.collecting import connected
from odes.reading.equations.keys import known, several
from odes.reading.equations.sums import Sum
from odes.reading.equations.system import System, Transfer, listing


def at_fixed_sizes(
    system: System, parts: list[list[str]], sizes: Mapping[str, float]
) -> dict[sympy.Expr, Any]:
    """Random states, in people, in which each of these sets is as large as at the start."""
    values = system.samples(sizes)
    for part in parts:
        symbols = list(map(sympy.Symbol, part))
        start = sum(system.initial.get(name, 0) * sizes[name] for name in part)
        factor = start / sum(values[symbol] for symbol in symbols)
        values |= {symbol: factor * values[symbol] for symbol in symbols}
    return values


def per_person(algebra: Algebra, transfer: Transfer) -> Sum:
    return sums.scaled(transfer.rate, by=sums.raised(algebra.of(str(transfer.source)), -1))


def balanced(
    system: System, algebra: Algebra, transfers: list[Transfer], people: list[str]
) -> Iterator[tuple[list[Transfer], list[Transfer]]]:
    """Each population's arrivals, and the departures that they always equal, if any do."""
    parts = connected(people, [transfer[:2] for transfer in transfers])
    values = at_fixed_sizes(system, parts, algebra.sizes)
    number = {state: place for place, part in enumerate(parts) for state in part}
    arrivals, leaving = defaultdict(list), defaultdict(list)
    for transfer in transfers:
        if not transfer.source and transfer.target in number:
            arrivals[number[transfer.target]].append(transfer)
        elif transfer.source and transfer.target not in number:
            leaving[number[transfer.source]].append(transfer)

    def total(flows: list[Transfer]) -> Any:
        return sum(evaluate(algebra.expression(flow.rate), values) for flow in flows)

    for place, coming in arrivals.items():
        alike = defaultdict(list)
        for transfer in leaving[place]:
            alike[frozenset(per_person(algebra, transfer).items())].append(transfer)
        of_all = [t for same in alike.values() if len(same) == len(parts[place]) for t in same]
        for going in (leaving[place], of_all):
            if going and np.allclose(total(coming), total(going), rtol=1e-9, atol=0):
                yield coming, going
                break


def with_replacement(
    system: System,
    algebra: Algebra,
    transfers: list[Transfer],
    people: list[str],
    infected: list[str],
    given: Any,
) -> list[Transfer]:
    """`given` is True, or the parameters that are rates of death and not of recovery."""
    chosen = None
    if given is not True:
        chosen = {known(n, system.parameters, "parameter") for n in several(given, "replacement")}
    result, settled = list(transfers), set[str | None]()
    for arrivals, leaving in balanced(system, algebra, transfers, people):
        whole = algebra.expression(sums.added(arrival.rate for arrival in arrivals))
        result = [t for t in result if t not in (*arrivals, *leaving)]
        for arrival in arrivals:
            ratio = algebra.expression(arrival.rate) / whole
            share = algebra.expand(sympy.cancel(ratio) if arrivals[1:] else sympy.S.One)
            if arrival.target in infected or algebra.reads(share):
                raise InputError(
                    f"{arrival.where}: only the uninfected, in fixed shares, can replace."
                )
            settled.add(arrival.target)
            for departure in leaving:
                rate = sums.multiplied(departure.rate, share)
                if departure.target:  # a counter goes on counting them
                    result.append(departure._replace(source=None, rate=rate))
                result.append(departure._replace(target=arrival.target, rate=rate, replaced=True))

    at_risk = {t.source for t in transfers if t.source not in infected and t.target in infected}
    returning = [
        transfer
        for transfer in result
        if transfer.source
        and not transfer.replaced
        and transfer.target in at_risk
        and (algebra.symbols(transfer.rate) & chosen if chosen else transfer.target not in settled)
        and (chosen or transfer.source in infected)
    ]
    if not (settled or returning):
        raise InputError(
            "`replacement` needs births that always equal deaths, or a move back to the "
            f"susceptibles that stands for both; {listing(people)} have neither."
        )
    result = [t._replace(replaced=True) if t in returning else t for t in result]
    # Replacing a susceptible changes no count, so no equation shows it. It does end partnerships.
    for target in dict.fromkeys(transfer.target for transfer in returning):
        moves = [t for t in returning if t.target == target]
        each = [per_person(algebra, move) for move in moves]
        for place, rate in enumerate(each):
            if each.index(rate) == place and each.count(rate) == len({t.source for t in moves}):
                rate_of_all = sums.scaled(rate, by=algebra.of(str(target)))
                result.append(moves[0]._replace(source=target, rate=rate_of_all, replaced=True))
    return result
