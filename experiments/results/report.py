"""The HTML report, and a result's summary in a notebook. Every value is escaped."""

import base64
import json

import jinja2

from experiments.results.result import Result, readable

_templates = jinja2.Environment(
    loader=jinja2.PackageLoader("experiments.results", "templates"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.filters["readable"] = readable


def summary_html(result: Result) -> str:
    return _templates.get_template("summary.html").render(result=result, heading="h4")


def report_html(result: Result, pictures: list[bytes]) -> str:
    figures = [
        chart | {"png": base64.b64encode(png).decode()}
        for chart, png in zip(result.layout.charts, pictures, strict=True)
    ]
    return _templates.get_template("report.html").render(
        result=result,
        heading="h1",
        figures=figures,
        manifest=json.dumps(result.manifest, indent=2, ensure_ascii=False),
    )
