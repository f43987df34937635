"""What each theory gives for the chance of extinction, and why the runs may disagree with it."""

import contextlib
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

import odes
from abm.shared.batch import Stop
from abm.shared.limits import expected_size
from abm.shared.trust import trusted_engine
from experiments.digits import percent
from experiments.estimates import wilson
from experiments.running.pilot import pilot
from experiments.running.runner import Runner
from experiments.studies.arms import affordable_runs, enlargement
from experiments.studies.extinction.early_stop import safe_stop
from experiments.studies.extinction.record import Theories
from experiments.studies.starts import starting_from
from odes import InputError, Scenario
from odes.errors import NoTheory
from odes.invasion.disease_free import without_cases
from odes.invasion.next_generation import reachable
from odes.invasion.steady_states import near
from odes.scenario.held import held_at
from odes.theory.branching import extinction_from_start
from odes.theory.interface import theory_for
from odes.theory.ode import output_times
from odes.theory.over_time import at_the_start
from odes.values import Array

_MOST_MASTER_WORK = 5e9  # a few seconds
_WIDE = 3.3  # standard errors: chance alone goes past it one time in 1,000
_MATERIAL = 0.005  # a gap from the master equation that is worth explaining
_TEST_SECONDS = 2.0  # for runs in a larger population
_QUICK_FACTOR = 16  # how much larger, on an approximate engine


def _exact(scenario: Scenario, years: Array) -> Array | None:
    with contextlib.suppress(NoTheory):
        master = odes.MasterEquation(scenario.living)
        if master.work(scenario.years) <= _MOST_MASTER_WORK:
            return master.curve(years).extinct.to_numpy()
    return None


def theories(scenario: Scenario, host: Scenario, curve: pd.DataFrame) -> Theories:
    """Their chances of survival by year are added to `curve`.

    `host` is the scenario before any index case was added, which sets the disease-free state.
    """
    years = curve.year.to_numpy()
    expected, ended = branching_theories(scenario, host, years)
    if (exact := _exact(scenario, years)) is not None:
        curve["master_equation"], expected.master = 1 - exact, float(exact[-1])
    if ended is not None:
        curve["branching"] = 1 - ended
    return expected


def branching_theories(
    scenario: Scenario, host: Scenario, years: Array
) -> tuple[Theories, Array | None]:
    """All but the master equation; and by year, the chance at the disease-free state."""
    expected = Theories()
    ended = None
    try:
        if changes := scenario.schedule.changes_before(scenario.end):
            raise NoTheory(f"The branching approximation takes no account of {changes}.")
        ended = theory_for(host).extinction(scenario.initial, years - scenario.start_year)
    except NoTheory as reason:
        expected.no_branching = str(reason)
    else:
        expected.branching = float(ended[-1])
        expected.eventual = float(theory_for(host).extinction(scenario.initial))
        background = host.disease_free()
        mortal = (reachable(background.cases.moves) @ (background.cases.exits > 0)).all()
        expected.certain_in_the_end = bool(mortal and background.growth.max() <= 0)
        healthy = without_cases(scenario.equations, scenario.living.start)
        if scenario is not host or near(scenario.equations, healthy, background.state, 0.01):
            return expected, ended
    expected.start_matters = True
    with contextlib.suppress(InputError):
        expected.from_start = extinction_from_start(scenario)
    return expected, ended


@dataclass(frozen=True)
class Observed:
    ended: int
    runs: int
    exact: float | None  # from the master equation

    @property
    def value(self) -> float:
        return self.ended / self.runs if self.exact is None else self.exact

    @property
    def variance(self) -> float:
        return self.value * (1 - self.value) / self.runs if self.exact is None else 0.0

    def contradicts(self, chance: float | None) -> bool:
        if chance is None:
            return False
        wide = wilson(self.ended, self.runs, _WIDE)
        by_runs = not wide.low - 1e-9 <= chance <= wide.high + 1e-9
        return by_runs or (self.exact is not None and abs(self.exact - chance) > _MATERIAL)


