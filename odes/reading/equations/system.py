"""A model as its paper or file gives it, before any of it is read as events."""

import copy
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np
import sympy

from odes.declaration.expressions import TIME, as_text, with_decimals
from odes.errors import InputError
from odes.reading.equations.sums import Sum

_SAMPLES = 24


class Written(NamedTuple):
    value: sympy.Expr
    where: str  # for messages, as in "line 3, `-mu S`"


class Transfer(NamedTuple):
    """People go from one state to another. None is the outside world."""

    source: str | None
    target: str | None
    rate: Sum  # in all, in people and the paper's unit of time
    where: str
    name: str = ""
    replaced: bool = False  # whoever reaches the target is a newcomer
    layer: str = ""
    counted_in: tuple[str, ...] = ()  # running totals that each such event adds 1 to


class Reaction(NamedTuple):
    rate: Written
    changes: dict[str, sympy.Expr]  # by state, for one event
    name: str
    replaced_by: str | None = None  # this and the next are known only of our own export
    layer: str = ""


class TimedEvent(NamedTuple):
    """As SBML defines each field."""

    trigger: Written
    delay: sympy.Expr
    assignments: dict[str, sympy.Expr]
    name: str
    true_before_the_start: bool
    priority: sympy.Expr | None
    persistent: bool
    values_from_trigger_time: bool


class Doubt(NamedTuple):
    """Something that the equations leave open, and how to read them the other way."""

    taken: str  # what was assumed, as a clause
    otherwise: str  # a clause that follows "if"
    keep: str  # the line that confirms this reading
    change: str  # and the one that gives the other
    keys: Mapping[str, Any] = {}  # those of the other reading
    wide_divisor: str = ""  # "b c", if it takes a/b c for a/(b c)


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
    forcings: dict[str, sympy.Expr] = field(default_factory=dict)  # parameters that follow time
    # Parameters and starts that follow from others, each after those that it uses.
    formulas: dict[str, sympy.Expr] = field(default_factory=dict)
    constants: list[str] = field(default_factory=list)  # parameters that were given as states
    restored: dict[str, str] = field(default_factory=dict)  # a class, and one of its population
    groups: dict[str, list[str]] = field(default_factory=dict)  # of the states that have indices
    assumptions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)

    def copy(self) -> "System":
        return System(*(copy.copy(getattr(self, each.name)) for each in fields(self)))

    def as_text(self) -> tuple[str, ...]:
        """Its equations and definitions, with every product and quotient made plain."""
        lines = [f"{name} = {short(written.value)}" for name, written in self.definitions.items()]
        for state, terms in self.terms().items():
            right = " + ".join(short(term.value) for term in terms).replace("+ -", "- ")
            lines.append(f"d{state}/dt = {right or 0}")
        return tuple(lines)

    @property
    def symbols(self) -> set[sympy.Symbol]:
        return set(map(sympy.Symbol, self.slopes))

    def terms(self, *, with_reactions: bool = True) -> dict[str, list[Written]]:
        """Each state's equation."""
        terms = {state: list(written) for state, written in self.slopes.items()}
        for (rate, where), changes, *_ in self.reactions if with_reactions else ():
            for state, change in changes.items():
                terms[state].append(Written(change * rate, where))
        return terms

    @property
    def written(self) -> list[Written]:
        return [
            *(term for terms in self.slopes.values() for term in terms),
            *(reaction.rate for reaction in self.reactions),
        ]

    @property
    def read(self) -> set[str]:
        """The names that some rate has, itself or through a definition."""
        names = {symbol.name for term in self.written for symbol in term.value.free_symbols}
        waiting = list(names)
        while waiting:
            if definition := self.definitions.get(waiting.pop()):
                new = {symbol.name for symbol in definition.value.free_symbols} - names
                names |= new
                waiting += new
        return names

    def values(self) -> dict[sympy.Expr, Any]:
        return {sympy.Symbol(name): np.float64(value) for name, value in self.parameters.items()}

    def samples(self, sizes: Mapping[str, float] | None = None) -> dict[sympy.Expr, Any]:
        """The parameters, with random states that are of about the size of the start."""
        shares = np.random.default_rng(0).dirichlet(np.full(len(self.slopes), 0.6), _SAMPLES).T
        states = (0.999 * shares + 0.001 / len(shares)) * (sum(self.initial.values()) or 1.0)
        states *= np.array([(sizes or {}).get(name, 1) for name in self.slopes])[:, None]
        return self.values() | dict(zip(map(sympy.Symbol, self.slopes), states, strict=True))


@contextmanager
def at(where: str) -> Iterator[None]:
    """Say where any fault is."""
    try:
        yield
    except InputError as error:
        raise InputError(
            f"{where}: {str(error).rstrip('.')}{'.' if str(error)[-1:] != '?' else ''}"
        ) from None


def short(expression: sympy.Expr) -> str:
    return as_text(with_decimals(expression)).replace(TIME.name, "t")


def listing(names: Any, most: int = 6) -> str:
    *others, last = names = list(dict.fromkeys(map(str, names)))
    if len(names) > most:
        return f"{', '.join(names[: most - 1])} and {len(names) - most + 1} more"
    return f"{', '.join(others)} and {last}" if others else last
