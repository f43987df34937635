"""A model or scenario as a notebook shows it: equations, values and a flow diagram."""

import html
from collections.abc import Iterable

import pandas as pd

from odes.export.changes import structure
from odes.export.echo import graph_facts, graph_words
from odes.export.equations import MOST_SHOWN, latex
from odes.export.listing import event_lines
from odes.model import Model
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


def show_model(model: Model) -> None:
    from IPython.display import HTML, Image, Latex, display

    from odes.export.diagram import flow_diagram

    source = f" ({model.source})" if model.source else ""
    display(HTML(f"<b>{html.escape(model.title)}</b>{html.escape(source)}"))
    if len(model.compartments) <= MOST_SHOWN:
        display(Latex(f"$${latex(model)}$$"))
    display(Image(flow_diagram(model)))
    assumptions, is_long = model.declaration.assumptions, len(model.declaration.flows) > MOST_SHOWN
    events = f"<summary>Its events, with their rates a year</summary>{_bullets(event_lines(model))}"
    assumed = f"<b>Assumed in reading it</b>{_bullets(assumptions)}" * bool(assumptions)
    display(HTML(f"<details{' open' * (not is_long)}>{events}</details>{assumed}"))


def _bullets(lines: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{html.escape(line)}</li>' for line in lines)}</ul>"


def show_scenario(scenario: Scenario) -> None:
    from IPython.display import HTML, display

    start = ", ".join(f"{name} {count:,}" for name, count in scenario.initial.items() if count)
    assumed = " (assumed)" * ("the start" in scenario.spec.assumed)
    lines = [f"Years {scenario.start_year:g} to {scenario.spec.end:g}. Start{assumed}: {start}."]
    if (scenario.spec.scale, scenario.spec.transmission) != (1, 1):
        lines.append(
            f"Population x {scenario.spec.scale:g}, transmission x {scenario.spec.transmission:g}."
        )
    lines += [f"With {phrase}." for phrase in structure(scenario.spec)]
    lines += [graph_words(name, facts) for name, facts in graph_facts(scenario.spec).items()]
    lines += scenario.spec.assumptions
    text = "<br>".join(map(html.escape, lines))
    table = parameter_table(scenario).to_html(index=False, float_format="{:g}".format)
    display(HTML(f"<b>{html.escape(scenario.title)}</b><p>{text}</p>{table}"))
