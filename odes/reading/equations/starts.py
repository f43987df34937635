"""The start, and the values that follow from others there."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import sympy

from odes import values
from odes.declaration.expressions import TIME, evaluate, number
from odes.declaration.parts import Derived
from odes.errors import InputError
from odes.reading.equations.definitions import in_order
from odes.reading.equations.keys import known, numbers
from odes.reading.equations.system import System, Written, listing


def add_start(system: System, initial: Any) -> dict[str, float]:
    """Returns the starts that were given for definitions, which follow from the others."""
    names = [*system.slopes, *system.definitions]
    given = numbers(initial, "initial", low=0)
    given = {known(name, names, "compartment in initial"): value for name, value in given.items()}
    system.formulas = {name: f for name, f in system.formulas.items() if name not in given}
    given = system.initial | given
    system.initial = {name: value for name, value in given.items() if name in system.slopes}
    return {name: value for name, value in given.items() if name not in system.slopes}


def work_out(system: System, stated: Mapping[str, float]) -> None:
    """Each formula's value; and see that what was `stated` of definitions agrees with them."""
    order = in_order({n: Written(f, f"the start of {n}") for n, f in system.formulas.items()})
    system.formulas = {name: system.formulas[name] for name in order}
    at_start = system.values()
    at_start |= {
        symbol: np.float64(system.initial.get(symbol.name, 0)) for symbol in system.symbols
    }
    for name, formula in system.formulas.items():
        value = at_start[sympy.Symbol(name)] = evaluate(formula, dict(at_start))
        (system.initial if name in system.slopes else system.parameters)[name] = float(value)
    for name, forcing in system.forcings.items():
        first = evaluate(forcing, at_start | {TIME: np.float64(0)})
        at_start[sympy.Symbol(name)] = system.parameters[name] = float(first)
    for name, written in system.definitions.items() if stated else ():
        value = at_start[sympy.Symbol(name)] = evaluate(written.value, at_start)
        if name in stated and not math.isclose(value, stated[name], rel_tol=0.02):
            states = sorted(s.name for s in written.value.free_symbols)
            raise InputError(
                f"{written.where}: {name} follows from {listing(states)}, whose starts make it "
                f"{value:g} and not {stated[name]:g}. In `initial`, give those, and leave out "
                f"{name}."
            )
    system.formulas = {name: f for name, f in system.formulas.items() if f.free_symbols}


def whole_people(
    system: System, sizes: Mapping[str, float], infected: Collection[str]
) -> dict[str, int]:
    exact = {name: value * sizes[name] for name, value in system.initial.items()}
    exact = {name: values.number(value, f"the start of {name}") for name, value in exact.items()}
    start = values.rounded_start(exact, infected)
    is_rounded = any(abs(start[name] - value) > 1e-6 for name, value in exact.items())
    if not any(exact.values()):
        raise InputError(f"give `initial`: how many start in {listing(system.slopes, 30)}.")
    if sum(exact.values()) < 10 and (is_rounded or system.restored):
        raise InputError(
            f"the start adds up to {sum(exact.values()):.4g} people. If the states are shares, or "
            "in thousands, give `people`: how many there are to a value of 1."
        )
    lost = [name for name in infected if exact.get(name) and not start[name]]
    if lost and not any(start.get(name) for name in infected):
        system.warnings.append(
            f"The first cases in {listing(lost)} round to nobody; give more `people`."
        )
    elif lost:
        system.warnings.append(
            f"The first cases are rounded to whole people, which leaves none in {listing(lost)}. "
            "To choose, give `initial`."
        )
    elif is_rounded:
        system.assumptions.append(
            "The start is rounded to whole people. To choose, give `initial`."
        )
    return start


def derived(system: System, sizes: Mapping[str, float], of_events: Collection[str]) -> Derived:
    """The formulas that anything rests on, with states in people."""
    needed = {*system.slopes, *system.read, *of_events}
    needed |= {
        symbol.name for forcing in system.forcings.values() for symbol in forcing.free_symbols
    }
    in_people = {sympy.Symbol(name): sympy.Symbol(name) / number(n) for name, n in sizes.items()}
    formulas = {}
    for name, formula in reversed(system.formulas.items()):
        if name in needed:
            formulas[name] = formula.xreplace(in_people) * number(sizes.get(name, 1))
            needed |= {symbol.name for symbol in formula.free_symbols}
    return Derived(dict(reversed(formulas.items())), timetable_reads=frozenset(of_events))
