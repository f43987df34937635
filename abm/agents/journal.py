"""Note what happens: in the log for the history, and as events for `on_event`."""

from collections import deque
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from abm.agents.host import Host
from abm.agents.person import Event, Person
from abm.agents.reporters import added_attributes, is_plain
from abm.agents.thinning import ENDED, FORMED
from abm.shared import log
from abm.shared.by_hand import Change
from abm.shared.history import History
from odes.declaration.parts import NOBODY
from odes.errors import InputError
from odes.scenario.scenario import Scenario

CAMPAIGN = -2  # a cause, beside the flows and NOBODY
_COUPLE = -2  # in place of a compartment


def _file_attributes(person: Person, by_name: dict[str, dict[int, Any]]) -> None:
    for name, value in added_attributes(person).items():
        by_name.setdefault(name, {})[person.number] = value


class Journal:
    def __init__(self, model: Host, scenario: Scenario, listens: bool, subclassed: bool) -> None:
        self.wanted = False  # until the founders are in, whom the history knows from the start
        self.unannounced: deque[Event] = deque()
        self.contact = log.CASUAL  # how the latest infection in a layer with a network passed
        self.labels: dict[int, Hashable] = {}  # by number: from a supplied graph
        self.keeps_attributes = subclassed
        self._attributes: dict[str, dict[int, Any]] = {}  # of those who left: by name, then number
        self._model, self._scenario = model, scenario
        self._listens, self._keeps_history = listens, True
        self._infected = scenario.equations.infected
        self._layers = list(scenario.network)
        self._log = log.Log()
        self._flows = len(scenario.equations.flows)
        self._by_hand: dict[Change, int] = {}  # their causes, which come after the flows
        self._unlogged: list[float] = []  # rows end to end, which NumPy takes in fastest

    def skip_history(self) -> None:
        self._keeps_history, self.wanted = False, self._listens

    def cause_of(self, change: Change) -> int:
        cause = self._by_hand.setdefault(change, self._flows + len(self._by_hand))
        if cause > np.iinfo(log.ROW["cause"]).max:
            raise InputError("changes by hand have too many names: use few, for kinds of event.")
        return cause

    def name_of(self, cause: int) -> str:
        """Of the event by which someone was removed by hand."""
        return list(self._by_hand)[cause - self._flows][0]

    def note_move(
        self, cause: int, person: Person, source: int, target: int, infector: Person | None
    ) -> None:
        year = self._model.year
        if self._keeps_history:
            other = NOBODY if infector is None else infector.number
            self._unlogged += year, person.number, other, source, cause, target, self.contact
        if self._listens and NOBODY != cause < self._flows:
            equations, name, layer = self._scenario.equations, "campaign", None
            if cause != CAMPAIGN:
                flow = equations.flows[cause]
                name = "recruitment" if source == NOBODY != flow.source else flow.name
                layer = flow.layer or None
            names = (*equations.names, None)
            self.unannounced.append(
                Event(year, name, person, names[source], names[target], infector, layer)
            )

    def note_couple(self, what: int, couple: tuple[Person, Person], layer: int) -> None:
        if not self.wanted:
            return
        year, (first, second) = self._model.year, couple
        if self._keeps_history:
            self._unlogged += year, first.number, second.number, what, layer, _COUPLE, NOBODY
        if self._listens:
            name = FORMED if what == log.PAIRED else ENDED
            self.unannounced.append(
                Event(year, name, first, None, None, second, self._layers[layer])
            )

    @contextmanager
    def restating_couples(self) -> Iterator[None]:
        """Forget all partnerships so far. Those noted meanwhile are the starting ones."""
        self.flush()
        moves = log.ENTERED, log.MOVED, log.INFECTED, log.LEFT
        self._log = log.Log(self._log.read(moves, self._model.year))
        waiting = [event for event in self.unannounced if event.name not in (FORMED, ENDED)]
        yield
        self.unannounced.clear()
        self.unannounced.extend(waiting)

    def note_attributes(self, person: Person) -> None:
        _file_attributes(person, self._attributes)

    def _by_attribute(self, entered: int) -> dict[str, dict[int, Any]]:
        attributes = {name: dict(by_person) for name, by_person in self._attributes.items()}
        for agent in self._model.agents:
            if isinstance(agent, Person):
                _file_attributes(agent, attributes)
        for name, by_person in attributes.items():
            if is_plain(usual := getattr(self._model.person_class, name, None)):
                attributes[name] = dict.fromkeys(range(entered), usual) | by_person
        return attributes

    def flush(self) -> None:
        """A move was noted with its source in place of `what`, which follows from both ends."""
        noted = np.array(self._unlogged, dtype=float).reshape(-1, len(log.ROW.descr))
        rows = np.rec.fromarrays(noted.T, dtype=log.ROW).view(np.ndarray)
        is_move = rows["compartment"] != _COUPLE
        source, target = rows["what"][is_move], rows["compartment"][is_move]
        rows["what"][is_move] = np.select(
            [source == NOBODY, target == NOBODY, self._infected[target] > self._infected[source]],
            [log.ENTERED, log.LEFT, log.INFECTED],
            log.MOVED,
        )
        rows["compartment"] = NOBODY
        rows["compartment"][is_move] = np.where(target == NOBODY, source, target)
        rows["cause"] = np.maximum(rows["cause"], NOBODY)  # a campaign has none
        self._log.extend(rows)
        self._unlogged.clear()

    def history(self, entered: int) -> History:
        self.flush()
        attributes = self._by_attribute(entered) if self.keeps_attributes else {}
        return History(
            self._scenario,
            self._log,
            self._model.year,
            self.labels,
            attributes,
            list(self._by_hand),
        )
