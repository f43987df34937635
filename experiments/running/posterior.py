"""A stored fit, as the scenarios that another study's runs take in turn."""

import hashlib
import os
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from experiments.results.folder import load
from experiments.results.manifest import describe
from experiments.results.result import plain
from experiments.running.clashes import Clashes
from odes import InputError, Scenario
from odes.scenarios.unknowns import read_unknown, with_values

DRAWS = 60


@dataclass(frozen=True)
class Posterior:
    best: Scenario  # at the draw that fits the data best
    draws: tuple[Scenario, ...]
    names: list[str]
    digest: str


def posterior_of(scenario: Scenario, table: Any, names: list[str]) -> Posterior:
    """`table` has a column for each name, and `log_likelihood`; its rows are in random order."""
    rows = table[names].to_numpy()
    best, *draws = (
        with_values(scenario, dict(zip(names, row.tolist(), strict=True)))
        for row in (rows[table.log_likelihood.to_numpy().argmax()], *rows[:DRAWS])
    )
    digest = hashlib.sha256(np.ascontiguousarray(rows, "<f8").tobytes()).hexdigest()
    return Posterior(best, tuple(draws), names, digest)


def read_posterior(
    folder: str | os.PathLike[str], scenario: Scenario, given: Collection[str]
) -> tuple[Posterior | None, list[str]]:
    """The posterior, unless the scenario replaces all of it, and what the user must be told.

    `given` names the parameters and compartments that the call itself sets.
    """
    fit = load(folder)
    if fit.manifest["study"] != "fit":
        raise InputError(
            f"{folder} holds a {fit.manifest['study']} study; --posterior needs a fit."
        )
    if not fit["converged"]:
        raise InputError(f"the fit in {folder} did not converge, so it has no posterior to use.")
    medians = {name: found["median"] for name, found in fit["parameters"].items()}
    if fit.manifest["settings"]["extra_variance"]:  # the last is then the surveys', not the model's
        medians.popitem()
    last_survey = float(fit.tables["surveys"].year.max())
    clashes = Clashes(
        fit.manifest["scenario"], plain(describe(scenario)), medians, last_survey, given
    )
    clashes.check(folder)
    names, caveats = (
        [read_unknown(scenario, name) for name in clashes.kept],
        list(clashes.caveats()),
    )
    if subclass := scenario.spec.subclass:
        caveats.append(
            f"the fit is of the declared model, so runs of {subclass.name} may not match its data."
        )
    if not names:
        return None, caveats
    table = fit.tables["draws"].copy()
    table[[name for name in names if name in scenario.initial]] *= clashes.growth
    return posterior_of(scenario, table, names), caveats
