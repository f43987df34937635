"""A batch of runs as a tidy table, and as a Parquet file that can vouch for itself."""

import hashlib
import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from abm.shared.batch import Batch, Job
from abm.shared.by_hand import Extra, column_of, with_sums
from experiments.results.manifest import describe, essentials
from odes import InputError
from odes.declaration.cumulative import NamedEvent
from odes.declaration.equations import Route

_PER_RUN = ("events", "extinct_at", "stopped_at")


class Outcome(NamedTuple):
    batch: Batch
    seconds: float
    versions: dict[str, str]  # of what made it


def to_table(name: str, job: Job, batch: Batch) -> pa.Table:
    runs, times = len(batch), len(job.times)
    columns = {
        "ensemble": pa.repeat(name, runs * times),
        "run": np.repeat(np.arange(batch.first, batch.first + runs), times),
        "year": np.tile(job.times, runs),
    }
    for index, (column, dtype) in enumerate(job.outputs.dtypes.items()):
        columns[column] = batch.series[:, :, index].astype(dtype).ravel()
    extras = {key: series.ravel() for key, series in batch.extras.items()}
    columns = with_sums(columns, extras, job.scenario.equations)
    for column in _PER_RUN:
        columns[column] = np.repeat(getattr(batch, column), times)
    if batch.degrees.size:  # on each run's last row; the other rows hold an empty list
        offsets = np.arange(runs * times + 1) // times * batch.degrees[0].size
        columns["degrees"] = pa.ListArray.from_arrays(offsets, batch.degrees.ravel())
    return pa.table(columns)


def _job_digest(job: Job) -> str:
    stop = job.stop and [f"{value:.9g}" for value in (*job.stop.weights, job.stop.level)]
    scenario = essentials(describe(job.scenario))
    identity = [scenario, job.engine.name, job.seed, job.stream, job.times.tolist(), stop]
    identity += [[essentials(describe(variant)) for variant in job.variants], job.outputs.columns]
    if job.splitting:
        identity.append(job.splitting.quotas.tolist())
    if subclass := job.scenario.subclass:
        identity += [subclass.digest, job.notes_first_act]
    return hashlib.sha256(json.dumps(identity).encode()).hexdigest()


def _content_digest(batch: Batch) -> str:
    digest = hashlib.sha256(str(batch.first).encode())
    per_run = (getattr(batch, name) for name in _PER_RUN)
    for array in (batch.series, *per_run, batch.degrees, *batch.extras.values()):
        digest.update(np.nan_to_num(array, nan=-1).astype("<f8").tobytes())
    return digest.hexdigest()


def to_parquet(name: str, job: Job, outcome: Outcome) -> bytes:
    batch, seconds, made_by = outcome
    stamp = {
        "job": _job_digest(job),
        "content": _content_digest(batch),
        "seconds": seconds,
        "versions": made_by,
        "reported": list(batch.extras),  # a change by hand becomes a list of its fields
    }
    table = to_table(name, job, batch).replace_schema_metadata({"hivabm": json.dumps(stamp)})
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, compression="zstd", write_page_checksum=True)
    return sink.getvalue().to_pybytes()


def _extra(stored: str | list[Any]) -> Extra:
    if isinstance(stored, str):
        return stored
    return NamedEvent(*stored) if len(stored) == len(NamedEvent._fields) else Route(*stored)


def damaged_batch(path: Path) -> InputError:
    return InputError(f"the batch {path} is damaged. Delete it, and --resume will run it again.")


def from_parquet(path: Path, job: Job, first: int, runs: int) -> Outcome:
    """The batch, once it is shown to be whole and this job's."""
    batch = Batch.empty(job, first, runs)
    try:
        with pq.ParquetFile(path, page_checksum_verification=True) as file:
            table = file.read()
        stamp = json.loads(table.schema.metadata[b"hivabm"])
        belongs = stamp["job"] == _job_digest(job)
        if belongs:
            for index, column in enumerate(job.outputs.columns):
                batch.series[:, :, index] = table[column].to_numpy().reshape(runs, -1)
            for column in _PER_RUN:
                getattr(batch, column)[:] = table[column].to_numpy()[:: len(job.times)]
            for key in map(_extra, stamp["reported"]):
                batch.extra(key)[:] = table[column_of(key)].to_numpy().reshape(runs, -1)
            if batch.degrees.size:
                batch.degrees.flat[:] = table["degrees"].combine_chunks().flatten().to_numpy()
        whole, seconds = stamp["content"] == _content_digest(batch), float(stamp["seconds"])
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError):
        raise damaged_batch(path) from None
    if not belongs:
        raise InputError(f"the batch {path} is from a different scenario, seed or engine.")
    if not whole:
        raise damaged_batch(path)
    return Outcome(batch, seconds, stamp["versions"])
