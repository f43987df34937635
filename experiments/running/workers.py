"""Three places to run a batch, behind one interface."""

import gc
import os
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import loky
import psutil

from abm.compiling.cache import cache_folder
from abm.engines import prepare, run_batch
from abm.shared.batch import Batch, Job, Tick, no_tick
from odes import InputError


class Outcome(NamedTuple):
    batch: Batch
    seconds: float


def _timed(job: Job, first: int, runs: int, tick: Tick = no_tick) -> Outcome:
    prepare(job)
    began = time.perf_counter()
    batch = run_batch(job, first, runs, tick)
    return Outcome(batch, time.perf_counter() - began)


class InProcess:
    """One background thread, which leaves the main one free to answer Ctrl-C at once."""

    count, window = 1, 2

    def __init__(self) -> None:
        self.partly_done = 0.0
        self._cancelled = False
        self._pool = ThreadPoolExecutor(1, thread_name_prefix="hivabm")

    def _tick(self, done: float) -> None:
        if self._cancelled:
            raise InterruptedError
        self.partly_done = done

    def submit(self, job: Job, first: int, runs: int) -> Future[Outcome]:
        return self._pool.submit(_timed, job, first, runs, self._tick)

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


class LocalProcesses:
    """Loky's workers never import the user's script, so it needs no `__main__` guard."""

    partly_done = 0.0

    def __init__(self, count: int, compiled: bool) -> None:
        if compiled:
            cache_folder()  # settles where all the workers will keep their kernels
        self.count, self.window = count, 4 * count
        self._other_threads = set(threading.enumerate())
        single = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        self._pool = loky.ProcessPoolExecutor(
            count, initializer=_follow_parent, initargs=(os.getpid(),), env=single
        )

    def submit(self, job: Job, first: int, runs: int) -> Future[Outcome]:
        with _interrupts_held():
            return self._pool.submit(_timed, job, first, runs)

    def close(self) -> None:
        self._pool.shutdown(wait=True, kill_workers=True)
        # Cut off by the program's exit, the queue's thread would leave a semaphore to warn about.
        for thread in set(threading.enumerate()) - self._other_threads:
            if thread.name == "QueueFeederThread":
                thread.join(0.3)


class Cluster:
    """An existing Dask cluster. Dask itself reruns the batches of a worker that dies."""

    partly_done = 0.0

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
        self._threads, self._counted_at = 0, -float("inf")

    @property
    def window(self) -> int:
        """Counted again now and then, since a queueing system's workers arrive late."""
        if time.monotonic() > self._counted_at + 5:
            self._threads, self._counted_at = (
                sum(self._client.nthreads().values()),
                time.monotonic(),
            )
        return 4 * self._threads + 4

    def submit(self, job: Job, first: int, runs: int) -> Future[Outcome]:
        return self._pool.submit(_timed, job, first, runs)

    def close(self) -> None:
        self._pool.shutdown(wait=False)
        if self._own:
            self._client.close()


Workers = InProcess | LocalProcesses | Cluster
