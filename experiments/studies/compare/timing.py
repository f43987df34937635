"""How much of a gap on dated contacts is who meets whom, and how much is when."""

import numpy as np
import pandas as pd

from experiments.estimates import Z95, Estimate, Moments
from experiments.running.runner import Runner
from experiments.studies.arms import affordable_runs
from experiments.studies.compare.record import Gap
from odes import Scenario

_SECONDS = 2.5  # for each kind of contacts
_WELL_MIXED = "well mixed"


def _with_contacts(scenario: Scenario, kind: str) -> Scenario:
    if kind == _WELL_MIXED:
        others = {name: each for name, each in scenario.network.items() if not each.is_replayed}
        return scenario.replaced(network=others)
    return scenario.change(network={name: {"contacts": kind} for name in scenario.dated})


def split_by_timing(runner: Runner, gap: Gap, runs: int) -> pd.DataFrame:
    """In steps from the ODE, by way of well-mixed runs and the other contacts, to the runs."""
    scenario, steps = runner.scenario, {"ODE": (gap.ode, 0.0)}
    is_dated = any(layer.contacts == "dated" for layer in scenario.network.values())
    for kind in (_WELL_MIXED, "merged", "shuffled")[: 2 + is_dated]:
        variant, prevalence = _with_contacts(scenario, kind), Moments()
        count = max(int(min(affordable_runs(variant, _SECONDS), max(runs, 64))), 10)
        count = min(count, runs) if scenario.subclass else count  # whose rules stay in
        trial = runner.plan.trial(kind.replace(" ", "-"), variant, count, np.array([gap.year]))
        for batch in runner.executor.stream(trial):
            prevalence.add(scenario.equations.prevalence(batch["counts"][:, 0])[:, gap.place[1]])
        steps[kind] = prevalence.mean, prevalence.se
    steps["dated" if is_dated else "shuffled"] = gap.mean, gap.se
    has_more = (
        scenario.subclass or scenario.durations or scenario.network.keys() - scenario.dated.keys()
    )
    first = "chance and the rest of the scenario" if has_more else "chance"
    rows, parts = [], (first, "who meets whom", "how often each pair meets", "when")
    for part, before, kind in zip(parts, steps, list(steps)[1:], strict=False):
        (mean, se), (earlier, earlier_se) = steps[kind], steps[before]
        change, margin = mean - earlier, Z95 * np.hypot(se, earlier_se)
        row = {"part": part, "group": gap.group, "year": gap.year, "contacts": kind}
        rows.append(
            row
            | Estimate(mean, mean - Z95 * se, mean + Z95 * se).columns("prevalence")
            | Estimate(change, change - margin, change + margin).columns("gap")
        )
    return pd.DataFrame(rows)
