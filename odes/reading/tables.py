"""Split delimited text into cells, for surveys and edge lists alike."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from odes.errors import InputError
from odes.values import Array

DELIMITERS = ";\t|, "
HEAD = 100_000  # characters in which the header must be
_BATCH_CHARACTERS, _BATCH_ROWS = 1_000_000, 20_000


class _OpenQuote(Exception):
    """Its argument is the line."""


class Record(NamedTuple):
    line: int  # on which it begins, from 1
    cells: list[str]


class Batch:
    """Some rows, of any lengths. No cell has spaces round it."""

    def __init__(self, rows: pa.ListArray, lines: Array) -> None:
        self.lines = lines
        self._cells, self._starts = pc.utf8_trim_whitespace(rows.values), rows.offsets.to_numpy()
        self.lengths = np.diff(self._starts)

    def records(self) -> Iterator[Record]:
        rows = pa.ListArray.from_arrays(self._starts, self._cells).to_pylist()
        return map(Record, self.lines.tolist(), rows)

    def widths(self) -> Array:
        """Each row's length, up to its last cell that is not empty."""
        is_filled = pc.binary_length(self._cells).to_numpy() > 0
        if is_filled.all():
            return self.lengths
        ends = np.maximum.accumulate(np.r_[0, is_filled * np.arange(1, len(is_filled) + 1)])
        return np.maximum(ends[self._starts[1:]] - self._starts[:-1], 0)

    def column(self, place: int) -> pa.StringArray:
        """Empty where a row is too short."""
        places = pa.array(self._starts[:-1] + place, mask=self.lengths <= place)
        return self._cells.take(places).fill_null("")

    def columns_from(self, place: int) -> pa.StringArray:
        """With a new line between each two cells."""
        rows = pa.ListArray.from_arrays(self._starts, self._cells)
        return pc.binary_join(pc.list_slice(rows, place), "\n")


def _records(text: str, delimiter: str, first: int, *, strict: bool) -> Iterator[Record]:
    lines = (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = first
    try:
        for cells in reader:
            yield Record(line, cells)
            line = first + reader.line_num
    except csv.Error:
        if strict:
            raise _OpenQuote(line) from None


def head_of(text: str, delimiter: str, count: int) -> list[Record]:
    """The first rows, to find the header in. A title above it may have any quotes."""
    records = itertools.islice(_records(text[:HEAD], delimiter, 1, strict=False), count)
    return [Record(line, [cell.strip() for cell in cells]) for line, cells in records]


def _holds_rows(record: Record, delimiter: str) -> bool:
    """As a cell does that lies between two stray quotes."""
    width = len(record.cells)
    least = max(width - 2, min(width - 1, 2), 1)
    lines = (line for cell in record.cells for line in cell.split("\n")[1:])
    return any(line.count(delimiter) >= least for line in lines)


def _quoted(text: str, delimiter: str, first: int) -> Iterator[Batch]:
    if '" ' in text and delimiter != " ":  # a stray space after a closing quote
        text = re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', text, flags=re.MULTILINE)
    records = _records(text, delimiter, first, strict=True)
    while some := list(itertools.islice(records, _BATCH_ROWS)):
        lines = np.array([record.line for record in some])
        for place in (*np.flatnonzero(np.diff(lines) > 1), -1):
            if _holds_rows(some[place], delimiter):
                raise _OpenQuote(some[place].line)
        yield Batch(pa.array([record.cells for record in some], pa.list_(pa.string())), lines)


def _simply_split(text: str, delimiter: str) -> pa.ListArray | None:
    """Several times as fast, and the same unless a quote holds a delimiter, a line or a quote."""
    lines = pc.split_pattern(pa.array([text]), "\n").values
    if delimiter == " ":
        rows = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lines))
    else:
        rows = pc.split_pattern(lines, delimiter)
    if '"' not in text:
        return rows
    is_quoted = pc.and_(pc.starts_with(rows.values, '"'), pc.ends_with(rows.values, '"'))
    is_quoted = pc.and_(is_quoted, pc.greater(pc.binary_length(rows.values), 1))
    if 2 * pc.sum(is_quoted).as_py() != text.count('"'):
        return None
    return pa.ListArray.from_arrays(rows.offsets, pc.ascii_trim(rows.values, '"'))


def batches_of(text: str, delimiter: str, first: int, path: Path) -> Iterator[Batch]:
    """Every row from line `first` on, or an error."""
    start = sum(map(len, itertools.islice(io.StringIO(text[:HEAD]), first - 1)))
    while start < len(text):
        end = text.find("\n", start + _BATCH_CHARACTERS) % (len(text) + 1)
        if (rows := _simply_split(text[start:end], delimiter)) is None:
            break
        yield Batch(rows, np.arange(first, first + len(rows)))
        start, first = end + 1, first + len(rows)
    try:
        yield from _quoted(text[start:], delimiter, first)
    except _OpenQuote as error:
        raise InputError(
            f"{path}, line {error.args[0]} opens a quote that does not close at the end of its "
            "cell. Close the quote, or delete it."
        ) from None
