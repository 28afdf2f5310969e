"""Named tuples that compiled code passes by address.

Numba would pass each field of each array within them as an argument of its own, which is hundreds for one call. Writing
and optimising those took much of the time to compile. A record is read-only, though its arrays are not.
"""

from __future__ import annotations

from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, intrinsic, lower_getattr_generic, models, register_model, typeof_impl, unbox

_Class = TypeVar("_Class", bound=type)


class _Record(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"&{target}")

    @property
    def key(self) -> Any:
        return self.target

    @property
    def mangling_args(self) -> tuple[str, tuple[Any, ...]]:
        return "Record", (self.target,)


@register_model(_Record)
class _Address(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Record) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


def _typeof(value: Any, context: Any) -> _Record:
    members = [typeof_impl(member, context) for member in value]
    return _Record(types.NamedTuple([getattr(member, "target", member) for member in members], type(value)))


def record(named_tuple: _Class) -> _Class:
    """Mark a class, whose instances only Python can make."""
    typeof_impl.register(named_tuple, _typeof)
    return named_tuple


@unbox(_Record)
def _unbox(kind: _Record, value: Any, context: Any) -> NativeValue:
    native = context.unbox(kind.target, value)
    address = cgutils.alloca_once_value(context.builder, native.value)
    # An empty instruction that LLVM cannot see through, so that no load that is marked constant precedes the store.
    address = context.builder.asm(ir.FunctionType(address.type, [address.type]), "", "=r,0,~{memory}", [address], True)
    return NativeValue(address, native.is_error, native.cleanup)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Record

    def generic_resolve(self, kind: _Record, name: str) -> Any:
        member = dict(zip(kind.target.fields, kind.target.types)).get(name)
        return _Record(member) if isinstance(member, types.NamedTuple) else member


@lower_getattr_generic(_Record)
def _field(context: Any, builder: Any, kind: _Record, value: Any, name: str) -> Any:
    place = kind.target.fields.index(name)
    address = cgutils.gep_inbounds(builder, value, 0, place)
    return address if isinstance(kind.target.types[place], types.NamedTuple) else _constant(builder, address)


def _constant(builder: Any, address: Any) -> Any:
    """Load it a number at a time, and tell LLVM that no store changes these, so that it may lift them out of loops."""
    if not (members := getattr(address.type.pointee, "elements", None)):
        loaded = builder.load(address)
        loaded.set_metadata("invariant.load", builder.module.add_metadata([]))
        return loaded
    whole = cgutils.get_null_value(address.type.pointee)
    for k in range(len(members)):
        whole = builder.insert_value(whole, _constant(builder, cgutils.gep_inbounds(builder, address, 0, k)), k)
    return whole


@intrinsic
def store(context: Any, source: Any, target: Any) -> Any:
    """Copy a record to the start of an array, whose address then stands for it. Its arrays must be kept alive."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = context.make_array(target)(context, builder, args[1]).data
        builder.store(builder.load(args[0]), builder.bitcast(start, args[0].type))
        return context.get_dummy_value()

    return types.void(source, target), generate
