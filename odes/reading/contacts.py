"""The contacts in a list of pairs, an array, a DataFrame or a NetworkX graph."""

import numbers
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from odes import values
from odes.declaration.equations import Equations
from odes.declaration.parts import NOBODY
from odes.errors import InputError, pick, shown
from odes.reading.times import Times, dropped_dates
from odes.values import Array

HEADERS = (("source", "target"), ("first", "second"), ("from", "to"), ("v1", "v2"), ("x1", "x2"))


@dataclass(frozen=True, eq=False)
class Rows:
    """Contacts as they were given. Each of the `pairs` is two places in `labels`."""

    pairs: Array
    labels: Sequence[Hashable]
    sides: Array  # by label: its column or side, or NOBODY if that is not known
    numbers: Array | None = None  # by label: the whole number that it spells, if all do
    weights: Array | None = None
    compartments: Sequence[str | None] | None = None  # by label, where the graph says
    else_labels: bool = False  # whether to take labels if the numbers do not fit the population
    from_file: bool = False
    counts_from_one: bool = False  # whether the writer, such as R, usually does
    skipped: int = 0  # rows of another layer
    warnings: tuple[str, ...] = ()
    times: Times | None = None


class Columns(NamedTuple):
    """Each is a name, or in a file also a position from 1."""

    people: tuple[Any, Any] | None = None
    time: Any = None


def read_columns(given: object, where: str) -> Columns:
    if given is None:
        return Columns()
    entry = values.table(given, ("first", "second", "time"), f"{where}.columns key")
    if entry.keys() == {"time"}:
        return Columns(time=entry["time"])
    values.require(entry, ("first", "second"), f"{where}.columns")
    names = list(map(str, entry.values()))
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{where}.columns names {twice[0]!r} twice.")
    return Columns((entry["first"], entry["second"]), entry.get("time"))


def _timed(rows: Rows, cells: Any, where: str) -> Rows:
    by_row = pd.Series(cells).set_axis(pd.RangeIndex(1, len(cells) + 1))
    return replace(rows, times=Times(by_row, f"{where}, row"), warnings=())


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


def _from_table(table: pd.DataFrame, columns: Columns, where: str) -> Rows:
    names = {str(name): name for name in table}
    if columns.time is not None:
        time = names[pick(columns.time, names, "column")]
        rows = _from_table(table.drop(columns=time), Columns(columns.people), where)
        return _timed(rows, table[time], where)
    folded = {text.casefold(): name for text, name in names.items()}
    if columns.people:
        chosen = [names[pick(column, names, "column")] for column in columns.people]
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


def _from_networkx(equations: Equations, name: str, graph: Any, time: Any) -> Rows:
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
    rows = Rows(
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
    if time is None:
        return rows
    key = pick(time, attributes, "attribute of the edges")
    return _timed(rows, [data.get(key) for *_, data in in_layer], f"network.{name}.edges")


def rows_of(equations: Equations, name: str, entry: Mapping[str, Any]) -> Rows:
    edges, where = entry["edges"], f"network.{name}.edges"
    columns = read_columns(entry.get("columns"), f"network.{name}")
    if isinstance(edges, pd.DataFrame):
        return _from_table(edges, columns, where)
    is_graph = hasattr(edges, "is_directed") and hasattr(edges, "edges")
    if columns.people or (columns.time is not None and not is_graph):
        raise InputError(f"network.{name}.columns is for a CSV file or a DataFrame.")
    if is_graph:
        return _from_networkx(equations, name, edges, columns.time)
    if isinstance(edges, np.ndarray) and edges.shape[1:] == (2,):
        return _from_columns(edges[:, 0], edges[:, 1], where)
    form = "a file, a NetworkX graph, a DataFrame or pairs of people"
    pairs = [values.listed(pair, where, form) for pair in values.listed(edges, where, form)]
    has_times = entry.get("time_unit") is not None or entry.get("contacts") is not None
    width = 3 if has_times and pairs and len(pairs[0]) == 3 else 2
    if odd := [pair for pair in pairs if len(pair) != width]:
        timed = ' With a time as the third, add contacts = "dated".' if len(odd[0]) == 3 else ""
        raise InputError(f"{where} = {shown(odd[0])} must be {form}.{timed}")
    rows = _from_columns([pair[0] for pair in pairs], [pair[1] for pair in pairs], where)
    return _timed(rows, [pair[2] for pair in pairs], where) if width == 3 else rows
