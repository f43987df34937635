"""The network's own ODE: a pair approximation, derived from the declaration.

Beside the people x of each type, each layer has P[a, b], the partnerships between types:

    dx/dt = x G + newcomers
    dP/dt = H' P + P H - P / duration + infection along P + partnerships formed

G holds each person's rates of moving, leaving and being infected. H is the same for someone in a
partnership, kept to their side, with the layer's own partnered infection multiplied by kappa: 1
with no cap, 0 under monogamy. That closure is exact for one monogamous layer, and otherwise an
approximation once infection is common.

Pair-formation models go back to Dietz and Hadeler (1988), J. Math. Biol. 26, 1-25. The closure is
the usual one for triples, as in Keeling (1999), Proc. R. Soc. B 266, 859-867.
"""

import contextlib
import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.integrate import RK45, solve_ivp

from odes.declaration.cumulative import cumulative_of
from odes.declaration.parts import NOBODY
from odes.errors import TooLarge
from odes.invasion.lsoda import LSODA
from odes.scenario.campaigns import Campaign
from odes.scenario.scenario import Scenario
from odes.sources import Source, as_scenario
from odes.theory.network.layers import PairLayer, casual_hazards
from odes.theory.network.types import Detail, types_of
from odes.theory.ode import Times, as_table, integrate, output_times, with_cumulative
from odes.theory.troughs import Layout
from odes.values import Array

_DETAILS = (Detail(6, 16), Detail(5, 8), Detail(4, 4))  # the first that is small enough
_MOST_VARIABLES = 30_000
_MOST_FOR_A_STIFF_SOLVER = 700  # it needs a dense Jacobian
_LAST_YEAR, _MOST_SLOPES = 1e7, 20_000  # of a course that is followed until it settles
# Nobody pairs with themself, which would stop a dwindling population at a dozen people.
_LARGER = 1e6


class _Infection(NamedTuple):
    """Rows are *entries*: a type at risk, with the compartment that infection sends it to."""

    force: Array  # the rate for each person at risk, from all layers
    by_layer: dict[str, Array]  # infections a year, by the infector's type
    along_pairs: dict[str, Array]  # the part of those that is in partnerships, by member
    force_of_pairs: dict[str, Array]  # the part of `force` that is


