"""From the profile of alpha to the corrected evidence and moments (eq. 4.12 and 4.13)."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from pytrace.engine.ep.profile_kernel import UnitProfiles
from pytrace.engine.model.commonness import Profiles, Shape
from pytrace.engine.model.posterior import Posteriors
from pytrace.numerics.arrays import TINY, Floats, matvec, transposed

REACH = 6.5
"""In EP's standard deviations of alpha. A singleton's true tail is exponential, and has 0.1% of its mass beyond."""
NODES = REACH * np.sinh(np.linspace(-1.3, 1.3, 11)) / np.sinh(1.3)
"""Where the profile is computed: under one standard deviation apart near the mode. Its log is smooth."""
_FINE = np.linspace(-REACH, REACH, 53)
"""Where it is interpolated, and summed."""
MIN_VARIANCE_RATIO = 0.01
"""A shape cannot be resolved more finely than the points are spaced."""
_LINEAR_RANGE = 3.0
"""Log ratios are interpolated as they are up to about this size, and beyond it by their logarithms."""


class Corrected(NamedTuple):
    log_factor: Floats
    """(pattern): the log of the evidence, over the normal integral of eq. 4.6."""
    posteriors: Posteriors
    profiles: Profiles
    unit_mean: Floats
    """(pattern, unit): of the effects. They are not normal, so the posteriors' own conditionals stay as EP's."""
    unit_second_moment: Floats


@cache
def _interpolation() -> Floats:
    """(node, fine node): by the cubic spline whose first two pieces are one cubic, and so are its last two."""

    def truncated_powers(z: Floats) -> Floats:
        return np.hstack([np.vander(z, 4), np.maximum(z[:, None] - NODES[2:-2], 0) ** 3]).T

    return np.linalg.solve(truncated_powers(NODES), truncated_powers(_FINE))


def _on_fine_grid(log_ratios: Floats) -> Floats:
    """A seasonal species' ratio can fall by thousands between two nodes, and a plain spline would overshoot."""
    central = log_ratios[:, [len(NODES) // 2]]
    compressed = np.arcsinh((log_ratios - central) / _LINEAR_RANGE)
    return np.asarray(central + _LINEAR_RANGE * np.sinh(compressed @ _interpolation()))


def _outer(vectors: Floats) -> Floats:
    return vectors[..., :, None] * vectors[..., None, :]


def uncorrected(log_constants: Floats, posteriors: Posteriors, unit_second_moment: Floats) -> Corrected:
    """Plain EP's results, in the same form. They have no profiles."""
    none = np.zeros((len(posteriors), 0))
    return Corrected(log_constants, posteriors, Profiles(none, none), none, unit_second_moment)


def corrected(log_ratios: Floats, posteriors: Posteriors, units: UnitProfiles | None) -> Corrected:
    """`log_ratios` is (pattern, node). The posteriors' units are those of `units`."""
    log_density = _on_fine_grid(log_ratios) - _FINE**2 / 2
    peak = log_density.max(axis=1)
    weights = np.exp(log_density - peak[:, None])
    total = weights.sum(axis=1)
    weights /= total[:, None]
    log_factor = peak + np.log(total * (_FINE[1] - _FINE[0]) / np.sqrt(2 * np.pi))  # eq. 4.12

    # The other coefficients keep their regression on alpha (eq. 4.13).
    z_mean = weights @ _FINE
    z_variance = weights @ _FINE**2 - z_mean**2
    alpha_sd = np.sqrt(posteriors.covariance[:, :1, 0])
    on_alpha = posteriors.covariance[:, :, 0] / alpha_sd
    mean = posteriors.mean + on_alpha * z_mean[:, None]
    covariance = posteriors.covariance + _outer(on_alpha) * (z_variance - 1)[:, None, None]
    profiles = Profiles(posteriors.mean[:, :1] + alpha_sd * _FINE, weights)
    if units is None:
        none = np.zeros((len(mean), 0))
        return Corrected(
            log_factor, replace(posteriors, mean=mean, covariance=covariance), profiles, none, none
        )

    # They also move with each unit's residual. Arrays are (pattern, unit or coefficient, node).
    node_weights = weights @ _interpolation().T
    residual_mean = np.moveaxis(units.mean, -1, 0)
    extra_variance = np.moveaxis(units.second_moment, -1, 0) - residual_mean**2 - 1
    loadings = np.moveaxis(units.loadings, -1, 0)
    on_residual = loadings[:, :, :-1]
    shifts = transposed(on_residual) @ residual_mean
    mean_shift = matvec(shifts, node_weights)
    centred = shifts - mean_shift[:, :, None]
    weighted = centred * node_weights[:, None, :]
    with_alpha = (weighted @ NODES)[:, :, None] * on_alpha[:, None, :]
    from_units = transposed(on_residual * matvec(extra_variance, node_weights)[:, :, None]) @ on_residual
    mean = mean + mean_shift
    covariance = (
        covariance + weighted @ transposed(centred) + with_alpha + transposed(with_alpha) + from_units
    )

    # A unit's effect moves with its own residual, and through b with the others'.
    effects = posteriors.unit_moments()
    effect_on_alpha = effects.covariance_with_b[:, :, 0] / alpha_sd
    effect_on_residual = loadings[:, :, -1]
    own = effect_on_residual + np.sum(posteriors.unit_slope * on_residual, axis=2)
    given_alpha = effects.mean[:, :, None] + effect_on_alpha[:, :, None] * NODES
    given_alpha += own[:, :, None] * residual_mean - posteriors.unit_slope @ shifts
    variance_given_alpha = effects.variance - effect_on_alpha**2
    variance_given_alpha += effect_on_residual**2 * matvec(extra_variance, node_weights)
    return Corrected(
        log_factor=log_factor,
        posteriors=replace(posteriors, mean=mean, covariance=covariance),
        profiles=profiles,
        unit_mean=matvec(given_alpha, node_weights),
        unit_second_moment=matvec(given_alpha**2, node_weights) + variance_given_alpha,
    )


def _moments(alphas: Floats, weights: Floats) -> tuple[Floats, Floats]:
    mean = np.sum(weights * alphas, axis=1)
    return mean, np.sum(weights * (alphas - mean[:, None]) ** 2, axis=1)


def _predictive_variance(alphas: Floats, weights: Floats, latent_sd: float) -> Floats:
    """Of the normal law with alpha's mean that gives a rare species its true chance of occurring. Eq. 4.15.

    A long tail towards rarity adds variance, half of which a normal law would put on the side of commonness.
    """
    mean, variance = _moments(alphas, weights)
    chance = np.sum(weights * ndtr(alphas / latent_sd), axis=1)
    z = ndtri(np.clip(chance, TINY, 0.5))
    # At z = -1 skew has no effect on the chance, so the two cases join smoothly.
    return np.where(z < -1, (mean / np.minimum(z, -1)) ** 2 - latent_sd**2, variance)


def shaped(
    posteriors: Posteriors, profiles: Profiles, shape: Shape, latent_sd: float | None = None
) -> tuple[Floats, Posteriors]:
    """The log of the factor by which the shape changes each evidence, and the posteriors under it. Eq. 4.14.

    Given `latent_sd`, the noise about alpha, they are fit to predict from.
    """
    weights = profiles.weights * shape.at(profiles.alphas)
    factor = np.maximum(weights.sum(axis=1), TINY)
    old_mean, old_variance = _moments(profiles.alphas, profiles.weights)
    weights /= factor[:, None]
    new_mean, new_variance = _moments(profiles.alphas, weights)
    if latent_sd is not None:
        new_variance = _predictive_variance(profiles.alphas, weights, latent_sd)
    alpha_sd = np.sqrt(posteriors.covariance[:, :1, 0])
    on_alpha = posteriors.covariance[:, :, 0] / alpha_sd
    mean = posteriors.mean + on_alpha / alpha_sd * (new_mean - old_mean)[:, None]
    widening = np.maximum(new_variance / old_variance, MIN_VARIANCE_RATIO)
    covariance = posteriors.covariance + _outer(on_alpha) * (widening - 1)[:, None, None]
    return np.log(factor), replace(posteriors, mean=mean, covariance=covariance)
