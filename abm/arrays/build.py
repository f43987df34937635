"""Lay out an empty world for a scenario, and enlarge it as the population grows."""

import math
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from abm.arrays import agenda, snapshots, world
from abm.arrays.events import arena_needed
from abm.arrays.partnerships import WEIGHTED
from abm.arrays.rates import hazards_of, rates_of
from abm.shared import laws, log
from abm.shared.batch import Job
from abm.shared.founders import Founders
from odes.declaration.parts import NOBODY
from odes.scenario.dated import worth_of_a_contact
from odes.scenario.scenario import Scenario
from odes.values import Array

_SLACK = 0.02
_HUGE_PAGE = 2 << 20
_WORTH_PREFETCHING = 100_000  # people
_WORTH_PREFETCHING_ON_NETWORK = 20_000  # where an event visits partners too


class _Network(NamedTuple):
    """The world's fixed network tables, and the number of pools in all."""

    layers: Array
    sides: Array
    side_of: Array
    exposed: Array
    dated_flow: Array
    pools: int


def _network(scenario: Scenario, flows: Array, only_cases: bool) -> _Network:
    equations = scenario.equations
    count, size = len(scenario.network), len(equations.names)
    layers, sides = np.zeros(count, world.LAYER), np.zeros((count, 2), world.SIDE)
    side_of = np.full((count, size), NOBODY, dtype=np.int32)
    exposed = np.full((count, size, size), NOBODY, dtype=np.int32)
    dated_flow, pools = exposed.copy(), size
    for i, (name, settings) in enumerate(scenario.network.items()):
        declared, layer = equations.layers[name], layers[i]
        side_of[i, declared.second], side_of[i, declared.first] = 1, 0
        layer["end_rate"] = 1 / settings.duration
        layer["top_bin"] = settings.has_weights * (laws.ACTIVITY_BINS - 1)
        sides["is_floating"][i, settings.floating_sides] = True
        if name in scenario.dated:
            layer["worth"] = worth_of_a_contact(settings)
        layer["casual_share"], layer["second"] = settings.casual_share, not declared.one_pool
        layer["uneven"] = any(settings.spreads) or settings.has_weights
        layer["one_spread"] = len(set(settings.spreads)) == 1
        sides["activity_cv"][i] = settings.spreads
        mixing = scenario.cells[name]
        layer["cells"], layer["is_split"] = mixing.cells, mixing.is_split
        layer["mixings"] = len(mixing.mixings)
        sides["first_cell"][i] = 0, mixing.on_first_side
        sides["last_cell"][i] = mixing.on_first_side, mixing.cells
        layer["couples"], layer["open"] = pools, pools + 1
        pools += 1 + mixing.cells * WEIGHTED
        layer["casual"] = NOBODY
        if settings.casual_share and any(settings.spreads) and not only_cases:
            layer["casual"], pools = pools, pools + size * WEIGHTED
        for a, b in product(declared.first, declared.second) if only_cases else ():
            if exposed[i, a, b] == NOBODY and equations.infected[[a, b]].any():
                exposed[i, a, b] = exposed[i, b, a] = pools
                pools += 1
        layer["first_flow"] = NOBODY
        for k, flow in enumerate(equations.flows):
            if flow.layer == name:
                a, b = flow.source, flow.infector
                if exposed[i, a, b] == NOBODY:
                    exposed[i, a, b] = exposed[i, b, a] = pools
                    pools += 1
                flows["layer"][k], flows["exposed"][k] = i, exposed[i, a, b]
                flows["next_in_layer"][k], layer["first_flow"] = layer["first_flow"], k
                flows["next_alike"][k], dated_flow[i, a, b] = dated_flow[i, a, b], k
    return _Network(layers, sides, side_of, exposed, dated_flow, pools)


def _cells(scenario: Scenario, spare: int) -> dict[str, Any]:
    """The world's tables by cell. Each has room for the layer that has most, and `spare` more."""
    equations = scenario.equations
    layers = list(scenario.cells.values())
    count, cells = len(layers), max((layer.cells for layer in layers), default=0) + spare
    cell_of = np.empty((count, len(equations.names)), dtype=np.int32)
    strata = np.zeros((count, len(equations.mixings), cells), dtype=np.int64)
    for i, layer in enumerate(layers):
        cell_of[i], strata[i, : len(layer.mixings), : layer.cells] = layer.cell_of, layer.strata
    groups = [group for layer in scenario.network.values() for group in layer.groups]
    longest = max((len(group.weights) for group in groups), default=0)
    return {
        "cells": np.zeros((count, cells), dtype=world.CELL),
        "demand": np.zeros((count, cells, len(laws.demand_table(None, 0)))),
        "by_degree": np.zeros((count, cells, longest), dtype=np.int64),
        "cell_of": cell_of,
        "cell_sizes": np.zeros((count, cells), dtype=np.int64),
        "offers": np.zeros((count, cells)),
        "between": np.zeros((count, cells, cells), dtype=np.int64),
        "strata": strata,
        "rules": np.zeros((*strata.shape, cells + 1)),
    }


