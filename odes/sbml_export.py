"""Export a scenario's well-mixed model as SBML Level 3."""

import html
import json
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import compress
from typing import Any

import sympy

from odes.declaration.equations import Equations
from odes.declaration.parts import NOBODY, Kind
from odes.declaration.roles import Role
from odes.errors import InputError
from odes.reading.equations.sbml_checks import NAMESPACE
from odes.scenario.campaigns import Campaign
from odes.scenario.scenario import Scenario
from odes.sources import Source, as_scenario
from odes.values import for_xml

_YEAR_IN_SECONDS = 365.25 * 86400
_YEARS, _PEOPLE = ("year", "years", "yr"), ("people", "person", "persons")
_NO_UNIT = ("1", "probability", "share", "factor", "ratio", "fraction", "dimensionless")


def _math(sbml: Any, node: sympy.Expr, ids: dict[sympy.Symbol, str]) -> Any:
    """Built as a tree, not parsed from text, so a name such as `pi` or `time` stays a name."""
    if node.is_Symbol:
        tree = sbml.ASTNode(sbml.AST_NAME)
        tree.setName(ids[node])
        return tree
    if node.is_number:
        tree = sbml.ASTNode(sbml.AST_REAL)
        tree.setValue(float(node))
        return tree
    operations = {
        sympy.Add: sbml.AST_PLUS,
        sympy.Mul: sbml.AST_TIMES,
        sympy.Pow: sbml.AST_FUNCTION_POWER,
        sympy.exp: sbml.AST_FUNCTION_EXP,
        sympy.log: sbml.AST_FUNCTION_LN,
        sympy.Abs: sbml.AST_FUNCTION_ABS,
        sympy.Min: sbml.AST_FUNCTION_MIN,
        sympy.Max: sbml.AST_FUNCTION_MAX,
    }
    parts = [_math(sbml, part, ids) for part in node.args]
    if not (node.is_Pow and node.exp.is_negative):
        return _apply(sbml, operations[node.func], *parts)
    # N / (N^2 + tiny) is 1/N, but 0 for an empty group. Some readers have no `piecewise`.
    square = _apply(sbml, sbml.AST_TIMES, parts[0].deepCopy(), parts[0].deepCopy())
    below = _apply(sbml, sbml.AST_PLUS, square, _math(sbml, sympy.Float(1e-200), ids))
    inverse = _apply(sbml, sbml.AST_DIVIDE, parts[0], below)
    if node.exp == -1:
        return inverse
    return _apply(sbml, sbml.AST_FUNCTION_POWER, inverse, _math(sbml, -node.exp, ids))


def _powers(unit: str) -> tuple[int, int] | None:
    """Of years and of people, in a unit such as 1/(person year); None if it is not one of those."""
    years = people = 0
    for sign, side in zip((1, -1), re.split(r"/|\bper\b", unit.lower(), maxsplit=1), strict=False):
        for word in re.findall(r"[^\s()*/]+", side):
            if word not in (*_YEARS, *_PEOPLE, *_NO_UNIT):
                return None
            years, people = years + sign * (word in _YEARS), people + sign * (word in _PEOPLE)
    return years, people


def _unit(sbml: Any, model: Any, powers: tuple[int, int]) -> str:
    """The id of its definition, which is made on first use."""
    parts = [(name, power) for name, power in zip(("year", "item"), powers, strict=True) if power]
    name = "_".join(
        f"{'per_' if p < 0 else ''}{name}{abs(p) if abs(p) > 1 else ''}" for name, p in parts
    )
    if name not in ("", "item") and not model.getUnitDefinition(name):
        definition = _set(model.createUnitDefinition(), Id=name)
        for base, power in parts:
            kind, size = (
                (sbml.UNIT_KIND_SECOND, _YEAR_IN_SECONDS)
                if base == "year"
                else (sbml.UNIT_KIND_ITEM, 1)
            )
            _set(definition.createUnit(), Kind=kind, Exponent=power, Scale=0, Multiplier=size)
    return name or "dimensionless"


def _now(sbml: Any) -> Any:
    return _set(sbml.ASTNode(sbml.AST_NAME_TIME), Name="time")


