import gc
import json
import os
import random
import sys
from types import SimpleNamespace

import pytest
from hypothesis import settings

from abm.shared import batch
from experiments.command import main

os.environ["MPLBACKEND"] = "agg"
if "PYTEST_XDIST_WORKER" in os.environ:
    # Every core already has tests to run, so a study starts workers only if a test asks for them.
    os.environ["LOKY_MAX_CPU_COUNT"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: not item.get_closest_marker("long"))


def pytest_collection_finish():
    gc.freeze()  # else making agents sets off collections that walk through every import
    gc.set_threshold(50_000, 20, 20)  # and Numba and SymPy make objects by the million


@pytest.fixture
def command(capsys):
    """Run the command line here; return (exit status, standard output, standard error)."""

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def as_json(command):
    def run(*arguments):
        status, out, err = command(*arguments, "--json")
        assert status == 0, err
        return json.loads(out, parse_constant=pytest.fail)

    return run


@pytest.fixture(autouse=True)
def repeatable_fresh_seeds(request, monkeypatch):
    """A call with no seed gets a new one, but a test gets the same ones every time."""
    seeds = random.Random(request.node.nodeid)
    monkeypatch.setattr(batch, "secrets", SimpleNamespace(randbits=seeds.getrandbits))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
