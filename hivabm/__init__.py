"""Exact agent-based simulation of HIV among sex workers and their clients, held against ODEs.

    import hivabm

    case = hivabm.scenario("kaur-endemic", years=20)
    hivabm.r0(case), hivabm.compare(case, seed=1), hivabm.simulate(case, seed=1)

These are the public names of the packages `odes`, `abm` and `experiments`. Each loads on first use.
"""

import importlib
import importlib.util
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from abm import *  # noqa: F403
    from experiments import *  # noqa: F403
    from odes import *  # noqa: F403


def _names_in(package: str) -> list[str]:
    """A package's public names. Its own name is a common one, so make sure that it is ours."""
    ours = Path(__file__).resolve().parents[1] / package / "__init__.py"
    module = importlib.util.find_spec(package)
    if module and not (module.origin and Path(module.origin).resolve() == ours.resolve()):
        place = module.origin or next(iter(module.submodule_search_locations or ()), package)
        raise ImportError(
            f"{place} shadows hivabm's own package {package!r}, because Python finds it first. "
            "Rename it, or move it out of the folder that you run from.",
            name=package,
        )
    return list(importlib.import_module(package).__all__)


_HOMES = {name: home for home in ("odes", "abm", "experiments") for name in _names_in(home)}
if not TYPE_CHECKING:  # a type checker reads the imports above
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'hivabm' has no attribute {name!r}")
        return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted(_HOMES)
