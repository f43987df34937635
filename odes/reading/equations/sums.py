"""Sums of products, multiplied out. Equal sums are equal dicts, however they were written."""

from collections.abc import Iterable
from fractions import Fraction

from odes.errors import InputError

# (factor, power), in order of factor. `Algebra` numbers the factors.
Product = tuple[tuple[int, int | Fraction], ...]
Sum = dict[Product, Fraction]

ONE: Product = ()
MOST_TERMS = 60_000
_ROUNDING = Fraction(1, 10**9)  # of numbers that were printed, and were meant to cancel


def exactly(value: float) -> Fraction:
    """As the decimal that was written."""
    return Fraction(repr(float(value)))


def times(first: Product, second: Product) -> Product:
    if not (first and second):
        return first or second
    powers = dict(first)
    for factor, power in second:
        powers[factor] = powers.get(factor, 0) + power
    return tuple(sorted(pair for pair in powers.items() if pair[1]))


def raised(product: Product, exponent: int | Fraction) -> Product:
    return tuple((factor, power * exponent) for factor, power in product) if exponent else ONE


def over(first: Product, second: Product) -> Product:
    return times(first, raised(second, -1))


def alone(factor: int) -> Product:
    return ((factor, 1),)


def divides(part: Product, whole: Product) -> bool:
    """Whether `whole` has each of its factors, on the same side of the line and as often."""
    powers = dict(whole)
    return all(powers.get(factor, 0) / power >= 1 for factor, power in part)


def add_term(total: Sum, product: Product, number: Fraction) -> None:
    if product not in total:
        if number:
            total[product] = number
    elif abs(result := total[product] + number) > _ROUNDING * abs(number):
        total[product] = result
    else:
        del total[product]


def added(sums: Iterable[Sum]) -> Sum:
    total: Sum = {}
    for terms in sums:
        for product, number in terms.items():
            add_term(total, product, number)
    return total


def scaled(terms: Sum, number: Fraction | int = 1, by: Product = ONE) -> Sum:
    return {times(product, by): number * value for product, value in terms.items()}


def minus(first: Sum, second: Sum) -> Sum:
    return added([first, scaled(second, -1)])


def multiplied(first: Sum, second: Sum) -> Sum:
    if len(first) * len(second) > MOST_TERMS:
        raise InputError(f"multiplied out, it is past the limit of {MOST_TERMS:,} terms")
    return added(scaled(second, number, product) for product, number in first.items())


def factors_of(terms: Iterable[Product]) -> set[int]:
    return {factor for product in terms for factor, _ in product}


def common_factor(terms: Sum, *, clearing: bool = False) -> Product:
    """What every term has. With `clearing`, also whatever any term is divided by."""
    powers: dict[int, list[int | Fraction]] = {}
    for product in terms:
        for factor, power in product:
            powers.setdefault(factor, []).append(power)
    common = []
    for factor, seen in sorted(powers.items()):
        if len(seen) < len(terms):
            seen.append(0)
        low, high = min(seen), max(seen)
        if power := low if clearing or low > 0 else min(high, 0):
            common.append((factor, power))
    return tuple(common)
