"""Multiply a term out into pieces, far enough to match gains with losses and no further.

Nothing is simplified: that would cancel births against deaths, and the noise with them.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import sympy

from odes.conversion.system import System
from odes.declaration.expressions import evaluate
from odes.errors import InputError

MOST_PIECES = 12_000


class Piece(NamedTuple):
    """The product of the three."""

    number: sympy.Expr  # it has the sign
    constant: sympy.Expr  # of parameters
    shape: sympy.Expr  # of states

    @property
    def value(self) -> sympy.Expr:
        return sympy.Mul(*self)


def is_difference(node: sympy.Expr) -> bool:
    return node.is_Add and len({term.as_coeff_Mul()[0].is_negative for term in node.args}) > 1


def _from_one(difference: sympy.Expr) -> bool:
    """As 1 - p or 1 - N/K, which is a share of something."""
    return difference.as_coeff_Add()[0] != 0


class Expander:
    """A sum is multiplied out. A difference is kept whole if it is a share, or recurs.

    With `split`, a difference that has states is multiplied out regardless.
    """

    def __init__(self, system: System, *, split: bool = False) -> None:
        self._states, self._values, self._split = system.symbols, system.samples(), split
        self._pieces = 0
        self._users: dict[sympy.Expr, set[str]] = defaultdict(set)
        for state in system.slopes:
            for term in system.terms_of(state):
                for node in filter(is_difference, term.value.atoms(sympy.Add)):
                    self._users[node].add(state)
                    self._users[-node].add(state)

    def has_states(self, node: sympy.Expr) -> bool:
        return not node.free_symbols.isdisjoint(self._states)

    def at_samples(self, expression: sympy.Expr) -> np.ndarray:
        return np.asarray(evaluate(expression, self._values))

    def pieces(self, expression: sympy.Expr, *, of_parameters: bool = True) -> list[Piece]:
        """Unless `of_parameters`, sums of those are left alone."""
        found = (self._piece(product) for product in self._products(expression, of_parameters))
        return [piece for piece in found if piece.number]

    def _products(self, expression: sympy.Expr, of_parameters: bool) -> Iterator[sympy.Expr]:
        is_whole = not of_parameters and self._stays_whole(expression)
        waiting = [expression] if is_whole else list(sympy.Add.make_args(expression))[::-1]
        while waiting:
            factors = list(sympy.Mul.make_args(product := waiting.pop()))
            sums = [f for f in factors if f.is_Add and (of_parameters or self.has_states(f))]
            sums = [own for own in sums if not self._stays_whole(own)]
            self._pieces += not sums
            if self._pieces + len(waiting) > MOST_PIECES:
                raise InputError(f"multiplied out, it is past the limit of {MOST_PIECES:,} terms")
            if not sums:
                yield product
                continue
            # Fractions go first, so that an N outside them can cancel while it is still whole.
            chosen = max(sums, key=lambda own: any(p.exp.is_negative for p in own.atoms(sympy.Pow)))
            factors.remove(chosen)
            for term in reversed(chosen.args):
                waiting += sympy.Add.make_args(sympy.Mul(*factors, term))

    def _stays_whole(self, node: sympy.Expr) -> bool:
        if not is_difference(node) or (self._split and self.has_states(node)):
            return False
        values = self.at_samples(node)
        keeps_its_sign = bool(np.all(values >= 0) or np.all(values <= 0))
        return _from_one(node) or (keeps_its_sign and len(self._users[node]) > 1)

    def _piece(self, product: sympy.Expr) -> Piece:
        number, rest = product.as_coeff_Mul()
        constant, shape = list[sympy.Expr](), list[sympy.Expr]()
        for factor in sympy.Mul.make_args(rest):
            if self._is_negative(factor):
                number, factor = -number, -factor
            (shape if self.has_states(factor) else constant).append(factor)
        return Piece(number, sympy.Mul(*constant), sympy.Mul(*shape))

    def _is_negative(self, factor: sympy.Expr) -> bool:
        values = self.at_samples(factor)
        if is_difference(factor) and _from_one(factor) and not np.all(values * values.flat[0] > 0):
            return bool(factor.as_coeff_Add()[0] < 0)
        return bool(np.all(values < 0)) and not (
            factor.is_Add and self.has_states(factor) and factor.as_coeff_Add()[0] > 0
        )

    def vanishes_without(self, rate: sympy.Expr, names: list[str]) -> bool:
        """Whether it falls to nothing as these states do."""
        given = {s: value for s, value in self._values.items() if s.is_Symbol}
        few = given | {sympy.Symbol(name): 1e-30 * given[sympy.Symbol(name)] for name in names}
        return bool(np.all(np.abs(evaluate(rate, few)) <= 1e-4 * np.abs(self.at_samples(rate))))
