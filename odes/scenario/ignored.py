"""Structure in a model's rates that its network takes no account of."""

import math
from collections.abc import Iterator
from itertools import compress, product

import numpy as np
from scipy.sparse.csgraph import connected_components

from odes.declaration.equations import Equations
from odes.declaration.parts import NOBODY, Kind
from odes.declaration.roles import Role
from odes.scenario.mixing import mixing_of
from odes.scenario.network_settings import Start
from odes.scenario.scenario import Scenario
from odes.values import Array

_UNEVEN = 0.1  # of a row's total hazard, that must differ from another row's


def _infections(equations: Equations) -> Array:
    """By compartment, a label that the stages of one infection share."""
    links = np.zeros((len(equations.names),) * 2)
    for flow in equations.flows:
        origin = flow.infector if flow.kind == Kind.CONTACT else flow.source
        if NOBODY not in (origin, flow.target) and equations.infected[[origin, flow.target]].all():
            links[origin, flow.target] = 1
    return connected_components(links, directed=False)[1]


def _prefers(hazards: Array) -> tuple[int, int] | None:
    """Two rows of [susceptible, infector] whose risks come from different mixes of infectors.

    With none, a hazard is susceptibility times infectiousness, which random partners respect.
    """
    rows = np.flatnonzero(hazards.any(axis=1))
    if len(rows) < 2:
        return None
    mixes = hazards[rows] / hazards[rows].sum(axis=1, keepdims=True)
    mixes = mixes / (mixes.sum(axis=0) + 1e-300)  # so that a weak infector counts as much
    mixes /= mixes.sum(axis=1, keepdims=True)
    gaps = np.abs(mixes - mixes[0]).sum(axis=1) / 2
    return (int(rows[0]), int(rows[gaps.argmax()])) if gaps.max() > _UNEVEN else None


def _preference(scenario: Scenario, name: str) -> tuple[int, int] | None:
    """Within any two cells: what lies between cells is the `mixing`, which a network follows."""
    sides = scenario.equations.layers[name].sides
    equations, cell_of = scenario.equations, mixing_of(scenario.equations, name, sides).cell_of
    cells = [cell_of == cell for cell in range(cell_of.max() + 1)]
    size, infections = len(equations.names), _infections(equations)
    in_layer = np.array([flow.layer == name for flow in equations.flows], dtype=bool)
    for vector in scenario.vectors:
        hazards = np.zeros((size, size))
        places = equations.sources[in_layer], equations.infectors[in_layer]
        np.add.at(hazards, places, equations.coefficients(scenario.start + 1, vector)[in_layer])
        for at_risk, theirs in product(cells, repeat=2):
            for infection in np.unique(infections[equations.infectors[in_layer]]):
                part = hazards * np.outer(at_risk, theirs & (infections == infection))
                if pair := _prefers(part):
                    return pair
    return None


def _spreading_moves(scenario: Scenario) -> list[str]:
    """The moves that go as an infection does: only while somebody has already made one."""
    equations, state = scenario.equations, scenario.start + 1
    people, group = set(equations.names), [c.group for c in equations.compartments]
    infections = scenario.roles.having(Role.INFECTION)
    candidates = [
        k
        for k, flow in enumerate(equations.flows)
        if flow.kind == Kind.MOVE
        and any(symbol.name in people for symbol in flow.rate.free_symbols)
        # Joining a group through its members, as by peer recruitment, is no matter of partners.
        and (group[flow.source] == group[flow.target] or flow.name in infections)
    ]
    if not candidates:
        return []
    # Those who have made such a move, and whatever stage they go on to without being cured.
    taken = np.isin(range(len(state)), equations.targets[candidates])
    free = np.isin(range(len(state)), equations.sources[candidates]) & ~taken
    for _ in state:
        onward = [f.target for f in equations.flows if f.kind == Kind.MOVE and taken[f.source]]
        if taken[onward := [target for target in onward if not free[target]]].all():
            break
        taken[onward] = True
    usual, without = (equations.coefficients(x, scenario.vector) for x in (state, state * ~taken))
    spreading = [k for k in candidates if without[k] < 1e-9 * usual[k]]
    return list(dict.fromkeys(equations.flows[k].name for k in spreading))


def _other_infections(scenario: Scenario) -> Iterator[str]:
    """The layers with no network whose infection passes in none that has one."""
    equations, infections = scenario.equations, _infections(scenario.equations)
    by_layer = {
        name: {infections[flow.infector] for flow in equations.flows if flow.layer == name}
        for name in equations.layers
    }
    on_network = set().union(*(by_layer[name] for name in scenario.network))
    yield from (name for name, passing in by_layer.items() if on_network and passing - on_network)


def _rounded_up(years: float) -> float:
    """To three digits, so that the last contact is still within the run."""
    unit = 10.0 ** (math.floor(math.log10(years)) - 2)
    return math.ceil(years / unit) * unit


def _beyond_the_record(scenario: Scenario, name: str) -> Iterator[str]:
    """Years and people that the dated contacts say nothing of."""
    dated, layer = scenario.dated[name], scenario.equations.layers[name]
    last = dated.years[-1] - scenario.start_year
    if last < 0.9 * scenario.years:
        yield (
            f"network.{name} has contacts for {last:.4g} years, and the run goes on for "
            f"{scenario.years:g}. After them, only the ODE has contact. "
            f"Give years = {_rounded_up(last):g}."
        )
    start = Start(scenario.equations, scenario.start, scenario.vector)
    for side in start.people(name, list(map(start.groups_on, layer.sides))):
        if np.ptp([people.contact for people in side]) > _UNEVEN:
            yield (
                f"the model gives the groups in layer {name} different contact, so their dated "
                "contacts transmit with different chances. If the record already shows who is more "
                "active, that counts it twice: give the groups the same contact."
            )
    members = {*layer.first, *layer.second}
    flows = compress(scenario.equations.flows, scenario.active_flows)
    if any(
        f.target in members and (f.kind is Kind.DEPARTURE or f.source not in members) for f in flows
    ):
        yield (
            f"people who join layer {name} after the start have no dated contacts, and those of "
            "people who leave do not happen. So the layer has less contact than in the ODE."
        )


def ignored_structure(scenario: Scenario) -> Iterator[str]:
    if not scenario.network:
        return
    for name, settings in scenario.network.items():
        if name in scenario.dated:
            yield from _beyond_the_record(scenario, name)
            continue
        graph = settings.graph
        placed = graph and (graph.nodes is None or (graph.nodes.compartments != NOBODY).all())
        if settings.casual_share == 1 or (placed and np.isinf(settings.duration)):
            continue
        if pair := _preference(scenario, name):
            first, second = (scenario.equations.names[index] for index in pair)
            yield (
                f"network.{name} draws partners at random, though the hazards say that {first} and "
                f"{second} mix with different people, as in assortative mixing. Partnerships will "
                "not follow that pattern, so R0 and prevalence may be far from what you mean. They "
                "do follow the `mixing` of Model.stratify."
            )
    for event in _spreading_moves(scenario):
        yield (
            f"{event!r} spreads like a second infection, and stays well mixed: only a contact() "
            "passes along the network's partnerships."
        )
    for name in _other_infections(scenario):
        yield f"layer {name} has no network, so its infection, a second one, stays well mixed."
