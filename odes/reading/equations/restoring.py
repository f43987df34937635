"""Restore the people whom a reduced system leaves out, with the equation that they must have."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from fractions import Fraction
from itertools import count
from itertools import product as product_of
from typing import NamedTuple

import numpy as np
import sympy

from odes.declaration.expressions import evaluate
from odes.errors import InputError
from odes.reading.equations import sums
from odes.reading.equations.algebra import Algebra
from odes.reading.equations.coefficients import is_negative, sign
from odes.reading.equations.collecting import Collected
from odes.reading.equations.keys import Keys
from odes.reading.equations.sums import ONE, Product, Sum
from odes.reading.equations.system import Doubt, System, Written, listing

_ROUNDED = 1.02  # a start such as S = 1, I = 0.001 is still one of shares
_WHOLE: Sum = {ONE: Fraction(1)}


class _Remainder(NamedTuple):
    """Whoever is in the `whole`, but in none of the `parts`."""

    whole: Sum  # of parameters
    parts: list[str]


class _Pattern(NamedTuple):
    """A state loses m times each of some states, and nobody gains that."""

    state: str
    multiple: Product  # m
    parts: list[str]


def name_for(system: System, collected: Collected, whole: Sum, parts: list[str]) -> str:
    """The paper's own, if it defines the remainder."""
    algebra = collected.algebra
    remainder = sums.minus(whole, dict.fromkeys(map(algebra.of, parts), Fraction(1)))
    for name in system.definitions:
        if algebra.expand(sympy.Symbol(name)) == remainder:
            return name
    taken = {*system.slopes, *system.parameters, *system.definitions}
    is_one_of_several = bool(collected.read - {*parts, *algebra.reads(whole)})
    stem = f"rest_{parts[0]}" if is_one_of_several else "rest"
    return next(name for i in count() if (name := stem + "_" * i) not in taken)


def add_class(system: System, name: str, parts: list[str], whole: sympy.Expr) -> None:
    """With no equation yet. Reactions do not mention it, so only their terms are kept."""
    remainder = whole - sympy.Add(*map(sympy.Symbol, parts))
    starts = {sympy.Symbol(state): system.initial.get(state, 0.0) for state in system.slopes}
    start = float(evaluate(remainder, system.values() | starts))
    total = float(evaluate(whole, system.values() | starts))
    if total - start > _ROUNDED * total:
        raise InputError(
            f"{listing(parts)} start at {total - start:.6g} in all, but the equations take them "
            f"from a total of {total:.6g}. Give `initial` in the units of the equations."
        )
    system.definitions.pop(name, None)
    slopes = list(system.terms().items())
    slopes.insert(list(system.slopes).index(parts[0]), (name, []))
    system.slopes, system.reactions = dict(slopes), []
    system.initial[name] = start if start > 1e-12 * total else 0.0
    system.formulas[name] = sympy.Max(0, remainder, evaluate=False)
    system.restored[name] = parts[0]
    system.assumptions.append(
        f"{name} is a compartment that the equations leave out: whoever is not in "
        f"{listing(parts)}. For anything else, give it an equation of its own."
    )


def are_people(collected: Collected, states: list[str]) -> bool:
    """Whether each loses nobody while it is empty."""
    return all(_loses_only_its_own(collected, state) for state in states)


def _loses_only_its_own(collected: Collected, state: str) -> bool:
    algebra, equation = collected.algebra, collected.equations[state]
    others = {p: number for p, number in equation.items() if state not in algebra.states_in(p)}
    if any(map(algebra.has_function, others)):
        return bool(np.all(algebra.at_samples(algebra.expression(others), {state: 0}) >= -1e-9))
    # What is missing from an intake, as in L - p b I, is the one loss that may go with others.
    lacking = [
        shape for shape, terms in algebra.by_shape(others).items() if is_negative(algebra, terms)
    ]
    square = sums.raised(algebra.of(state), 2)
    is_logistic = is_negative(algebra, collected.by_shape.get(square, {}).get(state, {}))
    if all(is_logistic and algebra.degree(s) == sum(n for _, n in s) == 2 for s in lacking):
        return True
    is_intake = all(shape and algebra.degree(shape) == len(shape) == 1 for shape in lacking)
    return is_intake and bool(np.all(algebra.value(others) >= 0))


