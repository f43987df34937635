"""A coefficient, such as mu + (1 - p) g, as the separate rates that it is the sum of."""

from collections.abc import Collection

from odes.reading.equations import sums
from odes.reading.equations.algebra import Algebra
from odes.reading.equations.sums import Product, Sum

ROUNDING = 1e-13


def is_multiple(product: Product, of: Product) -> bool:
    """As p g is of g. A plain number has no multiples, or everything would be one."""
    return bool(of) and sums.divides(of, product)


def bundles(coefficient: Sum) -> list[Sum]:
    """A term and those of the other sign that are its multiples stay together, as in g - p g."""
    bundled: list[Sum] = []
    for product, number in coefficient.items():
        joined = [
            bundle
            for bundle in bundled
            if any(
                number * value < 0
                and (
                    is_multiple(product, other)
                    or is_multiple(other, product)
                    or (number == -value and not (product and other))
                )
                for other, value in bundle.items()
            )
        ]
        if not joined:
            bundled.append({product: number})
            continue
        joined[0].update(sums.added([*joined[1:], {product: number}]))
        bundled = [bundle for bundle in bundled if not any(bundle is other for other in joined[1:])]
    return bundled


def is_negative(algebra: Algebra, coefficient: Sum) -> bool:
    """At the model's values, and by more than rounding."""
    gross = sum(abs(algebra.value({product: number})) for product, number in coefficient.items())
    return bool(algebra.value(coefficient) < -ROUNDING * gross)


def sign(algebra: Algebra, coefficient: Sum) -> int:
    """Where it comes to nothing at the model's values, that of its plainest term."""
    if is_negative(algebra, coefficient):
        return -1
    if is_negative(algebra, sums.scaled(coefficient, -1)):
        return 1
    return (1 if coefficient[min(coefficient, key=len)] > 0 else -1) if coefficient else 0


def covers(algebra: Algebra, loss: Sum, gain: Sum, tolerance: float = 0) -> bool:
    """With a `tolerance`, it may fall short by that share of the gain."""
    wanted = sums.scaled(gain, sums.exactly(1 - tolerance)) if tolerance else gain
    return bool(loss) and not is_negative(algebra, sums.minus(loss, wanted))


def rates(algebra: Algebra, coefficient: Sum, shared: Collection[Product] = ()) -> list[Sum]:
    """Of a coefficient that is not negative, parts of which none is: mu + k - r is mu and k - r.

    What is negative is taken from a rate that is not `shared` with other states, if it can be.
    """
    parts = bundles(coefficient)
    positive = [part for part in parts if sign(algebra, part) > 0]
    for part in (part for part in parts if sign(algebra, part) < 0):
        owed = sums.scaled(part, -1)
        able = [other for other in positive if covers(algebra, other, owed)]
        if not able:
            return [coefficient]
        chosen = max(able, key=lambda other: (set(other).isdisjoint(shared), algebra.value(other)))
        chosen.update(part)
    return positive
