"""Each pattern's posterior density of alpha at some nodes, with the true likelihood in place of EP's sites.

EP's normal posterior cannot be skewed, and a rare species' is. So is that of a unit's effect where the species is
absent throughout. Both are integrated here by quadrature, and EP is trusted only for the other coefficients (eq. 4.10
and 4.11). Like `kernel.py`, this works on SIMD vectors with one number for each pattern.
"""

import math
from typing import NamedTuple

import numpy as np

from pytrace.engine.ep.kernel import Data, Gaussian, Sites, covariance_with_predictor, drain
from pytrace.engine.ep.unit_kernel import Conditionals, Units, append_effect
from pytrace.numerics.arrays import Floats, Ints
from pytrace.numerics.compiling import kernel
from pytrace.numerics.probit import MAX_FACTORS, gaussian, probit
from pytrace.numerics.simd import (
    WIDTH,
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
from pytrace.numerics.simd_matrices import multiply, packed

# The trapezoid rule over a unit's predictor. Its error is below 1e-4 with these.
SPACING_IN_SDS = 1.25
"""Of the predictor given alpha."""
MAX_SPACING = 0.6
"""On the probit scale, where the likelihood of several absences falls over about twice this."""
REACH_IN_SDS = 5.5
MAX_NODES = 256
MIN_RESIDUAL_SHARE = 0.2
"""Of the predictor's sd, given alpha. A smaller one would need ever more nodes, for a correction near zero."""
MAX_LOG_RATIO = 600.0
"""Far out, where the normal posterior has no weight. It keeps the exponential finite."""


class UnitProfiles(NamedTuple):
    """Given alpha, a unit's predictor has a standardised residual, which is N(0, 1) according to EP."""

    loadings: Floats
    """(unit, coefficient + 1, pattern): the covariance of the residual with b, and with the unit's effect."""
    mean: Floats
    """(unit, node, pattern): of the residual, by quadrature."""
    second_moment: Floats


@kernel
def log_ratios(
    data: Data, visits: Ints, copies: float, sites: Sites, q: Gaussian, loadings: Floats, nodes: Floats
) -> Floats:
    """(node, pattern): the sum over these samples of log E[likelihood / site | z] (eq. 4.10).

    z is a standard normal variable under q, whose covariance with b is `loadings`. It takes the values `nodes`.
    """
    signs, x, offset, noise = data
    count = len(nodes)
    scratch = zeros(1)
    gain = zeros(x.shape[1])
    totals = zeros(count)
    factors = zeros(count)
    factors[:] = 1.0
    quadratic = zeros(3)  # the coefficients of 1, z and z^2
    for done, i in enumerate(visits):
        sign = load_integers(signs, i, scratch)
        eta_mean, eta_variance = covariance_with_predictor(x, i, q.mean, q.covariance, gain)
        eta_slope = 0.0 * sign
        for a in range(x.shape[1]):
            eta_slope = eta_slope + x[i, a] * load(loadings, a)
        variance = maximum(eta_variance - eta_slope * eta_slope, 0.0)

        # Given z, dividing by the site leaves the cavity, times the exponential of a quadratic in z.
        precision = load(sites.precision, i) * (1 / copies)
        shift = load(sites.shift, i) * (1 / copies)
        inflation = 1.0 / (1.0 - precision * variance)
        constant = (0.5 * precision * eta_mean - shift) * eta_mean + 0.5 * shift * shift * variance
        add_to(quadratic, 0, inflation * constant)
        add_to(quadratic, 1, inflation * (precision * eta_mean - shift) * eta_slope)
        add_to(quadratic, 2, inflation * 0.5 * precision * eta_slope * eta_slope)

        # The likelihood under that cavity. A sample that was not assessed gets Phi(40) = 1.
        scale = sign / sqrt(noise[i] + variance * inflation)
        intercept = scale * ((eta_mean - shift * variance) * inflation + offset[i])
        intercept = where_negative(0.0 - sign * sign, intercept, 40.0)
        slope = scale * inflation * eta_slope
        root_inflation = sqrt(inflation)
        for k in range(count):
            _, factor, exponent = probit(intercept + slope * load(nodes, k))
            multiply_into(factors, k, factor * root_inflation)
            add_to(totals, k, exponent)
        if (done + 1) % MAX_FACTORS == 0 or done + 1 == len(visits):
            drain(factors, 1.0, totals)
    for k in range(count):
        z = load(nodes, k)
        total = load(totals, k) + load(quadratic, 0) + z * (load(quadratic, 1) + z * load(quadratic, 2))
        store(totals, k, copies * total)
    return totals


@kernel
def alpha_loadings(size: int, q: Gaussian) -> Floats:
    """The covariance of b with the standardised alpha."""
    loadings = zeros(size)
    for a in range(size):
        store(loadings, a, load(q.covariance, packed(a, 0)) / sqrt(load(q.covariance, 0)))
    return loadings


@kernel
def profile(data: Data, sites: Sites, q: Gaussian, nodes: Floats, thinned: int, copies: float) -> Floats:
    """(node, pattern): eq. 4.10, at these standardised values of alpha."""
    count, size = data.x.shape
    samples = np.arange(count)
    loadings = alpha_loadings(size, q)
    vectors = np.empty((len(nodes), WIDTH))
    for k in range(len(nodes)):
        store(vectors, k, nodes[k])
    totals = log_ratios(data, samples[thinned:], 1.0, sites, q, loadings, vectors)
    of_thinned = log_ratios(data, samples[:thinned], copies, sites, q, loadings, vectors)
    for k in range(len(nodes)):
        store(vectors, k, load(totals, k) + load(of_thinned, k))
    return vectors


@kernel
def _unit_predictor(x: Floats, members: Ints, sites: Sites, q: Gaussian, loadings: Floats) -> Floats:
    """The mean of the unit's linear predictors, weighted by what each is known by. Returns its sd.

    `loadings` receives the covariance of b, and of the unit's effect, with its standardised value.
    """
    size = x.shape[1]
    mean_x = zeros(size)
    sd = zeros(1)
    for i in members:
        weight = load(sites.precision, i) + 1e-12  # a unit may have no information at all
        for a in range(size):
            add_to(mean_x, a, weight * x[i, a])
    total_weight = load(mean_x, size - 1)
    for a in range(size):
        store(mean_x, a, load(mean_x, a) / total_weight)
    multiply(size, q.covariance, mean_x, loadings)
    for a in range(size):
        add_to(sd, 0, load(mean_x, a) * load(loadings, a))
    store(sd, 0, sqrt(load(sd, 0)))
    for a in range(size):
        store(loadings, a, load(loadings, a) / load(sd, 0))
    return sd


@kernel
def _unit_nodes(sd: Floats, correlation: Floats, residual_sd: Floats, alpha_reach: float) -> Floats:
    """(node, pattern): evenly spaced standardised values of a unit's predictor, enough for every node of alpha."""
    reach = np.empty(WIDTH)
    count = 0
    for j in range(WIDTH):
        reach[j] = abs(correlation[j]) * alpha_reach + REACH_IN_SDS * residual_sd[j]
        spacing = min(SPACING_IN_SDS * residual_sd[j], MAX_SPACING / sd[j])
        needed = 2 * reach[j] / spacing + 2
        count = max(count, int(needed) if needed < MAX_NODES else MAX_NODES)
    nodes = np.empty((count, WIDTH))
    for k in range(count):
        store(nodes, k, load(reach, 0) * (2 * k / (count - 1) - 1))
    return nodes


@kernel
def unit_profile(
    data: Data,
    sites: Sites,
    q: Gaussian,
    alpha_nodes: Floats,
    units: Units,
    conditionals: Conditionals,
    found: UnitProfiles,
) -> Floats:
    """As `profile`, with a grouped term (eq. 4.11). The last column of x is that of the unit's effect."""
    size = data.x.shape[1]
    totals = np.zeros((len(alpha_nodes), WIDTH))
    integral = zeros(1)
    correlation = zeros(1)
    residual_sd = zeros(1)
    for g in range(len(units.starts) - 1):
        members = units.members[units.starts[g] : units.starts[g + 1]]
        append_effect(conditionals, g, q)
        on_alpha = alpha_loadings(size, q)
        on_unit = zeros(size)
        sd = _unit_predictor(data.x, members, sites, q, on_unit)
        rho = load(on_unit, 0) / load(on_alpha, 0)
        spread = sqrt(maximum(1.0 - rho * rho, MIN_RESIDUAL_SHARE**2))
        store(correlation, 0, rho)
        store(residual_sd, 0, spread)
        for a in range(size):
            store(found.loadings[g], a, (load(on_unit, a) - rho * load(on_alpha, a)) / spread)

        nodes = _unit_nodes(sd, correlation, residual_sd, np.abs(alpha_nodes).max())
        ratios = log_ratios(data, members, 1.0, sites, q, on_unit, nodes)
        for entry in range(len(ratios)):
            ratios[entry] = math.exp(min(ratios[entry], MAX_LOG_RATIO))

        precision = 1.0 / spread
        node_weight = (load(nodes, 1) - load(nodes, 0)) * precision * (1 / math.sqrt(2 * math.pi))
        for k in range(len(alpha_nodes)):
            mass = 0.0 * rho + 1e-300
            first = 0.0 * rho
            second = 0.0 * rho
            for node in range(len(nodes)):
                residual = (load(nodes, node) - rho * alpha_nodes[k]) * precision
                weight = gaussian(residual) * load(ratios, node)
                mass = mass + weight
                first = first + weight * residual
                second = second + weight * residual * residual
            store(found.mean[g], k, first / mass)
            store(found.second_moment[g], k, second / mass)
            store(integral, 0, mass * node_weight)
            drain(integral, 1.0, totals[k])
    return totals
