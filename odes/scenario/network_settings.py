"""Read and check the tables `[network.LAYER]`."""

import math
import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from odes import values
from odes.declaration.equations import Equations
from odes.declaration.parts import Layer
from odes.errors import InputError, pick
from odes.reading.contacts import Rows, read_columns, rows_of
from odes.reading.times import read_times
from odes.scenario.degrees import (
    MOST_PARTNERS,
    read_shares,
)
from odes.scenario.graphs import Graph, Reader, fault_in, with_first_cases
from odes.scenario.partnerships import OF_PARTNERSHIPS, Partnerships, as_written, side_sizes
from odes.scenario.targets import SIDES, Asked, Targets
from odes.values import Array

CONTACTS = "dated", "shuffled", "merged"  # what to make of a graph's times
_OF_A_GRAPH = ("columns", "labels", "numbered_from", "time_unit", "date_order")
KEYS = (
    *("partners", "duration", "casual_share", "max_partners", "activity_cv"),
    *("degrees", "concurrency", "edges", *_OF_A_GRAPH, "first_cases", "contacts"),
)

Value = TypeVar("Value")


def read_entries(equations: Equations, given: object) -> dict[str, dict[str, Any] | None]:
    """Each layer's table; None returns it to homogeneous mixing."""
    return {
        name: None if item is None else values.table(item, KEYS, f"network.{name} key")
        for name, item in values.table(given, equations.layers, "layer").items()
    }


def read_graphs(
    equations: Equations,
    entries: Mapping[str, dict[str, Any] | None],
    earlier: Mapping[str, Graph],
    start: Array,
) -> dict[str, Graph]:
    graphs = dict(earlier)
    for name, entry in entries.items():
        if entry is None or ("edges" in entry and entry["edges"] is None):
            graphs.pop(name, None)
        if entry is None:
            continue
        if entry.get("edges") is not None:
            graphs[name] = _read_graph(equations, name, entry, start)
        elif idle := [key for key in _OF_A_GRAPH if entry.get(key) is not None]:
            raise InputError(f"network.{name}.{idle[0]} says how to read `edges`; give them too.")
        if entry.get("first_cases") is not None:
            graphs[name] = with_first_cases(equations, name, graphs.get(name), entry["first_cases"])
    return {name: graphs[name] for name in equations.layers if name in graphs}


def wants_labels(entry: Mapping[str, Any]) -> bool:
    names_people = read_columns(entry.get("columns"), "network").people is not None
    implied = names_people or entry.get("first_cases") is not None
    return implied if entry.get("labels") is None else values.switch(entry["labels"], "labels")


def _rows(equations: Equations, name: str, entry: dict[str, Any]) -> Rows:
    if not isinstance(entry["edges"], str | os.PathLike):
        return rows_of(equations, name, entry)
    from odes.reading.edge_list import GRAPH_FORMATS, read_edge_list, read_graph  # which need Arrow

    path, layer = values.beside(Path(), entry["edges"]), equations.layers[name]
    if path.suffix.lower() in GRAPH_FORMATS:
        return rows_of(equations, name, entry | {"edges": read_graph(path)})
    sides = layer.first, layer.second
    return read_edge_list(
        path,
        read_columns(entry.get("columns"), f"network.{name}"),
        tuple({equations.compartments[c].group for c in side} for side in sides),
        labels=wants_labels(entry) and entry.get("numbered_from") is None,
    )


def _read_graph(equations: Equations, name: str, entry: dict[str, Any], start: Array) -> Graph:
    rows, first = _rows(equations, name, entry), entry.get("numbered_from")
    where, unit = f"network.{name}", entry.get("time_unit")
    if unit is not None and not rows.times:
        raise InputError(f'{where}.time_unit needs times: add time = "NAME" to `columns`.')
    clock = rows.times and read_times(rows.times, unit, entry.get("date_order"), where)
    reader = Reader(equations, name, start, rows, clock)
    if first is None:
        by_label = wants_labels(entry) or rows.numbers is None
        return reader.labelled() if by_label else reader.numbered(None)
    if rows.numbers is None:
        raise InputError(
            f"network.{name}.numbered_from is for person numbers, and these are labels."
        )
    return reader.numbered(values.whole(first, f"network.{name}.numbered_from", high=1))


