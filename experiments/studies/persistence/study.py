"""The mean time to extinction from the quasi-stationary state, and against population size."""

import math
from collections.abc import Iterator, Sequence
from typing import Unpack

import numpy as np
import pandas as pd

from abm.shared.limits import MOST_RUNS, Load, Size
from experiments.estimates import Estimate
from experiments.inputs.scenarios import Source
from experiments.results.charts import BLACK, Chart, Panel, chart, shades
from experiments.results.result import Answer, Result
from experiments.running.call import repeatable
from experiments.running.study import Options, Study
from experiments.studies.converge import read_scales
from experiments.studies.persistence import community
from experiments.studies.persistence.community import Point
from experiments.studies.persistence.direct import FromStart, from_start
from experiments.studies.persistence.methods import LARGEST, METHODS, check_method, choose, measure
from experiments.studies.persistence.record import UNKNOWN, ExtinctionTime, in_words, rounded
from experiments.studies.persistence.regime import Regime
from odes import InputError, Scenario, values
from odes.errors import pick


@repeatable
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

    `method` is auto, exact, direct or splitting. The chance of extinction is for `within` years
    (50). `scales` adds other populations, and the critical community size. `effort` multiplies
    the simulation; `runs` sets the number of plain runs or of splitting's replicates outright.
    """
    with Study("persistence", scenario, options) as study:
        subject = study.scenario
        study.fix_engine()
        method = study.setting(
            "method", None if method is None else pick(method, METHODS, "method"), "auto"
        )
        check_method(study, method)
        factors = study.setting("scales", read_scales(scales, "a critical community size")) or []
        if within is not None:
            within = values.number(within, "within", above=True, high=LARGEST)
        horizon = study.setting("within", within, 50.0, may_change=not factors)
        if effort is not None:
            effort = values.number(effort, "effort", low=1e-3, high=1e4)
        work = study.setting("effort", effort, 1.0)
        if runs is not None and not study.has_reread(
            values.whole(runs, "runs", low=4, high=MOST_RUNS)
        ):
            raise InputError(f"resuming that study with {runs} runs would lose some.")
        count = study.runs(runs, 0) or None
        if not subject.model.infected:
            raise InputError("this model has no infected compartment.")

        regimes = {scale: community.at_scale(subject, scale) for scale in (1.0, *factors)}
        own = regimes[1.0]
        changes = len(subject.spec.epochs) > 1 or subject.spec.subclass
        eliminates = bool(own.obstacle or own.fades or changes)
        simulates = eliminates or factors or choose(study, own, method) != "exact"
        people = max(regime.scenario.spec.people for regime in regimes.values())
        study.begin([Load(Size(people, 0), 1)] if simulates else [])

        def point(scale: float) -> Point:
            regime = regimes.get(scale) or community.at_scale(subject, scale)
            name = "main" if scale == 1 else f"scale{scale:.12g}".replace("+", "")
            time = measure(study, name, regime, method, work, count)
            return Point(scale, community.group_sizes(regime), time)

        points = [point(scale) for scale in regimes]
        answer = _answer(subject, own, points[0].time, horizon)
        _add_from_start(
            answer, from_start(study, own, points[0].time, work) if eliminates else None
        )
        if factors:
            target = horizon / math.log(2)
            if not (own.obstacle or own.fades):
                points = community.search(points, target, point)
            _add_community(answer, own, sorted(points, key=lambda p: p.scale), horizon)
        return study.finish(answer)


def _answer(scenario: Scenario, regime: Regime, time: ExtinctionTime, within: float) -> Answer:
    chance, findings = time.chance_within(within), []
    log10 = None if regime.obstacle or not regime.log_years else regime.log_years / math.log(10)
    if regime.fades and not regime.obstacle:
        findings.append(
            f"{_theory(regime)} has no endemic state{_r0(regime)}: the infection fades in any "
            "population."
        )
    if time.known:
        who = "Its last few cases linger" if regime.fades else "An established infection lasts"
        findings += [
            f"{who} for a mean of {in_words(time.years, ' years')}, {time.how}.",
            f"From that quasi-stationary state, the chance that it is gone within {within:g} "
            f"years is {'above 0.999' if chance.low > 0.999 else in_words(chance)}.",
        ]
    else:
        findings.append(f"No mean time is given: {time.reason}.")
        if time.years.low > 0:
            findings.append(f"It is likely (97.5%) to be above {rounded(time.years.low)} years.")
        if log10 is not None and log10 > 3:
            findings.append(
                f"A large-population approximation puts it at very roughly 10^{_power(log10)} years"
                + ", more than a float holds" * (log10 > 308 and time.method != "exact")
                + "."
            )
        if regime.falls_apart and time.method:
            findings.append("Try --method exact if nobody is recruited, or else a smaller --scale.")
        elif time.method in ("direct", "splitting"):
            more = "" if log10 and log10 > 100 else ", or a higher --effort"
            findings.append(f"Try a smaller --scale{more}.")
    if len(epochs := scenario.spec.epochs) > 1 or scenario.spec.interventions:
        findings.append(f"This is for the parameters from year {epochs[-1].begins:g} on.")
    findings += _of_the_runs(regime, time)
    rest = [name for name, c in zip(scenario.initial, regime.carriers, strict=True) if not c]
    if ignored := [name for name in rest if name in scenario.model.infected]:
        findings.append(
            f"The infection counts as gone once nobody can pass it on, though people may be left "
            f"in {', '.join(ignored)}."
        )
    summary = time.years.columns("mean_years") | {"method": time.method}
    summary |= {"within_years": within, **chance.columns("probability_within")}
    summary |= {"reason": time.reason, "r0": regime.r0, "approximate_log10_years": log10}
    summary["endemic_prevalence"] = _endemic_prevalence(regime)
    charts = [_chart(scenario, time, within)] if time.panel else []
    return Answer("How long the infection lasts", summary, findings, charts=charts)


def _theory(regime: Regime) -> str:
    beyond = regime.scenario.spec.beyond_ode
    return f"The pair ODE, which allows for the {beyond}," if beyond else "The ODE"


def _r0(regime: Regime) -> str:
    return "" if regime.r0 is None else f" (R0 = {regime.r0:.4g})"


def _endemic_prevalence(regime: Regime) -> dict[str, float] | None:
    equations, counts = regime.scenario.spec.equations, regime.long_run.counts
    if counts is None or regime.obstacle:
        return None
    return dict(zip(equations.groups, equations.prevalence(counts).tolist(), strict=True))


def _of_the_runs(regime: Regime, time: ExtinctionTime) -> Iterator[str]:
    """What "established" means here, which is not the scenario's own start."""
    spec = regime.scenario.spec
    if prevalence := _endemic_prevalence(regime):
        levels = ", ".join(f"{g} {share:.1%}" for g, share in prevalence.items() if share >= 0)
        yield f"{_theory(regime)} is endemic{_r0(regime)}, with prevalence: {levels}."
    if not time.known or time.method == "exact":
        return
    if regime.start.initial != spec.initial:
        where = "near that state" if prevalence else "from a few cases"
        yield f"The runs behind the mean time start {where}, and not from the scenario's start."
    if spec.subclass:
        yield (
            f"Your rules see the calendar start in year {spec.start_year:g}. It goes on for as "
            "long as the infection does, past the scenario's end."
        )


