"""Derive R0 by the next-generation method, in symbols, and check it against the numbers.

The work is bounded by sizes, and not by a clock, so a model has a formula on every machine or none.
"""

import functools
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import sympy

from odes.declaration.parts import NOBODY, Flow, Kind
from odes.errors import InputError, NoTheory
from odes.invasion.next_generation import reachable
from odes.scenario.scenario import Scenario
from odes.sources import Source, as_scenario
from odes.theory.formula import linear
from odes.theory.formula.algebra import expanded, plainly, replaced, size_of, tidied
from odes.theory.formula.healthy import healthy_state
from odes.theory.formula.limit import at_rest, without_caps
from odes.theory.formula.names import Names
from odes.theory.formula.radius import characteristic, spectral_radius, with_squares_outside
from odes.theory.formula.record import R0Derivation
from odes.values import Array

_MOST_INFECTED, _MOST_FLOWS, _LONGEST_RATE = 24, 300, 600
_SHORT, _READABLE, _LONGEST = 14, 75, 200_000  # sizes: of a factor, a formula, and one in full
_CHECKS = 4


class _Deriving:
    def __init__(self, scenario: Scenario, flows: list[Flow], *, of_prevalence: bool) -> None:
        self._flows = flows
        self._scenario, self._of_prevalence, equations = scenario, of_prevalence, scenario.equations
        self.names = Names([*equations.names, *scenario.parameters])
        self.people = list(map(sympy.Symbol, equations.names))
        self.healthy = healthy_state(scenario, flows, self.names)
        self._at_rest = dict(zip(self.people, self.healthy.counts, strict=True))
        self._values = dict(
            zip(self.people, scenario.disease_free().state / scenario.scale, strict=True)
        )
        self._values |= {sympy.Symbol(name): value for name, value in scenario.parameters.items()}
        self._settled = functools.cache(self._settle)
        self.kinds = self._infectious()
        self.f, self.v = self._new_cases(), self._transitions()
        self.firsts, self.in_full = self._reduced()
        self.k = self.in_full.applyfunc(self._name_entry)
        generic = _elsewhere(scenario, list(scenario.parameters), np.random.default_rng(1))
        values = self.numbers(self.k, generic, scenario.disease_free().state)
        if not np.isfinite(values).all():
            raise NoTheory("a rate has no plain value with nobody infected.")
        self.short = spectral_radius(self.k, values, self.names)

    def _name_entry(self, entry: sympy.Expr) -> sympy.Expr:
        return self.names.numbered("RKQ", min(entry, sympy.factor_terms(entry), key=size_of))

    def numbers(self, matrix: sympy.Matrix, scenario: Scenario, state: Array) -> Array:
        """`state` gives the counts that have no closed form."""
        counts = zip(self.healthy.counts, state / scenario.scale, strict=True)
        known = {s: n for s, n in counts if s.is_Symbol and s not in self.names.meanings}
        known |= {sympy.Symbol(name): value for name, value in scenario.parameters.items()}
        try:
            rows = matrix.xreplace(self.names.values(known)).tolist()
            return np.array(rows, dtype=float).reshape(matrix.shape)
        except TypeError:  # such as a division by 0
            return np.full(matrix.shape, np.nan)

    def agrees(self, varied: list[str]) -> bool:
        """With the numerical R0, at the scenario's own values and at random ones."""
        scenario, rng, agreed = self._scenario, np.random.default_rng(0), 0
        answer = self.k if self.short is None else sympy.Matrix([self.short])
        for case in (scenario, *(_elsewhere(scenario, varied, rng) for _ in range(2 * _CHECKS))):
            try:
                expected = case.disease_free().invasion.r0()
            except InputError:
                continue
            value = self.numbers(answer, case, case.disease_free().state)
            if not np.isfinite(value).all():
                return False
            if not np.isclose(np.abs(np.linalg.eigvals(value)).max(initial=0), expected, 1e-6, 0):
                return False
            if (agreed := agreed + 1) > _CHECKS:
                return True
        return False

    def _settle(self, rate: sympy.Expr) -> sympy.Expr:
        """At the disease-free state. Its counts are written out wherever that is short."""
        rate = plainly(without_caps(rate, self._at_rest, self._values))
        constant, varying = rate.as_independent(*self.people, as_Add=False)
        varying = at_rest(varying, self._at_rest)
        written_out = plainly(tidied(self.names.in_full(varying)))
        return plainly(constant * (written_out if size_of(written_out) <= _SHORT else varying))

    def _infectious(self) -> list[int]:
        """The compartments that transmit, or lead to one that does."""
        equations = self._scenario.equations
        moves, transmits = np.zeros((len(self.people),) * 2), np.zeros(len(self.people), bool)
        for flow in self._flows:
            if flow.kind is Kind.MOVE and equations.infected[[flow.source, flow.target]].all():
                moves[flow.source, flow.target] = 1
        transmits[[infector for infector, _, _ in self._infections()]] = True
        return np.flatnonzero(reachable(moves) @ transmits).tolist()

    def _infections(self) -> Iterator[tuple[int, int, sympy.Expr]]:
        """The infector, where the new case goes, and how many a year."""
        equations, factor = self._scenario.equations, sympy.S.One
        if self._scenario.transmission != 1:
            factor = sympy.Float(self._scenario.transmission)
        for flow in self._flows:
            if flow.kind is Kind.CONTACT and self.healthy.counts[flow.source] != 0:
                rate = self._settled(flow.rate * self.people[flow.source])
                yield flow.infector, flow.target, factor * rate
            elif flow.kind is Kind.ARRIVAL and equations.infected[flow.target]:
                for case in np.flatnonzero(equations.infected).tolist():
                    if (slope := self._settled(flow.rate.diff(self.people[case]))) != 0:
                        yield case, flow.target, slope

    def _new_cases(self) -> sympy.Matrix:
        f = sympy.zeros(len(self.kinds))
        for infector, target, rate in self._infections():
            if target in self.kinds:
                f[self.kinds.index(target), self.kinds.index(infector)] += rate
        return f

    def _transitions(self) -> sympy.Matrix:
        equations, v = self._scenario.equations, sympy.zeros(len(self.kinds))
        for flow in self._flows:
            if (
                flow.kind is not Kind.CONTACT
                and flow.source != NOBODY
                and flow.source in self.kinds
            ):
                source, rate = self.kinds.index(flow.source), self._settled(flow.rate)
                v[source, source] += rate
                if flow.kind is Kind.MOVE and flow.target in self.kinds:
                    v[self.kinds.index(flow.target), source] -= rate
        for place, kind in enumerate(self.kinds):
            leaving = v[place, place]
            if self._of_prevalence:  # which growth dilutes
                block = next(block for block in equations.blocks if block[kind])
                rates = (self.healthy.growth[i] for i in np.flatnonzero(block))
                leaving += next((rate for rate in rates if rate != 0), 0)
            leaving = min(leaving, expanded(leaving), key=size_of)
            v[place, place] = self.names.numbered("kqh", leaving) if leaving.is_Add else leaving
        return v

    def _reduced(self) -> tuple[list[int], sympy.Matrix]:
        """F V^-1, among the places in which a case can begin."""
        names, count = self.names, len(self.kinds)
        firsts = [i for i in range(count) if any(self.f[i, :])]

        def name_time(_: int, years: sympy.Expr, block: int) -> sympy.Expr:
            is_long = block > 1 or size_of(years) > 2 * _SHORT
            return names.numbered("TYZ", years) if is_long else years

        matrix = sympy.zeros(len(firsts))
        for column, first in enumerate(firsts):
            one_case = list(sympy.eye(count)[first, :])
            years = linear.solve(self.v, one_case, lambda d: names.numbered("DEG", d), name_time)
            for row, target in enumerate(firsts):
                routes = (rate * time for rate, time in zip(self.f[target, :], years, strict=True))
                matrix[row, column] = sympy.Add(*routes)
        return firsts, matrix


