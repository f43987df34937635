"""What a row is worth: its share, and the simple random sample that would be as precise."""

import math
import re
from typing import NamedTuple

from scipy.optimize import brentq
from scipy.special import betaincinv, gammaincinv, ndtri

from experiments.surveys.cells import count, last_digit, number
from experiments.surveys.reading import Row
from odes import InputError

_LARGEST = 1e8
_ROUNDING = 0.85  # an interval that implies this share of the sample may differ by rounding alone


class Sample(NamedTuple):
    positive: float
    tested: float
    from_interval: bool
    people: float | None
    remark: str = ""
    log_se: float = math.nan


class Units(NamedTuple):
    divisor: float  # for a `prevalence` with no % of its own
    words: str
    remark: str = ""


def _plain_values(rows: list[Row]) -> list[float]:
    cells = (
        row.cells.get("prevalence", "").replace(",", ".") for row in rows if "per" not in row.cells
    )
    return [float(cell) for cell in cells if re.fullmatch(r"\d+\.?\d*|\.\d+", cell)]


def units_of(rows: list[Row], others: list[Row], decimal: str) -> Units:
    """The whole file is in percent, or none of it. `others` are its rows that are not used."""
    plain, flags = _plain_values(rows), "--column percent=HEADER or --column prevalence=HEADER"
    marked = [row for row in rows if "%" in row.cells.get("prevalence", "")]
    if not plain:
        if stated := {float(row.cells["per"]) for row in rows if "per" in row.cells} - {100}:
            return Units(1, "as proportions" if max(stated) == 1 else f"per {max(stated):,.0f}")
        given = marked or any(row.cells.keys() & {"percent", "per"} for row in rows)
        return Units(1, "as percent" if given else "from the counts")
    if max(plain) > 1:
        return Units(
            100,
            "as percent",
            "the surveys' prevalence goes above 1, so all of it was read as percent.",
        )
    for row in rows:
        share = max(_plain_values([row]), default=0)
        positive, tested = count(row, "positive", decimal), count(row, "tested", decimal)
        if share and positive and tested:
            return (
                Units(100, "as percent")
                if share > 10 * positive / tested
                else Units(1, "as shares")
            )
    if marked and any(plain):
        raise InputError(
            f"{marked[0].where} has a % sign and other rows have none, so those may be shares or "
            "percentages. Write them all alike, or give --column percent=HEADER."
        )
    beside = max(_plain_values(others), default=0)
    if beside > 100:
        raise InputError(f"these values may be shares or percentages. Say which, with {flags}.")
    if beside > 1:
        remark = "the prevalence was read as percent, since other rows go above 1."
        return Units(100, "as percent", remark)
    return Units(1, "as shares")


def _size_for(share: float, width: float, *, is_rate: bool) -> float:
    """The sample whose exact 95% interval is this wide: Clopper and Pearson's, or Poisson's."""

    def excess(size: float) -> float:
        positive = share * size
        if is_rate:
            low = gammaincinv(positive, 0.025) if share else 0.0
            return float((gammaincinv(positive + 1, 0.975) - low) / size - width)
        low = betaincinv(positive, size - positive + 1, 0.025) if share else 0.0
        high = betaincinv(positive + 1, size - positive, 0.975) if share < 1 else 1.0
        return float(high - low - width)

    if excess(1) <= 0 or excess(_LARGEST) >= 0:
        return 1.0 if excess(1) <= 0 else _LARGEST
    return brentq(excess, 1, _LARGEST)


class _Estimate(NamedTuple):
    share: float
    divisor: float


def _estimate(row: Row, units: Units, *, is_rate: bool) -> _Estimate | None:
    for role in ("percent", "prevalence"):
        if (value := number(row, role)) is not None and "<" not in row.cells[role]:
            in_percent = role == "percent" or "%" in row.cells[role]
            divisor = float(row.cells.get("per", 100 if in_percent else units.divisor))
            if "unknown_unit" in row.cells and "per" not in row.cells:
                raise InputError(
                    f"{row.where}: the unit {row.cells['unit']!r} is not percent, proportion or "
                    "per so many. Keep the rows that you need with --where, or name this column "
                    "with --column percent=HEADER."
                )
            if value > divisor and not is_rate:
                raise InputError(f"{row.where}: {role} = {row.cells[role]} is above 100%.")
            return _Estimate(value / divisor, divisor)
    return None


