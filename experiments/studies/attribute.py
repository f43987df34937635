"""The share of infections that stems from each layer, and from each group's transmission."""

import os
from functools import partial
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd

from abm.shared.batch import Batch
from abm.shared.limits import Load, Size, expected_size
from experiments.estimates import Estimate, Intervals, ratio
from experiments.inputs.scenarios import Source
from experiments.results.charts import Chart, Panel, chart, group_colour, shades
from experiments.results.result import Answer, Result
from experiments.running.call import repeatable
from experiments.running.study import Options, Study
from experiments.studies.references import own_ode
from odes import InputError, Scenario
from odes.declaration.equations import Equations, Route
from odes.scenarios.blocking import blocked
from odes.scenarios.scenario import in_step
from odes.values import Array

_HORIZONS = 20


class _Cause(NamedTuple):
    kind: str  # layer or group
    name: str
    routes: tuple[Route, ...]

    @property
    def words(self) -> str:
        if self.kind == "group":
            return f"transmission by {self.name}"
        return (
            "mother-to-child transmission" if self.routes[0].by_birth else f"the {self.name} layer"
        )


class _Infections(NamedTuple):
    """Since the blocking began."""

    runs: Array  # [run, horizon, route]
    ode: Array  # [horizon, route]


@repeatable
def attribute(
    scenario: Source,
    *,
    from_year: float | None = None,
    runs: int | None = None,
    posterior: str | os.PathLike[str] | None = None,
    **options: Unpack[Options],
) -> Result:
    """The transmission population attributable fraction of each layer and transmitting group.

    It is 1 - (infections with that route blocked) / (infections without), from `from_year` (the
    start) to the scenario's end. `posterior` is the folder of a stored `fit`.
    """
    with Study("attribute", scenario, options) as study:
        study.use_posterior(posterior)
        subject, spec = study.scenario, study.scenario.spec
        first = study.from_year(from_year, spec.start_year)
        causes = _causes(spec.equations)
        if not causes:
            raise InputError("this model has no contact(), so there is nothing to attribute.")
        # A group that only one layer lets transmit may need no runs of its own.
        blocks = list(dict.fromkeys([(), *(cause.routes for cause in causes)]))
        size = expected_size(subject)
        work = len(blocks) * size.work(study.engine)
        count = study.runs(runs, np.clip(study.affordable(40) / work, 10, 400), least=2)
        study.begin([Load(size, count)] * len(blocks))

        times = np.linspace(first, spec.end, _HORIZONS + 1)
        makers = [partial(blocked, routes=routes, year=first) for routes in blocks]
        found = dict(zip(blocks, _follow(study, makers, times, count, size), strict=True))
        table = pd.concat(
            [
                _rows(cause, spec.equations.routes, found, times, study.intervals)
                for cause in causes
            ],
            ignore_index=True,
        )
        answer = _answer(subject, causes, table, count)
        answer.summary |= {"from_year": first, "to_year": spec.end, "runs": count}
        return study.finish(answer)


def _causes(equations: Equations) -> list[_Cause]:
    """Births to the mothers of several groups at once are no one group's."""
    routes = equations.routes
    layers = dict.fromkeys(route.layer for route in routes)
    groups = dict.fromkeys(route.source for route in routes if route.source in equations.groups)
    return [
        *(_Cause("layer", name, tuple(r for r in routes if r.layer == name)) for name in layers),
        *(_Cause("group", name, tuple(r for r in routes if r.source == name)) for name in groups),
    ]


def _follow(
    study: Study, makers: list["partial[Scenario]"], times: Array, runs: int, size: Size
) -> list[_Infections]:
    """Run k has the same stream, and steps, in every arm, so all agree until the blocking."""
    subject = study.scenario
    (stepped,) = in_step([subject])
    arms, ensembles = [make(stepped) for make in makers], []
    for number, (arm, make) in enumerate(zip(arms, makers, strict=True)):
        name = f"blocked{number}" if number else "baseline"
        ensemble = study.ensemble(name, arm, runs, times, size=size, stream=0)
        ensembles.append(study.over_draws(ensemble, make))
    columns = [route.column for route in subject.spec.equations.routes]
    at = slice(len(subject.initial), len(subject.initial) + len(columns))

    def since(_: int, batch: Batch) -> Array:
        return batch.series[:, 1:, at] - batch.series[:, :1, at]

    found = []
    for arm, simulated in zip(arms, study.gather(ensembles, since), strict=True):
        solution = own_ode(arm, times).solution
        totals = (
            np.full((len(times), len(columns)), np.nan)
            if solution is None
            else solution[columns].to_numpy()
        )
        found.append(_Infections(simulated, totals[1:] - totals[0]))
    return found


