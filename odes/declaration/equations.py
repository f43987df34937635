"""A declaration as numbers: rates, what each event changes, and their derivatives."""

import hashlib
import math
from collections import ChainMap
from dataclasses import replace
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import sympy
from scipy import sparse

from odes.declaration import codegen
from odes.declaration.arrivals import InfectedArrivals, Origin
from odes.declaration.counters import with_counters_marked, without_counting
from odes.declaration.expressions import as_text
from odes.declaration.parts import NOBODY, Declaration, Kind, Layer
from odes.declaration.singularities import Bounded, Singularities
from odes.values import Array

MOTHER_TO_CHILD = "mother-to-child"


class Route(NamedTuple):
    """One way the infection passes: in a layer or by birth, from a group to a group."""

    layer: str
    source: str
    target: str
    by_birth: bool = False

    @property
    def column(self) -> str:
        return f"infections:{self.layer}:{self.source}>{self.target}"


class _Term(NamedTuple):
    rate: sympy.Expr
    kind: Kind
    needs_a_case: bool


class Equations:
    """Everything that follows from a model's structure alone.

    The parameter vector is the model's parameters, then the population scale, then the factor
    on all transmission. Scaling turns each total rate r(x) into scale * r(x / scale), which
    leaves R0 and prevalence alone whatever form the incidence takes.
    """

    def __init__(self, declaration: Declaration, fingerprint: str) -> None:
        self._declaration = declaration
        self.fingerprint = fingerprint
        self.compartments = with_counters_marked(declaration)
        self.counters = np.array([c.counter for c in self.compartments])
        # Those that nobody said were counters.
        self.counters_guessed = [
            c.name for c in self.compartments if c.counter and c.name not in declaration.known_kinds
        ]
        self.names = tuple(compartment.name for compartment in self.compartments)
        self.groups = tuple(dict.fromkeys(c.group for c in self.compartments if not c.counter))
        self.layers = {name: self._of_people(layer) for name, layer in declaration.layers.items()}
        self.mixings, self.parameter_names = declaration.mixings, tuple(declaration.parameters)
        self._arrivals = InfectedArrivals(self.compartments, declaration.flows)
        self.flows = self._arrivals.flows
        self.infected = np.array([c.infected for c in self.compartments])
        self.members = np.array([[c.group == g for c in self.compartments] for g in self.groups])
        self.members &= ~self.counters
        self.state = sympy.symbols(f"x:{len(self.names)}", positive=True, seq=True)
        declared = [sympy.Symbol(f"p{i}", real=True) for i in range(len(declaration.parameters))]
        self.scale, self.transmission = sympy.symbols("scale transmission", positive=True)
        self.parameters = (*declared, self.scale, self.transmission)
        rename = dict(zip(map(sympy.Symbol, declaration.parameters), declared, strict=True))
        self._symbols = dict(zip(map(sympy.Symbol, self.names), self.state, strict=True))
        self._rename = rename | {name: x / self.scale for name, x in self._symbols.items()}
        self._singularities = Singularities(self.state, list(compress(self.state, self.infected)))
        # Many flows share one term, such as a hazard, which is then derived and evaluated once.
        keys = [_Term(f.rate, f.kind, any(self.infected[list(f.actors)])) for f in self.flows]
        scaled = {key: self._scaled(key) for key in dict.fromkeys(keys)}
        safe = {key: self._safe(key, term) for key, term in scaled.items()}
        self.declared_terms = [scaled[key] for key in keys]
        self.coefficient_terms = [safe[key] for key in keys]  # the same, safe to evaluate anywhere
        self.regular = all(map(self._singularities.is_regular, scaled.values()))
        self.smooth = all(map(self._singularities.is_smooth, scaled.values()))
        numbers = {term: i for i, term in enumerate(dict.fromkeys(self.coefficient_terms))}
        self.terms = list(numbers)  # each once
        self.term_of = np.array([numbers[term] for term in self.coefficient_terms], dtype=int)
        self._program = codegen.Program(self.terms, self.state, self.parameters)
        self.sources, self.targets, self.infectors = (
            np.array([getattr(flow, end) for flow in self.flows], dtype=int)
            for end in ("source", "target", "infector")
        )
        self.infected_arrivals = np.array(list(self._arrivals.origins), dtype=int)
        # [compartment, flow]: the running totals that count it. Engines fill those in from tallies.
        self.counted = np.zeros((len(self.names), len(self.flows)))
        self.change = np.zeros(self.counted.shape)
        for k, flow in enumerate(self.flows):
            for index in flow.counted_in:
                self.counted[index, k] = self.change[index, k] = 1
            for index, step in ((flow.source, -1), (flow.target, 1)):
                if index != NOBODY:
                    self.change[index, k] += step
        by_flow = [self._route(k) for k in range(len(self.flows))]
        self.routes = tuple(dict.fromkeys(route for route in by_flow if route))
        places = {route: place for place, route in enumerate(self.routes)}
        self.route_of = [places[route] if route else NOBODY for route in by_flow]
        self.tally = np.equal.outer(range(len(self.routes)), self.route_of).astype(float)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy is the one shared instance: its generated functions could not be pickled."""
        return equations_of, (self._declaration,)

    def __deepcopy__(self, _: object) -> "Equations":
        return self

    def _of_people(self, layer: Layer) -> Layer:
        sides = layer.first, layer.second
        return Layer(*(tuple(i for i in side if not self.counters[i]) for side in sides))

    @cached_property
    def living(self) -> "Equations":
        """With the counters left empty. They never settle, and would hide that the people do."""
        if not self.change[self.counters].any():
            return self
        marked = replace(self._declaration, compartments=self.compartments)
        return equations_of(without_counting(marked))

    @cached_property
    def cases(self) -> Array:
        """The infected compartments that hold people, and not what those shed."""
        origins = self._arrivals.origins.items()
        reservoirs = [self.flows[k].target for k, origin in origins if origin is Origin.SHEDDING]
        return self.infected & ~np.isin(range(len(self.names)), reservoirs)

    def name_arrivals(self, origin: Origin) -> str:
        """The flows of this kind into infected compartments, in words; empty if there are none."""
        flows = [
            self.flows[k]
            for k, its_origin in self._arrivals.origins.items()
            if its_origin is origin
        ]
        phrases = list(dict.fromkeys(f"{f.name} into {self.names[f.target]}" for f in flows))
        return ", ".join(phrases[:3]) + (
            f" and {len(phrases) - 3} more" if len(phrases) > 3 else ""
        )

    def _scaled(self, term: _Term) -> sympy.Expr:
        factor = {Kind.ARRIVAL: self.scale, Kind.CONTACT: self.transmission / self.scale}
        # SymPy is slow to take the scale out of a total of people, so each goes by a short name.
        totals = {
            total: sympy.Dummy(positive=True)
            for total in term.rate.atoms(sympy.Add)
            if len(total.args) > 2 and all(part in self._symbols for part in total.args)
        }
        short = {total: name / self.scale for total, name in totals.items()}
        scaled = sympy.factor_terms(term.rate.xreplace(ChainMap(short, self._rename)))
        in_full = {name: total.xreplace(self._symbols) for total, name in totals.items()}
        return scaled.xreplace(in_full) * factor.get(term.kind, 1)

    def _safe(self, term: _Term, scaled: sympy.Expr) -> sympy.Expr:
        safe = self._singularities.rewritten(scaled)
        goes_on_without_cases = not term.needs_a_case and self._singularities.is_delicate(scaled)
        return Bounded(safe) if goes_on_without_cases else safe

    def _route(self, k: int) -> Route | None:
        flow = self.flows[k]
        if self._arrivals.origins.get(k) is Origin.BIRTH:
            name = MOTHER_TO_CHILD + (" (births)" if MOTHER_TO_CHILD in self.layers else "")
            mothers = "+".join(self._arrivals.mothers(flow))
            return Route(name, mothers, self.compartments[flow.target].group, by_birth=True)
        if flow.kind != Kind.CONTACT:
            return None
        infector, infectee = self.compartments[flow.infector], self.compartments[flow.source]
        return Route(flow.layer, infector.group, infectee.group)

    def coefficients(self, state: Array, parameters: Array) -> Array:
        """Each flow's rate: in all for an arrival, per pair for a contact, else per person."""
        return self._program.values(state, parameters)[self.term_of]

    def imported(self, state: Array, parameters: Array) -> bool:
        """Whether cases arrive in a population like this one, but with no cases."""
        if not self.infected_arrivals.size:
            return False
        rates = self.coefficients((state + 1) * ~self.infected, parameters)
        return bool((rates[self.infected_arrivals] > 1e-12).any())

    def inheritance(self, state: Array, parameters: Array) -> Array:
        """[i, j]: the cases born into j a year, for each one in i, while cases are few."""
        born = np.zeros((len(state), len(state)))
        if self.infected_arrivals.size:
            slopes = self._program.slopes(state, parameters)
            for k in self.infected_arrivals:
                born[:, self.targets[k]] += slopes[self.term_of[k]]
        return np.maximum(born, 0)

    def _people(self, state: Array) -> Array:
        """The counts, then a 1 for NOBODY to index."""
        # Where a rate can be divided by no cases, a count just below zero would magnify it.
        return np.concatenate((state if self.regular else np.maximum(state, 0), (1.0,)))

    def rates(self, state: Array, parameters: Array) -> Array:
        """Each flow's events a year."""
        people = self._people(state)
        return self.coefficients(state, parameters) * people[self.sources] * people[self.infectors]

    def rates_in_each(self, states: Array, parameters: Array) -> Array:
        """[flow, state]: `rates`, for `states` as [compartment, state]."""
        people = np.vstack([states, np.ones(states.shape[1])])
        rates = self._program.values_in_each(states, parameters)[self.term_of]
        rates *= people[self.sources]
        rates *= people[self.infectors]
        return rates

    def gradient_in_each(self, states: Array, parameters: Array, weights: Array) -> Array:
        """[compartment, state]: the slope of the sum of the flows' rates times their `weights`."""
        people, terms = np.vstack([states, np.ones(states.shape[1])]), self.term_of
        sources, infectors = people[self.sources], people[self.infectors]
        pulls = weights * self._program.values_in_each(states, parameters)[terms]
        direct = _summed(self.sources, pulls * infectors, len(people))
        direct += _summed(self.infectors, pulls * sources, len(people))
        by_term = _summed(terms, weights * sources * infectors, len(self._program.outputs))
        return direct[:-1] + self._program.gradient_in_each(states, parameters, by_term)

    def drift(self, state: Array, parameters: Array) -> Array:
        """The ODE: dx/dt = C r(x), where C[i, k] is what one event of flow k does to count i."""
        return self._change @ self.rates(state, parameters)

    @cached_property
    def _change(self) -> Any:
        return sparse_if_large(self.change)

    def jacobian(self, state: Array, parameters: Array) -> Array:
        """J = C dr/dx."""
        size, people = len(self.names), self._people(state)
        coefficients = self.coefficients(state, parameters)
        slopes = self._program.slopes(state, parameters)
        sources, infectors = people[self.sources], people[self.infectors]
        # By the product rule, a flow's rate depends on each actor, and on its term.
        weights = np.concatenate(
            [coefficients * infectors, coefficients * sources, sources * infectors]
        )
        shape = size + 1, size + 1 + len(slopes)
        gains, losses = (np.bincount(at, weights, math.prod(shape)) for at in self._places)
        net = (gains - losses).reshape(shape)[:size]
        for total in self._tallying:
            counted = weights * np.tile(self.counted[total], 3)
            net[total] = np.bincount(self._places[0] % shape[1], counted, shape[1])
        return net[:, :size] + net[:, size + 1 :] @ slopes

    @cached_property
    def _tallying(self) -> Array:
        return np.flatnonzero(self.counted.any(axis=1))

    @cached_property
    def counters_read(self) -> list[str]:
        """The running totals that some rate depends on."""
        read = set().union(*(term.free_symbols for term in self.terms if self.counters.any()))
        return [self.names[i] for i in np.flatnonzero(self.counters) if self.state[i] in read]

    @cached_property
    def _places(self) -> list[Array]:
        """Where `jacobian` adds up its weights: for each flow's target, and for its source."""
        padded = len(self.names) + 1
        actors = np.concatenate([self.sources, self.infectors]) % padded
        columns = np.concatenate([actors, padded + self.term_of])
        width = padded + len(self._program.outputs)
        return [np.tile(end % padded, 3) * width + columns for end in (self.targets, self.sources)]

    def diffusion(self, state: Array, parameters: Array) -> Array:
        """D = C diag(r) C', the covariance that a year of events adds."""
        size, rates = len(self.names) + 1, self.rates(state, parameters)
        places = self.sources % size * size + self.targets % size
        between = np.bincount(places, rates, size * size).reshape(size, size)
        between = between + between.T
        covariance = (np.diag(between.sum(axis=1)) - between)[:-1, :-1]
        for total in self._tallying:
            covariance[total] = covariance[:, total] = self.change @ (self.counted[total] * rates)
        return covariance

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