def set_cells(w: world.World, scenario: Scenario, index: int, levels: Any = (None, None)) -> None:
    """Write a layer's laws of pairing: as they start, or at each side's level of partners."""
    name, settings = list(scenario.network.items())[index]
    for cell, number in enumerate(scenario.cells[name].group_of):
        group = settings.groups[number]
        by_degree, demand, appeal = laws.pairing(settings, group, levels[group.side])
        w.cells[index, cell] = (
            group.side, group.cap, group.quota, group.proportion, appeal, len(by_degree),
        )  # fmt: skip
        w.demand[index, cell], w.by_degree[index, cell, : len(by_degree)] = demand, by_degree


def _has_extras(scenario: Scenario) -> bool:
    is_uneven = any(
        any(layer.spreads) or layer.has_weights or layer.is_by_group
        for layer in scenario.network.values()
    )
    is_large = scenario.people > (
        _WORTH_PREFETCHING_ON_NETWORK if scenario.network else _WORTH_PREFETCHING
    )
    return bool(scenario.durations or scenario.mixings or scenario.dated or is_uneven or is_large)


def bare_world(
    scenario: Scenario, rng: np.random.Generator, people: int, *, only_cases: bool = False
) -> world.World:
    """With room for these people, but no generated code, outputs or dated contacts.

    If they will be `only_cases`, every partnership with a case is filed, and not just those that
    can transmit.
    """
    equations = scenario.equations
    size, flows = len(equations.names), np.zeros(len(equations.flows), world.FLOW)
    for field in ("kind", "source", "target", "infector"):
        flows[field] = [getattr(flow, field) for flow in equations.flows]
    flows["layer"] = NOBODY
    network = _network(scenario, flows, only_cases)
    compartments = np.zeros(size, world.COMPARTMENT)
    compartments["infected"] = equations.infected
    compartments["counted_to"] = scenario.start_year

    events = list(scenario.durations)
    timed = np.full((len(events), size), NOBODY, dtype=np.int32)
    for event, compartment, ways in scenario.clocks:
        timed[events.index(event), compartment] = ways[0]
        flows["next_way"][list(ways)] = [*ways[1:], NOBODY]
    buckets = np.full(4 * people + 4096 if events else 2, NOBODY, dtype=np.int32)

    status = np.zeros(1, world.STATUS)
    status["year"] = status["start_year"] = network.layers["counted_to"] = scenario.start_year
    status["next_event"] = status["extinct_at"] = status["flows_total"] = np.nan
    status["free_slot"] = status["free_edge"] = status["last_flow"] = status["to_prefetch"] = NOBODY
    status["buckets_a_year"] = (len(buckets) - 2) / scenario.years
    status["first_clock"] = 1
    slots = people + people // 8 + 64
    made = world.World(
        status=status,
        rng=rng,
        numbers=np.zeros(size),
        flows=flows,
        compartments=compartments,
        pools=np.zeros(network.pools, world.POOL),
        arena=np.empty(0, dtype=np.int32),
        ahead=np.empty((network.pools, world.AHEAD), dtype=np.int32),
        prefetched=np.empty(4 * world.AHEAD, dtype=np.int32),
        people=_empty((slots,), world.PERSON),
        members=_empty((slots, len(scenario.network)), world.MEMBER),
        ends=np.empty(2, world.END),
        edges=np.empty(1, world.EDGE),
        laws=np.array([laws.duration_law(d) for d in scenario.durations.values()], world.LAW),
        timed=timed,
        timers=np.empty(1 + slots * len(events), world.TIMER),
        buckets=buckets,
        log=np.empty(1 << 16, log.ROW),
        layers=network.layers,
        sides=network.sides,
        side_of=network.side_of,
        exposed=network.exposed,
        dated_flow=network.dated_flow,
        contact_years=np.zeros(0),
        contacts=np.zeros((0, 3), dtype=np.int32),
        caught_at=np.zeros(0),
        output_years=np.zeros(0),
        snapshots=np.zeros((0, 0)),
        network=1,
        extras=1,
        **_cells(scenario, spare=only_cases),
    )
    for index in range(len(scenario.network)):
        set_cells(made, scenario, index)
    made.pools["layer"] = made.timers["bucket"][:1] = NOBODY
    for i, (couples, exposed) in enumerate(zip(made.layers["couples"], made.exposed, strict=True)):
        made.pools["layer"][[couples, *exposed[exposed != NOBODY]]] = i
    return made


