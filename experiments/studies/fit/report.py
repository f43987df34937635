"""`fit`'s sentences, tables and figures."""

from collections.abc import Iterator

import numpy as np

from experiments.estimates import UNKNOWN, Estimate
from experiments.results.charts import BLACK, GREY, Chart, Panel, chart, prevalence_panel, shades
from experiments.results.result import Answer
from experiments.studies.fit.priors import EXTRA
from experiments.studies.fit.record import MOST_MISFIT, Fit, Prediction
from experiments.studies.fit.sampler import LEAST_LENGTH, LEAST_SIZE, MOST_R_HAT


def report(found: Fit) -> Answer:
    table, prediction = found.parameters, found.prediction
    summary = {
        "converged": bool(prediction),
        "parameters": table.set_index("parameter").to_dict("index"),
        **(prediction.r0 if prediction else UNKNOWN).columns("r0"),
        "effective_size": table.effective_size.min(),
        "r_hat": table.r_hat.max(),
        "surveys": len(found.surveys),
        "fit_p_value": prediction and prediction.p_value,
    }
    findings, charts = [_convergence(found), found.data.echo, *found.new_trends], [_traces(found)]
    tables = {"parameters": table, "surveys": found.surveys}
    if prediction:
        summary["runs"] = len(prediction.runs)
        findings[:0] = _findings(found, prediction)
        tables |= {"draws": prediction.draws, "prevalence": prediction.prevalence}
        charts[:0] = _against_data(found, prediction), _marginals(found, prediction)
    shown = {"parameters": "The posterior" if prediction else "The sampler's state"}
    return Answer("Fit to surveys", summary, findings, tables, shown, charts)


def _findings(found: Fit, prediction: Prediction) -> Iterator[str]:
    table, r0 = found.parameters, prediction.r0
    listed = (
        f"{r.parameter} {r.median:.3g} ({r.low:.3g} to {r.high:.3g})" for r in table.itertuples()
    )
    yield f"Posterior medians, with 95% credible intervals: {'; '.join(listed)}."
    if np.isfinite(r0.value):
        yield (
            f"With the values of year {found.subject.start_year:g}, R0 is {r0.value:.3g} "
            f"({r0.low:.3g} to {r0.high:.3g})."
        )
    yield (
        "These intervals leave out chance in the epidemic: the surveys are held against the ODE. "
        "With few first cases or a small population, they can be far too narrow."
    )
    yield _residuals(found, prediction.p_value)
    if len(loose := table.parameter[~table.identified.astype(bool)]):
        yield (
            f"The data do not identify {', '.join(loose)}: the posterior is nearly as wide as the "
            "prior."
        )
    for (a, b), together in prediction.entangled.items():
        yield (
            f"The data identify {a} and {b} only in combination (rank correlation "
            f"{together:.2f}), so each one's interval depends on the other's prior."
        )
    for row in table.dropna(subset="at_bound").itertuples():
        yield (
            f"{row.parameter} presses on the {row.at_bound} bound of its range, which then sets "
            "its interval."
        )


def _residuals(found: Fit, chance: float) -> str:
    table = found.surveys
    worst = table.loc[table.residual.abs().idxmax()]
    where = (
        f"{worst.group} in {worst.year:g}, where the survey has {worst.prevalence:.1%} and the fit "
        f"{worst.fitted:.1%}"
    )
    if chance >= 0.01:
        return f"The surveys scatter round the fit no more than expected. The furthest is {where}."
    mend = "" if found.priors[-1].name == EXTRA else ", or add --extra-variance"
    return (
        f"The model misses the surveys by more than their errors allow (p = {chance:.1g}), so the "
        f"intervals are too narrow. The worst is {where}. Chance in the epidemic can do that to a "
        f"right model. If it is small here, change the model or what is varied{mend}."
    )


def _convergence(found: Fit) -> str:
    chains = found.chains
    figures = (
        f"the smallest effective sample size is {chains.effective.min():,.0f} (at least "
        f"{LEAST_SIZE} is needed), the largest R-hat {chains.r_hat.max():.3f} (at most "
        f"{MOST_R_HAT}), and the chains are {chains.length:.0f} autocorrelation times long "
        f"(at least {LEAST_LENGTH})."
    )
    if found.misfit is not None:
        figures += (
            " The model is the pair ODE, an approximation, interpolated between its solutions; at "
            f"fresh draws that errs by {found.misfit:.2g} in log likelihood (at most "
            f"{MOST_MISFIT})."
        )
    if found.prediction:
        return f"The sampler converged: {figures}"
    return (
        f"The fit did not converge, so it gives no result: {figures} Raise --effort, vary fewer "
        "values, or narrow their ranges."
    )


def _against_data(found: Fit, prediction: Prediction) -> Chart:
    panels = []
    for g, (group, members) in enumerate(found.data.members.items()):
        ode, own = (rows[rows.group == group] for rows in (prediction.prevalence, found.surveys))
        panel, colour = prevalence_panel(group), found.subject.colours[members[0]]
        for run in prediction.runs[:20, :, g]:
            panel.run(ode.year, run, "agent runs, from posterior draws", GREY)
        panel.band(ode.year, ode.prevalence_low, ode.prevalence_high, "95% posterior band", colour)
        panel.theory(ode.year, ode.prevalence, "ODE, posterior median", colour)
        panel.estimates(own.year, Estimate.read(own, "prevalence"), "surveys, 95% CI", BLACK)
        panels.append(panel)
    caption = (
        "The surveys, the ODE over the posterior, and runs that add chance in this population."
    )
    return chart("fit", found.subject.title, caption, panels)


def _marginals(found: Fit, prediction: Prediction) -> Chart:
    panels = []
    for prior in found.priors:
        density, edges = np.histogram(prediction.draws[prior.name], 25, density=True)
        panel = Panel("", prior.name, "Density", ylim=(0, None))
        panel.line((edges[1:] + edges[:-1]) / 2, density, "posterior", shades(3)[1])
        grid = prior.at(np.linspace(0, 1, 2001))
        inside = (grid[1:] >= edges[0]) & (grid[:-1] <= edges[-1])
        panels.append(panel.guide(grid[1:][inside], (1 / 2000 / np.diff(grid))[inside], "prior"))
    return chart("posterior", "The posterior", "Each value's posterior beside its prior.", panels)


def _traces(found: Fit) -> Chart:
    chain, panels = found.chains.quantiles, []
    steps = np.unique(np.linspace(0, len(chain) - 1, 150).astype(int))
    for i, prior in enumerate(found.priors):
        panel = Panel("", "Step", prior.name)
        for walker in (0, 1, -2, -1):
            label, colour = ("first ensemble", GREY) if walker >= 0 else ("second", shades(3)[2])
            panel.run(steps, prior.at(chain[steps, walker, i]), label, colour)
        panels.append(panel)
    title = "The sampler's walkers" + " (not converged)" * (not found.prediction)
    return chart("traces", title, "Two walkers of each ensemble, after the burn-in.", panels)
