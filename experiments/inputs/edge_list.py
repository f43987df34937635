"""Read a starting network from a file: an edge list in text, or GraphML, GEXF or GML."""

import csv
import io
import re
import unicodedata
from array import array
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from experiments.inputs.edge_layout import Layout, is_number, layout_of
from experiments.inputs.text import read_text
from odes import InputError, values
from odes.scenarios.dates import Times, dropped_dates
from odes.scenarios.graph_sources import Columns
from odes.scenarios.graphs import Rows
from odes.values import Array

MOST_MEGABYTES = 500
GRAPH_FORMATS = (".graphml", ".gexf", ".gml")
_PREAMBLE = 25  # lines in which the header, or the first edge, must be
_GROUPED = re.compile(r"[1-9]\d{0,2}(\.\d{3})+")
_ATTRIBUTE = re.compile(r"""['"]weight['"]:\s*(?:np\.\w+\()?([^,})\s]+)""")
_ANY_ATTRIBUTE = re.compile(r"""['"](\w+)['"]:\s*['"]?([^,}'"]+)""")
_MISSING = ("", "na", "nan", "n/a", "null", "none", "#n/a", "inf", "-inf")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]")
_EXPONENT = re.compile(r"[1-9](\.\d+)?[eE]\+\d\d?")  # as R writes 100000


class _Row(NamedTuple):
    line: int
    people: tuple[str, str]
    weight: float
    cells: list[str]


def _weight(cells: list[str], layout: Layout, where: str) -> float:
    cell = cells[layout.weight] if layout.weight is not None and layout.weight < len(cells) else ""
    if cell.startswith("{"):
        weight = _ATTRIBUTE.search(" ".join(cells[layout.weight :]))
        cell = weight[1] if weight else ""
    # Only whether it is 0 or 1 matters, so a comma can be taken for a decimal point.
    return values.number(cell.replace(",", "."), f"{where} weight") if cell else 1.0


def _rows(text: str, layout: Layout, path: Path) -> Iterator[_Row]:
    stream = io.StringIO(text)
    for _ in range(layout.skip):
        stream.readline()
    rows = csv.reader(stream, delimiter=layout.delimiter, skipinitialspace=True)
    first, second = layout.columns
    for row in rows:
        cells, line = [cell.strip() for cell in row], layout.skip + rows.line_num
        if not any(cells):
            continue
        if len(cells) <= max(first, second) or (layout.width and any(cells[layout.width :])):
            raise InputError(
                f"{path}, line {line}: {layout.delimiter.join(cells)!r} does not have "
                f"{layout.width or max(first, second) + 1} columns. Write person numbers with no "
                "thousands separator."
            )
        weight = 1.0 if layout.weight is None else _weight(cells, layout, f"{path}, line {line}:")
        yield _Row(line, (cells[first], cells[second]), weight, cells)


def _person(cell: str, where: str) -> int:
    if cell.isascii() and cell.isdigit() and len(cell) < 18:
        return int(cell)
    if _GROUPED.fullmatch(cell):
        raise InputError(f"{where} {cell!r} is ambiguous: the point could mark thousands. Drop it.")
    if not is_number(cell):
        raise InputError(
            f"{where} {cell!r} is not a number. People are numbered 0, 1, 2 and so on; for labels "
            "of your own, give `columns`."
        )
    return values.whole(cell, where, high=2**31)


def _label(cell: str, where: str) -> Hashable:
    """A plain whole number comes back as one, as it does from pandas and R. 007 stays text."""
    if cell.casefold() in _MISSING or _SPREADSHEET_ERROR.fullmatch(cell):
        raise InputError(f"{where} {cell!r} is a missing value. Mend or delete that row.")
    if _GROUPED.fullmatch(cell):
        return cell
    if _EXPONENT.fullmatch(cell) and float(cell).is_integer():
        return int(float(cell))
    whole = re.fullmatch(r"(0|[1-9]\d*)(\.0+)?", unicodedata.normalize("NFKC", cell), re.ASCII)
    return int(whole[1]) if whole else cell


def _strays(people: list[Hashable], sides: Array, lines: Sequence[int]) -> Iterator[str]:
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
        more = f", and so do {len(twins) - 1} more" * (len(twins) > 1)
        yield (
            f"{twins[0][0]!r} and {twins[0][1]!r} were taken for two people, though they differ "
            f"only in letter case or spaces{more}"
        )


def _unread(rows: Iterable[_Row], layout: Layout) -> dict[str, list[str]]:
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
    text = read_text(path, MOST_MEGABYTES)
    if not text.strip():
        raise InputError(f"{path} has no edges: it is empty.")
    places: dict[tuple[int, str], int] = {}  # by column and cell
    lines, pairs, weights = array("q"), array("q"), array("d")
    times: dict[int, str | None] = {}  # by line
    try:
        layout = layout_of(
            text[:100_000].split("\n")[:_PREAMBLE], columns or Columns(), groups, path
        )
        for row in _rows(text, layout, path):
            for key in enumerate(row.people):
                pairs.append(places.setdefault(key, len(places)))
                if len(lines) < len(places):
                    lines.append(row.line)
            weights.append(row.weight)
            if layout.time is not None:
                times[row.line] = "".join(row.cells[layout.time : layout.time + 1]) or None
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV file: {error}.") from None
    if not pairs:
        raise InputError(f"{path} has no edges below its header.")
    sides, cells = np.array([side for side, _ in places]), [cell for _, cell in places]
    contacts = [
        (cell, f"{path}, line {line}: person") for cell, line in zip(cells, lines, strict=True)
    ]
    # One stray word among numbers is damage. A whole column of words is labels.
    numeric = np.array([is_number(cell) for cell in cells])
    named = len(weights) > 1 and not all(numeric[sides == side].any() for side in (0, 1))
    numbers: Array | None = None
    if not (labels or named or not numeric.any()):
        numbers = np.array([_person(cell, where) for cell, where in contacts])
    people = (
        [_label(cell, where) for cell, where in contacts] if numbers is None else numbers.tolist()
    )
    unread = _unread(islice(_rows(text, layout, path), 100), layout)
    dates = () if times else dropped_dates(unread, headless=not layout.header)
    return Rows(
        np.array(pairs, dtype=np.int64).reshape(-1, 2),
        people,
        sides,
        numbers,
        np.array(weights),
        else_labels=layout.named_for_sides,
        from_file=True,
        counts_from_one=layout.from_r,
        warnings=(*_strays(people, sides, lines), *_near_twins(people), *dates),
        times=Times(pd.Series(times), f"{path}, line") if times else None,
    )


def read_graph(path: Path) -> Any:
    import networkx as nx

    text = read_text(path, MOST_MEGABYTES, "GraphML")
    try:
        if path.suffix.lower() == ".gml":
            return nx.parse_gml(text, label="id")
        parse = nx.read_graphml if path.suffix.lower() == ".graphml" else nx.read_gexf
        return parse(io.StringIO(text))
    except (nx.NetworkXError, SyntaxError, ValueError, KeyError) as error:
        raise InputError(f"{path} cannot be read as a graph: {error}.") from None
