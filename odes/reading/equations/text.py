"""Read pasted equations: what each one's left side defines, and the formula on its right."""

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

import sympy

from odes.declaration.expressions import FUNCTIONS, checked
from odes.declaration.formulas import Formulas, divisor
from odes.declaration.parts import MOST_COMPARTMENTS
from odes.errors import InputError
from odes.reading.equations import ambiguities
from odes.reading.equations.indices import Indices
from odes.reading.equations.programs import as_in_a_paper
from odes.reading.equations.statements import Statement, statements
from odes.reading.equations.system import Doubt, System, Written, at
from odes.spelling import LETTERS, loosely, spelt

MOST_CHARACTERS, MOST_EQUATIONS = 100_000, 2000
_DERIVATIVES = [
    r"\\frac\{d(?P<name>.+)\}\{dt\}",
    r"(?:\\frac\{d\}\{dt\}|\(?d/dt\)?)(?P<name>.+)",
    r"\(?d(?P<name>.+?)\)?(?:/|_?)\(?dt\)?",
    r"(?P<name>[^']+)'(?P<rest>[^']*)",
]


class _Equation(NamedTuple):
    line: int
    kind: str  # slope, start or definition
    name: str
    right: str
    arguments: str = ""  # of a definition such as f(I)
    is_of_time: bool = False  # a definition such as g(t)
    is_flattened: bool = False  # dS dt, as a PDF gives a fraction


def _read_left(line: int, left: str, right: str) -> _Equation:
    compact, kind, arguments = left.replace(" ", "").replace("(t)", ""), "definition", ""
    if match := next(
        filter(None, (re.fullmatch(form, compact[:200]) for form in _DERIVATIVES)), None
    ):
        compact, kind = "".join(match.groups()).strip("()"), "slope"
    elif match := re.fullmatch(r"([^()]+)\(([^()]+)\)", compact):
        compact, arguments = match.groups()
        kind = "start" if arguments == "0" else kind
    name = spelt(compact)
    if not (name.isascii() and name.isidentifier()):
        raise InputError(
            f"line {line}: this is not an equation or a definition. `{left.strip()[:60]}` should "
            "be a first derivative, such as dS/dt or S', or a name, such as N."
        )
    is_of_time = kind == "definition" and "(t)" in left.replace(" ", "")
    is_flattened = kind == "slope" and bool(re.search(r"[^/ ] +d ?t *$", left))
    return _Equation(line, kind, name, right, arguments, is_of_time, is_flattened)


def _without_arguments(right: str, by_name: Mapping[str, _Equation]) -> str:
    """S(t) is S, and f(I) is f if it was defined so. Neither may be taken for a product."""

    def bare(match: re.Match[str]) -> str:
        defined, arguments = by_name.get(loosely(match[1])), match[2].replace(" ", "")
        if arguments == "t" and match[1] not in FUNCTIONS:
            return f"{match[1]} "
        if defined and defined.kind == "definition":
            if arguments == defined.arguments:
                return f"{match[1]} "
            if defined.arguments:
                raise InputError(
                    f"{defined.name} is defined of ({defined.arguments}), not of ({arguments})"
                )
            if loosely(arguments) in by_name and arguments in defined.right:
                raise InputError(
                    f"`{match[0]}` could be a function or a product. Write just {match[1]}, or "
                    f"{match[1]} * {arguments}"
                )
        if defined and defined.kind == "slope" and re.match(r"t[-+]", arguments):
            raise InputError(
                f"`{match[0]}` has a delay. Add a stage for the wait, and give it `durations`"
            )
        return match[0]

    return re.sub(r"(?<!\w)(\w+) ?\(([^()]*)\)", bare, right)


def statements_in(text: str, parameters: Collection[str], indices: Indices) -> list[Statement]:
    """With any equations over groups written out."""
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"the equations are past the limit of {MOST_CHARACTERS:,} characters.")
    if re.search(r"[\a\b\f\v]|\t(?:au|heta|imes|ilde)|\r(?:ho|ight)", text):
        raise InputError('the equations have lost their backslashes: write r"""...""" in Python.')
    marked = indices.marked(as_in_a_paper(text, parameters))
    parsed = statements(marked, parameters, MOST_EQUATIONS)
    return indices.written_out(parsed, MOST_EQUATIONS, MOST_CHARACTERS)


def _check_is_a_name(statement: Statement, parsed: list[Statement]) -> None:
    """A PDF may part a name from its subscript. But nothing uses the `real dS` of a program."""
    words = re.fullmatch(r" *([A-Za-z]{3,}) +([A-Za-z_]\w*) *", statement.left)
    if not words or words[1] in LETTERS or words[2] == "dt":
        return
    joined = re.compile(rf"{words[1]}[_ ]*{words[2]}")
    if not any(joined.search(other.right) for other in parsed):
        raise InputError(
            f"line {statement.line}: `{words[0].strip()} = ...` is not an equation or a "
            "definition. Write dS/dt = ... for a derivative, N = ... for a definition, or "
            "S(0) = ... for a start."
        )


