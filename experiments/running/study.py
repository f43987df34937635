"""A study in progress: its four parts put together, and the result at the end."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self

from abm.shared.batch import settle_seed
from abm.shared.engine import Feature, require
from abm.shared.limits import (
    Load,
    choose_engine,
    engine_called,
    fastest_engine,
    needs,
)
from experiments.results.answer import Answer, Layout, plain
from experiments.results.finding import caution, detail
from experiments.results.manifest import FORMAT_VERSION, describe, versions
from experiments.results.result import Result
from experiments.results.subject import Subject
from experiments.running.call import command
from experiments.running.executor import Executor
from experiments.running.notes import Circumstances, add_notes
from experiments.running.options import Options
from experiments.running.plan import Plan
from experiments.running.posterior import read_posterior
from experiments.running.runner import Runner
from experiments.running.settings import Settings
from experiments.running.store import Store, model_class_of
from experiments.scenarios import scenario
from odes import InputError, Scenario, values
from odes.scenario.changes import changes
from odes.scenario.warnings import warn
from odes.sources import CHANGES, Source
from odes.theory.ode import output_times, whole_years
from odes.theory.readings import open_questions
from odes.values import Array

_NOT_ARGUMENTS = (
    "simulate",
    "surveys",
    "posterior",
    "vary",
    "against",
    "preview",
    "mesa_runs",
    "as_needed",
    "sweep_engine",
)  # settings, in the form stored


def _switch(given: Mapping[str, Any], name: str, *, default: bool) -> bool:
    value = given.get(name, default)
    return value is not None and values.switch(value, name)


class Study:
    """A context manager. Read `settings`, use the `plan`, `begin`, use the `executor`, `finish`."""

    def __init__(
        self, name: str, source: Source, options: Options, *, of_one_scenario: bool = True
    ) -> None:
        """A study of several scenarios gives any one of them as `source`, and takes no changes."""
        given = values.table(options, Options.__annotations__, "option")
        self._name, self._options, self._of_one_scenario = name, given, of_one_scenario
        changes = {key: given[key] for key in CHANGES if given.get(key) is not None}
        if changes and not of_one_scenario:
            raise InputError(f"{name} uses each paper's own settings, so takes no {min(changes)}.")
        self._given = scenario(source, model_class=given.get("model_class"), **changes)
        self._caveats: list[str] = []
        self._chose_both = False  # the runs and the engine
        progress, workers = _switch(given, "progress", default=True), given.get("workers")
        workers = None if workers is None else values.whole(workers, "workers", low=1, high=1024)
        self.store = Store(given.get("out"), _switch(given, "resume", default=False))
        self.settings = Settings(self.store)
        self.executor = Executor(name, self.store.folder, workers, progress)

    def __enter__(self) -> Self:
        try:
            self.plan = self._plan()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.executor.close()
        if self.store.folder:
            self.store.folder.close()

    def _plan(self) -> Plan:
        given, store = self._options, self.store
        store.check_release()
        store.same("study", self._name)
        if self._of_one_scenario:
            store.check_scenario(self._given)
        seed = None if given.get("seed") is None else settle_seed(given["seed"])
        seed = settle_seed(store.same("seed", seed))
        store.check_model_class(self._given)
        engine = engine_called(given.get("engine"))
        if given.get("model_class") is not None or self._given.subclass:
            engine = engine or fastest_engine(self._given, Feature.SUBCLASS)
        if engine := engine_called(store.same("engine", engine.name if engine else None)):
            require(engine, *needs(self._given))
        return Plan(self._given, seed, engine)

    @property
    def scenario(self) -> Scenario:
        return self.plan.scenario

    @property
    def runner(self) -> Runner:
        return Runner(self.plan, self.executor)

    @property
    def subject(self) -> Subject:
        return Subject.of(self.scenario)

    @property
    def values_given(self) -> list[str]:
        """The parameters and compartments that the call itself sets."""
        known = {"set": self._given.parameters, "init": self._given.initial}
        given = {key: self._options.get(key) for key in known}
        tables = (values.table(given[k], known[k], k) for k in known if given[k] is not None)
        return [name for table in tables for name in table]

    def output_times(self, points: int | None = None, about: int = 100) -> Array:
        """This many, evenly spaced; by default, about that many on whole years."""
        return output_times(self.scenario, points or whole_years(self.scenario, about))

    def caution(self, caveats: Iterable[str]) -> None:
        """Warn now, and say it again in the result, which outlives the warning."""
        caveats = list(caveats)
        warn(caveats)
        self._caveats += caveats

    def use_posterior(self, folder: Any, latest: float = math.inf) -> None:
        """From here on, `scenario` is the best-fitting draw of the fit in that folder, if any.

        Where the fit has states that passed through its data, the scenario starts from those, in
        a year no later than `latest`.
        """
        posterior = None
        if folder is not None:
            posterior, caveats = read_posterior(folder, self.scenario, self.values_given, latest)
            if posterior and self._options.get("r0") is not None:
                caveats.append("r0 was set before the posterior's draws, so each has its own R0.")
            self.caution(caveats)
        digest, stored = posterior and posterior.digest, self.store.settings.get("posterior")
        if self.store.resuming and stored != digest:
            self.store.refuse("posterior", digest, stored)
        if posterior:
            self.settings.get("posterior", digest)
            self.settings.least_default_runs = 2 * len(posterior.draws)
            self.plan.posterior, self.plan.scenario = posterior, posterior.best

    def replaces_cases(self, why: str) -> None:
        """Say so if the caller set first cases, which this study will put aside for its own."""
        infected = self.scenario.model.infected
        named = [n for n in self.values_given if n in infected and self.scenario.initial[n]]
        warn(f"the first cases in {name} have no effect: {why}." for name in named)

    def runs(self, given: int | None, choose: Callable[[], float], *, least: int = 1) -> int:
        """As given or stored. Otherwise they are chosen now, before any of them is made."""
        is_open = given is None and "runs" not in self.store.settings
        if is_open and self._options.get("engine") is None:
            self._chose_both = True
        runs = self.settings.runs(given, choose() if is_open else 0, least=least)
        if runs == self.store.settings.get("runs"):
            self.plan.shortfall = self.store.shortfall
        return runs

    def begin(self, loads: list[Load]) -> None:
        """Settle the engine for this work, and only then touch the disk."""
        given = [key for key in ("engine", "scheduler") if self._options.get(key) is not None]
        if not loads:
            warn(f"{key} has no effect: this {self._name} simulates nothing." for key in given)
        else:
            wanted = self.plan.named_engine or self.plan.stand_in
            self.plan.named_engine = choose_engine(self.plan.hardest, wanted, loads)
        self._advice = self.plan.advice(loads)
        for advice in filter(None, (self._advice, self.plan.shortfall)):
            self.executor.say(advice)
        if loads and "scheduler" in given:
            if self._options.get("workers") is not None:
                warn(["workers has no effect with a scheduler: the cluster has its own."])
            self.executor.connect(self._options["scheduler"])
        self._manifest = {
            "format_version": FORMAT_VERSION,
            "study": self._name,
            "scenario": describe(self._given) if self._of_one_scenario else None,
            "changes": changes(self._given) if self._of_one_scenario else [],
            "model_class": model_class_of(self.scenario),
            "settings": self.settings.chosen,
            "seed": self.plan.seed,
            "engine": self.plan.engine.name if loads else None,
            "shortfall": self.plan.shortfall,
            "versions": versions(),
        }
        if self.store.folder:
            self.store.folder.begin(self._manifest)

    def finish(self, answer: Answer) -> Result:
        """Add what every result says of its settings, and store it."""
        executor, plan, heading = self.executor, self.plan, answer.heading
        executor.close()
        simulated, step = bool(executor.files), max(plan.trend_steps, default=0)
        posterior = plan.posterior if "posterior" in self.settings.chosen else None
        of_one = self._of_one_scenario
        approximate = simulated and not plan.engine.exact
        asked = [self.scenario] if of_one else []
        if plan.against and plan.against.model is not self.scenario.model:
            asked.append(plan.against)
        made = Circumstances(
            self.scenario,
            self.subject,
            of_one,
            simulated,
            plan.engine if approximate else None,
            fastest_engine(plan.hardest).name if approximate else "",
            posterior,
            step,
            self._caveats,
            self.scenario.model.declaration.cautions,
            [question for scenario in asked for question in open_questions(scenario)],
            bool(plan.against),
        )
        add_notes(answer, made)
        summary, findings = answer.summary, answer.findings
        if simulated:
            summary |= {"engine": plan.engine.name, "seed": plan.seed, "events": executor.events}
            summary["simulation_seconds"] = executor.seconds
            summary["approximate"] = approximate
            made_by = f"The {plan.engine.name} engine simulated {executor.events:,} events"
            findings.append(detail("engine", f"{made_by}, from seed {plan.seed}."))
            if plan.shortfall:
                findings.append(caution("shortfall", plan.shortfall))
            if self._advice:
                findings.append(detail("engine_advice", self._advice))
            self._manifest["batch_versions"] = executor.versions
        if of_one:
            heading = f"{self.scenario.title}. {heading}"
            summary = {"scenario": self.scenario.name, "years": self.scenario.years, **summary}
        if summary.get("approximate"):
            heading += f" (approximate: {summary.get('filter', summary)['engine']})"
        self._manifest["shortfall"] = plan.shortfall
        self._manifest["command"] = self._command(seeded="seed" in summary)
        result = Result(
            heading,
            plain(summary),
            [finding.words for finding in findings],
            answer.tables,
            plain(self._manifest),
            Layout.of(answer, made.subject.theory),
            executor.read_runs if simulated else None,
        )
        if self.store.folder:
            self.store.folder.finish(result, executor.files, self._given if of_one else None)
        return result

    def _command(self, *, seeded: bool) -> str:
        """With what was left to chance, or to the folder that is being resumed."""
        engine = None if self._chose_both else self._manifest["engine"]
        settled = {"seed": self.plan.seed if seeded else None, "engine": engine}
        if self.store.resuming and self._manifest["engine"]:
            settled |= {k: v for k, v in self.settings.chosen.items() if k not in _NOT_ARGUMENTS}
            is_open = self.settings.chosen.get("as_needed")
            settled["runs"] = None if is_open else settled.get("runs") or None
        return command(self._name, settled)
