"""Text that can mean two things. Each check asks, by raising an error that gives the fix."""

import re
from collections.abc import Collection
from typing import NamedTuple

import sympy

from odes.declaration.expressions import TIME
from odes.errors import InputError


class Context(NamedTuple):
    """What is known of the whole text."""

    names: Collection[str]
    states: Collection[str]
    cases: Collection[str]
    constants: Collection[str]  # names whose value is a number
    totals: Collection[str]  # defined as sums of states
    has_waves: bool  # sin or cos
    pi_is_usual: bool  # it was given as 3.14
    is_flattened: bool  # a derivative has lost its fraction bar


def check_numbers(text: str, names: Collection[str]) -> None:
    """Exponents that a PDF has lowered, and a letter that may be an exponent's."""
    if match := re.search(r"(?<![\w.^])10(-\d+|(?<=\* 10) -\d+|(?<=\*10) -\d+)(?![\w.])", text):
        raise InputError(
            f"`{match[0]}` looks like a power of ten that has lost its ^. Write "
            f"10^({match[1].strip()}), or put spaces round the minus"
        )
    for match in re.finditer(r"(?<![\w.])([\d.]+)([eE])([+-]\d+)", text):
        mantissa, letter, exponent = match.groups()
        if letter in names and mantissa != "1" and match[0] != text.strip():
            raise InputError(
                f"`{match[0]}` can be a number, or have {letter} in it. Write {mantissa}*10^"
                f"({exponent}), or {mantissa} {letter} {exponent[0]} {exponent[1:]}"
            )


def _outside_functions(text: str) -> str:
    depth, kept = 0, []
    for piece in re.findall(r"@(?!frac)[a-z]+ *[(\[{]|.", text):
        if depth or piece[1:]:
            depth += (piece[-1] in "([{") - (piece in ")]}")
        else:
            kept.append(piece)
    return "".join(kept)


def check_names(text: str, context: Context, *, is_slope: bool) -> None:
    """`text` is spelt out, with each name apart and a @ before each function."""
    names, outside = context.names, _outside_functions(text)
    if "e" in names and re.search(r"\be *\^(?! *[({]?[\d.]+[)}]?(?![\w.]))", text):
        raise InputError(
            "e has a value, and is also raised to a power. Write exp(...), or rename e"
        )
    if "e" not in names and re.search(r"\be\b(?! *\^)", text):
        raise InputError("e has no value. Give it one; or for the exponential, write exp(...)")
    if "pi" not in names and re.search(r"\bpi\b", outside) and (is_slope or not context.has_waves):
        raise InputError("pi has no value. Give it one in `parameters`, even if that is 3.14159")
    for name in {"pi", "t"}.intersection(names):
        waves = re.findall(r"@(?:sin|cos) *[(\[{][^@]*?[)\]}]", text)
        is_in_wave = any(re.search(rf"\b{name}\b", wave) for wave in waves)
        if is_in_wave and not (name == "pi" and context.pi_is_usual):
            raise InputError(f"{name} has a value of its own, and is also in a wave. Rename it")
    for match in re.finditer(r"\b(\w+) ?\( ?(\w+)((?: ?, ?\w+)*) ?\)", text):
        name, argument, others = match.groups()
        is_of_people = argument in context.states or argument in context.totals
        if name in context.constants and (is_of_people or others):
            raise InputError(
                f"`{match[0]}` could be a function or a product. If {name} is a constant, write "
                f"just {name}, or {name} * {argument}; if not, define it, as in "
                f"{match[0]} = k / {argument}"
            )
        if argument == "0" and (name in context.states or name in context.totals):
            raise InputError(f"`{match[0]}` is a starting value. Make that a parameter")


def check_fractions(term: str, context: Context, *, is_slope: bool) -> None:
    """A PDF drops fraction bars, and the brackets that they stood for."""
    if re.search(r"/ ?1(?![\w.^])", term):
        raise InputError(f"`{term}` divides by 1. Put brackets round all that is below the line")
    if "/" in term or "frac" in term or "^" in term:
        return
    bare = re.sub(r"\([^()]*\)", lambda bracket: bracket[0].replace(" ", "\0"), term)
    *above, last = re.split(r"(?<![-+*]) (?![-+*])", bare.strip())
    people = [word for word in re.findall(r"\w+", " ".join(above)) if word in context.states]
    has_case = any(word in context.cases for word in people)
    is_incidence = has_case and (len(people) > 1 or not is_slope)
    is_size = last in context.totals or (context.is_flattened and last not in context.states)
    if is_incidence and is_size:
        raise InputError(
            f"`{term}` looks like a fraction that has lost its bar. Write / before "
            f"{last.replace(chr(0), ' ')}, or * if it does multiply"
        )


def check_time(value: sympy.Expr, context: Context, *, is_of_time: bool) -> None:
    """A lone t among rates is a parameter whose value was forgotten."""

    def is_lone(node: sympy.Expr) -> bool:
        if node.is_Mul and TIME in node.args and any(str(a) in context.states for a in node.args):
            return True
        if node.is_Add and (node == 1 - TIME or (TIME in node.args and _has_a_plain_rate(node))):
            return True
        return (node.is_Add or node.is_Mul) and any(map(is_lone, node.args))

    if not is_of_time and is_lone(value):
        raise InputError(
            "t has no value. Give it one; or if it is the time, define the rate as a function of "
            "it, as in g(t) = t + k"
        )


def _has_a_plain_rate(total: sympy.Expr) -> bool:
    others = (term for term in total.args if term != TIME)
    return any(term.free_symbols and not term.could_extract_minus_sign() for term in others)
