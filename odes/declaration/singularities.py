"""Rewrite a rate that is 0/0 with nobody infected, so that floating point gives its limit there.

Take (1 - (1 - b I/N)^10) / I. Each count of cases is kept above FLOOR, so that nothing is divided
by zero, and each sum that vanishes with the cases is computed as its change from having none, by
expm1 and log1p, so that it does not cancel to rounding error. The same code then serves the ODE,
the theory and every engine.
"""

from collections.abc import Collection

import sympy
from sympy.codegen.cfunctions import expm1, log1p

FLOOR = 1e-100
LARGEST_RATE = 1e15  # past it, a rate has been divided by FLOOR and has no limit


class Floored(sympy.Function):
    """max(x, FLOOR)"""

    is_positive = is_real = True

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sympy.S.One


class Bounded(sympy.Function):
    """x, or 0 past LARGEST_RATE"""

    is_real = True

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sympy.S.One


class Grown(sympy.Function):
    """(1 + change)^exponent - 1"""

    is_real = True

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        change, exponent = self.args
        return exponent * (1 + change) ** (exponent - 1) if argindex == 1 else sympy.S.Zero


class Singularities:
    def __init__(self, state: Collection[sympy.Symbol], cases: Collection[sympy.Symbol]) -> None:
        self._state = set(state)
        self._none = dict.fromkeys(cases, sympy.S.Zero)

    def is_delicate(self, term: sympy.Expr) -> bool:
        """Whether it may divide by, or take the logarithm of, what vanishes with the cases."""
        powers = [p for p in term.atoms(sympy.Pow) if not (p.exp.is_positive or p.exp.is_Symbol)]
        bases = [p.base for p in powers] + [log.args[0] for log in term.atoms(sympy.log)]
        return any(map(self._vanishes, bases))

    def is_regular(self, term: sympy.Expr) -> bool:
        """Whether its value with no cases is plainly its limit."""
        roots = [p.base for p in term.atoms(sympy.Pow) if not p.exp.is_Integer]
        return not (self.is_delicate(term) or any(map(self._has_cases, roots)))

    def is_smooth(self, term: sympy.Expr) -> bool:
        """Whether it has no corner in the cases, and no infinite slope where they vanish."""
        roots = [p.base for p in term.atoms(sympy.Pow) if not p.exp.is_Integer]
        bases = roots + [log.args[0] for log in term.atoms(sympy.log)]
        corners = term.atoms(sympy.Min, sympy.Max, sympy.Abs)
        return not (any(map(self._vanishes, bases)) or any(map(self._has_cases, corners)))

    def _vanishes(self, node: sympy.Expr) -> bool:
        return bool(self._has_cases(node) and self._without_cases(node).is_zero)

    def rewritten(self, term: sympy.Expr) -> sympy.Expr:
        if self.is_delicate(term):
            term = self._steady(term).xreplace({case: Floored(case) for case in self._none})
        if term.has(sympy.Min, sympy.Max):  # in Min(k, K / X), an empty X leaves k
            term = term.replace(
                lambda node: isinstance(node, sympy.Min | sympy.Max),
                lambda node: node.replace(self._divides_by_people, _floor_base),
            )
        return term.replace(
            lambda node: isinstance(node, sympy.log) and self._is_people(node.args[0]),
            lambda node: sympy.log(Floored(node.args[0])),
        )

    def _has_cases(self, node: sympy.Expr) -> bool:
        return not node.free_symbols.isdisjoint(self._none)

    def _without_cases(self, node: sympy.Expr) -> sympy.Expr:
        try:
            return node.xreplace(self._none)
        except (ValueError, TypeError):  # Min and Max cannot compare with 1/0
            return sympy.nan

    def _is_people(self, node: sympy.Expr) -> bool:
        return bool(node.is_positive and node.free_symbols & self._state and not node.has(Floored))

    def _divides_by_people(self, node: sympy.Expr) -> bool:
        return bool(node.is_Pow and node.exp.is_negative and self._is_people(node.base))

    def _steady(self, node: sympy.Expr) -> sympy.Expr:
        """The same value, with no digits lost as the cases vanish."""
        if not (node.args and self._has_cases(node)):
            return node
        if (node.is_Add or isinstance(node, sympy.log)) and self._without_cases(node).is_zero:
            return self._change(node)
        return node.func(*map(self._steady, node.args))

    def _change(self, node: sympy.Expr) -> sympy.Expr:
        """The value less what it is with no cases."""
        if not self._has_cases(node):
            return sympy.S.Zero
        if node.is_Add:
            return sympy.Add(*map(self._change, node.args))
        before = [self._without_cases(part) for part in node.args]
        level = self._without_cases(node)
        if any(part.has(sympy.nan, sympy.zoo, sympy.oo) for part in (level, *before)):
            return node.func(*map(self._steady, node.args))
        if isinstance(node, sympy.log):
            return log1p(self._change(node.args[0]) / before[0])
        if level.is_zero:
            return self._steady(node)
        if node.is_Mul:
            first, rest = node.as_two_terms()
            through_rest = self._without_cases(first) * self._change(rest)
            return self._change(first) * self._steady(rest) + through_rest
        if isinstance(node, sympy.exp):
            return level * expm1(self._change(node.args[0]))
        if node.is_Pow and not before[0].is_zero:
            return level * self._growth_of_power(node, *before)
        return node.func(*map(self._steady, node.args)) - level

    def _growth_of_power(self, node: sympy.Pow, base: sympy.Expr, power: sympy.Expr) -> sympy.Expr:
        """u^n / u0^n0 - 1, where u0 is `base` and n0 is `power`."""
        relative = self._change(node.base) / base
        if not node.exp.free_symbols & self._state:
            return Grown(relative, node.exp)
        by_power = self._change(node.exp) * sympy.log(Floored(base))
        return expm1(self._steady(node.exp) * log1p(relative) + by_power)


def _floor_base(node: sympy.Pow) -> sympy.Expr:
    return Floored(node.base) ** node.exp
