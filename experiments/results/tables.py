"""A table as people read it: plain headings, and an estimate with its error in one cell."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from experiments.digits import percent, significant, with_error, with_interval

MOST_ROWS = 40
_HEADINGS = {
    "added": "added by the search",
    "at_bound": "presses on",
    "chance": "the rest: mostly chance",
    "direct": "direct share",
    "direct_ode": "direct share, ODE",
    "disease_free": "disease-free",
    "effective_size": "effective sample",
    "endemic_sd": "endemic SD",
    "extinction": "chance of dying out",
    "initial": "at the start",
    "max_gap": "a run's widest gap",
    "mean": "mean of runs",
    "mean_field_sensitivity": "in the mean field",
    "network": "the network's part",
    "network_r0": "network R0",
    "ode_averted": "averted, ODE",
    "ode_share": "share, ODE",
    "prcc": "rank correlation",
    "probability_within": "chance of extinction",
    "r_hat": "R-hat",
    "rms_error": "RMS error",
    "share_in_band": "time in the 95% band",
    "total": "runs less well-mixed ODE",
}
_WORDS = {"ode": "ODE", "r0": "R0"}
_LEFT_OUT = ("rms_gap", "rms_gap_se", "runs_emptied")  # which the stored tables have


class Style(NamedTuple):
    as_given: Collection[str] = ()  # the columns that the user has named
    shares: Collection[str] = ()  # those that are shown as percentages
    theory: str = ""  # the label of the one in the columns `network_ode`


def _cell(value: Any, digits: int, as_percent: bool = False) -> str:
    if pd.isna(value):
        return "-"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | int | np.number):
        return percent(float(value)) if as_percent else significant(float(value), digits)
    return str(value)


def _errors_of(names: list[str]) -> dict[str, tuple[str, ...]]:
    """The columns that say how uncertain each other one is. A bare one is its neighbour's."""
    errors: dict[str, tuple[str, ...]] = {}
    for name, following in zip(names, [*names[1:], ""], strict=True):
        for ends in (("se",), ("low", "high")):
            columns = tuple(f"{name}_{end}" for end in ends)
            if set(columns) <= set(names):
                errors[name] = errors.get(name, ()) + columns
            elif following == ends[0] and set(ends) <= set(names):
                errors[name] = errors.get(name, ()) + ends
    return errors


def _estimate(value: Any, errors: Any, as_percent: bool) -> str:
    if pd.isna(value):
        return "-"
    if len(errors) == 1:
        return with_error(value, errors[0], as_percent=as_percent)
    return with_interval(value, *errors[-2:], as_percent=as_percent)


def _heading(name: str) -> str:
    kind, colon, rest = name.partition(":")
    if colon:
        return f"{_heading(kind)}, {rest}"
    return _HEADINGS.get(name) or " ".join(_WORDS.get(word, word) for word in name.split("_"))


def readable(
    table: pd.DataFrame, style: Style | None = None, most_rows: int = MOST_ROWS
) -> pd.DataFrame:
    """Every entry as text."""
    as_given, shares, theory = style or Style()
    headings = {"network_ode": theory, "network_ode_share": f"share, {theory}"}
    if "network_ode" in table:
        headings["ode"] = "well-mixed ODE"
    names = [name for name in table if name not in _LEFT_OUT]
    errors, shown = _errors_of([n for n in names if n not in as_given]), table[:most_rows]
    columns: list[tuple[str, list[str]]] = []
    for name in names:
        if any(name in columns for columns in errors.values()) or (
            len(table) and table[name].isna().all()
        ):
            continue
        heading = name if name in as_given else headings.get(name) or _heading(name)
        is_share = name in shares and name not in as_given
        if name in errors:
            rows = shown[[name, *errors[name]]].to_numpy(dtype=float)
            cells = [_estimate(row[0], row[1:], is_share) for row in rows]
            if any(" to " in cell for cell in cells):
                heading += " (95%)"
            elif any("±" in cell for cell in cells):
                heading += " ± SE"
        elif name == "year":
            are_close = shown[name].nunique() > shown[name].round(1).nunique()
            cells = [f"{year:.{6 if are_close and year >= 1000 else 5}g}" for year in shown[name]]
        else:
            cells = [_cell(value, 7 if name == "value" else 4, is_share) for value in shown[name]]
        columns.append((heading, cells))
    if len(table) > most_rows:
        for position, (_, cells) in enumerate(columns):
            cells.append("" if position else f"and {len(table) - most_rows} more")
    titles, cells_by_column = zip(*columns, strict=True) if columns else ((), ())
    return pd.DataFrame(list(zip(*cells_by_column, strict=True)), columns=list(titles))


def as_text(table: pd.DataFrame) -> str:
    """A `readable` table, with its columns lined up."""
    columns = []
    for name, entries in table.items():
        texts = [str(name), *entries]
        width = max(map(len, texts))
        numeric = all(
            text[:1] in "-0123456789" or text.startswith(("under ", "over ")) for text in entries
        )
        columns.append([text.rjust(width) if numeric else text.ljust(width) for text in texts])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))
