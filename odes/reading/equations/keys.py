"""What the user says beside the equations, since equations cannot say it."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

from odes import values
from odes.declaration.parts import MOST_PEOPLE
from odes.declaration.roles import KIND_OF, Part, Role, Roles, read_role
from odes.errors import InputError, pick, shown
from odes.spelling import loosely, spelt

UNITS_A_YEAR = {"minute": 525_960.0, "hour": 8766.0, "day": 365.25, "week": 365.25 / 7}
UNITS_A_YEAR |= {"month": 12.0, "year": 1.0}


def known(given: object, names: Iterable[str], what: str) -> str:
    """`pick`, for which S1, S_1 and S(1) are one name too."""
    options, bare = list(names), re.sub(r"[(\[](\d+)[)\]]$", r"\1", str(given))
    if bare in options:
        return bare
    alike = [name for name in options if loosely(name) == loosely(bare)]
    return alike[0] if len(alike) == 1 else pick(given, options, what)


def several(given: Any, field: str) -> list[Any]:
    return [given] if isinstance(given, str) else values.listed(given, field)


def table(given: Any, field: str) -> dict[str, Any]:
    if given is not None and not hasattr(given, "items"):
        raise InputError(f"{field} = {shown(given)} must be a table.")
    return {} if given is None else {str(key): value for key, value in given.items()}


def numbers(given: Any, field: str, low: float) -> dict[str, float]:
    by_name: dict[str, float] = {}
    for key, value in table(given, field).items():
        name = spelt(key)
        if not (name.isascii() and name.isidentifier()):
            raise InputError(f"{key!r} in {field} cannot be a name: use letters, digits and _.")
        if name in by_name:
            raise InputError(f"{field} gives {name} twice; keep one.")
        by_name[name] = values.number(value, f"{name} in {field}", low=low)
    return by_name


def _names(given: Any, field: str) -> list[str]:
    return list(map(str, several(given, field)))


def _lists(given: Any, field: str) -> dict[str, list[str]]:
    return {name: _names(each, f"{field}.{name}") for name, each in table(given, field).items()}


class LayerKey(NamedTuple):
    sides: list[str | list[str]]
    rates: list[str]  # the parameters of its terms, if another layer joins the same people


def _layers(given: Any, field: str) -> dict[str, LayerKey]:
    def layer(entry: Any, where: str) -> LayerKey:
        parts = entry if hasattr(entry, "items") else {"sides": entry}
        parts = values.table(parts, ("sides", "rates"), f"{where} key")
        values.require(parts, ["sides"], where)
        sides = several(parts["sides"], where)
        return LayerKey(
            [side if isinstance(side, str) else _names(side, where) for side in sides],
            _names(parts.get("rates", []), f"{where}.rates"),
        )

    return {name: layer(entry, f"{field}.{name}") for name, entry in table(given, field).items()}


def _people(given: Any, field: str) -> float | dict[str, float]:
    def size(count: Any, where: str) -> float:
        return values.number(count, where, above=True, high=MOST_PEOPLE)

    if hasattr(given, "items"):
        return {name: size(count, f"{field}.{name}") for name, count in table(given, field).items()}
    return size(given, field)


_READERS: dict[str, Callable[[Any, str], Any]] = {
    **dict.fromkeys(("infected", "counters", "imports", "births"), _names),
    **dict.fromkeys(("groups", "stages", "events", "totals", "roles"), _lists),
    "layers": _layers,
    "people": _people,
    "rest": values.switch,
    "replacement": lambda given, field: given if isinstance(given, bool) else _names(given, field),
    "logistic": lambda given, field: pick(given, ("births", "deaths"), field),
    "time_unit": lambda given, field: pick(
        str(given).strip().lower().removesuffix("s"), UNITS_A_YEAR, field
    ),
}


@dataclass(frozen=True)
class Keys:
    """Each is None unless it was given. `Model.from_equations` documents them."""

    infected: list[str] | None = None
    counters: list[str] | None = None
    groups: dict[str, list[str]] | None = None
    stages: dict[str, list[str]] | None = None
    events: dict[str, list[str]] | None = None
    layers: dict[str, LayerKey] | None = None
    totals: dict[str, list[str]] | None = None
    replacement: bool | list[str] | None = None  # or the parameters that are such deaths
    imports: list[str] | None = None
    logistic: str | None = None
    time_unit: str | None = None
    people: float | dict[str, float] | None = None
    births: list[str] | None = None
    rest: bool | None = None
    roles: dict[str, list[str]] | None = None

    def overlaid(self, given: Mapping[str, Any]) -> "Keys":
        """With these too, each checked now."""
        read = {key: _READERS[key](value, key) for key, value in given.items() if value is not None}
        return replace(self, **read)

    def states(self, key: str, names: Iterable[str]) -> list[str]:
        names, listed = list(names), getattr(self, key) or ()
        return list(dict.fromkeys(known(name, names, f"compartment in {key}") for name in listed))

    def parts(self, key: str, names: Iterable[str]) -> Mapping[str, list[str]]:
        """A table of lists of states, none of which is in two."""
        names, by_label, seen = list(names), {}, set[str]()
        for label, members in (getattr(self, key) or {}).items():
            states = [known(member, names, f"compartment in {key}") for member in members]
            if key != "totals" and (twice := seen.intersection(states)):
                raise InputError(f"{min(twice)} is in two {key}; keep one.")
            by_label[label] = list(dict.fromkeys(states))
            seen.update(states)
        return by_label

    def roles_of(self, parts: list[Part]) -> Roles:
        if self.roles is None:
            return Roles.guessing(parts)
        by_part: dict[Part, Role] = {}
        for given, names in self.roles.items():
            role = read_role(given, "group", "layer", "event")
            options = [part.name for part in parts if part.kind == KIND_OF[role]]
            for name in names:
                part = Part(KIND_OF[role], pick(name, options, f"{KIND_OF[role]} in roles"))
                if by_part.setdefault(part, role) is not role:
                    raise InputError(f"{part.name} has two roles; keep one.")
        return Roles(by_part)

    @property
    def unit_of_time(self) -> str:
        return self.time_unit or "year"

    @property
    def units_a_year(self) -> float:
        return UNITS_A_YEAR[self.unit_of_time]

    def grouped(self, states: Iterable[str]) -> set[str]:
        """Those of the states that are in a group, which may also list a class still to come."""
        names = {loosely(name).casefold() for each in (self.groups or {}).values() for name in each}
        return {state for state in states if loosely(state).casefold() in names}


KEYS = tuple(field.name for field in fields(Keys))
