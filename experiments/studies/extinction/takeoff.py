"""Tell the outbreaks that died out by chance from those that took off, by their sizes.

At the threshold, a share 1/sqrt(k) of the outbreaks that reach n cases go on to k n, and below it
fewer do. So outbreaks have taken off where they pass through a range of sizes with next to none
ending. That needs no theory of the model, so it holds for any.
"""

import math

import numpy as np

from odes.values import Array

_WIDTH = 8  # of such a range, as a factor
_LEAST_EXPECTED = 8  # endings there, at the threshold
_FURTHEST = 64  # times its start: no minor outbreak gets so far
_MOST_IN_DOUBT = 0.1  # of the minor outbreaks' cases, and of the larger outbreaks


def _takeoff_from(sizes: Array, ended: Array, first_cases: int) -> float | None:
    """Where the first such range begins."""
    low = float(first_cases**2)  # at the threshold, so many cases seldom end sooner
    while (sizes > low).any() and low < sizes[np.isfinite(sizes)].max(initial=0) * _WIDTH:
        expected = np.log(np.clip(sizes, low, _WIDTH * low) / low).sum() / 2
        endings = (ended & (sizes > low) & (sizes <= _WIDTH * low)).sum()
        if expected >= _LEAST_EXPECTED and endings <= expected / 10:
            return low
        low *= 2
    return None


def largest_minor(sizes: Array, ended: Array, first_cases: int) -> int | None:
    """The size that divides the two kinds; None unless it hardly matters just where that is.

    A run that was stopped as sure to survive has an infinite size.
    """
    if (low := _takeoff_from(sizes, ended, first_cases)) is None or sizes.max() <= 2 * low:
        return None
    high = min(_FURTHEST * low, float(np.quantile(sizes[sizes > 2 * low], 0.5, method="lower")))
    endings = np.unique(np.clip([low, *sizes[ended], high], low, high))
    widest = int(np.diff(np.log(endings)).argmax())
    divide = math.sqrt(endings[widest] * endings[widest + 1])
    minor = sizes[ended & (sizes <= divide)]
    reached = sizes > divide / math.sqrt(2)
    is_near = reached & (sizes < divide * math.sqrt(2))
    in_doubt = sizes[ended & is_near]
    # Endings may thin out only because the run is over, with most outbreaks about that size.
    if is_near.sum() > _MOST_IN_DOUBT * reached.sum():
        return None
    # If none of them stayed small, they are a first wave that burnt out.
    if minor.size and minor.min() > 4 * first_cases:
        return None
    return int(divide) if in_doubt.sum() <= _MOST_IN_DOUBT * minor.sum() else None
