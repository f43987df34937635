"""A supplied graph: from pairs, a table or NetworkX, to people who are numbered or labelled."""

import hashlib
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from odes import values
from odes.declaration.equations import Equations
from odes.declaration.parts import NOBODY, Layer
from odes.errors import InputError
from odes.reading.contacts import Rows
from odes.reading.times import Clock
from odes.values import Array


@dataclass(frozen=True, eq=False)
class Contacts:
    """Every row of a graph that has times, in order of those."""

    pairs: Array
    seconds: Array
    by_calendar: bool


@dataclass(frozen=True, eq=False)
class Nodes:
    """People with labels of the user's own."""

    labels: Sequence[Hashable]
    sides: Array  # NOBODY for someone outside the layer
    compartments: Array  # NOBODY unless named


@dataclass(frozen=True, eq=False)
class Graph:
    """`edges` are pairs of person numbers, or of places in `nodes` if the people have labels."""

    edges: Array
    nodes: Nodes | None = None
    labels: Mapping[int, Hashable] = field(default_factory=dict)  # by number, if they differ
    rows: int = 0
    merged: int = 0
    ignored: int = 0
    reading: str = ""  # how the values were understood
    warnings: tuple[str, ...] = ()
    contacts: Contacts | None = None

    def digest(self) -> dict[str, Any]:
        """What the manifest holds of it."""
        digest = hashlib.sha256(self.edges.astype("<i8").tobytes())
        if nodes := self.nodes:
            people = [
                list(map(str, nodes.labels)),
                nodes.sides.tolist(),
                nodes.compartments.tolist(),
            ]
            digest.update(repr(people).encode())
        if contacts := self.contacts:
            digest.update(contacts.pairs.astype("<i8").tobytes())
            digest.update((contacts.seconds - contacts.seconds[0]).astype("<f8").tobytes())
        return {"count": len(self.edges), "sha256": digest.hexdigest()}


def _sorted_rows(*columns: Array) -> tuple[Array, ...]:
    """Of whole numbers from 0. As one number for each row, they sort ten times as fast."""
    sizes = [int(column.max(initial=0)) + 1 for column in columns]
    if math.prod(sizes) >= 2**63 or any(column.min(initial=0) < 0 for column in columns):
        order = np.lexsort(columns[::-1])
        return tuple(column[order] for column in columns)
    keys = np.ravel_multi_index(columns, sizes)
    keys.sort()
    return np.unravel_index(keys, sizes)


def _without_mirrors(times: Array, pairs: Array) -> tuple[Array, ...]:
    """Sorted rows of time, lower and higher. A pair listed both ways at one time is there once."""
    is_reversed = pairs[:, 0] > pairs[:, 1]
    if is_reversed.all() or not is_reversed.any():
        return _sorted_rows(times, *_lower_and_higher(pairs))
    *columns, is_reversed = _sorted_rows(times, *_lower_and_higher(pairs), is_reversed.astype(int))
    firsts = np.flatnonzero(
        np.any([np.diff(column, prepend=-1) != 0 for column in columns], axis=0)
    )
    rows, reversed_rows = np.diff(firsts, append=len(times)), np.add.reduceat(is_reversed, firsts)
    kept = np.repeat(firsts, np.maximum(reversed_rows, rows - reversed_rows))
    return tuple(column[kept] for column in columns)


def _lower_and_higher(pairs: Array) -> tuple[Array, Array]:
    return np.minimum(*pairs.T), np.maximum(*pairs.T)


def in_order(pairs: Array) -> Array:
    """One order and no repeats, so that a graph gives the same runs however it was listed."""
    lower, higher = _sorted_rows(
        *_lower_and_higher(pairs.astype(np.int64, copy=False).reshape(-1, 2))
    )
    is_new = np.ones(len(lower), dtype=bool)
    is_new[1:] = (lower[1:] != lower[:-1]) | (higher[1:] != higher[:-1])
    return np.column_stack([lower[is_new], higher[is_new]])


def fault_in(edges: Array, layer: Layer, start: Array) -> str | None:
    """Why these pairs of person numbers cannot be partnerships in the layer."""
    people = int(start.sum())
    compartments = np.searchsorted(np.cumsum(start), edges, side="right")
    in_first = np.isin(compartments, layer.first)
    outside = ~(in_first | np.isin(compartments, layer.second))
    faults = {
        f"is outside the people 0 to {people - 1}": ((edges < 0) | (edges >= people)).any(axis=1),
        "joins a person to themself": edges[:, 0] == edges[:, 1],
        "involves someone who is not in this layer": outside.any(axis=1),
        "lies within one side; it must join the two": (in_first[:, 0] == in_first[:, 1])
        & (not layer.one_pool),
    }
    for fault, faulty in faults.items():
        if faulty.any():
            a, b = edges[faulty.argmax()]
            return f"the edge {a}-{b} {fault}"
    return None


