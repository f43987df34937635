"""Design a weighted ensemble round the likeliest path to extinction, and judge what it gives."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from abm.shared.batch import Splitting
from abm.shared.limits import Size
from experiments.estimates import Estimate, Moments
from experiments.running.runner import Runner
from experiments.studies.persistence.record import Effort, ExtinctionTime, Replicates
from experiments.studies.persistence.regime import Regime
from odes.theory.wkb import OptimalPath
from odes.values import Array

REPLICATES = 12
_WINDOWS = 8  # in which a replicate's hazard is recorded, after its burn-in
_MOST_ACTION = 600  # past it, weights would underflow
_COPIES = 16, 96  # at each milestone
_FEWEST_EFFECTIVE = 12  # windows, of all the replicates'


class Design(NamedTuple):
    plan: Splitting
    times: Array  # the end of the burn-in, then of each window
    events: float  # in one replicate


def _milestones(path: OptimalPath) -> tuple[Array, Array]:
    """Planes across the path, square to its momentum, about one unit of action apart.

    They are flat in the counts' square roots, in which noise is the same size everywhere. Planes
    flat in the counts themselves gave Kaur's model more variance, most of all on short stretches.
    """
    count = max(int(path.actions[-1]), 8)
    levels = path.actions[-1] * np.arange(1, count + 1) / (count + 0.5)
    normals, points = (
        np.column_stack([np.interp(levels, path.actions, column) for column in rows.T])
        for rows in (path.momenta, path.states)
    )
    normals = normals * np.sqrt(points + 1)
    offsets = (normals * np.sqrt(points + 1)).sum(axis=1)
    # Where the path bends, a plane may cut it much earlier too, and would then mark no progress.
    passed = np.sqrt(path.states + 1) @ normals.T >= offsets
    sound = path.actions[passed.argmax(axis=0)] > levels - 2 * levels[0]
    return normals[sound], offsets[sound]


def design(regime: Regime, effort: float, most_events: float) -> Design | None:
    """None where no useful estimate can be afforded."""
    path, rate = regime.optimal_path, regime.yearly.events
    assert path
    # For an interval of about 10%; the factor is from trials on SIS and Kaur's model.
    needed = 16_000 * max(path.action, 8) ** 2 * rate / path.pace
    if path.action > _MOST_ACTION or needed > 8 * most_events * max(effort, 1):
        return None
    budget = effort * min(needed, most_events) / REPLICATES
    normals, offsets = _milestones(path)
    setting_out = np.interp(min(0.01, path.action / 100), path.actions, path.years)
    journey = path.years[-1] - setting_out
    # Short enough that progress seldom skips a milestone, but worth the cost of resampling.
    stretch = min(np.clip(60 / rate, 0.7 / path.pace, 1.5 / path.pace), journey / 20)
    stretch = float(f"{stretch:.2g}")
    burn_in = math.ceil(1.3 * journey / stretch)
    shares = np.append(2, np.ones(len(offsets), dtype=int))  # most weight is at the first
    each = shares.sum() * rate * stretch  # events in a stretch, for one copy at each milestone
    copies = int(np.clip(budget / (each * burn_in * 9), *_COPIES))
    measured = max(budget / (each * copies) - burn_in, 2 * burn_in)
    ends = burn_in + math.ceil(measured / _WINDOWS) * np.arange(_WINDOWS + 1)
    events = each * copies * ends[-1]
    if events * REPLICATES > 1.5 * most_events * max(effort, 1):
        return None
    plan = Splitting(regime.carriers, normals, offsets, copies * shares, stretch)
    return Design(plan, stretch * ends, events)


def by_splitting(
    runner: Runner, name: str, regime: Regime, effort: Effort, runs: int | None
) -> ExtinctionTime:
    plan, patient = runner.plan, effort._replace(is_patient=True)
    chosen = design(regime, effort.factor, plan.affordable(effort.seconds))
    if chosen is None:
        if longer := design(regime, effort.factor, plan.affordable(patient.seconds)):
            seconds = REPLICATES * longer.events / plan.affordable(1)
            reason = "extinction is too rare for a quick answer"
            return ExtinctionTime("splitting", reason=reason, patient_seconds=seconds)
        return ExtinctionTime(
            "splitting", reason="extinction is too rare even for splitting to reach"
        )
    start = regime.start.replaced(years=float(chosen.times[-1]))
    size = Size(regime.yearly.people, chosen.events)
    ensemble = runner.plan.ensemble(
        name, start, runs or REPLICATES, chosen.times, size=size, splitting=chosen.plan
    )
    (lost,) = runner.executor.gather([ensemble], lambda _, batch: batch["hazard"][:, 1:, 0])
    return estimate(lost / np.diff(chosen.times), chosen.times)


def estimate(hazards: Array, times: Array) -> ExtinctionTime:
    """`hazards` are a year, as [replicate, window]. Only the replicates are independent."""
    count = len(hazards)
    if not (np.isfinite(hazards).all() and hazards.any(axis=1).all()):
        return ExtinctionTime(
            "splitting", reason="in some replicates no weight, or all of it, died out"
        )
    level = hazards.mean()
    relative = hazards / level  # or their squares could underflow
    spread = stdtrit(count - 1, 0.975) * Moments(relative.mean(axis=1)).se
    seen = Replicates(times, relative)
    if relative.size / (relative**2).mean() < _FEWEST_EFFECTIVE or spread > math.log(3):
        reason = "the weights degenerated: a few copies carry most of the estimate"
        return ExtinctionTime("splitting", reason=reason, evidence=seen)
    half = hazards.shape[1] // 2
    drift = Moments(relative[:, : half // 2].mean(axis=1) - relative[:, half:].mean(axis=1))
    if abs(drift.mean) > drift.margin(0.998):
        return ExtinctionTime(
            "splitting", reason="the flux into extinction had not settled", evidence=seen
        )
    years = Estimate(*(math.exp(sign * spread) / level for sign in (0, -1, 1)))
    return ExtinctionTime("splitting", years, evidence=seen)
