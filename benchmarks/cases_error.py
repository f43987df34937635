"""The chance of extinction on `cases` against `arrays`. `make verify` checks it."""

import functools
import math
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import hivabm
from abm.engines import run_batch
from abm.shared.batch import Job, Stop
from abm.shared.engine import ARRAYS, CASES, Engine
from abm.shared.trust import cases_doubt
from benchmarks.measure import Row
from experiments.studies.starts import one_case

RUNS = {500: 12_000, 2000: 8000, 20_000: 2000}  # on `arrays`, by people
_RISK_GROUPS = Path(__file__).parents[1] / "experiments/scripts/risk_groups.toml"
_WEIBULL = {"progression": {"distribution": "weibull", "shape": 3}}


def _one_pool() -> hivabm.Model:
    model = hivabm.Model("one pool", years=25)
    beta = model.parameter("beta", 0.5, "1/year")
    healthy, early, late = model.group("people", "S", {"I": "HIV", "A": "AIDS"})
    model.arrival(healthy, 50)
    model.departure([healthy, early, late], 0.05, "death")
    model.move(early, late, 0.25, "progression")
    model.departure(late, 0.5, "AIDS death")
    model.layer("all", [healthy, early, late])
    model.contact(healthy, early, into=early, hazard=beta / (healthy + early + late), layer="all")
    model.start({healthy: 999, early: 1})
    return model


class Setting(NamedTuple):
    source: Any
    index: str
    changes: dict[str, Any]

    def with_people(self, people: int) -> hivabm.Scenario:
        host = hivabm.scenario(self.source, **self.changes)
        return one_case(host, self.index, people / host.disease_free().state.sum())


def _pool(r0: float, **layer: Any) -> Setting:
    return Setting(_one_pool(), "I", {"r0": r0, "network": {"all": layer}})


def _bridge(r0: float, **changes: Any) -> Setting:
    return Setting("bridge-network", "I_sw", {"r0": r0, "years": 40, **changes})


def _groups(r0: float, turnover: float, **layer: Any) -> Setting:
    rates = hivabm.scenario(_RISK_GROUPS).parameters
    moves = {name: turnover * rate for name, rate in rates.items() if name.startswith("phi")}
    changes = {"r0": r0, "years": 30, "set": moves, "network": {"all": layer}}
    return Setting(_RISK_GROUPS, "I_high", changes)


_REGULARS = {"partners": 0.9, "duration": 3, "max_partners": {"first": 1}, "casual_share": 0}
SETTINGS = {
    "`bridge-network`": _bridge(1.5),
    "the same, one regular FSW each": _bridge(2.5, network={"commercial": _REGULARS}),
    "the same, `activity_cv` 1": _bridge(1.2, network={"commercial": {"activity_cv": 1}}),
    "the same, Weibull progression": _bridge(1.5, durations=_WEIBULL),
    "the same, a trend": _bridge(2, trends={"epsilon": {5: 0.5, 25: 0.85}}),
    "the same, a campaign": _bridge(
        2, interventions=[{"year": 4, "move": {"from": "I_sw", "to": "I_f", "share": 0.7}}]
    ),
    "weak: 2 partners for a year": _pool(1.6, partners=2, duration=1),
    "strong: 2 partners for life": _pool(3, partners=2, duration="inf"),
    "monogamy": _pool(4, partners=0.8, duration=1, max_partners=1),
    "monogamy, long, 30% casual": _pool(
        3, partners=0.9, duration=10, max_partners=1, casual_share=0.3
    ),
    "at most 2": _pool(3, partners=1.5, duration=4, max_partners=2),
    "`activity_cv` 1": _pool(1.5, partners=2, duration=3, activity_cv=1),
    "`activity_cv` 2, half casual": _pool(
        0.8, partners=1, duration=3, activity_cv=2, casual_share=0.5
    ),
    "`activity_cv` 2, at most 4": _pool(
        2.5, partners=1.5, duration=3, activity_cv=2, max_partners=4
    ),
    "`degrees`": _pool(3, degrees=[0.3, 0.55, 0.05, 0.1], duration=3),
    "`concurrency`": _pool(3, partners=0.7, concurrency=0.07, duration=2),
    "three risk groups": _groups(3, 0, duration=3),
    "the same, with turnover": _groups(2.5, 1, duration=1),
    "the same, for 10 years": _groups(4, 1, duration=10),
}


class Chance(NamedTuple):
    value: float
    se: float


def chance(scenario: hivabm.Scenario, engine: Engine, runs: int, what: str) -> Chance:
    """A run that reaches 400 cases counts as surviving, on either engine."""
    stop = Stop(tuple(scenario.equations.infected.astype(float)), 400)
    job = Job(scenario, engine, np.array([scenario.end]), 1, zlib.crc32(what.encode()), stop)
    died_out = float(np.isfinite(run_batch(job, 0, runs).extinct_at).mean())
    return Chance(died_out, math.sqrt(died_out * (1 - died_out) / runs))


@functools.cache
def exact(what: str, people: int) -> Chance:
    return chance(SETTINGS[what].with_people(people), ARRAYS, RUNS[people], what)


def error(what: str, people: int, factor: float = 1.0) -> Chance:
    """Of `cases`, with its transmission multiplied by `factor`."""
    scenario, truth = SETTINGS[what].with_people(people), exact(what, people)
    scenario = scenario.replaced(transmission=factor * scenario.transmission)
    found = chance(scenario, CASES, 12_000, what)
    return Chance(found.value - truth.value, math.hypot(found.se, truth.se))


def cases_error() -> Iterator[Row]:
    for what, setting in SETTINGS.items():
        for people in RUNS:
            gap, doubt = error(what, people), cases_doubt(setting.with_people(people))
            points = f"{100 * gap.value:+.1f} ± {100 * gap.se:.1f}"
            truth = f"{exact(what, people).value:.1%}"
            yield Row(f"{what}, {people:,}", points, truth, "not by default" if doubt else "")
