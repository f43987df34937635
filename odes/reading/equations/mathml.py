"""SBML's mathematics, from its tree. A formula string would turn some names into constants."""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import sympy

from odes.declaration.expressions import (
    COMPARISONS,
    FUNCTIONS,
    MOST_NESTING,
    OPAQUE,
    TIME,
    call,
    checked,
    number,
    power,
)
from odes.errors import InputError

_MOST_NODES = 300_000  # in a whole file, with its functions written out
_TINY = number(1e-200)


class MathReader:
    def __init__(self, sbml: Any, model: Any) -> None:
        self._sbml, self._nodes = sbml, 0
        self._functions = {
            function.getId(): function for function in model.getListOfFunctionDefinitions()
        }
        self._constants = {
            sbml.AST_NAME_TIME: TIME,
            sbml.AST_CONSTANT_E: number(math.e),
            sbml.AST_CONSTANT_PI: number(math.pi),
            sbml.AST_CONSTANT_TRUE: sympy.S.One,
            sbml.AST_CONSTANT_FALSE: sympy.S.Zero,
        }

    def read(self, node: Any, names: Mapping[str, sympy.Expr], calls: int = 0) -> sympy.Expr:
        sbml, self._nodes = self._sbml, self._nodes + 1
        if node is None:
            raise InputError("it has no formula")
        if self._nodes > _MOST_NODES or calls > MOST_NESTING // 3:
            raise InputError("with its functions written out, it is past the limit of size")
        kind, name = node.getType(), node.getName()
        if kind in self._constants:
            return self._constants[kind]
        if node.isNumber():
            return number(node.getValue())
        if kind == sbml.AST_NAME:
            if name not in names:
                raise InputError(f"it uses {name}, which the file does not define")
            return names[name]
        children = _operands(node) if kind in (sbml.AST_PLUS, sbml.AST_TIMES) else _children(node)
        parts = [self.read(child, names, calls) for child in children]
        if kind != sbml.AST_FUNCTION:
            return checked(self._operation(kind, name or "", parts))
        function = self._functions.get(name)
        if not function or function.getNumArguments() != len(parts):
            raise InputError(f"it calls {name}, which the file does not define in that form")
        arguments = {function.getArgument(i).getName(): part for i, part in enumerate(parts)}
        return self.read(function.getBody(), arguments, calls + 1)

    def _operation(self, kind: int, name: str, parts: list[sympy.Expr]) -> sympy.Expr:
        sbml = self._sbml
        if kind in (sbml.AST_PLUS, sbml.AST_TIMES):
            return (sympy.Add if kind == sbml.AST_PLUS else sympy.Mul)(*parts)
        if kind == sbml.AST_MINUS and len(parts) == 1:
            return -parts[0]
        if kind == sbml.AST_FUNCTION_DELAY:
            raise InputError("it has a delay. Add a stage for the wait, and give it `durations`")
        if len(parts) == 2:
            first, second = parts
            if kind == sbml.AST_MINUS:
                return first - second
            if kind == sbml.AST_DIVIDE:
                # Our own export writes 1/N as N / (N^2 + tiny).
                is_guarded = second == first * first + _TINY
                return (
                    power(first, -sympy.S.One)
                    if is_guarded
                    else first * power(second, -sympy.S.One)
                )
            if kind in (sbml.AST_POWER, sbml.AST_FUNCTION_POWER):
                return power(first, second)
            if kind == sbml.AST_FUNCTION_ROOT:
                return power(second, power(first, -sympy.S.One))
            if kind == sbml.AST_FUNCTION_LOG:
                return call("ln", second) * power(call("ln", first), -sympy.S.One)
        if name in COMPARISONS and len(parts) > 2:
            return call("and", *(call(name, *pair) for pair in pairwise(parts)))
        if name in (*FUNCTIONS, *OPAQUE) and parts:
            return call(name, *parts)
        raise InputError(f"it uses {name or 'an operation'} in a way that cannot be read")


def _children(node: Any) -> list[Any]:
    return [node.getChild(i) for i in range(node.getNumChildren())]


def _operands(node: Any) -> list[Any]:
    """libSBML nests a long sum or product two by two."""
    operands, waiting = [], [node]
    while waiting:
        part = waiting.pop()
        if part.getType() == node.getType():
            waiting += _children(part)[::-1]
        else:
            operands.append(part)
    return operands
