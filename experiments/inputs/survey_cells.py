"""The cells of a survey file, as a spreadsheet saves them."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from experiments.inputs.text import read_text
from odes import InputError

_MOST_MEGABYTES = 5
_HEADINGS = {
    "year": r"(survey|calendar)? ?year",
    "group": r"(risk|population)? ?group|population",
    "positive": r"(hiv|n|number)? ?(positives?|pos)",
    "tested": r"(n|number)? ?tested|n|sample size",
    "prevalence": r"(hiv)? ?prevalence|prev|share|proportion",
    "percent": r"(hiv)? ?(prevalence|prev)? ?(percent|percentage|per cent|pct)",
    "lower": r"(95 percent)? ?(ci)? ?(lower|low)( ci| bound| limit)?( percent)?",
    "upper": r"(95 percent)? ?(ci)? ?(upper|high)( ci| bound| limit)?( percent)?",
}
_MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-", "\N{EN DASH}", ".", "<na>")


class Row(NamedTuple):
    where: str
    cells: dict[str, str]  # by our name for the column, without those that are empty


def _heading(cell: str) -> str | None:
    words = " ".join(re.findall(r"[a-z0-9]+", cell.casefold().replace("%", " percent ")))
    return next((name for name, form in _HEADINGS.items() if re.fullmatch(form, words)), None)


def _rows(header: list[str], lines: Iterator[tuple[str, list[str]]], source: str) -> list[Row]:
    names = [_heading(cell) for cell in header]
    if twice := [name for name in _HEADINGS if names.count(name) > 1]:
        raise InputError(f"{source} has two columns for {twice[0]}; keep one.")
    width, rows = max(i for i, cell in enumerate(header) if cell.strip()) + 1, []
    for where, cells in lines:
        cells = [cell.strip().strip("\u200b") for cell in cells]
        if cells and (cells[0].startswith("#") or list(map(_heading, cells)) == names):
            continue
        if any(cells[width:]):
            raise InputError(
                f"{where} has more cells than the header. If that is a decimal comma, write 3,3 "
                "as 3.3, or put it in quotes."
            )
        named = zip(names, cells, strict=False)
        if kept := {name: cell for name, cell in named if name and cell.casefold() not in _MISSING}:
            rows.append(Row(where, kept))
    return rows


def _is_header(cells: list[str]) -> bool:
    return {"year", "group"} <= set(map(_heading, cells))


def rows_of_file(path: Path) -> list[Row]:
    lines = read_text(path, _MOST_MEGABYTES).split("\n")
    for number, line in enumerate(lines[:50]):
        for delimiter in ",;\t|":
            reader = csv.reader(lines[number:], delimiter=delimiter, skipinitialspace=True)
            try:
                if delimiter in line and _is_header(header := next(reader)):
                    below = (
                        (f"{path}, line {number + reader.line_num}", cells) for cells in reader
                    )
                    return _rows(header, below, str(path))
            except csv.Error as error:
                raise InputError(f"{path} is not valid CSV: {error}.") from None
    raise InputError(
        f"{path} needs a header with the columns year and group, and then either positive and "
        "tested, or prevalence (or percent) with tested or with lower and upper."
    )


def rows_of_table(table: pd.DataFrame) -> list[Row]:
    header = list(map(str, table.columns))
    if not _is_header(header):
        raise InputError("the survey table needs the columns year and group.")
    lines = (
        (
            f"row {label} of the surveys",
            [f"{c:.15g}" if isinstance(c, float) else str(c) for c in cells],
        )
        for label, *cells in table.itertuples()
    )
    return _rows(header, lines, "the survey table")


def number_in(row: Row, column: str, *, whole: bool = False) -> float | None:
    """In a count, a mark before three digits is for thousands; elsewhere a comma is a point."""
    if column not in row.cells:
        return None
    cell = text = row.cells[column]
    if whole and re.fullmatch(r"[1-9]\d{0,2}([,.'\s]\d{3})+", text):
        text = re.sub(r"\D", "", text)
    text = text.removesuffix("%").strip().replace(",", ".")
    if not re.fullmatch(r"\+?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,2})?", text, re.IGNORECASE | re.ASCII):
        raise InputError(f"{row.where}: {column} = {cell!r} is not a number of 0 or more.")
    if whole and ("%" in cell or not float(text).is_integer()):
        raise InputError(f"{row.where}: {column} = {cell!r} must be a whole number of people.")
    return float(text)
