"""A CSV file, a workbook's sheet or a DataFrame, as lines of text cells."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from experiments.inputs.text import read_text
from odes import InputError, values
from odes.errors import pick

_MOST_MEGABYTES, _MOST_CELLS, _MOST_COLUMNS = 50, 5_000_000, 2000
# As East Asian keyboards type them. Unicode's own folding would also turn a footnote ² into a 2.
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}


class Line(NamedTuple):
    where: str
    cells: list[str]


class Grid(NamedTuple):
    name: str
    lines: list[Line]
    decimal: str = ""  # its decimal mark, if that is known
    fault: str = ""  # to be raised only if this turns out to be the way to read the file
    sheet: str = ""


def _tidy(cell: str) -> str:
    return " ".join(re.sub("[\u200b-\u200f\u2060]", "", cell).translate(_FULL_WIDTH).split())


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.15g}"
    return "" if value is None or value is pd.NaT else _tidy(str(value))


def _delimited(path: Path, text: str, delimiter: str) -> Grid:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    lines, fault, first = [], "", 1
    try:
        for cells in reader:
            lines.append(Line(f"{path}, line {first}", list(map(_tidy, cells))))
            swallowed = (part for cell in cells for part in cell.split("\n")[1:])
            if not fault and any(p.count(delimiter) >= max(len(cells) - 2, 2) for p in swallowed):
                fault = (
                    f"{path}, line {first} opens a quote that takes in the rows after it. Close "
                    "the quote, or delete it."
                )
            first = reader.line_num + 1
    except csv.Error as error:
        fault = f"{path}, line {first} is not valid CSV: {error}."
    return Grid(str(path), lines, fault=fault)


def _of_cell(cell: Any) -> str:
    """A cell that is shown as 31.2% holds 0.312."""
    shown_as = re.sub(r'"[^"]*"|\\.', "", getattr(cell, "number_format", "") or "")
    if isinstance(cell.value, int | float) and "%" in shown_as:
        return f"{100 * cell.value:.12g}%"
    return _text(cell.value)


def _sheets(path: Path, wanted: str | None) -> Iterator[Grid]:
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        if sum(part.file_size for part in archive.infolist()) > 4e6 * _MOST_MEGABYTES:
            raise InputError(f"{path} is too large. Save the rows that you need as CSV.")
    with warnings.catch_warnings(), path.open("rb") as file:
        warnings.simplefilter("ignore")  # about styles and other parts that are not read
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        names = [sheet.title for sheet in book.worksheets]
        for name in names if wanted is None else [pick(wanted, names, "sheet")]:
            lines, size = [], 0
            book[name].reset_dimensions()  # which many programs write wrongly
            for number, row in enumerate(book[name].iter_rows(), start=1):
                cells = list(map(_of_cell, row[:_MOST_COLUMNS]))
                lines.append(Line(f"{path}, sheet {name}, row {number}", cells))
                if (size := size + len(cells) + 1) > _MOST_CELLS:
                    raise InputError(f"the sheet {name} of {path} has too many cells.")
            yield Grid(f"{path}, sheet {name}", lines, ".", sheet=name)


def _of_workbook(path: Path, sheet: str | None) -> list[Grid]:
    try:
        return list(_sheets(path, sheet))
    except InputError:
        raise
    except Exception:  # a damaged archive fails in any of many ways
        raise InputError(
            f"{path} is not a workbook that can be read. Save it as .xlsx or CSV."
        ) from None


def _of_frame(table: pd.DataFrame) -> Grid:
    if any(table.index.names) and not set(table.index.names) & set(table.columns):
        table = table.reset_index()
    lines = [
        Line(f"row {label} of the surveys", list(map(_text, cells)))
        for label, *cells in table.itertuples()
    ]
    return Grid(
        "the survey table", [Line("the header", list(map(_text, table.columns))), *lines], "."
    )


def grids_of(data: Any, sheet: str | None) -> list[Grid]:
    """The ways to read it: one for each sheet, or for each likely delimiter."""
    path = None if isinstance(data, pd.DataFrame) else values.path(data, "the surveys").expanduser()
    if path and path.is_file() and zipfile.is_zipfile(path):
        return _of_workbook(path, sheet)
    if sheet is not None:
        raise InputError("--sheet is for a workbook, and these surveys are not in one.")
    if path is None:
        return [_of_frame(data)]
    text = read_text(path, _MOST_MEGABYTES, ".xlsx or CSV")
    return [
        _delimited(path, text, mark) for mark in ",;\t|" if mark in text[:20_000] or mark == ","
    ]
