"""Measure what hangs on the way in which a model was read, where there is more than one."""

import contextlib
import json
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from odes.declaration.parts import Declaration, Kind, OtherReading
from odes.declaration.roles import Part, Role
from odes.errors import InputError
from odes.model import Model
from odes.scenario.held import held_at
from odes.scenario.hidden_groups import HiddenGroups, hidden_groups
from odes.scenario.scenario import Scenario
from odes.theory import ode
from odes.theory.interface import Theory
from odes.theory.network.r0 import network_r0

MATTERS = 0.01  # the relative change in an answer that makes a question of a reading


class Difference(NamedTuple):
    quantity: str  # "r0", "extinction", "prevalence" or "partners"
    of: str  # the first case's compartment, or the group
    year: float | None
    ours: float | None  # None where it is not defined
    theirs: float | None

    @property
    def size(self) -> float:
        if self.ours is None or self.theirs is None:
            return float(self.ours is not self.theirs)
        return abs(self.ours - self.theirs) / max(min(self.ours, self.theirs), 1e-9)


class OpenQuestion(NamedTuple):
    reading: OtherReading
    differences: list[Difference]  # the largest of each quantity, if it matters
    in_what: str  # the simpler model that they are for, if not the scenario's own


def open_questions(scenario: Scenario) -> list[OpenQuestion]:
    declared, questions = scenario.model.declaration, []
    for reading in (*declared.other_readings, *_of_counters(scenario)):
        is_as_read = declared.flows == reading.ours.flows
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the scenario itself has given them
            ours = _like(scenario, reading.ours)
            try:
                theirs = _like(scenario, reading.theirs)
            except InputError:  # at these values, the other reading has a negative rate
                continue
        in_what = "the well-mixed model" if scenario.beyond_ode else ""
        if differences := list(_differences(ours, theirs)):
            in_what = in_what if is_as_read else "the model as it was read"
            questions.append(OpenQuestion(reading, differences, in_what))
    return [*questions, *(_of_partners(scenario, each) for each in hidden_groups(scenario))]


def _of_partners(scenario: Scenario, hidden: HiddenGroups) -> OpenQuestion:
    names, declared = scenario.equations.names, scenario.model.declaration
    most, least = (names[hidden.classes[place].compartments[0]] for place in (0, -1))
    contacts = np.array([each.contact for each in hidden.classes])
    mean = np.average(contacts, weights=[each.size + 1e-9 for each in hidden.classes])
    share = hidden.partners * contacts[0] / mean
    differences = [Difference("partners", most, None, hidden.partners, share)]
    if hidden.theirs:
        theirs = scenario.with_fields(network={**scenario.network, hidden.layer: hidden.theirs})
        with contextlib.suppress(InputError):
            differences.append(Difference("r0", "", None, network_r0(scenario), network_r0(theirs)))
    listed = (json.dumps([names[c] for c in each.compartments]) for each in hidden.classes)
    groups = ", ".join(f"group{number} = {each}" for number, each in enumerate(listed, 1))
    has_others = len(scenario.equations.groups) > 1
    change = f"groups = {{ {groups}{', ...' if has_others else ''} }}"
    if not declared.as_read:
        change = "model.group(...) for each, or stratify(..., pool=False)"
    reading = OtherReading(
        f"{most} has more contact than {least}, but both are in the group {hidden.group}, so they "
        f"have the same partners in layer {hidden.layer}",
        "their partners should follow their contact",
        f"partners = {{ {json.dumps(hidden.group)} = {hidden.partners:.4g} }}",
        change,
        declared,
        declared,
    )
    return OpenQuestion(reading, differences, "")


