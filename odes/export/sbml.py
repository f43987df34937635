"""Export a scenario's well-mixed model as SBML Level 3."""

from typing import Any

import sympy

from odes.declaration.parts import NOBODY
from odes.errors import InputError
from odes.scenarios.scenario import Scenario, as_scenario

_YEAR_IN_SECONDS = 365.25 * 86400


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
    tree = _apply(sbml, operations[node.func], *(_math(sbml, part, ids) for part in node.args))
    if node.is_Pow and node.exp.is_negative:  # an empty group infects nobody
        zero = sympy.S.Zero
        empty = _apply(
            sbml, sbml.AST_RELATIONAL_EQ, *(_math(sbml, n, ids) for n in (node.base, zero))
        )
        return _apply(sbml, sbml.AST_FUNCTION_PIECEWISE, _math(sbml, zero, ids), empty, tree)
    return tree


def _apply(sbml: Any, operation: int, *parts: Any) -> Any:
    tree = sbml.ASTNode(operation)
    for part in parts:
        tree.addChild(part)
    return tree


def _set(item: Any, **attributes: Any) -> Any:
    for name, value in attributes.items():
        getattr(item, f"set{name}")(value)
    return item


def to_sbml(scenario: Scenario) -> str:
    """The scenario as SBML Level 3 Version 2, interventions as events. Needs the `sbml` extra."""
    scenario = as_scenario(scenario)
    try:
        import libsbml as sbml
    except ImportError:
        raise InputError('SBML export needs an extra: pip install ".[sbml]"') from None
    scenario.spec.require_well_mixed("SBML")
    equations = scenario.spec.equations
    taken = [*equations.names, *scenario.parameters]

    def own(name: str) -> str:
        return own(f"{name}_") if name in taken else name

    document = sbml.SBMLDocument(3, 2)
    model = _set(document.createModel(), Name=scenario.title, TimeUnits="year")
    _set(model, SubstanceUnits="item", ExtentUnits="item")
    unit = _set(model.createUnitDefinition(), Id="year").createUnit()
    _set(unit, Kind=sbml.UNIT_KIND_SECOND, Exponent=1, Scale=0, Multiplier=_YEAR_IN_SECONDS)
    place = own("population")
    _set(model.createCompartment(), Id=place, Size=1, Constant=True, Units="dimensionless")
    for compartment in equations.compartments:
        species = _set(model.createSpecies(), Id=compartment.name, Compartment=place)
        _set(species, Name=f"{compartment.group}, {compartment.stage}", HasOnlySubstanceUnits=True)
        _set(species, InitialAmount=scenario.initial[compartment.name])
        _set(species, BoundaryCondition=False, Constant=False)
    parameters = [*scenario.parameters, own("population_scale"), own("transmission_factor")]
    changed = {name for change in scenario.spec.interventions for name in change.set}
    for name, value in zip(parameters, scenario.spec.vector.tolist(), strict=True):
        _set(model.createParameter(), Id=name, Value=value, Constant=name not in changed)
    symbols = (*equations.state, *equations.parameters)
    ids = dict(zip(symbols, [*equations.names, *parameters], strict=True))
    for k, (flow, term) in enumerate(zip(equations.flows, equations.declared_terms, strict=True)):
        rate = sympy.Mul(term, *(equations.state[i] for i in flow.actors))
        reaction = _set(
            model.createReaction(), Id=own(f"flow{k}"), Name=flow.name, Reversible=False
        )
        for index, create in (
            (flow.source, reaction.createReactant),
            (flow.target, reaction.createProduct),
        ):
            if index != NOBODY:
                _set(create(), Species=equations.names[index], Stoichiometry=1, Constant=True)
        for index, symbol in enumerate(equations.state):
            if rate.has(symbol) and index not in (flow.source, flow.target):
                _set(reaction.createModifier(), Species=equations.names[index])
        _set(reaction.createKineticLaw(), Math=_math(sbml, rate, ids))
    for change in scenario.spec.interventions:
        event = _set(model.createEvent(), UseValuesFromTriggerTime=True)
        now = _set(sbml.ASTNode(sbml.AST_NAME_TIME), Name="time")
        due = _apply(sbml, sbml.AST_RELATIONAL_GEQ, now, _math(sbml, sympy.Float(change.year), ids))
        _set(event.createTrigger(), Math=due, InitialValue=False, Persistent=True)
        for name, value in change.set.items():
            _set(
                event.createEventAssignment(),
                Variable=name,
                Math=_math(sbml, sympy.Float(value), ids),
            )
    return str(sbml.writeSBMLToString(document))
