"""A few runs of the Mesa agents, held against the ensemble that a faster engine made."""

from dataclasses import replace

import numpy as np
import pandas as pd

from abm.shared.engine import MESA
from abm.shared.limits import QUICK, Size
from experiments.estimates import quantiles
from experiments.running.runner import Runner
from experiments.studies.compare.record import MesaRuns
from odes.values import Array

_SECONDS, _MOST = 2.0, 10
_FALSE_ALARM = 0.01


def affordable(runner: Runner, size: Size) -> int:
    """As many as two seconds allow; or one, if that is not much longer."""
    each = runner.plan.seconds(1, size, engine=MESA)
    return max(min(int(_SECONDS / each), _MOST), int(each <= 1.2 * QUICK))


def simulate(runner: Runner, size: Size, count: int, times: Array, ensemble: Array) -> MesaRuns:
    """`ensemble` is the other runs' prevalence, as [run, time, group]."""
    equations = runner.scenario.equations
    trial = runner.plan.trial("Mesa", runner.scenario, count, times, size=size)
    trial = runner.plan.over_draws(trial._replace(job=replace(trial.job, engine=MESA)))
    batches = runner.executor.stream(trial)
    prevalence = np.concatenate([equations.prevalence(batch["counts"]) for batch in batches])
    return against(prevalence, ensemble, times, equations.groups, runner.plan.seed)


def against(
    prevalence: Array, ensemble: Array, times: Array, groups: tuple[str, ...], seed: int
) -> MesaRuns:
    """By a permutation test: if the engines agree, any few of all the runs are as likely."""
    count, pooled = len(prevalence), np.concatenate([prevalence, ensemble])
    band = quantiles(pooled, [0.025, 0.975])
    inside = ~((pooled < band[0] - 1e-12) | (pooled > band[1] + 1e-12))
    shares, rng = inside[:, 1:].mean(axis=(1, 2)), np.random.default_rng(seed)
    by_chance = np.array([rng.choice(shares, count, replace=False).mean() for _ in range(1999)])
    as_low = (1 + (by_chance <= shares[:count].mean() + 1e-12).sum()) / 2000
    keys = pd.MultiIndex.from_product([range(count), times, groups], names=["run", "year", "group"])
    low, high = (np.broadcast_to(edge, prevalence.shape).ravel() for edge in band)
    table = keys.to_frame(index=False).assign(
        prevalence=prevalence.ravel(), band_low=low, band_high=high, in_band=inside[:count].ravel()
    )
    means = float(shares[:count].mean()), float(shares[count:].mean())
    return MesaRuns(prevalence, band, *means, bool(as_low > _FALSE_ALARM), table)
