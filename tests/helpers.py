"""Shared values and statistical assertions. Tolerances are Z standard errors, never hand-set."""

import functools
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest

import experiments
import odes
from abm.engines import run_batch
from abm.shared.batch import Job
from abm.shared.limits import engine_called

DATA = Path(__file__).parent / "data"
ROOT = Path(__file__).parents[1]
REFERENCE = json.loads((DATA / "reference.json").read_text())
ENGINES = ["mesa", "arrays", "counts"]  # the exact ones
ALL_ENGINES = [*ENGINES, "leaps"]
INDIVIDUAL_ENGINES = ENGINES[:2]
# One scenario for each of the seven models, and a scale that leaves a few hundred people.
SMALL = {
    "kaur-endemic": 0.04,
    "rahman-endemic": 0.00005,
    "shah": 0.02,
    "bhunu-endemic": 0.0001,
    "voulgarelis-constant": 0.02,
    "voulgarelis-variable": 0.02,
    "bridge": 0.04,
}
SEED = 1
Z = 4  # a right simulator fails one comparison in 16,000


def slow(*values):
    """A case that only `make verify` runs."""
    return pytest.param(*values, marks=pytest.mark.slow)


def run(scenario, engine, runs, times=None, seed=SEED, stop=None, first=0):
    times = np.array([scenario.end] if times is None else times, dtype=float)
    return run_batch(Job(scenario, engine_called(engine), times, seed, stop=stop), first, runs)


def column(scenario, batch, name):
    """[run, time]"""
    return batch.series[:, :, batch.outputs.columns.index(name)]


def standard_error(samples):
    return np.std(samples, axis=0, ddof=1) / np.sqrt(len(samples))


def assert_mean(samples, expected, expected_se=0.0):
    gap = np.abs(np.mean(samples, axis=0) - expected)
    allowed = Z * np.hypot(standard_error(samples), expected_se)
    assert (gap <= allowed + 1e-9).all(), f"mean {np.mean(samples, axis=0)}, expected {expected}"


def assert_not_mean(samples, wrong, wrong_se=0.0):
    with pytest.raises(AssertionError):
        assert_mean(samples, wrong, wrong_se)


def assert_variance(samples, expected):
    count = len(samples)
    assert_mean((samples - np.mean(samples, axis=0)) ** 2 * count / (count - 1), expected)


def assert_same_law(few, many):
    """Equal means and variances, for each column of two independent samples."""
    pooled = np.concatenate([few, many])
    for values in (pooled, (pooled - pooled.mean(axis=0)) ** 2):
        a, b = values[: len(few)], values[len(few) :]
        # Pooling gives the standard error that holds if the laws are the same.
        error = values.std(axis=0, ddof=1) * np.sqrt(1 / len(a) + 1 / len(b))
        gap = np.abs(a.mean(axis=0) - b.mean(axis=0))
        assert (gap <= Z * error + 1e-9).all(), f"{np.max(gap / (error + 1e-300)):.1f} SE apart"


def small(name, **changes):
    """A model at a few hundred people, with at least three cases in each seeded compartment."""
    base, scale = experiments.scenario(name), SMALL[name]
    seeded = [c for c in base.model.infected if base.initial[c]]
    cases = {c: max(round(base.initial[c] * scale), 3) for c in seeded}
    return base.change(scale=scale, init=cases, **changes)


def example(name, **changes):
    """One of the models from the wider literature."""
    return experiments.scenario(DATA / "models" / f"{name}.py", **changes)


def one_pool(hazard, extra=lambda model, S, ill: None, cases=100, years=50):
    """Recruitment 300, death 0.03 and AIDS death 0.1, with a hazard that is a function of S, I."""
    model = odes.Model("one pool", years=years)
    S, ill = model.group("all", "S", {"I": "HIV"})
    model.arrival(S, 300)
    model.departure([S, ill], 0.03, "death")
    model.departure(ill, 0.1, "AIDS death")
    model.layer("all", [S, ill])
    model.contact(S, ill, into=ill, hazard=hazard(S, ill), layer="all")
    extra(model, S, ill)
    model.start({S: 10_000 - cases, ill: cases})
    return odes.Scenario(model)


def master_case(factor=1.0):
    case = REFERENCE["master_equation"]
    risks = {name: case["parameters"][name] * factor for name in ("beta_fm", "beta_mf")}
    values = case["parameters"] | risks
    return experiments.scenario(case["scenario"], set=values, init=case["initial"], years=20)


def birth_death(immigration=0.0, birth=0.0, death=0.0, start=0, years=2):
    model = odes.Model("birth-death", years=years)
    rates = [
        model.parameter(name, value, "1/year")
        for name, value in (("immigration", immigration), ("birth", birth), ("death", death))
    ]
    (people,) = model.group("people", "X")
    model.arrival(people, rates[0] + rates[1] * people)
    model.departure(people, rates[2], "death")
    model.start({people: start})
    return odes.Scenario(model)


def sis(people=100, cases=10, beta=2.0, recovery=1.0, years=5):
    model = odes.Model("sis", years=years)
    infecting = model.parameter("beta", beta, "1/year")
    recovering = model.parameter("recovery", recovery, "1/year")
    S, ill = model.group("people", "S", {"I": "infected"})
    model.move(ill, S, recovering, "recovery")
    model.layer("all", [S, ill])
    model.contact(S, ill, into=ill, hazard=infecting / (S + ill), layer="all")
    model.start({S: people - cases, ill: cases})
    return odes.Scenario(model)


def closed_sir(beta=3.0, people=100_000, cases=10, event="recovery", stage="recovered"):
    model = odes.Model("sir", years=30)
    S, R, ill = model.group("people", {"S": "susceptible", "R": stage}, {"I": "infected"})
    model.move(ill, R, 1, event)
    model.layer("all", [S, ill, R])
    model.contact(S, ill, into=ill, hazard=beta / people, layer="all")
    model.start({S: people - cases, ill: cases})
    return odes.Scenario(model)


@functools.cache
def _source():
    return " ".join(path.read_text("utf-8") for path in ROOT.glob("experiments/**/*.py"))


class codes(list):
    """Those of a result's findings. A code that no finding has cannot pass for an absent one."""

    def __init__(self, result):
        super().__init__(result.layout.codes)

    def __contains__(self, code):
        assert f'"{code}"' in _source(), f"no finding has the code {code}"
        return super().__contains__(code)


def said(result):
    return " ".join(result.findings)


@contextmanager
def started(arguments, quiet=False, **settings):
    """A process in a group of its own, all of which is killed afterwards."""
    stream = subprocess.DEVNULL if quiet else subprocess.PIPE
    settings |= {"stdout": stream, "stderr": stream, "text": True, "start_new_session": True}
    with subprocess.Popen([str(argument) for argument in arguments], **settings) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


@contextmanager
def cluster(folder):
    """A Dask scheduler and two workers, on loopback."""
    from distributed import Client

    dask, address_file = [sys.executable, "-m", "dask"], folder / "scheduler.json"
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    shared = [*loopback, "--scheduler-file", address_file]
    with ExitStack() as stack:
        stack.enter_context(started([*dask, "scheduler", "--port", "0", *shared], quiet=True))
        worker = [
            *dask,
            "worker",
            "--nthreads",
            "1",
            "--no-nanny",
            "--local-directory",
            folder,
            *shared,
        ]
        workers = [stack.enter_context(started(worker, quiet=True)) for _ in range(2)]
        client = stack.enter_context(Client(scheduler_file=address_file, timeout=60))
        client.wait_for_workers(2, timeout=60)
        yield client, workers
