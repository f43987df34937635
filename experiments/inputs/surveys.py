"""Surveys of prevalence: one row for each, by year and group."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import betaincinv

from experiments.inputs.survey_cells import Row, number_in, rows_of_file, rows_of_table
from odes import InputError, Scenario, values
from odes.errors import pick
from odes.scenarios.warnings import warn

_EVERYONE = ("all", "everyone", "total", "overall")
_SHARES = ("prevalence", "percent", "lower", "upper")


class Surveys(NamedTuple):
    table: pd.DataFrame  # year, group, positive, tested (both may be fractional), from_interval
    members: dict[str, tuple[str, ...]]  # the model's groups in each of its groups
    echo: str


def _key(name: str) -> str:
    return " ".join(name.casefold().split()).removesuffix("s")


def _groups(label: str, known: tuple[str, ...]) -> tuple[str, ...]:
    """A group, in the singular too; several joined by +; or everyone."""
    if label in known:
        return (label,)
    if len(alike := [group for group in known if _key(group) == _key(label)]) == 1:
        return (alike[0],)
    if label.casefold() in _EVERYONE:
        return known
    if "+" in label:
        named = {group for part in label.split("+") for group in _groups(part.strip(), known)}
        return tuple(group for group in known if group in named)
    return (pick(label, known, "group"),)


def _unit(rows: list[Row]) -> tuple[float, str]:
    """What a `prevalence` is divided by: the whole file is in percent, or none of it."""
    cells = [(row, column) for row in rows for column in _SHARES if column in row.cells]
    own = [(row, column) for row, column in cells if "percent" not in row.cells]
    plain = [number_in(row, column) or 0 for row, column in own if "%" not in row.cells[column]]
    if max(plain, default=0) > 1:
        warn(["the surveys' prevalence goes above 1, so all of it was read as percent."])
        return 100, "as percent"
    return 1, "as shares" if plain else "as percent" if cells else "from the counts"


def _tested_for(share: float, width: float) -> float:
    """The sample whose exact (Clopper-Pearson) 95% interval is this wide."""

    def excess(size: float) -> float:
        positive = share * size
        low = betaincinv(positive, size - positive + 1, 0.025) if share else 0.0
        high = betaincinv(positive + 1, size - positive, 0.975) if share < 1 else 1.0
        return float(high - low - width)

    return 1.0 if excess(1) <= 0 else 1e8 if excess(1e8) >= 0 else brentq(excess, 1, 1e8)


def _sample(row: Row, unit: float) -> tuple[float, float, bool] | None:
    """(positive, tested, whether those are from an interval); None if its size is unknown."""
    positive, tested = (number_in(row, column, whole=True) for column in ("positive", "tested"))
    found: dict[str, float] = {}
    for column in _SHARES:
        if (value := number_in(row, column)) is not None:
            in_percent = "%" in row.cells[column] or (
                "percent" in row.cells and column != "prevalence"
            )
            found[column] = value / (100 if in_percent else unit)
            if found[column] > 1:
                raise InputError(f"{row.where}: {column} = {row.cells[column]} is above 100%.")
    share = found.get("percent", found.get("prevalence"))
    if tested == 0:
        return None
    if positive is not None and tested is not None:
        if positive > tested:
            raise InputError(f"{row.where}: positive, {positive:g}, is above tested, {tested:g}.")
        if share is not None and abs(share - positive / tested) > 0.006 + 0.05 * share:
            warn(
                [
                    f"{row.where}: {share:.1%} is not {positive:g} of {tested:g}; the counts were "
                    "used."
                ]
            )
        return positive, tested, False
    if share is None:
        raise InputError(f"{row.where} needs positive and tested, or a prevalence.")
    if tested is not None:
        return share * tested, tested, False
    if not {"lower", "upper"} <= found.keys():
        return None
    if not found["lower"] <= share <= found["upper"] or found["lower"] == found["upper"]:
        raise InputError(
            f"{row.where}: the prevalence must lie between lower and upper, in the same units."
        )
    tested = _tested_for(share, found["upper"] - found["lower"])
    return share * tested, tested, True


def read_surveys(data: Any, scenario: Scenario, renamed: Mapping[str, str]) -> Surveys:
    """`renamed` gives the model's groups for a label in the data, or "" to leave its rows out."""
    if isinstance(data, pd.DataFrame):
        rows = rows_of_table(data)
    else:
        rows = rows_of_file(values.path(data, "the surveys").expanduser())
    labels = {_key(label): text.strip() for label, text in renamed.items()}
    present = {_key(row.cells.get("group", "")) for row in rows}
    warn(
        f"--group {label} has no effect: no survey has that group."
        for label in renamed
        if _key(label) not in present
    )
    kept = [row for row in rows if labels.get(_key(row.cells.get("group", ""))) != ""]
    (unit, reading), spec = _unit(kept), scenario.spec
    records, members, sizeless = [], {}, []
    for row in kept:
        year, label = number_in(row, "year"), row.cells.get("group")
        if year is None or label is None:
            raise InputError(f"{row.where} needs a year and a group.")
        if not spec.start_year <= year <= spec.end:
            raise InputError(
                f"{row.where}: year {year:g} is outside the run, which goes from "
                f"{spec.start_year:g} to {spec.end:g}. Set the scenario's start_year and years."
            )
        try:
            groups = _groups(labels.get(_key(label), label), scenario.model.groups)
        except InputError as error:
            raise InputError(
                f'{row.where}: {error} Say which with --group "{label}=GROUP" (join several with '
                f'+), or leave its rows out with --group "{label}=".'
            ) from None
        if (sample := _sample(row, unit)) is None:
            sizeless.append(re.sub(r".*, ", "", row.where))
            continue
        members[" + ".join(groups)] = groups
        records.append((year, " + ".join(groups), *sample))
    if sizeless:
        warn(
            [f"left out, with no sample size or interval to weigh them by: {', '.join(sizeless)}."]
        )
    if not records:
        raise InputError("there are no surveys to fit: each needs a sample size or an interval.")
    table = pd.DataFrame(records, columns=["year", "group", "positive", "tested", "from_interval"])
    if table.duplicated().any():
        warn(["some surveys are listed twice, and each counts as a survey of its own."])
    shares = table.positive / table.tested
    echo = (
        f"{len(table)} surveys of {', '.join(members)} were read, from year {table.year.min():g} "
        "to "
        f"{table.year.max():g}, with prevalence ({reading}) from {shares.min():.1%} to "
        f"{shares.max():.1%}."
    )
    if inferred := int(np.sum(table.from_interval)):
        echo += f" For {inferred}, the sample size is the one that would give their interval."
    if len(rows) > len(table):
        echo += f" {len(rows) - len(table)} rows were left out."
    return Surveys(table, members, echo)