def _tallies(collected: Collected) -> set[str]:
    """States that nothing reads, and whose gains are nobody's loss."""
    return {
        state
        for state, equation in collected.equations.items()
        if state not in collected.read and all(collected.net.get(p, 0) > 0 for p in equation)
    }


def restore_remainder(
    system: System, collected: Collected, keys: Keys, infected: Collection[str]
) -> bool:
    """One, if a rate has something like 1 - S - I or N - I - A, multiplied out or not."""
    done = {*system.restored, *system.restored.values()}
    for remainder in _remainders(system, collected, keys, infected):
        is_new = done.isdisjoint(remainder.parts) and collected.algebra.value(remainder.whole) > 0
        if is_new and _is_a_population(collected, remainder.parts, infected):
            trial = system.copy()
            name = _restore(trial, collected, remainder)
            if are_people(Collected(trial), [name, *remainder.parts]):
                _restore(system, collected, remainder)
                return True
    return False


def _remainders(
    system: System, collected: Collected, keys: Keys, infected: Collection[str]
) -> Iterator[_Remainder]:
    """What a missing class could be, the surest first: by a definition, a bracket, or the terms."""
    algebra, read = collected.algebra, system.read
    populations = collected.populations(_tallies(collected))
    for name, written in system.definitions.items():
        remainder = _as_remainder(algebra, algebra.expand(written.value))
        if remainder and (name in read or remainder.parts in populations):
            yield remainder

    patterns = sorted(_patterns(collected, infected), key=lambda pattern: -len(pattern.parts))
    formulas = [*system.definitions.values(), *system.written] if patterns else []
    nodes = (node for formula in formulas for node in sympy.preorder_traversal(formula.value))
    for bracket in dict.fromkeys(node for node in nodes if node.is_Add):
        remainder = _as_remainder(algebra, algebra.expand(bracket))
        if remainder and any(remainder.parts == pattern.parts for pattern in patterns):
            yield remainder

    for pattern in patterns:
        # For the uninfected, L (1 - N/K) is growth, though w (K - N) is the same algebra.
        is_plain = all(power > 0 for _, power in algebra.parts(pattern.multiple).constant)
        if pattern.state in infected or (is_plain and pattern.parts in populations):
            for whole in _wholes(system, collected, keys, pattern):
                yield _Remainder(whole, pattern.parts)


def _wholes(system: System, collected: Collected, keys: Keys, pattern: _Pattern) -> list[Sum]:
    """Each T for which the state gains m T, beside its loss of m times each part."""
    algebra, (state, multiple, parts) = collected.algebra, pattern
    constant, shape = algebra.parts(multiple)
    loss = -max(collected.equations[state][sums.times(multiple, algebra.of(s))] for s in parts)
    gains = collected.by_shape.get(shape, {}).get(state, {})
    wholes = [
        {sums.over(product, constant): number / loss}
        for product, number in gains.items()
        if number > 0 and {pair for pair in product if pair[1] > 0} & set(constant)
    ]
    if not wholes:
        # In plain numbers other rates have run into m T, so only a size can show what T is.
        divisors: Product = tuple((factor, 1) for factor, power in constant if power == -1)
        sizes: list[Product] = [divisors] if len(divisors) == 1 else []
        if not constant:
            sizes += [product for product in gains if len(product) == 1]
        if not constant and keys.people is not None:
            sizes.append(ONE)
        wholes = [{size: Fraction(1)} for size in sizes]
        start = sum(system.initial.get(part, 0) for part in parts)
        if not multiple and start and np.isclose(float(gains.get(ONE, 0) / loss), start):
            wholes.append({ONE: gains[ONE] / loss})
    return sorted(wholes, key=lambda whole: len(next(iter(whole))))


