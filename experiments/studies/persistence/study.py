"""The mean time to extinction from the quasi-stationary state, and against population size."""

import math
from collections.abc import Sequence
from itertools import compress
from typing import Unpack

from abm.shared.limits import MOST_RUNS, Load, Size
from experiments.results.result import Result
from experiments.running.call import study_function
from experiments.running.options import Options
from experiments.running.study import Study
from experiments.studies.persistence import community
from experiments.studies.persistence.direct import from_start
from experiments.studies.persistence.methods import LARGEST, check_method, choose, measure
from experiments.studies.persistence.record import (
    METHODS,
    Community,
    Effort,
    Persistence,
    Population,
    even_bet,
)
from experiments.studies.persistence.report import report
from odes import InputError, values
from odes.declaration.roles import Role
from odes.sources import Source


@study_function()
def persistence(
    scenario: Source,
    *,
    method: str | None = None,
    scales: Sequence[float] | None = None,
    within: float | None = None,
    effort: float | None = None,
    runs: int | None = None,
    **options: Unpack[Options],
) -> Result:
    """How long an established infection lasts, until nobody is left who could pass it on.

    Args:
        scenario: A built-in name, a file, a `Model` or a `Scenario`.
        method: "exact", "direct", "splitting" or, by default, "auto", which gives up
            after some seconds.
        scales: Other multiples of the population to try, which adds the critical community size.
        within: The years for which the chance of extinction is given. By default 50.
        effort: Multiplies the simulation.
        runs: Sets the number of plain runs, or of splitting's replicates, outright.
        **options: Those that every study takes, such as `seed`, `engine` and `out`.

    Returns:
        `mean_years` from the quasi-stationary state and `probability_within`, or else a `reason`.

    Example:
        >>> import hivabm
        >>> hivabm.persistence("voulgarelis-constant", scale=0.02, r0=1.3)["method"]
        'exact'
    """
    with Study("persistence", scenario, options) as study:
        settings = study.settings
        study.plan.fix_engine()
        method = settings.choice("method", method, METHODS, "auto")
        check_method(study.runner, method)
        factors = settings.scales(scales, "a critical community size") or []
        years = settings.number(
            "within", within, 50.0, may_change=not factors, above=True, high=LARGEST
        )
        work = settings.number("effort", effort, 1.0, low=1e-3, high=1e4)
        asked = None if runs is None else values.whole(runs, "runs", low=4, high=MOST_RUNS)
        if asked and not study.store.has_reread(asked):
            raise InputError(f"resuming that study with {runs} runs would lose some.")
        count = settings.runs(runs, 0) or None
        if not study.scenario.model.infected:
            raise InputError("this model has no infected compartment.")
        work = Effort(work, is_patient=method != "auto" or bool(factors or count))
        return study.finish(report(_compute(study, method, factors, years, work, count)))


def _compute(
    study: Study, method: str, scales: list[float], within: float, effort: Effort, runs: int | None
) -> Persistence:
    scenario = study.scenario
    if scenario.dated:
        raise InputError(
            "dated contacts come to an end, so no infection lasts on them. Use `extinction`, or "
            'contacts = "merged".'
        )
    regimes = {scale: community.at_scale(scenario, scale) for scale in (1.0, *scales)}
    unscaled, equations = regimes[1.0], scenario.equations
    lasts = not (unscaled.obstacle or unscaled.fades)
    eliminates = not lasts or len(scenario.epochs) > 1 or scenario.subclass
    simulates = eliminates or scales or choose(study.runner, unscaled, method) != "exact"
    people = max(regime.scenario.people for regime in regimes.values())
    study.begin([Load(Size(people, 0), 1)] if simulates else [])

    def population(scale: float) -> Population:
        regime = regimes.get(scale) or community.at_scale(scenario, scale)
        name = "main" if scale == 1 else f"scale{scale:.12g}".replace("+", "")
        time = measure(study.runner, name, regime, method, effort, runs)
        return Population(scale, community.group_sizes(regime), time)

    tried, sizes, prevalence = list(map(population, regimes)), None, None
    time = tried[0].time
    started = from_start(study.runner, unscaled, time, effort) if eliminates else None
    if scales:
        tried = community.search(tried, even_bet(within), population) if lasts else tried
        critical = community.critical_size(tried, even_bet(within)) if lasts else None
        tried.sort(key=lambda each: each.scale)
        sizes = Community(tried, scenario.roles.having(Role.SEX_WORKERS), critical)
    if not unscaled.obstacle and (counts := unscaled.long_run.counts) is not None:
        prevalence = dict(zip(equations.groups, equations.prevalence(counts).tolist(), strict=True))
    log_years = None if unscaled.obstacle else unscaled.log_years
    changes_end = (scenario.epochs[1:] or scenario.schedule.interventions) and not unscaled.restless
    return Persistence(
        study.subject,
        within,
        time,
        started,
        sizes,
        has_quasi_stationary_state=not unscaled.obstacle,
        fades=unscaled.fades,
        falls_apart=bool(time.method) and unscaled.falls_apart,
        r0=unscaled.r0,
        endemic_prevalence=prevalence,
        approximate_log10_years=log_years / math.log(10) if log_years else None,
        parameters_from=scenario.epochs[-1].begins if changes_end else None,
        first_year=unscaled.scenario.start_year,
        own_start=not time.known or unscaled.start.initial == unscaled.scenario.initial,
        not_carriers=list(compress(equations.names, equations.infected & ~unscaled.carriers)),
    )
