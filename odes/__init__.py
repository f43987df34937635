"""What a model is, and all that can be computed without simulating.

Only the names in `__all__` are public.
"""

from odes.branching import extinction_probability
from odes.equilibria import disease_free, endemic
from odes.errors import InputError
from odes.integrate import solve
from odes.master import MasterEquation
from odes.model import Model
from odes.network import network_r0
from odes.noise import endemic_sd, path_sd
from odes.reproduction import critical_value, growth_rate, next_generation_matrix, r0, sensitivity
from odes.sbml import to_sbml
from odes.scenario import Scenario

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
    "network_r0",
    "next_generation_matrix",
    "path_sd",
    "r0",
    "sensitivity",
    "solve",
    "to_sbml",
]
