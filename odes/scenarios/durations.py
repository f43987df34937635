"""Stages whose length is not exponential."""

from dataclasses import dataclass

from odes import values
from odes.declaration.equations import Equations
from odes.declaration.parts import Kind
from odes.errors import InputError, pick


@dataclass(frozen=True)
class Duration:
    """The law of the wait for an event. Its mean stays 1/rate."""

    distribution: str
    shape: float


def read_durations(equations: Equations, given: object) -> dict[str, Duration]:
    personal = [f for f in equations.flows if f.kind in (Kind.MOVE, Kind.DEPARTURE)]
    events = dict.fromkeys(flow.name for flow in personal)
    result = {}
    for event, item in values.table(given, events, "event to end a stage").items():
        where = f"durations.{event}"
        entry = values.table(item, ("distribution", "shape"), f"{where} key")
        values.require(entry, ("distribution", "shape"), where)
        flows = [flow for flow in personal if flow.name == event]
        if any(str(s) in equations.names for flow in flows for s in flow.rate.free_symbols):
            raise InputError(f"{where}: its rate depends on the population, so it has no mean.")
        if len({flow.source for flow in flows}) < len(flows):
            raise InputError(f"{where}: two events of one compartment have this name.")
        result[event] = Duration(
            pick(entry["distribution"], ("gamma", "weibull"), "distribution"),
            values.number(entry["shape"], f"{where}.shape", low=0.1, high=1000),
        )
    return {event: result[event] for event in events if event in result}  # whatever the order given
