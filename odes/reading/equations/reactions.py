"""SBML's reactions as transfers: each is an event that happens to one person."""

from collections.abc import Iterator
from fractions import Fraction

from odes.errors import InputError
from odes.reading.equations import sums
from odes.reading.equations.algebra import Algebra
from odes.reading.equations.sums import Sum
from odes.reading.equations.system import Reaction, Transfer, at


def transfers_of(reaction: Reaction, algebra: Algebra, counting: list[str]) -> Iterator[Transfer]:
    """The states in `counting` may only be counting, so in that order they get what is left."""
    where = reaction.rate.where
    with at(where):
        rate = algebra.lowest_terms(algebra.expand(reaction.rate.value), of_one_event=True)
    changes = {name: Fraction(n.p, n.q) for name, n in reaction.changes.items()}
    size = {algebra.sizes[name] for name in changes or filter(None, [reaction.replaced_by])}
    if len(size) > 1:
        raise InputError(f"{where} joins states to which `people` gives different sizes.")
    rate = sums.scaled(rate, sums.exactly(min(size, default=1)))
    if reaction.replaced_by:
        leaver = next((name for name, n in changes.items() if n < 0), reaction.replaced_by)
        yield Transfer(leaver, reaction.replaced_by, rate, where, reaction.name, replaced=True)
        return
    for sign, part in _directions(rate, changes, algebra):
        losses = {name: -sign * n for name, n in changes.items() if sign * n < 0}
        gains = {name: sign * n for name, n in changes.items() if sign * n > 0}
        source, left = next(iter(losses), None), sum(losses.values())
        name = reaction.name + (" (reversed)" if sign < 0 and bool(reaction.name) else "")
        if len(losses) > 1 or left > 1:
            raise InputError(f"{where} takes several people at once; each event moves one.")
        if source and not algebra.vanishes_without(part, [source]):
            raise InputError(f"{where} takes people from {source} even when it is empty.")
        newcomers = sum(gains[state] for state in gains if state not in counting)
        for target in sorted(gains, key=lambda n: counting.index(n) if n in counting else -1):
            each = sums.scaled(part, gains[target])
            if source and gains[target] <= left:
                left -= gains[target]
                yield Transfer(source, target, each, where, name, layer=reaction.layer)
            elif target in counting or (not source and newcomers <= 1):
                yield Transfer(None, target, each, where, name)
            else:
                raise InputError(f"{where} makes several people at once; each event moves one.")
        if left:
            yield Transfer(source, None, sums.scaled(part, left), where, name)


def _directions(rate: Sum, changes: dict[str, Fraction], algebra: Algebra) -> list[tuple[int, Sum]]:
    """A rate such as k (A - B) goes both ways, if each part can only take from its own side."""
    reactants, products = ([s for s, n in changes.items() if sign * n < 0] for sign in (1, -1))
    if not products or algebra.vanishes_without(rate, reactants):
        return [(1, rate)]
    forth, back = ({p: s * n for p, n in rate.items() if s * n > 0} for s in (1, -1))
    is_growth = not reactants and algebra.vanishes_without(forth, products) and forth
    if back and algebra.vanishes_without(back, products) and not is_growth:
        return [(sign, part) for sign, part in ((1, forth), (-1, back)) if part]
    return [(1, rate)]
