"""A scenario's starting counts, as `scale` and `init` change them."""

import math
import warnings
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from odes import values
from odes.declaration.parts import MOST_PEOPLE
from odes.errors import InputError
from odes.scenario.interventions import Intervention


def rescaled(
    initial: Mapping[str, int],
    infected: Collection[str],
    factor: float,
    overridden: Collection[str],
) -> dict[str, int]:
    """Those that are `overridden` are about to be set anyway."""
    counts = {name: math.floor(count * factor + 0.5) for name, count in initial.items()}
    exact = {name: initial[name] * factor for name in infected}
    cases = sum(exact.values())
    # Among a few first cases, as with two halves, rounding each by itself would change the answer.
    is_far = abs(sum(counts[name] for name in exact) - cases) >= max(1, cases / 4)
    if is_far and exact.keys().isdisjoint(overridden):
        counts |= values.rounded_start(exact, exact)
    if lost := [n for n in exact if exact[n] and not counts[n] and n not in overridden]:
        message = f"at scale {factor:g}, the infected in {', '.join(lost)} round to nobody."
        warnings.warn(message, stacklevel=4)
    return counts


def rescaled_arrivals(changes: Sequence[Intervention], factor: float) -> tuple[Intervention, ...]:
    scaled = tuple(change.rescaled(factor) for change in changes)
    for before, after in zip(changes, scaled, strict=True):
        if any(count and not after.add[name] for name, count in before.add.items()):
            message = (
                f"at scale {factor:g}, some who arrive in year {after.year:g} round to nobody."
            )
            warnings.warn(message, stacklevel=4)
    return scaled


def with_counts(initial: Mapping[str, int], given: Mapping[str, Any]) -> dict[str, int]:
    checked = {name: values.whole(count, f"initial count {name}") for name, count in given.items()}
    counts = {**initial, **checked}
    if (people := sum(counts.values())) > MOST_PEOPLE:
        raise InputError(f"{people:.3g} people is past the limit of {MOST_PEOPLE:.0e}.")
    return counts
