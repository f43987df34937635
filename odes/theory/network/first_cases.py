"""R0 on a network: the next-generation method, on the pair ODE with nobody infected.

The state is a row vector. It has y[t], the cases of each type, and then for each layer Q[t, u], the
partnerships between a case of type t and somebody of type u. While cases are few,

    d(state)/dt = state (F - V),    and R0 is the spectral radius of V^-1 F

(van den Driessche and Watmough, 2002, Math. Biosci. 180, 29-48). Entry [i, j] of each matrix is
what one unit of state i adds to state j in a year:

    F = new cases + their partnership with their infector
        A new case adds 1 to y, and the partners that it already has to Q.
    -V = turnover + depletion
        Turnover is either end moving, and partnerships forming and ending. Depletion is a case's
        own transmission, which turns a partner at risk into one who is not.

Depletion is why this R0 is below the mean field's: a partner can be infected only once.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, splu

from odes.errors import NoTheory, TooLarge
from odes.invasion.next_generation import reachable
from odes.theory.network.background import Background, Settled
from odes.values import Array

_MOST_STATES = 60_000
_MOST_DENSE = 150


def reinfects(background: Background, settled: Settled) -> bool:
    """Whether a case can come to be at risk again from a partner that it has kept."""
    types, members = background.types, settled.layer.members
    at_risk = np.isin(members, types.entry_type[settled.hazards.any(axis=1)])
    later = reachable(settled.layer.within_side(background.moves))
    return bool(later[np.ix_(types.infected[members], at_risk)].any())


def tracks_infected_partners(background: Background, settled: Settled) -> Array:
    """By side: an infected partner matters by taking up room, or by becoming susceptible again."""
    recovers = reinfects(background, settled)
    sides = map(settled.layer.settings.on_side, (0, 1))
    return np.array([recovers or any(group.most for group in side) for side in sides])


class _LayerStates:
    """One layer's Q. `place[case, partner]` is that entry's index in the state, or -1 if unused."""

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


class _SparseBuilder:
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
            self._blocks.append(_LayerStates(background, settled, self._cases, self._size))
            self._size += len(self._blocks[-1].states)
        if self._size > _MOST_STATES:
            raise TooLarge("activity classes and stage phases make too many kinds of partnership.")
        self._turnover = _SparseBuilder()
        self._depletion = _SparseBuilder()
        self._with_infector = _SparseBuilder()
        self._turnover.add(self._place[:, None], self._place, background.moves)
        flux = _SparseBuilder()
        flux.add(self._place[:, None], np.arange(len(types.entry_type)), background.casual.T)
        births = self._births(flux, None)
        for block in self._blocks:
            self._add_turnover(block)
            births += self._births(self._add_transmission(block), block)
        self._new_cases = births + self._with_infector.matrix(self._size, self._size)
        self._by_turnover, self._by_depletion = (
            entries.matrix(self._size, self._size) for entries in (self._turnover, self._depletion)
        )

    def _add_turnover(self, block: _LayerStates) -> None:
        """Either end moves, partnerships end, and a case who enters the side brings some."""
        layer, market, add = block.settled.layer, block.settled.market, self._turnover.add
        place, one_end = block.place, layer.within_side(self.background.moves)
        for origin, to in zip(*np.nonzero(one_end), strict=True):
            add(place[origin], place[to], one_end[origin, to])  # the case moves
            add(place[:, origin], place[:, to], one_end[origin, to])  # its partner does
        add(block.states, block.states, -layer.end_rate)
        self._add_forming(block)
        entering = self.background.moves[:, layer.members] * layer.enters * market.brought
        for origin, to in zip(*np.nonzero(entering), strict=True):
            add(self._place[origin], place[to], entering[origin, to] * market.partner[to])

    def _add_forming(self, block: _LayerStates) -> None:
        """A case with n partners gains more at `gained` * room(n), and room(n) = level + slope * n.

        That line is exact with no cap (1) and under monogamy (1 - n). Otherwise it is the least
        squares fit to the weight of pairing, over the usual numbers of partners.
        """
        layer, market, add = block.settled.layer, block.settled.market, self._turnover.add
        usual, gained = block.settled.usual, market.gained
        others, room = layer.by_group("others", usual), layer.by_group("room", usual)
        slope = room * (others - 1) / np.maximum(1 + usual * (others - 1), 1e-12)
        slope[np.array([cap.most == 1 for cap in layer.caps])[layer.group]] = -1
        level = layer.by_group("room", usual) - slope * usual
        cases = self._place[layer.members, None]
        add(cases, block.place, level[:, None] * gained)
        if slope.any():
            offered = np.ix_(block.rows, np.flatnonzero(gained.any(axis=0)))
            less_room = slope[block.rows, None] * gained[offered]
            add(block.states[:, None], block.place[offered], less_room)

    def _add_transmission(self, block: _LayerStates) -> _SparseBuilder:
        """Infection along partnerships. Returns the new cases a year, as [state, entry].

        An *entry* is a way to become a case: a type at risk, and the compartment that it goes to.
        """
        types, layer, flux = self.background.types, block.settled.layer, _SparseBuilder()
        for entry, partner in zip(*np.nonzero(types.was[:, layer.members]), strict=True):
            states, hazards = block.place[:, partner], block.settled.hazards[entry]
            flux.add(states, np.array(entry), hazards)
            self._depletion.add(states, states, -hazards)
            becomes = types.becomes[entry, layer.members] * layer.same_side[partner]
            for to in np.flatnonzero(becomes):
                self._depletion.add(states, block.place[:, to], hazards * becomes[to])
                self._with_infector.add(states, block.place[to], hazards * becomes[to])
        return flux

    def _births(self, flux: _SparseBuilder, through: _LayerStates | None) -> sparse.csr_array:
        """Part of F: `flux` [state, entry], times what a new case of each entry adds to the state.

        It has the usual partners of its type. In the layer that it came `through`, one place is
        taken by its infector, so under a cap it has fewer others.
        """
        types, newborn = self.background.types, _SparseBuilder()
        entries, to = np.nonzero(types.becomes)
        chances = types.becomes[entries, to]
        newborn.add(entries, self._place[to], chances)
        for block in self._blocks:
            layer, market = block.settled.layer, block.settled.market
            partners = block.settled.partners
            if block is through:
                others = layer.by_group("others", partners.sum(axis=1)) * block.settled.lingering
                partners = partners * others[:, None]
            member = np.full(len(types), -1)
            member[layer.members] = np.arange(len(layer.members))
            inside = member[to] >= 0
            before, now = types.entry_type[entries[inside]], member[to[inside]]
            brought = market.brought[now, None] * market.partner[now]
            had = np.where(layer.enters[before, now][:, None], brought, partners[member[before]])
            newborn.add(entries[inside, None], block.place[now], chances[inside, None] * had)
        count = len(types.entry_type)
        return flux.matrix(self._size, count) @ newborn.matrix(count, self._size)

    def r0(self, factor: float = 1.0, discount: float = 0.0) -> float:
        """With `discount`, each new case counts exp(-discount t), as in Euler and Lotka."""
        if not (self._new_cases.nnz and factor):
            return 0.0
        # A trace of turnover keeps V invertible where some partnerships never end.
        leaving = (discount + 1e-13) * sparse.eye_array(self._size)
        v, f = leaving - self._by_turnover - factor * self._by_depletion, factor * self._new_cases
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
            matrix = self._new_cases + self._by_turnover + self._by_depletion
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
