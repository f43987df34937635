"""The partnership network that a scenario asks for in each layer, and its rules."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from odes import values
from odes.declaration.equations import Equations
from odes.declaration.parts import Layer
from odes.errors import InputError
from odes.scenarios.graph_sources import rows_of
from odes.scenarios.graphs import Graph, Reader, fault_in, with_first_cases
from odes.values import Array

MOST_PARTNERS = 1000
# A shortfall of partnerships is made up at this rate a year, so within about a week.
MAKE_UP_RATE = 50.0
# How often a search for someone who is not already a partner is tried before it is given up.
TRIES = 20
SIDES = ("first", "second")
_OF_A_GRAPH = ("columns", "labels", "numbered_from")
KEYS = (
    *("partners", "duration", "casual_share", "max_partners", "activity_cv"),
    *("edges", *_OF_A_GRAPH, "first_cases"),
)

Value = TypeVar("Value")


def wanted_partnerships(
    partners: float, cap: float, first: float, second: float, pool: bool
) -> float:
    """The number that gives the first side its mean, as far as the second's size and cap allow."""
    if pool:
        return max(min(partners, first - 1), 0) * first / 2
    return min(min(partners, second) * first, float(cap) * second)


def formation_rate(wanted: float, present: float, end_rate: float) -> float:
    """Replace the partnerships that end by themselves, and make up any shortfall."""
    rate = wanted * end_rate + MAKE_UP_RATE * (wanted - present)
    return rate if rate > 0.0 else 0.0


def possible_pairs(size: Any, other_size: Any, alike: Any) -> Any:
    """Whose contact two cells' partnerships share. If they are `alike`, each pair counts twice."""
    return size * (other_size - alike)


@dataclass(frozen=True)
class Partnerships:
    """The network in one layer. `caps` and `spreads` of activity are by side."""

    partners: float
    duration: float = math.inf
    casual_share: float = 0.0
    caps: tuple[int | None, int | None] = (None, None)
    spreads: tuple[float, float] = (0.0, 0.0)
    graph: Graph | None = field(default=None, repr=False)

    def settings(self) -> dict[str, Any]:
        """As a user would write them, but for the graph."""
        by_side = {"max_partners": self.caps, "activity_cv": self.spreads}
        return {
            "partners": self.partners,
            "duration": self.duration,
            "casual_share": self.casual_share,
            **{
                key: first if first == second else {"first": first, "second": second}
                for key, (first, second) in by_side.items()
            },
        }


def side_sizes(layer: Layer, counts: Array) -> tuple[Array, Array]:
    return counts[..., layer.first].sum(axis=-1), counts[..., layer.second].sum(axis=-1)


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
    implied = any(entry.get(key) is not None for key in ("columns", "first_cases"))
    return implied if entry.get("labels") is None else values.switch(entry["labels"], "labels")


def _read_graph(equations: Equations, name: str, entry: dict[str, Any], start: Array) -> Graph:
    rows, first = rows_of(equations, name, entry), entry.get("numbered_from")
    reader = Reader(equations, name, start, rows)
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
    for name, entry in entries.items():
        if entry is None:
            result.pop(name, None)
            continue
        layer, kept = equations.layers[name], earlier[name].settings() if name in earlier else {}
        if entry.get("edges") is not None:
            ends = len(graphs[name].edges) * (1 + layer.one_pool)
            kept["partners"] = ends / max(int(side_sizes(layer, start)[0]), 1)
        result[name] = _partnerships(kept | entry, layer, graphs.get(name), f"network.{name}")
    return {name: result[name] for name in equations.layers if name in result}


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


def _partnerships(
    entry: dict[str, Any], layer: Layer, graph: Graph | None, where: str
) -> Partnerships:
    casual = values.number(entry.get("casual_share", 0), f"{where}.casual_share", high=1)
    if casual == 1:
        entry = {"partners": 0, "duration": math.inf} | entry
    values.require(entry, ("partners", "duration"), where)
    return Partnerships(
        values.number(entry["partners"], f"{where}.partners"),
        values.number(entry["duration"], f"{where}.duration", above=True, infinite=True),
        casual,
        _by_side(entry.get("max_partners"), _cap, None, layer, f"{where}.max_partners"),
        _by_side(entry.get("activity_cv"), _spread, 0.0, layer, f"{where}.activity_cv"),
        graph,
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
    if settings.partners > second - one_pool:
        raise InputError(f"{asked}, but the other side has only {second - one_pool} people.")
    cap = settings.caps[0]
    if cap is not None and settings.partners > cap:
        raise InputError(f"{asked} is above max_partners = {cap}.")
    cap = settings.caps[1]
    if cap is not None and settings.partners * first > cap * second * (1 + 1e-12):
        raise InputError(
            f"{asked} gives the second side {settings.partners * first / second:.4g} partners "
            f"each, above max_partners = {cap}. Lower partners, raise the cap, or cap one "
            f"side only, as in max_partners = {{ first = {cap} }}."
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