def _elsewhere(scenario: Scenario, names: list[str], rng: np.random.Generator) -> Scenario:
    """With other values of those parameters. One that is 0 gets a small one."""
    values = {n: (scenario.parameters[n] or 0.01) * rng.uniform(0.6, 0.98) for n in names}
    changes = {
        name: value for name, value in values.items() if name not in scenario.derived.formulas
    }
    followers = scenario.followers(changes)
    initial: dict[str, Any] = {**scenario.initial, **followers.counts}
    return scenario.with_fields(
        parameters={**scenario.parameters, **changes, **followers.parameters}, initial=initial
    )


def _in_their_units(flows: Iterable[Flow], units_a_year: float) -> list[Flow]:
    """As the equations gave them, since a unit of time cancels from R0."""

    def divided(rate: sympy.Expr) -> sympy.Expr:
        terms = (term.as_coeff_Mul() for term in sympy.Add.make_args(rate))
        return plainly(
            sympy.Add(*(float(f"{float(size) / units_a_year:.12g}") * rest for size, rest in terms))
        )

    return [flow if units_a_year == 1 else replace(flow, rate=divided(flow.rate)) for flow in flows]


def _checked(scenario: Scenario, flows: list[Flow]) -> tuple[_Deriving, list[str]]:
    """With any parameters that must keep their values, as where births just balance deaths."""
    infected, everything = [*scenario.equations.infected, False], list(scenario.parameters)
    healthy = (f for f in flows if f.kind is not Kind.CONTACT and not infected[f.source])
    of_the_healthy = {symbol.name for flow in healthy for symbol in flow.rate.free_symbols}
    demographic = [name for name in everything if name in of_the_healthy]
    in_shares = scenario.disease_free().in_shares
    # Groups that happen to grow alike will not at other values, and R0 is then that of prevalence.
    for of_prevalence, fixed in ((in_shares, []), (not in_shares, []), (in_shares, demographic)):
        work = _Deriving(scenario, flows, of_prevalence=of_prevalence)
        if work.agrees([name for name in everything if name not in fixed]):
            return work, fixed
    raise NoTheory("no formula was found that agrees with the numerical R0 at other values.")


