"""A table as people read it: plain headings, and an estimate with its error in one cell."""

from typing import Any

import numpy as np
import pandas as pd

MOST_ROWS = 40
_HEADINGS = {
    "added": "added by the search",
    "at_bound": "presses on",
    "chance": "chance, and the rest",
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
    "network_ode": "pair ODE",
    "network_ode_share": "share, pair ODE",
    "network_r0": "network R0",
    "ode_averted": "averted, ODE",
    "ode_share": "share, ODE",
    "prcc": "rank correlation",
    "probability_within": "chance of extinction",
    "r_hat": "R-hat",
    "rms_error": "RMS error",
    "share_in_band": "time in the 95% band",
    "total": "whole gap",
}
_WORDS = {"ode": "ODE", "r0": "R0"}
_LEFT_OUT = ("rms_gap", "rms_gap_se", "runs_emptied")  # which the stored tables have


def _cell(value: Any, digits: int) -> str:
    if pd.isna(value):
        return "-"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | int | np.number):
        value = float(value)
        large = abs(value) >= 1000 and (abs(value) >= 10 ** (digits - 1) or value.is_integer())
        return f"{value:,.0f}" if large and abs(value) < 1e10 else f"{value:.{digits}g}"
    return str(value)


def _errors_of(names: list[str]) -> dict[str, tuple[str, ...]]:
    """The columns that say how uncertain each other one is. A bare one is its neighbour's."""
    found: dict[str, tuple[str, ...]] = {}
    for name, following in zip(names, [*names[1:], ""], strict=True):
        for ends in (("se",), ("low", "high")):
            own = tuple(f"{name}_{end}" for end in ends)
            if set(own) <= set(names):
                found[name] = found.get(name, ()) + own
            elif following == ends[0] and set(ends) <= set(names):
                found[name] = found.get(name, ()) + ends
    return found


def _estimate(value: Any, errors: Any) -> str:
    if len(errors) == 1 and pd.notna(errors[0]):
        return f"{_cell(value, 3)} ± {_cell(errors[0], 2)}"
    if len(errors) == 1 or pd.isna(value) or pd.isna(errors[-2:]).all() or errors[-2] == errors[-1]:
        return _cell(value, 4)
    return f"{_cell(value, 3)} ({_cell(errors[-2], 3)} to {_cell(errors[-1], 3)})"


def _heading(name: str) -> str:
    kind, colon, rest = name.partition(":")
    if colon:
        return f"{_heading(kind)}, {rest}"
    return _HEADINGS.get(name) or " ".join(_WORDS.get(word, word) for word in name.split("_"))


def readable(table: pd.DataFrame, as_given: tuple[str, ...] = ()) -> pd.DataFrame:
    """Every entry as text. Columns named by the user, `as_given`, keep their headings."""
    names = [name for name in table if name not in _LEFT_OUT]
    errors, shown = _errors_of([n for n in names if n not in as_given]), table[:MOST_ROWS]
    columns: list[tuple[str, list[str]]] = []
    for name in names:
        if any(name in own for own in errors.values()) or (len(table) and table[name].isna().all()):
            continue
        heading = name if name in as_given else _heading(name)
        if name in errors:
            rows = shown[[name, *errors[name]]].to_numpy(dtype=float)
            cells = [_estimate(row[0], row[1:]) for row in rows]
            if any(" to " in cell for cell in cells):
                heading += " (95%)"
            elif any("±" in cell for cell in cells):
                heading += " ± SE"
        elif name == "year":
            cells = [f"{year:.5g}" for year in shown[name]]
        else:
            cells = [_cell(value, 3 if errors else 7) for value in shown[name]]
        columns.append((heading, cells))
    if len(table) > MOST_ROWS:
        for position, (_, cells) in enumerate(columns):
            cells.append("" if position else f"and {len(table) - MOST_ROWS} more")
    headings, cells_by_column = zip(*columns, strict=True) if columns else ((), ())
    return pd.DataFrame(list(zip(*cells_by_column, strict=True)), columns=list(headings))


def as_text(table: pd.DataFrame, as_given: tuple[str, ...] = ()) -> str:
    columns = []
    for name, entries in readable(table, as_given).items():
        texts = [str(name), *entries]
        width = max(map(len, texts))
        numeric = all(text[:1] in "-0123456789" for text in entries)
        columns.append([text.rjust(width) if numeric else text.ljust(width) for text in texts])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))
