"""Estimate the threshold from simulations alone: the R0 at which the mean outbreak stops growing.

Survival to a fixed year is possible on both sides of the threshold, so it gives a biased answer.
The mean number infected instead grows or shrinks exponentially, once the mix of cases has settled,
and the rate changes sign at the threshold. Depletion of susceptibles lowers that rate in proportion
to prevalence, so it is measured at two prevalences and extrapolated to none.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from abm.shared.batch import Stop
from abm.shared.limits import Load, Size, expected_size
from experiments.estimates import Estimate
from experiments.running.runner import Runner
from experiments.studies.starts import outbreak_shape, seeded, starting_from
from experiments.studies.threshold.growth_fit import Cell, Fit, fit
from experiments.studies.threshold.record import Threshold
from experiments.studies.threshold.tally import Tally
from experiments.studies.threshold.timing import Timing, timing
from odes import InputError, Scenario
from odes.scenario.held import held_but_seasons

LOWEST, HIGHEST = 0.01, 100.0
_PREVALENCES = np.geomspace(1e-5, 0.025, 35)  # of the worst-hit group, at the lower level
_HIGHER = 4  # times the lower level
_ROUGH_SHARE = 0.15  # of the final stage's work
_ROUGH_CASES = 1000  # weighted, that its runs would start with in all at the lower level
_ATTEMPTS = 4
_WIDEST_SWING = 5  # beyond it, the peaks of a pilot would run short of people to infect


def best_of(stages: list[Threshold]) -> Threshold:
    """The last stage's answer, unless it came out noisier than one that it was to improve on."""
    last = stages[-1]
    sound = [
        stage
        for stage in stages
        if stage.timing == last.timing and stage.bracketed and math.isfinite(stage.estimate.low)
    ]
    if not last.settled or not sound:
        return last
    return min(sound, key=lambda stage: stage.estimate.high - stage.estimate.low)


class _Design(NamedTuple):
    centre: float  # the threshold, as far as it is known
    spread: float  # of R0 on either side, as a share
    prevalence: float
    shift: float  # by which depletion is expected to raise the threshold at the higher level


