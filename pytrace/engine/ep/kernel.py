"""Expectation propagation (EP) for probit regression, on `LANES` presence patterns at once.

All arithmetic runs across the lanes, with no branch or library call, so it compiles to vector
instructions. `tests/engine/twin.py` holds the same algorithm in plain NumPy.
"""

import math
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

from pytrace.numerics.arrays import Floats, Ints, Signs
from pytrace.numerics.compiling import inlined, kernel
from pytrace.numerics.simd import LANES, by_sign, larger, load, root, smaller, store

MOST_SWEEPS = 60
_MILLS_TERMS, _EXP_TERMS = 22, 14


def _mills_series() -> Floats:
    """(a + 4) Phi(-a) / phi(a) as a polynomial in t = (a - 4) / (a + 4), for all a >= 0."""

    def target(t: Floats) -> Floats:
        a = 4 * (1 + t) / (1 - t)
        return np.asarray((a + 4) * math.sqrt(math.pi / 2) * erfcx(a / math.sqrt(2)))

    return np.array(Chebyshev.interpolate(target, _MILLS_TERMS - 1).convert(kind=Polynomial).coef[::-1])


_MILLS = _mills_series()
_EXP = np.array([1 / math.factorial(k) for k in range(_EXP_TERMS - 1, -1, -1)])
_PEAK = 1 / math.sqrt(2 * math.pi)


@inlined
def probit(z: Any) -> tuple[Any, Any, Any]:
    """For lanes: phi(z) / Phi(z), and Phi(z) as a factor and an exponent, so that it never underflows."""
    inverse = 1.0 / (larger(z, 0.0 - z) + 4.0)
    t = 1.0 - 8.0 * inverse
    mills = _MILLS[0] * t + _MILLS[1]
    for k in range(2, _MILLS_TERMS):
        mills = mills * t + _MILLS[k]
    mills, small = mills * inverse, smaller(z * z, 144.0) * (-1 / 256)
    density = _EXP[0] * small + _EXP[1]
    for k in range(2, _EXP_TERMS):
        density = density * small + _EXP[k]
    for _ in range(7):
        density = density * density
    factor = by_sign(z, mills * _PEAK, 1.0 - density * mills * _PEAK)
    return by_sign(z, _PEAK, density * _PEAK) / factor, factor, by_sign(z, -0.5 * z * z, 0.0)


@inlined
def aligned(rows: int) -> Floats:
    """Zeroed rows of lanes that start on a cache line, so that no load straddles two."""
    spare = np.zeros(rows * LANES + 8)
    start = (-np.intp(spare.ctypes.data) % 64) // 8
    return spare[start : start + rows * LANES]


@inlined
def cell(a: int, b: int) -> int:
    """Where entry (a, b) of a symmetric matrix is kept."""
    return max(a, b) * (max(a, b) + 1) // 2 + min(a, b)


@kernel
def total_shift(x: Floats, prior_shift: Floats, sites: Floats) -> Floats:
    count, size = x.shape
    shift = aligned(size)
    for a in range(size):
        total = load(shift, a) + prior_shift[a]
        for i in range(count):
            total = total + x[i, a] * load(sites, count + i)
        store(shift, a, total)
    return shift


@kernel
def precision_from_sites(x: Floats, prior_precision: Floats, sites: Floats, covariance: Floats) -> None:
    """Fill `covariance` with minus the posterior precision, ready for `invert`."""
    count, size = x.shape
    for a in range(size):
        for b in range(a + 1):
            store(covariance, cell(a, b), -prior_precision[a, b])
    for start in range(0, count, 32):
        for a in range(size):
            for b in range(a + 1):
                total = load(covariance, cell(a, b))
                for i in range(start, min(start + 32, count)):
                    total = total - x[i, a] * x[i, b] * load(sites, i)
                store(covariance, cell(a, b), total)


