"""Find the header, and take each estimate below it as a row."""

import re
from collections.abc import Iterator
from itertools import accumulate, pairwise
from typing import NamedTuple

from experiments.inputs.surveys.cells import is_missing, taken_apart, without_footnote
from experiments.inputs.surveys.grids import Grid, Line
from experiments.inputs.surveys.groups import is_total
from experiments.inputs.surveys.headings import measure_in, per, role_of, words
from experiments.inputs.surveys.layouts import ESTIMATES, OF_A_ROW, Block, blocks_of, column_named
from experiments.inputs.surveys.reading import PREVALENCE, Reading, Row, lines_of, plain
from odes import InputError
from odes.errors import pick

_MOST_LINES_ABOVE = 50


class Table(NamedTuple):
    grid: Grid
    header: list[str]
    first: int  # the line below it
    blocks: list[Block]

    @property
    def title(self) -> str:
        return " ".join(cell for line in self.grid.lines[: self.first - 1] for cell in line.cells)


class Rows(NamedTuple):
    kept: list[Row]
    passed_over: list[Row]  # by --where; they may still show what the units are
    remarks: list[str]


def _headers(grid: Grid) -> Iterator[tuple[list[str], int]]:
    """Each line that may be it; and each with the line above, whose merged cells it divides."""
    lines = [line.cells for line in grid.lines[:_MOST_LINES_ABOVE]]
    for number, cells in enumerate(lines):
        below = lines[number + 1] if lines[number + 1 :] else []
        if (
            sum(bool(role_of(cell)) for cell in below) >= 2
            and below != cells
            and sum(map(bool, cells)) > 1
        ):
            padded = cells + [""] * (len(below) - len(cells))
            spread: Iterator[str] = accumulate(padded, lambda left, own: own or left)
            yield [f"{a} {b}".strip() for a, b in zip(spread, below, strict=False)], number + 2
        if sum(map(bool, cells)) > 1:
            yield cells, number + 1


def _likeness(header: list[str]) -> tuple[int, int]:
    named = [cell for cell in header if re.search(r"[^\W\d]", cell)]
    return len(set(map(role_of, named)) - {None}), len(named)


def _table(
    grid: Grid, reading: Reading, known: tuple[str, ...]
) -> Table | tuple[tuple[int, int], str]:
    """Or else what is wrong with the line that is most like a header, and how like one it is."""
    faults = [((0, 0), f"{grid.name} has no header. It needs a year, a group and a prevalence.")]
    for header, first in _headers(grid):
        if header != grid.lines[first - 1].cells and _is_whole(grid, first, reading, known):
            continue
        try:
            return Table(grid, header, first, blocks_of(header, reading, known))
        except InputError as error:
            listed = ", ".join(list(filter(None, header))[:30])
            faults.append((_likeness(header), f"{grid.name}: {error} The columns are: {listed}."))
            if _likeness(header)[0] >= 3 and header == grid.lines[first - 1].cells:
                break  # a line of data further down must not be taken for it
    return max(faults, key=lambda fault: fault[0])


def _is_whole(grid: Grid, first: int, reading: Reading, known: tuple[str, ...]) -> bool:
    """Whether the lower of two lines is a header by itself."""
    try:
        return bool(blocks_of(grid.lines[first - 1].cells, reading, known))
    except InputError:
        return False


def table_in(grids: list[Grid], reading: Reading, known: tuple[str, ...]) -> Table:
    tried = [_table(grid, reading, known) for grid in grids]
    tables = [own for own in tried if isinstance(own, Table)]
    if len(grids) > 1 and grids[0].sheet and len(tables) != 1:
        raise InputError(
            f"this workbook has several sheets: {', '.join(grid.sheet for grid in grids)}. Choose "
            "one with --sheet NAME."
        )
    if not tables:
        raise InputError(max(own for own in tried if not isinstance(own, Table))[1])
    table = max(tables, key=lambda own: _likeness(own.header))
    if table.grid.fault:
        raise InputError(table.grid.fault)
    return table


