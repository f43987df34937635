"""How a scenario differs from the built-in one or the model that it was made from."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from odes.errors import NoTheory
from odes.scenarios.scenario import Scenario
from odes.scenarios.seasons import period, threshold_rates
from odes.scenarios.spec import Spec

_LONGEST = 48  # letters


class _Change(NamedTuple):
    words: str
    plural: str = ""  # for several of its kind, after their number


def _values(spec: Spec, base: Spec) -> Iterator[_Change]:
    for name, value in spec.parameters.items():
        ended = name in base.trends
        if name not in spec.trends and (ended or value != base.parameters.get(name, value)):
            yield _Change(f"{name} = {value:g}", "values changed")
    if spec.transmission != base.transmission:
        try:
            label = "periodic " * bool(period(spec)) + "mean-field " * bool(spec.beyond_ode)
            yield _Change(f"{label}R0 = {threshold_rates(spec).r0():.4g}")
        except NoTheory:
            yield _Change(f"transmission x {spec.transmission:.4g}")
    if (factor := spec.scale / base.scale) != 1:
        yield _Change(f"population x {factor:g}")
    for name, count in spec.initial.items():
        if abs(count - base.initial[name] * factor) > 0.5:
            yield _Change(f"{name} = {count:,} at the start", "starting counts changed")
    if spec.start_year != base.start_year:
        yield _Change(f"from {spec.start_year:g}")
    if spec.years != base.years:
        yield _Change(f"{spec.years:g} years")


def _structure(spec: Spec) -> Iterator[_Change]:
    for name, trend in spec.trends.items():
        shown = {} if name in spec.forcings else trend.points
        points = ", ".join(f"{value:g} in {year:g}" for year, value in shown.items())
        yield _Change(f"a trend in {name} ({points or 'as in the equations'})", "trends")
    for name, layer in spec.network.items():
        given = (f"{k} = {v}" for k, v in layer.settings().items() if v and k != "contacts")
        kind = "a supplied graph" if layer.graph else "a network"
        kind, settings = f"{layer.contacts} contacts" if layer.contacts else kind, ", ".join(given)
        yield _Change(f"{kind} in layer {name}" + f" ({settings})" * bool(settings), "networks")
    for name, law in spec.durations.items():
        begun = ", in progress at the start" * law.stationary
        words = f"{law.distribution} waits for {name} (shape {law.shape:g}{begun})"
        yield _Change(words, "stage durations")
    for change in spec.interventions:
        words = f"{change.name or 'an intervention'} in year {change.year:g} ({change.words})"
        yield _Change(words, "interventions")


def structure(spec: Spec) -> Iterator[str]:
    """The trends, networks, stage durations and interventions, each in a phrase."""
    return (change.words for change in _structure(spec))


def _changes(scenario: Scenario) -> list[_Change]:
    spec, base = scenario.spec, scenario.base.spec
    added = [change for change in _structure(spec) if change not in set(_structure(base))]
    gone = (name for name in base.network if name not in spec.network)
    mixed = [_Change(f"no network in layer {name}", "networks taken away") for name in gone]
    return [*_values(spec, base), *added, *mixed]


def changes(scenario: Scenario) -> list[str]:
    return [change.words for change in _changes(scenario)]


def changed_title(scenario: Scenario) -> str:
    """The base's title, with its changes. If those are long, several of a kind are counted."""
    every = _changes(scenario)
    phrases = [change.words.partition(" (")[0] for change in every]
    if len(", ".join(phrases)) > _LONGEST:
        counts = Counter(change.plural for change in every if change.plural)
        counted = (
            f"{counts[change.plural]} {change.plural}" if counts[change.plural] > 1 else phrase
            for change, phrase in zip(every, phrases, strict=True)
        )
        phrases = list(dict.fromkeys(counted))
    if len(", ".join(phrases)) > 1.5 * _LONGEST:
        phrases = [f"with {len(every)} change{'s' * (len(every) > 1)}"]
    return scenario.base.title + f" ({', '.join(phrases)})" * bool(phrases)
