"""Probit regression's posterior mode and log likelihood, for blocks of `LANES` species at once.

Signs are (block, sample, lane), and coefficients (block, coefficient, lane).
"""

import math

import numpy as np

from pytrace.engine.ep.kernel import aligned, cell, combine_sites, probit
from pytrace.numerics.arrays import Floats, Ints, Signs
from pytrace.numerics.compiling import kernel
from pytrace.numerics.simd import LANES, by_sign, load, store

MOST_STEPS = 200


@kernel
def _visit(signs: Signs, x: Floats, offset: Floats, coefficients: Floats, sites: Floats) -> Floats:
    """The log likelihood. `sites` receives each sample's quadratic expansion about its linear predictor."""
    count, size = x.shape
    work, values = aligned(2), np.zeros(LANES)
    store(work, 1, 1.0)
    for i in range(count):
        for lane in range(LANES):
            work[lane] = signs[i, lane]
        sign, linear = load(work, 0), x[i, 0] * load(coefficients, 0)
        for a in range(1, size):
            linear = linear + x[i, a] * load(coefficients, a)
        z = sign * (linear + offset[i])
        ratio, factor, exponent = probit(z)
        precision = sign * sign * ratio * (z + ratio)
        store(sites, i, precision)
        store(sites, count + i, sign * ratio + precision * linear)
        store(work, 1, load(work, 1) * by_sign(0.0 - sign * sign, factor, 1.0))
        store(values, 0, load(values, 0) + exponent)
        if i % 48 == 47 or i == count - 1:
            for lane in range(LANES):
                values[lane] += math.log(work[LANES + lane])
            store(work, 1, 1.0)
    return values


@kernel
def log_likelihoods(signs: Signs, x: Floats, offset: Floats, coefficients: Floats) -> Floats:
    """(block, lane)."""
    values, sites = np.empty((len(signs), LANES)), np.empty((2, len(x), LANES))
    for block in range(len(signs)):
        store(values, block, load(_visit(signs[block], x, offset, coefficients[block], sites), 0))
    return values


@kernel
def find_modes(
    signs: Signs, x: Floats, offset: Floats, precision: Floats, shift: Floats, modes: Floats, tolerance: float
) -> tuple[Floats, float]:
    """Newton's method from `modes`, which it updates, under the prior exp(shift'b - b'precision b / 2).

    Returns the inverse Hessians (block, lane, coefficient, coefficient), and the largest last step, in
    standard deviations. A step that goes downhill is halved.
    """
    size, largest = x.shape[1], 0.0
    covariances, sites = np.empty((len(signs), LANES, size, size)), np.empty((2, len(x), LANES))
    for block in range(len(signs)):
        mode, best, height = modes[block], modes[block].copy(), np.full(LANES, -np.inf)
        covariance, worst = aligned(cell(size, 0)), np.inf
        for _ in range(MOST_STEPS):
            values, target, worst = _visit(signs[block], x, offset, mode, sites), aligned(size), 0.0
            combine_sites(x, precision, shift, sites, target, covariance)
            for lane in range(LANES):
                for a in range(size):
                    values[lane] += shift[a] * mode[a, lane]
                    for b in range(size):
                        values[lane] -= 0.5 * precision[a, b] * mode[a, lane] * mode[b, lane]
                is_higher = values[lane] >= height[lane] - 1e-9 * abs(height[lane])
                height[lane] = values[lane] if is_higher else height[lane]
                for a in range(size):
                    best[a, lane] = mode[a, lane] if is_higher else best[a, lane]
                    new = target[a * LANES + lane] if is_higher else (mode[a, lane] + best[a, lane]) / 2
                    step = abs(new - mode[a, lane]) / math.sqrt(covariance[cell(a, a) * LANES + lane])
                    mode[a, lane], worst = new, max(worst, step if is_higher else np.inf)
            if worst <= tolerance:
                break
        largest = max(largest, worst)
        for lane in range(LANES):
            for a in range(size):
                for b in range(size):
                    covariances[block, lane, a, b] = covariance[cell(a, b) * LANES + lane]
    return covariances, largest


@kernel
def propose(
    modes: Floats, inverses: Floats, pattern: Ints, current: Floats, steps: Floats
) -> tuple[Floats, Floats]:
    """Turn standardised steps into coefficients, and the current coefficients into standardised steps."""
    size, roots = modes.shape[1], np.zeros_like(inverses)
    for k in range(len(modes)):  # Cholesky's method; LAPACK's call costs more than these small matrices do
        for a in range(size):
            for b in range(a + 1):
                rest = inverses[k, a, b]
                for c in range(b):
                    rest -= roots[k, a, c] * roots[k, b, c]
                roots[k, a, b] = math.sqrt(rest) if a == b else rest / roots[k, b, b]
    proposed, taken = np.empty_like(current), np.empty_like(current)
    for j, k in enumerate(pattern):
        for a in range(size):
            ahead, behind = modes[k, a], current[j, a] - modes[k, a]
            for b in range(a):
                ahead, behind = ahead + roots[k, a, b] * steps[j, b], behind - roots[k, a, b] * taken[j, b]
            proposed[j, a], taken[j, a] = ahead + roots[k, a, a] * steps[j, a], behind / roots[k, a, a]
    return proposed, taken
