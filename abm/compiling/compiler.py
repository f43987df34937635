"""Compile with Numba, keeping the results on disk wherever there is room to write."""

import functools
import gc
import hashlib
import importlib.util
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from llvmlite import ir
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.ccallback import CFunc
from numba.extending import intrinsic

from abm.compiling.cache import cache_folder, compiling, in_turn
from abm.compiling.helpers import Helper, Optional
from odes.errors import InputError

# Kernels allocate nothing, and counting references to their arrays would dominate the run time.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}


if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise InputError(
        "NUMBA_DISABLE_JIT is set, and `fit` and every engine but mesa cannot run "
        "uncompiled. Unset it, or use --engine mesa."
    )


class _CheckedFiles(IndexDataCacheFile):
    """Damaged machine code would load without complaint, and crash when it ran."""

    def _dump(self, data: Any) -> bytes:
        content: bytes = super()._dump(data)  # type: ignore[misc]
        return content + hashlib.sha256(content).digest()  # which unpickling never reaches

    def _load_data(self, name: str) -> Any:
        stored = Path(vars(self)["_cache_path"], name).read_bytes()
        if hashlib.sha256(stored[:-32]).digest() != stored[-32:]:
            raise ValueError("a cached kernel is damaged")
        return super()._load_data(name)  # type: ignore[misc]


class _Cache(FunctionCache):
    """A cache only saves time, so a damaged or missing one is never an error."""

    def __init__(self, function: Callable[..., Any]) -> None:
        config: Any = numba.config
        config.reload_config()  # else a first compilation would do so and undo the change below
        usual, config.CACHE_DIR = config.CACHE_DIR, str(cache_folder())
        try:
            super().__init__(function)
        finally:
            config.CACHE_DIR = usual
        vars(self)["_cache_file"].__class__ = _CheckedFiles

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)


@contextmanager
def _undisturbed(function: Callable[..., Any], variant: object = None) -> Iterator[None]:
    """Numba makes objects by the million, and each collection of garbage would walk them all."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        with compiling(), in_turn(f"{function.__module__}.{function.__name__}.{variant}"):
            yield
    finally:
        if collecting:
            gc.enable()


def kernel(function: Callable[..., Any]) -> Any:
    """A compiled function that Python calls, always with the same types for each `variant`.

    The types are worked out on the first call only: for records that takes half a millisecond.
    """
    dispatcher = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    vars(dispatcher)["_cache"] = _Cache(function)

    entries: dict[object, Any] = {}

    def run(*arguments: Any) -> Any:
        if (variant := getattr(arguments[0], "variant", None)) not in entries:
            with _undisturbed(function, variant):
                kinds = tuple(numba.typeof(argument) for argument in arguments)
                entries[variant] = dispatcher.compile(kinds)
        return entries[variant](*arguments)

    return run


def inline(function: Callable[..., Any], *, allocates: bool = False) -> Any:
    """A compiled function that only other compiled functions call."""
    return Helper(function, _OPTIONS | {"_nrt": allocates})


def outline(function: Callable[..., Any]) -> Any:
    """`inline`, for a large one with several callers: a copy in each would be slow to compile.

    It may take numbers and `by_reference` records, but no arrays.
    """
    return Helper(function, _OPTIONS | {"forceinline": False})


def inline_if(field: str, otherwise: Any = None) -> Callable[[Callable[..., Any]], Any]:
    """`inline`, but only giving `otherwise` where that field of the world is None."""
    return lambda function: Optional(function, _OPTIONS, field, otherwise)


def as_callback(function: Callable[..., Any]) -> Any:
    """Generated code has one shape: f(pointer to doubles, integer, integer) -> integer."""
    signature = numba.int64(numba.types.CPointer(numba.float64), numba.int64, numba.int64)
    callback = CFunc(
        function, (signature.args, signature.return_type), {}, {"error_model": "numpy"}
    )
    vars(callback)["_cache"] = _Cache(function)
    with _undisturbed(function):
        callback.compile()
    return callback


@intrinsic
def call(_: Any, address: Any, memory: Any, first: Any, second: Any) -> Any:
    """Call generated code by address, so that the drivers compile once for every model."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = ir.IntType(64)
        data = context.make_array(signature.args[1])(context, builder, arguments[1]).data
        shape = ir.FunctionType(whole, [data.type, whole, whole])
        return builder.call(
            builder.inttoptr(arguments[0], shape.as_pointer()), [data, *arguments[2:]]
        )

    return numba.int64(numba.int64, memory, numba.int64, numba.int64), build


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start fetching array[index] from memory without waiting for it."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), ir.IntType(8).as_pointer())
        word = ir.IntType(32)
        shape = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        fetch = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=shape)
        builder.call(fetch, [address, word(0), word(3), word(1)])
        return context.get_dummy_value()

    return numba.void(array, numba.int64), build


@intrinsic
def align_stack(_: Any) -> Any:
    """Else a spilled vector straddles two pages in some processes, which halves their speed."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        with builder.goto_entry_block():
            slot = builder.alloca(ir.IntType(64))
        slot.align = 64
        builder.asm(ir.FunctionType(ir.VoidType(), [slot.type]), "", "r", [slot], True)  # keeps it
        return context.get_dummy_value()

    return numba.void(), build


@functools.cache
def compile_generated(body: str) -> int:
    """Compile the function `generated` defined by `body`, and return its address."""
    source = (
        "from math import exp, expm1, log, log1p\n"
        "from numba import carray\n"
        "from numpy import array, uint64\n"
        "from abm.compiling.compiler import align_stack, as_callback, inline\n"
        "from abm.compiling.lane_math import *\n\n"
        f"{body}\ngenerated = as_callback(generated)\n"
    )
    name = "hivabm_" + hashlib.sha256(source.encode()).hexdigest()[:20]
    path = cache_folder() / f"{name}.py"
    path.parent.mkdir(parents=True, exist_ok=True)  # it may have been deleted meanwhile
    with in_turn(name):  # Windows will not replace a file that another worker is reading
        if not path.exists() or path.read_bytes() != source.encode():
            draft = path.with_suffix(f".{os.getpid()}.tmp")
            draft.write_bytes(source.encode())
            os.utime(draft, (1e9, 1e9))  # Numba's cache goes by this time, whoever wrote it
            draft.replace(path)
    scenario = importlib.util.spec_from_file_location(name, path)
    assert scenario and scenario.loader
    module = sys.modules[name] = importlib.util.module_from_spec(scenario)
    scenario.loader.exec_module(module)
    return int(module.generated.address)
