"""Hand a job to its engine."""

import threading
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from abm.shared.batch import Batch, Job, Stop, Tick, after, no_tick, settle_seed
from abm.shared.by_hand import with_sums
from abm.shared.engine import ENGINES, MESA, Feature, engines_with
from abm.shared.limits import MOST_RUNS, Load, choose_engine, engine_called, expected_size
from abm.shared.recording import Recording
from abm.shared.subclass import Subclass
from odes import values
from odes.errors import InputError
from odes.scenario.partnerships import Partnerships
from odes.scenario.scenario import Scenario
from odes.scenario.warnings import scenario_warnings, warn
from odes.sources import Source, changed_scenario
from odes.theory.ode import Times, output_times
from odes.values import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from abm.agents.model import HIVModel
    from abm.shared.history import History

_MOST_FOR_MESA = 1e7  # events in a single run, which its caller may want the `model` of
_prepared: set[tuple[object, ...]] = set()
_preparing = threading.Lock()


class Stepper:
    """A job whose runs go on from any counts, on an engine with `Feature.FILTERING`."""

    def __init__(self, job: Job) -> None:
        self._job, self._table = job, job.engine.code.timetable(job)

    def run(self, numbers: range) -> Batch:
        return self._job.engine.code.run_batch(self._job, numbers, no_tick, None, self._table)

    def go_on(
        self, counts: Array, year: float, times: Array, first: int, stop: Stop | None = None
    ) -> Batch:
        """A run from each row of `counts`, numbered from `first`.

        The counts are as after any campaign of that year.
        """
        job, numbers = self._job.at(times, stop), range(first, first + len(counts))
        return job.engine.code.run_batch(job, numbers, no_tick, counts, self._table.after(year))


def run_batch(job: Job, first: int, runs: int, tick: Tick = no_tick) -> Batch:
    """Runs `first` to `first + runs - 1` of a job."""
    run = job.engine.code.run_batch
    if not job.variants:
        return run(job, range(first, first + runs), tick)
    batch, count, done = Batch.empty(job, first, runs), len(job.variants), 0
    for offset in range(min(count, runs)):
        variant = replace(job, scenario=job.variants[(first + offset) % count], variants=())
        numbers = range(first + offset, first + runs, count)
        part = run(variant, numbers, after(done, tick))
        batch.fill(slice(offset, None, count), part)
        done += len(part)
    return batch


def prepare(job: Job) -> None:
    """Import and compile what the job needs, by running it with nobody in it."""
    scenario = job.scenario
    layers = (
        tuple(scenario.dated),
        any(layer.has_weights or layer.is_by_group for layer in scenario.network.values()),
    )
    kind = (
        layers,
        bool(scenario.durations),
        not job.splitting,
        job.cumulative,
        len(str(scenario.people)),
    )
    key = (job.engine, scenario.equations, *scenario.network, *kind)
    with _preparing:  # a Dask worker's threads would otherwise compile over each other
        if key not in _prepared:
            # Not by `change`, whose checks an empty state may fail.
            nobody = job.scenario.replaced(
                initial=dict.fromkeys(scenario.initial, 0),
                network={
                    n: Partnerships.none_in(scenario.equations.layers[n]) for n in scenario.network
                },
                subclass=None,
                start_year=0.0,
                trends={},
                interventions=(),
            )
            times = np.array([job.splitting.stretch if job.splitting else 0.0])
            empty = Job(
                nobody,
                job.engine,
                times,
                0,
                splitting=job.splitting,
                cumulative=job.cumulative,
                warms_up=scenario,
            )
            run_batch(empty, 0, 1)
            _prepared.add(key)


def with_model_class(scenario: Scenario, model_class: object) -> Scenario:
    """The scenario, to be run by this subclass of `HIVModel`, or else by the one that it has."""
    if model_class is None and not scenario.subclass:
        return scenario
    from abm.agents.model import HIVModel
    from abm.agents.runs import check_model_class

    # Its own is taken afresh, since a class can be changed after it was given.
    kind = check_model_class(scenario.subclass.kind if model_class is None else model_class)
    return scenario.replaced(subclass=None if kind is HIVModel else Subclass(kind))


