"""Typeset the pages' LaTeX as MathML, which a browser shows with nothing to fetch."""

import re

from latex2mathml.converter import convert

_CODE_OR_MATH = re.compile(r"```(\w*)\n(.*?)```|`[^`\n]+`|(?<![\w$])\$([^$\s][^$\n]*)\$", re.DOTALL)


def display(latex: str) -> str:
    aligned = r"\begin{aligned}" in latex
    # Without a font for mathematics, a browser stretches brackets far too much.
    rows = re.sub(r"\\(begin|end)\{aligned\}|&(?==)", "", latex).split("\\\\\n")
    rows = [row if "{matrix}" in row else re.sub(r"\\(left|right)\b", "", row) for row in rows]
    lines = (convert(rf"\displaystyle {row.strip()}") for row in rows if row.strip())
    shown = "".join(f'<div class="equation">{line}</div>' for line in lines)
    return f'<div class="{"aligned" * aligned}">{shown}</div>'


def typeset(page: str) -> str:
    def replace(match: re.Match[str]) -> str:
        if match[3]:
            return f"<span>{convert(match[3])}</span>"  # or at a line's start it ends the paragraph
        return display(match[2]) if match[1] == "math" else match[0]

    return _CODE_OR_MATH.sub(replace, page)