class PairSystem:
    """The state is the types, infections so far by route, then each layer's pairs."""

    def __init__(self, scenario: Scenario, detail: Detail) -> None:
        self._scenario, self._equations = scenario, scenario.equations
        self.types = types = types_of(scenario, detail)
        self.layers = {name: PairLayer(scenario, types, name) for name in scenario.network}
        self._kept: dict[str, tuple[slice, tuple[Array, ...]]] = {}
        self.size = self.head = len(types) + len(scenario.equations.routes)
        for name, layer in self.layers.items():
            if layer.has_pairs:
                block = np.outer(*layer.sides)
                places = np.nonzero(np.triu(block) if layer.one_pool else block)
                self._kept[name] = slice(self.size, self.size + len(places[0])), places
                self.size += len(places[0])
        group = scenario.equations.members.argmax(axis=0)[types.compartment]
        self._in_group = np.equal.outer(range(len(scenario.equations.groups)), group).astype(float)
        number = {name: i for i, name in enumerate(scenario.equations.groups)}
        self._totals = np.flatnonzero(scenario.equations.counted[types.compartment].any(axis=1))
        routes = scenario.equations.routes
        self._by_birth = np.array([route.by_birth for route in routes], dtype=bool)
        self._contacts = [
            (r.layer, number[r.target], number[r.source]) for r in routes if not r.by_birth
        ]

    @property
    def layout(self) -> Layout:
        compartment, rows = self.types.compartment, [np.zeros((0, 3), dtype=int)]
        for span, (one, other) in self._kept.values():
            entries = np.arange(span.start, span.stop)
            rows.append(np.column_stack([entries, compartment[one], compartment[other]]))
        return Layout(compartment, np.vstack(rows))

    def start(self) -> Array:
        state = np.zeros(self.size)
        shares = self.types.founders(self._scenario.clocks_in_progress)
        people = state[: len(self.types)] = self._scenario.start[self.types.compartment] * shares
        first = self._scenario.epochs[0].vector
        for name, (span, places) in self._kept.items():
            state[span] = self.layers[name].first_pairs(people, first)[places]
        return state

    def pairs(self, state: Array, name: str) -> Array:
        pairs = np.zeros(self.layers[name].same_side.shape)
        if name in self._kept:
            span, places = self._kept[name]
            pairs[places] = pairs[places[::-1]] = state[span]
        return pairs

    def slope(self, state: Array, parameters: Array) -> Array:
        """The right-hand side: dx/dt, the infections a year by route, and each layer's dP/dt."""
        types, state = self.types, np.maximum(state, 0)
        people, change = state[: len(types)], np.zeros(self.size)
        coefficients = self._equations.coefficients(types.counts(people), parameters)
        pairs = {name: self.pairs(state, name) for name in self._kept}
        infection = self._infection(people, pairs, coefficients)

        moves = types.generator(coefficients)  # G, but for infection
        generator = moves + (types.was.T * infection.force) @ (types.becomes - types.was)
        newcomers = types.newcomers(people, coefficients)
        change[: len(types)] = people @ generator + newcomers
        if self._totals.size:
            change[self._totals] += self._counted(people, infection, coefficients)
        change[len(types) : self.head] = self._by_route(infection, coefficients)

        for name, (span, places) in self._kept.items():
            layer, in_layer = self.layers[name], pairs[name]
            layer.follow_sizes(people)
            degrees = layer.degrees(people, in_layer)
            one_end = self._change_at_one_end(layer, in_layer, degrees, moves, infection)
            entering = layer.entering(people, generator, newcomers)
            formed = layer.market(people, degrees, in_layer.sum() / 2, entering, parameters).formed
            change[span] = (one_end + one_end.T - layer.end_rate * in_layer + formed)[places]
        return change

    def slope_with_cumulative(self, state: Array, parameters: Array) -> Array:
        """For a state that goes on with the columns of `Cumulative`."""
        people = np.maximum(state[: len(self.types)], 0)
        counts = self.types.counts(people)
        events = self.types.events(people, self._equations.coefficients(counts, parameters))
        cumulative = cumulative_of(self._equations).row(events, counts)
        return np.concatenate([self.slope(state[: self.size], parameters), cumulative])

    def after(self, campaigns: Sequence[Campaign], state: Array) -> Array:
        """The engines move people one at a time, so this follows a campaign as its own ODE."""
        parameters = next(e.vector for e in self._scenario.epochs if e.campaigns is campaigns)
        for source, target, amount in campaigns:
            moves, newcomers = self.types.mover(source, target), np.zeros(len(self.types))
            if source == NOBODY:
                newcomers = amount * self.types.fresh * (self.types.compartment == target)
            else:  # the rate that moves this share in one unit of time
                moves *= -np.log(max(1 - amount, 1e-14))
            slope = partial(self._campaign_slope, moves, newcomers, parameters)
            state = solve_ivp(slope, (0, 1), state, t_eval=[1], rtol=1e-9, atol=1e-12).y[:, -1]
        return state

    def _campaign_slope(
        self, moves: Array, newcomers: Array, parameters: Array, _: float, state: Array
    ) -> Array:
        """`slope`, with nothing else going on."""
        state, change = np.maximum(state, 0), np.zeros(len(state))
        people = state[: len(self.types)]
        change[: len(people)] = people @ moves + newcomers
        for name, (span, places) in self._kept.items():
            layer, in_layer = self.layers[name], self.pairs(state, name)
            one_end = layer.within_side(moves).T @ in_layer
            entering = layer.entering(people, moves, newcomers)
            degrees = layer.degrees(people, in_layer)
            market = layer.market(people, degrees, in_layer.sum() / 2, entering, parameters)
            change[span] = (one_end + one_end.T + market.by_newcomers)[places]
        return change

    def _infection(self, people: Array, pairs: dict[str, Array], coefficients: Array) -> _Infection:
        """Casual contact is mass action. Along partnerships, it is hazard * P[at risk, case]."""
        types, at_risk = self.types, people[self.types.entry_type]
        force, by_layer, along_pairs, force_of_pairs = np.zeros(len(at_risk)), {}, {}, {}
        for name in self._equations.layers:
            casual = casual_hazards(types, self.layers, name, people, coefficients) * people
            force += casual.sum(axis=1)
            by_layer[name] = casual * at_risk[:, None]
            if name in pairs:
                layer, members = self.layers[name], self.layers[name].members
                hazards = layer.hazards_along(people, pairs[name], coefficients)
                along_pairs[name] = hazards * (types.was[:, members] @ pairs[name])
                by_layer[name][:, members] += along_pairs[name]
                force_of_pairs[name] = along_pairs[name].sum(axis=1) / np.maximum(at_risk, 1e-12)
                force += force_of_pairs[name]
        return _Infection(force, by_layer, along_pairs, force_of_pairs)

    def _counted(self, people: Array, infection: _Infection, coefficients: Array) -> Array:
        """What each running total gains a year, from the events that it counts."""
        types, equations = self.types, self._equations
        events = types.events(people, coefficients)
        for k in np.flatnonzero(equations.counted.any(axis=0) & (equations.infectors != NOBODY)):
            flow = equations.flows[k]
            by_link = types.hazards(equations.flows[k].layer, coefficients)
            alone = types.hazards(flow.layer, coefficients * (np.arange(len(events)) == k))
            events[k] = (infection.by_layer[flow.layer] * alone / np.maximum(by_link, 1e-300)).sum()
        return (equations.counted @ events)[types.compartment[self._totals]]

    def _by_route(self, infection: _Infection, coefficients: Array) -> Array:
        to_group, from_group = self._in_group[:, self.types.entry_type], self._in_group.T
        cumulative = {
            name: to_group @ each @ from_group for name, each in infection.by_layer.items()
        }
        by_route = np.zeros(len(self._by_birth))
        by_route[~self._by_birth] = [cumulative[name][to, by] for name, to, by in self._contacts]
        by_route[self._by_birth] = self._equations.tally[self._by_birth] @ coefficients
        return by_route

    def _change_at_one_end(
        self, layer: PairLayer, pairs: Array, degrees: Array, moves: Array, infection: _Infection
    ) -> Array:
        """H' P, and infection along P. The other end does the same, which is the transpose."""
        types, was = self.types, self.types.was[:, layer.members]
        # The closure: someone known to have this partner has kappa times the usual others.
        kappa = was @ layer.by_group("others", degrees)
        from_elsewhere = infection.force - (1 - kappa) * infection.force_of_pairs[layer.name]
        # Infection relabels this end of the pair, unless it moves the person off their side.
        relabels = (types.becomes - types.was)[:, layer.members] * (was @ layer.same_side)
        h = layer.within_side(moves) + (was.T * from_elsewhere) @ relabels
        return h.T @ pairs + relabels.T @ infection.along_pairs[layer.name]


