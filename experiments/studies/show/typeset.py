"""A model in LaTeX, as a paper on its stochastic counterpart sets it out."""

import pandas as pd
import sympy

from experiments.results import latex
from experiments.results.latex import Maths
from odes import Scenario
from odes.declaration.parts import NOBODY
from odes.display.equations import equation_lines, named_totals, product
from odes.display.typesetting import as_latex


def _transitions(scenario: Scenario) -> pd.DataFrame:
    model, rows = scenario.model, []
    people, totals = list(map(sympy.Symbol, model.compartments)), named_totals(model.declaration)
    for flow in model.declaration.flows:
        ends = (
            r"\emptyset" if i == NOBODY else as_latex(people[i]) for i in (flow.source, flow.target)
        )
        rate = product([flow.rate.xreplace(totals), *(people[i] for i in flow.actors)])
        name = flow.name + (f" ({flow.layer})" if flow.layer else "")
        rows.append((name, Maths(r" \to ".join(ends)), Maths(rf"\displaystyle {rate}")))
    return pd.DataFrame(rows, columns=["event", "transition", "rate a year"], dtype=object)


def _parameters(scenario: Scenario) -> pd.DataFrame:
    rows = [
        (Maths(as_latex(sympy.Symbol(name))), f"{value:.6g}", *words)
        for name, value, *words in scenario.parameter_table().to_numpy()
    ]
    return pd.DataFrame(
        rows, columns=["parameter", "value", "unit", "meaning", "source"], dtype=object
    )


def model_in_latex(scenario: Scenario) -> list[str]:
    return [
        latex.equations(equation_lines(scenario.model.declaration)),
        r"\renewcommand{\arraystretch}{2}",
        latex.table("The events of the continuous-time Markov chain", _transitions(scenario)),
        r"\renewcommand{\arraystretch}{1.2}",
        latex.table("Parameters", _parameters(scenario)),
        *map(latex.escaped, scenario.beside_the_equations()),
    ]
