"""How a scenario differs from the built-in one or the model that it was made from."""

from collections import Counter
from collections.abc import Iterator

from odes.errors import NoTheory
from odes.scenario.description import Phrase
from odes.scenario.scenario import Scenario

_LONGEST = 48  # letters


def _values(scenario: Scenario, base: Scenario) -> Iterator[Phrase]:
    for name, value in scenario.parameters.items():
        ended = name in base.schedule.trends
        if name not in scenario.schedule.trends and (
            ended or value != base.parameters.get(name, value)
        ):
            yield Phrase(f"{name} = {value:g}", "values changed")
    if scenario.transmission != base.transmission:
        try:
            label = ("periodic " if scenario.schedule.period else "") + (
                "mean-field " if scenario.beyond_ode else ""
            )
            yield Phrase(f"{label}R0 = {scenario.threshold_rates().r0():.4g}")
        except NoTheory:
            yield Phrase(f"transmission x {scenario.transmission:.4g}")
    if (factor := scenario.scale / base.scale) != 1:
        yield Phrase(f"population x {factor:g}")
    for name, count in scenario.initial.items():
        if abs(count - base.initial[name] * factor) > 0.5:
            yield Phrase(f"{name} = {count:,} at the start", "starting counts changed")
    if scenario.start_year != base.start_year:
        yield Phrase(f"from {scenario.start_year:g}")
    if scenario.years != base.years:
        yield Phrase(f"{scenario.years:g} years")


def _changes(scenario: Scenario) -> list[Phrase]:
    base = scenario.base
    added = [phrase for phrase in scenario.structure if phrase not in base.structure]
    gone = (name for name in base.network if name not in scenario.network)
    mixed = [Phrase(f"no network in layer {name}", "networks taken away") for name in gone]
    return [*_values(scenario, base), *added, *mixed]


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
        phrases = [f"with {len(every)} change{'s' if len(every) > 1 else ''}"]
    return scenario.base.title + (f" ({', '.join(phrases)})" if phrases else "")
