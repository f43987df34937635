"""The arms of `impact`: a scenario's programmes, alone and together, or a second scenario."""

import math
import os
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from abm.shared.engine import require
from abm.shared.limits import needs
from experiments.results.manifest import describe, essentials
from experiments.running.options import Options
from experiments.running.posterior import read_posterior
from experiments.running.store import model_class_of
from experiments.running.study import Study
from experiments.scenarios import scenario as read_scenario
from experiments.studies.arms import Arm
from experiments.studies.impact.record import ARMS, BASELINE, TOGETHER, Against
from odes import InputError, Scenario
from odes.scenario.interventions import Intervention
from odes.sources import Source

_OF_BOTH = ("scale", "years", "start_year")  # the other changes are what is being tried
_UNNAMED = "unnamed"


class Design(NamedTuple):
    arms: list[Arm]  # the baseline, everything together, then any programmes alone
    programmes: list[str]  # if there is only one, it has no arm of its own
    first_change: float
    against: Against | None = None
    # If the arms have different rules, only their runs show when those first act.
    parts_by: float | None = None  # the year in which anything else differs


def programmes_of(scenario: Scenario) -> list[Intervention]:
    """What is being tried: the user's interventions, or if there are none the model's own."""
    changes = [change for change in scenario.schedule.interventions if change.year < scenario.end]
    return [change for change in changes if not change.declared] or changes


def _only(programme: str | None, scenario: Scenario) -> Scenario:
    tried = programmes_of(scenario)
    others = [change for change in tried if (change.name or _UNNAMED) != programme]
    kept = tuple(change for change in scenario.schedule.interventions if change not in others)
    return scenario.replaced(interventions=kept)


def of_programmes(scenario: Scenario) -> Design:
    changes = programmes_of(scenario)
    if not changes:
        raise InputError(
            f"this scenario has no intervention before year {scenario.end:g}. Add "
            "[[interventions]] with a `year` and a `set` to a TOML scenario file, or give "
            "--against SCENARIO."
        )
    names = list(dict.fromkeys(change.name or _UNNAMED for change in changes))
    arms = [Arm(BASELINE, partial(_only, None)), Arm(TOGETHER)]
    if len(names) > 1:
        if taken := [name for name in names if name in ARMS]:
            raise InputError(f"{taken[0]!r} is the name of one of the arms; rename that programme.")
        arms += [Arm(f"programme{i + 1}", partial(_only, n), n) for i, n in enumerate(names)]
    return Design(arms, names if any(c.name for c in changes) else [], changes[0].year)


def baseline_from(study: Study, source: Source, options: Options) -> Scenario:
    other = read_scenario(source, **{key: dict(options).get(key) for key in _OF_BOTH})
    _check_same_years(study.scenario, other)
    return other


def first_change(scenario: Scenario, baseline: Scenario | None) -> float:
    """When the arms part."""
    if baseline:
        differs = model_class_of(scenario) != model_class_of(baseline)
        year = _first_change(scenario, baseline)
        return scenario.start_year if differs or math.isinf(year) else year
    return min((change.year for change in programmes_of(scenario)), default=math.inf)