def _system(scenario: Scenario) -> PairSystem:
    for detail in _DETAILS:
        with contextlib.suppress(TooLarge):
            system = PairSystem(scenario, detail)
            if system.size <= _MOST_VARIABLES and system.types.stage_error < 0.05:
                return system
    raise TooLarge("the pair ODE would have too many kinds of people to pair.")


class Moment(NamedTuple):
    year: float  # since the start
    counts: Array
    infections: float  # so far


def pair_course(scenario: Scenario, counts: Array) -> Iterator[Moment]:
    """From these counts, with the starting parameters held, at ever longer intervals.

    It ends after a fixed amount of work, wherever it has got to.
    """
    initial = dict(zip(scenario.initial, counts * _LARGER, strict=True))
    scenario = scenario.with_fields(initial=initial, scale=scenario.scale * _LARGER)
    system = _system(scenario)
    stiff, kinds = system.size <= _MOST_FOR_A_STIFF_SOLVER, len(system.types)
    solver = (LSODA if stiff else RK45)(
        lambda _, state: system.slope(state, scenario.vector),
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


def network_ode(scenario: Source, times: Times | int | None = None) -> pd.DataFrame:
    """Solve the pair approximation.

    It allows for lasting partnerships, caps, activity and stage durations, in a large population.

    Args:
        scenario: A built-in name, a file, a `Model` or a `Scenario`.
        times: A list of years, or a number of evenly spaced points. By default about 100,
            with every whole year.

    Returns:
        By year: the columns of `solve`, and each layer's partnerships.

    Example:
        >>> import hivabm
        >>> path = hivabm.network_ode(hivabm.scenario("bridge-network"), [10])
        >>> print(path["prevalence:FSWs"][10].round(3))
        0.269
    """
    scenario = as_scenario(scenario)
    return solve_pairs(scenario, output_times(scenario, times), cumulative=True)


def solve_pairs(
    scenario: Scenario, years: Array, rtol: float = 1e-8, *, cumulative: bool = False
) -> pd.DataFrame:
    system = _system(scenario)
    stiff = system.size <= _MOST_FOR_A_STIFF_SOLVER
    solution = integrate(
        scenario,
        system.slope_with_cumulative if cumulative else system.slope,
        np.pad(system.start(), (0, cumulative * len(cumulative_of(scenario.equations).names))),
        years,
        rtol=rtol if stiff else 1e-5,
        atol=1e-4 * rtol,
        method=LSODA if stiff else RK45,
        most_steps=30_000,
        layout=system.layout,
        after=system.after,
    )
    solution, kinds = np.maximum(solution, 0), len(system.types)
    counts = np.array([system.types.counts(state[:kinds]) for state in solution])
    table = as_table(scenario.equations, years, counts, solution[:, kinds : system.head])
    for name in scenario.network:
        table[f"partnerships:{name}"] = [system.pairs(state, name).sum() / 2 for state in solution]
    for name, mixing in scenario.cells.items():
        between = [system.layers[name].between(system.pairs(state, name)) for state in solution]
        if mixing.assorts:
            ends = [list(mixing.by_pairing(by_cell)) for by_cell in between]
            table = pd.concat([table, pd.DataFrame(ends, table.index, mixing.columns)], axis=1)
        if columns := scenario.network[name].columns(name):
            table[columns] = list(map(mixing.by_group, between))
    return (
        with_cumulative(table, scenario.equations, solution[:, system.size :])
        if cumulative
        else table
    )
