"""The partnership network that a scenario asks for in each layer."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from odes import values
from odes.declaration.equations import Equations
from odes.declaration.parts import Layer
from odes.errors import InputError
from odes.values import Array

MOST_PARTNERS = 1000


@dataclass(frozen=True)
class Partnerships:
    """The network in one layer. `edges` are starting pairs of person numbers."""

    partners: float
    duration: float = math.inf
    casual_share: float = 0.0
    max_partners: int | None = None
    activity_cv: float = 0.0
    edges: Array | None = field(default=None, repr=False, compare=False)

    def settings(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self)}


def side_sizes(layer: Layer, counts: Array) -> tuple[Array, Array]:
    return counts[..., layer.first].sum(axis=-1), counts[..., layer.second].sum(axis=-1)


def read_network(
    equations: Equations, given: object, earlier: Mapping[str, Partnerships], start: Array
) -> dict[str, Partnerships]:
    """Lay new settings over the earlier ones; None returns a layer to homogeneous mixing."""
    result = dict(earlier)
    for name, item in values.table(given, equations.layers, "layer").items():
        if item is None:
            result.pop(name, None)
            continue
        entry = values.table(item, (f.name for f in fields(Partnerships)), f"network.{name} key")
        if entry.get("edges") is not None:
            entry["edges"] = _read_pairs(entry["edges"], f"network.{name}.edges")
            layer = equations.layers[name]
            ends = len(entry["edges"]) * (2 if layer.one_pool else 1)
            entry.setdefault("partners", ends / max(int(side_sizes(layer, start)[0]), 1))
        kept = earlier[name].settings() if name in earlier else {}
        result[name] = _partnerships(kept | entry, f"network.{name}")
    return {name: result[name] for name in equations.layers if name in result}


def _partnerships(entry: dict[str, Any], where: str) -> Partnerships:
    casual = values.number(entry.get("casual_share", 0), f"{where}.casual_share", high=1)
    if casual == 1:
        entry = {"partners": 0, "duration": math.inf} | entry
    values.require(entry, ("partners", "duration"), where)
    cap = entry.get("max_partners")
    if cap is not None:
        cap = values.whole(cap, f"{where}.max_partners", low=1, high=MOST_PARTNERS)
    return Partnerships(
        values.number(entry["partners"], f"{where}.partners"),
        values.number(entry["duration"], f"{where}.duration", above=True, infinite=True),
        casual,
        cap,
        values.number(entry.get("activity_cv", 0), f"{where}.activity_cv", high=5),
        entry.get("edges"),
    )


def _read_pairs(edges: Any, where: str) -> Array:
    fault = InputError(f"{where} must be a NetworkX graph or pairs of whole person numbers.")
    try:
        pairs = np.array(list(edges.edges()) if hasattr(edges, "edges") else edges)
    except (ValueError, TypeError):
        raise fault from None
    if pairs.size == 0:
        return np.zeros((0, 2), dtype=np.int64)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or pairs.dtype.kind not in "iu":
        raise fault
    # One order, so that the same graph gives the same runs however it was listed.
    pairs = np.sort(pairs.astype(np.int64), axis=1)
    return pairs[np.lexsort(pairs.T[::-1])]


def check_network(equations: Equations, network: Mapping[str, Partnerships], start: Array) -> None:
    """Refuse a network that the starting population cannot have."""
    joined: set[frozenset[int]] = set()
    for name, settings in network.items():
        layer, where = equations.layers[name], f"network.{name}"
        pairs = {frozenset((a, b)) for a in layer.first for b in layer.second}
        if pairs & joined:
            raise InputError(f"{where} joins the same people as another layer with a network.")
        joined |= pairs
        first, second = (int(size) for size in side_sizes(layer, start))
        if first and second:
            _check_mean_degree(settings, first, second, layer.one_pool, where)
        if settings.edges is not None:
            _check_edges(settings.edges, settings.max_partners, layer, start, where)


def _check_mean_degree(
    settings: Partnerships, first: int, second: int, one_pool: bool, where: str
) -> None:
    asked = f"{where}.partners = {settings.partners:g}"
    if settings.partners > second - one_pool:
        raise InputError(f"{asked}, but the other side has only {second - one_pool} people.")
    cap = settings.max_partners
    if cap is not None and settings.partners > cap:
        raise InputError(f"{asked} is above max_partners = {cap}.")
    if cap is not None and settings.partners * first > cap * second * (1 + 1e-12):
        raise InputError(
            f"{asked} gives the second side {settings.partners * first / second:.4g} partners "
            f"each, above max_partners = {cap}. Lower partners or raise the cap."
        )


def _check_edges(edges: Array, cap: int | None, layer: Layer, start: Array, where: str) -> None:
    def refuse(faulty: Any, fault: str) -> None:
        if faulty.any():
            a, b = edges[faulty.argmax()]
            raise InputError(f"{where}.edges: the edge {a}-{b} {fault}.")

    people = int(start.sum())
    refuse(((edges < 0) | (edges >= people)).any(1), f"is outside the people 0 to {people - 1}")
    refuse(edges[:, 0] == edges[:, 1], "joins a person to themself")
    refuse((np.diff(edges, axis=0, prepend=-1) == 0).all(1), "is listed twice")
    compartments = np.searchsorted(np.cumsum(start), edges, side="right")
    in_first = np.isin(compartments, layer.first)
    outside = ~(in_first | np.isin(compartments, layer.second))
    refuse(outside.any(1), "involves someone who is not in this layer")
    if not layer.one_pool:
        refuse(in_first[:, 0] == in_first[:, 1], "lies within one side; it must join the two")
    if cap is not None:
        refuse((np.bincount(edges.ravel())[edges] > cap).any(1), f"exceeds max_partners = {cap}")
