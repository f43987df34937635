"""Estimate the threshold from simulations alone: the R0 at which the mean outbreak stops growing.

Survival to a fixed year is possible on both sides of the threshold, so it gives a biased answer.
The mean number infected instead grows or shrinks exponentially, once the mix of cases has settled,
and the rate changes sign at the threshold.

Depletion of susceptibles lowers that rate in proportion to prevalence. An approximate engine can
have so many people that there is none. Otherwise growth is measured at two prevalences, and
extrapolated to none.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from abm.shared.batch import Stop
from abm.shared.limits import Load
from experiments.estimates import Estimate
from experiments.running.runner import Runner
from experiments.studies.starts import outbreak_shape, seeded
from experiments.studies.threshold.cost import Cost
from experiments.studies.threshold.growth_fit import Cell, Fit, fit
from experiments.studies.threshold.record import Threshold
from experiments.studies.threshold.tally import Tally
from experiments.studies.threshold.timing import Timing, timing
from odes import InputError, Scenario
from odes.declaration.parts import MOST_PEOPLE
from odes.scenario.held import held_but_seasons
from odes.theory.long_run import has_one_epidemic

LOWEST, HIGHEST = 0.01, 100.0
_PREVALENCES = np.geomspace(1e-5, 0.025, 35)  # of the worst-hit group, at the lower level
_NEGLIGIBLE = 1e-5  # prevalence
_IF_NEVER_REPLACED = 0.001  # prevalence, where depletion adds up over a whole run
_FEWEST_PEOPLE = 1000
_HIGHER = 4  # times the lower level
_PILOT_SHARE, _ROUGH_SHARE = 0.02, 0.15  # of a full round's work
_ROUGH_CASES = 1000  # weighted, that its runs would start with in all at the lower level
_ATTEMPTS = 4
_MOST_DOUBLINGS = 2
_WIDEST_SWING = 5  # beyond it, the peaks of a pilot would run short of people to infect
_USUAL_CASES = 3e6  # in a full round, until a rough one shows how many are needed
_AIM = 0.0013  # the standard error of the threshold, as a share of it
_ENGINE_ERROR = 0.001  # allowed for an approximate engine, as a share of the threshold
_SECONDS, _SECONDS_IF_EXACT = 7.0, 12.0  # for a full round


class _Design(NamedTuple):
    centre: float  # the threshold, as far as it is known
    spread: float  # of R0 on either side, as a share
    prevalence: float
    shift: float  # by which depletion is expected to raise the threshold at the higher level


class Search:
    """Making one settles the plan's engine."""

    def __init__(self, runner: Runner, effort: float) -> None:
        self._runner, plan = runner, runner.plan
        self._critical = critical = held_but_seasons(runner.scenario).change(r0=1)
        self._swing = critical.seasonal_invasion().swing if critical.schedule.period else 1.0
        if self._swing > _WIDEST_SWING:
            raise InputError(
                f"even at the threshold, cases rise and fall {self._swing:.3g}-fold within a "
                "period, which is too much for runs to show their growth. `theory` gives the "
                "periodic R0."
            )
        self._use(timing(critical))
        large = seeded(self._base, _NEGLIGIBLE, 1e9 / self._cost.people)
        # Exact runs need more than the usual, as they must be carried to no prevalence.
        # Effort has no part in the choice, since it scales the time allowed as well.
        copies = 3 * _USUAL_CASES / self._cost.cases(0.01)
        loads = [Load(self._cost.size(0.01, copies / 64), 64)]
        # Even if it is no faster, it can have so many people that none are used up.
        plan.spare_the_wait(loads, plan.quick_engine(large), times_as_fast=0)
        self._seconds = effort * (_SECONDS_IF_EXACT if plan.engine.exact else _SECONDS)
        self._tally = Tally(critical, plan.engine)
        self._most_cases, self._aim = effort * _USUAL_CASES, _AIM / math.sqrt(effort)
        self._smooth = critical.equations.smooth
        self._has_one_epidemic = has_one_epidemic(critical)
        self._is_vast = self._smooth and not plan.engine.exact
        # Few and large, since a small population has a bias of its own; but enough to fill lanes.
        self._runs = 16 if plan.engine.lanes > 1 else 4 if self._is_vast else 3

    def in_steps(self, case: Scenario) -> Scenario:
        """Under a season, every run takes one length of step: finding each its own is slow."""
        return case.replaced(fixed_step=self._step) if case.schedule.forcings else case

    @cached_property
    def _step(self) -> float:
        growing = seeded(self._base, 0.01, 1e6 / self._cost.people).change(r0=2)
        return growing.step_years

    def _use(self, chosen: Timing) -> None:
        self._timing, self._base = chosen, self._critical.replaced(years=chosen.years)
        self._cost = Cost(self._base, chosen.burn_in)

    @property
    def _budget(self) -> float:
        """The work of a full round."""
        return self._runner.plan.affordable(self._seconds)

    def _work(self, prevalence: float) -> float:
        return self._cost.work(prevalence, self._runner.plan.engine)

    def _cases(self, cells: list[Cell]) -> float:
        """For each copy of the population."""
        return sum(cell.runs * self._cost.cases(cell.prevalence) for cell in cells)

    def _size_full_rounds(self, design: _Design, rough: Fit) -> float:
        """By the error of a rough one. Returns how many times its cases they will have."""
        cells = self._cells(design)
        copies = self._scale(_ROUGH_SHARE, cells)
        if rough.has_root:
            needed = max((rough.se / rough.line.root / self._aim) ** 2, 1.0)
            self._most_cases = needed * copies * self._cases(cells)
        return self._scale(1.0, cells) / copies

    def _scale(self, share: float, cells: list[Cell]) -> float:
        """The copies of the population in each run."""
        engine = self._runner.plan.engine
        work = sum(cell.runs * self._work(cell.prevalence) for cell in cells)
        copies = share * min(self._budget / work, self._most_cases / self._cases(cells))
        copies = max(copies, _FEWEST_PEOPLE / self._cost.people)
        held = self._cost.size(cells[-1].prevalence, 1.0).held(engine)
        most = min(engine.most_people / (4 * held), MOST_PEOPLE / (100 * self._cost.people))
        return float(f"{min(copies, most):.3g}")

    @property
    def plan(self) -> list[Load]:
        cells = self._cells(_Design(1, 0, self._first_prevalence, 0))
        size = self._cost.size(self._first_prevalence, self._scale(1.0, cells))
        return [Load(size, (15 if self._is_vast else 24) * self._runs)]

    @property
    def _first_prevalence(self) -> float:
        """1%, or up to 4% if the rough round would have too few cases to show anything.

        No higher than where the cases cost as much as everything else: more would buy little.
        """
        if self._is_vast:
            return _NEGLIGIBLE
        if self._has_one_epidemic:
            return _IF_NEVER_REPLACED
        copies = _ROUGH_SHARE * self._budget / self._work(0.01)
        enough = _ROUGH_CASES / (copies * (outbreak_shape(self._critical) @ self._tally.weights))
        costly = max(self._work(0) / (self._work(1) - self._work(0)), 1e-4)
        return float(f"{min(np.clip(enough, 0.01, 0.04), costly):.2g}")

    def _cells(self, design: _Design) -> list[Cell]:
        """Each level is centred on its own threshold, so that both follow the same course."""
        levels = [(1, 3 * self._runs, design.shift / _HIGHER), (_HIGHER, self._runs, design.shift)]
        return [
            Cell(
                float(f"{design.centre * (1 + design.spread * step) * (1 + shift):.5g}"),
                design.prevalence * level,
                runs,
            )
            for level, runs, shift in levels[: 1 if self._is_vast else 2]
            for step in (-1, -1 / 3, 1 / 3, 1)
        ]

    def _grows(self, name: str, r0: float) -> bool:
        """A pilot, which need not follow its cases far."""
        usual = self._first_prevalence
        cell = Cell(r0, min(usual, max(usual / 2, 0.005)), self._runs)
        scale = self._scale(_PILOT_SHARE, [cell])
        case = self.in_steps(seeded(self._base, cell.prevalence, scale).change(r0=r0))
        times = np.linspace(0, 2 * self._timing.burn_in, 9)
        first = float(case.start @ self._tally.weights)
        stop = Stop(tuple(self._tally.weights.tolist()), 8 * self._swing * first + 20)
        size = self._cost.size(cell.prevalence, scale)
        ensemble = self._runner.plan.ensemble(
            name, case, cell.runs, case.start_year + times, stop, size=size
        )
        (cases,) = self._runner.executor.gather(
            [ensemble], lambda _, batch: self._tally.cases(batch, times), name
        )
        mean = cases.mean(axis=0)
        return bool(mean.max() > 4 * self._swing * first or mean[-1] > min(first, mean[4]))

    def _bisect(self) -> float:
        inherited = self._critical.typical_rates().with_contact(0).r0()
        if inherited > 0.4:
            raise InputError(
                f"R0 cannot be swept: transmission without contact alone gives {inherited:.3g}."
            )
        low, high = max(LOWEST, 1.05 * inherited), HIGHEST
        for step in range(8):
            middle = float(f"{math.sqrt(low * high) * (1.1 if step == 0 else 1):.4g}")
            low, high = (low, middle) if self._grows(f"pilot{step}", middle) else (middle, high)
        if low == LOWEST or high == HIGHEST:
            raise InputError(
                f"no threshold was found between R0 = {LOWEST:g} and {HIGHEST:g}: outbreaks "
                f"{'always' if low == LOWEST else 'never'} grew in the pilot runs."
            )
        return math.sqrt(low * high)

    def _measure(self, name: str, design: _Design, share: float) -> Fit:
        cells, burn_in = self._cells(design), self._timing.burn_in
        scale = self._scale(share, cells)
        times = self._tally.times(burn_in, self._timing.years)
        ensembles = [
            self._runner.plan.ensemble(
                f"{name}-{number}",
                self.in_steps(seeded(self._base, cell.prevalence, scale).change(r0=cell.r0)),
                cell.runs,
                self._base.start_year + times,
                Stop(),
                size=self._cost.size(cell.prevalence, scale),
                drift_weights=self._tally.drift_weights,
            )
            for number, cell in enumerate(cells)
        ]
        results = self._runner.executor.gather(
            ensembles, lambda _, batch: self._tally.halves(batch, times), name
        )
        return fit(cells, results, self._runner.plan.seed)

    def _allowance(self, shift: Any, spread: float = 0.0) -> Any:
        """For what straight lines in prevalence and in R0 miss, as a share of the threshold."""
        return (shift**2 if self._smooth else abs(shift)) / 2 + spread**2 / 2

    def _next(self, design: _Design, fit: Fit, gain: float) -> _Design:
        """Balance chance against the allowance, for a round with `gain` times the work."""
        root, shift = fit.line.root, fit.line.shift
        if not np.isfinite([root, fit.se]).all():
            return design._replace(spread=min(2 * design.spread, 0.15), shift=0.0)

        def case_years(prevalence: Any) -> Any:
            return prevalence / self._work(2 * prevalence)

        levels = _PREVALENCES[: np.searchsorted(_PREVALENCES, 4 * design.prevalence)]
        levels = np.array([design.prevalence]) if self._is_vast else levels
        se = fit.se / root * np.sqrt(case_years(design.prevalence) / case_years(levels) / gain)
        relative = (levels / design.prevalence) ** (1 if self._smooth else 0.5)
        feared = (abs(shift) + min(fit.shift_se, 0.1)) * relative
        best = int((se + 2 * self._allowance(feared)).argmin())
        # Wide enough to hold the threshold and show the slope; no wider, as the line bends.
        least = max(5 * se[best], 0.005, self._allowance(0, design.spread))
        spread = np.clip(min(10 * se[best], self._doubling(fit.line.slope * root)), least, 0.2)
        return _Design(
            float(np.clip(root, 0.6 * design.centre, 1.6 * design.centre)),
            float(spread),
            float(f"{levels[best]:.2g}"),
            float(np.clip(shift * relative[best], -0.3, 0.3)),
        )

    def _doubling(self, slope: float) -> float:
        """The share above the threshold at which cases double in a run."""
        return math.log(2) / (slope * self._timing.years)

    def _answer(self, design: _Design, fit: Fit) -> Threshold:
        of_engine = 0.0 if self._runner.plan.engine.exact else _ENGINE_ERROR
        estimate = fit.estimate(self._allowance(fit.line.shift, design.spread) + of_engine)
        if not 0.25 < estimate.value / design.centre < 4:  # too noisy to add to what was known
            estimate = Estimate(design.centre, math.nan, math.nan)
        elif not fit.settled:
            estimate = Estimate(estimate.value, math.nan, math.nan)
        return Threshold(
            estimate, fit.table, fit.line.slope, fit.bracketed, fit.settled, self._timing
        )

    def run(self) -> Threshold:
        """Each round measures afresh round the last one's root, so searching biases nothing.

        Rough rounds go on until one has its root among its values of R0, and then full rounds do.
        A full round in which growth had not settled makes the next one twice as long.
        """
        design = _Design(
            self._bisect(), 0.05 if self._is_vast else 0.1, self._first_prevalence, 0.0
        )
        for attempt in range(1, _ATTEMPTS + 1):
            growth = self._measure(f"rough{attempt}", design, _ROUGH_SHARE)
            is_depleted = abs(growth.line.shift) > 0.25 + 2 * growth.shift_se
            if attempt == _ATTEMPTS or (growth.has_root and not is_depleted):
                break
            design = self._next(design, growth, 1.0)._replace(spread=0.1)
        gain, doublings = self._size_full_rounds(design, growth), 0
        for attempt in range(1, _ATTEMPTS + 1):
            design, gain = self._next(design, growth, gain), 1.0
            growth = self._measure(f"growth{attempt}", design, 1.0)
            answer = self._answer(design, growth)
            if not growth.settled and doublings < _MOST_DOUBLINGS:
                self._use(self._timing.doubled())
                doublings += 1
            elif growth.has_root:
                break
        return answer
