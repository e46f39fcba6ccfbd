"""EP with a grouped term: each unit, such as a trap, adds its own N(0, variance) effect u for each species.

Given b the units are independent, so a unit's effect joins the posterior only while its own samples are visited
(eq. 4.7 and 4.8). That is exact, and its cost does not grow with the number of units.
In this file the last column of x is that of the unit's effect, and holds ones.
"""

import math
from typing import NamedTuple

import numpy as np

from pytrace.engine.ep.kernel import (
    MAX_SWEEPS,
    Data,
    Derivatives,
    Gaussian,
    Output,
    Prior,
    Sites,
    finish,
    measure_change,
    negated_precision,
    sweep,
    total_shift,
)
from pytrace.numerics.arrays import Floats, Ints
from pytrace.numerics.compiling import kernel
from pytrace.numerics.simd import WIDTH, add_to, load, multiply_into, store, zeros
from pytrace.numerics.simd_matrices import invert_negated, multiply, packed, zero_matrix


class Units(NamedTuple):
    """Unit g has the samples members[starts[g]:starts[g + 1]]."""

    members: Ints
    starts: Ints
    prior_variance: float


class Conditionals(NamedTuple):
    """Given b, a unit's effect is N(intercept - slope'b, variance)."""

    intercept: Floats
    """(unit, pattern)."""
    slope: Floats
    """(unit, coefficient, pattern)."""
    variance: Floats


@kernel
def _condition(x: Floats, sites: Sites, units: Units, g: int, conditionals: Conditionals) -> None:
    """Find unit g's conditional from the sites of its samples (eq. 4.7)."""
    size = x.shape[1] - 1
    slope = conditionals.slope[g]
    slope[:] = 0.0
    store(conditionals.intercept, g, 0.0)
    precision = load(conditionals.intercept, g) + 1.0 / units.prior_variance
    for i in units.members[units.starts[g] : units.starts[g + 1]]:
        for a in range(size):
            add_to(slope, a, x[i, a] * load(sites.precision, i))
        add_to(conditionals.intercept, g, load(sites.shift, i))
        precision = precision + load(sites.precision, i)
    variance = 1.0 / precision
    store(conditionals.variance, g, variance)
    multiply_into(conditionals.intercept, g, variance)
    for a in range(size):
        multiply_into(slope, a, variance)


@kernel
def append_effect(conditionals: Conditionals, g: int, q: Gaussian) -> None:
    """Make q the joint posterior of b and unit g's effect (eq. 4.8)."""
    slope = conditionals.slope[g]
    size = len(slope)
    mean = load(conditionals.intercept, g)
    variance = load(conditionals.variance, g)
    for a in range(size):
        total = load(slope, 0) * load(q.covariance, packed(a, 0))
        for b in range(1, size):
            total = total + load(slope, b) * load(q.covariance, packed(a, b))
        store(q.covariance, packed(size, a), 0.0 - total)
        mean = mean - load(slope, a) * load(q.mean, a)
        variance = variance + total * load(slope, a)
    store(q.mean, size, mean)
    store(q.covariance, packed(size, size), variance)


@kernel
def _marginal_shift(x: Floats, prior: Prior, sites: Sites, conditionals: Conditionals) -> Floats:
    """The shift of b's posterior, with the units' effects integrated out. `x` has only the columns of b."""
    shift = total_shift(x, prior, sites)
    for g in range(len(conditionals.slope)):
        unit_shift = load(conditionals.intercept, g) / load(conditionals.variance, g)
        for a in range(x.shape[1]):
            store(shift, a, load(shift, a) - unit_shift * load(conditionals.slope[g], a))
    return shift


@kernel
def _combine_sites(
    x: Floats, prior: Prior, sites: Sites, units: Units, conditionals: Conditionals
) -> Gaussian:
    """The posterior of b, with room for one unit's effect. The log determinant counts every unit's."""
    size = x.shape[1]
    mean = zeros(size + 1)
    covariance = zero_matrix(size + 1)
    log_determinant = np.zeros(WIDTH)
    negated_precision(x, prior, sites, covariance)
    for g in range(len(conditionals.slope)):
        slope = conditionals.slope[g]
        for a in range(size):
            scaled = load(slope, a) / load(conditionals.variance, g)
            for b in range(a + 1):
                add_to(covariance, packed(a, b), scaled * load(slope, b))
        for j in range(WIDTH):
            log_determinant[j] += math.log(conditionals.variance[g, j] / units.prior_variance)
    add_to(log_determinant, 0, load(invert_negated(size, covariance), 0))
    multiply(size, covariance, _marginal_shift(x, prior, sites, conditionals), mean)
    return Gaussian(mean, covariance, log_determinant)


@kernel
def propagate_units(
    data: Data,
    prior: Prior,
    sites: Sites,
    derivatives: Derivatives,
    tolerance: float,
    units: Units,
    conditionals: Conditionals,
) -> Output:
    """As `propagate`. It also fills in the conditionals."""
    size = data.x.shape[1] - 1
    unit_count = len(units.starts) - 1
    x_of_b = np.ascontiguousarray(data.x[:, :size])
    for g in range(unit_count):
        _condition(data.x, sites, units, g, conditionals)
    q = _combine_sites(x_of_b, prior, sites, units, conditionals)
    log_constants = np.zeros(WIDTH)
    last_mean = np.zeros((size, WIDTH))
    last_variance = np.zeros((size, WIDTH))
    change = np.zeros(WIDTH)
    measure_change(q, last_mean, last_variance, change)
    for _ in range(MAX_SWEEPS):
        store(log_constants, 0, 0.0)
        for g in range(unit_count):
            members = units.members[units.starts[g] : units.starts[g + 1]]
            append_effect(conditionals, g, q)
            add_to(log_constants, 0, load(sweep(data, members, 1.0, sites, derivatives, q), 0))
            _condition(data.x, sites, units, g, conditionals)
        if not measure_change(q, last_mean, last_variance, change) > tolerance:
            break
    output = finish(size, q, _marginal_shift(x_of_b, prior, sites, conditionals), log_constants, change)
    for g in range(unit_count):  # what is left of each effect's normal integral
        intercept = load(conditionals.intercept, g)
        add_to(output.log_normal_integral, 0, 0.5 * intercept / load(conditionals.variance, g) * intercept)
    return output
