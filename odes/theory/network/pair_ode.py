"""The network's own ODE: a pair approximation, derived from the declaration.

Beside the people x of each type, each layer has P[a, b], the partnerships between types:

    dx/dt = x G + newcomers
    dP/dt = H' P + P H - P / duration + infection along P + partnerships formed

G holds each person's rates of moving, leaving and being infected. H is the same for someone in a
partnership, kept to their side, with the layer's own partnered infection multiplied by kappa: 1
with no cap, 0 under monogamy. That closure is exact for one monogamous layer, and otherwise an
approximation once infection is common.
"""

import contextlib
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.integrate import LSODA, RK45

from odes.errors import TooLarge
from odes.scenarios.scenario import Scenario, as_scenario
from odes.scenarios.spec import Spec
from odes.theory.network.layers import PairLayer, casual_hazards
from odes.theory.network.types import Detail, types_of
from odes.theory.ode import Times, as_table, integrate, output_times
from odes.values import Array

_DETAILS = (Detail(6, 16), Detail(5, 8), Detail(4, 4))  # the first that is small enough
_MOST_VARIABLES = 30_000
_MOST_FOR_A_STIFF_SOLVER = 700  # it needs a dense Jacobian
_LAST_YEAR, _MOST_SLOPES = 1e7, 20_000  # of a course that is followed until it settles
# Nobody pairs with themself, which would stop a dwindling population at a dozen people.
_LARGER = 1e6


class PairSystem:
    """The state is the types, infections so far by route, then each layer's pairs."""

    def __init__(self, spec: Spec, detail: Detail) -> None:
        self._spec, self._equations = spec, spec.equations
        self.types = types = types_of(spec, detail)
        self.layers = {name: PairLayer(spec, types, name) for name in spec.network}
        self._kept: dict[str, tuple[slice, tuple[Array, ...]]] = {}
        self.size = self.head = len(types) + len(spec.equations.routes)
        for name, layer in self.layers.items():
            if layer.has_pairs:
                block = np.outer(*layer.sides)
                places = np.nonzero(np.triu(block) if layer.one_pool else block)
                self._kept[name] = slice(self.size, self.size + len(places[0])), places
                self.size += len(places[0])
        group = spec.equations.members.argmax(axis=0)[types.compartment]
        self._in_group = np.equal.outer(range(len(spec.equations.groups)), group).astype(float)
        number = {name: i for i, name in enumerate(spec.equations.groups)}
        routes = spec.equations.routes
        self._by_birth = np.array([route.by_birth for route in routes], dtype=bool)
        self._contacts = [
            (r.layer, number[r.target], number[r.source]) for r in routes if not r.by_birth
        ]

    def start(self) -> Array:
        state = np.zeros(self.size)
        people = state[: len(self.types)] = (
            self._spec.start[self.types.compartment] * self.types.fresh
        )
        for name, (span, places) in self._kept.items():
            state[span] = self.layers[name].first_pairs(people)[places]
        return state

    def pairs(self, state: Array, name: str) -> Array:
        pairs = np.zeros(self.layers[name].same_side.shape)
        if name in self._kept:
            span, places = self._kept[name]
            pairs[places] = pairs[places[::-1]] = state[span]
        return pairs

    def slope(self, state: Array, parameters: Array) -> Array:
        types, state = self.types, np.maximum(state, 0)
        people, change = state[: len(types)], np.zeros(self.size)
        coefficients = self._equations.coefficients(types.counts(people), parameters)
        at_risk = people[types.entry_type]
        pairs = {name: self.pairs(state, name) for name in self._kept}

        # Infections a year, as [entry, the infector's type], and the force on each entry's people.
        force, along, partnered, infections = np.zeros(len(at_risk)), {}, {}, {}
        for name in self._equations.layers:
            casual = casual_hazards(types, self.layers, name, people, coefficients) * people
            force += casual.sum(axis=1)
            infections[name] = casual * at_risk[:, None]
            if name in pairs:
                layer = self.layers[name]
                tau = layer.concentration(people, pairs[name].sum() / 2)
                hazards = types.hazards(name, coefficients)[:, layer.members]
                along[name] = tau * hazards * (types.was[:, layer.members] @ pairs[name])
                infections[name][:, layer.members] += along[name]
                partnered[name] = along[name].sum(axis=1) / np.maximum(at_risk, 1e-12)
                force += partnered[name]

        effect, moves = types.becomes - types.was, types.generator(coefficients)
        generator = moves + (types.was.T * force) @ effect
        newcomers = types.newcomers(people, coefficients)
        change[: len(types)] = people @ generator + newcomers
        entry_group = self._in_group[:, types.entry_type]
        by_groups = {
            name: entry_group @ each @ self._in_group.T for name, each in infections.items()
        }
        by_route = change[len(types) : self.head]
        by_route[~self._by_birth] = [by_groups[name][to, by] for name, to, by in self._contacts]
        by_route[self._by_birth] = self._equations.tally[self._by_birth] @ coefficients

        for name, (span, places) in self._kept.items():
            layer, own = self.layers[name], pairs[name]
            degrees = layer.degrees(people, own)
            was = types.was[:, layer.members]
            kappa = was @ layer.by_side("others", degrees)
            stays = effect[:, layer.members] * (was @ layer.same_side)
            elsewhere = force - (1 - kappa) * partnered[name]
            one_end = layer.within_side(moves) + (was.T * elsewhere) @ stays
            half = one_end.T @ own + stays.T @ along[name]
            entering = layer.entering(people, generator, newcomers)
            market = layer.market(people, degrees, own.sum() / 2, entering)
            change[span] = (half + half.T - layer.end_rate * own + market.formed)[places]
        return change


