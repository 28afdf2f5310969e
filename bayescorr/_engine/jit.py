"""Compiler settings, raw pointers, and an exp and a log that LLVM can vectorise."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.ccallback import CFunc
from numba.extending import intrinsic

from bayescorr._engine.cache import cache_for
from bayescorr._engine.compiler import collecting_no_garbage, for_compiled_code, for_python

Array: TypeAlias = np.ndarray
Pointer: TypeAlias = Any
Kernel: TypeAlias = Callable[[Pointer, int, int, float, float, float, float], None]

# Only fused multiply-adds are allowed in general: full fastmath would drop the NaN checks that
# mark an impossible parameter value. Without reference counting (_nrt) nothing can allocate.
_SETTINGS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}

entry = for_python(**_SETTINGS)
compiled = for_compiled_code(**_SETTINGS)
steering = for_compiled_code(**_SETTINGS, brief=True)  # for code whose own loops are short
inline = for_compiled_code(**_SETTINGS, forceinline=True)
summing = for_compiled_code(False, **_SETTINGS | {"fastmath": {"contract", "reassoc"}}, forceinline=True)

_DOUBLES = types.CPointer(types.float64)
_INTEGERS = ir.IntType(64).as_pointer()
_KERNEL = types.void(_DOUBLES, types.int64, types.int64, *[types.float64] * 4)


@cache
def c_function(function: Callable[..., Any], signature: Any) -> Any:
    callback = CFunc(function, (signature.args, signature.return_type), locals={}, options=dict(_SETTINGS))
    callback._cache = cache_for(function)
    with collecting_no_garbage():
        callback.compile()
    return callback


def address(kernel: Kernel) -> int:
    """Compile a family's kernel on first use.

    The engine calls kernels by address, so it is compiled and cached once for all families.
    """
    return int(c_function(kernel, _KERNEL).address)


@intrinsic
def call(context: Any, target: Any, b: Any, m: Any, order: Any, low: Any, gain: Any, mu: Any, old: Any) -> Any:
    """Call the kernel at the address `target`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [arg.type for arg in args[1:]])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), args[1:])
        return context.get_dummy_value()

    return types.void(types.int64, *_KERNEL.args), generate


@intrinsic
def pointer(context: Any, array: Any, offset: Any) -> Any:
    """The address of an element of a contiguous array. Pointers index without wrap-around checks."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.gep(context.make_array(array)(context, builder, args[0]).data, [args[1]])

    return _DOUBLES(array, types.int64), generate


@intrinsic
def shifted(context: Any, start: Any, offset: Any) -> Any:
    """A pointer, moved on by some elements."""
    return _DOUBLES(_DOUBLES, types.int64), lambda c, builder, s, args: builder.gep(args[0], [args[1]])


@intrinsic
def as_integers(context: Any, start: Any) -> Any:
    """The same memory, to keep indices in."""
    return types.CPointer(types.int64)(_DOUBLES), lambda c, builder, s, args: builder.bitcast(args[0], _INTEGERS)


@intrinsic
def _bits(context: Any, x: Any) -> Any:
    return types.int64(types.float64), lambda c, builder, s, args: builder.bitcast(args[0], ir.IntType(64))


@intrinsic
def _float(context: Any, x: Any) -> Any:
    return types.float64(types.int64), lambda c, builder, s, args: builder.bitcast(args[0], ir.DoubleType())


_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_BIASED = 2.0**52 + 1023  # adding it leaves an IEEE exponent in the low bits
_ROOT_HALF = 0x3FE6A09E667F3BCD
_SHORT_EXP = (  # Chebyshev's interpolant of exp, within log(2) / 2 of zero
    1.0000000000000135, 1.0000000000000013, 0.4999999999943825, 0.16666666666615615, 0.041666667040723006,
    0.008333333367327151, 0.0013888801723066747, 0.00019841190623382567, 2.48844724010672e-05, 2.763265216957956e-06,
)  # fmt: skip


@inline
def exp(x: float) -> float:
    """exp(x) to a few units in the last place, saturating at exp(±708). NaN stays NaN."""
    x = -708.0 if x < -708.0 else x
    x = 708.0 if x > 708.0 else x
    k = np.rint(x * (1 / math.log(2.0)))
    r = (x - k * _LN2_HIGH) - k * _LN2_LOW
    # Taylor series in Estrin's order, which keeps the chain of dependent operations short.
    r2 = r * r
    r4 = r2 * r2
    first = (1 / 2 + r * (1 / 6)) + r2 * (1 / 24 + r * (1 / 120))
    second = (1 / 720 + r * (1 / 5040)) + r2 * (1 / 40320 + r * (1 / 362880))
    third = (1 / 3628800 + r * (1 / 39916800)) + r2 * (1 / 479001600)
    return (1.0 + (r + r2 * (first + r4 * (second + r4 * third)))) * _float(_bits(k + _BIASED) << 52)


@inline
def exp_of_negative(x: float) -> float:
    """exp(x) to 2e-14, in half the operations. NaN gives nearly zero."""
    x = x if x > -200 else -200.0
    biased = x * (1 / math.log(2.0)) + _BIASED
    r = x - (biased - _BIASED) * math.log(2.0)
    c = _SHORT_EXP
    tail = c[5] + r * (c[6] + r * (c[7] + r * (c[8] + r * c[9])))
    return (c[0] + r * (c[1] + r * (c[2] + r * (c[3] + r * (c[4] + r * tail))))) * _float(_bits(biased) << 52)


@inline
def log(x: float) -> float:
    """log(x) to a few units in the last place; NaN unless x is a positive, normal, finite number."""
    shifted = _bits(x) + (0x3FF0000000000000 - _ROOT_HALF)
    k = _float(((shifted >> 52) & 0x7FF) | 0x4330000000000000) - _BIASED
    m = _float((shifted & 0xFFFFFFFFFFFFF) + _ROOT_HALF)
    s = (m - 1.0) / (m + 1.0)  # log(m) = 2 atanh(s)
    z = s * s
    z2 = z * z
    z4 = z2 * z2
    first = (2 / 3 + z * (2 / 5)) + z2 * (2 / 7 + z * (2 / 9))
    second = (2 / 11 + z * (2 / 13)) + z2 * (2 / 15 + z * (2 / 17))
    value = k * math.log(2.0) + s * (2.0 + z * (first + z4 * (second + z4 * (2 / 19))))
    return value if (x > 2.3e-308) & (x < 1.7e308) else np.nan
