"""Run a page's examples, and put what they print and draw below each.

A block that starts with `# NAME.toml` or `# NAME.py` is saved as that file. A comment
`<!-- diagram: SCENARIO -->` becomes that model's flow diagram.
"""

import ast
import base64
import contextlib
import functools
import html
import io
import re
import shlex
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import matplotlib
import pandas as pd
from matplotlib import pyplot
from matplotlib.figure import Figure

import hivabm
from experiments.command import main
from experiments.running.study import Study
from manual.mathematics import display
from manual.printed import printed
from odes.display.diagram import flow_diagram
from odes.display.figures import render

# The others' examples take minutes, or need a cluster.
PAGES = ("tutorial", "studies", "programmes", "equations", "networks", "mesa", "method")
_BLOCK = re.compile(r"```(\w+)\n(.*?)```", re.DOTALL)
_DPI = 130


def _picture(png: bytes, words: str, width: str = "") -> str:
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    return f'<p><img alt="{html.escape(words)}" width="{width}" src="{source}"></p>'


def _figures() -> Iterator[str]:
    for figure in map(pyplot.figure, pyplot.get_fignums()):
        words, width = figure.get_suptitle() or "The figure", f"{85 * figure.get_figwidth():.0f}"
        yield _picture(render(figure, "png", _DPI), words, width)
    pyplot.close("all")


def _command(line: str) -> Iterator[str]:
    results, finish = [], Study.finish

    def noting(*arguments: Any) -> hivabm.Result:
        results.append(finish(*arguments))
        return results[-1]

    with (
        mock.patch.object(Study, "finish", noting),
        contextlib.redirect_stdout(io.StringIO()) as out,
        contextlib.redirect_stderr(io.StringIO()) as errors,
    ):
        if main(shlex.split(line, comments=True)[1:]):
            raise RuntimeError(f"`{line}` failed: {errors.getvalue()}")
    yield printed(out.getvalue().rpartition("\n\nAdd --")[0] or out.getvalue())
    if results and results[-1].figures:
        results[-1].plot()


def _python(block: str, names: dict[str, Any]) -> Iterator[str]:
    """As in a notebook, a last expression is shown."""
    tree, value = ast.parse(block), None
    last = tree.body.pop().value if isinstance(tree.body[-1], ast.Expr) else None  # type: ignore[attr-defined]
    with contextlib.redirect_stdout(io.StringIO()) as out:
        exec(compile(tree, "<manual>", "exec"), names)
        if last:
            value = eval(compile(ast.Expression(last), "<manual>", "eval"), names)
    yield printed(out.getvalue())
    if isinstance(value, hivabm.Result):
        value.plot()
    if hasattr(value, "latex_lines"):
        yield display(value.latex())
    elif isinstance(value, pd.DataFrame):
        yield printed(value.to_string(max_rows=12))
    elif not isinstance(value, Figure | None):
        yield printed(str(value))


def _with_output(names: dict[str, Any], match: re.Match[str]) -> str:
    language, block, parts = match[1], match[2], [match[0]]
    if file := re.match(r"# (\w+\.(py|toml))\n", block):
        Path(file[1]).write_text(block, "utf-8")
    elif language == "python":
        parts += [*_python(block, names), *_figures()]
    elif language == "sh":
        parts = []
        for line in block.splitlines():
            parts += [f"```sh\n{line}\n```", *_command(line), *_figures()]
    return "\n\n".join(filter(None, parts))


def _diagram(match: re.Match[str]) -> str:
    return _picture(
        flow_diagram(hivabm.scenario(match[1]).model.declaration), f"The flows of {match[1]}"
    )


def with_outputs(page: str, name: str) -> str:
    matplotlib.use("agg")
    if name in PAGES:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            shutil.copytree(Path(__file__).parents[1] / "examples", "examples")
            with warnings.catch_warnings(action="ignore"):
                page = _BLOCK.sub(functools.partial(_with_output, {"__name__": "__main__"}), page)
    return re.sub(r"<!-- diagram: ([\w-]+) -->", _diagram, page)
