"""Work out how an edge list is laid out, as pandas, R, NetworkX, igraph or Gephi write one."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from odes.errors import InputError, pick
from odes.reading.contacts import HEADERS, Columns
from odes.reading.tables import DELIMITERS, head_of
from odes.reading.times import names_a_time


@dataclass(frozen=True)
class Layout:
    delimiter: str
    skip: int  # lines above the first edge
    columns: tuple[int, int]
    width: int | None  # the most cells that a row may fill
    weight: int | None = None
    named_for_sides: bool = False
    from_r: bool = False
    header: tuple[str, ...] = ()  # by column
    time: int | None = None


@dataclass(frozen=True)
class _Line:
    number: int
    delimiter: str
    text: str
    cells: list[str]
    below: list[list[str]]  # the next rows that have anything in them

    @property
    def names(self) -> list[str]:
        return [cell.casefold() for cell in self.cells]

    @property
    def filled(self) -> list[int]:
        return [i for i, cell in enumerate(self.cells) if cell]


def is_number(cell: str) -> bool:
    return re.fullmatch(r"[+-]?\d[\d.,e+ ]*", cell, re.IGNORECASE) is not None


def _has_number(line: str) -> bool:
    cells = re.split(r"[,;\t|]", line)
    return len(cells) > 1 and any(is_number(cell.strip('" ')) for cell in cells)


def _cells(line: str, delimiter: str) -> list[str]:
    return next((record.cells for record in head_of(line, delimiter, 1)), [])


def _readings(lines: list[str]) -> Iterator[_Line]:
    """Each line, split in each way."""
    split = {delimiter: [_cells(line, delimiter) for line in lines] for delimiter in DELIMITERS}
    for number, text in enumerate(lines):
        for delimiter, rows in split.items():
            below = [row for row in rows[number + 1 :] if any(row)]
            # Words in a title are not a header, unless the rows below have as many.
            fits = delimiter != " " or len(text.split()) == 2 or not below
            if fits or len(below[0]) - len(rows[number]) in (0, 1) or "{" in text:
                yield _Line(number, delimiter, text, rows[number], below)


def _under_header(line: _Line, columns: list[int], path: Path) -> Layout:
    names, width = line.names, line.filled[-1] + 1
    if any(names.count(names[column]) > 1 for column in columns):
        raise InputError(f"{path}, line {line.number + 1}: a column is named twice.")
    # R's write.table puts a row name before each row, and nothing above it.
    quoted, below = line.text.lstrip().startswith('"'), line.below
    counted = [row[0] for row in below[:3]] == ["1", "2", "3"]
    shift = int(bool(below) and all(len(row) == width + 1 and row[-1] for row in below[:5]))
    shift *= quoted or counted
    weight = names.index("weight") + shift if "weight" in names else None
    return Layout(
        line.delimiter,
        line.number + 1,
        (columns[0] + shift, columns[1] + shift),
        width + shift,
        weight,
        from_r=bool(shift) or (quoted and not names[0]) or names[columns[0]] in ("v1", "x1"),
        header=("",) * shift + tuple(line.cells),
    )


def _named(lines: list[str], columns: tuple[Any, Any], path: Path) -> Layout:
    """By the names or, counting from 1, the positions that the user gave."""
    readings = [line for line in _readings(lines) if len(line.filled) > 1]
    if all(isinstance(column, int) and column > 0 for column in columns):
        for line in readings:
            if len(line.cells) >= max(columns) and not line.text.startswith(("#", "%")):
                return Layout(line.delimiter, line.number, (columns[0] - 1, columns[1] - 1), None)
    wanted = [str(column).strip().casefold() for column in columns]
    for line in readings:
        if all(name in line.names for name in wanted):
            return _under_header(line, [line.names.index(name) for name in wanted], path)
    headers = [line for line in readings if line.below and len(line.below[0]) == len(line.cells)]
    for column in columns:
        try:
            pick(column, filter(None, headers[0].cells) if headers else [], "column")
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    raise InputError(f"{path} has no header with the columns {columns[0]} and {columns[1]}.")


def _headed(line: _Line, groups: tuple[Collection[str], ...], path: Path) -> Layout | None:
    names = line.names
    for pair in HEADERS:
        if all(name in names for name in pair):
            return _under_header(line, [names.index(name) for name in pair], path)
    if names[:3] == ["", "0", "1"] and line.below and line.below[0][0]:  # pandas, with its index
        return replace(_under_header(line, [1, 2], path), weight=3 if names[3:] == ["2"] else None)
    singular = [name.removesuffix("s") for name in names]
    headings = [
        [
            i
            for i, name in enumerate(singular)
            if name in {g.casefold().removesuffix("s") for g in side}
        ]
        for side in groups
    ]
    if [len(places) for places in headings] == [1, 1] and headings[0] != headings[1] and line.below:
        layout = _under_header(line, [headings[0][0], headings[1][0]], path)
        return replace(layout, named_for_sides=True) if len(line.below[0]) > 1 else None
    return None


def _could_be_times(first: list[str], others: list[str]) -> bool:
    """They are in order, lie beyond all the other numbers, and those could both be people."""
    if len(first) < 3 or not all(cell.isdigit() for cell in others):
        return False
    if not all(re.fullmatch(r"\d+(\.\d*)?", cell) for cell in first):
        return False
    times, people = np.array(first, dtype=float), set(map(int, others))
    one, other = set(others[::2]), set(others[1::2])
    stands_apart = times.min() > max(people) or people.isdisjoint(times.tolist())
    are_people = len(other) > 2 and (not one.isdisjoint(other) or max(map(int, other)) > 20)
    return bool((np.diff(times) >= 0).all() and np.ptp(times) and stands_apart and are_people)


def _headless(line: _Line, lines: list[str], path: Path) -> Layout | None:
    filled, cells = line.filled, line.cells
    if len(filled) < 2 or not all(is_number(cells[i]) for i in filled[:2]):
        return None
    # A line above with a number for a cell may be a damaged edge, not a title.
    skip = next((i for i in range(line.number) if _has_number(lines[i])), line.number)
    columns = filled[0], filled[1]
    if len(filled) == 2:
        return Layout(line.delimiter, skip, columns, filled[1] + 1)
    third = filled[2]
    if cells[third].startswith("{"):  # NetworkX's attributes
        return Layout(line.delimiter, skip, columns, None, third)
    rows = [cells, *line.below]
    titled = line.number and len(re.split(r"[,;\t|]", lines[line.number - 1])) > 2
    if len(filled) > 3 or titled or not all(len(row) > third and row[third] for row in rows[:2]):
        return None
    if _could_be_times(
        [row[filled[0]] for row in rows], [row[i] for row in rows for i in filled[1:] if row[i:]]
    ):
        raise InputError(
            f"{path} has three columns and no header, and the first looks like times. Say which "
            "two are the people, as in columns = { first = 2, second = 3 }."
        )
    numbered = len(rows) > 1 and all(row[filled[0]].isdigit() for row in rows)
    if numbered and set(np.diff([int(row[filled[0]]) for row in rows])) == {1}:
        last = {row[third] for row in rows if len(row) > third}
        if len(last) > 1 and all(cell.isdigit() for cell in last):
            raise InputError(
                f"{path} has three columns and no header, and the first could be a row number or "
                "a person. Add a header such as source,target,weight or row,source,target."
            )
    return (
        Layout(line.delimiter, skip, columns, third + 1, third) if is_number(cells[third]) else None
    )


def _headless_labels(line: _Line) -> Layout | None:
    """NetworkX and igraph write names with spaces between them, and never a header."""
    rows = [line.cells, *line.below]
    if (
        line.delimiter != " "
        or line.text.startswith(("#", "%"))
        or re.search("[,;]", line.cells[0])
    ):
        return None
    if all(len(row) == 2 for row in rows):
        return Layout(" ", line.number, (0, 1), 2)
    if all(len(row) > 2 and (is_number(row[2]) or row[2].startswith("{")) for row in rows):
        return Layout(" ", line.number, (0, 1), None, 2)
    return None


def layout_of(
    lines: list[str], columns: Columns, groups: tuple[Collection[str], ...], path: Path
) -> Layout:
    """`groups` are those on each side of the layer, which a header may name."""
    people = columns.people
    layout = _named(lines, people, path) if people else _unnamed(lines, groups, path)
    return layout if columns.time is None else _with_time(layout, columns.time, lines, path)


def _with_time(layout: Layout, column: Any, lines: list[str], path: Path) -> Layout:
    if not layout.header:  # its first row may be one all the same, if the people go by position
        cells = _cells(lines[layout.skip], layout.delimiter)
        if isinstance(column, int):
            has_no_digit = not re.search(r"\d", "".join(cells))
            is_header = has_no_digit or any(map(names_a_time, cells[column - 1 : column]))
        else:
            is_header = str(column).casefold() in map(str.casefold, cells)
        if is_header:
            layout = replace(layout, skip=layout.skip + 1, header=tuple(cells))
    if isinstance(column, int) and column > 0:
        time = column - 1
    elif not layout.header:
        raise InputError(f"{path} has no header, so give the time's position, as in time = 3.")
    else:
        try:
            time = layout.header.index(pick(column, filter(None, layout.header), "column"))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    if time in layout.columns:
        raise InputError(f"{path}: column {time + 1} holds people, so it cannot be the time.")
    return replace(layout, time=time, weight=None if layout.weight == time else layout.weight)


def _unnamed(lines: list[str], groups: tuple[Collection[str], ...], path: Path) -> Layout:
    readings = [line for line in _readings(lines) if line.filled]
    for line in readings:
        if layout := _headed(line, groups, path):
            return layout
    for line in readings:
        if layout := _headless(line, lines, path):
            return layout
    for line in readings:
        if not line.text.startswith(("#", "%")) and line.delimiter == " ":
            if layout := _headless_labels(line):
                return layout
            break
    first = next((line.cells for line in readings if len(line.filled) > 1), [])
    hint = f" Its first row has {', '.join(filter(None, first))[:80]}." if first else ""
    raise InputError(
        f"{path} has no edges that can be made out.{hint} Head two columns `source` and `target`, "
        'or say which they are: columns = { first = "NAME", second = "NAME" }, or by position.'
    )
