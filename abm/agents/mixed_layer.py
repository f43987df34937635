"""A layer whose people choose their partners by stratum, as `odes/scenarios/mixing.py` says."""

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
        self._cell_sizes = [0] * self.mixing.cells
        self.between = [[0] * self.mixing.cells for _ in self._cell_sizes]

    def use(self, parameters: Array) -> None:
        self._rule = self.mixing.rule(parameters).tolist()

    def release(self, person: Person, target: int) -> None:
        if member := self.members.get(person):
            self._cell_sizes[member.cell] -= 1
            if member.side == self._side_of[target] and member.cell != self._cell_of[target]:
                if len(member.partners) < self._caps[member.side]:
                    self._open[member.cell].remove(member)
                    self._open[self._cell_of[target]].add(member)
                member.cell = self._cell_of[target]
        super().release(person, target)

    def admit(self, person: Person, with_partners: bool) -> None:
        if (cell := self._cell_of[person.compartment_index]) != NOBODY:
            self._cell_sizes[cell] += 1
        super().admit(person, with_partners)

    def along(self, source: int, infector: int) -> float:
        """Each two cells have their own contact, shared among their own partnerships."""
        a, b = self._cell_of[source], self._cell_of[infector]
        possible = possible_pairs(self._cell_sizes[a], self._cell_sizes[b], a == b)
        return (1 - self._settings.casual_share) * possible / (self.between[a][b] or 1)

    def _has_room(self) -> bool:
        count = self.mixing.per_side
        sides = self._open[:count], self._open[-count:]
        return all(any(pool.total for pool in side) for side in sides)

    def _candidates(self, newcomer: Person | None) -> tuple[Person, Person | None]:
        random, count = self._model.random.random, self.mixing.per_side
        offers = [pool.total for pool in self._open]

        def cell_on(side: int, chooser: int) -> int:
            cells = side * count, (side + 1) * count
            return choose_cell(random(), chooser, *cells, offers, self._strata, self._rule)

        # Either side may be the one that chooses.
        side = self.members[newcomer].side if newcomer else self._second * (random() < 0.5)
        chooser = newcomer or self._open[cell_on(side, NOBODY)].pick(random)
        cell = cell_on(self._second - side, self._cell_of[chooser.compartment_index])
        return chooser, None if cell == NOBODY else self._open[cell].pick(random)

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
