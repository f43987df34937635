"""What a batch of runs keeps in memory. Flows with the same effect and tally share a channel."""

from typing import NamedTuple

import numpy as np

from abm.compiling.compiler import call, inline
from abm.compiling.terms import INFECTOR, SOURCE, TERM
from odes.values import Array

FEW = 25.0  # people: a flow into or out of a compartment with fewer is simulated exactly
FEW_CASES = 250  # in all: with fewer, so is a contact with an infector from such a compartment

STATUS = np.dtype(
    [
        ("run", "i8"),
        ("epoch", "i8"),
        ("output", "i8"),
        ("year", "f8"),
        ("cases", "f8"),
        ("longest", "f8"),  # leap, as far as the rates' dependence on the counts allows
        ("exact", "i8"),  # how many flows are, in this step
        ("leaping", "i8"),
        ("slots", "i8"),  # how many channels the leaping flows have
        ("few_cases", "?"),
        ("begun", "?"),
        ("stopped", "?"),
    ],
    align=True,
)


class Work(NamedTuple):
    status: Array  # one record
    words: Array  # the random state
    terms: int  # this and the next two are as in `Terms`
    numbers: Array
    flows: Array
    channel_of: Array  # by flow
    sources: Array  # by channel; the last compartment stands for the outside world
    targets: Array
    size: int  # of the state, without that one
    infected: Array  # by compartment, as 0 or 1
    sets_pace: Array  # by compartment: whether its turnover limits a leap
    few_below: Array  # by compartment: FEW, or 0 for a counter and for the outside world
    few_cases: float  # FEW_CASES
    turnover: float  # the most of a compartment that one leap may replace
    counts: Array
    lived: Array  # person-years so far
    happened: Array  # by channel: events so far
    is_few: Array  # by compartment, in this step
    exact: Array  # the flows that are simulated exactly in this step, then spare room
    leaping: Array  # and the others
    slot_of: Array  # by place in `leaping`
    channel_in: Array  # by slot
    by_channel: Array  # the flows, in order of their channels
    flow_rates: Array
    rates: Array  # [stage, slot]
    slopes: Array  # [stage, compartment]
    means: Array  # by slot, for the draws
    uniforms: Array
    draws: Array
    begins: Array  # this and the next three are those of `Timetable`
    constants: Array  # [epoch]: the parameters in year `begins`, then their slopes, then that year
    campaigns: Array
    first_campaign: Array
    sloping: Array  # the parameters that ever have a slope
    level_for: float  # years for which exact flows may take a sloping parameter as level
    stops: bool
    weights: Array
    level: float
    most_people: float
    starts: Array
    times: Array
    key: Array
    first: int
    stride: int
    tallied: Array  # rows of (a compartment's years or, past those, a channel's events; a column)
    series: Array
    events: Array
    extinct_at: Array
    stopped_at: Array


@inline
def take_parameters(w: Work, year: float) -> bool:
    """Those of that year, in the present epoch. True if any has a slope."""
    row, count, slopes = w.constants[w.status[0].epoch], w.constants.shape[1] // 2, False
    for j in w.sloping:
        w.numbers[w.size + 1 + j] = row[j] + row[count + j] * (year - row[2 * count])
        slopes |= row[count + j] != 0.0
    return slopes


@inline
def work_out_terms(w: Work) -> None:
    call(w.terms, w.numbers, 0, 0)


@inline
def rate_of(w: Work, flow: int) -> float:
    """At the counts in `numbers`. Chance can take a run to where a term is negative."""
    term = w.numbers[w.flows[flow, TERM]]
    people = w.numbers[w.flows[flow, SOURCE]] * w.numbers[w.flows[flow, INFECTOR]]
    return term * people if term > 0.0 else 0.0


@inline
def check_cases(w: Work, year: float) -> None:
    """Note an extinction or a return, and apply the stop rule."""
    status, cases, weighted = w.status[0], 0.0, 0.0
    for i in range(w.size):
        cases += w.infected[i] * w.counts[i]
        weighted += w.weights[i] * w.counts[i]
    if (cases > 0.0) != (status.cases > 0.0):
        w.extinct_at[status.run] = np.nan if cases else year
    status.cases = cases
    if w.stops and (cases == 0.0 or weighted >= w.level):
        status.stopped, w.stopped_at[status.run] = True, year
