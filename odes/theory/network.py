"""R0 corrected for lasting partnerships."""

import numpy as np

from odes.declaration.invasion import invasion_from, reachable
from odes.declaration.parts import Kind
from odes.errors import NoTheory
from odes.scenarios.partnerships import side_sizes
from odes.scenarios.scenario import Scenario, as_scenario
from odes.theory.equilibria import disease_free


def _check_applies(scenario: Scenario) -> None:
    if not scenario.spec.network:
        raise NoTheory("this scenario has no network.")
    if scenario.spec.durations:
        raise NoTheory("the correction needs exponential stage durations.")
    for name, layer in scenario.spec.network.items():
        for setting in ("casual_share", "max_partners", "activity_cv"):
            if getattr(layer, setting):
                raise NoTheory(f"the correction does not cover {setting} (layer {name}).")
        if layer.edges is not None:
            raise NoTheory(f"the correction does not cover a supplied graph (layer {name}).")


def network_r0(scenario: Scenario) -> float:
    """R0 with each next-generation entry divided by 1 + tau / (1/duration + both exit rates).

    tau is the hazard along a partnership. Raises InputError where the correction does not apply.
    """
    scenario = as_scenario(scenario)
    _check_applies(scenario)
    equations, parameters = scenario.spec.equations, scenario.spec.vector
    state = disease_free(scenario).to_numpy()
    coefficients = equations.coefficients(state, parameters)
    rated = list(zip(equations.flows, coefficients, strict=True))
    exits, moves = np.zeros(len(state)), np.zeros((len(state), len(state)))
    for flow, rate in rated:
        if flow.kind in (Kind.MOVE, Kind.DEPARTURE):
            exits[flow.source] += rate
        if flow.kind == Kind.MOVE:
            moves[flow.source, flow.target] += rate
    later = (moves > 0) @ reachable(moves)
    contacts = [(flow, rate) for flow, rate in rated if flow.kind == Kind.CONTACT]
    discount = np.ones(len(rated))
    for k, (flow, rate) in enumerate(rated):
        if flow.layer not in scenario.spec.network or rate == 0:
            continue
        layer, settings = equations.layers[flow.layer], scenario.spec.network[flow.layer]
        same_layer = [(other, h) for other, h in contacts if other.layer == flow.layer and h > 0]
        involved = [c for other, _ in same_layer for c in (other.source, other.infector)]
        if later[np.ix_([flow.source, flow.infector], involved)].any():
            raise NoTheory(
                "the correction needs one infectious stage and no moves between the compartments "
                f"in contact, which layer {flow.layer} has."
            )
        if settings.partners == 0:
            discount[k] = 0
            continue
        pair = (flow.source, flow.infector)
        hazard = sum(h for other, h in same_layer if (other.source, other.infector) == pair)
        tau = hazard * (side_sizes(layer, state)[1] - layer.one_pool) / settings.partners
        parting = 1 / settings.duration + exits[flow.infector] + exits[flow.source]
        discount[k] = parting / (parting + tau)
    return invasion_from(equations, state, coefficients * discount).r0()
