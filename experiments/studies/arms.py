"""Arms: variants of a study's scenario, to be held against it.

Paired arms are simulated together, and measure a difference. A control is simulated afterwards, on
the fastest engine, and tests the cause of one.
"""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from abm.shared.batch import Batch, Stop
from abm.shared.limits import MOST_RUNS, Load, expected_size, fastest_engine, pace
from experiments.digits import runs_in_words
from experiments.estimates import Moments, ratio, ratio_of_means, wilson
from experiments.running.runner import Runner
from experiments.running.settings import checked_runs
from experiments.running.study import Study
from odes import InputError, Scenario
from odes.errors import NoTheory
from odes.theory.interface import Trajectory, theory_for
from odes.values import Array

_USEFUL = 0.02  # half the width of the interval for a share of infections
_GOAL = f"An interval of {100 * _USEFUL:g} percentage points either way"
_FEWEST_RUNS, _PLENTY = 10, 400
_FEWEST_EPIDEMICS, _SOME_EPIDEMICS = 5, 30
_LEAST_FACTOR, _MOST_FACTOR = 4, 100


class Arm(NamedTuple):
    name: str
    change: Callable[[Scenario], Scenario] = lambda scenario: scenario
    label: str = ""  # in tables, if `name`, which must suit a file, will not do


class Followed(NamedTuple):
    runs: Array  # a row for each
    lasted: Array  # whether each had a case at the end
    ode: Trajectory


