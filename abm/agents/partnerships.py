"""One layer's partnerships: who has them, how they form and end, and who they expose."""

import math
from collections.abc import Callable
from typing import Any, cast

from abm.agents.host import Host
from abm.agents.journal import Journal
from abm.agents.person import Person
from abm.agents.pools import Entry, Pool, WeightedPool
from abm.agents.thinning import ENDED, FORMED, Thinning
from abm.shared import laws
from abm.shared.batch import DEGREE_BINS
from abm.shared.log import CASUAL, IN_PARTNERSHIP, PAIRED, PARTED
from abm.shared.outputs import NetworkTallies
from odes.declaration.parts import NOBODY, Flow
from odes.scenario.partnerships import (
    TRIES,
    formation_rate,
    partners_level,
    possible_pairs,
    wanted_partnerships,
)
from odes.scenario.scenario import Scenario
from odes.values import Array

Pair = tuple[Person, Person]
_MOST_OFFERS = 200  # of a starting partnership, at a relative rate of 1, before it is given up


class Couple(Entry[Pair]):
    """Its people have the first side first."""

    __slots__ = "exposure", "formed_at"
    exposure: Entry[Pair]  # among the couples that can transmit, while it is one
    formed_at: float


class Member(Entry[Person]):
    """Someone on a side, as an entry among those with room for a partner."""

    __slots__ = "activity", "casual", "cell", "partners", "side"
    activity: int
    casual: Entry[Person]  # among those in their compartment
    cell: int
    partners: dict[Person, Couple]
    side: int


