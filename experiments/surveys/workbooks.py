"""A workbook's cells as its author sees them.

openpyxl's quick reader gives stored values alone, so the file is first rewritten, in memory, to
show in those what is hidden, merged, raised as a footnote mark, or never worked out.
"""

import copy
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from odes import InputError
from odes.errors import pick

# In place of a cell or a row. No text that is typed has a character from the private-use area.
HIDDEN_ROW, NO_VALUE, CUT_SHORT = "\ue000", "\ue001", "\ue002"
_MOST_BYTES, _MOST_CELLS, _MOST_COLUMNS, _ROWS_SHOWN = 200e6, 5_000_000, 2000, 60
_MAIN = "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}"
_STRICT = {
    b"purl.oclc.org/ooxml/spreadsheetml/": b"schemas.openxmlformats.org/spreadsheetml/2006/",
    b"purl.oclc.org/ooxml/officeDocument/": b"schemas.openxmlformats.org/officeDocument/2006/",
}


class Sheet(NamedTuple):
    name: str
    rows: list[list[Any]]


def _set_text(cell: Element, text: str) -> None:
    cell[:] = []
    cell.set("t", "inlineStr")
    ElementTree.SubElement(ElementTree.SubElement(cell, f"{_MAIN}is"), f"{_MAIN}t").text = text


def _replace_row(row: Element, text: str) -> None:
    row[:] = [Element(f"{_MAIN}c")]
    _set_text(row[0], text)


def _drop_footnote_marks(root: Element) -> None:
    for text in (*root.iter(f"{_MAIN}si"), *root.iter(f"{_MAIN}is")):
        for before, run in zip(list(text), list(text)[1:], strict=False):
            is_raised = run.find(f".//{_MAIN}vertAlign[@val='superscript']") is not None
            if is_raised and re.search(r"(?i)(per|/|x|\u00d7) ?10$", "".join(before.itertext())):
                run.findall(f"{_MAIN}t")[0].text = "^" + "".join(run.itertext())
            elif is_raised:
                text.remove(run)


def _is_hidden(part: Element) -> bool:
    return part.get("hidden") in ("1", "true")


def _as_seen(sheet: Element) -> None:
    from openpyxl.utils.cell import coordinate_to_tuple, get_column_letter, range_boundaries

    rows = {row.get("r"): row for row in sheet.iter(f"{_MAIN}row")}
    for merged in sheet.iter(
        f"{_MAIN}mergeCell"
    ):  # one that is merged downwards holds for each row
        column, top, _, bottom = range_boundaries(merged.get("ref", "A1"))
        letter = get_column_letter(column)
        first = rows[str(top)].find(f"*[@r='{letter}{top}']") if str(top) in rows else None
        for number in range(top + 1, min(bottom, top + len(rows)) + 1) if first is not None else ():
            if (row := rows.get(str(number))) is not None and first is not None:
                cell = copy.deepcopy(first)
                cell.set("r", f"{letter}{number}")
                others = [other for other in row if other.get("r") != cell.get("r")]
                row[:] = sorted([*others, cell], key=lambda c: coordinate_to_tuple(c.get("r")))
    hidden = {
        get_column_letter(number)
        for part in filter(_is_hidden, sheet.iter(f"{_MAIN}col"))
        for number in range(
            int(part.get("min", 1)), min(int(part.get("max", 0)), _MOST_COLUMNS) + 1
        )
    }
    for row in sheet.iter(f"{_MAIN}row"):
        if _is_hidden(row) and "".join(row.itertext()):
            _replace_row(row, HIDDEN_ROW)
        for cell in row:
            is_blank = cell.get("t") == "str" and cell.find(f"{_MAIN}v") is not None
            if cell.get("r", "").rstrip("0123456789") in hidden:
                cell[:] = []
            elif cell.find(f"{_MAIN}f") is not None and not (
                cell.findtext(f"{_MAIN}v") or is_blank
            ):
                _set_text(cell, NO_VALUE)


def _rewritten(part: bytes, most_rows: int | None) -> bytes:
    for strict, usual in _STRICT.items():
        part = part.replace(strict, usual)
    kind = re.search(rb"<(\w+:)?(worksheet|sst)\b", part[:1000])
    if not kind:
        return part
    prefix = kind[1] or b""
    end = b"</%srow>" % prefix
    rows = part.split(end)
    filled = sum(b"v>" in row or b"is>" in row for row in rows)
    if is_too_long := most_rows is not None and filled > most_rows:
        closing = b"</%ssheetData></%sworksheet>" % (prefix, prefix)
        part = end.join([*rows[:_ROWS_SHOWN], closing])
    root = ElementTree.fromstring(part)
    _drop_footnote_marks(root)
    _as_seen(root)
    if is_too_long:
        _replace_row(list(root.iter(f"{_MAIN}row"))[-1], CUT_SHORT)
    return bytes(ElementTree.tostring(root))


def _shown(cell: Any) -> Any:
    """A cell that is shown as 31.2% holds 0.312, unless the sign is only text in its format."""
    layout = getattr(cell, "number_format", "") or ""
    if not isinstance(cell.value, int | float):
        return cell.value
    if "%" in re.sub(r'"[^"]*"|\\.|_.', "", layout):
        return f"{100 * cell.value:.12g}%"
    if "\u2030" in layout:
        return f"{cell.value / 10:.12g}%"
    return f"{cell.value:.12g}%" if "%" in re.sub("_.", "", layout) else cell.value


def _sheets(path: Path, wanted: str | None, most_rows: int | None) -> Iterator[Sheet]:
    import openpyxl

    seen = io.BytesIO()
    with zipfile.ZipFile(path) as archive, zipfile.ZipFile(seen, "w") as rewritten:
        if sum(part.file_size for part in archive.infolist()) > _MOST_BYTES:
            raise InputError(f"{path} is too large. Save the rows that you need as CSV.")
        for name in archive.namelist():
            rewritten.writestr(name, _rewritten(archive.read(name), most_rows))
    book = openpyxl.load_workbook(seen, read_only=True, data_only=True)
    names = [sheet.title for sheet in book.worksheets]
    visible = [name for name in names if book[name].sheet_state == "visible"]
    for name in visible if wanted is None else [pick(wanted, names, "sheet")]:
        rows, size = [], 0
        book[name].reset_dimensions()  # which many programs write wrongly
        for row in book[name].iter_rows():
            rows.append(list(map(_shown, row[:_MOST_COLUMNS])))
            if (size := size + len(rows[-1]) + 1) > _MOST_CELLS:
                raise InputError(f"the sheet {name} of {path} has too many cells.")
        yield Sheet(name, rows)


def sheets_of(path: Path, wanted: str | None, most_rows: int | None) -> list[Sheet]:
    """The visible ones, or the one that is wanted. One with too many rows is `CUT_SHORT`."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and other parts that are not read
            sheets = list(_sheets(path, wanted, most_rows))
    except InputError:
        raise
    except Exception:  # a damaged archive fails in any of many ways
        sheets = []
    if not sheets:
        raise InputError(f"{path} is not a workbook that can be read. Save it as .xlsx or CSV.")
    return sheets
