"""Probit regression's posterior mode and log likelihood, for blocks of `WIDTH` species at once.

Coefficients are (block, coefficient, species), and matrices (block, coefficient, coefficient, species).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pytrace.numerics.arrays import Floats, Ints
from pytrace.numerics.compiling import inlined, kernel
from pytrace.numerics.probit import MAX_FACTORS, gaussian, probit
from pytrace.numerics.simd import (
    WIDTH,
    Vector,
    add_to,
    load,
    maximum,
    minimum,
    sqrt,
    store,
    where_negative,
    zeros,
)

MAX_STEPS = 200
ROUNDING = 1e-9
"""A step that lowers the log posterior by a smaller share than this still counts as uphill."""


Counts = NDArray[np.int8]
"""(block, 2 * group, species): each group's presences, and then its absences."""


class Groups(NamedTuple):
    """Samples with the same design row and offset. They share a linear predictor, and so a binomial likelihood."""

    x: Floats
    offset: Floats
    sizes: Ints
    """At most `MAX_FACTORS`."""


@inlined
def _predictor(x: Floats, offset: Floats, i: int, coefficients: Floats) -> Vector:
    eta = x[i, 0] * load(coefficients, 0) + offset[i]
    for a in range(1, x.shape[1]):
        eta = eta + x[i, a] * load(coefficients, a)
    return eta


@kernel
def _log_likelihood(
    counts: Counts, groups: Groups, coefficients: Floats, slopes: Floats, curvatures: Floats
) -> Floats:
    """`slopes` and `curvatures` receive each group's first derivative by eta, and minus its second."""
    x, offset, sizes = groups
    log_likelihood = zeros(1)
    product = zeros(1)
    store(product, 0, 1.0)
    factors = 0
    for i in range(len(x)):
        eta = _predictor(x, offset, i, coefficients)
        presences = load(counts, 2 * i)
        absences = load(counts, 2 * i + 1)
        unlikely = where_negative(eta, presences, absences)
        likely = where_negative(eta, absences, presences)

        # The unlikely outcome has the chance Phi(z), and the likely one the rest.
        z = minimum(eta, 0.0 - eta)
        ratio, factor, exponent = probit(z)
        chance = factor * gaussian(z)
        other_ratio = ratio * chance / (1.0 - chance)
        slope = unlikely * ratio - likely * other_ratio
        store(slopes, i, where_negative(eta, slope, 0.0 - slope))
        store(curvatures, i, unlikely * ratio * (ratio + z) + likely * other_ratio * (other_ratio - z))

        add_to(log_likelihood, 0, unlikely * exponent)
        running = load(product, 0)
        for k in range(sizes[i]):
            if_not_unlikely = where_negative(
                k - (presences + absences), 1.0 - chance, 1.0
            )  # 1 if not assessed
            running = running * where_negative(k - unlikely, factor, if_not_unlikely)
        store(product, 0, running)
        factors += sizes[i]
        if i + 1 == len(x) or factors + sizes[i + 1] > MAX_FACTORS:
            for j in range(WIDTH):
                log_likelihood[j] += math.log(product[j])
            store(product, 0, 1.0)
            factors = 0
    return log_likelihood


@kernel
def log_likelihoods(counts: Counts, groups: Groups, coefficients: Floats) -> Floats:
    """(block, species)."""
    values = np.empty((len(counts), WIDTH))
    unused = zeros(len(groups.x))
    for block in range(len(counts)):
        store(
            values,
            block,
            load(_log_likelihood(counts[block], groups, coefficients[block], unused, unused), 0),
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
    counts: Counts, groups: Groups, mean: Floats, precision: Floats, modes: Floats, tolerance: float
) -> tuple[Floats, float]:
    """Newton's method from `modes`, which it updates. A step that goes downhill is halved.

    Returns the Hessians' lower Cholesky factors, and the longest last step, in standard deviations.
    """
    x = groups.x
    count, size = x.shape
    roots = np.zeros((len(counts), size, size, WIDTH))
    slopes = zeros(count)
    curvatures = zeros(count)
    step = zeros(size)
    best = zeros(size)
    best_value = zeros(1)
    longest_last_step = 0.0
    for block in range(len(counts)):
        current = modes[block]
        store(best_value, 0, -np.inf)
        for _ in range(MAX_STEPS):
            value = load(_log_likelihood(counts[block], groups, current, slopes, curvatures), 0)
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
def _gather(values: Floats, patterns: Ints, gathered: Floats) -> None:
    """From (block, entry, pattern), fill one block with the entries of these patterns."""
    for j in range(WIDTH):
        block, place = divmod(patterns[j], WIDTH)
        for entry in range(values.shape[1]):
            gathered[entry * WIDTH + j] = values[block, entry, place]


@kernel
def propose(
    modes: Floats,
    roots: Floats,
    patterns: Ints,
    mean: Floats,
    precision: Floats,
    current: Floats,
    deviates: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Turn standardised deviates into coefficients. `patterns` says which mode and root each column has.

    Also returns, by (block, species), how much higher their log prior is than the current coefficients', and the
    squared length of the current coefficients' own deviates.
    """
    size = len(mean)
    proposed = deviates.copy()
    prior_gains = np.empty(patterns.shape)
    squares = np.zeros(patterns.shape)
    mode = zeros(size)
    root = zeros(size * size)
    unused = zeros(size)
    for block in range(len(patterns)):
        _gather(modes, patterns[block], mode)
        _gather(roots.reshape(len(roots), size * size, WIDTH), patterns[block], root)
        _solve_transposed(size, root, proposed[block])
        for a in range(size):
            add_to(proposed[block], a, load(mode, a))
            deviate = 0.0 * load(mode, a)
            for b in range(a, size):
                deviate = deviate + load(root, b * size + a) * (load(current[block], b) - load(mode, b))
            add_to(squares, block, deviate * deviate)
        gain = _log_prior(mean, precision, proposed[block], unused) - _log_prior(
            mean, precision, current[block], unused
        )
        store(prior_gains, block, gain)
    return proposed, prior_gains, squares
