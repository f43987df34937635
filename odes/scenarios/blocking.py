"""Stop transmission along chosen routes, and leave contact and partnerships as they are."""

import functools
from collections.abc import Collection
from dataclasses import replace

from odes.declaration.equations import Route
from odes.declaration.model import Model
from odes.declaration.parts import NOBODY
from odes.scenarios.interventions import Intervention
from odes.scenarios.scenario import Scenario


def _switch(route: Route) -> str:
    return f"open:{route.layer}:{route.source}"  # no parameter of a user's has a colon


@functools.lru_cache(maxsize=4)
def _switched(model: Model) -> Model:
    """One model for every choice of routes, so that it compiles once."""
    equations = model.seal()
    routes = {k: equations.routes[r] for k, r in enumerate(equations.route_of) if r != NOBODY}
    return model.with_switches({k: _switch(route) for k, route in routes.items()})


def blocked(scenario: Scenario, routes: Collection[Route], year: float) -> Scenario:
    """From that year. With no routes it is the same process, whose runs pair with the others'."""
    spec, result = scenario.spec, Scenario(_switched(scenario.model))
    changes = {change.year: dict(change.set) for change in spec.interventions}
    changes.setdefault(year, {}).update({_switch(route): 0.0 for route in routes})
    result.name, result.title = scenario.name, scenario.title
    result.spec = replace(
        spec,
        equations=result.spec.equations,
        parameters={**result.parameters, **spec.parameters},
        interventions=tuple(Intervention(when, changes[when]) for when in sorted(changes)),
    )
    return result
