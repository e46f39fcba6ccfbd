"""The expected number of species in a sample, seen or not, and its posterior variance (eq. 7.3 and 7.4)."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from pytrace.engine.model.fitted import Model
from pytrace.engine.prediction.occurrence import latent_moments, species_spans
from pytrace.engine.prediction.samples import Samples
from pytrace.engine.prediction.unseen import History
from pytrace.numerics.arrays import Floats
from pytrace.numerics.sampling import robust_sd
from pytrace.numerics.workers import Workers

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


class Richness(NamedTuple):
    mean: Floats
    variance: Floats
    unseen: Floats
    """The part of the mean that is species not yet seen."""


class _Sums(NamedTuple):
    """Over some seen species, by sample."""

    mean: Floats
    variance: Floats
    """From their own coefficients."""
    slope: Floats
    """The derivative of the mean by the offset."""
    sensitivity: Floats
    """(sample, error): its derivative by the hyperparameters' errors."""


def _probability_variance(z: Floats, correlation: Floats) -> Floats:
    """Phi2(z, z; correlation) - Phi(z)^2, by Plackett's identity, integrated over arcsin(correlation)."""
    half_angle = np.arcsin(correlation) / 2
    total = np.zeros_like(z)
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        total += weight * np.exp(-z * z / (1 + np.sin(half_angle * (1 + node))))
    return np.asarray(total * half_angle / (2 * np.pi))


def _seen(model: Model, samples: Samples, species: slice) -> _Sums:
    latent = latent_moments(model, samples, species)
    sd = np.sqrt(latent.variance)
    z = latent.mean / sd
    density = np.exp(-z * z / 2) / (np.sqrt(2 * np.pi) * sd)
    own_variance = model.species[species].predictor_moments(samples.rows).variance
    by_coefficients = np.tensordot(density, model.mean_sensitivity(species), 1)
    return _Sums(
        mean=ndtr(z).sum(axis=1),
        variance=_probability_variance(z, own_variance / latent.variance).sum(axis=1),
        slope=density.sum(axis=1),
        sensitivity=np.einsum("ia,iar->ir", samples.rows.x, by_coefficients),
    )


def expected_richness(model: Model, samples: Samples, team: Workers, unlisted: float = 1.0) -> Richness:
    """`unlisted` counts the presences of species that the table lacks, for each of a species never found."""
    blocks = team.map(partial(_seen, model, samples), species_spans(model, len(samples)))
    seen = _Sums(*(np.sum(parts, axis=0) for parts in zip(*blocks, strict=True)))
    unseen = History.of(model).rates_alone(samples.rows, team)
    rate = unseen.rate * unlisted
    slope = seen.slope + rate * unseen.slope
    sensitivity = seen.sensitivity + rate[:, None] * unseen.sensitivity
    offset_variance = samples.estimation_variance + samples.law_variance
    variance = seen.variance + np.sum(sensitivity**2, axis=1) + slope**2 * offset_variance  # eq. 7.4
    variance += (rate * robust_sd(unseen.by_shape)) ** 2
    return Richness(seen.mean + rate, variance, rate)  # eq. 7.3
