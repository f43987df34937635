"""What `reproduce` finds."""

from typing import Any, NamedTuple

import pandas as pd

from experiments.results.charts import Chart


class Formulas(NamedTuple):
    """A paper's R0 beside ours."""

    row: dict[str, Any]
    lines: list[tuple[str, str]]  # in LaTeX


class Reproduction(NamedTuple):
    runs: int
    checks: pd.DataFrame
    figures: dict[str, list[Chart]]  # by paper: redrawing them is part of the reproduction
    formulas: list[Formulas]
