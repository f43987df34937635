"""Tell whether a user's class is the same as before, wherever it was defined.

A notebook's classes have no source file, so this reads the compiled code, and follows it to the
functions, classes and values that it uses. Comments and line numbers make no difference.
Every value counts, even a list of notes: the code cannot show that a value is no rule.
"""

import copyreg
import dis
import functools
import hashlib
import numbers
import site
import sys
import sysconfig
import uuid
from collections.abc import Iterator, Mapping
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

_OURS = ("hivabm", "abm", "odes", "experiments")
# What Python and Mesa put on a class by themselves.
_BOOKKEEPING = ("_abc_impl", "_datasets", "observables")


class Digest(NamedTuple):
    sha256: str
    modules: set[str]  # the user's own that the code reaches
    unreadable: str = (
        ""  # a kind of value that it holds, if that leaves the digest matching no other
    )


def is_installed(module: str) -> bool:
    """Whether a module is a library's, and not the user's own work."""
    top = module.partition(".")[0]
    if top in sys.stdlib_module_names:
        return True
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    libraries = (*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("purelib"))
    return top in _OURS or (module != "__main__" and file.startswith(libraries))


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


class _Reader:
    def __init__(self) -> None:
        self.modules: set[str] = set()
        self.unreadable = ""
        self._places: dict[int, int] = {}
        self._seen: list[object] = []  # held, so that no `id` is used twice

    def describe(self, value: Any) -> Any:
        """The value as nested lists of text, with no addresses in it."""
        if value is None or isinstance(value, numbers.Number | str | bytes | range | np.generic):
            return repr(value)
        if isinstance(value, tuple | frozenset):
            return self._parts(value)
        if id(value) in self._places:
            return ["again", self._places[id(value)]]
        self._places[id(value)] = len(self._seen)
        self._seen.append(value)
        return self._parts(value)

    def _parts(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            return [value.co_code.hex(), value.co_names, self.describe(value.co_consts)]
        if isinstance(value, ModuleType):
            return value.__name__
        if isinstance(value, type | FunctionType):
            module = str(value.__module__)
            if is_installed(module):
                cells = getattr(value, "__closure__", None) if "<" in value.__qualname__ else ()
                held = [cell.cell_contents for cell in cells or ()]
                return [f"{module}.{value.__qualname__}", self.describe(held)]
            self.modules.add(module)
            return self._class(value) if isinstance(value, type) else self._function(value)
        if isinstance(value, property):
            return self.describe((value.fget, value.fset))
        if isinstance(value, functools.cached_property):
            return self.describe(value.func)
        if isinstance(value, functools.partial):
            return self.describe((value.func, value.args, value.keywords))
        if isinstance(value, classmethod | staticmethod):
            return self.describe(value.__func__)
        if isinstance(value, np.ndarray):
            return self.describe(value.tolist())
        if isinstance(value, pd.Series | pd.DataFrame):
            return value.to_csv()
        if isinstance(value, Mapping):
            return [self.describe(item) for item in value.items()]
        if isinstance(value, set | frozenset):
            return sorted(repr(self.describe(item)) for item in value)
        if isinstance(value, list | tuple):
            return [self.describe(item) for item in value]
        return self._instance(value)

    def _instance(self, value: Any) -> Any:
        fields = getattr(value, "__dict__", {})
        if "__wrapped__" in fields:  # such as a cached function
            return self.describe(value.__wrapped__)
        try:
            # What pickle would store. A text is the name of a library's function.
            reducer = copyreg.dispatch_table.get(type(value))
            parts = reducer(value) if reducer else value.__reduce_ex__(4)
        except Exception:  # any library may refuse, in its own way
            self.unreadable = type(value).__name__
            return None
        if isinstance(parts, str):
            return [getattr(value, "__module__", None), parts]
        return [self.describe(list(part) if isinstance(part, Iterator) else part) for part in parts]

    def _class(self, kind: type) -> Any:
        members = {
            name: member
            for name, member in vars(kind).items()
            if name not in _BOOKKEEPING and (callable(member) or not name.startswith("__"))
        }
        return [self.describe(kind.__bases__), self._named(members)]

    def _function(self, function: FunctionType) -> Any:
        code = function.__code__
        steps = [step for part in _nested(code) for step in dis.get_instructions(part)]
        loaded = [step.argval for step in steps if step.opname == "LOAD_GLOBAL"]
        used = {name: function.__globals__.get(name) for name in loaded}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            used[name] = cell.cell_contents
        for name, module in list(used.items()):
            if isinstance(module, ModuleType) and not is_installed(module.__name__):
                self.modules.add(module.__name__)
                asked = {step.argval for step in steps if isinstance(step.argval, str)}
                used |= {f"{name}.{key}": vars(module)[key] for key in asked & vars(module).keys()}
        defaults = function.__defaults__, function.__kwdefaults__
        return [self.describe(code), self.describe(defaults), self._named(used)]

    def _named(self, values: Mapping[str, Any]) -> Any:
        return [[name, self.describe(values[name])] for name in sorted(values)]


def class_digest(kind: type) -> Digest:
    reader = _Reader()
    try:
        text = repr(reader.describe(kind))
    except RecursionError:
        reader.unreadable = "deeply nested value"
    if reader.unreadable:
        return Digest(uuid.uuid4().hex, reader.modules, reader.unreadable)
    return Digest(hashlib.sha256(text.encode()).hexdigest(), reader.modules)
