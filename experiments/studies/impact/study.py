"""What a scenario's interventions change, against the same scenario without them."""

import os
from typing import Unpack

import numpy as np
import pandas as pd

from abm.shared.batch import Batch
from experiments.estimates import Intervals, Moments, ratio
from experiments.inputs.scenarios import Source
from experiments.results.result import Result
from experiments.running.call import study_function
from experiments.running.options import Options
from experiments.running.study import Study
from experiments.studies.arms import Arm, Followed, PairedArms
from experiments.studies.impact.record import ARMS, Impact
from experiments.studies.impact.report import report
from odes import InputError
from odes.declaration.equations import Equations
from odes.scenarios.scenario import respecified
from odes.theory.ode import output_times
from odes.values import Array


@study_function()
def impact(
    scenario: Source,
    *,
    from_year: float | None = None,
    runs: int | None = None,
    posterior: str | os.PathLike[str] | None = None,
    **options: Unpack[Options],
) -> Result:
    """What a scenario's interventions avert, against the same scenario without them.

    Run k has the same random stream in both arms, so the two agree until the first change.

    Args:
        scenario: A built-in name, a file, a `Model` or a `Scenario`.
        from_year: The year from which infections count. By default, the first intervention's.
        runs: Pairs of runs. By default 400, or fewer if they are slow.
        posterior: The folder of a stored `fit`, whose draws the runs take in turn.
        **options: Those that every study takes, such as `seed`, `engine` and `out`.

    Returns:
        Infections averted and their share, and the chance that nobody is infected in each year.

    Example:
        >>> import hivabm
        >>> condoms = [{"year": 10, "set": {"epsilon": 0.9}}]
        >>> found = hivabm.impact("bridge", interventions=condoms, runs=20, seed=1)
        >>> found["from_year"], found["share_averted_low"] > 0.5
        (10.0, True)
    """
    with Study("impact", scenario, options) as study:
        study.use_posterior(posterior)
        return study.finish(report(_compute(study, from_year, runs)))


def _compute(study: Study, from_year: float | None, runs: int | None) -> Impact:
    spec, intervals = study.scenario.spec, study.plan.intervals
    equations, changes = spec.equations, [c for c in spec.interventions if c.year < spec.end]
    if not changes:
        raise InputError(
            f"this scenario has no intervention before year {spec.end:g}. Add "
            "[[interventions]] with a `year` and a `set` to a TOML scenario file."
        )
    first = study.settings.from_year(from_year, changes[0].year, spec)
    baseline = Arm(ARMS[0], lambda scenario: respecified(scenario, interventions=()))
    arms = PairedArms(study, [baseline, Arm(ARMS[1])])
    count, times = arms.begin(runs, seconds=60), output_times(study.scenario)
    if np.abs(times - first).min() > 1e-9 * spec.years:
        times = np.sort([*times, first])
    since, prevalence = int(np.abs(times - first).argmin()), [Moments() for _ in ARMS]
    case_free: list[list[Array]] = [[] for _ in ARMS]

    def infections(arm: int, batch: Batch) -> Array:
        prevalence[arm].add(equations.prevalence(batch["counts"]))
        case_free[arm].append(batch["counts"] @ equations.infected == 0)
        return batch["infections"][:, -1] - batch["infections"][:, since]

    followed, endings, courses = arms.follow(times, infections), [], []
    for name, arm, runs_of_arm, free in zip(ARMS, followed, prevalence, case_free, strict=True):
        chances = intervals.chances(np.concatenate(free)).columns("probability")
        endings.append(pd.DataFrame({"arm": name, "year": times, **chances}))
        means = runs_of_arm.estimate().columns("mean") | {"ode": arm.ode.prevalence}
        for g, group in enumerate(equations.groups):
            own = {column: by_group[:, g] for column, by_group in means.items()}
            courses.append(pd.DataFrame({"arm": name, "group": group, "year": times, **own}))
    return Impact(
        study.subject,
        changes,
        first,
        count,
        averted=_averted(equations, followed, since, intervals),
        has_births=any(route.by_birth for route in equations.routes),
        elimination=pd.concat(endings, ignore_index=True),
        prevalence=pd.concat(courses, ignore_index=True),
        no_ode=followed[0].ode.reason or followed[1].ode.reason,
    )


def _averted(
    equations: Equations, arms: list[Followed], since: int, intervals: Intervals
) -> pd.DataFrame:
    routes = equations.routes
    parts = [("all groups", [True] * len(routes))]
    if any(route.by_birth for route in routes):
        parts.append(("of these, at birth", [route.by_birth for route in routes]))
    parts += [(group, [r.target == group for r in routes]) for group in equations.groups]
    rows = []
    for name, chosen in parts:
        before, after = (arm.runs @ chosen for arm in arms)
        expected, left = ((a.ode.infections[-1] - a.ode.infections[since]) @ chosen for a in arms)
        rows.append(
            {"group": name}
            | intervals.mean(before - after).columns("averted")
            | intervals.ratio(before - after, before).columns("share")
            | {"ode_averted": expected - left, "ode_share": float(ratio(expected - left, expected))}
        )
    return pd.DataFrame(rows)
