"""The chance that the infection dies out, and when, beside the theory."""

import math
import os
from typing import Unpack

import numpy as np
import pandas as pd

from abm.shared.batch import Stop
from abm.shared.engine import MESA
from abm.shared.limits import MOST_RUNS, QUICK, Load, Size, expected_size
from experiments.estimates import Z95, Estimate, Intervals, wilson
from experiments.results.result import Result
from experiments.running.call import study_function
from experiments.running.options import Options
from experiments.running.pilot import MOST_NEEDED, USEFUL, pilot
from experiments.running.plan import Ensemble, Plan
from experiments.running.settings import checked_runs
from experiments.running.study import Study
from experiments.studies.extinction.early_stop import safe_stop
from experiments.studies.extinction.minor import outbreaks
from experiments.studies.extinction.record import Extinction, Outbreaks
from experiments.studies.extinction.report import report
from experiments.studies.extinction.theories import Observed, discrepancy, theories
from experiments.studies.starts import index_compartment, one_case
from odes import InputError, Scenario
from odes.errors import NoTheory
from odes.scenario.held import held_at
from odes.sources import Source
from odes.values import Array


@study_function()
def extinction(
    scenario: Source,
    *,
    index: str | None = None,
    runs: int | None = None,
    precision: float | None = None,
    early_stop: bool | None = None,
    posterior: str | os.PathLike[str] | None = None,
    **options: Unpack[Options],
) -> Result:
    """The probability that nobody is infected, in any stage, in the scenario's last year.

    Args:
        scenario: A built-in name, a file, a `Model` or a `Scenario`.
        index: A compartment. Runs then start from one case there, added to the disease-free
            population.
        runs: How many. By default, enough for 2 percentage points either way.
        precision: Go on until the 95% interval is within this much of the estimate, or until
            `runs` is reached.
        early_stop: Whether a run may be counted as surviving once it is all but sure to, as is
            the default.
        posterior: The folder of a stored `fit`, whose draws the runs take in turn.
        **options: Those that every study takes, such as `seed`, `engine` and `out`.

    Returns:
        The `probability` with its interval, the `theory` beside it, and the survival curve.

    Example:
        >>> import hivabm
        >>> result = hivabm.extinction("kaur-endemic", index="I_m", seed=1)
        >>> round(result["probability"], 1), round(result["theory"], 3)
        (0.3, 0.308)
    """
    with Study("extinction", scenario, options) as study:
        from_one_case = index is not None or study.store.settings.get("index")
        study.use_posterior(posterior, -math.inf if from_one_case else math.inf)
        host = study.scenario
        if held_at(host, study.subject.end).imports_cases:
            raise NoTheory(
                "there is no lasting extinction: infected people keep arriving from outside. Set "
                "that rate to 0, or use `compare` to see how often nobody is infected for a while."
            )
        if posterior is not None and precision is not None:
            raise InputError(
                "more runs cannot narrow the posterior, so give runs and no precision."
            )
        index = study.settings.get(
            "index", None if index is None else index_compartment(host, index)
        )
        if index:
            study.replaces_cases("runs start from one case in the index compartment")
        precision = study.settings.number(
            "precision", precision, may_change=True, low=1e-4, high=0.5
        )
        return study.finish(report(_compute(study, index, runs, precision, early_stop)))


