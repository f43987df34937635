"""Changes in a given year: to parameters, for good or for a while, and to people, at once."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from odes import values
from odes.declaration.equations import Equations
from odes.declaration.parts import MOST_PEOPLE, NOBODY, Parameter
from odes.errors import InputError, pick
from odes.scenario.campaigns import Campaign

_KEYS = ("year", "set", "name", "ramp", "until", "move", "add")


class Move(NamedTuple):
    source: str
    target: str
    share: float


@dataclass(frozen=True)
class Intervention:
    """Those with one `name` are one programme."""

    year: float
    set: Mapping[str, float]
    name: str = ""
    ramp: float = 0.0  # years to reach the values, in a straight line
    until: float = math.inf  # then they go back to what they would have been
    move: tuple[Move, ...] = ()
    add: Mapping[str, int] = field(default_factory=dict)  # after the moves
    declared: bool = field(default=False, compare=False)  # part of the model, as SBML's events are

    @property
    def is_campaign(self) -> bool:
        return bool(self.move or self.add)

    @property
    def is_step(self) -> bool:
        """Whether its values hold at once, and for good."""
        return not self.ramp and self.until == math.inf

    @property
    def turning_years(self) -> list[float]:
        years = self.year, min(self.year + self.ramp, self.until), self.until
        return [year for year in years if year < math.inf]

    def holds_in(self, year: Any, *, just_before: bool) -> Any:
        if just_before:
            return (self.year < year) & (year <= self.until)
        return (self.year <= year) & (year < self.until)

    def campaigns(self, compartments: Sequence[str]) -> Iterator[Campaign]:
        place = compartments.index
        yield from (Campaign(place(m.source), place(m.target), m.share) for m in self.move)
        yield from (Campaign(NOBODY, place(name), count) for name, count in self.add.items())

    def rescaled(self, factor: float) -> "Intervention":
        counts = {name: math.floor(count * factor + 0.5) for name, count in self.add.items()}
        return replace(self, add=counts)

    def delayed(self, years: float) -> "Intervention":
        return replace(self, year=self.year + years, until=self.until + years)

    def as_data(self) -> dict[str, Any]:
        """As a file would give it. Keys that are not used are left out."""
        optional = {
            "name": self.name,
            "ramp": self.ramp,
            "until": self.until < math.inf and self.until,
            "move": [{"from": m.source, "to": m.target, "share": m.share} for m in self.move],
            "add": dict(self.add),
        }
        return {"year": self.year, "set": dict(self.set)} | {k: v for k, v in optional.items() if v}

    @property
    def words(self) -> str:
        """What it does, but not in which year."""
        settings = ", ".join(f"{name} = {value:g}" for name, value in self.set.items())
        if self.ramp:
            settings += f", reached in {self.ramp:g} years"
        if self.until < math.inf:
            settings += f", until year {self.until:g}"
        moves = [f"{100 * m.share:g}% of {m.source} move to {m.target}" for m in self.move]
        arrivals = [f"{count:,} arrive in {name}" for name, count in self.add.items()]
        return "; ".join(filter(None, [settings, *moves, *arrivals]))


def value_in(
    year: Any,
    name: str,
    changes: Sequence[Intervention],
    otherwise: Callable[[float], float],
    level: Any,
    *,
    just_before: bool = False,
) -> Any:
    """A parameter in a year, or in an array of years: the latest change in force decides.

    Without any, it would be `level` then, and `otherwise(year)` in another year.
    """
    ramps_from: dict[int, float] = {}
    setting = [(k, change) for k, change in enumerate(changes) if name in change.set]

    def value(when: Any, before: int, result: Any, just_before: bool) -> Any:
        for position, change in setting:
            if position < before and np.any(
                holds := change.holds_in(when, just_before=just_before)
            ):
                reached: Any = change.set[name]
                if change.ramp:
                    first = ramps_from[position]
                    rising = first + (reached - first) * (when - change.year) / change.ramp
                    reached = np.where(when >= change.year + change.ramp, reached, rising)
                result = np.where(holds, reached, result)
        return result if np.ndim(when) else float(result)

    for position, change in setting:
        if change.ramp:
            ramps_from[position] = value(change.year, position, otherwise(change.year), False)
    return value(year, len(changes), level, just_before)


def in_order(changes: Iterable[Intervention]) -> tuple[Intervention, ...]:
    """By year, and within a year as they were listed."""
    return tuple(sorted(changes, key=lambda change: change.year))


def as_declared(changes: Iterable[Intervention]) -> list[Intervention]:
    return [replace(change, declared=True) for change in changes]


def beside_declared(
    present: Iterable[Intervention], given: Iterable[Intervention]
) -> tuple[Intervention, ...]:
    """The model's own stay. One of them that is given again still happens once."""
    declared = [change for change in present if change.declared]
    return in_order([*declared, *(change for change in given if change not in declared)])


