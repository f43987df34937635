"""The record of how a result was made."""

import functools
import math
import platform
from importlib import metadata
from typing import Any

from odes import Scenario

FORMAT_VERSION = 2
_LIBRARIES = ("hivabm", "mesa", "numba", "numpy", "scipy", "sympy", "pandas", "pyarrow")


@functools.cache
def versions() -> dict[str, str]:
    installed = {"python": platform.python_version()}
    for name in _LIBRARIES:
        try:
            installed[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            installed[name] = "not installed"
    return installed


def describe(scenario: Scenario) -> dict[str, Any]:
    """The resolved scenario, as plain data."""
    network = {}
    for name, layer in scenario.network.items():
        network[name] = settings = layer.settings()
        if math.isinf(layer.duration):
            settings["duration"] = "inf"
        settings["edges"] = layer.graph and layer.graph.digest()
    # Left out unless used, so that results stored without them still resume.
    timing = {
        "start_year": scenario.start_year,
        "trends": {
            name: [list(t.years), list(t.values)] for name, t in scenario.schedule.trends.items()
        },
    }
    return {
        "name": scenario.name,
        "title": scenario.title,
        "assumed": list(scenario.assumed),
        "model": scenario.model.name,
        "source": scenario.model.source,
        "structure": scenario.equations.fingerprint,
        "parameters": dict(scenario.parameters),
        "initial": dict(scenario.initial),
        "years": scenario.years,
        "scale": scenario.scale,
        "transmission_factor": scenario.transmission,
        "network": network,
        "durations": {name: law.as_data() for name, law in scenario.durations.items()},
        "interventions": [change.as_data() for change in scenario.schedule.interventions],
        **{key: value for key, value in timing.items() if value},
    }


def essentials(description: dict[str, Any]) -> dict[str, Any]:
    """What decides the runs, flattened, and rounded past the digits that vary by machine."""

    def flatten(value: Any, path: str) -> dict[str, Any]:
        if isinstance(value, dict | list):
            items = value.items() if isinstance(value, dict) else enumerate(value)
            parts = [flatten(item, f"{path}.{key}".lstrip(".")) for key, item in items]
            return {key: item for part in parts for key, item in part.items()}
        return {path: float(f"{value:.12g}") if isinstance(value, float) else value}

    labels = ("name", "title", "assumed", "source")
    return flatten({key: value for key, value in description.items() if key not in labels}, "")
