"""What an example printed, as HTML: sentences wrap to the screen, and tables keep their columns."""

import html
import re

_WRAPPED = 70  # characters, past which a line of prose was broken only for the terminal


def _block(text: str) -> str:
    is_table = bool(re.search(r"\S {2,}\S", text))
    if not is_table:
        text = re.sub(rf"(?m)^(.{{{_WRAPPED},}}[^.\n])\n", r"\1 ", text)
    shown = html.escape(text).replace("$", "&#36;").replace("`", "&#96;")
    return f"<pre>{shown}</pre>" if is_table else f'<pre class="prose">{shown}</pre>'


def printed(text: str) -> str:
    blocks = [_block(each) for each in re.split(r"\n{2,}", text.rstrip()) if each]
    return f'<div class="output">{"".join(blocks)}</div>' if blocks else ""
