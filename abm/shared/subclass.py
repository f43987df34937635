"""A user's own subclass of `HIVModel`, in a form that can travel to workers and be recognised."""

import sys
import uuid
import weakref
from functools import cached_property
from typing import Any

import cloudpickle

from abm.shared.class_digest import class_digest, is_installed
from odes.errors import InputError

# Unpickling a class in the process that it came from would overwrite the original's methods.
_known: weakref.WeakValueDictionary[str, type] = weakref.WeakValueDictionary()


class Subclass:
    def __init__(self, kind: type) -> None:
        self.name = kind.__name__
        self.digest, self._modules, self.unreadable = class_digest(kind)
        self._token = uuid.uuid4().hex
        self.kind = _known[self._token] = kind

    @cached_property
    def kind(self) -> type:
        """Loaded on use, so that a failure on a worker is that batch's error."""
        try:
            return _known.get(self._token) or cloudpickle.loads(self.packed)
        except Exception as error:
            raise InputError(
                f"a worker cannot load the model_class {self.name}: {error}. Install what it "
                "imports wherever the workers run, or give workers=1 and no scheduler."
            ) from None

    @cached_property
    def packed(self) -> bytes:
        """With the code of the user's own modules, which a cluster's machines may not have."""
        already = cloudpickle.list_registry_pickle_by_value()
        names = [name for name in self._modules - already if not is_installed(name)]
        modules = [sys.modules[name] for name in names if name in sys.modules]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            return bytes(cloudpickle.dumps(self.kind))
        except Exception as error:
            raise InputError(
                f"the model_class {self.name} cannot be sent to workers: {error}. Keep open files, "
                "locks and the like out of the class, or give workers=1 and no scheduler."
            ) from None
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)

    def check_travels(self) -> None:
        """Raise now what a pool's own thread would otherwise raise out of sight."""
        self.__getstate__()

    def __getstate__(self) -> dict[str, Any]:
        state = {**vars(self), "packed": self.packed}
        state.pop("kind", None)
        return state

    def __deepcopy__(self, _: object) -> "Subclass":
        return self
