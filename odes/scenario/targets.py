"""Settle what a layer's `partners`, `degrees`, `concurrency` and caps ask for together."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from odes.errors import InputError
from odes.scenario.degrees import (
    WITHIN,
    Shares,
    at_mean,
    concurrency_shared_out,
    degrees_shared_out,
    load_for,
    mean_of,
    pairing_weights,
    with_concurrency,
)
from odes.scenario.partnerships import NO_CAP, SIDES, Asked, PartnerGroup
from odes.values import Array


class People(NamedTuple):
    """A group's people on one side of a layer."""

    group: str
    compartments: tuple[int, ...]
    size: float
    contact: float  # as the model has it, beside the others on that side


class _Target(NamedTuple):
    degrees: Shares | None
    concurrency: float | None

    @property
    def key(self) -> str:
        """The setting that it came from; empty if there is none."""
        return "degrees" if self.degrees else "" if self.concurrency is None else "concurrency"

    def shares(self, mean: float, cap: int | None) -> Shares | None:
        if not self.key:
            return None
        shares = self.degrees or with_concurrency(mean, self.concurrency or 0, cap)
        return shares if len(shares) > 1 else None


class _Side:
    def __init__(
        self,
        where: str,
        asked: Asked,
        number: int,
        people: Sequence[People],
        spread: float,
        *,
        one_pool: bool,
    ) -> None:
        self.number, self.name, self.people = number, SIDES[number], people
        self._where, self._asked, self._spread = where, asked, spread
        self._on = "" if one_pool else f", on the {self.name} side"
        self.sizes = np.array([each.size for each in people])
        self._caps = [
            asked.max_partners.get(each.group, asked.max_partners.get(self.name)) for each in people
        ]
        self.whole = self._stated_mean(self.name)
        self._own = np.array([self._stated_mean(each.group) for each in people], dtype=float)
        self.by_degrees = self.name in asked.degrees or all(
            each.group in asked.degrees for each in people
        )

    def conflict(self, one: str, other: str, why: str, group: str = "") -> InputError:
        on = f", among {group}" if group and len(self.people) > 1 else self._on
        return InputError(f"{self._where}: {one} and {other} conflict{on}: {why}.")

    def _stated_mean(self, name: str) -> float | None:
        degrees, partners = self._asked.degrees.get(name), self._asked.partners.get(name)
        if degrees is None:
            return partners
        mean = mean_of(degrees)
        if partners is not None and abs(mean - partners) > WITHIN:
            why = f"the degrees have a mean of {mean:.3g}, and not {partners:g}. Leave one out"
            raise self.conflict("degrees", "partners", why, "" if name in SIDES else name)
        return mean

    @property
    def quotas(self) -> Array | None:
        """By group, if what was given fixes this side's partners in all."""
        if self.whole is not None:
            return np.full(len(self.people), self.whole)
        return None if np.isnan(self._own).any() else self._own

    def require_all_or_none(self) -> None:
        given = [each.group in self._asked.partners for each in self.people]
        if any(given) and self.quotas is None:
            missing = self.people[int(np.isnan(self._own).argmax())].group
            raise InputError(f"{self._where}.partners needs a number for {missing} too.")

    def means(self, mean: float, leader: str) -> Array:
        """By group. Those with no number of their own share the rest, by their contact."""
        is_free, total = np.isnan(self._own), mean * self.sizes.sum()
        stated = float(np.nansum(self._own * self.sizes))
        is_short = stated < total - WITHIN * self.sizes.sum()
        is_over = stated > total + WITHIN * self.sizes.sum()
        if self.whole is None and not is_free.any() and stated:
            return self._own * (total / stated)
        if is_over or (is_short and not is_free.any()):
            key = "degrees" if self._has_own(self._asked.degrees) else "partners"
            why = f"the groups have {stated:,.0f} partners in all, and the side has {total:,.0f}"
            raise self.conflict(f"{key} by group", leader, why)
        contact = np.array([each.contact for each in self.people]) * is_free
        contact = contact if contact @ self.sizes else 1.0 * is_free
        if not is_free.any():
            return self._own
        if is_free.all() and not np.ptp(contact):
            return np.full(len(contact), mean)
        return np.where(
            is_free, contact * max(total - stated, 0) / (contact @ self.sizes), self._own
        )

    def _has_own(self, setting: dict[str, Shares] | dict[str, float]) -> bool:
        return any(each.group in setting for each in self.people)

    def targets(
        self, mean: float, means: Array, leader: str, others: float | None
    ) -> list[_Target]:
        """By group. `others` is how many people could be someone's partner, if that is known."""
        asked = self._asked
        whole = _Target(asked.degrees.get(self.name), asked.concurrency.get(self.name))
        own = [
            _Target(asked.degrees.get(p.group), asked.concurrency.get(p.group)) for p in self.people
        ]
        if whole.key and (key := max(target.key for target in own)):
            raise self.conflict(whole.key, f"{key} by group", "give a target for one or the other")
        if whole.key:
            cap = None if None in self._caps else max(filter(None, self._caps))
            self._check(whole, mean, cap, leader, others)
            is_alike = not np.ptp(means) and len(set(self._caps)) == 1
            own = [whole] * len(own) if is_alike else self._shared_out(whole, means)
        for place, (target, people) in enumerate(zip(own, self.people, strict=True)):
            if target.key:
                self._check(target, means[place], self._caps[place], leader, others, people.group)
        return own

    def _shared_out(self, whole: _Target, means: Array) -> list[_Target]:
        if whole.degrees:
            laws = degrees_shared_out(whole.degrees, means, self.sizes, self._caps)
            targets = [_Target(law, None) for law in laws or ()]
        else:
            shares = concurrency_shared_out(whole.concurrency or 0, means, self.sizes, self._caps)
            targets = [_Target(None, share) for share in shares or ()]
        if not targets:
            listed = ", ".join(
                f"{people.group} {mean:.3g}"
                for people, mean in zip(self.people, means, strict=True)
            )
            why = f"no network has that with these means: {listed}. Give `{whole.key}` by group"
            raise self.conflict(whole.key, "the groups' partners", why)
        return targets

    def _check(
        self,
        target: _Target,
        mean: float,
        cap: int | None,
        leader: str,
        others: float | None,
        group: str = "",
    ) -> None:
        if self._spread:
            why = "each says how unequal the numbers of partners are. Leave one out"
            raise self.conflict(target.key, "activity_cv", why)
        if target.degrees is None:
            return self._check_concurrency(target.concurrency or 0, mean, cap, leader, group)
        most, several = len(target.degrees) - 1, sum(target.degrees[2:])
        if cap and most > cap:
            why = f"some would have {most} partners, and the most is {cap}"
            raise self.conflict("degrees", "max_partners", why, group)
        if target.concurrency is not None and abs(several - target.concurrency) > WITHIN / 2:
            why = f"by the degrees, {several:.3g} have two or more, and not {target.concurrency:g}"
            raise self.conflict("degrees", "concurrency", why, group)
        if others is not None and most > others:
            why = f"some would have {most} partners, among only {others:,.0f} people"
            raise self.conflict("degrees", "the population", why, group)
        return None

    def _check_concurrency(
        self, concurrent: float, mean: float, cap: int | None, leader: str, group: str
    ) -> None:
        has = f"a mean of {mean:.3g} partners"
        if cap == 1 and concurrent:
            raise self.conflict("concurrency", "max_partners", "with 1, nobody has two", group)
        if 2 * concurrent > mean + 1e-12:
            why = f"with {has}, at most {mean / 2:.3g} can have two, and not {concurrent:g}"
            raise self.conflict("concurrency", leader, why, group)
        if mean > 1 + concurrent * ((cap or 1000) - 1) + 1e-12:
            why = f"for {has}, more than {concurrent:g} must have two or more"
            raise self.conflict("concurrency", "max_partners" if cap else leader, why, group)

    def groups(
        self, mean: float, means: Array, quotas: Array, targets: list[_Target], *, drifts: bool
    ) -> list[PartnerGroup]:
        """Those that come out alike are one."""
        alike: dict[PartnerGroup, list[People]] = {}
        for place, people in enumerate(self.people):
            target, partners, cap = targets[place], float(means[place]), self._caps[place]
            shares = target.shares(partners, cap)
            law = PartnerGroup(
                names=(),
                compartments=(),
                side=self.number,
                partners=partners,
                quota=float(quotas[place]),
                cap=len(shares) - 1 if shares else cap or NO_CAP,
                shares=shares,
                floating=(target.concurrency or 0.0) if drifts and not target.degrees else 0.0,
            )
            alike.setdefault(law, []).append(people)
        return [
            (self._beside_others(law, mean) if len(alike) > 1 else law)._replace(
                names=tuple(people.group for people in members),
                compartments=tuple(sorted(c for people in members for c in people.compartments)),
            )
            for law, members in alike.items()
        ]

    def _beside_others(self, law: PartnerGroup, mean: float) -> PartnerGroup:
        load = load_for(law.partners, law.most, self._spread, pairing_weights(law.shares))
        return law._replace(proportion=law.partners / mean, eagerness=load / mean) if mean else law


