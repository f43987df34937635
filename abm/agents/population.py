"""Who is in which compartment, and what an event does to them."""

from collections.abc import Iterable
from math import floor
from operator import attrgetter
from typing import Any

import networkx as nx
import numpy as np

from abm.agents.agenda import Agenda
from abm.agents.clocks import Clocks
from abm.agents.host import Host
from abm.agents.journal import CAMPAIGN, Journal
from abm.agents.mixed_layer import MixedLayer
from abm.agents.partnerships import NetworkLayer
from abm.agents.person import Person
from abm.agents.thinning import Thinning
from abm.shared.engine import MESA
from abm.shared.founders import Founders
from odes.declaration.parts import NOBODY, Kind
from odes.errors import InputError, pick
from odes.scenario.campaigns import Campaign
from odes.scenario.scenario import Scenario
from odes.values import Array


class Population:
    def __init__(self, model: Host, scenario: Scenario, journal: Journal) -> None:
        equations = scenario.equations
        self.compartments = equations.compartments
        self.counts = [0.0] * len(equations.names)
        self.happened = [0] * len(equations.flows)
        self.cases = 0
        self.awaited: int | None = None  # the number of the person who is being made
        self.layers = {
            name: (MixedLayer if scenario.cells[name].is_split else NetworkLayer)(
                model, scenario, name, journal
            )
            for name in scenario.network
        }
        self._layers = list(self.layers.values())
        self._graph: Any = None
        self.thinning: Thinning | None = None
        self.agenda = Agenda()
        self.clocks = (
            Clocks(model, scenario, self.agenda, self.happen) if scenario.durations else None
        )
        self._model, self._scenario, self._journal = model, scenario, journal
        self._flows = equations.flows
        self._counted = [k for k, flow in enumerate(equations.flows) if flow.counted_in]
        # Plain tuples, which the inner loop unpacks faster than it could read fields.
        self._effects = [
            (f.source, f.target, f.infector, self.layers.get(f.layer), f.kind is Kind.DEPARTURE)
            for f in equations.flows
        ]
        self._is_infected = [*equations.infected.tolist(), False]  # NOBODY indexes the last
        self._pools: list[list[Person]] = [[] for _ in equations.names]
        self._lived = [0.0] * len(equations.names)  # person-years, up to `_counted_to`
        self._counted_to = [scenario.start_year] * len(equations.names)
        self.entered = 0
        self._founded = False

    def populate(self, given: Founders) -> list[Person]:
        """Make the starting people and their partnerships."""
        self._journal.labels.update(given.labels)
        founders = [
            self.enter(compartment, NOBODY)
            for compartment, count in enumerate(self._scenario.initial.values())
            for _ in range(count)
        ]
        if self.clocks:
            self.clocks.begin_in_progress(founders)
        for name, layer in self.layers.items():
            layer.wire(founders, given.edges.get(name))
        self._founded = self._journal.wanted = True
        for layer in self.layers.values():
            layer.note_all()
        self._journal.unannounced.clear()
        if not self.cases:
            self._model.extinct_at = self._model.year
        return founders

    def thin_by(self, thinning: Thinning) -> None:
        """From now on; and in choosing the starting partners, before any time has passed."""
        self.thinning, self._journal.wanted, wanted = thinning, False, self._journal.wanted
        for layer in self.layers.values():
            layer.thinning, layer.rates = thinning, None
        rewired = [layer.rewire(thinning) for layer in self.layers.values()]
        self._journal.wanted = wanted
        if any(rewired):
            with self._journal.restating_couples():
                for layer in self.layers.values():
                    layer.note_all()

    def network(self) -> nx.Graph:
        """Built when it is first asked for, and kept up to date from then on."""
        if not self.layers:
            return nx.Graph()
        if self._graph is None:
            self._graph = nx.Graph()
            people = (person for pool in self._pools for person in pool)
            self._graph.add_nodes_from(sorted(people, key=attrgetter("number")))
            for name, layer in self.layers.items():
                layer.graph = self._graph
                for couple in sorted(layer.couples, key=attrgetter("formed_at")):
                    self._graph.add_edge(*couple.item, layer=name, formed_at=couple.formed_at)
        return self._graph

    def layer_called(self, name: str) -> str:
        return pick(name, self._scenario.equations.layers, "layer")

    def activity_of(self, person: Person, layer: str) -> float:
        name = self.layer_called(layer)
        if self.awaited == person.number:
            raise InputError("activity is drawn after a Person's __init__: ask for it later.")
        declared = self._scenario.equations.layers[name]
        is_in_layer = person.compartment_index in (*declared.first, *declared.second)
        if person.left_at is not None or not is_in_layer:
            return 0.0
        return self.layers[name].activity_of(person) if name in self.layers else 1.0

    def check_size(self, more: float = 0) -> None:
        if (people := sum(self.counts) + more) > MESA.most_people:
            raise MESA.explosion(people, self._model.year)

    def with_counters(self) -> Array:
        """The counts. A total that counts events holds no agents of its own."""
        equations = self._scenario.equations
        return self.counts + equations.counted[:, self._counted] @ [
            self.happened[k] for k in self._counted
        ]

    def person_years(self) -> Array:
        """So far, by compartment."""
        return self._lived + self.counts * (self._model.year - np.array(self._counted_to))

    def carry_out(self, campaigns: Iterable[Campaign]) -> None:
        for campaign in campaigns:
            source, target, _ = campaign
            people = campaign.draw_people(self.counts, self._model.rng)
            if source == NOBODY:
                self.check_size(more=people)
                for _ in range(people):
                    self.enter(target, CAMPAIGN)
            else:
                for person in self._model.random.sample(self._pools[source], people):
                    self.transfer(person, source, target, CAMPAIGN, None)

    def happen(self, k: int, person: Person | None) -> bool:
        """Carry out flow k, choosing the people unless a clock has. False if it is turned down."""
        source, target, infected, layer, departs = self._effects[k]
        infector = None
        if layer is not None:
            person, infector = layer.pick_contact(self._flows[k])
        elif person is None and source != NOBODY:
            random, pool = self._model.random.random, self._pools[source]
            person = pool[floor(random() * len(pool))]
            if infected != NOBODY:
                pool = self._pools[infected]
                infector = pool[floor(random() * len(pool))]
        if self.thinning and not self.thinning.keeps_flow(k, person, infector):
            return False
        self.happened[k] += 1
        if person is not None:
            self.transfer(person, source, NOBODY if departs else target, k, infector)
        if person is None or (departs and target != NOBODY):
            self.enter(target, k)
        return True

    def enter(self, compartment: int, cause: int) -> Person:
        model, self.awaited = self._model, self.entered
        person = model.person_class(model, self.entered, compartment)
        self.awaited = None
        self.entered += 1
        if self._graph is not None:
            self._graph.add_node(person)
        self.transfer(person, NOBODY, compartment, cause, None)
        return person

    def transfer(
        self, person: Person, source: int, target: int, cause: int, infector: Person | None
    ) -> None:
        """Move someone between compartments. NOBODY at either end is the outside world.

        `cause` is the flow, CAMPAIGN, NOBODY for a founder, or what the journal has for a change
        by hand.
        """
        year, counts, lived, since = self._model.year, self.counts, self._lived, self._counted_to
        if source != NOBODY:
            for layer in self._layers:
                layer.release(person, target)
            pool = self._pools[source]
            last = pool.pop()
            if last is not person:
                pool[person.pool_index], last.pool_index = last, person.pool_index
            lived[source] += counts[source] * (year - since[source])
            since[source] = year
            counts[source] -= 1.0
        if change := self._is_infected[target] - self._is_infected[source]:
            self._count_case(person, change, infector)
        if self._journal.wanted:
            self._journal.note_move(cause, person, source, target, infector)
        if self.clocks:
            self.clocks.follow(person, target)
        if target == NOBODY:
            if self._graph is not None:
                self._graph.remove_node(person)
            person.left_at = year
            person.left_because = (
                self._flows[cause].name
                if cause < len(self._flows)
                else self._journal.name_of(cause)
            )
            person.remove()
            if self._journal.keeps_attributes:
                self._journal.note_attributes(person)
            return
        pool = self._pools[target]
        person.compartment_index, person.pool_index = target, len(pool)
        pool.append(person)
        lived[target] += counts[target] * (year - since[target])
        since[target] = year
        counts[target] += 1.0
        for layer in self._layers:
            layer.admit(person, self._founded)

    def _count_case(self, person: Person, change: int, infector: Person | None) -> None:
        model = self._model
        self.cases += change
        model.extinct_at = None if self.cases else model.year
        if change > 0 and person.infected_at is None:
            person.infected_at = model.year
            person.infected_by = infector.number if infector else None
