"""Everything that can be said without simulating."""

from typing import Unpack

import pandas as pd

from experiments.results.result import Result
from experiments.results.subject import Subject
from experiments.running.call import study_function
from experiments.running.options import Options
from experiments.running.study import Study
from experiments.studies.theory.quantities import Quantities
from experiments.studies.theory.record import Analysis
from experiments.studies.theory.report import report
from odes import InputError, Scenario
from odes.declaration.arrivals import Origin
from odes.errors import pick
from odes.invasion.steady_states import near
from odes.sources import Source
from odes.theory.equilibria import Search, endemic_states, equilibrium_table
from odes.theory.formula.derivation import r0_derivation
from odes.theory.formula.record import R0Derivation
from odes.theory.interface import theory_for
from odes.theory.ode import output_times, whole_years
from odes.theory.over_time import reproduction_numbers


@study_function()
def theory(scenario: Source, *, critical: str | None = None, **options: Unpack[Options]) -> Result:
    """R0, its sensitivity, the equilibria, their spread, and the chance that one case dies out.

    Args:
        scenario: A built-in name, a file, a `Model` or a `Scenario`.
        critical: A parameter whose value at R0 = 1 is wanted.
        **options: Those that every study takes, such as `seed`, `engine` and `out`.

    Returns:
        Each quantity. One that is undefined here, or that a plain integration of the ODE
        contradicts, is None, and `reasons` says why.

    Example:
        >>> import hivabm
        >>> round(hivabm.theory("kaur-endemic")["r0"], 4)
        3.1216
    """
    with Study("theory", scenario, options) as study:
        name = None if critical is None else pick(critical, study.scenario.parameters, "parameter")
        analysis = _compute(study.scenario, study.settings.get("critical", name))
        study.begin([])
        return study.finish(report(analysis))


def _compute(scenario: Scenario, critical: str | None) -> Analysis:
    quantities, process, solutions = Quantities(scenario, critical), theory_for(scenario), {}
    periods = scenario.years / (scenario.schedule.period or scenario.years)
    times = output_times(scenario, whole_years(scenario, int(min(max(400, 20 * periods), 10_000))))
    try:
        solutions["ode"] = process.mean_field.path(times).table.reset_index()
        solutions["over_time"] = reproduction_numbers(scenario)
    except InputError as reason:
        quantities.reasons["ode"] = str(reason)
    for refined in process.refinements:
        if (path := refined.path(times)).reason:
            quantities.reasons[f"{refined.prefix}ode"] = path.reason
        else:
            solutions[f"{refined.prefix}ode"] = path.table.reset_index()
    background = None if quantities.summary["r0"] is None else scenario.disease_free()
    inherited = background.cases.inherited if background else None
    origins = Origin if inherited is not None and inherited.any() else ()
    declared = [
        (c.name, c.group, c.stage, scenario.initial[c.name])
        for c in scenario.equations.compartments
    ]
    search = (
        Search([], False, False, False)
        if scenario.schedule.has_season
        else endemic_states(scenario)
    )
    derivation = _derivation(scenario, quantities)
    solutions["equilibria"] = equilibrium_table(scenario, search.states)
    return Analysis(
        Subject.of(scenario),
        quantities.summary,
        quantities.reasons,
        compartments=pd.DataFrame(declared, columns=["compartment", "group", "stage", "initial"]),
        parameters=scenario.parameter_table(),
        solutions=solutions,
        background=background,
        search=search,
        approximations=[] if quantities.summary["network_r0"] is None else process.approximations(),
        without_contact={origin: scenario.equations.name_arrivals(origin) for origin in origins},
        starting_values=dict(scenario.parameters),
        trends=list(scenario.schedule.trends),
        seasons=list(scenario.schedule.seasons) if quantities.summary["period"] else [],
        starts_elsewhere=bool(
            background and not near(scenario.equations, background.healthy, background.state, 0.01)
        ),
        derivation=derivation,
        has_interventions=bool(scenario.schedule.interventions),
        parameters_change=bool(scenario.schedule.changes_before(float("inf"))),
    )


def _derivation(scenario: Scenario, quantities: Quantities) -> R0Derivation | None:
    quantities.summary |= dict.fromkeys(("r0_formula", "r0_latex", "r0_formula_holds_at"))
    try:
        if quantities.summary["r0"] is None:
            raise InputError(quantities.reasons["r0"])
        derivation = r0_derivation(scenario)
    except InputError as reason:
        quantities.reasons |= dict.fromkeys(("r0_formula", "r0_latex"), str(reason))
        return None
    quantities.summary |= {"r0_formula": derivation.in_parameters(), "r0_latex": derivation.latex()}
    quantities.summary["r0_formula_holds_at"] = derivation.held_fixed
    if derivation.expression is None:
        quantities.reasons["r0_formula"] = derivation.why_open
    return derivation