class Reader:
    """Makes a `Graph` of rows, for one layer of a population that starts as `start`."""

    def __init__(
        self, equations: Equations, name: str, start: Array, rows: Rows, clock: Clock | None
    ) -> None:
        self._clock = clock
        self._equations, self._layer, self._start = equations, equations.layers[name], start
        self._where, self._rows = f"network.{name}.edges", rows
        self._pairs, self._ignored = rows.pairs, rows.skipped
        self._warnings: list[str] = []
        for warning in rows.warnings:
            self._warn(warning)
        if rows.weights is not None:
            if not (rows.weights >= 0).all():
                raise InputError(f"{self._where}: a weight is negative or not a number.")
            self._pairs = rows.pairs[rows.weights > 0]
            self._ignored += len(rows.pairs) - len(self._pairs)
            if not np.isin(rows.weights, (0, 1)).all():
                self._warn(
                    "the weights have no effect, but for 0, which is no partnership"
                    + (
                        (
                            ". If they are dates, those are dropped, and all the contacts are "
                            "partnerships at once. To replay them, add `time` to `columns`"
                        )
                        if not clock
                        else ""
                    )
                )

    def _warn(self, message: str) -> None:
        self._warnings.append(f"{self._where}: {message}.")

    def _graph(self, pairs: Array, reading: str, **people: Any) -> Graph:
        edges = in_order(pairs)
        return Graph(
            edges,
            contacts=self._contacts(pairs),
            rows=len(self._rows.pairs) + self._rows.skipped,
            merged=len(pairs) - len(edges),
            ignored=self._ignored,
            reading=reading,
            warnings=tuple(self._warnings),
            **people,
        )

    def _contacts(self, pairs: Array) -> Contacts | None:
        """In one order, however they were listed."""
        if self._clock is None:
            return None
        if not len(pairs):
            raise InputError(f"{self._where} has no contacts.")
        seconds, weights = self._clock.seconds, self._rows.weights
        seconds = seconds if weights is None else seconds[weights > 0]
        ranks, times = pd.factorize(seconds, sort=True)
        ranks, *people = _without_mirrors(ranks, pairs)
        return Contacts(np.stack(people, 1, dtype=np.int32), times[ranks], self._clock.by_calendar)

    def numbered(self, first: int | None) -> Graph:
        """As person numbers, counted from `first`; or in the one other way that can be meant."""
        rows, layer = self._rows, self._layer
        assert rows.numbers is not None
        given = rows.numbers[self._pairs]
        pairs, reading = given - (first or 0), f"person numbers, from {first or 0}"
        if rows.from_file and not self._clock and len(given) > 1 and given[0].tolist() == [0, 1]:
            if fault_in(pairs[:1], layer, self._start):
                given, pairs, self._pairs = given[1:], pairs[1:], self._pairs[1:]
                self._ignored += 1
                reading += ', below the header "0,1"'
            else:
                reading += '; the first row, "0,1", is an edge and not a header'
        fault = fault_in(pairs, layer, self._start)
        if fault is None:
            if rows.counts_from_one and first is None and given.size and given.min() > 0:
                self._warn(
                    "this looks like R's, which counts from 1, but people are numbered from 0. "
                    "Say which with numbered_from = 1 or 0"
                )
            labels = (
                {int(number) - first: int(number) for number in np.unique(given)} if first else {}
            )
            return self._graph(pairs, reading, labels=labels)
        if rows.else_labels:
            return self.labelled()
        if rows.from_file and (by_side := self._by_side(pairs)) is not None:
            self._warn(
                "no row joins the two sides as person numbers, so each column was taken to "
                "number its own side. With `columns`, the graph sets each side's size instead"
            )
            labels = dict(zip(by_side.ravel().tolist(), given.ravel().tolist(), strict=True))
            return self._graph(
                by_side, f"each side's own numbers, from {first or 0}", labels=labels
            )
        raise InputError(
            f"{self._where}: {fault}. If these are labels and not person numbers from "
            f"{first or 0}, give `columns` or labels = true; if they count from 1, "
            "numbered_from = 1."
        )

    def _by_side(self, pairs: Array) -> Array | None:
        layer, start = self._layer, self._start
        if layer.one_pool or any(
            fault_in(pairs[[i]], layer, start) is None for i in range(min(len(pairs), 1000))
        ):
            return None
        compartment = np.repeat(np.arange(len(start)), start.astype(int))
        sides = [np.flatnonzero(np.isin(compartment, side)) for side in (layer.first, layer.second)]
        if pairs.min() < 0 or any(pairs[:, i].max() >= len(sides[i]) for i in (0, 1)):
            return None
        return np.column_stack([sides[i][pairs[:, i]] for i in (0, 1)])

    def labelled(self) -> Graph:
        """Each side has its own labels, and the graph says how many people there are."""
        rows, layer, names = self._rows, self._layer, self._equations.names
        compartments = np.full(len(rows.labels), NOBODY)
        for node, name in enumerate(rows.compartments or ()):
            compartments[node] = names.index(name) if name in names else NOBODY
        by_compartment = np.select(
            [np.isin(compartments, layer.first), np.isin(compartments, layer.second)],
            [0, 1],
            NOBODY,
        )
        given = 0 * rows.sides if layer.one_pool else rows.sides
        sides = np.where(compartments == NOBODY, given, by_compartment)
        if ((sides == NOBODY) & (compartments == NOBODY)).any():
            raise InputError(
                f"{self._where}: say which side each node is on, by an attribute `bipartite` "
                "(0 for the first side, 1 for the second), `group` or `compartment`."
            )
        keys = list(zip(sides.tolist(), map(str, rows.labels), strict=True))
        kept = dict(sorted({key: node for node, key in enumerate(keys)}.items()))
        place = {key: i for i, key in enumerate(kept)}
        pairs = np.array([place[key] for key in keys], dtype=np.int32)[self._pairs]
        chosen = list(kept.values())
        nodes = Nodes([rows.labels[node] for node in chosen], sides[chosen], compartments[chosen])
        ends = nodes.sides.astype(np.int8)[pairs]
        for fault, faulty in (
            ("joins a person to themself", pairs[:, 0] == pairs[:, 1]),
            ("involves someone who is not in this layer", np.minimum(*ends.T) == NOBODY),
            ("lies within one side", (ends[:, 0] == ends[:, 1]) & (not layer.one_pool)),
        ):
            if faulty.any():
                a, b = (nodes.labels[node] for node in pairs[faulty.argmax()])
                raise InputError(f"{self._where}: the edge {a}-{b} {fault}.")
        reading = "labels" if layer.one_pool else "labels, each side having its own"
        return self._graph(pairs, reading, nodes=nodes)


