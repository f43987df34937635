"""Things that happen to many people at one moment: a share of them moves, or some arrive."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from odes.declaration.parts import NOBODY
from odes.values import Array


class Campaign(NamedTuple):
    """Each person in `source` moves with the chance `amount`. From NOBODY, that many arrive."""

    source: int
    target: int
    amount: float

    def expected_people(self, counts: Array) -> Array:
        if self.source == NOBODY:
            return np.full(counts.shape[:-1], self.amount)
        return self.amount * counts[..., self.source]

    def draw_people(self, counts: Sequence[float] | Array, rng: np.random.Generator) -> int:
        if self.source == NOBODY:
            return int(self.amount)
        return rng.binomial(int(counts[self.source]), self.amount)

    def change(self, size: int) -> Array:
        """What one person's move does to the counts."""
        places = np.arange(size)
        return 1.0 * (places == self.target) - (places == self.source)


def counts_after(campaigns: Iterable[Campaign], counts: Array) -> Array:
    """As expected, along the last axis. Columns after the compartments' are left alone."""
    for campaign in campaigns:
        moved = campaign.expected_people(counts)
        counts = counts + moved[..., None] * campaign.change(counts.shape[-1])
    return counts


def covariance_after(campaigns: Iterable[Campaign], counts: Array, covariance: Array) -> Array:
    """The number who move is binomial, given the counts."""
    for campaign in campaigns:
        if campaign.source != NOBODY:
            change, share = campaign.change(len(counts)), campaign.amount
            linear = np.eye(len(counts))
            linear[:, campaign.source] += share * change
            variance = share * (1 - share) * counts[campaign.source]
            covariance = linear @ covariance @ linear.T + variance * np.outer(change, change)
        counts = counts_after([campaign], counts)
    return covariance
