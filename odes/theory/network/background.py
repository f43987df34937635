"""The network that a first case meets: the pair ODE at rest, with nobody infected."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import solve_sylvester
from scipy.optimize import root

from odes.declaration.arrivals import Origin
from odes.errors import NoTheory
from odes.invasion.limits import coefficients_of_first_cases
from odes.invasion.lsoda import LSODA
from odes.scenario.scenario import Scenario
from odes.theory.network.layers import Market, PairLayer, casual_hazards
from odes.theory.network.types import Detail, Types, types_of
from odes.values import Array

NO_SEASONS = (
    "the theory of networks and stage durations, which needs constant rates, does not apply"
)


class Settled(NamedTuple):
    """One layer. Arrays are by member, and hazards by [entry, member who infects]."""

    layer: PairLayer
    partners: Array  # [member, member]: the mean partners of each type
    first_partners: Array  # the same, in the network that a run starts with
    usual: Array  # by member: their sum
    market: Market
    hazards: Array  # along a partnership
    lingering: Array  # by member: the factor on the other partners of one who is known to have some


class Background:
    def __init__(self, scenario: Scenario, detail: Detail) -> None:
        scenario.schedule.require_no_season(NO_SEASONS)
        plain = scenario.disease_free()
        _ = plain.invasion  # which says why, if a first case meets no fixed rates
        if plain.cases.inherited is not None and plain.cases.inherited.any():
            arrivals = ", ".join(filter(None, map(scenario.equations.name_arrivals, Origin)))
            raise NoTheory(
                f"the theory of first cases covers only infection by contact, and not {arrivals}."
            )
        if not plain.grows_alike:
            raise NoTheory(
                f"the groups grow at different rates ({plain.growth_in_words}), so the network "
                "never settles."
            )
        self._parameters = scenario.vector
        self.steady = plain.steady_in_cases
        self.types = types = types_of(scenario, detail)
        self.founders = types.founders(scenario.clocks_in_progress)
        self.people = plain.state[types.compartment] * types.fresh
        if any(
            not scenario.equations.infected[scenario.equations.flows[k].source]
            for k in scenario.timed_flows
        ):
            self.people = _settled_people(scenario, types, self.people)
        coefficients = coefficients_of_first_cases(
            scenario.equations, types.counts(self.people), scenario.vector
        )
        self.moves = types.generator(coefficients)
        layers = {name: PairLayer(scenario, types, name) for name in scenario.network}
        # [entry, type]: new cases a year from one case, outside partnerships.
        self.casual = np.zeros_like(types.becomes)
        for name in scenario.equations.layers:
            hazards = casual_hazards(types, layers, name, self.people, coefficients)
            self.casual += hazards * self.people[types.entry_type, None]
        growth = float(plain.growth[plain.state.argmax()])
        self.layers = [
            self._settle(layer, coefficients, growth)
            for layer in layers.values()
            if layer.has_pairs and layer.wanted(self.people) > 0
        ]

    def _settle(self, layer: PairLayer, coefficients: Array, growth: float) -> Settled:
        """Solve H' P + P H - (1/duration + growth) P + formed(P) = 0 for the mean degrees."""
        people, types = self.people, self.types
        layer.follow_sizes(people)
        entering = layer.entering(people, self.moves, types.newcomers(people, coefficients))
        there = people[layer.members] > 0
        among, first = np.ix_(there, there), layer.first_pairs(people, self._parameters)
        loss = layer.end_rate + growth
        one_end = layer.within_side(self.moves)[among] - loss / 2 * np.eye(there.sum())

        def pairs_and_market(solution: Array) -> tuple[Array, Market]:
            degrees, pairs = np.zeros(len(there)), np.zeros_like(first)
            degrees[there] = solution
            present = degrees @ people[layer.members] / 2
            market = layer.market(people, degrees, present, entering, self._parameters)
            pairs[among] = solve_sylvester(one_end.T, one_end, -market.formed[among])
            return pairs, market

        guess = layer.degrees(people, first)[there]
        scale = guess + 1e-9

        def residual(relative: Array) -> Array:
            solution = relative * scale
            return (layer.degrees(people, pairs_and_market(solution)[0])[there] - solution) / scale

        pairs, market = first, pairs_and_market(guess)[1]
        drift = one_end.T @ first[among] + first[among] @ one_end + market.formed[among]
        if np.abs(drift).sum() > 1e-9 * first.sum():
            pairs, market = pairs_and_market(_solved(residual, guess / scale, layer.name) * scale)
        partners = pairs / np.where(there, people[layer.members], 1)[:, None]
        usual, ends = layer.brought(people), layer.same_side @ first
        first_partners = usual[:, None] * ends / (ends.sum(axis=1, keepdims=True) + 1e-300)
        hazards = layer.hazards_along(people, pairs, coefficients)
        settled = Settled(layer, partners, first_partners, usual, market, hazards, 1 + 0 * usual)
        if layer.has_turnover(self.moves):
            # These hazards are for the settled network, so the first case is put in that too.
            alike = np.equal.outer(layer.group, layer.group) * people[layer.members]
            typical = alike @ partners / (alike.sum(axis=1, keepdims=True) + 1e-300)
            settled = settled._replace(first_partners=typical * layer.activity[:, None])
            settled.lingering[there] = self._lingering(settled, entering, growth)
        return settled

    def drift_met(self, settled: Settled) -> float:
        """How far a group's partners drift, times the share of a case's life that this takes."""
        layer, people = settled.layer, self.people[settled.layer.members]
        if not layer.has_turnover(self.moves):
            return 0.0
        at_first = layer.in_group @ (people * settled.usual)
        at_rest = layer.in_group @ (people * settled.partners.sum(axis=1))
        drift = (np.abs(at_rest - at_first) / (np.maximum(at_first, at_rest) + 1e-300)).max()
        changing = layer.within_side(self.moves) * np.not_equal.outer(layer.group, layer.group)
        settling = layer.end_rate + changing.sum(axis=1).max()
        infectious = layer.members[settled.hazards.any(axis=0)]
        ending = -np.linalg.eigvals(self.moves[np.ix_(infectious, infectious)]).real.max(
            initial=-1e9
        )
        return float(drift * ending / (ending + settling))

    def _lingering(self, settled: Settled, entering: Array, growth: float) -> Array:
        """People keep partners on changing group, so their numbers vary more than Poisson's.

        A person's expected partners m follow dm/dt = gain - ending m. This is E[m^2] / E[m]^2.
        """
        layer, market, people = settled.layer, settled.market, self.people[settled.layer.members]
        there, moves = people > 0, layer.within_side(self.moves)
        gain = market.gained.sum(axis=1) * layer.by_group("room", settled.partners.sum(axis=1))
        ending = layer.end_rate - market.partner @ moves.sum(axis=1) + 1e-12

        def moment(order: int, lower: Array) -> Array:
            leaving = np.diag(order * ending + growth) - moves
            arriving = order * gain[there] * lower + (entering * market.brought**order)[there]
            return np.linalg.solve(leaving[np.ix_(there, there)].T, arriving)

        first = moment(1, people[there])
        second = moment(2, first)
        return np.divide(second * people[there], first**2, out=1 + 0 * first, where=first > 1e-100)