def _rows(
    cause: _Cause,
    routes: tuple[Route, ...],
    found: dict[tuple[Route, ...], _Infections],
    times: Array,
    intervals: Intervals,
) -> pd.DataFrame:
    baseline, without = found[()], found[cause.routes]
    own = np.array([route in cause.routes for route in routes])
    whole, expected = baseline.runs.sum(axis=2), baseline.ode.sum(axis=1)

    def share(part: Array) -> Estimate:
        value, low, high = np.array(list(map(intervals.ratio, part.T, whole.T))).T
        return Estimate(value, low, np.minimum(high, 1))

    fraction = share(whole - without.runs.sum(axis=2))
    return pd.DataFrame(
        {
            "by": cause.kind,
            "name": cause.name,
            "year": times[1:],
            "horizon_years": times[1:] - times[0],
            "ode": 1 - ratio(without.ode.sum(axis=1), expected),
            **dict(zip(("mean", "low", "high"), fraction, strict=True)),
            "direct_ode": ratio(baseline.ode[:, own].sum(axis=1), expected),
            **share(baseline.runs[:, :, own].sum(axis=2)).columns("direct"),
        }
    )


def _answer(scenario: Scenario, causes: list[_Cause], table: pd.DataFrame, runs: int) -> Answer:
    last = table[table.year == table.year.max()].reset_index(drop=True)
    span = f"from year {last.year[0] - last.horizon_years[0]:g} to {last.year[0]:g}"
    last = last.drop(columns=["year", "horizon_years"])
    findings = [
        f"Of the infections {span}, {Estimate(row.mean, row.low, row.high).words('.1%')} stem from "
        f"{cause.words}, though only {row.direct:.1%} pass that way directly."
        if row.mean > row.direct
        else f"Of the infections {span}, blocking {cause.words} averts "
        f"{Estimate(row.mean, row.low, row.high).words('.1%')}; {row.direct:.1%} pass that way."
        for cause, row in zip(causes, last.itertuples(), strict=True)
        if cause.kind == "layer" or len({c.name for c in causes if c.kind == "layer"}) == 1
    ]
    if last["mean"].isna().all():
        findings = [f"No run had any infections {span}, so there is nothing to attribute."]
    findings.append(
        f"Each fraction is what blocking that route averts, by {runs:,} pairs of runs. It counts "
        "the later infections in the same chains, which the direct share leaves out and so usually "
        "understates it. One chain can use several routes, so the fractions may sum past 1."
    )
    for route in scenario.spec.equations.routes:
        if route.by_birth and route.source not in scenario.model.groups:
            findings.append(
                f"The infected births into {route.target} have one rate for mothers in "
                f"{route.source}, so no group's fraction includes them."
            )
    if scenario.spec.beyond_ode and last.ode.notna().any():
        findings.append("The ODE's values here are the pair ODE's, an approximation.")
    summary = {
        f"by_{kind}": rows.drop(columns="by").set_index("name").to_dict("index")
        for kind, rows in last.groupby("by", sort=False)
    }
    tables = {"fractions": last, "by_horizon": table}
    shown = {"fractions": f"Attributable fractions, {span}"}
    return Answer(
        "Attributable fractions", summary, findings, tables, shown, [_chart(scenario, table)]
    )


def _chart(scenario: Scenario, table: pd.DataFrame) -> Chart:
    panels = []
    for kind, rows in table.groupby("by", sort=False):
        title = "By layer" if kind == "layer" else "By transmitting group"
        panel = Panel(
            title, "Horizon (years)", "Share of infections", ylim=(min(0, rows["mean"].min()), 1.02)
        )
        named = rows.groupby("name", sort=False)
        for (name, own), shade in zip(named, shades(len(named) + 1)[1:], strict=True):
            colour = shade if kind == "layer" else group_colour(scenario, name)
            panel.band(own.horizon_years, own.low, own.high, "", colour)
            panel.line(own.horizon_years, own["mean"], name, colour)
            panel.theory(own.horizon_years, own.ode, "ODE")
            panel.guide(own.horizon_years, own.direct, "", colour)
        panels.append(panel.guide([], [], "direct share"))
    caption = "The attributable fraction against the length of the horizon, with 95% intervals."
    return chart("attribute", scenario.title, caption, panels)
