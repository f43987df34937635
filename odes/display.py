"""A model or scenario as a notebook shows it: equations, values and a flow diagram."""

import html

import pandas as pd
import sympy

from odes.equations import actors
from odes.model import Model
from odes.scenario import Scenario


def parameter_table(scenario: Scenario) -> pd.DataFrame:
    rows = []
    for name, declared in scenario.model._parameters.items():
        value, source = scenario.parameters[name], declared.source
        if name in scenario._assumed:
            source = "assumed"
        elif name in scenario._set_by_user:
            source = "set by you"
        rows.append((name, value, declared.unit, declared.meaning, source))
    return pd.DataFrame(rows, columns=["parameter", "value", "unit", "meaning", "source"])


def right_hand_sides(model: Model) -> dict[sympy.Symbol, sympy.Expr]:
    """The ODE in the declaration's own symbols."""
    symbols = [sympy.Symbol(name) for name in model.compartments]
    sides = dict.fromkeys(symbols, sympy.S.Zero)
    for flow in model._flows:
        rate = sympy.Mul(flow.rate, *(symbols[i] for i in actors(flow)))
        for index, sign in ((flow.source, -1), (flow.target, 1)):
            if index >= 0:
                sides[symbols[index]] += sign * rate
    return sides


def latex(model: Model) -> str:
    sides = right_hand_sides(model)
    # Name each sum of people that is divided by, or the equations would run off the page.
    divisors = dict.fromkeys(
        node.base
        for side in sides.values()
        for node in sympy.preorder_traversal(side)
        if node.is_Pow and node.exp == -1 and node.base.is_Add
    )
    names = {
        total: sympy.Dummy(f"N_{i + 1}" if len(divisors) > 1 else "N")
        for i, total in enumerate(divisors)
    }
    lines = [
        rf"\frac{{d{sympy.latex(x)}}}{{dt}} &= {sympy.latex(side.xreplace(names).collect(x))}"
        for x, side in sides.items()
    ]
    lines += [f"{sympy.latex(name)} &= {sympy.latex(total)}" for total, name in names.items()]
    return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"


def show_model(model: Model) -> None:
    from IPython.display import HTML, Image, Latex, display

    from odes.diagram import flow_diagram

    source = f" ({model.source})" if model.source else ""
    display(HTML(f"<b>{html.escape(model.title)}</b>{html.escape(source)}"))
    display(Latex(f"$${latex(model)}$$"), Image(flow_diagram(model)))


def show_scenario(scenario: Scenario) -> None:
    from IPython.display import HTML, display

    start = ", ".join(f"{name} {count:,}" for name, count in scenario.initial.items() if count)
    assumed = " (assumed)" * ("the start" in scenario._assumed)
    lines = [f"{scenario.years:g} years. Start{assumed}: {start}."]
    if (scenario._scale, scenario._transmission) != (1, 1):
        lines.append(
            f"Population x {scenario._scale:g}, transmission x {scenario._transmission:g}."
        )
    lines += [f"{name}: {item}" for name, item in (scenario._network | scenario._durations).items()]
    lines += map(str, scenario._interventions)
    text = "<br>".join(map(html.escape, lines))
    table = parameter_table(scenario).to_html(index=False, float_format="{:g}".format)
    display(HTML(f"<b>{html.escape(scenario.title)}</b><p>{text}</p>{table}"))