def _as_remainder(algebra: Algebra, terms: Sum) -> _Remainder | None:
    """T - S - I, or a multiple of that."""
    taken = {p: number for p, number in terms.items() if algebra.parts(p).shape}
    each = {(algebra.parts(product).constant, number) for product, number in taken.items()}
    states = [state for product in taken for state in algebra.states_in(product)]
    is_linear = {algebra.parts(product).shape for product in taken} == set(map(algebra.of, states))
    if len(terms) - len(taken) != 1 or len(each) != 1 or not is_linear:
        return None
    ((constant, number),) = each
    whole = {sums.over(p, constant): n / -number for p, n in terms.items() if p not in taken}
    return _Remainder(whole, [state for state in algebra.states if state in states])


def _patterns(collected: Collected, infected: Collection[str]) -> Iterator[_Pattern]:
    algebra = collected.algebra
    for state, equation in collected.equations.items():
        taken = defaultdict(set)
        for product in (product for product, number in equation.items() if number < 0):
            for other in algebra.states_in(product):
                taken[sums.over(product, algebra.of(other))].add(other)
        for multiple, members in taken.items():
            is_force = not algebra.reads([multiple]).isdisjoint(infected)
            is_plain = not algebra.reads([multiple]) and not members.isdisjoint(infected)
            is_lost = collected.net.get(sums.times(multiple, algebra.of(state)), 0) < 0
            if state in members and (is_force and is_lost if state in infected else is_plain):
                yield _Pattern(state, multiple, [s for s in algebra.states if s in members])


def _is_a_population(collected: Collected, parts: list[str], infected: Collection[str]) -> bool:
    """With cases, with nobody outside it whom they come from, and with no logistic growth."""
    algebra = collected.algebra
    for source, target, shape in collected.passes:
        is_infection = source not in infected and not algebra.reads([shape]).isdisjoint(infected)
        if is_infection and source not in parts and target in parts:
            return False
    for state in parts:
        square = sums.raised(algebra.of(state), 2)
        if state not in infected and state in collected.by_shape.get(square, ()):
            return False
    return not set(parts).isdisjoint(infected)


def _restore(
    system: System, collected: Collected, remainder: _Remainder, *, is_read: bool = True
) -> str:
    whole = collected.algebra.expression(remainder.whole)
    name = name_for(system, collected, *remainder)
    add_class(system, name, remainder.parts, whole)
    collected = Collected(system)
    algebra, where = collected.algebra, f"the equation of {name}"
    remainder = remainder._replace(whole=algebra.expand(whole))
    equations = dict(collected.equations)
    for state, equation in collected.equations.items() if is_read else ():
        equations[state] = _with_class(algebra, equation, state, remainder, name)
        if equations[state] != equation:
            system.slopes[state] = _as_written(collected, state, equations[state])
    slope = sums.scaled(sums.added(equations[part] for part in remainder.parts), -1)
    slope = _with_class(algebra, slope, name, remainder, name)
    if is_read:
        slope = _with_deaths_by_class(algebra, slope, remainder, name)
    system.slopes[name] = [Written(algebra.expression({p: n}), where) for p, n in slope.items()]
    return name


def _with_deaths_by_class(algebra: Algebra, slope: Sum, remainder: _Remainder, name: str) -> Sum:
    """A loss m T that is left becomes m (R + S + I), since a class can only lose its own people."""
    (whole, size), *others = remainder.whole.items()
    for product, number in list(slope.items()) if whole and not others else ():
        if number < 0 and set(whole) <= set(product) and not algebra.reads([product]):
            slope = {p: n for p, n in slope.items() if p != product}
            for state in (name, *remainder.parts):
                deaths = sums.times(sums.over(product, whole), algebra.of(state))
                sums.add_term(slope, deaths, number / size)
    return slope


def _as_written(collected: Collected, state: str, equation: Sum) -> list[Written]:
    algebra = collected.algebra
    return [
        Written(algebra.expression({p: number}), collected.where(state, algebra.parts(p).shape))
        for p, number in equation.items()
    ]