def against_another(
    study: Study, other: Scenario, posterior: str | os.PathLike[str] | None
) -> Design:
    plan = study.plan
    identity = essentials(describe(other)) | {"model_class": model_class_of(other)}
    if study.store.resuming and study.store.settings.get("against") != identity:
        study.store.refuse("baseline (--against)", other.name, "another")
    study.settings.get("against", identity)
    if plan.named_engine:
        require(plan.named_engine, *needs(other))

    partners: dict[int, Scenario] = {}  # by the `id` of the study's draw
    if posterior is not None and plan.posterior:
        fitted, caveats = read_posterior(posterior, other, (), study.scenario.start_year)
        study.caution(f"in the baseline, {caveat}" for caveat in caveats)
        if fitted:
            other = fitted.best
            partners = dict(zip(map(id, plan.posterior.draws), fitted.draws, strict=True))
        _check_same_years(study.scenario, other)
    elif posterior is not None:
        raise InputError(
            "the scenario sets all that was fitted, so the posterior has no part in it."
        )
    plan.against = other

    differences = list(_differences(study.scenario, other))
    if not differences:
        study.caution(["the two scenarios are the same, so nothing can be averted."])
    sizes = study.scenario.people, other.people
    if abs(sizes[0] - sizes[1]) > 0.01 * max(sizes):
        starts = f"the scenarios start with {sizes[0]:,} and {sizes[1]:,} people"
        study.caution([f"{starts}, so what is averted includes the effect of that."])
    arms = [Arm(BASELINE, lambda draw: partners.get(id(draw), other)), Arm(TOGETHER)]
    same_rules = model_class_of(study.scenario) == model_class_of(other)
    parts_by = None if same_rules else _first_change(study.scenario, other)
    first = first_change(study.scenario, other)
    return Design(arms, [], first, Against(other.name, differences), parts_by)


def _check_same_years(scenario: Scenario, other: Scenario) -> None:
    if (scenario.start_year, scenario.end) != (other.start_year, other.end):
        mend = "--years" if scenario.start_year == other.start_year else "both the same start_year"
        raise InputError(
            f"the scenario runs from year {scenario.start_year:g} to {scenario.end:g}, and the "
            f"one that it is held against from {other.start_year:g} to {other.end:g}. Give {mend}."
        )


def _first_change(scenario: Scenario, other: Scenario) -> float:
    """Until then the two are one process, but for any subclass."""

    def fixed(side: Scenario) -> tuple[object, ...]:
        graphs = {name: graph.digest() for name, graph in side.graphs.items()}
        layers = {name: layer.settings() for name, layer in side.network.items()}
        return side.equations, side.initial, layers, graphs, side.durations

    def vectors(side: Scenario, year: float, later: float) -> list[float]:
        ends = (
            side.schedule.exact_values_at(year),
            side.schedule.exact_values_at(later, just_before=True),
        )
        return [value for values in ends for value in side.vector_with(values)]

    if fixed(scenario) != fixed(other):
        return scenario.start_year
    years = sorted({e.begins for e in (*scenario.epochs, *other.epochs) if e.begins < scenario.end})
    for year, later in zip(years, [*years[1:], scenario.end], strict=True):
        ours, theirs = (
            [c for e in s.epochs if e.begins == year for c in e.campaigns]
            for s in (scenario, other)
        )
        alike = np.allclose(vectors(scenario, year, later), vectors(other, year, later), 1e-12, 0)
        if ours != theirs or not alike:
            return year
    return math.inf


def _differences(scenario: Scenario, baseline: Scenario) -> Iterator[str]:
    """What the scenario has that the baseline lacks, and the other way round."""
    other = baseline
    if scenario.equations is not other.equations:
        yield f"the model {scenario.model.name} in place of {baseline.model.name}"
    for name, value in scenario.parameters.items():
        if name not in scenario.schedule.trends and value != other.parameters.get(name, value):
            yield f"{name} = {value:g} in place of {other.parameters[name]:g}"
    if scenario.transmission != other.transmission:
        yield f"{scenario.transmission / (other.transmission or np.nan):.4g} times the transmission"
    if scenario.initial != other.initial:
        yield "another start"
    ours, theirs = ([phrase.words for phrase in each.structure] for each in (scenario, other))
    yield from (phrase for phrase in ours if phrase not in theirs)
    yield from (f"not {phrase}" for phrase in theirs if phrase not in ours)
    for name in scenario.graphs.keys() & other.graphs.keys():
        if scenario.graphs[name].digest() != other.graphs[name].digest():
            yield f"another graph in layer {name}"
    if model_class_of(scenario) != model_class_of(baseline):
        yield from [f"the rules of {scenario.subclass.name}"] if scenario.subclass else []
        yield from [f"not the rules of {other.subclass.name}"] if other.subclass else []
