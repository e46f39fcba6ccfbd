"""The normal distribution function for SIMD vectors, with no branch and no library call."""

import math

import numpy as np
from numpy.polynomial.chebyshev import Chebyshev, cheb2poly
from scipy.special import erfcx

from pytrace.numerics.arrays import Floats
from pytrace.numerics.compiling import inlined
from pytrace.numerics.elementary import exp
from pytrace.numerics.simd import Vector, maximum, polynomial, where_negative

MAX_FACTORS = 48
"""Logarithms are slow, so kernels take them of running products. This many double `factor`s cannot underflow."""
MAX_SINGLE_FACTORS = 8
"""The same in single precision, for z down to -10,000."""

_PEAK = 1 / math.sqrt(2 * math.pi)


def _mills_series(terms: int) -> list[float]:
    """(a + 4) Phi(-a) / phi(a) as a polynomial in t = (a - 4) / (a + 4), for all a >= 0. Highest power first."""

    def scaled_mills_ratio(t: Floats) -> Floats:
        a = 4 * (1 + t) / (1 - t)
        return np.asarray((a + 4) * math.sqrt(math.pi / 2) * erfcx(a / math.sqrt(2)))

    return list(cheb2poly(Chebyshev.interpolate(scaled_mills_ratio, terms - 1).coef)[::-1])


# With these many terms, log Phi is right to 1e-6 and to 1e-12, as the tests show.
_scaled_mills_ratio = polynomial(_mills_series(10), _mills_series(22))


@inlined
def _mills_ratio(a: Vector) -> Vector:
    """Phi(-a) / phi(a), for a >= 0."""
    inverse = 1.0 / (a + 4.0)
    return _scaled_mills_ratio(1.0 - 8.0 * inverse) * inverse


@inlined
def gaussian(z: Vector) -> Vector:
    return exp(-0.5 * z * z)


@inlined
def probit(z: Vector) -> tuple[Vector, Vector, Vector]:
    """The ratio phi(z) / Phi(z); and Phi(z) as factor * exp(exponent), so that it never underflows."""
    mills = _mills_ratio(maximum(z, 0.0 - z))
    bell = gaussian(z)
    factor = where_negative(z, mills * _PEAK, 1.0 - bell * mills * _PEAK)
    exponent = where_negative(z, -0.5 * z * z, 0.0)
    ratio = where_negative(z, _PEAK, bell * _PEAK) / factor
    return ratio, factor, exponent