def _equations(
    parsed: list[Statement], parameters: Collection[str], named: Collection[str]
) -> list[_Equation]:
    for statement in parsed:
        _check_is_a_name(statement, parsed)
    equations = [_read_left(*statement) for statement in parsed]
    if not any(equation.kind == "slope" for equation in equations):  # as programs write them
        derivatives = {f"d{loosely(name)}" for name in named}
        if any(loosely(equation.name) in derivatives for equation in equations):
            equations = [
                e._replace(kind="slope", name=e.name[1:]) if re.match("d[A-Z]", e.name) else e
                for e in equations
            ]
    if not 0 < sum(equation.kind == "slope" for equation in equations) <= MOST_COMPARTMENTS:
        raise InputError(f"give from 1 to {MOST_COMPARTMENTS} equations such as dS/dt = ...")
    given, seen = set(map(loosely, parameters)), set[tuple[str, bool]]()
    for line, kind, name, *_ in equations:
        if (name, kind == "start") in seen:
            raise InputError(f"line {line}: {name} has two equations; keep one.")
        if loosely(name) in given:
            raise InputError(f"line {line}: {name} is in `parameters` too; keep one.")
        seen.add((name, kind == "start"))
    return equations


def _context(
    equations: list[_Equation], parameters: Mapping[str, float], named: Collection[str]
) -> ambiguities.Context:
    states = {e.name for e in equations if e.kind == "slope"}
    definitions = {e.name: e.right for e in equations if e.kind == "definition"}
    loose, cases = set(map(loosely, {*states, *definitions})), set(map(loosely, named))
    sums = {name: right.replace("(t)", "").split("+") for name, right in definitions.items()}
    numbers = {name for name, right in definitions.items() if re.fullmatch(r"[\d.e/ -]+", right)}
    pi = parameters.get("pi", definitions.get("pi", "").strip())
    return ambiguities.Context(
        names={*parameters, *states, *definitions},
        states=states,
        cases={state for state in states if loosely(state) in cases},
        constants={*parameters, *numbers},
        totals={n for n, parts in sums.items() if parts[1:] and {*map(loosely, parts)} <= loose},
        has_waves=any(re.search("sin|cos", equation.right) for equation in equations),
        pi_is_usual=str(pi).startswith("3.14"),
        is_flattened=any(equation.is_flattened for equation in equations),
    )


def read_equations(
    parsed: list[Statement],
    parameters: Mapping[str, float],
    named: Collection[str],
    *,
    wide_divisor: str = "",
) -> System:
    """`named` are the infected states. With a `wide_divisor` of "b c", a/b c is a/(b c)."""
    equations = _equations(parsed, parameters, named)
    defined = {loosely(e.name): e for e in equations if e.kind != "start"}
    names = [*parameters, *(e.name for e in equations if e.kind != "start")]
    formulas, context = Formulas(names, wide_divisor), _context(equations, parameters, named)
    system = System({}, dict(parameters), {}, {})
    for equation in equations:
        line, name, is_slope = f"line {equation.line}", equation.name, equation.kind == "slope"
        with at(line):
            formula = _without_arguments(equation.right, defined)
            ambiguities.check_numbers(formula, context.names)
            terms = formulas.terms(formula)
            ambiguities.check_names(formulas.text, context, is_slope=is_slope)
            for term in terms:
                ambiguities.check_fractions(term.text, context, is_slope=is_slope)
            value = checked(sympy.Add(*(term.value for term in terms)))
            for part in [term.value for term in terms] if is_slope else [value]:
                ambiguities.check_time(part, context, is_of_time=equation.is_of_time)
        if is_slope:
            system.slopes[name] = [Written(v, f"{line}, `{t[:80]}`") for v, t in terms]
        elif equation.kind == "definition":
            system.definitions[name] = Written(value, line)
        elif loosely(name) not in defined:
            raise InputError(f"{line}: {name} has a start, but no equation.")
        elif defined[loosely(name)].kind == "slope":
            system.formulas[defined[loosely(name)].name] = value
        elif value.is_number:
            system.initial[defined[loosely(name)].name] = float(value)
    system.doubts += map(_of_division, {divisor(t): t for t in formulas.unclear}.values())
    return system


def _of_division(term: str) -> Doubt:
    above, below = term.rpartition("/")[0], divisor(term)
    return Doubt(
        f"in `{term}`, only the one factor after the / divides",
        "all of them do",
        above + "/" + re.sub(r"^(\(.*?\)|[\w.^]+) *", r"\1 * ", below),
        f"{above}/({below})",
        wide_divisor=below,
    )