def settle(
    where: str, asked: Asked, people: Sequence[Sequence[People]], spreads: Sequence[float]
) -> tuple[PartnerGroup, ...]:
    """`people` is by side, of which one pool has one."""
    is_empty = not all(sum(each.size for each in side) for side in people)
    if is_empty:
        people = [[each._replace(size=1 / len(side)) for each in side] for side in people]
    sides = [
        _Side(where, asked, number, side, spreads[number], one_pool=len(people) == 1)
        for number, side in enumerate(people)
    ]
    leader, quotas = _leader(where, sides)
    ends = sum(quota @ side.sizes for quota, side in zip(quotas, sides, strict=True))
    groups: list[PartnerGroup] = []
    for side, own, other in zip(sides[::-1], quotas[::-1], sides, strict=True):
        mean = float(ends / side.sizes.sum())
        follows = other is not side and bool(quotas[other.number].any())
        means = (
            own if side.whole is None and own.any() and not follows else side.means(mean, leader)
        )
        others = None if is_empty else other.sizes.sum() - (other is side)
        targets = side.targets(mean, means, leader, others)
        if not is_empty and any(map(_is_missed, targets, means)):
            raise _sides_conflict(where, side, other, ends, leader)
        drifts = follows or not np.allclose(own, means, rtol=1e-9)
        groups[:0] = side.groups(mean, means, own, targets, drifts=drifts)
    return tuple(groups)


