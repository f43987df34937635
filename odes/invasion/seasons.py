"""A first case where rates repeat: Floquet's theory, and the R0 that follows from it.

R0 is the number by which new cases must be divided for the Floquet multiplier to be 1 (Bacaer and
Guernaoui, 2006; Wang and Zhao, 2008). Any other trend is held at its starting value.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.integrate import odeint
from scipy.linalg import expm, orth
from scipy.optimize import brentq

from odes.declaration.equations import Equations
from odes.errors import NoTheory
from odes.invasion.disease_free import DiseaseFree, disease_free_at
from odes.invasion.next_generation import Invasion
from odes.values import Array

_GAUSS = 0.5 + np.array([-1, 1]) * math.sqrt(3) / 6  # two nodes in each piece of the period
_MOST_ENTRIES = 2_000_000  # in all the matrices of one period


@dataclass(frozen=True, eq=False)
class SeasonalInvasion:
    """The rates of `Invasion` through one period, at two nodes in each piece of it."""

    cuts: Array  # years from the start
    rates: list[Invasion]

    @property
    def period(self) -> float:
        return float(self.cuts[-1])

    @cached_property
    def mean(self) -> Invasion:
        weights = np.repeat(np.diff(self.cuts), 2) / (2 * self.period)
        parts = zip(*(rates[:3] for rates in self.rates), strict=True)
        return Invasion(*(np.tensordot(weights, np.array(part), 1) for part in parts))

    def with_contact(self, factor: float) -> "SeasonalInvasion":
        return replace(self, rates=[rates.with_contact(factor) for rates in self.rates])

    def among(self, types: Array) -> "SeasonalInvasion":
        return replace(self, rates=[rates.among(types) for rates in self.rates])

    @cached_property
    def births(self) -> Array:
        return np.array([rates.births for rates in self.rates])

    @cached_property
    def transitions(self) -> Array:
        return np.array([rates.transitions for rates in self.rates])

    def growth(self, divisor: float = 1.0, among: Array | None = None) -> float:
        """The top Floquet exponent, a year, with new cases divided by `divisor`."""
        generators = self.births / divisor - self.transitions
        if among is not None:
            generators = generators[:, among][:, :, among]
        return _log_multiplier(generators, np.diff(self.cuts)) / self.period

    @property
    def swing(self) -> float:
        """About the factor between the most and the fewest cases in a period, growth apart."""
        among = self.mean.infectious
        growths = np.array([rates.growth_by_type()[among].max() for rates in self.rates])
        weights = np.repeat(np.diff(self.cuts), 2) / 2
        excess = growths - growths @ weights / self.period
        return float(np.exp(min(np.ptp(np.cumsum(excess * weights)), 700)))

    def between(self, piece: int, share: float) -> tuple[Array, Array]:
        """The births and the transitions, that far through one piece of the period."""
        late = (share - _GAUSS[0]) / (_GAUSS[1] - _GAUSS[0])
        births, transitions = (
            (1 - late) * each[2 * piece] + late * each[2 * piece + 1]
            for each in (self.births, self.transitions)
        )
        return births, transitions

    def r0(self) -> float:
        guess, among = self.mean.r0(), self.mean.infectious
        return guess and _root(lambda divisor: -self.growth(divisor, among), guess)

    def factor_for(self, r0: float) -> float:
        """The factor on contact that gives this R0."""
        if self.rates[0].inherited is None and (present := self.r0()):
            return r0 / present
        if (least := self.with_contact(0).r0()) > r0:
            raise NoTheory(f"transmission without contact alone gives {least:.4g}.")
        if not self.with_contact(1e6).mean.r0() > 1.001 * least:
            raise NoTheory("a first case has no transmission by contact that can give that.")
        among = self.mean.infectious
        return r0 and _root(lambda factor: self.with_contact(factor).growth(r0, among), 1.0)


def _root(rising: Callable[[float], float], guess: float) -> float:
    rising = functools.cache(rising)
    low, high = guess / 1.01, guess * 1.01
    for _ in range(30):
        if rising(low) <= 0 <= rising(high):
            return float(brentq(rising, low, high, xtol=1e-300, rtol=1e-14))
        low, high = (low / 2, low) if rising(low) > 0 else (high, 2 * high)
    raise NoTheory("no factor on transmission brings the Floquet multiplier to 1.")


def _log_multiplier(generators: Array, lengths: Array) -> float:
    """By the commutator-free Magnus method of order 4, along the line through each two nodes."""
    size, early, late = generators.shape[1], generators[0::2], generators[1::2]
    if not size:
        return 0.0
    needed = np.abs(generators).sum(axis=2).max() * lengths.max()
    parts = int(np.clip(np.ceil(needed), 1, max(min(_MOST_ENTRIES // generators.size, 64), 1)))
    # Each part is two half steps, with the rates of a sixth of it from either end.
    places = (np.arange(parts)[:, None] + [1 / 6, 5 / 6]).reshape(-1, 1, 1) / parts
    slopes = (late - early) / np.ptp(_GAUSS)
    steps = early[:, None] + slopes[:, None] * (places - _GAUSS[0])
    steps = (steps * lengths.reshape(-1, 1, 1, 1) / (2 * parts)).reshape(-1, size, size)
    shifts = np.einsum("kii->ki", steps).max(axis=1)
    factors, scale = expm(steps - shifts[:, None, None] * np.eye(size)), float(shifts.sum())
    while len(factors) > 1:  # multiplied in pairs, and kept from overflowing
        paired = len(factors) // 2 * 2
        factors = np.concatenate([factors[0:paired:2] @ factors[1:paired:2], factors[paired:]])
        norms = np.abs(factors).max(axis=(1, 2), keepdims=True)
        factors, scale = factors / norms, scale + float(np.log(norms).sum())
    if not np.isfinite(factors).all():
        raise NoTheory("the rates are too large for the Floquet multiplier to be found.")
    return scale + math.log(np.abs(np.linalg.eigvals(factors[0])).max())


def _orbit(rest: DiseaseFree, vector_at: Callable[[float], Array], times: Array) -> Array:
    """[time, compartment]: the cycle of the uninfected, by Newton's method from `rest`."""
    equations, free = rest.equations, ~rest.equations.infected
    size, state, counts = int(free.sum()), np.zeros(len(free)), rest.state[free]

    def slope(y: Array, year: float) -> Array:
        state[free], vector = y[:size], vector_at(year)
        spread = equations.jacobian(state, vector)[np.ix_(free, free)] @ y[size:].reshape(size, -1)
        return np.concatenate([equations.drift(state, vector)[free], spread.ravel()])

    for _ in range(12):
        start = np.concatenate([counts, np.eye(size).ravel()])
        path = odeint(slope, start, times, tcrit=times, rtol=1e-11, atol=1e-11, mxstep=5000)
        gap, closing = path[-1, :size] - counts, np.eye(size) - path[-1, size:].reshape(size, -1)
        if np.abs(gap).max() <= 1e-9 * counts.sum():
            return path[:, :size] @ np.eye(len(free))[free]
        movable = orth(closing, rcond=1e-7)  # which leaves alone what the equations conserve
        counts = counts + movable @ np.linalg.lstsq(closing @ movable, gap, rcond=None)[0]
    raise NoTheory("with nobody infected, the population was not found to settle into a cycle.")


