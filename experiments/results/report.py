"""The HTML report, and a result's summary in a notebook. Every value is escaped."""

import base64
import json
import re
from typing import Any, NamedTuple

import jinja2
import pandas as pd
from markupsafe import Markup, escape

from experiments.results.answer import Findings
from experiments.results.charts import Chart
from experiments.results.screen import parts_of
from experiments.results.tables import readable
from odes import Scenario

_templates = jinja2.Environment(
    loader=jinja2.PackageLoader("experiments.results", "templates"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.filters["readable"] = readable
_templates.filters["base64"] = lambda data: base64.b64encode(data).decode()


def _with_code(text: str) -> Markup:
    """What stands between backticks is a name or a line to type."""
    return Markup(re.sub("`([^`]+)`", r"<code>\1</code>", escape(text)))


_templates.filters["with_code"] = _with_code


class Shown(NamedTuple):
    """A figure on the page, whose panels can then take as many rows as the screen needs."""

    chart: Chart
    stem: str  # of its files
    panels: list[bytes]

    @property
    def legend(self) -> list[dict[str, Any]]:
        marks = (mark for panel in self.chart["panels"] for mark in panel["marks"])
        by_label: dict[str, Any] = {}
        for mark in marks:
            if mark["label"] and mark["kind"] != "heat":
                by_label.setdefault(mark["label"], mark)
        return list(by_label.values())


def summary_html(result: Findings, lead: Shown | None) -> str:
    template = _templates.get_template("summary.html")
    return template.render(**_context(result), figures=[lead] if lead else [])


def _typeset(sides: tuple[str, str]) -> Markup | str:
    from latex2mathml.converter import convert

    # Without a font for mathematics, a browser stretches brackets far too much.
    line = rf"\displaystyle {sides[0]} = {sides[1]}"
    line = line if "{matrix}" in line else re.sub(r"\\(left|right)\b", "", line)
    # It is made of checked names, but a stored result could have been edited.
    return (
        line
        if re.search(r"""[<>"'#;]|&\w|\\(href|style|class|text)""", line)
        else Markup(convert(line))
    )


_templates.filters["typeset"] = _typeset


def _parameters(scenario: Scenario) -> pd.DataFrame:
    """One that changes has no one value."""
    table, schedule = scenario.parameter_table(), scenario.schedule
    values = {name: f"{value:.6g}" for name, value in scenario.parameters.items()}
    for name in dict.fromkeys(name for change in schedule.interventions for name in change.set):
        values[name] += ", until an intervention"
    for name, trend in schedule.trends.items():
        points = (f"{value:g} in {year:g}" for year, value in trend.points.items())
        values[name] = "a function of time" if name in schedule.forcings else ", ".join(points)
    return table.assign(value=table.parameter.map(values))


def _formula(result: Findings) -> list[tuple[str, str]]:
    """R0's line, and those that define the names in it."""
    lines = result.layout.equations
    shown = list(lines[:1])
    for _ in lines:
        used = " ".join(right for _, right in shown) + " K" * (shown[0][0] == "0")
        shown += [line for line in lines if line not in shown and line[0] in used]
    return shown


def _context(result: Findings) -> dict[str, Any]:
    """Where the answer has R0 as a formula, a page typesets it."""
    parts, codes = parts_of(result), zip(result.findings, result.layout.codes, strict=False)
    typed = [line for line, code in codes if code == "formula" and line in parts.answer]
    if not (typed and result.layout.equations):
        return {"result": result, "brief": parts, "formula": []}
    answer = [line for line in parts.answer if line not in typed]
    answer.append(typed[0].partition("R0")[0] + "R0 is:")
    return {"result": result, "brief": parts._replace(answer=answer), "formula": _formula(result)}


def _model(scenario: Scenario) -> dict[str, Any]:
    from odes.display.diagram import flow_diagram
    from odes.display.equations import MOST_SHOWN, equation_lines

    model = scenario.model
    lines = equation_lines(model.declaration) if len(model.compartments) <= MOST_SHOWN else []
    return {
        "base": scenario.base.name,
        "source": model.source,
        "compartments": len(model.compartments),
        "flows": len(model.declaration.flows),
        "diagram": flow_diagram(model.declaration),
        "equations": lines,
        "besides": scenario.beside_the_equations(),
        "parameters": _parameters(scenario),
    }


def report_html(result: Findings, figures: list[Shown], scenario: Scenario | None) -> str:
    return _templates.get_template("report.html").render(
        **_context(result),
        figures=figures,
        on_request=[c["name"] for c in result.layout.charts if c.get("on_request")],
        model=scenario and _model(scenario),
        manifest=json.dumps(result.manifest, indent=2, ensure_ascii=False),
    )
