"""Parse one formula as people write it, such as `β S I/N - μI`. Nothing in it is ever run."""

import functools
import re
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import sympy

from odes.declaration import expressions
from odes.declaration.expressions import FUNCTIONS, MOST_NESTING, TIME, checked
from odes.errors import InputError, pick
from odes.spelling import GREEK, LETTERS, loosely, with_plain_names

_GRAMMAR = r"""
?choice: either | "@IF" group sum "@ELSE" choice -> if_first
    | sum "@IF" either "@ELSE" choice -> if_between
?either: both ("@OR" both)*
?both: comparison ("@AND" comparison)*
?comparison: sum (COMPARISON sum)*
sum: SIGN? product (SIGN product)*
product: power (power | OPERATOR SIGN? power)*
?power: atom | atom "^" SIGN? power
?atom: NUMBER | NAME | group | "@frac" group group -> fraction | FUNCTION group -> function
group: "(" _items ")" | "[" _items "]" | "{" _items "}"
_items: choice ("," choice)*
COMPARISON: /[<>]=?/
SIGN: "+" | "-"
OPERATOR: "*" | "/"
NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?/
NAME: /[A-Za-z_][A-Za-z0-9_]*/
FUNCTION: /@(?!frac)[a-z]+/
%ignore " "
"""
_SIGNS = {
    r"[\u2010-\u2015\u2212]": "-",
    r"\*\*": "^",
    r"[\u00d7\u00b7\u22c5\u2217\u2022\u2219]|\\(?:cdot|times|ast)(?![A-Za-z])": "*",
    r"[\u00f7\u2215\u2044]": "/",
    r"\\(?:left|right|[bB]igg?[lr]?|displaystyle|q?quad)(?![A-Za-z])": " ",
    r"\\[,;:! ]|[~\s\u200b\u2061]": " ",
    r"\\(?=[{}])": "",
    r"\\[dtc]frac": r"\\frac",
    r"[\u2264\u2a7d]|\\leq?(?![A-Za-z])": "<=",
    r"[\u2265\u2a7e]|\\geq?(?![A-Za-z])": ">=",
    r"\|\||\|(?=[^|]*[<>][^|]*$)": " or ",
}
_WORD = rf"[A-Za-z_{''.join(GREEK)}][A-Za-z0-9_{''.join(GREEK)}]*"
_PIECE = re.compile(rf"(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)|(?P<word>\\?{_WORD})")
_CONSTANTS = {"t": TIME, "time": TIME, "e": sympy.E, "pi": expressions.number(3.141592653589793)}
_KEYWORDS = ("if", "else", "and", "or")
_COMPARISONS = {"<": "lt", "<=": "leq", ">": "gt", ">=": "geq"}
_LONGEST_WORD = 80


def plain(text: str) -> str:
    """With one way to write each sign, subscript and Greek letter."""
    text = with_plain_names(text)
    for pattern, sign in _SIGNS.items():
        text = re.sub(pattern, sign, text)
    return text


@functools.cache
def _parser() -> Any:
    from lark import Lark

    return Lark(_GRAMMAR, start="choice", parser="lalr", propagate_positions=True)


def divisor(term: str) -> str:
    return term.rpartition("/")[2].strip()


class Term(NamedTuple):
    value: sympy.Expr
    text: str


