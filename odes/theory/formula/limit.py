"""A rate with nobody infected. One that is 0/0 there takes its limit, as it does in the ODE."""

from collections.abc import Collection, Mapping

import sympy

from odes.errors import NoTheory
from odes.theory.formula.names import plainly

_FEW = sympy.Dummy("few", positive=True)
_MOST_DERIVATIVES = 2


def without_caps(
    rate: sympy.Expr, absent: Collection[sympy.Symbol], values: Mapping[sympy.Symbol, float]
) -> sympy.Expr:
    """Each Min or Max of the `absent`, as the argument that counts while they are very few."""
    numbers = {s: sympy.Float(1e-9 if s in absent else value) for s, value in values.items()}

    def argument(cap: sympy.Expr) -> sympy.Expr:
        choose = min if isinstance(cap, sympy.Min) else max
        return choose(cap.args, key=lambda each: float(each.xreplace(numbers)))

    return rate.replace(lambda e: isinstance(e, sympy.Min | sympy.Max) and e.has(*absent), argument)


def at_rest(rate: sympy.Expr, counts: Mapping[sympy.Symbol, sympy.Expr]) -> sympy.Expr:
    """By L'Hôpital's rule, if need be, with all the empty compartments falling to 0 together."""
    if _is_defined(plain := plainly(rate.xreplace(counts))):
        return plain
    nearly = {symbol: _FEW if count == 0 else count for symbol, count in counts.items()}
    fraction = rate.xreplace(nearly).as_numer_denom()
    for _ in range(_MOST_DERIVATIVES + 1):
        top, bottom = (plainly(part.xreplace({_FEW: sympy.S.Zero})) for part in fraction)
        if _is_defined(top / bottom):
            return top / bottom
        if top != 0:
            break
        fraction = tuple(part.diff(_FEW) for part in fraction)
    raise NoTheory("a rate has no plain value with nobody infected.")


def _is_defined(value: sympy.Expr) -> bool:
    return not value.has(sympy.nan, sympy.zoo)
