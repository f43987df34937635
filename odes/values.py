"""Read numbers and settings as people write them."""

import contextlib
import math
import numbers
import os
import re
from collections.abc import Collection, Iterable, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from odes.errors import InputError, pick, shown

Array = NDArray[Any]

_DECIMAL = r"[+-]?(?:(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf|infinity|infinite|nan)"
_FRACTION = re.compile(rf"({_DECIMAL})(?:\s*/\s*({_DECIMAL}))?", re.IGNORECASE | re.ASCII)


def _parse(text: str, field: str) -> float:
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    if re.search(r"\d\s*,\s*\d", text):
        raise InputError(
            f"{field} = {text!r} is ambiguous: the comma could mark thousands or decimals. "
            "Write it with no thousands separator and a point for decimals, as in 1440 or 1.44."
        )
    match = _FRACTION.fullmatch(text.lower().replace("infinite", "inf"))
    if not match:
        raise InputError(f"{field} = {text!r} is not a number. Write it like 0.02, 2e-4 or 1/55.6.")
    top, bottom = float(match[1]), float(match[2] or 1)
    if bottom == 0:
        raise InputError(f"{field} = {text!r} divides by zero.")
    return top / bottom


def number(
    value: object,
    field: str,
    *,
    low: float = 0.0,
    high: float = math.inf,
    above: bool = False,
    infinite: bool = False,
) -> float:
    """Check a number, or text such as "1/55.6". With `above`, `low` itself is refused."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, str):
        result = _parse(value, field)
    elif isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool):
        try:
            result = float(value)
        except OverflowError:
            result = math.inf
    else:
        raise InputError(f"{field} = {shown(value)} is not a number.")
    if math.isnan(result) or (math.isinf(result) and not infinite):
        raise InputError(f"{field} = {value} is not allowed: give a finite number.")
    if result < low or (above and result == low):
        fault = "is negative" if result < 0 else "is too small"
        bound = "above" if above else "at least"
        raise InputError(f"{field} = {value} {fault}: it must be {bound} {low:g}.")
    if result > high:
        limit = f"{high:,.0f}" if high >= 1000 else f"{high:g}"
        raise InputError(f"{field} = {value} is too large: it must be at most {limit}.")
    return result


def whole(value: object, field: str, *, low: int = 0, high: float = math.inf) -> int:
    """Check a whole number; 1e6 counts as one."""
    result = number(value, field, low=low, high=high)
    if not result.is_integer():
        raise InputError(f"{field} = {value} is fractional: give a whole number.")
    # Seeds can need more digits than a float holds.
    if isinstance(value, numbers.Integral):
        return int(value)
    return int(value) if isinstance(value, str) and value.strip().isdigit() else int(result)


def table(given: Any, known: Iterable[str], what: str) -> dict[str, Any]:
    """Check the keys of a mapping or pandas Series, and spell them the known way."""
    if not (isinstance(given, Mapping) or (hasattr(given, "items") and np.ndim(given) == 1)):
        raise InputError(f"expected a table of {what} = value, but found {shown(given)}.")
    options = list(known)
    result: dict[str, Any] = {}
    for key, value in given.items():
        name = pick(key, options, what)
        if name in result:
            raise InputError(f"{what} {name!r} is given twice; keep one.")
        result[name] = value
    return result


def require(entry: Mapping[str, Any], keys: Iterable[str], where: str) -> None:
    for key in keys:
        if key not in entry:
            raise InputError(f"{where} needs a value for {key!r}.")


def listed(given: Any, field: str, form: str = "a list") -> list[Any]:
    """The items of a list, tuple, range, array or the like; text and tables are not lists."""
    if not isinstance(given, str | bytes | Mapping):
        with contextlib.suppress(TypeError):
            return list(given)
    raise InputError(f"{field} = {shown(given)} must be {form}.")


def text(value: object, field: str) -> str:
    if not isinstance(value, str):
        raise InputError(f"{field} = {shown(value)} must be text.")
    return str(value)


def for_xml(text: str) -> str:
    """With a space for each control character, which XML cannot hold."""
    return re.sub("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", " ", text)


def switch(value: object, field: str) -> bool:
    if not (isinstance(value, numbers.Real | np.bool_) and value in (0, 1)):
        raise InputError(f"{field} = {shown(value)} must be True or False.")
    return bool(value)


def path(value: object, field: str) -> Path:
    if not isinstance(value, str | os.PathLike) or "\0" in os.fsdecode(value):
        raise InputError(f"{field} = {shown(value)} must be a path.")
    return Path(os.fsdecode(value))


def whole_people(counts: Array) -> Array:
    """Rounded by largest remainders, which keeps their total."""
    wholes = np.floor(counts + 1e-9)
    wholes[np.argsort(wholes - counts, kind="stable")[: round(counts.sum() - wholes.sum())]] += 1
    return wholes.astype(int)


def rounded_start(counts: Mapping[str, float], infected: Collection[str]) -> dict[str, int]:
    """Each to a whole number beside it, so that the cases and the people keep their totals."""
    cases = [name for name in counts if name in infected]
    others = [name for name in counts if name not in infected]
    all_cases = math.floor(sum(counts[name] for name in cases) + 0.5)
    everyone = math.floor(sum(counts.values()) + 0.5)
    rounded: dict[str, int] = {}
    for names, wanted in ((cases, all_cases), (others, everyone - all_cases)):
        wholes = {name: math.floor(counts[name] + 1e-9) for name in names}
        nearest = sorted(
            (n for n in names if counts[n] > wholes[n]), key=lambda n: wholes[n] - counts[n]
        )
        raised = nearest[: max(wanted - sum(wholes.values()), 0)]
        rounded |= {name: whole + (name in raised) for name, whole in wholes.items()}
    return {name: rounded[name] for name in counts}


def beside(folder: Path, name: Any) -> Path:
    """A path as it is typed in a file in that folder, on any system."""
    return folder / str(name).strip().replace("\\", "/")
