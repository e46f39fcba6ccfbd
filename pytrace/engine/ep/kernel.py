"""Expectation propagation (EP) for probit regression, on `WIDTH` presence patterns at once (eq. 4.1 to 4.6).

Every value is a SIMD vector with one number for each pattern, and every array has the patterns along its last axis.
`tests/engine/ep/twin.py` holds the same algorithm in plain NumPy.
"""

import math
from typing import NamedTuple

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
    multiply_into,
    sqrt,
    store,
    where_negative,
    zeros,
)
from pytrace.numerics.simd_matrices import invert_negated, multiply, packed, unpack, zero_matrix

MAX_SWEEPS = 60
"""A sweep gains about a digit, so only a failure gets this far."""
_SAMPLES_IN_CACHE = 32
"""Their sites take 16 kB, which stays in the fastest cache while every entry of the precision is summed."""


class Data(NamedTuple):
    signs: Signs
    """(sample, pattern)."""
    x: Floats
    offset: Floats
    noise: Floats


class Prior(NamedTuple):
    """exp(shift'b - b'precision b / 2)."""

    precision: Floats
    shift: Floats
    penalty: Floats
    """(coefficient, pattern): added to the precision's diagonal (eq. 12.8)."""


class Sites(NamedTuple):
    """(sample, pattern): a likelihood is replaced by exp(shift eta - precision eta^2 / 2), where eta = x'b."""

    precision: Floats
    shift: Floats


class Derivatives(NamedTuple):
    """(sample, pattern): the log evidence's first derivative by the offset, and minus its second (eq. 5.3)."""

    slope: Floats
    curvature: Floats


class Gaussian(NamedTuple):
    """The approximate posterior q(b)."""

    mean: Floats
    covariance: Floats
    """Packed."""
    log_determinant: Floats


class Output(NamedTuple):
    """Ordinary arrays, with the patterns along the first axis."""

    log_constants: Floats
    """The first term of eq. 4.6."""
    log_normal_integral: Floats
    """The other two."""
    mean: Floats
    covariance: Floats
    change: Floats
    """How far the last sweep moved the posterior, in standard deviations."""
    q: Gaussian
    """The same posterior, for other kernels."""


@kernel
def total_shift(x: Floats, prior: Prior, sites: Sites) -> Floats:
    """The posterior's precision times its mean (eq. 4.1)."""
    count, size = x.shape
    shift = zeros(size)
    for a in range(size):
        total = load(shift, a) + prior.shift[a]
        for i in range(count):
            total = total + x[i, a] * load(sites.shift, i)
        store(shift, a, total)
    return shift


@kernel
def negated_precision(x: Floats, prior: Prior, sites: Sites, matrix: Floats) -> None:
    """Fill `matrix` with minus the posterior's precision (eq. 4.1)."""
    count, size = x.shape
    site_precision = sites.precision
    for a in range(size):
        for b in range(a + 1):
            store(matrix, packed(a, b), -prior.precision[a, b])
        add_to(matrix, packed(a, a), 0.0 - load(prior.penalty, a))
    for start in range(0, count, _SAMPLES_IN_CACHE):
        for a in range(size):
            for b in range(a + 1):
                total = load(matrix, packed(a, b))
                for i in range(start, min(start + _SAMPLES_IN_CACHE, count)):
                    total = total - x[i, a] * x[i, b] * load(site_precision, i)
                store(matrix, packed(a, b), total)


@kernel
def combine_sites(x: Floats, prior: Prior, sites: Sites) -> Gaussian:
    """Eq. 4.1."""
    size = x.shape[1]
    mean = zeros(size)
    covariance = zero_matrix(size)
    negated_precision(x, prior, sites, covariance)
    log_determinant = invert_negated(size, covariance)
    multiply(size, covariance, total_shift(x, prior, sites), mean)
    return Gaussian(mean, covariance, log_determinant)