@dataclass(frozen=True, repr=False)
class Run:
    """One run. `series` has, by year, the counts, the totals so far and the network's tallies."""

    series: pd.DataFrame
    events: int
    extinct_at: float | None
    engine: str
    seed: int
    _history: "History | None"
    _model: "HIVModel | None"
    _scenario: Scenario

    def plot(self) -> "Figure":
        """Each group's prevalence in this run, against the ODE, as a Matplotlib figure."""
        from abm.shared.life_drawing import draw_run

        title = f"{self._scenario.title}: one run on {self.engine}"
        return draw_run(
            self.series, self._scenario, title + (" (approximate)" if self.approximate else "")
        )

    @property
    def history(self) -> "History":
        """The people, transmission tree and partnerships."""
        if self._history is None:
            able = " or ".join(engine.name for engine in engines_with(Feature.INDIVIDUALS))
            raise InputError(f"the {self.engine} engine has no individuals; use {able}.")
        return self._history

    @property
    def model(self) -> "HIVModel":
        """The finished Mesa model, with its agents and data collector."""
        if self._model is None:
            raise InputError(
                'only a run with engine="mesa" has a model, and a copy of the run leaves it out.'
            )
        return self._model

    def __getstate__(self) -> dict[str, object]:
        # A subclass may hold lambdas or open files, which must not stop its run being pickled.
        return vars(self) | {"_model": None}

    @property
    def approximate(self) -> bool:
        """Whether its engine was `leaps` or `cases`. The others are exact."""
        return not ENGINES[self.engine].exact

    def __repr__(self) -> str:
        engine = self.engine + (" (approximate)" if self.approximate else "")
        return f"<Run on {engine}, seed {self.seed}: {self.events:,} events>"


def simulate(
    scenario: Source,
    *,
    engine: str | None = None,
    seed: int | None = None,
    run: int = 0,
    times: Times | int | None = None,
    model_class: "type[HIVModel] | None" = None,
    **changes: Any,
) -> Run:
    """One run in full detail.

    Args:
        scenario: A built-in name, a file, a `Model` or a `Scenario`.
        engine: "mesa", "arrays", "counts", or the approximate "leaps" or "cases". By default a
            small scenario gets "mesa", and a large one "arrays".
        seed: The random seed. By default one is drawn, and recorded.
        run: Its number. It repeats that run of `compare` with this seed and engine.
        times: A list of years, or a number of evenly spaced points. By default about 100,
            with every whole year.
        model_class: Your own subclass of `HIVModel`, to make the run.
        **changes: Those of `Scenario.change`, such as `scale=0.1`.

    Returns:
        The run's `series` by year, its `history`, and its `events`, `extinct_at`, `engine` and
        `seed`. On "mesa", `model` is the finished model.

    Example:
        >>> import hivabm
        >>> run = hivabm.simulate("kaur-endemic", scale=0.1, years=5, seed=1)
        >>> run.engine, "infector" in run.history.infections()
        ('mesa', True)
    """
    scenario = with_model_class(changed_scenario(scenario, changes), model_class)
    if not changes:  # making them has given the warnings
        warn(scenario_warnings(scenario))
    named = engine_called(engine) or (None if model_class is None else MESA)
    load = Load(expected_size(scenario), 1)
    if not named and load.work(MESA) <= _MOST_FOR_MESA and load.size.people < 5e5:
        named = MESA
    chosen = choose_engine(scenario, named, [load], Feature.INDIVIDUALS)
    job = Job(scenario, chosen, output_times(scenario, times), settle_seed(seed), cumulative=True)
    first, history, model = values.whole(run, "run", high=MOST_RUNS), None, None
    if chosen.has_individuals:
        batch = Batch.empty(job, first, 1)
        history, model = chosen.code.run_one(job, first, Recording(job, batch, 0), no_tick, True)
    else:
        batch = run_batch(job, first, 1)
    columns = dict(zip(job.outputs.columns, batch.series[0].T, strict=True))
    extras = {key: runs[0] for key, runs in batch.extras.items()}
    columns = with_sums(columns, extras, job.scenario.equations)
    series = pd.DataFrame(columns, pd.Index(job.times, name="year"))
    extinct_at = None if np.isnan(batch.extinct_at[0]) else float(batch.extinct_at[0])
    return Run(
        series, int(batch.events[0]), extinct_at, chosen.name, job.seed, history, model, scenario
    )
