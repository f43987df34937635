"""What every study shares: its options, its settings, its folder, and the result at the end."""

import os
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self, TypedDict

import numpy as np
from tqdm import tqdm

from abm.shared.batch import Batch, Job, Stop, settle_seed
from abm.shared.limits import (
    ENGINES,
    MOST_RUNS,
    Load,
    Size,
    choose_engine,
    expected_size,
    fastest_engine,
    named_engine,
    pace,
)
from experiments.estimates import Intervals
from experiments.inputs.scenarios import CHANGES, Source, scenario
from experiments.results.folder import Folder
from experiments.results.manifest import FORMAT_VERSION, describe, versions
from experiments.results.result import Answer, Layout, Result, plain
from experiments.running.call import command
from experiments.running.notes import Circumstances, add_notes
from experiments.running.posterior import Posterior, read_posterior
from experiments.running.runner import Ensemble, Runner
from experiments.running.stored import Stored, model_class_of
from odes import InputError, Scenario, values
from odes.errors import pick
from odes.export.changes import changes
from odes.scenarios.scenario import respecified
from odes.scenarios.warnings import warn
from odes.values import Array

if TYPE_CHECKING:
    from abm import HIVModel


class Options(TypedDict, total=False):
    """Taken by every study. The first ten change the scenario, as in `Scenario.change`."""

    set: Mapping[str, Any] | None
    init: Mapping[str, Any] | None
    scale: float | None
    r0: float | None
    years: float | None
    network: Mapping[str, Any] | None
    durations: Mapping[str, Any] | None
    interventions: Sequence[Mapping[str, Any]] | None
    start_year: float | None
    trends: Mapping[str, Any] | None
    model_class: "type[HIVModel] | None"
    engine: str | None
    seed: int | None
    workers: int | None
    scheduler: Any  # a Dask address or Client
    out: str | os.PathLike[str] | None
    resume: bool
    progress: bool


_NOT_ARGUMENTS = ("simulate", "surveys", "posterior", "vary")  # settings, in the form stored


def _switch(given: Mapping[str, Any], name: str, *, default: bool) -> bool:
    value = given.get(name, default)
    return value is not None and values.switch(value, name)


def _stream(name: str) -> int:
    return zlib.crc32(name.encode())


