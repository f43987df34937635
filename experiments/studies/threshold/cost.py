"""What a run at the threshold costs, by its prevalence and its copies of the population."""

from typing import Any

from abm.shared.engine import Engine
from abm.shared.limits import Size, expected_size
from experiments.studies.starts import seeded, starting_from
from experiments.studies.threshold.tally import case_weights
from odes import Scenario

_LOW = 1e-4  # prevalence, at which costs are still in proportion to it


class Cost:
    def __init__(self, critical: Scenario, burn_in: float) -> None:
        healthy = critical.disease_free().state
        many = 1e9 / healthy.sum()  # copies, so that rounding does not show
        self._idle = expected_size(starting_from(critical, healthy * many, many)).times(1 / many)
        outbreak = seeded(critical, _LOW, many)
        ill = expected_size(outbreak).times(1 / many)
        assert ill.of_cases
        self._of_cases = ill.times(1 / _LOW).of_cases or ill.of_cases  # at a prevalence of 1
        first = outbreak.start @ critical.equations.infected / (many * _LOW)
        added = (ill.events - self._idle.events) / _LOW
        self._case_events = max(added, first * critical.years / burn_in)
        weights, cases = case_weights(critical), outbreak.start * critical.equations.infected
        self._telling = (cases @ weights) ** 2 / (cases @ weights**2 * cases.sum())
        self.people = self._idle.people  # with their partnerships

    def cases(self, prevalence: float) -> float:
        """As many of equal weight as would show growth as well."""
        return prevalence * self._of_cases.cases * self._telling

    def size(self, prevalence: float, copies: float) -> Size:
        own = self._of_cases._replace(
            held=prevalence * self._of_cases.held, cases=prevalence * self._of_cases.cases
        )
        events = self._idle.events + prevalence * self._case_events
        return self._idle._replace(events=events, of_cases=own).times(copies)

    def work(self, prevalence: Any, engine: Engine) -> Any:
        """For each copy, in a large population. Leaps then cost nothing to speak of."""
        if engine.only_cases:
            return prevalence * self._of_cases.cases * self._of_cases.events_each
        if not engine.exact:
            return 1e-9 * prevalence
        idle = self._idle.events + self.people * engine.has_individuals
        return idle + prevalence * self._case_events
