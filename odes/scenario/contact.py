"""How much contact a model gives each group, read from its hazards.

Contact multiplies both what a group catches and what it passes on. A factor on only one of the two,
such as that of PrEP or of treatment, is not contact.
"""

from collections.abc import Callable, Sequence

import numpy as np

from odes.declaration.equations import Equations
from odes.declaration.parts import NOBODY, Kind
from odes.values import Array

Group = tuple[int, ...]  # its compartments
_ROUNDING = 1e-9
_CLEARLY = 0.05  # of a difference between groups


class Hazards:
    """A layer's hazards by [group at risk, group that infects], where each is at its greatest."""

    def __init__(
        self, equations: Equations, layer: str, groups: Sequence[Group], counts: Array
    ) -> None:
        self._equations, self._counts = equations, counts + _ROUNDING
        self._flows = [k for k, flow in enumerate(equations.flows) if flow.layer == layer]
        self._groups = [list(group) for group in groups]
        self._sizes = np.array([self._counts[group].sum() for group in self._groups])

    def at(self, parameters: Array) -> Array:
        equations, flows = self._equations, self._flows
        with np.errstate(all="ignore"):
            hazards = equations.coefficients(self._counts, parameters)[flows]
        by_pair = np.zeros((len(equations.names),) * 2)
        np.add.at(by_pair, (equations.sources[flows], equations.infectors[flows]), hazards)
        by_row = np.array([by_pair[group].max(axis=0) for group in self._groups])
        return np.array([by_row[:, group].max(axis=1) for group in self._groups]).T

    def contact(self, side: Sequence[int], parameters: Array) -> Array:
        """Of these groups, which make up a side, relative to the largest."""
        hazards = self.at(parameters)
        rows, columns = hazards[side], hazards[:, side].T
        if not (np.ptp(rows, axis=0).any() or np.ptp(columns, axis=0).any()):
            return np.ones(len(side))
        protections, multipliers = self._one_sided(parameters)
        unprotected = _with(parameters, protections, 0.0)
        plain = self._common_part(side, _with(unprotected, multipliers, 1.0))
        if np.abs(plain - 1).max() > _CLEARLY:
            return plain
        # No one factor is on both, but two may say the same, as in c_i sum(rho_ij I_j/N_j).
        return self._common_part(side, unprotected)

    def _one_sided(self, parameters: Array) -> tuple[list[int], list[int]]:
        """The parameters that multiply only some rows, or only some columns.

        First those that do nothing at 0, as e in 1 - e; then those that are a factor themselves.
        """
        usual = parameters * 0.9 + 0.01  # so that no 0 or 1 hides a factor
        before = self.at(usual)
        meet = before > 0

        def effect(index: int, value: float) -> Array:
            after = self.at(_with(usual, [index], value))
            return np.where(meet, after / np.where(meet, before, 1), np.nan)

        protections, multipliers = list[int](), list[int]()
        for index in range(len(self._equations.parameter_names)):
            if _is_one_sided(effect(index, usual[index] / 2)):
                at_zero = effect(index, 0.0)[meet]
                is_protection = np.isfinite(at_zero).all() and at_zero.min() > 0
                (protections if is_protection else multipliers).append(index)
        return protections, multipliers

    def _common_part(self, side: Sequence[int], parameters: Array) -> Array:
        """Of two ratios that go the same way, the one that is nearer to 1."""
        hazards, sizes = np.nan_to_num(self.at(parameters)), self._sizes
        catching, passing = (hazards @ sizes)[side], (sizes @ hazards)[side]
        does_both = (catching > 0) & (passing > 0)
        if not does_both.any():
            return np.ones(len(side))
        largest = np.argmax(sizes[side] * does_both)
        ratios = catching / catching[largest], passing / passing[largest]
        common = np.median([*ratios, np.ones(len(side))], axis=0)
        has_cases = [self._equations.infected[self._groups[group]].any() for group in side]
        abstains = has_cases & (catching == 0) & (passing == 0)
        return np.where(does_both, _rounded(common), 1.0 - abstains)


def _with(parameters: Array, places: list[int], value: float) -> Array:
    changed = parameters.copy()
    changed[places] = value
    return changed


def _rounded(ratios: Array) -> Array:
    """So that groups which differ only by rounding are alike."""
    return np.array([float(f"{ratio:.8g}") for ratio in ratios])


def _is_one_sided(factors: Array) -> bool:
    """Whether these go by row alone or by column alone, with some but not all of them 1."""
    is_changed = np.abs(factors[~np.isnan(factors)] - 1) > _ROUNDING
    if is_changed.all() or not is_changed.any():
        return False
    spreads = (np.fmax.reduce(factors, axis) - np.fmin.reduce(factors, axis) for axis in (0, 1))
    return any(np.nan_to_num(spread).max() < _ROUNDING for spread in spreads)


def classes_within(equations: Equations, group: Group, size: Callable[[int], float]) -> list[Group]:
    """Split a group by where infection takes people. Each class begins with its most at risk.

    A later stage joins the class that reaches it soonest.
    """
    inside = [f for f in equations.flows if f.source in group and f.target in group]
    leader = dict.fromkeys(group, NOBODY)
    for flow in sorted(inside, key=lambda flow: -size(flow.source)):
        if flow.kind == Kind.CONTACT:
            known = [leader[end] for end in (flow.source, flow.target) if leader[end] != NOBODY]
            leader[flow.source] = leader[flow.target] = known[0] if known else flow.source
    moves = [flow for flow in inside if flow.kind == Kind.MOVE]
    while onward := [f for f in moves if leader[f.source] != NOBODY == leader[f.target]]:
        leader |= {flow.target: leader[flow.source] for flow in onward}
    leaders = sorted(set(leader.values()) - {NOBODY}, key=size, reverse=True)
    if len(leaders) < 2:
        return [group]
    leader = {c: leaders[0] if first == NOBODY else first for c, first in leader.items()}
    return [(first, *(c for c in group if leader[c] == first != c)) for first in leaders]
