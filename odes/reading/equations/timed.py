"""SBML's events, as interventions: at a fixed time, parameters are set, and people move or come."""

from collections.abc import Iterator, Mapping
from graphlib import CycleError, TopologicalSorter
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import sympy

from odes.declaration.expressions import TIME, evaluate
from odes.declaration.forcing import turning_times
from odes.errors import InputError
from odes.reading.equations.system import System, TimedEvent, at, listing

Values = dict[sympy.Expr, Any]


class _Firing(NamedTuple):
    event: TimedEvent
    triggered: float
    due: float


def _names(*formulas: sympy.Expr | None) -> set[str]:
    return {s.name for formula in formulas if formula is not None for s in formula.free_symbols}


def _firings(event: TimedEvent, values: Values) -> Iterator[_Firing]:
    """Each time that its trigger turns true."""
    trigger = event.trigger.value
    turns, are_all = turning_times(trigger, values)
    if not are_all:
        raise InputError("its trigger does not simply compare the time with a value")

    def holds(time: float) -> bool:
        return bool(evaluate(trigger, values | {TIME: np.float64(time)}))

    for turn in sorted({0.0, *(turn for turn in turns if turn > 0)}):
        gap = 1e-9 * max(turn, 1)
        before = holds(turn - gap) if turn else event.true_before_the_start and holds(0)
        if not before and (holds(turn) or holds(turn + gap)):
            due = turn + float(evaluate(event.delay, values | {TIME: np.float64(turn)}))
            checks = [time + gap for time in turns if turn < time < due] + (
                [due] if due > turn else []
            )
            if event.persistent or all(map(holds, checks)):
                yield _Firing(event, turn, due)


class Timetable:
    """Called with the parameters at the start, it gives the interventions by years since then."""

    def __init__(self, system: System, sizes: Mapping[str, float], units_a_year: float) -> None:
        self._sizes = {state: sizes[state] for state in system.slopes}
        self._units_a_year, self._parameters = units_a_year, dict(system.parameters)
        self._events = _that_matter(system)
        changing = {*system.slopes, *(name for e in self._events for name in e.assignments)}
        for event in self._events:
            if read := _names(event.trigger.value, event.delay, event.priority) & changing:
                raise InputError(
                    f"{event.trigger.where}: it waits on {listing(sorted(read))}, and only an "
                    "event at a fixed time can be read. For a rule that watches the epidemic, "
                    "subclass the Mesa model."
                )
        formulas = [
            formula
            for e in self._events
            for formula in (e.trigger.value, e.delay, e.priority, *e.assignments.values())
        ]
        self.reads = _names(*formulas) & system.parameters.keys()
        self._declared = system.read | self.reads

    def __call__(self, parameters: Mapping[str, float]) -> list[dict[str, Any]]:
        given = {**self._parameters, **parameters}
        now: Values = {sympy.Symbol(name): np.float64(value) for name, value in given.items()}
        firings: list[_Firing] = []
        for event in self._events:
            with at(event.trigger.where):
                firings += _firings(event, now)
        before, entries = {}, []
        for time in sorted({time for firing in firings for time in firing[1:]}):
            before[time] = now = now | {TIME: np.float64(time)}
            due, moved = _in_order([f for f in firings if f.due == time], now), set[str]()
            year, settings = time / self._units_a_year, list[dict[str, float]]()
            for event, triggered, _ in due:
                is_late = event.values_from_trigger_time and triggered < time
                values = before[triggered] if event.values_from_trigger_time else now
                with at(event.trigger.where):
                    counted = _names(*event.assignments.values()) & self._sizes.keys()
                    if counted and (
                        is_late or (event.values_from_trigger_time and counted & moved)
                    ):
                        raise InputError(
                            f"it uses {listing(sorted(counted))} from when it was triggered, and "
                            "an intervention can only act on people as they are"
                        )
                    changed = self._new_values(event, values)
                    campaigns = list(_campaigns(event.assignments, self._sizes, values))
                for earlier in settings:  # the last to be carried out has the last word
                    for name in earlier.keys() & changed.keys():
                        del earlier[name]
                settings.append({n: value for n, value in changed.items() if n in self._declared})
                parts = [{"set": settings[-1]}, *campaigns]
                entries += [{"year": year, "name": event.name} | part for part in parts]
                moved |= event.assignments.keys()
                now = now | {sympy.Symbol(n): np.float64(value) for n, value in changed.items()}
        return [entry for entry in entries if entry.get("set", True)]

    def _new_values(self, event: TimedEvent, values: Values) -> dict[str, float]:
        changed = {}
        for name, value in event.assignments.items():
            if name not in self._sizes:
                if not _names(value).isdisjoint(self._sizes):
                    raise InputError(f"it sets {name} from the population, and not to a value")
                changed[name] = float(evaluate(value, dict(values)))
        return changed


def _that_matter(system: System) -> list[TimedEvent]:
    """Without what they set to itself; nor, if they wait on the epidemic, to the value it keeps."""
    settings = [pair for event in system.events for pair in event.assignments.items()]
    kept = {
        name
        for name, value in system.parameters.items()
        if all(new.is_number and float(new) == value for other, new in settings if other == name)
    }
    events = []
    for event in system.events:
        idle = kept if _names(event.trigger.value) & system.slopes.keys() else set()
        # After a delay, a value from the time of the trigger is not the one that it has now.
        is_late = event.values_from_trigger_time and event.delay != 0
        changes = {
            name: value
            for name, value in event.assignments.items()
            if (is_late or value != sympy.Symbol(name)) and name not in idle
        }
        if changes:
            events.append(event._replace(assignments=changes))
    return events


def _in_order(firings: list[_Firing], values: Values) -> list[_Firing]:
    """Those of one time, by priority. SBML leaves the order of the others to chance."""

    def priority(firing: _Firing) -> float:
        given = firing.event.priority
        return np.nan if given is None else float(evaluate(given, dict(values)))

    for pair in combinations(firings, 2):
        first, second = (firing.event for firing in pair)
        clash = {n for n, v in first.assignments.items() if second.assignments.get(n, v) != v}
        for one, other in ((first, second), (second, first)):
            if not one.values_from_trigger_time:
                clash |= _names(*one.assignments.values()) & other.assignments.keys()
        if clash and not abs(priority(pair[0]) - priority(pair[1])) > 0:
            raise InputError(
                f"{first.trigger.where} and {second.trigger.where} happen at once, and "
                f"{listing(sorted(clash))} depends on which is first. Give them different "
                "priorities."
            )
    return sorted(firings, key=lambda firing: -np.nan_to_num(priority(firing)))


def _campaigns(
    assignments: Mapping[str, sympy.Expr], sizes: Mapping[str, float], values: Values
) -> Iterator[dict[str, Any]]:
    """Read off the linear map from the people before to those after."""
    states, units = list(sizes), np.array(list(sizes.values()))[:, None]
    if assignments.keys().isdisjoint(states):
        return
    random = np.random.default_rng(0).random((len(states), 1)) * units
    before = np.hstack([np.zeros_like(random), np.eye(len(states)) * units, random])
    values = values | dict(zip(map(sympy.Symbol, states), before / units, strict=True))
    new = (evaluate(assignments.get(name, sympy.Symbol(name)), values) for name in states)
    after = np.array([np.broadcast_to(row, before.shape[1]) for row in new]) * units
    added, shares = after[:, 0], (after[:, 1:-1] - after[:, :1]) / units.T  # [to, from]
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
    if arrivals := {s: round(count) for s, count in zip(states, added, strict=True) if count > 0}:
        yield {"add": arrivals}
