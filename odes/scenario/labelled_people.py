"""The people of a scenario's labelled graphs: how many of each kind, and who is which in a run."""

import functools
from collections.abc import Collection, Hashable, Mapping

import numpy as np

from odes.declaration.equations import Equations
from odes.declaration.parts import NOBODY
from odes.errors import InputError
from odes.scenario.graphs import Graph
from odes.values import Array

Side = frozenset[int]


class LabelledPeople:
    """Sides that share a compartment share their labels, so one man can be in two layers' graphs.

    A cell is the compartments that someone could be in, given the sides that they appear on.
    """

    def __init__(self, equations: Equations, graphs: tuple[tuple[str, Graph], ...]) -> None:
        self._equations = equations
        joined, cell_of = functools.cache(self._joined), functools.cache(self._cell_of)
        cell_for = functools.cache(self._cell_for)
        with_side = functools.cache(lambda seen, side: seen | {side})
        layers = [equations.layers[name] for name, _ in graphs]
        self._sides = {frozenset(side) for layer in layers for side in (layer.first, layer.second)}
        self.labels: list[Hashable] = []
        self.of_nodes: dict[str, Array] = {}  # by layer: which of them each node of its graph is
        people: dict[tuple[Side, str], int] = {}
        seen_on: list[frozenset[Side]] = []
        named: list[int] = []
        for (name, graph), layer in zip(graphs, layers, strict=True):
            assert graph.nodes
            sides, numbers = (frozenset(layer.first), frozenset(layer.second)), []
            for label, side, compartment in zip(
                graph.nodes.labels,
                graph.nodes.sides.tolist(),
                graph.nodes.compartments.tolist(),
                strict=True,
            ):
                among = frozenset([compartment]) if side == NOBODY else sides[side]
                number = people.setdefault((joined(among), str(label)), len(people))
                if number == len(named):
                    self.labels.append(label)
                    seen_on.append(frozenset())
                    named.append(NOBODY)
                seen_on[number] = with_side(seen_on[number], among)
                named[number] = max(named[number], compartment)
                numbers.append(number)
            self.of_nodes[name] = np.array(numbers, dtype=np.int64)
        self._named = np.array(named, dtype=int)
        cells = {cell: list[int]() for cell in map(self._cell_of, set().union(*self._sides))}
        for number, (sides_seen, compartment) in enumerate(zip(seen_on, named, strict=True)):
            cell = cell_for(sides_seen) if compartment == NOBODY else cell_of(compartment)
            if cell is None:
                raise InputError(
                    f"{self.labels[number]!r} is on sides of two layers that have no compartment "
                    "in common. Give different people different labels."
                )
            cells.setdefault(cell, []).append(number)
        self._cells = {cell: np.array(cells[cell], dtype=int) for cell in sorted(cells)}

    def _joined(self, among: Side) -> Side:
        wider = among.union(*(side for side in self._sides if side & among))
        return among if wider == among else self._joined(wider)

    def _sides_with(self, compartment: int) -> frozenset[Side]:
        return frozenset(side for side in self._sides if compartment in side)

    def _cell_of(self, compartment: int) -> tuple[int, ...]:
        sides, everything = self._sides_with(compartment), range(len(self._equations.names))
        return (
            tuple(c for c in everything if self._sides_with(c) == sides)
            if sides
            else (compartment,)
        )

    def _cell_for(self, sides: frozenset[Side]) -> tuple[int, ...] | None:
        fitting = sorted(
            frozenset.intersection(*sides), key=lambda c: (len(self._sides_with(c)), c)
        )
        return self._cell_of(fitting[0]) if fitting else None

    def counts(self, initial: Mapping[str, int], kept: Collection[str]) -> dict[str, int]:
        """The start that the graphs give. First cases stay as they are, unless some are named.

        Even then those in `kept` do, and the rest of them are drawn at random.
        """
        equations, names, counts = self._equations, self._equations.names, dict(initial)
        named = np.bincount(self._named[self._named != NOBODY], minlength=len(names))
        for cell, people in self._cells.items():
            cases = [c for c in cell if equations.infected[c]]
            others = [c for c in cell if not equations.infected[c]]
            for c in cases:
                if named.any() and names[c] not in kept:
                    counts[names[c]] = int(named[c])
                if counts[names[c]] < named[c]:
                    raise InputError(
                        f"the graph names {named[c]} first cases in {names[c]}, so there cannot "
                        f"be {counts[names[c]]}. Leave out --index, --init or `first_cases`."
                    )
            free = len(people) - sum(counts[names[c]] for c in cases) - named[others].sum()
            if free < 0 or (free and not others):
                asked = ", ".join(f"{names[c]} = {counts[names[c]]:,}" for c in cases)
                raise InputError(
                    f"the graph has room for {len(people) - named[others].sum():,} first cases "
                    f"where the start has {asked}. Change that under [initial], or name the "
                    "`first_cases`."
                )
            shares = np.array([max(initial[names[c]] - named[c], 0) for c in others], dtype=float)
            shares = shares if shares.any() else np.ones(len(others))
            ends = np.round(free * np.cumsum(shares) / max(shares.sum(), 1))
            for c, count in zip(others, np.diff(ends, prepend=0), strict=True):
                counts[names[c]] = int(count + named[c])
        return counts

    def are_drawn(self, start: Array) -> bool:
        """Whether anyone could be in more than one compartment."""
        unnamed = start - np.bincount(self._named[self._named != NOBODY], minlength=len(start))
        return any(np.count_nonzero(unnamed[list(cell)]) > 1 for cell in self._cells)

    def draw(self, start: Array, rng: np.random.Generator | None) -> Array:
        """Each one's person number in a run. Their compartments are random, unless named."""
        numbers, firsts = np.zeros(len(self.labels), dtype=np.int64), np.cumsum(start) - start
        for cell, people in self._cells.items():
            unclaimed = []
            for c in cell:
                places, named = np.arange(start[c]) + firsts[c], people[self._named[people] == c]
                numbers[named] = places[: len(named)]
                unclaimed.append(places[len(named) :])
            free = np.concatenate(unclaimed)
            numbers[people[self._named[people] == NOBODY]] = rng.permutation(free) if rng else free
        return numbers


_remembered = functools.lru_cache(maxsize=4)(LabelledPeople)


def labelled_people_of(equations: Equations, graphs: Mapping[str, Graph]) -> LabelledPeople | None:
    labelled = tuple((name, graph) for name, graph in graphs.items() if graph.nodes)
    if labelled and len(labelled) < len(graphs):
        raise InputError("one layer's graph has labels and another's person numbers; use one kind.")
    return _remembered(equations, labelled) if labelled else None
