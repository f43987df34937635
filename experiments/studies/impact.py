"""What a scenario's interventions change, against the same scenario without them."""

import os
from collections.abc import Mapping
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd

import odes
from abm.shared.batch import Batch
from abm.shared.limits import Load, expected_size
from experiments.estimates import Estimate, Intervals, Moments, ratio
from experiments.inputs.scenarios import Source
from experiments.results.charts import GREY, Chart, Panel, chart, group_colour, shades
from experiments.results.result import Answer, Result
from experiments.running.call import repeatable
from experiments.running.study import Options, Study
from experiments.studies.references import own_ode
from odes import InputError, Scenario
from odes.declaration.equations import Equations
from odes.scenarios.scenario import in_step, respecified
from odes.theory.ode import output_times
from odes.values import Array

_ARMS = ("baseline", "intervention")
_EVERYONE, _BIRTHS = "all groups", "of these, at birth"


class _Arm(NamedTuple):
    """Infections are those from the first year that counts."""

    infections: Array  # [run, route]
    ode_infections: Array  # by route
    case_free: Array  # [run, time]
    prevalence: Moments
    solution: pd.DataFrame  # of the process that is simulated; all NaN if there is none
    no_ode: str  # why there is none


@repeatable
def impact(
    scenario: Source,
    *,
    from_year: float | None = None,
    runs: int | None = None,
    posterior: str | os.PathLike[str] | None = None,
    **options: Unpack[Options],
) -> Result:
    """Infections averted, and the chance that nobody is infected in each year up to the last.

    Infections count from `from_year`, by default that of the first intervention. Run k has the same
    random stream in both arms, so the two agree until the first change. `posterior` is the folder
    of a stored `fit`.
    """
    with Study("impact", scenario, options) as study:
        study.use_posterior(posterior)
        subject, spec = study.scenario, study.scenario.spec
        if not any(change.year < spec.end for change in spec.interventions):
            raise InputError(
                f"this scenario has no intervention before year {spec.end:g}. Add "
                "[[interventions]] with a `year` and a `set` to a TOML scenario file."
            )
        first = study.from_year(from_year, spec.interventions[0].year)
        cases = in_step([_baseline(subject), subject])
        sizes = [expected_size(case) for case in cases]
        work = sum(size.work(study.engine) for size in sizes)
        count = study.runs(runs, np.clip(study.affordable(60) / work, 10, 400))
        study.begin([Load(size, count) for size in sizes])

        times = output_times(subject)
        if np.abs(times - first).min() > 1e-9 * spec.years:
            times = np.sort([*times, first])
        arms = _follow(study, cases, count, times, first)
        averted = _averted(spec.equations, arms[0], arms[1], study.intervals)
        ended = [study.intervals.chances(arm.case_free) for arm in arms]
        elimination = pd.concat(
            [
                pd.DataFrame({"arm": name, "year": times, **chance.columns("probability")})
                for name, chance in zip(_ARMS, ended, strict=True)
            ],
            ignore_index=True,
        )
        courses = _courses(subject, times, arms)
        answer = Answer(
            "Interventions",
            summary={"from_year": first, "runs": count},
            tables={"averted": averted, "elimination": elimination, "prevalence": courses},
            shown={"averted": f"Infections averted from year {first:g}, and their share"},
            charts=_charts(subject, courses, elimination),
        )
        _add_averted(answer, subject, averted, chosen=first != spec.interventions[0].year)
        _add_elimination(answer, *(Estimate(*(end[-1] for end in chance)) for chance in ended))
        answer.findings += [
            f"From year {change.year:g}: {_assignments(change.set)}."
            for change in spec.interventions
            if change.year < spec.end
        ]
        if spec.beyond_ode:
            pairs = "The ODE's values here are the pair ODE's, an approximation."
            answer.findings.append(arms[0].no_ode or arms[1].no_ode or pairs)
        return study.finish(answer)


def _assignments(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in values.items())


def _follow(
    study: Study, cases: list[Scenario], runs: int, times: Array, first: float
) -> list[_Arm]:
    equations, since = study.scenario.spec.equations, int(np.abs(times - first).argmin())
    size, routes = len(equations.names), [route.column for route in equations.routes]
    prevalence = [Moments(), Moments()]
    case_free: list[list[Array]] = [[], []]

    def infections(position: int, batch: Batch) -> Array:
        counts, totals = batch.series[:, :, :size], batch.series[:, :, size : size + len(routes)]
        prevalence[position].add(equations.prevalence(counts))
        case_free[position].append(counts @ equations.infected == 0)
        return totals[:, -1] - totals[:, since]

    baseline, intervention = (
        study.ensemble(name, case, runs, times, stream=0)
        for name, case in zip(_ARMS, cases, strict=True)
    )
    ensembles = [study.over_draws(baseline, _baseline), study.over_draws(intervention)]
    arms = []
    for i, simulated in enumerate(study.gather(ensembles, infections)):
        solution, reason = own_ode(cases[i], times)
        solution = odes.solve(cases[i], times) * np.nan if solution is None else solution
        totals = solution[routes].to_numpy()
        expected, free = totals[-1] - totals[since], np.concatenate(case_free[i])
        arms.append(_Arm(simulated, expected, free, prevalence[i], solution, reason))
    return arms


