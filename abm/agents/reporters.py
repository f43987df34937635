"""What a subclass adds to a run's results: its model reporters, and its people's attributes."""

import math
import numbers
from functools import partial
from types import FunctionType
from typing import Any

import numpy as np

from abm.agents.compat import mesa
from abm.agents.person import Person

_BUILT_IN = {"model", "unique_id", "pos", "number", "entered_at", "compartment_index"}
_BUILT_IN |= set(Person.__annotations__)


def declared_reporters(compartments: tuple[str, ...], groups: tuple[str, ...]) -> dict[str, Any]:
    counts = {name: partial(_count, name) for name in compartments}
    shares = {f"prevalence:{group}": partial(_prevalence, group) for group in groups}
    return {"year": "year", **counts, **shares}


def _count(compartment: str, model: mesa.Model) -> int:
    return model.counts[compartment]


def _prevalence(group: str, model: mesa.Model) -> float:
    return model.prevalence(group)


def _is_declared(reporter: Any) -> bool:
    if isinstance(reporter, partial):
        return reporter.func in (_count, _prevalence)
    return isinstance(reporter, str) and reporter == "year"


def added_reports(model: mesa.Model) -> dict[str, float]:
    """Now, by column. Anything but a number is NaN."""
    reporters = {
        f"reporter:{name}": reporter
        for collector in vars(model).values()
        if isinstance(collector, mesa.DataCollector)
        for name, reporter in collector.model_reporters.items()
        if not _is_declared(reporter)
    }
    if not reporters:
        return {}
    # A reporter may sample, and how often a study looks must not change the run.
    states = model.random.getstate(), model.rng.bit_generator.state
    reports = {column: _report(reporter, model) for column, reporter in reporters.items()}
    model.random.setstate(states[0])
    model.rng.bit_generator.state = states[1]
    return reports


def _report(reporter: Any, model: mesa.Model) -> float:
    """In each of the four forms that Mesa takes."""
    if isinstance(reporter, str):
        value = getattr(model, reporter, None)
    elif isinstance(reporter, list):
        value = reporter[0](*reporter[1])
    else:
        value = reporter(model) if isinstance(reporter, FunctionType | partial) else reporter()
    return float(value) if isinstance(value, numbers.Real | np.bool_) else math.nan


def added_attributes(person: Person) -> dict[str, Any]:
    """The numbers, texts and flags that a user has given them."""
    return {
        name: value
        for name, value in vars(person).items()
        if name not in _BUILT_IN and name[0] != "_" and is_plain(value)
    }


def is_plain(value: object) -> bool:
    return isinstance(value, int | float | str | np.generic)