@kernel
def invert(size: int, shift: Floats, mean: Floats, covariance: Floats) -> Floats:
    """Turn minus the precision into the covariance, and add the mean to `mean`. Returns the log determinant."""
    log_determinant, pivot, column = np.zeros(LANES), np.empty(LANES), aligned(size)
    for k in range(size):  # the sweep operator turns minus the precision into the covariance
        for a in range(size):
            store(column, a, load(covariance, cell(a, k)))
            store(covariance, cell(a, k), 0.0)
        for lane in range(LANES):
            pivot[lane] = -1.0 / column[k * LANES + lane]
            log_determinant[lane] += math.log(pivot[lane])
        store(column, k, 1.0)
        for a in range(size):
            scaled = load(column, a) * load(pivot, 0)
            for b in range(a + 1):
                store(covariance, cell(a, b), load(covariance, cell(a, b)) + scaled * load(column, b))
    for a in range(size):
        for b in range(size):
            store(mean, a, load(mean, a) + load(covariance, cell(a, b)) * load(shift, b))
    return log_determinant


@kernel
def combine_sites(
    x: Floats, prior_precision: Floats, prior_shift: Floats, sites: Floats, mean: Floats, covariance: Floats
) -> Floats:
    """Rebuild the mean and covariance from the sites. Returns the covariance's log determinant."""
    precision_from_sites(x, prior_precision, sites, covariance)
    return invert(x.shape[1], total_shift(x, prior_shift, sites), mean, covariance)


@kernel
def sweep(
    signs: Signs,
    x: Floats,
    offset: Floats,
    noise: Floats,
    visits: Ints,
    sites: Floats,
    derivatives: Floats,
    mean: Floats,
    covariance: Floats,
    log_determinant: Floats,
    copies: float,
) -> Floats:
    """Visit these samples once, each standing for `copies` alike. Returns the sum of the sites' log constants."""
    count, size = x.shape
    work, gain, constants = aligned(3), aligned(size), np.zeros(LANES)
    work[LANES:] = 1.0  # running products of the constants and of the volume
    for done, i in enumerate(visits):
        for lane in range(LANES):
            work[lane] = signs[i, lane]
        sign = load(work, 0)
        centre = variance = 0.0 * sign
        for a in range(size):
            total = x[i, 0] * load(covariance, cell(a, 0))
            for b in range(1, size):
                total = total + x[i, b] * load(covariance, cell(a, b))
            store(gain, a, total)
            centre, variance = centre + x[i, a] * load(mean, a), variance + x[i, a] * total
        old_precision, old_shift = load(sites, i), load(sites, count + i)
        widen = 1.0 / (1.0 - old_precision * variance * (1 / copies))
        cavity_mean, cavity_variance = (
            (centre - old_shift * variance * (1 / copies)) * widen,
            variance * widen,
        )
        scale = 1.0 / root(noise[i] + cavity_variance)
        z = sign * (cavity_mean + offset[i]) * scale
        ratio, factor, exponent = probit(z)
        slope = sign * ratio * scale
        curve = slope * sign * (z + ratio) * scale
        kept = 1.0 - curve * cavity_variance
        narrow = 1.0 / kept
        precision, shift = curve * narrow, (slope + curve * cavity_mean) * narrow
        change = copies * precision - old_precision
        volume = kept * widen if copies == 1.0 else 1.0 / (1.0 + change * variance)
        store(sites, i, copies * precision)
        store(sites, count + i, copies * shift)
        store(derivatives, i, slope)
        store(derivatives, count + i, curve)
        form = shift * (2.0 * cavity_mean + shift * cavity_variance) - precision * cavity_mean * cavity_mean
        store(constants, 0, load(constants, 0) + exponent - 0.5 * kept * form)
        store(work, 1, load(work, 1) * by_sign(0.0 - sign * sign, factor * factor * narrow, 1.0))
        store(work, 2, load(work, 2) * volume)
        step, shrink = (copies * shift - old_shift - change * centre) * volume, change * volume
        for a in range(size):
            store(mean, a, load(mean, a) + step * load(gain, a))
            scaled, row = shrink * load(gain, a), cell(a, 0)
            for b in range(a + 1):
                store(covariance, row + b, load(covariance, row + b) - scaled * load(gain, b))
        if done % 48 == 47 or done == len(visits) - 1:  # logarithms are slow: take them of running products
            for lane in range(LANES):
                constants[lane] += 0.5 * math.log(work[LANES + lane])
                log_determinant[lane] += math.log(work[2 * LANES + lane])
            work[LANES:] = 1.0
    for lane in range(LANES):
        constants[lane] *= copies
    return constants


