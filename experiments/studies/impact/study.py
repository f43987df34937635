"""What a scenario's programmes change, against the same scenario without them, or another."""

import math
import os
from typing import Unpack

import numpy as np
import pandas as pd

from abm.shared.batch import Batch
from abm.shared.by_hand import FIRST_ACTED
from experiments.estimates import Withheld
from experiments.results.result import Result
from experiments.running.call import study_function
from experiments.running.options import Options
from experiments.running.store import model_class_of
from experiments.running.study import Study
from experiments.studies.arms import PairedArms
from experiments.studies.impact.design import (
    Design,
    against_another,
    baseline_from,
    first_change,
    of_programmes,
    programmes_of,
)
from experiments.studies.impact.effects import ArmSummary, Window, effect
from experiments.studies.impact.record import Impact
from experiments.studies.impact.report import report
from odes.sources import Source
from odes.theory.interface import theory_for
from odes.theory.ode import MOST_POINTS
from odes.values import Array


@study_function()
def impact(
    scenario: Source,
    *,
    against: Source | None = None,
    from_year: float | None = None,
    discount: float | None = None,
    runs: int | None = None,
    points: int | None = None,
    posterior: str | os.PathLike[str] | None = None,
    **options: Unpack[Options],
) -> Result:
    """What a scenario's programmes avert, together and each alone.

    Run k has the same random stream in every arm, so they agree until the first change.

    Args:
        scenario: A built-in name, a file, a `Model` or a `Scenario`.
        against: The baseline. By default, the scenario without its interventions. `scale`,
            `years` and `start_year` change both, and the other options only `scenario`.
        from_year: The year from which everything counts. By default, that of the first change.
        discount: A yearly rate r, such as 0.03. What happens t years after `from_year` then counts
            for exp(-r t) in every total.
        runs: Runs in each arm. By default, enough to know the share averted to 2 points.
        points: How many evenly spaced times to record. By default about 100, with every whole
            year.
        posterior: The folder of a stored `fit`, whose draws the runs take in turn.
        **options: Those that every study takes, such as `seed`, `engine` and `out`.

    Returns:
        Infections averted and their share, `events_averted` such as deaths, and the chance that
        nobody is infected. `by_programme` has the same for each alone, and the table `indicators`
        follows every arm through time.

    Example:
        >>> import hivabm
        >>> condoms = [{"year": 10, "ramp": 5, "set": {"epsilon": 0.9}}]
        >>> result = hivabm.impact("bridge", interventions=condoms, engine="counts", seed=1)
        >>> result["from_year"], result["events_averted"]["AIDS death"]["low"] > 0
        (10.0, True)
    """
    with Study("impact", scenario, options) as study:
        other = None if against is None else baseline_from(study, against, options)
        parting = min(first_change(study.scenario, other), study.settings.counts_from(from_year))
        study.use_posterior(posterior, parting)
        if other:
            design = against_another(study, other, posterior)
        elif "against" in study.store.settings:
            study.store.refuse("baseline (--against)", None, "given")
        else:
            design = of_programmes(study.scenario)
        points = study.settings.whole("points", points, low=2, high=MOST_POINTS)
        first: float | None = None  # until the runs show when a subclass first acts
        if design.parts_by is None or math.isfinite(study.settings.counts_from(from_year)):
            first = study.settings.from_year(from_year, design.first_change, study.scenario)
        rate = study.settings.number("discount", discount, 0.0, high=1)
        times = study.output_times(points)
        if rate and points:  # discounting takes each interval's events to be spread evenly
            finer = study.output_times()
            is_new = np.abs(finer[:, None] - times).min(axis=1) > 1e-6 * study.scenario.years
            times = np.union1d(times, finer[is_new]) if points < len(finer) else times
        return study.finish(report(_compute(study, design, first, rate, times, runs)))


def _compute(
    study: Study,
    design: Design,
    given: float | None,
    discount: float,
    times: Array,
    runs: int | None,
) -> Impact:
    scenario, intervals = study.scenario, study.plan.intervals
    arms = PairedArms(study, design.arms)
    first = scenario.start_year if given is None else given
    count = arms.begin(runs, first)
    if np.abs(times - first).min() > 1e-9 * scenario.years:
        times = np.sort([*times, first])
    parts_by = math.inf if design.parts_by is None else design.parts_by
    if given is None and parts_by < scenario.end:
        times = np.union1d(times, parts_by)
    baseline, *others = summaries = [
        ArmSummary(arm.label or arm.name, scenario.equations, times, intervals)
        for arm, scenario in zip(design.arms, arms.scenarios, strict=True)
    ]
    window, waiting = Window(times, first, discount), list[tuple[int, Batch]]()

    def add(arm: int, batch: Batch) -> Array:
        if given is None:
            waiting.append((arm, batch))
        else:
            summaries[arm].add(batch, window)
        return batch.first + np.arange(len(batch))

    followed = arms.follow(times, add, cumulative=True, notes_first_act=given is None)
    if given is None:
        acted = (
            batch.extras[FIRST_ACTED].min() for _, batch in waiting if FIRST_ACTED in batch.extras
        )
        window = Window.from_act(times, min([parts_by, *acted]), discount)
    for arm, batch in waiting:
        summaries[arm].add(batch, window)
    for summary, arm_runs in zip(summaries, followed, strict=True):
        summary.ode = arm_runs.ode
    infections = [summary.total("infections", lambda _: True).runs for summary in summaries]
    too_few = arms.review(infections, followed[0].lasted, window.first)
    # An ODE knows nothing of a subclass's rules, so its difference would leave out theirs.
    same_rules = len({str(model_class_of(scenario)) for scenario in arms.scenarios}) == 1
    together, *alone = (
        effect(
            baseline,
            arm,
            Withheld() if too_few else intervals,
            with_ode=same_rules,
        )
        for arm in others
    )

    def of_all_arms(table: str) -> pd.DataFrame:
        return pd.concat([getattr(summary, table)() for summary in summaries], ignore_index=True)

    return Impact(
        study.subject,
        programmes_of(scenario),
        design.against,
        window.first,
        discount,
        window.first if given is None else design.first_change,
        count,
        together,
        alone=dict(zip(design.programmes, alone or [together], strict=False)),
        has_births=any(route.by_birth for c in summaries for route in c.equations.routes),
        elimination=of_all_arms("elimination"),
        prevalence=of_all_arms("prevalence"),
        so_far={summary.name: summary.infections_so_far() for summary in summaries},
        times=times,
        indicators=of_all_arms("indicators"),
        refinement=max(
            (t.label for s in arms.scenarios for t in theory_for(s).refinements), default=""
        ),
        same_rules=same_rules,
        too_few=too_few,
        no_ode=max(summary.ode.reason for summary in summaries),
    )