def _averted(equations: Equations, before: _Arm, after: _Arm, intervals: Intervals) -> pd.DataFrame:
    routes = equations.routes
    parts = {_EVERYONE: [True] * len(routes)}
    if any(route.by_birth for route in routes):
        parts[_BIRTHS] = [route.by_birth for route in routes]
    by_group = [(group, [r.target == group for r in routes]) for group in equations.groups]
    rows = []
    for name, chosen in (*parts.items(), *by_group):
        whole, expected = before.infections @ chosen, before.ode_infections @ chosen
        saved = whole - after.infections @ chosen
        ode_saved = expected - after.ode_infections @ chosen
        rows.append(
            {"group": name}
            | intervals.mean(saved).columns("averted")
            | intervals.ratio(saved, whole).columns("share")
            | {"ode_averted": ode_saved, "ode_share": float(ratio(ode_saved, expected))}
        )
    return pd.DataFrame(rows)


def _add_averted(answer: Answer, scenario: Scenario, averted: pd.DataFrame, chosen: bool) -> None:
    """`chosen` is whether the user chose the year to count from."""
    everyone, first, runs = averted.iloc[0], answer.summary["from_year"], answer.summary["runs"]
    total = Estimate(everyone.averted, everyone.averted_low, everyone.averted_high)
    share = Estimate(everyone.share, everyone.share_low, everyone.share_high)
    answer.summary |= total.columns("infections_averted") | share.columns("share_averted")
    answer.summary["ode_infections_averted"] = everyone.ode_averted
    answer.summary["ode_share_averted"] = everyone.ode_share
    line = (
        f"Infections averted from year {first:g}{', the first intervention,' * (not chosen)} to "
        f"{scenario.spec.end:g}: {total.words(',.0f')}, by {runs:,} pairs of runs."
    )
    if np.isfinite(share.value):
        line += f" That is {share.words('.1%')} of those that the baseline has in these years."
    answer.findings.append(line)
    if any(route.by_birth for route in scenario.spec.equations.routes):
        row = averted.iloc[1]
        births = Estimate(row.averted, row.averted_low, row.averted_high)
        answer.summary |= births.columns("infected_births_averted")
        answer.summary["ode_infected_births_averted"] = row.ode_averted
        answer.findings.append(f"Of those averted, {births.words(',.0f')} are infected births.")


def _add_elimination(answer: Answer, without: Estimate, with_them: Estimate) -> None:
    answer.summary |= with_them.columns("elimination") | without.columns("baseline_elimination")
    answer.findings.append(
        f"The chance that nobody is infected in the last year is {with_them.words('.3g')}, against "
        f"{without.words('.3g')} with no intervention."
    )


def _baseline(scenario: Scenario) -> Scenario:
    return respecified(scenario, interventions=())


def _courses(scenario: Scenario, times: Array, arms: list[_Arm]) -> pd.DataFrame:
    frames = []
    for arm, found in zip(_ARMS, arms, strict=True):
        runs, solution = found.prevalence, found.solution
        for g, group in enumerate(scenario.model.groups):
            columns = {
                name: values[:, g] for name, values in runs.estimate().columns("mean").items()
            }
            ode = solution[f"prevalence:{group}"].to_numpy()
            frames.append(
                pd.DataFrame({"arm": arm, "group": group, "year": times, **columns, "ode": ode})
            )
    return pd.concat(frames, ignore_index=True)


def _charts(scenario: Scenario, courses: pd.DataFrame, elimination: pd.DataFrame) -> list[Chart]:
    panels = []
    for group in scenario.model.groups:
        panel = Panel(group, "Time (years)", "Prevalence (share of group)", ylim=(0, None))
        for arm, colour in zip(_ARMS, (GREY, group_colour(scenario, group)), strict=True):
            rows = courses[(courses.arm == arm) & (courses.group == group)]
            panel.band(rows.year, rows.mean_low, rows.mean_high, "", colour)
            panel.line(rows.year, rows["mean"], f"{arm}, mean of runs", colour)
            if not scenario.spec.beyond_ode:
                panel.theory(rows.year, rows.ode, "ODE")
            elif rows.ode.notna().any():
                panel.network_theory(rows.year, rows.ode)
        panels.append(panel)
    ending = Panel("", "Time (years)", "Chance that nobody is infected", ylim=(-0.02, 1.02))
    for arm, colour in zip(_ARMS, (GREY, shades(3)[1]), strict=True):
        rows = elimination[elimination.arm == arm]
        ending.band(rows.year, rows.probability_low, rows.probability_high, "", colour)
        ending.line(rows.year, rows.probability, arm, colour)
    for panel in (*panels, ending):
        for change in scenario.spec.interventions:
            if change.year < scenario.spec.end:
                panel.rule(change.year, "parameters change")
    return [
        chart(
            "prevalence",
            scenario.title,
            "Mean prevalence in each arm, and its Monte Carlo error (95%).",
            panels,
        ),
        chart(
            "elimination",
            scenario.title,
            "The share of runs with no case in each year, with 95% intervals.",
            [ending],
        ),
    ]
