"""Read an SBML file as a system, with libSBML."""

import json
import math
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from xml.parsers import expat

import numpy as np
import sympy

from odes.conversion.definitions import in_order
from odes.conversion.keys import UNITS_A_YEAR, Keys, known, numbers
from odes.conversion.mathml import MathReader
from odes.conversion.system import Reaction, System, TimedEvent, Written, at
from odes.declaration.expressions import TIME, evaluate, number
from odes.declaration.parts import RESERVED
from odes.errors import InputError

NAMESPACE = "urn:hivabm:export:1"  # of the note in which our own export says what SBML cannot
MOST_MEGABYTES, _MOST_DEPTH, _MOST_ELEMENTS = 20, 200, 400_000


@dataclass
class File:
    system: System
    keys: Keys  # the user's, with what the file says for those that were left out
    title: str
    years: float | None
    start_year: float


def _own_note(data: bytes) -> dict[str, Any]:
    """Checks the XML first, since libSBML would expand entities and recurse without limit."""
    parser, inside, note, elements = expat.ParserCreate(namespace_separator=" "), [], [], 0

    def begin(tag: str, _: object) -> None:
        nonlocal elements
        inside.append(tag)
        if (elements := elements + 1) > _MOST_ELEMENTS or len(inside) > _MOST_DEPTH:
            raise InputError(
                f"it is past the limit of {_MOST_ELEMENTS:,} elements, {_MOST_DEPTH} deep"
            )

    def refuse(*_: object) -> None:
        raise InputError("it has a DOCTYPE, which SBML never needs")

    parser.StartElementHandler, parser.EndElementHandler = begin, lambda _: inside.pop()
    parser.CharacterDataHandler = lambda text: note.append(text * inside[-1].startswith(NAMESPACE))
    parser.StartDoctypeDeclHandler = refuse
    try:
        parser.Parse(data, True)
    except (expat.ExpatError, LookupError) as error:
        raise InputError(f"it is not XML: {error}") from None
    try:
        return dict(json.loads("".join(note) or "{}"))
    except (ValueError, TypeError, RecursionError):
        raise InputError("the note that hivabm left in it is damaged") from None


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MOST_MEGABYTES * 10**6 + 1)
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}") from None
    if len(data) > MOST_MEGABYTES * 10**6:
        raise InputError(f"it is past the limit of {MOST_MEGABYTES} MB")
    if data.startswith(b"PK"):
        raise InputError("it is an archive; unpack it, and give the model's own file")
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("latin-1")
    return '<?xml version="1.0" encoding="UTF-8"?>' + re.sub(r"^\s*<\?xml[^>]*>", "", text)


def read_sbml(path: Path, keys: Keys, parameters: Any) -> File:
    try:
        import libsbml as sbml
    except ImportError:
        raise InputError('reading SBML needs an extra: pip install ".[sbml]"') from None
    with at(str(path)):
        text = _text(path)
        note, document = _own_note(text.encode()), sbml.readSBMLFromString(text)
        model = document.getModel()
        if model is None:
            raise InputError("it holds no SBML model")
        _refuse_what_is_not_read(sbml, document, model)
        system = _Reader(sbml, model, note).system(parameters)
    defaults = {key: value for key, value in note.get("keys", {}).items() if hasattr(keys, key)}
    if keys.time_unit is None and (unit := _time_unit(sbml, model)):
        defaults["time_unit"] = unit
        if not note:
            system.assumptions.append(
                f"Rates are per {unit}, as the file declares; files often have that wrong. For "
                "another unit, give `time_unit`."
            )
    keys = replace(keys, **{k: v for k, v in defaults.items() if getattr(keys, k) is None})
    title = model.getName() or model.getId() or path.stem
    return File(system, keys, title, note.get("years"), note.get("start_year", 0))


def _refuse_what_is_not_read(sbml: Any, document: Any, model: Any) -> None:
    errors = (document.getError(i) for i in range(document.getNumErrors()))
    if fatal := [e for e in errors if e.isFatal() or e.getCategory() == sbml.LIBSBML_CAT_XML]:
        raise InputError(f"line {fatal[0].getLine()}: {fatal[0].getShortMessage()}")
    parts = model.getPlugin("comp")
    references = [
        s
        for r in model.getListOfReactions()
        for s in (*r.getListOfReactants(), *r.getListOfProducts())
    ]
    unread = {
        "submodels": parts and parts.getNumSubmodels(),
        "an algebraic rule": any(rule.isAlgebraic() for rule in model.getListOfRules()),
        "a fast reaction": any(r.isSetFast() and r.getFast() for r in model.getListOfReactions()),
        "a conversion factor": any(
            own.isSetConversionFactor() for own in (model, *model.getListOfSpecies())
        ),
        "a formula for a stoichiometry": any(
            s.isSetStoichiometryMath()
            or (s.getId() and (model.getRule(s.getId()) or model.getInitialAssignment(s.getId())))
            for s in references
        ),
    }
    for what, present in unread.items():
        if present:
            raise InputError(f"it has {what}, which cannot be read as people and events")


def _time_unit(sbml: Any, model: Any) -> str | None:
    definition = model.getUnitDefinition(model.getTimeUnits() or "time")
    if not definition or definition.getNumUnits() != 1:
        return None
    unit = definition.getUnit(0)
    seconds = (
        unit.getMultiplier() * 10.0 ** unit.getScale() * (unit.getKind() == sbml.UNIT_KIND_SECOND)
    )
    fitting = (
        n for n, count in UNITS_A_YEAR.items() if abs(seconds * count / 31_557_600 - 1) < 0.02
    )
    return next(fitting, None)


