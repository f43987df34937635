"""Where the population settles with nobody infected, and what a first case meets there."""

import functools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from odes.declaration.equations import Equations
from odes.declaration.parts import NOBODY, Kind
from odes.errors import NoTheory
from odes.invasion.invariants import active_flows, populations
from odes.invasion.limits import without_a_limit
from odes.invasion.next_generation import Invasion, invasion_at, reachable
from odes.invasion.steady_states import HeldSystem, near
from odes.values import Array


def without_cases(equations: Equations, start: Array) -> Array:
    """The start with each case back where cases like it come from, in its group if possible."""
    size, infected = len(start), equations.infected
    moves, infections = np.zeros((size, size)), np.zeros((size, size))
    for flow in equations.flows:
        if flow.kind == Kind.CONTACT:
            infections[flow.source, flow.target] = 1
        elif flow.kind == Kind.MOVE and infected[flow.target]:
            moves[flow.source, flow.target] = 1
    origins = infections @ reachable(moves) > 0
    healthy = np.where(infected, 0.0, start)
    before = healthy.copy()
    for index in np.flatnonzero(infected & (start > 0)):
        in_group = equations.members[equations.members[:, index].argmax()] & ~infected
        elsewhere = origins[:, index] & (not before[in_group].any())
        choices = (
            in_group & origins[:, index],
            in_group & infections.any(axis=1),
            elsewhere,
            in_group,
        )
        homes = next((choice for choice in choices if choice.any()), None)
        if homes is None:  # its group's only uninfected compartment is a counter
            continue
        weights = before * homes if before[homes].any() else homes
        healthy += start[index] * weights / weights.sum()
    return healthy


@dataclass(frozen=True)
class DiseaseFree:
    """A population that grows or shrinks for ever has its settled shares, at its starting size."""

    equations: Equations
    parameters: Array
    healthy: Array  # the start, without its cases
    state: Array
    growth: Array  # of each compartment's population, a year

    @cached_property
    def cases(self) -> Invasion:
        """The rates for numbers of cases, in `state`."""
        return invasion_at(self.equations, self.state, self.parameters)

    @cached_property
    def shares(self) -> Invasion:
        """The rates for prevalence."""
        return self.cases.diluted(self.growth[self.equations.infected])

    @cached_property
    def grows_alike(self) -> bool:
        rates = self.growth[self.state > 0]
        return not rates.any() or bool(np.ptp(rates) <= 1e-9 * np.abs(rates).max())

    @cached_property
    def steady_in_cases(self) -> bool:
        """Whether `cases` stay the same as the populations change size."""
        return self._stays_the_same(0 * self.growth)

    @cached_property
    def steady_in_shares(self) -> bool:
        return self._stays_the_same(self.growth)

    def _stays_the_same(self, frame: Array) -> bool:
        if not self.growth.any():
            return True
        among = np.ix_(*[self.cases.infectious] * 2)
        for years in np.array([1, 6]) / np.abs(self.growth).max():
            later = self.state * np.exp(self.growth * years)
            units = np.exp(frame * years)[self.equations.infected]
            rates = invasion_at(self.equations, later, self.parameters)
            generator = rates.generator * np.outer(units, 1 / units)
            if not np.allclose(generator[among], self.cases.generator[among], 1e-7, 1e-14):
                return False
        return True

    @cached_property
    def in_shares(self) -> bool:
        """Whether R0 is that of prevalence, as no one number of cases has a threshold."""
        if self.grows_alike:
            return False
        carrying = self.growth[self.equations.infected][self.cases.infectious]
        alike = not carrying.size or np.ptp(carrying) <= 1e-9 * np.abs(self.growth).max()
        if alike and self.steady_in_cases:
            return False
        if self.steady_in_shares:
            return True
        raise NoTheory(
            f"the groups grow at different rates ({self.growth_in_words}), and contact changes "
            "with their sizes, so neither cases nor prevalence have a fixed threshold."
        )

    @property
    def growth_by_group(self) -> dict[str, float]:
        rates = self.growth[self.equations.members.argmax(axis=1)]
        return dict(zip(self.equations.groups, rates.tolist(), strict=True))

    @property
    def growth_in_words(self) -> str:
        return ", ".join(f"{g} {100 * r:+.3g}% a year" for g, r in self.growth_by_group.items())

    @cached_property
    def invasion(self) -> Invasion:
        """The rates that R0 is taken from."""
        if dwindled := self._missed_groups():
            raise NoTheory(
                f"the groups change size at different rates: {' and '.join(dwindled)} dwindle "
                "away, and yet transmission depends on the last few of them."
            )
        return self.shares if self.in_shares else self.cases

    def _missed_groups(self) -> list[str]:
        """The groups that empty, if the R0 with a trace of them is not the R0 with none."""
        equations, members = self.equations, self.equations.members
        gone = (members @ self.healthy > 0) & (members @ self.state == 0)
        if not gone.any():
            return []
        trace = self.state + 1e-24 * self.healthy * members[gone].any(axis=0)
        transmitting = np.append(self.parameters[:-1], 1.0)
        states = trace, self.state
        with_trace, without = (invasion_at(equations, x, transmitting).r0() for x in states)
        if np.isclose(with_trace, without, rtol=1e-6):
            return []
        return [group for group, empty in zip(equations.groups, gone, strict=True) if empty]

    def after_shrinking(self) -> "DiseaseFree":
        """Where only some populations shrink, the true equilibrium if a first case can tell."""
        if self.grows_alike or self.growth.max() > 0:
            return self
        state = np.where(self.growth < 0, 0.0, self.state)
        limit = DiseaseFree(self.equations, self.parameters, self.healthy, state, 0 * self.growth)
        try:
            return self if limit._missed_groups() else limit
        except NoTheory:
            return self