def read_network(
    equations: Equations,
    entries: Mapping[str, dict[str, Any] | None],
    earlier: Mapping[str, Partnerships],
    graphs: Mapping[str, Graph],
    start: Array,
) -> dict[str, Partnerships]:
    """Lay new settings over the earlier ones."""
    result = dict(earlier)
    # Targets are settled again, since the sizes of the sides may have changed.
    again: dict[str, Any] = {name: {} for name, layer in earlier.items() if layer.targets}
    for name, entry in (again | dict(entries)).items():
        if entry is None:
            result.pop(name, None)
            continue
        layer, kept = equations.layers[name], earlier[name].settings() if name in earlier else {}
        sizes, graph = [int(size) for size in side_sizes(layer, start)], graphs.get(name)
        if "edges" in entry:
            kept.pop("contacts", None)
        if graph and (entry.get("edges") is not None or "partners" not in kept):
            kept["partners"] = len(graph.edges) * (1 + layer.one_pool) / max(sizes[0], 1)
        where = f"network.{name}"
        contacts = _contacts((kept | entry).get("contacts"), graph, where)
        if contacts in (None, "merged"):
            lasting = {"duration": math.inf} if contacts else {}
            entry = lasting | _not_superseded(kept, entry) | entry
        else:
            _warn_of_partnerships(entry, where)
            entry = {k: v for k, v in (kept | entry).items() if k not in OF_PARTNERSHIPS}
            entry |= {"partners": 0, "duration": math.inf}
        result[name] = replace(
            _partnerships(entry, layer, sizes, where), graph=graph, contacts=contacts
        )
    return {name: result[name] for name in equations.layers if name in result}


def _contacts(given: object, graph: Graph | None, where: str) -> str | None:
    choice = None if given is None else pick(given, CONTACTS, f"{where}.contacts")
    if graph and graph.contacts:
        return choice or "dated"
    if choice not in (None, "merged"):
        raise InputError(
            f'{where}.contacts = "{choice}" needs `edges` with times: add time = "NAME" to '
            "`columns`."
        )
    return None


def _warn_of_partnerships(entry: Mapping[str, Any], where: str) -> None:
    for key in OF_PARTNERSHIPS:
        if entry.get(key) not in (None, "inf", math.inf):
            message = f"{where}.{key} has no effect: contacts with dates are not partnerships."
            warnings.warn(message, stacklevel=5)


def _not_superseded(kept: dict[str, Any], entry: Mapping[str, Any]) -> dict[str, Any]:
    """A new target replaces what earlier settings said of the same thing, on its sides."""
    kept = dict(kept)
    for key, others in (("concurrency", ["degrees"]), ("degrees", ["concurrency"])):
        if (given := entry.get(key)) is None:
            continue
        sides = list(given) if hasattr(given, "items") else SIDES
        for other in (*others, "max_partners", "activity_cv"):
            old = kept.get(other)
            old = old if isinstance(old, dict) else dict.fromkeys(SIDES, old)
            if other != "max_partners" or key == "degrees" or 1 in old.values():
                kept[other] = as_written(*(None if s in sides else old[s] for s in SIDES))
        if key == "degrees":
            kept.pop("partners", None)
    return kept


def _by_side(
    given: Any, read: Callable[[Any, str], Value], default: Value, layer: Layer, where: str
) -> tuple[Value, Value]:
    if not hasattr(given, "items"):
        both = default if given is None else read(given, where)
        return both, both
    if layer.one_pool:
        raise InputError(f"{where}: this layer is one pool, with no sides, so give one value.")
    entry = values.table(given, SIDES, f"{where} side")
    first, second = (
        default if entry.get(side) is None else read(entry[side], f"{where}.{side}")
        for side in SIDES
    )
    return first, second