class Formulas:
    """Reads formulas in these names. `t`, `e` and `pi` are known too, unless they are taken."""

    def __init__(self, names: Iterable[str], wide_divisor: str = "") -> None:
        self._wide_divisor = wide_divisor  # "b c", if a/b c is to be a/(b c)
        self._names = dict.fromkeys(names)
        self._loosely: dict[str, list[str]] = {}
        for name in (*self._names, *(name for name in _CONSTANTS if name not in self._names)):
            self._loosely.setdefault(loosely(name), []).append(name)
        self._longest = 2 * max(map(len, self._loosely))
        self.text = ""  # the last formula, with each name apart and a @ before each function
        self._words: dict[str, list[str]] = {}
        self.unclear: list[str] = []  # products that were read as (a/b) c, and not a/(b c)

    def terms(self, text: str) -> list[Term]:
        """Those that are added up, each with its sign."""
        from lark import UnexpectedInput

        text = self._spelt_out(plain(text).replace("@", "?"))  # which marks our own functions
        depth = 0
        for character in text:
            depth += (character in "([{") - (character in ")]}")
            if depth > MOST_NESTING or text.count("^") > 1000:
                raise InputError(f"it is nested past the limit of {MOST_NESTING} levels")
        if re.search(r"(\^[-+ ]*[\w.]+ *){5}", text):
            raise InputError("a power of a power needs brackets")
        try:
            tree = _parser().parse(text)
        except UnexpectedInput as error:
            raise InputError(_fault(text, error, depth)) from None
        self.text = text
        return (
            list(self._sum(tree))
            if tree.data == "sum"
            else [Term(self._choice(tree), self._shown(tree))]
        )

    def value(self, text: str) -> sympy.Expr:
        return checked(sympy.Add(*(term.value for term in self.terms(text))))

    def _spelt_out(self, text: str) -> str:
        """With each name as it was declared, and a space between those that were run together."""

        def superscript(match: re.Match[str]) -> str:
            joined = f"{match[1]}_{match[2] or match[3]}"
            return f"{joined} " if loosely(joined) in self._loosely else match[0]

        def piece(match: re.Match[str]) -> str:
            if not (word := match["word"]):
                # In 2E-3I, E may be the exposed.
                number, letter, rest = re.split("([eE]|$)", match[0], maxsplit=1)
                goes_on = re.match(r"[\w.(]", match.string[match.end() :][:1])
                return f"{number} {letter}{rest}" if letter in self._names and goes_on else match[0]
            bare = word.lstrip("\\")
            if bare in (*FUNCTIONS, "frac", "ifelse", *_KEYWORDS) and word not in self._names:
                return f" @{bare.upper() if bare in _KEYWORDS else bare} "
            is_called = match.string.startswith("(", match.end())
            names, before = self._split(word, is_called), match.string[: match.start()][-20:]
            if names[1:] and re.search(r"[/^][-+ ]*$", before):
                raise InputError(f"put brackets round {word}, or round as much of it as is meant")
            return (" " if before[-1:].isalnum() else "") + " ".join(names)

        text = re.sub(r"\bif\b(.*?)\bthen\b", r"if (\1)", text)
        text = re.sub(
            rf"(?<![\w\\])({_WORD}) *\^(?:\{{([A-Za-z]+)\}}|([A-Za-z]+))", superscript, text
        )
        return re.sub(" +", " ", _PIECE.sub(piece, text)).strip()

    def _split(self, word: str, is_called: bool) -> list[str]:
        if word in self._names:
            return [word]
        if word not in self._words:
            ways = self._ways(word) if len(word) <= _LONGEST_WORD else []
            if ways[1:]:
                first, second = (" ".join(way) for way in ways[:2])
                raise InputError(
                    f"{word} could be {first} or {second}; put spaces or * between names"
                )
            if not ways and is_called:
                raise InputError(
                    f"{word[:40]} has no equation and no value. If it is a program's function, "
                    "this line is not an equation or a definition: write out what it stands for"
                )
            if not ways:
                raise InputError(_unknown(word, self._names))
            self._words[word] = ways[0]
        return self._words[word]

    def _ways(self, word: str) -> list[list[str]]:
        """Up to two of the ways in which it is a row of names. A subscript stays with its name."""
        from_here: dict[int, list[list[str]]] = {len(word): [[]]}
        for first in reversed(range(len(word))):
            from_here[first] = []
            for end in range(first + 1, min(len(word), first + self._longest) + 1):
                part = word[first:end]
                whole = word in LETTERS or word.startswith("\\")
                if (whole and part != word) or part[0] == "_" or part[-1] == "_":
                    continue
                for name in self._loosely.get(
                    "".join(GREEK.get(c, c) for c in part if c != "_"), ()
                ):
                    # Or `beta` could be b e t a.
                    if name in self._names or part == word or (name != "e" and not word.isascii()):
                        from_here[first] += [[name, *rest] for rest in from_here[end]]
            del from_here[first][2:]
        return from_here[0]

    def _shown(self, tree: Any) -> str:
        return re.sub(r"@(\w+) ", r"\1", self.text[tree.meta.start_pos : tree.meta.end_pos])

    def _sum(self, tree: Any) -> Iterator[Term]:
        sign = "+"
        for child in tree.children:
            if isinstance(child, str):
                sign = child
                continue
            text = ("-" if sign == "-" else "") + self._shown(child)
            try:
                yield Term(self._product(child, -1 if sign == "-" else 1), text)
            except InputError as error:
                inner = str(error).startswith("in `")
                raise InputError(error if inner else f"in `{text[:60]}`, {error}") from None

    def _product(self, tree: Any, sign: int) -> sympy.Expr:
        factors, operator, previous, divided = [sympy.Integer(sign)], "", None, False
        for child in tree.children:
            kind = getattr(child, "type", None) or child.data
            if kind == "OPERATOR":
                operator = child
            elif kind == "SIGN":
                factors[0] *= -1 if child == "-" else 1
            else:
                if not operator and previous is not None:
                    self._check_neighbours(previous, child, tree, after_division=divided)
                goes_on = (
                    divided and not operator and divisor(self._shown(tree)) == self._wide_divisor
                )
                value, divided = self._value(child), operator == "/" or goes_on
                factors.append(expressions.power(value, -sympy.S.One) if divided else value)
                operator, previous = "", child
        return checked(sympy.Mul(*factors))

    def _check_neighbours(self, first: Any, second: Any, tree: Any, after_division: bool) -> None:
        if getattr(second, "type", "") == "NUMBER":
            raise InputError(
                f"{second} follows with no sign; write * for a product, _ for a subscript"
            )
        if getattr(first, "data", "") == "power" and first.children[1] in ("+", "-"):
            raise InputError("put brackets round the power, to show where it ends")
        if after_division:
            self.unclear.append(self._shown(tree))

    def _value(self, node: Any) -> sympy.Expr:
        if isinstance(node, str):
            if node[0].isdigit() or node[0] == ".":
                return expressions.number(float(node))
            if node not in self._names and node not in _CONSTANTS:
                raise InputError(_unknown(node, self._names))
            return sympy.Symbol(str(node)) if node in self._names else _CONSTANTS[node]
        first, *others = node.children
        if node.data == "function" and first == "@ifelse":
            if len(items := self._items(others[0])) != 3:
                raise InputError("ifelse takes a condition and two values")
            return expressions.call("piecewise", items[1], items[0], items[2])
        if node.data == "function":
            return expressions.call(first[1:], *self._items(others[0]))
        if node.data == "group":
            if others:
                raise InputError("a comma belongs only in min(a, b) or max(a, b)")
            return self._items(node)[0]
        base, last = self._value(first), self._value(others[-1])
        if node.data == "fraction":
            return base * expressions.power(last, -sympy.S.One)
        return expressions.power(base, -last if others[0] == "-" else last)

    def _items(self, group: Any) -> list[sympy.Expr]:
        return list(map(self._choice, group.children))

    def _choice(self, tree: Any) -> sympy.Expr:
        """A sum, or a condition, or a choice between values by one."""
        call, parts = expressions.call, tree.children
        if tree.data == "sum":
            return checked(sympy.Add(*(term.value for term in self._sum(tree))))
        if tree.data == "if_first":
            return call(
                "piecewise", self._choice(parts[1]), self._value(parts[0]), self._choice(parts[2])
            )
        if tree.data == "comparison":
            sides = pairwise(map(self._choice, parts[::2]))
            tests = (
                call(_COMPARISONS[sign], *pair)
                for sign, pair in zip(parts[1::2], sides, strict=True)
            )
            return functools.reduce(functools.partial(call, "and"), tests)
        kind = {"if_between": "piecewise", "either": "or", "both": "and"}[tree.data]
        return call(kind, *map(self._choice, parts))


def _unknown(word: str, names: Iterable[str]) -> str:
    if word.startswith("\\"):
        return f"{word[:40]} is not among the LaTeX that is read"
    try:
        pick("".join(GREEK.get(c, c) for c in word[:_LONGEST_WORD]) + "?", names, "name")
    except InputError as error:
        hint = re.search(r"Did you mean [^ ]*", str(error))
    return f"{word[:40]} has no equation and no value" + (f". {hint[0]}" if hint else "")


def _fault(text: str, error: Any, unclosed: int) -> str:
    if unclosed:
        return f"a bracket is never {'closed' if unclosed > 0 else 'opened'}"
    at = error.pos_in_stream or 0
    if getattr(getattr(error, "token", None), "type", "") == "$END":
        return f"something is missing after `{text[-30:]}`"
    return f"`{text[at : at + 20].replace('@', '')}` cannot follow `{text[:at][-20:].strip()}`"
