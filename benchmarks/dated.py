"""Replaying dated contacts, on a made-up record of the size of Rocha and others'."""

import math
import random
import sys
from collections.abc import Iterator

import numpy as np
import pandas as pd

import hivabm
from benchmarks.measure import Row, engine_seconds, in_turn, process, seconds

CONTACTS, CLIENTS, WORKERS, DAYS, CASES, CHANCE = 44_000, 9000, 6000, 1232, 90, 0.3
_YEARS = DAYS / 365.25


def record(size: int) -> pd.DataFrame:
    """Some people are far more active than others. The first sex workers are the first cases."""
    rng, columns = np.random.default_rng(1), {}
    for name, people in (("client", CLIENTS), ("worker", WORKERS)):
        activity = rng.gamma(0.5, size=people * size)
        columns[name] = rng.choice(len(activity), CONTACTS * size, p=activity / activity.sum())
    return pd.DataFrame(columns).assign(day=np.sort(rng.integers(0, DAYS + 1, CONTACTS * size)))


def replayed(rows: pd.DataFrame, cases: list[int]) -> hivabm.Scenario:
    hazard = CHANCE * len(rows) / (rows.client.nunique() * rows.worker.nunique() * _YEARS)
    model = hivabm.Model("si", years=_YEARS)
    S_c, I_c = model.group("clients", "S_c", {"I_c": "HIV"})
    S_w, I_w = model.group("FSWs", "S_w", {"I_w": "HIV"})
    model.layer("commercial", [S_c, I_c], [S_w, I_w])
    model.contact(S_c, I_w, into=I_c, hazard=hazard, layer="commercial")
    model.contact(S_w, I_c, into=I_w, hazard=hazard, layer="commercial")
    model.start({S_c: 1, S_w: 1, I_w: 1})
    columns = {"first": "client", "second": "worker", "time": "day"}
    layer = {"edges": rows, "columns": columns, "time_unit": "day", "first_cases": {"I_w": cases}}
    return hivabm.scenario(model, network={"commercial": layer})


def plain_loop(contacts: list[tuple[int, int, int]], cases: list[int]) -> int:
    """It gives the final size alone, where a run also records 101 times."""
    clients: dict[int, float] = {}
    workers = dict.fromkeys(cases, -1.0)
    for client, worker, day in contacts:
        if workers.get(worker, math.inf) < day:
            if client not in clients and random.random() < CHANCE:
                clients[client] = day
        elif clients.get(client, math.inf) < day and worker not in workers:  # noqa: SIM102
            if random.random() < CHANCE:
                workers[worker] = day
    return len(clients) + len(workers)


def _case(size: int) -> tuple[pd.DataFrame, list[int]]:
    rows = record(size)
    return rows, rows.worker.unique()[: CASES * size].tolist()


def dated_contacts() -> Iterator[Row]:
    times = []
    for size in (1, 10):
        rows, cases = _case(size)
        case, contacts = replayed(rows, cases), list(rows.itertuples(index=False, name=None))
        ours, theirs = in_turn(
            lambda case=case: engine_seconds(case, "arrays", 50)[0] / 50,
            lambda contacts=contacts, cases=cases: seconds(lambda: plain_loop(contacts, cases), 9)[
                0
            ],
        )
        times.append(ours)
        peer, what = (
            f"a Python loop {1e3 * theirs:.1f} ms",
            f"a run of {len(rows):,} dated contacts",
        )
        yield Row(what, f"{1e3 * ours:.2f} ms", peer, f"{theirs / ours:.1f}x")
    yield Row("ten times the contacts", "", "", f"{times[1] / times[0]:.1f}x the time")
    empty, small, large = (process(sys.executable, "-m", __name__, n)[1] for n in (1, 10, 100))
    growth = f"{(large - empty) / 99 * 100 / ((small - empty) / 9 * 10):.1f}x the memory"
    yield Row(
        "4.4 million contacts, read and run", f"{large:.0f} MB", f"a tenth {small:.0f} MB", growth
    )


if __name__ == "__main__":
    engine_seconds(replayed(*_case(int(sys.argv[1]))), "arrays", 1, 1)
