"""What a group, layer, event or compartment stands for. Nothing else reads meaning into a name."""

import enum
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from odes.errors import pick


class Role(enum.StrEnum):
    SEX_WORKERS = "sex workers"
    CLIENTS = "clients"
    WOMEN = "women"
    MEN = "men"
    SEX_WORK = "sex work"
    DEATH = "death"
    INFECTION = "infection"  # a move that is a second infection
    COUNTER = "counter"


class Part(NamedTuple):
    kind: str  # group, layer, event or compartment
    name: str


_DEAD = r"\b(dead|deaths?|died|dying|deceased?|fatal\w*|mortal\w*)\b"
_WORDS = {
    "group": {
        Role.CLIENTS: r"\bclients?\b",
        Role.SEX_WORKERS: r"\b(f?sws?|sex ?work(ers?)?|in the trade)\b",
        Role.WOMEN: r"^(females?|women)$",
        Role.MEN: r"^(males?|men)$",
    },
    "layer": {Role.SEX_WORK: r"\b(commercial|sex ?work\w*|paid)\b"},
    "event": {Role.DEATH: _DEAD, Role.INFECTION: "infect"},
    "compartment": {Role.COUNTER: _DEAD},
}
_AGAINST = {
    "group": r"\b(non|not\b|former|ex\b|never)",
    "layer": r"\b(non|not?\b|outside)",
    "event": r"recover|immun|\bcure",
    "compartment": r"recover|immun|\bcure|surviv",
}
KIND_OF = {role: kind for kind, roles in _WORDS.items() for role in roles}


def guess(kind: str, name: str) -> Role | None:
    """The one guess from a name."""
    words = " ".join(re.findall(r"[a-z]+|\d+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower()))
    if re.search(_AGAINST[kind], words):
        return None
    return next((role for role, form in _WORDS[kind].items() if re.search(form, words)), None)


def read_role(given: object, *kinds: str) -> Role:
    roles = (role.value for kind in kinds for role in _WORDS[kind])
    return Role(pick(given, roles, "role"))


@dataclass(frozen=True)
class Roles:
    by_part: Mapping[Part, Role] = field(default_factory=dict)
    guessed: frozenset[Part] = frozenset()

    @classmethod
    def guessing(cls, parts: Iterable[Part]) -> "Roles":
        by_part = {part: role for part in parts if (role := guess(*part))}
        return cls(by_part, frozenset(by_part))

    def __or__(self, later: "Roles") -> "Roles":
        guessed = self.guessed - later.by_part.keys() | later.guessed
        return Roles({**self.by_part, **later.by_part}, guessed)

    def of(self, kind: str, name: str) -> Role | None:
        return self.by_part.get(Part(kind, name))

    def having(self, role: Role) -> list[str]:
        return [part.name for part, its_role in self.by_part.items() if its_role is role]

    def as_table(self) -> dict[str, list[str]]:
        """As the key `roles` takes them."""
        return {role.value: names for role in Role if (names := self.having(role))}
