"""How much of a gap on dated contacts is who meets whom, and how much is when."""

from dataclasses import replace

import numpy as np
import pandas as pd

from experiments.estimates import Z95, Estimate, Moments
from experiments.running.study import Study
from experiments.studies.arms import affordable_runs
from experiments.studies.compare.record import Gap
from odes import Scenario
from odes.scenarios.graphs import in_order
from odes.scenarios.scenario import respecified

_SECONDS = 2.5  # for each kind of contacts
_WELL_MIXED = "well mixed"


def _with_contacts(scenario: Scenario, kind: str) -> Scenario:
    """Only the contacts within the run are merged."""
    spec, network = scenario.spec, dict(scenario.spec.network)
    if kind == _WELL_MIXED:
        return respecified(
            scenario, network={n: network[n] for n in network if n not in spec.dated}
        )
    for name, dated in spec.dated.items():
        if graph := network[name].graph:
            network[name] = replace(
                network[name], graph=replace(graph, edges=in_order(dated.pairs))
            )
    within = respecified(scenario, network=network)
    return within.change(network={name: {"contacts": kind} for name in spec.dated})


def split_by_timing(study: Study, gap: Gap, runs: int) -> pd.DataFrame:
    """In steps from the ODE, by way of well-mixed runs and the other contacts, to the runs."""
    scenario, steps = study.scenario, {"ODE": (gap.ode, 0.0)}
    is_dated = any(layer.contacts == "dated" for layer in scenario.spec.network.values())
    for kind in (_WELL_MIXED, "merged", "shuffled")[: 2 + is_dated]:
        variant, prevalence = _with_contacts(scenario, kind), Moments()
        count = max(int(min(affordable_runs(variant, _SECONDS), max(runs, 64))), 10)
        count = min(count, runs) if scenario.spec.subclass else count  # whose rules stay in
        trial = study.plan.trial(kind.replace(" ", "-"), variant, count, np.array([gap.year]))
        for batch in study.executor.stream(trial):
            prevalence.add(
                scenario.spec.equations.prevalence(batch["counts"][:, 0])[:, gap.place[1]]
            )
        steps[kind] = prevalence.mean, prevalence.se
    steps["dated" if is_dated else "shuffled"] = gap.mean, gap.se
    spec = scenario.spec
    has_more = spec.subclass or spec.durations or spec.network.keys() - spec.dated.keys()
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
