"""Find the header, and take each estimate below it as a row."""

import re
from collections.abc import Iterable, Iterator
from itertools import accumulate, pairwise, product, zip_longest
from typing import NamedTuple

from experiments.surveys.cells import is_missing, taken_apart, without_footnote
from experiments.surveys.grids import MOST_LINES_ABOVE, Grid, Line
from experiments.surveys.groups import is_total
from experiments.surveys.headings import measure_in, role_of, unit_in, words
from experiments.surveys.layouts import ESTIMATES, OF_A_ROW, Block, blocks_of, column_named
from experiments.surveys.reading import INFECTIONS, PREVALENCE, Reading, Row, lines_of, plain
from experiments.surveys.workbooks import HIDDEN_ROW, NO_VALUE
from odes import InputError
from odes.errors import pick

SECTION = "(section)"  # in `Row.others`: the line of text that heads this part of the table
_BEGINS_A_NOTE = r"(?i)(notes?|sources?|abbreviations?)\b ?[:.]|[*†‡§#]"
_UNITS = r"[(\[]?(in )?(n|no\.?|number|people|years?|y+|%.*|percent.*|proportion|(per |/).*)[)\]]?"


class Table(NamedTuple):
    grid: Grid
    header: list[str]
    first: int  # the line below it
    blocks: list[Block]

    @property
    def title(self) -> list[str]:
        """The lines above it, back to any other table."""
        above = [list(filter(None, line.cells)) for line in self.grid.lines[: self.first - 1]]
        since = max((i + 1 for i, cells in enumerate(above) if _numbers_in(cells) > 1), default=0)
        return [" ".join(cells) for cells in above[since:] if cells]


class Rows(NamedTuple):
    kept: list[Row]
    passed_over: list[Row]  # by --where; they may still show what the units are
    remarks: list[str]
    notes: list[str]  # the title, and the lines of text below the table


def _numbers_in(cells: list[str]) -> int:
    return sum(bool(re.match(r"[<(]?\d", cell)) for cell in cells)


def _is_data(cells: list[str]) -> bool:
    """A header's numbers are years; or quantiles such as 2.5%, beside headings that are known."""
    numbers = sum(
        bool(re.fullmatch(r"(?!(19|20)\d\d(\.\d+)?$)\d[\d.,]* ?%?", cell)) for cell in cells
    )
    return numbers > 1 and numbers > sum(bool(role_of(cell)) for cell in cells)


def _headers(grid: Grid) -> Iterator[tuple[list[str], int]]:
    """Each line that may be it; and each with the line above, whose merged cells it divides."""
    lines = [line.cells for line in grid.lines[:MOST_LINES_ABOVE]]
    lines = [[] if _is_data(cells) else cells for cells in lines]
    for number, cells in enumerate(lines):
        below = lines[number + 1] if lines[number + 1 :] else []
        if any(below) and all(re.fullmatch(_UNITS, cell.casefold()) for cell in below if cell):
            units = (cell if unit_in(cell) else "" for cell in below)
            merged = [f"{a} {b}".strip() for a, b in zip_longest(cells, units, fillvalue="")]
            is_each_headed = all(a for a, b in zip_longest(cells, below) if b)
            if sum(map(bool, cells)) > 1 and merged != cells and is_each_headed:
                yield merged, number + 2
        if (
            sum(bool(role_of(cell)) for cell in below) >= 2
            and below != cells
            and sum(map(bool, cells)) > 1
        ):
            padded = cells + [""] * (len(below) - len(cells))
            spread: Iterator[str] = accumulate(padded, lambda left, cell: cell or left)
            pairs = zip(spread, below, strict=False)
            yield [b if a == b else f"{a} {b}".strip() for a, b in pairs], number + 2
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
        lower = grid.lines[first - 1].cells
        is_joined = header != lower and not _repeats_itself(grid, first)
        if is_joined and _is_whole(grid, first, reading, known):
            continue
        try:
            return Table(grid, header, first, blocks_of(header, reading, known))
        except InputError as error:
            listed = ", ".join(list(filter(None, header))[:30])
            faults.append((_likeness(header), f"{grid.name}: {error} The columns are: {listed}."))
            if _likeness(header)[0] >= 3 and header == grid.lines[first - 1].cells:
                break  # a line of data further down must not be taken for it
    return max(faults, key=lambda fault: fault[0])


def _repeats_itself(grid: Grid, first: int) -> bool:
    """Whether it is a header of two lines, with cells that are merged down through both."""
    upper, lower = (line.cells for line in grid.lines[first - 2 : first])
    return any(a and a == b for a, b in zip(upper, lower, strict=False))


def _is_whole(grid: Grid, first: int, reading: Reading, known: tuple[str, ...]) -> bool:
    """Whether the lower of two lines is a header by itself."""
    try:
        return bool(blocks_of(grid.lines[first - 1].cells, reading, known))
    except InputError:
        return False