def _from_spread(row: Row, share: float, divisor: float | None, *, is_rate: bool) -> float | None:
    """The size that its interval or standard error implies. Those are in its own units."""
    lower, upper, se = (number(row, role) for role in ("lower", "upper", "se"))
    if lower is not None and upper is not None:
        lower *= "<" not in row.cells["lower"]
        marked = "%" in row.cells["lower"] + row.cells["upper"]
        digit = last_digit(row.cells["upper"])
        for whole in [100.0] if marked else [divisor or 100.0, 100.0, 1.0]:
            slack = 0 if divisor else digit / 2  # the counts are not rounded, as the bounds are
            if lower - slack - 1e-9 <= share * whole <= upper + slack + 1e-9 and (
                is_rate or upper <= whole
            ):
                return _size_for(share, (upper - lower or digit) / whole, is_rate=is_rate)
        raise InputError(
            f"{row.where}: the prevalence must lie between lower and upper, in the same units."
        )
    unit = 100.0 if "%" in row.cells.get("se", "") else divisor
    if se and unit and share > 0 and (is_rate or share < 1):
        return share * (1 if is_rate else 1 - share) / (se / unit) ** 2
    return None


def sample_of(row: Row, units: Units, decimal: str, *, is_rate: bool) -> Sample | None:
    """None if it has no estimate, or no size. For a rate, `tested` is person-years."""
    positive, tested = count(row, "positive", decimal), count(row, "tested", decimal)
    estimate, remark = _estimate(row, units, is_rate=is_rate), ""
    if tested == 0:
        return None
    counted = None
    if positive is not None and tested is not None:
        if positive > tested and not is_rate:
            raise InputError(f"{row.where}: positive, {positive:g}, is above tested, {tested:g}.")
        if tested.is_integer() and not positive.is_integer():
            raise InputError(
                f"{row.where}: positive = {positive:g} must be a whole number of people."
            )
        counted = positive / tested
    elif estimate and estimate.share and positive:
        tested = positive / estimate.share
    if estimate is None and counted is None:
        return None
    share, divisor = estimate or (counted or 0.0, None)
    implied = _from_spread(row, share, divisor, is_rate=is_rate)
    effect = number(row, "design_effect") or (number(row, "design_factor") or 1.0) ** 2
    worth = tested and tested / effect
    weighted = implied is not None and (not worth or implied < _ROUNDING * worth)
    if counted is not None and not (weighted or effect != 1):
        if abs(share - counted) > 0.006 + 0.05 * share:
            remark = (
                f"{row.where}: {share:.1%} is not {positive:g} of {tested:g}; the counts were used."
            )
        return Sample(positive or 0.0, tested or 0.0, False, tested, remark)
    size = implied if weighted else worth
    if size is None:
        return None
    if weighted and not 2 <= size < (math.inf if is_rate else 5e6):
        raise InputError(
            f"{row.where}: its interval or standard error implies a sample of {size:.2g}. Give "
            "those in the units of the estimate."
        )
    return Sample(share * size, size, weighted, tested)


def number_of_people(row: Row, decimal: str, *, is_size: bool) -> Sample | None:
    """A group's size with the error of its logarithm, or a year's count. None if it has none."""
    role = next((r for r in ("value", "prevalence", "positive") if r in row.cells), None)
    if "percent" in row.cells or float(row.cells.get("per", 1)) != 1:
        raise InputError(
            f"{row.where}: its measure is a number of people, but its column is of percentages or "
            "rates. Put such numbers in a column headed `value`."
        )
    if role is None or (people := count(row, role, decimal)) is None:
        return None
    if not is_size:
        if not people.is_integer():
            raise InputError(f"{row.where}: a year's count, {people:g}, must be a whole number.")
        return Sample(people, 1.0, False, None)
    lower, upper, se = (count(row, role, decimal) for role in ("lower", "upper", "se"))
    if lower is not None and upper is not None:
        if not 0 < lower <= people <= upper or lower == upper:
            raise InputError(f"{row.where}: a size must lie between lower and upper, all above 0.")
        return Sample(people, 1.0, False, None, log_se=math.log(upper / lower) / (2 * ndtri(0.975)))
    return Sample(people, 1.0, False, None, log_se=se / people) if se and people else None