def _ever_occupied(equations: Equations, healthy: Array, parameters: Array) -> Array:
    present = healthy > 0
    while True:
        filled = equations.targets[active_flows(equations, present, healthy.sum(), parameters)]
        filled = filled[filled != NOBODY]
        if present[filled].all():
            return present
        present[filled] = True


def _settle(equations: Equations, healthy: Array, parameters: Array) -> DiseaseFree:
    if equations.imported(healthy, parameters):
        raise NoTheory(
            "there is no disease-free state, and no lasting extinction: infected people keep "
            "arriving from outside."
        )
    if fault := without_a_limit(equations, healthy, parameters):
        raise NoTheory(f"there is no disease-free state: {fault}.")
    present, people = _ever_occupied(equations, healthy, parameters), healthy.sum()
    system = HeldSystem(equations, present, people, parameters)
    for waypoint in system.course(healthy, rtol=1e-10):
        root = system.root_near(waypoint.state)
        if root is None:
            continue
        # A linear system has at most one stable state. Of others, only the trajectory can tell.
        reached = near(equations, root.state, waypoint.state, 1e-4 if root.stable else 1e-9)
        if (root.stable and system.affine) or (reached and not root.repels):
            parts = populations(equations, people, parameters)
            rates = (parts * root.state) @ system.growth(root.state) / (parts @ root.state + 1e-300)
            background = DiseaseFree(equations, parameters, healthy, root.state, rates @ parts)
            return background.after_shrinking()
    raise NoTheory("there is no disease-free equilibrium: the population never settles.")


@functools.lru_cache(maxsize=64)
def _remembered(equations: Equations, start: bytes, parameters: bytes) -> DiseaseFree | str:
    try:
        healthy = without_cases(equations, np.frombuffer(start))
        return _settle(equations, healthy, np.frombuffer(parameters))
    except NoTheory as reason:
        return str(reason)


def disease_free_at(equations: Equations, start: Array, parameters: Array) -> DiseaseFree:
    """Solve f(x) = g x among the uninfected, keeping what the equations conserve of `start`."""
    background = _remembered(equations, start.astype(float).tobytes(), parameters.tobytes())
    if isinstance(background, str):
        raise NoTheory(background)
    return background