@inlined
def drain(products: Floats, power: float, totals: Floats) -> None:
    """Add power * log(product) to each total, and start the products afresh."""
    for entry in range(len(products)):
        totals[entry] += power * math.log(products[entry])
        products[entry] = 1.0


@inlined
def covariance_with_predictor(
    x: Floats, i: int, mean: Floats, covariance: Floats, gain: Floats
) -> tuple[Vector, Vector]:
    """Fill `gain` with the covariance of b with eta = x_i'b. Returns the mean and the variance of eta."""
    eta_mean = 0.0 * load(mean, 0)
    eta_variance = eta_mean
    for a in range(x.shape[1]):
        total = x[i, 0] * load(covariance, packed(a, 0))
        for b in range(1, x.shape[1]):
            total = total + x[i, b] * load(covariance, packed(a, b))
        store(gain, a, total)
        eta_mean = eta_mean + x[i, a] * load(mean, a)
        eta_variance = eta_variance + x[i, a] * total
    return eta_mean, eta_variance


@kernel
def sweep(
    data: Data, visits: Ints, copies: float, sites: Sites, derivatives: Derivatives, q: Gaussian
) -> Floats:
    """Update these samples' sites in turn. Returns the sum of their log constants (eq. 4.6).

    Each sample stands for `copies` alike, and its site holds all of them (eq. 4.9).
    """
    signs, x, offset, noise = data
    mean, covariance, log_determinant = q
    size = x.shape[1]
    scratch = zeros(1)
    gain = zeros(size)
    log_constants = zeros(1)
    squared_constants = zeros(1)
    determinant_ratios = zeros(1)
    store(squared_constants, 0, 1.0)
    store(determinant_ratios, 0, 1.0)
    for done, i in enumerate(visits):
        sign = load_integers(signs, i, scratch)
        eta_mean, eta_variance = covariance_with_predictor(x, i, mean, covariance, gain)

        # The cavity: the same without this sample (eq. 4.2).
        old_precision = load(sites.precision, i)
        old_shift = load(sites.shift, i)
        inflation = 1.0 / (1.0 - old_precision * eta_variance * (1 / copies))
        cavity_mean = (eta_mean - old_shift * eta_variance * (1 / copies)) * inflation
        cavity_variance = eta_variance * inflation

        # The cavity times the true likelihood, by the derivatives of its log integral (eq. 4.3).
        inverse_sd = 1.0 / sqrt(noise[i] + cavity_variance)
        z = sign * (cavity_mean + offset[i]) * inverse_sd
        ratio, factor, exponent = probit(z)
        slope = sign * ratio * inverse_sd
        curvature = slope * sign * (z + ratio) * inverse_sd
        store(derivatives.slope, i, slope)
        store(derivatives.curvature, i, curvature)

        # The site that gives the same mean and variance (eq. 4.4).
        variance_ratio = 1.0 - curvature * cavity_variance
        precision_ratio = 1.0 / variance_ratio
        precision = curvature * precision_ratio
        shift = (slope + curvature * cavity_mean) * precision_ratio
        store(sites.precision, i, copies * precision)
        store(sites.shift, i, copies * shift)

        # Its constant (eq. 4.6). A sample that was not assessed has the constant 1.
        square = shift * (2.0 * cavity_mean + shift * cavity_variance) - precision * cavity_mean * cavity_mean
        store(log_constants, 0, load(log_constants, 0) + exponent - 0.5 * variance_ratio * square)
        squared_constant = where_negative(0.0 - sign * sign, factor * factor * precision_ratio, 1.0)
        multiply_into(squared_constants, 0, squared_constant)

        # The posterior with the new site in place of the old one (eq. 4.5). For one copy, no division is needed.
        added = copies * precision - old_precision
        determinant_ratio = (
            variance_ratio * inflation if copies == 1.0 else 1.0 / (1.0 + added * eta_variance)
        )
        multiply_into(determinant_ratios, 0, determinant_ratio)
        mean_step = (copies * shift - old_shift - added * eta_mean) * determinant_ratio
        covariance_step = added * determinant_ratio
        for a in range(size):
            store(mean, a, load(mean, a) + mean_step * load(gain, a))
            scaled = covariance_step * load(gain, a)
            row = packed(a, 0)
            for b in range(a + 1):
                store(covariance, row + b, load(covariance, row + b) - scaled * load(gain, b))

        if (done + 1) % MAX_FACTORS == 0 or done + 1 == len(visits):
            drain(squared_constants, 0.5, log_constants)
            drain(determinant_ratios, 1.0, log_determinant)
    for j in range(WIDTH):
        log_constants[j] *= copies
    return log_constants