def _power(log10: float) -> str:
    return f"{float(f'{log10:.3g}'):,.0f}"


def _add_from_start(answer: Answer, found: FromStart | None) -> None:
    answer.summary |= (found.years if found else UNKNOWN).columns("from_start_years")
    if found:
        mean = "at least " * bool(found.lasted) + in_words(found.years, " years")
        line = (
            f"From the scenario's own start, it is gone after a mean of {mean}, by {found.runs:,} "
            "plain runs."
        )
        if found.lasted:
            line += f" That counts {found.lasted:,} that lasted longer as {found.horizon:g} years."
        answer.findings.insert(1, line)


def _add_community(answer: Answer, own: Regime, points: list[Point], within: float) -> None:
    target, scenario = within / math.log(2), own.scenario
    workers, whole = community.sex_worker_groups(scenario), points[-1]
    shares = {group: size / (whole.people or 1) for group, size in whole.groups.items()}
    share = sum(shares[group] for group in workers) if workers else math.nan
    table = pd.DataFrame(
        {"scale": p.scale, "people": round(p.people), "sex_workers": np.round(share * p.people)}
        | p.time.years.columns("mean_years")
        | p.time.chance_within(within).columns("probability_within")
        | {"method": p.time.method, "added": p.added}
        for p in points
    )
    found = None if own.obstacle or own.fades else community.critical_size(points, target)
    people = found.people if found else UNKNOWN
    sex_workers = Estimate(*(share * end for end in people))
    answer.summary |= people.columns("critical_people") | sex_workers.columns(
        "critical_sex_workers"
    )
    answer.summary |= {
        "critical_by_group": {group: part * people.value for group, part in shares.items()},
        "critical_extrapolated": found and found.extrapolated,
        "scales": table.to_dict("records"),
    }
    line = "No critical community size was found."
    if own.obstacle or own.fades:
        lacking = "quasi-stationary" if own.obstacle else "endemic"
        line = f"With no {lacking} state, there is no critical community size."
    elif found:
        exact = people.low == people.high
        size = f"{people.value:,.0f} people" if exact else in_words(people, " people")
        line = (
            f"The critical community size is {size}"
            + f", with {sex_workers.value:,.0f} sex workers" * bool(workers)
            + f": below that, the infection is more likely than not to be gone within {within:g} "
            "years. "
            + (
                "This is extrapolated, beyond the populations that were tried."
                if found.extrapolated
                else "It is interpolated between the two nearest populations."
            )
        )
    answer.findings.insert(0, line)
    answer.findings += [
        f"At scale {p.scale:g}, no mean time is given: {p.time.reason}."
        for p in points
        if p.scale != 1 and not p.time.known and not own.obstacle
    ]
    answer.tables["scales"] = table
    answer.shown["scales"] = "Mean years to extinction, by the population with nobody infected"
    if table.mean_years.notna().any():
        answer.charts.insert(0, _against_size(scenario, table, found, within))


