"""Read pasted equations: find each one's two sides, and what its left side defines."""

import re
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from odes.conversion.system import System, Written, at, listing
from odes.declaration.expressions import evaluate
from odes.declaration.formulas import Formulas, plain
from odes.declaration.parts import MOST_COMPARTMENTS
from odes.errors import InputError
from odes.spelling import loosely, spelt

MOST_CHARACTERS, MOST_EQUATIONS = 100_000, 2000
_LAYOUT = re.compile(
    r"\\begin\{(?:array|alignat\*?)\}\{[^{}]*\}|\\(?:begin|end|tag|label)\s*\{[^{}]*\}"
    r"|\\(?:nonumber|notag)|\\left\s*\\\{(?=\s*(?:\\begin|$))|\\right\s*\.|\\[\[\]()]|[&$]"
)
_NUMBERED = re.compile(r"(?<=[\w)\]},.;]) +\(\d+(\.\d+)*[a-z]?\) *$")
_DERIVATIVES = [
    r"\\frac\{d(?P<name>.+)\}\{dt\}",
    r"(?:\\frac\{d\}\{dt\}|\(?d/dt\)?)(?P<name>.+)",
    r"d(?P<name>.+?)(?:/|_?)dt",
    r"(?P<name>[^']+)'(?P<rest>[^']*)",
]


class _Equation(NamedTuple):
    line: int
    kind: str  # slope, start or definition
    name: str
    right: str
    arguments: str = ""  # of a definition such as f(I)


def _statements(text: str) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(text.splitlines(), start=1):
        for part in re.split(r"\\\\(?:\[\w*\])?", re.split(r"#|(?<!\d)(?<!\d )%", line)[0]):
            part = re.sub(r"\\dot\s*(?:\{([^{}]*(?:\{[^{}]*\})?)\}|(\w))", r"\1\2'", part)
            part = re.sub(" +", " ", plain(_LAYOUT.sub(" ", part)))
            part = re.sub("[\u2032\u2019\u0307]|\\^\\{? ?\\\\prime ?\\}?", "'", part)
            part = re.sub(":=|<-|\u2254|\u2261", "=", re.sub(r"\u2202|\\partial ?", "d", part))
            depth, first, part = 0, 0, _NUMBERED.sub("", part) + ";"
            for end, character in enumerate(part):
                depth += (character in "([{") - (character in ")]}")
                if character == ";" or (character == "," and not depth):
                    own = (
                        re.sub(r"^ *(where|with|and)\b:?", "", part[first:end])
                        .strip(" ")
                        .rstrip(". ")
                    )
                    yield from [(number, own)] if own else []
                    first = end + 1


def _equations(text: str) -> list[_Equation]:
    sides: list[tuple[int, str, str]] = []
    for number, statement in _statements(text):
        left, equals, right = statement.partition("=")
        if equals:
            sides.append((number, left, right))
        elif sides and (left[0] in "+-*/)]" or sides[-1][2].rstrip()[-1:] in "+-*/(["):
            sides[-1] = (*sides[-1][:2], f"{sides[-1][2]} {left}")
        else:
            raise InputError(
                f"line {number}: `{left[:60]}` has no =. To go on from the line before, start it "
                "with a sign; start a comment with #."
            )
        if len(sides) > MOST_EQUATIONS:
            raise InputError(f"the equations are past the limit of {MOST_EQUATIONS:,}.")
    return [_read_left(*each) for each in sides]


def _read_left(line: int, left: str, right: str) -> _Equation:
    compact, kind, arguments = left.replace(" ", "").replace("(t)", ""), "definition", ""
    if found := next(
        filter(None, (re.fullmatch(form, compact[:200]) for form in _DERIVATIVES)), None
    ):
        compact, kind = "".join(found.groups()).strip("()"), "slope"
    elif found := re.fullmatch(r"([^()]+)\(([^()]+)\)", compact):
        compact, arguments = found.groups()
        kind = "start" if arguments == "0" else kind
    name = spelt(compact)
    if not (name.isascii() and name.isidentifier()):
        raise InputError(
            f"line {line}: `{left.strip()[:60]}` should be a first derivative, such as dS/dt or "
            "S', or a name that is being defined, such as N."
        )
    return _Equation(line, kind, name, right, arguments)