def sparse_if_large(matrix: Array) -> Any:
    """Whichever multiplies a vector faster."""
    return sparse.csr_array(matrix) if matrix.size > 30_000 else matrix


def _summed(places: Array, rows: Array, size: int) -> Array:
    """The rows added up by place. NOBODY is the last place."""
    return np.equal.outer(np.arange(size), places % size).astype(float) @ rows


_derived: dict[tuple[object, ...], Equations] = {}


def _text(rate: sympy.Expr, names: set[str]) -> str:
    """The rate as it prints, unless that would confuse, say, Euler's E with a compartment E."""
    confusable = any(str(constant) in names for constant in rate.atoms(sympy.NumberSymbol))
    return str(sympy.srepr(rate)) if confusable else as_text(rate, full_precision="auto")


def _fingerprint(declaration: Declaration) -> str:
    """A digest of the structure, the same in every process. Stored results hold it."""
    names = {*declaration.parameters, *(c.name for c in declaration.compartments)}
    texts = {rate: _text(rate, names) for rate in {flow.rate for flow in declaration.flows}}
    flows = [
        [int(f.kind), f.name, f.source, f.target, texts[f.rate], f.infector, f.layer]
        for f in declaration.flows
    ]
    compartments = [
        [c.name, c.group, c.stage, "counter" if c.counter else c.infected]
        for c in declaration.compartments
    ]
    layers = [[name, layer.first, layer.second] for name, layer in declaration.layers.items()]
    # What few models have is left out unless it is there, so that stored digests hold.
    imported = [k for k, flow in enumerate(declaration.flows) if flow.imported]
    counted = [[k, flow.counted_in] for k, flow in enumerate(declaration.flows) if flow.counted_in]
    rare = filter(None, [imported, sorted(declaration.known_kinds), declaration.mixings, counted])
    text = repr([list(declaration.parameters), compartments, layers, flows, *rare])
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def equations_of(declaration: Declaration) -> Equations:
    """Derive once per structure, so that copies sent to a worker share the work."""
    fingerprint = _fingerprint(declaration)
    key = fingerprint, with_counters_marked(declaration)  # which roles have a say in
    if key not in _derived:
        _derived[key] = Equations(declaration, fingerprint)
    return _derived[key]
