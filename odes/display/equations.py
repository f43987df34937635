"""A model's ODE in LaTeX, as papers write one: with each force of infection named once."""

from collections import defaultdict

import numpy as np
import sympy

from odes.declaration.expressions import evaluate
from odes.declaration.parts import NOBODY, Declaration, Kind
from odes.display.typesetting import TILDE, aligned, as_latex

MOST_SHOWN = 40  # compartments

Link = tuple[int, int, str]  # source, target and layer
Names = dict[sympy.Expr, sympy.Symbol]


def _named(model: Declaration, letter: str, things: list[sympy.Expr]) -> Names:
    taken = {*model.names, *model.parameters, *model.definitions}
    labels = [f"{letter}_{i + 1}" for i in range(len(things))] if len(things) > 1 else [letter]
    if any(label in taken or label.replace("_", "") in taken for label in labels):
        labels = [label.replace(letter, letter + TILDE) for label in labels]
    return dict(zip(things, map(sympy.Symbol, labels), strict=False))


def named_totals(model: Declaration) -> Names:
    """Each sum that is divided by, or the equations would run off the page."""
    divisors = dict.fromkeys(
        node.base
        for rate in dict.fromkeys(flow.rate for flow in model.flows)
        for node in sympy.preorder_traversal(rate)
        if node.is_Pow and node.exp == -1 and node.base.is_Add
    )
    given = _as_defined(model, list(divisors))
    others = _named(model, "N", [total for total in divisors if total not in given])
    return {total: (given | others)[total] for total in divisors}


def _as_defined(model: Declaration, totals: list[sympy.Expr]) -> Names:
    """The paper's own name for each that has one: they are equal at random values."""
    names = [*model.names, *model.parameters]
    at_random = dict(
        zip(map(sympy.Symbol, names), np.random.default_rng(0).random(len(names)), strict=True)
    )
    waiting, defined = dict(model.definitions), {}
    while ready := [
        name for name, value in waiting.items() if value.free_symbols <= at_random.keys()
    ]:
        for name in ready:
            value = evaluate(waiting.pop(name), at_random)
            if name not in names:
                defined[name] = at_random[sympy.Symbol(name)] = value
    return {
        total: sympy.Symbol(name)
        for total in totals
        for name, value in reversed(defined.items())
        if np.isclose(evaluate(total, at_random), value, rtol=1e-12, atol=0)
    }


def _forces(model: Declaration, totals: Names) -> tuple[dict[Link, sympy.Expr], Names]:
    """By link, the rate per person in terms of named forces; and those forces."""
    people = [sympy.Symbol(name) for name in model.names]
    sums: dict[Link, sympy.Expr] = defaultdict(lambda: sympy.S.Zero)
    for flow in model.flows:
        if flow.kind == Kind.CONTACT:
            sums[flow.source, flow.target, flow.layer] += (
                flow.rate.xreplace(totals) * people[flow.infector]
            )
    # Rates that differ only by a constant factor share a force, which has their common part.
    split = {
        link: sympy.factor_terms(total).as_independent(*people, *totals.values(), as_Add=False)
        for link, total in sums.items()
    }
    common: dict[sympy.Expr, set[sympy.Expr]] = {}
    for constant, shape in split.values():
        factors = set(sympy.Mul.make_args(constant))
        common[shape] = common.get(shape, factors) & factors
    force_of = {shape: sympy.Mul(*factors, shape) for shape, factors in common.items()}
    names = _named(model, "lambda", list(force_of.values()))
    rates = {
        link: constant / sympy.Mul(*common[shape]) * names[force_of[shape]]
        for link, (constant, shape) in split.items()
    }
    return rates, names


def arrow_rates(model: Declaration) -> dict[tuple[Kind, int, int], str]:
    """In LaTeX, by kind, source and target, with the names that the equations give."""
    totals = named_totals(model)
    rates: dict[tuple[Kind, int, int], sympy.Expr] = defaultdict(lambda: sympy.S.Zero)
    for (source, target, _), rate in _forces(model, totals)[0].items():
        rates[Kind.CONTACT, source, target] += rate
    for flow in model.flows:
        if flow.kind != Kind.CONTACT:
            target = NOBODY if flow.kind == Kind.DEPARTURE else flow.target
            rates[flow.kind, flow.source, target] += flow.rate.xreplace(totals)
    return {ends: as_latex(sympy.factor_terms(rate)) for ends, rate in rates.items()}


def product(factors: list[sympy.Expr]) -> str:
    """The factors in the order given: a rate before the people that it acts on."""
    texts = []
    for factor in (factor for factor in factors if factor != 1):
        text = as_latex(factor)
        texts.append(rf"\left({text}\right)" if factor.is_Add else text)
    return r"\,".join(texts) or "1"


def equation_lines(model: Declaration) -> list[tuple[str, str]]:
    """The two sides of each: a compartment's gains then its losses, and then what was named."""
    people, totals = [sympy.Symbol(name) for name in model.names], named_totals(model)
    infections, forces = _forces(model, totals)
    flows = [(source, target, rate) for (source, target, _), rate in infections.items()]
    flows += [
        (flow.source, flow.target, flow.rate.xreplace(totals))
        for flow in model.flows
        if flow.kind != Kind.CONTACT and flow.source != flow.target
    ]
    lines = []
    for index, symbol in enumerate(people):
        terms: dict[tuple[str, int], sympy.Expr] = defaultdict(lambda: sympy.S.Zero)
        for sign in "+-":
            for source, target, rate in flows:
                if index == (target if sign == "+" else source):
                    terms[sign, source] += rate
        for flow in (flow for flow in model.flows if index in flow.counted_in):
            by = people[flow.infector] if flow.infector != NOBODY else 1
            terms["+", flow.source] += flow.rate.xreplace(totals) * by
        side = " ".join(
            f"{sign} {product([rate, *people[source : source + 1]])}"
            for (sign, source), rate in terms.items()
        )
        lines.append((rf"\frac{{d{as_latex(symbol)}}}{{dt}}", side.removeprefix("+ ") or "0"))
    named = (*forces.items(), *totals.items())
    return lines + [(as_latex(name), as_latex(value)) for value, name in named]


def latex(model: Declaration) -> str:
    return aligned(equation_lines(model))
