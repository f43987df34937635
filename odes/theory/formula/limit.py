"""A rate with nobody infected. One that is 0/0 there takes its limit, as it does in the ODE."""

from collections.abc import Mapping

import numpy as np
import sympy

from odes.declaration.expressions import evaluate
from odes.errors import NoTheory
from odes.theory.formula.algebra import plainly, replaced, size_of

_FEW = sympy.Dummy("few", positive=True)
_MOST_DERIVATIVES, _LONGEST = 2, 2000  # the second in nodes, of what is differentiated


def without_caps(
    rate: sympy.Expr,
    counts: Mapping[sympy.Symbol, sympy.Expr],
    values: Mapping[sympy.Symbol, float],
) -> sympy.Expr:
    """Each Min or Max, less the arguments that could not count while cases are very few.

    The others stay, since which of them counts depends on the parameters.
    """
    absent = [symbol for symbol, count in counts.items() if count == 0]

    def with_few(part: sympy.Expr, few: float) -> float:
        return float(evaluate(part, {**values, **dict.fromkeys(absent, few)}))

    def order(part: sympy.Expr) -> float:
        """The power of the cases that it goes as. A plain 0 is like any other number."""
        more, fewer = (abs(with_few(part, few)) for few in (1e-6, 1e-8))
        return round(float(np.log10(more / fewer)) / 2, 1) if more and fewer else 0.0

    def reduced(cap: sympy.Expr) -> sympy.Expr:
        choose = min if isinstance(cap, sympy.Min) else max
        chosen = choose(cap.args, key=lambda part: with_few(part, 1e-9))
        rivals = [part for part in cap.args if order(part) == order(chosen)]
        if chosen == 0:  # as in Max(0, I - K), which is 0 whatever K is
            at_none = sympy.Tuple(*(at_rest(part, counts) for part in rivals))
            positive = {symbol: sympy.Dummy(positive=True) for symbol in at_none.free_symbols}
            if cap.func(*at_none.xreplace(positive)) == 0:
                return chosen
        if order(chosen) == 0 or len(rivals) == 1:
            return cap.func(*rivals)
        return chosen * cap.func(*(at_rest(part / chosen, counts) for part in rivals))

    return rate.replace(lambda e: isinstance(e, sympy.Min | sympy.Max) and e.has(*absent), reduced)


def at_rest(rate: sympy.Expr, counts: Mapping[sympy.Symbol, sympy.Expr]) -> sympy.Expr:
    """By L'Hôpital's rule, if need be, with all the empty compartments falling to 0 together."""
    if _is_defined(plain := plainly(replaced(rate, counts))):
        return plain
    nearly = {symbol: _FEW if count == 0 else count for symbol, count in counts.items()}
    fraction = replaced(rate, nearly).as_numer_denom()
    for _ in range(_MOST_DERIVATIVES + 1):
        top, bottom = (plainly(replaced(part, {_FEW: sympy.S.Zero})) for part in fraction)
        if _is_defined(top / bottom):
            return top / bottom
        if top != 0 or max(map(size_of, fraction)) > _LONGEST:
            break
        fraction = tuple(part.diff(_FEW) for part in fraction)
    raise NoTheory("a rate has no plain value with nobody infected.")


def _is_defined(value: sympy.Expr) -> bool:
    return not value.has(sympy.nan, sympy.zoo)
