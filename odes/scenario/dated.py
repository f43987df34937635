"""Contacts that are replayed at their dates.

The model fixes how much contact there is. With h its hazard for one pair, P the possible pairs,
and C the contacts in the record's T years, each contact transmits with the chance h P T / C.
"""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import sympy

from odes.declaration.equations import Equations
from odes.declaration.parts import Declaration, Parameter
from odes.errors import InputError
from odes.reading.times import YEAR
from odes.scenario.partnerships import Partnerships, possible_pairs, side_sizes
from odes.values import Array

CERTAIN = 1 + 1e-9  # the highest chance, with room for rounding


class Dated(NamedTuple):
    """One layer's whole record, in order."""

    years: Array
    pairs: Array  # as its graph numbers people
    within_run: int  # how many of them


def worth_of_a_contact(layer: Partnerships) -> float:
    """Times P, this is the years of contact between one pair that it stands for."""
    assert layer.graph and layer.graph.contacts
    seconds = layer.graph.contacts.seconds
    return float((1 - layer.casual_share) * (seconds[-1] - seconds[0]) / YEAR / len(seconds))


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
        np.minimum(elapsed[:count], years, out=elapsed[:count])
        if network[name].is_replayed:
            layers[name] = Dated(start + elapsed, record.pairs, count)
    return layers


def highest_chance(
    equations: Equations, name: str, settings: Partnerships, counts: Array, parameters: Array
) -> float:
    """Of transmission at one contact."""
    layer, hazards = equations.layers[name], equations.coefficients(counts, parameters)
    by_pair = dict[tuple[int, int], float]()
    for flow, hazard in zip(equations.flows, hazards.tolist(), strict=True):
        if flow.layer == name:
            pair = flow.source, flow.infector
            by_pair[pair] = by_pair.get(pair, 0) + hazard
    pairs = possible_pairs(*side_sizes(layer, counts), layer.one_pool) / (1 + layer.one_pool)
    return float(max(by_pair.values(), default=0) * pairs * worth_of_a_contact(settings))


def too_few_contacts(name: str, chance: float, year: float) -> InputError:
    return InputError(
        f"network.{name}: in year {year:.6g}, each contact would have to transmit with a chance of "
        f"{chance:.4g}, which is above 1. The model has more contact than these rows can carry. "
        "Give the chance at one contact as `risk`, lower its transmission, or set a casual_share."
    )


def with_risk_factor(declaration: Declaration, layer: str) -> tuple[Declaration, str]:
    """With a parameter that multiplies this layer's hazards, and its name."""
    meaning = f"the factor on the hazards in layer {layer} that gives its `risk`"
    for name, parameter in declaration.parameters.items():
        if parameter.meaning == meaning:
            return declaration, name
    options = (f"risk_factor{number if number > 1 else ''}" for number in itertools.count(1))
    name = next(n for n in options if n not in (*declaration.parameters, *declaration.names))
    added = Parameter(name, 1.0, "factor", meaning, "set by you", 0.0, np.inf)
    flows = (
        replace(flow, rate=flow.rate * sympy.Symbol(name)) if flow.layer == layer else flow
        for flow in declaration.flows
    )
    parameters = {**declaration.parameters, name: added}
    return replace(declaration, parameters=parameters, flows=tuple(flows)), name
