"""Read an SBML file as a system, with libSBML."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import sympy

from odes.declaration.expressions import number
from odes.declaration.parts import RESERVED
from odes.errors import InputError
from odes.reading.equations.keys import UNITS_A_YEAR, Keys, known, numbers
from odes.reading.equations.mathml import MathReader
from odes.reading.equations.sbml_checks import (
    hivabm_note,
    refuse_errors,
    refuse_what_is_not_read,
    text_of,
)
from odes.reading.equations.system import Reaction, System, TimedEvent, Written, at

_YEAR = 31_557_600  # seconds


@dataclass
class File:
    system: System
    keys: Keys  # the user's, with what the file says for those that were left out
    title: str
    years: float | None
    start_year: float


def read_sbml(path: Path, keys: Keys, parameters: Any) -> File:
    try:
        import libsbml as sbml
    except ImportError:
        raise InputError('reading SBML needs an extra: pip install ".[sbml]"') from None
    with at(str(path)):
        text = text_of(path)
        note, document = hivabm_note(text.encode()), sbml.readSBMLFromString(text)
        model = document.getModel()
        if model is None:
            raise InputError("it holds no SBML model")
        refuse_what_is_not_read(sbml, document, model)
        system = _Reader(sbml, model, note).system(parameters)
        title = model.getName() or model.getId() or path.stem
        refuse_errors(sbml, document)
    defaults = {key: value for key, value in note.get("keys", {}).items() if hasattr(keys, key)}
    if keys.time_unit is None and (unit := _time_unit(sbml, model, str(path))) == "second":
        system.warnings.append(
            "The file gives its time in seconds, as many do by default, and its rates are taken "
            "to be per year. To confirm or change that, give `time_unit`."
        )
    elif keys.time_unit is None and unit:
        defaults["time_unit"] = unit
        if not note:
            system.assumptions.append(
                f"Rates are per {unit}, as the file declares; files often have that wrong. For "
                "another unit, give `time_unit`."
            )
    keys = keys.overlaid({k: v for k, v in defaults.items() if getattr(keys, k) is None})
    return File(system, keys, title, note.get("years"), note.get("start_year", 0))


def _time_unit(sbml: Any, model: Any, path: str) -> str | None:
    name = model.getTimeUnits() or "time"
    definition = model.getUnitDefinition(name)
    if not definition or definition.getNumUnits() != 1:
        return "second" if name == "second" else None
    unit = definition.getUnit(0)
    if unit.getKind() != sbml.UNIT_KIND_SECOND:
        return None
    seconds = unit.getMultiplier() * 10.0 ** unit.getScale()
    for name, count in (*UNITS_A_YEAR.items(), ("second", _YEAR)):
        if abs(seconds * count / _YEAR - 1) < 0.02:
            return name
    raise InputError(
        f"{path}: its unit of time is {seconds:g} seconds, which is none of "
        f"{', '.join(UNITS_A_YEAR)}. Give the `time_unit` that its rates are in."
    )


def _name(identifier: str) -> str:
    return identifier + ("_" if identifier in RESERVED else "")


def _is_telling(name: str) -> bool:
    """As an event's name; v_1 and reaction_3 say nothing."""
    return not re.fullmatch(r"(?i)(v|r|re|j|rxn|flow|reaction)?[_ ]?\d*", name)


