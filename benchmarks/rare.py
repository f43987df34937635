"""Extinction too rare to wait for."""

from collections.abc import Iterator

import numpy as np

import hivabm
from benchmarks.measure import Row, engine_seconds, seconds
from experiments.estimates import Z95
from experiments.studies.persistence.regime import Regime


def splitting() -> Iterator[Row]:
    """Both costs are scaled to an interval of 20%, as one over the square of its width."""
    case = hivabm.scenario("kaur-endemic", scale=0.1)
    options = {"method": "splitting", "workers": 1, "progress": False}
    hivabm.persistence(case, effort=0.001, seed=0, **options)  # compiles
    trials = [seconds(lambda s=s: hivabm.persistence(case, seed=s, **options), 1) for s in range(4)]
    years = 1 / np.mean([1 / result["mean_years"] for _, result in trials])
    widths = np.array([np.log(r["mean_years_high"] / r["mean_years"]) for _, r in trials])
    ours = np.mean([elapsed for elapsed, _ in trials]) * np.mean(widths**2) / np.log(1.2) ** 2
    elapsed, batch = engine_seconds(Regime(case).start.change(years=1000), "counts", 1024, 1)
    plain = elapsed / (1000 * len(batch)) * years * (Z95 / np.log(1.2)) ** 2
    what = f"Kaur's {years / 1e6:.1f} million years to extinction, to ±20%"
    yield Row(
        what,
        f"splitting {ours:.2g} s",
        f"plain `counts` runs {plain:.0f} s",
        f"{plain / ours:.0f}x",
    )
