"""Death with replacement: whoever leaves is replaced at once, so that a group keeps its size."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import sympy

from odes.conversion.keys import known, several
from odes.conversion.system import System, Transfer, listing
from odes.conversion.transfers import populations
from odes.declaration.expressions import evaluate
from odes.errors import InputError


def at_fixed_sizes(system: System, parts: list[list[str]]) -> dict[sympy.Expr, Any]:
    """Random states in which each of these sets is as large as at the start."""
    values = system.samples()
    for part in parts:
        symbols = list(map(sympy.Symbol, part))
        factor = sum(system.initial.get(name, 0) for name in part) / sum(values[s] for s in symbols)
        values |= {symbol: factor * values[symbol] for symbol in symbols}
    return values


def balanced(
    system: System, transfers: list[Transfer], people: list[str]
) -> Iterator[tuple[list[Transfer], list[Transfer]]]:
    """Each population's arrivals, and the departures that they always equal, if any do."""
    parts = populations(people, transfers)
    values = at_fixed_sizes(system, parts)
    for part in parts:
        arrivals = [t for t in transfers if not t.source and t.target in part]
        leaving = [t for t in transfers if t.source in part and t.target not in people]
        each = [t.rate / sympy.Symbol(str(t.source)) for t in leaving]
        of_all = [t for t, rate in zip(leaving, each, strict=True) if each.count(rate) == len(part)]
        for own in (leaving, of_all) if arrivals else ():
            coming, going = (sum(evaluate(t.rate, values) for t in ts) for ts in (arrivals, own))
            if own and np.allclose(coming, going, rtol=1e-9, atol=0):
                yield arrivals, own
                break


def with_replacement(
    system: System, transfers: list[Transfer], people: list[str], infected: list[str], given: Any
) -> list[Transfer]:
    """`given` is True, or the parameters that are rates of death and not of recovery."""
    chosen = None
    if given is not True:
        names = (
            known(name, system.parameters, "parameter") for name in several(given, "replacement")
        )
        chosen = set(map(sympy.Symbol, names))
    result, settled = list(transfers), set[str | None]()
    for arrivals, leaving in balanced(system, transfers, people):
        whole = sympy.Add(*(arrival.rate for arrival in arrivals))
        result = [t for t in result if t not in (*arrivals, *leaving)]
        for arrival in arrivals:
            share = sympy.cancel(arrival.rate / whole) if arrivals[1:] else sympy.S.One
            if arrival.target in infected or share.free_symbols & system.symbols:
                raise InputError(
                    f"{arrival.where}: only the uninfected, in fixed shares, can replace."
                )
            settled.add(arrival.target)
            for departure in leaving:
                if departure.target:  # a counter goes on counting them
                    result.append(departure._replace(source=None, rate=departure.rate * share))
                rate = departure.rate * share
                result.append(departure._replace(target=arrival.target, rate=rate, replaced=True))

    at_risk = {t.source for t in transfers if t.source not in infected and t.target in infected}
    returning = [
        transfer
        for transfer in result
        if transfer.source
        and not transfer.replaced
        and transfer.target in at_risk
        and (transfer.rate.free_symbols & chosen if chosen else transfer.target not in settled)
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
        own = [t for t in returning if t.target == target]
        each = [t.rate / sympy.Symbol(str(t.source)) for t in own]
        for rate in dict.fromkeys(r for r in each if each.count(r) == len({t.source for t in own})):
            result.append(
                own[0]._replace(source=target, rate=rate * sympy.Symbol(str(target)), replaced=True)
            )
    return result