class PairedArms:
    """Run k has the same stream, draw and steps in every arm, so they agree until the arms part."""

    def __init__(self, study: Study, arms: Sequence[Arm], *, alike: bool = False) -> None:
        """If `alike`, all take the scenario's own size and step, which saves finding theirs."""
        self._study, self._arms = study, arms
        self._chose_runs = False
        varied = [arm.change(study.scenario) for arm in arms]
        measured = [study.scenario] if alike else varied
        step = min(scenario.step_years for scenario in measured)
        self.scenarios = [scenario.replaced(fixed_step=step) for scenario in varied]
        self._sizes = list(map(expected_size, measured)) * (len(arms) // len(measured))

    def begin(self, runs: int | None, first: float, least: int = 1) -> int:
        """Settle the runs in each arm, for infections that count from the year `first`."""
        self._spare_the_wait(checked_runs(runs, least) or _FEWEST_RUNS)
        self._runs = self._study.runs(runs, lambda: self._default_runs(first), least=least)
        self._study.begin([Load(size, self._runs) for size in self._sizes])
        return self._runs

    def _spare_the_wait(self, runs: float) -> None:
        plan, loads = self._study.plan, [Load(size, math.ceil(runs)) for size in self._sizes]
        if not plan.stand_in:
            plan.spare_the_wait(loads, plan.quick_engine(*self.scenarios, of_few_cases=False))

    def _default_runs(self, first: float) -> int:
        """Enough to know each arm's share of the first one's infections, by a pilot."""
        plan, sizes, self._chose_runs = self._study.plan, self._sizes, True
        times = np.array([first, self._study.subject.end])
        least = _FEWEST_RUNS if plan.seconds(1, *sizes) < 1 else 4  # such long runs vary little
        if count := plan.pilot_runs(*sizes):
            trials = [
                plan.trial("pilot", scenario, count, times, size=size)
                for scenario, size in zip(self.scenarios, sizes, strict=True)
            ]

            def totals(_: int, batch: Batch) -> Array:
                infections = since(batch.all_infections(), first, self.scenarios[0])[:, -1]
                return np.column_stack([infections, np.isnan(batch.extinct_at)])

            by_arm = self._study.executor.gather(trials, totals, "pilot")
            (baseline, lasted), *others = (rows.T for rows in by_arm)
            if self.too_few(baseline, lasted > 0, first):
                return plan.runs_for_a_look(sizes, least=least, plenty=10 * count)
            needed = _runs_needed(baseline, [infections for infections, _ in others])
            self._spare_the_wait(min(needed, MOST_RUNS))
            return plan.enough_runs(needed, sizes, _GOAL, least=least, plenty=_PLENTY)
        return plan.runs_for_a_look(sizes, least=least, plenty=_PLENTY)

    def too_few(self, baseline: Array, lasted: Array, first: float) -> str:
        """Why the mean of these runs' infections is no estimate, if it is none.

        It is not, if it rests on epidemics so rare that these runs have few or none.
        """
        scenario, runs = self.scenarios[0], len(baseline)
        if lasted.sum() >= min(_FEWEST_EPIDEMICS, runs / 2):
            return ""
        theory = theory_for(scenario)
        times = np.array([first, scenario.end])
        ode = path if not (path := theory.path(times)).reason else theory.mean_field.path(times)
        expected = np.ptp(ode.infections.sum(axis=1))
        epidemics = int((lasted | (baseline >= expected / 10)).sum())
        if expected < 10 or epidemics >= min(_FEWEST_EPIDEMICS, runs / 2):
            return ""
        chance = epidemics / runs
        with contextlib.suppress(NoTheory):
            by_theory = 1 - float(theory.extinction(scenario.initial))
            if by_theory <= wilson(epidemics, runs, 3.3).high:
                chance = by_theory
            elif scenario.subclass and not epidemics:
                return ""  # chance would have let some through, so its rules end them
        reason = (
            f"an epidemic took hold in {epidemics or 'none'} of the baseline's "
            f"{runs_in_words(runs)}, and the mean rests on those in which one does."
        )
        if not chance * MOST_RUNS > _SOME_EPIDEMICS:
            return reason
        more = int(float(f"{_SOME_EPIDEMICS / chance:.1g}"))
        return f"{reason} For about {_SOME_EPIDEMICS} such runs, give --runs {more}."

    def review(self, infections: Sequence[Array], lasted: Array, first: float) -> str:
        """Say from each arm's runs how many the aim takes. Returns why they are `too_few`."""
        baseline, *others = infections
        too_few, plan = self.too_few(baseline, lasted, first), self._study.plan
        if self._chose_runs:
            plan.shortfall = ""
            needed = 0 if too_few or plan.posterior else _runs_needed(baseline, others)
            if needed > 1.5 * self._runs:
                plan.note_shortfall(needed, self._sizes, _GOAL)
        return too_few

    def follow(
        self, times: Array, per_run: Callable[[int, Batch], Array], **more: Any
    ) -> list[Followed]:
        """`more` is the job's."""
        plan, ensembles = self._study.plan, []
        for arm, scenario, size in zip(self._arms, self.scenarios, self._sizes, strict=True):
            ensemble = plan.ensemble(
                arm.name, scenario, self._runs, times, size=size, stream=0, **more
            )
            ensembles.append(plan.over_draws(ensemble, arm.change)._replace(label=arm.label))
        lasted: list[list[Array]] = [[] for _ in ensembles]

        def of_batch(arm: int, batch: Batch) -> Array:
            lasted[arm].append(np.isnan(batch.extinct_at))
            return per_run(arm, batch)

        runs = self._study.executor.gather(ensembles, of_batch)
        paths = (_path(each, times, more.get("cumulative", False)) for each in self.scenarios)
        return list(map(Followed, runs, map(np.concatenate, lasted), paths))


def _path(scenario: Scenario, times: Array, cumulative: bool) -> Trajectory:
    """Five digits are plenty beside runs, and a pair ODE's take a fraction of the time."""
    theory = theory_for(scenario)
    try:
        return theory.quick_path(times, cumulative=cumulative)
    except InputError:
        return theory.path(times)  # which holds the reason


def since(totals: Array, first: float, scenario: Scenario) -> Array:
    """[run, time, ...] from the year `first`, which is that of the first output.

    An output has what happens at its own time. At the start, that is part of the run.
    """
    return totals if first == scenario.start_year else totals - totals[:, :1]


def _runs_needed(baseline: Array, others: Sequence[Array]) -> float:
    shares = [ratio_of_means(infections, baseline) for infections in others]
    widest = np.nan_to_num([share.high - share.value for share in shares]).max(initial=0)
    # Even a share that is the same in every run has no interval until its whole is roughly known.
    rough = np.nan_to_num(ratio(Moments(baseline).margin(), baseline.mean())) / 0.4
    return float(len(baseline) * max(widest / _USEFUL, rough) ** 2)


def control(
    runner: Runner, name: str, variant: Scenario, runs: int, times: Array, stop: Stop | None = None
) -> Iterator[Batch]:
    """Runs of the declared model, without any subclass."""
    declared = variant.replaced(subclass=None)
    return runner.executor.stream(runner.plan.trial(name, declared, runs, times, stop))


def affordable_runs(scenario: Scenario, seconds: float) -> float:
    declared = scenario.replaced(subclass=None)
    engine = fastest_engine(declared)
    return seconds * pace(declared, engine) / expected_size(declared).work(engine)


def enlargement(scenario: Scenario, runs: float, seconds: float) -> int | None:
    """How many times larger a population can be tried; None if too few to tell anything."""
    if scenario.graphs:
        return None
    engine = fastest_engine(scenario.replaced(subclass=None))
    room = engine.most_people / (4 * expected_size(scenario).people + 1)
    affordable = affordable_runs(scenario, seconds) / runs
    # The least useful test may take several times the usual allowance.
    if min(room, 10 * affordable) < _LEAST_FACTOR:
        return None
    return int(min(max(affordable, _LEAST_FACTOR), _MOST_FACTOR, room))
