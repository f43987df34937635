"""Why runs differ from an ODE: change one thing at a time, and see whether the gap closes."""

from typing import NamedTuple

import numpy as np

from experiments.estimates import Moments
from experiments.running.study import Study
from experiments.studies.compare.verdict import Evidence, Point
from experiments.studies.controls import affordable_runs, enlargement
from odes import InputError, Scenario

_MOST_RUNS, _LARGER_RUNS = 128, 16
_PARTS = {"network": "the partnership network", "durations": "the non-exponential durations"}


class Cause(NamedTuple):
    name: str
    words: str


class _Trial(NamedTuple):
    closed: float  # the share of the gap; 0 unless it is clear of chance
    words: str


class Inquiry:
    """Into the gap at one time, in one group."""

    def __init__(self, study: Study, evidence: Evidence, point: Point) -> None:
        self._study, self._evidence, self._point = study, evidence, point
        self._scenario = study.scenario
        self._gap = float(evidence.runs.mean[point] - evidence.ode[point])

    def _try(self, name: str, scenario: Scenario, runs: int | None = None) -> _Trial:
        evidence, point, equations = self._evidence, self._point, scenario.spec.equations
        runs = runs or int(np.clip(affordable_runs(scenario), 10, _MOST_RUNS))
        control = Moments()
        for batch in self._study.control(name, scenario, runs, evidence.times[[point.time]]):
            counts = batch.series[:, 0, : len(equations.names)]
            control.add(equations.prevalence(counts)[:, point.group])
        moved = (evidence.runs.mean[point] - control.mean) * np.sign(self._gap)
        clear = moved > 3 * np.hypot(evidence.runs.se[point], control.se)
        words = f"{control.mean:.3g} (standard error {control.se:.2g})"
        return _Trial(moved / abs(self._gap) if clear else 0.0, words)

    def own_rules(self) -> Cause | None:
        subclass = self._scenario.spec.subclass
        if subclass and (trial := self._try("declared model", self._scenario)).closed > 0.25:
            words = (
                f"The cause is {subclass.name}'s own rules: without them, runs give {trial.words}."
            )
            return Cause("model_class", words)
        return None

    def structure(self) -> Cause | None:
        """The network or the stage durations, whichever closes more of the gap when taken away."""
        scenario, spec = self._scenario, self._scenario.spec
        mixed = dict.fromkeys(spec.network)
        trials = {}
        if spec.network:
            trials["network"] = self._try("no network", scenario.change(network=mixed))
        if spec.durations:
            trials["durations"] = self._try("no durations", scenario.change(durations={}))
        helped = [name for name in trials if trials[name].closed > 0.25]
        if helped:
            best, *others = sorted(helped, key=lambda name: -trials[name].closed)
            words = f"The cause is {_PARTS[best]}: without that, runs give {trials[best].words}."
            for name in others:
                words += f" Without {_PARTS[name]} instead, they give {trials[name].words}."
            return Cause(best, words)
        if len(trials) == 2:
            trial = self._try("neither", scenario.change(network=mixed, durations={}))
            if trial.closed > 0.25:
                words = (
                    f"The cause is the {spec.beyond_ode}: with neither, runs give {trial.words}."
                )
                return Cause("network and durations", words)
        return None

    def early_extinction(self) -> Cause | None:
        if self._scenario.spec.imports_cases:  # no run has then died out
            return None
        evidence, point = self._evidence, self._point
        ended = evidence.extinct_at[evidence.extinct_at <= evidence.times[point.time]]
        lost = len(ended) / len(evidence.extinct_at) * evidence.ode[point]
        course = np.nansum(evidence.ode, axis=1)
        established = evidence.times[(course >= 0.9 * course.max()).argmax()]
        if self._gap > 0 or lost <= abs(self._gap) / 3 or np.median(ended) > established:
            return None
        share = "all" if lost >= abs(self._gap) else f"{lost / abs(self._gap):.0%}"
        return Cause(
            "early extinction",
            f"The cause is early extinction: the infection had died out in {len(ended):,} of "
            f"{len(evidence.extinct_at):,} runs, which accounts for {share} of the gap.",
        )

    def size(self) -> Cause:
        """The last resort: a population is too small only if a larger one does better."""
        factor = enlargement(self._scenario, _LARGER_RUNS)
        try:
            larger = self._scenario.change(scale=factor) if factor else None
        except InputError:
            larger = None
        if larger is None:
            return Cause(
                "unexplained", "The cause is unknown: no larger population could be tried."
            )
        runs = int(np.clip(affordable_runs(larger), _LARGER_RUNS, _MOST_RUNS))
        trial = self._try("larger population", larger, runs)
        found = f"with {factor} times the people and first cases, runs give {trial.words}"
        if 0.33 < trial.closed < 1.67:
            return Cause("small population", f"The cause is a small population: {found}.")
        return Cause("unexplained", f"The cause is unknown: {found}.")

    def chance(self) -> Cause:
        return self.early_extinction() or self.size()

    def cause(self) -> Cause:
        return self.own_rules() or self.structure() or self.chance()
