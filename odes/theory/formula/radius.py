"""The spectral radius of a next-generation matrix, in closed form where there is one."""

import itertools
import math

import numpy as np
import sympy

from odes.theory.formula.linear import blocks_of, determinant
from odes.theory.formula.names import Names
from odes.values import Array

_MOST_MINORS = 300


def _coefficient(block: sympy.Matrix, order: int) -> sympy.Expr:
    """Minus that of x^(n - order) in the characteristic polynomial: a sum over cycles."""
    rows = block.tolist()
    minors = (
        determinant([[rows[i][j] for j in chosen] for i in chosen])
        for chosen in itertools.combinations(range(block.rows), order)
    )
    return sympy.Add(*((-1) ** (order + 1) * minor for minor in minors))


def _of_block(block: sympy.Matrix, generic: Array, names: Names) -> sympy.Expr | None:
    """Numbers show which coefficients vanish, as all but one do if mixing is proportionate."""
    scaled = np.poly(generic / np.abs(np.linalg.eigvals(generic)).max())
    orders = [int(order) for order in np.flatnonzero(np.abs(scaled) > 1e-11)[1:]]
    cycle = math.gcd(*orders)  # 2 where two sexes infect each other
    if orders[-1] > 2 * cycle or math.perm(block.rows, orders[-1]) > _MOST_MINORS * 24:
        return None
    first = _coefficient(block, cycle)
    if orders == [cycle]:
        return sympy.root(first, cycle)
    if block.shape == (2, 2):
        (a, b), (c, d) = block.tolist()
        return (a + d + sympy.sqrt((a - d) ** 2 + 4 * b * c)) / 2
    b, a = names.numbered("BW", -_coefficient(block, 2 * cycle)), names.numbered("AU", first)
    return sympy.root((a + sympy.sqrt(a**2 - 4 * b)) / 2, cycle)


def spectral_radius(matrix: sympy.Matrix, generic: Array, names: Names) -> sympy.Expr | None:
    """`generic` is the matrix at values that have nothing special about them."""
    radii = []
    for block in blocks_of(matrix):
        if len(block) > 1:
            radii.append(_of_block(matrix[block, block], generic[np.ix_(block, block)], names))
        elif matrix[block[0], block[0]] != 0:
            radii.append(matrix[block[0], block[0]])
    if None in radii:
        return None
    distinct = list(dict.fromkeys(radii)) or [sympy.S.Zero]
    return sympy.Max(*distinct, evaluate=False) if distinct[1:] else distinct[0]


def characteristic(matrix: sympy.Matrix, x: sympy.Symbol) -> sympy.Expr:
    if matrix.rows > 4:
        return sympy.Determinant(
            x * sympy.Identity(matrix.rows) - sympy.MatrixSymbol("K", *matrix.shape)
        )
    terms = (_coefficient(matrix, k) * x ** (matrix.rows - k) for k in range(1, matrix.rows + 1))
    return x**matrix.rows - sympy.Add(*terms)


def with_squares_outside(formula: sympy.Expr) -> sympy.Expr:
    """sqrt(b^2 c) as b sqrt(c), since rates are not negative."""

    def root_of(radicand: sympy.Expr) -> sympy.Expr:
        powers = radicand.as_powers_dict() if radicand.is_Mul or radicand.is_Pow else {}
        outside = sympy.Mul(
            *(b ** (n // 2) for b, n in powers.items() if b.is_Symbol and n % 2 == 0)
        )
        return outside * sympy.sqrt(radicand / outside**2)

    return formula.replace(lambda e: e.is_Pow and e.exp == sympy.S.Half, lambda e: root_of(e.base))
