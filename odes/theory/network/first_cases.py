"""The pair ODE linearised where nobody is infected, as each case sees it.

The state is y[t], the cases of each type, and for each layer Q[t, u], their partnerships with each
type. It obeys d(state)/dt = state (F - V), where F makes a new case, with the partners that it
already has, and V is all that then happens to it. R0 is the spectral radius of V^-1 F.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, splu

from odes.declaration.invasion import reachable
from odes.errors import NoTheory, TooLarge
from odes.theory.network.background import Background, Settled
from odes.values import Array

_MOST_STATES = 60_000
_MOST_DENSE = 150


def tracks_infected_partners(background: Background, settled: Settled) -> Array:
    """By side: an infected partner matters by taking up room, or by becoming susceptible again."""
    infected = background.types.infected[settled.layer.members]
    recovers = settled.layer.within_side(background.moves)[np.ix_(infected, ~infected)].any()
    return np.array([recovers or cap.most is not None for cap in settled.layer.caps])


class _Block:
    """One layer's Q, as rows (cases) by columns (partners) of the layer's members."""

    def __init__(self, background: Background, settled: Settled, cases: Array, first: int) -> None:
        layer, self.settled = settled.layer, settled
        infected = background.types.infected[layer.members]
        tracked = tracks_infected_partners(background, settled)[layer.side]
        meet = layer.sides[::-1][layer.side]
        kept = np.isin(layer.members, cases)[:, None] & meet & (~infected | tracked[:, None])
        self.rows = np.nonzero(kept)[0]
        self.place = np.full(kept.shape, -1)
        self.place[kept] = first + np.arange(len(self.rows))
        self.states = self.place[kept]


class _Entries:
    """A sparse matrix, gathered in pieces. A place of -1 is a state that is not kept."""

    def __init__(self) -> None:
        self._pieces: list[list[Array]] = []

    def add(self, rows: Array, columns: Array, values: Array | float) -> None:
        parts = [part.ravel() for part in np.broadcast_arrays(rows, columns, values)]
        kept = (parts[0] >= 0) & (parts[1] >= 0) & (parts[2] != 0)
        self._pieces.append([part[kept] for part in parts])

    def matrix(self, rows: int, columns: int) -> sparse.csr_array:
        if not self._pieces:
            return sparse.csr_array((rows, columns))
        i, j, values = map(np.concatenate, zip(*self._pieces, strict=True))
        return sparse.csr_array((values, (i, j)), shape=(rows, columns))


class FirstCases:
    """`factor`, in each method, multiplies all transmission."""

    def __init__(self, background: Background) -> None:
        self.background, types = background, background.types
        transmits = np.count_nonzero(background.casual, axis=0) > 0
        for settled in background.layers:
            transmits[settled.layer.members] |= settled.hazards.any(axis=0)
        among = background.moves * np.outer(types.infected, types.infected)
        self._cases = np.flatnonzero(reachable(among) @ transmits)
        self._place = np.full(len(types), -1)
        self._place[self._cases] = np.arange(len(self._cases))
        self._size, self._blocks = len(self._cases), []
        for settled in background.layers:
            self._blocks.append(_Block(background, settled, self._cases, self._size))
            self._size += len(self._blocks[-1].states)
        if self._size > _MOST_STATES:
            raise TooLarge("activity classes and stage phases make too many kinds of partnership.")
        self._life, self._passing, self._infectors = _Entries(), _Entries(), _Entries()
        self._life.add(self._place[:, None], self._place, background.moves)
        flux = _Entries()
        flux.add(self._place[:, None], np.arange(len(types.entry_type)), background.casual.T)
        births = self._births(flux, None)
        for block in self._blocks:
            self._add_turnover(block)
            births += self._births(self._add_transmission(block), block)
        self._f = births + self._infectors.matrix(self._size, self._size)
        self._ageing, self._using_up = (
            entries.matrix(self._size, self._size) for entries in (self._life, self._passing)
        )

    def _add_turnover(self, block: _Block) -> None:
        """Either end moves; partnerships end; and new ones form, or come with entering the side."""
        layer, market, life = block.settled.layer, block.settled.market, self._life
        rows, states, place = block.rows, block.states, block.place
        one_end = layer.within_side(self.background.moves)
        for origin, to in zip(*np.nonzero(one_end), strict=True):
            life.add(place[origin], place[to], one_end[origin, to])
            life.add(place[:, origin], place[:, to], one_end[origin, to])
        life.add(states, states, -layer.end_rate)
        # Room is linear in the partners under monogamy. For other caps, the chord is taken from the
        # typical person's partners to those of someone who was infected by one.
        usual = market.brought
        most = np.array([cap.most or np.inf for cap in layer.caps])[layer.side]
        reached = np.minimum(1 + usual * layer.by_side("others", usual), most)
        fall = layer.by_side("room", reached) - layer.by_side("room", usual)
        slope = np.where(most == 1, -1.0, fall / np.maximum(reached - usual, 1e-12))
        level = layer.by_side("room", usual) - slope * usual
        new = market.partner[layer.side]
        life.add(self._place[layer.members, None], place, (market.gain * level)[:, None] * new)
        offered = np.flatnonzero(new.any(axis=0))
        if slope.any():
            crowding = (market.gain * slope)[rows, None] * new[np.ix_(rows, offered)]
            life.add(states[:, None], place[np.ix_(rows, offered)], crowding)
        entering = self.background.moves[:, layer.members] * layer.enters * market.brought
        for origin, to in zip(*np.nonzero(entering), strict=True):
            life.add(self._place[origin], place[to], entering[origin, to] * new[to])

    def _add_transmission(self, block: _Block) -> _Entries:
        """Infection along partnerships. Returns the new cases a year, as [state, entry]."""
        types, layer, flux = self.background.types, block.settled.layer, _Entries()
        for entry, partner in zip(*np.nonzero(types.was[:, layer.members]), strict=True):
            states, hazards = block.place[:, partner], block.settled.hazards[entry]
            flux.add(states, np.array(entry), hazards)
            self._passing.add(states, states, -hazards)
            becomes = types.becomes[entry, layer.members] * layer.same_side[partner]
            for to in np.flatnonzero(becomes):
                self._passing.add(states, block.place[:, to], hazards * becomes[to])
                self._infectors.add(states, block.place[to], hazards * becomes[to])
        return flux

    def _births(self, flux: _Entries, through: _Block | None) -> sparse.csr_array:
        """Each new case has the partners of its kind: fewer in the layer that it came through."""
        types, newborn = self.background.types, _Entries()
        entries, to = np.nonzero(types.becomes)
        chances = types.becomes[entries, to]
        newborn.add(entries, self._place[to], chances)
        for block in self._blocks:
            layer, market, partners = (
                block.settled.layer,
                block.settled.market,
                block.settled.partners,
            )
            if block is through:
                partners = partners * layer.by_side("others", partners.sum(axis=1))[:, None]
            member = np.full(len(types), -1)
            member[layer.members] = np.arange(len(layer.members))
            inside = member[to] >= 0
            before, now = types.entry_type[entries[inside]], member[to[inside]]
            brought = market.brought[now, None] * market.partner[layer.side[now]]
            had = np.where(layer.enters[before, now][:, None], brought, partners[member[before]])
            newborn.add(entries[inside, None], block.place[now], chances[inside, None] * had)
        count = len(types.entry_type)
        return flux.matrix(self._size, count) @ newborn.matrix(count, self._size)

    def r0(self, factor: float = 1.0, discount: float = 0.0) -> float:
        """With `discount`, each new case counts exp(-discount t), as in Euler and Lotka."""
        if not (self._f.nnz and factor):
            return 0.0
        # A trace of turnover keeps V invertible where some partnerships never end.
        leaving = (discount + 1e-13) * sparse.eye_array(self._size)
        v, f = leaving - self._ageing - factor * self._using_up, factor * self._f
        if self._size <= _MOST_DENSE:
            return float(np.linalg.eigvals(np.linalg.solve(v.toarray(), f.toarray())).real.max())
        solve = splu(v.tocsc()).solve
        # Adding 1 leaves one eigenvalue the largest, where two sexes would give a pair, + and -.
        shifted = LinearOperator(v.shape, lambda x: solve(f @ x) + x, dtype=float)
        try:
            top = eigs(shifted, 1, v0=np.ones(self._size), tol=1e-12, return_eigenvectors=False)
        except ArpackError:
            raise NoTheory("the network's R0 could not be computed.") from None
        return float(top[0].real - 1)

    def growth_rate(self) -> float:
        """The top eigenvalue of F - V, among the cases who lead to others."""
        if not self._size:
            raise NoTheory("nobody transmits.")
        if self._size <= 4 * _MOST_DENSE:
            matrix = self._f + self._ageing + self._using_up
            return float(np.linalg.eigvals(matrix.toarray()).real.max())
        moves = self.background.moves[np.ix_(self._cases, self._cases)]
        low, high = 0.999 * float(np.linalg.eigvals(moves).real.max()), 1.0
        if self.r0(discount=low) <= 1:
            return low / 0.999
        while self.r0(discount=high) > 1:
            high *= 4
        return float(brentq(lambda rate: 1 / self.r0(discount=rate) - 1, low, high, xtol=1e-10))

    def critical_factor(self) -> float:
        """The factor on all transmission at which R0 is 1."""
        present = self.r0()
        if not present or self.r0(1e7 / present) <= 1:
            raise NoTheory("however high transmission is, too few partners can be reached.")
        low = high = 1 / present
        while self.r0(low) > 1:
            low /= 2
        while self.r0(high) < 1:
            high *= 2
        if low == high:
            return low
        return float(brentq(lambda factor: self.r0(factor) - 1, low, high, rtol=1e-11, xtol=1e-300))
