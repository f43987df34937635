"""Each layer's partnerships among everyone, as the rules of `arrays` make them on average."""

import math

from abm.arrays.world import World
from abm.cases.crowd import Crowd
from abm.compiling.compiler import inline, outline
from abm.shared import laws
from odes.declaration.parts import NOBODY
from odes.scenario.partnerships import NO_CAP, partners_level, wanted_partnerships

_wanted_partnerships = inline(wanted_partnerships)
_partners_level = inline(partners_level)
load_at = inline(laws.load_at)
_FULLEST = 1e9  # load: there is then next to no room


@inline
def other_side(w: World, index: int, side: int) -> int:
    return w.layers[index].second - side


@inline
def ends_in(w: World, c: Crowd, index: int, cell: int) -> float:
    """The partners that its people have in all."""
    ends = 0.0
    for other in range(w.layers[index].cells):
        ends += c.between[index, cell, other]
    return ends


@inline
def usual_partners(w: World, c: Crowd, index: int, cell: int) -> float:
    """The mean that the layer's settings give that cell."""
    ends = c.markets[index].wanted * (2 - w.layers[index].second)
    level = _partners_level(w.cells[index], w.cell_sizes[index], ends, w.cells[index, cell].side)
    return level * w.cells[index, cell].proportion


@inline
def pairing_share(w: World, c: Crowd, index: int, a: int, b: int) -> float:
    """What one new partnership adds to `between` these cells."""
    meets = w.cells[index, b].side == other_side(w, index, w.cells[index, a].side)
    return meets * (2 - w.layers[index].second) * c.cells[index, a].share * c.cells[index, b].share


@inline
def add_partnerships(w: World, c: Crowd, index: int, count: float, newcomers: int) -> None:
    """Between people with room. If `newcomers` is a cell, each has one end in it."""
    c.markets[index].present += count
    for b in range(w.layers[index].cells):
        if newcomers == NOBODY:
            for a in range(w.layers[index].cells):
                c.between[index, a, b] += count * pairing_share(w, c, index, a, b)
        elif w.cells[index, b].side == other_side(w, index, w.cells[index, newcomers].side):
            c.between[index, newcomers, b] += count * c.cells[index, b].share
            c.between[index, b, newcomers] += count * c.cells[index, b].share


@outline
def bring_up_to_date(w: World, c: Crowd, index: int) -> None:
    """Partnerships end, and are replaced unless there are more than are wanted."""
    market, layer = c.markets[index], w.layers[index]
    years, market.known_at = w.status[0].year - market.known_at, w.status[0].year
    if years > 0 and (layer.is_split or market.present > market.wanted):
        lasting = math.exp(-layer.end_rate * years)
        market.present *= lasting
        for a in range(layer.cells):
            for b in range(layer.cells):
                c.between[index, a, b] *= lasting
        add_partnerships(w, c, index, max(market.wanted - market.present, 0.0), NOBODY)


@inline
def resize(w: World, c: Crowd, index: int, old: int, new: int, people: float) -> None:
    """They go from one cell to another, with their partners; or from or to NOBODY."""
    market, between = c.markets[index], c.between[index]
    if old != NOBODY:
        share = people / max(w.cell_sizes[index, old], people)
        for b in range(w.layers[index].cells):
            moved = share * between[old, b]
            between[old, b] -= moved
            if new != NOBODY:
                between[new, b] += moved
        for a in range(w.layers[index].cells):
            moved = share * between[a, old]
            between[a, old] -= moved
            if new != NOBODY:
                between[a, new] += moved
        w.cell_sizes[index, old] -= people
    if new != NOBODY:
        w.cell_sizes[index, new] += people
    market.present = 0.0
    for a in range(w.layers[index].cells):
        market.present += ends_in(w, c, index, a) / 2
    want(w, c, index)


@inline
def want(w: World, c: Crowd, index: int) -> None:
    one_pool = not w.layers[index].second
    wanted = _wanted_partnerships(w.cells[index], w.cell_sizes[index], one_pool)
    c.markets[index].wanted = max(wanted, 0.0)


@outline
def weigh_cells(w: World, c: Crowd, index: int) -> None:
    """Work out each cell's load and room, from the partners that its people now have."""
    cells, layer = c.cells[index], w.layers[index]
    for a in range(layer.cells):
        cells[a].activity = 0.0 if layer.uneven else w.cell_sizes[index, a]
    for i in range(len(w.compartments) if layer.uneven else 0):
        if w.cell_of[index, i] != NOBODY:
            cells[w.cell_of[index, i]].activity += c.activity[index, i] + c.case_activity[index, i]
    c.offers[index, 0] = c.offers[index, 1] = 0.0
    for a in range(layer.cells):
        cell, law, people = cells[a], w.cells[index, a], max(w.cell_sizes[index, a], 1)
        mean, activity = ends_in(w, c, index, a) / people, max(cell.activity, 0.0)
        if law.cap == NO_CAP:
            cell.load, cell.room = mean * people / max(activity, 1e-9), 1.0
        else:
            mean = max(mean, 1e-6)
            cell.load = min(load_at(mean, law.cap, w.demand[index, a]), _FULLEST)
            # In a full network someone has always just lost a partner.
            heaviest = w.by_degree[index, a, 0] / laws.ACTIVITY_UNIT if law.by_degree else 1.0
            cell.room = max(mean / cell.load, heaviest / people)
        cell.room *= law.appeal * laws.ACTIVITY_UNIT
        cell.share = cell.room * activity
        c.offers[index, law.side] += cell.share
    for a in range(layer.cells):
        cells[a].share /= max(c.offers[index, w.cells[index, a].side], 1e-300)


@inline
def open_market(w: World, c: Crowd, index: int) -> None:
    """At the start, when everyone is in the crowd."""
    market, count = c.markets[index], w.layers[index].cells
    for a in range(count):
        w.cell_sizes[index, a] = 0
    for i in range(len(w.compartments)):
        c.activity[index, i], c.case_activity[index, i] = c.counts[i], 0.0
        if w.cell_of[index, i] != NOBODY:
            w.cell_sizes[index, w.cell_of[index, i]] += c.counts[i]
    want(w, c, index)
    ends = max(market.wanted * (2 - w.layers[index].second), 1e-300)
    for a in range(count):
        c.cells[index, a].share = usual_partners(w, c, index, a) * w.cell_sizes[index, a] / ends
        for b in range(count):
            c.between[index, a, b] = 0.0
    market.present, market.known_at = 0.0, w.status[0].year
    add_partnerships(w, c, index, market.wanted, NOBODY)
    weigh_cells(w, c, index)