def _with_class(
    algebra: Algebra, equation: Sum, state: str, remainder: _Remainder, name: str
) -> Sum:
    """m (T - S - I) becomes m times the restored class, for each m that is on all the parts.

    That is an identity, so the only choice is where to use it: first wherever m T is there in
    full, and then, once for each shape, where another term has hidden it.
    """
    equation, parts = dict(equation), list(map(algebra.of, remainder.parts))
    whole = remainder.whole.items()
    having = [p for p in equation if remainder.parts[0] in algebra.states_in(p)]
    multiples = sorted((sums.over(product, parts[0]) for product in having), key=len)
    intake = algebra.value({p: n for p, n in equation.items() if not algebra.reads([p])})
    used: dict[Product, list[Product]] = {}  # the multiples so far, by shape

    def amount_of(multiple: Product) -> Fraction:
        """How much of it all the parts have. A gain counts only if it lessens a loss."""
        numbers = [equation.get(sums.times(multiple, part), Fraction(0)) for part in parts]
        amount, shape = min(numbers, key=abs), algebra.parts(multiple).shape
        lessens = any(sums.divides(other, multiple) for other in used.get(shape, ()))
        is_on_all = min(numbers) * max(numbers) > 0
        return amount if is_on_all and (amount < 0 or not shape or lessens) else Fraction(0)

    def is_there(multiple: Product, amount: Fraction) -> bool:
        shares = (equation.get(sums.times(multiple, p), 0) / (-amount * n) for p, n in whole)
        return min(shares) >= 1 - 1e-9

    def is_hidden(multiple: Product, amount: Fraction) -> bool:
        if (shape := algebra.parts(multiple).shape) in used:
            return False
        if shape:  # b I (1 - I) - g I was written as (b - g) I - b I I
            return state in remainder.parts and state in algebra.states_in(shape)
        # The intake has another name than the death rate that it balances.
        deaths = algebra.value(sums.scaled(remainder.whole, amount, multiple))
        return state == name and bool(np.isclose(deaths, -intake, 1e-9, 0))

    for applies, multiple in product_of((is_there, is_hidden), multiples):
        if (amount := amount_of(multiple)) and applies(multiple, amount):
            used.setdefault(algebra.parts(multiple).shape, []).append(multiple)
            for product, size in whole:
                sums.add_term(equation, sums.times(multiple, product), amount * size)
            for part in (*parts, algebra.of(name)):
                sums.add_term(equation, sums.times(multiple, part), -amount)
    return equation


def restore_leak(
    system: System, collected: Collected, keys: Keys, infected: Collection[str]
) -> bool:
    """One population, if the equations give it a fixed size and yet people leak out of it."""
    algebra = collected.algebra
    in_totals = {
        s
        for terms in algebra.denominators.values()
        if len(algebra.reads(terms)) > 1
        for s in algebra.reads(terms)
    }
    for parts in collected.populations(_tallies(collected)) if keys.rest is not False else ():
        start = sum(system.initial.get(state, 0) for state in parts)
        if set(parts) & {*in_totals, *system.restored} or set(parts).isdisjoint(infected):
            continue
        links = [link for link in collected.passes if link[0] in parts]
        at_risk = {s for s, target, _ in links if s not in infected and target in infected}
        has_recovered = any(s in infected and t not in {*infected, *at_risk} for s, t, _ in links)
        for whole in _fixed_sizes(system, collected, keys, at_risk):
            size = algebra.value(whole)
            is_full = start > (1 - 1e-3) * size
            if start > _ROUNDED * size or (has_recovered and is_full and not keys.rest):
                continue
            trial = system.copy()
            name = _restore(trial, collected, _Remainder(whole, parts), is_read=False)
            if not _is_left_over(Collected(trial), name, infected, is_full):
                continue
            # N may be only a number to divide by, unless nobody is born or the paper says so.
            is_stated = not algebra.symbols(whole).isdisjoint(system.constants)
            is_open = not set(parts).isdisjoint(collected.by_shape.get(ONE, ()))
            is_likely = is_stated or (not system.reactions and (whole == _WHOLE or not is_open))
            if keys.rest is None and not is_stated:
                system.doubts.append(_doubt(parts, is_restored=is_likely))
            if not (is_likely or keys.rest):
                break
            _restore(system, collected, _Remainder(whole, parts), is_read=False)
            system.slopes[name] = system.slopes.pop(name)
            return True
    return False


