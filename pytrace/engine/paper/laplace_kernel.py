"""Probit regression's posterior mode and log likelihood, for blocks of `WIDTH` species at once.

Signs are (block, sample, species), coefficients (block, coefficient, species), and matrices
(block, coefficient, coefficient, species).
"""

import math

import numpy as np

from pytrace.numerics.arrays import Floats, Ints, Signs
from pytrace.numerics.compiling import inlined, kernel
from pytrace.numerics.probit import MAX_FACTORS, probit
from pytrace.numerics.simd import (
    WIDTH,
    Vector,
    add_to,
    load,
    load_integers,
    maximum,
    multiply_into,
    sqrt,
    store,
    where_negative,
    zeros,
)

MAX_STEPS = 200
ROUNDING = 1e-9
"""A step that lowers the log posterior by a smaller share than this still counts as uphill."""


@inlined
def _predictor(x: Floats, offset: Floats, i: int, coefficients: Floats) -> Vector:
    eta = x[i, 0] * load(coefficients, 0) + offset[i]
    for a in range(1, x.shape[1]):
        eta = eta + x[i, a] * load(coefficients, a)
    return eta


@kernel
def _log_likelihood(
    signs: Signs, x: Floats, offset: Floats, coefficients: Floats, slopes: Floats, curvatures: Floats
) -> Floats:
    """`slopes` and `curvatures` receive each sample's first derivative by eta, and minus its second."""
    scratch = zeros(1)
    log_likelihood = zeros(1)
    product = zeros(1)
    store(product, 0, 1.0)
    for i in range(len(x)):
        sign = load_integers(signs, i, scratch)
        z = sign * _predictor(x, offset, i, coefficients)
        ratio, factor, exponent = probit(z)
        store(slopes, i, sign * ratio)
        store(curvatures, i, sign * sign * ratio * (z + ratio))
        multiply_into(product, 0, where_negative(0.0 - sign * sign, factor, 1.0))  # 1 if not assessed
        add_to(log_likelihood, 0, exponent)
        if (i + 1) % MAX_FACTORS == 0 or i + 1 == len(x):
            for j in range(WIDTH):
                log_likelihood[j] += math.log(product[j])
            store(product, 0, 1.0)
    return log_likelihood


@kernel
def log_likelihoods(signs: Signs, x: Floats, offset: Floats, coefficients: Floats) -> Floats:
    """(block, species)."""
    values = np.empty((len(signs), WIDTH))
    unused = zeros(len(x))
    for block in range(len(signs)):
        store(
            values,
            block,
            load(_log_likelihood(signs[block], x, offset, coefficients[block], unused, unused), 0),
        )
    return values


@kernel
def _hessian_root(x: Floats, precision: Floats, curvatures: Floats, root: Floats) -> None:
    """Fill `root` with the lower Cholesky factor of precision + x' diag(curvatures) x."""
    count, size = x.shape
    for a in range(size):
        for b in range(a + 1):
            rest = 0.0 * load(curvatures, 0) + precision[a, b]
            for i in range(count):
                rest = rest + x[i, a] * x[i, b] * load(curvatures, i)
            for c in range(b):
                rest = rest - load(root, a * size + c) * load(root, b * size + c)
            store(root, a * size + b, sqrt(rest) if a == b else rest / load(root, b * size + b))


@inlined
def _solve_transposed(size: int, root: Floats, values: Floats) -> None:
    """Replace `values` by the solution of root' solution = values."""
    for a in range(size - 1, -1, -1):
        rest = load(values, a)
        for b in range(a + 1, size):
            rest = rest - load(root, b * size + a) * load(values, b)
        store(values, a, rest / load(root, a * size + a))


@kernel
def _newton_step(x: Floats, slopes: Floats, root: Floats, step: Floats) -> Floats:
    """`step` comes in as the log prior's gradient. Returns its length, in standard deviations."""
    count, size = x.shape
    length = zeros(1)
    for a in range(size):
        rest = load(step, a)
        for i in range(count):
            rest = rest + x[i, a] * load(slopes, i)
        for b in range(a):
            rest = rest - load(root, a * size + b) * load(step, b)
        store(step, a, rest / load(root, a * size + a))
        add_to(length, 0, load(step, a) * load(step, a))
    _solve_transposed(size, root, step)
    store(length, 0, sqrt(load(length, 0)))
    return length


@inlined
def _log_prior(mean: Floats, precision: Floats, coefficients: Floats, gradient: Floats) -> Vector:
    """Up to a constant. `gradient` receives its gradient."""
    value = 0.0 * load(coefficients, 0)
    for a in range(len(mean)):
        store(gradient, a, 0.0)
        for b in range(len(mean)):
            add_to(gradient, a, precision[a, b] * (mean[b] - load(coefficients, b)))
        value = value + 0.5 * load(gradient, a) * (load(coefficients, a) - mean[a])
    return value


@kernel
def find_modes(
    signs: Signs, x: Floats, offset: Floats, mean: Floats, precision: Floats, modes: Floats, tolerance: float
) -> tuple[Floats, float]:
    """Newton's method from `modes`, which it updates. A step that goes downhill is halved.

    Returns the Hessians' lower Cholesky factors, and the longest last step, in standard deviations.
    """
    count, size = x.shape
    roots = np.zeros((len(signs), size, size, WIDTH))
    slopes = zeros(count)
    curvatures = zeros(count)
    step = zeros(size)
    best = zeros(size)
    best_value = zeros(1)
    longest_last_step = 0.0
    for block in range(len(signs)):
        current = modes[block]
        store(best_value, 0, -np.inf)
        for _ in range(MAX_STEPS):
            value = load(_log_likelihood(signs[block], x, offset, current, slopes, curvatures), 0)
            value = value + _log_prior(mean, precision, current, step)
            _hessian_root(x, precision, curvatures, roots[block])
            length = _newton_step(x, slopes, roots[block], step)
            loss = load(best_value, 0) - value - ROUNDING * maximum(0.0 - value, 1.0)  # negative if uphill
            store(best_value, 0, where_negative(loss, value, load(best_value, 0)))
            store(length, 0, where_negative(loss, load(length, 0), np.inf))
            for a in range(size):
                here = load(current, a)
                store(best, a, where_negative(loss, here, load(best, a)))
                store(current, a, where_negative(loss, here + load(step, a), 0.5 * (here + load(best, a))))
            if length.max() <= tolerance:
                break
        longest_last_step = max(longest_last_step, length.max())
    return roots, longest_last_step


@kernel
def propose(
    modes: Floats, roots: Floats, pattern: Ints, current: Floats, deviates: Floats
) -> tuple[Floats, Floats]:
    """Turn standardised deviates into coefficients, and the current coefficients into standardised deviates."""
    size = modes.shape[1]
    proposed = np.empty_like(current)
    current_deviates = np.zeros_like(current)
    for j, k in enumerate(pattern):
        for a in range(size - 1, -1, -1):
            rest = deviates[j, a]
            for b in range(a + 1, size):
                rest -= roots[k, b, a] * (proposed[j, b] - modes[k, b])
            proposed[j, a] = modes[k, a] + rest / roots[k, a, a]
            for b in range(a, size):
                current_deviates[j, a] += roots[k, b, a] * (current[j, b] - modes[k, b])
    return proposed, current_deviates
