"""Scenarios, studies, stored results and the command. Only the names in `__all__` are public."""

from typing import TYPE_CHECKING

from odes.lazy import loader

if TYPE_CHECKING:
    from experiments.inputs.scenarios import list_scenarios, scenario
    from experiments.results.folder import load
    from experiments.results.result import Result
    from experiments.studies.attribute import attribute
    from experiments.studies.compare.study import compare
    from experiments.studies.converge import converge
    from experiments.studies.extinction.study import extinction
    from experiments.studies.fit.study import fit
    from experiments.studies.impact import impact
    from experiments.studies.persistence.study import persistence
    from experiments.studies.reproduce.study import reproduce
    from experiments.studies.sweep import sweep
    from experiments.studies.theory.study import theory
    from experiments.studies.threshold.study import threshold

__all__ = [
    "Result",
    "attribute",
    "compare",
    "converge",
    "extinction",
    "fit",
    "impact",
    "list_scenarios",
    "load",
    "persistence",
    "reproduce",
    "scenario",
    "sweep",
    "theory",
    "threshold",
]
_HOMES = {
    "Result": "experiments.results.result",
    "attribute": "experiments.studies.attribute",
    "compare": "experiments.studies.compare.study",
    "converge": "experiments.studies.converge",
    "extinction": "experiments.studies.extinction.study",
    "fit": "experiments.studies.fit.study",
    "impact": "experiments.studies.impact",
    "list_scenarios": "experiments.inputs.scenarios",
    "load": "experiments.results.folder",
    "persistence": "experiments.studies.persistence.study",
    "reproduce": "experiments.studies.reproduce.study",
    "scenario": "experiments.inputs.scenarios",
    "sweep": "experiments.studies.sweep",
    "theory": "experiments.studies.theory.study",
    "threshold": "experiments.studies.threshold.study",
}
__getattr__ = loader(__name__, _HOMES)


def __dir__() -> list[str]:
    return __all__
