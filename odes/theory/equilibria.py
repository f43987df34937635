"""The disease-free and endemic equilibria."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from odes.declaration.invasion import invasion_at
from odes.declaration.parts import Kind
from odes.declaration.steady import HeldSystem, disease_free_state
from odes.errors import NoTheory
from odes.scenarios.scenario import Scenario, as_scenario
from odes.values import Array


@dataclass(frozen=True)
class Endemic:
    """A stable endemic equilibrium. `counts` is None where only the prevalences settle."""

    counts: pd.Series | None
    prevalence: pd.Series
    eigenvalues: Array


def disease_free(scenario: Scenario) -> pd.Series:
    """People in each compartment at the disease-free equilibrium."""
    scenario = as_scenario(scenario)
    state = disease_free_state(scenario.spec.equations, scenario.spec.start, scenario.spec.vector)
    return pd.Series(state, index=scenario.model.compartments, name="disease_free")


def endemic(scenario: Scenario) -> Endemic | None:
    """The stable equilibrium with infection present, or None if the infection fades.

    Raises InputError if the infection invades but nothing settles, as in a limit cycle.
    """
    scenario = as_scenario(scenario)
    equations, parameters = scenario.spec.equations, scenario.spec.vector
    healthy = disease_free(scenario).to_numpy()
    rates = invasion_at(equations, healthy, parameters)
    if not rates.births.any():
        return None
    # Every chain of transmission gets cases, so that the one able to exclude the others wins.
    seeded = healthy.copy()
    for flow in equations.flows:
        if flow.kind == Kind.CONTACT:
            cases = 0.2 * seeded[flow.source]
            seeded[flow.source] -= cases
            seeded[flow.target] += cases
    system = HeldSystem(equations, healthy, parameters)
    everything = np.ones(len(healthy), dtype=bool)
    faded = 0
    for state in system.stable_states(seeded, everything):
        if state[equations.infected].sum() > 1e-10 * healthy.sum():
            return _describe(scenario, system, state)
        # Newton can jump past an endemic state that coexists with a stable disease-free one.
        faded += 1
        if faded == 4:
            break
    if faded or np.linalg.eigvals(rates.generator).real.max() < 1e-9:
        return None
    raise NoTheory("the infection invades, but no stable endemic equilibrium was found.")


def _describe(scenario: Scenario, system: HeldSystem, state: Array) -> Endemic:
    equations = scenario.spec.equations
    steady = bool((np.abs(system.growth(state)) < 1e-10).all())
    if not steady:
        for block, _ in system.blocks:
            if np.abs(system.drift(state * (1 + block))).max() > 1e-8 * state.sum():
                raise NoTheory("the groups keep changing size, and prevalence changes with them.")
    eigenvalues = system.eigenvalues(state, system.directions(np.ones(len(state), dtype=bool)))
    return Endemic(
        pd.Series(state, index=equations.names, name="endemic") if steady else None,
        pd.Series(equations.prevalence(state), index=equations.groups, name="prevalence"),
        np.sort_complex(eigenvalues)[::-1],
    )
