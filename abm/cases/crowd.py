"""What stands for the uninfected, who are only counts: the *crowd*.

The cases live in an `arrays` world. Its first slots are stand-ins, one for each compartment, and a
partnership with someone in the crowd has that compartment's stand-in at one end.
"""

from typing import NamedTuple

import numpy as np

from abm.arrays.world import World
from abm.compiling.compiler import inline
from odes.values import Array

MARKET = np.dtype([("wanted", "f8"), ("present", "f8"), ("known_at", "f8")])
CELL = np.dtype(
    [
        ("activity", "f8"),  # the sum over its people
        ("load", "f8"),  # of the stationary law that gives them their present partners
        ("room", "f8"),  # the weight in pairing, for each unit of activity, as that law has it
        ("share", "f8"),  # of its side's weight in pairing
        ("pull", "f8"),  # scratch: a weight for each unit of the crowd's activity
    ]
)


class Crowd(NamedTuple):
    """The network of everyone, as expected values. `market.py` keeps it."""

    counts: Array  # of everyone, by compartment: the same array as the leaps'
    activity: Array  # [layer, compartment]: the sum over the crowd
    case_activity: Array  # the same, over the individuals
    markets: Array  # by layer
    cells: Array  # [layer, cell]
    between: Array  # [layer, cell, cell]: partnerships, counted from each end
    offers: Array  # [layer, side]: the weight in pairing of those with room
    # For `events.py`.
    mixed: Array  # by flow: the share of its rate that is neither in partnerships nor on clocks
    on_network: Array  # those flows
    fewest: Array  # for each of them: the `between` that its bound allows for
    couples: Array  # pools: those in which each of them can happen, and then each layer's whole
    along: Array  # by such pool: a bound on the hazard along one partnership, or its rate of ending
    pairing: Array  # by layer and cell: the rate of pairing, for each unit of `World.offers`
    running: Array  # totals of the rates of `couples`, and then of `pairing`
    timed: Array  # the flows that run on stage clocks, last first
    speeds: Array  # by flow
    before: Array  # by channel: its events before the present leap
    flow_of: Array  # by channel: one of its flows
    drift: Array  # by flow: its change in `Job.drift_weights` . counts
    drift_column: int  # or NOBODY
    rng_state: Array  # of the world's generator
    leaps: Array  # one number: how many this run has made


@inline
def is_stand_in(w: World, slot: int) -> bool:
    return slot < len(w.compartments)


@inline
def in_crowd(w: World, c: Crowd, compartment: int) -> float:
    return c.counts[compartment] - w.numbers[compartment]


@inline
def is_full(w: World) -> bool:
    """Whether one more event might not fit. The run is then made again, in a larger world."""
    status = w.status[0]
    return (
        status.slots_used + 2 >= len(w.people)
        or status.edges_used >= len(w.edges)
        or status.arena_used + 6 * status.pool_room + 32 * status.edges_used > len(w.arena)
    )
