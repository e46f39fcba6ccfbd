"""The normal distribution function for SIMD vectors, with no branch and no library call."""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

from pytrace.numerics.arrays import Floats
from pytrace.numerics.compiling import inlined
from pytrace.numerics.simd import Vector, maximum, minimum, where_negative

MAX_FACTORS = 48
"""Logarithms are slow, so kernels take them of running products. This many `factor`s cannot underflow."""

# With these many terms, log Phi is right to 1e-12, as the tests show.
_MILLS_TERMS = 22
_EXP_TERMS = 14
_SQUARINGS = 7
_MAX_SQUARE = 144.0
"""Beyond z = 12 the density is below 1e-31, and only needs to stay that small."""
_PEAK = 1 / math.sqrt(2 * math.pi)


def _mills_series() -> Floats:
    """(a + 4) Phi(-a) / phi(a) as a polynomial in t = (a - 4) / (a + 4), for all a >= 0. Highest power first."""

    def scaled_mills_ratio(t: Floats) -> Floats:
        a = 4 * (1 + t) / (1 - t)
        return np.asarray((a + 4) * math.sqrt(math.pi / 2) * erfcx(a / math.sqrt(2)))

    series = Chebyshev.interpolate(scaled_mills_ratio, _MILLS_TERMS - 1)
    return np.array(series.convert(kind=Polynomial).coef[::-1])


_MILLS = _mills_series()
_EXP = np.array([1 / math.factorial(k) for k in reversed(range(_EXP_TERMS))])


@inlined
def _mills_ratio(a: Vector) -> Vector:
    """Phi(-a) / phi(a), for a >= 0."""
    inverse = 1.0 / (a + 4.0)
    t = 1.0 - 8.0 * inverse
    series = _MILLS[0] * t + _MILLS[1]
    for k in range(2, _MILLS_TERMS):
        series = series * t + _MILLS[k]
    return series * inverse


@inlined
def gaussian(z: Vector) -> Vector:
    """exp(-z^2 / 2), as the 128th power of a Taylor series."""
    small = minimum(z * z, _MAX_SQUARE) * (-0.5 / 2**_SQUARINGS)
    value = _EXP[0] * small + _EXP[1]
    for k in range(2, _EXP_TERMS):
        value = value * small + _EXP[k]
    for _ in range(_SQUARINGS):
        value = value * value
    return value


@inlined
def probit(z: Vector) -> tuple[Vector, Vector, Vector]:
    """The ratio phi(z) / Phi(z); and Phi(z) as factor * exp(exponent), so that it never underflows."""
    mills = _mills_ratio(maximum(z, 0.0 - z))
    bell = gaussian(z)
    factor = where_negative(z, mills * _PEAK, 1.0 - bell * mills * _PEAK)
    exponent = where_negative(z, -0.5 * z * z, 0.0)
    ratio = where_negative(z, _PEAK, bell * _PEAK) / factor
    return ratio, factor, exponent
