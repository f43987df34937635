"""Starting states built on the disease-free population."""

from dataclasses import replace

import numpy as np

from odes import InputError, Scenario
from odes.declaration.parts import Kind
from odes.errors import pick
from odes.values import Array


def starting_from(scenario: Scenario, counts: Array, scale: float = 1.0) -> Scenario:
    rounded = np.floor(counts + 0.5).astype(int).tolist()
    # It is the same model at another moment, so a parameter that follows the start stays put.
    settled = scenario.replaced(derived=replace(scenario.derived, formulas={}))
    return settled.change(scale=scale, init=dict(zip(scenario.initial, rounded, strict=True)))


def index_compartment(scenario: Scenario, name: str) -> str:
    compartment = pick(name, scenario.model.compartments, "index compartment")
    if compartment not in scenario.model.infected:
        raise InputError(
            f"the index compartment {compartment} is not an infected one. "
            f"Choose from: {', '.join(scenario.model.infected)}."
        )
    return compartment


def one_case(scenario: Scenario, compartment: str, scale: float = 1.0, cases: int = 1) -> Scenario:
    """The disease-free population, times `scale`, with one case added, or this many."""
    counts = scenario.disease_free().state * scale
    counts[scenario.model.compartments.index(compartment)] = cases
    return starting_from(scenario, counts, scale)


def dominant(generator: Array) -> Array:
    """The top right eigenvector, by inverse iteration, which keeps it positive even in a tie."""
    top = np.linalg.eigvals(generator).real.max()
    shifted = (top + 1e-7 * np.abs(generator).max() + 1e-12) * np.eye(len(generator)) - generator
    vector = np.linalg.solve(shifted, np.linalg.solve(shifted, np.ones(len(generator))))
    return np.abs(vector) / np.abs(vector).max()


def outbreak_shape(scenario: Scenario) -> Array:
    """Cases by compartment as a young outbreak has them, at a highest group prevalence of 1."""
    equations, rates = scenario.equations, scenario.typical_rates()
    # A stage that transmits nothing, and outlasts the outbreak, would crowd the others out.
    growth = rates.chain_growth()
    kept = rates.infectious | (growth < growth[rates.infectious].max(initial=-np.inf) - 1e-9)
    cases = np.zeros(len(equations.names))
    cases[np.flatnonzero(equations.infected)[kept]] = dominant(
        rates.generator[np.ix_(kept, kept)].T
    )
    sizes = equations.members @ scenario.disease_free().state
    return cases / (equations.members @ cases / np.where(sizes > 0, sizes, np.inf)).max()


def usual_index(scenario: Scenario) -> str:
    """The compartment that most new cases enter."""
    equations, shape = scenario.equations, outbreak_shape(scenario)
    entered = [flow.target for flow in equations.flows if flow.kind == Kind.CONTACT]
    return equations.names[max(entered, key=lambda target: shape[target])]


def worst_hit(scenario: Scenario) -> int:
    """The group in which a young outbreak has the highest prevalence."""
    state = scenario.disease_free().state + outbreak_shape(scenario)
    return int(np.nanargmax(scenario.equations.prevalence(state)))


def seeded(scenario: Scenario, prevalence: float, scale: float) -> Scenario:
    """The disease-free population, times `scale`, with its worst-hit group at `prevalence`."""
    equations = scenario.equations
    healthy = scenario.disease_free().state * scale
    exact = outbreak_shape(scenario) * prevalence * scale
    cases = np.floor(exact + 0.5)
    if not cases.any():
        cases[exact.argmax()] = 1
    for members in equations.members:
        largest = (healthy * members).argmax() if healthy[members].any() else members.argmax()
        healthy[largest] = max(healthy[largest] - cases[members].sum(), 0)
    return starting_from(scenario, healthy + cases, scale)
