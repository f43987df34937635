"""Check a rate that a user has written, as a number, an expression or text."""

from collections.abc import Collection
from typing import Any

import sympy

from odes.declaration.expressions import TIME, with_decimals
from odes.declaration.formulas import Formulas
from odes.errors import InputError, shown

_FUNCTIONS = (sympy.exp, sympy.log, sympy.Min, sympy.Max, sympy.Abs)
TIME_HINT = (
    " A rate cannot depend on time. Declare a parameter, and give it a trend in the scenario: "
    "[trends] in a file, or trends= in Python."
)


def read_rate(rate: Any, names: Collection[str]) -> sympy.Expr:
    if isinstance(rate, str):
        try:
            parsed = Formulas(list(names)).value(rate)
        except InputError as error:
            raise InputError(f"the rate {shown(rate)} cannot be read: {error}.") from None
        rate = with_decimals(parsed.xreplace({TIME: sympy.Symbol("t")}))
    try:
        expression = sympy.sympify(rate, strict=True)  # strict: text is never evaluated
    except (sympy.SympifyError, TypeError, ValueError, AttributeError):
        expression = None
    if not isinstance(expression, sympy.Expr):
        raise InputError(f"the rate {shown(rate)} must be a number or SymPy expression.")
    for node in sympy.preorder_traversal(expression):
        if node.is_Symbol and (node.name not in names or node != sympy.Symbol(node.name)):
            hint = TIME_HINT if str(node).lower() in ("t", "time", "year") else ""
            raise InputError(f"the rate {rate} uses {node}, which is not declared.{hint}")
        plain = node.is_Symbol or node.is_Add or node.is_Mul or node.is_Pow
        if not (plain or (node.is_number and node.is_real) or isinstance(node, _FUNCTIONS)):
            raise InputError(
                f"the rate {rate} may use only arithmetic, exp, log, Abs, Min and Max."
            )
    return expression