def table_in(grids: list[Grid], reading: Reading, known: tuple[str, ...]) -> Table:
    tried = [_table(grid, reading, known) for grid in grids]
    tables = [attempt for attempt in tried if isinstance(attempt, Table)]
    if len(grids) > 1 and grids[0].sheet and len(tables) != 1:
        raise InputError(
            f"this workbook has several sheets: {', '.join(grid.sheet for grid in grids)}. Choose "
            "one with --sheet NAME."
        )
    if not tables:
        faults = [attempt for attempt in tried if not isinstance(attempt, Table)]
        if len(grids) > 1 and grids[-1].delimiter == " " and faults[-1][0][0] < 3:
            faults.pop()  # the words of a title
        raise InputError(max(faults)[1])
    table = max(tables, key=lambda table: (table.grid.delimiter != " ", _likeness(table.header)))
    if table.grid.fault:
        raise InputError(table.grid.fault)
    return table


def _is_marked_as_a_note(line: Line, table: Table) -> bool:
    filled = [cell for cell in line.cells if not is_missing(cell)]
    if line.cells[0].startswith("#"):  # a survey's number, as in "#1", or else a comment
        return (
            _numbers_in(filled) < 2
            or not re.fullmatch(r"# ?\w+", line.cells[0])
            or 0 in table.blocks[0].columns.values()
        )
    return bool(re.match(_BEGINS_A_NOTE, filled[0]))


def _is_a_note(line: Line, table: Table) -> bool:
    filled = [cell for cell in line.cells if not is_missing(cell)]
    if not filled or list(map(words, filled)) == [words(cell) for cell in table.header if cell]:
        return True
    is_text = len(filled) == 1 and not _numbers_in(filled)
    return is_text or _is_marked_as_a_note(line, table)


def _wanted(table: Table, lines: list[Line], reading: Reading) -> list[bool]:
    kept = [True] * len(lines)
    for name, allowed in reading.where.items():
        place = column_named(table.header, name, "--where")
        column = [line.cells[place] for line in lines]
        present = {plain(cell): cell for cell in column}
        for value in allowed:
            if plain(value) not in present:
                pick(value, list(present.values())[:60], f"value of {name},")
        matching = set(map(plain, allowed))
        kept = [
            is_kept and plain(cell) in matching for is_kept, cell in zip(kept, column, strict=True)
        ]
    return kept


def _row(table: Table, block: Block, line: Line, used: set[int]) -> Row | None:
    cells, columns = dict(block.fixed), block.columns
    given = {role: line.cells[i] for role, i in columns.items() if not is_missing(line.cells[i])}
    if unknown := [table.header[columns[role]] for role in given if given[role] == NO_VALUE]:
        raise InputError(
            f"{line.where}: {unknown[0]} is a formula whose value was never stored. Open the "
            "workbook in a spreadsheet program, and save it again."
        )
    # Beside counts, a bare `value` is an estimate only if it has a spread to weigh it by.
    has_counts = {"positive", "tested"} <= given.keys() or "fraction" in given
    has_spread = not given.keys().isdisjoint(("lower", "interval", "se", "design_effect"))
    if "value" in given and columns.keys().isdisjoint(ESTIMATES) and (has_spread or not has_counts):
        given["prevalence"], columns = (
            given.pop("value"),
            columns | {"prevalence": columns["value"]},
        )
    # A column of its own comes last, and so wins over part of another's cell.
    for role, cell in sorted(
        given.items(), key=lambda entry: entry[0] not in (*ESTIMATES, "value")
    ):
        cells |= {role: cell} if role in OF_A_ROW else taken_apart(role, cell)
    if cells.keys() <= set(OF_A_ROW) and block.fixed:
        return None
    for role in (*ESTIMATES, "positive", "tested"):
        heading = table.header[columns[role]] if role in given else ""
        measure = measure_in(heading)
        if measure == INFECTIONS and "tested" in columns:  # out of so many: so a rate
            measure = None
        if measure not in (None, PREVALENCE):
            cells.setdefault("measure", heading)
        elif measure or (role == "positive" and "pos" in words(heading)):
            cells["is_prevalence"] = heading  # whatever the title says
        if role in ESTIMATES and (whole := unit_in(heading)) and whole > 1:
            cells["per"] = str(whole)
    if "group" in cells:
        cells["group"] = re.sub(r"[*†‡§]+$", "", without_footnote(cells["group"]))
    others = {name: line.cells[i] for i, name in enumerate(table.header) if i not in used and name}
    where = line.where + (f" ({next(iter(block.fixed.values()))})" if block.fixed else "")
    return Row(where, cells, others)


