"""Numbers as a reader wants them: with the digits that their uncertainty supports, and no more."""

import math


def _power_of_ten(value: float, digits: int) -> str:
    mantissa, _, exponent = f"{value:.{max(digits - 1, 0)}e}".partition("e")
    return f"{mantissa}e{int(exponent)}"


def significant(value: float, digits: int = 3) -> str:
    """For a number with no uncertainty of its own. Whole numbers of people stay whole."""
    if not math.isfinite(value):
        return "unknown" if math.isnan(value) else "infinite"
    if value and not 1e-5 <= abs(value) < 1e10:
        return _power_of_ten(value, min(digits, 3))
    places = digits - 1 - math.floor(math.log10(abs(value) or 1))
    if places <= 0:
        return f"{value:z,.0f}"
    return f"{value:z,.{places}f}".rstrip("0").removesuffix(".")


def roughly(value: float) -> str:
    return significant(float(f"{value:.3g}"))


def a_wait(seconds: float) -> str:
    unit, length = ("seconds", 1) if seconds < 100 else ("minutes", 60)
    unit, length = ("hours", 3600) if seconds > 7000 else (unit, length)
    return f"{significant(float(f'{max(seconds / length, 2):.2g}'))} {unit}"


def runs_in_words(runs: int) -> str:
    return "1 run" if runs == 1 else f"{runs:,} runs"


def alike(numbers: list[float], error: float) -> list[str]:
    """All rounded at the error's first digit, or at its second if the first is 1 or 2."""
    if not 0 < error < math.inf or not all(map(math.isfinite, numbers)):
        return [significant(number) for number in numbers]
    places = -math.floor(math.log10(error / 3))
    sizes = [abs(number) for number in numbers if number]
    if max(sizes, default=0) >= 1e10 or places > 7:
        return [significant(number, 2) for number in numbers]
    # A small end of a lopsided interval is not rounded to nothing.
    decimals = [places + (0.5 <= abs(n) * 10.0 ** (places + 1) < 10) for n in numbers]
    return [f"{round(n, p):z,.{max(p, 0)}f}" for n, p in zip(numbers, decimals, strict=True)]


def percent(share: float) -> str:
    """For a share with no uncertainty of its own. It is 0% or 100% only if it is exactly so."""
    if 0 < share < 1e-5:
        return "under 0.001%"
    if 0.9995 <= share < 1 - 1e-12:
        return "over 99.9%"
    return significant(100 * share, 3 if abs(share) >= 0.01 else 2) + (
        "%" if math.isfinite(share) else ""
    )


def interval(value: float, low: float, high: float, *, as_percent: bool = False) -> list[str]:
    """The three as text; or the value alone if there is no width to show."""
    if not (math.isfinite(low) and math.isfinite(high) and high - low > 1e-9 * abs(value)):
        return [percent(value) if as_percent else significant(value, 4)]
    factor, sign = (100, "%") if as_percent else (1, "")
    numbers = [factor * number for number in (value, low, high)]
    return [text + sign for text in alike(numbers, factor * (high - low) / 2)]


def with_interval(
    value: float,
    low: float,
    high: float,
    *,
    kind: str = "",
    unit: str = "",
    as_percent: bool = False,
) -> str:
    """As in "12 years (95% CI 9 to 15)", where the `kind` is "95% CI"."""
    middle, *ends = interval(value, low, high, as_percent=as_percent)
    if not ends:
        return middle + unit
    span = f"{kind} {ends[0]} to {ends[1]}".lstrip()
    return f"{middle}{unit} ({span})"


def with_error(value: float, error: float, *, as_percent: bool = False) -> str:
    if not (math.isfinite(value) and error > 1e-9 * abs(value)):
        return percent(value) if as_percent else significant(value, 4)
    factor, sign = (100, "%") if as_percent else (1, "")
    first, second = alike([factor * value, factor * error], factor * error)
    return f"{first}{sign} ± {second}{sign}"
