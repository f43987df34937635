"""What `reproduce` finds."""

from typing import NamedTuple

import pandas as pd

from experiments.results.charts import Chart


class Reproduction(NamedTuple):
    runs: int
    checks: pd.DataFrame
    figures: dict[str, list[Chart]]  # by paper: redrawing them is part of the reproduction
