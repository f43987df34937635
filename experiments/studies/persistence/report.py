"""`persistence`'s sentences and table. Its figures are in `charts.py`."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from experiments.digits import a_wait, percent, roughly
from experiments.estimates import UNKNOWN, Estimate
from experiments.results.answer import Answer
from experiments.results.finding import Finding, caution, detail, key
from experiments.studies.persistence.charts import against_size, wait_and_evidence
from experiments.studies.persistence.record import Community, Persistence, PlainRuns, Replicates


def report(persistence: Persistence) -> Answer:
    time, started = persistence.time, persistence.from_start
    summary = time.years.columns("mean_years") | {
        "method": time.method,
        "within_years": persistence.within,
    }
    summary |= time.chance_within(persistence.within).columns("probability_within")
    summary |= {"reason": time.reason, "r0": persistence.r0}
    summary["approximate_log10_years"] = persistence.approximate_log10_years
    summary["endemic_prevalence"] = persistence.endemic_prevalence
    summary |= (started.years if started else UNKNOWN).columns("from_start_years")
    findings = [*_of_the_time(persistence), *_of_its_meaning(persistence)]
    if started:
        mean = ("at least " if started.lasted else "") + started.years.words(" years")
        line = f"From the scenario's own start, it is gone after a mean of {mean}, by "
        cut = f" That counts {started.lasted:,} that lasted longer as {started.horizon:g} years."
        findings.insert(
            1, key("from_start", f"{line}{started.runs:,} plain runs.{cut * bool(started.lasted)}")
        )
    charts = [wait_and_evidence(persistence)] if time.evidence else []
    answer = Answer("How long the infection lasts", summary, findings, charts=charts)
    if persistence.community:
        _add_community(answer, persistence, persistence.community)
    return answer


def _theory(persistence: Persistence, claim: str) -> str:
    structure = persistence.subject.structure
    name = f"The {persistence.subject.theory}" + (
        f", which allows for the {structure}," if structure else ""
    )
    return f"{name} {claim}" + ("" if persistence.r0 is None else f" (R0 = {persistence.r0:.3g})")


def _how(evidence: object) -> str:
    if isinstance(evidence, PlainRuns):
        return (
            f"by plain runs: {evidence.died_out:,} of {evidence.runs:,} died out after a burn-in "
            f"of {roughly(evidence.burn_in)} years"
        )
    if isinstance(evidence, Replicates):
        first, last = evidence.times[[0, -1]]
        return (
            f"by splitting: {len(evidence.hazards)} independent weighted ensembles, each followed "
            f"for {roughly(last - first)} years after a burn-in of {roughly(first)}"
        )
    return "exactly, by the master equation"


def _of_the_time(persistence: Persistence) -> Iterator[Finding]:
    time, log10 = persistence.time, persistence.approximate_log10_years or 0
    if persistence.fades and persistence.has_quasi_stationary_state:
        yield (
            detail(
                "fades",
                f"{_theory(persistence, 'has no endemic state')}: the infection fades in any "
                "population.",
            )
        )
    if time.known:
        who = "Its last few cases linger" if persistence.fades else "An established infection lasts"
        chance = time.chance_within(persistence.within)
        yield key("mean_time", f"{who} for a mean of {time.years.words(' years')}.")
        extreme = chance.low > 0.9995 or chance.high < 1e-5
        yield key(
            "chance_within",
            f"The chance that it is gone within {persistence.within:g} years is "
            f"{percent(min(chance.value, 0.9999)) if extreme else chance.percent}.",
        )
        yield detail("method", f"That is from the quasi-stationary state, {_how(time.evidence)}.")
        return
    yield key("no_mean_time", f"No mean time is given: {time.reason}.")
    if time.years.low > 0:
        yield key(
            "lower_bound", f"It is likely (97.5%) to be above {roughly(time.years.low)} years."
        )
    if log10 > 3:
        power = f"10^{float(f'{log10:.3g}'):,.0f} years"
        if log10 > 308 and time.method != "exact":
            power += ", more than a float holds"
        yield key(
            "rough_time", f"A large-population approximation puts it at very roughly {power}."
        )
    if persistence.falls_apart:
        yield key("advice", "Try --method exact if nobody is recruited, or else a smaller --scale.")
    elif time.patient_seconds:
        wait = a_wait(time.patient_seconds)
        yield key(
            "advice",
            f"Give --method {time.method} for a longer try, of about {wait} on one core; or a "
            "smaller --scale.",
        )
    elif time.method in ("direct", "splitting"):
        yield key(
            "advice", f"Try a smaller --scale{', or a higher --effort' if log10 <= 100 else ''}."
        )


def _of_its_meaning(persistence: Persistence) -> Iterator[Finding]:
    """What "established" and "gone" mean here."""
    if persistence.parameters_from is not None:
        yield caution(
            "parameters_from",
            f"This is for the parameters from year {persistence.parameters_from:g} on.",
        )
    if prevalence := persistence.endemic_prevalence:
        levels = ", ".join(f"{g} {percent(share)}" for g, share in prevalence.items() if share >= 0)
        yield detail("endemic", f"{_theory(persistence, 'is endemic')}, with prevalence: {levels}.")
    simulated = persistence.time.known and persistence.time.method != "exact"
    if simulated and not persistence.own_start:
        where = "near that state" if prevalence else "from a few cases"
        yield detail(
            "own_start_unused",
            f"The runs behind the mean time start {where}, and not from the scenario's start.",
        )
    if simulated and persistence.subject.subclass:
        yield (
            detail(
                "calendar",
                f"Your rules see the calendar start in year {persistence.first_year:g}. It goes on "
                "for as long as the infection does, past the scenario's end.",
            )
        )
    if persistence.not_carriers:
        yield (
            detail(
                "not_carriers",
                "The infection counts as gone once nobody can pass it on, though people may be "
                f"left in {', '.join(persistence.not_carriers)}.",
            )
        )


def _add_community(answer: Answer, result: Persistence, community: Community) -> None:
    (points, workers, critical), within = community, result.within
    whole, no_state = points[-1], not result.has_quasi_stationary_state
    shares = {group: size / (whole.people or 1) for group, size in whole.groups.items()}
    share = sum(shares[group] for group in workers) if workers else math.nan
    table = pd.DataFrame(
        {"scale": p.scale, "people": round(p.people), "sex_workers": np.round(share * p.people)}
        | p.time.years.columns("mean_years")
        | p.time.chance_within(within).columns("probability_within")
        | {"method": p.time.method, "added": p.added}
        for p in points
    )
    people = critical.people if critical else UNKNOWN
    sex_workers = Estimate(*(share * end for end in people))
    answer.summary |= people.columns("critical_people") | sex_workers.columns(
        "critical_sex_workers"
    )
    answer.summary |= {
        "critical_by_group": {group: part * people.value for group, part in shares.items()},
        "critical_extrapolated": critical and critical.extrapolated,
        "scales": table.to_dict("records"),
    }
    line = "No critical community size was found."
    if no_state or result.fades:
        lacking = "quasi-stationary" if no_state else "endemic"
        line = f"With no {lacking} state, there is no critical community size."
    elif critical:
        exact = people.low == people.high
        size = f"{people.value:,.0f} people" if exact else people.words(" people")
        line = (
            f"The critical community size is {size}"
            + (f", with {sex_workers.value:,.0f} sex workers" if workers else "")
            + f": below that, the infection is more likely than not to be gone within {within:g} "
            "years. "
            + (
                "This is extrapolated, beyond the populations that were tried."
                if critical.extrapolated
                else "It is interpolated between the two nearest populations."
            )
        )
    answer.findings.insert(0, key("critical_size" if critical else "no_critical_size", line))
    answer.findings += [
        detail("no_mean_at_scale", f"At scale {p.scale:g}, no mean time is given: {p.time.reason}.")
        for p in points
        if p.scale != 1 and not p.time.known and not no_state
    ]
    answer.tables["scales"], answer.shares = table, ["probability_within"]
    answer.columns = [name for name in table if name not in ("scale", "method", "added")]
    answer.shown["scales"] = "Mean years to extinction, by the population with nobody infected"
    if table.mean_years.notna().any():
        answer.charts.insert(0, against_size(result, table, critical))
