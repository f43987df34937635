"""Copy the state at each output time, so that the loop need not return to Python for it."""

from typing import NamedTuple

import numpy as np

from abm.arrays.world import World
from abm.compiling.compiler import inline, inline_if
from abm.shared.outputs import NetworkTallies
from odes.values import Array

_TALLIES = len(NetworkTallies._fields)


class Snapshots(NamedTuple):
    """Each is [output, value]."""

    counts: Array
    lived: Array
    happened: Array
    exposures: Array
    tallies: Array  # by layer, in the order of `NetworkTallies`
    between: Array


def widths(compartments: int, flows: int, layers: int, between: int) -> list[int]:
    return [compartments, compartments, flows, flows, _TALLIES * layers, between]


def waiting(w: World) -> Snapshots:
    ends = np.cumsum(widths(len(w.compartments), len(w.flows), len(w.layers), w.between.size))
    rows = w.snapshots[: w.status["outputs_waiting"][0]]
    return Snapshots(*(rows[:, first:end] for first, end in zip([0, *ends], ends, strict=False)))


@inline_if("network")
def _of_layers(w: World, row: Array) -> None:
    for index in range(len(w.layers)):
        layer, at = w.layers[index], _TALLIES * index
        row[at] = present = w.pools[layer.couples].size
        row[at + 1] = layer.years + present * (w.status[0].year - layer.counted_to)
        row[at + 2], row[at + 3] = layer.dissolved, layer.left
        row[at + 4] = w.sides[index, 0].concurrent
        row[at + 5] = w.sides[index, layer.second].concurrent
    cells = w.between.shape[1]
    for i in range(w.between.size):
        row[_TALLIES * len(w.layers) + i] = w.between[
            i // cells // cells, i // cells % cells, i % cells
        ]


@inline
def take(w: World) -> None:
    status, size, flows = w.status[0], len(w.compartments), len(w.flows)
    row = w.snapshots[status.outputs_waiting]
    status.outputs_waiting += 1
    status.outputs_made += 1
    for i in range(size):
        compartment, row[i] = w.compartments[i], w.numbers[i]
        row[size + i] = compartment.lived + w.numbers[i] * (status.year - compartment.counted_to)
    for k in range(flows):
        row[2 * size + k] = w.flows[k].happened
        row[2 * size + flows + k] = w.numbers[status.pairs_at + k]
    _of_layers(w, row[2 * (size + flows) :])
