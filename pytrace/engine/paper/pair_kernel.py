"""The bivariate probit likelihood of pairs of species, along a grid of correlations.

By Plackett's identity the derivative of Phi2(a, b; r) by r is the bivariate normal density. So one pass
outwards from r = 0 gives Phi2 at every node, for one exponential a node. Each step is integrated from the
density and its first two derivatives at both ends, which is exact for polynomials of degree five.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pytrace.engine.ep.kernel import aligned
from pytrace.numerics.arrays import Floats
from pytrace.numerics.compiling import inlined, kernel
from pytrace.numerics.simd import LANES, larger, load, root, smaller, store

# Single precision doubles the speed. Its error is below that of the integration; products stay double.
Singles = NDArray[np.float32]
_EXP = np.array([1 / (math.factorial(k) * 128**k) for k in range(6, -1, -1)], np.float32)
LEAST_RATIO, MOST_RATIO = 3e-5, 1e9
"""Phi2 over its value at r = 0 is held between these: below, it is lost in the error of the integration."""


@inlined
def _density(r: Any, squares: Any, cross: Any, log_scale: Any) -> tuple[Any, Any, Any]:
    """The bivariate normal density over Phi(a) Phi(b), and its first two derivatives by r."""
    w = 1.0 / (1.0 - r * r)
    form = (squares - 2.0 * cross * r) * w
    power = smaller(larger(log_scale - 0.5 * form, -45.0), 40.0)
    density = _EXP[0] * power + _EXP[1]
    for k in range(2, 7):
        density = density * power + _EXP[k]
    for _ in range(7):
        density = density * density
    density = density * root(w)
    slope = w * (cross + r - r * form)
    bend = w * (1.0 - form + 2.0 * r * (slope - w * (r * form - cross)))
    return density, density * slope, density * (bend + slope * slope)


@kernel
def pair_log_likelihoods(left: Singles, right: Singles, sigmas: Singles) -> Floats:
    """(left species, node, lane): the log likelihood, less its value at zero correlation.

    `left` is (species, sample, 3) and `right` is (sample, 3, lane), as `margins` makes them. The middle one
    of `sigmas` is zero.
    """
    count, middle = right.shape[0], len(sigmas) // 2
    logs, products = np.zeros((len(left), len(sigmas), LANES)), aligned(len(sigmas))
    products[:] = 1.0
    for j in range(len(left)):
        for i in range(count):
            a, b, reach = left[j, i, 0], load(right, 3 * i), left[j, i, 2] * load(right, 3 * i + 2)
            squares, cross = a * a + b * b, a * b
            log_scale = -math.log(2 * math.pi) - left[j, i, 1] - load(right, 3 * i + 1)
            origin = _density(0.0 * reach, squares, cross, log_scale)
            for direction in (-1, 1):
                last, ratio = origin, 0.0 * reach + 1.0
                for node in range(middle + direction, middle + direction * (middle + 1), direction):
                    here = _density(sigmas[node] * reach, squares, cross, log_scale)
                    step = (sigmas[node] - sigmas[node - direction]) * reach
                    turns = 0.1 * (last[1] - here[1]) + step * (1 / 120) * (last[2] + here[2])
                    last, ratio = here, ratio + step * (0.5 * (last[0] + here[0]) + step * turns)
                    store(
                        products, node, load(products, node) * smaller(larger(ratio, LEAST_RATIO), MOST_RATIO)
                    )
            if i % 34 == 33 or i == count - 1:  # before a product can overflow
                for node in range(len(sigmas)):
                    for lane in range(LANES):
                        logs[j, node, lane] += math.log(products[node * LANES + lane])
                products[:] = 1.0
    return logs
