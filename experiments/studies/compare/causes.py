"""Why runs differ from an ODE: change one thing at a time, and see whether the gap closes."""

import math

import numpy as np

from experiments.estimates import Estimate, Moments
from experiments.running.runner import Runner
from experiments.studies.arms import Arm, affordable_runs, control, enlargement
from experiments.studies.compare.record import Cause, Control, Gap
from experiments.studies.compare.verdict import Evidence
from odes import InputError

_USUAL_RUNS, _LARGER_RUNS = 64, 16
_SECONDS = 2.5  # for each control, at the most
_CLOSES = 0.25  # of the gap


class Inquiry:
    """Into the gap at one time, in one group."""

    def __init__(self, runner: Runner, evidence: Evidence, gap: Gap) -> None:
        self._runner = runner
        self._scenario = runner.scenario
        self._evidence = evidence
        self._gap = gap

    @property
    def _runs_needed(self) -> float:
        """For a standard error of a sixth of the gap, at the scenario's own size."""
        gap = self._gap
        return len(self._evidence.extinct_at) * (6 * gap.se / (gap.mean - gap.ode)) ** 2

    def _try(self, arm: Arm, runs: int = 0) -> Control:
        gap, prevalence, variant = self._gap, Moments(), arm.change(self._runner.scenario)
        wanted = max(4 * self._runs_needed, _USUAL_RUNS)
        runs = runs or max(int(min(affordable_runs(variant, _SECONDS), wanted)), 10)
        for batch in control(self._runner, arm.name, variant, runs, np.array([gap.year])):
            prevalence.add(
                self._scenario.equations.prevalence(batch["counts"][:, 0])[:, gap.place[1]]
            )
        moved = (gap.mean - prevalence.mean) * np.sign(gap.mean - gap.ode)
        clear = moved > 3 * np.hypot(gap.se, prevalence.se)
        closed = moved / abs(gap.mean - gap.ode) if clear else 0.0
        estimate = Estimate(*np.clip(prevalence.estimate(), 0, 1))
        return Control(prevalence.mean, prevalence.se, estimate, closed)

    def subclass_rules(self) -> Cause | None:
        if self._scenario.subclass and (tried := self._try(Arm("declared model"))).closed > _CLOSES:
            return Cause("model_class", {"model_class": tried})
        return None

    def structure(self) -> Cause | None:
        """The network or the stage durations, whichever closes more of the gap when taken away."""
        mixed, tried = dict.fromkeys(self._scenario.network), {}
        if self._scenario.network:
            tried["network"] = self._try(Arm("no network", lambda s: s.change(network=mixed)))
        if self._scenario.durations:
            tried["durations"] = self._try(Arm("no durations", lambda s: s.change(durations={})))
        ranked = sorted(tried, key=lambda name: -tried[name].closed)
        if helped := {name: tried[name] for name in ranked if tried[name].closed > _CLOSES}:
            return Cause(ranked[0], helped)
        if len(tried) == 2:
            both = self._try(Arm("neither", lambda s: s.change(network=mixed, durations={})))
            if both.closed > _CLOSES:
                return Cause("network and durations", {"both": both})
        return None

    def early_extinction(self) -> Cause | None:
        if self._scenario.imports_cases:  # no run has then died out
            return None
        evidence, shortfall = self._evidence, self._gap.ode - self._gap.mean
        ended = evidence.extinct_at[evidence.extinct_at <= self._gap.year]
        lost = len(ended) / len(evidence.extinct_at) * self._gap.ode
        course = np.nansum(evidence.ode, axis=1)
        established = evidence.times[(course >= 0.9 * course.max()).argmax()]
        if shortfall < 0 or lost <= shortfall / 3 or np.median(ended) > established:
            return None
        return Cause("early extinction", {}, len(ended), lost / shortfall)

    def size(self) -> Cause:
        """The last resort: a population is too small only if a larger one does better."""
        if (factor := enlargement(self._runner.scenario, _LARGER_RUNS, _SECONDS)) is None:
            return Cause("unexplained", {})
        factor = min(factor, max(math.ceil(self._runs_needed / _LARGER_RUNS), 16))
        try:
            larger = self._runner.scenario.change(scale=factor)
        except InputError:
            return Cause("unexplained", {})
        runs = min(self._runs_needed / factor, affordable_runs(larger, _SECONDS))
        runs = max(math.ceil(runs), _LARGER_RUNS)
        tried = self._try(Arm("larger population", lambda _: larger), runs)
        name = "small population" if 0.33 < tried.closed < 1.67 else "unexplained"
        return Cause(name, {factor: tried})

    def cause(self, *, ode_has_structure: bool) -> Cause:
        cause = self.subclass_rules() or (None if ode_has_structure else self.structure())
        return cause or self.early_extinction() or self.size()
