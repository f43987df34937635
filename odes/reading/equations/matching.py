"""The rule: a gain is a move out of a state whose loss, by the same shape, can cover it.

What is left of a loss is death, and what is left of a gain is birth.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from odes.errors import InputError
from odes.reading.equations import sums
from odes.reading.equations.births import Births
from odes.reading.equations.coefficients import (
    bundles,
    covers,
    is_multiple,
    is_negative,
    rates,
    sign,
)
from odes.reading.equations.collecting import Collected
from odes.reading.equations.sums import ONE, Product, Sum
from odes.reading.equations.system import Doubt, Transfer, listing

PRINTED = 0.02  # by this much, shares that were rounded for print may add up to more than 1


@dataclass(eq=False)
class _Piece:
    """Of a transfer. It is negative where it only lessens another piece."""

    source: str | None
    target: str | None
    shape: Product
    coefficient: Sum

    @property
    def rate(self) -> Sum:
        return sums.scaled(self.coefficient, by=self.shape)


class Matcher:
    """The states in `counting` may only be counting, so in that order they get what is left."""

    def __init__(
        self,
        collected: Collected,
        infected: Collection[str],
        counting: list[str],
        births: Collection[str] | None,
        logistic: str | None,
    ) -> None:
        self._collected, self._algebra = collected, collected.algebra
        self._infected, self._counting = set(infected), counting
        columns = {
            shape: {state: dict(coefficient) for state, coefficient in column.items()}
            for shape, column in collected.by_shape.items()
        }
        born = Births(collected, columns, infected, counting, births)
        self.doubts: list[Doubt] = list(born.doubts())
        lost = (columns.get(self._algebra.of(s), {}).get(s, {}) for s in collected.equations)
        self._shared = {p for p, n in Counter(p for loss in lost for p in loss).items() if n > 1}
        self._pieces = [_Piece(None, *birth) for birth in born.births]
        self._lumped: list[tuple[_Piece, Sum]] = []  # moves, and the losses that do not name them
        self._deficits: list[_Piece] = []  # losses that would go on in an empty state
        for shape, column in columns.items():
            self._match(shape, column)
        self._take_off_returns()
        self._take_off_crowding(logistic)
        self._take_off_deficits()

    def _match(self, shape: Product, column: dict[str, Sum]) -> None:
        """Of the terms with one shape, a gain is a move out of whichever loss covers it.

        What is left of a gain is an arrival, and what is left of a loss is a departure.
        """
        gains, losses = self._gains_and_losses(shape, column)
        as_printed = [gain.target for gain in sorted(gains, key=lambda g: self._turn(g, losses))]
        # Where the loss cannot cover them all, it is the uninfected who are likeliest to be born.
        gains.sort(
            key=lambda gain: (
                self._turn(gain, losses),
                gain.target not in self._infected,
                -self._algebra.value(gain.coefficient),
            )
        )
        moves = self._moves(gains, losses)
        self._pieces += sorted(moves, key=lambda move: as_printed.index(move.target))
        self._pieces += [gain for gain in gains if gain.coefficient]
        for state, loss in losses.items():
            exits = rates(self._algebra, loss, self._shared)
            self._pieces += [_Piece(state, None, shape, rate) for rate in exits]

    def _gains_and_losses(
        self, shape: Product, column: dict[str, Sum]
    ) -> tuple[list[_Piece], dict[str, Sum]]:
        """Only a state that the shape goes with can lose by it. Another's loss is a deficit."""
        algebra, losses, gains = self._algebra, dict[str, Sum](), list[_Piece]()
        for state, coefficient in column.items():
            can_lose = algebra.vanishes_without({shape: sums.exactly(1)}, [state])
            is_loss = sign(algebra, coefficient) < 0
            gained: Iterable[Sum] = ()
            if can_lose and algebra.degree(shape) > 1:  # it may both gain and lose by a meeting
                parts = bundles(coefficient)
                gained = [part for part in parts if sign(algebra, part) > 0]
                lost = sums.added(part for part in parts if sign(algebra, part) < 0)
                losses[state] = sums.scaled(lost, -1)
            elif is_loss and can_lose:
                losses[state] = sums.scaled(coefficient, -1)
            elif is_loss and is_negative(algebra, coefficient):
                self._deficits.append(_Piece(None, state, shape, coefficient))
            else:
                gained = rates(algebra, coefficient)
            gains += [_Piece(None, state, shape, algebra.without_unit(part)) for part in gained]
        return gains, losses

    def _turn(self, gain: _Piece, losses: dict[str, Sum]) -> tuple[int, int]:
        """People come before what may be counters, and then the gains that a loss names."""
        last = self._counting.index(gain.target) if gain.target in self._counting else -1
        return last, -max((_likeness(gain.coefficient, s) for s in losses.values()), default=0)

    def _moves(self, gains: list[_Piece], losses: dict[str, Sum]) -> list[_Piece]:
        """Each is taken off its gain and its loss. The loss most like a gain is tried first."""
        moves, moved = list[_Piece](), set[int]()  # and their parameters
        for place, gain in enumerate(gains):
            sources = [state for state in losses if state != gain.target]
            sources.sort(
                key=lambda s: (-_likeness(gain.coefficient, losses[s]), s in self._infected)
            )
            for source in sources:
                loss = losses[source]
                if not self._could_come_from(loss, gains[place:], moved):
                    continue
                if rate := self._covered(loss, gain, of_several=len(sources) > 1):
                    moves.append(_Piece(source, gain.target, gain.shape, rate))
                    moved |= sums.factors_of(rate)
                    if not _likeness(rate, loss):
                        self._lumped.append((moves[-1], loss))
                    losses[source] = self._algebra.lowest_terms(sums.minus(loss, rate))
                    gain.coefficient = sums.minus(gain.coefficient, rate)
        return moves

    def _could_come_from(self, loss: Sum, gains: list[_Piece], moved: set[int]) -> bool:
        """Of the first of the gains. It could, but in two cases where the loss does not name it."""
        algebra, gain = self._algebra, gains[0]
        if _likeness(gain.coefficient, loss):
            return True
        if gain.target in self._counting and moved & sums.factors_of(gain.coefficient):
            return False  # it counts a move that someone else has made
        if algebra.degree(gain.shape) <= 1:
            return True
        # Nobody dies of meeting, so unless it all adds up, the two terms differ by a slip.
        rest = sums.added(g.coefficient for g in gains if g.target not in self._counting)
        return covers(algebra, loss, rest, PRINTED) and covers(algebra, rest, loss, PRINTED)

    def _covered(self, loss: Sum, gain: _Piece, *, of_several: bool) -> Sum:
        """All of the gain, if the loss is as large. Or else all of the loss, or nothing."""
        algebra, wanted = self._algebra, gain.coefficient
        if covers(algebra, loss, wanted):
            return wanted
        if not (loss and algebra.value(loss) > 0):
            return {}
        is_named = _likeness(wanted, loss) and (of_several or sums.factors_of(wanted))
        is_a_part = is_named and gain.target not in self._counting
        return loss if is_a_part or covers(algebra, loss, wanted, PRINTED) else {}

    def _between(self) -> dict[tuple[str | None, str | None], list[_Piece]]:
        pieces = defaultdict(list)
        for piece in self._pieces:
            pieces[piece.source, piece.target].append(piece)
        return pieces

    def _lessens(self, piece: _Piece, other: _Piece) -> bool:
        """As a S I I does b S I: it has the same states, and more."""
        states = tuple(pair for pair in other.shape if self._algebra.states_in((pair,)))
        return sums.divides(states, piece.shape)

    def _stays_positive(self, pieces: list[_Piece], change: Sum) -> bool:
        rest = sums.added([*(piece.rate for piece in pieces), change])
        return bool(np.all(self._algebra.value(rest) >= 0))

    def _take_off_returns(self) -> None:
        """A contact rate that falls, as in b S I (1 - m I), is no way back from I to S."""
        between = self._between()
        for piece in list(self._pieces):
            source, target = piece.source, piece.target
            if not source or target not in self._algebra.states_in(piece.shape):
                continue
            forth = [other for other in between[target, source] if self._lessens(piece, other)]
            if not forth or (source not in self._infected and target in self._infected):
                continue
            less = sums.scaled(piece.rate, -1)
            is_alike = any(_is_share_of(piece.coefficient, other.coefficient) for other in forth)
            is_alike &= all(other.shape != piece.shape for other in forth)
            if is_alike or self._stays_positive(between[target, source], less):
                between[source, target].remove(piece)
                piece.source, piece.target = target, source
                piece.coefficient = sums.scaled(piece.coefficient, -1)
                between[target, source].append(piece)

    def _take_off_crowding(self, logistic: str | None) -> None:
        """In r S (1 - N/K), the loss means fewer births, unless `logistic` says otherwise."""
        between, crowded = self._between(), []
        short = {(d.target, product) for d in self._deficits for product in d.coefficient}
        for piece in [p for p in self._pieces if not p.target and logistic != "deaths"]:
            is_short = any((piece.source, product) in short for product in piece.coefficient)
            if any(
                self._lessens(piece, birth)
                and self._algebra.degree(piece.shape) > self._algebra.degree(birth.shape)
                and (birth.shape or (is_short and ONE not in piece.coefficient))
                and _is_share_of(piece.coefficient, birth.coefficient)
                for birth in between[None, piece.source]
            ):
                crowded.append(piece.source)
                piece.source, piece.target = None, piece.source
                piece.coefficient = sums.scaled(piece.coefficient, -1)
        if crowded and logistic is None:
            self.doubts.append(
                Doubt(
                    f"growth of {listing(crowded)} is taken to slow by fewer births",
                    "it slows by more deaths",
                    'logistic = "births"',
                    'logistic = "deaths"',
                    {"logistic": "deaths"},
                )
            )

    def _take_off_deficits(self) -> None:
        """Nobody can leave an empty state, so it must mean that fewer come, as in L - p b I."""
        between, algebra = self._between(), self._algebra
        for deficit in self._deficits:
            state, shape, owed = deficit.target, deficit.shape, sums.scaled(deficit.coefficient, -1)
            stayers = [
                piece
                for source in algebra.states_in(shape)
                if between[source, state]
                for piece in between[None, source]
                if piece.shape == shape
            ]
            spare = sums.added(piece.coefficient for piece in stayers)
            if stayers and covers(algebra, spare, owed):
                deficit.source = stayers[0].target
                for piece in stayers:
                    piece.coefficient = {}
                stayers[0].coefficient = sums.minus(spare, owed)
            else:
                arrivals = between[None, state]
                is_alike = any(_is_share_of(owed, piece.coefficient) for piece in arrivals)
                if not ((is_alike and shape) or self._stays_positive(arrivals, deficit.rate)):
                    raise InputError(
                        f"{self._collected.where(str(state), shape)} takes people from {state} "
                        f"even when it is empty. Make the term go with {state}, as a rate times "
                        f"{state} does."
                    )
            self._pieces.append(deficit)
            between[deficit.source, state].append(deficit)

    def transfers(self) -> Iterator[Transfer]:
        """Each plain rate for each person is an event. Other pieces with the same ends are one."""
        algebra, together = self._algebra, defaultdict(list)
        lessened = {(p.source, p.target) for p in self._pieces if sign(algebra, p.coefficient) < 0}
        for place, piece in enumerate(self._pieces):
            ends = piece.source, piece.target
            is_plain = piece.source and piece.shape == algebra.of(piece.source)
            together[*ends, place if is_plain and ends not in lessened else None].append(piece)
        for (source, target, _), pieces in together.items():
            rate = sums.added(piece.rate for piece in pieces)
            if (source, target) in lessened:
                rate = algebra.lowest_terms(rate, of_one_event=True)
            if rate:
                where = self._collected.where(str(target or source), pieces[0].shape)
                yield Transfer(source, target, rate, where)

    def assumptions(self) -> Iterator[str]:
        for move, loss in self._lumped:
            yield (
                f"The gain {self._algebra.text(move.rate)} in {move.target} is a move from "
                f"{move.source}, and so a part of its loss at {self._algebra.text(loss)}."
            )

    def warnings(self) -> Iterator[str]:
        yield from self._slips()
        algebra = self._algebra
        in_totals = algebra.reads(p for terms in algebra.denominators.values() for p in terms)
        for move, loss in self._lumped:
            state = str(move.target)
            others = (t for s, t in self._collected.equations.items() if s not in self._infected)
            infects = any(state in algebra.states_in(p) for terms in others for p in terms)
            exits = self._collected.by_shape.get(algebra.of(state), {}).get(state, {})
            dies_apart = self._shared.isdisjoint(exits) and not self._shared.isdisjoint(loss)
            is_apart = move.source in in_totals or dies_apart
            if infects and is_apart and state not in in_totals and state in self._infected:
                yield (
                    f"{state} is read as people who come from {move.source}, though it is not "
                    "counted with the others. If it is a reservoir of pathogen, only the ODE holds."
                )

    def _slips(self) -> Iterator[str]:
        """A state that gains at the rate at which others die, and has no such loss itself."""
        algebra, losers = self._algebra, defaultdict(list)
        for piece in self._pieces:
            if piece.source and not piece.target and piece.shape == algebra.of(piece.source):
                for term in piece.coefficient.items():
                    losers[term].append(piece.source)
        slips = [
            (piece.target, term)
            for piece in self._pieces
            if not piece.source and piece.target and piece.shape == algebra.of(piece.target)
            for term in piece.coefficient.items()
            if term in losers and piece.target not in losers[term]
        ]
        if slips:
            gainers, terms = zip(*slips, strict=True)
            others = [state for term in terms for state in losers[term]]
            where = self._collected.where(gainers[0], algebra.of(gainers[0]))
            gain, lose = (("s" if len(set(names)) == 1 else "") for names in (gainers, others))
            yield (
                f"{listing(gainers)} gain{gain} where {listing(others)} lose{lose} by the same "
                f"rates ({listing(algebra.text(dict([term])) for term in terms)}), which looks "
                f"like a slip of sign: see {where}. It is taken as written, as births."
            )


def _likeness(gain: Sum, loss: Sum) -> int:
    """2 if the loss has the gain's very terms, 1 if it has one of its parameters, else 0."""
    if gain.keys() <= loss.keys():
        return 2
    return int(not sums.factors_of(gain).isdisjoint(sums.factors_of(loss)))


def _is_share_of(part: Sum, whole: Sum) -> bool:
    """As r/K is of r. With plain numbers, it may be."""
    return any(is_multiple(a, b) or a == b or not b for a in part for b in whole)
