"""Cut ensembles into batches, run or reload each, and hand them back in order."""

import sys
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import loky
import numpy as np
import pandas as pd
import pyarrow as pa
from tqdm import tqdm

from abm.compiling.cache import is_compiling
from abm.shared.batch import Batch
from abm.shared.limits import most_workers
from experiments.digits import runs_in_words
from experiments.results import batches
from experiments.results.batches import Outcome
from experiments.results.folder import Folder, batch_file, read_runs
from experiments.results.manifest import versions
from experiments.running.plan import Ensemble
from experiments.running.workers import Cluster, InProcess, LocalProcesses, Task, Workers, simulated
from odes import InputError
from odes.scenario.warnings import warn
from odes.values import Array

MOST_KEPT_VALUES = 10_000_000  # of runs held in memory when there is no folder
_WORTH_WORKERS = 3.0  # seconds of work, at the engines' nominal pace


class _Piece(NamedTuple):
    position: int
    ensemble: Ensemble
    first: int
    runs: int

    @property
    def file(self) -> str:
        return batch_file(self.ensemble.name, self.first, self.runs)


class _Awaited(NamedTuple):
    piece: _Piece
    stored: list[_Piece]
    future: Future[Outcome] | None  # for the rest


def _pieces(ensembles: Sequence[Ensemble]) -> Iterator[_Piece]:
    for position, ensemble in enumerate(ensembles):
        step = ensemble.batch_runs
        for first in range(0, ensemble.runs, step):
            yield _Piece(
                position, ensemble, ensemble.first + first, min(step, ensemble.runs - first)
            )


