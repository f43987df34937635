"""What a model is, and all that can be computed without simulating.

Only the names in `__all__` are public.
"""

from typing import TYPE_CHECKING

from odes.lazy import loader

if TYPE_CHECKING:
    from odes.declaration.model import Model
    from odes.errors import InputError
    from odes.export.sbml import to_sbml
    from odes.scenarios.scenario import Scenario
    from odes.theory.branching import extinction_probability
    from odes.theory.equilibria import disease_free, endemic
    from odes.theory.master import MasterEquation
    from odes.theory.network.pair_ode import network_ode
    from odes.theory.network.r0 import network_growth_rate, network_r0, network_threshold_r0
    from odes.theory.noise import endemic_sd, path_sd
    from odes.theory.ode import solve
    from odes.theory.r0 import critical_value, growth_rate, next_generation_matrix, r0, sensitivity

__all__ = [
    "InputError",
    "MasterEquation",
    "Model",
    "Scenario",
    "critical_value",
    "disease_free",
    "endemic",
    "endemic_sd",
    "extinction_probability",
    "growth_rate",
    "network_growth_rate",
    "network_ode",
    "network_r0",
    "network_threshold_r0",
    "next_generation_matrix",
    "path_sd",
    "r0",
    "sensitivity",
    "solve",
    "to_sbml",
]
_HOMES = {
    "InputError": "odes.errors",
    "MasterEquation": "odes.theory.master",
    "Model": "odes.declaration.model",
    "Scenario": "odes.scenarios.scenario",
    "critical_value": "odes.theory.r0",
    "disease_free": "odes.theory.equilibria",
    "endemic": "odes.theory.equilibria",
    "endemic_sd": "odes.theory.noise",
    "extinction_probability": "odes.theory.branching",
    "growth_rate": "odes.theory.r0",
    "network_growth_rate": "odes.theory.network.r0",
    "network_ode": "odes.theory.network.pair_ode",
    "network_r0": "odes.theory.network.r0",
    "network_threshold_r0": "odes.theory.network.r0",
    "next_generation_matrix": "odes.theory.r0",
    "path_sd": "odes.theory.noise",
    "r0": "odes.theory.r0",
    "sensitivity": "odes.theory.r0",
    "solve": "odes.theory.ode",
    "to_sbml": "odes.export.sbml",
}
__getattr__ = loader(__name__, _HOMES)


def __dir__() -> list[str]:
    return __all__
