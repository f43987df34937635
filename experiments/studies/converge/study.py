"""How fast single runs close in on the ODE as the population grows."""

from collections.abc import Sequence
from typing import Unpack

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from abm.shared.batch import Batch
from abm.shared.limits import Load, expected_size
from experiments.estimates import UNKNOWN, Estimate, Moments, resampled_means
from experiments.results.result import Result
from experiments.running.call import study_function
from experiments.running.options import Options
from experiments.running.study import Study
from experiments.studies.converge.record import Convergence
from experiments.studies.converge.report import report
from odes import InputError
from odes.sources import Source
from odes.theory.interface import theory_for
from odes.theory.ode import output_times, path
from odes.values import Array

_ENOUGH = 50  # people in the smallest group, and first cases, for noise to be near its limit law


@study_function()
def converge(
    scenario: Source,
    *,
    scales: Sequence[float] | None = None,
    runs: int | None = None,
    **options: Unpack[Options],
) -> Result:
    """How fast single runs close in on the ODE as the population grows.

    With a network or stage durations, the error is from the pair ODE.

    Args:
        scenario: A built-in name, a file, a `Model` or a `Scenario`.
        scales: Multiples of the population. By default five, over three decades if affordable.
        runs: Runs at each scale. By default 32 on `counts`, and otherwise 16.
        **options: Those that every study takes, such as `seed`, `engine` and `out`.

    Returns:
        The RMS error in prevalence at each scale, and its log-log `slope`, which should be -1/2.

    Example:
        >>> import hivabm
        >>> result = hivabm.converge("kaur-endemic", scales=[1, 10, 100], years=20, seed=1)
        >>> round(result["slope"], 1)
        -0.5
    """
    with Study("converge", scenario, options) as study:
        return study.finish(report(_compute(study, scales, runs)))


def _compute(study: Study, scales: Sequence[float] | None, runs: int | None) -> Convergence:
    scenario, times = study.scenario, output_times(study.scenario, 101)
    equations, usual = scenario.equations, 16 if study.plan.engine.has_individuals else 32
    if not (scenario.imports_cases or scenario.start[equations.infected].any()):
        raise InputError("nobody is infected at the start, so there is no error to measure.")
    count = study.settings.runs(runs, usual, least=2)
    factors = study.settings.scales(scales, "a slope", _default_scales(study, usual))
    step = scenario.step_years  # much the same at every scale, and slow to find
    cases = [scenario.change(scale=factor).replaced(fixed_step=step) for factor in factors]
    people = np.array([case.people for case in cases], dtype=float)
    first_cases = int(cases[0].start[equations.infected].sum())
    if not (first_cases or scenario.imports_cases):
        raise InputError(f"at scale {factors[0]:g} nobody is infected; use larger scales.")
    if people[0] == people[-1]:
        raise InputError("these scales round to the same population; spread them further.")
    study.begin([Load(expected_size(case), count) for case in cases])

    paths = [theory_for(case).path(times) for case in cases]
    if missing := next((ode.reason for ode in paths if ode.reason), ""):
        paths = [theory_for(case).mean_field.path(times) for case in cases]
    biases = [Moments() for _ in cases]

    def squared_errors(position: int, batch: Batch) -> Array:
        gaps = equations.prevalence(batch["counts"]) - paths[position].prevalence
        biases[position].add(gaps)
        by_group = Moments((gaps**2).transpose(1, 0, 2)).mean
        return np.column_stack([Moments(by_group.T).mean, by_group])

    ensembles = [study.plan.ensemble(f"scale{i}", c, count, times) for i, c in enumerate(cases)]
    errors, rows = study.executor.gather(ensembles, squared_errors), []
    slope = fit_slope(people, [error[:, 0] for error in errors], study.plan.seed)
    for factor, size, error in zip(factors, people, errors, strict=True):
        rms = np.sqrt(np.maximum(Moments(error).estimate(), 0))
        for group, estimate in zip(["all groups", *equations.groups], rms.T, strict=True):
            row = {"scale": factor, "people": size, "group": group}
            rows.append(row | Estimate(*estimate).columns("rms_error"))
    floor = _floor(biases, people) if study.subject.structure or scenario.subclass else None
    few = first_cases if 0 < first_cases < 0.9 * _ENOUGH else None
    return Convergence(study.subject, count, slope, pd.DataFrame(rows), floor, missing, few)


def _floor(gaps: list[Moments], people: Array) -> float | None:
    """The error that no larger population would remove, if that is most of what is left.

    All runs share such an error, and it is the same at the two largest sizes. The bias of a small
    population is shared too, but falls as one over its size.
    """
    smaller, largest = gaps[-2:]
    shared = np.nanmean(largest.mean**2 - largest.se**2)
    whole = np.nanmean(largest.mean**2 + largest.sd**2 - largest.se**2)
    growth = people[-1] / people[-2]
    # Richardson's extrapolation of the mean gap to an infinite population, less its own noise.
    limit = (growth * largest.mean - smaller.mean) / (growth - 1)
    noise = ((growth * largest.se) ** 2 + smaller.se**2) / (growth - 1) ** 2
    lasting = np.nanmean(limit**2 - noise)
    clear = shared > max(whole / 2, 3 * np.nanmean(largest.se**2))
    return float(np.sqrt(min(shared, lasting))) if clear and lasting > shared / 2 else None


def _default_scales(study: Study, runs: int) -> list[float]:
    subject, equations = study.scenario, study.scenario.equations
    counts = path(subject, output_times(subject, 101), rtol=1e-6).counts
    sizes, infected = counts @ equations.members.T, counts @ equations.infected
    smallest = max(sizes[:, sizes[0] > 0].min(), sizes[0][sizes[0] > 0].min() / 100)
    cases = infected[0] or max(infected.max(), 1e-3)  # with none at first, those that arrive
    low = _ENOUGH / min(smallest, cases)
    size = expected_size(subject)
    seconds = 60 if study.plan.named_engine else 4
    affordable = study.plan.affordable_runs(seconds, size) / (1.5 * runs)
    high = min(1000 * low, affordable, study.plan.engine.most_people / (4 * size.people))
    low = max(min(low, high / 16), min(low, 5 / cases))
    return [
        float(f"{scale:.2g}")
        for scale in float(f"{low:.2g}") * np.geomspace(1, max(high / low, 4), 5)
    ]


def fit_slope(people: Array, squared_errors: list[Array], seed: int) -> Estimate:
    """Least squares of log RMS error on log size; the interval resamples the runs."""
    means = np.array([errors.mean() for errors in squared_errors])
    if not (means > 1e-24).all():
        return UNKNOWN
    rng = np.random.default_rng(seed)
    draws = np.array([resampled_means(errors, rng) for errors in squared_errors])
    slope = np.polyfit(np.log(people), np.log(means) / 2, 1)[0]
    floor = np.array([errors.min() for errors in squared_errors])[:, None] + 1e-300
    slopes = np.polyfit(np.log(people), np.log(np.maximum(draws, floor)) / 2, 1)[0]
    margin = stdtrit(2 * (len(squared_errors[0]) - 1), 0.975) * slopes.std(ddof=1)
    return Estimate(slope, slope - margin, slope + margin)
