"""The exact master equation, for populations with few enough states.

The law p of the counts obeys dp/dt = p Q, where Q[x, y] is the rate of the jump from x to y.
T is -Q among the states with someone infected.
"""

import itertools
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import SuperLU, splu
from scipy.special import gammaln, xlogy

from odes.declaration.parts import NOBODY, Kind
from odes.errors import NoTheory
from odes.scenario.scenario import Scenario
from odes.sources import Source, as_scenario
from odes.theory.ode import Times, output_times
from odes.values import Array

MOST_STATES = 250_000
_MOST_WORK = 2e11


def _splits(total: int, parts: int) -> Array:
    """Every way to put `total` people into `parts` compartments."""
    bars = np.array(list(itertools.combinations(range(total + parts - 1), parts - 1)), dtype=int)
    return np.diff(bars, axis=1, prepend=-1, append=total + parts - 1) - 1


def _shapes(scenario: Scenario) -> list[tuple[int, int]]:
    """Each block's people, and the number of places that they can be in."""
    equations, start = scenario.equations, scenario.start
    coefficients = equations.coefficients(start + 1, scenario.vector)
    active = [flow for flow, rate in zip(equations.flows, coefficients, strict=True) if rate > 0]
    if any(flow.kind == Kind.ARRIVAL for flow in active):
        raise NoTheory("The master equation has infinitely many states: recruitment is unbounded.")
    leaking = [flow.source for flow in active if flow.target == NOBODY]
    # Those who leave unreplaced go to one more, unseen, compartment.
    return [(int(start[b].sum()), int(b.sum() + b[leaking].any())) for b in equations.blocks]


def _count(shapes: list[tuple[int, int]]) -> int:
    return math.prod(math.comb(total + parts - 1, parts - 1) for total, parts in shapes)


def solves_quickly(scenario: Scenario) -> bool:
    """Whether its lattice of states factorises in seconds, which depends on its dimension."""
    try:
        shapes = _shapes(scenario)
    except NoTheory:
        return False
    count, dimensions = _count(shapes), max(sum(parts - 1 for _, parts in shapes), 1)
    return count <= MOST_STATES and count ** (3 - 3 / dimensions) < 3e9


def _all_states(scenario: Scenario) -> Array:
    equations, start, shapes = scenario.equations, scenario.start, _shapes(scenario)
    count = _count(shapes)
    if count > MOST_STATES:
        raise NoTheory(
            f"The master equation has {count:,} states, past the limit of {MOST_STATES:,}; "
            "scale the population down."
        )
    states = np.zeros((1, len(start)), dtype=int)
    for block, shape in zip(equations.blocks, shapes, strict=True):
        splits = _splits(*shape)[:, : block.sum()]
        before = len(states)
        states = np.repeat(states, len(splits), axis=0)
        states[:, block] = np.tile(splits, (before, 1))
    return states


def _factor(matrix: sparse.sparray) -> SuperLU:
    # An M-matrix needs no pivoting, and without it tiny probabilities keep their relative accuracy.
    options = {"SymmetricMode": True}
    return splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)


class Lifetime(NamedTuple):
    years: float
    law: Array  # the quasi-stationary chance of each number of carriers


