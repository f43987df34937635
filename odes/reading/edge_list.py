"""Read a starting network from a file: an edge list in text, or GraphML, GEXF or GML."""

import io
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from odes import values
from odes.errors import InputError
from odes.memory import memory_limit
from odes.reading.contacts import Columns, Rows
from odes.reading.edge_layout import Layout, is_number, layout_of
from odes.reading.tables import HEAD, Batch, Record, batches_of, head_of
from odes.reading.text import read_text
from odes.reading.times import Times, dropped_dates
from odes.values import Array

_MOST_MEGABYTES = 500
_MEMORY_FOR_A_BYTE = 12  # at the peak of reading short rows
GRAPH_FORMATS = (".graphml", ".gexf", ".gml")
_PREAMBLE = 25  # lines in which the header, or the first edge, must be
_GROUPED = re.compile(r"[1-9]\d{0,2}(\.\d{3})+")
_ATTRIBUTE = re.compile(r"""['"]weight['"]:\s*(?:np\.\w+\()?([^,})\s]+)""")
_ANY_ATTRIBUTE = re.compile(r"""['"](\w+)['"]:\s*['"]?([^,}'"]+)""")
# As programs write them. Nan and Na are names.
_MISSING = {
    "",
    "NA",
    "na",
    "NaN",
    "nan",
    "NAN",
    "<NA>",
    "N/A",
    "n/a",
    "#N/A",
    "NULL",
    "null",
    "None",
}
_MISSING |= {"none", "NONE", "Null", "Inf", "inf", "-Inf", "-inf"}
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]")
_EXPONENT = re.compile(r"[1-9]([.,]\d+)?[eE]\+\d\d?")  # as R writes 100000
_ROUNDED_FROM = 1e11  # by Excel, which saves a longer number with six digits
_PLAIN_NUMBER = r"^(0|[1-9][0-9]{0,16})$"


class _Column(NamedTuple):
    cells: pa.StringArray  # each different one
    codes: Array  # by row
    lines: Array  # by cell: the first that has it

    @classmethod
    def of(cls, table: pa.Table, name: str) -> "_Column":
        encoded = table[name].dictionary_encode().combine_chunks()
        codes = encoded.indices.to_numpy()
        # Codes are given in the order of first sight.
        firsts = np.searchsorted(
            np.maximum.accumulate(codes), np.arange(len(encoded.dictionary), dtype=codes.dtype)
        )
        return cls(encoded.dictionary, codes, table["line"].take(firsts).to_numpy())


