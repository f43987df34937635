"""What `Model.from_equations` and `Model.from_sbml` do."""

import contextlib
import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from odes import values
from odes.declaration.equations import equations_of
from odes.declaration.parts import Declaration, OtherReading
from odes.errors import InputError
from odes.reading.equations.convert import convert
from odes.reading.equations.indices import Indices
from odes.reading.equations.keys import KEYS, Keys, numbers, table
from odes.reading.equations.sbml import File, read_sbml
from odes.reading.equations.system import System, listing
from odes.reading.equations.text import read_equations, statements_in
from odes.spelling import spelt

_MOST_DOUBTS = 6  # each takes as long to read as the model itself


@contextlib.contextmanager
def _refusing_what_fails() -> Iterator[None]:
    """The algebra takes any text, so where it fails the user gets a way on, and no traceback."""
    try:
        yield
    except InputError:
        raise
    except (ArithmeticError, LookupError, RecursionError, TypeError, ValueError) as error:
        raise InputError(
            f"these equations could not be read as events ({type(error).__name__}: {error}). Give "
            "every class its own equation, or declare the events with hivabm.Model."
        ) from error


@_refusing_what_fails()
def from_equations(
    text: str, infected: Any, parameters: Any, initial: Any, source: str, given: dict[str, Any]
) -> tuple[Declaration, str]:
    """And its unit of time."""
    entries = values.table(given, (*KEYS[1:], "indices"), "key")
    by_name = table(parameters, "parameters")
    indices = Indices(entries.pop("indices", None), by_name)
    parsed = statements_in(values.text(text, "equations"), list(map(spelt, by_name)), indices)
    keys = Keys().overlaid(indices.names_in({"infected": infected, **entries}))
    declared = numbers(indices.spread(by_name, "parameters"), "parameters", low=-math.inf)
    initial = indices.spread(initial, "initial")
    named = keys.infected or []
    source = values.text(source, "source") or "given with the equations"

    def read(wide_divisor: str) -> System:
        system = read_equations(parsed, declared, named, wide_divisor=wide_divisor)
        system.groups = indices.groups(list(system.slopes))
        formulas = [term.value for term in (*system.written, *system.definitions.values())]
        used = {
            s.name
            for formula in (*formulas, *system.formulas.values())
            for s in formula.free_symbols
        }
        if idle := [name for name in declared if name not in used]:
            system.assumptions.append(f"No equation uses {', '.join(idle)}, so that is left out.")
        return system

    return _declared(read(""), keys, (initial, source), read), keys.unit_of_time


@_refusing_what_fails()
def from_sbml(
    path: Path, infected: Any, parameters: Any, initial: Any, source: str, given: dict[str, Any]
) -> tuple[Declaration, str, File]:
    keys = Keys().overlaid({"infected": infected, **values.table(given, KEYS[1:], "key")})
    file = read_sbml(path, keys, parameters)
    rest = initial, values.text(source, "source") or path.name, file.start_year
    return _declared(file.system, file.keys, rest), file.keys.unit_of_time, file


def _declared(
    system: System, keys: Keys, rest: tuple[Any, ...], read: Callable[[str], System] | None = None
) -> Declaration:
    """With each other reading that also makes sense. `rest` are `convert`'s other arguments."""
    try:
        declaration, as_read = convert(system, keys, *rest)
    except InputError as fault:
        raise _blaming_signs(system, keys, rest) or fault from None
    is_suspect = min(system.parameters.values(), default=0) < 0 and _has_a_negative_rate(
        declaration
    )
    if is_suspect and (blame := _blaming_signs(system, keys, rest)):
        raise blame
    others, doubts = [], {doubt.change: doubt for doubt in as_read.doubts}.values()
    for doubt in sorted(doubts, key=lambda doubt: bool(doubt.wide_divisor))[:_MOST_DOUBTS]:
        try:
            other = read(doubt.wide_divisor) if read and doubt.wide_divisor else system
            theirs = convert(other, keys.overlaid(doubt.keys), *rest)[0]
        except InputError:
            continue
        others.append(OtherReading(*doubt[:4], declaration, theirs))
    for caution in declaration.cautions:
        warnings.warn(caution, stacklevel=5)
    assumptions = (*declaration.assumptions, *map(_in_words, others))
    return replace(declaration, other_readings=tuple(others), assumptions=assumptions)


def _in_words(doubt: OtherReading) -> str:
    return (
        f"{doubt.taken[0].upper()}{doubt.taken[1:]}. If {doubt.otherwise}, write `{doubt.change}`."
    )


def _has_a_negative_rate(declaration: Declaration) -> bool:
    equations = equations_of(declaration)
    state = np.array([declaration.start.get(name, 0) + 1.0 for name in equations.names])
    vector = np.array([*(p.value for p in declaration.parameters.values()), 1.0, 1.0])
    return bool((equations.coefficients(state, vector) < 0).any())


def _blaming_signs(system: System, keys: Keys, rest: tuple[Any, ...]) -> InputError | None:
    """If the equations are sound with no parameter below zero, the fault is in those."""
    negative = {name: value for name, value in system.parameters.items() if value < 0}
    trial = system.copy()
    trial.parameters |= {name: -value for name, value in negative.items()}
    try:
        if not (negative and convert(trial, keys, *rest)):
            return None
    except InputError:
        return None
    settings = listing(f"{name} = {value:g}" for name, value in negative.items())
    return InputError(
        f"{settings} is negative, which turns gains into losses. The equations are sound with a "
        "positive value: check the sign in `parameters`."
    )
