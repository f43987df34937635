"""Stop transmission along chosen routes, and leave contact and partnerships as they are."""

import functools
from collections.abc import Collection

import numpy as np

from odes.declaration.equations import Equations, Route
from odes.declaration.parts import NOBODY, Flow
from odes.model import Model
from odes.scenario.interventions import Intervention, in_order
from odes.scenario.scenario import Blocking, Scenario


def _switch(route: Route) -> str:
    return f"open:{route.layer}:{route.source}"  # no parameter of a user's has a colon


def _uninfected_home(equations: Equations, birth: Flow) -> int | None:
    """The children are still born: where their group's other newcomers arrive, if any do."""
    group = equations.members[equations.members[:, birth.target].argmax()]
    recruited = equations.targets[equations.sources == NOBODY]
    homes = np.flatnonzero(group & ~equations.infected).tolist()
    return max(homes, key=lambda home: home in recruited, default=None)


@functools.lru_cache(maxsize=4)
def _switched(model: Model) -> Model:
    """One model for every choice of routes, so that it compiles once."""
    equations = model.seal()
    routes = {k: equations.routes[r] for k, r in enumerate(equations.route_of) if r != NOBODY}
    births = [k for k, route in routes.items() if route.by_birth]
    homes = {k: _uninfected_home(equations, equations.flows[k]) for k in births}
    return model.with_switches(
        {k: _switch(route) for k, route in routes.items()},
        {k: home for k, home in homes.items() if home is not None},
    )


def blocked(scenario: Scenario, routes: Collection[Route], year: float) -> Scenario:
    """From that year. With no routes it is the same process, whose runs pair with the others'."""
    result = Scenario(_switched(scenario.model))
    declared = [route for route in routes if route in scenario.equations.routes]
    closing = Intervention(year, {_switch(route): 0.0 for route in declared})
    result.name, result.title = scenario.name, scenario.title
    result = scenario.with_fields(
        equations=result.equations,
        parameters={**result.parameters, **scenario.parameters},
        interventions=in_order([*scenario.schedule.interventions, closing]),
        blocking=Blocking(year, frozenset(routes)),
    )
    return result
