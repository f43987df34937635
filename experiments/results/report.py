"""The HTML report, and a result's summary in a notebook. Every value is escaped."""

import base64
import json
import re
from typing import Any, NamedTuple

import jinja2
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
    return template.render(result=result, brief=parts_of(result), figures=[lead] if lead else [])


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
        "parameters": scenario.parameter_table(),
    }


def report_html(result: Findings, figures: list[Shown], scenario: Scenario | None) -> str:
    return _templates.get_template("report.html").render(
        result=result,
        brief=parts_of(result),
        figures=figures,
        on_request=[c["name"] for c in result.layout.charts if c.get("on_request")],
        model=scenario and _model(scenario),
        manifest=json.dumps(result.manifest, indent=2, ensure_ascii=False),
    )