def _own_lines(table: Table, remarks: list[str]) -> list[Line]:
    """Those below the header, as far as any other table."""
    lines, gap = table.grid.lines_from(table.first), None
    above = table.grid.lines[: max(table.first - 2, 0)]
    _left_out(filter(_has_data, above), "they are above the header", remarks)
    _left_out((x for x in lines if HIDDEN_ROW in x.cells), "the workbook hides them", remarks)
    lines = [line for line in lines if HIDDEN_ROW not in line.cells]
    for number, line in enumerate(lines):
        filled = list(filter(None, line.cells))
        if not filled:
            gap = number
        elif gap and len(filled) > 1 and not _numbers_in(filled) and not _is_a_note(line, table):
            data = [other for other in lines[number:] if _numbers_in(other.cells)]
            is_as_wide = not data or len(filled) >= sum(map(bool, data[0].cells))
            if is_as_wide or any(map(role_of, filled)):
                _left_out(data, "another table", remarks)
                return lines[:gap]
            lines[number] = line._replace(cells=[" ".join(filled)])  # the heading of a section
        elif _has_data(line):
            gap = None
    return lines


def _has_data(line: Line) -> bool:
    return _numbers_in(line.cells) > 1


def _left_out(lines: Iterable[Line], reason: str, remarks: list[str]) -> None:
    if rows := [Row(line.where, {}, {}) for line in lines]:
        remarks.append(f"left out, as {reason}: {lines_of(rows)}.")


def _check_commas(table: Table, lines: list[Line], used: set[int]) -> None:
    """A comma in a number shifts the cells after it, and a spare last column hides that."""
    last = len(table.header) - 1
    if table.grid.delimiter != "," or last in used:
        return
    spilled = [line for line in lines if re.fullmatch(r"[\d.]+", line.cells[last])]
    is_text = re.search(r"note|comment|remark", words(table.header[last]))
    if not is_text and (
        len(spilled) == len(lines)
        or 2 * len(spilled) > sum(bool(other.cells[last]) for other in lines)
    ):
        return
    for line, (role, i) in product(spilled, table.blocks[0].columns.items()):
        pair = ",".join(line.cells[i : i + 2])
        form = r"\d\d?,\d\d?" if role in (*ESTIMATES, "value") else r"\d\d?,\d{3}"
        if role in (*ESTIMATES, "value", "tested") and re.fullmatch(form, pair):
            raise InputError(
                f"{line.where}: {pair} may be one number, which has pushed {line.cells[last]} into "
                f"{table.header[last]}. If so, put it in quotes; if not, add a word to that cell."
            )


def rows_of(table: Table, reading: Reading) -> Rows:
    rows = Rows([], [], [], table.title)
    width, lines, sections, texts = len(table.header), [], list[str](), list[str]()
    last = max(i for i, cell in enumerate(table.header) if cell) + 1
    own = _own_lines(table, rows.remarks)
    marked = (line for line in own if _has_data(line) and _is_marked_as_a_note(line, table))
    _left_out(marked, "a note or a comment", rows.remarks)
    for line in own:
        if _is_a_note(line, table):
            filled = [cell for cell in line.cells if not is_missing(cell)]
            is_header = list(map(words, filled)) == [words(cell) for cell in table.header if cell]
            if bool(filled) and not is_header:
                texts.append(" ".join(filled))
            continue
        if any(line.cells[last:]) and not table.grid.sheet and len(line.cells) > width:
            raise InputError(
                f"{line.where} has more cells than the header. If that is a decimal comma, write "
                "3,3 as 3.3, or put it in quotes."
            )
        lines.append(line._replace(cells=(line.cells + [""] * width)[:width]))
        headings = [text for text in texts if not re.match(_BEGINS_A_NOTE, text)]
        rows.notes.extend(text for text in texts if text not in headings)
        sections.append(headings[-1] if headings else sections[-1] if sections else "")
        texts = []
    rows.notes.extend(texts)
    used = {i for block in table.blocks for i in block.columns.values()}
    _check_commas(table, lines, used)
    filled_in = _fill_down(table, lines)
    for line, section, wanted in zip(lines, sections, _wanted(table, lines, reading), strict=True):
        for row in filter(None, (_row(table, block, line, used) for block in table.blocks)):
            row.others.update({SECTION: section} if any(sections[-1:]) else {})
            for role, cell in reading.defaults.items():
                row.cells.setdefault(role, cell)
            (rows.kept if wanted else rows.passed_over).append(row)
    if carried := [row for row in rows.kept if row.where in filled_in]:
        rows.remarks.append(
            f"an empty year or group was taken from the row above: {lines_of(carried)}."
        )
    unread = (name for i, name in enumerate(table.header) if i not in used and not reading.columns)
    if others := [
        name for name in unread if role_of(name) in ESTIMATES and not table.blocks[0].fixed
    ]:
        rows.remarks.append(f"not read, as another measure: the column {', '.join(others)}.")
    return rows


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
