"""What a scenario's interventions change, against the same scenario without them."""

import os
from typing import Unpack

import numpy as np
import pandas as pd

import odes
from abm.shared.batch import Batch
from abm.shared.limits import Load, expected_size
from experiments.estimates import Estimate, Moments
from experiments.inputs.scenarios import Source
from experiments.results.charts import GREY, Chart, Panel, chart, group_colour, shades
from experiments.results.result import Answer, Result
from experiments.running.call import repeatable
from experiments.running.study import Options, Study
from experiments.studies.references import own_ode
from odes import InputError, Scenario
from odes.scenarios.scenario import in_step, respecified
from odes.theory.ode import output_times
from odes.values import Array

_ARMS = ("baseline", "intervention")


@repeatable
def impact(
    scenario: Source,
    *,
    runs: int | None = None,
    posterior: str | os.PathLike[str] | None = None,
    **options: Unpack[Options],
) -> Result:
    """Infections averted, and the chance of elimination by each year up to the scenario's last.

    Run k has the same random stream in both arms, so the two agree until the first change.
    `posterior` is the folder of a stored `fit`.
    """
    with Study("impact", scenario, options) as study:
        study.use_posterior(posterior)
        subject, intervals = study.scenario, study.intervals
        if not any(change.year < subject.spec.end for change in subject.spec.interventions):
            raise InputError(
                f"this scenario has no intervention before year {subject.spec.end:g}. Add "
                "[[interventions]] with a `year` and a `set` to a TOML scenario file."
            )
        arms, equations = in_step([_baseline(subject), subject]), subject.spec.equations
        sizes = [expected_size(arm) for arm in arms]
        work = sum(size.work(study.engine) for size in sizes)
        count = study.runs(runs, np.clip(study.affordable(60) / work, 10, 400))
        study.begin([Load(size, count) for size in sizes])

        times, size = output_times(subject), len(equations.names)
        into = np.array([[r.target == g for g in equations.groups] for r in equations.routes])
        into = np.column_stack([np.ones(len(into)), into.reshape(-1, len(equations.groups))])
        prevalence = [Moments(), Moments()]

        def outcomes(position: int, batch: Batch) -> Array:
            prevalence[position].add(equations.prevalence(batch.series[:, :, :size]))
            return np.column_stack(
                [batch.extinct_at, batch.series[:, -1, size : size + len(into)] @ into]
            )

        ensembles = [
            study.ensemble(name, arm, count, times, stream=0)
            for name, arm in zip(_ARMS, arms, strict=True)
        ]
        ensembles = [study.over_draws(ensembles[0], _baseline), study.over_draws(ensembles[1])]
        before, after = study.gather(ensembles, outcomes)
        solutions = [_solved(arm, times) for arm in arms]
        routes = [route.column for route in equations.routes]
        expected = (solutions[0][routes] - solutions[1][routes]).to_numpy()[-1] @ into
        saved = (before - after)[:, 1:]
        averted = pd.DataFrame(
            {"group": group}
            | intervals.mean(saved[:, g]).columns("averted")
            | intervals.ratio(saved[:, g], before[:, 1 + g]).columns("share")
            | {"ode_averted": expected[g]}
            for g, group in enumerate(["all groups", *equations.groups])
        )
        ended = [intervals.chance_by(arm[:, 0], times) for arm in (before, after)]
        elimination = pd.concat(
            [
                pd.DataFrame({"arm": name, "year": times, **chance.columns("probability")})
                for name, chance in zip(_ARMS, ended, strict=True)
            ],
            ignore_index=True,
        )
        total, share = intervals.mean(saved[:, 0]), intervals.ratio(saved[:, 0], before[:, 1])
        without, with_them = (Estimate(*(end[-1] for end in chance)) for chance in ended)
        findings = [
            f"Infections averted by year {subject.spec.end:g}: {total.words(',.0f')}, "
            f"by {count:,} pairs of runs.",
            f"The chance that nobody is infected by then is {with_them.words('.3g')}, against "
            f"{without.words('.3g')} with no intervention.",
            *(
                f"From year {change.year:g}: "
                f"{', '.join(f'{k} = {v:g}' for k, v in change.set.items())}."
                for change in subject.spec.interventions
            ),
        ]
        if subject.spec.beyond_ode and not np.isnan(expected[0]):
            findings.append("The ODE's values here are the pair ODE's, an approximation.")
        summary = total.columns("infections_averted") | share.columns("share_averted")
        summary |= with_them.columns("elimination") | without.columns("baseline_elimination")
        summary |= {"ode_infections_averted": averted.ode_averted[0], "runs": count}
        courses = _courses(subject, times, prevalence, solutions)
        tables = {"averted": averted, "elimination": elimination, "prevalence": courses}
        shown = {"averted": "Infections averted, and their share of the baseline's"}
        charts = _charts(subject, courses, elimination)
        return study.finish(
            Answer(
                "Interventions",
                summary=summary,
                findings=findings,
                tables=tables,
                shown=shown,
                charts=charts,
            )
        )


def _baseline(scenario: Scenario) -> Scenario:
    return respecified(scenario, interventions=())


def _solved(arm: Scenario, times: Array) -> pd.DataFrame:
    """The ODE of the process that is simulated; all NaN if there is none."""
    solution = own_ode(arm, times).solution
    return odes.solve(arm, times) * np.nan if solution is None else solution


def _courses(
    scenario: Scenario, times: Array, prevalence: list[Moments], solutions: list[pd.DataFrame]
) -> pd.DataFrame:
    frames = []
    for arm, runs, solution in zip(_ARMS, prevalence, solutions, strict=True):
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
            "elimination", scenario.title, "Elimination by each year, with 95% intervals.", [ending]
        ),
    ]
