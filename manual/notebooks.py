"""A notebook as a page, with the outputs that it was saved with."""

import json
import re
from pathlib import Path
from typing import Any

from manual.mathematics import display
from manual.printed import printed


def _output(output: dict[str, Any]) -> str:
    data = {kind: "".join(lines) for kind, lines in output.get("data", {}).items()}
    if "image/png" in data:
        return (
            f'<p><img alt="The figure" src="data:image/png;base64,{data["image/png"].strip()}"></p>'
        )
    if "text/latex" in data:
        return display(data["text/latex"].strip("$"))
    if "text/html" not in data:
        return printed(data.get("text/plain") or "".join(output.get("text", "")))
    shown = re.sub(r"(?s)<style.*?</style>", "", data["text/html"])
    shown = re.sub("</t[dh]>", r" \g<0>", shown)  # or search would run the cells together
    return f'<div class="output">{shown.replace("$", "&#36;")}</div>'


def page_of(path: Path) -> str:
    parts = []
    for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
        source = "".join(cell["source"])
        parts.append(f"```python\n{source}\n```" if cell["cell_type"] == "code" else source)
        parts += map(_output, cell.get("outputs", []))
    return "\n\n".join(parts).replace("](../docs/", "](../")
