"""Write one run of an individual engine into its batch."""

import math
from collections.abc import Callable
from typing import Any, Protocol

from abm.shared.batch import Batch, Job, Tick, after
from odes.values import Array


class Recordable(Protocol):
    stopped_at: float | None

    @property
    def events(self) -> int: ...

    @property
    def extinct_at(self) -> float | None: ...

    def degrees(self) -> Array:
        """[layer, side, number of partners]: people."""


class Recording:
    def __init__(self, job: Job, batch: Batch, index: int) -> None:
        self._times, self._batch, self._index = job.times.tolist(), batch, index
        self._taken = 0

    @property
    def next_year(self) -> float:
        """When `take` is next due; infinite once the run is complete."""
        return self._times[self._taken] if self._taken < len(self._times) else math.inf

    def take_rows(self, count: int, outputs: dict[str, Any]) -> None:
        """For the next output times: values by the names in `outputs.py`, and any `extras`."""
        batch, rows = self._batch, slice(self._taken, self._taken + count)
        batch.outputs.write(batch.series[self._index, rows], outputs)
        for key, value in outputs.get("extras", {}).items():
            batch.extra(key)[self._index, rows] = value
        self._taken += count

    def take(self, run: Recordable, outputs: dict[str, Any]) -> None:
        """The present values. Those of a run that has stopped stand for all later times."""
        self.take_rows(1 if run.stopped_at is None else len(self._times) - self._taken, outputs)
        if self._taken == len(self._times):
            self.finish(run)

    def note(self, extra: str, value: float) -> None:
        """One value for the whole run."""
        self._batch.extra(extra)[self._index] = value

    def finish(self, run: Recordable) -> None:
        batch, index = self._batch, self._index
        batch.series[index, self._taken :] = batch.series[index, self._taken - 1]
        batch.events[index] = run.events
        batch.extinct_at[index] = run.extinct_at
        batch.stopped_at[index] = run.stopped_at
        batch.degrees[index] = run.degrees()


def one_by_one(run_one: Callable[..., object], job: Job, numbers: range, tick: Tick) -> Batch:
    batch = Batch.empty(job, numbers.start, len(numbers))
    for index, number in enumerate(numbers):
        run_one(job, number, Recording(job, batch, index), after(index, tick), False)
        tick(index + 1)
    return batch
