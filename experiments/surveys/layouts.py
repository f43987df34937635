"""Which columns hold which estimates: one to a row, or side by side for each year or group."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from experiments.surveys.groups import names_a_group
from experiments.surveys.headings import estimate_role, measure_in, role_of, splits, words
from experiments.surveys.reading import PREVALENCE, Reading, plain
from odes import InputError
from odes.errors import pick

ESTIMATES = ("prevalence", "percent")
OF_A_ROW = ("year", "group", "sex", "measure", "unit")
_GIVES_A_SHARE = {*ESTIMATES, "positive", "fraction", "value"}
_STAND_INS = {"date": "year", "sex": "group", "any_value": "value", "total": "tested"}
_A_YEAR = r"(?<!\d)(?:19|20)\d\d(?:[-/\u2013](?:\d{4}|\d\d))?(?:\.\d+)?(?!\d)"

_ByRole = dict[str, list[int]]  # the columns that could have each role


class Block(NamedTuple):
    """One estimate in each line."""

    columns: dict[str, int]  # by role
    fixed: dict[str, str]  # what its heading says: the year or the group


def column_named(header: list[str], name: str, flag: str) -> int:
    places = [i for i, cell in enumerate(header) if cell == name.strip()]
    places = places or [i for i, cell in enumerate(header) if plain(cell) == plain(name)]
    if len(places) > 1:
        raise InputError(f"two columns are headed {name!r}, so {flag} cannot tell them apart.")
    known = [cell for cell in header if cell]
    return places[0] if places else header.index(pick(name, known, f"column for {flag},"))


def _settled(
    header: list[str], candidates: list[tuple[str, int]], given: dict[str, int]
) -> dict[str, int]:
    """One column for each role, or a question.

    Those that the user has `given` win. A column whose heading could have several roles takes one
    only if no other column has it.
    """
    by_role: _ByRole = {}
    estimate_is_given = not _GIVES_A_SHARE.isdisjoint(given)
    for role, i in candidates:
        is_rival = estimate_is_given and role in (*_GIVES_A_SHARE, "any_value")
        if i not in given.values() and role not in given and not is_rival:
            by_role.setdefault(role, []).append(i)
    by_role |= {role: [i] for role, i in given.items()}
    _place_each_n(header, by_role, may_be_positives=not estimate_is_given)
    if not estimate_is_given:
        _drop_other_measures(header, by_role)
    _promote_stand_ins(by_role)
    _refuse_rivals(header, by_role)
    return {role: columns[0] for role, columns in by_role.items()}


def _place_each_n(header: list[str], by_role: _ByRole, *, may_be_positives: bool) -> None:
    """N is the number tested. So is n, unless another column has that: then it is the positives."""

    def is_small(i: int) -> bool:
        return "N" not in re.findall(r"\b[Nn]\b", header[i].replace("_", " "))

    for i in sorted(by_role.pop("n", []), key=is_small):
        if "tested" not in by_role:
            by_role["tested"] = [i]
        elif may_be_positives and not header[i].endswith("N"):
            by_role.setdefault("positive", [i])


def _promote_stand_ins(by_role: _ByRole) -> None:
    """A date stands for a year that is missing, and so on. Only a sex is of use otherwise."""
    for stand_in, role in _STAND_INS.items():
        taken = role in by_role or (role == "value" and not _GIVES_A_SHARE.isdisjoint(by_role))
        if stand_in in by_role and not taken:
            by_role[role] = by_role.pop(stand_in)
        elif stand_in != "sex":
            by_role.pop(stand_in, None)


def _refuse_rivals(header: list[str], by_role: _ByRole) -> None:
    """A share and a percentage are rivals too, unless they are of the same thing."""
    estimates = [i for role in ESTIMATES for i in by_role.get(role, [])]
    units = r"percent|prev\w*|proportion|share|hiv| "
    subjects = {re.sub(units, "", words(header[i])) for i in estimates}
    for role, columns in (by_role | ({"percent": estimates} if len(subjects) > 1 else {})).items():
        if len(columns) > 1:
            first, second = header[columns[0]], header[columns[1]]
            wide = f', or name each group\'s column, as in --group "{first}=GROUP"'
            raise InputError(
                f"both {first!r} and {second!r} could be the {role}. Choose one with "
                f'--column "{role}={first}"{wide if role in ESTIMATES else ""}.'
            )


def _drop_other_measures(header: list[str], by_role: _ByRole) -> None:
    """A column of incidence or coverage, beside one of prevalence, says nothing of that one."""

    def is_other(i: int) -> bool:
        return measure_in(header[i]) not in (None, PREVALENCE)

    of_positives = [i for i in by_role.get("positive", []) if "pos" in words(header[i])]
    counts = bool(of_positives) and not all(map(is_other, by_role.get("tested", [])))
    estimates = [i for role in ESTIMATES for i in by_role.get(role, [])]
    if not (counts or not all(map(is_other, estimates))):
        return
    for role in (*ESTIMATES, "value", "tested", "lower", "upper", "se"):
        if kept := [i for i in by_role.pop(role, []) if not is_other(i)]:
            by_role[role] = kept
    if estimates and all(map(is_other, estimates)):  # then any bounds are theirs
        for role in ("lower", "upper", "se", "interval"):
            by_role.pop(role, None)


def _by_year(header: list[str]) -> Iterator[Block]:
    by_year: dict[str, list[tuple[str, int]]] = {}
    for i, cell in enumerate(header):
        if year := re.search(_A_YEAR, cell):
            rest = cell.replace(year[0], " ").strip(" _")
            if role := "value" if words(rest) in ("", "x", "y", "yr") else role_of(rest):
                by_year.setdefault(year[0], []).append((role, i))
    for label, columns in by_year.items():
        yield Block(_settled(header, columns, {}), {"year": label})


def _of_group(header: list[str], label: str, named: dict[str, int]) -> Block:
    """The column with that heading, and those that add a role to it, as in "clients lower"."""
    about = {words(label), *(a for a, role in splits(label) if role in (*ESTIMATES, "positive"))}
    columns = [
        (role, i)
        for i, cell in enumerate(header)
        if (role := next((role for subject, role in splits(cell) if subject in about), None))
        and (role not in OF_A_ROW and i not in named.values())
    ]
    given = {}
    if label in named:
        counts = any(role == "positive" for _, role in splits(label)) and "percent" not in words(
            label
        )
        given = {"positive" if counts else estimate_role(label): named[label]}
    return Block(_settled(header, columns, given), {"group": label})


def _by_group(header: list[str], reading: Reading, known: tuple[str, ...]) -> list[Block]:
    places = {plain(cell): i for i, cell in enumerate(header)}
    named = {label: places[plain(label)] for label in reading.groups if plain(label) in places}
    if named and any(reading.groups[label] for label in named):
        labels = list(reading.groups)
    else:
        named = {cell: i for i, cell in enumerate(header) if names_a_group(words(cell), known)}
        abouts = [about for cell in header if cell not in named for about, _ in splits(cell)]
        wanted = set(map(words, reading.groups))
        subjects = [a for a in abouts if names_a_group(a, known) or a in wanted]
        labels = [*named, *(a for a in dict.fromkeys(subjects) if a not in map(words, named))]
    blocks = [_of_group(header, label, named) for label in labels]
    return [block for block in blocks if not _GIVES_A_SHARE.isdisjoint(block.columns)]


def blocks_of(header: list[str], reading: Reading, known: tuple[str, ...]) -> list[Block]:
    given = {
        role: column_named(header, heading, "--column") for role, heading in reading.columns.items()
    }
    columns = [(role, i) for i, cell in enumerate(header) if (role := role_of(cell))]
    keys = (*OF_A_ROW, "date")
    shared = _settled(
        header,
        [(role, i) for role, i in columns if role in keys and i not in given.values()],
        {role: i for role, i in given.items() if role in keys},
    )
    blocks, may_be_wide = [], _GIVES_A_SHARE.isdisjoint(given)
    if "year" not in shared and "year" not in reading.defaults:
        blocks = [b for b in _by_year(header) if not _GIVES_A_SHARE.isdisjoint(b.columns)]
        if not may_be_wide:
            named = {i for role, i in given.items() if role in _GIVES_A_SHARE}
            blocks = [b for b in blocks if not named.isdisjoint(b.columns.values())]
            blocks = [
                Block(_settled(header, list(b.columns.items()), given), b.fixed) for b in blocks
            ]
        if not blocks:
            raise InputError(
                "no column holds the year. Name it with --column year=HEADER, or give one for all "
                "the rows with --year YEAR."
            )
    elif "group" not in shared and reading.all_rows is None and may_be_wide:
        blocks = _by_group(header, reading, known)
    if not blocks:
        if "group" not in shared and reading.all_rows is None:
            raise InputError(
                "no column holds the group. Name it with --column group=HEADER; or give one group "
                "for all the rows with --all-rows GROUP; or name each group's column with "
                '--group "HEADER=GROUP".'
            )
        blocks = [Block(_settled(header, columns, given), {})]
        if _GIVES_A_SHARE.isdisjoint(blocks[0].columns):
            raise InputError(
                "no column holds the positives or the prevalence. Name it with --column "
                "positive=HEADER, prevalence=HEADER or percent=HEADER."
            )
    elif "group" not in shared and "group" not in blocks[0].fixed and reading.all_rows is None:
        raise InputError(
            "no column holds the group. Name it with --column group=HEADER, or give one group for "
            "all the rows with --all-rows GROUP."
        )
    return [block._replace(columns=shared | block.columns | given) for block in blocks]
