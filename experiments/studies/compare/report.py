"""`compare`'s sentences and tables. Its figures are in `charts.py`."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from experiments.digits import percent, runs_in_words, significant
from experiments.estimates import Estimate
from experiments.results.answer import Answer
from experiments.results.finding import Finding, caution, detail, key
from experiments.studies.compare.charts import charts
from experiments.studies.compare.record import (
    OWN_STRATUM,
    Cause,
    Comparison,
    Layer,
    MesaRuns,
    Verdict,
)

_PARTS = {"network": "the partnership network", "durations": "the non-exponential durations"}
_SHARES = ["ode", "network_ode", "mean", "max_gap", "share_in_band", "total", "network", "chance"]
_SHARES += ["share", "ode_share", "network_ode_share", "asked", "reached"]
_COLUMNS = ["group", "mean", "se", "mean_low", "mean_high", "ode", "network_ode"]


def report(comparison: Comparison) -> Answer:
    subject, tables = comparison.subject, dict(comparison.tables)
    answer = Answer(
        "Runs against the ODE",
        tables=tables,
        columns=_COLUMNS,
        charts=charts(comparison),
        shares=_SHARES,
    )
    answer.shown["groups"] = (
        f"Prevalence in year {subject.end:g}, over {runs_in_words(comparison.runs)}"
    )
    both = comparison.pair_verdict and subject.has_paper  # the table calls it the well-mixed ODE
    ode = "the paper's well-mixed ODE" if both else subject.ode
    _add_verdict(answer, comparison, comparison.verdict, ode)
    if "timing" in tables:
        answer.findings.append(_timing_words(tables["timing"]))
    if comparison.pair_verdict:
        pair_ode = f"the {subject.theory}, which allows for the {subject.structure}"
        _add_verdict(answer, comparison, comparison.pair_verdict, pair_ode, prefix="network_")
        answer.summary["gap"] = tables["gap"].set_index("group").to_dict("index")
        answer.findings.append(detail("gap", _gap_words(comparison)))
        answer.shown["gap"] = "Gaps in prevalence, in the year in which the two ODEs differ most"
    elif comparison.no_pair_ode:
        answer.summary |= dict.fromkeys(
            ("network_verdict", "network_outcome", "network_cause", "gap")
        )
        answer.findings.append(
            detail("no_pair_ode", f"There is no {subject.theory}: {comparison.no_pair_ode}")
        )
    if agents := comparison.mesa_runs:
        tables["mesa_runs"] = agents.table
        answer.findings.append(_mesa_words(agents))
        answer.summary["mesa_runs"] = {
            "runs": len(agents.prevalence),
            "share_in_band": agents.share_inside,
            "in_band": agents.fit_in,
        }
    answer.summary |= {"runs": comparison.runs, "final": comparison.final}
    answer.summary["groups"] = tables["groups"].set_index("group").to_dict("index")
    answer.summary |= comparison.extinct.columns("extinct")
    answer.findings += [
        *_of_the_runs(comparison),
        *(line for layer in comparison.layers for line in _layer_words(layer)),
    ]
    if "mixing" in tables:
        answer.findings += _mixing_words(tables["mixing"])
    if len(tables["routes"]):
        answer.shown["routes"] = "Who infected whom: infections a run, and their share"
    if layers := comparison.layers:
        tables["network"] = pd.DataFrame([layer.overview for layer in layers])
        tables["network_over_time"] = pd.concat([a.over_time for a in layers], ignore_index=True)
        tables["degrees"] = pd.concat([layer.degrees for layer in layers], ignore_index=True)
    if partners := [layer.partners for layer in layers if len(layer.partners)]:
        tables["partners"] = pd.concat(partners, ignore_index=True)
        answer.findings += _partner_words(tables["partners"])
        answer.shown["partners"] = "Mean partners by group: as asked at the start, and over the run"
    if targets := [layer.targets for layer in layers if len(layer.targets)]:
        tables["targets"] = pd.concat(targets, ignore_index=True)
        answer.findings += _target_words(tables["targets"])
        answer.shown["targets"] = "Shares of people by their number of partners, at the end"
    listed = [
        key
        for key in ("routes", "layers", "network", "mixing", "partners", "targets", "timing")
        if key in tables
    ]
    answer.summary |= {key: tables[key].to_dict("records") for key in listed}
    return answer


def _add_verdict(
    answer: Answer, comparison: Comparison, verdict: Verdict, ode: str, prefix: str = ""
) -> None:
    lines, cause = list(_verdict_words(comparison, verdict, ode)), verdict.cause
    lines += [key("cause", _cause_words(comparison, cause))] if cause else []
    words = " ".join(finding.words for finding in lines)
    keys = {"verdict": words, "outcome": verdict.outcome, "cause": cause and cause.name}
    answer.summary |= {prefix + key: value for key, value in keys.items()}
    if verdict.worst or not prefix:
        answer.findings += lines


def _year(year: float) -> str:
    return f"{round(year, 1):g}" if abs(year) >= 1 else significant(year, 2)


def _verdict_words(comparison: Comparison, verdict: Verdict, ode: str) -> Iterator[Finding]:
    if verdict.more_runs and not verdict.worst:
        yield detail("too_few_runs", f"Too few runs to tell: use at least {verdict.more_runs}.")
        return
    if (gap := verdict.worst) is None:
        yield detail("nothing_to_compare", "There is nothing to compare: every group is empty.")
        return
    limit = f"{100 * comparison.tolerance:g}% of each group's peak prevalence"
    where = (
        f"in year {_year(gap.year)}, prevalence among {gap.group} is {gap.prevalence.percent}, "
        f"where the ODE has {percent(gap.ode)}"
    )
    allowed = f"{100 * comparison.tolerance:g}% is allowed"
    size = verdict.size and f"{verdict.size.percent} of peak prevalence, and {allowed}."
    if verdict.outcome == "differs":
        yield key("differs", f"The runs differ from {ode}: {where}.")
    elif verdict.outcome == "agrees":
        yield key("agrees", f"The runs agree with {ode}, to within {limit}.")
        widest = f"At the widest gap, {where}."
        yield (detail if comparison.pair_verdict else key)("widest_gap", widest)
    elif verdict.outcome == "borderline":
        yield key(
            "borderline",
            f"It is borderline whether the runs follow {ode}: the widest gap is {size}",
        )
        yield key("widest_gap", f"At that gap, {where}.")
    else:
        more = f" Try --runs {verdict.more_runs}." if verdict.more_runs else ""
        yield key("too_few_runs", f"Too few runs to tell whether they follow {ode}.{more}")
        widest = f"The widest gap is {size} At that gap, {where}."
        yield (detail if comparison.pair_verdict else key)("widest_gap", widest)
        if gap.cautious_se > 1.5 * gap.se:
            yield (
                detail(
                    "more_spread_expected",
                    "Theory expects more spread than these runs show, so the verdict allows for a "
                    f"standard error of {percent(gap.cautious_se)}.",
                )
            )


def _cause_words(comparison: Comparison, cause: Cause) -> str:
    if cause.name == "early extinction":
        share = "all" if cause.explained >= 1 else f"{cause.explained:.0%}"
        return (
            f"The cause is early extinction: the infection had died out in {cause.died_out:,} of "
            f"{runs_in_words(comparison.runs)}, which accounts for {share} of the gap."
        )
    if not cause.controls:
        return "The cause is unknown: no larger population could be tried."
    results = [(k, c.prevalence.percent) for k, c in cause.controls.items()]
    (changed, given), *others = results
    if cause.name == "model_class":
        return (
            f"The cause is {comparison.subject.subclass}'s own rules: without them, runs give "
            f"{given}."
        )
    if cause.name == "network and durations":
        return f"The cause is the {comparison.subject.structure}: with neither, runs give {given}."
    if cause.name == "network" and "timing" in comparison.tables and not comparison.layers:
        return f"The cause is the record of contacts: well mixed, runs give {given}."
    if cause.name in _PARTS:
        instead = "".join(f" Without {_PARTS[k]} instead, they give {text}." for k, text in others)
        return f"The cause is {_PARTS[changed]}: without that, runs give {given}.{instead}"
    what = "unknown" if cause.name == "unexplained" else "a small population"
    return (
        f"The cause is {what}: with {changed} times the people and first cases, runs give {given}."
    )


def _mesa_words(agents: MesaRuns) -> Finding:
    count = len(agents.prevalence)
    checked = "A run on Mesa is" if count == 1 else f"{count} runs on Mesa are"
    line = f"{checked} inside the 95% band of the other runs {agents.share_inside:.0%} of the time"
    if agents.fit_in:
        return key("mesa_agrees", f"{line}, which is within chance.")
    return key(
        "mesa_differs",
        f"{line}, and {agents.usual_share:.0%} is usual. Chance does that one time in 100: try "
        "another seed, or --engine mesa.",
    )


def _gap_words(comparison: Comparison) -> str:
    gaps, subject = comparison.tables["gap"], comparison.subject
    row = gaps.loc[gaps.network.abs().fillna(0).idxmax()]
    rules = f" and the rules of {subject.subclass}" if subject.subclass else ""
    points = significant(100 * abs(row.network), 2)
    rest = Estimate(*(100 * end for end in Estimate.read(row, "chance")))
    return (
        f"The two ODEs differ most among {row.group} in year {_year(row.year)}. There the "
        f"{subject.structure} {'lowers' if row.network < 0 else 'raises'} prevalence by {points} "
        f"percentage points. The runs less the {subject.theory} come to {rest.words(' points')}, "
        f"which is chance in a population of this size, with any error of that "
        f"approximation{rules}."
    )


def _of_the_runs(comparison: Comparison) -> Iterator[Finding]:
    year = comparison.subject.end
    groups = comparison.tables["groups"]
    what = "The infection died out"
    if comparison.subject.imports_cases:
        what = f"Nobody was infected in year {year:g}"
    if comparison.died_out:
        chance = comparison.extinct.percent
        yield caution(
            "died_out",
            f"{what} in {comparison.died_out:,} of {runs_in_words(comparison.runs)}: a chance of "
            f"{chance}.",
        )
    for row in groups[groups.runs_emptied > 0].itertuples():
        yield caution(
            "group_emptied",
            f"The group {row.group} was empty at the end of {row.runs_emptied:,} runs; its "
            "prevalence is missing there, and left out of the means.",
        )
    if comparison.over_draws:
        means = (f"{r.group} {Estimate.read(r, 'mean').percent}" for _, r in groups.iterrows())
        yield (
            detail(
                "over_draws",
                f"Expected prevalence in year {year:g}: {'; '.join(means)}. The ODE that the runs "
                "are held against is the mean over the same draws.",
            )
        )


def _timing_words(table: pd.DataFrame) -> Finding:
    parts = (
        f"{Estimate(*(100 * end for end in Estimate.read(row, 'gap'))).words()} is {row['part']}"
        for _, row in table.iterrows()
    )
    return key(
        "timing",
        f"Of that gap, in percentage points, {'; '.join(parts)}. That is from well-mixed runs, and "
        "runs with the contacts merged and with their times shuffled.",
    )


def _partner_words(table: pd.DataFrame) -> Iterator[Finding]:
    for layer, rows in table.dropna(subset="reached").groupby("layer", sort=False):
        beside = (
            f"{significant(row.reached)} for {row.group} ({significant(row.asked)} asked)"
            for row in rows.head(6).itertuples()
        )
        yield key(
            "group_partners", f"In the {layer} layer, mean partners were {', '.join(beside)}."
        )
        if (abs(rows.reached - rows.asked) > 0.05 * rows.asked).any():
            yield detail(
                "group_partners_drift",
                "A group's mean can differ from its start: people who change group keep their "
                "partners, and groups that share a side's partners change in size.",
            )


def _target_words(table: pd.DataFrame) -> Iterator[Finding]:
    for (layer, side), rows in table.groupby(["layer", "side"], sort=False):
        beside = (
            f"{percent(row.reached)} have {row.target} ({percent(row.asked)} asked)"
            for row in rows.head(6).itertuples()
        )
        yield key("targets", f"Among {side} in the {layer} layer, at the end, {', '.join(beside)}.")
        if rows.missed.any():
            yield caution(
                "target_missed",
                f"The partners of {side} in the {layer} layer miss a target by more than a "
                "percentage point. Sides that change size, or a small population, can do that.",
            )


def _mixing_words(table: pd.DataFrame) -> Iterator[Finding]:
    for _, row in table[table.partner == OWN_STRATUM].dropna(subset="share").iterrows():
        yield (
            detail(
                "mixing",
                f"Layer {row['layer']}, by {row['by']}: at the end, "
                f"{Estimate.read(row, 'share').percent} of partnerships are within one stratum. "
                f"Its mixing asks that of {percent(row['asked'])} of new ones.",
            )
        )


def _layer_words(layer: Layer) -> Iterator[Finding]:
    row, keys = layer.overview, ("mean_degree", "concurrency", "duration")
    degree, concurrency, duration = (Estimate.read(row, key) for key in keys)
    line = (
        f"In the {row['layer']} layer, {' and '.join(layer.sides[0])} had "
        f"{significant(degree.value)} partners on average"
    )
    line += f", and {concurrency.percent} had several at once." if concurrency.value > 0 else "."
    if np.isfinite(duration.value):
        line += (
            f" A partnership lasted {duration.words(' years')}, until either left or they parted."
        )
    yield detail("partners", line)
    if layer.off_target:
        yield caution(
            "partners_off_target", f"The number of partners is off its target: {layer.off_target}"
        )
