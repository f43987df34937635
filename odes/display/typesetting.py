"""Expressions in LaTeX."""

from collections.abc import Iterable

import sympy
from sympy.printing.conventions import split_super_sub
from sympy.printing.latex import LatexPrinter, greek_letters_set, tex_greek_dictionary

TILDE = "~"  # marks a name of ours that the model has taken; no user's name has one


def _letter(part: str) -> str:
    if part.endswith(TILDE):
        return rf"\tilde{{{_letter(part.removesuffix(TILDE))}}}"
    if part.lower() in greek_letters_set or part in tex_greek_dictionary:
        return str(tex_greek_dictionary.get(part, rf"\{part}" if part.islower() else part))
    return part


class _Printer(LatexPrinter):
    """SymPy's own reads the end of a name as an accent or a font: `local` is a script `lo`."""

    def _print_Symbol(self, symbol: sympy.Symbol, style: str = "plain") -> str:
        name, above, below = split_super_sub(symbol.name)
        marks = (
            f"{mark}{{{','.join(map(_letter, parts))}}}"
            for mark, parts in (("^", above), ("_", below))
            if parts
        )
        return _letter(name) + "".join(marks)


def as_latex(expression: sympy.Expr) -> str:
    return str(_Printer({"mul_symbol": r"\,"}).doprint(expression))


def aligned(lines: Iterable[tuple[str, str]]) -> str:
    rows = " \\\\\n".join(f"{left} &= {right}" for left, right in lines)
    return f"\\begin{{aligned}}\n{rows}\n\\end{{aligned}}"
