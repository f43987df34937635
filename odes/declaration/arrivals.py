"""Tell apart what arrives infected: births, cases from outside, and pathogen that is shed."""

import enum
from collections.abc import Sequence
from dataclasses import replace

import sympy

from odes.declaration.parts import Compartment, Flow, Kind


class Origin(enum.Enum):
    BIRTH = enum.auto()  # its rate is 0 with nobody infected
    SHEDDING = enum.auto()  # likewise, but what arrives is no person
    OUTSIDE = enum.auto()  # it goes on with nobody infected


def _vanishes_without(rate: sympy.Expr, names: set[str]) -> bool:
    values = {
        symbol: sympy.S.Zero if symbol.name in names else sympy.Dummy(positive=True)
        for symbol in rate.free_symbols
    }
    try:
        return bool(rate.xreplace(values).is_zero)
    except (ValueError, TypeError):  # Min and Max cannot compare with 1/0
        return False


class InfectedArrivals:
    """`flows` are the declared ones, but that births and imports in one rate are two flows."""

    def __init__(self, compartments: Sequence[Compartment], flows: Sequence[Flow]) -> None:
        self._compartments, self._declared = compartments, flows
        self._cases = {c.name for c in compartments if c.infected}
        self.flows = tuple(part for flow in flows for part in self._parts(flow))
        self.origins = {
            k: self._origin(flow) for k, flow in enumerate(self.flows) if self._is_one(flow)
        }

    def _is_one(self, flow: Flow) -> bool:
        return flow.kind == Kind.ARRIVAL and self._compartments[flow.target].infected

    def _parts(self, flow: Flow) -> list[Flow]:
        """b I + m is both. m S + m I is not: those who arrive go with the whole population."""
        terms = sympy.Add.make_args(flow.rate) if self._is_one(flow) else ()
        born = sympy.Add(*(term for term in terms if _vanishes_without(term, self._cases)))
        rest = flow.rate - born
        people = {c.name for c in self._compartments}
        if born == 0 or rest == 0 or any(symbol.name in people for symbol in rest.free_symbols):
            return [flow]
        return [replace(flow, rate=born), replace(flow, rate=rest)]

    def _origin(self, flow: Flow) -> Origin:
        if flow.imported or not _vanishes_without(flow.rate, self._cases):
            return Origin.OUTSIDE
        return Origin.SHEDDING if self._is_reservoir(flow.target) else Origin.BIRTH

    def _is_reservoir(self, compartment: int) -> bool:
        """It infects, but nobody passes in or out, and it shares no event with the uninfected."""
        passing = [f for f in self._declared if f.kind in (Kind.MOVE, Kind.CONTACT)]
        joined, before = {compartment}, set[int]()
        while joined != before:
            before = set(joined)
            for flow in passing:
                if {flow.source, flow.target} & before:
                    joined |= {flow.source, flow.target}
        uninfected = {i for i, c in enumerate(self._compartments) if not (c.infected or c.counter)}
        with_cases, usual = (
            {flow.name for flow in self._declared if flow.source in sources}
            for sources in (joined, uninfected)
        )
        infects = any(flow.infector in joined for flow in self._declared)
        return infects and not joined & uninfected and not with_cases & usual

    def mothers(self, flow: Flow) -> list[str]:
        """The groups whose cases give these births."""
        read = {symbol.name for symbol in flow.rate.free_symbols} & self._cases
        groups = list(dict.fromkeys(c.group for c in self._compartments if c.name in read))

        def suffices(group: str) -> bool:
            others = {c.name for c in self._compartments if c.infected and c.group != group}
            return not _vanishes_without(flow.rate, others)

        return list(filter(suffices, groups)) or groups
