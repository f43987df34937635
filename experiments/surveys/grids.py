"""A CSV file, a workbook's sheet or a DataFrame, as lines of text cells."""

import functools
import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from experiments.surveys.reading import MOST_SURVEYS, Reading, plain
from experiments.surveys.workbooks import CUT_SHORT, Sheet, sheets_of
from odes import InputError, values
from odes.reading.tables import Record, batches_of, head_of
from odes.reading.text import read_text

MOST_LINES_ABOVE = 50  # the header
_MOST_MEGABYTES, _MOST_ROWS = 50, MOST_SURVEYS + 1000
# As East Asian keyboards type them. Unicode's own folding would also turn a footnote ² into a 2.
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}


class Line(NamedTuple):
    where: str
    cells: list[str]


class Grid(NamedTuple):
    name: str
    lines: list[Line]  # of a text file, only those that the header could be in
    decimal: str = ""  # its decimal mark, if that is known
    fault: str = ""  # to be raised only if this turns out to be the way to read the file
    sheet: str = ""
    delimiter: str = ""
    read_from: Callable[[int], list[Line]] | None = None

    def lines_from(self, first: int) -> list[Line]:
        return self.read_from(first) if self.read_from else self.lines[first:]


def _tidy(cell: str) -> str:
    if not cell.isascii():
        cell = re.sub("[\u200b-\u200f\u2060]", "", cell).translate(_FULL_WIDTH)
        cell = re.sub(r"(?<=\d)[\u00b7\u2219\u22c5](?=\d)", ".", cell)  # as The Lancet prints 8.5
    return " ".join(cell.split())


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.15g}"
    return "" if value is None or value is pd.NaT else _tidy(str(value))


def _too_long(name: object) -> str:
    return (
        f"{name} has over {MOST_SURVEYS:,} rows, which is as many surveys as a fit takes. Keep "
        "fewer with --where HEADER=VALUE."
    )


def _line(path: Path, record: Record) -> Line:
    return Line(f"{path}, line {record.line}", list(map(_tidy, record.cells)))


def _lines_from(path: Path, text: str, delimiter: str, reading: Reading, first: int) -> list[Line]:
    """From that row on, without long runs of blank ones."""
    below = head_of(text, delimiter, first + 1)[first:]
    batches = batches_of(text, delimiter, below[0].line, path) if below else ()
    # A long file is sifted first, since reading each row with care would take minutes.
    wanted = [list(map(plain, options)) for options in reading.where.values()]
    wanted = wanted if text.count("\n") > _MOST_ROWS else []
    records: list[Record] = []
    for record in (record for batch in batches for record in batch.records()):
        if len(records) > MOST_LINES_ABOVE:
            whole = plain(" ".join(record.cells))
            is_wanted = all(any(value in whole for value in options) for options in wanted)
            if not is_wanted or not (whole or any(records[-1].cells)):
                continue
        records.append(record)
        if len(records) > _MOST_ROWS:
            raise InputError(_too_long(path))
    return [_line(path, record) for record in records]


def _delimited(path: Path, text: str, mark: str, reading: Reading) -> Grid:
    delimiter = mark
    if mark == " " and re.search(r"\S  +\S", text[:2000]):  # aligned, so a name may have one
        text, delimiter = re.sub(r"(?m)^ +", "", re.sub(r"(?<=\S)  +", "\t", text)), "\t"
    head = [_line(path, record) for record in head_of(text, delimiter, MOST_LINES_ABOVE + 1)]
    read_from = functools.partial(_lines_from, path, text, delimiter, reading)
    return Grid(str(path), head, delimiter=mark, read_from=read_from)


def _of_sheet(path: Path, sheet: Sheet) -> Grid:
    name = f"{path}, sheet {sheet.name}"
    lines = [
        Line(f"{name}, row {number}", list(map(_text, row)))
        for number, row in enumerate(sheet.rows, start=1)
    ]
    is_cut_short = any(CUT_SHORT in line.cells for line in lines)
    return Grid(name, lines, ".", _too_long(name) * is_cut_short, sheet.name)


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


def grids_of(data: Any, reading: Reading) -> list[Grid]:
    """The ways to read it: one for each sheet, or for each likely delimiter."""
    path = None if isinstance(data, pd.DataFrame) else values.path(data, "the surveys").expanduser()
    if path and path.is_file() and zipfile.is_zipfile(path):
        sheets = sheets_of(path, reading.sheet, None if reading.where else _MOST_ROWS)
        return [_of_sheet(path, sheet) for sheet in sheets]
    if reading.sheet is not None:
        raise InputError("--sheet is for a workbook, and these surveys are not in one.")
    if path is None:
        if len(data) > _MOST_ROWS and not reading.where:
            raise InputError(_too_long("the survey table"))
        return [_of_frame(data)]
    text = read_text(path, _MOST_MEGABYTES, ".xlsx or CSV")
    head = text[:20_000]
    marks = [mark for mark in ",;\t|" if mark in head or mark == ","]
    has_spaced_header = any(
        re.fullmatch(r"[^,;\t|]+ [^,;\t|]+", line) for line in head.split("\n")[:3]
    )
    return [
        _delimited(path, text, mark, reading)
        for mark in marks + ([" "] if has_spaced_header else [])
    ]
