"""Replay dated contacts, as `odes/scenario/dated.py` says. The agenda rings at each time stamp."""

from collections import defaultdict

import numpy as np

from abm.agents.agenda import Timer
from abm.agents.host import Host
from abm.agents.journal import Journal
from abm.agents.person import Person
from abm.agents.population import Population
from abm.shared import log
from abm.shared.founders import Founders, shuffled
from odes.scenario.dated import CERTAIN, too_few_contacts, worth_of_a_contact
from odes.scenario.scenario import Scenario
from odes.values import Array


class Replay:
    def __init__(
        self, model: Host, scenario: Scenario, population: Population, journal: Journal
    ) -> None:
        self._model, self._scenario, self._population, self._journal = (
            model,
            scenario,
            population,
            journal,
        )
        self._names = list(scenario.network)
        self._flows = defaultdict(list)  # by the layer's place, the source and the infector
        for k, flow in enumerate(scenario.equations.flows):
            if flow.layer in scenario.dated:
                self._flows[self._names.index(flow.layer), flow.source, flow.infector].append(k)
        self._worth = {n: worth_of_a_contact(scenario.network[n]) for n in scenario.dated}
        self._next = 0
        self._caught_at: dict[Person, float] = {}
        self._hazards_for: list[float] | None = None  # the counts
        self._hazards: list[float] = []

    def begin(self, people: list[Person], founders: Founders) -> None:
        self._people, self._contacts = people, founders.contacts.tolist()
        self._years = [*founders.contact_years.tolist(), np.inf]
        self._population.agenda.set(Timer(self._ring), self._years[0])

    def use(self, parameters: Array) -> None:
        self._parameters, self._hazards_for = parameters, None

    def shuffle_again(self) -> None:
        rest = np.array(self._contacts[self._next :]).reshape(-1, 3)
        self._contacts[self._next :] = shuffled(self._scenario, rest, self._model.rng).tolist()

    def _ring(self, timer: Timer) -> bool:
        """Up to this stamp's next transmission, so that `on_event` hears of each in turn."""
        transmitted = False
        while self._years[self._next] <= self._model.year and not transmitted:
            first, second, index = self._contacts[self._next]
            self._next += 1
            a, b = self._people[first], self._people[second]
            if a.left_at is None and b.left_at is None:
                if self._journal.wanted:
                    self._population.layers[self._names[index]].note_contact(a, b)
                transmitted = self._infects(index, a, b) or self._infects(index, b, a)
        self._population.agenda.set(timer, self._years[self._next])
        return transmitted

    def _infects(self, index: int, infector: Person, person: Person) -> bool:
        flows = self._flows.get((index, person.compartment_index, infector.compartment_index))
        if not flows or self._caught_at.get(infector) == self._model.year:
            return False
        name, population, draw = self._names[index], self._population, self._model.random.random()
        if population.counts != self._hazards_for:
            self._hazards_for = population.counts[:]
            counts = np.array(population.counts)
            self._hazards = self._scenario.equations.coefficients(counts, self._parameters).tolist()
        each = population.layers[name].possible * self._worth[name]
        chances = [max(self._hazards[k], 0) * each for k in flows]
        if population.thinning:
            rate_of = population.thinning.rate_of
            chances = [
                c * rate_of(k, person, infector) for c, k in zip(chances, flows, strict=True)
            ]
        if sum(chances) > CERTAIN:
            raise too_few_contacts(name, sum(chances), self._model.year)
        for k, chance in zip(flows, chances, strict=True):
            if (draw := draw - chance) < 0:
                flow = self._scenario.equations.flows[k]
                self._journal.contact, self._caught_at[person] = log.DATED, self._model.year
                population.happened[k] += 1
                population.transfer(person, flow.source, flow.target, k, infector)
                return True
        return False
