"""A population's size may be written as a formula of parameters, such as n1 + n2."""

import contextlib
import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import sympy

from odes.declaration.expressions import evaluate
from odes.reading.equations.system import System, Written

_FEWEST_PEOPLE = 10  # a smaller parameter is a rate or a share
_MOST_CANDIDATES = 12


def _substitute(system: System, values: Mapping[sympy.Expr, sympy.Expr]) -> None:
    def changed(written: Written) -> Written:
        return written._replace(value=written.value.xreplace(values))

    system.slopes = {state: list(map(changed, terms)) for state, terms in system.slopes.items()}
    system.definitions = {name: changed(value) for name, value in system.definitions.items()}
    system.reactions = [each._replace(rate=changed(each.rate)) for each in system.reactions]


class _Size(NamedTuple):
    formula: sympy.Expr
    first: sympy.Symbol  # which can stand for the whole of it
    second: sympy.Symbol
    neutral: int  # if the second has this value


def _sizes(first: sympy.Symbol, second: sympy.Symbol) -> list[_Size]:
    forms = {first + second: 0, first - second: 0, first * second: 1}
    return [_Size(formula, first, second, neutral) for formula, neutral in forms.items()]


def _outputs(system: System, changes: Mapping[sympy.Expr, float]) -> np.ndarray:
    """The equations and the definitions that nothing uses, at random states."""
    values = {**system.samples(), **changes}
    for name, written in system.definitions.items():
        values[sympy.Symbol(name)] = evaluate(written.value, values)
    unused = [values[sympy.Symbol(name)] for name in system.definitions if name not in system.read]
    slopes = [sum(evaluate(t.value, values) for t in terms) for terms in system.terms().values()]
    return np.array(np.broadcast_arrays(*slopes, *unused))


def _a_size(system: System) -> _Size | None:
    """A formula of two parameters that have no effect but through it."""
    values = system.values()
    large = [symbol for symbol, value in values.items() if value >= _FEWEST_PEOPLE]
    if not 2 <= len(large) <= _MOST_CANDIDATES:
        return None
    as_given = _outputs(system, {})

    def is_same(changes: Mapping[sympy.Expr, float]) -> bool:
        return np.allclose(_outputs(system, changes), as_given, rtol=1e-9, atol=1e-9)

    used = [symbol for symbol in large if not is_same({symbol: 2 * values[symbol]})]
    for size in (size for pair in itertools.permutations(used, 2) for size in _sizes(*pair)):
        whole = evaluate(size.formula, values)
        if whole > 0 and is_same({size.first: whole, size.second: np.float64(size.neutral)}):
            return size
    return None


@contextlib.contextmanager
def as_single_parameters(system: System) -> Iterator[bool]:
    """Within it each such size is one parameter, so a missing class is sought as for any other.

    It gives whether there is any.
    """
    with np.errstate(all="ignore"):
        size = _a_size(system)
    if not size:
        yield False
        return
    single = sympy.Symbol(f"({size.formula})")
    system.parameters[single.name] = float(evaluate(size.formula, system.values()))
    _substitute(system, {size.first: single, size.second: sympy.Integer(size.neutral)})
    with as_single_parameters(system):
        yield True
    _substitute(system, {single: size.formula})
    system.formulas = {n: f.xreplace({single: size.formula}) for n, f in system.formulas.items()}
    del system.parameters[single.name]
