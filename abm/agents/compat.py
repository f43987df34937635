"""Import Mesa without two side effects of version 3.3."""

import itertools
import multiprocessing
import weakref
from typing import Any

_start_method = multiprocessing.get_start_method(allow_none=True)
import mesa  # noqa: E402

# Mesa 3.3 forces "spawn" on the whole program.
multiprocessing.set_start_method(_start_method, force=True)

__all__ = ["mesa"]


class _WeakCounters(weakref.WeakKeyDictionary[Any, Any]):
    def __getitem__(self, model: Any) -> Any:
        try:
            return super().__getitem__(model)
        except KeyError:
            return self.setdefault(model, itertools.count(1))


# Mesa 3.3 keys its id counters by model, which keeps every finished model in memory.
if hasattr(mesa.Agent, "_ids"):
    mesa.Agent._ids = _WeakCounters(mesa.Agent._ids)
