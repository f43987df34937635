"""`compare`'s figures."""

import numpy as np

from experiments.digits import runs_in_words
from experiments.estimates import Z95, Estimate
from experiments.results.charts import ELAPSED, GREY, Chart, Panel, Share, chart, prevalence_panel
from experiments.results.indicator_charts import indicator_charts
from experiments.results.paths import path_charts
from experiments.studies.compare.record import Comparison, Layer


def charts(comparison: Comparison) -> list[Chart]:
    title, groups = comparison.subject.title, range(len(comparison.subject.groups))
    courses, gaps = zip(*(_panels(comparison, group) for group in groups), strict=True)
    shown = (
        f"The thin lines are the first {len(comparison.courses.first_runs)} of "
        f"{runs_in_words(comparison.runs)}."
    )
    if comparison.mesa_runs:
        shown = f"The band and the mean are of {runs_in_words(comparison.runs)} on a faster engine."
    drawn = [
        chart("prevalence", title, f"Prevalence, all stages, by group. {shown}", courses),
        chart("gap", f"{title}. Gap from the ODE", f"The same, less the ODE. {shown}", gaps),
    ]
    if panels := [
        panel for layer in comparison.layers for panel in _layer_panels(comparison, layer)
    ]:
        caption = "The network as simulated: means over runs, with 95% confidence intervals."
        drawn.append(chart("network", "The partnership network", caption, panels))
    drawn += path_charts(comparison.subject, has_runs=True)
    drawn += indicator_charts(comparison.tables["indicators"], comparison.subject)
    return drawn


def _panels(comparison: Comparison, g: int) -> tuple[Panel, Panel]:
    """One group's prevalence, and the same less the ODE's."""
    subject, courses, times = comparison.subject, comparison.courses, comparison.courses.times
    group, ode = subject.groups[g], courses.ode[:, g]
    mean, colour = np.array(courses.mean)[:, :, g], subject.colours[group]
    course = prevalence_panel(group)
    gap = Panel(group, ELAPSED, Share("Prevalence minus the ODE's (share)"))
    if agents := comparison.mesa_runs:
        for panel, less in ((course, 0), (gap, ode)):
            low, high = agents.band[:, :, g] - less
            panel.band(times, low, high, "95% of single runs", colour)
            for run in agents.prevalence[:, :, g]:
                panel.highlight(times, run - less, "runs of Mesa agents")
    for run in () if agents else courses.first_runs[:, :, g]:
        course.run(times, run, "single runs", colour)
        gap.run(times, run - ode, "single runs", colour)
    course.line(times, mean[0], "mean of all runs", colour)
    if agents:
        gap.line(times, mean[0] - ode, "mean of all runs", colour)
    else:
        gap.mean(times, mean - ode, "mean of all runs", colour, "95% CI of the mean")
    if 0 < comparison.died_out < comparison.runs:
        which = "runs with a case then" if subject.imports_cases else "surviving runs"
        course.points(times[::5], courses.surviving[::5, g], f"mean of {which}", colour)
    for panel, less in ((course, 0), (gap, ode)):
        panel.theory(times, ode - less, subject.ode if subject.structure else "ODE")
        if courses.pair_ode is not None:
            panel.refined_theory(times, courses.pair_ode[:, g] - less, f"the {subject.theory}")
        for sign in () if agents or np.isnan(courses.expected_sd).all() else (-1, 1):
            edge = np.clip(ode + sign * Z95 * courses.expected_sd[:, g], 0, 1)
            panel.guide(times, edge - less, "95% band, linear noise approximation")
    return course, gap


def _layer_panels(comparison: Comparison, layer: Layer) -> list[Panel]:
    name = layer.overview["layer"]
    asked = layer.overview["partners_asked"]
    times = comparison.courses.times
    partners, several = "Partners (per person)", Share("Two or more partners (share)")
    degree = Panel(f"{name}: mean degree", ELAPSED, partners, ylim=(0, None))
    concurrency = Panel(f"{name}: concurrency", ELAPSED, several, ylim=(-0.02, 1.02))
    spread = Panel(f"{name}: degrees at the end", partners, Share("Share of side"), ylim=(0, None))
    for groups in layer.sides:
        side = " and ".join(groups)
        colour = comparison.subject.colours[groups[0]] if len(groups) == 1 else GREY
        rows, shares = (table[table.side == side] for table in (layer.over_time, layer.degrees))
        degree.mean(rows.year, Estimate.read(rows, "mean_degree"), side, colour)
        concurrency.mean(rows.year, Estimate.read(rows, "concurrency"), side, colour)
        spread.estimates(shares.partners, Estimate.read(shares, "share"), "", colour)
    degree.guide(times[[0, -1]], [asked, asked], "asked for, on the first side")
    if layer.expected_degree is not None:
        degree.refined_theory(times, layer.expected_degree, f"the {comparison.subject.theory}")
    return [degree, concurrency, spread]
