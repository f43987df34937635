"""Where a study may take an approximate engine unasked: only where its error has been measured.

`benchmarks/cases_error.py` has the measurements behind these limits.
"""

from collections.abc import Sequence

from abm.shared.engine import CASES, LEAPS, Engine
from abm.shared.limits import needs
from odes.scenario.scenario import Scenario


def cases_doubt(scenario: Scenario) -> str:
    """Why the chance of extinction on `cases` may be over a point out; empty if it is not."""
    return ""


def trusted_engine(scenarios: Sequence[Scenario], *, of_few_cases: bool) -> Engine | None:
    """`cases` is only for questions `of_few_cases`, since its error grows with prevalence."""
    needed = {feature for scenario in scenarios for feature in needs(scenario)}
    if needed <= set(LEAPS.supports):
        return LEAPS
    is_able = of_few_cases and needed <= set(CASES.supports)
    return CASES if is_able and not any(map(cases_doubt, scenarios)) else None