def _leader(where: str, sides: list[_Side]) -> tuple[str, list[Array]]:
    """What sets the number of partnerships, and each group's quota of them, by side."""
    for side in sides:
        side.require_all_or_none()
    stated = [(side, quotas) for side in sides if (quotas := side.quotas) is not None]
    if not stated:
        raise InputError(f"{where} needs `partners`, or `degrees` for everyone on a side.")
    leading = stated if all(side.by_degrees for side, _ in stated) else stated[:1]
    by_side = [0 * side.sizes for side in sides]
    for side, quotas in leading:
        by_side[side.number] = quotas / len(leading)  # two sets of degrees each give way by half
    first = leading[0][0]
    return f"the {first.name} side's degrees" if first.by_degrees else "partners", by_side


def _is_missed(target: _Target, mean: float) -> bool:
    """Whether the degrees cannot be had at this mean."""
    if not (degrees := target.degrees):
        return False
    error = np.abs(at_mean(degrees, mean) - np.divide(degrees, sum(degrees))).max()
    return bool(error > WITHIN or mean > len(degrees) - 1 + WITHIN)


def _sides_conflict(where: str, side: _Side, other: _Side, ends: float, leader: str) -> InputError:
    ours, theirs = (ends if s.quotas is None else s.quotas @ s.sizes for s in (side, other))
    first, second = (each.sizes.sum() for each in sorted((side, other), key=lambda s: s.number))
    one = f"the {other.name} side's degrees" if other.by_degrees else leader
    return InputError(
        f"{where}: {one} and the {side.name} side's degrees conflict: the one gives {theirs:,.0f} "
        f"partnerships and the other {ours:,.0f}, with {first:,.0f} people on the first side and "
        f"{second:,.0f} on the second. Give a target for one side only, as in "
        "degrees = { first = [...] }."
    )
