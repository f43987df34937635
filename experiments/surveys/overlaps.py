"""Never count the same people twice, nor take two places or indicators for one."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable
from dataclasses import replace
from itertools import pairwise

from experiments.surveys.groups import is_everyone, is_total
from experiments.surveys.headings import is_of_something_else, measure_in, words
from experiments.surveys.reading import Row, Survey, is_number_of_people, lines_of
from experiments.surveys.rows import SECTION
from odes import InputError

_PLACE = (
    r"(country|region|province|district|county|state|city|town|area|location|place|setting"
    r"|residence|zone|iso ?3?)( name| code)?"
)
_INDICATOR = (
    r"(indicator|variable|outcome|series|metric|disease|infection|pathogen|statistic)( name)?"
)
_AGE = r"ages?( (group|band|bin|range|category|years))?|agegr(ou)?p"


def _grouped(surveys: Iterable[Survey], key: Callable[[Survey], Hashable]) -> list[list[Survey]]:
    by_key: dict[Hashable, list[Survey]] = {}
    for survey in surveys:
        by_key.setdefault(key(survey), []).append(survey)
    return list(by_key.values())


def _choose(header: str, values: Collection[str], cause: str) -> InputError:
    listed = ", ".join(list(values)[:8]) + (", ..." if len(values) > 8 else "")
    return InputError(
        f"the column {header} {cause}: {listed}. Keep the rows that you mean, as with "
        f'--where "{header}={next(iter(values))}". Repeat that to keep several.'
    )


def of_one_kind(rows: list[Row], chosen: Collection[str], remarks: list[str]) -> list[Row]:
    """Of one place, and of indicators that are known. `chosen` are the columns in --where."""
    for header in rows[0].others if rows else ():
        values = dict.fromkeys(filter(None, (row.others[header] for row in rows)))
        settled = words(header) in map(words, chosen)
        has_hiv = "hiv" in map(words, values) and header != SECTION
        if has_hiv or re.fullmatch(_INDICATOR, words(header)):
            measures = set(map(measure_in, values))
            foreign = any(map(is_of_something_else, values))
            if not settled and (
                foreign or (len(values) > 1 and len(measures - {None}) < len(values))
            ):
                raise _choose(header, values, "has other indicators than one of HIV")
            for row in rows:
                if measure_in(row.others[header]):
                    row.cells.setdefault("measure", row.others[header])
        elif re.fullmatch(_PLACE, words(header)) and len(values) > 1 and not settled:
            if len(wholes := list(filter(is_everyone, values))) != 1:
                raise _choose(header, values, "has several places")
            rows = [row for row in rows if row.others[header] == wholes[0]]
            remarks.append(
                f"only the rows with {header} = {wholes[0]} were kept: the others are its parts."
            )
    return rows


def _ages(cell: str) -> tuple[float, float] | None:
    """From the first birthday in the band, to the first past it."""
    numbers = list(map(float, re.findall(r"\d+", cell)))
    if len(numbers) == 2:
        return numbers[0], numbers[1] + (not cell.endswith(")"))
    if len(numbers) == 1 and re.search(r"(?i)<|under|below", cell):
        return 0, numbers[0]
    if len(numbers) == 1:
        return numbers[0], math.inf if re.search(r"(?i)[+>≥]|over|older", cell) else numbers[0] + 1
    return (0, math.inf) if is_everyone(cell) else None


def _of_all_ages(same: list[Survey], header: str, notes: dict[str, list[Row]]) -> list[Survey]:
    bands = [_ages(survey.row.others[header]) or (math.nan, math.nan) for survey in same]
    widest = sorted(
        {a for a in bands if not any(b != a and b[0] <= a[0] and a[1] <= b[1] for b in bands)}
    )
    apart = all(a[1] <= b[0] for a, b in pairwise(widest))
    if not apart:
        values = dict.fromkeys(survey.row.others[header] for survey in same)
        raise _choose(header, values, "has ages that may overlap")
    kept = [survey for survey, band in zip(same, bands, strict=True) if band in widest]
    notes["left out, as ages within a wider band"] += [s.row for s in same if s not in kept]
    if len(widest) == 1 or len(kept) > len(widest):
        return kept
    notes["age bands were added up into one survey"] += [survey.row for survey in kept]
    positive, tested = (sum(getattr(s, name) for s in kept) for name in ("positive", "tested"))
    if is_number_of_people(kept[0].measure):
        error = math.hypot(*(survey.positive * survey.log_se for survey in kept))
        return [replace(kept[0], positive=positive, log_se=error / (positive or 1))]
    return [replace(kept[0], positive=positive, tested=tested, people=None)]


def _adds_up(whole: Survey, parts: list[Survey]) -> bool:
    sizes = [survey.people or math.nan for survey in (whole, *parts)]
    return len(parts) > 1 and math.isclose(sizes[0], sum(sizes[1:]), rel_tol=0.005)


def _once(same: list[Survey], notes: dict[str, list[Row]]) -> list[Survey]:
    """Of the surveys of one year, group and measure."""
    copies = _grouped(same, lambda s: (s.positive, s.tested, *s.row.others.values()))
    notes["left out, as the same row again"] += [s.row for repeats in copies for s in repeats[1:]]
    same = [repeats[0] for repeats in copies]
    for header in same[0].row.others:
        values = dict.fromkeys(survey.row.others[header] for survey in same)
        if len(values) < 2:
            continue
        if re.fullmatch(_AGE, words(header)):
            same = _of_all_ages(same, header, notes)
        elif totals := [survey for survey in same if is_everyone(survey.row.others[header])]:
            notes["left out, as parts of a total"] += [s.row for s in same if s not in totals]
            same = totals
        elif words(header) in ("sex", "group") or any(map(is_of_something_else, values)):
            raise _choose(header, values, "divides one group and year")
    largest = max(same, key=lambda survey: survey.people or 0)
    parts = [survey for survey in same if survey is not largest]
    if _adds_up(largest, parts) and abs(largest.positive - sum(s.positive for s in parts)) < 1:
        notes["left out, as parts of a total"] += [survey.row for survey in parts]
        return [largest]
    if len(same) > 1:
        what = "taken as separate surveys of one group and year, unless --where keeps one"
        notes[what] += [survey.row for survey in same]
    return same


def _is_sum_of(whole: Survey, others: list[Survey]) -> bool:
    parts = [survey for survey in others if set(survey.groups) < set(whole.groups)]
    covered = {group for survey in parts for group in survey.groups} == set(whole.groups)
    named = is_total(whole.label) and (len(parts) > 1 or "total" in words(whole.label))
    return bool(parts) and (
        named or _adds_up(whole, parts) or (covered and not _unlike(whole, parts))
    )


def _unlike(whole: Survey, parts: list[Survey]) -> bool:
    """Whether its size shows it to be a survey of its own."""
    sized = all(survey.people for survey in (whole, *parts))
    return sized and not _adds_up(whole, parts)


def each_once(surveys: list[Survey], remarks: list[str]) -> list[Survey]:
    notes: dict[str, list[Row]] = defaultdict(list)
    sets = _grouped(surveys, lambda s: (s.year, s.groups, s.measure))
    kept = [survey for same in sets for survey in (_once(same, notes) if same[1:] else same)]
    totals = {
        id(whole): whole.row
        for alike in _grouped(kept, lambda s: (s.year, s.measure))
        for whole in alike
        if len(whole.groups) > 1 and _is_sum_of(whole, alike)
    }
    notes["left out, as the total of other rows"] += totals.values()
    remarks += [f"{what}: {lines_of(rows)}." for what, rows in notes.items() if rows]
    place = {id(survey.row): number for number, survey in enumerate(surveys)}
    return sorted((s for s in kept if id(s) not in totals), key=lambda s: place[id(s.row)])
