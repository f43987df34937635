"""Where a study may take an approximate engine unasked: only where its error has been measured.

`benchmarks/cases_error.py` has the measurements behind these limits.
"""

from collections.abc import Sequence

import numpy as np

from abm.shared.engine import CASES, LEAPS, Engine
from abm.shared.limits import needs
from odes.declaration.parts import Kind
from odes.scenario.partnerships import side_sizes
from odes.scenario.saturation import network_warnings
from odes.scenario.scenario import Scenario

_FEWEST, _FOR_ACTIVITY = 5, 50  # people on a side: and more, for each unit of activity's variance
_MOST_CHANGING = 0.2  # changes of group, in the mean length of a partnership


def cases_doubt(scenario: Scenario) -> str:
    """Why the chance of extinction on `cases` may be over a point out; empty if it is not."""
    if any(network_warnings(scenario)):
        return "the network is too dense or too full"
    for name, layer in scenario.network.items():
        sizes = side_sizes(scenario.equations.layers[name], scenario.start)
        for size, spread in zip(sizes, layer.spreads, strict=True):
            if size < _FEWEST + _FOR_ACTIVITY * spread**2:
                return "one side has too few people"
        if _changing_group(scenario, name) > _MOST_CHANGING / layer.duration:
            return "people change group within a partnership"
    return ""


def _changing_group(scenario: Scenario, layer: str) -> float:
    """The highest rate at which anyone moves to a group of their side with other partners."""
    groups = {c: group for group in scenario.network[layer].groups for c in group.compartments}
    rates = scenario.equations.coefficients(scenario.start, scenario.vector)
    leaving = np.zeros(len(scenario.initial))
    for flow, rate in zip(scenario.equations.flows, rates, strict=True):
        old, new = groups.get(flow.source), groups.get(flow.target)
        if flow.kind == Kind.MOVE and old and new and old != new and old.side == new.side:
            leaving[flow.source] += rate
    return float(leaving.max())


def trusted_engine(scenarios: Sequence[Scenario], *, of_few_cases: bool) -> Engine | None:
    """`cases` is only for questions `of_few_cases`, since its error grows with prevalence."""
    needed = {feature for scenario in scenarios for feature in needs(scenario)}
    if needed <= set(LEAPS.supports):
        return LEAPS
    is_able = of_few_cases and needed <= set(CASES.supports)
    return CASES if is_able and not any(map(cases_doubt, scenarios)) else None