class MasterEquation:
    """The exact law of the well-mixed process, for a small population without recruitment.

    Args:
        scenario: A built-in name, a file, a `Model` or a `Scenario`.

    Raises:
        InputError: If there are too many states, or parameters change.

    Example:
        >>> import hivabm
        >>> few = hivabm.scenario("voulgarelis-constant", scale=0.002, init={"I_sw": 1})
        >>> round(hivabm.MasterEquation(few).mean_time_to_extinction())
        101257
    """

    def __init__(self, scenario: Source) -> None:
        scenario = as_scenario(scenario)
        scenario.require_well_mixed("The master equation")
        if changes := scenario.schedule.changes_before(math.inf):
            raise NoTheory(f"The master equation takes no account of {changes}.")
        declared = scenario.equations
        # A counter that is fed from outside the population has no bound, and changes nothing.
        arriving = declared.targets[declared.sources == NOBODY]
        unbounded = declared.counters[arriving].any() or declared.counted.any()
        self._untracked = list(itertools.compress(declared.names, declared.counters & unbounded))
        self._scenario = scenario = scenario.living if unbounded else scenario
        equations = scenario.equations
        states = _all_states(scenario)
        index = pd.MultiIndex.from_arrays(states.T)
        jumps = sparse.csr_array((len(states), len(states)))
        all_rates = equations.rates_in_each(states.T.astype(float), scenario.vector)
        for rates, change in zip(all_rates, equations.change.T.astype(int), strict=True):
            origins = np.flatnonzero(rates > 0)
            if change.any() and origins.size:
                ends = index.get_indexer(pd.MultiIndex.from_arrays((states[origins] + change).T))
                jumps = jumps + sparse.csr_array((rates[origins], (origins, ends)), jumps.shape)
        first = int((states == scenario.start).all(axis=1).argmax())
        kept = np.sort(breadth_first_order(jumps, first, return_predecessors=False))
        self._first = int(np.searchsorted(kept, first))
        self._states = states[kept]
        self._jumps = jumps[kept][:, kept]
        self._leaving = self._jumps.sum(axis=1)
        self._alive = self._states[:, equations.infected].any(axis=1)

    def work(self, years: float) -> float:
        """Internal: roughly the multiplications needed to reach `years`."""
        return float((self._jumps.nnz + 5000) * self._leaving.max() * years)

    def curve(self, times: Times | int | None = None) -> pd.DataFrame:
        """Follow the law through time.

        Args:
            times: A list of years, or a number of evenly spaced points. By default about 100,
                with every whole year.

        Returns:
            By year: the chance nobody is infected, and each count's mean and standard
            deviation.
        """
        years = output_times(self._scenario, times)
        if self.work(years[-1] - self._scenario.start_year) > _MOST_WORK:
            raise NoTheory("The master equation needs too many steps; ask for fewer years.")
        # Uniformisation: a discrete chain, stepped a Poisson number of times.
        pace = float(self._leaving.max()) or 1.0
        step = (self._jumps.T / pace + sparse.diags_array(1 - self._leaving / pace)).tocsr()
        law = np.zeros(len(self._states))
        law[self._first] = 1
        rows = []
        for gap in np.diff(years, prepend=self._scenario.start_year):
            mixed = np.zeros_like(law)
            expected = pace * gap
            steps = np.arange(expected + 8 * math.sqrt(expected) + 20)
            for weight in np.exp(xlogy(steps, expected) - expected - gammaln(steps + 1)):
                if weight > 1e-30:
                    mixed += weight * law
                # The added speck keeps far-off states clear of slow subnormal arithmetic.
                law = step @ law + 1e-280
            law = mixed / mixed.sum()
            mean = law @ self._states
            sd = np.sqrt(law @ (self._states - mean) ** 2)
            rows.append([law[~self._alive].sum(), *mean, *sd])
        names = self._scenario.model.compartments
        columns = ["extinct", *(f"{moment}:{n}" for moment in ("mean", "sd") for n in names)]
        table = pd.DataFrame(rows, index=pd.Index(years, name="year"), columns=columns)
        for name in self._untracked:
            table[[f"mean:{name}", f"sd:{name}"]] = np.nan
        return table

    @cached_property
    def _infected(self) -> "_Transient":
        return _Transient(self._jumps, self._alive)

    def quasi_stationary(self) -> pd.DataFrame:
        """Each state's long-run probability, given that the infection is still there."""
        frame = pd.DataFrame(self._states[self._alive], columns=self._scenario.model.compartments)
        return frame.drop(columns=self._untracked).assign(probability=self._infected.settled)

    def mean_time_to_extinction(self) -> float:
        """Expected years until nobody is infected, m in T m = 1; infinite if that may never be."""
        if not self._alive[self._first]:
            return 0.0
        return float(self._infected.mean_times()[self._alive[: self._first].sum()])

    def lifetime(self, carriers: Array) -> Lifetime:
        """Internal: from the quasi-stationary law, until these compartments are all empty."""
        cases = self._states[:, carriers].sum(axis=1)
        chain = _Transient(self._jumps, cases > 0)
        likely = chain.settled > 0
        years = float(chain.settled[likely] @ chain.mean_times()[likely])
        return Lifetime(years, np.bincount(cases[cases > 0], chain.settled))


class _Transient:
    """The chain among the `alive` states."""

    def __init__(self, jumps: sparse.csr_array, alive: Array) -> None:
        if not alive.any():
            raise NoTheory("nobody is infected at the start.")
        self._matrix = (sparse.diags_array(jumps.sum(axis=1)) - jumps).tocsr()[alive][:, alive]
        self._dying = (jumps @ (~alive).astype(float))[alive]

    @cached_property
    def settled(self) -> Array:
        """Solve p T = lambda p for the smallest lambda, by inverse iteration."""
        size = len(self._dying)
        shift = 1e-9 * max(self._matrix.diagonal().max(), 1.0)
        factors = _factor(self._matrix + shift * sparse.eye_array(size))
        law = np.full(size, 1 / size)
        for _ in range(20_000):
            previous, law = law, factors.solve(law, trans="T")
            law /= law.sum()
            if np.abs(law - previous).sum() < 1e-13:
                return law
        raise NoTheory("the quasi-stationary distribution did not converge.")

    def mean_times(self) -> Array:
        """Solve T m = 1, for the expected years from each state."""
        # Solving for the time directly loses every digit once it passes about 1e15 years.
        # Cutting the paths at each visit to the likeliest state leaves a well-conditioned system.
        matrix, dying, hub = self._matrix, self._dying, int(self.settled.argmax())
        others = np.arange(len(dying)) != hub
        from_hub = -matrix[[hub]].toarray()[0][others]
        to_hub = -matrix[:, [hub]].toarray()[others, 0]
        sides = np.column_stack([np.ones(others.sum()), dying[others], to_hub])
        try:
            solved = _factor(matrix[others][:, others]).solve(sides) if others.any() else sides
        except RuntimeError:  # singular: some states never lead to extinction
            return np.full(len(dying), math.inf)
        wait, dies_first, returns = solved.T
        escape = float(dying[hub] + from_hub @ dies_first)
        hub_time = float(1 + from_hub @ wait) / escape if escape > 0 else math.inf
        later = np.multiply(returns, hub_time, out=np.zeros_like(wait), where=returns > 0)
        return np.insert(wait + later, hub, hub_time)
