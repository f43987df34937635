"""What `counts` and `leaps` add up beside the counts: person-years, and events of each kind."""

import numpy as np

from abm.shared.outputs import Outputs
from odes.declaration.equations import Equations
from odes.declaration.parts import NOBODY
from odes.declaration.totals import totals_of
from odes.values import Array


class Tallies:
    """Without `totals`, only infections are counted."""

    def __init__(self, equations: Equations, totals: bool) -> None:
        events = totals_of(equations).event_of if totals else [NOBODY] * len(equations.flows)
        kinds = list(zip(equations.route_of, map(int, events), strict=True))
        # For each counter: its route and its named event, of which an infected birth has both.
        self._kinds = [kind for kind in dict.fromkeys(kinds) if kind != (NOBODY, NOBODY)]
        numbers = {kind: number for number, kind in enumerate(self._kinds)}
        self.counter_of = np.array([numbers.get(kind, NOBODY) for kind in kinds], dtype=int)
        self.counters = len(self._kinds)

        # Person-years are kept for each group's uninfected, and then for each group's infected.
        groups = len(equations.groups)
        self.classes = 2 * groups * totals
        own = equations.members.argmax(axis=0) + groups * equations.infected
        self.class_of = np.where(equations.counters | (not totals), NOBODY, own)  # by compartment

    def places(self, outputs: Outputs) -> Array:
        """For each class and then each counter, the two columns that it adds to, or NOBODY."""

        def column(output: str, index: int) -> int:
            return NOBODY if index == NOBODY else outputs.places[output].start + index

        groups = range(self.classes // 2)
        rows = [(column("person_years", g), column("uninfected_years", g)) for g in groups]
        rows += [(column("person_years", g), NOBODY) for g in groups]
        rows += [(column("infections", r), column("named_events", e)) for r, e in self._kinds]
        return np.array(rows, dtype=np.int64).reshape(-1, 2)
