"""A stored fit, as the scenarios that another study's runs take in turn."""

import hashlib
import os
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from experiments.results.answer import plain
from experiments.results.folder import load
from experiments.results.manifest import describe
from experiments.running.clashes import Clashes
from experiments.running.unknowns import read_unknown, with_values
from experiments.surveys.reading import is_yearly_count
from odes import InputError, Scenario

DRAWS = 60


@dataclass(frozen=True)
class Posterior:
    best: Scenario  # at the draw that fits the data best
    draws: tuple[Scenario, ...]
    names: list[str]
    digest: str
    has_chance: bool  # whether the fit allowed for chance in the epidemic
    goes_on_from: float | None  # the year of the states that the draws start from, if they do


def rows_used(draws: pd.DataFrame) -> list[int]:
    """The best draw, and then those that runs take. The rows are in random order."""
    return [int(draws.log_likelihood.to_numpy().argmax()), *range(min(DRAWS, len(draws)))]


def latest_state(states: pd.DataFrame | None, scenario: Scenario, latest: float) -> float | None:
    """The last year, up to `latest`, from which the scenario can go on."""
    if states is None or scenario.subclass:
        return None
    # A state is from after that year's campaigns, which a run that began then would repeat.
    campaigns = [epoch.begins for epoch in scenario.epochs if epoch.campaigns]
    years = states.year[(states.year <= latest) & (states.year < scenario.end)]
    years = years[(years > scenario.start_year) & ~years.isin(campaigns)]
    return float(years.max()) if len(years) else None


def _from_state(draw: Scenario, year: float, counts: pd.DataFrame) -> Scenario:
    return draw.replaced(
        start_year=year,
        forcings_begin=draw.schedule.time_zero,
        years=draw.end - year,
        initial=dict(zip(counts.compartment, counts["count"].tolist(), strict=True)),
        parameters={
            **draw.parameters,
            **{n: trend.at(year) for n, trend in draw.schedule.trends.items()},
        },
    )


def posterior_of(
    scenario: Scenario,
    draws: pd.DataFrame,
    names: list[str],
    states: pd.DataFrame | None = None,
    year: float | None = None,
) -> Posterior:
    """`draws` has a column for each name. With a `year`, each starts from its row of `states`."""
    rows, used = draws[names].to_numpy(), rows_used(draws)
    made = [with_values(scenario, dict(zip(names, rows[i].tolist(), strict=True))) for i in used]
    if states is not None and year is not None:
        by_draw = dict(iter(states[states.year == year].groupby("draw")))
        made = [_from_state(draw, year, by_draw[i]) for draw, i in zip(made, used, strict=True)]
    digest = hashlib.sha256(np.ascontiguousarray(rows, "<f8").tobytes()).hexdigest()
    return Posterior(made[0], tuple(made[1:]), names, digest, states is not None, year)


def read_posterior(
    folder: str | os.PathLike[str], scenario: Scenario, given: Collection[str], latest: float
) -> tuple[Posterior | None, list[str]]:
    """The posterior, unless the scenario replaces all of it, and what the user must be told.

    `given` names the parameters and compartments that the call itself sets, and `latest` is the
    last year in which the study's runs may start.
    """
    fit = load(folder)
    if fit.manifest["study"] != "fit":
        raise InputError(
            f"{folder} holds a {fit.manifest['study']} study; --posterior needs a fit."
        )
    if not fit["converged"]:
        raise InputError(f"the fit in {folder} did not converge, so it has no posterior to use.")
    medians = {name: estimate["median"] for name, estimate in fit["parameters"].items()}
    if fit.manifest["settings"]["extra_variance"]:  # the last is then the surveys', not the model's
        medians.popitem()
    of_model = {*fit.manifest["scenario"]["parameters"], *fit.manifest["scenario"]["initial"]}
    medians = {
        name: median for name, median in medians.items() if name.partition("@")[0] in of_model
    }
    surveys = fit.tables["surveys"]
    is_count = surveys.measure.map(is_yearly_count) if "measure" in surveys else 0
    last_survey = float((surveys.year + is_count).max())
    then, now = fit.manifest["scenario"], plain(describe(scenario))
    clashes = Clashes(then, now, medians, last_survey, given, list(scenario.schedule.forcings))
    clashes.check(folder)
    names = [read_unknown(scenario, name) for name in clashes.kept]
    caveats = list(clashes.caveats())
    if subclass := scenario.subclass:
        caveats.append(
            f"the fit is of the declared model, so runs of {subclass.name} may not match its data."
        )
    if not names:
        return None, caveats
    table = fit.tables["draws"].copy()
    table[[name for name in names if name in scenario.initial]] *= clashes.growth
    states = fit.tables.get("states")
    year = latest_state(states, scenario, min(latest, clashes.agree_until))
    return posterior_of(scenario, table, names, states, year), caveats