def _chart(scenario: Scenario, time: ExtinctionTime, within: float) -> Chart:
    assert time.panel
    panels = [time.panel]
    if time.known:
        mean = time.years.value
        years = np.geomspace(min(within, mean) / 10, max(within, 5 * mean), 200)
        chance = np.array([time.chance_within(year) for year in years.tolist()]).T
        panel = Panel(
            "The wait", "Wait (years)", "Chance of extinction", xscale="log", yscale="log"
        )
        panel.band(years, chance[1], chance[2], "", shades(3)[1])
        panel.line(years, chance[0], "", shades(3)[1]).rule(within, f"{within:g} years")
        panels.insert(0, panel)
    caption = "Extinction from the quasi-stationary state, with its 95% interval, and the evidence."
    return chart("persistence", scenario.title, caption, panels)


def _against_size(
    scenario: Scenario, table: pd.DataFrame, found: community.Critical | None, within: float
) -> Chart:
    known, target = table.dropna(subset="mean_years"), within / math.log(2)
    views = {"": known}
    if len(near := known[known.mean_years < 1e4 * target]) > 1 and known.mean_years.max() > 1e8:
        views = {"All": known, "The smallest": near}
    panels = []
    for title, rows in views.items():
        panel = Panel(title, "Population (people)", "Mean time to extinction (years)", yscale="log")
        panel.run(rows.people, rows.mean_years, "", BLACK)
        for method, colour in zip(METHODS[1:], shades(4)[1:], strict=True):
            if len(own := rows[rows.method == method]):
                low, high = own.mean_years_low, own.mean_years_high
                panel.points(own.people, own.mean_years, method, colour, low, high)
        panel.guide([0, rows.people.max()], [target] * 2, f"an even chance in {within:g} years")
        if found:
            panel.rule(found.people.value, "critical size" + " (extrapolated)" * found.extrapolated)
        panels.append(panel)
    caption = "The mean time from the quasi-stationary state, with 95% intervals."
    return chart("scales", scenario.title, caption, panels)
