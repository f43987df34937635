"""A result as a LaTeX document, which needs only what every TeX has. Users' text stays text."""

import re
import unicodedata

import pandas as pd

_PREAMBLE = r"""\documentclass{article}
\usepackage[margin=2cm]{geometry}
\usepackage{amsmath,longtable}
\allowdisplaybreaks
"""
_SIGNS = {sign: "\\" + sign for sign in "&%$#_"} | {
    **{"{": r"\{", "}": r"\}", "[": "{[}", "]": "{]}", "*": "{*}", '"': "{''}", "`": "{`}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"},
    **{"±": r"$\pm$", "\N{MULTIPLICATION SIGN}": r"$\times$", "≤": r"$\le$", "≥": r"$\ge$"},
    **{"\N{MINUS SIGN}": "$-$", "\N{EN DASH}": "--", "\N{EM DASH}": "---", "ß": r"\ss{}"},
    **{"\N{RIGHT SINGLE QUOTATION MARK}": "'", "ø": r"\o{}", "æ": r"\ae{}", "ł": r"\l{}"},
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030c\u0327",
        "`'^~=u.\"rvc",
        strict=True,
    )
)
_SMALL_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega"
)
_GREEK = {
    unicodedata.lookup(
        f"GREEK {'CAPITAL' if name[0].isupper() else 'SMALL'} LETTER {name.replace('mbd', 'md')}"
    ): name
    for name in f"{_SMALL_GREEK} Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega".split()
}
_TERMS_A_LINE = 120  # letters of LaTeX


def _character(character: str) -> str:
    base, *marks = list(unicodedata.normalize("NFKD", character))
    if character in _SIGNS or character.isspace():
        return _SIGNS.get(character, " ")
    if base in _GREEK and not marks:
        return f"$\\{_GREEK[base]}$"
    if not (base.isascii() and base.isprintable() and all(mark in _ACCENTS for mark in marks)):
        return f"{{[}}U+{ord(character):04X}{{]}}"  # which plain TeX has no letter for
    base = _SIGNS.get(base, base)
    for mark in marks:
        base = f"\\{_ACCENTS[mark]}{{{base}}}"
    return base


def escaped(text: object) -> str:
    return "".join(map(_character, unicodedata.normalize("NFC", str(text))))


class Maths(str):
    """A cell that is LaTeX already. It is made of checked names, which may have any letters."""


def _in_maths(text: str) -> str:
    return re.sub(r"[^\x00-\x7f]+", lambda letters: rf"{{\text{{{escaped(letters[0])}}}}}", text)


def _cell(value: object) -> str:
    if isinstance(value, Maths):
        return f"${_in_maths(value)}$"
    return re.sub(r"(?<![\w.-])-(?=\d)", "$-$", escaped(value))


def table(caption: str, cells: pd.DataFrame) -> str:
    """Long text is wrapped, so that it stays on the page."""
    widths = [
        max((len(cell) for cell in column if not isinstance(cell, Maths)), default=0)
        for _, column in cells.items()
    ]
    room = max(
        (110 - sum(w + 4 for w in widths if w <= 32)) / max(sum(w > 32 for w in widths), 1), 16
    )
    columns = "".join("l" if width <= 32 else f"p{{{0.14 * room:.1f}cm}}" for width in widths)
    head, *rows = (
        " & ".join(map(_cell, row)) + r" \\" for row in (cells.columns, *cells.to_numpy())
    )
    lines = [
        rf"\begin{{longtable}}{{{columns}}}",
        rf"\caption{{{escaped(caption)}}} \\ \hline",
        head,
    ]
    return "\n".join([r"{\small", *lines, r"\hline", *rows, r"\hline", r"\end{longtable}}"])


def _broken(side: str) -> str:
    """At a sign outside all brackets, once a line is long."""
    pieces, depth, length = [], 0, 0
    for piece in re.split(r"(\\left|\\right|\\begin|\\end|[{}]| [+-] )", side):
        depth += (piece in ("{", r"\left", r"\begin")) - (piece in ("}", r"\right", r"\end"))
        if piece in (" + ", " - ") and not depth and length > _TERMS_A_LINE:
            pieces.append("\\\\\n&\\quad")
            length = 0
        pieces.append(piece)
        length += len(piece)
    return "".join(pieces)


def equations(lines: list[tuple[str, str]]) -> str:
    rows = " \\\\\n".join(_in_maths(f"{left} &= {_broken(right)}") for left, right in lines)
    return f"\\begin{{align*}}\n{rows}\n\\end{{align*}}"


def document(title: str, parts: list[str]) -> str:
    body = "\n\n".join([rf"\section*{{{escaped(title)}}}", *parts])
    return f"{_PREAMBLE}\\begin{{document}}\n{body}\n\\end{{document}}\n"
