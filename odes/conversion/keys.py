"""What the user says beside the equations, since equations cannot say it."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any

from odes import values
from odes.declaration.roles import KIND_OF, Part, Role, Roles, read_role
from odes.errors import InputError, pick, shown
from odes.spelling import loosely, spelt

UNITS_A_YEAR = {"minute": 525_960.0, "hour": 8766.0, "day": 365.25, "week": 365.25 / 7}
UNITS_A_YEAR |= {"month": 12.0, "year": 1.0}
_SLOWING = ("births", "deaths")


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


@dataclass(frozen=True)
class Keys:
    """As they were given. `Model.from_equations` documents them."""

    infected: Any = None
    counters: Any = None
    groups: Any = None
    stages: Any = None
    events: Any = None
    layers: Any = None
    totals: Any = None
    replacement: Any = None
    imports: Any = None
    logistic: Any = None
    time_unit: Any = None
    people: Any = None
    births: Any = None
    rest: Any = None
    roles: Any = None

    def states(self, key: str, names: Iterable[str]) -> list[str]:
        given, names = getattr(self, key), list(names)
        listed = [] if given is None else several(given, key)
        return list(dict.fromkeys(known(name, names, f"compartment in {key}") for name in listed))

    def parts(self, key: str, names: Iterable[str]) -> Mapping[str, list[str]]:
        """A table of lists of states, none of which is in two."""
        names, by_label, seen = list(names), {}, set[str]()
        for label, members in table(getattr(self, key), key).items():
            states = [
                known(m, names, f"compartment in {key}") for m in several(members, f"{key}.{label}")
            ]
            if key != "totals" and (twice := seen.intersection(states)):
                raise InputError(f"{min(twice)} is in two {key}; keep one.")
            by_label[label] = list(dict.fromkeys(states))
            seen.update(states)
        return by_label

    def roles_of(self, parts: list[Part]) -> Roles:
        if self.roles is None:
            return Roles.guessing(parts)
        by_part: dict[Part, Role] = {}
        for given, names in table(self.roles, "roles").items():
            role = read_role(given, "group", "layer", "event")
            options = [part.name for part in parts if part.kind == KIND_OF[role]]
            for name in several(names, f"roles.{given}"):
                part = Part(KIND_OF[role], pick(name, options, f"{KIND_OF[role]} in roles"))
                if by_part.setdefault(part, role) is not role:
                    raise InputError(f"{part.name} has two roles; keep one.")
        return Roles(by_part)

    @property
    def unit_of_time(self) -> str:
        given = "year" if self.time_unit is None else str(self.time_unit).strip().lower()
        return pick(given.removesuffix("s"), UNITS_A_YEAR, "time_unit")

    @property
    def replaces(self) -> bool | list[Any]:
        """Whether there is death with replacement, or the parameters that are such deaths."""
        if isinstance(self.replacement, bool | None):
            return bool(self.replacement)
        return several(self.replacement, "replacement")

    @property
    def units_a_year(self) -> float:
        return UNITS_A_YEAR[self.unit_of_time]

    def grouped(self, states: Iterable[str]) -> set[str]:
        """Those of the states that are in a group, which may also list a class still to come."""
        listed = table(self.groups, "groups").values()
        names = {
            loosely(str(name)).casefold() for each in listed for name in several(each, "groups")
        }
        return {state for state in states if loosely(state).casefold() in names}

    @property
    def slowing(self) -> str | None:
        """What logistic growth slows by, if that is said."""
        return None if self.logistic is None else pick(self.logistic, _SLOWING, "logistic")

    @property
    def has_rest(self) -> bool | None:
        return None if self.rest is None else values.switch(self.rest, "rest")


KEYS = tuple(field.name for field in fields(Keys))
