"""The HTML report, and a result's summary in a notebook. Every value is escaped."""

import base64
import json
import re
from typing import Any

import jinja2
from markupsafe import Markup

from experiments.results.answer import Findings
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


def summary_html(result: Findings) -> str:
    return _templates.get_template("summary.html").render(result=result, brief=parts_of(result))


def _model(scenario: Scenario) -> dict[str, Any]:
    from latex2mathml.converter import convert

    from odes.export.diagram import flow_diagram
    from odes.export.display import parameter_table
    from odes.export.equations import MOST_SHOWN, equation_lines

    model = scenario.model
    lines = equation_lines(model) if len(model.compartments) <= MOST_SHOWN else []
    # Without a font for mathematics, a browser stretches brackets far too much.
    texts = [re.sub(r"\\(left|right)\b", "", rf"\displaystyle {a} = {b}") for a, b in lines]
    return {
        "base": scenario.base.name,
        "source": model.source,
        "compartments": len(model.compartments),
        "flows": len(model.declaration.flows),
        "diagram": flow_diagram(model),
        # Made of names that are checked to be letters, digits and underscores.
        "equations": [Markup(convert(line)) for line in texts],
        "parameters": parameter_table(scenario),
    }


def report_html(result: Findings, pictures: list[bytes], scenario: Scenario | None) -> str:
    charts = zip(result.layout.charts, pictures, strict=True)
    return _templates.get_template("report.html").render(
        result=result,
        brief=parts_of(result),
        figures=[chart | {"png": png} for chart, png in charts],
        model=scenario and _model(scenario),
        manifest=json.dumps(result.manifest, indent=2, ensure_ascii=False),
    )
