"""`threshold`'s sentences, tables and figures."""

from collections.abc import Iterator

import numpy as np

from experiments.estimates import Estimate
from experiments.results.answer import Answer
from experiments.results.charts import BLACK, GREY, Chart, Panel, Share, chart, shades
from experiments.results.finding import Finding, caution, detail, key
from experiments.studies.threshold.record import ESTABLISHED, UNSETTLED, ThresholdSweep

_R0 = "Mean-field R0"


def report(result: ThresholdSweep) -> Answer:
    threshold = result.threshold
    summary = dict(zip(("threshold_r0", "ci_low", "ci_high"), threshold.estimate, strict=True)) | {
        "network_r0_at_threshold": result.network.r0_at_estimate,
        "network_threshold_r0": result.network.threshold,
        "settled": threshold.settled,
        "burn_in_years": threshold.timing.burn_in,
        "measured_years": threshold.timing.window,
        "runs": result.runs,
        "index": result.index_case,
        "scales": result.scales,
        "window": result.window.to_dict("records"),
    }
    tables = {"window": result.window, "sweep": result.sweep}
    tables |= {"growth": threshold.table, "theory": result.theory}
    shown = {"window": "The range of R0 over which the chance of growing goes from 25% to 75%"}
    charts = [_sweep(result), _growth(result)]
    return Answer("The threshold", summary, list(_findings(result)), tables, shown, charts=charts)


def _findings(result: ThresholdSweep) -> Iterator[Finding]:
    subject, threshold, network = result.subject, result.threshold, result.network
    which = "periodic mean-field R0" if subject.period else "mean-field R0"
    yield detail(
        "threshold", f"Outbreaks start to grow at a {which} of {threshold.estimate.words()}."
    )
    if (expected := network.threshold) is not None:
        outside = bool(expected < threshold.estimate.low or expected > threshold.estimate.high)
        yield key(
            "network_theory",
            f"The theory for the {subject.structure} gives {expected:.3f}"
            f"{', outside that interval' if outside else ''}. At the estimate, its R0 is "
            f"{network.r0_at_estimate:.3f}.",
        )
    yield (
        detail(
            "timing",
            f"Growth was measured over {threshold.timing.window:.3g} years, after a burn-in of "
            f"{threshold.timing.burn_in:.3g}; the process's own lifetimes set those, not the "
            "horizon.",
        )
    )
    if subject.subclass:
        yield caution(
            "rules_may_change",
            f"The runs go from year {subject.start_year:g} to "
            f"{subject.start_year + threshold.timing.years:g}. If a rule of yours changes in that "
            "time, there is no one threshold.",
        )
    if not threshold.settled:
        yield key("unsettled", UNSETTLED)
    elif np.isnan(threshold.estimate.low):
        yield key(
            "too_noisy", "That is only a rough guess: the runs were too noisy. Raise --effort."
        )
    if not threshold.bracketed:
        yield key(
            "not_bracketed", "That lies outside the R0 values simulated last; raise --effort."
        )
    if network.reason:
        yield detail("no_theory", f"There is no theory of this threshold: {network.reason}")
    yield (
        detail(
            "window",
            f"The sweep has {result.runs:,} runs a point. Its window is the range of R0 over which "
            f"the chance that an outbreak at {ESTABLISHED:.0%} has grown by year {subject.end:g} "
            "rises from 25% to 75%; it is missing where the sweep does not span that.",
        )
    )


def _sweep(result: ThresholdSweep) -> Chart:
    subject = result.subject
    index = result.index_case
    group = result.worst_hit
    theory = result.theory
    year, threshold = f"year {subject.end:g}", result.threshold
    panels = {
        "survival": Panel(
            f"From one case in {index}", _R0, Share(f"Chance of lasting to {year}"), ylim=(0, None)
        ),
        "prevalence": Panel(
            f"Surviving runs in {year}", _R0, Share(f"Prevalence, {group} (share)"), ylim=(0, None)
        ),
        "restricted_mean_years": Panel(
            f"Time to extinction, cut off at {year}", _R0, "Mean time (years)"
        ),
        "grew": Panel("The blurred window", _R0, Share(f"Chance of having grown by {year}")),
    }
    sizes = result.sweep.groupby("people")
    for (people, rows), colour in zip(sizes, shades(len(sizes)), strict=True):
        for column, panel in panels.items():
            low, high = rows[f"{column}_low"], rows[f"{column}_high"]
            if column == "prevalence":  # Student's interval for a few survivors can pass 0 or 1
                low, high = low.clip(lower=0), high.clip(upper=1)
            panel.points(rows.r0, rows[column], f"{people:,} people", colour, low, high)
            panel.run(rows.r0, rows[column], "", colour)
    for panel in panels.values():
        panel.rule(threshold.estimate.value, "estimated threshold")
    at_end, in_the_end = f"branching or {subject.theory}, {year}", "in the long run"
    panels["survival"].theory(theory.r0, theory.survival, at_end)
    panels["survival"].guide(theory.r0, theory.eventual_survival, in_the_end)
    panels["prevalence"].theory(theory.r0, theory.ode_prevalence, at_end)
    panels["prevalence"].guide(theory.r0, theory.equilibrium_prevalence, in_the_end)
    caption = (
        "Points are simulated, with 95% confidence intervals. The first panel starts from one "
        "case; the others start with 2% of the worst-hit group infected."
    )
    return chart("threshold", result.subject.title, caption, list(panels.values()))


def _growth(result: ThresholdSweep) -> Chart:
    threshold, window = result.threshold, result.window
    growth = Panel("Where the mean outbreak stops growing", _R0, "Growth rate (per year)")
    levels = threshold.table.groupby("starting_prevalence")
    for (prevalence, rows), colour in zip(levels, shades(3)[::-2], strict=False):
        label = f"starting at {100 * prevalence:.2g}%"
        growth.estimates(rows.r0, Estimate.read(rows, "growth_rate"), label, colour)
    ends = threshold.table.r0.agg(["min", "max"]).to_numpy()
    growth.line(
        ends, threshold.slope * (ends - threshold.estimate.value), "fit, at zero prevalence", GREY
    )
    growth.guide(ends, [0, 0]).rule(threshold.estimate.value, "estimated threshold")
    panels, known = [growth], window[window.width > 0]
    if len(known) > 1:
        width = Panel(
            "The window narrows",
            "Population (people)",
            "Width (in R0)",
            xscale="log",
            ylim=(0, None),
        )
        width.points(known.people, known.width, "", BLACK, known.width_low, known.width_high)
        people = np.geomspace(known.people.iloc[0], known.people.iloc[-1], 30)
        level = np.exp(np.log(known.width * known.people**0.5).mean())
        panels.append(width.theory(people, level / people**0.5, "as 1 / sqrt(population)"))
    caption = "The growth rates behind the estimate, and the window's width, with 95% intervals."
    return chart("estimate", result.subject.title, caption, panels)