def _name(identifier: str) -> str:
    return identifier + "_" * (identifier in RESERVED)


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
        self._names = {own.getId(): sympy.Symbol(_name(own.getId())) for own in self._things}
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
        for own in self._species:
            if not own.getHasOnlySubstanceUnits():
                self._sizes[own.getId()] = self._names.get(own.getCompartment(), sympy.S.One)
                self._names[own.getId()] /= self._sizes[own.getId()]
        self._names |= {
            r.getId(): sympy.Symbol(_name(r.getId())) for r in model.getListOfReactions()
        }
        for name in note.get("written_in", ()):  # our own factors for --scale and --r0
            if own := model.getParameter(name):
                self._names[name] = number(own.getValue())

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
        for own in (*self._species, *model.getListOfParameters()):
            key, name, is_species = (
                own.getId(),
                _name(own.getId()),
                hasattr(own, "getBoundaryCondition"),
            )
            rule = rules.get(key)
            if own.getName() and own.getName() != key:
                system.labels[name] = own.getName()
            if rule and rule.isAssignment():
                self._define(system, rule, key)
                continue
            values[name] = self._stored(own) if is_species else own.getValue()
            if rule:
                value, where = self._formula(rule, f"the rule for {key}", key)
                system.slopes[name] = [Written(v, where) for v in sympy.Add.make_args(value)]
            elif is_species and not (own.getBoundaryCondition() or own.getConstant()):
                system.slopes[name] = []
        for reaction in model.getListOfReactions():
            self._add_reaction(reaction, system, values)
        constants = [name for name in values if name not in system.slopes]
        given = numbers(parameters, "parameters", low=-math.inf)
        given = {known(name, constants, "parameter"): value for name, value in given.items()}
        values = self._at_the_start(values | given, system, given)
        system.initial = {name: values[name] for name in system.slopes}
        system.parameters = {name: values[name] for name in constants}
        system.events = list(map(self._event, model.getListOfEvents()))
        used = self._keep_what_is_used(system)
        if unset := [name for name in values if name in used and not math.isfinite(values[name])]:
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
            formulas = [own.value for name, own in system.definitions.items() if name in used]
            for event in system.events:
                own = [value for name, value in event.assignments.items() if name in used]
                formulas += [*own, event.trigger.value, event.delay] if own else []
            used |= {symbol.name for formula in formulas for symbol in formula.free_symbols}
        for name in sorted(used & self._faults.keys()):
            raise self._faults[name]
        system.definitions = {name: own for name, own in system.definitions.items() if name in used}
        system.events = [
            event._replace(assignments=kept)
            for event in system.events
            if (kept := {name: own for name, own in event.assignments.items() if name in used})
        ]
        return used

    def _stored(self, species: Any) -> float:
        if species.isSetInitialAmount() or not species.isSetInitialConcentration():
            return species.getInitialAmount() if species.isSetInitialAmount() else 0.0
        size = self._names.get(species.getCompartment(), 1)
        return species.getInitialConcentration() * float(size)

    def _at_the_start(
        self, stored: dict[str, float], system: System, given: dict[str, float]
    ) -> dict[str, float]:
        formulas = dict(system.definitions)
        for own in self._model.getListOfInitialAssignments():
            if _name(key := own.getSymbol()) in stored.keys() - given.keys():
                formulas[_name(key)] = self._formula(own, f"the initial assignment of {key}", key)
        values = {sympy.Symbol(name): np.float64(value) for name, value in stored.items()}
        values[TIME] = np.float64(0)
        for name in in_order(formulas):
            values[sympy.Symbol(name)] = evaluate(formulas[name].value, dict(values))
        return {name: float(values[sympy.Symbol(name)]) for name in stored}

    def _add_reaction(self, reaction: Any, system: System, values: dict[str, float]) -> None:
        key, law, own = reaction.getId(), reaction.getKineticLaw(), {}
        for local in law.getListOfParameters() if law else ():
            name = f"{key}_{local.getId()}"
            while name in self._names or name in values:
                name += "_"
            own[local.getId()], values[name] = sympy.Symbol(name), local.getValue()
        with at(f"reaction {key}"):
            rate = Written(
                self._math.read(law and law.getMath(), self._names | own), f"reaction {key}"
            )
        changes: dict[str, sympy.Expr] = {}
        for sign, listed in (
            (-1, reaction.getListOfReactants()),
            (1, reaction.getListOfProducts()),
        ):
            for each in listed:
                name, count = _name(each.getSpecies()), each.getStoichiometry()
                if name in system.slopes and not self._model.getRule(each.getSpecies()):
                    changes[name] = changes.get(name, 0) + sign * number(
                        1 if math.isnan(count) else count
                    )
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
        where, trigger = f"event {event.getId() or event.getName()}".strip(), event.getTrigger()
        delay = self._formula(event.getDelay(), where).value if event.isSetDelay() else sympy.S.Zero
        assignments = {
            _name(own.getVariable()): self._formula(own, where, own.getVariable()).value
            for own in event.getListOfEventAssignments()
        }
        condition = self._formula(trigger, where)
        name = event.getName() if self._note else ""
        return TimedEvent(condition, delay, assignments, name, trigger.getInitialValue())
