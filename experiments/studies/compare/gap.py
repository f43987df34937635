"""Split the runs' gap from the paper's ODE into what the network does and what chance does."""

import numpy as np
import pandas as pd

from experiments.estimates import Estimate
from experiments.studies.compare.verdict import Evidence
from odes import Scenario


def split_gap(paper: Evidence, pairs: Evidence) -> pd.DataFrame:
    """By group, in the year in which the two ODEs are furthest apart, which no run has a say in."""
    rows, mean = [], paper.runs.estimate()
    for group, name in enumerate(paper.groups):
        effect = pairs.ode[:, group] - paper.ode[:, group]
        time = int(np.nan_to_num(np.abs(effect)).argmax())
        rest = Estimate(*(end[time, group] - pairs.ode[time, group] for end in mean))
        rows.append(
            {
                "group": name,
                "year": paper.times[time],
                "total": mean.value[time, group] - paper.ode[time, group],
                "network": effect[time],
                **rest.columns("chance"),
            }
        )
    return pd.DataFrame(rows)


def gap_words(gaps: pd.DataFrame, scenario: Scenario) -> str:
    row = gaps.loc[gaps.network.abs().fillna(0).idxmax()]
    chance = Estimate(row.chance, row.chance_low, row.chance_high)
    rules = f" and the rules of {scenario.spec.subclass.name}" if scenario.spec.subclass else ""
    return (
        f"In year {row.year:.4g}, prevalence ({row.group}) is {row.total:+.3g} from the paper's "
        f"ODE. Of that, {row.network:+.3g} is the {scenario.spec.beyond_ode}, by the pair ODE. The "
        f"rest, {chance.words('+.2g')}, is chance in a population of this size, with any error "
        f"of the pair approximation{rules}."
    )
