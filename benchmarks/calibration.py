"""Whether `fit`'s 95% intervals hold the truth as often as they should.

Run it as `python -m benchmarks.calibration [DATA SETS]`.
"""

import sys
import warnings

import loky
import numpy as np
import pandas as pd
from scipy import stats

import hivabm
from experiments.estimates import wilson

TOWN = hivabm.scenario(
    "bridge-art", scale=10, init={"I_c": 0, "I_sw": 5}, years=15, trends={"tau": None}
)
YEARS, GROUPS, TESTED = list(range(1990, 2001, 2)), ("FSWs", "clients"), 300
RANGE = (10, 60)  # of C_c


def surveys_from(case: hivabm.Scenario, rng: np.random.Generator) -> pd.DataFrame:
    """Of one exact run."""
    run = hivabm.simulate(case, engine="counts", seed=int(rng.integers(2**32)), times=YEARS)
    equations = case.equations
    shares = equations.prevalence(run.series[list(equations.names)].to_numpy())
    rows = [
        (year, group, rng.binomial(TESTED, by_group[equations.groups.index(group)]), TESTED)
        for year, by_group in zip(YEARS, shares, strict=True)
        for group in GROUPS
    ]
    return pd.DataFrame(rows, columns=["year", "group", "positive", "tested"])


def trial(number: int) -> dict[str, float]:
    """The truth is drawn from the prior, so that exact intervals would hold it 95% of the time."""
    rng = np.random.default_rng(number)
    while True:  # nobody fits surveys that found no case; choosing by the data biases nothing
        truth = rng.uniform(*RANGE)
        if (data := surveys_from(TOWN.change(set={"C_c": truth}), rng)).positive.any():
            break
    options = {"runs": 1, "seed": number, "workers": 1, "progress": False}
    with warnings.catch_warnings(action="ignore"):
        fit = hivabm.fit(TOWN, data, {"C_c": RANGE}, **options)
    row = {"truth": truth} | {k: fit["parameters"]["C_c"][k] for k in ("median", "low", "high")}
    if fit["converged"]:
        row["rank"] = (fit.tables["draws"].C_c < truth).mean()
    print(number, fit["likelihood"], {k: v and round(v, 2) for k, v in row.items()}, flush=True)
    return row


if __name__ == "__main__":
    sets = int(sys.argv[1]) if sys.argv[1:] else 40
    table = pd.DataFrame(loky.get_reusable_executor().map(trial, range(sets))).dropna()
    held = int(table.truth.between(table.low, table.high).sum())
    print(f"{len(table)} of {sets} fits converged, and {held} of their intervals held the truth:")
    print(wilson(held, len(table)).percent)
    print(
        f"The truth's ranks are uniform with p = {stats.kstest(table['rank'], 'uniform')[1]:.2f}."
    )
