"""What each theory gives for the chance of extinction, and why the runs may disagree with it."""

import contextlib
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import odes
from abm.shared.batch import Stop
from experiments.estimates import wilson
from experiments.running.study import Study
from experiments.studies.controls import enlargement
from experiments.studies.extinction.early_stop import safe_stop
from experiments.studies.references import own_ode
from experiments.studies.starts import starting_from
from odes import InputError, Scenario
from odes.declaration.disease_free import without_cases
from odes.declaration.invasion import reachable
from odes.declaration.steady import near
from odes.errors import NoTheory
from odes.scenarios.scenario import held_at, without_counters
from odes.theory.branching import extinction_curve, extinction_from_start
from odes.theory.long_run import long_run
from odes.theory.ode import output_times
from odes.theory.r0 import simulated_r0
from odes.values import Array

_MOST_MASTER_WORK = 5e9  # a few seconds
_WIDE = 3.3  # standard errors: chance alone goes past it one time in 1,000
_MATERIAL = 0.005  # a gap from the master equation that is worth explaining


@dataclass
class Theories:
    """Chances of extinction. A curve is by year, and the rest are for the last year."""

    master: Array | None = None
    branching: Array | None = None
    eventual: float | None = None
    from_start: float | None = None
    doubt: str | None = None
    findings: list[str] = field(default_factory=list)

    @property
    def best_branching(self) -> float | None:
        return _last(self.branching) if self.from_start is None else self.from_start

    def summary(self) -> dict[str, Any]:
        value, method = self.best_branching, "branching approximation"
        if self.master is not None:
            value, method = self.master[-1], "master equation"
        return {
            "theory": value,
            "theory_method": None if value is None else method,
            "branching": _last(self.branching),
            "branching_eventual": self.eventual,
            "branching_from_start": self.from_start,
            "master_equation": _last(self.master),
            "branching_doubt": self.doubt,
        }


def _last(curve: Array | None) -> float | None:
    return None if curve is None else float(curve[-1])


def _exact(scenario: Scenario, years: Array) -> Array | None:
    with contextlib.suppress(NoTheory):
        master = odes.MasterEquation(without_counters(scenario))
        if master.work(scenario.years) <= _MOST_MASTER_WORK:
            return master.curve(years).extinct.to_numpy()
    return None


def theories(scenario: Scenario, host: Scenario, years: Array) -> Theories:
    """`host` is the scenario before any index case was added, which sets the disease-free state."""
    found, spec = Theories(), scenario.spec
    found.master = _exact(scenario, years)
    if found.master is not None:
        found.findings.append(f"The exact master equation gives {found.master[-1]:.6g}.")
    missing = "This start is not the disease-free state, which that takes no account of."
    cases = {name: scenario.initial[name] for name in scenario.model.infected}
    try:
        found.branching = extinction_curve(host, cases, years)
    except NoTheory as reason:
        missing = f"No branching theory is shown. {reason}"
    else:
        found.eventual = odes.extinction_probability(host, cases)
        found.findings.append(
            f"At the disease-free state, the branching approximation gives "
            f"{found.branching[-1]:.6g} by then, and {found.eventual:.6g} as the chance of failing "
            f"to take off at all.{_in_the_end(host) * (found.eventual < 1)}"
        )
        if spec.beyond_ode:
            found.findings.append(f"That allows for the {spec.beyond_ode}.")
        healthy = without_cases(spec.equations, spec.living.start)
        if scenario is not host or near(spec.equations, healthy, spec.disease_free().state, 0.01):
            return found
    try:
        found.from_start = extinction_from_start(scenario)
        found.findings.append(
            "With the uninfected following their own ODE from this start, the branching "
            f"approximation gives {found.from_start:.6g} by then."
        )
    except InputError:
        found.findings.append(missing)
    return found


def _in_the_end(scenario: Scenario) -> str:
    background = scenario.spec.disease_free()
    rates = background.cases
    mortal = (reachable(rates.moves) @ (rates.exits > 0)).all()
    if background.growth.max() > 0 or not mortal:
        return ""
    return " In a finite population, extinction is certain in the end, though it may take ages."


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


def doubt(study: Study, scenario: Scenario, found: Theories, seen: Observed) -> str | None:
    """Why the branching approximation fails here, if it does. Each cause is tested."""
    best = found.best_branching
    if best is None or not seen.contradicts(best):
        if seen.contradicts(_last(found.branching)):
            return "the start is not the disease-free state; allowing for that mends it"
        return None
    if scenario.spec.subclass:
        return "the runs disagree with it, and it knows nothing of your subclass's rules"
    if seen.value > best and (trough := _burns_out(scenario)) is not None:
        return (
            f"the epidemic burns out: it uses up the susceptibles, and the "
            f"{'pair ' * bool(scenario.spec.beyond_ode)}ODE itself falls to {trough:.2g} cases"
        )
    return _against_size(study, scenario, best, seen)


def _burns_out(scenario: Scenario) -> float | None:
    """The ODE's trough after its peak, if that is too deep for a larger population to mend."""
    scenario = held_at(scenario)  # a fall that an intervention brings about is no burning out
    solution = own_ode(scenario, output_times(scenario, 1001)).solution
    if solution is None:
        return None
    cases = solution[list(scenario.model.infected)].to_numpy().sum(axis=1)
    falls = cases / np.maximum.accumulate(cases + 1e-300)
    trough = float(cases[falls.argmin()])
    if scenario.spec.beyond_ode and not cases.max() > 2 * cases[0]:
        return None  # it never took off
    if falls.min() < 1e-2 and trough < (10 if long_run(scenario).fades else 0.01):
        with contextlib.suppress(NoTheory):
            return trough if simulated_r0(scenario) > 1 else None
    return None


def _enlarged(scenario: Scenario, factor: int) -> Scenario:
    spec = scenario.spec
    others = (factor - 1) * without_cases(spec.equations, spec.start)
    return starting_from(scenario, spec.start + others, factor)


def _against_size(study: Study, scenario: Scenario, branching: float, seen: Observed) -> str:
    """Give the same first cases a larger population, and see whether the gap closes."""
    gap, end = seen.value - branching, np.array([scenario.spec.end])
    doubled = None if seen.exact is None else _exact(_enlarged(scenario, 2), end)
    if doubled is not None and abs(doubled[0] - branching) < 0.75 * abs(gap):
        return f"the population is too small: twice the people give exactly {doubled[0]:.4g}"
    runs = int(np.clip(16 / gap**2, 100, 20_000))
    factor = enlargement(scenario, runs)
    if factor is None:
        return "the two disagree, and the cause is unknown: no larger population could be tried"
    larger, ended = _enlarged(scenario, factor), 0
    stop = safe_stop(larger) or Stop()
    for batch in study.control("larger population", larger, runs, end, stop):
        ended += int((~np.isnan(batch.extinct_at)).sum())
    tried = Observed(ended, runs, None)
    words = f"with {factor} times the people, runs give {wilson(ended, runs).words('.3g')}"
    closed = abs(gap) - abs(tried.value - branching)
    if closed > max(3 * math.sqrt(seen.variance + tried.variance), abs(gap) / 4):
        return f"the population is too small: {words}"
    return f"the two disagree, and the cause is unknown: {words}"
