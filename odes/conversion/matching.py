"""Match each gain in one equation with the loss in another that it stems from."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
import sympy

from odes.conversion.system import System, Transfer, at, listing
from odes.conversion.terms import Expander
from odes.declaration.expressions import with_decimals
from odes.errors import InputError


@dataclass(eq=False)
class _Entry:
    """A piece of one state's equation: number x constant x shape, for as much as is unmatched."""

    state: str
    gains: bool
    number: sympy.Expr
    constant: sympy.Expr
    shape: sympy.Expr
    where: str
    is_birth: bool = False

    @property
    def coefficient(self) -> sympy.Expr:
        return sympy.Mul(self.number, self.constant)

    @property
    def rate(self) -> sympy.Expr:
        return sympy.Mul(self.number, self.constant, self.shape)

    @property
    def is_own(self) -> bool:
        """Whether it is at a fixed rate for each person in its state."""
        return self.shape == sympy.Symbol(self.state)


class Matcher:
    def __init__(
        self, system: System, expander: Expander, infected: Collection[str], last: list[str]
    ) -> None:
        """The states in `last` may only be counting, so in that order they get what is left."""
        self._system, self._expander, self._infected, self._last = system, expander, infected, last
        self.warnings: list[str] = []

    def transfers(self, states: list[str], *, with_reactions: bool) -> list[Transfer]:
        entries = [entry for s in states for entry in self._entries(s, with_reactions)]
        self._mark_births(entries)
        by_shape = defaultdict(list)
        for entry in entries:
            by_shape[entry.shape].append(entry)
        found = [move for alike in by_shape.values() for move in self._moves(alike)]
        left = [entry for entry in entries if entry.number]
        self._look_for_slips(left)
        for entry in left:
            source, target = (None, entry.state) if entry.gains else (entry.state, None)
            found.append(Transfer(source, target, entry.rate, entry.where))
        return found

    def _entries(self, state: str, with_reactions: bool) -> list[_Entry]:
        entries, system = [], self._system
        for value, where in system.terms_of(state) if with_reactions else system.slopes[state]:
            with at(where):
                pieces = self._expander.pieces(value)
            entries += [_Entry(state, bool(n > 0), abs(n), c, s, where) for n, c, s in pieces]
        for loss in [entry for entry in entries if not entry.gains]:
            if not self._expander.vanishes_without(loss.shape, [state]):
                self._take_off_a_gain(loss, entries)
        return [entry for entry in entries if entry.number]

    def _take_off_a_gain(self, loss: _Entry, entries: list[_Entry]) -> None:
        """Nobody can leave an empty state, so it must mean that fewer come, as in b N - p b I."""
        gains = [entry for entry in entries if entry.gains and entry.number]
        alike = [gain for gain in gains if gain.shape == loss.shape]
        related = [g for g in gains if g.constant.free_symbols & loss.constant.free_symbols]
        same_term = [gain for gain in gains if gain.where == loss.where]
        choices = [[g] for g in alike if g.coefficient == loss.coefficient or g in related]
        for chosen in filter(None, (*choices, *([g] for g in alike), related, same_term, gains)):
            rest = sympy.Add(*(gain.rate for gain in chosen)) - loss.rate
            if np.all(self._expander.at_samples(rest) >= 0):
                first = chosen[0]
                if all(gain.shape == loss.shape for gain in chosen):
                    rest = sympy.Add(*(gain.coefficient for gain in chosen)) - loss.coefficient
                    (number, constant), shape = sympy.factor_terms(rest).as_coeff_Mul(), loss.shape
                else:
                    number, constant, shape = sympy.S.One, sympy.S.One, rest
                for entry in (loss, *chosen):
                    entry.number = sympy.S.Zero
                if number < 0:
                    number, constant = -number, -constant
                first.number, first.constant, first.shape = number, constant, shape
                return
        raise InputError(
            f"{loss.where} takes people from {loss.state} even when it is empty. Make the term go "
            f"with {loss.state}, as a rate times {loss.state} does."
        )

    def _mark_births(self, entries: list[_Entry]) -> None:
        """In mu N - mu S, the newborn are not the dead, though the rates are the same."""
        everyone = {entry.state for entry in entries} - set(self._last)
        own = [entry for entry in entries if entry.is_own]
        born = {(entry.state, entry.coefficient) for entry in own if entry.gains}
        losers: dict[sympy.Expr, set[str]] = defaultdict(set)
        for entry in own:
            losers[entry.coefficient] |= set() if entry.gains else {entry.state}
        pieces = Counter((entry.state, entry.where) for entry in entries)
        for entry in entries:
            if entry.gains and entry.shape.is_Symbol and entry.state not in self._last:
                of_all = (
                    losers[entry.coefficient] >= everyone and pieces[entry.state, entry.where] > 1
                )
                entry.is_birth = (entry.state, entry.coefficient) in born or of_all

    def _moves(self, alike: list[_Entry]) -> Iterator[Transfer]:
        """Among entries of one shape. People come first, and what only counts them afterwards."""
        losses = sorted((e for e in alike if not e.gains), key=lambda e: e.state in self._infected)
        gains = [entry for entry in alike if entry.gains and not entry.is_birth]
        people = [gain for gain in gains if gain.state not in self._last]
        filling = sorted(
            (g for g in gains if g.state in self._last), key=lambda g: self._last.index(g.state)
        )
        for own in (people, filling):
            for rule in (self._equal, self._shares, self._sums):
                yield from rule(
                    [g for g in own if g.number], [loss for loss in losses if loss.number]
                )

    def _equal(self, gains: list[_Entry], losses: list[_Entry]) -> Iterator[Transfer]:
        for gain in gains:
            for loss in losses:
                moved = min(gain.number, loss.number)
                if moved and loss.constant == gain.constant and loss.state != gain.state:
                    gain.number, loss.number = gain.number - moved, loss.number - moved
                    rate = sympy.Mul(moved, gain.constant, gain.shape)
                    yield Transfer(loss.state, gain.state, rate, gain.where)

    def _shares(self, gains: list[_Entry], losses: list[_Entry]) -> Iterator[Transfer]:
        """One loss splits, as s does into p s and (1 - p) s. Any rest stays a loss."""
        for loss in sorted(losses, key=lambda entry: -len(entry.constant.free_symbols)):
            factors = set(sympy.Mul.make_args(loss.constant))
            own = [
                gain
                for gain in gains
                if gain.number
                and gain.state != loss.state
                and factors <= set(sympy.Mul.make_args(gain.constant))
            ]
            rest = 1 - sympy.Add(*(gain.coefficient / loss.coefficient for gain in own))
            rest = sympy.S.Zero if sympy.count_ops(rest) < 60 and sympy.expand(rest) == 0 else rest
            if own and self._expander.at_samples(rest) >= 0:
                yield from self._all_of(own, loss.state)
                loss.number, loss.constant = loss.number * int(rest != 0), rest * loss.constant

    def _sums(self, gains: list[_Entry], losses: list[_Entry]) -> Iterator[Transfer]:
        """Several losses make up the gains, as p s and (1 - p) s do s."""
        symbols = set().union(*(gain.constant.free_symbols for gain in gains))
        for state in dict.fromkeys(loss.state for loss in losses):
            own = [e for e in losses if e.state == state and e.constant.free_symbols & symbols]
            theirs = [gain for gain in gains if gain.number and gain.state != state]
            gap = sympy.Add(*(e.coefficient for e in own)) - sympy.Add(
                *(g.coefficient for g in theirs)
            )
            if own and theirs and sympy.count_ops(gap) < 60 and sympy.expand(gap) == 0:
                yield from self._all_of(theirs, state)
                for loss in own:
                    loss.number = sympy.S.Zero

    def _all_of(self, gains: list[_Entry], source: str) -> Iterator[Transfer]:
        for gain in gains:
            yield Transfer(source, gain.state, gain.rate, gain.where)
            gain.number = sympy.S.Zero

    def _look_for_slips(self, left: list[_Entry]) -> None:
        """A state that gains at the rate at which others die, and has no such loss itself."""
        own = [entry for entry in left if entry.is_own]
        lost = {(entry.state, entry.coefficient) for entry in own if not entry.gains}
        slips = [
            gain
            for gain in own
            if gain.gains
            and (gain.state, gain.coefficient) not in lost
            and any(rate == gain.coefficient for _, rate in lost)
        ]
        if slips:
            rates = dict.fromkeys(gain.coefficient for gain in slips)
            losers = [e.state for e in own if not e.gains and e.coefficient in rates]
            gain, lose = (
                "s" * (len(set(names)) == 1) for names in ([s.state for s in slips], losers)
            )
            self.warnings.append(
                f"{listing(s.state for s in slips)} gain{gain} where {listing(losers)} lose{lose} "
                "by the "
                f"same rates ({listing(map(with_decimals, rates))}), which looks like a slip of "
                f"sign: see {slips[0].where}. It is taken as written, as births."
            )
