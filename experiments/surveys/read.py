"""From a file to surveys: `grids`, then `rows`, then `statements`, `samples`, then `overlaps`."""

import re
from typing import Any

import pandas as pd

from experiments.surveys import cells
from experiments.surveys.grids import grids_of
from experiments.surveys.groups import (
    groups_of,
    is_everyone,
    is_total,
    key,
    kind_of,
    measure_of,
)
from experiments.surveys.headings import words
from experiments.surveys.overlaps import each_once, of_one_kind
from experiments.surveys.reading import (
    INCIDENCE,
    MOST_SURVEYS,
    PEOPLE,
    PREVALENCE,
    Reading,
    Row,
    Survey,
    Surveys,
    is_number_of_people,
    is_yearly_count,
    lines_of,
)
from experiments.surveys.rows import rows_of, table_in
from experiments.surveys.samples import Units, number_of_people, sample_of, units_of
from experiments.surveys.statements import apply_statements, without_others
from experiments.surveys.years import Years
from odes import InputError, Scenario
from odes.scenario.warnings import warn


def _key(label: str) -> str:
    return key(words(label) or label)


def _labelled(rows: list[Row], reading: Reading, remarks: list[str]) -> list[Row]:
    """Each with the label of its group, and without those that --group leaves out."""
    for row in rows:
        sex, labelled = row.cells.pop("sex", ""), row.cells.get("group", "")
        if kind_of(sex) and is_everyone(labelled):
            row.cells["group"], sex = sex, ""
        row.others["sex"] = sex
        row.others["group"] = labelled if reading.all_rows is not None else ""
    present = {_key(row.cells.get("group", "")) for row in rows}
    unused = (label for label in reading.groups if _key(label) not in present)
    remarks += [f"--group {label} has no effect: no survey has that group." for label in unused]
    skipped = {_key(label) for label, groups in reading.groups.items() if not groups}
    return [row for row in rows if _key(row.cells.get("group", "")) not in skipped]


def _groups(row: Row, reading: Reading, scenario: Scenario) -> tuple[str, ...]:
    if reading.all_rows is not None:
        return groups_of(reading.all_rows, scenario, from_user=True)
    if (label := row.cells.get("group")) is None:
        raise InputError(f"{row.where} needs a year and a group.")
    named = {_key(given): groups for given, groups in reading.groups.items()}.get(_key(label))
    try:
        return groups_of(named or label, scenario, from_user=bool(named))
    except InputError as error:
        raise InputError(
            f'{row.where}: {error} Say which with --group "{label}=GROUP" (join several with +), '
            f'or leave its rows out with --group "{label}=".'
        ) from None


def _year(row: Row, years: Years, scenario: Scenario) -> float:
    if "year" not in row.cells:
        raise InputError(f"{row.where} needs a year and a group.")
    year = years.of(row.cells["year"], row.where)
    if not scenario.start_year <= year <= scenario.end:
        remedy = "Set the scenario's start_year and years."
        if 25_000 < year < 60_000:  # 1968 to 2064, in days since 1900
            remedy = "If that is a spreadsheet's count of days, save the column as dates."
        raise InputError(
            f"{row.where}: year {year:g} is outside the run, which goes from "
            f"{scenario.start_year:g} to {scenario.end:g}. {remedy}"
        )
    return year


def _check_whole_year(row: Row, year: float, scenario: Scenario) -> None:
    if not re.fullmatch(r"[\d.,]+\W*", row.cells["year"]):
        raise InputError(
            f"{row.where}: a count is over one year, so give the year in which that begins, as "
            f"2006 or 2006.5, and not {row.cells['year']!r}."
        )
    if year + 1 > scenario.end:
        raise InputError(
            f"{row.where}: the count is over year {year:g}, but the run ends at "
            f"{scenario.end:g}. Give the scenario more years."
        )


def _measure(row: Row, scenario: Scenario) -> str:
    try:
        return measure_of(row.cells.get("measure", PREVALENCE), scenario.equations)
    except InputError as error:
        raise InputError(f"{row.where}: {error}") from None


def _is_over_all_years(row: Row) -> bool:
    year = row.cells.get("year")
    return is_everyone(year) if year else is_total(row.cells.get("group", ""))