def _system(spec: Spec) -> PairSystem:
    for detail in _DETAILS:
        with contextlib.suppress(TooLarge):
            system = PairSystem(spec, detail)
            if system.size <= _MOST_VARIABLES and system.types.stage_error < 0.05:
                return system
    raise TooLarge("the pair ODE would have too many kinds of people to pair.")


class Moment(NamedTuple):
    year: float  # since the start
    counts: Array
    infections: float  # so far


def pair_course(spec: Spec, counts: Array) -> Iterator[Moment]:
    """From these counts, with the starting parameters held, at ever longer intervals.

    It ends after a fixed amount of work, wherever it has got to.
    """
    initial = dict(zip(spec.initial, counts * _LARGER, strict=True))
    spec = replace(spec, initial=initial, scale=spec.scale * _LARGER)
    system = _system(spec)
    stiff, kinds = system.size <= _MOST_FOR_A_STIFF_SOLVER, len(system.types)
    solver = (LSODA if stiff else RK45)(
        lambda _, state: system.slope(state, spec.vector),
        0,
        system.start(),
        _LAST_YEAR,
        rtol=1e-7 if stiff else 1e-5,
        atol=1e-12 * _LARGER,
    )
    year = 1.0
    while solver.status == "running" and solver.nfev < _MOST_SLOPES:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a failure ends the course, which says enough
            solver.step()
        while solver.status != "failed" and year <= solver.t and np.isfinite(solver.y).all():
            state = np.maximum(solver.dense_output()(year), 0) / _LARGER
            yield Moment(year, system.types.counts(state[:kinds]), state[kinds : system.head].sum())
            year *= 1.5


def network_ode(scenario: Scenario, times: Times | int | None = None) -> pd.DataFrame:
    """The pair approximation by year: the columns of `solve`, and each layer's partnerships.

    It allows for lasting partnerships, caps, activity and stage durations, in a large population.
    """
    scenario = as_scenario(scenario)
    return solve_pairs(scenario, output_times(scenario, times))


def solve_pairs(scenario: Scenario, years: Array, rtol: float = 1e-8) -> pd.DataFrame:
    spec, system = scenario.spec, _system(scenario.spec)
    stiff = system.size <= _MOST_FOR_A_STIFF_SOLVER
    solution = integrate(
        scenario,
        system.slope,
        system.start(),
        years,
        rtol=rtol if stiff else 1e-5,
        atol=1e-4 * rtol,
        method=LSODA if stiff else RK45,
        most_steps=30_000,
        people=len(system.types),
    )
    solution, kinds = np.maximum(solution, 0), len(system.types)
    counts = np.array([system.types.counts(state[:kinds]) for state in solution])
    table = as_table(spec.equations, years, counts, solution[:, kinds : system.head])
    for name in spec.network:
        table[f"partnerships:{name}"] = [system.pairs(state, name).sum() / 2 for state in solution]
    return table
