"""Reading a million dated contacts, beside `pandas.read_csv`."""

import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import hivabm
from benchmarks.measure import Row, process

CONTACTS, CLIENTS, WORKERS, DAYS = 1_000_000, 30_000, 5_000, 2_000


def _write(path: Path, kind: str, count: int) -> None:
    rng = np.random.default_rng(1)
    clients, workers = (pd.Series(rng.integers(size, size=count)) for size in (CLIENTS, WORKERS))
    days = np.sort(rng.integers(DAYS, size=count))
    table = pd.DataFrame({"client": clients, "fsw": workers, "day": days})
    if kind == "names and dates":
        table = pd.DataFrame(
            {"client": "c" + clients.astype(str), "fsw": "w" + workers.astype(str)}
        )
        table["day"] = np.datetime64("2005-01-01") + days
    table.to_csv(path, index=False)


def _as_scenario(path: Path) -> None:
    columns = {"first": "client", "second": "fsw", "time": "day"}
    layer = {"edges": path, "columns": columns, "time_unit": "day"}
    with warnings.catch_warnings(action="ignore"):
        hivabm.scenario("voulgarelis-constant", r0=0.01, years=5, network={"commercial": layer})


def _seconds(reader: str, folder: Path) -> float:
    read = pd.read_csv if reader == "pandas" else _as_scenario
    read(folder / "few.csv")  # the imports
    began = time.perf_counter()
    read(folder / "many.csv")
    return time.perf_counter() - began


def reading_contacts() -> Iterator[Row]:
    for kind in ("numbers", "names and dates"):
        with tempfile.TemporaryDirectory() as folder:
            _write(Path(folder, "few.csv"), kind, 5000)
            _write(Path(folder, "many.csv"), kind, CONTACTS)
            command = sys.executable, "-m", "benchmarks.contacts"
            runs = [process(*command, reader, folder) for reader in ("hivabm", "pandas")]
        ours, theirs = (float(output) for _, _, output in runs)
        our_peak, their_peak = (peak for _, peak, _ in runs)
        yield Row(
            f"a million dated contacts, as {kind}, from a file to a scenario",
            f"{ours:.2f} s, {our_peak:.0f} MB",
            f"pandas.read_csv: {theirs:.2f} s, {their_peak:.0f} MB",
            f"{ours / theirs:.1f} times the time, {our_peak / their_peak:.1f} times the memory",
        )


if __name__ == "__main__":
    print(_seconds(sys.argv[1], Path(sys.argv[2])))
