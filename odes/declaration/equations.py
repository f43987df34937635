"""A declaration as numbers: rates, what each event changes, and their derivatives."""

import hashlib
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy

from odes.declaration import codegen
from odes.declaration.parts import NOBODY, Declaration, Flow, Kind
from odes.errors import InputError
from odes.values import Array


class Route(NamedTuple):
    """One way the infection passes: in a layer, from a group to a group."""

    layer: str
    source: str
    target: str

    @property
    def column(self) -> str:
        return f"infections:{self.layer}:{self.source}>{self.target}"


class Equations:
    """Everything that follows from a model's structure alone.

    The parameter vector is the model's parameters, then the population scale, then the factor
    on all transmission. Scaling turns each total rate r(x) into scale * r(x / scale), which
    leaves R0 and prevalence alone whatever form the incidence takes.
    """

    def __init__(self, declaration: Declaration, fingerprint: str) -> None:
        self._declaration = declaration
        self.fingerprint = fingerprint
        self.compartments = declaration.compartments
        self.names = tuple(compartment.name for compartment in self.compartments)
        self.groups = tuple(declaration.colours)
        self.layers = dict(declaration.layers)
        self.flows = declaration.flows
        self.infected = np.array([c.infected for c in self.compartments])
        self.members = np.array([[c.group == g for c in self.compartments] for g in self.groups])
        self.state = sympy.symbols(f"x:{len(self.names)}", positive=True, seq=True)
        declared = [sympy.Symbol(f"p{i}", real=True) for i in range(len(declaration.parameters))]
        self.scale, self.transmission = sympy.symbols("scale transmission", positive=True)
        self.parameters = (*declared, self.scale, self.transmission)
        rename = dict(zip(map(sympy.Symbol, declaration.parameters), declared, strict=True))
        for name, symbol in zip(self.names, self.state, strict=True):
            rename[sympy.Symbol(name)] = symbol / self.scale
        self.coefficient_terms = [self._scaled(flow, rename) for flow in self.flows]
        self.rate_terms = [
            sympy.Mul(term, *(self.state[i] for i in flow.actors))
            for flow, term in zip(self.flows, self.coefficient_terms, strict=True)
        ]
        self.change = np.zeros((len(self.names), len(self.flows)))
        for k, flow in enumerate(self.flows):
            for index, step in ((flow.source, -1), (flow.target, 1)):
                if index != NOBODY:
                    self.change[index, k] += step
        by_flow = [self._route(flow) for flow in self.flows]
        self.routes = tuple(dict.fromkeys(route for route in by_flow if route))
        self.route_of = [self.routes.index(route) if route else NOBODY for route in by_flow]
        self.tally = np.equal.outer(range(len(self.routes)), self.route_of).astype(float)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy is the one shared instance: its generated functions could not be pickled."""
        return equations_of, (self._declaration,)

    def __deepcopy__(self, _: object) -> "Equations":
        return self

    def _scaled(self, flow: Flow, rename: dict[sympy.Symbol, sympy.Expr]) -> sympy.Expr:
        factor = self.scale ** (1 - len(flow.actors))
        if flow.kind == Kind.CONTACT:
            factor *= self.transmission
        return sympy.factor_terms(flow.rate.xreplace(rename)) * factor

    def _route(self, flow: Flow) -> Route | None:
        if flow.kind != Kind.CONTACT:
            return None
        infector, infectee = self.compartments[flow.infector], self.compartments[flow.source]
        return Route(flow.layer, infector.group, infectee.group)

    def _compile(self, terms: Sequence[sympy.Expr]) -> Callable[[Array, Array], Array]:
        evaluate = codegen.function(terms, self.state, self.parameters)

        def call(state: Array, parameters: Array) -> Array:
            try:
                return np.array(evaluate(state.tolist(), parameters.tolist()), dtype=float)
            except (ArithmeticError, ValueError, TypeError) as error:
                raise InputError(f"a rate is undefined at these values: {error}.") from None

        return call

    @cached_property
    def coefficients(self) -> Callable[[Array, Array], Array]:
        """Each flow's rate: in all for an arrival, per pair for a contact, else per person."""
        return self._compile(self.coefficient_terms)

    @cached_property
    def rates(self) -> Callable[[Array, Array], Array]:
        """Each flow's events a year."""
        return self._compile(self.rate_terms)

    @cached_property
    def _rate_slopes(self) -> Callable[[Array, Array], Array]:
        zero = sympy.S.Zero
        return self._compile(
            [r.diff(x) if r.has(x) else zero for r in self.rate_terms for x in self.state]
        )

    def drift(self, state: Array, parameters: Array) -> Array:
        """The ODE: dx/dt = C r(x), where C[i, k] is what one event of flow k does to count i."""
        return self.change @ self.rates(state, parameters)

    def jacobian(self, state: Array, parameters: Array) -> Array:
        """J = C dr/dx."""
        slopes = self._rate_slopes(state, parameters)
        return self.change @ slopes.reshape(len(self.flows), len(self.names))

    def diffusion(self, state: Array, parameters: Array) -> Array:
        """D = C diag(r) C', the covariance that a year of events adds."""
        return (self.change * self.rates(state, parameters)) @ self.change.T

    def prevalence(self, counts: Array) -> Array:
        """Infected share of each group, along the last axis; NaN for an empty group."""
        sizes = counts @ self.members.T.astype(float)
        cases = counts @ (self.members & self.infected).T.astype(float)
        return np.divide(cases, sizes, out=np.full(sizes.shape, np.nan), where=sizes > 1e-9)

    @cached_property
    def blocks(self) -> list[Array]:
        """Masks of the sets of compartments that exchange people with each other."""
        label = np.arange(len(self.names))
        for flow in self.flows:
            if NOBODY not in (flow.source, flow.target):
                label[label == label[flow.target]] = label[flow.source]
        return [label == value for value in dict.fromkeys(label)]

    @cached_property
    def free_blocks(self) -> list[Array]:
        """The blocks with no size of their own: recruitment, if any, is in proportion to size."""
        anchored = [
            flow.target
            for flow, term in zip(self.flows, self.coefficient_terms, strict=True)
            if flow.kind == Kind.ARRIVAL and term.has(self.scale)
        ]
        return [block for block in self.blocks if not block[anchored].any()]


_derived: dict[str, Equations] = {}


def _fingerprint(declaration: Declaration) -> str:
    """A digest of the structure, the same in every process. Stored results hold it."""
    flows = [
        [int(f.kind), f.name, f.source, f.target, str(f.rate), f.infector, f.layer]
        for f in declaration.flows
    ]
    compartments = [[c.name, c.group, c.stage, c.infected] for c in declaration.compartments]
    layers = [[name, layer.first, layer.second] for name, layer in declaration.layers.items()]
    text = repr([list(declaration.parameters), compartments, layers, flows])
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def equations_of(declaration: Declaration) -> Equations:
    """Derive once per structure, so that copies sent to a worker share the work."""
    fingerprint = _fingerprint(declaration)
    if fingerprint not in _derived:
        _derived[fingerprint] = Equations(declaration, fingerprint)
    return _derived[fingerprint]
