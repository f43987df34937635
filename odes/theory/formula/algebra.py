"""SymPy's algebra, kept within bounds. Left alone, it takes any time over a high power."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import sympy

MOST_TO_TIDY = 120  # nodes
_HIGHEST_POWER = 4  # that is multiplied out
_MOST_TERMS = 300


def size_of(expression: sympy.Expr) -> int:
    """Its nodes, written out in full. That is quick even where they are very many."""
    sizes: dict[int, int] = {}

    def count(node: sympy.Expr) -> int:
        if id(node) not in sizes:
            sizes[id(node)] = 1 + sum(map(count, node.args))
        return sizes[id(node)]

    return count(expression)


def plainly(expression: sympy.Expr) -> sympy.Expr:
    """With 1 for 1.0, and 0 for 0^n."""
    whole = {x: sympy.Integer(x) for x in expression.atoms(sympy.Float) if float(x).is_integer()}
    nothing = {power: sympy.S.Zero for power in expression.atoms(sympy.Pow) if power.base == 0}
    return replaced(expression, whole | nothing)


def is_low_power(node: sympy.Expr) -> bool:
    return bool(node.is_Pow and node.exp.is_Integer and abs(node.exp) <= _HIGHEST_POWER)


def replaced(expression: sympy.Expr, values: Mapping[sympy.Expr, sympy.Expr]) -> sympy.Expr:
    """As `xreplace`, but a high power of a number is not worked out to the last digit."""
    done = dict(values)

    def visit(node: sympy.Expr) -> sympy.Expr:
        if node not in done:
            parts = list(map(visit, node.args))
            if (
                node.is_Pow
                and all(part.is_Number for part in parts)
                and abs(parts[1]) > _HIGHEST_POWER
            ):
                parts[0] = sympy.N(parts[0])
            done[node] = node if tuple(parts) == node.args else node.func(*parts)
        return done[node]

    return visit(expression)


class _Terms(NamedTuple):
    """The most that one fraction could have, multiplied out."""

    above: int
    below: int


def _terms(node: sympy.Expr) -> _Terms:
    if is_low_power(node):
        above, below = (count ** abs(int(node.exp)) for count in _terms(node.base))
        terms = _Terms(above, below) if node.exp > 0 else _Terms(below, above)
    elif node.is_Add or node.is_Mul:
        parts = list(map(_terms, node.args))
        below = math.prod(part.below for part in parts)
        if node.is_Add:
            terms = _Terms(sum(part.above * below // part.below for part in parts), below)
        else:
            terms = _Terms(math.prod(part.above for part in parts), below)
    else:
        return _Terms(1, 1)
    return _Terms(*(min(count, _MOST_TERMS + 1) for count in terms))


def is_small(expression: sympy.Expr) -> bool:
    """Whether it stays short when its low powers are multiplied out."""
    return size_of(expression) <= 10 * MOST_TO_TIDY and max(_terms(expression)) <= _MOST_TERMS


def _with_the_rest_held(
    operation: Callable[[sympy.Expr], sympy.Expr], expression: sympy.Expr
) -> sympy.Expr:
    """Each function and high power stands as one symbol meanwhile."""
    held: dict[sympy.Expr, sympy.Symbol] = {}

    def hold(node: sympy.Expr) -> sympy.Expr:
        if node.is_Add or node.is_Mul or is_low_power(node):
            return node.func(*map(hold, node.args))
        return held.setdefault(node, sympy.Dummy()) if node.args else node

    result = operation(hold(expression))
    return replaced(result, {symbol: node for node, symbol in held.items()})


def expanded(expression: sympy.Expr) -> sympy.Expr:
    """Multiplied out, if that is quick."""
    return _with_the_rest_held(sympy.expand, expression) if is_small(expression) else expression


def tidied(expression: sympy.Expr) -> sympy.Expr:
    """Factored, if that is quick and shorter."""
    if size_of(expression) > MOST_TO_TIDY or len(expression.free_symbols) > 9:
        return expression
    if not is_small(expression):
        return expression
    factored = _with_the_rest_held(sympy.factor, expression)
    sums = [part for part in factored.args if part.is_Add] if factored.is_Mul else []
    if sums and factored.could_extract_minus_sign():  # n (1 - p), and not -n (p - 1)
        factored = -factored / sums[0] * sympy.Add(*(-term for term in sums[0].args))
    return min(factored, expression, key=size_of)
