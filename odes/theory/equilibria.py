"""The disease-free and endemic equilibria."""

import contextlib
import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from odes.declaration.equations import Equations
from odes.declaration.parts import Kind
from odes.errors import NoTheory
from odes.invasion.disease_free import disease_free_at, without_cases
from odes.invasion.invariants import populations
from odes.invasion.steady_states import HeldSystem, Root, near
from odes.scenario.scenario import Scenario
from odes.sources import Source, as_scenario
from odes.values import Array

LEVELS = (0.2, 0.01, 0.6, 0.99)  # the shares of those at risk with which the search starts
_MOST_SINGLE_SEEDS = 12
_MOST_COURSES = 8


@dataclass(frozen=True)
class Endemic:
    """A stable endemic equilibrium. `counts` is None where only the prevalences settle.

    A compartment that only counts, such as the dead, has no equilibrium, and is NaN.
    """

    counts: pd.Series | None
    prevalence: pd.Series
    eigenvalues: Array
    state: Array | None = field(default=None, repr=False)  # internal: held at the starting size


class Search(NamedTuple):
    """The scenario's start leads to the first state, if to any; the rest are by prevalence."""

    states: list[Endemic]
    unsettled: bool  # from some start, it was not seen to fade or to come to rest
    neutral: bool  # from some start, it came to rest with cases left, in no stable state
    collapses: bool  # from some start, the population died out with the infection still in it


def by_compartment(equations: Equations, values: Array, name: str) -> pd.Series:
    """Of an equilibrium, which a counter is no part of."""
    return pd.Series(np.where(equations.counters, np.nan, values), index=equations.names, name=name)


class _Search:
    def __init__(self, equations: Equations, start: Array, parameters: Array) -> None:
        self._equations, self._start = equations, start
        try:
            self._healthy = disease_free_at(equations, start, parameters).state
        except NoTheory:  # the infection may be what holds the population in check
            self._healthy = without_cases(equations, start)
        self._people = max(self._healthy.sum(), start.sum())
        parts = populations(equations, self._people, parameters)
        self._healthy = np.where(parts.T @ (parts @ self._healthy) > 0, self._healthy, start)
        present = parts.T @ (parts @ self._healthy) > 0
        self._system = HeldSystem(equations, present, self._people, parameters)
        # Cases that nothing can happen to are left over from the start, and not endemic.
        self._changing = equations.infected & (np.abs(self._system.basis) > 1e-9).any(axis=1)
        self._stable: list[Root] = []
        self.unsettled = self.neutral = self.collapses = False

    def _has_cases(self, state: Array, share: float = 1e-10) -> bool:
        people = min(self._people, max(state.sum(), 1e-3 * self._people))
        return bool(state[self._changing].sum() > share * people)

    def seeds(self, levels: Sequence[float] = LEVELS) -> Iterator[Array]:
        """Every chain of transmission together at each level, then each alone."""
        links = np.zeros((len(self._start),) * 2)
        for flow in self._equations.flows:
            if flow.kind == Kind.CONTACT:
                links[flow.source, flow.target] = 1
        targets = np.flatnonzero(links.any(axis=0))
        plans = [(level, links) for level in levels]
        if 1 < len(targets) <= _MOST_SINGLE_SEEDS:
            plans += [(0.9, links * (np.arange(len(links)) == target)) for target in targets]
        for level, chosen in plans if targets.size else ():
            moved = (level * self._healthy / np.maximum(chosen.sum(axis=1), 1))[:, None] * chosen
            yield self._healthy - moved.sum(axis=1) + moved.sum(axis=0)

    def _course(self, state: Array) -> Iterator[Array]:
        """A stiff model can use up the solver's steps, so it goes on while the cases dwindle."""
        infected = self._equations.infected
        for _ in range(_MOST_COURSES):
            cases = []
            for waypoint in self._system.course(state):
                state = waypoint.state
                cases.append(state[infected].sum())
                yield state
            if not 1e-8 * state.sum() < cases[-1] < min(cases[0] / 10, *cases[:-1], np.inf):
                return

    def follow(self, start: Array, *, hasty: bool = False) -> Root | None:
        """The stable state that `start` leads to, or if `hasty` the first endemic one seen."""
        equations = self._equations
        for state in self._course(start):
            if 1e-14 < state.sum() < 1e-4 * self._people:
                self.collapses |= bool(state[equations.infected].sum() > 1e-3 * state.sum())
            root = next((r for r in self._stable if near(equations, r.state, state, 1e-4)), None)
            if root and (self._has_cases(root.state) or not self._has_cases(state, 1e-7)):
                return root
            # Newton's method also finds states that lie off the course, which are as welcome.
            root = self._system.root_near(state)
            if root is None:
                continue
            if root.stable and not any(
                near(equations, r.state, root.state, 1e-7) for r in self._stable
            ):
                self._stable.append(root)
            if hasty and root.stable and self._has_cases(root.state):
                return root
            if not root.repels and near(equations, root.state, state, 1e-7):
                self.neutral |= not root.stable and self._has_cases(root.state, 1e-6)
                return root if root.stable else None
        resting = np.abs(self._system.drift(state)).max() <= 1e-12 * state.sum()
        self.unsettled |= not resting and state[equations.infected].sum() > 1e-8 * state.sum()
        return None

    def endemic(self, first: Root | None = None) -> list[Endemic]:
        infected = self._equations.infected
        roots = [root for root in self._stable if self._has_cases(root.state)]

        def rank(root: Root) -> tuple[bool, float]:
            reached = first is not None and near(self._equations, root.state, first.state, 1e-6)
            return reached, root.state[infected].sum() / root.state.sum()

        return [self._describe(root) for root in sorted(roots, key=rank, reverse=True)]

    def _describe(self, root: Root) -> Endemic:
        equations, steady = self._equations, not self._system.growth(root.state).any()
        return Endemic(
            by_compartment(equations, root.state, "endemic") if steady else None,
            pd.Series(equations.prevalence(root.state), index=equations.groups, name="prevalence"),
            root.eigenvalues,
            root.state,
        )


