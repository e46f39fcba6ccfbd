"""The bivariate probit likelihood of pairs of species, along a grid of correlations.

By Plackett's identity the derivative of Phi2(a, b; r) by r is the bivariate normal density. So one pass
outwards from r = 0 gives Phi2 at every node, for one exponential a node. Each step is integrated from the
density and its first two derivatives at both ends, which is exact for polynomials of degree five.
"""

import math

import numpy as np

from pytrace.engine.arrays import Floats
from pytrace.engine.compiling import inlined, kernel
from pytrace.engine.ep_kernel import aligned
from pytrace.engine.lanes import LANES, load, store

_EXP = np.array([1 / math.factorial(k) for k in range(9, -1, -1)])
LEAST_RATIO = 1e-5
"""Below this, Phi2 over its value at r = 0 is lost in the error of the integration."""

_SQUARES, _CROSS, _LOG_SCALE, _REACH, _DENSITY, _FIRST, _SECOND, _RATIO, _CLAMPED = range(9)


@inlined
def _exp(power: float) -> float:
    small, value = min(max(power, -80.0), 80.0) / 256.0, 0.0
    for k in range(10):
        value = value * small + _EXP[k]
    for _ in range(8):
        value *= value
    return value


@kernel
def _advance(work: Floats, previous: float, sigma: float) -> None:
    for lane in range(LANES):
        cross, reach = work[_CROSS * LANES + lane], work[_REACH * LANES + lane]
        r, step = sigma * reach, (sigma - previous) * reach
        root = 1.0 / math.sqrt(1.0 - r * r)
        w = root * root
        form = (work[_SQUARES * LANES + lane] - 2.0 * cross * r) * w
        power = work[_LOG_SCALE * LANES + lane] - 0.5 * form
        density = root * _exp(power) if power > -80.0 else 0.0
        slope = w * (cross + r - r * form)
        bend = w * (1.0 - form + 2.0 * r * (slope - w * (r * form - cross)))
        first, second = density * slope, density * (bend + slope * slope)
        ends = 0.5 * (work[_DENSITY * LANES + lane] + density)
        turns = 0.1 * (work[_FIRST * LANES + lane] - first) + step * (1 / 120) * (
            work[_SECOND * LANES + lane] + second
        )
        ratio = work[_RATIO * LANES + lane] + step * (ends + step * turns)
        work[_DENSITY * LANES + lane], work[_FIRST * LANES + lane] = density, first
        work[_SECOND * LANES + lane], work[_RATIO * LANES + lane] = second, ratio
        work[_CLAMPED * LANES + lane] = min(max(ratio, LEAST_RATIO), 1e9)


@kernel
def pair_log_likelihoods(left: Floats, right: Floats, sigmas: Floats) -> Floats:
    """(left species, node, lane): the log likelihood, less its value at zero correlation.

    `left` is (species, sample, 3) and `right` is (sample, 3, lane). The three are m = q x'b / sqrt(s),
    log Phi(m), and q / sqrt(s), where q is the cell's sign. The middle one of `sigmas` is zero.
    """
    count, nodes = right.shape[0], len(sigmas)
    logs, work, products = np.zeros((len(left), nodes, LANES)), aligned(_CLAMPED + 1), aligned(nodes)
    middle, origin = nodes // 2, aligned(3)
    for j in range(len(left)):
        products[:] = 1.0
        for i in range(count):
            m = load(right, 3 * i)
            store(work, _SQUARES, left[j, i, 0] * left[j, i, 0] + m * m)
            store(work, _CROSS, left[j, i, 0] * m)
            store(work, _LOG_SCALE, -math.log(2 * math.pi) - left[j, i, 1] - load(right, 3 * i + 1))
            store(work, _REACH, left[j, i, 2] * load(right, 3 * i + 2))
            _advance(work, 0.0, 0.0)
            for k in range(3):
                store(origin, k, load(work, _DENSITY + k))
            for direction in (-1, 1):
                for k in range(3):
                    store(work, _DENSITY + k, load(origin, k))
                store(work, _RATIO, 1.0)
                for node in range(middle + direction, middle + direction * (middle + 1), direction):
                    _advance(work, sigmas[node - direction], sigmas[node])
                    store(products, node, load(products, node) * load(work, _CLAMPED))
            if i % 33 == 32 or i == count - 1:  # before a product can overflow
                for node in range(nodes):
                    for lane in range(LANES):
                        logs[j, node, lane] += math.log(products[node * LANES + lane])
                products[:] = 1.0
    return logs
