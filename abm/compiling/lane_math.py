"""Arithmetic for generated kernels, free of branches and library calls so that it vectorises."""

import math
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from abm.compiling.compiler import inline
from odes.declaration import codegen

__all__ = [
    "as_bits",
    "as_float",
    "bounded",
    "exponential",
    "fma",
    "grown",
    "inverse",
    "power",
    "select",
    "uniform",
    "xoshiro",
]

bounded, grown = inline(codegen.bounded), inline(codegen.grown)
inverse, power = inline(codegen.inverse), inline(codegen.power)
_ONE = np.uint64(0x3FF0000000000000)
_MANTISSA = np.uint64((1 << 52) - 1)
_ROOT_HALF = np.uint64(0x3FE6A09E667F3BCD)
_TWO_TO_52 = np.uint64(0x4330000000000000)
_LOG_2 = math.log(2)


def _bitcast(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


@intrinsic
def as_bits(_: Any, value: Any) -> Any:
    return numba.uint64(numba.float64), _bitcast


@intrinsic
def as_float(_: Any, bits: Any) -> Any:
    return numba.float64(numba.uint64), _bitcast


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c, rounded once on every processor, so that results do not depend on which it is."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return numba.float64(numba.float64, numba.float64, numba.float64), build


@intrinsic
def select(_: Any, condition: Any, a: Any, b: Any) -> Any:
    """`a if condition else b`. Numba is slow to compile hundreds of branches."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(*arguments)

    return numba.float64(numba.boolean, numba.float64, numba.float64), build


@inline
def _rotate(word: Any, places: int) -> Any:
    return (word << np.uint64(places)) | (word >> np.uint64(64 - places))


@inline
def xoshiro(a: Any, b: Any, c: Any, d: Any) -> Any:
    """One step of Blackman and Vigna's xoshiro256++: the output, then the new state."""
    output = _rotate(a + d, 23) + a
    c_mixed, d_mixed = c ^ a, d ^ b
    return output, a ^ d_mixed, b ^ c_mixed, c_mixed ^ (b << np.uint64(17)), _rotate(d_mixed, 45)


@inline
def uniform(bits: Any) -> float:
    """In [0, 1 - 2^-52], so that a multiple of a total stays below that total."""
    return as_float((bits >> np.uint64(12)) | _ONE) - 1.0


@inline
def exponential(bits: Any) -> float:
    """-log(u) for u strictly inside (0, 1), to about one part in 10^15."""
    word = as_bits(uniform(bits) + 2.0**-53) + (_ONE - _ROOT_HALF)
    exponent = as_float((word >> np.uint64(52)) | _TWO_TO_52) - (2.0**52 + 1023.0)
    mantissa = as_float((word & _MANTISSA) + _ROOT_HALF)  # between 1/sqrt(2) and sqrt(2)
    # log(m) = 2 artanh(s), whose series converges fast since |s| < 0.172.
    s = (mantissa - 1.0) / (mantissa + 1.0)
    z = s * s
    zz = z * z
    even = fma(zz, fma(zz, fma(zz, fma(zz, 2 / 17, 2 / 13), 2 / 9), 2 / 5), 2.0)
    odd = fma(zz, fma(zz, fma(zz, 2 / 15, 2 / 11), 2 / 7), 2 / 3)
    return fma(-s, fma(z, odd, even), exponent * -_LOG_2)
