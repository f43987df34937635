"""What an ODE conserves, and which of its populations have no size of their own.

Both are found from the equations at the present parameter values, so that recruitment which just
balances departures counts, and a flow whose rate is zero does not.
"""

import contextlib
import functools
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from odes.declaration.equations import Equations
from odes.declaration.parts import NOBODY
from odes.errors import InputError
from odes.values import Array

_SIZES = (1.0, 0.3, 1e-2, 1e-4, 1e2, 1e4)  # of the states tried, as multiples of the population
_ROUNDING = 1e-13


class Invariants(NamedTuple):
    """Each column is a vector over the compartments."""

    conserved: Array  # w . x never changes
    scalings: Array  # multiplying x by k^a multiplies dx/dt alike, and nothing conserved forbids it
    affine: bool  # the Jacobian is the same everywhere


def kernel(matrix: Array, tolerance: float) -> Array:
    """An orthonormal basis of the vectors that the matrix sends to within `tolerance` of zero."""
    rows, columns = matrix.shape
    if not (rows and columns):
        return np.eye(columns)
    _, sizes, basis = np.linalg.svd(matrix, full_matrices=rows < columns)
    return basis[int((sizes > tolerance).sum()) :].T


@functools.cache
def _generic_shares(compartments: int) -> Array:
    return 10 ** np.random.default_rng(0).uniform(-2, 0, (len(_SIZES), compartments))


def generic_states(present: Array, people: float) -> Array:
    """States with nothing special about them, and people only in the `present` compartments."""
    shares = _generic_shares(len(present)) * present
    return max(people, 1.0) * np.array(_SIZES)[:, None] * shares / max(present.sum(), 1)


def active_flows(equations: Equations, present: Array, people: float, parameters: Array) -> Array:
    """Which flows can happen while only the `present` compartments have anyone in them."""
    active = np.zeros(len(equations.flows), dtype=bool)
    for state in generic_states(present, people)[:4]:
        with contextlib.suppress(InputError):
            active |= equations.rates(state, parameters) > 0
    return active


def populations(equations: Equations, people: float, parameters: Array) -> Array:
    """[population, compartment]: groups, joined wherever people pass between them."""
    everyone = np.ones(len(equations.names), dtype=bool)
    passing = active_flows(equations, everyone, people, parameters)
    passing &= (equations.sources != NOBODY) & (equations.targets != NOBODY)
    group = equations.members.argmax(axis=0)
    links = np.eye(len(equations.groups), dtype=bool)
    links[group[equations.sources[passing]], group[equations.targets[passing]]] = True
    if links.sum() == len(links):
        return equations.members
    count, label = connected_components(links, directed=False)
    return np.equal.outer(range(count), label[group])


def invariants(
    equations: Equations, present: Array, people: float, parameters: Array
) -> Invariants:
    """Of the ODE among the `present` compartments, with the others empty.

    w is conserved if w . f = 0 and w J = 0 everywhere. a is a scaling if J (a x) = a f, which is
    Euler's relation for homogeneous functions; it is the same throughout a population.
    """
    parts = populations(equations, people, parameters) & present
    parts = parts[parts.any(axis=1)].T.astype(float)
    among, states = np.ix_(present, present), generic_states(present, people)
    changes, residuals, jacobians = [], [], []
    for state in states:
        try:
            rates = equations.rates(state, parameters)
            jacobian = equations.jacobian(state, parameters)
        except InputError:
            continue
        drift, traffic = equations.change @ rates, np.abs(equations.change) @ np.abs(rates)
        slopes = (jacobian * state)[among]
        if not (np.isfinite(slopes).all() and np.isfinite(traffic).all()):
            continue
        gross = traffic[present] + np.abs(slopes).sum(axis=1) + 1e-300
        changes.append(np.vstack([slopes.T, drift[present]]) / gross.max(initial=1e-300))
        residuals.append((slopes - np.diag(drift[present])) @ parts[present] / gross[:, None])
        jacobians.append(jacobian[among])
    if not changes:
        raise InputError("a rate is undefined wherever it was tried.")
    conserved = np.eye(len(present))[:, present] @ kernel(np.vstack(changes), _ROUNDING)
    scalings = parts @ kernel(np.vstack(residuals), 100 * _ROUNDING)
    shares = states[0] / max(states[0].sum(), 1e-300)
    unpinned = kernel(conserved.T @ (shares[:, None] * scalings), 1e-9)
    affine = np.ptp(jacobians, axis=0) <= _ROUNDING * np.abs(jacobians[0])
    return Invariants(conserved, scalings @ unpinned, bool(affine.all()))