def parameter_values(declared: Mapping[str, Parameter], given: object) -> dict[str, float]:
    named = values.table(given, declared, "parameter")
    return {name: declared[name].check(value) for name, value in named.items()}


def read_interventions(
    declared: Mapping[str, Parameter], equations: Equations, given: object
) -> tuple[Intervention, ...]:
    items = values.listed(given, "interventions", "a list; in TOML, head each [[interventions]]")
    changes = in_order(_read_one(declared, equations, item) for item in items)
    for earlier, later in combinations(changes, 2):
        _check_no_clash(earlier, later)
    merged: list[Intervention] = []
    for change in changes:  # plain steps in one year are one, which is how results store them
        if merged and replace(merged[-1], set={}) == replace(change, set={}) == _bare(change.year):
            merged[-1] = replace(change, set={**merged[-1].set, **change.set})
        else:
            merged.append(change)
    return tuple(merged)


def _bare(year: float) -> Intervention:
    return Intervention(year, {})


def _read_one(declared: Mapping[str, Parameter], equations: Equations, item: Any) -> Intervention:
    entry = values.table(item, _KEYS, "intervention key")
    values.require(entry, ("year",), "an intervention")
    year = values.number(entry["year"], "intervention year")
    where = f"the intervention in year {year:g}"
    if entry.keys().isdisjoint(("set", "move", "add")):
        raise InputError(f"{where} needs a value for 'set', 'move' or 'add'.")
    arrivals = values.table(entry.get("add", {}), equations.names, "compartment")
    change = Intervention(
        year,
        parameter_values(declared, entry.get("set", {})),
        name=values.text(entry.get("name", ""), f"the name of {where}").strip(),
        ramp=values.number(entry.get("ramp", 0), f"the ramp of {where}"),
        until=values.number(entry.get("until", math.inf), f"`until` of {where}", infinite=True),
        move=_read_moves(equations, entry.get("move", []), where),
        add={n: values.whole(c, f"add {n}", high=MOST_PEOPLE) for n, c in arrivals.items()},
    )
    if change.until <= year:
        raise InputError(
            f"{where} has until = {change.until:g}, which must be after that. `until` is the year "
            "in which it ends, and not how long it lasts."
        )
    if year >= 1000 and change.ramp >= year:
        raise InputError(
            f"{where} has ramp = {change.ramp:g}, which looks like a calendar year. `ramp` is how "
            f"long the change takes: to finish in {change.ramp:g}, give ramp = "
            f"{change.ramp - year:g}."
        )
    if not (change.is_step or change.set):
        raise InputError(
            f"{where} has `ramp` or `until`, which act on `set` alone: a `move` or `add` happens "
            "once. To move people over several years, `set` the rate of that event."
        )
    for name in (*change.add, *(move.source for move in change.move)):
        if equations.counters[equations.names.index(name)]:
            raise InputError(f"{where} acts on {name}, which is a running total and not people.")
    return change


def _read_moves(equations: Equations, given: Any, where: str) -> tuple[Move, ...]:
    def compartments(names: Any, key: str) -> list[str]:
        listed = [names] if isinstance(names, str) else values.listed(names, f"move.{key}")
        return [pick(name, equations.names, "compartment") for name in listed]

    moves: list[Move] = []
    form = 'a table, as in { from = "I", to = "T", share = 0.5 }'
    for item in [given] if isinstance(given, Mapping) else values.listed(given, "move", form):
        entry = values.table(item, ("from", "to", "share"), "key of move")
        values.require(entry, ("from", "to", "share"), f"the move of {where}")
        sources, targets = compartments(entry["from"], "from"), compartments(entry["to"], "to")
        if not sources or len(targets) not in (1, len(sources)):
            raise InputError(f"the move of {where} needs one `to`, or one for each `from`.")
        share = values.number(entry["share"], f"in {where}, share", high=1)
        targets *= len(sources) // len(targets)
        moves += [Move(*ends, share) for ends in zip(sources, targets, strict=True)]
    sources = [move.source for move in moves]
    for name in sources:
        if sources.count(name) > 1:
            raise InputError(f"the move of {where} has {name} in `from` twice; keep one.")
        if any(move.target == name for move in moves):
            raise InputError(f"the move of {where} has {name} in both `from` and `to`.")
    return tuple(moves)


def _check_no_clash(earlier: Intervention, later: Intervention) -> None:
    for name in sorted(earlier.set.keys() & later.set.keys()):
        if earlier.ramp and later.ramp and later.year < earlier.turning_years[1] - 1e-9:
            raise InputError(
                f"{name} has two ramps at once: the one from year {later.year:g} starts before the "
                f"one from year {earlier.year:g} has ended. Shorten the first, or keep one."
            )
        if earlier.year == later.year:
            raise InputError(f"{name} is set twice in year {later.year:g}; keep one.")
