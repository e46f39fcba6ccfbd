"""Each pattern's posterior density of alpha at some nodes, with the true likelihood in place of EP's sites.

EP's normal posterior cannot be skewed, and a rare species' is. So is that of a unit's effect where the species is
absent throughout. Both are integrated here by quadrature, and EP is trusted only for the other coefficients (eq. 4.10
and 4.11). Like `kernel.py`, this works on SIMD vectors with one number for each pattern.
"""

import math
from typing import NamedTuple

from pytrace.engine.ep.kernel import Cells, Data, Gaussian, Sites, block_of, copy_block, quadratic_form
from pytrace.engine.ep.unit_kernel import Units, append_effect, condition
from pytrace.numerics.arrays import Floats, Ints
from pytrace.numerics.compiling import in_place_kernel, inlined
from pytrace.numerics.elementary import exp, log
from pytrace.numerics.probit import MAX_SINGLE_FACTORS, probit
from pytrace.numerics.simd import (
    WIDTH,
    Vector,
    add_to,
    load,
    maximum,
    minimum,
    multiply_into,
    sqrt,
    store,
    where_negative,
)
from pytrace.numerics.simd_matrices import either_way, packed

# The trapezoid rule over a unit's predictor. Its error is below 1e-4 with these.
SPACING_IN_SDS = 1.25
"""Of the predictor given alpha."""
MAX_SPACING = 0.6
"""On the probit scale, where the likelihood of several absences falls over about twice this."""
REACH_IN_SDS = 5.5
MAX_NODES = 256
MIN_RESIDUAL_SHARE = 0.2
"""Of the predictor's sd, given alpha. A smaller one would need ever more nodes, for a correction near zero."""


class Quadrature(NamedTuple):
    """(row, pattern of one block): working space for a standard normal variable z of q."""

    loadings: Floats
    """(coefficient): the covariance of b with z."""
    nodes: Floats
    """(node): values of z."""
    factors: Floats
    """(node): with `exponents`, the ratios of the last few samples. Each is factor * exp(exponent)."""
    exponents: Floats
    log_ratios: Floats
    """(node), in double precision."""


@inlined
def _log_ratios(data: Data, cells: Cells, visits: Ints, q: Gaussian, on_z: Quadrature, count: int) -> None:
    """For the first `count` nodes, the sum over these samples of log E[likelihood / site | z] (eq. 4.10)."""
    x, offset, noise, copies = data
    loadings, nodes, factors, exponents, log_ratios = on_z
    zero = 0.0 * load(q.mean, 0)
    constant = linear = square = zero
    for k in range(count):
        store(factors, k, 1.0)
        store(exponents, k, 0.0)
        store(log_ratios, k, 0.0)
    for turn in range(len(visits)):
        i = visits[turn]
        sign = load(cells.signs, i)
        eta_mean = eta_slope = zero
        for a in range(x.shape[1]):
            eta_mean = eta_mean + x[i, a] * load(q.mean, a)
            eta_slope = eta_slope + x[i, a] * load(loadings, a)
        variance = maximum(quadratic_form(x, i, q.covariance) - eta_slope * eta_slope, 0.0)

        # Given z, dividing by the site leaves the cavity, times the exponential of a quadratic in z.
        precision = load(cells.precision, i) * (1 / copies[i])
        shift = load(cells.shift, i) * (1 / copies[i])
        inflation = 1.0 / (1.0 - precision * variance)
        at_zero = (0.5 * precision * eta_mean - shift) * eta_mean + 0.5 * shift * shift * variance
        constant = constant + inflation * at_zero + 0.5 * log(inflation)
        linear = linear + inflation * (precision * eta_mean - shift) * eta_slope
        square = square + inflation * 0.5 * precision * eta_slope * eta_slope

        # The likelihood under that cavity. A sample that was not assessed gets Phi(40) = 1.
        scale = sign / sqrt(noise[i] + variance * inflation)
        intercept = scale * ((eta_mean - shift * variance) * inflation + offset[i])
        intercept = where_negative(0.0 - sign * sign, intercept, 40.0)
        slope = scale * inflation * eta_slope
        for k in range(count):
            _, factor, exponent = probit(intercept + slope * load(nodes, k))
            multiply_into(factors, k, factor)
            add_to(exponents, k, exponent)

        done = turn + 1
        if done % MAX_SINGLE_FACTORS == 0 or done == len(visits) or copies[visits[done]] != copies[i]:
            for k in range(count):
                z = load(nodes, k)
                log_likelihood = log(load(factors, k)) + load(exponents, k)
                add_to(log_ratios, k, copies[i] * (log_likelihood + constant + z * (linear + z * square)))
                store(factors, k, 1.0)
                store(exponents, k, 0.0)
            constant = linear = square = zero


@in_place_kernel
def profile(
    data: Data,
    cells: Cells,
    q: Gaussian,
    posterior: Gaussian,
    on_alpha: Quadrature,
    log_ratios: Floats,
    samples: Ints,
) -> None:
    """Fill `log_ratios` (node, pattern) with eq. 4.10. The nodes are standardised values of alpha.

    `posterior` is room for one block of q.
    """
    size = data.x.shape[1]
    for start in range(0, log_ratios.shape[1], WIDTH):
        copy_block(q, start, posterior.mean, posterior.covariance)
        alpha_sd = sqrt(load(posterior.covariance, 0))
        for a in range(size):
            store(on_alpha.loadings, a, load(posterior.covariance, packed(a, 0)) / alpha_sd)
        _log_ratios(data, block_of(cells, start), samples, posterior, on_alpha, len(log_ratios))
        for k in range(len(log_ratios)):
            store(log_ratios[:, start:], k, load(on_alpha.log_ratios, k))


