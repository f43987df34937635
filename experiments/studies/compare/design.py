"""How many runs decide a comparison. They are chosen beforehand, so intervals keep their level."""

import numpy as np

from abm.shared.limits import Size
from experiments.estimates import Moments
from experiments.results.subject import Subject
from experiments.running.runner import Runner
from experiments.studies.compare.record import FEWEST_IF_STEADY, FEWEST_RUNS
from experiments.studies.compare.verdict import Evidence, runs_needed
from odes.values import Array

_PLENTY = 50
_FOR_A_REFINEMENT = 3.0  # seconds that a verdict on the second ODE may cost


def default_runs(runner: Runner, size: Size, blank: Evidence, refined: Array | None) -> int:
    """`blank` has no runs yet, and `refined` is the prevalence in the second ODE, if any."""
    plan, pilot = runner.plan, blank
    if not blank.is_steady and (count := plan.pilot_runs(size)):
        prevalence, equations = Moments(), runner.scenario.equations
        trial = plan.trial("pilot", runner.scenario, count, blank.times, size=size)
        for batch in runner.executor.stream(trial):
            prevalence.add(equations.prevalence(batch["counts"]))
        pilot = blank._replace(runs=prevalence, extinct_at=np.zeros(count))
    if pilot is blank and np.isnan(blank.expected_sd).all():
        return plan.runs_for_a_look([size], least=FEWEST_RUNS, plenty=_PLENTY)
    needed = runs_needed(pilot, refined)
    both = needed if refined is None else max(needed, runs_needed(pilot._replace(ode=refined)))
    is_within_reach = plan.seconds(both, size) <= _FOR_A_REFINEMENT
    wanted = both if is_within_reach else max(needed, plan.affordable_runs(1, size))
    least = FEWEST_IF_STEADY if blank.is_steady and plan.seconds(1, size) > 1 else FEWEST_RUNS
    runs = plan.enough_runs(wanted, [size], "A sure verdict", least=least, plenty=_PLENTY)
    if runs < both and not plan.shortfall:
        plan.note_shortfall(
            both, [size], f"A sure verdict on the {Subject.of(runner.scenario).theory} too"
        )
    return runs