def _forcing(sbml: Any, scenario: Scenario, name: str) -> Any:
    """A parameter as a function of time, through its trend and its interventions."""
    index, pieces = list(scenario.parameters).index(name), []

    def number(value: float) -> Any:
        return _math(sbml, sympy.Float(value), {})

    for epoch in reversed(scenario.epochs):
        begins, value = epoch.begins - scenario.start_year, number(epoch.vector[index])
        if epoch.slope is not None and epoch.slope[index]:
            since = _apply(sbml, sbml.AST_MINUS, _now(sbml), number(begins))
            rise = _apply(sbml, sbml.AST_TIMES, number(epoch.slope[index]), since)
            value = _apply(sbml, sbml.AST_PLUS, value, rise)
        pieces += [value, _apply(sbml, sbml.AST_RELATIONAL_GEQ, _now(sbml), number(begins))]
    return _apply(sbml, sbml.AST_FUNCTION_PIECEWISE, *pieces[:-1]) if len(pieces) > 2 else pieces[0]


def _apply(sbml: Any, operation: int, *parts: Any) -> Any:
    tree = sbml.ASTNode(operation)
    for part in parts:
        tree.addChild(part)
    return tree


def _set(item: Any, **attributes: Any) -> Any:
    for name, value in attributes.items():
        getattr(item, f"set{name}")(for_xml(value) if name == "Name" else value)
    return item


def to_sbml(scenario: Source) -> str:
    """The scenario as SBML Level 3 Version 2. Needs the `sbml` extra.

    Lasting steps and campaigns are events. Trends, ramps and temporary changes are rules. Its time
    is in years since the start.

    Args:
        scenario: A built-in name, a file, a `Model` or a `Scenario`.

    Returns:
        The text, to be saved as UTF-8.

    Example:
        >>> import hivabm
        >>> "<listOfReactions>" in hivabm.to_sbml(hivabm.scenario("kaur-endemic"))
        True
    """
    scenario = as_scenario(scenario)
    try:
        import libsbml as sbml
    except ImportError:
        raise InputError('SBML export needs an extra: pip install ".[sbml]"') from None
    scenario.require_well_mixed("SBML")
    equations = scenario.equations
    taken = [*equations.names, *scenario.parameters]

    def unique(name: str) -> str:
        return unique(f"{name}_") if name in taken else name

    document = sbml.SBMLDocument(3, 2)
    model = _set(document.createModel(), Name=scenario.title, TimeUnits="year")
    _set(model, SubstanceUnits="item", ExtentUnits="item")
    _unit(sbml, model, (1, 0))
    place = unique("population")
    _set(model.createCompartment(), Id=place, Size=1, Constant=True, Units="dimensionless")
    for compartment in equations.compartments:
        species = _set(model.createSpecies(), Id=compartment.name, Compartment=place)
        _set(species, Name=f"{compartment.group}, {compartment.stage}", HasOnlySubstanceUnits=True)
        _set(species, InitialAmount=scenario.initial[compartment.name])
        _set(species, BoundaryCondition=False, Constant=False)
    parameters = [*scenario.parameters, unique("population_scale"), unique("transmission_factor")]
    changed = {name for change in scenario.schedule.interventions for name in change.set}
    by_rule = {name for c in scenario.schedule.interventions if not c.is_step for name in c.set}
    by_rule |= scenario.schedule.trends.keys()
    for name, value in zip(parameters, scenario.vector.tolist(), strict=True):
        constant = name not in changed | by_rule
        parameter = _set(model.createParameter(), Id=name, Value=value, Constant=constant)
        declared = scenario.model.declaration.parameters.get(name)
        if declared:
            _set(parameter, Name=f"{declared.meaning or name} ({declared.unit})")
        if (powers := _powers(declared.unit if declared else "")) is not None:
            _set(parameter, Units=_unit(sbml, model, powers))
    for name in filter(by_rule.__contains__, parameters):
        _set(model.createAssignmentRule(), Variable=name, Math=_forcing(sbml, scenario, name))
    symbols = (*equations.state, *equations.parameters)
    ids = dict(zip(symbols, [*equations.names, *parameters], strict=True))
    for k, (flow, term) in enumerate(zip(equations.flows, equations.declared_terms, strict=True)):
        rate = sympy.Mul(term, *(equations.state[i] for i in flow.actors))
        reaction = _set(
            model.createReaction(), Id=unique(f"flow{k}"), Name=flow.name, Reversible=False
        )
        for index, create in (
            (flow.source, reaction.createReactant),
            (flow.target, reaction.createProduct),
        ):
            if index != NOBODY:
                _set(create(), Species=equations.names[index], Stoichiometry=1, Constant=True)
        for index in flow.counted_in:
            total = equations.names[index]
            _set(reaction.createProduct(), Species=total, Stoichiometry=1, Constant=True)
        for index, symbol in enumerate(equations.state):
            if rate.has(symbol) and index not in (flow.source, flow.target):
                _set(reaction.createModifier(), Species=equations.names[index])
        _set(reaction.createKineticLaw(), Math=_math(sbml, rate, ids))
    _add_note(model, scenario, parameters[-2:], unique)
    for epoch in scenario.epochs:
        due = [change for change in scenario.schedule.interventions if change.year == epoch.begins]
        new = {n: sympy.Float(v) for c in due for n, v in c.set.items() if n not in by_rule}
        if not (new := new | _counts_after(epoch.campaigns, equations)):
            continue
        event = _set(model.createEvent(), UseValuesFromTriggerTime=True)
        if name := ", ".join(dict.fromkeys(change.name for change in due if change.name)):
            _set(event, Name=name)
        wait = _math(sbml, sympy.Float(epoch.begins - scenario.start_year), ids)
        trigger = _apply(sbml, sbml.AST_RELATIONAL_GEQ, _now(sbml), wait)
        _set(event.createTrigger(), Math=trigger, InitialValue=False, Persistent=True)
        for name, value in new.items():
            _set(event.createEventAssignment(), Variable=name, Math=_math(sbml, value, ids))
    return str(sbml.writeSBMLToString(document))