class Executor:
    def __init__(
        self, name: str, folder: Folder | None, workers: int | None, progress: bool
    ) -> None:
        self.events, self.seconds = 0, 0.0
        self.files: list[str] = []
        self.versions: list[dict[str, Any]] = []  # each set of versions, and the runs that it made
        self._name, self._folder, self._count, self._progress = name, folder, workers, progress
        self._workers: Workers | None = None
        self._kept: list[tuple[Ensemble, Batch]] = []
        self._values = 0
        self._worked: dict[str, dict[str, Array]] = {}

    def connect(self, scheduler: Any) -> None:
        self._workers = Cluster(scheduler)

    def stream(self, ensemble: Ensemble) -> Iterator[Batch]:
        return (batch for _, batch in self.run([ensemble], "" if ensemble.kept else ensemble.name))

    def gather(
        self, ensembles: Sequence[Ensemble], per_run: Callable[[int, Batch], Array], stage: str = ""
    ) -> list[Array]:
        """For each ensemble, the rows that `per_run(its position, a batch)` makes of its runs."""
        parts: list[list[Array]] = [[] for _ in ensembles]
        for position, batch in self.run(ensembles, stage):
            parts[position].append(per_run(position, batch))
        return [np.concatenate(part) for part in parts]

    def with_progress(self, items: Sequence[Any]) -> Iterable[Any]:
        """For long work that is not simulation."""
        return tqdm(items, desc=self._name, delay=1, leave=False, disable=not self._progress)

    @contextmanager
    def progress(
        self, stage: str, total: float = 1.0, left: str = ", {remaining} left"
    ) -> Iterator[Callable[[float], None]]:
        """Call the result with how much of the `total` is done. `left` words the time to go."""
        with tqdm(
            total=total,
            desc=f"{self._name}, {stage}",
            bar_format="{desc}: {percentage:3.0f}%|{bar:30}| {elapsed}" + left,
            mininterval=0.2 if sys.stderr.isatty() else 2,
            miniters=0,
            smoothing=0,
            delay=1,
            leave=False,
            disable=not self._progress,
        ) as bar:

            def show(done: float) -> None:
                # Loading from the cache leaves a mark too, but is over sooner.
                waiting = not done and time.monotonic() > began + 2 and is_compiling()
                doing = "compiling the engine, for its first use only" if waiting else stage
                bar.set_description_str(f"{self._name}, {doing}", refresh=False)
                bar.update(max(min(done, total) - bar.n, 0))

            began = time.monotonic()
            yield show

    def say(self, advice: str) -> None:
        """Now, beside the progress bar."""
        if self._progress:
            tqdm.write(f"hivabm: {advice}", file=sys.stderr)

    def run(self, ensembles: Sequence[Ensemble], stage: str = "") -> Iterator[tuple[int, Batch]]:
        """Yield (the ensemble's position, a batch), holding only a few batches at a time."""
        workers, waiting = self._start_for(ensembles), deque[_Awaited]()
        if not isinstance(workers, InProcess):
            for ensemble in ensembles:
                if subclass := ensemble.job.scenario.subclass:
                    subclass.check_travels()
        pieces, done = _pieces(ensembles), 0.0
        stage = (f"{stage}, " if stage else "") + runs_in_words(sum(e.runs for e in ensembles))
        with self.progress(stage, sum(e.runs * e.seconds_each for e in ensembles)) as show:
            while True:
                while len(waiting) < workers.window and (new := next(pieces, None)):
                    stored = self._stored(new)
                    held = sum(part.runs for part in stored)
                    rest = partial(simulated, new.ensemble.job, new.first + held, new.runs - held)
                    waiting.append(
                        _Awaited(new, stored, workers.submit(rest) if held < new.runs else None)
                    )
                if not waiting:
                    return
                piece, _, future = task = waiting.popleft()
                while future and not (future.cancelled() or wait([future], timeout=0.1).done):
                    workers.look_up()
                    partly = min(workers.partly_done, piece.runs) * piece.ensemble.seconds_each
                    show(done + partly)
                done += piece.runs * piece.ensemble.seconds_each
                show(done)
                yield piece.position, self._accept(task)

    def work(
        self, tasks: Mapping[str, Task], seconds: float, show: Callable[[float], None]
    ) -> list[dict[str, Array]]:
        """The arrays that each task makes. One that is already known by its name is not redone.

        `seconds` is the nominal time of all the work that these are part of, and `show` is told
        the share of these that is done.
        """
        for name in tasks.keys() - self._worked.keys():
            if self._folder and (stored := self._folder.read_work(name)):
                self._worked[name] = stored
        missing = [name for name in tasks if name not in self._worked]
        workers = self._start(len(missing), seconds, compiled=True)
        futures = {name: workers.submit(tasks[name]) for name in missing}
        for done, (name, future) in enumerate(futures.items(), start=len(tasks) - len(futures)):
            while not (future.cancelled() or wait([future], timeout=0.1).done):
                workers.look_up()
                show(done / len(tasks))
            self._worked[name] = workers.result(future)
            if self._folder:
                self._folder.add_work(name, self._worked[name])
        show(1.0)
        return [self._worked[name] for name in tasks]

    def _start_for(self, ensembles: Sequence[Ensemble]) -> Workers:
        pieces = sum(-(-e.runs // e.batch_runs) for e in ensembles)
        most = min(pieces, *(most_workers(e.job.engine, e.size) for e in ensembles))
        seconds = sum(e.runs * e.seconds_each for e in ensembles)
        return self._start(most, seconds, compiled=ensembles[0].job.engine.compiled)

    def _start(self, most: int, seconds: float, *, compiled: bool) -> Workers:
        if isinstance(self._workers, Cluster):
            return self._workers
        count, long = min(self._count or loky.cpu_count(), most), seconds > _WORTH_WORKERS
        running = self._workers.count if self._workers else 1
        if count > running and (long or self._count):
            self.close()
            self._workers = LocalProcesses(count, compiled)
        self._workers = self._workers or InProcess()
        return self._workers

    def _stored(self, piece: _Piece) -> list[_Piece]:
        """The files that hold the piece's first runs. A study that was extended has several."""
        parts: list[_Piece] = []
        if self._folder and piece.ensemble.kept:
            first, end = piece.first, piece.first + piece.runs
            while runs := self._folder.runs_from(piece.ensemble.name, first, end - first):
                parts.append(piece._replace(first=first, runs=runs))
                first += runs
        return parts

    def _accept(self, task: _Awaited) -> Batch:
        ensemble, folder = task.piece.ensemble, self._folder
        parts = []
        for part in task.stored:
            assert folder
            path = folder.path / part.file
            parts.append((part, batches.from_parquet(path, ensemble.job, part.first, part.runs)))
        if task.future:
            assert self._workers
            outcome = self._workers.result(task.future)
            if not ensemble.kept:
                return outcome.batch
            part = task.piece._replace(first=outcome.batch.first, runs=len(outcome.batch))
            parts.append((part, outcome))
            if folder:
                folder.add_batch(
                    part.file,
                    batches.to_parquet(ensemble.label or ensemble.name, ensemble.job, outcome),
                )
        for part, outcome in parts:
            self.seconds += outcome.seconds
            self.files.append(part.file)
            self._note(outcome.versions, part.runs)
        batch = (
            Batch.join([outcome.batch for _, outcome in parts]) if parts[1:] else parts[0][1].batch
        )
        self.events += int(batch.events.sum())
        self._values += len(batch) * ensemble.values_each
        if folder or self._values > MOST_KEPT_VALUES:
            self._kept.clear()
        else:
            self._kept.append((ensemble, batch))
        return batch

    def _note(self, made_by: dict[str, str], runs: int) -> None:
        entry = next((entry for entry in self.versions if entry["versions"] == made_by), None)
        if entry is None:
            self.versions.append(entry := {"versions": made_by, "runs": 0})
            now = versions()
            others = [f"{k} {v} (now {now.get(k)})" for k, v in made_by.items() if now.get(k) != v]
            if listed := ", ".join(others):
                warn([f"some runs were made with {listed}. The manifest lists what made each."])
        entry["runs"] += runs

    def read_runs(self) -> pd.DataFrame:
        if self._folder:
            return read_runs(self._folder.path, self.files)
        if not self._kept:
            raise InputError(
                "there were too many runs to keep in memory; give `out` to store them."
            )
        tables = [batches.to_table(e.label or e.name, e.job, batch) for e, batch in self._kept]
        return pa.concat_tables(tables, promote_options="default").to_pandas()

    def close(self) -> None:
        if self._workers:
            self._workers.close()
            self._workers = None
