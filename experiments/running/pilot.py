"""A first look at runs that stop once their fate is known: how many die out, and at what cost."""

import math
from typing import NamedTuple

import numpy as np

from abm.shared.batch import Batch, Stop
from abm.shared.engine import Engine
from abm.shared.limits import Size, fastest_engine
from experiments.estimates import Z95, wilson
from experiments.running.runner import Runner
from odes import Scenario
from odes.values import Array

USEFUL = 0.02  # half the width of an interval for a chance
MOST_NEEDED = 2500  # runs, which give that for any chance
_SECONDS = 0.3
_FEWEST, _MOST = 24, 200  # runs


class Pilot(NamedTuple):
    size: Size  # of the mean run
    needed: int  # runs, for a USEFUL interval


def runs_needed(ended: int, runs: int, deviations: float) -> int:
    """For a USEFUL interval, even if the chance is this many standard errors nearer a half."""
    likely = wilson(ended, runs, deviations)
    nearest = float(np.clip(0.5, likely.low, likely.high))
    nearest = min(nearest, 1 - nearest) + USEFUL  # Wilson's interval reaches further inwards
    spread = 0.25 if nearest > 0.5 else nearest * (1 - nearest)
    return min(100 * math.ceil(spread * (Z95 / USEFUL) ** 2 / 100), MOST_NEEDED)


def pilot(
    runner: Runner,
    name: str,
    scenario: Scenario,
    stop: Stop | None,
    size: Size,
    quick: Engine | None,
) -> Pilot:
    """On the `quick` engine, if there is one and exact runs might be slow."""
    plan, engine = runner.plan, fastest_engine(scenario)
    if quick and (not plan.engine.exact or plan.seconds(_FEWEST, size, engine=engine) > _SECONDS):
        engine = quick
    if not stop or scenario.cases_can_return:
        return Pilot(size, MOST_NEEDED)
    runs = int(np.clip(_SECONDS * _MOST / plan.seconds(_MOST, size, engine=engine), _FEWEST, _MOST))

    def per_run(_: int, batch: Batch) -> Array:
        years = np.nan_to_num(batch.stopped_at, nan=scenario.end) - scenario.start_year
        cases = scenario.start @ scenario.equations.infected + batch.all_infections()[:, -1]
        return np.column_stack([np.isfinite(batch.extinct_at), years, batch.events, cases])

    trial = plan.trial(name, scenario, runs, np.array([scenario.end]), stop, size, engine=engine)
    (rows,) = runner.executor.gather([trial], per_run, "pilot")
    died_out, years, events, cases = rows.mean(axis=0)
    lived = max(years / scenario.years, 1e-9)
    if engine.only_cases:  # which has not counted the others' partnerships
        events = max(events, lived * size.events)
    of_cases = size.of_cases and size.of_cases._replace(
        cases=cases, leaps=lived * size.of_cases.leaps
    )
    seen = size._replace(
        events=min(size.events, events),
        leaps=max(lived * size.leaps, 1.0),
        of_cases=of_cases,
        steps=lived * size.steps,
    )
    return Pilot(seen, runs_needed(round(died_out * runs), runs, 2.5))
