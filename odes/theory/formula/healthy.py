"""The disease-free state in symbols."""

import math
from typing import NamedTuple

import networkx as nx
import sympy

from odes.declaration.parts import NOBODY, Kind
from odes.errors import NoTheory
from odes.scenarios.spec import Spec
from odes.theory.formula import linear
from odes.theory.formula.names import MOST_TO_TIDY, Names, size_of, tidied


class Healthy(NamedTuple):
    """By compartment. A count with no closed form is a symbol that has no meaning in `Names`."""

    counts: list[sympy.Expr]
    growth: list[sympy.Expr]  # of its population, where that has no size of its own


def _drifts(spec: Spec, people: list[sympy.Symbol]) -> dict[int, sympy.Expr]:
    """With nobody infected, for the compartments that anyone could then be in."""
    equations, numeric = spec.equations, spec.disease_free()
    flows = [flow for flow in equations.flows if flow.kind is not Kind.CONTACT]
    links = nx.DiGraph((flow.source, flow.target) for flow in flows)
    links.add_edges_from((NOBODY, i) for i, count in enumerate(numeric.healthy) if count)
    links.remove_nodes_from(i for i, infected in enumerate(equations.infected) if infected)
    present = sorted(nx.descendants(links, NOBODY)) if NOBODY in links else []
    absent = {symbol: sympy.S.Zero for i, symbol in enumerate(people) if i not in present}
    drifts = dict.fromkeys(present, sympy.S.Zero)
    for flow in (flow for flow in flows if flow.source in (NOBODY, *present)):
        rate = flow.rate.xreplace(absent) * (1 if flow.source == NOBODY else people[flow.source])
        for end, sign in ((flow.source, -1), (flow.target, 1)):
            if end in drifts:
                drifts[end] += sign * rate
    return drifts


class _Solver:
    def __init__(self, spec: Spec, names: Names) -> None:
        self._spec, self._names = spec, names
        self._people = list(map(sympy.Symbol, spec.equations.names))
        self._numeric = spec.disease_free().state / spec.scale
        self._values = {sympy.Symbol(name): value for name, value in spec.parameters.items()}
        self._drifts = _drifts(spec, self._people)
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
        growth, *others = {sympy.expand(-sum(slopes.col(j))) for j in range(len(part))}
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
        spec, size = self._spec, float(self._numeric[part].sum())
        block = next(block for block in spec.equations.blocks if block[part[0]])
        starts = (
            spec.derived.formulas.get(name, count / spec.scale)
            for (name, count), is_in in zip(spec.initial.items(), block, strict=True)
            if is_in
        )
        counts = {sympy.Symbol(name): count / spec.scale for name, count in spec.initial.items()}
        total = sympy.nsimplify(sympy.Add(*starts).xreplace(counts), rational=True)
        if total.free_symbols and math.isclose(total.xreplace(self._values), size, rel_tol=1e-2):
            return total
        return sympy.nsimplify(float(f"{size:.12g}"), rational=True)

    def _solve_curved(self, part: list[int]) -> None:
        """Such as logistic growth, if all are in one compartment and it is at most quadratic."""
        (index, *more) = [i for i in part if self._numeric[i] > 1e-9] or part
        x, empty = self._people[index], {self._people[i]: 0 for i in part if i != index}
        drift = self._drifts[index].xreplace(empty)
        if more or size_of(drift) > MOST_TO_TIDY or not drift.is_rational_function(x):
            raise NoTheory("it has no closed form.")
        top = sympy.Poly(sympy.numer(sympy.together(drift)), x).terms_gcd()[1]
        for root in sympy.roots(top) if top.degree() <= 2 else ():
            if abs(complex(root.xreplace(self._values)) / self._numeric[index] - 1) < 1e-6:
                self._keep(index, root)
                return
        raise NoTheory("it has no closed form.")


def healthy_state(spec: Spec, names: Names) -> Healthy:
    return _Solver(spec, names).healthy
