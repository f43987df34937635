"""What the page asks for. Each run is made whole, and the page then plays it back."""

import contextlib
from typing import Any

import numpy as np

from abm.engines import run_batch, simulate
from abm.shared.batch import Job, Stop
from abm.shared.engine import MESA, Feature
from abm.shared.limits import MOST_RUNS, Load, choose_engine, expected_size, fastest_engine
from experiments.digits import percent, significant
from experiments.estimates import wilson
from experiments.explorer.controls import Chosen, Controls, seconds_on_mesa
from experiments.explorer.lives import bands, lives
from experiments.running.call import command
from experiments.running.executor import Executor
from experiments.running.plan import Plan
from experiments.running.runner import Runner
from experiments.studies.extinction.theories import Observed, branching_theories, discrepancy
from odes import InputError, Scenario, values
from odes.scenario.warnings import scenario_warnings
from odes.theory.interface import theory_for
from odes.theory.ode import output_times, whole_years
from odes.values import Array

SEED, BATCH, _POINTS = 1, 100, 201
_MOST_ON_MESA = 2.0  # seconds, for the run that plays
_PATHS = 30  # that are drawn of an approximate engine's runs


def _runner(case: Scenario) -> Runner:
    """With the engine that `extinction` would take for a batch."""
    plan, loads = Plan(case, SEED, None), [Load(expected_size(case), BATCH)]
    plan.spare_the_wait(loads, plan.quick_engine(case))
    plan.named_engine = choose_engine(case, plan.stand_in, loads)
    return Runner(plan, Executor("explore", None, 1, False))


def _repeating(chosen: Chosen, runs: int) -> str:
    options = {"runs": runs, "engine": _runner(chosen.scenario).plan.engine.name, "seed": SEED}
    return command("extinction", {"scenario": chosen.source, **chosen.changes, **options})


def _story(years: Array, cases: Array, r0: float | None) -> dict[str, str]:
    """What the ODE's curve does, which near its start need not be what R0 says."""
    first, peak, last = cases[0], cases.max(), cases[-1]
    path = f"Cases go from {significant(first)} to {significant(last)}"
    if peak < 1.02 * first + 1e-9:
        headline = "it does not grow"
    elif last < 0.9 * peak:
        headline = "it rises, and then falls"
        path += f", after a peak of {significant(peak)} in year {years[cases.argmax()]:.0f}"
    else:
        headline = "it grows"
    of_r0 = "This model has no R0." if r0 is None else f"R0 is {r0:.3g}."
    return {"headline": headline, "words": f"{of_r0} {path}. The ODE has no chance in it."}


def one_run(controls: Controls, asked: dict[str, Any]) -> dict[str, Any]:
    chosen, number = controls.chosen(asked), values.whole(asked.get("run"), "run", high=MOST_RUNS)
    scenario, r0 = chosen.scenario, None
    times, equations = output_times(scenario, _POINTS), scenario.equations
    is_quick = seconds_on_mesa(scenario) <= _MOST_ON_MESA
    engine = MESA if is_quick else fastest_engine(scenario, Feature.INDIVIDUALS)
    run = simulate(scenario, engine=engine.name, seed=SEED, run=number, times=times)
    counts, ode = (
        run.series[list(equations.names)].to_numpy(),
        theory_for(scenario).mean_field.path(times),
    )
    with contextlib.suppress(InputError):
        r0 = scenario.threshold_rates().r0()
    changes = "".join(
        f", {key}={value!r}" for key, value in chosen.changes.items() if value is not None
    )
    return {
        "r0": r0,
        "is_r0_held": chosen.is_r0_held,
        "version": chosen.version,
        "story": _story(times, ode.counts @ equations.infected, r0),
        "years": times,
        "people": counts @ ~equations.counters,
        "cases": counts @ equations.infected,
        "groups": [{"name": name, "colour": scenario.colours[name]} for name in equations.groups],
        "bands": bands(scenario),
        "compartments": [
            {
                "name": c.name,
                "group": None if c.counter else c.group,
                "stage": c.stage,
                "infected": c.infected,
            }
            for c in equations.compartments
        ],
        "prevalence": equations.prevalence(counts).T,
        "ode": ode.prevalence.T,
        "extinct_at": run.extinct_at,
        "warnings": list(scenario_warnings(scenario)),
        "python": (
            f"import hivabm\n\ncase = hivabm.scenario({chosen.source!r}{changes})\n"
            f'hivabm.simulate(case, engine="{engine.name}", seed={SEED}, run={number}).plot()'
        ),
        "command": _repeating(chosen, BATCH),
        **lives(run.history, scenario),
    }


def theory_of(controls: Controls, asked: dict[str, Any]) -> dict[str, Any]:
    """Apart from the run, since a network's takes some seconds."""
    case = controls.chosen(asked).scenario
    theory = theory_for(case)
    expected, _ = branching_theories(case, case, np.array([case.end]))
    chance, words, refined = expected.best_branching, [], None
    if theory.refinements:
        with contextlib.suppress(InputError):
            words.append(f"With the {theory.allows_for}, R0 is {significant(theory.r0())}.")
        path = theory.path(output_times(case, _POINTS))
        refined = None if path.reason else {"label": theory.label, "prevalence": path.prevalence.T}
    if chance is None:
        words.append(
            "There is no theory of that here. "
            f"{expected.no_branching[:1].upper()}{expected.no_branching[1:]}"
        )
    else:
        words.append("This is the branching approximation, which is for large populations.")
    return {
        "chance": "none" if chance is None else percent(chance),
        "words": " ".join(words),
        "refined": refined,
    }


def more_runs(controls: Controls, asked: dict[str, Any]) -> dict[str, Any]:
    """The next hundred of `extinction`'s runs. `first` is how many there are, and died out."""
    chosen = controls.chosen(asked)
    if asked.get("version", chosen.version) != chosen.version:
        return {"is_edited": True}
    before, ended = (values.whole(n, "runs", high=MOST_RUNS) for n in asked["first"])
    case, stop = chosen.scenario, None if chosen.scenario.cases_can_return else Stop()
    runner = _runner(case)
    job = Job(case, runner.plan.engine, output_times(case, _POINTS)[::4], SEED, stop=stop)
    drawn = counted = run_batch(job, before, BATCH if job.engine.exact else _PATHS)
    if not job.engine.exact:  # whose runs depend on their output times
        times = output_times(case, whole_years(case, 200))
        counted = run_batch(
            job.at(times if case.cases_can_return else times[-1:], stop), before, BATCH
        )
    ended, runs = ended + int(np.isfinite(counted.extinct_at).sum()), before + BATCH
    words = [f"That is {wilson(ended, runs).percent}."]
    if not job.engine.exact:
        words.append(f"These runs are approximate, from the {job.engine.name} engine.")
    expected, _ = branching_theories(case, case, np.array([case.end]))
    if cause := discrepancy(runner, case, expected, Observed(ended, runs, None)):
        words.append(f"The theory fails here: {cause}.")
    return {
        "runs": runs,
        "died_out": ended,
        "words": " ".join(words),
        "paths": case.equations.prevalence(drawn["counts"]).transpose(2, 0, 1).round(4),
        "command": _repeating(chosen, runs),
    }
