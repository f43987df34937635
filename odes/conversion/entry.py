"""What `Model.from_equations` and `Model.from_sbml` do."""

import math
from pathlib import Path
from typing import Any

from odes import values
from odes.conversion.convert import convert
from odes.conversion.keys import KEYS, Keys, numbers, several
from odes.conversion.sbml import File, read_sbml
from odes.conversion.text import read_equations
from odes.declaration.parts import Declaration


def from_equations(
    text: str, infected: Any, parameters: Any, initial: Any, source: str, given: dict[str, Any]
) -> tuple[Declaration, str]:
    """And its unit of time."""
    keys = Keys(infected, **values.table(given, KEYS[1:], "key"))
    declared = numbers(parameters, "parameters", low=-math.inf)
    named = list(map(str, several([] if infected is None else infected, "infected")))
    system = read_equations(values.text(text, "equations"), declared, named)
    formulas = [*system.written, *system.definitions.values()]
    used = {symbol.name for formula in formulas for symbol in formula.value.free_symbols}
    if idle := [name for name in declared if name not in used]:
        system.assumptions.append(f"No equation uses {', '.join(idle)}, so that is left out.")
    declaration = convert(
        system, keys, initial, values.text(source, "source") or "given with the equations"
    )
    return declaration, keys.unit_of_time


def from_sbml(
    path: Path, infected: Any, parameters: Any, initial: Any, source: str, given: dict[str, Any]
) -> tuple[Declaration, str, File]:
    file = read_sbml(path, Keys(infected, **values.table(given, KEYS[1:], "key")), parameters)
    declaration = convert(
        file.system, file.keys, initial, values.text(source, "source") or path.name, file.start_year
    )
    return declaration, file.keys.unit_of_time, file
