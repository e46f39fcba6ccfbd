"""Points that are spread more evenly than random ones, so that averages over them vary less."""

import numpy as np
from scipy.special import ndtri

from pytrace.numerics.arrays import Floats, Ints

GOLDEN = (np.sqrt(5) - 1) / 2
"""Its multiples, modulo 1, fill the unit interval more evenly than those of any other number."""

_PRIMES = [p for p in range(2, 1300) if all(p % d for d in range(2, int(p**0.5) + 1))]
"""One for each of a species' coefficients, of which there are at most 200."""
_RESCALINGS = 30
"""Each brings the expected size of a systematic sample closer to the wanted one."""


def midpoints(count: int) -> Floats:
    """The middles of `count` equal parts of the unit interval."""
    return (np.arange(count) + 0.5) / count


def spread_order(values: Floats) -> Ints:
    """An order in which every run holds low and high values in their true shares."""
    ranks = np.argsort(np.argsort((0.5 + np.arange(len(values)) * GOLDEN) % 1))
    return np.argsort(values, kind="stable")[ranks]


def quasi_normals(count: int, size: int) -> Floats:
    """(count, size): standard normal points from Richtmyer's sequence, without its farthest 1% on either side."""
    uniforms = (0.5 + np.outer(np.arange(count), np.sqrt(_PRIMES[:size]))) % 1
    return np.asarray(ndtri(np.clip(uniforms, 0.01, 0.99)))


def stratified_normals(rng: np.random.Generator, rows: int, draws: int) -> Floats:
    """(rows, draws): standard normals, one from each of `draws` equally likely intervals in every row."""
    intervals = rng.permuted(np.tile(np.arange(draws), (rows, 1)), axis=1)
    return np.asarray(ndtri((intervals + rng.random((rows, draws))) / draws))


def systematic_sample(sizes: Floats, wanted: float) -> tuple[Ints, Floats]:
    """About `wanted` positions, with probabilities in proportion to their sizes; and those probabilities."""
    probabilities = np.ones(len(sizes))
    if len(sizes) > wanted:
        for _ in range(_RESCALINGS):
            sizes = sizes * wanted / np.minimum(sizes, 1).sum()
        probabilities = np.minimum(sizes, 1)
    passed = np.floor(np.append(0, np.cumsum(probabilities)) + 0.5)
    picked = np.flatnonzero(np.diff(passed))
    return picked, probabilities[picked]


def weighted_quantile_positions(weights: Floats, order: Ints, count: int) -> Ints:
    """`count` positions that each stand for an equal share of the weights, when those are taken in `order`."""
    marks = midpoints(count) * weights.sum()
    return np.asarray(order[np.searchsorted(np.cumsum(weights[order]), marks)])


def count_interval(draws: Ints, level: float) -> Floats:
    """(2, ...): the equal-tailed interval of draws along the last axis. Its ends are whole numbers too."""
    ends = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=-1, method="inverted_cdf")
    return np.asarray(ends, float)


def robust_sd(draws: Floats) -> Floats:
    """Along the last axis: that of the normal law with the same 90% range."""
    low, high = np.quantile(draws, [0.05, 0.95], axis=-1)
    return np.asarray((high - low) / (2 * ndtri(0.95)))
