"""One layer's partnerships: who has them, how they form and end, and who they expose."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from abm.agents.host import Host
from abm.agents.journal import Journal
from abm.agents.person import Person
from abm.agents.pools import Pool, WeightedPool
from abm.agents.thinning import ENDED, FORMED, Thinning
from abm.shared import laws
from abm.shared.batch import DEGREE_BINS
from abm.shared.log import PAIRED, PARTED
from abm.shared.outputs import NetworkTallies
from odes.declaration.parts import NOBODY, Flow
from odes.scenarios.mixing import mixing_of
from odes.scenarios.partnerships import TRIES, formation_rate, possible_pairs, wanted_partnerships
from odes.scenarios.spec import Spec
from odes.values import Array

Couple = tuple[Person, Person]
_MOST_OFFERS = 200  # of a starting partnership, at a relative rate of 1, before it is given up


class LayerRates(NamedTuple):
    casual: float  # what a contact flow's hazard is multiplied by, for each possible pair
    partnered: float  # and for each partnership that it can pass along
    forming: float  # partnerships a year
    ending: float


class _FromSides(NamedTuple):
    """What changes only when someone joins or leaves a side."""

    casual: float
    lasting: float  # the contact that the partnerships share
    wanted: float


class NetworkLayer:
    def __init__(self, model: Host, spec: Spec, name: str, journal: Journal) -> None:
        self._name, self._index = name, list(spec.network).index(name)
        self._model, self._journal = model, journal
        self._settings = settings = spec.network[name]
        layer = spec.equations.layers[name]
        self.rates: LayerRates | None = None  # until they are next needed
        self._sides: _FromSides | None = None  # likewise
        self._end_rate = 1 / settings.duration
        self.thinning: Thinning | None = None
        self.mixing = mixing_of(spec.equations, name)
        self.between: list[list[int]] = []  # partnerships by [cell, cell], if it assorts
        self.uneven = any(settings.spreads)
        self._one_pool = layer.one_pool
        self._second = 0 if layer.one_pool else 1
        self._side_of = dict.fromkeys(layer.second, 1) | dict.fromkeys(layer.first, 0)
        self._cell_of = {c: int(self.mixing.cell_of[c]) for c in self._side_of}
        self._caps = [cap or laws.NO_CAP for cap in settings.caps]
        self._demand = list(map(laws.demand_table, settings.caps, settings.spreads))
        self._one_spread = settings.spreads[0] == settings.spreads[1]
        self._drawn_for: dict[Person, int] = {}  # the side, where the two differ in spread
        self._activity: dict[Person, int] = {}
        self._couples_of: dict[Person, dict[Couple, None]] = {}
        self._sizes, self._weights, self._concurrent = [0, 0], [0, 0], [0, 0]
        by_activity = WeightedPool[Person] if self.uneven else Pool[Person]
        self._open = [by_activity() for _ in range(self.mixing.cells)]  # those below the cap
        self.casual = {compartment: by_activity() for compartment in self._side_of}
        self._couples: Pool[Couple] = Pool()
        # Only couples that can transmit are filed here, so no event is spent on the others.
        self.exposed: dict[tuple[int, int], Pool[Couple]] = {}
        for flow in spec.equations.flows:
            if flow.layer == name:
                pool = self.exposed.setdefault((flow.source, flow.infector), Pool())
                self.exposed[flow.infector, flow.source] = pool
        self._years, self._counted_to = 0.0, model.year
        self._dissolved = self._left = 0

    def wire(self, founders: list[Person], edges: Array | None) -> None:
        """Make the starting network, at random unless it is given."""
        if edges is not None:
            for a, b in edges.tolist():
                self._join(founders[a], founders[b])
            return
        for _ in range(int(self._wanted() + 0.5)):
            self.form()
        self._shuffle(self.form, choosy=self.mixing.assorts)

    def rewire(self, thinning: Thinning) -> bool:
        """Draw again each starting couple that is turned down. Returns whether any was."""
        couples = [] if self._settings.graph else self._couples.items
        unwanted = [c for c in couples if not thinning.keeps_couple(FORMED, c, self._name)]
        if not unwanted:
            return False

        def form_one() -> bool:
            offers = range(math.ceil(_MOST_OFFERS * thinning.most[FORMED]))
            return any(self.form() for _ in offers)

        for couple in unwanted:
            self._part(couple)
        if all(form_one() for _ in unwanted):
            self._shuffle(form_one, choosy=True)
        return True

    def _shuffle(self, form: Callable[[], bool], *, choosy: bool) -> None:
        for _ in range(laws.shuffles_needed(self._settings, self._couples.total, choosy=choosy)):
            couple = self._couples.pick(self._model.random.random)
            self._part(couple)
            if not form():
                self._join(*couple)

    def use(self, parameters: Array) -> None:
        """From now on. Only a mixing depends on them."""

    def note_all(self) -> None:
        for couple in self._couples.items:
            self._journal.note_couple(PAIRED, couple, self._index)

    def release(self, person: Person, target: int) -> None:
        """Before `person` moves to `target`, or leaves."""
        side = self._side_of.get(person.compartment_index)
        if side is not None:
            if self._settings.casual_share:
                self.casual[person.compartment_index].remove(person)
            if side == self._side_of.get(target):
                for couple in self._couples_of[person]:
                    self._unfile(couple)
            else:
                for couple in list(self._couples_of[person]):
                    self._part(couple)
                    self._left += 1
                del self._couples_of[person]
                self._open_pool(person).remove(person)
                self.rates = self._sides = None
                self._sizes[side] -= 1
                self._weights[side] -= self._activity[person]
        if target == NOBODY:
            self._activity.pop(person, None)
            self._drawn_for.pop(person, None)

    def admit(self, person: Person, *, with_partners: bool) -> None:
        """After `person` has arrived or moved."""
        side, spreads = self._side_of.get(person.compartment_index), self._settings.spreads
        if self._one_spread:
            if person not in self._activity:
                self._activity[person] = laws.draw_activity(self._model.rng, spreads[0])
        elif side is not None and self._drawn_for.get(person) != side:
            self._drawn_for[person] = side
            self._activity[person] = laws.draw_activity(self._model.rng, spreads[side])
        if side is None:
            return
        activity = self._activity[person]
        if self._settings.casual_share:
            self.casual[person.compartment_index].add(person, activity)
        if person in self._couples_of:
            for couple in self._couples_of[person]:
                self._file(couple)
            return
        self._couples_of[person] = {}
        self._open_pool(person).add(person, activity)
        self.rates = self._sides = None
        self._sizes[side] += 1
        self._weights[side] += activity
        if with_partners:
            mean = self._wanted() * (1 + self._one_pool) / self._sizes[side]
            count = laws.draw_partner_count(
                self._model.rng, mean, activity, self._caps[side], self._demand[side]
            )
            for _ in range(count):
                self.form(person, most=1)

    def work_out_rates(self) -> LayerRates:
        """They change only when a side or the number of partnerships does."""
        casual, lasting, wanted = self._sides or self._from_sides()
        present, forming = self._couples.total, 0.0
        partnered = lasting / present if present else 0.0
        if self._has_room(0) and self._has_room(self._second):
            forming = formation_rate(wanted, present, self._end_rate)
        ending = present * self._end_rate
        if self.thinning:
            forming *= self.thinning.most[FORMED]
            ending *= self.thinning.most[ENDED]
        self.rates = tuple.__new__(LayerRates, (casual, partnered, forming, ending))  # for speed
        return self.rates

    def along(self, source: int, infector: int) -> float:
        """The factor on the hazard, for a partnership between these two compartments."""
        return (self.rates or self.work_out_rates()).partnered

    def form(self, newcomer: Person | None = None, most: float | None = None) -> bool:
        """Pair two people below the cap, chosen in proportion to their activity.

        `most` stands in for the maximum relative rate, where none was allowed for in proposing.
        """
        side = self._side_of[newcomer.compartment_index] if newcomer else 0
        if self._has_room(side) and self._has_room(self._second - side):
            for _ in range(TRIES):
                two = self._candidates(newcomer, side)
                if two and two[0] is not two[1] and not self._model.network.has_edge(*two):
                    if self.thinning and not self.thinning.keeps_couple(
                        FORMED, self._in_order(*two), self._name, most
                    ):
                        return False
                    self._join(*two)
                    return True
        return False

    def dissolve(self) -> bool:
        couple = self._couples.pick(self._model.random.random)
        if self.thinning and not self.thinning.keeps_couple(ENDED, couple, self._name):
            return False
        self._part(couple)
        self._dissolved += 1
        return True

    def _open_pool(self, person: Person) -> Pool[Person] | WeightedPool[Person]:
        return self._open[self._cell_of[person.compartment_index]]

    def _has_room(self, side: int) -> bool:
        return self._open[side].total > 0

    def _candidates(self, newcomer: Person | None, side: int) -> Couple | None:
        random, others = self._model.random.random, self._open[self._second - side]
        return newcomer or self._open[side].pick(random), others.pick(random)

    def _in_order(self, a: Person, b: Person) -> Couple:
        return (b, a) if self._side_of[a.compartment_index] else (a, b)

    def pick_contact(self, flow: Flow) -> Couple:
        """(susceptible, infector) for one transmission."""
        random, rates = self._model.random.random, self.rates or self.work_out_rates()
        pools = [self.casual[compartment] for compartment in flow.actors]
        casual = rates.casual * pools[0].total * pools[1].total
        partnered = self.along(*flow.actors) * self.exposed[flow.source, flow.infector].total
        if not partnered or random() * (casual + partnered) < casual:
            return pools[0].pick(random), pools[1].pick(random)
        a, b = self.exposed[flow.source, flow.infector].pick(random)
        return (a, b) if a.compartment_index == flow.source else (b, a)

    def tallies(self) -> NetworkTallies:
        present = self._couples.total
        years = self._years + present * (self._model.year - self._counted_to)
        concurrent = self._concurrent[0], self._concurrent[self._second]
        return NetworkTallies(present, years, self._dissolved, self._left, *concurrent)

    def degrees(self) -> Array:
        counts = np.zeros((2, DEGREE_BINS), dtype=np.int64)
        for person, couples in self._couples_of.items():
            counts[self._side_of[person.compartment_index], min(len(couples), DEGREE_BINS - 1)] += 1
        return counts

    def _wanted(self) -> float:
        return self._from_sides().wanted

    def _from_sides(self) -> _FromSides:
        if not self._sides:
            settings, first, second = self._settings, self._sizes[0], self._sizes[self._second]
            casual, possible = settings.casual_share, first * second
            if self.uneven and possible:
                casual *= possible / (self._weights[0] * self._weights[self._second])
            pool, cap = self._one_pool, self._caps[1]
            lasting = (1 - settings.casual_share) * possible_pairs(first, second, pool) / (1 + pool)
            wanted = wanted_partnerships(settings.partners, cap, first, second, pool)
            self._sides = _FromSides(casual, lasting, wanted)
        return self._sides

    def _before_a_change(self) -> None:
        self.rates = None
        self._years += self._couples.total * (self._model.year - self._counted_to)
        self._counted_to = self._model.year

    def _file(self, couple: Couple) -> None:
        pool = self.exposed.get((couple[0].compartment_index, couple[1].compartment_index))
        if pool is not None:
            pool.add(couple)

    def _unfile(self, couple: Couple) -> None:
        pool = self.exposed.get((couple[0].compartment_index, couple[1].compartment_index))
        if pool is not None:
            pool.remove(couple)

    def _join(self, a: Person, b: Person) -> None:
        couple = self._in_order(a, b)
        self._before_a_change()
        self._couples.add(couple)
        self._file(couple)
        for person in couple:
            couples, side = self._couples_of[person], self._side_of[person.compartment_index]
            couples[couple] = None
            self._concurrent[side] += len(couples) == 2
            if len(couples) == self._caps[side]:
                self._open_pool(person).remove(person)
        self._model.network.add_edge(a, b, layer=self._name, formed_at=self._model.year)
        self._journal.note_couple(PAIRED, couple, self._index)

    def _part(self, couple: Couple) -> None:
        self._before_a_change()
        self._couples.remove(couple)
        self._unfile(couple)
        for person in couple:
            couples, side = self._couples_of[person], self._side_of[person.compartment_index]
            self._concurrent[side] -= len(couples) == 2
            if len(couples) == self._caps[side]:
                self._open_pool(person).add(person, self._activity[person])
            del couples[couple]
        self._model.network.remove_edge(*couple)
        self._journal.note_couple(PARTED, couple, self._index)
