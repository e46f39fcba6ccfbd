"""exp and log for SIMD vectors, with no branch and no library call. Each is right to a few units of rounding."""

import math

from pytrace.numerics.compiling import inlined
from pytrace.numerics.simd import (
    Vector,
    binary_exponent,
    maximum,
    polynomial,
    power_of_two,
    where_negative,
)

_LOG_2 = math.log(2)
_LOG2_E = 1 / _LOG_2
_ROOT_2 = math.sqrt(2)

# Taylor series. The first term that is left out is about the rounding error.
_EXP2_TERMS = [_LOG_2**k / math.factorial(k) for k in range(14)]
_ATANH_TERMS = [1 / (2 * k + 1) for k in range(10)]
_exp2_near_zero = polynomial(_EXP2_TERMS[6::-1], _EXP2_TERMS[::-1])
_atanh_over_argument = polynomial(_ATANH_TERMS[3::-1], _ATANH_TERMS[::-1])

_rounder = polynomial([1.5 * 2**23], [1.5 * 2**52])
"""A constant so large that a sum with it has no digits after the point."""
_least_power = polynomial([-52.0], [-104.0])
"""Of 2. A square stays clear of the subnormal numbers, on which many processors are slow."""


@inlined
def exp(x: Vector) -> Vector:
    """For x below 88. A result that would be below 2e-16 in single precision, or 5e-32 in double, is that."""
    power = maximum(_least_power(x), x * _LOG2_E)
    whole = (power + _rounder(x)) - _rounder(x)
    return _exp2_near_zero(power - whole) * power_of_two(whole)


@inlined
def log(x: Vector) -> Vector:
    """With x = m 2^k, and m as near 1 as it can be, log m = 2 atanh((m - 1) / (m + 1))."""
    k = binary_exponent(x * _ROOT_2)
    m = x * power_of_two(0.0 - k)
    s = (m - 1.0) / (m + 1.0)
    return where_negative(x, math.nan, k * _LOG_2 + 2.0 * s * _atanh_over_argument(s * s))
