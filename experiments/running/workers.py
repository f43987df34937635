"""Three places to run a batch, behind one interface."""

import asyncio
import gc
import math
import os
import platform
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

import cloudpickle
import loky
import psutil

from abm.compiling.cache import cache_folder, source_digest
from abm.engines import prepare, run_batch
from abm.shared.batch import Job, Tick, no_tick
from experiments.results.batches import Outcome
from experiments.results.manifest import versions
from odes import InputError
from odes.scenario.warnings import warn

Task = Callable[[Tick], Any]  # it calls the tick now and then, which may raise to cancel it
_RESUME = "With --out, --resume continues from the finished batches."
_PATIENCE = 5  # seconds without a worker, before saying so


def simulated(job: Job, first: int, runs: int, tick: Tick) -> Outcome:
    prepare(job)
    began = time.perf_counter()
    batch = run_batch(job, first, runs, tick)
    return Outcome(batch, time.perf_counter() - began, versions())


def _checked(digest: str, packed: bytes) -> Any:
    """The task stays packed until the code that would unpack it is known to be the same."""
    if source_digest() != digest:
        raise InputError(
            f"a worker on {platform.node()} has other hivabm code than this process, so its runs "
            "cannot be trusted. Install the same version everywhere, and restart the workers. "
            f"{_RESUME}"
        )
    return cloudpickle.loads(packed)(no_tick)


class Workers:
    """Submit tasks, and take their results."""

    count, partly_done = 1, 0.0

    @property
    def window(self) -> int:
        """How many batches to have submitted at a time."""
        return 4 * self.count

    def submit(self, task: Task) -> Future[Any]:
        raise NotImplementedError

    def look_up(self) -> None:
        """Called now and then while a batch is awaited."""

    def result(self, future: Future[Any]) -> Any:
        return future.result()

    def close(self) -> None:
        raise NotImplementedError


class InProcess(Workers):
    """One background thread, which leaves the main one free to answer Ctrl-C at once."""

    def __init__(self) -> None:
        self._cancelled = False
        self._pool = ThreadPoolExecutor(1, thread_name_prefix="hivabm")

    def _tick(self, done: float) -> None:
        if self._cancelled:
            raise InterruptedError
        self.partly_done = done

    def submit(self, task: Task) -> Future[Any]:
        return self._pool.submit(task, self._tick)

    def close(self) -> None:
        self._cancelled = True
        self._pool.shutdown(wait=False, cancel_futures=True)


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed outright."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.freeze()  # the imports stay for good, and each collection would walk through them

    def watch() -> None:
        with suppress(psutil.Error):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Workers inherit the mask, so a Ctrl-C while they start up prints no tracebacks."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class LocalProcesses(Workers):
    """Loky's workers never import the user's script, so it needs no `__main__` guard."""

    def __init__(self, count: int, compiled: bool) -> None:
        if compiled:
            cache_folder()  # settles where all the workers will keep their kernels
        self.count = count
        self._other_threads = set(threading.enumerate())
        single = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        self._pool = loky.ProcessPoolExecutor(
            count, initializer=_follow_parent, initargs=(os.getpid(),), env=single
        )

    def submit(self, task: Task) -> Future[Any]:
        with _interrupts_held():
            return self._pool.submit(_checked, source_digest(), cloudpickle.dumps(task))

    def result(self, future: Future[Any]) -> Any:
        try:
            return future.result()
        except BrokenExecutor:
            raise ChildProcessError(
                f"a worker was killed, perhaps for want of memory; try fewer --workers. {_RESUME}"
            ) from None

    def close(self) -> None:
        self._pool.shutdown(wait=True, kill_workers=True)
        # Cut off by the program's exit, the queue's thread would leave a semaphore to warn about.
        for thread in set(threading.enumerate()) - self._other_threads:
            if thread.name == "QueueFeederThread":
                thread.join(0.3)


class Cluster(Workers):
    """An existing Dask cluster. Dask itself reruns the batches of a worker that dies."""

    def __init__(self, scheduler: Any) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError('--scheduler needs an extra: pip install ".[dask]"') from None
        self._own = isinstance(scheduler, str)
        try:
            self._client = (
                Client(scheduler, timeout=10, set_as_default=False) if self._own else scheduler
            )
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach the Dask scheduler at {scheduler}: {error}") from None
        if not isinstance(self._client, Client):
            raise InputError(f"scheduler = {scheduler!r} must be an address or a Dask Client.")
        self._pool = self._client.get_executor(pure=False)
        self._threads, self._counted_at = 0, -math.inf
        self._idle_since = time.monotonic()

    @property
    def window(self) -> int:
        """Counted again now and then, since a queueing system's workers arrive late."""
        if time.monotonic() > self._counted_at + 5:
            with suppress(OSError, CancelledError):  # `look_up` says so if the scheduler has gone
                self._threads = sum(self._client.nthreads().values())
            self._counted_at = time.monotonic()
        return 4 * self._threads + 4

    def submit(self, task: Task) -> Future[Any]:
        return self._pool.submit(_checked, source_digest(), cloudpickle.dumps(task))

    def look_up(self) -> None:
        if self._client.status != "running":
            raise ChildProcessError(f"the connection to the Dask scheduler was lost. {_RESUME}")
        if self.window and self._threads:
            self._idle_since = time.monotonic()
        elif time.monotonic() > self._idle_since + _PATIENCE:
            warn(["the Dask cluster has no workers; waiting for some. Ctrl-C stops the study."])
            self._idle_since = math.inf

    def result(self, future: Future[Any]) -> Any:
        from distributed import KilledWorker

        try:
            return future.result()
        except KilledWorker:
            fault = (
                "a batch killed each Dask worker that tried it, perhaps for want of memory or time"
            )
        except (CancelledError, asyncio.CancelledError):
            fault = "the Dask cluster cancelled a batch, as it does on closing or restarting"
        except (ImportError, AttributeError) as error:
            if not any(name in str(error) for name in ("experiments", "abm", "odes")):
                raise
            fault = f"a Dask worker has no hivabm, or another version: {error}"
        raise ChildProcessError(f"{fault}. {_RESUME}")

    def close(self) -> None:
        self._pool.shutdown(wait=False)
        if self._own:
            self._client.close()