class Search:
    def __init__(self, runner: Runner, effort: float) -> None:
        self._runner = runner
        has_lanes = runner.plan.engine.lanes > 1
        self._budget = effort * runner.plan.affordable(25 if has_lanes else 60)
        # Few and large, since a small population has a bias of its own; but enough to fill lanes.
        self._runs = 16 if has_lanes else 3
        self._critical = critical = held_but_seasons(runner.scenario).change(r0=1)
        self._swing = critical.seasonal_invasion().swing if critical.schedule.period else 1.0
        if self._swing > _WIDEST_SWING:
            raise InputError(
                f"even at the threshold, cases rise and fall {self._swing:.3g}-fold within a "
                "period, which is too much for runs to show their growth. `theory` gives the "
                "periodic R0."
            )
        self._tally = Tally(critical, runner.plan.engine)
        self._smooth = critical.equations.smooth
        self._use(timing(critical))

    def in_steps(self, case: Scenario) -> Scenario:
        """Under a season, every run takes one length of step: finding each its own is slow."""
        return case.replaced(fixed_step=self._step) if case.schedule.forcings else case

    @cached_property
    def _step(self) -> float:
        growing = seeded(self._base, 0.01, 1e6 / self._people).change(r0=2)
        return growing.step_years

    def _use(self, chosen: Timing) -> None:
        """Take this timing, and cost a run of it in one copy of the population."""
        self._timing = chosen
        self._base = self._critical.replaced(years=chosen.years)
        healthy = self._base.disease_free().state
        many = 1e7 / healthy.sum()  # copies, so that rounding does not show
        idle = expected_size(starting_from(self._base, healthy * many, many))
        ill = expected_size(seeded(self._base, 1e-4, many))
        self._people, self._idle_events = idle.people / many, idle.events / many
        infected = self._base.equations.infected
        cases = seeded(self._base, 1e-4, many).start[infected].sum()
        turnover = cases * chosen.years / chosen.burn_in
        self._case_events = max(ill.events - idle.events, turnover) / (1e-4 * many)

    def _size(self, prevalence: float, scale: float = 1.0) -> Size:
        events = self._idle_events + prevalence * self._case_events
        return Size(self._people * scale, events * scale)

    def _work(self, prevalence: float) -> float:
        size = self._size(prevalence)
        return size.events + size.people * self._runner.plan.engine.has_individuals

    def _scale(self, share: float, cells: list[Cell]) -> float:
        work = sum(cell.runs * self._work(cell.prevalence) for cell in cells)
        largest = self._runner.plan.engine.most_people / (4 * self._people)
        return float(f"{min(share * self._budget / work, largest):.3g}")

    @property
    def plan(self) -> list[Load]:
        cells = self._cells(_Design(1, 0, self._first_prevalence, 0))
        size = self._size(self._first_prevalence, self._scale(1.0, cells))
        return [Load(size, 24 * self._runs)]

    @property
    def _first_prevalence(self) -> float:
        """1%, or up to 4% if the rough stage would have too few cases to show anything.

        No higher than where the cases cost as much as everything else: more would buy little.
        """
        copies = _ROUGH_SHARE * self._budget / self._work(0.01)
        enough = _ROUGH_CASES / (copies * (outbreak_shape(self._critical) @ self._tally.weights))
        costly = max(self._work(0) / self._case_events, 1e-4)
        return float(f"{min(np.clip(enough, 0.01, 0.04), costly):.2g}")

    def _cells(self, design: _Design) -> list[Cell]:
        """Each level is centred on its own threshold, so that both follow the same course."""
        return [
            Cell(
                float(f"{design.centre * (1 + design.spread * step) * (1 + shift):.5g}"),
                design.prevalence * level,
                runs,
            )
            for level, runs, shift in (
                (1, 3 * self._runs, design.shift / _HIGHER),
                (_HIGHER, self._runs, design.shift),
            )
            for step in (-1, -1 / 3, 1 / 3, 1)
        ]

    def _grows(self, name: str, r0: float) -> bool:
        """A pilot, which need not follow its cases far."""
        usual = self._first_prevalence
        cell = Cell(r0, min(usual, max(usual / 2, 0.005)), self._runs)
        scale = self._scale(0.02, [cell])
        case = self.in_steps(seeded(self._base, cell.prevalence, scale).change(r0=r0))
        times = np.linspace(0, 2 * self._timing.burn_in, 9)
        first = float(case.start @ self._tally.weights)
        stop = Stop(tuple(self._tally.weights.tolist()), 8 * self._swing * first + 20)
        size = self._size(cell.prevalence, scale)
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
                size=self._size(cell.prevalence, scale),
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
        """Balance chance against the allowance, for a stage with `gain` times the work."""
        root, shift = fit.line.root, fit.line.shift
        if not np.isfinite([root, fit.se]).all():
            guess = design.centre if math.isnan(root) else root
            centre = float(np.clip(guess, 0.8 * design.centre, 1.25 * design.centre))
            return _Design(centre, 0.15, design.prevalence, 0.0)

        def case_years(prevalence: Any) -> Any:
            return prevalence / self._work(2 * prevalence)

        levels = _PREVALENCES[: np.searchsorted(_PREVALENCES, 4 * design.prevalence)]
        se = fit.se / root * np.sqrt(case_years(design.prevalence) / case_years(levels) / gain)
        relative = (levels / design.prevalence) ** (1 if self._smooth else 0.5)
        feared = (abs(shift) + min(fit.shift_se, 0.1)) * relative
        best = int((se + 2 * self._allowance(feared)).argmin())
        # Wide enough to hold the threshold and show the slope; no wider, as the line bends.
        doubling = 0.7 / (fit.line.slope * root * self._timing.years)
        spread = np.clip(min(10 * se[best], doubling), max(5 * se[best], 0.005), 0.2)
        return _Design(
            float(np.clip(root, 0.6 * design.centre, 1.6 * design.centre)),
            float(spread),
            float(f"{levels[best]:.2g}"),
            float(np.clip(shift * relative[best], -0.3, 0.3)),
        )

    def _answer(self, design: _Design, fit: Fit) -> Threshold:
        estimate = fit.estimate(self._allowance(fit.line.shift, design.spread))
        if not 0.25 < estimate.value / design.centre < 4:  # too noisy to add to what was known
            estimate = Estimate(design.centre, math.nan, math.nan)
        elif not fit.settled:
            estimate = Estimate(estimate.value, math.nan, math.nan)
        return Threshold(
            estimate, fit.table, fit.line.slope, fit.bracketed, fit.settled, self._timing
        )

    def run(self) -> Threshold:
        """Bisect, narrow down, then measure afresh, so that searching biases nothing."""
        design = _Design(self._bisect(), 0.1, self._first_prevalence, 0.0)
        for attempt in range(_ATTEMPTS):
            growth = self._measure(f"rough{attempt}", design, _ROUGH_SHARE)
            if growth.bracketed and not abs(growth.line.shift) > 0.25 + 2 * growth.shift_se:
                break
            if attempt < _ATTEMPTS - 1:
                design = self._next(design, growth, 1.0)._replace(spread=0.1)
        design, doublings, widened = self._next(design, growth, 1 / _ROUGH_SHARE), 0, False
        answers = []
        for attempt in range(_ATTEMPTS):
            growth = self._measure(f"growth{attempt}", design, 1.0)
            answers.append(self._answer(design, growth))
            # A narrower design is worth another stage only if width costs more than chance does.
            too_wide = design.spread > 0.01 + 20 * growth.se / growth.line.root and not widened
            too_wide &= self._allowance(0, design.spread) > growth.margin / growth.line.root
            if not growth.settled and doublings < 2:
                self._use(self._timing.doubled())
                doublings += 1
            elif growth.bracketed and np.isfinite(growth.se) and not too_wide:
                break
            if attempt == _ATTEMPTS - 1:
                break
            if design.spread < 0.1 and not growth.se < design.spread * design.centre:
                # Too narrow to show a slope. Its root is noise, so the centre stays.
                design, widened = design._replace(spread=min(3 * design.spread, 0.2)), True
            else:
                # A wide stage's error flatters a narrow one, whose slope is harder to see.
                narrowest = design.spread / 3
                design = self._next(design, growth, 1.0)
                design = design._replace(spread=max(design.spread, narrowest))
        return best_of(answers)
