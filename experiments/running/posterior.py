"""A stored fit, as the scenarios that another study's runs take in turn."""

import hashlib
import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from experiments.results.folder import load
from experiments.results.manifest import describe
from odes import InputError, Scenario
from odes.scenarios.doubts import warn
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


def read_posterior(folder: str | os.PathLike[str], scenario: Scenario) -> Posterior:
    fit = load(folder)
    if fit.manifest["study"] != "fit":
        raise InputError(
            f"{folder} holds a {fit.manifest['study']} study; --posterior needs a fit."
        )
    if not fit["converged"]:
        raise InputError(f"the fit in {folder} did not converge, so it has no posterior to use.")
    then, now = fit.manifest["scenario"], describe(scenario)
    if then["structure"] != now["structure"]:
        raise InputError(f"the fit in {folder} is of another model, {then['model']}.")
    if then.get("start_year", 0) != now.get("start_year", 0):
        raise InputError(
            f"the fit in {folder} starts in year {then.get('start_year', 0):g}, and this does not."
        )
    fitted = list(fit["parameters"])
    if fit.manifest["settings"]["extra_variance"]:  # the last is then the surveys', not the model's
        fitted.pop()
    names = [read_unknown(scenario, name) for name in fitted]
    factor = now["scale"] / then["scale"]
    table = fit.tables["draws"].copy()
    table[[name for name in names if name in scenario.initial]] *= factor
    differing = [
        name for name, value in now["parameters"].items() if value != then["parameters"][name]
    ]
    warn(
        f"the value set for {n} has no effect: the posterior gives it."
        for n in differing
        if n in names
    )
    changed = [name for name in differing if name not in names]
    parts = ("trends", "network", "durations", "transmission_factor")
    changed += [part for part in parts if now.get(part) != then.get(part)]
    if changed:
        warn(
            [f"the fit had another {', '.join(changed)}, so this scenario may not match its data."]
        )
    return posterior_of(scenario, table, names)
