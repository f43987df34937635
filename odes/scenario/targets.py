"""Settle what a layer's `partners`, `degrees`, `concurrency` and caps ask for together."""

from typing import NamedTuple

import numpy as np

from odes.errors import InputError
from odes.scenario.degrees import WITHIN, Shares, at_mean, mean_of, with_concurrency

SIDES = ("first", "second")


class Asked(NamedTuple):
    """Of one side, as the user gave it."""

    degrees: Shares | None
    concurrency: float | None
    max_partners: int | None
    activity_cv: float


class Settled(NamedTuple):
    partners: float  # the first side's mean, at the start
    quotas: tuple[float, float]  # the partnerships that each person of a side accounts for
    shares: tuple[Shares | None, Shares | None]
    asked: list[Asked]
    partners_asked: float | None


class Targets:
    def __init__(self, where: str, sides: list[Asked], sizes: list[int], one_pool: bool) -> None:
        self._where, self._sides, self._one_pool = where, sides, one_pool
        self._sizes = sizes if all(sizes) else [1, 1]
        self._is_empty = not all(sizes)

    def _conflict(self, one: str, other: str, side: int | None, why: str) -> InputError:
        on = "" if side is None or self._one_pool else f", on the {SIDES[side]} side"
        return InputError(f"{self._where}: {one} and {other} conflict{on}: {why}.")

    def settle(self, partners: float | None) -> Settled:
        first, second = (mean_of(side.degrees) if side.degrees else None for side in self._sides)
        if first is not None and partners is not None and abs(first - partners) > WITHIN:
            why = f"the degrees have a mean of {first:.3g}, and not {partners:g}. Leave one out"
            raise self._conflict("degrees", "partners", 0, why)
        if first is not None:
            leader, quotas = "the first side's degrees", (first, 0.0)
            if second is not None and not self._one_pool:  # each gives way by half
                quotas = first / 2, second / 2
        elif partners is not None:
            leader, quotas = "partners", (partners, 0.0)
        elif second is not None:
            leader, quotas = "the second side's degrees", (0.0, second)
        else:
            raise InputError(f"{self._where} needs `partners` beside `concurrency`.")
        means = np.dot(quotas, self._sizes) / self._sizes
        shares = [self._shares(side, float(means[side]), leader) for side in (1, 0)]
        return Settled(float(means[0]), quotas, (shares[1], shares[0]), self._sides, partners)

    def _shares(self, side: int, mean: float, leader: str) -> Shares | None:
        asked = self._sides[side]
        if asked.degrees is None and asked.concurrency is None:
            return None
        if asked.activity_cv:
            key = "degrees" if asked.degrees else "concurrency"
            why = "each says how unequal the numbers of partners are. Leave one out"
            raise self._conflict(key, "activity_cv", side, why)
        if asked.degrees:
            self._check_degrees(side, asked.degrees, mean, leader)
        shares = asked.degrees or self._from_concurrency(side, asked.concurrency or 0, mean, leader)
        return shares if len(shares) > 1 else None

    def _check_degrees(self, side: int, degrees: Shares, mean: float, leader: str) -> None:
        asked, most, several = self._sides[side], len(degrees) - 1, sum(degrees[2:])
        if asked.max_partners and most > asked.max_partners:
            why = f"some would have {most} partners, and the most is {asked.max_partners}"
            raise self._conflict("degrees", "max_partners", side, why)
        if asked.concurrency is not None and abs(several - asked.concurrency) > WITHIN / 2:
            why = f"by the degrees, {several:.3g} have two or more, and not {asked.concurrency:g}"
            raise self._conflict("degrees", "concurrency", side, why)
        if self._is_empty:
            return
        if most > (others := self._sizes[1 - side] - self._one_pool):
            why = f"some would have {most} partners, among only {others:,} people"
            raise self._conflict("degrees", "the population", side, why)
        error = np.abs(at_mean(degrees, mean) - np.divide(degrees, sum(degrees))).max()
        if error > WITHIN or mean > most + WITHIN:
            ours = mean_of(degrees) * self._sizes[side]
            other = self._sides[1 - side].degrees
            theirs = (mean_of(other) * self._sizes[1 - side]) if other else mean * self._sizes[side]
            one = f"the {SIDES[1 - side]} side's degrees" if other else leader
            why = (
                f"the one gives {theirs:,.0f} partnerships and the other {ours:,.0f}, with "
                f"{self._sizes[0]:,} people on the first side and {self._sizes[1]:,} on the "
                "second. Give a target for one side only, as in degrees = { first = [...] }"
            )
            raise self._conflict(one, f"the {SIDES[side]} side's degrees", None, why)

    def _from_concurrency(self, side: int, concurrent: float, mean: float, leader: str) -> Shares:
        cap, has = self._sides[side].max_partners, f"a mean of {mean:.3g} partners"
        if cap == 1 and concurrent:
            raise self._conflict("concurrency", "max_partners", side, "with 1, nobody has two")
        if 2 * concurrent > mean + 1e-12:
            why = f"with {has}, at most {mean / 2:.3g} can have two, and not {concurrent:g}"
            raise self._conflict("concurrency", leader, side, why)
        if mean > 1 + concurrent * ((cap or 1000) - 1) + 1e-12:
            why = f"for {has}, more than {concurrent:g} must have two or more"
            raise self._conflict("concurrency", "max_partners" if cap else leader, side, why)
        return with_concurrency(mean, concurrent, cap)
