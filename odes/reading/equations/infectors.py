"""Share a force of infection out among those who infect."""

from collections import defaultdict
from collections.abc import Collection
from fractions import Fraction

import numpy as np
import sympy

from odes.errors import InputError
from odes.reading.equations import sums
from odes.reading.equations.algebra import Algebra
from odes.reading.equations.sums import Product, Sum


def hazards(algebra: Algebra, force: Sum, infected: Collection[str]) -> dict[str, sympy.Expr]:
    """By infector, for each pair. The infector is the infected state in which a term is linear."""
    cases = {p: [s for s in algebra.states_in(p) if s in infected] for p in force}
    weights: dict[str, dict[Product, Fraction]] = defaultdict(dict)
    for product, number in force.items():
        if len(cases[product]) == 1 and algebra.of(cases[product][0])[0] in product:
            seen, constant = weights[cases[product][0]], algebra.parts(product).constant
            seen[constant] = max(abs(number), seen.get(constant, Fraction(0)))
    linear: dict[str, Sum] = defaultdict(dict)
    for product, number in force.items():
        shares = _shares(algebra.parts(product).constant, cases[product], weights)
        for infector, share in shares.items():
            sums.add_term(
                linear[infector], sums.over(product, algebra.of(infector)), share * number
            )
    rest = {product: number for product, number in force.items() if not cases[product]}
    if rest and any(np.any(algebra.value(hazard) < 0) for hazard in linear.values()):
        linear, rest = {}, force
    by_infector = {infector: algebra.tidy(hazard) for infector, hazard in linear.items()}
    if rest:
        within = _weights_within(algebra, algebra.tidy(rest), infected)
        whole = algebra.tidy(
            sums.added(sums.scaled(w, by=algebra.of(s)) for s, w in within.items())
        )
        for infector, weight in within.items():
            part = algebra.tidy(rest) * algebra.tidy(weight) / whole
            by_infector[infector] = by_infector.get(infector, 0) + part
    return {name: by_infector[name] for name in infected if name in by_infector}


def _shares(
    constant: Product, cases: list[str], weights: dict[str, dict[Product, Fraction]]
) -> dict[str, Fraction]:
    """A total that was multiplied out is a size: in b I (S + I + A), the term b I A is I's."""
    if len(cases) < 2:
        return dict.fromkeys(cases, Fraction(1))
    fitting = [
        (len(other), state, weight)
        for state in cases
        for other, weight in weights.get(state, {}).items()
        if sums.divides(other, constant)
    ]
    closest = max((length for length, *_ in fitting), default=0)
    chosen = {state: weight for length, state, weight in fitting if length == closest}
    return {s: w / sum(chosen.values()) for s, w in chosen.items()} or {cases[0]: Fraction(1)}


def _weights_within(
    algebra: Algebra, force: sympy.Expr, infected: Collection[str]
) -> dict[str, Sum]:
    """For a force such as 1 - exp(-(I + a A)/N): those of the sum of cases inside it."""
    for node in sympy.preorder_traversal(force):
        if node is force or not any(symbol.name in infected for symbol in node.free_symbols):
            continue
        terms = algebra.expand(node)
        if any(
            algebra.degree(p) == len(p) == 1 and {*algebra.states_in(p)} - {*infected}
            for p in terms
        ):
            continue  # a total of people
        weights: dict[str, Sum] = defaultdict(dict)
        for product, number in terms.items():
            cases = [state for state in algebra.states_in(product) if state in infected]
            if cases:
                weights[cases[0]][algebra.parts(product).constant] = abs(number)
            elif algebra.has_function(product) or not algebra.reads([product]).isdisjoint(infected):
                break
        else:
            if weights:
                return weights
    raise InputError("it is not clear from it who infects; write it as a sum over the infectors")
