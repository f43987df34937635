"""Stages whose length is not exponential."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

from odes import values
from odes.declaration.equations import Equations
from odes.declaration.parts import Kind
from odes.errors import InputError, pick
from odes.values import Array


@dataclass(frozen=True)
class Duration:
    """The law of the wait for an event. Its mean stays 1/rate."""

    distribution: str
    shape: float
    stationary: bool = False  # whether those there at the start are part of the way through it

    def as_data(self) -> dict[str, Any]:
        start = {"start": "stationary"} if self.stationary else {}
        return {"distribution": self.distribution, "shape": self.shape, **start}


class StageClock(NamedTuple):
    """One compartment's timed event. If it has several flows, the wait ends in a split."""

    event: str
    compartment: int
    flows: tuple[int, ...]


def read_durations(equations: Equations, given: object) -> dict[str, Duration]:
    personal = [f for f in equations.flows if f.kind in (Kind.MOVE, Kind.DEPARTURE)]
    events = dict.fromkeys(flow.name for flow in personal)
    result = {}
    for event, item in values.table(given, events, "event to end a stage").items():
        where = f"durations.{event}"
        entry = values.table(item, ("distribution", "shape", "start"), f"{where} key")
        values.require(entry, ("distribution", "shape"), where)
        flows = [flow for flow in personal if flow.name == event]
        if any(str(s) in equations.names for flow in flows for s in flow.rate.free_symbols):
            raise InputError(f"{where}: its rate depends on the population, so it has no mean.")
        of_uninfected = any(not equations.infected[flow.source] for flow in flows)
        start = entry.get("start", "stationary" if of_uninfected else "fresh")
        result[event] = Duration(
            pick(entry["distribution"], ("gamma", "weibull"), "distribution"),
            values.number(entry["shape"], f"{where}.shape", low=0.1, high=1000),
            pick(start, ("stationary", "fresh"), f"{where}.start") == "stationary",
        )
    return {event: result[event] for event in events if event in result}  # whatever the order given


def stage_clocks(equations: Equations, durations: Mapping[str, Duration]) -> list[StageClock]:
    flows: dict[tuple[str, int], list[int]] = {}
    for k, flow in enumerate(equations.flows):
        if flow.kind in (Kind.MOVE, Kind.DEPARTURE) and flow.name in durations:
            flows.setdefault((flow.name, flow.source), []).append(k)
    return [StageClock(event, source, tuple(flow)) for (event, source), flow in flows.items()]


def cut_short(
    equations: Equations, clocks: Sequence[StageClock], clock: StageClock, rates: Array
) -> float:
    """How often something else ends this wait, in one mean wait. A move that keeps it does not."""
    keeps = {other.compartment for other in clocks if other.event == clock.event}
    others = [
        k
        for k, flow in enumerate(equations.flows)
        if flow.source == clock.compartment
        and k not in clock.flows
        and (flow.kind == Kind.DEPARTURE or (flow.kind == Kind.MOVE and flow.target not in keeps))
    ]
    return float(rates[others].sum() / rates[list(clock.flows)].sum())


def racing_clocks(equations: Equations, durations: Mapping[str, Duration]) -> Iterator[str]:
    """Two timed events that look like the parts of one, as p r and (1 - p) r do."""
    clocks, pairs = stage_clocks(equations, durations), {}
    for one, other in combinations(clocks, 2):
        rates = [equations.flows[clock.flows[0]].rate for clock in (one, other)]
        is_alike = durations[one.event] == durations[other.event]
        shares_a_rate = not rates[0].free_symbols.isdisjoint(rates[1].free_symbols)
        if one.compartment == other.compartment and (is_alike or shares_a_rate):
            pairs[one.event, other.event] = equations.names[one.compartment]
    for (first, second), name in pairs.items():
        if durations[first].shape != 1 or durations[second].shape != 1:
            yield (
                f"in {name}, {first} and {second} have a clock each, and the first to ring wins. "
                "So the time in it, and the shares who go each way, are not those that the rates "
                "give. For one wait that ends in a split, give both events one name."
            )
