"""Cut pasted text into statements, without its layout and its equation numbers."""

import re
from collections.abc import Collection, Iterator
from itertools import pairwise
from typing import NamedTuple

from odes.declaration.expressions import FUNCTIONS
from odes.declaration.formulas import plain
from odes.errors import InputError
from odes.spelling import GREEK, loosely

_LAYOUT = re.compile(
    r"\\begin\{(?:array|alignat\*?)\}\{[^{}]*\}|\\(?:begin|end|tag\*?|label)\s*\{[^{}]*\}"
    r"|\\(?:nonumber|notag)|\\left\s*\\\{(?=\s*(?:\\begin|$))|\\right\s*\.|\\[\[\]()]|[&$]"
    r"|[\u239b-\u23ad]"  # pieces of a tall brace
)
_LABEL = r"(?:Eqn?\.? *)?(?:[A-Z]\.?)?[1-9]\d{0,2}(?:[.-]\d{1,3})*[a-z]?"
_AT_THE_END = re.compile(rf"(?:Eqn?\.? *)?[(\[] *({_LABEL}) *[)\]] *[.,;]? *$")
_AT_THE_START = re.compile(rf"^ *(?:[(\[]{_LABEL}[)\]]|\d{{1,2}}[.):] ) *(?=[^=]*[^\W\d][^=]*=)")
_WITH_AN_ERROR = re.compile(
    r"(?<![\w.^])[\d.]+ *[(\[](?! *1 *-) *[\d.]+( *[-,] *[\d.]+)? *[)\]][ .,;]*$"
)
_SET_APART = re.compile(r"(?:[,;.] *|  |^ *|Eqn?\.? *)$")
_EQUALS = re.compile(r"(?<![<>!=])=(?!=)")
_VARIANTS = dict(
    zip(
        "\u03d5\u03f5\u03d1\u03f1\u03d6\u03f0\u03c2",
        "\u03c6\u03b5\u03b8\u03c1\u03c0\u03ba\u03c3",
        strict=True,
    )
)
_SUBSCRIPT = r"(?![A-Za-z])(_\{[^{}]*\}|_\w|\d*)"


class Statement(NamedTuple):
    line: int
    left: str
    right: str


def _variants_apart(text: str, parameters: Collection[str]) -> str:
    """\\varphi is phi, unless the paper has both. Then it is varphi."""
    given = set(map(loosely, parameters))

    def renamed(match: re.Match[str]) -> str:
        letter, mark = match.groups()
        is_apart = f"var{letter}{loosely(mark)}" in given or any(
            loosely(other) == loosely(mark)
            for other in re.findall(rf"\\{letter}{_SUBSCRIPT}", text)
        )
        return f" var{letter}{mark}" if is_apart else match[0]

    for variant, letter in _VARIANTS.items():
        first, second = ({*re.findall(rf"{c}(_?\d+|_\w+|)", text)} for c in (variant, letter))
        if first & second:
            line = text.count("\n", 0, text.index(variant)) + 1
            raise InputError(
                f"line {line}: {variant} and {letter} would both be {GREEK[letter]}. Write one of "
                f"them as var{GREEK[letter]}, or write both alike."
            )
    for letter in set(re.findall(r"\\math(?:cal|scr|bb|frak) *\{(\w)\}(?!_)", text)):
        if re.search(rf"(?<![\w{{\\]){letter}(?![\w}}])", text):
            raise InputError(f"{letter} is written in two fonts; give one of them another name.")
    return re.sub(rf"\\var([a-z]+){_SUBSCRIPT}", renamed, text)


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """With one spelling of each sign. A wide gap is kept, as two spaces."""
    # Word's equation arrays, and its brackets that do not print.
    text = re.sub(r"\{?\u2588\((.*)\)\u2524?", lambda match: match[1].replace("@", r"\\"), text)
    text = text.translate({0x3016: "(", 0x3017: ")"})
    for number, line in enumerate(text.split("\n"), start=1):
        if match := re.search(r"\d ?\u00d7 ?10([1-9])(?![\w.^])", line):
            raise InputError(
                f"line {number}: `10{match[1]}` looks like a power of ten that has lost its ^. "
                f"Write 10^{match[1]}, or * for the sign before it."
            )
        for part in re.split(r"\\\\(?:\[\w*\])?", line):
            part = re.sub(r"\\dot\s*(?:\{([^{}]*(?:\{[^{}]*\})?)\}|(\w))", r"\1\2'", part)
            if len(re.findall(r"[<>\u2264\u2265](?!-)", part)) > 1:
                part = re.sub("&&?(?! *=)", " and ", part)
            part = plain(re.sub(r"\t|\\q?quad", "  ", _LAYOUT.sub(" ", part)))
            part = re.sub(" ?\u0307|\\^?[\u2032\u2019']|\\^\\{? ?\\\\prime ?\\}?", "'", part)
            part = re.sub(r"_\(([\w, ]+)\)", lambda m: "_" + re.sub("[, ]", "", m[1]) + " ", part)
            part = re.sub(":=|\u2254|\u2261", "=", re.sub(r"\u2202|\\partial ?", "d", part))
            yield number, re.sub(r"(^|[;,])([^=<>;,]*)<-", r"\1\2=", _AT_THE_START.sub("", part))


