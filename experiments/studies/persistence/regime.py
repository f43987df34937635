"""What the theory can tell of a scenario's long run, before a method is chosen."""

import contextlib
import math
from functools import cached_property

import numpy as np

from abm.shared.batch import Stop
from abm.shared.limits import Size, expected_size
from experiments.studies.starts import outbreak_shape
from odes import Scenario
from odes.declaration.parts import NOBODY
from odes.errors import NoTheory
from odes.invasion.disease_free import without_cases
from odes.invasion.next_generation import reachable
from odes.scenario.held import held_at
from odes.theory.branching import eventual_survival
from odes.theory.interface import theory_for
from odes.theory.long_run import Fate, LongRun, has_one_epidemic
from odes.theory.noise import stationary_covariance
from odes.theory.subpopulations import Pocket, separate_pocket
from odes.theory.wkb import OptimalPath, optimal_path_from
from odes.values import Array, whole_people


def _links(scenario: Scenario) -> tuple[Array, Array]:
    """[from, to] for the moves that can happen, NOBODY being the way out; and who can transmit."""
    equations, size, active = scenario.equations, len(scenario.initial), scenario.active_flows
    moves, transmits = np.zeros((size + 1, size + 1)), np.zeros(size + 1, dtype=bool)
    stays = np.append(equations.infected, False)[equations.targets]
    of_cases = active & np.append(equations.infected, False)[equations.sources]
    moves[equations.sources[of_cases], np.where(stays, equations.targets, NOBODY)[of_cases]] = 1
    transmits[equations.infectors[active]] = True
    for vector in scenario.vectors:
        gives_birth = equations.inheritance(scenario.start + 1, vector).any(axis=1)
        transmits[:-1] |= equations.infected & gives_birth
    for source, target, _ in scenario.campaigns:
        if source != NOBODY and equations.infected[source]:
            moves[source, target if equations.infected[target] else NOBODY] = 1
    transmits[NOBODY] = False
    return moves, transmits


def carriers_of(scenario: Scenario) -> Array:
    """The compartments whose people can transmit, now or later; if none can, all the infected."""
    moves, transmits = _links(scenario)
    carriers = (reachable(moves) @ transmits)[:-1]
    return carriers if carriers.any() and not scenario.subclass else scenario.equations.infected


def until_gone(scenario: Scenario) -> Stop:
    return Stop(tuple(np.where(carriers_of(scenario), -1.0, 0.0)), -0.5)


def _rounded(scenario: Scenario, counts: Array) -> dict[str, int]:
    """A closed group keeps its size."""
    whole = np.zeros(len(counts), dtype=int)
    for block in scenario.equations.blocks:
        whole[block] = whole_people(counts[block])
    return dict(zip(scenario.initial, whole.tolist(), strict=True))