def _solved(residual: Callable[[Array], Array], guess: Array, layer: str) -> Array:
    # A full side has no room to divide by, so the search also starts from just below it.
    for start in (1, 1 - 1e-4, 1 - 1e-3, 0.98, 0.8):
        with np.errstate(all="ignore"):
            solution = root(residual, start * guess, tol=1e-13).x
        if np.abs(residual(solution)).max() < 1e-6:
            return solution
    raise NoTheory(f"the network of layer {layer} was not found to settle.")


def _settled_people(scenario: Scenario, types: Types, people: Array) -> Array:
    """Clocks on the uninfected change how long they stay, and so how many there are."""

    def slope(_: float, state: Array) -> Array:
        coefficients = scenario.equations.coefficients(types.counts(state), scenario.vector)
        return state @ types.generator(coefficients) + types.newcomers(state, coefficients)

    def strayed(_: float, state: Array) -> float:
        return float(abs(np.log(abs(state.sum()) / people.sum() + 1e-300)) - 7)

    strayed.terminal = True  # type: ignore[attr-defined]
    solution = solve_ivp(slope, (0, 1e5), people, LSODA, events=strayed, rtol=1e-10, atol=1e-12)
    last = np.maximum(solution.y[:, -1], 0) * ~types.infected
    before, after = (scenario.equations.members @ types.counts(x) for x in (people, last))
    moving = np.abs(slope(0, last)).max() > 1e-9 * last.sum()
    if solution.status or moving or (after < 1e-6 * before).any():
        raise NoTheory("with these stage durations, the uninfected population never settles.")
    return last
