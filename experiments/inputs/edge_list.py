"""Read a starting network from CSV: two columns of person numbers."""

import csv
import io
import re
from array import array
from pathlib import Path

import numpy as np

from experiments.inputs.text import read_text
from odes import InputError, values
from odes.values import Array

MOST_MEGABYTES = 500
_HEADERS = (("source", "target"), ("first", "second"), ("from", "to"))
_PREAMBLE = 20  # lines that may stand above the header
_GROUPED = re.compile(r"[1-9]\d{0,2}(\.\d{3})+")


def _is_number(cell: str) -> bool:
    return re.fullmatch(r"[+-]?\d[\d.,e+ ]*", cell, re.IGNORECASE) is not None


def _has_number(line: str) -> bool:
    cells = re.split(r"[,;\t|]", line)
    return len(cells) > 1 and any(_is_number(cell.strip('" ')) for cell in cells)


def _layout(lines: list[str], path: Path) -> tuple[str, int, tuple[int, int], int]:
    """The delimiter, the lines to skip, the two columns, and how many columns a row may have."""
    headless = None
    for skip, line in enumerate(lines):
        for delimiter in ";\t|, ":
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            names = [cell.strip().casefold() for cell in cells]
            for a, b in _HEADERS:
                if a in names and b in names and (delimiter != " " or len(line.split()) == 2):
                    if names.count(a) > 1 or names.count(b) > 1:
                        raise InputError(f"{path}, line {skip + 1}: a column is named twice.")
                    width = max(i for i, name in enumerate(names) if name) + 1
                    return delimiter, skip + 1, (names.index(a), names.index(b)), width
            filled = [i for i, name in enumerate(names) if name]
            if not headless and len(filled) == 2 and all(_is_number(names[i]) for i in filled):
                # A line above with a number for a cell may be a damaged edge, not a title.
                above = (i for i in range(skip) if _has_number(lines[i]))
                headless = delimiter, next(above, skip), (filled[0], filled[1]), filled[1] + 1
    if headless:
        return headless
    raise InputError(f"{path} has no edges: it needs columns `source` and `target` of people.")


def _person(cell: str, where: str) -> int:
    if cell.isascii() and cell.isdigit() and len(cell) < 10:
        return int(cell)
    if _GROUPED.fullmatch(cell):
        raise InputError(f"{where} {cell!r} is ambiguous: the point could mark thousands. Drop it.")
    if not _is_number(cell):
        raise InputError(
            f"{where} {cell!r} is not a number. People are numbered 0, 1, 2 and so on."
        )
    return values.whole(cell, where, high=2**31)


def read_edge_list(path: Path) -> Array:
    text = read_text(path, MOST_MEGABYTES)
    people = array("q")
    try:
        head = text[:100_000].split("\n")[:_PREAMBLE]
        delimiter, skip, columns, width = _layout(head, path)
        stream = io.StringIO(text)
        for _ in range(skip):
            stream.readline()
        rows = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
        for row in rows:
            cells = [cell.strip() for cell in row]
            if not any(cells):
                continue
            where = f"{path}, line {skip + rows.line_num}:"
            if len(cells) <= max(columns) or any(cells[width:]):
                raise InputError(
                    f"{where} {delimiter.join(cells)!r} does not have {width} columns. "
                    "Write person numbers with no thousands separator."
                )
            people.extend(_person(cells[column], f"{where} person") for column in columns)
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV file: {error}.") from None
    if not people:
        raise InputError(f"{path} has no edges below its header.")
    return np.array(people, dtype=np.int64).reshape(-1, 2)
