"""A model or scenario as a notebook shows it: equations, values and a flow diagram."""

import html
from collections.abc import Iterable

import pandas as pd

from odes.declaration.parts import Declaration
from odes.display.equations import MOST_SHOWN, latex
from odes.display.events import event_lines


def show_model(title: str, source: str, model: Declaration) -> None:
    from IPython.display import HTML, Image, Latex, display

    from odes.display.diagram import flow_diagram

    source = f" ({source})" if source else ""
    display(HTML(f"<b>{html.escape(title)}</b>{html.escape(source)}"))
    if len(model.names) <= MOST_SHOWN:
        display(Latex(f"$${latex(model)}$$"))
    display(Image(flow_diagram(model)))
    assumptions, is_long = model.assumptions, len(model.flows) > MOST_SHOWN
    events = f"<summary>Its events, with their rates a year</summary>{_bullets(event_lines(model))}"
    assumed = f"<b>Assumed in reading it</b>{_bullets(assumptions)}" if assumptions else ""
    display(HTML(f"<details{' open' if not is_long else ''}>{events}</details>{assumed}"))


def _bullets(lines: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{html.escape(line)}</li>' for line in lines)}</ul>"


def show_scenario(title: str, lines: Iterable[str], parameters: pd.DataFrame) -> None:
    from IPython.display import HTML, display

    text = "<br>".join(map(html.escape, lines))
    table = parameters.to_html(index=False, float_format="{:g}".format)
    display(HTML(f"<b>{html.escape(title)}</b><p>{text}</p>{table}"))