def seasonal_invasion(
    equations: Equations, start: Array, cuts: Array, vectors_at: Callable[[Array], Array]
) -> SeasonalInvasion:
    """`cuts` span one period from the start, and `vectors_at` gives the parameters within it."""
    years = cuts[-1]
    nodes = (cuts[:-1, None] + np.diff(cuts)[:, None] * _GAUSS).ravel()
    vectors = vectors_at(nodes)
    varies = np.ptp(vectors, axis=0) > 0
    mean = np.where(varies, np.repeat(np.diff(cuts), 2) @ vectors / (2 * years), vectors[0])
    rest = disease_free_at(equations, start, mean)
    drifts = np.array([equations.drift(rest.state, vector) for vector in vectors])
    states = np.tile(rest.state, (len(nodes), 1))
    if np.ptp(drifts, axis=0).max() * years > 1e-12 * rest.state.sum():
        if np.abs(rest.growth).max() * years > 1e-7:
            raise NoTheory("the population both follows the season and changes size for ever.")
        times = np.union1d(cuts, nodes)
        cycle = _orbit(rest, lambda year: vectors_at(np.array([year]))[0], times)
        states = cycle[np.searchsorted(times, nodes)]
    then = [replace(rest, parameters=v, state=x) for v, x in zip(vectors, states, strict=True)]
    rates = [each.shares if rest.in_shares else each.cases for each in then]
    if min(min(each.births.min(initial=0), each.moves.min(initial=0)) for each in rates) < -1e-9:
        raise NoTheory("a rate is negative for part of the period.")
    return SeasonalInvasion(cuts, rates)
