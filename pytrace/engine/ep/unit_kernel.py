"""EP with a random level: each unit, such as a trap, adds its own N(0, variance) effect for each species.

Given the coefficients the units are independent, so a unit's effect joins the posterior only while its own
samples are visited. That is exact, and its cost does not grow with the number of units.
"""

import math

import numpy as np

from pytrace.engine.ep.kernel import (
    MOST_SWEEPS,
    aligned,
    cell,
    finish,
    invert,
    movement,
    precision_from_sites,
    sweep,
    total_shift,
)
from pytrace.numerics.arrays import Floats, Ints, Signs
from pytrace.numerics.compiling import kernel
from pytrace.numerics.simd import LANES, load, store


@kernel
def _condition(x: Floats, sites: Floats, members: Ints, variance: float, terms: Floats) -> None:
    """The unit's effect given b is N(terms[-2] - terms[:-2]'b, terms[-1]). The last column of x is its own."""
    count, size = x.shape[0], x.shape[1] - 1
    store(terms, size + 1, 1.0 / variance)
    for a in range(size + 1):
        store(terms, a, 0.0)
    for i in members:
        for a in range(size):
            store(terms, a, load(terms, a) + x[i, size] * x[i, a] * load(sites, i))
        store(terms, size, load(terms, size) + x[i, size] * load(sites, count + i))
        store(terms, size + 1, load(terms, size + 1) + x[i, size] * load(sites, i))
    store(terms, size + 1, 1.0 / load(terms, size + 1))
    for a in range(size + 1):
        store(terms, a, load(terms, a) * load(terms, size + 1))


@kernel
def _join(terms: Floats, mean: Floats, covariance: Floats) -> None:
    """Append the unit's effect to the posterior of b."""
    size = len(terms) - 2
    store(mean, size, load(terms, size))
    store(covariance, cell(size, size), load(terms, size + 1))
    for a in range(size):
        store(mean, size, load(mean, size) - load(terms, a) * load(mean, a))
        total = load(terms, 0) * load(covariance, cell(a, 0))
        for b in range(1, size):
            total = total + load(terms, b) * load(covariance, cell(a, b))
        store(covariance, cell(size, a), 0.0 - total)
        store(covariance, cell(size, size), load(covariance, cell(size, size)) + total * load(terms, a))


@kernel
def propagate_units(
    signs: Signs,
    x: Floats,
    offset: Floats,
    noise: Floats,
    prior_precision: Floats,
    prior_shift: Floats,
    sites: Floats,
    derivatives: Floats,
    tolerance: float,
    members: Ints,
    starts: Ints,
    variance: float,
    terms: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:
    """As `propagate`. Unit g has the samples members[starts[g]:starts[g + 1]], and `terms[g]` receives its law."""
    size, fixed = x.shape[1] - 1, np.ascontiguousarray(x[:, :-1])
    mean, covariance, shift = (
        aligned(size + 1),
        aligned(cell(size + 1, 0)),
        total_shift(fixed, prior_shift, sites),
    )
    precision_from_sites(fixed, prior_precision, sites, covariance)
    log_determinant, log_evidence = np.zeros(LANES), np.zeros(LANES)
    for g in range(len(terms)):
        own = terms[g]
        _condition(x, sites, members[starts[g] : starts[g + 1]], variance, own)
        for a in range(size):
            scaled = load(own, a) / load(own, size + 1)
            store(shift, a, load(shift, a) - scaled * load(own, size))
            for b in range(a + 1):
                store(covariance, cell(a, b), load(covariance, cell(a, b)) + scaled * load(own, b))
        for lane in range(LANES):
            log_determinant[lane] += math.log(own[size + 1, lane] / variance)
    log_determinant += invert(size, shift, mean, covariance)
    before, moved = np.zeros((2, size, LANES)), np.zeros(LANES)
    movement(mean, covariance, before, moved)
    for _ in range(MOST_SWEEPS):
        log_evidence[:] = 0.0
        for g in range(len(terms)):
            visits = members[starts[g] : starts[g + 1]]
            _join(terms[g], mean, covariance)
            log_evidence += sweep(
                signs, x, offset, noise, visits, sites, derivatives, mean, covariance, log_determinant, 1.0
            )
            _condition(x, sites, visits, variance, terms[g])
        if not movement(mean, covariance, before, moved) > tolerance:
            break
    shift = total_shift(fixed, prior_shift, sites)
    for g in range(len(terms)):
        scaled = load(terms[g], size) / load(terms[g], size + 1)
        store(log_evidence, 0, load(log_evidence, 0) + 0.5 * scaled * load(terms[g], size))
        for a in range(size):
            store(shift, a, load(shift, a) - scaled * load(terms[g], a))
    means, covariances = finish(size, shift, mean, covariance, log_determinant, log_evidence)
    return log_evidence, means, covariances, moved