def _compute(
    study: Study,
    index: str | None,
    runs: int | None,
    precision: float | None,
    early_stop: bool | None,
) -> Extinction:
    def started(host: Scenario) -> Scenario:
        return one_case(host, index) if index else host

    plan, intervals, scenario = study.plan, study.plan.intervals, started(study.scenario)
    size, runs = expected_size(scenario), checked_runs(runs)
    enough = min(math.ceil((Z95 / 2 / precision) ** 2) + 1, MOST_RUNS) if precision else 0
    stops_early = (
        study.settings.switch("early_stop", early_stop, default=True) and not plan.posterior
    )
    stop = safe_stop(scenario, study.scenario) if stops_early else None
    quick, needed = plan.quick_engine(scenario), MOST_NEEDED
    if plan.seconds(runs or enough or needed, size, engine=MESA) > QUICK and not plan.posterior:
        size, needed = pilot(study.runner, "pilot", scenario, stop or Stop(), size, quick)
    if precision:
        most = study.settings.runs(runs, 0, needed=enough)
        plan.spare_the_wait([Load(size, most * needed // MOST_NEEDED)], quick)
    else:
        plan.spare_the_wait([Load(size, runs or needed)], quick)
        most = study.runs(runs, lambda: _default_runs(plan, size, needed))
    study.begin([Load(size, most)])

    years = study.output_times(about=200)
    # Unless cases can come back, the moment at which a run lost the last says everything.
    times = years if scenario.cases_can_return else years[-1:]
    ensemble = plan.ensemble("main", scenario, most, times, stop or Stop(), size, stream=0)
    fates, case_free = _fates(study, plan.over_draws(ensemble, started), precision)
    extinct_at, chance = fates.extinct_at.to_numpy(), intervals.chance(fates.extinct.to_numpy())
    if chance.high - chance.low < 2 * USEFUL:
        plan.shortfall = ""  # so near 0 or 1, fewer runs were enough
    ended = (
        intervals.chances(case_free) if len(times) > 1 else intervals.chance_by(extinct_at, years)
    )
    simulated = not (stop and np.dot(stop.weights, scenario.start) >= stop.level)
    curve = pd.DataFrame({"year": years, **ended.complement().columns("survival")})
    expected, sizes = theories(scenario, study.scenario, curve), Outbreaks()
    if simulated and not plan.posterior:
        seen = Observed(
            int(fates.extinct.sum()), len(fates), None if scenario.subclass else expected.master
        )
        expected.discrepancy = discrepancy(study.runner, scenario, expected, seen)
        sizes = outbreaks(scenario, study.scenario, fates, expected)
    waits = extinct_at - scenario.start_year
    return Extinction(
        study.subject,
        index,
        bool(plan.posterior and plan.posterior.goes_on_from is not None),
        simulated,
        chance,
        precision_missed=precision if precision and _reach(chance) > precision else None,
        median_years=_median(waits, intervals),
        restricted_mean_years=intervals.mean(np.nan_to_num(waits, nan=scenario.years)),
        over_draws=bool(plan.posterior),
        came_back=bool((case_free[:, :-1] & ~case_free[:, 1:]).any()),
        runs=fates,
        survival=curve,
        theories=expected,
        outbreaks=sizes,
    )


def _default_runs(plan: Plan, size: Size, needed: int) -> int:
    """More than are needed if they are quick, since the minor outbreaks' sizes need more."""
    welcome = min(MOST_NEEDED, int(plan.affordable_runs(1.0, size)) // 100 * 100)
    goal = "An interval of 2 percentage points either way"
    return plan.enough_runs(max(needed, welcome), [size], goal, least=50, plenty=0)


def _fates(study: Study, ensemble: Ensemble, precision: float | None) -> tuple[pd.DataFrame, Array]:
    """A row for each run; and whether it had no case, as [run, output time]."""
    equations = ensemble.job.scenario.equations
    parts, case_free, ended, count = [], [], 0, 0
    for batch in study.executor.stream(ensemble):
        case_free.append(batch["counts"] @ equations.infected == 0)
        cases = ensemble.job.scenario.start @ equations.cases + batch.all_infections()[:, -1]
        parts.append(np.column_stack([batch.extinct_at, batch.stopped_at, cases]))
        ended, count = ended + int((~np.isnan(batch.extinct_at)).sum()), count + len(batch)
        if (
            precision
            and _reach(wilson(ended, count)) <= precision
            and study.store.has_reread(count)
        ):
            break
    extinct_at, stopped_at, cases = np.concatenate(parts).T
    columns = {
        "run": np.arange(count),
        "extinct": ~np.isnan(extinct_at),
        "extinct_at": extinct_at,
        "stopped_early": np.isnan(extinct_at) & ~np.isnan(stopped_at),
        "cases": cases.astype(np.int64),
    }
    return pd.DataFrame(columns), np.concatenate(case_free)


def _reach(estimate: Estimate) -> float:
    return max(estimate.value - estimate.low, estimate.high - estimate.value)


def _median(waits: Array, intervals: Intervals) -> Estimate:
    """Runs are censored only at the horizon, so Kaplan-Meier is the empirical curve."""
    count, ordered = len(waits), np.sort(waits)
    ranks = np.ceil(count / 2 + np.array([0, -1, 1]) * Z95 * math.sqrt(count) / 2).astype(int)
    median = Estimate(*(ordered[rank - 1] if 0 < rank <= count else np.nan for rank in ranks))
    if intervals.draws and np.isfinite(median.value):
        return median._replace(low=np.nan, high=np.nan)
    return median