class Study:
    """Use as a context manager: read the settings, `begin`, run ensembles, then `finish`."""

    def __init__(
        self, name: str, source: Source, options: Options, *, of_one_scenario: bool = True
    ) -> None:
        """A study of several scenarios gives any one of them as `source`, and takes no changes."""
        given = values.table(options, Options.__annotations__, "option")
        self._name, self._options = name, given
        changes = {key: given[key] for key in CHANGES if given.get(key) is not None}
        if changes and not of_one_scenario:
            raise InputError(f"{name} uses each paper's own settings, so takes no {min(changes)}.")
        self.scenario = scenario(source, model_class=given.get("model_class"), **changes)
        self._given = self.scenario  # which a posterior may stand in for
        self.posterior: Posterior | None = None
        self._of_one_scenario = of_one_scenario
        self._progress = _switch(given, "progress", default=True)
        self._settings: dict[str, Any] = {}
        self._steps: list[float] = []
        self._caveats: list[str] = []
        self._runner: Runner | None = None
        self._workers = given.get("workers")
        if self._workers is not None:
            self._workers = values.whole(self._workers, "workers", low=1, high=1024)
        out, resume = given.get("out"), _switch(given, "resume", default=False)
        if resume and out is None:
            raise InputError("--resume needs --out, the folder of the study to continue.")
        self._folder = None if out is None else Folder(out, resume)
        self._stored = Stored(self._folder)

    def __enter__(self) -> Self:
        try:
            given = self._options
            self._stored.same("study", self._name)
            if self._of_one_scenario:
                self._stored.check_scenario(self.scenario)
            seed = None if given.get("seed") is None else settle_seed(given["seed"])
            self.seed = settle_seed(self._stored.same("seed", seed))
            self._stored.check_model_class(self.scenario)
            engine = given.get("engine")
            if engine is not None:
                engine = pick(engine, ENGINES, "engine")
            elif given.get("model_class") is not None or self.scenario.spec.subclass:
                engine = "mesa"
            self._engine = self._stored.same("engine", engine)
            if self._engine:
                named_engine(self.scenario, self._engine)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        if self._runner:
            self._runner.close()
        if self._folder:
            self._folder.close()

    @property
    def values_given(self) -> list[str]:
        """The parameters and compartments that the call itself sets."""
        known = {"set": self.scenario.parameters, "init": self.scenario.initial}
        given = {key: self._options.get(key) for key in known}
        tables = (values.table(given[k], known[k], k) for k in known if given[k] is not None)
        return [name for table in tables for name in table]

    def caution(self, caveats: Iterable[str]) -> None:
        """Warn now, and say it again in the result, which outlives the warning."""
        caveats = list(caveats)
        warn(caveats)
        self._caveats += caveats

    def use_posterior(self, folder: str | os.PathLike[str] | None) -> None:
        """From here on, `scenario` is the best-fitting draw of the fit in that folder."""
        if folder is not None:
            self.posterior, caveats = read_posterior(folder, self.scenario, self.values_given)
            if self.posterior and self._options.get("r0") is not None:
                caveats.append("r0 was set before the posterior's draws, so each has its own R0.")
            self.caution(caveats)
        digest = self.posterior and self.posterior.digest
        if self._stored and self._stored.settings.get("posterior") != digest:
            self._stored.refuse("posterior", digest, self._stored.settings.get("posterior"))
        if self.posterior:
            self.setting("posterior", digest)
            self.scenario = self.posterior.best

    @property
    def intervals(self) -> Intervals:
        return Intervals(len(self.posterior.draws) if self.posterior else 0)

    def over_draws(
        self, ensemble: Ensemble, derive: Callable[[Scenario], Scenario] = lambda draw: draw
    ) -> Ensemble:
        """The ensemble with its runs spread over the posterior's draws, if there are any."""
        if not self.posterior:
            return ensemble
        # Finding each draw's own step would take longer than its runs.
        step = ensemble.job.scenario.spec.step_years / 2
        variants = tuple(respecified(derive(d), fixed_step=step) for d in self.posterior.draws)
        return ensemble._replace(job=replace(ensemble.job, variants=variants))

    def replaces_cases(self, why: str) -> None:
        """Say so if the caller set first cases, which this study will put aside for its own."""
        infected = self.scenario.model.infected
        named = [n for n in self.values_given if n in infected and self.scenario.initial[n]]
        warn(f"the first cases in {name} have no effect: {why}." for name in named)

    @property
    def names_engine(self) -> bool:
        return self._engine is not None

    @property
    def engine(self) -> str:
        """The engine asked for; until `begin` has chosen one, otherwise the fastest."""
        return self._engine or fastest_engine(self.scenario)

    def fix_engine(self) -> None:
        """For a study whose design follows from the engine, and must not change on resuming."""
        self._engine = self.engine

    def affordable(self, seconds: float) -> float:
        """The events that the engine gets through in this many nominal core-seconds."""
        return seconds * pace(self.scenario, self.engine)

    def setting(
        self, name: str, given: Any, default: Any = None, *, may_change: bool = False
    ) -> Any:
        """A checked setting. On resuming, one left out is the stored one."""
        stored = self._stored.settings
        value = stored.get(name, default) if given is None else plain(given)
        if name in stored and value != stored[name] and not may_change:
            self._stored.refuse(name, value, stored[name])
        self._settings[name] = plain(value)
        return self._settings[name]

    def from_year(self, given: Any, default: float) -> float:
        """The year from which infections are counted."""
        spec = self.scenario.spec
        checked = None if given is None else values.number(given, "--from")
        first: float = self.setting("from_year", checked, default)
        if not spec.start_year <= first < spec.end:
            raise InputError(
                f"--from {first:g} is outside the run, which goes from year {spec.start_year:g} "
                f"to {spec.end:g}. Give a year within it, or more --years."
            )
        return first

    def require_method(self, version: int) -> None:
        """Refuse to add to runs that an earlier design of this study made."""
        self._stored.check_method(self._name, version)
        self.setting("method", version)

    def runs(self, given: int | None, default: float, *, least: int = 1, needed: int = 0) -> int:
        """Runs for each ensemble. Unless they are given, `needed` replaces the default."""
        checked = None if given is None else values.whole(given, "runs", low=least, high=MOST_RUNS)
        before = self._stored.settings.get("runs", 0)
        if self.posterior:
            default = max(default, 2 * len(self.posterior.draws))
        if checked is None and needed:
            checked = max(needed, before)
        runs = self.setting("runs", checked, int(default), may_change=True)
        if runs < before:
            raise InputError(
                f"that study has {before:,} runs, and resuming with {runs:,} would lose some."
            )
        return runs

    def with_progress(self, items: Sequence[Any]) -> Iterable[Any]:
        """For long work that is not simulation."""
        return tqdm(items, desc=self._name, delay=1, leave=False, disable=not self._progress)

    @contextmanager
    def progress(self, label: str) -> Iterator[Callable[[float], None]]:
        """The same where the work has no known length: call the result with the share done."""
        layout = "{desc}: {percentage:3.0f}%|{bar:30}| {elapsed}"
        with tqdm(
            total=1,
            desc=label,
            bar_format=layout,
            delay=1,
            leave=False,
            miniters=0,
            disable=not self._progress,
        ) as bar:
            yield lambda done: bar.update(max(min(done, 0.999) - bar.n, 0))

    def has_reread(self, runs: int) -> bool:
        """Whether stopping after `runs` keeps every run that the folder already holds."""
        return not self._folder or runs >= self._folder.runs_held

    def check_size(self, plan: list[Load]) -> None:
        """Refuse at once a plan that is far too large, going by a rough one."""
        lenient = [Load(load.size, load.runs // 3) for load in plan]
        choose_engine(self.scenario, self._engine, lenient)

    def begin(self, plan: list[Load]) -> None:
        """Settle the engine for the planned work, and only then touch the disk."""
        idle = [key for key in ("engine", "scheduler") if self._options.get(key) is not None]
        if not plan:
            warn(f"{key} has no effect: this {self._name} simulates nothing." for key in idle)
        elif "scheduler" in idle and self._workers:
            warn(["workers has no effect with a scheduler: the cluster has its own."])
        if plan:
            self._engine = choose_engine(self.scenario, self._engine, plan)
            scheduler = self._options.get("scheduler")
            self._runner = Runner(self._folder, self._workers, scheduler, self._progress)
        self._manifest = {
            "format_version": FORMAT_VERSION,
            "study": self._name,
            "scenario": describe(self._given) if self._of_one_scenario else None,
            "changes": changes(self._given) if self._of_one_scenario else [],
            "model_class": model_class_of(self.scenario),
            "settings": self._settings,
            "seed": self.seed,
            "engine": self._engine if plan else None,
            "versions": versions(),
        }
        if self._folder:
            self._folder.begin(self._manifest)

    def ensemble(
        self,
        name: str,
        scenario: Scenario,
        runs: int,
        times: Array,
        stop: Stop | None = None,
        *,
        size: Size | None = None,
        stream: int | None = None,
        drift_weights: tuple[float, ...] = (),
    ) -> Ensemble:
        """Each name has its own random streams, unless `stream` is given."""
        stream = _stream(name) if stream is None else stream
        if subclass := self.scenario.spec.subclass:
            scenario = respecified(scenario, subclass=subclass)
        if scenario.spec.cases_can_return:
            stop = None
        if scenario.spec.trends:  # worked out here, and not again for each batch on a worker
            self._steps.append(scenario.spec.step_years)
        job = Job(
            scenario, self.engine, times, self.seed, stream, stop, drift_weights=drift_weights
        )
        return Ensemble(name, job, runs, size or expected_size(scenario))

    def control(
        self,
        name: str,
        scenario: Scenario,
        runs: int,
        times: Array,
        stop: Stop | None = None,
        size: Size | None = None,
        *,
        own_rules: bool = False,
    ) -> Iterator[Batch]:
        """Pilots and tests of a cause: on the fastest engine, and not kept.

        They are of the declared model, unless `own_rules` keeps the user's subclass.
        """
        case = scenario if own_rules else respecified(scenario, subclass=None)
        stop = None if case.spec.cases_can_return else stop
        job = Job(case, fastest_engine(case), times, self.seed, _stream(name), stop)
        assert self._runner
        ensemble = Ensemble(name, job, runs, size or expected_size(case), kept=False)
        return (batch for _, batch in self._runner.run([ensemble], f"{self._name}, {name}"))

    def stream(self, ensemble: Ensemble) -> Iterator[Batch]:
        assert self._runner
        return (batch for _, batch in self._runner.run([ensemble], self._name))

    def gather(
        self, ensembles: Sequence[Ensemble], per_run: Callable[[int, Batch], Array], label: str = ""
    ) -> list[Array]:
        """For each ensemble, the rows that `per_run(its position, a batch)` makes of its runs."""
        assert self._runner
        parts: list[list[Array]] = [[] for _ in ensembles]
        for position, batch in self._runner.run(ensembles, label or self._name):
            parts[position].append(per_run(position, batch))
        return [np.concatenate(part) for part in parts]

    def finish(self, answer: Answer) -> Result:
        """Add what every result says of its settings, and store it."""
        runner, heading = self._runner, answer.heading
        if runner:
            runner.close()
            runner = runner if runner.files else None
        posterior = self.posterior if "posterior" in self._settings else None
        made = Circumstances(
            self.scenario,
            self._of_one_scenario,
            bool(runner),
            posterior,
            max(self._steps, default=0),
            self._caveats,
        )
        add_notes(answer, made)
        summary, findings = answer.summary, answer.findings
        if runner:
            summary |= {"engine": self.engine, "seed": self.seed, "events": runner.events}
            summary["simulation_seconds"] = runner.seconds
            findings.append(
                f"The {self.engine} engine simulated {runner.events:,} events, "
                f"from seed {self.seed}."
            )
            self._manifest["batch_versions"] = runner.versions
        if self._of_one_scenario:
            heading = f"{self.scenario.title}. {heading}"
            summary = {"scenario": self.scenario.name, "years": self.scenario.years, **summary}
        self._manifest["command"] = self._command(seeded=bool(runner) or "seed" in summary)
        result = Result(
            heading,
            plain(summary),
            findings,
            answer.tables,
            plain(self._manifest),
            Layout(answer.shown, plain(answer.charts)),
            runner.read_runs if runner else None,
        )
        if self._folder:
            subject = self._given if self._of_one_scenario else None
            self._folder.finish(result, runner.files if runner else [], subject)
        return result

    def _command(self, *, seeded: bool) -> str:
        """With what was left to chance, or to the folder that is being resumed."""
        settled = {"seed": self.seed if seeded else None, "engine": self._manifest["engine"]}
        if self._stored and self._manifest["engine"]:
            settled |= {k: v for k, v in self._settings.items() if k not in _NOT_ARGUMENTS}
            settled["runs"] = settled.get("runs") or None
            if isinstance(settled.get("method"), int):  # a design's version, and no argument
                del settled["method"]
        return command(self._name, settled)
