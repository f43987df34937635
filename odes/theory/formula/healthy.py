"""The disease-free state in symbols."""

import math
from itertools import combinations, compress
from typing import NamedTuple

import networkx as nx
import numpy as np
import sympy

from odes.declaration.expressions import number
from odes.declaration.parts import NOBODY, Flow, Kind
from odes.errors import NoTheory
from odes.scenario.scenario import Scenario
from odes.theory.formula import linear
from odes.theory.formula.algebra import (
    MOST_TO_TIDY,
    expanded,
    is_low_power,
    is_small,
    replaced,
    size_of,
    tidied,
)
from odes.theory.formula.names import Names


class Healthy(NamedTuple):
    """By compartment. A count with no closed form is a symbol that has no meaning in `Names`."""

    counts: list[sympy.Expr]
    growth: list[sympy.Expr]  # of its population, where that has no size of its own


def _drifts(
    scenario: Scenario, flows: list[Flow], people: list[sympy.Symbol]
) -> dict[int, sympy.Expr]:
    """With nobody infected, for the compartments that anyone could then be in."""
    equations, numeric = scenario.equations, scenario.disease_free()
    flows = [flow for flow in flows if flow.kind is not Kind.CONTACT]
    links = nx.DiGraph((flow.source, flow.target) for flow in flows)
    links.add_edges_from((NOBODY, i) for i, count in enumerate(numeric.healthy) if count)
    links.remove_nodes_from(i for i, infected in enumerate(equations.infected) if infected)
    present = sorted(nx.descendants(links, NOBODY)) if NOBODY in links else []
    absent = {symbol: sympy.S.Zero for i, symbol in enumerate(people) if i not in present}
    drifts = dict.fromkeys(present, sympy.S.Zero)
    for flow in (flow for flow in flows if flow.source in (NOBODY, *present)):
        rate = replaced(flow.rate, absent) * (1 if flow.source == NOBODY else people[flow.source])
        for end, sign in ((flow.source, -1), (flow.target, 1)):
            if end in drifts:
                drifts[end] += sign * rate
    return {i: _uncapped(drift) for i, drift in drifts.items()}


def _floors(expression: sympy.Expr) -> dict[sympy.Expr, sympy.Expr]:
    """Each Max(0, x) in it, with its x."""
    caps = sorted(expression.atoms(sympy.Max), key=sympy.default_sort_key)
    return {cap: sympy.Add(*cap.args) for cap in caps if len(cap.args) == 2 and 0 in cap.args}


def _uncapped(drift: sympy.Expr) -> sympy.Expr:
    """Logistic births Max(0, x) less crowding Max(0, -x) are plain x."""
    for (first, x), (second, y) in combinations(_floors(drift).items(), 2):
        if expanded(x + y) == 0:
            return _uncapped(expanded(replaced(drift, {second: first - x})))
    return drift


class _Solver:
    def __init__(self, scenario: Scenario, flows: list[Flow], names: Names) -> None:
        self._scenario, self._names = scenario, names
        self._people = list(map(sympy.Symbol, scenario.equations.names))
        self._numeric = scenario.disease_free().state / scenario.scale
        self._values = {sympy.Symbol(name): value for name, value in scenario.parameters.items()}
        self._drifts = _drifts(scenario, flows, self._people)
        self.healthy = Healthy(*([sympy.S.Zero] * len(self._people) for _ in range(2)))
        links = nx.Graph()
        links.add_nodes_from(self._drifts)
        for i, drift in self._drifts.items():
            links.add_edges_from((i, j) for j in self._drifts if drift.has(self._people[j]))
        for part in map(sorted, nx.connected_components(links)):
            try:
                self._solve(part)
            except NoTheory:
                for i in part:
                    self.healthy.counts[i] = names.symbol(f"{self._people[i]}_0")

    def _keep(self, index: int, count: sympy.Expr) -> sympy.Expr:
        if count != 0:
            symbol = self.healthy.counts[index] = self._names.symbol(f"{self._people[index]}_0")
            self._names.meanings[symbol] = tidied(count)
        return self.healthy.counts[index]

    def _solve(self, part: list[int]) -> None:
        unknowns, drifts = [self._people[i] for i in part], [self._drifts[i] for i in part]
        slopes = -sympy.Matrix(drifts).jacobian(unknowns)
        if slopes.has(*unknowns):
            self._solve_curved(part)
            return
        inflow = [drift.xreplace(dict.fromkeys(unknowns, sympy.S.Zero)) for drift in drifts]
        if any(each != 0 for each in inflow):
            linear.solve(slopes, inflow, tidied, lambda i, x, _: self._keep(part[i], x))
            return
        if not self._numeric[part].any():
            return
        # It has only shares. The largest compartment is taken as 1, and its equation left out.
        growth, *others = {expanded(-sum(slopes.col(j))) for j in range(len(part))}
        if others:
            raise NoTheory("its growth depends on its make-up.")
        first = int(self._numeric[part].argmax())
        slopes += growth * sympy.eye(len(part))
        slopes[first, :] = sympy.eye(len(part))[first, :]
        ratios = linear.solve(
            slopes, list(sympy.eye(len(part))[first, :]), tidied, lambda _, x, __: x
        )
        size = self._size(part)
        for i, ratio in zip(part, ratios, strict=True):
            self._keep(i, size * ratio / sympy.Add(*ratios))
            self.healthy.growth[i] = growth

    def _size(self, part: list[int]) -> sympy.Expr:
        """That of the start: by its formula if it has one."""
        scenario, size = self._scenario, float(self._numeric[part].sum())
        block = next(block for block in scenario.equations.blocks if block[part[0]])
        members = np.isin(range(len(block)), part)
        if scenario.disease_free().healthy[part].sum() > scenario.start[part].sum():
            members |= block & scenario.equations.infected  # the first cases were put back here
        names = compress(scenario.initial, members)
        counts = {
            sympy.Symbol(name): count / scenario.scale for name, count in scenario.initial.items()
        }
        total = sympy.Add(
            *(scenario.derived.formulas.get(n, counts[sympy.Symbol(n)]) for n in names)
        )
        # The reader keeps a remainder, such as n - I, from going below 0.
        total = replaced(total, _floors(total)).xreplace(counts)
        total = tidied(replaced(total, {x: number(x) for x in total.atoms(sympy.Float)}))
        if total.free_symbols and math.isclose(total.xreplace(self._values), size, rel_tol=1e-2):
            return total
        return sympy.nsimplify(float(f"{size:.12g}"), rational=True)

    def _solve_curved(self, part: list[int]) -> None:
        """Such as logistic growth, if all are in one compartment and it is at most quadratic."""
        (index, *more) = [i for i in part if self._numeric[i] > 1e-9] or part
        x, empty = self._people[index], {self._people[i]: sympy.S.Zero for i in part if i != index}
        drift = replaced(self._drifts[index], empty)
        is_plain = all(is_low_power(power) for power in drift.atoms(sympy.Pow))
        is_plain = is_plain and size_of(drift) <= MOST_TO_TIDY and is_small(drift)
        if more or not is_plain or not drift.is_rational_function(x):
            raise NoTheory("it has no closed form.")
        top = sympy.Poly(sympy.numer(sympy.together(drift)), x).terms_gcd()[1]
        for root in sympy.roots(top) if top.degree() <= 2 else ():
            if abs(complex(root.xreplace(self._values)) / self._numeric[index] - 1) < 1e-6:
                self._keep(index, root)
                return
        raise NoTheory("it has no closed form.")


def healthy_state(scenario: Scenario, flows: list[Flow], names: Names) -> Healthy:
    return _Solver(scenario, flows, names).healthy
