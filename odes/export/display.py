"""A model or scenario as a notebook shows it: equations, values and a flow diagram."""

import html

import pandas as pd
import sympy

from odes.declaration.model import Model
from odes.export.echo import graph_facts, graph_words
from odes.scenarios.scenario import Scenario


def parameter_table(scenario: Scenario) -> pd.DataFrame:
    rows = []
    for name, declared in scenario.model.declaration.parameters.items():
        value, source = scenario.parameters[name], declared.source
        if name in scenario.spec.assumed:
            source = "assumed"
        elif name in scenario.spec.set_by_user:
            source = "set by you"
        rows.append((name, value, declared.unit, declared.meaning, source))
    return pd.DataFrame(rows, columns=["parameter", "value", "unit", "meaning", "source"])


def _product(factors: list[sympy.Expr], names: dict[sympy.Expr, sympy.Symbol]) -> str:
    """The factors in the order given: a rate before the people that it acts on."""
    texts = []
    for factor in (factor.xreplace(names) for factor in factors if factor != 1):
        text = sympy.latex(factor, mul_symbol=r"\,")
        texts.append(rf"\left({text}\right)" if factor.is_Add else text)
    return r"\,".join(texts) or "1"


def latex(model: Model) -> str:
    """The ODE in the declaration's own symbols: each compartment's gains, then its losses."""
    symbols = [sympy.Symbol(name) for name in model.compartments]
    # Name each sum of people that is divided by, or the equations would run off the page.
    divisors = dict.fromkeys(
        node.base
        for flow in model.declaration.flows
        for node in sympy.preorder_traversal(flow.rate)
        if node.is_Pow and node.exp == -1 and node.base.is_Add
    )
    labels = [f"N_{i + 1}" for i in range(len(divisors))] if len(divisors) > 1 else ["N"]
    names = dict(zip(divisors, map(sympy.Symbol, labels), strict=False))
    lines = []
    for index, symbol in enumerate(symbols):
        terms: dict[tuple[str, tuple[int, ...]], sympy.Expr] = {}
        for sign in "+-":
            for flow in model.declaration.flows:
                if flow.source != flow.target and index == (
                    flow.target if sign == "+" else flow.source
                ):
                    terms[sign, flow.actors] = terms.get((sign, flow.actors), 0) + flow.rate
        side = " ".join(
            f"{sign} {_product([rate, *(symbols[i] for i in people)], names)}"
            for (sign, people), rate in terms.items()
        )
        lines.append(rf"\frac{{d{sympy.latex(symbol)}}}{{dt}} &= {side.removeprefix('+ ') or 0}")
    lines += [f"{sympy.latex(name)} &= {sympy.latex(total)}" for total, name in names.items()]
    return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"


def show_model(model: Model) -> None:
    from IPython.display import HTML, Image, Latex, display

    from odes.export.diagram import flow_diagram

    source = f" ({model.source})" if model.source else ""
    display(HTML(f"<b>{html.escape(model.title)}</b>{html.escape(source)}"))
    display(Latex(f"$${latex(model)}$$"), Image(flow_diagram(model)))


def show_scenario(scenario: Scenario) -> None:
    from IPython.display import HTML, display

    start = ", ".join(f"{name} {count:,}" for name, count in scenario.initial.items() if count)
    assumed = " (assumed)" * ("the start" in scenario.spec.assumed)
    lines = [f"{scenario.years:g} years. Start{assumed}: {start}."]
    if (scenario.spec.scale, scenario.spec.transmission) != (1, 1):
        lines.append(
            f"Population x {scenario.spec.scale:g}, transmission x {scenario.spec.transmission:g}."
        )
    for name, layer in scenario.spec.network.items():
        settings = ", ".join(f"{key} = {value}" for key, value in layer.settings().items() if value)
        lines.append(f"{name}: {settings}")
    lines += [graph_words(name, facts) for name, facts in graph_facts(scenario.spec).items()]
    lines += [f"{name}: {law}" for name, law in scenario.spec.durations.items()]
    lines += map(str, scenario.spec.interventions)
    text = "<br>".join(map(html.escape, lines))
    table = parameter_table(scenario).to_html(index=False, float_format="{:g}".format)
    display(HTML(f"<b>{html.escape(scenario.title)}</b><p>{text}</p>{table}"))
