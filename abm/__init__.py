"""People, partnerships and the three engines. Only the names in `__all__` are public."""

from typing import TYPE_CHECKING

from odes.lazy import loader

if TYPE_CHECKING:
    from abm.agents.model import HIVModel
    from abm.agents.person import Person
    from abm.engines import simulate

__all__ = ["HIVModel", "Person", "simulate"]
_HOMES = {
    "HIVModel": "abm.agents.model",
    "Person": "abm.agents.person",
    "simulate": "abm.engines",
}
__getattr__ = loader(__name__, _HOMES)


def __dir__() -> list[str]:
    return __all__
