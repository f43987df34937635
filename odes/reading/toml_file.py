"""Read TOML as people write it: `mu = 1/55.6` is not TOML, but its meaning is plain."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from odes.errors import InputError
from odes.reading.text import read_text
from odes.spelling import LETTERS

MOST_MEGABYTES = 1
# Strings and comments are matched only so that nothing inside them is touched.
_PIECE = re.compile(
    r'''"""(?:\\.|[^\\])*?"""|\'\'\'.*?\'\'\'|"(?:\\.|[^"\\\n])*+"?|'[^'\n]*'|\#[^\n]*'''
    r"""|(?P<curly>[\u201c\u201d\u2018\u2019][^\n]*?[\u201c\u201d\u2018\u2019])"""
    r"""|=[^\S\n]*(?P<bare>[^\s"'\[{\#\u201c\u201d\u2018\u2019]"""
    r"""(?:[^\n,}\]\#]|,(?=\ ?\d)(?!\ ?[\d.]+\s*=))*)"""
    r"""|(?<![\w.-])(?=[A-Za-z0-9_-]*+\w)(?P<key>[\w-]++)(?=[^\S\n]*=)"""
    r"""|(?P<space>[^\S\n\t ]|\u200b)""",
    re.DOTALL,
)
# Pasted LaTeX keeps its backslashes, of which TOML would make \beta a backspace and "eta".
_LATEX = re.compile(rf"(?<!\\)(?:\\\\)*\\(?:{'|'.join(LETTERS)}|var|d?frac|c?dot|left|begin|times)")


def _mend(piece: re.Match[str]) -> str:
    """Quote a bare value that TOML would refuse, leaving the number reader to judge it."""
    if piece["space"]:
        return " "
    if piece["key"]:  # such as a Greek letter
        return json.dumps(piece["key"], ensure_ascii=False)
    if piece[0].startswith('"""') and _LATEX.search(piece[0]):
        return json.dumps(piece[0][3:-3].removeprefix("\n"), ensure_ascii=False)
    if piece["curly"]:
        return json.dumps(piece["curly"][1:-1], ensure_ascii=False)
    if not piece["bare"]:
        return piece[0]
    value = piece["bare"].strip()
    try:
        tomllib.loads(f"key = {value}")
    except ValueError:
        value = json.dumps(value, ensure_ascii=False)
    return f"= {value}"


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, MOST_MEGABYTES, "plain text")
    try:
        return tomllib.loads(_PIECE.sub(_mend, text))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        lines = text.rstrip().split("\n")
        line = lines[min(int(place[1]), len(lines)) - 1] if place else lines[-1]
        mend = "Write `key = value` or `[table]`, each once, and start a comment with #."
        if "\\" in line:
            mend = "Write a path with / or inside 'single quotes'."
        raise InputError(f"{path} is not valid TOML: {error}, in {line[:80]!r}. {mend}") from None
