"""How a population is laid out in memory."""

from typing import NamedTuple

import numpy as np

from odes.values import Array


def _record(**fields: str) -> np.dtype:
    return np.dtype(list(fields.items()), align=True)


STATUS = _record(
    year="f8",
    start_year="f8",
    next_event="f8",  # NaN until drawn
    next_choice="i8",
    extinct_at="f8",
    stop_level="f8",
    events="i8",
    cases="i8",
    entered="i8",
    slots_used="i8",
    free_slot="i8",
    edges_used="i8",
    free_edge="i8",
    arena_used="i8",
    pool_room="i8",
    highest_degree="i8",
    logged="i8",
    first_clock="i8",
    cursor="i8",
    buckets_a_year="f8",
    rates="i8",  # address of the generated code
    pairs_at="i8",  # where `numbers` holds each flow's exposure
    draw_at="i8",  # and the draw and total
    last_flow="i8",  # NOBODY if all the rates must be worked out afresh
    flows_total="f8",  # of their rates; NaN if any may have changed
    slack="f8",  # the share by which a layer's partnerships may fall, within its bounds
    newcomer="i8",
    to_move="i8",  # people still to go from `move_from` to `move_to`, in no time
    move_from="i8",
    move_to="i8",
    to_prefetch="i8",  # a pool that has just drawn ahead, or NOBODY
    outputs_made="i8",
    outputs_waiting="i8",  # rows of `World.snapshots`
    to_tune="?",  # whether a floating side needs new weights
    next_contact="i8",
    hazards="i8",  # address of the generated code for dated flows
    hazards_at="i8",
    hazards_known="i8",  # after this many events
    excess_chance="f8",  # one above 1, which ends the run
    excess_at="i8",  # that dated contact
    contact="i8",  # how the latest infection in a layer with a network passed
    stops="?",
    keeps_log="?",
    started="?",
)
FLOW = _record(
    kind="i4",
    source="i4",
    target="i4",
    infector="i4",
    layer="i4",  # NOBODY unless on a network
    exposed="i4",
    happened="i8",
    speed="f8",
    next_way="i8",  # the next flow in which the same stage clock can end, or NOBODY
    casual="f8",
    next_in_layer="i4",
    next_alike="i4",  # the next dated flow with this source and infector, or NOBODY
)
# `lived` is person-years up to `counted_to`.
COMPARTMENT = _record(infected="i8", stop_weight="f8", lived="f8", counted_to="f8")
# A pool is a stretch of the arena. A weighted pool is a header, then one pool for each bin.
POOL = _record(
    start="i8",
    size="i8",
    room="i8",
    weight="i8",
    drawn="i8",  # places left in `World.ahead`
    drawn_below="i8",
    layer="i8",  # whose partnerships it holds; NOBODY if it holds people
)
AHEAD = 32  # places that a large pool draws at a time
# A free slot's `place` is the next free slot.
PERSON = _record(number="i4", place="i4", compartment="i4")
LAYER = _record(
    worth="f8",  # of a dated contact
    end_rate="f8",
    casual_share="f8",
    uneven="?",  # whether people's weights in pairing differ, on either side
    one_spread="?",  # and whether alike on both
    second="i8",  # the second side's index: 0 for one pool
    is_split="?",  # into cells, as in `odes/scenario/mixing.py`
    cells="i8",
    wanted="f8",  # partnerships
    mixings="i8",
    open="i8",  # the first cell's weighted pool of those below the cap
    couples="i8",
    casual="i8",  # the first compartment's weighted pool; NOBODY if plain pools will do
    top_bin="i8",
    owed="i8",  # partners still to be found for the newcomer
    years="f8",
    counted_to="f8",
    dissolved="i8",
    left="i8",
    first_flow="i8",
    changed="?",  # since its rates were worked out
    exposure_changed="?",  # in a way that its flows' bounds do not allow for
    fewest="i8",  # partnerships: those bounds hold while there are at least so many
    forming="f8",
    ending="f8",
)
SIDE = _record(
    size="i8",
    weight="i8",
    concurrent="i8",
    with_room="i8",  # people below the cap
    activity_cv="f8",
    first_cell="i8",
    last_cell="i8",  # one past it
    is_floating="?",
    tuned_for="f8",  # its level of partners
)
# The first four are its `PartnerGroup`'s.
CELL = _record(
    side="i8",
    cap="i8",
    quota="f8",
    proportion="f8",
    appeal="f8",
    by_degree="i8",  # how many weights it has in `World.by_degree`
)
MEMBER = _record(
    head="i4",
    degree="i4",
    activity="i4",
    bin="i1",
    drawn_for="i1",
    cell="i2",
    open_place="i4",
    casual_place="i4",
)
# Partnership e has ends 2e and 2e + 1, each in its person's linked list. An end repeats its
# person's compartment, which saves a cache miss for each partner of someone who moves.
END = _record(person="i4", next="i4", previous="i4", compartment="i4")
EDGE = _record(place="i4", exposed_place="i4")
LAW = _record(weibull="?", shape="f8", scale="f8")
# Only a stage clock uses `left`, `since` and `flow`.
TIMER = _record(due="f8", left="f8", since="f8", flow="i4", bucket="i4", next="i4", previous="i4")
EPOCH_TIMER = 0


class World(NamedTuple):
    status: Array  # one record
    rng: np.random.Generator
    numbers: Array  # for the generated code: counts, constants, exposures, draw, total, hazards
    flows: Array
    compartments: Array
    pools: Array  # the first are the compartments
    arena: Array
    ahead: Array  # [pool, AHEAD]
    prefetched: Array  # room for `prefetching`
    people: Array
    layers: Array
    sides: Array  # [layer, side]
    side_of: Array  # [layer, compartment]
    exposed: Array  # [layer, compartment, compartment]: the pool for such couples, or NOBODY
    cells: Array  # [layer, cell]
    demand: Array  # [layer, cell]
    by_degree: Array  # [layer, cell, partners]: the weight in pairing, in place of activity
    cell_of: Array  # [layer, compartment]
    cell_sizes: Array  # [layer, cell]
    offers: Array  # [layer, cell]: the weight of those below the cap, times their appeal
    between: Array  # [layer, cell, cell]: partnerships, counted from each end; only if it is split
    strata: Array  # [layer, mixing, cell]
    rules: Array  # [layer, mixing, cell, cell + 1]
    members: Array  # [slot, layer]
    ends: Array
    edges: Array
    laws: Array
    timed: Array  # [law, compartment]: the flow, or NOBODY
    timers: Array  # EPOCH_TIMER; then stage clocks, at first_clock + slot * len(laws) + law
    buckets: Array
    log: Array
    contact_years: Array
    contacts: Array  # two founders' numbers, which are their slots, and the layer
    dated_flow: Array  # [layer, source, infector]: the first such flow, or NOBODY
    caught_at: Array  # by founder: when a dated contact last infected them
    output_years: Array
    snapshots: Array  # [output, value], as `snapshots.py` lays them out
    # None leaves that code out, which makes a first job far quicker.
    network: int | None
    extras: int | None  # stage clocks, cells, uneven weights, dated contacts, and prefetching

    @property
    def variant(self) -> str:
        return "full" if self.extras else "network" if self.network else "plain"
