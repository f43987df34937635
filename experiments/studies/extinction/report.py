"""`extinction`'s sentences, tables and figure."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from experiments.digits import percent, runs_in_words, significant
from experiments.estimates import Estimate
from experiments.results.answer import Answer
from experiments.results.charts import ELAPSED, Chart, Panel, Share, chart, shades
from experiments.results.finding import Finding, caution, detail, key
from experiments.studies.extinction.outbreaks import add_final_size, add_minor_outbreaks
from experiments.studies.extinction.record import NEGLIGIBLE, Extinction


def report(extinction: Extinction) -> Answer:
    start = "the scenario's start"
    if extinction.index_case:
        start = f"one case in {extinction.subject.named(extinction.index_case)}"
    elif extinction.from_fit:
        start = f"the fitted state in year {extinction.subject.start_year:g}"
    theories, curve = extinction.theories, extinction.survival
    summary = dict(zip(("probability", "ci_low", "ci_high"), extinction.chance, strict=True))
    summary |= {"runs": len(extinction.runs), "stopped_early": extinction.runs.stopped_early.sum()}
    summary |= extinction.median_years.columns("median_years")
    summary |= extinction.restricted_mean_years.columns("restricted_mean_years")
    if not extinction.simulated:  # every run stopped before its first event
        summary |= {key: None for key in summary if key.endswith(("_low", "_high"))}
        curve = curve.assign(survival_low=np.nan, survival_high=np.nan)
    best, method = theories.best_branching, "branching approximation"
    if theories.master is not None:
        best, method = theories.master, "master equation"
    summary |= {
        "index": extinction.index_case,
        "simulated": extinction.simulated,
        "theory": best,
        "theory_method": None if best is None else method,
        "branching": theories.branching,
        "branching_eventual": theories.eventual,
        "branching_from_start": theories.from_start,
        "master_equation": theories.master,
        "branching_doubt": theories.discrepancy,
    }
    findings = [_headline(extinction, start), *_of_theory(extinction), *_of_the_runs(extinction)]
    tables = {"survival": curve, "runs": extinction.runs}
    shown = {}
    if extinction.simulated:
        tables["by_year"] = _by_year(extinction)
        shown["by_year"] = "The chance that it has died out"
    answer = Answer(
        "Extinction",
        summary,
        findings,
        tables,
        shown,
        charts=[_chart(extinction, start, of_survival=each) for each in (False, True)],
        shares=["extinction", "theory"],
    )
    add_minor_outbreaks(answer, extinction.outbreaks)
    if final := extinction.outbreaks.final_size:
        add_final_size(answer, final, extinction.outbreaks.major)
    return answer


def _by_year(extinction: Extinction) -> pd.DataFrame:
    curve = extinction.survival
    rows = curve.iloc[
        np.unique((np.array([0.05, 0.1, 0.2, 0.5, 1]) * (len(curve) - 1)).astype(int))
    ]
    table = pd.DataFrame({"year": rows.year})
    table = table.assign(**Estimate.read(rows, "survival").complement().columns("extinction"))
    if "master_equation" in rows or not extinction.theories.start_matters:
        table["theory"] = 1 - rows.get("master_equation", rows.get("branching", np.nan))
    return table.reset_index(drop=True)


def _headline(extinction: Extinction, start: str) -> Finding:
    if extinction.simulated:
        return key(
            "probability",
            f"From {start}, the chance that the infection has died out by year "
            f"{extinction.subject.end:g} is {extinction.chance.percent}, in "
            f"{runs_in_words(len(extinction.runs))}.",
        )
    return key(
        "nothing_simulated",
        f"Nothing was simulated: {start} already has so many cases that a cautious branching "
        f"bound on failing to take off is below {NEGLIGIBLE:g}. By an approximation, a fade-out "
        f"before year {extinction.subject.end:g} is negligible too, so the chance is given as 0, "
        "with no interval. Use --index to start from one case, or --no-early-stop to simulate "
        "anyway.",
    )


def _of_theory(extinction: Extinction) -> Iterator[Finding]:
    theories = extinction.theories
    if theories.master is not None:
        yield key(
            "master_equation",
            f"The master equation, which is exact, gives {percent(theories.master)}.",
        )
    elif (best := theories.best_branching) is not None:
        yield key(
            "branching",
            f"The branching approximation, for large populations, gives {percent(best)}.",
        )
    if theories.eventual is not None and theories.branching is not None:
        ages = " In a finite population, extinction is certain in the end, though it may take ages."
        yield detail(
            "eventual_extinction",
            (
                f"At the disease-free state, the branching approximation gives "
                f"{percent(theories.branching)} by then, and {percent(theories.eventual)} as the "
                "chance of failing to take off at all."
            )
            + ages * (theories.certain_in_the_end and theories.eventual < 1),
        )
        if extinction.subject.structure:
            yield detail(
                "allows_for_structure", f"That allows for the {extinction.subject.structure}."
            )
    if theories.from_start is not None:
        yield (
            detail(
                "branching_from_start",
                "With the uninfected following their own ODE from this start, the branching "
                f"approximation gives {percent(theories.from_start)} by then.",
            )
        )
    elif theories.no_branching:
        yield (
            detail(
                "no_branching",
                "There is no branching theory: "
                f"{theories.no_branching[0].lower()}{theories.no_branching[1:]}",
            )
        )
    elif theories.start_matters:
        yield detail(
            "start_is_not_disease_free",
            "This start is not the disease-free state, which that takes no account of.",
        )
    if theories.discrepancy:
        cause = theories.discrepancy
        yield key(
            "branching_fails",
            f"The branching approximation fails here. {cause[0].upper()}{cause[1:]}.",
        )


def _of_the_runs(extinction: Extinction) -> Iterator[Finding]:
    if extinction.simulated:
        if precision := extinction.precision_missed:
            yield caution(
                "precision_missed",
                f"The runs ran out before the precision of {precision:g} was reached.",
            )
        if extinction.runs.extinct.any():
            mean = extinction.restricted_mean_years.words(" years")
            horizon = extinction.subject.years
            yield (
                detail(
                    "time_to_extinction",
                    f"{_median(extinction)} With survivors counted as {horizon:g}, the mean is "
                    f"{mean}.",
                )
            )
        if early := extinction.runs.stopped_early.sum():
            yield (
                detail(
                    "stopped_early",
                    f"{early:,} runs were stopped early and counted as surviving, each once a "
                    f"cautious branching bound on its dying out fell below {NEGLIGIBLE:g}.",
                )
            )
    if extinction.came_back:
        yield (
            detail(
                "came_back",
                "In some runs the infection came back after it was gone. The curve is the share "
                "with a case in each year, and a time to extinction is when the last case left.",
            )
        )
    if not extinction.runs.extinct.any():
        yield key(
            "nothing_died_out",
            "Nothing died out. `hivabm persistence` says how long an established infection "
            "lasts, however rare its extinction is.",
        )
    if extinction.index_case:
        yield (
            detail(
                "index_case",
                "The case is added to the disease-free population, which replaces the scenario's "
                "own start.",
            )
        )


def _median(extinction: Extinction) -> str:
    median = extinction.median_years
    if np.isnan(median.value):
        return f"The median time to extinction is beyond {extinction.subject.years:g} years."
    if extinction.over_draws:
        return (
            f"Over all draws, the median time to extinction is {significant(median.value)} years."
        )
    if np.isnan(median.high):
        return (
            f"The median time to extinction is {significant(median.value)} years, with no upper "
            "limit known."
        )
    return f"The median time to extinction is {median.words(' years')}."


def _chart(extinction: Extinction, start: str, *, of_survival: bool) -> Chart:
    up = "Chance that someone is still infected" if of_survival else "Chance that it has died out"
    panel, curve = Panel(f"From {start}", ELAPSED, Share(up), ylim=(0, 1.02)), extinction.survival
    caption = "Theory alone: nothing was simulated."

    def shown(survival: pd.Series) -> pd.Series:
        return survival if of_survival else 1 - survival

    if extinction.simulated:
        caption = "The share of runs, with pointwise 95% intervals."
        runs = Estimate.read(curve, "survival")
        runs = runs if of_survival else runs.complement()
        panel.mean(curve.year, runs, "simulated", shades(3)[1], "95% CI")
    if "master_equation" in curve:
        panel.theory(curve.year, shown(curve.master_equation), "master equation (exact)")
    if "branching" in curve:
        draw = panel.guide if "master_equation" in curve else panel.theory
        draw(curve.year, shown(curve.branching), "branching approximation")
    name = "survival" if of_survival else "extinction"
    return chart(name, extinction.subject.title, caption, [panel]) | {"on_request": of_survival}
