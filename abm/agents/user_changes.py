"""Changes that a subclass makes to people. Each counts as a declared event does."""

import functools
from collections import Counter
from collections.abc import Callable

import numpy as np

from abm.agents.host import Host
from abm.agents.journal import Journal
from abm.agents.person import Person
from abm.agents.population import Population
from abm.shared import by_hand
from odes import values
from odes.declaration.cumulative import NamedEvent, cumulative_of
from odes.declaration.equations import Equations, Route
from odes.declaration.parts import NOBODY, Kind
from odes.errors import InputError, pick, shown
from odes.scenario.scenario import Scenario
from odes.values import Array


class Hand:
    def __init__(
        self,
        model: Host,
        scenario: Scenario,
        population: Population,
        journal: Journal,
        before_a_change: Callable[[str], None],
    ) -> None:
        self._model, self._scenario, self._equations = model, scenario, scenario.equations
        self._population, self._journal, self._before = population, journal, before_a_change
        self._tally = Counter[by_hand.Change]()  # of those that are not one of the model's flows

    def add(self, compartment: str) -> Person:
        target = self._index(compartment)
        self._before("add anyone")
        event = NamedEvent(by_hand.ADDED, self._equations.compartments[target].group)
        return self._population.enter(target, self._counted(event, NOBODY))

    def infect(self, person: Person, into: str, by: Person | None, layer: str | None) -> bool:
        target, compartments = self._index(into), self._equations.compartments
        _check_present(person, "infected")
        if person.infected:
            raise InputError(f"person {person.number} is infected already; `move_to` moves a case.")
        if not compartments[target].infected:
            raise InputError(f"{compartments[target].name} is not an infected compartment.")
        if by is not None and not (isinstance(by, Person) and by.infected and by.left_at is None):
            raise InputError(f"by = {shown(by)} must be a Person who is infected, and still here.")
        name = by_hand.BY_HAND if layer is None else values.text(layer, "layer")
        route = Route(name, by.group if by else by_hand.UNKNOWN_SOURCE, compartments[target].group)
        self._before("infect anyone")
        ends = person.compartment_index, target, by.compartment_index if by else NOBODY
        flow = _contacts(self._equations).get((name, *ends), NOBODY)
        if flow != NOBODY:
            route = self._equations.routes[self._equations.route_of[flow]]
        if self._is_blocked(route):
            return False
        self._transfer(person, target, self._counted(route, flow), by)
        return True

    def _is_blocked(self, route: Route) -> bool:
        blocking = self._scenario.blocking
        if blocking is None or self._model.year < blocking.year:
            return False
        is_declared = route in self._equations.routes
        return (route if is_declared else by_hand.as_one_route(route)) in blocking.routes

    def move(self, person: Person, compartment: str, event: str | None) -> None:
        _check_present(person, "moved")
        target = self._index(compartment)
        if self._equations.infected[target] and not person.infected:
            self.infect(person, compartment, None, None)
        elif target != person.compartment_index:
            self._before("move anyone")
            self._undergo(person, target, by_hand.MOVED if event is None else event)

    def remove(self, person: Person, event: str | None) -> None:
        self._before("remove anyone")
        self._undergo(person, NOBODY, by_hand.REMOVED if event is None else event)

    def _undergo(self, person: Person, target: int, name: str) -> None:
        event = NamedEvent(values.text(name, "event"), person.group)
        flow = _moves(self._equations).get((name, person.compartment_index, target), NOBODY)
        if self._population.clocks:
            self._population.clocks.stop(person, name)
        self._transfer(person, target, self._counted(event, flow), None)

    def _transfer(self, person: Person, target: int, cause: int, by: Person | None) -> None:
        self._population.transfer(person, person.compartment_index, target, cause, by)

    def _counted(self, change: by_hand.Change, flow: int) -> int:
        """Returns its cause, for the journal."""
        if flow != NOBODY:
            self._population.happened[flow] += 1
        elif isinstance(change, Route) or change.group in self._equations.groups:
            self._tally[change] += 1
        return self._journal.cause_of(change)

    def _index(self, compartment: str) -> int:
        names = self._equations.names
        return names.index(pick(compartment, names, "compartment"))

    def add_to(self, outputs: dict[str, Array]) -> dict[by_hand.Change, float]:
        """Count these in the outputs that have a column for them; and return the rest."""
        others = {}
        for change, count in self._tally.items():
            output = "named_events"
            columns = list[by_hand.Change](cumulative_of(self._equations).events)
            if isinstance(change, Route):
                output, columns = "infections", list(self._equations.routes)
            if change in columns:
                outputs[output] = outputs[output] + count * np.array([c == change for c in columns])
            else:
                others[change] = float(count)
        return others


@functools.cache
def _contacts(equations: Equations) -> dict[tuple[str, int, int, int], int]:
    """The first flow with each layer, source, target and infector."""
    flows = reversed(list(enumerate(equations.flows)))
    return {(flow.layer, flow.source, flow.target, flow.infector): k for k, flow in flows}


@functools.cache
def _moves(equations: Equations) -> dict[tuple[str, int, int], int]:
    """The first flow with each name, source and target. One who departs goes to NOBODY."""
    return {
        (flow.name, flow.source, flow.target if flow.kind == Kind.MOVE else NOBODY): k
        for k, flow in reversed(list(enumerate(equations.flows)))
        if flow.kind != Kind.CONTACT
    }


def _check_present(person: Person, what: str) -> None:
    if person.left_at is not None:
        raise InputError(f"person {person.number} has left and cannot be {what}.")
