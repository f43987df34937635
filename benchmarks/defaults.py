"""How long each default keeps a user waiting: every study, on built-in and pasted models."""

import subprocess
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import hivabm
from benchmarks.commands import import_seconds
from benchmarks.measure import HIVABM, Row, seconds
from experiments.explorer import answers
from experiments.explorer.controls import Controls

_ROOT = Path(__file__).parents[1]
_PASTED = ("examples/paper.toml", "examples/partners.toml", "experiments/scripts/risk_groups.toml")
SOURCES = [*hivabm.list_scenarios()["name"], *(str(_ROOT / path) for path in _PASTED)]
STUDIES = (
    *("theory", "compare", "extinction", "threshold", "persistence"),
    *("converge", "attribute", "impact"),
)
_GIVE_UP = 60  # seconds


def command_seconds(study: str, source: str, scale: float) -> float:
    """To answer or to refuse; infinite if it did neither in time."""
    flags = [] if study == "theory" else ["--seed", "1", "--quiet"]
    flags += ["--scale", str(scale)] if scale != 1 else []
    flags += ["--r0", "1.1", "--against", source] if study == "impact" else []
    began = time.perf_counter()
    try:
        subprocess.run([*HIVABM, study, source, *flags], capture_output=True, timeout=_GIVE_UP)
    except subprocess.TimeoutExpired:
        return float("inf")
    return time.perf_counter() - began


def _function_seconds(work: Callable[[], Any]) -> float:
    began = time.perf_counter()
    with warnings.catch_warnings(action="ignore"), suppress(hivabm.InputError):
        work()
    return time.perf_counter() - began


def every_default() -> Iterator[Row]:
    """The command, and then the function, in imports. The first call compiles what it needs."""
    unit = import_seconds()
    for source, study, scale in product(SOURCES, STUDIES, (1, 10)):
        options = {"scale": scale} if scale != 1 else {}
        options |= {} if study == "theory" else {"seed": 1, "progress": False}
        options |= {"r0": 1.1, "against": source} if study == "impact" else {}
        call = partial(getattr(hivabm, study), source, **options)
        _function_seconds(call)
        command, function = command_seconds(study, source, scale), _function_seconds(call)
        what = f"`{study} {Path(source).name}`, scale {scale}"
        yield Row(what, f"{command / unit:.1f} imports", f"function {function / unit:.1f}", "")


def one_run() -> Iterator[Row]:
    """`simulate`, the history's tables and figures, and the explorer's replies."""
    for name, scale in product(("kaur-endemic", "bridge-network"), (1, 10)):
        run = hivabm.simulate(name, scale=scale, seed=1)
        history, year = run.history, run.series.index[-1]
        parts = {
            "simulate": partial(hivabm.simulate, name, scale=scale, seed=1),
            **{each: getattr(history, each) for each in ("events", "people", "infections")},
            **{
                each: getattr(history, each) for each in ("partnerships", "phylogeny", "draw_lives")
            },
            "snapshot": partial(history.snapshot, year),
        }
        for what, work in parts.items():
            yield Row(f"`{what}`, {name}, scale {scale}", f"{seconds(work, 1)[0]:.1f} s", "", "")
    for name in hivabm.list_scenarios()["name"]:
        controls = Controls(name)
        asked = {
            "scenario": name,
            "people": controls.first_values(name)["most_people"],
            "run": 0,
            "first": [0, 0],
        }
        for reply in (answers.one_run, answers.theory_of, answers.more_runs):
            elapsed = seconds(partial(reply, controls, asked), 1)[0]
            yield Row(f"the explorer's `{reply.__name__}`, {name}", f"{elapsed:.1f} s", "", "")
