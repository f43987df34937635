"""How a scenario differs from the built-in one or the model that it was made from."""

from collections.abc import Iterator

from odes.errors import NoTheory
from odes.scenarios.scenario import Scenario
from odes.scenarios.seasons import period, threshold_rates
from odes.scenarios.spec import Spec


def _values(spec: Spec, base: Spec) -> Iterator[str]:
    for name, value in spec.parameters.items():
        ended = name in base.trends
        if name not in spec.trends and (ended or value != base.parameters.get(name, value)):
            yield f"{name} = {value:g}"
    if spec.transmission != base.transmission:
        try:
            label = "mean-field R0" if spec.beyond_ode else "R0"
            yield f"{'periodic ' * bool(period(spec))}{label} = {threshold_rates(spec).r0():.4g}"
        except NoTheory:
            yield f"transmission x {spec.transmission:.4g}"
    if (factor := spec.scale / base.scale) != 1:
        yield f"population x {factor:g}"
    for name, count in spec.initial.items():
        if abs(count - base.initial[name] * factor) > 0.5:
            yield f"{name} = {count:,} at the start"
    if spec.start_year != base.start_year:
        yield f"from {spec.start_year:g}"
    if spec.years != base.years:
        yield f"{spec.years:g} years"


def structure(spec: Spec) -> Iterator[str]:
    """The trends, networks, stage durations and interventions, each in a phrase."""
    for name, trend in spec.trends.items():
        shown = {} if name in spec.forcings else trend.points
        points = ", ".join(f"{value:g} in {year:g}" for year, value in shown.items())
        yield f"a trend in {name} ({points or 'as in the equations'})"
    for name, layer in spec.network.items():
        settings = ", ".join(
            f"{key} = {value}"
            for key, value in layer.settings().items()
            if value and key != "contacts"
        )
        kind = "a supplied graph" if layer.graph else "a network"
        kind = f"{layer.contacts} contacts" if layer.contacts else kind
        yield f"{kind} in layer {name}" + f" ({settings})" * bool(settings)
    for name, law in spec.durations.items():
        begun = ", in progress at the start" * law.stationary
        yield f"{law.distribution} waits for {name} (shape {law.shape:g}{begun})"
    for change in spec.interventions:
        yield f"{change.name or 'an intervention'} in year {change.year:g} ({change.words})"


def changes(scenario: Scenario) -> list[str]:
    spec, base = scenario.spec, scenario.base.spec
    added = [phrase for phrase in structure(spec) if phrase not in set(structure(base))]
    gone = [f"no network in layer {name}" for name in base.network if name not in spec.network]
    return [*_values(spec, base), *added, *gone]


def changed_title(scenario: Scenario) -> str:
    """The base's title, with as many of the changes as fit."""
    phrases = [phrase.partition(" (")[0] for phrase in changes(scenario)]
    kept = phrases[:1] + [
        p for i, p in enumerate(phrases) if i and len("".join(phrases[: i + 1])) < 42
    ]
    more = f", and {len(phrases) - len(kept)} more" * (len(phrases) > len(kept))
    return scenario.base.title + f" ({', '.join(kept)}{more})" * bool(kept)