def _add_note(
    model: Any, scenario: Scenario, factors: list[str], unique: Callable[[str], str]
) -> None:
    """What SBML cannot say, so that `Model.from_sbml` gives back the same events."""
    equations, flows = scenario.equations, scenario.equations.flows
    names, groups, stages = equations.names, defaultdict(list), defaultdict(list)
    for compartment in equations.compartments:
        groups[compartment.group].append(compartment.name)
        stages[compartment.stage].append(compartment.name)
    roles = scenario.roles.as_table()
    keys = {
        "infected": scenario.model.infected,
        "counters": list(compress(names, equations.counters)),
        "imports": [names[flow.target] for flow in flows if flow.imported],
        "groups": groups,
        "stages": stages,
        "layers": {
            name: [[names[i] for i in side] for side in dict.fromkeys((layer.first, layer.second))]
            for name, layer in equations.layers.items()
        },
        "roles": {role: names for role, names in roles.items() if role != Role.COUNTER},
        "totals": {},
        "replacement": False,
    }
    by_id = {unique(f"flow{k}"): flow for k, flow in enumerate(flows)}
    note = {
        "keys": keys,
        "layer": {key: flow.layer for key, flow in by_id.items() if flow.layer},
        "replaced_by": {
            key: names[flow.target]
            for key, flow in by_id.items()
            if flow.kind == Kind.DEPARTURE and flow.target != NOBODY
        },
        "written_in": factors,
        "years": scenario.years,
        "start_year": scenario.start_year,
    }
    text = html.escape(json.dumps(note), quote=False)
    model.appendAnnotation(f'<hivabm:note xmlns:hivabm="{NAMESPACE}">{text}</hivabm:note>')


def _counts_after(campaigns: Sequence[Campaign], equations: Equations) -> dict[str, sympy.Expr]:
    """Those that change. A year's campaigns are one event, since few readers order events."""
    counts = list(equations.state)
    for source, target, amount in campaigns:
        moved = sympy.Float(amount)
        if source != NOBODY:
            moved, counts[source] = amount * counts[source], (1 - amount) * counts[source]
        counts[target] += moved
    named = zip(equations.names, counts, equations.state, strict=True)
    return {name: after for name, after, before in named if after != before}
