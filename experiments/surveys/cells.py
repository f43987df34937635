"""Numbers as people type them: with footnotes, either decimal mark, or an interval beside them."""

import re
from collections.abc import Iterable

from experiments.surveys.reading import Row
from odes import InputError

_MISSING = (
    r"|n/?a|#n/a|n\.?[adr]\.?|nan|null|none|<na>|no data|not (available|reported)"
    r"|missing|[-.*?…\u2013\u2014]+"
)
_FOOTNOTE = (
    r"(\s*([*†‡§¶#¹²³\u2070-\u2079\u1d2c-\u1dbb]+|\[\w{1,2}\]|\([a-z]\))|(?<=[\d)%]) ?[a-h])+$"
)
_NUMBER = r"<? ?(?:\d+(?:[.,]\d+)?|\.\d+) ?%?"
_INTERVAL = (
    rf"(?:95 ?% ?[cu]i[:,]? ?)?({_NUMBER}) ?"
    rf"(?:[-;\u2013\u2014\u2212]|to|, |,(?=\d+\.)) ?({_NUMBER})"
)
_COUNT = r"\d[\d,.' ]*"
_IN_THOUSANDS = r"[1-9]\d{0,2}([,.'\u2019 ]\d{3})+"
NUMERIC = ("positive", "tested", "prevalence", "percent", "lower", "upper", "se", "design_effect")


def is_missing(cell: str) -> bool:
    return bool(re.fullmatch(_MISSING, cell.casefold()))


def without_footnote(cell: str) -> str:
    return re.sub(_FOOTNOTE, "", cell)


def taken_apart(role: str, cell: str) -> dict[str, str]:
    """By role, since one cell may hold "31.2 (27.0-35.6)", "90/300" or "90 (30%)"."""
    text = without_footnote(cell.removeprefix("'")).casefold()
    estimate = role if role in ("prevalence", "percent", "value") else "percent"
    if role == "interval":
        match = re.fullmatch(rf"[(\[]? ?{_INTERVAL} ?[)\]]?", text)
        return {"lower": match[1], "upper": match[2]} if match else {"lower": cell}
    if match := re.fullmatch(rf"({_COUNT}) ?(?:/|of) ?({_COUNT})(?: ?\(.*\))?", text):
        return {"positive": match[1].strip(), "tested": match[2].strip()}
    if role in ("positive", "fraction"):
        match = re.fullmatch(rf"({_COUNT}) ?\(({_NUMBER})\)", text)
        return {"positive": match[1].strip(), estimate: match[2]} if match else {"positive": text}
    if role == estimate:
        beside = rf"({_NUMBER})[*†‡]* ?[(\[,;] ?{_INTERVAL} ?[)\]]?"
        if match := re.fullmatch(beside, text):
            return {role: match[1], "lower": match[2], "upper": match[3]}
        if match := re.fullmatch(rf"\(({_NUMBER})\)", text):  # as reports mark a small sample
            return {role: match[1]}
    return {role: text}


def decimal_mark(rows: Iterable[Row]) -> str:
    """The one that the file shows itself to use; or "" if it shows neither, or both."""
    cells = (row.cells[role].strip(" %<") for row in rows for role in NUMERIC if role in row.cells)
    plain = [cell for cell in cells if not re.fullmatch(_IN_THOUSANDS, cell)]
    marks = [mark for mark in ".," if any(re.fullmatch(rf"\d*[{mark}]\d+", c) for c in plain)]
    return marks[0] if len(marks) == 1 else ""


def number(row: Row, role: str) -> float | None:
    if role not in row.cells:
        return None
    cell = row.cells[role]
    text = cell.strip(" %<").replace(",", ".")
    if not re.fullmatch(r"\+?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,2})?", text, re.IGNORECASE | re.ASCII):
        raise InputError(f"{row.where}: {role} = {cell!r} is not a number of 0 or more.")
    return float(text)


def count(row: Row, role: str, decimal: str) -> float | None:
    """A mark before three digits is for thousands, unless it is the file's decimal mark."""
    cell = row.cells.get(role, "")
    if "%" in cell or "<" in cell:
        raise InputError(f"{row.where}: {role} = {cell!r} must be a number of people.")
    if re.fullmatch(_IN_THOUSANDS, cell):
        marks = re.findall(r"\D", cell)
        # Nobody is tested in a sample of 1.2, so "1.200" is 1,200 whatever else the file does.
        if marks != [decimal] or (role == "tested" and len(cell) == 5 and cell[0] < "5"):
            if marks == ["."] and not decimal and len(cell) > 6:
                raise InputError(
                    f"{row.where}: {role} = {cell!r} may have a decimal point or a thousands "
                    "mark. Round it, or take the mark out."
                )
            return float(re.sub(r"\D", "", cell))
    if match := re.fullmatch(rf"({_IN_THOUSANDS})[.,](\d{{1,2}})", cell):
        return float(re.sub(r"\D", "", match[1]) + "." + match[3])
    return number(row, role)


def last_digit(cell: str) -> float:
    """What one unit in its last place is worth."""
    return 10.0 ** -len(re.sub(r"^\D*\d*[.,]?|\D+$", "", cell))
