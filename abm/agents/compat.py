"""Import Mesa without two side effects of version 3.3."""

import itertools
import multiprocessing
from typing import Any

_start_method = multiprocessing.get_start_method(allow_none=True)
import mesa  # noqa: E402

# Mesa 3.3 forces "spawn" on the whole program.
multiprocessing.set_start_method(_start_method, force=True)

__all__ = ["mesa"]


class _CountersOnModels(dict[Any, Any]):
    def __missing__(self, model: Any) -> Any:
        try:
            return model._agent_ids
        except AttributeError:
            model._agent_ids = itertools.count(1)
            return model._agent_ids


# Mesa 3.3 keys its id counters by model, which keeps every finished model in memory.
if hasattr(mesa.Agent, "_ids"):
    mesa.Agent._ids = _CountersOnModels(mesa.Agent._ids)
