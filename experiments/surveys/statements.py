"""What a file says of its rows from outside their cells: in a title, a section, a note or a label.

What it states is used. Rows that are of something else are left out, and the rest is asked about.
"""

import re
from collections.abc import Collection

from experiments.surveys.groups import kind_of
from experiments.surveys.headings import is_of_something_else, measure_in, unit_in, words
from experiments.surveys.reading import INCIDENCE, Reading, Row, lines_of
from experiments.surveys.rows import SECTION
from odes import InputError

_SEX_OF = {"sex workers": "women", "clients": "men", "women": "women", "men": "men"}
_OF_ONE = r"per (person.year|py|person)|(0 1|1)"


def _names_hiv(text: str) -> bool:
    return bool(re.search(r"\bhiv\b", words(text)))


def without_others(rows: list[Row], chosen: Collection[str], remarks: list[str]) -> list[Row]:
    """Less the sections on other things, and groups of the other sex. `chosen` are in --where."""
    sections = {row.others.get(SECTION, "") for row in rows}
    has_hiv = any(map(_names_hiv, sections))

    def is_foreign(row: Row) -> bool:
        section = row.others.get(SECTION, "")
        is_known = _names_hiv(section) or measure_in(section) or kind_of(section) or not section
        return is_of_something_else(section) or (has_hiv and not is_known)

    def is_of_another_sex(row: Row) -> bool:
        usual, sex = _SEX_OF.get(kind_of(row.cells.get("group", "")) or ""), row.others["sex"]
        is_other = kind_of(sex) not in (None, usual) or words(sex).startswith(("trans", "tg"))
        return bool(usual) and is_other and {"sex", "gender"}.isdisjoint(map(words, chosen))

    for test, why in (
        (is_foreign, "under a heading that is not about HIV"),
        (is_of_another_sex, "of another sex than that group"),
    ):
        if others := list(filter(test, rows)):
            remarks.append(f"left out, as {why}: {lines_of(others)}.")
            rows = [row for row in rows if not test(row)]
    return rows


def apply_statements(
    rows: list[Row], notes: list[str], title: list[str], reading: Reading, remarks: list[str]
) -> None:
    """Give each row the `measure` and the unit, `per`, that the text nearest to it states."""
    is_named = not reading.columns.keys().isdisjoint(("prevalence", "percent", "positive", "value"))
    heading = " ".join(title)
    if is_of_something_else(heading) and not (_names_hiv(heading) or is_named):
        raise InputError(
            f"the title, {heading[:60]!r}, is not about HIV. If these are the numbers that you "
            "mean, name their column, as in --column prevalence=HEADER."
        )
    of_file = [note for note in notes if _names_hiv(note) or not is_of_something_else(note)]
    wholes = {whole for note in of_file if (whole := unit_in(note))}
    is_incidence = measure_in(heading) == INCIDENCE and "prev" not in words(heading)
    told = []
    for row in rows:
        cells, section = row.cells, row.others.get(SECTION, "")
        if measure_in(section):
            cells.setdefault("measure", section)
        if is_incidence and "is_prevalence" not in cells:
            cells.setdefault("measure", INCIDENCE)
        if "prevalence" not in cells or "%" in cells["prevalence"]:
            continue
        whole = _unit_column(row) or unit_in(cells.get("measure", "")) or unit_in(section)
        if whole and float(cells.setdefault("per", str(whole))) != whole:
            raise InputError(f"{row.where} and its column's heading give different units.")
        if (
            "per" in cells
            or not wholes
            or "prevalence" in reading.columns
            or {"positive", "tested"} <= cells.keys()
        ):
            continue
        if len(wholes) > 1:
            raise InputError(
                "the title and notes speak of more than one unit. Say which is meant, with "
                "--column percent=HEADER or --column prevalence=HEADER, or in the heading."
            )
        cells["per"] = str(min(wholes))
        told.append(row)
    if told and min(wholes) > 1:
        unit = "percent" if min(wholes) == 100 else f"per {min(wholes):,.0f}"
        remarks.append(f"the prevalence was read as {unit}, since the title or a note says so.")


def _unit_column(row: Row) -> float | None:
    unit = row.cells.get("unit", "")
    if whole := unit_in(unit) or float(bool(re.fullmatch(rf"share|{_OF_ONE}", words(unit)))):
        return whole
    if unit:  # such as "number", which suits only a size or a count
        row.cells["unknown_unit"] = unit
    return None
