"""`fit`'s figures."""

import numpy as np
import pandas as pd

from experiments.estimates import Estimate
from experiments.results.charts import (
    BLACK,
    ELAPSED,
    GREY,
    Chart,
    Panel,
    Share,
    chart,
    prevalence_panel,
    shades,
)
from experiments.studies.fit.record import Chains, Fit, Prediction, Preview, Weighted
from experiments.surveys.reading import (
    EVENTS,
    INCIDENCE,
    PEOPLE,
    PREVALENCE,
    STAGE,
    is_yearly_count,
)
from odes.values import Array


def _panel(group: str, measure: str) -> Panel:
    if measure == PREVALENCE:
        return prevalence_panel(group)
    if measure == INCIDENCE:
        return Panel(f"{group}: incidence", ELAPSED, "Infections per person-year", ylim=(0, None))
    if measure == PEOPLE:
        return Panel(f"{group}: size", ELAPSED, "People", ylim=(0, None))
    if is_yearly_count(measure):
        title = f"{group}: {measure.removeprefix(EVENTS)}"
        return Panel(title, ELAPSED, "Reported in the year up to then", ylim=(0, None))
    title = f"{group}: {measure.removeprefix(STAGE)}"
    return Panel(title, ELAPSED, Share("Share of the infected"), ylim=(0, None))


def _panels(
    fit: Fit | Preview,
    bands: pd.DataFrame | None,
    labels: tuple[str, str],
    runs: Array | None = None,
) -> list[Panel]:
    """`labels` are for the middle of the band, and for the runs."""
    panels = []
    for i, ((group, measure), surveys) in enumerate(
        fit.surveys.groupby(["group", "measure"], sort=False)
    ):
        panel, colour = _panel(group, measure), fit.subject.colours[fit.data.members[group][0]]
        if bands is not None:
            band = bands[(bands.group == group) & (bands.measure == measure)]
            for run in () if runs is None else runs[:, :, i]:
                panel.run(band.year, run, labels[1], GREY)
            panel.band(band.year, band.prevalence_low, band.prevalence_high, "95% band", colour)
            middle = panel.theory if labels[0].startswith("ODE") else panel.line
            middle(band.year, band.prevalence, labels[0], colour)
        years = surveys.year + is_yearly_count(measure)
        panels.append(
            panel.estimates(years, Estimate.read(surveys, "prevalence"), "surveys, 95% CI", BLACK)
        )
    return panels


def preview(preview: Preview) -> Chart:
    caption = "The surveys as they were read"
    caption += (
        "." if preview.prior is None else ", over the range of the ODE that the priors allow."
    )
    panels = _panels(preview, preview.prior, ("ODE, prior median", ""))
    return chart("surveys", preview.subject.title, caption, panels)


def against_data(fit: Fit, prediction: Prediction) -> Chart:
    labels = "ODE, posterior median", "runs from posterior draws"
    caption = "The surveys, the ODE over the posterior, and runs that add chance to it."
    if prediction.states is not None:
        labels = "posterior median", "filtered runs"
        caption = "The surveys, and runs that passed through them, with their median and range."
    panels = _panels(fit, prediction.bands, labels, prediction.examples)
    return chart("fit", fit.subject.title, caption, panels)


def marginals(fit: Fit, prediction: Prediction) -> Chart:
    panels = []
    for prior in fit.priors:
        density, edges = np.histogram(prediction.draws[prior.name], 16, density=True)
        panel = Panel("", prior.name, "Density", ylim=(0, None))
        panel.line((edges[1:] + edges[:-1]) / 2, density, "posterior", shades(3)[1])
        grid = prior.at(np.linspace(0, 1, 2001))
        inside = (grid[1:] >= edges[0]) & (grid[:-1] <= edges[-1]) & (np.diff(grid) > 0)
        panels.append(panel.guide(grid[1:][inside], 1 / 2000 / np.diff(grid)[inside], "prior"))
    return chart("posterior", "The posterior", "Each value's posterior beside its prior.", panels)


def traces(fit: Fit) -> Chart:
    sampled, state = fit.sampled, (" (not converged)" if not fit.prediction else "")
    if isinstance(sampled, Chains):
        caption = "Two walkers of each ensemble, after the burn-in."
        return chart("traces", f"The sampler's walkers{state}", caption, _walkers(fit, sampled))
    caption = "Each estimate as the draws came in. It should settle."
    return chart("traces", f"The sampler's progress{state}", caption, _settling(fit, sampled))


def _walkers(fit: Fit, chains: Chains) -> list[Panel]:
    chain, panels = chains.quantiles, []
    steps = np.unique(np.linspace(0, len(chain) - 1, 150).astype(int))
    for i, prior in enumerate(fit.priors):
        panel = Panel("", "Step", prior.name)
        for walker in (0, 1, -2, -1):
            label, colour = ("first ensemble", GREY) if walker >= 0 else ("second", shades(3)[2])
            panel.run(steps, prior.at(chain[steps, walker, i]), label, colour)
        panels.append(panel)
    return panels


def _settling(fit: Fit, sampled: Weighted) -> list[Panel]:
    ends, panels = np.linspace(0, len(sampled.weights), 41).astype(int)[2:], []
    weights = sampled.weights + 1e-300
    for prior, quantiles in zip(fit.priors, sampled.quantiles.T, strict=True):
        so_far = [
            np.quantile(
                quantiles[:end], [0.5, 0.025, 0.975], weights=weights[:end], method="inverted_cdf"
            )
            for end in ends
        ]
        estimate = prior.at(np.transpose(so_far))
        panels.append(
            Panel("", "Draws", prior.name).mean(
                ends, estimate, "median", shades(3)[2], "95% interval"
            )
        )
    return panels