def _is_a_note(line: Line, table: Table) -> bool:
    filled = [cell for cell in line.cells if cell]
    if not filled or list(map(words, filled)) == [words(cell) for cell in table.header if cell]:
        return True
    numbers = sum(bool(re.match(r"[<(]?\d", cell)) for cell in filled)
    if line.cells[0].startswith("#"):  # a survey's number, as in "#1", or else a comment
        return (
            numbers < 2
            or not re.fullmatch(r"# ?\w+", line.cells[0])
            or 0 in table.blocks[0].columns.values()
        )
    begins_one = re.match(r"(?i)(notes?|sources?|abbreviations?)\b ?[:.]|[*†‡§]", filled[0])
    return bool(begins_one) or (len(filled) == 1 and not numbers)


def _wanted(table: Table, lines: list[Line], reading: Reading) -> list[bool]:
    kept = [True] * len(lines)
    for name, allowed in reading.where.items():
        column = [line.cells[column_named(table.header, name, "--where")] for line in lines]
        present = {plain(cell): cell for cell in column}
        for value in allowed:
            if plain(value) not in present:
                pick(value, list(present.values())[:60], f"value of {name},")
        matching = set(map(plain, allowed))
        kept = [own and plain(cell) in matching for own, cell in zip(kept, column, strict=True)]
    return kept


def _row(table: Table, block: Block, line: Line, used: set[int]) -> Row | None:
    cells = dict(block.fixed)
    # A column of its own comes last, and so wins over part of another's cell.
    for role, i in sorted(block.columns.items(), key=lambda own: own[0] not in ESTIMATES):
        if not is_missing(cell := line.cells[i]):
            cells |= {role: cell} if role in OF_A_ROW else taken_apart(role, cell)
    if cells.keys() <= set(OF_A_ROW) and block.fixed:
        return None
    for role in (*ESTIMATES, "positive", "tested"):
        heading = table.header[block.columns[role]] if role in block.columns else ""
        if "measure" not in cells and measure_in(heading) not in (None, PREVALENCE):
            cells["measure"] = heading
        if role in ESTIMATES and (people := per(heading)):
            cells["per"] = str(people)
    if "group" in cells:
        cells["group"] = re.sub(r"[*†‡§]+$", "", without_footnote(cells["group"]))
    others = {name: line.cells[i] for i, name in enumerate(table.header) if i not in used and name}
    where = line.where + (f" ({next(iter(block.fixed.values()))})" if block.fixed else "")
    return Row(where, cells, others)


def rows_of(table: Table, reading: Reading) -> Rows:
    width, lines = len(table.header), []
    for line in table.grid.lines[table.first :]:
        if _is_a_note(line, table):
            continue
        last = max(i for i, cell in enumerate(table.header) if cell) + 1
        if any(line.cells[last:]) and not table.grid.sheet and len(line.cells) > width:
            raise InputError(
                f"{line.where} has more cells than the header. If that is a decimal comma, write "
                "3,3 as 3.3, or put it in quotes."
            )
        lines.append(line._replace(cells=(line.cells + [""] * width)[:width]))
    filled = _fill_down(table, lines)
    used = {i for block in table.blocks for i in block.columns.values()}
    found = Rows([], [], [])
    for line, wanted in zip(lines, _wanted(table, lines, reading), strict=True):
        rows = filter(None, (_row(table, block, line, used) for block in table.blocks))
        (found.kept if wanted else found.passed_over).extend(rows)
    if carried := [row for row in found.kept if row.where in filled]:
        found.remarks.append(
            f"an empty year or group was taken from the row above: {lines_of(carried)}."
        )
    return found


def _fill_down(table: Table, lines: list[Line]) -> set[str]:
    """Reports write a year or a group once, for several rows. Returns where that was done."""
    keys = [i for role, i in table.blocks[0].columns.items() if role in ("year", "group")]
    filled = set()
    for above, line in pairwise(lines):
        empty = [i for i in keys if not line.cells[i]]
        if len(empty) == 1 < len(keys) and not any(is_total(line.cells[i]) for i in keys):
            line.cells[empty[0]] = above.cells[empty[0]]
            filled.add(line.where)
    return filled
