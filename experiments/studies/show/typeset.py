"""A model in LaTeX, as a paper on its stochastic counterpart sets it out."""

import pandas as pd
import sympy

from experiments.results import latex
from experiments.results.latex import Maths
from odes import Scenario
from odes.declaration.parts import NOBODY
from odes.declaration.typesetting import as_latex
from odes.export.changes import structure
from odes.export.display import parameter_table
from odes.export.equations import equation_lines, named_totals, product


def _transitions(scenario: Scenario) -> pd.DataFrame:
    model, rows = scenario.model, []
    people, totals = list(map(sympy.Symbol, model.compartments)), named_totals(model)
    for flow in model.declaration.flows:
        ends = (
            r"\emptyset" if i == NOBODY else as_latex(people[i]) for i in (flow.source, flow.target)
        )
        rate = product([flow.rate.xreplace(totals), *(people[i] for i in flow.actors)])
        name = flow.name + f" ({flow.layer})" * bool(flow.layer)
        rows.append((name, Maths(r" \to ".join(ends)), Maths(rf"\displaystyle {rate}")))
    return pd.DataFrame(rows, columns=["event", "transition", "rate a year"], dtype=object)


def _parameters(scenario: Scenario) -> pd.DataFrame:
    rows = [
        (Maths(as_latex(sympy.Symbol(name))), f"{value:.6g}", *words)
        for name, value, *words in parameter_table(scenario).to_numpy()
    ]
    return pd.DataFrame(
        rows, columns=["parameter", "value", "unit", "meaning", "source"], dtype=object
    )


def model_in_latex(scenario: Scenario) -> list[str]:
    spec = scenario.spec
    parts = [
        latex.equations(equation_lines(scenario.model)),
        r"\renewcommand{\arraystretch}{2}",
        latex.table("The events of the continuous-time Markov chain", _transitions(scenario)),
        r"\renewcommand{\arraystretch}{1.2}",
        latex.table("Parameters", _parameters(scenario)),
        *(latex.escaped(f"It also has {phrase}.") for phrase in structure(spec)),
    ]
    if (spec.scale, spec.transmission) != (1, 1):
        parts.append(
            f"The population is then multiplied by {spec.scale:g}, and transmission by "
            f"{spec.transmission:.4g}."
        )
    return parts
