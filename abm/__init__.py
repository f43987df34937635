"""People, partnerships and the three engines. Only the names in `__all__` are public."""

from typing import TYPE_CHECKING, Any

from abm.engines import simulate

if TYPE_CHECKING:
    from abm.agents.model import HIVModel, Person

__all__ = ["HIVModel", "Person", "simulate"]


def __getattr__(name: str) -> Any:
    """Mesa is slow to import, and the compiled engines do not need it."""
    if name not in __all__:
        raise AttributeError(f"module 'abm' has no attribute {name!r}")
    from abm.agents import model

    return getattr(model, name)
