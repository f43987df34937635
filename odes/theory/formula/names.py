"""Short names for long expressions, as a paper's "where" gives them."""

import itertools
from collections.abc import Collection, Mapping
from typing import Any

import sympy

from odes.errors import NoTheory
from odes.theory.formula.algebra import replaced

_MOST_NAMES = 600


class Names:
    """`meanings` is in order: each uses only parameters and the names before it."""

    def __init__(self, taken: Collection[str]) -> None:
        self.meanings: dict[sympy.Symbol, sympy.Expr] = {}
        self._taken = set(taken)
        self._heads = {name.rstrip("0123456789").rstrip("_") for name in taken}
        self._given: dict[tuple[str, sympy.Expr], sympy.Symbol] = {}

    def symbol(self, name: str) -> sympy.Symbol:
        """With this name, or one like it that is free."""
        while name in self._taken:
            name += "0"
        self._taken.add(name)
        return sympy.Symbol(name)

    def numbered(self, letters: str, meaning: sympy.Expr) -> sympy.Expr:
        """Under the first of the letters that the model does not use. A lone symbol needs none."""
        if meaning.is_Atom:
            return meaning
        if len(self.meanings) > _MOST_NAMES:
            raise NoTheory("the model is too large for its formula to be of use.")
        if (letters, meaning) not in self._given:
            head = next((each for each in letters if each not in self._heads), letters[0] * 2)
            name = next(n for i in itertools.count(1) if (n := f"{head}_{i}") not in self._taken)
            symbol = self._given[letters, meaning] = self.symbol(name)
            self.meanings[symbol] = meaning
        return self._given[letters, meaning]

    def in_full(self, expression: Any) -> Any:
        full: dict[sympy.Symbol, sympy.Expr] = {}
        for name, meaning in self.used_by(expression).items():
            full[name] = replaced(meaning, full)
        return replaced(expression, full)

    def used_by(self, *expressions: Any) -> dict[sympy.Symbol, sympy.Expr]:
        used = set().union(*(each.free_symbols for each in expressions))
        for name in reversed(self.meanings):
            used |= self.meanings[name].free_symbols if name in used else set()
        return {name: meaning for name, meaning in self.meanings.items() if name in used}

    def values(self, known: Mapping[sympy.Symbol, float]) -> dict[sympy.Symbol, Any]:
        values = {name: sympy.Float(value) for name, value in known.items()}
        for name, meaning in self.meanings.items():
            values[name] = meaning.xreplace(values)
        return values
