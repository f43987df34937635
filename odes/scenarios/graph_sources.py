"""The contacts in a list of pairs, an array, a DataFrame or a NetworkX graph."""

import numbers
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from odes import values
from odes.declaration.equations import Equations
from odes.declaration.parts import NOBODY
from odes.errors import InputError, pick, shown
from odes.scenarios.dates import dropped_dates
from odes.scenarios.graphs import Rows
from odes.values import Array

HEADERS = (("source", "target"), ("first", "second"), ("from", "to"), ("v1", "v2"), ("x1", "x2"))


def read_columns(given: object, where: str) -> tuple[Any, Any]:
    entry = values.table(given, ("first", "second"), f"{where}.columns key")
    values.require(entry, ("first", "second"), f"{where}.columns")
    if str(entry["first"]) == str(entry["second"]):
        raise InputError(f"{where}.columns names {entry['first']!r} twice.")
    return entry["first"], entry["second"]


def _whole_numbers(labels: Sequence[Hashable]) -> Array | None:
    def spells_one(label: object) -> bool:
        if isinstance(label, str):
            return label.isascii() and label.isdigit() and len(label) < 18
        if isinstance(label, bool | np.bool_) or not isinstance(label, numbers.Real):
            return False
        return float(label).is_integer() and abs(float(label)) < 2**62

    if not all(map(spells_one, labels)):
        return None
    return np.array([int(label) for label in labels], dtype=np.int64)  # type: ignore[call-overload]


def _from_columns(first: Any, second: Any, where: str, weights: Array | None = None) -> Rows:
    try:
        (a, one), (b, other) = (pd.factorize(pd.Series(column)) for column in (first, second))
    except TypeError:
        raise InputError(f"{where}: a person's label must be a number or text.") from None
    if min(a.min(initial=0), b.min(initial=0)) < 0:
        raise InputError(f"{where}: row {int(np.minimum(a, b).argmin()) + 1} lacks a person.")
    labels, sides = [*one.tolist(), *other.tolist()], np.repeat([0, 1], [len(one), len(other)])
    return Rows(np.column_stack([a, b + len(one)]), labels, sides, _whole_numbers(labels), weights)


def _weights(given: Any) -> Array:
    return pd.to_numeric(pd.Series(given), errors="coerce").to_numpy(dtype=float)


def _from_table(table: pd.DataFrame, columns: tuple[Any, Any] | None, where: str) -> Rows:
    names = {str(name): name for name in table}
    folded = {text.casefold(): name for text, name in names.items()}
    if columns:
        chosen = [names[pick(column, names, "column")] for column in columns]
    else:
        known = [[folded[a], folded[b]] for a, b in HEADERS if a in folded and b in folded]
        if not known and len(names) != 2:
            raise InputError(f"{where}: give `columns`, choosing two of {', '.join(names)}.")
        chosen = known[0] if known else list(names.values())
    weights = _weights(table[folded["weight"]].fillna(1)) if "weight" in folded else None
    rows = _from_columns(table[chosen[0]], table[chosen[1]], where, weights)
    unread = {text: table[name][:100] for text, name in names.items() if name not in chosen}
    return replace(rows, warnings=dropped_dates(unread))


def _side(equations: Equations, name: str, graph: Any, node: Hashable) -> int:
    data, layer = graph.nodes[node], equations.layers[name]
    for key in ("bipartite", "type", "side"):  # as NetworkX and igraph call it, and as we do
        if isinstance(data.get(key), Hashable) and data.get(key) in (0, 1, "first", "second"):
            return int(data[key] in (1, "second"))
    for side, compartments in enumerate((layer.first, layer.second)):
        if any(equations.compartments[c].group == data.get("group") for c in compartments):
            return side
    if graph.is_directed() and not (graph.in_degree(node) and graph.out_degree(node)):
        return int(graph.in_degree(node) > 0)
    return NOBODY


def _from_networkx(equations: Equations, name: str, graph: Any) -> Rows:
    nodes = list(graph.nodes)
    place, edges = {node: i for i, node in enumerate(nodes)}, list(graph.edges(data=True))
    others = equations.layers.keys() - {name}
    in_layer = [edge for edge in edges if str(edge[2].get("layer")) not in others]
    sides = np.array([_side(equations, name, graph, node) for node in nodes], dtype=int)
    compartments = [graph.nodes[node].get("compartment") for node in nodes]
    described = bool(nodes) and all(str(c) in equations.names for c in compartments)
    labels = [graph.nodes[n].get("label", graph.nodes[n].get("name", n)) for n in nodes]
    if len(set(zip(sides.tolist(), map(str, labels), strict=True))) < len(nodes):
        labels = nodes
    # A graph read from a file has text for nodes. If it says who they are, that is what counts.
    from_text = any(isinstance(node, str) for node in nodes)
    some = [data for *_, data in in_layer[:100]]
    attributes = {str(key): [each.get(key) for each in some] for data in some for key in data}
    return Rows(
        np.array([(place[a], place[b]) for a, b, _ in in_layer], dtype=np.int64).reshape(-1, 2),
        labels,
        sides,
        None if described and from_text else _whole_numbers(nodes),
        _weights([data.get("weight", 1) for *_, data in in_layer]),
        [c and str(c) for c in compartments],
        else_labels=described
        or bool(nodes and (sides != NOBODY).all() and not graph.is_directed()),
        skipped=len(edges) - len(in_layer),
        warnings=dropped_dates(attributes),
    )


def rows_of(equations: Equations, name: str, entry: Mapping[str, Any]) -> Rows:
    edges, where = entry["edges"], f"network.{name}.edges"
    if isinstance(edges, Rows):
        return edges
    columns = entry.get("columns")
    if isinstance(edges, pd.DataFrame):
        return _from_table(edges, None if columns is None else read_columns(columns, where), where)
    if columns is not None:
        raise InputError(f"network.{name}.columns is for a CSV file or a DataFrame.")
    if hasattr(edges, "is_directed") and hasattr(edges, "edges"):
        return _from_networkx(equations, name, edges)
    if isinstance(edges, np.ndarray) and edges.shape[1:] == (2,):
        return _from_columns(edges[:, 0], edges[:, 1], where)
    form = "a NetworkX graph, a DataFrame or pairs of people (or a file, in hivabm.scenario)"
    pairs = [values.listed(pair, where, form) for pair in values.listed(edges, where, form)]
    if odd := [pair for pair in pairs if len(pair) != 2]:
        raise InputError(f"{where} = {shown(odd[0])} must be {form}.")
    return _from_columns([a for a, _ in pairs], [b for _, b in pairs], where)
