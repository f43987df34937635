"""A system's formulas as sums of products, in one form however they were written; and back."""

import functools
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import sympy

from odes.declaration import expressions
from odes.declaration.expressions import MOST_EXPONENT, checked, evaluate
from odes.errors import InputError
from odes.reading.equations import sums
from odes.reading.equations.cancelling import cancelled
from odes.reading.equations.sums import ONE, Product, Sum, alone
from odes.reading.equations.system import System, at, short

_MOST_MULTIPLIED = 3  # a higher power of a sum stays whole: multiplied out, it would lose digits
_MOST_FACTORISED = 200  # terms


class Parts(NamedTuple):
    constant: Product  # of parameters
    shape: Product  # of states


class Algebra:
    """A factor is a state, a parameter, a sum that is divided by, or a function such as exp(-m I).

    States have the first numbers. With `sizes`, a state stands for that many times its value in
    the paper.
    """

    def __init__(self, system: System, sizes: Mapping[str, float] | None = None) -> None:
        self.states = list(system.slopes)
        self.sizes = dict.fromkeys(self.states, 1.0) | dict(sizes or {})
        self.denominators: dict[int, Sum] = {}
        self._factors: list[sympy.Expr] = []
        self._numbers: dict[sympy.Expr, int] = {}
        self._reads: list[frozenset[int]] = []  # by factor: the states that it depends on
        self._samples = system.samples(sizes)
        self._values: list[Any] = []  # by factor: at the samples
        for name in (*self.states, *system.parameters):
            self._number(sympy.Symbol(name))
        self.unit = alone(self._number(sympy.S.One))  # keeps one plain number apart from another
        self._expanded: dict[sympy.Expr, Sum] = {}
        self._inverses: dict[frozenset[tuple[Product, Fraction]], Sum] = {}
        for name, size in (sizes or {}).items():
            self._expanded[sympy.Symbol(name)] = {self.of(name): 1 / sums.exactly(size)}
        for name, written in system.definitions.items():  # each follows those that it uses
            with at(written.where):
                self._expanded[sympy.Symbol(name)] = self.expand(written.value)

    def of(self, name: str) -> Product:
        return alone(self._numbers[sympy.Symbol(name)])

    def without_unit(self, terms: Sum) -> Sum:
        return sums.added({ONE if p == self.unit else p: number} for p, number in terms.items())

    def _number(self, factor: sympy.Expr) -> int:
        if factor not in self._numbers:
            self._numbers[factor] = len(self._factors)
            self._factors.append(factor)
            numbers = map(self._numbers.__getitem__, factor.free_symbols)
            self._reads.append(frozenset(n for n in numbers if n < len(self.states)))
            self._values.append(evaluate(factor, self._samples))
        return self._numbers[factor]

    def expand(self, node: sympy.Expr) -> Sum:
        """Do not change the result: it is remembered."""
        if node not in self._expanded:
            self._expanded[node] = terms = self._expand(node)
            for product, number in terms.items():
                if any(not -MOST_EXPONENT <= power <= MOST_EXPONENT for _, power in product):
                    raise InputError(f"a power is past the limit of {MOST_EXPONENT:,}")
                if max(abs(number.numerator), number.denominator).bit_length() > 4000:
                    raise InputError("a number is too large, or has too many digits")
        return self._expanded[node]

    def _expand(self, node: sympy.Expr) -> Sum:
        if node.is_Symbol:
            return {alone(self._numbers[node]): Fraction(1)}
        if node.is_Rational:
            return {ONE: Fraction(node.p, node.q)} if node else {}
        if node.is_Add:
            return sums.added(map(self.expand, node.args))
        if node.is_Mul:
            powers_of_e = [part for part in node.args if isinstance(part, sympy.exp)]
            parts = [part for part in node.args if part not in powers_of_e]
            if powers_of_e:
                parts.append(sympy.exp(sympy.Add(*(part.exp for part in powers_of_e))))
            return functools.reduce(sums.multiplied, map(self.expand, parts))
        if node.is_Pow and node.exp.is_Integer:
            base, exponent = self.expand(node.base), int(node.exp)
            if len(base) == 1 or abs(exponent) <= _MOST_MULTIPLIED:
                return self._power(base, exponent)
        parts = [
            self.tidy(self.lowest_terms(self.expand(part), of_one_event=True)) for part in node.args
        ]
        if node.is_Pow:
            return self._whole(expressions.power(*parts))
        return self._whole(expressions.call(node.func.__name__.lower(), *parts))

    def _whole(self, function: sympy.Expr) -> Sum:
        """As one factor, which is positive if it keeps its sign."""
        if function.is_Rational or function.is_Symbol:
            return self.expand(function)
        sign = -1 if np.all(evaluate(function, self._samples) < 0) else 1
        return {alone(self._number(sign * function)): Fraction(sign)}

    def _power(self, base: Sum, exponent: int) -> Sum:
        if len(base) == 1:
            ((product, number),) = base.items()
            return self._opened({sums.raised(product, exponent): number**exponent})
        terms = base if exponent > 0 else self._inverse(base)
        return functools.reduce(sums.multiplied, [terms] * abs(exponent))

    def _opened(self, terms: Sum) -> Sum:
        """With any denominator that has come above the line multiplied out."""
        parts = []
        for product, number in terms.items():
            above = [(f, power) for f, power in product if power > 0 and f in self.denominators]
            part = {sums.over(product, tuple(above)): number}
            for factor, power in above:
                part = sums.multiplied(part, self._power(self.denominators[factor], int(power)))
            parts.append(part)
        return sums.added(parts)

    def _inverse(self, terms: Sum) -> Sum:
        if not terms:
            raise InputError("it divides by zero")
        key = frozenset(terms.items())
        if key not in self._inverses:
            common = sums.common_factor(terms, clearing=True)
            if common:
                rest = self._opened(sums.scaled(terms, by=sums.raised(common, -1)))
                outside = self._power({common: Fraction(1)}, -1)
                self._inverses[key] = sums.multiplied(outside, self._power(rest, -1))
            else:
                number, parts = self._factorised(terms)
                below = functools.reduce(sums.times, map(self._denominator, parts))
                self._inverses[key] = {sums.raised(below, -1): 1 / number}
        return self._inverses[key]

    def _denominator(self, terms: Sum) -> Product:
        factor = self._number(checked(self._gathered(terms)))
        self.denominators[factor] = terms
        return alone(factor)

    def _factorised(self, terms: Sum) -> tuple[Fraction, list[Sum]]:
        """A number times sums, each positive and in plain numbers. The terms share no factor."""
        uses = Counter(factor for product in terms for factor, _ in product)
        pairs = [pair for product in terms for pair in product]
        # A sum with a factor that stands just once, and to the power 1, is no product of sums.
        is_prime = any(uses[factor] == 1 == power for factor, power in pairs)
        is_plain = all(power > 0 and power % 1 == 0 and power < 7 for _, power in pairs)
        number, parts = Fraction(1), [terms]
        if is_plain and not is_prime and len(terms) <= _MOST_FACTORISED and 0 < len(uses) <= 24:
            number, parts = _factor_list(terms, sorted(uses))
        for place, part in enumerate(parts):
            sizes = [abs(part[product]) for product in sorted(part)]
            usual = sizes[0] if ONE in part else max(sizes, key=Counter(sizes).__getitem__)
            # 1 - N/K counts as positive, even if the population starts above K.
            fixed = {product: n for product, n in part.items() if not self.reads([product])}
            middle = np.median(self.value(fixed or part))
            usual *= -1 if (middle or part[min(part)]) < 0 else 1
            number, parts[place] = number * usual, sums.scaled(part, 1 / usual)
        return number, parts

    def lowest_terms(self, terms: Sum, *, of_one_event: bool = False) -> Sum:
        for _ in range(4):  # cancelling one denominator may let another cancel
            before = terms
            for factor in sorted(sums.factors_of(terms) & self.denominators.keys()):
                below, states = self.denominators[factor], range(len(self.states))
                terms = cancelled(terms, factor, below, states, of_one_event=of_one_event)
            if terms == before:
                break
        return terms

    def expression(self, terms: Sum) -> sympy.Expr:
        return sympy.Add(*(self._term(product, number) for product, number in terms.items()))

    def _gathered(self, terms: Sum) -> sympy.Expr:
        """b S + b I as b (S + I)."""
        shapes = defaultdict(list)
        for product, number in terms.items():
            constant, shape = self.parts(product)
            shapes[constant, number].append(self._term(shape, Fraction(1)))
        return sympy.Add(*(self._term(*key, sympy.Add(*alike)) for key, alike in shapes.items()))

    def _term(self, product: Product, number: Fraction, *more: sympy.Expr) -> sympy.Expr:
        powers = (self._factors[factor] ** power for factor, power in product)
        return sympy.Mul(sympy.Rational(number.numerator, number.denominator), *powers, *more)

    def tidy(self, terms: Sum) -> sympy.Expr:
        """Factorised, as papers write rates. Then 1 - p is also exactly 0 where p is 1."""
        if len(terms) < 2:
            return self.expression(terms)
        common = sums.common_factor(terms, clearing=True)
        number, parts = self._factorised(sums.scaled(terms, by=sums.raised(common, -1)))
        if len(parts) == 1:
            common = sums.common_factor(terms)
            parts = [sums.scaled(terms, by=sums.raised(common, -1))]
            sizes = set(map(abs, terms.values()))
            number = abs(parts[0].get(ONE, sizes.pop() if len(sizes) == 1 else Fraction(1)))
            parts = [sums.scaled(parts[0], 1 / number)]
        return self._term(common, number, *map(self._gathered, parts))

    def value(self, terms: Sum) -> Any:
        """At each sample of states, with the model's own parameters."""
        with np.errstate(all="ignore"):
            return sum(float(n) * self._at_samples(product) for product, n in terms.items())

    def _at_samples(self, product: Product) -> Any:
        result = np.float64(1)
        for factor, power in product:
            result = result * self._values[factor] ** float(power)
        return result

    def parts(self, product: Product) -> Parts:
        return Parts(
            tuple(pair for pair in product if not self._reads[pair[0]]),
            tuple(pair for pair in product if self._reads[pair[0]]),
        )

    def by_shape(self, terms: Sum) -> dict[Product, Sum]:
        """Each shape's coefficient."""
        coefficients: dict[Product, Sum] = {}
        for product, number in terms.items():
            constant, shape = self.parts(product)
            coefficients.setdefault(shape, {})[constant] = number
        return coefficients

    def states_in(self, product: Product) -> list[str]:
        """Those that it is in proportion to."""
        return [self.states[f] for f, power in product if f < len(self.states) and power > 0]

    def degree(self, product: Product) -> int | Fraction:
        return sum(power for factor, power in product if factor < len(self.states) and power > 0)

    def reads(self, terms: Iterable[Product]) -> set[str]:
        read = set().union(*(self._reads[factor] for factor in sums.factors_of(terms)))
        return {self.states[number] for number in read}

    def symbols(self, terms: Iterable[Product]) -> set[str]:
        factors = (self._factors[factor] for factor in sums.factors_of(terms))
        return {symbol.name for factor in factors for symbol in factor.free_symbols}

    def has_function(self, product: Product) -> bool:
        """Of the states, and other than a division."""
        others = (f for f, _ in product if f >= len(self.states) and f not in self.denominators)
        return any(self._reads[factor] for factor in others)

    def vanishes_without(self, terms: Sum, names: Iterable[str]) -> bool:
        """Whether it falls to nothing as these states do."""
        gone = set(names)
        rest = {p: number for p, number in terms.items() if gone.isdisjoint(self.states_in(p))}
        if not any(map(self.has_function, rest)) or gone.isdisjoint(self.reads(rest)):
            return not rest
        few = self.at_samples(self.expression(rest), dict.fromkeys(gone, 1e-30))
        return bool(np.all(np.abs(few) <= 1e-4 * np.abs(self.value(rest))))

    def at_samples(self, expression: sympy.Expr, factors: Mapping[str, float]) -> Any:
        """With some states multiplied."""
        symbols = expression.free_symbols
        return evaluate(expression, {s: self._samples[s] * factors.get(s.name, 1) for s in symbols})

    def text(self, terms: Sum) -> str:
        return short(self.tidy(terms))


def _factor_list(terms: Sum, factors: list[int]) -> tuple[Fraction, list[Sum]]:
    by_powers = {
        tuple(int(dict(product).get(f, 0)) for f in factors): sympy.QQ(n.numerator, n.denominator)
        for product, n in terms.items()
    }
    unknowns = sympy.symbols(f"x:{len(factors)}", seq=True)
    number, parts = sympy.Poly.from_dict(by_powers, *unknowns, domain=sympy.QQ).factor_list()
    return Fraction(number.p, number.q), [
        {
            tuple(pair for pair in zip(factors, powers, strict=True) if pair[1]): Fraction(n.p, n.q)
            for powers, n in part.terms()
        }
        for part, count in parts
        for _ in range(count)
    ]
