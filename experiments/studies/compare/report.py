"""`compare`'s sentences and tables. Its figures are in `charts.py`."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from experiments.estimates import Estimate
from experiments.results.indicator_charts import NO_INDICATORS
from experiments.results.result import Answer
from experiments.studies.compare.charts import charts
from experiments.studies.compare.record import (
    FEWEST_RUNS,
    OWN_STRATUM,
    Cause,
    Comparison,
    Layer,
    Verdict,
)

_PARTS = {"network": "the partnership network", "durations": "the non-exponential durations"}


def report(found: Comparison) -> Answer:
    subject, tables = found.subject, dict(found.tables)
    answer = Answer("Runs against the ODE", tables=tables, charts=charts(found))
    _add_verdict(
        answer, found, found.verdict, "the paper's ODE" if subject.structure else "the ODE"
    )
    if found.pair_verdict:
        _add_verdict(answer, found, found.pair_verdict, "the pair ODE", prefix="network_")
        answer.summary["gap"] = tables["gap"].set_index("group").to_dict("index")
        answer.findings.append(_gap_words(found))
        answer.shown["gap"] = (
            "The gap in prevalence from the paper's ODE, where each group's is widest"
        )
    elif found.no_pair_ode:
        answer.summary |= dict.fromkeys(
            ("network_verdict", "network_outcome", "network_cause", "gap")
        )
        answer.findings.append(f"There is no pair ODE: {found.no_pair_ode}")
    answer.summary |= {"runs": found.runs, "final": found.final}
    answer.summary["groups"] = tables["groups"].set_index("group").to_dict("index")
    answer.summary |= found.extinct.columns("extinct")
    answer.findings += [*_of_the_runs(found), *map(_layer_words, found.layers)]
    if "mixing" in tables:
        answer.findings += _mixing_words(tables["mixing"])
    if "indicators" not in tables:
        answer.findings.append(NO_INDICATORS)
    answer.shown["groups"] = f"Prevalence in year {subject.end:g}, and how far single runs stray"
    if len(tables["routes"]):
        answer.shown["routes"] = "Who infected whom: infections a run, and their share"
    if layers := found.layers:
        tables["network"] = pd.DataFrame([layer.overview for layer in layers])
        tables["network_over_time"] = pd.concat([a.over_time for a in layers], ignore_index=True)
        tables["degrees"] = pd.concat([layer.degrees for layer in layers], ignore_index=True)
    listed = [key for key in ("routes", "layers", "network", "mixing") if key in tables]
    answer.summary |= {key: tables[key].to_dict("records") for key in listed}
    return answer


def _add_verdict(
    answer: Answer, found: Comparison, verdict: Verdict, ode: str, prefix: str = ""
) -> None:
    words, cause = _verdict_words(found, verdict, ode), verdict.cause
    words += f" {_cause_words(found, cause)}" if cause else ""
    keys = {"verdict": words, "outcome": verdict.outcome, "cause": cause and cause.name}
    answer.summary |= {prefix + key: value for key, value in keys.items()}
    answer.findings.append(words)


def _verdict_words(found: Comparison, verdict: Verdict, ode: str) -> str:
    if found.runs < FEWEST_RUNS:
        return f"Too few runs to tell: use at least {FEWEST_RUNS}."
    if (gap := verdict.worst) is None:
        return "There is nothing to compare: every group is empty."
    where = (
        f"mean prevalence ({gap.group}) in year {gap.year:.4g} is {gap.mean:.3g} (standard error "
        f"{gap.se:.2g}) against {gap.ode:.3g}"
    )
    limit = f"{100 * found.tolerance:g}% of each group's peak"
    if verdict.outcome == "differs":
        return f"The runs differ from {ode}: {where}."
    if verdict.outcome == "agrees":
        return f"The runs agree with {ode}, to within {limit}. At the widest gap, {where}."
    words = f"Too few runs to tell whether the gap from {ode} stays within {limit}: {where}."
    if gap.cautious_se > 1.5 * gap.se:
        words += (
            " Theory expects more spread than these runs show, so the verdict allows for an error "
            f"of {gap.cautious_se:.2g}."
        )
    return f"{words} Try {4 * found.runs:,} runs."


def _cause_words(found: Comparison, cause: Cause) -> str:
    if cause.name == "early extinction":
        share = "all" if cause.explained >= 1 else f"{cause.explained:.0%}"
        return (
            f"The cause is early extinction: the infection had died out in {cause.died_out:,} of "
            f"{found.runs:,} runs, which accounts for {share} of the gap."
        )
    if not cause.controls:
        return "The cause is unknown: no larger population could be tried."
    results = [(k, f"{c.mean:.3g} (standard error {c.se:.2g})") for k, c in cause.controls.items()]
    (changed, given), *others = results
    if cause.name == "model_class":
        return (
            f"The cause is {found.subject.subclass}'s own rules: without them, runs give {given}."
        )
    if cause.name == "network and durations":
        return f"The cause is the {found.subject.structure}: with neither, runs give {given}."
    if cause.name in _PARTS:
        instead = "".join(f" Without {_PARTS[k]} instead, they give {text}." for k, text in others)
        return f"The cause is {_PARTS[changed]}: without that, runs give {given}.{instead}"
    what = "unknown" if cause.name == "unexplained" else "a small population"
    return (
        f"The cause is {what}: with {changed} times the people and first cases, runs give {given}."
    )


def _gap_words(found: Comparison) -> str:
    gaps, subject = found.tables["gap"], found.subject
    row = gaps.loc[gaps.network.abs().fillna(0).idxmax()]
    rules = f" and the rules of {subject.subclass}" * bool(subject.subclass)
    return (
        f"In year {row.year:.4g}, prevalence ({row.group}) is {row.total:+.3g} from the paper's "
        f"ODE. Of that, {row.network:+.3g} is the {subject.structure}, by the pair ODE. The rest, "
        f"{Estimate.read(row, 'chance').words('+.2g')}, is chance in a population of this size, "
        f"with any error of the pair approximation{rules}."
    )


def _of_the_runs(found: Comparison) -> Iterator[str]:
    year, groups, what = found.subject.end, found.tables["groups"], "The infection died out"
    if found.subject.imports_cases:
        what = f"Nobody was infected in year {year:g}"
    chance = found.extinct.words(".3g")
    yield f"{what} in {found.died_out:,} of {found.runs:,} runs: a chance of {chance}."
    for row in groups[groups.runs_emptied > 0].itertuples():
        yield (
            f"The group {row.group} was empty at the end of {row.runs_emptied:,} runs; its "
            "prevalence is missing there, and left out of the means."
        )
    if found.over_draws:
        means = (f"{r.group} {Estimate.read(r, 'mean').words('.3g')}" for _, r in groups.iterrows())
        yield (
            f"Expected prevalence in year {year:g}: {'; '.join(means)}. The ODE that the runs are "
            "held against is the mean over the same draws."
        )


def _mixing_words(table: pd.DataFrame) -> Iterator[str]:
    for _, row in table[table.partner == OWN_STRATUM].dropna(subset="share").iterrows():
        yield (
            f"Layer {row['layer']}, by {row['by']}: at the end, "
            f"{Estimate.read(row, 'share').words('.1%')} of partnerships are within one stratum. "
            f"Its mixing asks that of {row['asked']:.1%} of new ones."
        )


def _layer_words(layer: Layer) -> str:
    row, keys = layer.overview, ("mean_degree", "concurrency", "duration")
    degree, concurrency, duration = (Estimate.read(row, key) for key in keys)
    line = (
        f"Layer {row['layer']}, first side: mean degree {degree.words('.3f')} for "
        f"{row['partners_asked']:g} asked; share with concurrent partners "
        f"{concurrency.words('.3f')}."
    )
    if np.isfinite(duration.value):
        line += f" Years a partnership lasted, leaving included: {duration.words('.3g')}."
    return line + f" The degree is off its target: {layer.off_target}" * bool(layer.off_target)