class _Reader:
    """A species' state is its amount. In a formula, its name may stand for its concentration."""

    def __init__(self, sbml: Any, model: Any, note: dict[str, Any]) -> None:
        self._model, self._math, self._note = model, MathReader(sbml, model), note
        self._faults: dict[str, InputError] = {}  # of rules, by name
        self._species = list(model.getListOfSpecies())
        self._things = [
            *self._species,
            *model.getListOfParameters(),
            *model.getListOfCompartments(),
        ]
        self._names = {thing.getId(): sympy.Symbol(_name(thing.getId())) for thing in self._things}
        self._sizes: dict[str, sympy.Expr] = {}  # by species: the amount to 1 of its name
        for place in model.getListOfCompartments():
            changed = [e.getEventAssignment(place.getId()) for e in model.getListOfEvents()]
            if (
                model.getRule(place.getId())
                or model.getInitialAssignment(place.getId())
                or any(changed)
            ):
                raise InputError(
                    f"the size of its compartment {place.getId()} is not a fixed number"
                )
            self._names[place.getId()] = number(place.getSize() if place.isSetSize() else 1)
        for species in self._species:
            if not species.getHasOnlySubstanceUnits():
                self._sizes[species.getId()] = self._names.get(
                    species.getCompartment(), sympy.S.One
                )
                self._names[species.getId()] /= self._sizes[species.getId()]
        self._names |= {
            r.getId(): sympy.Symbol(_name(r.getId())) for r in model.getListOfReactions()
        }
        for name in note.get("written_in", ()):  # our own factors for --scale and --r0
            if species := model.getParameter(name):
                self._names[name] = number(species.getValue())

    def _formula(self, part: Any, where: str, of: str = "") -> Written:
        """If it gives the species `of`, it is turned into an amount."""
        with at(where):
            value = self._math.read(part and part.getMath(), self._names)
        return Written(value * self._sizes.get(of, 1), where)

    def system(self, parameters: Any) -> System:
        model, system = self._model, System({}, {}, {}, {})
        rules = {rule.getVariable(): rule for rule in model.getListOfRules()}
        if unknown := [name for name in rules if name not in self._names]:
            raise InputError(f"it has a rule for {unknown[0]}, which it does not define")
        values = {}
        for thing in (*self._species, *model.getListOfParameters()):
            key = thing.getId()
            name = _name(thing.getId())
            is_species = hasattr(thing, "getBoundaryCondition")
            rule = rules.get(key)
            if thing.getName() and thing.getName() != key:
                system.labels[name] = thing.getName()
            if rule and rule.isAssignment():
                self._define(system, rule, key)
                continue
            values[name] = self._stored(thing) if is_species else thing.getValue()
            if rule:
                value, where = self._formula(rule, f"the rule for {key}", key)
                system.slopes[name] = [Written(v, where) for v in sympy.Add.make_args(value)]
            elif is_species and not (thing.getBoundaryCondition() or thing.getConstant()):
                system.slopes[name] = []
        for reaction in model.getListOfReactions():
            self._add_reaction(reaction, system, values)
        constants = [name for name in values if name not in system.slopes]
        given = numbers(parameters, "parameters", low=-math.inf)
        given = {known(name, constants, "parameter"): value for name, value in given.items()}
        values |= given
        for assignment in model.getListOfInitialAssignments():
            if _name(key := assignment.getSymbol()) in values.keys() - given.keys():
                where = f"the initial assignment of {key}"
                system.formulas[_name(key)] = self._formula(assignment, where, key).value
        system.initial = {name: values[name] for name in system.slopes}
        system.parameters = {name: values[name] for name in constants}
        events = (
            e for e in model.getListOfEvents() if e.isSetTrigger() and e.getTrigger().isSetMath()
        )
        system.events = list(map(self._event, events))
        used = self._keep_what_is_used(system)
        needed = [name for name in values if name in used and name not in system.formulas]
        if unset := [name for name in needed if not math.isfinite(values[name])]:
            raise InputError(f"{unset[0]} has no value; give it one in `parameters`")
        return system

    def _define(self, system: System, rule: Any, key: str) -> None:
        """Many rules are only for plots, so one that cannot be read is no fault unless used."""
        try:
            system.definitions[_name(key)] = self._formula(rule, f"the rule for {key}", key)
        except InputError as fault:
            self._faults[_name(key)] = fault
            system.definitions[_name(key)] = Written(sympy.nan, key)

    def _keep_what_is_used(self, system: System) -> set[str]:
        """Drop the rules and events that no state depends on, and return the names in use."""
        used, before = system.read | system.slopes.keys(), set[str]()
        while used != before:
            before = set(used)
            formulas = [
                definition.value for name, definition in system.definitions.items() if name in used
            ]
            for event in system.events:
                assigned = [value for name, value in event.assignments.items() if name in used]
                timing = [event.trigger.value, event.delay, event.priority or sympy.S.Zero]
                formulas += [*assigned, *timing] if assigned else []
            formulas += [formula for name, formula in system.formulas.items() if name in used]
            used |= {symbol.name for formula in formulas for symbol in formula.free_symbols}
        for name in sorted(used & self._faults.keys()):
            raise self._faults[name]
        system.definitions = {
            name: definition for name, definition in system.definitions.items() if name in used
        }
        system.formulas = {name: f for name, f in system.formulas.items() if name in used}
        system.events = [
            event._replace(assignments=kept)
            for event in system.events
            if (
                kept := {
                    name: formula for name, formula in event.assignments.items() if name in used
                }
            )
        ]
        return used

    def _stored(self, species: Any) -> float:
        if species.isSetInitialAmount() or not species.isSetInitialConcentration():
            return species.getInitialAmount() if species.isSetInitialAmount() else 0.0
        size = self._names.get(species.getCompartment(), 1)
        return species.getInitialConcentration() * float(size)

    def _add_reaction(self, reaction: Any, system: System, values: dict[str, float]) -> None:
        key, law, of_reaction = reaction.getId(), reaction.getKineticLaw(), {}
        for local in law.getListOfParameters() if law else ():
            name = f"{key}_{local.getId()}"
            while name in self._names or name in values:
                name += "_"
            of_reaction[local.getId()], values[name] = sympy.Symbol(name), local.getValue()
        with at(f"reaction {key}"):
            rate = Written(
                self._math.read(law and law.getMath(), self._names | of_reaction), f"reaction {key}"
            )
        changes: dict[str, sympy.Expr] = {}
        for sign, listed in (
            (-1, reaction.getListOfReactants()),
            (1, reaction.getListOfProducts()),
        ):
            for each in listed:
                name, count = _name(each.getSpecies()), each.getStoichiometry()
                count = number(1 if math.isnan(count) else count) / each.getDenominator()
                if name in system.slopes and not self._model.getRule(each.getSpecies()):
                    changes[name] = changes.get(name, 0) + sign * count
        system.definitions[_name(key)] = rate  # a rule may read it
        words = reaction.getName() or key
        system.reactions.append(
            Reaction(
                rate,
                {name: change for name, change in changes.items() if change},
                words if self._note or _is_telling(words) else "",
                self._note.get("replaced_by", {}).get(key),
                self._note.get("layer", {}).get(key, ""),
            )
        )

    def _event(self, event: Any) -> TimedEvent:
        """One that cannot be read is no fault, unless something rests on what it sets."""
        where, trigger = f"event {event.getId() or event.getName()}".strip(), event.getTrigger()
        parts = [part for part in event.getListOfEventAssignments() if part.isSetMath()]

        def read(part: Any, of: str = "") -> sympy.Expr:
            try:
                return self._formula(part, where, of).value
            except InputError as fault:
                self._faults |= {_name(name): fault for name in ([of] if of else []) or targets}
                return sympy.S.Zero

        targets = [part.getVariable() for part in parts]
        delay, priority = (
            read(part) if part and part.isSetMath() else None
            for part in (event.getDelay(), event.getPriority())
        )
        return TimedEvent(
            Written(read(trigger), where),
            delay or sympy.S.Zero,
            {_name(name): read(part, name) for name, part in zip(targets, parts, strict=True)},
            event.getName() if self._note else "",
            trigger.getInitialValue(),
            priority,
            trigger.getPersistent(),
            event.getUseValuesFromTriggerTime(),
        )
