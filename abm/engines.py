"""Hand a job to its engine. Engines are imported on demand: Mesa and Numba are slow to load."""

import copy
import threading
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from abm.batch import Batch, Job, Tick, no_tick, series_columns, settle_seed
from abm.limits import MOST_RUNS, choose_engine, expected_size
from odes import values
from odes.errors import InputError
from odes.integrate import Times, output_times
from odes.scenario import Scenario
from odes.settings import Partnerships

if TYPE_CHECKING:
    from abm.history import History

_prepared: set[tuple[object, ...]] = set()
_preparing = threading.Lock()


def _run_individuals(job: Job, batch: Batch, index: int, tick: Tick, logged: bool) -> "History":
    if job.engine == "mesa":
        from abm.agents.runs import run_one
    else:
        from abm.arrays.runs import run_one
    return run_one(job, batch, index, tick, logged)


def run_batch(job: Job, first: int, runs: int, tick: Tick = no_tick) -> Batch:
    """Runs `first` to `first + runs - 1` of a job."""
    if job.engine == "counts":
        from abm.counts import lanes

        return lanes.run_batch(job, first, runs, tick)
    batch = Batch.empty(job, first, runs)
    for index in range(runs):
        _run_individuals(job, batch, index, tick, logged=False)
        tick(index + 1)
    return batch


def prepare(job: Job) -> None:
    """Import and compile what the job needs, by running it with nobody in it."""
    scenario = job.scenario
    key = (job.engine, scenario._equations, *scenario._network, bool(scenario._durations))
    with _preparing:  # a Dask worker's threads would otherwise compile over each other
        if key not in _prepared:
            nobody = copy.copy(scenario)  # not `change`, whose checks an empty state may fail
            nobody._initial = dict.fromkeys(scenario.initial, 0)
            nobody._network = dict.fromkeys(scenario._network, Partnerships(partners=0))
            run_batch(Job(nobody, job.engine, np.zeros(1), seed=0), 0, 1)
            _prepared.add(key)


@dataclass(frozen=True, repr=False)
class Run:
    """One run. `series` has, by year, the counts, infections by route and network tallies."""

    series: pd.DataFrame
    events: int
    extinct_at: float | None
    engine: str
    seed: int
    _history: "History | None"

    @property
    def history(self) -> "History":
        """The people, transmission tree and partnerships."""
        if self._history is None:
            raise InputError("the counts engine has no individuals; use mesa or arrays.")
        return self._history

    def __repr__(self) -> str:
        return f"<Run on {self.engine}, seed {self.seed}: {self.events:,} events>"


def simulate(
    scenario: Scenario,
    *,
    engine: str | None = None,
    seed: int | None = None,
    run: int = 0,
    times: Times | int | None = None,
) -> Run:
    """One run in full detail: the same as run `run` of `compare` with this seed and engine.

    Without `engine`, a small scenario gets `mesa` and a large one `arrays`.
    """
    plan = [(expected_size(scenario), 1)]
    if engine is None and choose_engine(scenario, None, plan) == "counts":
        engine = "arrays"
    engine = choose_engine(scenario, engine, plan)
    job = Job(scenario, engine, output_times(scenario, times), settle_seed(seed))
    first, history = values.whole(run, "run", high=MOST_RUNS), None
    if engine == "counts":
        batch = run_batch(job, first, 1)
    else:
        batch = Batch.empty(job, first, 1)
        history = _run_individuals(job, batch, 0, no_tick, logged=True)
    series = pd.DataFrame(
        batch.series[0], index=pd.Index(job.times, name="year"), columns=series_columns(scenario)
    )
    extinct_at = None if np.isnan(batch.extinct_at[0]) else float(batch.extinct_at[0])
    return Run(series, int(batch.events[0]), extinct_at, engine, job.seed, history)