def empty_world(job: Job, rng: np.random.Generator, founders: Founders) -> world.World:
    scenario, compiled_for = job.scenario, job.warms_up or job.scenario
    equations = scenario.equations
    size, count, people = len(equations.names), len(equations.flows), int(scenario.start.sum())
    made = bare_world(scenario, rng, people)
    status, rates = made.status, rates_of(equations, scenario.flows_on_network)
    status["rates"], status["pairs_at"], status["draw_at"] = rates
    status["slack"] = 0.0 if job.drift_weights else _SLACK  # the drift needs the true rates
    status["hazards_at"], status["hazards_known"] = rates.draw_at + 2, NOBODY
    if dated := [k for k, flow in enumerate(equations.flows) if flow.layer in compiled_for.dated]:
        status["hazards"] = hazards_of(equations, tuple(dated))
    width = sum(snapshots.widths(size, count, len(made.layers), made.between.size))
    made = made._replace(
        numbers=np.zeros(rates.draw_at + 2 + count),
        contact_years=founders.contact_years,
        contacts=founders.contacts,
        caught_at=np.full(people * bool(dated), np.nan),
        output_years=np.array(job.times, dtype=float),
        snapshots=np.empty((min(len(job.times), 256), width)),
        network=1 if compiled_for.network or _has_extras(compiled_for) else None,
        extras=1 if _has_extras(compiled_for) else None,
    )
    expected = np.zeros(len(made.pools), dtype=np.int64)
    expected[:size] = scenario.start
    return repack(made, expected, 0)


def copied(w: world.World, rng: np.random.Generator, founders: Founders) -> world.World:
    """For another run. The two must not be run at once, since they share their scratch space."""
    shared: dict[str, Any] = {
        "rng": rng,
        "contact_years": founders.contact_years,
        "contacts": founders.contacts,
    }
    shared |= {"log": w.log, "snapshots": w.snapshots, "network": w.network, "extras": w.extras}
    shared["arena"] = arena = _empty(w.arena.shape, w.arena.dtype)
    used = w.status["arena_used"][0]
    arena[:used] = w.arena[:used]
    # As bytes, since NumPy copies records a field at a time.
    unshared = {name: array for name, array in w._asdict().items() if name not in shared}
    return world.World(
        **shared,
        **{n: a.view(np.uint8).copy().view(a.dtype) if a.size else a for n, a in unshared.items()},
    )


def _empty(shape: tuple[int, ...], kind: np.dtype) -> Array:
    """On whole huge pages if it is large: people are visited at random, and the TLB is small."""
    size = math.prod(shape) * kind.itemsize
    if size < _HUGE_PAGE // 4:
        return np.empty(shape, kind)
    spare = np.empty(size + 2 * _HUGE_PAGE, np.uint8)  # NumPy asks for them from 4 MB
    return spare[-spare.ctypes.data % _HUGE_PAGE :][:size].view(kind).reshape(shape)


def _longer(array: Array, length: int) -> Array:
    # Untouched pages of an empty array take no memory, so spare room is nearly free.
    result = _empty((length, *array.shape[1:]), array.dtype)
    result[: len(array)] = array
    return result


def repack(w: world.World, sizes: Array, reach: int) -> world.World:
    rooms = sizes + sizes // 4 + 16
    starts, total = np.cumsum(rooms) - rooms, int(rooms.sum())
    arena = _empty((2 * arena_needed(total, total, reach + 64),), np.dtype(np.int32))
    for i in np.flatnonzero(w.pools["size"]):
        old, size = w.pools["start"][i], w.pools["size"][i]
        arena[starts[i] : starts[i] + size] = w.arena[old : old + size]
    w.pools["start"], w.pools["room"] = starts, rooms
    w.status["arena_used"] = w.status["pool_room"] = total
    return w._replace(arena=arena)


def _with_finer_calendar(w: world.World) -> world.World:
    status, finer = w.status[0], 8
    w = w._replace(buckets=np.full(finer * len(w.buckets), NOBODY, dtype=np.int32))
    status["buckets_a_year"] *= finer
    status["cursor"] = int((status["year"] - status["start_year"]) * status["buckets_a_year"])
    timers = w.timers[: status["first_clock"] + status["slots_used"] * len(w.laws)]
    running = np.flatnonzero(timers["bucket"] != NOBODY)
    timers["bucket"] = NOBODY
    agenda.reschedule(w, running, timers["due"][running])
    return w


def with_room(w: world.World, new_edges: int = 0) -> world.World:
    """The same world, with room for any one event and for `new_edges` more partnerships."""
    status = w.status[0]
    if status["slots_used"] >= len(w.people):
        slots = len(w.people) * 3 // 2
        w = w._replace(
            people=_longer(w.people, slots),
            members=_longer(w.members, slots),
            timers=_longer(w.timers, status["first_clock"] + slots * len(w.laws)),
        )
        if len(w.laws) and slots > len(w.buckets):
            w = _with_finer_calendar(w)
    if (needed := int(status["edges_used"]) + new_edges) >= len(w.edges):
        edges = needed * 3 // 2 + 64
        w = w._replace(edges=_longer(w.edges, edges), ends=_longer(w.ends, 2 * edges))
    reach = int(status["highest_degree"]) * len(w.layers) + 8
    if 2 * reach > len(w.log):
        w = w._replace(log=_longer(w.log, 4 * reach))
    reach += new_edges
    if arena_needed(status["arena_used"], status["pool_room"], reach) > len(w.arena):
        w = repack(w, w.pools["size"], reach)
    return w
