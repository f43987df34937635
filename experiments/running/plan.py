"""What a study will simulate: on which engine, from which random streams, and at what cost."""

import math
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from abm.shared.batch import Job, Stop
from abm.shared.engine import MESA, Engine, engines_with
from abm.shared.limits import (
    MOST_RUNS,
    QUICK,
    Load,
    Size,
    choose_engine,
    expected_size,
    fastest_engine,
    needs,
    pace,
    seconds_for,
)
from abm.shared.trust import trusted_engine
from experiments.digits import a_wait
from experiments.estimates import Intervals
from experiments.running.posterior import Posterior
from odes import Scenario
from odes.values import Array

# In seconds, by the engines' fixed costs.
_NO_WAIT = 0.3  # for runs beyond those that an answer needs
_PILOT = 0.6
_PATIENCE, _PATIENCE_IF_NAMED = 4.0, 60.0  # the second is for an engine that the user chose
_LONG = 10.0  # a wait that is announced
_FEWEST_IN_A_PILOT = 6


class Ensemble(NamedTuple):
    name: str
    job: Job
    runs: int
    size: Size
    kept: bool = True  # else it is only a check, and no part of the result's runs
    label: str = ""  # for the table of runs, if that is not `name`, which must suit a file
    first: int = 0  # the number of its first run, if it goes on from an earlier ensemble

    @property
    def seconds_each(self) -> float:
        return self.size.work(self.job.engine) / pace(self.job.scenario, self.job.engine)

    @property
    def values_each(self) -> int:
        series = len(self.job.times) * len(self.job.outputs.columns)
        return series + math.prod(self.job.degrees_shape)

    @property
    def batch_runs(self) -> int:
        """Half a second's work. It ignores workers and runs, so sums always group the same way."""
        runs = min(int(0.5 / self.seconds_each), 4096)
        if (lanes := self.job.engine.lanes) > 1 and not self.job.splitting:
            runs = max(runs - runs % (lanes if runs >= lanes else lanes // 4), lanes // 4)
        return max(min(runs, 2_000_000 // self.values_each), 1)


@dataclass
class Plan:
    scenario: Scenario  # with a posterior, its best-fitting draw
    seed: int
    named_engine: Engine | None  # as asked for, until the study begins and one is chosen
    stand_in: Engine | None = None  # an approximate one, taken since exact runs are too slow
    posterior: Posterior | None = None
    trend_steps: list[float] = field(default_factory=list)  # of the ensembles so far
    against: Scenario | None = None  # a second scenario, which the same engine must run
    shortfall: str = ""  # what more runs would give, if too few can be afforded

    @property
    def hardest(self) -> Scenario:
        """The scenario that the fewest engines can run."""
        both = self.scenario, self.against or self.scenario
        return min(both, key=lambda each: fastest_engine(each).pace)

    @property
    def engine(self) -> Engine:
        return self.named_engine or self.stand_in or fastest_engine(self.hardest)

    def quick_engine(self, *scenarios: Scenario, of_few_cases: bool = True) -> Engine | None:
        """The approximate engine that was named, or else one that is trusted with all of these."""
        if self.named_engine:
            return None if self.named_engine.exact else self.named_engine
        return trusted_engine(scenarios, of_few_cases=of_few_cases)

    def spare_the_wait(
        self, loads: list[Load], quick: Engine | None, times_as_fast: float = 2
    ) -> None:
        """Take `quick` if it is that fast, unless an engine was named or exact runs will do."""
        exact = seconds_for(self.hardest, self.engine, loads)
        if quick and not self.named_engine and exact > _PATIENCE:
            is_worth_it = times_as_fast * seconds_for(self.hardest, quick, loads) < exact
            self.stand_in = quick if is_worth_it else None

    def fix_engine(self) -> None:
        """For a study whose design follows from the engine, and must not change on resuming."""
        self.named_engine = self.engine

    @property
    def intervals(self) -> Intervals:
        return Intervals(len(self.posterior.draws) if self.posterior else 0)

    def affordable(self, seconds: float) -> float:
        """The events that the engine gets through in this long."""
        return seconds * pace(self.hardest, self.engine)

    def affordable_runs(self, seconds: float, *sizes: Size) -> float:
        """Of each of these sizes together."""
        work = sum(size.work(self.engine) for size in sizes)
        return seconds * pace(self.hardest, self.engine) / work

    def seconds(self, runs: float, *sizes: Size, engine: Engine | None = None) -> float:
        loads = [Load(size, math.ceil(runs)) for size in sizes]
        return seconds_for(self.hardest, engine or self.engine, loads)

    def pilot_runs(self, *sizes: Size) -> int:
        """For a first look on the fastest engine; 0 if even a few would take too long."""
        engine = fastest_engine(self.hardest) if self.engine.exact else self.engine
        each = self.seconds(64, *sizes, engine=engine) / 64
        runs = int(min(_PILOT / each, 64 + _PILOT / 4 / each, 1000))
        return runs if runs >= _FEWEST_IN_A_PILOT and not self.posterior else 0

    def enough_runs(
        self, needed: float, sizes: Sequence[Size], goal: str, *, least: int, plenty: int
    ) -> int:
        """The default. `needed` runs of each size reach the `goal`, and `plenty` are welcome."""
        needed = math.ceil(min(max(needed, least), MOST_RUNS))
        if (
            not (self.named_engine or self.stand_in)
            and self.seconds(needed, *sizes, engine=MESA) <= QUICK
        ):
            return needed
        most = self._most_runs(sizes, least)
        runs = min(max(needed, min(int(self.affordable_runs(_NO_WAIT, *sizes)), plenty)), most)
        if runs < needed:
            self.note_shortfall(needed, sizes, goal)
        return runs if self.engine.lanes == 1 else 4 * math.ceil(runs / 4)  # a vector's width

    def runs_for_a_look(self, sizes: Sequence[Size], *, least: int, plenty: int) -> int:
        """The default where nothing shows how many are needed, so that no number is promised."""
        runs = min(self._most_runs(sizes, least), max(plenty, least))
        return self.enough_runs(runs, sizes, "", least=least, plenty=plenty)

    def _most_runs(self, sizes: Sequence[Size], least: int) -> int:
        patience = (
            _PATIENCE_IF_NAMED if self.named_engine else _PATIENCE * (1 + bool(self.stand_in))
        )
        return max(int(self.affordable_runs(patience, *sizes)), least)

    def note_shortfall(self, needed: float, sizes: Sequence[Size], goal: str) -> None:
        if needed >= MOST_RUNS:
            self.shortfall = f"{goal} would take more runs than the limit of {MOST_RUNS:,}."
            return
        runs = int(float(f"{needed:.2g}"))
        wait = a_wait(self.seconds(runs, *sizes))
        self.shortfall = f"{goal} would take about {runs:,} runs, and {wait}: give --runs {runs}."

    def advice(self, loads: list[Load]) -> str:
        """For long work: how long, and what would be quicker."""
        if (seconds := seconds_for(self.hardest, self.engine, loads)) < _LONG:
            return ""
        able = engines_with(*needs(self.hardest))
        times = {engine: seconds_for(self.hardest, engine, loads) for engine in able}
        quicker = [engine for engine in able if times[engine] < seconds / 5]
        mend = "Fewer --runs or --years, or a smaller --scale, would be quicker."
        if best := min(quicker, key=lambda e: (not e.exact, times[e]), default=None):
            though = "" if best.exact else ", though approximate"
            mend = f"--engine {best.name} is far faster{though}."
        return f"This takes about {a_wait(seconds)} on one core. {mend}"

    def check_size(self, loads: list[Load], quick: Engine | None = None) -> None:
        """Refuse at once work that is far too large, going by a rough measure of it."""
        lenient = [Load(load.size, load.runs // 3) for load in loads]
        choose_engine(self.scenario, self.named_engine or quick, lenient)

    def ensemble(
        self,
        name: str,
        scenario: Scenario,
        runs: int,
        times: Array,
        stop: Stop | None = None,
        size: Size | None = None,
        *,
        stream: int | None = None,
        **more: Any,
    ) -> Ensemble:
        """Each name has its own random streams, unless `stream` is given. `more` is the job's."""
        if (subclass := self.scenario.subclass) and not self.against:
            scenario = scenario.replaced(subclass=subclass)
        if (
            scenario.schedule.has_slopes
        ):  # worked out here, and not again for each batch on a worker
            self.trend_steps.append(scenario.step_years)
        more.setdefault("engine", self.engine)
        job = replace(self._job(name, scenario, times, stop), **more)
        job = job if stream is None else replace(job, stream=stream)
        return Ensemble(name, job, runs, size or expected_size(scenario))

    def trial(
        self,
        name: str,
        scenario: Scenario,
        runs: int,
        times: Array,
        stop: Stop | None = None,
        size: Size | None = None,
        *,
        engine: Engine | None = None,
    ) -> Ensemble:
        """A pilot, or a test of a cause: by default on the fastest engine. It is not kept."""
        job = self._job(name, scenario, times, stop)
        job = replace(job, engine=engine or job.engine)
        return Ensemble(name, job, runs, size or expected_size(scenario), kept=False)

    def _job(self, name: str, scenario: Scenario, times: Array, stop: Stop | None) -> Job:
        scenario.check_contacts()
        stop, stream = None if scenario.cases_can_return else stop, zlib.crc32(name.encode())
        is_approximate = not self.engine.exact and self.engine in engines_with(*needs(scenario))
        engine = self.engine if is_approximate else fastest_engine(scenario)
        return Job(scenario, engine, times, self.seed, stream, stop)

    def over_draws(
        self, ensemble: Ensemble, derive: Callable[[Scenario], Scenario] = lambda draw: draw
    ) -> Ensemble:
        """The ensemble with its runs spread over the posterior's draws, if there are any."""
        if not self.posterior:
            return ensemble
        # Finding each draw's own step would take longer than its runs.
        step = ensemble.job.scenario.step_years / 2
        variants = tuple(derive(d).replaced(fixed_step=step) for d in self.posterior.draws)
        return ensemble._replace(job=replace(ensemble.job, variants=variants))
