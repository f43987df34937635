"""The rule by which a layer's people choose partners, by their group and by any `mixing`.

A *cell* is one `PartnerGroup`, in one stratum of each stratification that has a mixing. Someone in
cell a takes a partner from cell b, on the other side, in proportion to

    offers[b] * product over the mixings of (at_random[a] + aimed[a, b] * total / alike)

`offers` is the activity of those who have room, times their group's eagerness. `total` is its sum
over that side, and `alike` its sum over b's stratum. The product is the factor which
`Model.stratify` puts on the hazard.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy

from odes.declaration.equations import Equations
from odes.declaration.parts import NOBODY, Mixing
from odes.values import Array


class Pairing(NamedTuple):
    """One column of the output `mixing`: the partners that one stratum has in another."""

    by: str
    stratum: str
    partner: str


class LayerMixing:
    """The first side's cells come first. With no mixing, each `PartnerGroup` is one cell."""

    def __init__(self, equations: Equations, name: str, groups: Sequence[tuple[int, ...]]) -> None:
        layer, self._name = equations.layers[name], name
        group_of = {c: number for number, group in enumerate(groups) for c in group}
        self.mixings = [m for m in equations.mixings if any(m.stratum(c) >= 0 for c in group_of)]
        labels = {c: (group_of[c], *(m.stratum(c) for m in self.mixings)) for c in group_of}
        classes = sorted(set(labels.values()))
        self.cells = len(classes)
        self.cell_of = np.full(len(equations.names), NOBODY)  # by compartment
        self.cell_of[list(labels)] = list(map(classes.index, labels.values()))
        self.group_of, self.strata = np.array(classes).T[0], np.array(classes).T[1:]  # by cell
        self.on_first_side = len(set(self.cell_of[list(layer.first)]))
        is_second = np.arange(self.cells) >= self.on_first_side
        self.meet = np.not_equal.outer(is_second, is_second) | layer.one_pool  # [cell, cell]
        self.assorts = len({label[1:] for label in classes}) > 1
        # Whether any side has to be told apart by cell.
        self.is_split = self.assorts or self.cells > len(layer.sides)
        self._names = [sympy.Symbol(name) for name in equations.parameter_names]
        shares = [s for m in self.mixings for row in ([m.within], *m.matrix) for s in row]
        self._used = [i for i, n in enumerate(self._names) if any(s.has(n) for s in shares)]
        self._last: tuple[list[float], Array] | None = None

    def rule(self, parameters: Array) -> Array:
        """[mixing, cell, cell] holds `aimed`, and one more column `at_random`."""
        key, last = parameters[self._used].tolist(), self._last  # threads may share this object
        if last is None or last[0] != key:
            given = {self._names[i]: sympy.Float(parameters[i]) for i in self._used}
            tables = [
                _table(m, strata, given)
                for m, strata in zip(self.mixings, self.strata, strict=True)
            ]
            self._last = last = key, np.reshape(tables, (len(tables), self.cells, self.cells + 1))
        return last[1]

    def preference(self, offers: Array, parameters: Array, can: Array | float = 1.0) -> Array:
        """[a, b]: the chance that a's partner is from b, for each unit of b's `offers`.

        An ODE gives `can`, which falls smoothly to 0 as a cell runs out of people with room.
        """
        weights, beside = self.meet.astype(float), self.meet @ self.meet
        for table, strata in zip(self.rule(parameters), self.strata, strict=True):
            alike = (beside & np.equal.outer(strata, strata)) @ offers
            rarity = np.divide(
                beside @ offers, alike, out=np.zeros(self.cells), where=alike > 1e-100
            )
            weights *= table[:, -1:] + table[:, :-1] * rarity * can
        total = (weights @ offers)[:, None]
        return np.divide(weights, total, out=np.zeros_like(weights), where=total > 1e-200)

    @functools.cached_property
    def pairings(self) -> list[Pairing]:
        return [Pairing(m.name, a, b) for m in self.mixings for a in m.strata for b in m.strata]

    @property
    def columns(self) -> list[str]:
        return [":".join(["mixing", self._name, *pairing]) for pairing in self.pairings]

    def by_pairing(self, between: Array) -> Iterator[float]:
        """From [cell, cell], the partnerships counted from each end."""
        for mixing, strata in zip(self.mixings, self.strata, strict=True):
            member = np.equal.outer(range(len(mixing.strata)), strata)
            yield from (member @ between @ member.T).ravel().tolist()

    def by_group(self, between: Array) -> Array:
        """From [cell, cell], the partners that each group has in all."""
        return np.bincount(self.group_of, between.sum(axis=1))


def _table(mixing: Mixing, strata: Array, given: dict[Any, Any]) -> Array:
    def value(share: sympy.Expr) -> float:
        return max(float(share.xreplace(given)), 0.0)

    count, within = len(mixing.strata), min(value(mixing.within), 1.0)
    aimed = np.zeros((count + 1, count + 1))  # NOBODY, for no stratum, indexes the last
    aimed[:-1, :-1] = [list(map(value, row)) for row in mixing.matrix] or within * np.eye(count)
    at_random = np.where(strata == NOBODY, 1.0, 0.0 if mixing.matrix else 1 - within)
    return np.column_stack([aimed[np.ix_(strata, strata)], at_random])


@functools.cache
def mixing_of(equations: Equations, layer: str, groups: tuple[tuple[int, ...], ...]) -> LayerMixing:
    return LayerMixing(equations, layer, groups)


def choose_cell(
    draw: float,
    chooser: int,
    first: int,
    last: int,
    offers: Sequence[float],
    strata: Any,
    rule: Any,
) -> int:
    """A cell from `first` up to `last`, by the rule above, for a uniform `draw`; or NOBODY.

    If `chooser` is NOBODY it goes by `offers` alone. Numba compiles this for the arrays engine.
    """
    total, chosen, so_far = 0.0, NOBODY, 0.0
    for cell in range(first, last):
        total += offers[cell]
    for cell in range(first, last):
        weight = float(offers[cell])
        for k in range(len(strata) if weight and chooser != NOBODY else 0):
            alike = 0.0
            for other in range(first, last):
                alike += offers[other] * (strata[k][other] == strata[k][cell])
            weight *= rule[k][chooser][-1] + rule[k][chooser][cell] * total / alike
        if weight > 0:
            # Keep this cell with its share of the weight so far, and stretch the draw for reuse.
            so_far += weight
            share = weight / so_far
            if draw < share or share == 1:
                chosen, draw = cell, draw / share
            else:
                draw = (draw - share) / (1 - share)
    return chosen