@kernel
def start_sites(signs: Signs, offset: Floats, level: Floats, sites: Sites) -> None:
    """First sites: each log likelihood expanded about a linear predictor that is `level` in every sample."""
    scratch = zeros(1)
    predictor = load(level, 0)
    ratio_if_present = probit(predictor)[0]
    ratio_if_absent = probit(0.0 - predictor)[0]
    for i in range(len(signs)):
        sign = load_integers(signs, i, scratch)
        slope = sign * where_negative(sign, ratio_if_absent, ratio_if_present)
        curvature = slope * (predictor + slope)
        store(sites.precision, i, curvature)
        store(sites.shift, i, slope + curvature * (predictor - offset[i]))


@kernel
def measure_change(q: Gaussian, last_mean: Floats, last_variance: Floats, change: Floats) -> float:
    """Fill in how far each posterior has moved since the last call, in standard deviations. Returns the most."""
    mean, covariance, _ = q
    largest = 0.0
    for j in range(WIDTH):
        change[j] = 0.0
        for a in range(len(last_mean)):
            variance = covariance[packed(a, a) * WIDTH + j]
            in_mean = abs(mean[a * WIDTH + j] - last_mean[a, j]) / math.sqrt(variance)
            in_variance = abs(last_variance[a, j] / variance - 1.0)
            change[j] = max(change[j], in_mean, in_variance)
            last_mean[a, j] = mean[a * WIDTH + j]
            last_variance[a, j] = variance
        largest = max(largest, change[j])
    return largest


@kernel
def finish(size: int, q: Gaussian, shift: Floats, log_constants: Floats, change: Floats) -> Output:
    """Eq. 4.6."""
    log_integral = np.empty(WIDTH)
    means = np.empty((WIDTH, size))
    for j in range(WIDTH):
        log_integral[j] = 0.5 * (q.log_determinant[j] + size * math.log(2 * math.pi))
        for a in range(size):
            means[j, a] = q.mean[a * WIDTH + j]
            log_integral[j] += 0.5 * shift[a * WIDTH + j] * means[j, a]
    return Output(log_constants, log_integral, means, unpack(size, q.covariance), change, q)


@kernel
def propagate(
    data: Data,
    prior: Prior,
    sites: Sites,
    derivatives: Derivatives,
    tolerance: float,
    thinned: int,
    copies: float,
) -> Output:
    """Integrate the prior against each pattern's likelihood (eq. 3.1), from these sites, which are updated.

    The first `thinned` samples each stand for `copies` alike.
    """
    count, size = data.x.shape
    samples = np.arange(count)
    q = combine_sites(data.x, prior, sites)
    log_constants = np.zeros(WIDTH)
    last_mean = np.zeros((size, WIDTH))
    last_variance = np.zeros((size, WIDTH))
    change = np.zeros(WIDTH)
    measure_change(q, last_mean, last_variance, change)
    for _ in range(MAX_SWEEPS):
        store(log_constants, 0, load(sweep(data, samples[:thinned], copies, sites, derivatives, q), 0))
        add_to(log_constants, 0, load(sweep(data, samples[thinned:], 1.0, sites, derivatives, q), 0))
        if not measure_change(q, last_mean, last_variance, change) > tolerance:  # NaN stops it too
            break
    return finish(size, q, total_shift(data.x, prior, sites), log_constants, change)