def read_surveys(data: Any, scenario: Scenario, reading: Reading) -> Surveys:
    known = scenario.model.groups
    table = table_in(grids_of(data, reading), reading, known)
    every_row, passed_over, remarks, notes = rows_of(table, reading)
    rows = without_others(_labelled(every_row, reading, remarks), reading.where, remarks)
    rows = of_one_kind(rows, reading.where, remarks)
    if totals := list(filter(_is_over_all_years, rows)):
        remarks.append(f"left out, as the total of other rows: {lines_of(totals)}.")
        rows = [row for row in rows if not _is_over_all_years(row)]
    if len(rows) > MOST_SURVEYS:
        raise InputError(f"a fit takes up to {MOST_SURVEYS:,} surveys. Keep fewer with --where.")
    apply_statements(rows, notes, table.title, reading, remarks)
    decimal = table.grid.decimal or cells.decimal_mark(rows)
    told = "prevalence" in reading.columns
    used = set(map(id, rows))
    unused = [] if told else passed_over + [row for row in every_row if id(row) not in used]
    measures = [_measure(row, scenario) for row in rows]
    # Incidence per person-year may stand beside prevalence in percent.
    units = {
        measure: units_of(
            [
                row
                for row, its_measure in zip(rows, measures, strict=True)
                if its_measure == measure
            ],
            unused,
            decimal,
        )
        for measure in dict.fromkeys(measures)
        if not is_number_of_people(measure)
    }
    _check_alike(units, rows, measures)
    remarks += dict.fromkeys(unit.remark for unit in units.values() if unit.remark)
    years, surveys, sizeless = Years([row.cells.get("year", "") for row in rows]), [], []
    for row, measure in zip(rows, measures, strict=True):
        year, groups = _year(row, years, scenario), _groups(row, reading, scenario)
        if is_yearly_count(measure):
            _check_whole_year(row, year, scenario)
        if is_number_of_people(measure):
            sample = number_of_people(row, decimal, is_size=measure == PEOPLE)
        else:
            sample = sample_of(row, units[measure], decimal, is_rate=measure == INCIDENCE)
        if sample:
            label = row.cells.get("group", "")
            surveys.append(Survey(row, year, label, groups, measure, *sample[:4], sample.log_se))
            remarks += filter(None, [sample.remark])
        else:
            sizeless.append(row)
    if not surveys:
        unread = ", ".join(
            name for name in (rows[0].others if rows else ()) if name in table.header
        )
        raise InputError(
            "there are no surveys to fit: each needs a sample size, an interval or a standard "
            "error. --tested N gives one size for all."
            + (
                f" If one of {unread} holds that, say so, as in --column tested=HEADER."
                if unread
                else ""
            )
        )
    if sizeless:
        remarks.append(
            "left out, with no estimate, or no sample size or interval to weigh it by: "
            f"{lines_of(sizeless)}."
        )
    surveys = each_once(surveys, remarks)
    warn(remarks)
    return _as_table(surveys, {measure: unit.words for measure, unit in units.items()}, remarks)


def _check_alike(units: dict[str, Units], rows: list[Row], measures: list[str]) -> None:
    """Small values of one measure, in a column that is otherwise in percent, may be either."""
    if any(unit.divisor == 100 for unit in units.values()):
        for row, measure in zip(rows, measures, strict=True):
            if (
                measure in units
                and units[measure].words == "as shares"
                and "prevalence" in row.cells
                and "positive" not in row.cells
            ):
                raise InputError(
                    f"{row.where}: the {measure} may be in percent, like the other rows, or not. "
                    "If it is, give --column percent=HEADER; otherwise write it in percent first."
                )


def _as_table(surveys: list[Survey], units: dict[str, str], remarks: list[str]) -> Surveys:
    members = {" + ".join(survey.groups): survey.groups for survey in surveys}
    table = pd.DataFrame(
        [
            (s.year, " + ".join(s.groups), s.positive, s.tested, s.from_interval, s.measure)
            for s in surveys
        ],
        columns=["year", "group", "positive", "tested", "from_interval", "measure"],
    ).astype({"year": float})
    if (table.measure == PEOPLE).any():
        table["log_se"] = [survey.log_se for survey in surveys]
    shares = (table.positive / table.tested).groupby(table.measure, sort=False)
    ranges = [
        f"{name} ({units[str(name)]}) from {share.min():.1%} to {share.max():.1%}"
        if name in units
        else f"{name} from {share.min():,.0f} to {share.max():,.0f}"
        for name, share in shares
    ]
    echo = (
        f"{len(table):,} survey{'s' if len(table) > 1 else ''} of {', '.join(members)} "
        f"{'were' if len(table) > 1 else 'was'} read, from year "
        f"{table.year.min():g} to {table.year.max():g}, with {' and '.join(ranges)}."
    )
    if inferred := int(table.from_interval.sum()):
        echo += f" For {inferred}, the sample size is the one that their interval or error implies."
    return Surveys(table, members, echo, remarks)