def _is_in(parameters: Collection[str], expression: sympy.Expr) -> bool:
    return all(symbol.name in parameters for symbol in expression.free_symbols)


def derive(scenario: Scenario, units_a_year: float) -> R0Derivation:
    scenario = scenario.living.with_fields(forcings={}, trends={}, interventions=())
    equations = scenario.equations
    scenario.disease_free().invasion.r0()  # which says why, if there is none
    if equations.infected.sum() > _MOST_INFECTED or len(equations.flows) > _MOST_FLOWS:
        raise NoTheory("the model is too large for its formula to be of use.")
    if max((size_of(flow.rate) for flow in equations.flows), default=0) > _LONGEST_RATE:
        raise NoTheory("a rate is too long for the formula to be of use.")
    try:
        work, fixed = _checked(scenario, _in_their_units(equations.flows, units_a_year))
    except InputError:
        raise
    except (ArithmeticError, NotImplementedError, TypeError, ValueError) as error:
        # SymPy refuses some odd rates in these ways, which must not cost `theory` its numbers.
        raise NoTheory(f"SymPy could not work with one of the rates ({error}).") from error
    held = {sympy.Symbol(name): scenario.parameters[name] for name in fixed}
    names, short, matrix, expression = work.names, work.short, work.k, None
    if short is not None:
        entries = {
            name: entry for name, entry in zip(matrix, work.in_full, strict=True) if name.is_Symbol
        }
        if size_of(inlined := short.xreplace(entries)) <= _READABLE:
            short, matrix = with_squares_outside(inlined), work.in_full
        expression = names.in_full(short)
        if size_of(expression) > _LONGEST or not _is_in(scenario.parameters, expression):
            expression = None
        else:
            expression = replaced(expression, {s: sympy.Float(v) for s, v in held.items()})
    counts = (names.meanings.get(count, count) for count in work.healthy.counts)
    return R0Derivation(
        expression=expression,
        short=short,
        where=names.used_by(
            matrix if short is None else short, work.f, work.v, matrix, *work.healthy.counts
        ),
        disease_free=dict(zip(equations.names, counts, strict=True)),
        infectious=tuple(equations.names[kind] for kind in work.kinds),
        F=work.f.as_immutable(),
        V=work.v.as_immutable(),
        first_stages=tuple(equations.names[work.kinds[first]] for first in work.firsts),
        K=matrix.as_immutable(),
        characteristic=characteristic(matrix, names.symbol("x")),
        held_fixed={name: scenario.parameters[name] for name in fixed},
    )


def r0_derivation(scenario: Source) -> R0Derivation:
    """The mean-field R0 as a paper derives it. It prints as text, and is typeset in a notebook.

    Args:
        scenario: A built-in name, a file, a `Model` or a `Scenario`.

    Returns:
        The `disease_free` state, `F`, `V`, the reduced matrix `K`, and R0 in `short` names, which
        `where` defines. It has been checked against the numerical R0 at random values.

    Raises:
        InputError: If there is no R0, or the model is too large, with the reason.

    Example:
        >>> import hivabm
        >>> hivabm.r0_derivation("kaur-endemic").V.diagonal()
        Matrix([[k_1, k_2, k_3]])
    """
    scenario = as_scenario(scenario)
    return derive(scenario, scenario.model.declaration.units_a_year)


def r0_formula(scenario: Source) -> sympy.Expr:
    """The mean-field R0 as a SymPy expression. `r0_derivation` has the steps, with F and V.

    Args:
        scenario: A built-in name, a file, a `Model` or a `Scenario`.

    Returns:
        An expression in the model's parameters. A population that keeps its starting size is in
        it as a number. So is any factor that `r0=` put on transmission, and any parameter at whose
        present value alone the formula holds.

    Raises:
        InputError: If it has no closed form, with the reason.

    Example:
        >>> import hivabm
        >>> formula = hivabm.r0_formula("kaur-endemic")
        >>> round(float(formula.subs(dict(hivabm.scenario("kaur-endemic").parameters))), 4)
        3.1216
    """
    derivation = r0_derivation(scenario)
    if derivation.expression is None:
        raise NoTheory(f"{derivation.why_open} `r0_derivation` gives what there is.")
    return derivation.expression
