"""Ways to keep a kernel of many small helpers quick to compile.

Only this module and `compiler.py` touch Numba's internals.
"""

import inspect
import operator
from collections.abc import Callable
from typing import Any

from numba.core import cgutils, compiler, types
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import CPUDispatcher
from numba.core.types.containers import BaseTuple
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
)

from odes.declaration import codegen

_NARROW = types.int8, types.int16, types.int32
# Numba's passes for closures, array expressions and the like, which no helper has.
_UNUSED = {"InlineClosureLikes", "InlineInlinables", "InlineOverloads", "NopythonRewrites"}


class _Fragment(JITCodeLibrary):
    """Code that is only ever inlined, and so is optimised and made machine code in its kernel."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._final_module.data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    @property
    def codegen(self) -> Any:
        return _Unloaded(self._codegen)


class _Unloaded:
    """Numba's code generator, but with no machine code in which to store an environment."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def set_env(self, *_: object) -> None:
        pass

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)


class _HelperCompiler(compiler.Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _Fragment(self.state.targetctx.codegen(), "helper")
        # Nothing writes to a `by_reference` record, so its fields need be read only once.
        self.state.flags.noalias = not self.state.flags.forceinline
        (pipeline,) = super().define_pipelines()
        pipeline.passes[:] = [step for step in pipeline.passes if step[0].__name__ not in _UNUSED]
        pipeline.finalize()
        return [pipeline]


class Helper(CPUDispatcher):
    """A function that only compiled code calls."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        options = {"nopython": True, "forceinline": True} | options
        options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
        super().__init__(function, targetoptions=options, pipeline_class=_HelperCompiler)

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """One version for all small integers and constants, and not one for each."""
        plain = map(types.misc.unliteral, arguments)
        wide = [types.int64 if kind in _NARROW else kind for kind in plain]
        return super().get_call_template(wide, keywords)


class Optional(Helper):
    """A helper that is left out where a field of its first argument is None."""

    def __init__(
        self, function: Callable[..., Any], options: dict[str, Any], field: str, otherwise: Any
    ) -> None:
        super().__init__(function, options)
        arguments = ", ".join(inspect.signature(function).parameters)
        stub = codegen.define(f"def stub({arguments}):\n    return {otherwise!r}\n", "stub")

        def chosen(kinds: Any, _: Any) -> Any:
            return stub if field in kinds[0].lacking else function

        vars(self)["_compiler"]._get_implementation = chosen  # noqa: SLF001


class _Forward(types.Array):
    """An array with no negative indices. Allowing for those takes a sixth of a kernel's time."""

    def __init__(self, kind: types.Array) -> None:
        name = f"forward {kind.name}"
        super().__init__(kind.dtype, kind.ndim, kind.layout, not kind.mutable, name, kind.aligned)


register_model(_Forward)(models.ArrayModel)


def _unsigned(context: Any, builder: Any, kind: Any, index: Any) -> tuple[Any, Any]:
    """An index and its type, with each whole number in it taken as not negative."""
    if isinstance(kind, types.Integer):
        return types.uintp, context.cast(builder, index, kind, types.intp)
    if not isinstance(kind, BaseTuple):
        return kind, index
    parts = zip(kind, cgutils.unpack_tuple(builder, index), strict=True)
    kinds, values = zip(*(_unsigned(context, builder, *part) for part in parts), strict=True)
    whole = BaseTuple.from_types(kinds)
    return whole, context.make_tuple(builder, whole, values)


def _indexing(operation: Callable[..., Any]) -> Callable[..., Any]:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, index = _unsigned(context, builder, signature.args[1], arguments[1])
        plain = signature.replace(args=(signature.args[0].copy(), kind, *signature.args[2:]))
        return context.get_function(operation, plain)(
            builder, [arguments[0], index, *arguments[2:]]
        )

    return build


for _index in (types.Integer, BaseTuple):
    lower_builtin(operator.getitem, _Forward, _index)(_indexing(operator.getitem))
    lower_builtin(operator.setitem, _Forward, _index, types.Any)(_indexing(operator.setitem))


class _Reference(types.Type):
    def __init__(self, record: Any) -> None:
        self.record = record
        fields = zip(record.fields, record.types, strict=True)
        self.lacking = [name for name, kind in fields if kind == types.none]
        # A short name, since each helper's symbol holds it.
        kind = record.instance_class
        super().__init__(f"&{kind.__module__}.{kind.__name__}{len(self.lacking)}")

    @property
    def key(self) -> Any:
        return self.record


@register_model(_Reference)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.record).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, kind: _Reference, name: str) -> Any:
        field = dict(zip(kind.record.fields, kind.record.types, strict=True)).get(name)
        return _Forward(field) if isinstance(field, types.Array) else field


@lower_getattr_generic(_Reference)
def _field(context: Any, builder: Any, kind: _Reference, pointer: Any, name: str) -> Any:
    index = kind.record.fields.index(name)
    return builder.load(cgutils.gep_inbounds(builder, pointer, 0, index))


@intrinsic
def by_reference(_: Any, record: Any) -> Any:
    """A named tuple as one pointer. Numba would hand each helper hundreds of separate words.

    Its arrays must not be given negative indices.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return _Reference(record)(record), build
