"""Probit regression's posterior mode and log likelihood, for blocks of `WIDTH` species at once.

Signs are (block, sample, species), and coefficients (block, coefficient, species).
"""

import math

import numpy as np

from pytrace.engine.ep.kernel import Prior, Sites, combine_sites
from pytrace.numerics.arrays import Floats, Ints, Signs
from pytrace.numerics.compiling import inlined, kernel
from pytrace.numerics.probit import MAX_FACTORS, probit
from pytrace.numerics.simd import (
    WIDTH,
    add_to,
    load,
    load_integers,
    multiply_into,
    store,
    where_negative,
    zeros,
)
from pytrace.numerics.simd_matrices import packed, unpack

MAX_STEPS = 200
ROUNDING = 1e-9
"""A step that lowers the log posterior by a smaller share than this still counts as uphill."""


@kernel
def _expand(signs: Signs, x: Floats, offset: Floats, coefficients: Floats, sites: Sites) -> Floats:
    """The log likelihood. `sites` receives each sample's quadratic expansion about its linear predictor."""
    count, size = x.shape
    scratch = zeros(1)
    log_likelihood = np.zeros(WIDTH)
    product = zeros(1)
    store(product, 0, 1.0)
    for i in range(count):
        sign = load_integers(signs, i, scratch)
        eta = x[i, 0] * load(coefficients, 0)
        for a in range(1, size):
            eta = eta + x[i, a] * load(coefficients, a)
        z = sign * (eta + offset[i])
        ratio, factor, exponent = probit(z)
        curvature = sign * sign * ratio * (z + ratio)
        store(sites.precision, i, curvature)
        store(sites.shift, i, sign * ratio + curvature * eta)
        multiply_into(product, 0, where_negative(0.0 - sign * sign, factor, 1.0))  # 1 if not assessed
        add_to(log_likelihood, 0, exponent)
        if (i + 1) % MAX_FACTORS == 0 or i + 1 == count:
            for j in range(WIDTH):
                log_likelihood[j] += math.log(product[j])
            store(product, 0, 1.0)
    return log_likelihood


@kernel
def log_likelihoods(signs: Signs, x: Floats, offset: Floats, coefficients: Floats) -> Floats:
    """(block, species)."""
    values = np.empty((len(signs), WIDTH))
    unused = Sites(np.empty((len(x), WIDTH)), np.empty((len(x), WIDTH)))
    for block in range(len(signs)):
        store(values, block, load(_expand(signs[block], x, offset, coefficients[block], unused), 0))
    return values


@inlined
def _plus_log_prior(value: float, prior: Prior, coefficients: Floats, j: int) -> float:
    for a in range(len(coefficients)):
        value += prior.shift[a] * coefficients[a, j]
        for b in range(len(coefficients)):
            value -= 0.5 * prior.precision[a, b] * coefficients[a, j] * coefficients[b, j]
    return value


@kernel
def find_modes(
    signs: Signs, x: Floats, offset: Floats, prior: Prior, modes: Floats, tolerance: float
) -> tuple[Floats, float]:
    """Newton's method from `modes`, which it updates. A step that goes downhill is halved.

    Returns the inverse Hessians (block, species, coefficient, coefficient), and the largest last step, in
    standard deviations.
    """
    size = x.shape[1]
    covariances = np.empty((len(signs), WIDTH, size, size))
    sites = Sites(np.empty((len(x), WIDTH)), np.empty((len(x), WIDTH)))
    largest_last_step = 0.0
    for block in range(len(signs)):
        current = modes[block]
        best = current.copy()
        best_value = np.full(WIDTH, -np.inf)
        for _ in range(MAX_STEPS):
            log_likelihood = _expand(signs[block], x, offset, current, sites)
            newton = combine_sites(x, prior, sites)
            largest_step = 0.0
            for j in range(WIDTH):
                value = _plus_log_prior(log_likelihood[j], prior, current, j)
                if value >= best_value[j] - ROUNDING * abs(best_value[j]):
                    best_value[j] = value
                    for a in range(size):
                        best[a, j] = current[a, j]
                        current[a, j] = newton.mean[a * WIDTH + j]
                        sd = math.sqrt(newton.covariance[packed(a, a) * WIDTH + j])
                        largest_step = max(largest_step, abs(current[a, j] - best[a, j]) / sd)
                else:
                    largest_step = np.inf
                    for a in range(size):
                        current[a, j] = (current[a, j] + best[a, j]) / 2
            if largest_step <= tolerance:
                break
        largest_last_step = max(largest_last_step, largest_step)
        covariances[block] = unpack(size, newton.covariance)
    return covariances, largest_last_step


@kernel
def _cholesky(matrices: Floats) -> Floats:
    """LAPACK's call costs more than these small matrices do."""
    roots = np.zeros_like(matrices)
    for k in range(len(matrices)):
        for a in range(matrices.shape[1]):
            for b in range(a + 1):
                rest = matrices[k, a, b]
                for c in range(b):
                    rest -= roots[k, a, c] * roots[k, b, c]
                roots[k, a, b] = math.sqrt(rest) if a == b else rest / roots[k, b, b]
    return roots


@kernel
def propose(
    modes: Floats, covariances: Floats, pattern: Ints, current: Floats, deviates: Floats
) -> tuple[Floats, Floats]:
    """Turn standardised deviates into coefficients, and the current coefficients into standardised deviates."""
    roots = _cholesky(covariances)
    proposed = np.empty_like(current)
    current_deviates = np.empty_like(current)
    for j, k in enumerate(pattern):
        for a in range(modes.shape[1]):
            value = modes[k, a]
            residual = current[j, a] - modes[k, a]
            for b in range(a):
                value += roots[k, a, b] * deviates[j, b]
                residual -= roots[k, a, b] * current_deviates[j, b]
            proposed[j, a] = value + roots[k, a, a] * deviates[j, a]
            current_deviates[j, a] = residual / roots[k, a, a]
    return proposed, current_deviates
