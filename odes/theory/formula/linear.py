"""Solve linear equations in symbols, a block at a time and with nothing multiplied out."""

import math
from collections.abc import Callable, Iterator

import networkx as nx
import sympy

from odes.errors import NoTheory

_MOST_TERMS = 4000  # that a determinant could have


def blocks_of(matrix: sympy.Matrix) -> Iterator[list[int]]:
    """The unknowns that depend on each other, with those that they need before them."""
    needs = nx.DiGraph((column, row) for row, column in matrix.todok())
    needs.add_nodes_from(range(matrix.rows))
    blocks = nx.condensation(needs)
    members = {block: sorted(nodes) for block, nodes in blocks.nodes(data="members")}
    return map(members.__getitem__, nx.lexicographical_topological_sort(blocks, members.get))


def determinant(rows: list[list[sympy.Expr]]) -> sympy.Expr:
    if not rows:
        return sympy.S.One
    return sympy.Add(
        *(
            (-1) ** j * entry * determinant([row[:j] + row[j + 1 :] for row in rows[1:]])
            for j, entry in enumerate(rows[0])
            if entry != 0
        )
    )


def solve(
    matrix: sympy.Matrix,
    right: list[sympy.Expr],
    name_determinant: Callable[[sympy.Expr], sympy.Expr],
    name_unknown: Callable[[int, sympy.Expr, int], sympy.Expr],
) -> list[sympy.Expr]:
    """x in `matrix` x = `right`, by Cramer's rule. Each is named with the size of its block."""
    rows, solution = matrix.tolist(), [sympy.S.Zero] * matrix.rows
    for block in blocks_of(matrix):
        inflow = [
            right[i] - sympy.Add(*(a * x for a, x in zip(rows[i], solution, strict=True)))
            for i in block
        ]
        if all(each == 0 for each in inflow):
            continue
        square = [[rows[i][j] for j in block] for i in block]
        if math.prod(sum(entry != 0 for entry in row) for row in square) > _MOST_TERMS:
            raise NoTheory(f"people go to and fro among {len(block)} compartments: too many.")
        whole = determinant(square)
        whole = name_determinant(whole) if len(block) > 1 else whole
        for place, unknown in enumerate(block):
            others = [row[:place] + row[place + 1 :] for row in square]
            parts = (
                (-1) ** (i + place) * each * determinant(others[:i] + others[i + 1 :])
                for i, each in enumerate(inflow)
            )
            solution[unknown] = name_unknown(unknown, sympy.Add(*parts) / whole, len(block))
    return solution
