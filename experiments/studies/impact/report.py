"""`impact`'s sentences and tables. Its figures are in `charts.py`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from experiments.estimates import Estimate
from experiments.results.answer import Answer
from experiments.results.finding import Finding, caution, detail, key
from experiments.studies.impact.charts import charts
from experiments.studies.impact.record import BASELINE, TOGETHER, Effect, Impact
from odes.declaration.roles import Role, Roles

_COLUMNS = [
    "event",
    "programme",
    *(f"{a}{b}" for a in ("averted", "share") for b in ("", "_low", "_high")),
]
_MOST_EVENTS = 4  # in the main table and figure; the table `events` has them all


def report(impact: Impact) -> Answer:
    outcomes, first = _outcomes(impact), impact.from_year
    telling = outcomes[~outcomes.event.isin(impact.subject.bookkeeping)]
    main = telling[telling.event.isin(_main_events(telling, impact.subject.roles))]
    main = main.reset_index(drop=True)
    tables = {"averted": impact.together.averted, "programmes": main, "events": outcomes}
    tables |= {"elimination": impact.elimination, "prevalence": impact.prevalence}
    tables["indicators"] = impact.indicators
    lived = [effect.years_lived.assign(programme=name) for name, effect in _effects(impact).items()]
    tables["person_years"] = pd.concat(lived, ignore_index=True)[
        ["programme", *impact.together.years_lived]
    ]
    summary = _keys(impact, impact.together)
    summary |= {"discount": impact.discount, "reason": impact.too_few or None}
    summary["by_programme"] = {name: _keys(impact, effect) for name, effect in impact.alone.items()}
    if impact.against:
        summary["against"] = impact.against.name
    shown = {
        "programmes": f"What is averted from year {first:g}. Below zero, there are more",
        "averted": "Infections averted in each group, and their share",
    }
    if impact.too_few:
        shown = {}
    findings = [*_answer(impact), *_circumstances(impact)]
    return Answer(
        "What is averted",
        summary,
        findings,
        tables,
        shown,
        columns=_COLUMNS,
        charts=charts(impact, main, together=list(_effects(impact))[-1]),
        shares=["share", "ode_share"],
    )


def _effects(impact: Impact) -> dict[str, Effect]:
    """Of each programme alone, and of all together."""
    effects = dict(impact.alone)
    if len(effects) != 1:
        effects["all together" if effects else TOGETHER] = impact.together
    return effects


def _outcomes(impact: Impact) -> pd.DataFrame:
    """Infections, deaths and then the other events."""
    parts, deaths = [], impact.subject.roles.having(Role.DEATH)
    for name, effect in _effects(impact).items():
        infections = effect.averted[:1].drop(columns="group").assign(event="infection")
        deaths_first = sorted(
            effect.events.index, key=lambda i: effect.events.event[i] not in deaths
        )
        rows = [*infections.to_dict("records"), *effect.events.loc[deaths_first].to_dict("records")]
        parts.append(pd.DataFrame(rows).assign(programme=name))
    table = pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)
    return table[["event", "programme", *impact.together.averted.columns[1:]]]


def _main_events(outcomes: pd.DataFrame, roles: Roles) -> list[str]:
    """Infections and deaths, and then those of which some programme clearly changes most."""
    clear = outcomes[(outcomes.averted_low * outcomes.averted_high > 0)]
    largest = clear.averted.abs().where(~(clear.share.abs() < 0.05)).groupby(clear.event).max()
    deaths = outcomes.event[outcomes.event.isin(roles.having(Role.DEATH))]
    others = largest.dropna().sort_values(ascending=False).index
    return list(dict.fromkeys(["infection", *deaths, *others]))[:_MOST_EVENTS]


def _elimination(impact: Impact, arm: str) -> Estimate:
    return Estimate.read(impact.elimination[impact.elimination.arm == arm].iloc[-1], "probability")


def _keys(impact: Impact, effect: Effect) -> dict[str, Any]:
    everyone = effect.averted.iloc[0]
    keys = {"from_year": impact.from_year, "runs": impact.runs}
    keys |= Estimate.read(everyone, "averted").columns("infections_averted")
    keys |= Estimate.read(everyone, "share").columns("share_averted")
    keys |= {
        "ode_infections_averted": everyone.ode_averted,
        "ode_share_averted": everyone.ode_share,
    }
    if impact.has_births:
        keys |= Estimate.read(effect.averted.iloc[1], "averted").columns("infected_births_averted")
        keys["ode_infected_births_averted"] = effect.averted.ode_averted[1]
    events = {
        row.event: {"mean": row.averted, "low": row.averted_low, "high": row.averted_high}
        | {"ode": row.ode_averted}
        for row in effect.events.itertuples()
    }
    return {
        **keys,
        **_elimination(impact, effect.arm).columns("elimination"),
        **_elimination(impact, BASELINE).columns("baseline_elimination"),
        "events_averted": events,
        "person_years_gained": effect.person_years,
    }


def _answer(impact: Impact) -> Iterator[Finding]:
    effect, first = impact.together, impact.from_year
    total, share = (Estimate.read(effect.averted.iloc[0], key) for key in ("averted", "share"))
    change = "the first difference" if impact.against else "the first intervention"
    why = f", {change}," if first == impact.first_change else ""
    line = (
        f"{total.words(' infections')} are averted from year {first:g}{why} to "
        f"{impact.subject.end:g}."
    )
    if len(impact.alone) > 1:
        line = f"With all {len(impact.alone)} programmes together, {line}"
    if np.isfinite(share.value):
        line += f" That is {share.percent} of the baseline's, by {impact.runs:,} pairs of runs."
    if impact.too_few:
        yield detail(
            "too_few_runs", f"What is averted from year {first:g} is not given: {impact.too_few}"
        )
        return
    yield detail("averted", line)
    if impact.discount:
        yield key(
            "discounted",
            f"Every total is discounted to year {first:g}, at {100 * impact.discount:g}% a year.",
        )
    if impact.has_births:
        births = Estimate.read(effect.averted.iloc[1], "averted")
        yield key("births_averted", f"Of those averted, {births.words()} are infected births.")
    gained = Estimate(*(effect.person_years[key] for key in ("mean", "low", "high")))
    yield detail("person_years", f"Person-years gained in this population: {gained.words()}.")
    with_them, without = _elimination(impact, TOGETHER), _elimination(impact, BASELINE)
    if with_them.value or without.value:
        yield key(
            "elimination",
            f"The chance that nobody is infected in the last year is {with_them.percent}, against "
            f"{without.percent} {'in the baseline' if impact.against else 'with no intervention'}.",
        )


def _circumstances(impact: Impact) -> Iterator[Finding]:
    if impact.against:
        differences = (
            impact.subject.explained("; ".join(impact.against.differences)) or "nothing else"
        )
        yield caution(
            "baseline",
            f"The baseline is {impact.against.name}. Against it, this scenario has {differences}.",
        )
    for change in () if impact.against else impact.interventions:
        named = f" ({change.name})" if change.name else ""
        when = f"{'From' if change.set else 'In'} year {change.year:g}"
        yield (
            detail(
                "intervention",
                f"{when}{named}: {impact.subject.explained(change.words)}.",
            )
        )
    if len(impact.alone) > 1:
        yield detail(
            "each_alone", f"Each programme alone is also counted from year {impact.from_year:g}."
        )
    if any(change.is_campaign for change in impact.interventions):
        yield detail(
            "campaigns_not_counted",
            "People whom an intervention moves or adds are not counted among the events.",
        )
    if not impact.same_rules:
        yield detail(
            "no_ode_for_subclass",
            "No ODE follows a subclass's rules, so none says what they avert.",
        )
    if impact.no_ode:
        yield detail("no_pair_ode", f"There is no {impact.refinement}: {impact.no_ode}")
    elif impact.refinement and impact.against:
        yield (
            detail(
                "ode_is_approximate",
                f"With a network or stage durations, an arm's ODE is the {impact.refinement}, an "
                "approximation.",
            )
        )
    elif impact.refinement:
        yield detail(
            "ode_is_approximate",
            f"The ODE's values here are the {impact.refinement}'s, an approximation.",
        )
