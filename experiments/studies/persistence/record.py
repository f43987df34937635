"""One method's answer, and years in words."""

import math
from dataclasses import dataclass, field

from experiments.estimates import Estimate
from experiments.results.charts import Panel
from odes.theory.reservoirs import Reservoir

UNKNOWN = Estimate(math.nan, math.nan, math.nan)


@dataclass(frozen=True)
class ExtinctionTime:
    method: str | None
    years: Estimate = UNKNOWN  # the mean; `low` may be known where it is not
    how: str = ""  # follows the number
    reason: str | None = None  # why there is none
    panel: Panel | None = field(default=None, repr=False)  # the evidence

    @property
    def known(self) -> bool:
        return math.isfinite(self.years.value)

    def chance_within(self, years: float) -> Estimate:
        """From the quasi-stationary state, the wait is exactly exponential."""
        mean = self.years
        return Estimate(*(-math.expm1(-years / end) for end in (mean.value, mean.high, mean.low)))


def rounded(value: float, digits: int = 3) -> str:
    if 1000 <= value < 1e7:
        return f"{float(f'{value:.{digits}g}'):,.0f}"
    return f"{value:.{digits}g}".replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")


def in_words(estimate: Estimate, unit: str = "") -> str:
    if estimate.low == estimate.high:
        return rounded(estimate.value, 6) + unit
    value, low, high = map(rounded, estimate)
    return f"{value}{unit} (95% CI {low} to {high})"


def apart(reservoir: Reservoir) -> str:
    names = reservoir.compartments
    listed = ", ".join(names[:4]) + f" and {len(names) - 4} more" * (len(names) > 4)
    few = f"only {100 * reservoir.share:.2g}%" if reservoir.share else "none"
    return (
        f"the infection has separate reservoirs that empty one at a time: {few} of the cases in "
        f"{listed} come from elsewhere"
    )
