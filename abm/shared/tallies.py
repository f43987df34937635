"""What `counts` and `leaps` add up beside the counts: person-years, and events of each kind."""

import numpy as np

from abm.shared.outputs import Outputs
from odes.declaration.cumulative import cumulative_of
from odes.declaration.equations import Equations
from odes.declaration.parts import NOBODY
from odes.values import Array


class Tallies:
    """Without `cumulative`, only infections are counted."""

    def __init__(self, equations: Equations, cumulative: bool) -> None:
        events = (
            cumulative_of(equations).event_of if cumulative else [NOBODY] * len(equations.flows)
        )
        totals_by_flow = (flow.counted_in for flow in equations.flows)
        kinds = list(zip(equations.route_of, map(int, events), totals_by_flow, strict=True))
        # For each counter: its route, its named event, and the running totals that count it.
        self._kinds = [kind for kind in dict.fromkeys(kinds) if kind != (NOBODY, NOBODY, ())]
        numbers = {kind: number for number, kind in enumerate(self._kinds)}
        self.counter_of = np.array([numbers.get(kind, NOBODY) for kind in kinds], dtype=int)
        self.counters = len(self._kinds)

        # Person-years are kept for each compartment of people.
        is_kept = ~equations.counters & cumulative
        self.classes = int(is_kept.sum())
        self.class_of = np.where(is_kept, np.cumsum(is_kept) - 1, NOBODY)  # by compartment
        self._groups = equations.members.argmax(axis=0)[is_kept].tolist()
        self._infected = equations.infected[is_kept].tolist()

    def places(self, outputs: Outputs) -> Array:
        """For each class and then each counter, the columns that it adds to; then NOBODY."""

        def column(output: str, index: int) -> int:
            return NOBODY if index == NOBODY else outputs.places[output].start + index

        rows = [
            [column("years_in", place), column("person_years", group)]
            + ([column("uninfected_years", group)] if not infected else [])
            for place, (group, infected) in enumerate(
                zip(self._groups, self._infected, strict=True)
            )
        ]
        rows += [
            [column("infections", route), column("named_events", event), *cumulative]
            for route, event, cumulative in self._kinds
        ]
        places = np.full((len(rows), max([2, *map(len, rows)])), NOBODY, dtype=np.int64)
        for place, row in zip(places, rows, strict=True):
            place[: len(row)] = row
        return places
