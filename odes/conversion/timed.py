"""SBML's events, as interventions: at a fixed time, parameters are set, and people move or come."""

from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
import sympy

from odes.conversion.keys import Keys
from odes.conversion.system import System, TimedEvent, at, listing
from odes.declaration.courses import turning_times
from odes.declaration.expressions import TIME, evaluate
from odes.errors import InputError


def _times(event: TimedEvent, system: System) -> list[float]:
    """When its trigger turns true."""
    trigger, values = event.trigger.value, system.values()
    changing = {*system.slopes, *system.courses, *(n for e in system.events for n in e.assignments)}
    if read := [s for s in (trigger.free_symbols | event.delay.free_symbols) if s.name in changing]:
        raise InputError(
            f"it waits on {listing(sorted(map(str, read)))}, and only an event at a fixed time can "
            "be read. For a rule that watches the epidemic, subclass the Mesa model"
        )
    turns, are_all = turning_times(trigger, values)
    if not are_all or event.delay.has(TIME):
        raise InputError("its trigger does not simply compare the time with a value")

    def holds(time: float) -> bool:
        return bool(evaluate(trigger, values | {TIME: np.float64(time)}))

    times = []
    for turn in sorted({0.0, *(turn for turn in turns if turn > 0)}):
        gap = 1e-9 * max(turn, 1)
        before = holds(turn - gap) if turn else event.true_before_the_start and holds(0)
        if not before and (holds(turn) or holds(turn + gap)):
            times.append(turn + float(evaluate(event.delay, dict(values))))
    return times


def interventions(system: System, keys: Keys, start_year: float) -> list[dict[str, Any]]:
    due = []
    for event in system.events:
        with at(event.trigger.where):
            due += [(time, event) for time in _times(event, system)]
    entries, now = [], dict(system.values())
    for time, event in sorted(due, key=lambda each: each[0]):
        entry: dict[str, Any] = {"year": start_year + time / keys.units_a_year, "name": event.name}
        values, changed = now | {TIME: np.float64(time)}, {}
        values |= {
            sympy.Symbol(n): evaluate(own, dict(values)) for n, own in system.courses.items()
        }
        with at(event.trigger.where):
            for name, value in event.assignments.items():
                if name in system.parameters:
                    if value.free_symbols & system.symbols:
                        raise InputError(f"it sets {name} from the population, and not to a value")
                    changed[name] = float(evaluate(value, dict(values)))
            if used := {name: value for name, value in changed.items() if name in system.read}:
                entries.append(entry | {"set": used})
            entries += [
                entry | own for own in _campaigns(event, system, values, keys.people_a_unit)
            ]
        now |= {sympy.Symbol(name): np.float64(value) for name, value in changed.items()}
    return entries


def _campaigns(
    event: TimedEvent, system: System, values: dict[sympy.Expr, Any], people: float
) -> Iterator[dict[str, Any]]:
    """Read off the linear map from the states before to those after."""
    states = list(system.slopes)
    if event.assignments.keys().isdisjoint(states):
        return
    random = np.random.default_rng(0).random((len(states), 1))
    before = np.hstack([np.zeros_like(random), np.eye(len(states)), random])
    values = values | dict(zip(map(sympy.Symbol, states), before, strict=True))
    new = (evaluate(event.assignments.get(name, sympy.Symbol(name)), values) for name in states)
    after = np.array([np.broadcast_to(row, before.shape[1]) for row in new])
    added, shares = after[:, 0], after[:, 1:-1] - after[:, :1]  # [to, from]
    is_linear = np.allclose(after[:, -1], added + shares @ random[:, 0])
    if not (
        is_linear and np.allclose(shares.sum(axis=0), 1) and min(shares.min(), added.min()) > -1e-12
    ):
        raise InputError("it must move a share of the people in a state to others, or add some")
    moving = (shares > 1e-12) & ~np.eye(len(states), dtype=bool)
    try:  # a state's own people leave before others come, so that nobody moves twice
        order = list(
            TopologicalSorter(dict(enumerate(map(np.flatnonzero, moving.T)))).static_order()
        )
    except CycleError:
        raise InputError("it moves people in a circle") from None
    for source in np.array(order).tolist():
        left = 1.0
        for target in np.flatnonzero(moving[:, source]):
            share, left = min(shares[target, source] / left, 1.0), left - shares[target, source]
            yield {"move": {"from": states[source], "to": states[target], "share": float(share)}}
    if arrivals := {
        n: round(own * people) for n, own in zip(states, added, strict=True) if own > 0
    }:
        yield {"add": arrivals}
