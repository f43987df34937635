"""Plain runs, where extinction is frequent enough to wait for."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from abm.shared.batch import Batch
from abm.shared.limits import Size, expected_size
from experiments.digits import roughly
from experiments.estimates import UNKNOWN, Estimate, Intervals, Moments
from experiments.running.runner import Runner
from experiments.studies.persistence.record import Effort, ExtinctionTime, FromStart, PlainRuns
from experiments.studies.persistence.regime import Regime, carriers_of, until_gone
from experiments.studies.persistence.words import apart
from odes import InputError, Scenario
from odes.scenario.schedule import MOST_YEARS
from odes.theory.interface import theory_for
from odes.theory.long_run import Fate
from odes.theory.ode import output_times
from odes.values import Array

_MOST_SECONDS = 24  # at the engine's nominal pace
_WANTED, _FEWEST = 1600, 10  # extinctions: the first gives an interval of 5%
_RELAXATIONS = 5
_LAST_SHARE = 0.05  # of runs: where most end that soon, only these have forgotten their start
_RETURNS = ExtinctionTime(
    None, reason="your rules bring the infection back, so no extinction lasts"
)


class Waits(NamedTuple):
    years: Array  # NaN for a run that lasted to the horizon
    horizon: float
    returned: bool = False  # whether the infection came back in any run that had lost it

    def after(self, start: float, end: float = math.inf) -> tuple[int, float]:
        """The extinctions between two years, and the years that runs spent at risk there."""
        followed = np.clip(np.nan_to_num(self.years, nan=self.horizon), start, end)
        ended = (self.years > start) & (self.years <= end)
        return int(ended.sum()), float((followed - start).sum())

    def burn_in(self, relaxation: float) -> float:
        lasted = np.nan_to_num(self.years, nan=np.inf)
        nearly_all = float(np.quantile(lasted, 1 - _LAST_SHARE, method="lower"))
        return min(_RELAXATIONS * relaxation, nearly_all, self.horizon / 2)

    def drifts(self, start: float) -> bool:
        """Whether the hazard differs between the earlier and later extinctions, by 3 errors."""
        if self.after(start)[0] < 2 * _FEWEST:
            return False
        middle = self.middle(start)
        (early, before), (late, since) = self.after(start, middle), self.after(middle)
        if not late:  # as where a rule ends them all at one moment
            return True
        return abs(math.log(early / before * since / late)) > 3 * math.sqrt(1 / early + 1 / late)

    def middle(self, start: float) -> float:
        return float(np.median(self.years[self.years > start]))


def _times(scenario: Scenario) -> Array:
    """The end alone, unless the runs must be watched for an infection that comes back."""
    times = output_times(scenario, 65)
    return times if scenario.cases_can_return else times[-1:]


def _waits(scenario: Scenario, batches: Iterable[Batch]) -> Waits:
    infected, ends, returned = scenario.equations.infected, [], False
    for batch in batches:
        ends.append(np.fmin(batch.stopped_at, batch.extinct_at))
        free = batch["counts"] @ infected == 0
        returned |= bool((free[:, :-1] & ~free[:, 1:]).any())
    return Waits(np.concatenate(ends) - scenario.start_year, scenario.years, returned)


def _pilot(runner: Runner, name: str, regime: Regime, budget: float) -> Waits | None:
    runs, rate = max(2 * runner.plan.engine.lanes, 32), regime.yearly.events
    horizon = min(budget / 8 / runs / rate, MOST_YEARS)
    if horizon < 1:
        return None
    start = regime.start.replaced(years=horizon)
    size, stop = Size(regime.yearly.people, rate * horizon), until_gone(start)
    pilot = runner.plan.trial(f"{name} pilot", start, runs, _times(start), stop, size)
    return _waits(start, runner.executor.stream(pilot))


def by_plain_runs(
    runner: Runner, name: str, regime: Regime, effort: Effort, runs: int | None
) -> ExtinctionTime:
    time = _by_plain_runs(runner, name, regime, effort, runs)
    could_wait = time.method and not (time.known or effort.is_patient)
    return time._replace(patient_seconds=_MOST_SECONDS * effort.factor) if could_wait else time


def _budget(runner: Runner, effort: Effort) -> float:
    return runner.plan.affordable(min(effort.seconds, _MOST_SECONDS) * effort.factor)


def _by_plain_runs(
    runner: Runner, name: str, regime: Regime, effort: Effort, runs: int | None
) -> ExtinctionTime:
    budget, rate = _budget(runner, effort), regime.yearly.events
    pilot = _pilot(runner, name, regime, budget)
    if pilot is None:
        return ExtinctionTime("direct", reason="the population is too large for plain runs to wait")
    if pilot.returned:
        return _RETURNS
    is_lasting = regime.long_run.fate is Fate.ENDEMIC and not runner.scenario.subclass
    if is_lasting and not effort.is_patient and np.isnan(pilot.years).all():
        return estimate(pilot, regime.relaxation)  # eight times as many would see too few
    # Long enough to make little of the burn-in, and short enough that some runs share the work.
    horizon = min(budget / 16 / rate, MOST_YEARS)
    ended, exposure = pilot.after(0)
    mean = exposure / ended if ended else math.inf
    horizon = float(f"{min(horizon, 20 * mean):.3g}")
    burn_in = pilot._replace(horizon=horizon).burn_in(regime.relaxation)
    useful = max(float((~(pilot.years <= burn_in)).mean()), _LAST_SHARE)
    lived = horizon if runner.scenario.subclass else min(mean, horizon)
    size = Size(regime.yearly.people, rate * lived)
    count = runs or int(
        max(min(_WANTED * effort.factor / useful, budget / size.work(runner.plan.engine)), 16)
    )
    start = regime.start.replaced(years=horizon)
    ensemble = runner.plan.ensemble(name, start, count, _times(start), until_gone(start), size=size)
    waits = _waits(start, runner.executor.stream(ensemble))
    if waits.returned:
        return _RETURNS
    cut_short = waits.burn_in(regime.relaxation) == horizon / 2
    if regime.pocket and cut_short and horizon / 2 < 3 * regime.pocket.reseeding:
        reason = f"plain runs are too short to settle, as {apart(regime.pocket)}"
        return ExtinctionTime("direct", reason=reason)
    return estimate(waits, regime.relaxation)


def estimate(waits: Waits, relaxation: float) -> ExtinctionTime:
    """Years at risk over extinctions, after a burn-in that moves on until the hazard is level."""
    start = waits.burn_in(relaxation)
    was_drifting = waits.drifts(start)
    for _ in range(3):
        if waits.drifts(start):
            start = waits.middle(start)
    ended, exposure = waits.after(start)
    low = exposure / gammaincinv(ended + 1, 0.975)
    if ended < _FEWEST:
        reason = (
            f"{len(waits.years):,} plain runs saw {ended} extinctions in {roughly(exposure)} years "
            "after their burn-in, too few to estimate from"
        )
        bound = UNKNOWN._replace(low=low) if exposure else UNKNOWN
        return ExtinctionTime("direct", bound, reason=reason)
    years = Estimate(exposure / ended, low, exposure / gammaincinv(ended, 0.025))
    later = waits.years[~(waits.years <= start)] - start
    since = np.linspace(0, min(3 * years.value, waits.horizon - start), 100)
    lasting = Intervals().chance_by(later, since).complement()
    seen = PlainRuns(len(waits.years), ended, start, since, lasting, years.value)
    # So early, a drift that is too slight to see among the few runs left has not stopped.
    is_early = start < relaxation / 10 < math.inf
    if waits.drifts(start) or (was_drifting and is_early):
        return ExtinctionTime("direct", UNKNOWN, "the hazard of extinction had not settled", seen)
    return ExtinctionTime("direct", years, evidence=seen)


def _year_of_fading(scenario: Scenario, doublings: int) -> float | None:
    """When the ODE of the process that is simulated has a millionth of a carrier left."""
    carriers, last = carriers_of(scenario), scenario.epochs[-1].begins
    for length in 10 * 2.0 ** np.arange(doublings):
        if length + last - scenario.start_year > MOST_YEARS:
            break
        try:
            longer = scenario.replaced(years=length + last - scenario.start_year)
            ode = theory_for(longer).path(np.array([longer.end]))
        except InputError:
            break
        if ode.reason:
            break
        if ode.counts[0, carriers].sum() < 1e-6:
            return longer.end
    return None


def _horizon(scenario: Scenario, regime: Regime, time: ExtinctionTime) -> float | None:
    """A year by which nearly every run from the scenario's start should have lost the infection."""
    in_vain = regime.theory.is_slow and regime.long_run.fate is Fate.ENDEMIC
    doublings = 4 if regime.restless else 14  # an ODE whose rates never rest is slow too
    if not (scenario.subclass or in_vain) and (year := _year_of_fading(scenario, doublings)):
        return year
    if time.known:
        return scenario.epochs[-1].begins + scenario.years + 20 * time.years.value
    # With no theory to go by, the scenario's own length will have to do.
    return scenario.end if scenario.subclass or scenario.graphs or regime.restless else None


def from_start(
    runner: Runner, regime: Regime, time: ExtinctionTime, effort: Effort
) -> FromStart | None:
    """The scenario as it stands, through its interventions; None if it cannot be waited for."""
    scenario = runner.scenario
    if scenario.imports_cases or not scenario.start[carriers_of(scenario)].any():
        return None
    horizon = _horizon(scenario, regime, time)
    if time is _RETURNS or horizon is None or horizon > MOST_YEARS:
        return None
    long = scenario.replaced(years=float(f"{horizon - scenario.start_year:.3g}"))
    size = expected_size(long)
    runs = int(
        min(
            _budget(runner, effort) / 3 / size.work(runner.plan.engine),
            1000 * effort.factor,
        )
    )
    if runs < _FEWEST:
        return None
    stop = until_gone(long)
    ensemble = runner.plan.ensemble("from-start", long, runs, _times(long), stop, size=size)
    waits = _waits(long, runner.executor.stream(ensemble))
    lasted = int(np.isnan(waits.years).sum())
    if waits.returned or lasted > runs / 2:
        return None
    mean = Moments(np.nan_to_num(waits.years, nan=long.years)).estimate()
    return FromStart(mean, runs, lasted, long.years)
