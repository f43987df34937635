"""R0's derivation, as text and as LaTeX."""

import re
from dataclasses import dataclass
from typing import Any

import sympy

from odes.declaration.expressions import as_text
from odes.display.typesetting import aligned, as_latex
from odes.theory.formula.algebra import size_of

_WIDEST = 8  # columns of a matrix that a page can hold


@dataclass(frozen=True, repr=False)
class R0Derivation:
    """All are SymPy objects. Entry [i, j] of a matrix is what a case in j does to i."""

    expression: sympy.Expr | None  # R0 in the parameters alone, less those `held_fixed`
    short: sympy.Expr | None  # R0 in short names; None with no closed form
    where: dict[sympy.Symbol, sympy.Expr]  # those names
    disease_free: dict[str, sympy.Expr]  # by compartment
    infectious: tuple[str, ...]  # the rows and columns of F and V
    F: sympy.ImmutableMatrix
    V: sympy.ImmutableMatrix
    first_stages: tuple[str, ...]  # those of K
    K: sympy.ImmutableMatrix  # F V^-1, among the compartments in which a case can begin
    characteristic: sympy.Expr  # R0 is its largest root
    held_fixed: dict[str, float]  # the parameters at whose values alone it was found to hold

    @property
    def why_open(self) -> str:
        """Why there is no `expression`."""
        if self.short is None:
            return "R0 is the largest root of a polynomial that has no short solution."
        return "R0 is too long to write out, or needs a disease-free state with no closed form."

    def _names_in(self, *expressions: Any) -> dict[sympy.Symbol, sympy.Expr]:
        used = set().union(*(each.free_symbols for each in expressions))
        for name in reversed(self.where):
            used |= self.where[name].free_symbols if name in used else set()
        # From the top down, and in order within each letter.
        heads = [name.name.rstrip("0123456789") for name in reversed(self.where)]
        in_order = sorted(used & self.where.keys(), key=list(self.where).index)
        in_order.sort(key=lambda name: heads.index(name.name.rstrip("0123456789")))
        return {name: self.where[name] for name in in_order}

    def text(self) -> str:
        """R0 alone, and the names in it."""
        if self.short is None:
            rows = "; ".join(", ".join(map(as_text, row)) for row in self.K.tolist())
            line = f"R0 is the largest root of {self.characteristic} = 0, for K = [{rows}]"
        else:
            line = f"R0 = {as_text(self.short)}"
        shown = self.K if self.short is None else self.short
        names = self._names_in(shown)
        meanings = [f"{name} = {as_text(names[name])}" for name in names]
        used = shown.free_symbols.union(*(meaning.free_symbols for meaning in names.values()))
        meanings += [
            f"{count} is the count in {name} with nobody infected"
            for name, count in self.disease_free.items()
            if count in used and count.name.startswith(f"{name}_0")
        ]
        line += f", where {', '.join(meanings)}." if meanings else "."
        if self.held_fixed:
            values = ", ".join(f"{name} = {value:g}" for name, value in self.held_fixed.items())
            line += f" That holds only while {values}."
        return line

    def in_parameters(self) -> str | None:
        """`expression` as text. A long one is put together from its parts, which is far quicker."""
        if self.expression is None or size_of(self.expression) < 500:
            return None if self.expression is None else as_text(self.expression)
        texts = {name: f"({value!r})" for name, value in self.held_fixed.items()}

        def in_full(expression: Any) -> str:
            return re.sub(r"\w+", lambda name: texts.get(name[0], name[0]), as_text(expression))

        for name, meaning in self.where.items():
            texts[name.name] = f"({in_full(meaning)})"
        return in_full(self.short)

    def latex_lines(self, *, steps: bool) -> list[tuple[str, str]]:
        """The two sides of each equation. With `steps`, also F, V and the disease-free state."""
        shown: list[Any] = [self.K if self.short is None else self.short]
        if self.short is None:
            lines = [("0", as_latex(self.characteristic)), ("K", as_latex(self.K))]
        else:
            lines = [(r"\mathcal{R}_0", as_latex(self.short))]
        if steps:
            counts = [
                self.disease_free[name]
                for name in self.disease_free
                if self.disease_free[name] != 0
            ]
            places = (sympy.Symbol(name) for name, count in self.disease_free.items() if count != 0)
            lines.append(
                (
                    f"({', '.join(map(as_latex, places))})_0",
                    rf"\left({', '.join(map(as_latex, counts))}\right)",
                )
            )
            shown += counts
            for name, matrix in (("F", self.F), ("V", self.V)):
                shown.append(matrix)
                if matrix.cols <= _WIDEST:
                    order = ", ".join(as_latex(sympy.Symbol(each)) for each in self.infectious)
                    lines.append((rf"{name}({order})", as_latex(matrix)))
                else:
                    for (i, j), entry in sorted(matrix.todok().items()):
                        ends = (as_latex(sympy.Symbol(self.infectious[k])) for k in (i, j))
                        lines.append((f"{name}({', '.join(ends)})", as_latex(entry)))
        names = self._names_in(*shown)
        lines += [(as_latex(name), as_latex(names[name])) for name in names]
        for name, value in self.held_fixed.items():
            lines.append((rf"\text{{only while }}{as_latex(sympy.Symbol(name))}", f"{value:g}"))
        return lines

    def latex(self) -> str:
        """All of it, as an `aligned` block."""
        return aligned(self.latex_lines(steps=True))

    def __repr__(self) -> str:
        state = ", ".join(f"{n} = {as_text(x)}" for n, x in self.disease_free.items() if x != 0)
        names = self._names_in(self.F, self.V, *self.disease_free.values())
        return "\n".join(
            [
                self.text(),
                f"With nobody infected, {state}.",
                f"For {', '.join(self.infectious)}:",
                f"F = {self.F.tolist()}",
                f"V = {self.V.tolist()}",
                *(f"{name} = {as_text(names[name])}" for name in names),
            ]
        )

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"
