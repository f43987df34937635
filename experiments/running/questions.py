"""An open question about a paper's equations, in words and as JSON."""

from functools import partial
from typing import Any

from experiments.digits import percent, significant
from odes.theory.readings import Difference, OpenQuestion


def _both(difference: Difference) -> str:
    quantity, of, year, *values = difference
    in_digits = partial(significant, digits=4) if quantity in ("r0", "partners") else percent
    ours, theirs = ("undefined" if value is None else in_digits(value) for value in values)
    what = {
        "r0": "R0",
        "partners": f"the mean number of partners in {of}",
        "extinction": f"the chance that a case in {of} dies out",
        "prevalence": f"the ODE's prevalence among {of}",
    }[quantity]
    return f"{what}{'' if year is None else f' in year {year:g}'} is {theirs}, not {ours}"


def in_words(question: OpenQuestion) -> str:
    reading, where = question.reading, (f" in {question.in_what}" if question.in_what else "")
    return (
        f"Open question: {reading.taken}. If {reading.otherwise}, then{where} "
        f"{'; '.join(map(_both, question.differences))}. For that reading, write "
        f"`{reading.change}`. To keep this one, write `{reading.keep}`."
    )


def as_data(question: OpenQuestion) -> dict[str, Any]:
    differences = [
        {"quantity": d.quantity, "of": d.of or None, "year": d.year}
        | {"value": d.ours, "other_value": d.theirs}
        for d in question.differences
    ]
    lines = {"keep": question.reading.keep, "change": question.reading.change}
    return {"question": in_words(question), **lines, "differences": differences}