def _without_arguments(right: str, equations: list[_Equation]) -> str:
    """S(t) is S, and f(I) is f if it was defined so. Neither may be taken for a product."""
    by_name = {loosely(equation.name): equation for equation in equations}

    def bare(found: re.Match[str]) -> str:
        own, arguments = by_name.get(loosely(found[1])), found[2].replace(" ", "")
        if arguments == "t" and found[1] not in ("exp", "sin", "cos", "log", "ln", "sqrt", "tanh"):
            return f"{found[1]} "
        if own and own.kind == "definition" and own.arguments:
            if arguments != own.arguments:
                raise InputError(
                    f"{own.name} is defined of ({own.arguments}), not of ({arguments})"
                )
            return f"{found[1]} "
        if own and own.kind == "slope" and re.match(r"t[-+]", arguments):
            raise InputError(
                f"`{found[0]}` has a delay. Add a stage for the wait, and give it `durations`"
            )
        return found[0]

    return re.sub(r"(?<!\w)(\w+) ?\(([^()]*)\)", bare, right)


def read_equations(text: str, parameters: Mapping[str, float], named: Collection[str]) -> System:
    """`named` are the states that the user's keys name, which tell that dS is a derivative."""
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"the equations are past the limit of {MOST_CHARACTERS:,} characters.")
    if re.search(r"[\a\b\f\v]|\t(?:au|heta|imes|ilde)|\r(?:ho|ight)", text):
        raise InputError('the equations have lost their backslashes: write r"""...""" in Python.')
    equations = _equations(text)
    if not any(equation.kind == "slope" for equation in equations):  # as programs write them
        derivatives = {f"d{loosely(name)}" for name in named}
        if any(loosely(equation.name) in derivatives for equation in equations):
            equations = [
                e._replace(kind="slope", name=e.name[1:]) if re.match("d[A-Z]", e.name) else e
                for e in equations
            ]
    states = [equation.name for equation in equations if equation.kind == "slope"]
    if not 0 < len(states) <= MOST_COMPARTMENTS:
        raise InputError(f"give from 1 to {MOST_COMPARTMENTS} equations such as dS/dt = ...")
    given, seen = {loosely(name): name for name in parameters}, set[tuple[str, bool]]()
    for line, kind, name, *_ in equations:
        if (name, kind == "start") in seen:
            raise InputError(f"line {line}: {name} has two equations; keep one.")
        if loosely(name) in given:
            raise InputError(f"line {line}: {name} is in `parameters` too; keep one.")
        seen.add((name, kind == "start"))

    defined = [equation for equation in equations if equation.kind != "start"]
    formulas = Formulas([*parameters, *(equation.name for equation in defined)])
    system = System({}, dict(parameters), {}, {})
    for line, kind, name, right, _ in equations:
        with at(f"line {line}"):
            formula = _without_arguments(right, defined)
            if kind == "slope":
                terms = formulas.terms(formula)
                system.slopes[name] = [Written(v, f"line {line}, `{t[:80]}`") for v, t in terms]
            elif kind == "definition":
                system.definitions[name] = Written(formulas.value(formula), f"line {line}")
            elif (value := formulas.value(formula)).free_symbols <= system.values().keys():
                system.initial[name] = float(evaluate(value, system.values()))
            else:
                raise InputError("a starting value may use only numbers and parameters")
    if formulas.unclear:
        system.assumptions.append(
            f"In {listing((f'`{text}`' for text in formulas.unclear), 3)}, only the one factor "
            "after the / divides. To divide by more, use brackets."
        )
    return system
