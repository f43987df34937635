"""Collect each equation by the states that its terms depend on."""

from collections.abc import Collection, Iterator, Mapping
from fractions import Fraction
from functools import cached_property

import networkx as nx
import sympy

from odes.reading.equations import sums
from odes.reading.equations.algebra import Algebra
from odes.reading.equations.sums import Product, Sum
from odes.reading.equations.system import System, Written, at


class Collected:
    """A term is a constant, of parameters, times a shape, of states."""

    def __init__(
        self,
        system: System,
        sizes: Mapping[str, float] | None = None,
        *,
        with_reactions: bool = True,
    ) -> None:
        self.algebra = algebra = Algebra(system, sizes)
        self.restored = set(system.restored)
        self.equations: dict[str, Sum] = {}
        # By state: the gains that were written, though a loss with the same product hides them.
        self.hidden_gains: dict[str, Sum] = {}
        self._places: dict[tuple[str, Product], str] = {}
        self._lines: dict[str, str] = {}
        for state, terms in system.terms(with_reactions=with_reactions).items():
            size, gains, losses = sums.exactly((sizes or {}).get(state, 1)), Sum(), Sum()
            for written in terms:
                self._lines.setdefault(state, written.where.partition(",")[0])
                for product, number in self._pieces(written, state):
                    sums.add_term(gains if number > 0 else losses, product, size * number)
                    self._places.setdefault((state, algebra.parts(product).shape), written.where)
            order = dict.fromkeys(p for written in terms for p in algebra.expand(written.value))
            as_written = sums.added([gains, losses])
            as_written = {p: as_written[p] for p in (*order, *as_written) if p in as_written}
            self.equations[state] = equation = algebra.lowest_terms(as_written)
            self.hidden_gains[state] = self._hidden(state, gains, losses, as_written, equation)

    def _pieces(self, written: Written, state: str) -> Iterator[tuple[Product, Fraction]]:
        """In mu (N - S), the births and the deaths are still two things."""
        brackets = written.value.atoms(sympy.Add)
        is_net = any(-sympy.Symbol(state) in node.args and len(node.args) == 2 for node in brackets)
        parts = sympy.Mul.make_args(written.value)
        bracket = next((part for part in parts if part.is_Add and is_net), None)
        outside = sympy.Mul(*(part for part in parts if part is not bracket))
        with at(written.where):
            for term in bracket.args if bracket else [1]:
                yield from self.algebra.expand(outside * term).items()

    def _hidden(self, state: str, gains: Sum, losses: Sum, as_written: Sum, equation: Sum) -> Sum:
        algebra, hidden = self.algebra, Sum()
        both = [product for product in gains if product in losses]
        # What cancels on other states too is the bracket of a remainder, such as w (N - S - I).
        gone = [p for p in both if p not in equation and state not in algebra.states_in(p)]
        elsewhere = {algebra.parts(product).constant for product in gone}
        for product in both:
            constant, shape = algebra.parts(product)
            is_meant = shape == algebra.of(state) or product in equation
            is_meant &= state in algebra.states_in(shape) and constant not in elsewhere
            if is_meant and as_written.get(product) == equation.get(product):
                hidden[product] = gains[product]
        return hidden

    def where(self, state: str, shape: Product) -> str:
        return self._places.get((state, shape)) or self._lines.get(state, state)

    @cached_property
    def by_shape(self) -> dict[Product, dict[str, Sum]]:
        """For each shape, its coefficient in each equation that has it."""
        columns: dict[Product, dict[str, Sum]] = {}
        for state, equation in self.equations.items():
            for shape, coefficient in self.algebra.by_shape(equation).items():
                columns.setdefault(shape, {})[state] = coefficient
        return columns

    @cached_property
    def net(self) -> Sum:
        """All the equations added up, in which a move cancels."""
        return sums.added(self.equations.values())

    @cached_property
    def read(self) -> set[str]:
        return self.algebra.reads(self.by_shape)

    @cached_property
    def passes(self) -> list[tuple[str, str, Product]]:
        """Each state that loses by some shape, or is that shape, with each that gains by it."""
        algebra, links = self.algebra, []
        for shape, column in self.by_shape.items():
            actors = algebra.states_in(shape)
            losers = [s for s in actors if s in column and min(column[s].values()) < 0]
            losers = actors if actors and shape == algebra.of(actors[0]) else losers
            for state, coefficient in column.items():
                # In a i_w (1 - i_c), the gain a i_w is not at the cost of i_w.
                more = self.by_shape.get(sums.times(shape, algebra.of(state)), {}).get(state, {})
                if any(
                    n > 0 and more.get(constant, 0) != -n for constant, n in coefficient.items()
                ):
                    links += [(loser, state, shape) for loser in losers if loser != state]
        return links

    def populations(self, without: Collection[str] = ()) -> list[list[str]]:
        """The sets of states that seem to exchange people, before any events are known."""
        states = [state for state in self.equations if state not in without]
        return connected(states, [link[:2] for link in self.passes])


def connected(states: list[str], links: list[tuple[str | None, str | None]]) -> list[list[str]]:
    place = {state: i for i, state in enumerate(states)}
    graph = nx.Graph([link for link in links if link[0] in place and link[1] in place])
    graph.add_nodes_from(states)
    parts = [sorted(part, key=place.__getitem__) for part in nx.connected_components(graph)]
    return sorted(parts, key=lambda part: place[part[0]])
