"""Find parts of a population that each keep the infection going, and seldom infect each other.

Such parts lose it one after the other, and the first to do so may stay free for ages. The
quasi-stationary state then takes that long to form, and no one path leads to extinction.
"""

import contextlib
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from odes.errors import NoTheory
from odes.invasion.next_generation import invasion_from
from odes.scenario.scenario import Scenario
from odes.values import Array

WEAK = 0.05  # the share of a part's new cases that come from outside it


class Pocket(NamedTuple):
    compartments: list[str]
    share: float  # of its new cases that come from outside
    reseeding: float  # the mean years between those


def _tightly_linked(flux: Array) -> Iterator[Array]:
    """The sets that infect each other, as ever weaker links are allowed for."""
    shares = flux / (flux.sum(axis=0) + 1e-300)
    for least in np.geomspace(0.3, 1e-9, 30):
        count, label = connected_components(shares > least, connection="strong")
        yield from (label == part for part in range(count))


def separate_pocket(scenario: Scenario, endemic: Array) -> Pocket | None:
    """The part that the rest reseeds least often, where both could keep the infection alone."""
    equations, infected = scenario.equations, scenario.equations.infected
    rates = invasion_from(equations, endemic, equations.coefficients(endemic, scenario.vector))
    inherited = equations.inheritance(endemic, scenario.vector)[np.ix_(infected, infected)]
    # [i, j]: the cases a year that those in i give to j, by infecting or by moving.
    births = endemic[infected, None] * (rates.births + inherited)
    flux = births + endemic[infected, None] * rates.moves

    def from_outside(part: Array) -> tuple[float, float]:
        inflow, within = flux[np.ix_(~part, part)].sum(), births[np.ix_(part, part)].sum()
        return inflow, inflow / (inflow + within) if within else 1.0

    def lasts_alone(part: Array) -> bool:
        with contextlib.suppress(NoTheory):
            generator = scenario.disease_free().cases.generator[np.ix_(part, part)]
            if np.linalg.eigvals(generator).real.max() > 0:
                return True
        return from_outside(part)[1] < WEAK

    candidates = []
    for part in {part.tobytes(): part for part in _tightly_linked(flux)}.values():
        inflow, share = from_outside(part)
        if share < WEAK and not part.all() and lasts_alone(~part):
            names = np.array(equations.names)[infected][part].tolist()
            candidates.append(Pocket(names, share, 1 / inflow if inflow else math.inf))
    return max(candidates, key=lambda pocket: pocket.reseeding, default=None)