def with_first_cases(equations: Equations, name: str, graph: Graph | None, given: Any) -> Graph:
    """`given` is a list of labels, or a table of them by infected compartment or by side."""
    where, layer = f"network.{name}.first_cases", equations.layers[name]
    if graph is None or graph.nodes is None:
        raise InputError(f"{where} needs `edges` whose people have labels.")
    nodes, infected = graph.nodes, [c.name for c in equations.compartments if c.infected]
    named = {"": given}
    if isinstance(given, Mapping):
        named = values.table(given, [*infected, "first", "second"], f"{where} key")
    places = {
        (side, str(label)): i
        for i, (side, label) in enumerate(zip(nodes.sides, nodes.labels, strict=True))
    }
    compartments = nodes.compartments.copy()
    compartments[np.append(equations.infected, False)[compartments]] = NOBODY
    for key, labels in named.items():
        homes = {side: _home(equations, layer, side, key) for side in range(2 - layer.one_pool)}
        form = "a list of labels; for cases drawn at random, give a number under [initial]"
        for label in [labels] if isinstance(labels, str) else values.listed(labels, where, form):
            sides = [side for side, home in homes.items() if home and (side, str(label)) in places]
            if not sides:
                raise InputError(
                    f"{where}: nobody in the graph{key and ' for '}{key} is {label!r}."
                )
            if len(sides) > 1 or len(homes[sides[0]]) > 1:
                options = [equations.names[c] for side in sides for c in homes[side]]
                raise InputError(
                    f"{where}: {label!r} could be in {' or '.join(options)}. Say which, as in "
                    f"first_cases = {{ {options[0]} = [{label!r}] }}."
                )
            compartments[places[sides[0], str(label)]] = homes[sides[0]][0]
    return replace(graph, nodes=replace(nodes, compartments=compartments))


def _home(equations: Equations, layer: Layer, side: int, key: str) -> list[int]:
    """The compartments on this side that a first case listed under `key` could be in."""
    members = (layer.first, layer.second)[side]
    if key in equations.names:
        return [c for c in members if equations.names[c] == key]
    if key not in ("", ("first", "second")[side]):
        return []
    return sorted(
        {f.target for f in equations.flows if f.infector != NOBODY and f.target in members}
    )
