"""The bivariate probit likelihood of pairs of species, along a grid of correlations (eq. 10.3).

By Plackett's identity the derivative of Phi2(a, b; r) by r is the bivariate normal density. So one pass
outwards from r = 0 gives Phi2 at every node, for one exponential a node. Each step is integrated from the
density and its first two derivatives at both ends, which is exact for polynomials of degree five.
The pass stops where the posterior has died out, which for most pairs is less than half way.
"""

import math

import numpy as np

from pytrace.engine.paper.pair_terms import Singles, Terms, collect_terms
from pytrace.numerics.arrays import Floats, Ints
from pytrace.numerics.compiling import inlined, kernel
from pytrace.numerics.simd import (
    WIDTH,
    Vector,
    load,
    maximum,
    minimum,
    multiply_into,
    sqrt,
    store,
    where_negative,
    zeros,
)

MIN_RATIO = 3e-5
"""Of Phi2 to its value at r = 0. Below this it is lost in the error of the integration."""
MAX_RATIO = 1e9
MAX_FACTORS = 16
MAX_PRODUCT = 1e150
"""That many more ratios cannot make such a product overflow."""
MIN_NODES = 3
"""On each side of zero: those that the interpolation near zero uses."""
TAIL = 7.0
"""A pass stops where each pair's log posterior is this far below its peak. A normal law has 1e-4 of its mass beyond."""
_LOG_PEAK = -math.log(2 * math.pi)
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


@inlined
def _end_part(step: Vector, density: Vector, inward_slope: Vector, second: Vector) -> Vector:
    """What one end of a step gives to its integral, by Hermite's rule."""
    return step * (0.5 * density + step * (0.1 * inward_slope + step * (1 / 120) * second))


@inlined
def _drain(product: Floats, logs: Floats, limit: float) -> None:
    """Move the products that are further from 1 than `limit` into the logs, which are slow to take."""
    for k in range(WIDTH):
        if not 1 / limit < product[k] < limit:
            logs[k] += math.log(product[k])
            product[k] = 1.0


@kernel
def _advance(
    left: Singles, terms: Terms, count: int, sigma: float, before: float, after: float, ratios: Singles
) -> Floats:
    """The log likelihood at `sigma`, for one left species. `before` and `after` are the steps to and from there.

    `ratios` holds each term's Phi2 over its value at zero. A step adds one part from each of its ends, and
    between calls `ratios` already has the first part of the next step.
    """
    samples, right, powers, max_powers = terms
    logs = zeros(1)
    product = zeros(1)
    store(product, 0, 1.0)
    factors = 0
    for term in range(count):
        i = samples[term]
        a = left[i, 0]
        b = load(right, 3 * term)
        log_scale = _LOG_PEAK - left[i, 1] - load(right, 3 * term + 1)
        r_over_sigma = left[i, 2] * load(right, 3 * term + 2)
        density, first, second = _density(sigma * r_over_sigma, a * a + b * b, a * b, log_scale)
        ratio = load(ratios, term) + _end_part(before * r_over_sigma, density, 0.0 - first, second)
        store(ratios, term, ratio + _end_part(after * r_over_sigma, density, first, second))

        if factors + max_powers[term] > MAX_FACTORS:
            _drain(product, logs, MAX_PRODUCT)
            factors = 0
        factors += max_powers[term]
        ratio = minimum(maximum(ratio, MIN_RATIO), MAX_RATIO)
        for k in range(max_powers[term]):
            multiply_into(product, 0, where_negative(k - load(powers, term), ratio, 1.0))
    _drain(product, logs, 1.0)
    return logs


@inlined
def _extrapolate(zetas: Floats, log_prior: Floats, logs: Floats, last: int, direction: int) -> None:
    """Beyond the node `last`, follow the parabola through the last three nodes, or a line if that bends upwards."""
    second = last - direction
    third = second - direction
    slope = (load(logs, last) - load(logs, second)) / (zetas[last] - zetas[second])
    earlier_slope = (load(logs, second) - load(logs, third)) / (zetas[second] - zetas[third])
    bend = minimum((slope - earlier_slope) / (zetas[last] - zetas[third]), 0.0)
    for node in range(last + direction, len(zetas) if direction > 0 else -1, direction):
        rise = (zetas[node] - zetas[last]) * (slope + (zetas[node] - zetas[second]) * bend)
        max_rise = log_prior[last] - log_prior[node]  # a posterior that has died out stays so
        store(logs, node, load(logs, last) + minimum(rise, max_rise))


@inlined
def _singles(count: int) -> Singles:
    """So many vectors."""
    return zeros(count).view(np.float32)[: count * WIDTH].reshape(count, WIDTH)


@kernel
def pair_log_likelihoods(
    left: Singles, right: Singles, bounds: Ints, zetas: Floats, log_prior: Floats
) -> Floats:
    """(left species, node, right species): the log likelihood, less its value at zero correlation.

    `left` is (species, sample, 3) and `right` is (sample, 3, species), as `margins` makes them. The middle one
    of `zetas` is zero, and so is its `log_prior`. That prior says only how far the likelihood is needed.
    `bounds` are those of the groups of replicates, which have at most `MAX_FACTORS` samples.
    """
    middle = len(zetas) // 2
    sigmas = np.tanh(zetas)
    logs = np.zeros((len(left), len(zetas), WIDTH))
    size = len(right)
    ratios = _singles(size)
    terms = Terms(np.empty(size, np.intp), _singles(3 * size), _singles(size), np.empty(size, np.intp))
    peak = zeros(1)
    height = zeros(1)
    for j in range(len(left)):
        count = collect_terms(left[j], right, bounds, terms)
        store(peak, 0, 0.0)
        for direction in (1, -1):
            for term in range(count):
                store(ratios, term, 1.0)
            before = 0.0
            for reached in range(middle + 1):
                node = middle + direction * reached
                after = sigmas[node + direction] - sigmas[node] if reached < middle else 0.0
                store(
                    logs[j],
                    node,
                    load(_advance(left[j], terms, count, sigmas[node], before, after, ratios), 0),
                )
                before = after
                log_posterior = load(logs[j], node) + log_prior[node]
                store(peak, 0, maximum(load(peak, 0), log_posterior))
                store(height, 0, log_posterior - load(peak, 0))
                if reached >= MIN_NODES and height.max() < -TAIL:
                    _extrapolate(zetas, log_prior, logs[j], node, direction)
                    break
    return logs
