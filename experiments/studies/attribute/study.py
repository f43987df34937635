"""The share of infections that stems from each layer, and from each group's transmission."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Unpack

import numpy as np
import pandas as pd

from abm.shared.batch import Batch
from abm.shared.by_hand import BY_HAND, UNKNOWN_SOURCE, as_one_route
from experiments.estimates import Estimate, Intervals, Withheld, ratio
from experiments.results.result import Result
from experiments.running.call import study_function
from experiments.running.options import Options
from experiments.running.study import Study
from experiments.studies.arms import Arm, Followed, PairedArms, since
from experiments.studies.attribute.blocking import blocked
from experiments.studies.attribute.record import Attribution, Cause
from experiments.studies.attribute.report import report
from odes import InputError
from odes.declaration.equations import Route
from odes.scenario.scenario import Scenario
from odes.sources import Source
from odes.values import Array

_HORIZONS = 20


@study_function()
def attribute(
    scenario: Source,
    *,
    from_year: float | None = None,
    runs: int | None = None,
    posterior: str | os.PathLike[str] | None = None,
    **options: Unpack[Options],
) -> Result:
    """The transmission population attributable fraction of each layer and transmitting group.

    It is 1 - (infections with that route blocked) / (infections without), up to the scenario's end.

    Args:
        scenario: A built-in name, a file, a `Model` or a `Scenario`.
        from_year: When routes are blocked, and infections start to count. By default, the start.
        runs: Runs with each route blocked. By default, enough to know each share to 2 points.
        posterior: The folder of a stored `fit`, whose draws the runs take in turn.
        **options: Those that every study takes, such as `seed`, `engine` and `out`.

    Returns:
        The fractions `by_layer` and `by_group`, beside the share that passes each way directly.

    Example:
        >>> import hivabm
        >>> sex_work = hivabm.attribute("bridge", runs=20, seed=1)["by_layer"]["commercial"]
        >>> sex_work["mean"] > sex_work["direct"]
        True
    """
    with Study("attribute", scenario, options) as study:
        study.use_posterior(posterior, study.settings.counts_from(from_year))
        return study.finish(report(_compute(study, from_year, runs)))


def _compute(study: Study, from_year: float | None, runs: int | None) -> Attribution:
    scenario = study.scenario
    equations, first = (
        scenario.equations,
        study.settings.from_year(from_year, scenario.start_year, scenario),
    )
    # What a subclass infects by hand is known only once it has run, so every source gets a route.
    sources = (*equations.groups, UNKNOWN_SOURCE) if scenario.subclass else ()
    by_hand = [Route(BY_HAND, source, "") for source in sources]
    routes = (*equations.routes, *by_hand)
    causes, times = _causes(routes, scenario), np.linspace(first, scenario.end, _HORIZONS + 1)
    if not causes:
        raise InputError("this model has no contact(), so there is nothing to attribute.")
    # A group that only one layer lets transmit may need no runs of its own.
    blocks = list(dict.fromkeys([(), *(cause.routes for cause in causes)]))
    # With every route blocked nobody is infected, which needs no runs.
    blocks = [block for block in blocks if block != routes]
    names = ["baseline", *(f"blocked{number}" for number in range(1, len(blocks)))]
    changes = [partial(blocked, routes=block, year=first) for block in blocks]
    arms = PairedArms(study, list(map(Arm, names, changes)), alike=True)
    count = arms.begin(runs, first, least=2)

    def by_route(_: int, batch: Batch) -> Array:
        infections = np.pad(batch["infections"], [(0, 0), (0, 0), (0, len(by_hand))])
        for route, counts in batch.by_hand.infections.items():
            infections[:, :, routes.index(as_one_route(route))] += counts
        return since(infections, first, scenario)[:, 1:]

    followed, rows = dict(zip(blocks, arms.follow(times, by_route), strict=True)), []
    baseline = followed[()]
    nothing = replace(baseline.ode, table=0 * baseline.ode.table)
    followed[routes] = Followed(0 * baseline.runs, baseline.lasted, nothing)
    totals = [arm.runs[:, -1].sum(axis=1) for arm in followed.values()]
    too_few = arms.review(totals, followed[()].lasted, first)
    intervals = Withheld() if too_few else study.plan.intervals
    used = {*equations.routes, *compress(routes, followed[()].runs[:, -1].sum(axis=0))}
    causes = [cause for cause in causes if not used.isdisjoint(cause.routes)]
    if not causes:
        raise InputError(
            "nobody was infected, by contact() or by hand: there is nothing to attribute."
        )
    for cause in causes:
        is_blocked = np.array([route in cause.routes for route in routes])
        keys = {"by": cause.kind, "name": cause.name, "year": times[1:]}
        shares = _shares(followed[()], followed[cause.routes], is_blocked, intervals)
        rows.append(pd.DataFrame(keys | {"horizon_years": times[1:] - first} | shares))
    table = pd.concat(rows, ignore_index=True)
    return Attribution(study.subject, first, count, routes, causes, table, too_few)


def _causes(routes: tuple[Route, ...], scenario: Scenario) -> list[Cause]:
    """Births to the mothers of several groups at once are no one group's."""
    layers = dict.fromkeys(route.layer for route in routes)
    groups = dict.fromkeys(
        route.source for route in routes if route.source in scenario.equations.groups
    )
    return [
        *(
            Cause(
                "layer",
                name,
                tuple(r for r in routes if r.layer == name),
                scenario.roles.of("layer", name),
                name == BY_HAND,
            )
            for name in layers
        ),
        *(
            Cause(
                "group",
                name,
                tuple(r for r in routes if r.source == name),
                scenario.roles.of("group", name),
            )
            for name in groups
        ),
    ]


def _shares(
    baseline: Followed, without: Followed, is_blocked: Array, intervals: Intervals
) -> dict[str, Array]:
    """By horizon. `is_blocked` marks the routes that are blocked in `without`."""
    expected, left = (arm.ode.infections[1:] - arm.ode.infections[0] for arm in (baseline, without))
    whole, declared = baseline.runs.sum(axis=2), expected.shape[1]
    if baseline.runs[:, :, declared:].any():  # no ODE has the infections made by hand
        expected = np.nan * expected

    def share(part: Array, estimate: Callable[..., Estimate] = intervals.ratio) -> Estimate:
        value, low, high = np.array(list(map(estimate, part.T, whole.T))).T
        return Estimate(value, low, np.minimum(high, 1))

    return {
        "ode": 1 - ratio(left.sum(axis=1), expected.sum(axis=1)),
        **dict(zip(("mean", "low", "high"), share(whole - without.runs.sum(axis=2)), strict=True)),
        "direct_ode": ratio(expected[:, is_blocked[:declared]].sum(axis=1), expected.sum(axis=1)),
        **share(baseline.runs[:, :, is_blocked].sum(axis=2), intervals.share).columns("direct"),
    }