def _cap(value: Any, where: str) -> int | None:
    if math.isinf(values.number(value, where, low=1, infinite=True)):
        return None
    return values.whole(value, where, low=1, high=MOST_PARTNERS)


def _spread(value: Any, where: str) -> float:
    return values.number(value, where, high=5)


def _share(value: Any, where: str) -> float:
    return values.number(value, where, high=1)


def _partnerships(
    entry: dict[str, Any], layer: Layer, sizes: list[int], where: str
) -> Partnerships:
    def by_side(key: str, read: Callable[[Any, str], Any], default: Any = None) -> tuple[Any, Any]:
        return _by_side(entry.get(key), read, default, layer, f"{where}.{key}")

    casual = _share(entry.get("casual_share", 0), f"{where}.casual_share")
    caps, spreads = by_side("max_partners", _cap), by_side("activity_cv", _spread, 0.0)
    degrees, concurrency = by_side("degrees", read_shares), by_side("concurrency", _share)
    has_targets = {*degrees, *concurrency} != {None}
    if casual == 1:
        entry = {"partners": None if has_targets else 0, "duration": math.inf} | entry
    values.require(entry, ["duration"] if has_targets else ["partners", "duration"], where)
    duration = values.number(entry["duration"], f"{where}.duration", above=True, infinite=True)
    if not has_targets:
        partners = values.number(entry["partners"], f"{where}.partners")
        return Partnerships(partners, duration, casual, caps, spreads)
    given = entry.get("partners")
    given = None if given is None else values.number(given, f"{where}.partners")
    sides = list(map(Asked, degrees, concurrency, caps, spreads))
    settled = Targets(where, sides, sizes, layer.one_pool).settle(given)
    first, second = (len(p) - 1 if p else cap for p, cap in zip(settled.shares, caps, strict=True))
    return Partnerships(
        settled.partners, duration, casual, (first, second), spreads, targets=settled
    )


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
        if settings.graph is not None:
            _check_graph(settings, settings.graph, layer, start, f"{where}.edges")


def _check_mean_degree(
    settings: Partnerships, first: int, second: int, one_pool: bool, where: str
) -> None:
    asked = f"{where}.partners = {settings.partners:g}"
    if settings.targets and settings.targets.partners_asked is None:
        asked = f"the mean of {where}.degrees, {settings.partners:.3g},"
    if settings.partners > second - one_pool:
        raise InputError(f"{asked}, but the other side has only {second - one_pool} people.")
    cap = settings.caps[0]
    if cap is not None and not settings.shares[0] and settings.partners > cap:
        raise InputError(f"{asked} is above max_partners = {cap}.")
    cap = settings.caps[1]
    if cap and not settings.shares[1] and settings.partners * first > cap * second * (1 + 1e-12):
        mend = (
            "Lower partners, raise the cap, or cap one side only, as in max_partners = "
            f"{{ first = {cap} }}."
        )
        raise InputError(
            f"{asked} gives the second side {settings.partners * first / second:.4g} partners "
            f"each, above max_partners = {cap}. {'Raise the cap.' if settings.targets else mend}"
        )


def _check_graph(
    settings: Partnerships, graph: Graph, layer: Layer, start: Array, where: str
) -> None:
    edges = graph.edges
    if graph.nodes is None and (fault := fault_in(edges, layer, start)):
        raise InputError(f"{where}: {fault}.")
    if graph.nodes is None:
        sides = ~np.isin(np.searchsorted(np.cumsum(start), edges, side="right"), layer.first)
    else:
        sides = graph.nodes.sides[edges]
    caps = np.array([cap or np.inf for cap in settings.caps])[sides.astype(int)]
    degrees = np.bincount(edges.ravel(), minlength=1)[edges]
    if (degrees > caps).any():
        at = np.unravel_index((degrees - caps).argmax(), edges.shape)
        person = int(edges[at])
        who = graph.nodes.labels[person] if graph.nodes else graph.labels.get(person, person)
        raise InputError(
            f"{where}: person {who} has {degrees[at]} partners, which exceeds max_partners = "
            f"{caps[at]:g}."
        )
