"""A model as its paper or file gives it, before any of it is read as events."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import sympy

from odes.errors import InputError

_SAMPLES = 24


class Written(NamedTuple):
    value: sympy.Expr
    where: str  # for messages, as in "line 3, `-mu S`"


class Transfer(NamedTuple):
    """People go from one state to another. None is the outside world."""

    source: str | None
    target: str | None
    rate: sympy.Expr  # in all, in the paper's units
    where: str
    name: str = ""
    replaced: bool = False  # whoever reaches the target is a newcomer
    layer: str = ""


class Reaction(NamedTuple):
    rate: Written
    changes: dict[str, sympy.Expr]  # by state, for one event
    name: str
    replaced_by: str | None = None  # this and the next are known only of our own export
    layer: str = ""


class TimedEvent(NamedTuple):
    trigger: Written
    delay: sympy.Expr
    assignments: dict[str, sympy.Expr]
    name: str
    true_before_the_start: bool


@dataclass
class System:
    """Values are in the paper's own units."""

    slopes: dict[str, list[Written]]  # for every state, its terms besides those of the reactions
    parameters: dict[str, float]
    initial: dict[str, float]
    definitions: dict[str, Written]
    reactions: list[Reaction] = field(default_factory=list)
    events: list[TimedEvent] = field(default_factory=list)
    labels: dict[str, str] = field(default_factory=dict)  # the names in words that SBML gives
    courses: dict[str, sympy.Expr] = field(default_factory=dict)  # parameters that follow time
    assumptions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def symbols(self) -> set[sympy.Symbol]:
        return set(map(sympy.Symbol, self.slopes))

    def terms_of(self, state: str) -> list[Written]:
        """All of its equation, the reactions included."""
        own = [(r.rate, r.changes[state]) for r in self.reactions if r.changes.get(state)]
        return [*self.slopes[state], *(Written(n * rate.value, rate.where) for rate, n in own)]

    @property
    def written(self) -> list[Written]:
        return [
            *(t for own in self.slopes.values() for t in own),
            *(r.rate for r in self.reactions),
        ]

    @property
    def read(self) -> set[str]:
        """The names that some rate has."""
        return {symbol.name for term in self.written for symbol in term.value.free_symbols}

    def values(self) -> dict[sympy.Expr, Any]:
        return {sympy.Symbol(name): np.float64(value) for name, value in self.parameters.items()}

    def samples(self) -> dict[sympy.Expr, Any]:
        """The parameters, with random states that are of about the size of the start."""
        shares = np.random.default_rng(0).dirichlet(np.full(len(self.slopes), 0.6), _SAMPLES).T
        states = (0.999 * shares + 0.001 / len(shares)) * (sum(self.initial.values()) or 1.0)
        return self.values() | dict(zip(map(sympy.Symbol, self.slopes), states, strict=True))


@contextmanager
def at(where: str) -> Iterator[None]:
    """Say where any fault is."""
    try:
        yield
    except InputError as error:
        raise InputError(
            f"{where}: {str(error).rstrip('.')}{'.' * (str(error)[-1:] != '?')}"
        ) from None


def listing(names: Any, most: int = 6) -> str:
    *others, last = names = list(dict.fromkeys(map(str, names)))
    if len(names) > most:
        return f"{', '.join(names[: most - 1])} and {len(names) - most + 1} more"
    return f"{', '.join(others)} and {last}" if others else last
