"""The exponential function and the logarithm on lanes, good to a few units in the last place.

The C library takes one number at a time. These are series without a branch or a table, and use only
IEEE arithmetic, so they give the same bits on every CPU.
"""

import math
from typing import Any

from numba import uint64

from mcstudy.kernels.compiling import inlined
from mcstudy.kernels.lanes import ordered, same_bits, where, zeros

_LOG_2_HIGH = 0.6931471803691238  # its last 21 bits are zero, so its multiples are exact
_LOG_2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # adding it rounds to a whole number
_EXP_SERIES = tuple(1 / math.factorial(j) for j in range(13, -1, -1))
_ATANH_SERIES = tuple(1 / j for j in range(21, 0, -2))
_BITS_OF_ONE, _BITS_OF_ROOT_HALF, BITS_OF_2_TO_52 = 0x3FF << 52, 0x3FE6A09E667F3BCD, 0x433 << 52


@inlined
def _polynomial(coefficients: tuple[float, ...], x: Any) -> Any:
    """Horner's rule, on the odd and the even powers side by side, which halves the chain of steps."""
    square, even, odd = x * x, zeros(), zeros()
    for j in range(len(coefficients)):
        even, odd = odd * square + coefficients[j], even
    return even + x * odd


@inlined
def _power_of_two(whole: Any) -> Any:
    return same_bits(same_bits(whole + (2.0**52 + 1023)) << 52)


@inlined
def exp(x: Any) -> Any:
    """2^k exp(r), with |r| <= log(2) / 2. The power comes in two halves, so that it can underflow."""
    x = ordered(ordered(x, zeros() - 750.0)[1], zeros() + 750.0)[0]
    k = (x * (1 / math.log(2)) + _ROUNDER) - _ROUNDER
    half = (k * 0.5 + _ROUNDER) - _ROUNDER
    r = (x - k * _LOG_2_HIGH) - k * _LOG_2_LOW
    return _polynomial(_EXP_SERIES, r) * _power_of_two(half) * _power_of_two(k - half)


@inlined
def log(x: Any) -> Any:
    """k log(2) + 2 atanh((m - 1) / (m + 1)) for x = 2^k m, with m near 1. x is 0 or a positive normal number."""
    bits = same_bits(x) + uint64(_BITS_OF_ONE - _BITS_OF_ROOT_HALF)
    k = same_bits((bits >> 52) | BITS_OF_2_TO_52) - (2.0**52 + 1023)
    m = same_bits((bits & (2**52 - 1)) + _BITS_OF_ROOT_HALF)
    z = (m - 1.0) / (m + 1.0)
    result = k * _LOG_2_HIGH + (2.0 * z * _polynomial(_ATANH_SERIES, z * z) + k * _LOG_2_LOW)
    return where(zeros() < x, result, -math.inf)