def _fixed_sizes(
    system: System, collected: Collected, keys: Keys, at_risk: Collection[str]
) -> Iterator[Sum]:
    """A parameter that infection is divided by, or that births go with; or 1, for shares."""
    algebra, factors = collected.algebra, []
    for product in (product for state in at_risk for product in collected.equations[state]):
        constant, shape = algebra.parts(product)
        factors += [f for f, power in constant if power == -1 and algebra.degree(shape) > 1]
        factors += [f for f, power in constant if power == 1 and not shape and len(constant) > 1]
    for product in dict.fromkeys([*map(algebra.of, system.constants), *map(sums.alone, factors)]):
        if at_risk and algebra.value({product: Fraction(1)}) >= 10:
            yield {product: Fraction(1)}
    if at_risk and keys.people is not None:
        yield _WHOLE


def _is_left_over(
    collected: Collected, name: str, infected: Collection[str], is_full: bool
) -> bool:
    """Whether such a class would be fed by the others, and by nothing else."""
    algebra, equation = collected.algebra, collected.equations[name]
    intake = {p: number for p, number in equation.items() if not algebra.reads([p])}
    gross = sum(abs(algebra.value({product: number})) for product, number in intake.items())
    is_fed = not algebra.reads(equation).isdisjoint(infected) or (bool(equation) and not is_full)
    return is_fed and abs(algebra.value(intake)) <= 1e-9 * gross and are_people(collected, [name])


def _doubt(parts: list[str], *, is_restored: bool) -> Doubt:
    fates = ["have left the population", "are alive, in a class that has no equation"]
    taken = fates[is_restored].replace("are", "be")
    lines = ["rest = false", "rest = true"]
    return Doubt(
        f"those who leak out of {listing(parts)} are taken to {taken}",
        f"they {fates[not is_restored]}",
        lines[is_restored],
        lines[not is_restored],
        {"rest": not is_restored},
    )


def restore_numbers(system: System, collected: Collected) -> bool:
    """From shares of a population that changes size, whose equations all have + x (a I + ...)."""
    algebra, sizes = collected.algebra, dict[sympy.Expr, sympy.Expr]()
    trial, expected = system.copy(), []
    trial.slopes, trial.reactions = system.terms(), []
    for parts in collected.populations(_tallies(collected)):
        deaths = Sum()
        for state in parts:
            squared = collected.by_shape.get(sums.raised(algebra.of(state), 2), {}).get(state, {})
            deaths |= sums.scaled(
                squared if sign(algebra, squared) > 0 else {}, by=algebra.of(state)
            )
        if not deaths or abs(sum(system.initial.get(s, 0) for s in parts) - 1) > _ROUNDED - 1:
            continue
        size = sympy.Symbol(f"size:{parts[0]}")
        sizes |= dict.fromkeys(map(sympy.Symbol, parts), size)
        trial.definitions[size.name] = Written(sympy.Add(*map(sympy.Symbol, parts)), parts[0])
        expected.append((parts, algebra.expression(deaths)))
        for state in parts:
            diluted = Written(-sympy.Symbol(state) * algebra.expression(deaths), state)
            trial.slopes[state].append(diluted)
    if not sizes:
        return False
    shares = {state: state / size for state, size in sizes.items()}
    trial.definitions = {
        **{n: d for n, d in trial.definitions.items() if n not in system.definitions},
        **{n: d._replace(value=d.value.xreplace(shares)) for n, d in system.definitions.items()},
    }
    for state, terms in trial.slopes.items():
        size = sizes.get(sympy.Symbol(state), 1)
        trial.slopes[state] = [t._replace(value=t.value.xreplace(shares) * size) for t in terms]
    numbers = Collected(trial)
    for parts, dying in expected:
        change = numbers.algebra.value(sums.added(numbers.equations[state] for state in parts))
        if not np.allclose(change, -numbers.algebra.at_samples(dying, {}), rtol=1e-7, atol=1e-12):
            return False
    system.slopes, system.reactions, system.definitions = trial.slopes, [], trial.definitions
    system.assumptions.append(
        f"{listing(sizes)} are shares of a population that the infection shrinks. With nobody "
        "infected, it is taken to keep its size; if not, give the equations for numbers of people."
    )
    return True
