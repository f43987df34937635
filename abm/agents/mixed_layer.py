"""A layer whose people choose their partners by cell, as `odes/scenario/mixing.py` says."""

from abm.agents.host import Host
from abm.agents.journal import Journal
from abm.agents.partnerships import Couple, NetworkLayer
from abm.agents.person import Person
from odes.declaration.parts import NOBODY
from odes.scenario.mixing import choose_cell
from odes.scenario.partnerships import possible_pairs
from odes.scenario.scenario import Scenario
from odes.values import Array


class MixedLayer(NetworkLayer):
    def __init__(self, model: Host, scenario: Scenario, name: str, journal: Journal) -> None:
        super().__init__(model, scenario, name, journal)
        self._strata = self.mixing.strata.tolist()
        split, cells = self.mixing.on_first_side, self.mixing.cells
        self._cells_on = (0, split), (split, cells)  # by side: the first, and one past the last
        self.between = [[0] * self.mixing.cells for _ in self._cell_sizes]

    def use(self, parameters: Array) -> None:
        self._rule = self.mixing.rule(parameters).tolist()

    def release(self, person: Person, target: int) -> None:
        member, cell = self.members.get(person), self._cell_of[target]
        if member and member.side == self._side_of[target] and member.cell != cell:
            if self._has_room_for_more(member):
                self._close(member)
            self._resize(member, -1)
            member.cell = cell
            self._resize(member, 1)
            if self._has_room_for_more(member):  # they keep their partners, even above its cap
                self._reopen(member)
        super().release(person, target)

    def along(self, source: int, infector: int) -> float:
        """Each two cells have their own contact, shared among their own partnerships."""
        a, b = self._cell_of[source], self._cell_of[infector]
        possible = possible_pairs(self._cell_sizes[a], self._cell_sizes[b], a == b)
        return (1 - self._settings.casual_share) * possible / (self.between[a][b] or 1)

    def _has_room(self) -> bool:
        sides = (self._open[first:last] for first, last in self._cells_on[: self._second + 1])
        return all(any(pool.total for pool in side) for side in sides)

    def _candidates(self, newcomer: Person | None) -> tuple[Person | None, Person | None]:
        random = self._model.random.random
        offers = [
            pool.total * pairing.appeal
            for pool, pairing in zip(self._open, self._pairings, strict=True)
        ]

        def someone_on(side: int, chooser: int) -> Person | None:
            cells = self._cells_on[side]
            cell = choose_cell(random(), chooser, *cells, offers, self._strata, self._rule)
            return None if cell == NOBODY else self._open[cell].pick(random)

        # Either side may be the one that chooses.
        side = self.members[newcomer].side if newcomer else self._second * (random() < 0.5)
        chooser = newcomer or someone_on(side, NOBODY)
        if not chooser:
            return None, None
        return chooser, someone_on(self._second - side, self._cell_of[chooser.compartment_index])

    def _count(self, couple: Couple, change: int) -> None:
        a, b = (self._cell_of[person.compartment_index] for person in couple.item)
        self.between[a][b] += change
        self.between[b][a] += change

    def _file(self, couple: Couple) -> None:
        self._count(couple, 1)
        super()._file(couple)

    def _unfile(self, couple: Couple) -> None:
        self._count(couple, -1)
        super()._unfile(couple)
