"""Arms: variants of a study's scenario, to be held against it.

Paired arms are simulated together, and measure a difference. A control is simulated afterwards, on
the fastest engine, and tests the cause of one.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from abm.shared.batch import Batch, Stop
from abm.shared.limits import Load, expected_size, fastest_engine, pace
from experiments.estimates import ratio_of_means
from experiments.running.study import Study
from odes import Scenario
from odes.scenarios.scenario import respecified
from odes.theory.interface import Trajectory, theory_for
from odes.values import Array

_USEFUL = 0.02  # half the width of the interval for a share of infections
_PLENTY = 400
_LEAST_FACTOR, _MOST_FACTOR = 4, 100


class Arm(NamedTuple):
    name: str
    change: Callable[[Scenario], Scenario] = lambda scenario: scenario
    label: str = ""  # in tables, if `name`, which must suit a file, will not do


class Followed(NamedTuple):
    runs: Array  # a row for each
    ode: Trajectory


class PairedArms:
    """Run k has the same stream, draw and steps in every arm, so they agree until the arms part."""

    def __init__(self, study: Study, arms: Sequence[Arm], *, alike: bool = False) -> None:
        """If `alike`, all take the scenario's own size and step, which saves finding theirs."""
        self._study, self._arms = study, arms
        varied = [arm.change(study.scenario) for arm in arms]
        measured = [study.scenario] if alike else varied
        step = min(scenario.spec.step_years for scenario in measured)
        self.scenarios = [respecified(scenario, fixed_step=step) for scenario in varied]
        self._sizes = list(map(expected_size, measured)) * (len(arms) // len(measured))

    def begin(self, runs: int | None, first: float, least: int = 1) -> int:
        """Settle the runs in each arm, for infections that count from the year `first`."""
        self._runs = self._study.runs(runs, lambda: self._default_runs(first), least=least)
        self._study.begin([Load(size, self._runs) for size in self._sizes])
        return self._runs

    def _default_runs(self, first: float) -> int:
        """Enough to know each arm's share of the first one's infections, by a pilot."""
        plan, sizes = self._study.plan, self._sizes
        times = np.array([first, self._study.subject.end])
        needed = min(_PLENTY, plan.affordable_runs(6, *sizes))  # with nothing to go by
        if count := plan.pilot_runs(*sizes):
            trials = [
                plan.trial("pilot", scenario, count, times, size=size)
                for scenario, size in zip(self.scenarios, sizes, strict=True)
            ]
            baseline, *others = self._study.executor.gather(
                trials, lambda _, batch: np.diff(batch.all_infections())[:, 0], "pilot"
            )
            shares = [ratio_of_means(infections, baseline) for infections in others]
            widest = np.nan_to_num([share.high - share.value for share in shares]).max()
            needed = count * (widest / _USEFUL) ** 2
        goal = f"An interval of {100 * _USEFUL:g} percentage points either way"
        least = 10 if plan.seconds(1, *sizes) < 1 else 4  # such long runs vary little
        return plan.enough_runs(needed, sizes, goal, least=least, plenty=_PLENTY)

    def follow(
        self, times: Array, per_run: Callable[[int, Batch], Array], *, cumulative: bool = False
    ) -> list[Followed]:
        plan, ensembles = self._study.plan, []
        for arm, scenario, size in zip(self._arms, self.scenarios, self._sizes, strict=True):
            ensemble = plan.ensemble(
                arm.name, scenario, self._runs, times, size=size, stream=0, cumulative=cumulative
            )
            ensembles.append(plan.over_draws(ensemble, arm.change)._replace(label=arm.label))
        runs = self._study.executor.gather(ensembles, per_run)
        return list(map(Followed, runs, (theory_for(s).path(times) for s in self.scenarios)))


def control(
    study: Study, name: str, variant: Scenario, runs: int, times: Array, stop: Stop | None = None
) -> Iterator[Batch]:
    """Runs of the declared model, without any subclass."""
    declared = respecified(variant, subclass=None)
    return study.executor.stream(study.plan.trial(name, declared, runs, times, stop))


def affordable_runs(scenario: Scenario, seconds: float) -> float:
    declared = respecified(scenario, subclass=None)
    engine = fastest_engine(declared)
    return seconds * pace(declared, engine) / expected_size(declared).work(engine)


def enlargement(scenario: Scenario, runs: float, seconds: float) -> int | None:
    """How many times larger a population can be tried; None if too few to tell anything."""
    if scenario.spec.graphs:
        return None
    engine = fastest_engine(respecified(scenario, subclass=None))
    room = engine.most_people / (4 * expected_size(scenario).people + 1)
    affordable = affordable_runs(scenario, seconds) / runs
    # The least useful test may take several times the usual allowance.
    if min(room, 10 * affordable) < _LEAST_FACTOR:
        return None
    return int(min(max(affordable, _LEAST_FACTOR), _MOST_FACTOR, room))
