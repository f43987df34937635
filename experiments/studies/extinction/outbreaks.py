"""What `extinction` says and draws of the sizes of its outbreaks."""

from typing import Any

import pandas as pd

from experiments.digits import runs_in_words, significant
from experiments.estimates import Estimate
from experiments.results.answer import Answer
from experiments.results.charts import Panel, Share, chart, shades
from experiments.results.finding import key
from experiments.studies.extinction.record import FinalSize, MajorOutbreaks, Outbreaks


def _histogram(table: pd.DataFrame, across: str, up: str, *, whole: bool) -> Panel:
    panel, shift = Panel("", across, Share(up), ylim=(0, None)), 0.5 * whole
    edges = table[["from", "below"]].to_numpy().ravel() - shift
    panel.band(edges, 0 * edges, table.share.repeat(2), "runs", shades(3)[2])
    middles = (table["from"] + table.below) / 2 - shift
    panel.estimates(middles, Estimate.read(table, "share"), "95% CI", shades(3)[1])
    if "theory" in table:
        panel.theory(middles, table.theory, "branching approximation")
    return panel


def _as_data(estimate: Estimate, theory: float | None) -> dict[str, Any]:
    return dict(zip(("mean", "low", "high"), estimate, strict=True)) | {"theory": theory}


def add_minor_outbreaks(answer: Answer, outbreaks: Outbreaks) -> None:
    minor, reason = outbreaks.minor, outbreaks.no_minor
    answer.summary["reasons"] = {"minor_outbreak": reason} if reason else {}
    if reason:
        answer.findings.append(
            key("no_minor_outbreaks", f"No size is given for minor outbreaks: {reason}")
        )
    answer.summary["minor_outbreak"] = minor and {
        "cases": _as_data(minor.cases, minor.expected_cases),
        "years": _as_data(minor.years, minor.expected_years),
        "runs": minor.runs,
        "most_cases": minor.most_cases,
    }
    if minor is None:
        return
    which = (
        f"that died out with at most {minor.most_cases:,} cases"
        if minor.larger
        else "that died out"
    )
    line = (
        f"The {minor.runs:,} outbreaks {which} had {minor.cases.words(' cases')} on average, the "
        f"first included, and lasted {minor.years.words(' years')}."
    )
    expected = (minor.expected_cases, "cases"), (minor.expected_years, "years")
    if known := [f"{significant(value)} {unit}" for value, unit in expected if value is not None]:
        line += f" The branching approximation gives {' and '.join(known)}."
    answer.findings.append(key("minor_outbreaks", line))
    answer.tables |= {"minor_sizes": minor.by_size, "minor_lengths": minor.by_length}
    panels = [
        _histogram(
            minor.by_size, "Cases, the first included", "Share of these outbreaks", whole=True
        ),
        _histogram(minor.by_length, "Length (years)", "Share of these outbreaks", whole=False),
    ]
    caption = f"The {minor.runs:,} outbreaks {which}. The largest 2% may be off the scale."
    answer.charts.append(chart("minor_outbreaks", "Minor outbreaks", caption, panels))


def add_final_size(answer: Answer, final: FinalSize, major: MajorOutbreaks | None) -> None:
    answer.tables["final_size"] = final.table
    panel = _histogram(final.table, "People ever infected", "Share of runs", whole=True)
    if final.by_ode is not None:
        panel.rule(final.by_ode, "the ODE's final size")
    caption = "The population is closed, so each run has one epidemic at most."
    if final.unfinished:
        caption += (
            f" {runs_in_words(final.unfinished)} still had cases at the end, and will have more."
        )
    answer.charts.append(chart("final_size", "Final size", caption, [panel]))
    if major:
        cases = _as_data(major.cases, final.by_ode)
        answer.summary["major_outbreak"] = {"cases": cases, "runs": major.runs}
        line = f"The {major.runs:,} that took off infected {major.cases.words(' people')}"
        line += " by then." if final.unfinished else "."
        if final.by_ode is not None:
            line += f" The ODE's final size is {significant(final.by_ode, 4)}."
        answer.findings.append(key("major_outbreaks", line))
