"""`fit`'s sentences and tables."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from experiments.digits import percent, with_interval
from experiments.estimates import UNKNOWN
from experiments.results.answer import Answer
from experiments.results.finding import Finding, caution, detail, key
from experiments.results.subject import Subject
from experiments.studies.fit import charts, record
from experiments.studies.fit.priors import DISPERSION, EXTRA, REPORTED_SHARE
from experiments.studies.fit.record import Chains, Fit, Prediction, Preview, Weighted
from experiments.surveys.reading import (
    PREVALENCE,
    Surveys,
    is_number_of_people,
    is_yearly_count,
)

_MOST_LISTED = 30
_OF_SURVEYS = {
    EXTRA: "spread between surveys",
    REPORTED_SHARE: "share of events that are counted",
    DISPERSION: "how close counts are to Poisson",
}
_UNLIKELY = 0.01  # a p-value


def _value(measure: str, value: float) -> str:
    return f"{value:,.0f}" if is_number_of_people(measure) else percent(value)


def as_read(data: Surveys, table: pd.DataFrame) -> str:
    """To be shown before sampling starts."""
    lines = [
        f"  {row.year:<8.6g}{row.group}: {row.measure} {_value(row.measure, row.prevalence)}"
        + (f" of {row.tested:,.0f}" if not is_number_of_people(row.measure) else "")
        for row in table[:_MOST_LISTED].itertuples()
    ]
    if len(table) > _MOST_LISTED:
        lines.append(f"  and {len(table) - _MOST_LISTED:,} more")
    return "\n".join([data.echo, *lines])


def report_preview(preview: Preview) -> Answer:
    def named(group: str) -> str:
        members = preview.data.members[group]
        return "all" if len(members) == len(preview.subject.groups) > 1 else "+".join(members)

    table = preview.surveys.assign(group=preview.surveys.group.map(named))
    rows = table.sort_values(["year", "group"], kind="stable")
    rows = rows[["year", "group", "prevalence", "tested", "measure"]].reset_index(drop=True)
    findings = [
        key("surveys", preview.data.echo),
        *(caution("survey_remark", f"Note: {remark}") for remark in preview.data.remarks),
    ]
    findings.append(
        key(
            "nothing_fitted",
            "Nothing was fitted. `tested` is the size of an equally precise simple sample.",
        )
    )
    tables = {"rows": rows} | ({} if preview.prior is None else {"prior": preview.prior})
    summary = {"surveys": len(rows), "rows": rows.to_dict("records")}
    shown = {"rows": "What was read"}
    return Answer(
        "The surveys",
        summary,
        findings,
        tables,
        shown,
        charts=[charts.preview(preview)],
        shares=["prevalence"],
    )


def report(fit: Fit) -> Answer:
    table, prediction, sampled = fit.parameters, fit.prediction, fit.sampled
    summary = {
        "converged": bool(prediction),
        "likelihood": "ode" if isinstance(sampled, Chains) else "stochastic",
        "parameters": table.set_index("parameter").to_dict("index"),
        **(prediction.r0 if prediction else UNKNOWN).columns("r0"),
        "effective_size": table.effective_size.min(),
        "r_hat": table.r_hat.max(),
        "surveys": len(fit.surveys),
        "fit_p_value": prediction and prediction.p_value,
        "chance": fit.chance._asdict() | fit.chance.widening.columns("widening"),
    }
    if isinstance(sampled, Weighted):
        summary["filter"] = {"engine": sampled.engine, "particles": sampled.particles}
        summary["pareto_k"] = sampled.pareto_k
        summary["approximate"] = not sampled.exact
    findings = [
        _convergence(fit),
        key("surveys", fit.data.echo),
    ]
    findings += (caution("note", note) for note in fit.notes)
    findings += (caution("survey_remark", f"Note: {remark}") for remark in fit.data.remarks)
    tables, figures = {"parameters": table, "surveys": fit.surveys}, [charts.traces(fit)]
    if prediction:
        summary["runs"] = prediction.runs
        findings[:0] = _findings(fit, prediction)
        tables |= {"draws": prediction.draws, "prevalence": prediction.bands}
        tables |= {} if prediction.states is None else {"states": prediction.states}
        figures[:0] = charts.against_data(fit, prediction), charts.marginals(fit, prediction)
    meanings = table.parameter.map(lambda name: _meaning(fit.subject, name))
    table.insert(1, "meaning", meanings.where(meanings != ""))
    shown = {"parameters": "The posterior" if prediction else "The sampler's state"}
    columns = ["median", "low", "high", "prior"] if prediction else ["effective_size", "r_hat"]
    columns = ["parameter", "meaning", *columns]
    return Answer("Fit to surveys", summary, findings, tables, shown, columns, figures)


def _meaning(subject: Subject, unknown: str) -> str:
    if unknown in subject.compartments:
        return f"people at the start ({subject.meaning(unknown)})"
    return (
        subject.meaning(unknown)
        if unknown in subject.meanings
        else _OF_SURVEYS.get(unknown, subject.meaning(unknown))
    )


def _credible(median: float, low: float, high: float) -> str:
    return with_interval(median, low, high, kind="95% credible interval")


def _findings(fit: Fit, prediction: Prediction) -> Iterator[Finding]:
    table, r0 = fit.parameters, prediction.r0
    listed = [
        f"{r.parameter} is {_credible(r.median, r.low, r.high)}" for r in table[:3].itertuples()
    ]
    more = f"; the table has {len(table) - 3} more" if len(table) > 3 else ""
    yield (
        detail(
            "estimates",
            f"Given {len(fit.surveys):,} survey{'s' if len(fit.surveys) > 1 else ''}, "
            f"{'; '.join(listed)}{more}.",
        )
    )
    if np.isfinite(r0.value):
        which = "the periodic R0" if fit.subject.period else "R0"
        yield key(
            "r0",
            f"With the values of year {fit.subject.start_year:g}, {which} is {_credible(*r0)}.",
        )
    yield _of_chance(fit)
    yield _residuals(fit, prediction.p_value)
    if len(loose := table.parameter[~table.identified.astype(bool)]):
        yield caution(
            "not_identified",
            f"The data do not identify {', '.join(loose)}: the posterior is nearly as wide as the "
            "prior.",
        )
    for (a, b), together in prediction.entangled.items():
        yield caution(
            "identified_together",
            f"The data identify {a} and {b} only in combination (rank correlation "
            f"{together:.2f}), so each one's interval depends on the other's prior.",
        )
    for row in table.dropna(subset="at_bound").itertuples():
        yield caution(
            "at_bound",
            f"{row.parameter} presses on the {row.at_bound} bound of its range, which then sets "
            "its interval.",
        )


def _of_chance(fit: Fit) -> Finding:
    chance = fit.chance
    if isinstance(fit.sampled, Weighted):
        kind = "exact" if fit.sampled.exact else "approximate"
        return key(
            "chance_by_filter",
            "The intervals allow for chance in the epidemic, by a particle filter on the "
            f"{kind} {fit.sampled.engine} engine.",
        )
    if chance.is_allowed_for:
        return key(
            "chance_by_allowance",
            f"No filter can follow this scenario's {fit.no_filter}, so the intervals allow for "
            "chance in the epidemic by an approximation. The runs' gap from the ODE was measured, "
            "and added to the surveys' own error.",
        )
    if chance.is_small:
        return key(
            "chance_is_small",
            f"The surveys were held against the ODE, since chance in the epidemic is small: in "
            f"{chance.runs} runs, about {chance.spread:.0%} of the surveys' own error.",
        )
    words = "These intervals are too narrow: they leave out chance in the epidemic."
    if np.isfinite(chance.spread):
        wider = with_interval(*chance.widening, kind="95% CI", unit=" times as wide")
        words += f" Going by {chance.runs} runs, it could make them up to about {wider}."
    if chance.died_out:
        words += f" {chance.died_out} of {chance.runs} runs died out before a survey found cases."
    mend = (
        "Leave out --likelihood to allow for that"
        if fit.no_filter
        else "Use --likelihood stochastic"
    )
    return key("chance_left_out", f"{words} {mend}.")


def _residuals(fit: Fit, p_value: float) -> Finding:
    table = fit.surveys
    worst = table.loc[table.residual.abs().idxmax()]
    what = worst.group if worst.measure == PREVALENCE else f"{worst.measure} in {worst.group}"
    seen, fitted = (_value(worst.measure, value) for value in (worst.prevalence, worst.fitted))
    where = f"{what} in {worst.year:g}, where the survey has {seen} and the fit {fitted}"
    if p_value >= _UNLIKELY:
        return detail(
            "fits",
            f"The surveys scatter round the fit no more than expected. The furthest is {where}.",
        )
    varied = [prior.name for prior in fit.priors]
    mend = ", or add --extra-variance" if EXTRA not in varied else ""
    if is_yearly_count(worst.measure):
        mend = f", or vary {DISPERSION}" if DISPERSION not in varied else ""
    left_out = isinstance(fit.sampled, Chains) and not (
        fit.chance.is_small or fit.chance.is_allowed_for
    )
    excuse = "Chance in the epidemic can do that to a right model. " if left_out else ""
    return key(
        "misses",
        f"The model misses the surveys by more than their errors allow (p = {p_value:.1g}), so the "
        f"intervals cannot be trusted. The worst is {where}. {excuse}Change the model or what is "
        f"varied{mend}.",
    )


def _of_chains(chains: Chains, theory: str) -> str:
    figures = (
        f"the smallest effective sample size is {chains.effective.min():,.0f} (at least "
        f"{record.LEAST_SIZE} is needed), the largest R-hat {chains.r_hat.max():.3f} (at most "
        f"{record.MOST_R_HAT}), and the chains are {chains.length:.0f} autocorrelation times long "
        f"(at least {record.LEAST_LENGTH})."
    )
    if chains.misfit is None:
        return figures
    return (
        f"{figures} The model is the {theory}, an approximation, interpolated "
        f"between its solutions; at fresh draws that errs by {chains.misfit:.2g} in log "
        f"likelihood (at most {record.MOST_MISFIT})."
    )


def _of_weights(weighted: Weighted) -> str:
    return (
        f"{len(weighted.weights):,} draws, of {weighted.particles:,} particles each, have an "
        f"effective sample size of {weighted.size:,.0f} (at least {record.LEAST_WEIGHTED} is "
        f"needed). The heaviest has {weighted.weights.max():.1%} of the weight (at most "
        f"{record.HEAVIEST:.0%}), and the weights' Pareto k is {weighted.pareto_k:.2f} (at most "
        f"{record.MOST_PARETO_K})."
    )


def _convergence(fit: Fit) -> Finding:
    sampled = fit.sampled
    figures = (
        _of_chains(sampled, fit.subject.theory)
        if isinstance(sampled, Chains)
        else _of_weights(sampled)
    )
    if fit.prediction:
        return detail("converged", f"The sampler converged: {figures}")
    if isinstance(sampled, Chains) and sampled.doubt:
        return key(
            "chance_not_allowed_for",
            f"The fit gives no result, since chance in the epidemic cannot be allowed for: "
            f"{sampled.doubt} Start from more cases, or vary other values.",
        )
    table = fit.parameters
    worst = (
        table.r_hat.idxmax()
        if table.r_hat.max() > record.MOST_R_HAT
        else table.effective_size.idxmin()
    )
    if isinstance(sampled, Chains):
        figures += f" The slowest to settle is {table.parameter[worst]}."
        if sampled.strays:
            figures += (
                f" Of {sampled.quantiles.shape[1]} walkers, {sampled.strays} stay among other "
                "values that also fit: the posterior seems to have a second mode."
            )
    else:
        figures += f" The heaviest draws stand out most in {table.parameter[sampled.most_extreme]}."
    return key(
        "not_converged",
        f"The fit did not converge, so it gives no result: {figures} Raise --effort, with --resume "
        "if it was stored; or vary fewer values, or narrow their ranges.",
    )
