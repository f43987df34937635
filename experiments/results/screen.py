"""A result as text: the answer and one table on a single screen, or else everything."""

import textwrap
from typing import NamedTuple

import pandas as pd

from experiments.results.answer import Findings
from experiments.results.tables import as_text, readable

WIDTH, LINES = 100, 26  # the command adds two lines
_LEAST_ROWS = 6


class Parts(NamedTuple):
    answer: list[str]
    cautions: list[str]
    rest: list[str]
    name: str  # of the one table; empty if there is none
    table: pd.DataFrame


def parts_of(result: Findings) -> Parts:
    layout, findings = result.layout, list(enumerate(result.findings))
    name = next(iter(layout.shown), "")
    table = result.tables[name] if name else pd.DataFrame()
    return Parts(
        [line for i, line in findings if i in layout.key],
        [line for i, line in findings if i in layout.cautions],
        [line for i, line in findings if i not in (*layout.key, *layout.cautions)],
        name,
        table.filter(layout.columns) if layout.columns else table,
    )


def _wrapped(text: str) -> list[str]:
    # An interval or a flag is easier to read, and to copy, on one line.
    return textwrap.wrap(text, WIDTH, break_on_hyphens=False, break_long_words=False)


def in_full(result: Findings) -> str:
    parts = [
        result.title,
        "\n".join(line for finding in result.findings for line in _wrapped(finding)),
    ]
    parts += [
        f"{caption}\n{as_text(readable(result.tables[name], result.style))}"
        for name, caption in result.layout.shown.items()
    ]
    return "\n\n".join(parts)


def in_brief(result: Findings) -> str:
    parts, lines = parts_of(result), [*_wrapped(result.title), ""]
    room = LINES - len(lines) - bool(parts.name) * (3 + min(len(parts.table), _LEAST_ROWS))
    questions = parts.answer[: len(result.summary.get("open_questions", ()))]
    lines += [line for question in questions for line in (*_wrapped(question), "")]
    parts = parts._replace(answer=parts.answer[len(questions) :])
    answer: list[str] = []
    cautions, hidden = [""], 0
    for block, sentences in ((answer, parts.answer), (cautions, parts.cautions)):
        for sentence in sentences:
            if not answer or len(answer) + len(cautions) + len(_wrapped(sentence)) < room:
                block += _wrapped(sentence)
            else:
                hidden += 1
    if hidden:
        cautions.append(f"{hidden} more of the findings need your attention: see --verbose.")
    cautions = cautions if cautions[1:] else []
    lines += answer
    if parts.name:
        rows = room + min(len(parts.table), _LEAST_ROWS) - len(answer) - len(cautions)
        rows = max(rows - (len(parts.table) > rows), 1)  # for the line that says how many more
        table = as_text(readable(parts.table, result.style, rows))
        lines += ["", result.layout.shown[parts.name], *table.splitlines()]
    return "\n".join(lines + cautions)
