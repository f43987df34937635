"""How the user says that a file is to be read, and what its rows become."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from odes import InputError, values
from odes.errors import pick, shown

PREVALENCE, INCIDENCE, STAGE = "prevalence", "incidence", "stage:"
PEOPLE, INFECTIONS, EVENTS = "people", "infections", "events:"
MOST_SURVEYS = 20_000
ROLES = (
    *("year", "group", "positive", "tested", "prevalence", "percent"),
    *("lower", "upper", "se", "design_effect", "measure", "value"),
)


def is_yearly_count(measure: str) -> bool:
    return measure == INFECTIONS or measure.startswith(EVENTS)


def is_number_of_people(measure: str) -> bool:
    """A group's size or a year's count. The others are shares or rates."""
    return measure == PEOPLE or is_yearly_count(measure)


def plain(text: str) -> str:
    """For matching, whatever the spaces and the letter case."""
    return " ".join(text.casefold().split())


def _texts(given: Any, name: str, example: str) -> Mapping[Any, Any]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"{name} = {shown(given)} must be a table, as in {example}.")
    return given or {}


@dataclass(frozen=True)
class Reading:
    groups: Mapping[str, str] = field(default_factory=dict)  # by label; "" leaves its rows out
    columns: Mapping[str, str] = field(default_factory=dict)  # headers, by role
    where: Mapping[str, list[str]] = field(default_factory=dict)
    all_rows: str | None = None
    sheet: str | None = None
    defaults: Mapping[str, str] = field(default_factory=dict)  # the year or size, if it has none

    @classmethod
    def checked(
        cls,
        groups: Any,
        columns: Any,
        where: Any,
        all_rows: Any,
        sheet: Any,
        year: Any = None,
        tested: Any = None,
    ) -> "Reading":
        defaults = {} if year is None else {"year": f"{values.number(year, 'year'):.10g}"}
        if tested is not None:
            defaults["tested"] = str(values.whole(tested, "tested", low=1))
        groups = _texts(groups, "groups", '{"men": "males+clients"}')
        columns = _texts(columns, "columns", '{"percent": "Value"}')
        kept = {
            str(header): list(
                map(str, wanted if isinstance(wanted, list | tuple | set) else [wanted])
            )
            for header, wanted in _texts(where, "where", '{"region": "North"}').items()
        }
        return cls(
            {str(k): values.text(v or "", f"group {k}").strip() for k, v in groups.items()},
            {
                pick(role, ROLES, "role of a column"): str(header)
                for role, header in columns.items()
            },
            kept,
            None if all_rows is None else values.text(all_rows, "all_rows"),
            None if sheet is None else values.text(sheet, "sheet"),
            defaults,
        )


class Row(NamedTuple):
    """One estimate, still as text."""

    where: str
    cells: dict[str, str]  # by role, without those that are empty
    others: dict[str, str]  # by header


@dataclass
class Survey:
    row: Row
    year: float
    label: str  # its group, as the file has it
    groups: tuple[str, ...]
    measure: str
    positive: float  # both may be fractional
    tested: float
    from_interval: bool
    people: float | None  # tested in fact, if the file says
    log_se: float = math.nan  # of a group's size, which `positive` then holds


class Surveys(NamedTuple):
    table: pd.DataFrame  # year, group, positive, tested, from_interval, measure; any log_se
    members: dict[str, tuple[str, ...]]  # the model's groups in each of its groups
    echo: str
    remarks: list[str]  # what was left out or assumed


def lines_of(rows: list[Row]) -> str:
    """For a message: the first few, without the file's name."""
    places = list(dict.fromkeys(row.where.rpartition(", ")[2] for row in rows))
    return ", ".join(places[:6]) + (f" and {len(places) - 6} more" if len(places) > 6 else "")