class UnitProfiles(NamedTuple):
    """Given alpha, a unit's predictor has a standardised residual, which is N(0, 1) according to EP."""

    loadings: Floats
    """(unit, coefficient + 1, pattern): the covariance of the residual with b, and with the unit's effect."""
    mean: Floats
    """(unit, node, pattern): of the residual, by quadrature."""
    second_moment: Floats


@inlined
def _unit_predictor(
    x: Floats, cells: Cells, members: Ints, q: Gaussian, mean_x: Floats, loadings: Floats
) -> Vector:
    """The mean of the unit's linear predictors, weighted by what each is known by. Returns its sd.

    `loadings` receives the covariance of b, and of the unit's effect, with its standardised value.
    """
    size = x.shape[1]
    zero = 0.0 * load(q.mean, 0)
    for a in range(size):
        total = zero
        for i in members:
            total = (
                total + (load(cells.precision, i) + 1e-12) * x[i, a]
            )  # a unit may have no information at all
        store(mean_x, a, total)
    scale = 1.0 / load(mean_x, size - 1)
    variance = zero
    for a in range(size):
        total = zero
        for b in range(size):
            total = total + load(q.covariance, either_way(a, b)) * load(mean_x, b)
        store(loadings, a, scale * total)
        variance = variance + scale * total * (scale * load(mean_x, a))
    sd = sqrt(variance)
    for a in range(size):
        store(loadings, a, load(loadings, a) / sd)
    return sd


@inlined
def _lay_nodes(
    sd: Vector, correlation: Vector, residual_sd: Vector, alpha_reach: float, nodes: Floats
) -> int:
    """Evenly spaced standardised values of a unit's predictor, enough for every node of alpha. Returns how many."""
    reach = maximum(correlation, 0.0 - correlation) * alpha_reach + REACH_IN_SDS * residual_sd
    spacing = minimum(SPACING_IN_SDS * residual_sd, MAX_SPACING / sd)
    store(nodes, 0, minimum(2.0 * reach / spacing + 2.0, MAX_NODES))
    count = 2
    for j in range(WIDTH):
        if nodes[0, j] > count:
            count = int(nodes[0, j])
    for k in range(count):
        store(nodes, k, reach * (2 * k / (count - 1) - 1))
    return count


@in_place_kernel
def unit_profile(
    data: Data,
    cells: Cells,
    q: Gaussian,
    posterior: Gaussian,
    on_unit: Quadrature,
    log_ratios: Floats,
    alpha_nodes: Floats,
    units: Units,
    conditional: Floats,
    found: UnitProfiles,
) -> None:
    """As `profile`, with a grouped term (eq. 4.11). The last column of x is that of the unit's effect."""
    size = data.x.shape[1]
    log_weights = on_unit.exponents  # that room is free once the ratios are summed
    for start in range(0, log_ratios.shape[1], WIDTH):
        block = block_of(cells, start)
        copy_block(q, start, posterior.mean, posterior.covariance)
        alpha_sd = sqrt(load(posterior.covariance, 0))
        for g in range(len(units.starts) - 1):
            members = units.members[units.starts[g] : units.starts[g + 1]]
            condition(data.x, Sites(block.precision, block.shift), units, g, conditional)
            append_effect(size - 1, conditional, posterior)
            sd = _unit_predictor(data.x, block, members, posterior, conditional, on_unit.loadings)
            rho = load(on_unit.loadings, 0) / alpha_sd
            residual_sd = sqrt(maximum(1.0 - rho * rho, MIN_RESIDUAL_SHARE**2))
            scale = 1.0 / residual_sd
            for a in range(size):
                on_alpha = load(posterior.covariance, packed(a, 0)) / alpha_sd
                store(found.loadings[g, :, start:], a, (load(on_unit.loadings, a) - rho * on_alpha) * scale)

            count = _lay_nodes(sd, rho, residual_sd, alpha_nodes[-1], on_unit.nodes)
            _log_ratios(data, block, members, posterior, on_unit, count)
            node_weight = (load(on_unit.nodes, 1) - load(on_unit.nodes, 0)) * scale * (2 * math.pi) ** -0.5
            for node in range(count):
                store(on_unit.factors, node, load(on_unit.log_ratios, node))  # in the working precision

            for k in range(len(alpha_nodes)):
                centre = rho * alpha_nodes[k]
                peak = 0.0 * rho - math.inf
                for node in range(count):
                    residual = (load(on_unit.nodes, node) - centre) * scale
                    store(log_weights, node, load(on_unit.factors, node) - 0.5 * residual * residual)
                    peak = maximum(peak, load(log_weights, node))
                mass = total = squares = 0.0 * rho
                for node in range(count):
                    residual = (load(on_unit.nodes, node) - centre) * scale
                    weight = exp(load(log_weights, node) - peak)
                    mass = mass + weight
                    total = total + weight * residual
                    squares = squares + weight * residual * residual
                store(found.mean[g, :, start:], k, total / mass)
                store(found.second_moment[g, :, start:], k, squares / mass)
                add_to(log_ratios[:, start:], k, peak + log(mass * node_weight))