def _without_numbers(lines: list[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """A bracketed number that ends a line is the equation's, unless it could be a factor."""
    endings = {}
    for place, (_, line) in enumerate(lines):
        match = _AT_THE_END.search(line[-40:]) and _AT_THE_END.search(line, max(len(line) - 40, 0))
        before = line[: match.start()].rstrip() if match else "+"
        if match and before[-1:] not in (*"+-*/^(=_",) and not before.endswith(FUNCTIONS):
            endings[place] = match
    keys = [
        [(len(part), part) for part in re.findall(r"\d+|[a-z]$", m[1])] for m in endings.values()
    ]
    are_in_order = all(first < second for first, second in pairwise(keys))
    for place, (number, line) in enumerate(lines):
        if match := endings.get(place):
            line = line[: match.start()]
            is_lone = line.endswith(" ") and not re.search(r"(?<![\w.])[\d.]+ $", line)
            if not (_SET_APART.search(line) or (are_in_order if keys[1:] else is_lone)):
                raise InputError(
                    f"line {number}: ({match[1]}) could be the equation's number or a factor. "
                    "Take it out, or write * before it."
                )
        elif match := _WITH_AN_ERROR.search(line):
            raise InputError(
                f"line {number}: `{match[0].strip()}` could be a product, or a value with its "
                "error or range. Write * between them, or take the bracket out."
            )
        yield number, re.sub(" +", " ", line)


def _pieces(line: str, depth: int) -> Iterator[str]:
    first = 0
    for end, character in enumerate(line + ";"):
        depth += (character in "([{") - (character in ")]}")
        if character == ";" or (character == "," and depth <= 0):
            piece = re.sub(r"^ *(where|with|and)\b:?", "", line[first:end])
            yield from filter(None, [piece.strip(" ").rstrip(". ")])
            first = end + 1


def statements(text: str, parameters: Collection[str], most: int) -> list[Statement]:
    """A line with no = goes on from the one before."""
    text = re.sub(
        r"(?m)^( *d\S+) *\n *dt *=(.*)$", r"\1 dt =\2\n", _variants_apart(text, parameters)
    )
    parsed: list[Statement] = []
    for number, line in _without_numbers(list(_lines(text))):
        if comma := re.search(r"= *[\d.]+,\d+ *[.,;]? *$", line):
            raise InputError(
                f"line {number}: the comma in `{comma[0][1:].strip()}` could mark decimals or "
                "thousands. Write a point for decimals, and nothing for thousands."
            )
        unclosed = (
            sum(map(parsed[-1].right.count, "([")) - sum(map(parsed[-1].right.count, ")]"))
            if parsed
            else 0
        )
        for place, piece in enumerate(_pieces(line, 0 if _EQUALS.search(line) else unclosed)):
            left, *right = _EQUALS.split(piece, maxsplit=1)
            if right and left.strip():
                parsed.append(Statement(number, left, right[0]))
            elif parsed and not (place or right or _is_prose(piece, text, parameters)):
                parsed[-1] = parsed[-1]._replace(right=f"{parsed[-1].right} {piece}")
            elif right and parsed and not parsed[-1].right.strip():
                parsed[-1] = parsed[-1]._replace(right=right[0])
            else:
                raise InputError(
                    f"line {number}: `{piece[:60]}` is not an equation or a definition: it has no "
                    "=, or nothing before it. Start a comment with #."
                )
            if len(parsed) > most:
                raise InputError(f"the equations are past the limit of {most:,}.")
    return parsed


def _is_prose(piece: str, text: str, parameters: Collection[str]) -> bool:
    """Words alone, the first of which stands nowhere else."""
    words = re.fullmatch(r"([A-Za-z][a-z]{2,})[A-Za-z ]*:?", piece)
    return bool(words and words[1] not in parameters and text.count(words[1]) == 1)
