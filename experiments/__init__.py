"""Scenarios, studies, stored results and the command. Only the names in `__all__` are public.

They load on first use, so that `hivabm --help` answers at once.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from experiments.inputs.scenarios import list_scenarios, scenario
    from experiments.reproduction.study import reproduce
    from experiments.results.folder import load
    from experiments.results.result import Result
    from experiments.studies.compare import compare
    from experiments.studies.converge import converge
    from experiments.studies.extinction import extinction
    from experiments.studies.impact import impact
    from experiments.studies.sweep import sweep
    from experiments.studies.theory import theory
    from experiments.studies.threshold import threshold

__all__ = [
    "Result",
    "compare",
    "converge",
    "extinction",
    "impact",
    "list_scenarios",
    "load",
    "reproduce",
    "scenario",
    "sweep",
    "theory",
    "threshold",
]
_HOMES = {
    "Result": "results.result",
    "list_scenarios": "inputs.scenarios",
    "load": "results.folder",
    "reproduce": "reproduction.study",
    "scenario": "inputs.scenarios",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'experiments' has no attribute {name!r}")
    home = _HOMES.get(name, f"studies.{name}")
    return getattr(importlib.import_module(f"experiments.{home}"), name)


def __dir__() -> list[str]:
    return __all__