def discrepancy(
    runner: Runner, scenario: Scenario, expected: Theories, seen: Observed
) -> str | None:
    """Why the branching approximation fails here, if it does. Each cause is tested."""
    best = expected.best_branching
    if best is None or not seen.contradicts(best):
        if seen.contradicts(expected.branching):
            return "the start is not the disease-free state; allowing for that mends it"
        return None
    if scenario.subclass:
        return "the runs disagree with it, and it knows nothing of your subclass's rules"
    if seen.value > best and (trough := _burns_out(scenario)) is not None:
        return (
            f"the epidemic burns out: it uses up the susceptibles, and the "
            f"{theory_for(scenario).label} itself falls to {trough:.2g} cases"
        )
    return _against_size(runner, scenario, best, seen)


def _burns_out(scenario: Scenario) -> float | None:
    """The ODE's trough after its peak, if that is too deep for a larger population to mend."""
    # A fall that a change brings about is no burning out, so only the years before one count.
    first_change = min(
        [scenario.end, *(change.year for change in scenario.schedule.interventions if change.set)]
    )
    if scenario.schedule.trends or first_change == scenario.start_year:
        return None
    scenario = held_at(scenario).replaced(years=first_change - scenario.start_year)
    theory = theory_for(scenario)
    ode = theory.path(output_times(scenario, 1001))
    if ode.reason:
        return None
    cases = ode.counts[:, ode.equations.infected].sum(axis=1)
    falls = cases / np.maximum.accumulate(cases + 1e-300)
    trough = float(cases[falls.argmin()])
    if theory.allows_for and not cases.max() > 2 * cases[0]:
        return None  # it never took off
    if falls.min() < 1e-2 and trough < (10 if theory.long_run().fades else 0.01):
        with contextlib.suppress(NoTheory):
            takes_off = theory.r0() > 1 or at_the_start(scenario).r0() > 1
            return trough if takes_off else None
    return None


def _enlarged(scenario: Scenario, factor: int) -> Scenario:
    others = (factor - 1) * without_cases(scenario.equations, scenario.start)
    return starting_from(scenario, scenario.start + others, factor)


def _against_size(runner: Runner, scenario: Scenario, branching: float, seen: Observed) -> str:
    """Give the same first cases a larger population, and see whether the gap closes."""
    gap, end = seen.value - branching, np.array([scenario.end])
    doubled = None if seen.exact is None else _exact(_enlarged(scenario, 2), end)
    if doubled is not None and abs(doubled[0] - branching) < 0.75 * abs(gap):
        return f"the population is too small: twice the people give exactly {percent(doubled[0])}"
    runs = int(np.clip(16 / gap**2, 100, 20_000))
    factor, quick = enlargement(scenario, runs, seconds=_TEST_SECONDS), None
    is_slow = not factor or affordable_runs(scenario, _TEST_SECONDS) < factor * runs
    if is_slow and not scenario.graphs:
        quick = trusted_engine([_enlarged(scenario, _QUICK_FACTOR)], of_few_cases=True)
        factor = _QUICK_FACTOR if quick else factor
    if factor is None:
        return "the two disagree, and the cause is unknown: no larger population could be tried"
    larger, ended = _enlarged(scenario, factor), 0
    stop = safe_stop(larger) or Stop()
    size = expected_size(larger)
    if quick:
        size = pilot(runner, "larger pilot", larger, stop, size, quick).size
        each = runner.plan.seconds(100, size, engine=quick) / 100
        runs = int(np.clip(_TEST_SECONDS / each, 100, runs))
    trial = runner.plan.trial("larger population", larger, runs, end, stop, size, engine=quick)
    for batch in runner.executor.stream(trial):
        ended += int((~np.isnan(batch.extinct_at)).sum())
    tried = Observed(ended, runs, None)
    kind = "runs" if trial.job.engine.exact else "approximate runs"
    words = f"with {factor} times the people, {kind} give {wilson(ended, runs).percent}"
    closed = abs(gap) - abs(tried.value - branching)
    if closed > max(3 * math.sqrt(seen.variance + tried.variance), abs(gap) / 4):
        return f"the population is too small: {words}"
    return f"the two disagree, and the cause is unknown: {words}"