class Regime:
    """Under the parameters after the last change. Nothing more changes in `scenario`."""

    def __init__(self, scenario: Scenario) -> None:
        self.restless = scenario.schedule.keeps_changing()
        self._given = scenario
        held = held_at(scenario, scenario.epochs[-1].begins)
        # A counter would fill for as long as the infection lasts. A subclass may read one.
        self.scenario = held if held.subclass else held.living
        self.theory = theory_for(self.scenario)

    @cached_property
    def carriers(self) -> Array:
        return carriers_of(self.scenario)

    @cached_property
    def r0(self) -> float | None:
        with contextlib.suppress(NoTheory):
            if not self.restless:
                return self.theory.r0()
            if not self._given.schedule.changes_but_seasons():
                return theory_for(self._given).r0()
        return None

    @cached_property
    def long_run(self) -> LongRun:
        """Of the declared model, with its network and stage durations."""
        return self.theory.long_run()

    @property
    def fades(self) -> bool:
        """Whether the infection is known to go in a large population too."""
        invades = self.r0 is not None and self.r0 > 1 + 1e-9
        return self.long_run.fades and not (invades or self.scenario.subclass or self.restless)

    @cached_property
    def obstacle(self) -> str | None:
        """Why there is no quasi-stationary state to measure from."""
        scenario, fate = self.scenario, self.long_run.fate
        if scenario.imports_cases:
            return "infected people keep arriving from outside, so no extinction lasts"
        if self.restless:
            names, is_one = " and ".join(self.restless), len(self.restless) == 1
            return f"{names} {'goes' if is_one else 'go'} on changing after the scenario's end"
        if scenario.subclass:  # its rules can cure, recruit or remove anyone
            return None
        ways_out = reachable(_links(scenario)[0])[:-1] @ np.append(~self.carriers, True)
        if not ways_out[self.carriers].all():
            return "some people never stop being infectious, so the infection need not end"
        if has_one_epidemic(scenario):
            return "nothing replaces the people at risk, so there is one epidemic and no more"
        if fate is Fate.ENDEMIC:
            return None
        if fate is Fate.GROWS:
            return "the population and its cases grow without limit, so it may last for ever"
        dying = "the population itself dies out, and the infection with it"
        if fate is Fate.COLLAPSES:
            return dying
        try:
            healthy = scenario.disease_free()
        except NoTheory as reason:
            return str(reason).rstrip(".")
        if not healthy.state.any():
            return dying
        if healthy.growth.any():
            return f"the groups never stop changing size ({healthy.growth_in_words})"
        if fate is Fate.RESTS:
            return "the ODE comes to rest on a line of equilibria, and has no one endemic state"
        return None

    @cached_property
    def pocket(self) -> Pocket | None:
        """A part that may lose the infection long before the rest does."""
        counts = self.long_run.counts
        return None if counts is None else separate_pocket(self.scenario.living, counts)

    @property
    def falls_apart(self) -> bool:
        """Whether a part that has lost the infection stays free for many relaxation times.

        On pairs of towns, splitting matched the master equation up to 7 of them. From 13 on, its
        times were too long.
        """
        pocket = self.pocket
        return pocket is not None and pocket.reseeding > 5 * self.long_run.relaxation

    @cached_property
    def optimal_path(self) -> OptimalPath | None:
        """Of a well-mixed model whose counts have a stationary spread."""
        scenario = self.scenario
        endemic = None
        with contextlib.suppress(NoTheory):
            endemic = None if scenario.subclass or self.falls_apart else self.theory.endemic()
        if endemic is None or endemic.state is None or not endemic.state[self.carriers].any():
            return None
        weights = 0.1 * self.carriers
        try:
            stationary_covariance(self.scenario, endemic.state)
        except NoTheory:
            return None
        with contextlib.suppress(NoTheory):
            survival = np.minimum(eventual_survival(scenario.disease_free().cases), 0.99)
            if survival.any():
                least = 1e-3 * survival.max()
                weights[scenario.equations.infected] = -np.log1p(-np.maximum(survival, least))
        return optimal_path_from(scenario, endemic, weights * self.carriers)

    @cached_property
    def relaxation(self) -> float:
        """Roughly the years in which the process forgets its start; infinite if unknown."""
        slowest = self.long_run.relaxation
        durations = [layer.duration for layer in self.scenario.network.values()]
        forgetting = slowest + max((min(years, slowest) for years in durations), default=0)
        return max(forgetting, self.pocket.reseeding) if self.pocket else forgetting

    @property
    def log_years(self) -> float | None:
        """The large-population approximation, with a guess for the factor in front."""
        if self.optimal_path is None or not self.optimal_path.solved:
            return None
        return self.optimal_path.action + math.log(self.relaxation)

    @cached_property
    def start(self) -> Scenario:
        """Near the quasi-stationary state: the endemic one, but never too few cases."""
        scenario = self.scenario
        if scenario.graphs:
            return self.scenario
        counts = scenario.start if self.long_run.counts is None else self.long_run.counts
        with contextlib.suppress(NoTheory):
            shape = np.nan_to_num(outbreak_shape(self.scenario)) * self.carriers
            few = min(2 / (abs(self.theory.r0() - 1) + 1e-9), math.sqrt(shape.sum()))
            if shape.any() and (self.fades or counts[self.carriers].sum() < few):
                healthy = scenario.disease_free().state
                if self.long_run.counts is not None:  # or else a whole epidemic would come first
                    healthy = without_cases(scenario.equations, counts)
                counts = self._with_cases(healthy, shape * few / shape.sum())
        if not np.floor(counts[self.carriers] + 1e-9).any():
            one = np.arange(len(counts)) == np.where(self.carriers, counts, -1).argmax()
            counts = self._with_cases(without_cases(scenario.equations, counts), 1.0 * one)
        return self.scenario.replaced(initial=_rounded(scenario, counts))

    def _with_cases(self, healthy: Array, cases: Array) -> Array:
        members = self.scenario.equations.members
        taken = np.minimum((members @ cases) / (members @ healthy + 1e-300), 1)
        return healthy * (1 - taken @ members) + cases

    @cached_property
    def yearly(self) -> Size:
        """A year's events, in that state."""
        size = expected_size(self.start.replaced(years=10.0))
        return Size(size.people, max(size.events / 10, 1e-3))
