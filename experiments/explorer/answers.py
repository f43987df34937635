"""What the page asks for. Each run is made whole, and the page then plays it back."""

import contextlib
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from abm.engines import run_batch, simulate
from abm.shared.batch import Job, Stop
from abm.shared.engine import MESA, Engine
from abm.shared.history import History
from abm.shared.limits import MOST_RUNS, fastest_engine
from experiments.digits import percent, significant
from experiments.estimates import wilson
from experiments.explorer.controls import Chosen, Controls, seconds_on_mesa
from experiments.running.call import command
from experiments.studies.extinction.theories import branching_theories
from odes import InputError, Scenario, values
from odes.scenario.warnings import scenario_warnings
from odes.theory.interface import theory_for
from odes.theory.ode import output_times
from odes.values import Array

SEED, BATCH, _POINTS = 1, 100, 201


def _bands(case: Scenario) -> list[str]:
    """The groups, with those who pair side by side."""
    equations, links = case.equations, nx.Graph()
    links.add_nodes_from(equations.groups)
    for layer in equations.layers.values():
        first, second = (
            [equations.compartments[c].group for c in side] for side in (layer.first, layer.second)
        )
        links.add_edges_from((a, b) for a in first for b in second if a != b)
    order = list(nx.utils.cuthill_mckee_ordering(links))
    return min(order, order[::-1], key=lambda groups: equations.groups.index(groups[0]))


def _places(couples: pd.DataFrame, people: int, end: float) -> Array:
    """From 0 to 1, across the page: beside their longest partner, so that lines are short."""
    places, is_placed = np.random.default_rng(0).random(people), np.zeros(people, dtype=bool)
    longest = np.argsort(couples.formed_at - couples.ended_at.fillna(end), kind="stable")
    for a, b in couples[["first", "second"]].to_numpy()[longest].tolist():
        if not (is_placed[a] and is_placed[b]):
            places[a] = places[b] = places[b if is_placed[b] else a]
            is_placed[a] = is_placed[b] = True
    return places.round(3)


def _lives(history: History, case: Scenario) -> dict[str, Any]:
    events = history.events()
    couples = history.partnerships()
    kinds, names = pd.factorize(events.event + (" (" + events.layer + ")").fillna(""))
    people = int(case.start.sum() + events["from"].isna().sum())
    return {
        "start": case.start,
        "places": _places(couples, people, case.end),
        "event_names": list(names),
        "events": {
            "year": events.year.to_numpy().round(4),
            "person": events.person.to_numpy(dtype=float),
            "event": kinds.astype(float),
            "to": pd.Index(case.equations.names).get_indexer(events["to"]).astype(float),
            "other": events.other.fillna(-1).to_numpy(dtype=float),
        },
        "couples": {
            "first": couples["first"].to_numpy(dtype=float),
            "second": couples["second"].to_numpy(dtype=float),
            "from": couples.formed_at.to_numpy().round(4),
            "until": couples.ended_at.fillna(case.end + 1).to_numpy().round(4),
        },
    }


def _engine_for_a_batch(case: Scenario) -> Engine:
    return MESA if BATCH * seconds_on_mesa(case) < 3 else fastest_engine(case)


def _repeating(chosen: Chosen, runs: int) -> str:
    engine = _engine_for_a_batch(chosen.scenario).name
    options = {"runs": runs, "engine": engine, "seed": SEED}
    return command("extinction", {"scenario": chosen.source, **chosen.changes, **options})


def one_run(controls: Controls, asked: dict[str, Any]) -> dict[str, Any]:
    chosen, number = controls.chosen(asked), values.whole(asked.get("run"), "run", high=MOST_RUNS)
    case, scenario, r0 = chosen.scenario, chosen.scenario, None
    times, equations = output_times(case, _POINTS), scenario.equations
    run = simulate(case, engine=MESA.name, seed=SEED, run=number, times=times)
    with contextlib.suppress(InputError):
        r0 = scenario.threshold_rates().r0()
    changes = "".join(
        f", {key}={value!r}" for key, value in chosen.changes.items() if value is not None
    )
    return {
        "r0": r0,
        "years": times,
        "groups": [{"name": name, "colour": scenario.colours[name]} for name in equations.groups],
        "bands": _bands(case),
        "compartments": [
            {
                "name": c.name,
                "group": None if c.counter else c.group,
                "stage": c.stage,
                "infected": c.infected,
            }
            for c in equations.compartments
        ],
        "prevalence": equations.prevalence(run.series[list(equations.names)].to_numpy()).T,
        "ode": theory_for(case).mean_field.path(times).prevalence.T,
        "extinct_at": run.extinct_at,
        "warnings": list(scenario_warnings(scenario)),
        "python": (
            f"case = hivabm.scenario({chosen.source!r}{changes})\n"
            f'hivabm.simulate(case, engine="mesa", seed={SEED}, run={number}).plot()'
        ),
        "command": _repeating(chosen, BATCH),
        **_lives(run.history, case),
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
    before, ended = (values.whole(n, "runs", high=MOST_RUNS) for n in asked["first"])
    case, stop = chosen.scenario, None if chosen.scenario.cases_can_return else Stop()
    job = Job(case, _engine_for_a_batch(case), output_times(case, _POINTS)[::4], SEED, stop=stop)
    batch = run_batch(job, before, BATCH)
    ended, runs = ended + int(np.isfinite(batch.extinct_at).sum()), before + BATCH
    return {
        "runs": runs,
        "died_out": ended,
        "share": wilson(ended, runs).percent,
        "paths": case.equations.prevalence(batch["counts"]).transpose(2, 0, 1).round(4),
        "command": _repeating(chosen, runs),
    }
