"""Contacts that are replayed at their dates.

The model fixes how much contact there is. With h its hazard for one pair, P the possible pairs,
and C the contacts in the run's T years, each contact transmits with the chance h P T / C.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from odes.declaration.equations import Equations
from odes.errors import InputError
from odes.reading.times import YEAR
from odes.scenario.partnerships import Partnerships, possible_pairs, side_sizes
from odes.values import Array

CERTAIN = 1 + 1e-9  # the highest chance, with room for rounding


class Dated(NamedTuple):
    """One layer's contacts within a run, in order."""

    years: Array
    pairs: Array  # as its graph numbers people
    worth: float  # of one contact: the years of contact between one pair, times P
    left_out: int  # those after the run's end


def dated_layers(
    network: Mapping[str, Partnerships], start: float, years: float
) -> dict[str, Dated]:
    """The earliest contact in any layer is at the start."""
    records = {n: s.graph.contacts for n, s in network.items() if s.graph and s.graph.contacts}
    if len({record.by_calendar for record in records.values()}) > 1:
        raise InputError("one layer's contacts have calendar dates, and another's numbers.")
    first, layers = min((record.seconds[0] for record in records.values()), default=0), {}
    for name, record in records.items():
        elapsed = (record.seconds - first) / YEAR
        count = int(np.searchsorted(elapsed, years * (1 + 1e-9), side="right"))
        worth = (1 - network[name].casual_share) * years / max(count, 1)
        when = start + np.minimum(elapsed[:count], years)
        if network[name].is_replayed:
            layers[name] = Dated(when, record.pairs[:count], worth, len(elapsed) - count)
    return layers


def highest_chance(
    equations: Equations, name: str, dated: Dated, counts: Array, parameters: Array
) -> float:
    """Of transmission at one contact."""
    layer, hazards = equations.layers[name], equations.coefficients(counts, parameters)
    by_pair = dict[tuple[int, int], float]()
    for flow, hazard in zip(equations.flows, hazards.tolist(), strict=True):
        if flow.layer == name:
            pair = flow.source, flow.infector
            by_pair[pair] = by_pair.get(pair, 0) + hazard
    pairs = possible_pairs(*side_sizes(layer, counts), layer.one_pool) / (1 + layer.one_pool)
    return float(max(by_pair.values(), default=0) * pairs * dated.worth)


def too_few_contacts(name: str, chance: float, year: float) -> InputError:
    return InputError(
        f"network.{name}: in year {year:.6g}, each contact would have to transmit with a chance of "
        f"{chance:.4g}, which is above 1. The model has more contact than these rows can carry. "
        "Lower its transmission, make `years` no longer than the record, or set a casual_share."
    )