class NetworkLayer:
    def __init__(self, model: Host, scenario: Scenario, name: str, journal: Journal) -> None:
        self._name, self._index = name, list(scenario.network).index(name)
        self._model, self._journal = model, journal
        self._settings = settings = scenario.network[name]
        layer = scenario.equations.layers[name]
        # What a contact flow's hazard is multiplied by, for each possible pair and for each
        # partnership; then partnerships formed and ended a year. None until they are next needed.
        self.rates: tuple[float, float, float, float] | None = None
        self._end_rate = 1 / settings.duration
        self.thinning: Thinning | None = None
        self.graph: Any = None  # of NetworkX, to keep up to date once somebody has asked for it
        self.mixing = scenario.cells[name]
        self.between: list[list[int]] = []  # partnerships by [cell, cell], if it is split
        self.uneven, self.is_by_group = any(settings.spreads), settings.is_by_group
        self._one_pool = layer.one_pool
        self._second = 0 if layer.one_pool else 1
        side_of = dict.fromkeys(layer.second, 1) | dict.fromkeys(layer.first, 0)
        compartments = range(len(scenario.initial) + 1)  # NOBODY indexes the last
        self._side_of = [side_of.get(compartment, NOBODY) for compartment in compartments]
        self._cell_of = [*self.mixing.cell_of.tolist(), NOBODY]
        # These are by cell.
        self._groups = [settings.groups[group] for group in self.mixing.group_of]
        self._cell_sizes = [0] * self.mixing.cells
        self._caps = [group.cap for group in self._groups]
        self._pairings = [laws.pairing(settings, group) for group in self._groups]
        self._by_degree: list[Any] = [pairing.by_degree.tolist() for pairing in self._pairings]
        self._tuned_for = dict.fromkeys(settings.floating_sides, 0.0)  # each one's level
        self._one_spread = settings.spreads[0] == settings.spreads[1]
        self._activity: dict[Person, tuple[int, int]] = {}  # with the side that it was drawn for
        self.members: dict[Person, Member] = {}
        self._former: dict[Person, dict[Person, float]] = {}  # and when they last parted
        self._just_left: list[Person] = []  # whose former partners `on_event` may yet ask for
        self._sizes, self._weights, self._concurrent = [0, 0], [0, 0], [0, 0]
        self._casual = self._lasting = self._wanted = 0.0  # these three follow from those
        by_activity = WeightedPool[Person] if self.uneven else Pool[Person]
        by_weight = WeightedPool[Person] if any(self._by_degree) else by_activity
        self._open = [by_weight() for _ in range(self.mixing.cells)]  # those below the cap
        self.casual = {compartment: by_activity() for compartment in side_of}
        self._couples: Pool[Pair] = Pool()
        # Only couples that can transmit are filed here, so no event is spent on the others.
        self.exposed: list[list[Any]] = [[None] * len(compartments) for _ in compartments]
        for flow in scenario.equations.flows:
            if flow.layer == name and not self.exposed[flow.source][flow.infector]:
                pool = self.exposed[flow.source][flow.infector] = Pool[Pair]()
                self.exposed[flow.infector][flow.source] = pool
        self._years, self._counted_to = 0.0, model.year
        self._dissolved = self._left = 0

    @property
    def couples(self) -> list[Couple]:
        return cast(list[Couple], self._couples.entries)

    def wire(self, founders: list[Person], edges: Array | None) -> None:
        """Make the starting network: these edges, and random ones unless it was supplied."""
        for a, b in [] if edges is None else edges.tolist():
            self._join(founders[a], founders[b])
        if not self._settings.graph:
            for _ in range(int(self._wanted + 0.5) - self._couples.total):
                self.form()
            self._shuffle(self.form, choosy=self.mixing.is_split)

    def rewire(self, thinning: Thinning) -> bool:
        """Draw again each starting couple that is turned down. Returns whether any was."""
        couples = [] if self._settings.graph else self.couples
        unwanted = [c for c in couples if not thinning.keeps_couple(FORMED, c.item, self._name)]
        if not unwanted:
            return False

        def form_one() -> bool:
            offers = range(math.ceil(_MOST_OFFERS * thinning.most[FORMED]))
            return any(self.form() for _ in offers)

        for couple in unwanted:
            self._part(*couple.item)
        if all(form_one() for _ in unwanted):
            self._shuffle(form_one, choosy=True)
        return True

    def _shuffle(self, form: Callable[[], bool], *, choosy: bool) -> None:
        for _ in range(laws.shuffles_needed(self._settings, self._couples.total, choosy=choosy)):
            pair = self._couples.pick(self._model.random.random)
            self._part(*pair)
            if not form():
                self._join(*pair)

    def use(self, parameters: Array) -> None:
        """From now on. Only a mixing depends on them."""

    def note_all(self) -> None:
        for couple in self.couples:
            self._journal.note_couple(PAIRED, couple.item, self._index)

    def release(self, person: Person, target: int) -> None:
        """Before `person` moves to `target`, or leaves."""
        if member := self.members.get(person):
            if self._settings.casual_share:
                self.casual[person.compartment_index].remove(member.casual)
            if member.side == self._side_of[target]:
                for couple in member.partners.values():
                    self._unfile(couple)
                return
            if member.partners:
                self._left += len(member.partners)
                for couple in list(member.partners.values()):
                    self._part(*couple.item)
            del self.members[person]
            self._open[member.cell].remove(member)
            self._resize(member, -1)
        if target == NOBODY and (self.uneven or self._former):
            self._forget(person)

    def _forget(self, person: Person) -> None:
        self._activity.pop(person, None)
        if self._just_left and self._just_left[0].left_at != self._model.year:
            while self._just_left:
                self._former.pop(self._just_left.pop(), None)
        self._just_left.append(person)

    def partners_of(self, person: Person, since: float | None) -> list[Person]:
        present = self.members[person].partners if person in self.members else {}
        former = self._former.get(person, {}) if since is not None else {}
        return [*present, *(other for other, year in former.items() if year >= (since or 0))]

    def activity_of(self, person: Person) -> float:
        return self.members[person].activity / laws.ACTIVITY_UNIT

    def note_contact(self, a: Person, b: Person) -> None:
        if a in self.members and b in self.members:
            self._remember(a, b)

    def _remember(self, a: Person, b: Person) -> None:
        """That these two were together until now."""
        for one, other in ((a, b), (b, a)):
            self._former.setdefault(one, {})[other] = self._model.year

    def admit(self, person: Person, with_partners: bool) -> None:
        """After `person` has arrived or moved."""
        compartment = person.compartment_index
        side = self._side_of[compartment]
        activity = self._drawn_activity(person, side) if self.uneven else laws.ACTIVITY_UNIT
        if side == NOBODY:
            return
        if member := self.members.get(person):
            if self._settings.casual_share:
                self.casual[compartment].add(member.casual)
            for couple in member.partners.values():
                self._file(couple)
            return
        cell = self._cell_of[compartment]
        by_degree = self._by_degree[cell]
        member = self.members[person] = Member(person, by_degree[0] if by_degree else activity)
        member.activity, member.side, member.partners = activity, side, {}
        member.cell = cell
        if self._settings.casual_share:
            member.casual = Entry(person, activity)
            self.casual[compartment].add(member.casual)
        self._open[member.cell].add(member)
        self._resize(member, 1)
        if with_partners:
            mean = self._level(side) * self._groups[cell].proportion
            cap = self._caps[cell]
            load = (
                laws.load_at(mean, cap, self._pairings[cell].demand) * activity / laws.ACTIVITY_UNIT
            )
            for _ in range(laws.draw_partner_count(self._model.rng, load, cap, by_degree)):
                self.form(person, most=1)

    def _drawn_activity(self, person: Person, side: int) -> int:
        """For life, unless they change to a side that has another spread."""
        side = 0 if self._one_spread else side
        activity, drawn_for = self._activity.get(person, (0, NOBODY))
        if side not in (NOBODY, drawn_for):
            activity = laws.draw_activity(self._model.rng, self._settings.spreads[side])
            self._activity[person] = activity, side
        return activity

    def _resize(self, member: Member, change: int) -> None:
        settings, sizes, pool = self._settings, self._sizes, self._one_pool
        sizes[member.side] += change
        self._cell_sizes[member.cell] += change
        first, second, self.rates = sizes[0], sizes[self._second], None
        self._casual = settings.casual_share
        if self.uneven:
            self._weights[member.side] += change * member.activity
            if first and second:
                self._casual *= first * second / (self._weights[0] * self._weights[self._second])
        possible = possible_pairs(first, second, pool)
        self._lasting = (1 - settings.casual_share) * possible / (1 + pool)
        self._wanted = wanted_partnerships(self._groups, self._cell_sizes, pool)

    def _level(self, side: int) -> float:
        ends = self._wanted * (1 + self._one_pool)
        return partners_level(self._groups, self._cell_sizes, ends, side)

    def _tune(self, side: int) -> None:
        level = self._level(side)
        if not laws.is_out_of_tune(level, self._tuned_for[side], self._sizes[side]):
            return
        self._tuned_for[side] = level
        for cell, group in enumerate(self._groups):
            if group.side == side:
                self._pairings[cell] = laws.pairing(self._settings, group, level)
                self._by_degree[cell] = self._pairings[cell].by_degree.tolist()
        for member in self.members.values():
            if member.side == side and self._has_room_for_more(member):
                self._close(member)
                self._reopen(member)

    def _has_room_for_more(self, member: Member) -> bool:
        return len(member.partners) < self._caps[member.cell]

    def _close(self, member: Member) -> None:
        self._open[member.cell].remove(member)

    def _reopen(self, member: Member) -> None:
        by_degree = self._by_degree[member.cell]
        member.weight = by_degree[len(member.partners)] if by_degree else member.activity
        self._open[member.cell].add(member)

    def work_out_rates(self) -> tuple[float, float, float, float]:
        """They change only when a side or the number of partnerships does."""
        for side in self._tuned_for:
            self._tune(side)
        present = self._couples.total
        ending, forming = present * self._end_rate, 0.0
        if self._has_room():
            forming = formation_rate(self._wanted, present, self._end_rate)
        if self.thinning:
            forming *= self.thinning.most[FORMED]
            ending *= self.thinning.most[ENDED]
        self.rates = self._casual, self._lasting / present if present else 0.0, forming, ending
        return self.rates

    @property
    def possible(self) -> float:
        """Pairs."""
        first, second = self._sizes[0], self._sizes[self._second]
        return possible_pairs(first, second, self._one_pool) / (1 + self._one_pool)

    def along(self, source: int, infector: int) -> float:
        """The factor on the hazard, for a partnership between these two compartments."""
        return self._lasting / (self._couples.total or 1)

    def form(self, newcomer: Person | None = None, most: float | None = None) -> bool:
        """Pair two people below the cap, chosen in proportion to their activity.

        `most` stands in for the maximum relative rate, where none was allowed for in proposing.
        """
        tries = TRIES if self._has_room() else 0
        while tries:
            tries -= 1
            a, b = self._candidates(newcomer)
            if a and b and a is not b and b not in self.members[a].partners:
                if self.thinning:
                    pair = (b, a) if self.members[a].side else (a, b)
                    if not self.thinning.keeps_couple(FORMED, pair, self._name, most):
                        return False
                self._join(a, b)
                return True
        return False

    def dissolve(self) -> bool:
        pair = self._couples.pick(self._model.random.random)
        if self.thinning and not self.thinning.keeps_couple(ENDED, pair, self._name):
            return False
        self._part(*pair)
        self._dissolved += 1
        return True

    def _has_room(self) -> bool:
        """On both sides."""
        return self._open[0].total > 0 < self._open[self._second].total

    def _candidates(self, newcomer: Person | None) -> tuple[Person | None, Person | None]:
        random = self._model.random.random
        if newcomer:
            return newcomer, self._open[self._second - self.members[newcomer].side].pick(random)
        return self._open[0].pick(random), self._open[self._second].pick(random)

    def pick_contact(self, flow: Flow) -> Pair:
        """(susceptible, infector) for one transmission."""
        random, exposed = self._model.random.random, self.exposed[flow.source][flow.infector]
        at_risk, cases = self.casual[flow.source], self.casual[flow.infector]
        casual = self._casual * at_risk.total * cases.total
        partnered = self.along(flow.source, flow.infector) * exposed.total
        if not partnered or random() * (casual + partnered) < casual:
            self._journal.contact = CASUAL
            return at_risk.pick(random), cases.pick(random)
        self._journal.contact = IN_PARTNERSHIP
        a, b = exposed.pick(random)
        return (a, b) if a.compartment_index == flow.source else (b, a)

    def tallies(self) -> NetworkTallies:
        present = self._couples.total
        years = self._years + present * (self._model.year - self._counted_to)
        concurrent = self._concurrent[0], self._concurrent[self._second]
        return NetworkTallies(present, years, self._dissolved, self._left, *concurrent)

    def count_degrees(self, counts: Array) -> None:
        """Add everyone to [group, number of partners]."""
        for member in self.members.values():
            group = self.mixing.group_of[member.cell]
            counts[group, min(len(member.partners), DEGREE_BINS - 1)] += 1

    def _file(self, couple: Couple) -> None:
        a, b = couple.item
        if pool := self.exposed[a.compartment_index][b.compartment_index]:
            couple.exposure = Entry(couple.item)
            pool.add(couple.exposure)

    def _unfile(self, couple: Couple) -> None:
        a, b = couple.item
        if pool := self.exposed[a.compartment_index][b.compartment_index]:
            pool.remove(couple.exposure)

    def _join(self, a: Person, b: Person) -> None:
        first, second, year = self.members[a], self.members[b], self._model.year
        if first.side:
            a, b, first, second = b, a, second, first
        self._years += self._couples.total * (year - self._counted_to)
        self._counted_to, self.rates = year, None
        couple = first.partners[b] = second.partners[a] = Couple((a, b))
        couple.formed_at = year
        self._couples.add(couple)
        self._file(couple)
        for member in (first, second):
            degree = len(member.partners)
            if degree == 2:
                self._concurrent[member.side] += 1
            cap = self._caps[member.cell]
            if degree == cap or (degree < cap and self._by_degree[member.cell]):
                self._close(member)
                if degree < cap:
                    self._reopen(member)
        if self.graph is not None:
            self.graph.add_edge(a, b, layer=self._name, formed_at=year)
        if self._journal.wanted:
            self._journal.note_couple(PAIRED, couple.item, self._index)

    def _part(self, a: Person, b: Person) -> None:
        first, second, year = self.members[a], self.members[b], self._model.year
        self._years += self._couples.total * (year - self._counted_to)
        self._counted_to, self.rates = year, None
        couple = first.partners.pop(b)
        del second.partners[a]
        for member in (first, second):
            before, cap = len(member.partners) + 1, self._caps[member.cell]
            if before == 2:
                self._concurrent[member.side] -= 1
            if before == cap or (before < cap and self._by_degree[member.cell]):
                if before < cap:
                    self._close(member)
                self._reopen(member)
        self._couples.remove(couple)
        self._unfile(couple)
        if self.graph is not None:
            self.graph.remove_edge(a, b)
        if self._journal.wanted:
            self._remember(a, b)
            self._journal.note_couple(PARTED, couple.item, self._index)
