"""The bivariate probit likelihood of pairs of species, along a grid of correlations (eq. 10.3).

By Plackett's identity the derivative of Phi2(a, b; r) by r is the bivariate normal density. So one pass
outwards from r = 0 gives Phi2 at every node, for one exponential a node. Each step is integrated from the
density and its first two derivatives at both ends, which is exact for polynomials of degree five.
"""

import math

import numpy as np
from numpy.typing import NDArray

from pytrace.numerics.arrays import Floats
from pytrace.numerics.compiling import inlined, kernel
from pytrace.numerics.simd import WIDTH, Vector, load, maximum, minimum, multiply_into, sqrt, zeros

Singles = NDArray[np.float32]
"""Single precision doubles the speed. Its error is below that of the integration; products stay double."""

MIN_RATIO = 3e-5
"""Of Phi2 to its value at r = 0. Below this it is lost in the error of the integration."""
MAX_RATIO = 1e9
MAX_FACTORS = 34
"""A product of this many ratios cannot overflow."""
_SQUARINGS = 7
_EXP = np.array([1 / (math.factorial(k) * 2 ** (_SQUARINGS * k)) for k in reversed(range(7))], np.float32)


@inlined
def _exp(power: Vector) -> Vector:
    """As the 128th power of a Taylor series, within the range of single precision."""
    power = minimum(maximum(power, -45.0), 40.0)
    value = _EXP[0] * power + _EXP[1]
    for k in range(2, len(_EXP)):
        value = value * power + _EXP[k]
    for _ in range(_SQUARINGS):
        value = value * value
    return value


@inlined
def _density(r: Vector, squares: Vector, cross: Vector, log_scale: Vector) -> tuple[Vector, Vector, Vector]:
    """The bivariate normal density over Phi(a) Phi(b), and its first two derivatives by r."""
    w = 1.0 / (1.0 - r * r)
    form = (squares - 2.0 * cross * r) * w
    density = _exp(log_scale - 0.5 * form) * sqrt(w)
    log_first = w * (cross + r - r * form)
    log_second = w * (1.0 - form + 2.0 * r * (log_first - w * (r * form - cross)))
    return density, density * log_first, density * (log_second + log_first * log_first)


@kernel
def pair_log_likelihoods(left: Singles, right: Singles, sigmas: Singles) -> Floats:
    """(left species, node, right species): the log likelihood, less its value at zero correlation.

    `left` is (species, sample, 3) and `right` is (sample, 3, species), as `margins` makes them. The middle one
    of `sigmas` is zero.
    """
    count = right.shape[0]
    middle = len(sigmas) // 2
    logs = np.zeros((len(left), len(sigmas), WIDTH))
    products = zeros(len(sigmas))
    products[:] = 1.0
    for j in range(len(left)):
        for i in range(count):
            a = left[j, i, 0]
            b = load(right, 3 * i)
            log_scale = -math.log(2 * math.pi) - left[j, i, 1] - load(right, 3 * i + 1)
            r_over_sigma = left[j, i, 2] * load(right, 3 * i + 2)
            squares = a * a + b * b
            cross = a * b
            at_zero = _density(0.0 * r_over_sigma, squares, cross, log_scale)
            for direction in (-1, 1):
                last, last_first, last_second = at_zero
                ratio = 0.0 * r_over_sigma + 1.0
                for node in range(middle + direction, middle + direction * (middle + 1), direction):
                    density, first, second = _density(sigmas[node] * r_over_sigma, squares, cross, log_scale)
                    step = (sigmas[node] - sigmas[node - direction]) * r_over_sigma
                    hermite = 0.1 * (last_first - first) + step * (1 / 120) * (last_second + second)
                    ratio = ratio + step * (0.5 * (last + density) + step * hermite)
                    multiply_into(products, node, minimum(maximum(ratio, MIN_RATIO), MAX_RATIO))
                    last = density
                    last_first = first
                    last_second = second
            if (i + 1) % MAX_FACTORS == 0 or i + 1 == count:
                for node in range(len(sigmas)):
                    for k in range(WIDTH):
                        logs[j, node, k] += math.log(products[node * WIDTH + k])
                products[:] = 1.0
    return logs
