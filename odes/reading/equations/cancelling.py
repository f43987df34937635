"""Bring sums with fractions to one form, so that b I (1 - I/N) is b S I/N where N is S + I.

Terms q m and r_j m d_j / D, for a denominator D = d_1 + d_2 + ..., say only that m has the weight
q + r_j where d_j is all of D. Any amount can pass from every r_j to q, and this chooses how much.
"""

from collections import defaultdict
from collections.abc import Collection
from fractions import Fraction

from odes.reading.equations.sums import ONE, Product, Sum, add_term, alone, divides, over, times


def cancelled(
    terms: Sum, factor: int, denominator: Sum, states: Collection[int], *, of_one_event: bool
) -> Sum:
    """`factor` is the number of the `denominator`, and `states` those of the states.

    Unless the terms are `of_one_event`, plain numbers of opposite signs may be a gain and a loss.
    """
    by_first_factor = defaultdict(list)
    for part in denominator:
        by_first_factor[part[0][0] if part else None].append(part)
    parts_of: dict[Product, list[Product]] = defaultdict(list)  # the d_j that each m has
    for product in terms:
        if dict(product).get(factor, 0) < 0:
            for first in (None, *dict(product)):
                for part in by_first_factor.get(first, ()):
                    if divides(part, product):
                        parts_of[times(over(product, part), alone(factor))].append(part)
    terms = dict(terms)
    is_total = sum(len(part) == 1 and part[0][0] in states for part in denominator) > 1
    for multiple in sorted(parts_of, key=lambda m: (-sum(power for _, power in m), m)):
        divided = over(multiple, alone(factor))
        weights = {
            part: terms[product] / denominator[part]
            for part in parts_of[multiple]
            if (product := times(divided, part)) in terms
        }
        whole = terms.get(multiple, Fraction(0))
        members = [(pair,) for pair in multiple if pair[1] > 0 and alone(pair[0]) in denominator]
        if is_total and len(members) == 1 and members[0] in denominator:
            # A rate for each person: q is what it would be if everyone were like them.
            amount = weights.get(members[0], 0) if whole or len(weights) > 1 else 0
        elif (
            of_one_event
            or len(weights) == len(denominator)
            or any(f not in states for f, _ in multiple)
        ):
            amount = _to_pass(whole, weights, len(denominator))
        else:
            amount = 0
        if amount:
            add_term(terms, multiple, Fraction(amount))
            for part, number in denominator.items():
                add_term(terms, times(divided, part), -amount * number)
    return terms


def _to_pass(whole: Fraction, weights: dict[Product, Fraction], parts: int) -> Fraction:
    """So that all terms have one sign, if they can. Otherwise as in long division."""
    values = [whole + weight for weight in weights.values()] + (
        [whole] if len(weights) < parts else []
    )
    if min(values) * max(values) >= 0:
        return min(values, key=abs) - whole
    if len(weights) < parts:
        return Fraction(0)
    ordered = [weights[part] for part in sorted(weights, key=lambda part: part == ONE)]
    return max(ordered, key=ordered.count)