def _of_counters(scenario: Scenario) -> Iterator[OtherReading]:
    """Those who move into a compartment that nobody leaves may be dead, or alive."""
    declared, equations = scenario.model.declaration, scenario.equations
    roles = declared.roles
    stated = {part for part, role in roles.by_part.items() if role in (Role.COUNTER, Role.DEATH)}
    stated -= roles.guessed
    for name in equations.counters_guessed:
        place = equations.names.index(name)
        moves = [f for f in declared.flows if f.kind is Kind.MOVE and f.target == place]
        group = Part("group", declared.compartments[place].group)
        if group not in stated and any(Part("event", move.name) not in stated for move in moves):
            yield OtherReading(
                f"nobody leaves {name}, so it is taken to count the dead",
                "it holds living people",
                f'model.move(..., {name}, ..., role="death")',
                f'model.departure({name}, 0, "none")',
                declared,
                replace(declared, known_kinds=declared.known_kinds | {name}),
            )


def _like(scenario: Scenario, declaration: Declaration) -> Scenario:
    """With the scenario's values, as far as it has the same names."""
    plain = Scenario(Model(scenario.name, years=scenario.years).holding(declaration))
    shared = [name for name in plain.parameters if name in scenario.parameters]
    has_names = set(plain.initial) <= {*scenario.initial, *declaration.derived.formulas}
    changed = plain.change(
        set={
            name: scenario.parameters[name]
            for name in shared
            if name not in scenario.schedule.trends
        },
        scale=scenario.scale,
        init={n: c for n, c in scenario.initial.items() if n in plain.initial and has_names},
    )
    interventions = [
        replace(change, set={n: v for n, v in change.set.items() if n in shared})
        for change in scenario.schedule.interventions
        if {*change.add, *(end for move in change.move for end in move[:2])} <= set(plain.initial)
    ]
    return changed.replaced(
        parameters={**changed.parameters, **{name: scenario.parameters[name] for name in shared}},
        transmission=scenario.transmission,
        start_year=scenario.start_year,
        trends={name: trend for name, trend in scenario.schedule.trends.items() if name in shared},
        interventions=tuple(interventions),
    )


def _invasion(scenario: Scenario, year: float | None) -> dict[tuple[str, str], float]:
    theory, answers = Theory(held_at(scenario, year)), {}
    with contextlib.suppress(InputError):
        answers["r0", ""] = theory.r0()
        for name, survival in zip(scenario.model.infected, theory.line_survival(), strict=True):
            answers["extinction", name] = float(1 - survival)
    return answers


def _differences(ours: Scenario, theirs: Scenario) -> Iterator[Difference]:
    invasion = []
    for year in (None, ours.end) if ours.schedule.changes_before(ours.end) else (None,):
        first, second = _invasion(ours, year), _invasion(theirs, year)
        invasion += [
            Difference(*key, year, first.get(key), second.get(key)) for key in first | second
        ]
    for quantity in ("r0", "extinction"):
        large = [d for d in invasion if d.quantity == quantity and d.size > MATTERS]
        # Of the start if that differs, and of a compartment that has cases then if one does.
        yield from sorted(large, key=lambda d: (d.year is not None, not ours.initial.get(d.of)))[:1]
    yield from _of_prevalence(ours, theirs)


def _of_prevalence(ours: Scenario, theirs: Scenario) -> Iterator[Difference]:
    """In the ODE: at the end if it differs there, and otherwise where it differs most."""
    times, groups = ode.output_times(ours, 41), ours.equations.groups
    try:
        first, second = (
            each.equations.prevalence(ode.path(each, times, rtol=1e-7).counts)
            for each in (ours, theirs)
        )
    except InputError:
        return
    if first.shape != second.shape:
        return
    gaps = np.nan_to_num(np.abs(first - second))
    floor = 0.01 * np.nan_to_num(first).max(axis=0)  # a difference in next to nothing is none
    gaps *= gaps > MATTERS * np.maximum(np.minimum(first, second), floor) + 1e-9
    if gaps.any():
        time = len(times) - 1 if gaps[-1].any() else int(gaps.max(axis=1).argmax())
        group = int(gaps[time].argmax())
        values = float(first[time, group]), float(second[time, group])
        yield Difference("prevalence", groups[group], float(times[time]), *values)