@kernel
def start_sites(signs: Signs, offset: Floats, level: Floats, sites: Floats) -> None:
    """First sites: each likelihood expanded about a linear predictor that is `level` in every sample."""
    work, centre = aligned(1), load(level, 0)
    present, absent = probit(centre)[0], probit(0.0 - centre)[0]
    for i in range(len(signs)):
        for lane in range(LANES):
            work[lane] = signs[i, lane]
        sign = load(work, 0)
        slope = sign * by_sign(sign, absent, present)
        store(sites, i, slope * (centre + slope))
        store(sites, len(signs) + i, slope + slope * (centre + slope) * (centre - offset[i]))


@kernel
def movement(mean: Floats, covariance: Floats, before: Floats, moved: Floats) -> float:
    """How far each lane has moved since the last call, in standard deviations. Returns the most."""
    worst = 0.0
    for lane in range(LANES):
        moved[lane] = 0.0
        for a in range(before.shape[1]):
            here, variance = mean[a * LANES + lane], covariance[cell(a, a) * LANES + lane]
            step = abs(here - before[0, a, lane]) / math.sqrt(variance)
            moved[lane] = max(moved[lane], step, abs(before[1, a, lane] / variance - 1.0))
            before[0, a, lane], before[1, a, lane] = here, variance
        worst = max(worst, moved[lane])
    return worst


@kernel
def finish(
    size: int, shift: Floats, mean: Floats, covariance: Floats, log_determinant: Floats, log_evidence: Floats
) -> tuple[Floats, Floats]:
    """Add the normal integral to the log evidence, and give the means and covariances lane by lane."""
    means, covariances = np.empty((LANES, size)), np.empty((LANES, size, size))
    for lane in range(LANES):
        log_evidence[lane] += 0.5 * (log_determinant[lane] + size * math.log(2 * math.pi))
        for a in range(size):
            means[lane, a] = mean[a * LANES + lane]
            log_evidence[lane] += 0.5 * shift[a * LANES + lane] * means[lane, a]
            for b in range(size):
                covariances[lane, a, b] = covariance[cell(a, b) * LANES + lane]
    return means, covariances


@kernel
def propagate(
    signs: Signs,
    x: Floats,
    offset: Floats,
    noise: Floats,
    prior_precision: Floats,
    prior_shift: Floats,
    sites: Floats,
    derivatives: Floats,
    tolerance: float,
    thinned: int,
    copies: float,
) -> tuple[Floats, Floats, Floats, Floats]:
    """Integrate exp(prior_shift'b - b'prior_precision b / 2) against each lane's probit likelihood.

    `signs` is (sample, lane). `sites` (precision and shift, sample, lane) is the warm start, and is
    updated. `derivatives`, of the same shape, receives the first and minus the second derivative of the
    log evidence by each sample's offset. Returns, by lane, the log evidence, the mean, the covariance, and
    how far the last sweep moved them, in standard deviations. The first `thinned` samples count `copies` times.
    """
    size = x.shape[1]
    mean, covariance = aligned(size), aligned(cell(size, 0))
    log_determinant = combine_sites(x, prior_precision, prior_shift, sites, mean, covariance)
    before, moved, log_evidence, visits = (
        np.zeros((2, size, LANES)),
        np.zeros(LANES),
        np.zeros(LANES),
        np.arange(len(x)),
    )
    movement(mean, covariance, before, moved)
    for _ in range(MOST_SWEEPS):
        state = (sites, derivatives, mean, covariance, log_determinant)
        log_evidence = sweep(signs, x, offset, noise, visits[:thinned], *state, copies)
        store(
            log_evidence,
            0,
            load(log_evidence, 0) + load(sweep(signs, x, offset, noise, visits[thinned:], *state, 1.0), 0),
        )
        if not movement(mean, covariance, before, moved) > tolerance:
            break
    means, covariances = finish(
        size, total_shift(x, prior_shift, sites), mean, covariance, log_determinant, log_evidence
    )
    return log_evidence, means, covariances, moved