def _most_megabytes() -> int:
    """What half the memory can read."""
    return min(_MOST_MEGABYTES, memory_limit() // (2 * _MEMORY_FOR_A_BYTE * 1_000_000))


def _table(batch: Batch, layout: Layout, path: Path) -> pa.Table:
    """The columns that are read, without blank rows."""
    widths, least = batch.widths(), max(layout.columns) + 1
    is_odd = (widths > 0) & ((batch.lengths < least) | (widths > (layout.width or np.inf)))
    if is_odd.any():
        line, cells = next(islice(batch.records(), is_odd.argmax(), None))
        raise InputError(
            f"{path}, line {line}: {layout.delimiter.join(cells)[:200]!r} does not have "
            f"{layout.width or least} columns. Write person numbers with no thousands separator."
        )
    first, second = map(batch.column, layout.columns)
    columns = {"line": batch.lines, "first": first, "second": second}
    if layout.weight is not None:
        columns["weight"] = (
            batch.columns_from(layout.weight)
            if layout.width is None
            else batch.column(layout.weight)
        )
    if layout.time is not None:
        columns["time"] = batch.column(layout.time)
    return pa.table(columns) if widths.all() else pa.table(columns).filter(widths > 0)


def _without_headers(table: pa.Table, layout: Layout) -> pa.Table:
    """Files that were joined end to end repeat it."""
    names = [layout.header[place] for place in layout.columns if place < len(layout.header)]
    if len(names) < 2 or any(map(is_number, names)):
        return table
    is_header = pc.and_(pc.equal(table["first"], names[0]), pc.equal(table["second"], names[1]))
    return table.filter(pc.invert(is_header)) if pc.any(is_header).as_py() else table


def _weight(cells: str, where: str) -> float:
    cell = cells.partition("\n")[0]
    if cell.startswith("{"):
        weight = _ATTRIBUTE.search(cells)
        cell = weight[1] if weight else ""
    # Only whether it is 0 or 1 matters, so a comma can be taken for a decimal point.
    return values.number(cell.replace(",", "."), where) if cell else 1.0


def _weights(table: pa.Table, path: Path) -> Array | None:
    if "weight" not in table.column_names:
        return None
    column = _Column.of(table, "weight")
    cells = zip(column.cells.to_pylist(), column.lines.tolist(), strict=True)
    return np.array([_weight(cell, f"{path}, line {n}: weight") for cell, n in cells])[column.codes]


def _person(cell: str) -> int:
    if _GROUPED.fullmatch(cell):
        raise InputError(f"person {cell!r} is ambiguous: the point could mark thousands. Drop it.")
    if not is_number(cell):
        raise InputError(
            f"person {cell!r} is not a number. People are numbered 0, 1, 2 and so on; for labels "
            "of your own, give `columns`."
        )
    return values.whole(cell, "person", high=2**31)


def _label(cell: str) -> Hashable:
    """A plain whole number comes back as one, as it does from pandas and R. 007 stays text."""
    if cell in _MISSING or _SPREADSHEET_ERROR.fullmatch(cell):
        raise InputError(f"person {cell!r} is a missing value. Mend or delete that row.")
    if not cell[0].isdigit() or _GROUPED.fullmatch(cell):
        return cell
    if _EXPONENT.fullmatch(cell) and (number := float(cell.replace(",", "."))).is_integer():
        if number >= _ROUNDED_FROM:
            raise InputError(
                f"person {cell!r} has been rounded, as spreadsheets do, so different people may "
                "have become one. Export that column again, as text."
            )
        return int(number)
    whole = re.fullmatch(r"(0|[1-9]\d{0,99})(\.0+)?", unicodedata.normalize("NFKC", cell), re.ASCII)
    return int(whole[1]) if whole else cell


def _people(column: _Column, read: Callable[[str], Hashable], path: Path) -> list[Hashable]:
    if pc.all(pc.match_substring_regex(column.cells, _PLAIN_NUMBER)).as_py():
        return column.cells.cast(pa.int64()).to_pylist()  # type: ignore[no-any-return]
    people: list[Hashable] = []
    try:
        people.extend(map(read, column.cells.to_pylist()))
    except InputError as error:
        raise InputError(f"{path}, line {column.lines[len(people)]}: {error}") from None
    return people


def _strays(people: list[Hashable], sides: Array, lines: Array) -> Iterator[str]:
    """A few words in a column of numbers are more likely a row of units, or damage, than people."""
    words = np.array([isinstance(label, str) for label in people])
    for side in (0, 1):
        odd = np.flatnonzero(words & (sides == side))
        if 0 < len(odd) <= 0.1 * (sides == side).sum():
            yield (
                f"{people[odd[0]]!r} in line {lines[odd[0]]} was taken for a person, though nearly "
                "all labels in its column are whole numbers"
            )


def _near_twins(people: list[Hashable]) -> Iterator[str]:
    spellings = defaultdict(set)
    for label in people:
        if isinstance(label, str):
            spellings[" ".join(label.casefold().split())].add(label)
    if twins := [sorted(alike) for alike in spellings.values() if len(alike) > 1]:
        more = f", and so do {len(twins) - 1} more" if len(twins) > 1 else ""
        yield (
            f"{twins[0][0]!r} and {twins[0][1]!r} were taken for two people, though they differ "
            f"only in letter case or spaces{more}"
        )


def _unread(rows: Iterable[Record], layout: Layout) -> dict[str, list[str]]:
    """The cells beside the two people, by column or by NetworkX's attribute."""
    columns = defaultdict(list)
    for row in rows:
        for place, cell in enumerate(row.cells):
            if place not in layout.columns:
                name = layout.header[place] if place < len(layout.header) else ""
                columns[name or f"column {place + 1}"].append(cell)
        for name, cell in _ANY_ATTRIBUTE.findall(" ".join(row.cells)):
            columns[name].append(cell)
    return columns


def read_edge_list(
    path: Path,
    columns: Columns | None = None,
    groups: tuple[Collection[str], ...] = (),
    *,
    labels: bool = False,
) -> Rows:
    """With `labels`, the values are not taken for person numbers."""
    text = read_text(path, _most_megabytes())
    if not text.strip():
        raise InputError(f"{path} has no edges: it is empty.")
    layout = layout_of(text[:HEAD].split("\n")[:_PREAMBLE], columns or Columns(), groups, path)
    some = [r for r in head_of(text, layout.delimiter, _PREAMBLE + 100) if r.line > layout.skip]
    batches = batches_of(text, layout.delimiter, layout.skip + 1, path)
    del text
    tables = [_table(batch, layout, path) for batch in batches]
    table = _without_headers(pa.concat_tables(tables), layout) if tables else pa.table({})
    if not table:
        raise InputError(f"{path} has no edges below its header.")
    first, second = both = [_Column.of(table, name) for name in ("first", "second")]
    # One stray word among numbers is damage. A whole column of words is labels.
    has_numbers = (any(is_number(cell.as_py()) for cell in column.cells) for column in both)
    is_numbered = not labels and (all if len(table) > 1 else any)(has_numbers)
    read = _person if is_numbered else _label
    people = [*_people(first, read, path), *_people(second, read, path)]
    sides = np.repeat([0, 1], [len(first.cells), len(second.cells)])
    warnings = [*_strays(people, sides, np.r_[first.lines, second.lines]), *_near_twins(people)]
    if repeats := sum(map(len, tables)) - len(table):
        warnings.append(f"the header is repeated in {repeats:,} of the rows, which are left out")
    times = None
    if layout.time is None:
        warnings += dropped_dates(_unread(some, layout), headless=not layout.header)
    else:
        cells = pd.arrays.ArrowExtensionArray(table["time"])
        times = Times(pd.Series(cells, index=table["line"].to_numpy()), f"{path}, line")
    return Rows(
        np.column_stack([first.codes, second.codes + len(first.cells)]),
        people,
        sides,
        np.array(people) if is_numbered else None,
        _weights(table, path),
        else_labels=layout.named_for_sides,
        from_file=True,
        counts_from_one=layout.from_r,
        skipped=repeats,
        warnings=tuple(warnings),
        times=times,
    )


def read_graph(path: Path) -> Any:
    import networkx as nx

    text = read_text(path, _most_megabytes(), "GraphML")
    try:
        if path.suffix.lower() == ".gml":
            return nx.parse_gml(text, label="id")
        parse = nx.read_graphml if path.suffix.lower() == ".graphml" else nx.read_gexf
        return parse(io.StringIO(text))
    except (nx.NetworkXError, SyntaxError, ValueError, KeyError) as error:
        raise InputError(f"{path} cannot be read as a graph: {error}.") from None