@functools.lru_cache(maxsize=16)
def _search_all(
    equations: Equations, start: bytes, parameters: bytes
) -> tuple[_Search, Root | None]:
    search = _Search(equations, np.frombuffer(start), np.frombuffer(parameters))
    first = search.follow(np.frombuffer(start))
    for seed in search.seeds():
        search.follow(seed)
    return search, first


def with_cases(scenario: Scenario, level: float) -> Array:
    """The population with nobody infected, and then this share of those at risk infected."""
    living = scenario.living
    return next(_Search(living.equations, living.start, living.vector).seeds([level]), living.start)


def endemic_states(scenario: Scenario) -> Search:
    """Follow the ODE from the scenario's start, and from several levels of infection."""
    living = scenario.living
    if living.equations.counters_read:  # they never settle, so neither do the rates
        return Search([], unsettled=True, neutral=False, collapses=False)
    search, first = _search_all(living.equations, living.start.tobytes(), living.vector.tobytes())
    return Search(
        search.endemic(first), bool(search.unsettled), bool(search.neutral), search.collapses
    )


def some_endemic(scenario: Scenario) -> Endemic | None:
    """The first stable endemic state to turn up: quick, for curves and surfaces."""
    living = scenario.living
    return _first_found(living.equations, living.start, living.vector, LEVELS[0])


def some_stable_state(equations: Equations, start: Array, parameters: Array) -> Array | None:
    """The same, from so many cases that it is found even where a few would die out."""
    stable = _first_found(equations, start, parameters, 0.9)
    return stable.state if stable else None


def _first_found(
    equations: Equations, start: Array, parameters: Array, level: float
) -> Endemic | None:
    if equations.counters_read:
        return None
    search = _Search(equations, start, parameters)
    search.follow(next(search.seeds([level]), start), hasty=True)
    return next(iter(search.endemic()), None)


def disease_free(scenario: Source) -> pd.Series:
    """The well-mixed ODE's equilibrium without infection.

    Args:
        scenario: A built-in name, a file, a `Model` or a `Scenario`.

    Returns:
        People in each compartment; NaN for a counter that fills.

    Example:
        >>> import hivabm
        >>> round(hivabm.disease_free(hivabm.scenario("kaur-endemic"))["S_m"])
        4320
    """
    scenario = as_scenario(scenario)
    state = scenario.disease_free().state
    filling = scenario.equations.counters & (scenario.equations.drift(state, scenario.vector) > 0)
    counts = np.where(filling, np.nan, state)
    return pd.Series(counts, index=scenario.equations.names, name="disease_free")


def endemic(scenario: Source) -> Endemic | None:
    """A stable equilibrium of the well-mixed ODE, with infection present.

    Of several, it is the one that the start leads to, or else the highest; `theory` lists them all.

    Args:
        scenario: A built-in name, a file, a `Model` or a `Scenario`.

    Returns:
        Its `counts`, `prevalence` by group and `eigenvalues`; or None if none was found.

    Raises:
        InputError: If nothing settles, as in a cycle or a season.

    Example:
        >>> import hivabm
        >>> print(hivabm.endemic(hivabm.scenario("kaur-endemic")).prevalence["FSWs"].round(3))
        0.472
    """
    scenario = as_scenario(scenario)
    scenario.schedule.require_no_season("nothing comes to rest")
    if totals := scenario.equations.counters_read:
        raise NoTheory(f"a rate depends on {totals[0]}, a running total that has no equilibrium.")
    search = endemic_states(scenario)
    if search.unsettled and not search.states:
        raise NoTheory(
            "no stable endemic state was found. From one start, the ODE still had cases and had "
            "not come to rest, as far as it was followed."
        )
    return next(iter(search.states), None)


def equilibrium_table(scenario: Scenario, states: Sequence[Endemic | None]) -> pd.DataFrame:
    """A row for each state at which the counts rest. With rates that change, there is none."""
    rows = []
    if not scenario.schedule.changes_before(scenario.end):
        with contextlib.suppress(NoTheory):
            background = scenario.disease_free()
            rows += [] if background.growth.any() else [["disease-free", *background.state]]
        rows += [["endemic", *each.counts] for each in states if each and each.counts is not None]
    return pd.DataFrame(rows, columns=["equilibrium", *scenario.equations.names])
